"""What a calibration gives."""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.calibration import refusals
from massloc_ros.core.calibration.adjustment import Adjustment
from massloc_ros.core.calibration.model import STRETCH
from massloc_ros.core.calibration.samples import Setup
from massloc_ros.core.calibration.uncertainty import pose_sigmas
from massloc_ros.core.geometry import Pose
from massloc_ros.core.types import Floats

SLOWEST = 306.0  # m/s, of sound in air at -40 degrees Celsius
FASTEST = 366.0  # m/s, at 60 degrees Celsius


@dataclass(frozen=True, eq=False)
class ArrayResult:
    """One array's pose and how far to trust it. Sigmas are root-mean-square errors in 3-D."""

    pose: Pose
    position_sigma: float  # metres
    rotation_sigma: float  # radians
    residual: float  # radians; the median miss of the bearings that were used
    inlier_share: float  # of its samples, after single stray bearings were dropped
    samples: int  # marked spots, and tenths of a second of the walk
    held: bool  # an anchor, whose pose was given


@dataclass(frozen=True, eq=False)
class Calibration:
    """The poses of all arrays, and what else the samples showed."""

    arrays: dict[str, ArrayResult]
    speed_of_sound: float  # the one that the poses go with
    speed_sigma: float | None  # None where the given speed was kept
    lag: float  # seconds by which known positions were stamped late; 0 unless it was clear
    handedness_checked: bool = False  # or else mirrored arrays would have gone unnoticed
    floor_side: str | None = None  # left or right of +x: where a frame's third spot came out
    lowest_m: float | None = None  # over those spots' plane, of all but a twentieth of the walk

    @property
    def poses(self) -> dict[str, Pose]:
        """Every array's pose, anchors included."""
        return {name: array.pose for name, array in self.arrays.items()}


def conclude(
    setup: Setup, fit: Adjustment, covariance: Floats, held: tuple[int, ...] = ()
) -> Calibration:
    """Return a final fit's results, if they can be trusted."""
    views = fit.model.views
    misses = fit.model.misses(fit.guess, fit.points)
    metres, radians = pose_sigmas(covariance)
    arrays = {}
    for array, name in enumerate(setup.layouts):
        used = fit.inliers[:, array]
        refusals.check_agreement(name, fit, array)
        refusals.check_amount(name, views, used, "with bearings that agree")
        refusals.check_breadth(name, fit.points[used])
        refusals.check_sigmas(name, metres[array], radians[array])
        arrays[name] = ArrayResult(
            fit.guess.pose(array),
            float(metres[array]),
            float(radians[array]),
            float(np.median(misses[used, array])),
            float(fit.inlier_shares[array]),
            int(used.sum()),
            array in held,
        )
    speed = float(setup.speed_of_sound / fit.guess.stretch)
    if fit.guess.stretch == 1:
        return Calibration(arrays, speed, None, float(fit.guess.lag))
    if not SLOWEST <= speed <= FASTEST:
        raise refusals.UndeterminedError(
            f"the bearings fit only if sound travels at {speed:.0f} m/s; check the arrays' "
            "microphone spacing and the carrier frequency"
        )
    sigma = speed * float(np.sqrt(covariance[STRETCH, STRETCH]))
    return Calibration(arrays, speed, sigma, float(fit.guess.lag))
