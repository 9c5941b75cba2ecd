"""Find the arrays' poses from bearings: of a tag at known positions, or of a moving tag alone."""

from massloc_ros.core.calibration.pnp import calibrate_pnp
from massloc_ros.core.calibration.refusals import UndeterminedError
from massloc_ros.core.calibration.result import ArrayResult, Calibration
from massloc_ros.core.calibration.samples import Distance, KnownPositions, Rest, Setup, Sightings
from massloc_ros.core.calibration.self_calibration import calibrate_self

__all__ = [
    "ArrayResult",
    "Calibration",
    "Distance",
    "KnownPositions",
    "Rest",
    "Setup",
    "Sightings",
    "UndeterminedError",
    "calibrate_pnp",
    "calibrate_self",
]
