"""The ways by which sound reaches one array: how long each takes, how loud it is, and whence."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from massloc_ros.core.types import Floats
from massloc_ros.sim.room import DIRECT, Images
from massloc_ros.sim.roughness import CELLS, RoughWalls
from massloc_ros.sim.scenario import Scenario
from massloc_ros.sim.shadows import Shadows
from massloc_ros.sim.sources import Source

NEAREST_M = 0.05  # a source is no louder when nearer than this
ROUNDS = 3  # of solving a flight time; each gains the ratio of the sound's speed to the source's


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths at a chunk's knots."""

    delays: Floats  # (knots, paths), seconds
    gains: Floats  # (knots, paths)
    origins: Floats  # (knots, paths, 3): whence the sound comes, in the array's axes
    fades: Floats | None  # (knots, paths): further gains of beams and shadows, which may be abrupt

    def beside(self, other: "Paths") -> "Paths":
        """Return both sets as one, which is cheaper to render."""
        both = self, other
        return Paths(
            np.hstack([paths.delays for paths in both]),
            np.hstack([paths.gains for paths in both]),
            np.hstack([paths.origins for paths in both]),
            np.hstack([np.ones_like(p.gains) if p.fades is None else p.fades for p in both]),
        )


class Tracer:
    """Follows the sound that reaches an array at some times (knots,) back to where it left."""

    def __init__(self, scenario: Scenario, array: str, times: Floats) -> None:
        site, carrier = scenario.site, scenario.carrier(array)
        layout, mount = site.arrays[array].layout, site.arrays[array].pose
        assert mount is not None  # the scenario has checked
        self._scenario, self._times, self._normal = scenario, times, layout.normal
        self._speed = site.speed_of_sound
        self._air_db_per_m = scenario.room.air_db_per_m(site.signal.carrier_hz, site.temperature_c)
        self._shadows = Shadows(scenario, times) if scenario.obstacles else None
        self._facings: dict[Source, Floats] = {}

        turn, middle = carrier.rotation(times), layout.mics.mean(0)
        self._centre = (carrier.position(times) + turn @ mount.apply(middle))[:, None]
        self._axes = turn @ mount.rotation.as_matrix()
        self._mics = self._centre + (layout.mics - middle) @ self._axes.transpose(0, 2, 1)

    def direct(self, source: Source) -> Paths:
        """Return the line of sight to each microphone. All share the shadow on their centre."""
        origins, distances = self._flights(source, DIRECT, self._mics)
        shade = None
        if self._shadows:
            place = self._centre + origins.mean(1, keepdims=True)
            shade = self._shadows.passed(np.stack([self._centre, place], 2))
        return self._mirrored(source, DIRECT, origins, distances, shade)

    def reflected(self, source: Source, images: Images) -> Paths:
        """Return the walls' echoes at the array's centre."""
        origins, distances = self._flights(source, images, self._centre)
        shade, early = None, len(images.early_cells)
        if self._shadows and early:
            shade = np.ones(distances.shape)  # a late echo stands for many, which go every way
            corners = self._scenario.room.fold(images.early_cells, self._centre, origins[:, :early])
            shade[:, :early] = self._shadows.passed(corners)
        return self._mirrored(source, images, origins, distances, shade)

    def scattered(self, source: Source) -> Paths:
        """Return the furniture's echoes at the array's centre."""
        points = np.array([piece.position for piece in self._scenario.furniture], float)
        radii = np.array([piece.radius_m for piece in self._scenario.furniture])

        def gains(first: Floats, last: Floats) -> Floats:
            # A sphere spreads the power that meets its cross-section over all directions.
            return radii / 2 / (np.maximum(first, radii) * np.maximum(last, radii))

        return self._by_way_of(source, points, gains)

    def diffused(self, source: Source, walls: RoughWalls) -> Paths:
        """Return what the walls scatter at the first bounce, at the array's centre."""
        room = self._scenario.room
        spots = walls.spots(source.motion.position(self._times), self._centre[:, 0])
        level = math.sqrt(room.scattering) * room.wall_gains(CELLS)[spots.walls]
        paths = self._by_way_of(
            source, spots.points, lambda first, last: level / np.maximum(first + last, NEAREST_M)
        )
        fades = spots.shares if paths.fades is None else spots.shares * paths.fades
        return replace(paths, fades=fades)

    def _by_way_of(
        self, source: Source, points: Floats, spreading: Callable[[Floats, Floats], Floats]
    ) -> Paths:
        """Return paths over points (n, 3), whose gains follow from the lengths of both legs."""
        origins = points - self._centre + 1e-9  # a point at the very centre needs a direction too
        last = distances = _lengths(origins)
        for _ in range(ROUNDS):
            places = source.motion.position(self._times[:, None] - distances / self._speed)
            first = _lengths(places - points)
            distances = first + last
        shade = None
        if self._shadows:
            corners = np.stack(np.broadcast_arrays(self._centre, points, places), 2)
            shade = self._shadows.passed(corners)
        gains = spreading(first, last)
        backward = np.einsum("kpi,ki->kp", places - points, self._axis(source)) / first
        return self._paths(source, origins, last, distances, gains, backward, shade)

    def _axis(self, source: Source) -> Floats:
        if source not in self._facings:
            self._facings[source] = source.axis(self._times)
        return self._facings[source]

    def _flights(self, source: Source, images: Images, ears: Floats) -> tuple[Floats, Floats]:
        """Return where the images were, seen from `ears` (knots, n, 3), and how far away."""
        sent = self._times[:, None]
        for _ in range(ROUNDS):
            origins = images.signs * source.motion.position(sent) + images.offsets - ears
            distances = _lengths(origins)
            sent = self._times[:, None] - distances / self._speed
        return origins, distances

    def _mirrored(
        self,
        source: Source,
        images: Images,
        origins: Floats,
        distances: Floats,
        shade: Floats | None,
    ) -> Paths:
        gains = images.gains / np.maximum(distances, NEAREST_M)
        backward = np.einsum("kpi,ki->kp", images.signs * origins, self._axis(source)) / distances
        return self._paths(source, origins, distances, distances, gains, backward, shade)

    def _paths(
        self,
        source: Source,
        origins: Floats,
        ranges: Floats,  # the origins' lengths
        distances: Floats,  # of the whole way
        gains: Floats,
        backward: Floats,  # 1 if the sound leaves straight behind the source, -1 on its axis
        fades: Floats | None,
    ) -> Paths:
        """Add what the air, the loudspeaker and the array's board take."""
        loss_db = self._air_db_per_m * distances
        loss_db += source.back_db * (1 + backward) / 2
        origins = origins @ self._axes
        if self._normal is not None:
            frontal = origins @ self._normal / ranges
            loss_db += self._scenario.hardware.array_back_db * (1 - np.tanh(4 * frontal + 1)) / 2
        if source.speaker.radius_m:
            wavenumber = self._scenario.site.signal.wavenumber(self._speed)
            beam = source.speaker.beam(-backward, wavenumber)
            fades = beam if fades is None else beam * fades
        return Paths(distances / self._speed, gains * 10 ** (-loss_db / 20), origins, fades)


def _lengths(vectors: Floats) -> Floats:
    """Return lengths (knots, paths) that can be divided by."""
    return np.sqrt(np.einsum("kpi,kpi->kp", vectors, vectors)) + 1e-9
