"""Turn a request to solve into a calibration, and that into messages."""

from typing import Any

from massloc_ros import msg
from massloc_ros.core.calibration import Calibration, Distance
from massloc_ros.core.calibration.frame import SPOTS
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.nodes.support.frames.tf import to_pose
from massloc_ros.nodes.support.messages.conversions import from_xyz
from massloc_ros.site import Site, calibrating
from massloc_ros.site.walk_samples import Coverage, Samples


def solve(
    request: Any,
    site: Site,
    samples: Samples,
    speed: float,
    poses: dict[str, Pose],
    foreign: dict[str, Pose],
) -> calibrating.Solution:
    """Answer a SolveCalibration request. Foreign poses are another node's, and never change."""
    setup = calibrating.make_setup(site, request.arrays, speed, not request.keep_temperature)
    foreign = {name: pose for name, pose in foreign.items() if name in setup.layouts}
    method = request.method.lower()
    if method == "pnp":
        if not (samples.trajectory or samples.spots):
            raise MasslocError("pnp needs known positions: a pose topic, or marked spots")
        if not (own := [name for name in setup.layouts if name not in foreign]):
            raise MasslocError("another node supplies every array's pose through TF")
        setup = calibrating.make_setup(site, own, speed, setup.estimate_speed)
        return calibrating.solve_pnp(site, setup, samples.sightings(), samples.known())
    if method != "self":
        raise MasslocError("the method must be pnp, self or room")

    distance, seen = _distance(request, site), samples.sightings()
    if request.anchors or not samples.frame_spots:
        anchors = calibrating.choose_anchors(site, setup, foreign | poses, request.anchors)
        return calibrating.solve_self(site, setup, seen, distance, foreign | anchors)
    if missing := [role for role in SPOTS if role not in samples.frame_spots]:
        raise MasslocError(f"the frame still needs the {missing[0]} spot")
    rests = [samples.frame_spots[role] for role in SPOTS]
    return calibrating.solve_self(site, setup, seen, distance, foreign, rests, samples.floor_side)


def _distance(request: Any, site: Site) -> Distance | None:
    if not (request.first or request.second or request.distance):
        return None
    first, second = (calibrating.array_named(site, n) for n in (request.first, request.second))
    direction = from_xyz(request.direction)
    return Distance(first, second, request.distance, direction if direction.any() else None)


def to_array_calibrations(result: Calibration) -> list[msg.ArrayCalibration]:
    """Return each array's result as a message."""
    return [
        msg.ArrayCalibration(
            array=name,
            pose=to_pose(array.pose),
            position_sigma=array.position_sigma,
            rotation_sigma=array.rotation_sigma,
            residual=array.residual,
            inlier_share=array.inlier_share,
            samples=array.samples,
            anchor=array.held,
        )
        for name, array in result.arrays.items()
    ]


def to_coverage(item: Coverage) -> msg.ArrayCoverage:
    """Return what an array has heard of the walk as a message."""
    return msg.ArrayCoverage(
        array=item.array,
        heard_s=item.heard_s,
        shared_s=item.shared_s,
        length=item.length,
        breadth=item.breadth,
    )
