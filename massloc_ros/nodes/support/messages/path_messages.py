"""Between arrivals and `PathArray`. Reading checks what any publisher may have sent."""

import numpy as np

from massloc_ros import msg
from massloc_ros.core.arrivals import Arrivals, Role
from massloc_ros.core.errors import MasslocError
from massloc_ros.nodes.support.messages.conversions import (
    ROUNDED_VARIANCE,
    from_stamp,
    to_header,
    to_stamp,
    to_vector,
)

# Fields that have one name and one number in both.
_NUMBERS = (
    *("tag", "path", "role", "probability", "lag_s", "lag_sigma_s", "code_phase_s"),
    *("radial_speed", "radial_speed_sigma", "level_db", "quality_db", "window_s"),
)


def to_paths(arrivals: Arrivals, time: float, frame: str) -> msg.PathArray:
    """Return the arrivals of the hop at `time` as a message."""
    numbers = zip(*(getattr(arrivals, name).tolist() for name in _NUMBERS), strict=True)
    paths = [
        msg.Path(
            stamp=to_stamp(arrivals.time[row]),
            direction=to_vector(arrivals.direction[row]),
            covariance=arrivals.covariance[row].astype(float).ravel(),
            lasting_covariance=arrivals.lasting_covariance[row].astype(float).ravel(),
            **dict(zip(_NUMBERS, values, strict=True)),
        )
        for row, values in enumerate(numbers)
    ]
    return msg.PathArray(header=to_header(time, frame), paths=paths)


def from_paths(message: msg.PathArray) -> Arrivals:
    """Return a message's arrivals."""
    paths = message.paths
    some = Arrivals.blank(len(paths))
    if not paths:
        return some
    for name in _NUMBERS:
        getattr(some, name)[:] = [getattr(path, name) for path in paths]
    some.time[:] = [from_stamp(path.stamp) for path in paths]
    some.direction[:] = [(p.direction.x, p.direction.y, p.direction.z) for p in paths]
    some.covariance[:] = np.reshape([path.covariance for path in paths], (-1, 3, 3))
    some.lasting_covariance[:] = np.reshape([path.lasting_covariance for path in paths], (-1, 3, 3))
    if not (np.abs(np.linalg.norm(some.direction, axis=1) - 1) < 1e-3).all():
        raise MasslocError("a direction is not a unit vector")
    spreads = np.stack([some.covariance, some.lasting_covariance])
    numbers = some.radial_speed + some.lag_sigma_s + some.window_s + some.quality_db
    if (
        not (np.isfinite(spreads).all() and np.isfinite(numbers).all())
        or np.isinf([some.lag_s, some.code_phase_s]).any()
    ):
        raise MasslocError("a path is not finite")
    positive = (
        np.einsum("nii->n", some.covariance),
        some.radial_speed_sigma,
        some.window_s,
        some.probability,
    )
    if (
        not (np.min(positive, axis=0) > 0).all()
        or np.linalg.eigvalsh(spreads).min() < -ROUNDED_VARIANCE
    ):
        raise MasslocError("a path has no uncertainty, no window or no probability")
    if some.role.max() > max(Role):
        raise MasslocError("a path has an unknown role")
    return some
