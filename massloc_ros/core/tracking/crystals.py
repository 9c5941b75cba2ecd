"""Clocks that are further off than crystals: suspect them, and remember those that prove so.

A clock's error looks like a radial speed. So does a wrong geometry, but only a clock's stays put.
"""

import numpy as np

from massloc_ros.core.geometry import unit
from massloc_ros.core.tracking.motion import AT_REST, KINEMATIC, VELOCITY
from massloc_ros.core.tracking.tracks import Tracks
from massloc_ros.core.types import Bools, Floats

TAG_CLOCK_SIGMA_M_S = 0.025  # 70 ppm, a cheap crystal
ARRAY_CLOCK_SIGMA_M_S = 0.015  # 45 ppm, a sound card's
ODD_CLOCK_SQUARES = 16.0  # chi-squared
ODD_CLOCK_M_S = 0.17  # 500 ppm; a ray that furniture bends can feign less
ODD_CLOCK_SIGMA_M_S = 0.35  # 1000 ppm, as from a ceramic resonator or a divider that rounds
BENDING_S = 0.5  # in which a ray that close echoes bend may swing by as much, and so feign a speed
ASTRAY_M_S = 0.07  # 200 ppm; a clock that the filter has moved so far may be on its way to more
SETTLED_M_S = 0.07  # a widened clock's sigma, from which it can be judged
YOUNG_S = 1.0  # after so long on crystals, a track's stray clock is more likely a bent ray's


class Crystals:
    """What is known of each tag's clock against each array's, as a speed."""

    def __init__(self) -> None:
        self.odd: dict[tuple[int, int], float] = {}  # m/s, by tag and array
        self._array_clocks: dict[int, float] = {}  # the arrays' own part in those
        self._astray: set[int] = set()  # tags whose next track begins with wide clocks
        self._odd_arrays: set[int] = set()  # at which any track's clock has seemed odd

    def known(self, tracks: Tracks) -> Floats:
        """Return the offsets (tracks, seats) that earlier tracks of these tags were proven with."""
        known = np.zeros(tracks.array.shape)
        if self.odd:
            seated = zip(tracks.tag.tolist(), tracks.array.tolist(), strict=True)
            known[:] = [
                [self.odd.get((tag, a), self._array_clocks.get(a, 0.0)) for a in arrays]
                for tag, arrays in seated
            ]
        return known

    def prime(self, track: Tracks) -> None:
        """Give a new track what is known, or suspected, of its clocks."""
        tag, known = int(track.tag[0]), self.known(track)
        track.means[..., KINEMATIC:] = known[:, None]
        suspect = not known.any() and not self._odd_arrays.isdisjoint(track.array[0].tolist())
        if suspect or tag in self._astray:
            self._astray.discard(tag)
            track.widen_clocks(0, ODD_CLOCK_SIGMA_M_S)

    def find_odd(
        self, tracks: Tracks, mean: Floats, covariance: Floats, fresh: Bools, known: Floats
    ) -> Bools:
        """Say which tracks' Doppler offsets are further than crystals from the known ones."""
        offsets = (mean[:, KINEMATIC:] - known) * fresh
        odd = np.abs(offsets).max(1) > ODD_CLOCK_M_S
        if odd.any():
            spread = covariance[:, KINEMATIC:, KINEMATIC:] + TAG_CLOCK_SIGMA_M_S**2
            spread = spread * fresh[:, None] * fresh[..., None]
            spread += ARRAY_CLOCK_SIGMA_M_S**2 * np.eye(fresh.shape[1])
            squares = (offsets * np.linalg.solve(spread, offsets[..., None])[..., 0]).sum(1)
            odd &= squares > ODD_CLOCK_SQUARES
            far = np.abs(mean[:, KINEMATIC:]) > ODD_CLOCK_M_S
            self._odd_arrays.update(tracks.array[odd[:, None] & far].tolist())
        return odd

    def suspect(
        self, tracks: Tracks, mean: Floats, covariance: Floats, fresh: Bools, known: Floats
    ) -> Bools:
        """Widen the clocks that stray; say which young tracks must wait to see where they end."""
        bent = np.sqrt((tracks.bias_variance - tracks.bias_noise) * (tracks.sight**2).sum(2)).max(1)
        variances = np.einsum("nii->ni", covariance[:, KINEMATIC:, KINEMATIC:])
        # A track that takes a creeping tag to be at rest puts its speed into the clocks.
        creep = 2 * np.sqrt(variances) * tracks.mode_probabilities[:, AT_REST, None]
        limit = ASTRAY_M_S + np.hypot(bent[:, None] / BENDING_S, creep)
        astray = (fresh & (np.abs(mean[:, KINEMATIC:] - known) > limit)).any(1)
        if self._odd_arrays:
            astray |= np.isin(tracks.array, list(self._odd_arrays)).any(1) & ~known.any(1)
        astray &= np.isinf(tracks.widened)
        young = tracks.heard.max(1) - tracks.trial_since < YOUNG_S
        for row in np.flatnonzero(astray).tolist():
            tracks.widen_clocks(row, ODD_CLOCK_SIGMA_M_S)
            if young[row]:  # it is better off without its past
                tracks.solid[row] = -np.inf
                self._astray.add(int(tracks.tag[row]))
        unsettled = np.isfinite(tracks.widened) & (fresh & (variances > SETTLED_M_S**2)).any(1)
        return (astray | unsettled) & young

    def learn(self, tracks: Tracks, row: int, mean: Floats, moving: bool) -> None:
        """Remember the clocks of a track that has been proven with odd ones."""
        seats = np.flatnonzero(tracks.paths[row])
        offsets = mean[KINEMATIC + seats]
        if not moving and tracks.sight[row, seats].any(1).all():
            offsets = offsets + unit(tracks.sight[row, seats]) @ mean[VELOCITY]  # all its Doppler
        tags_own = offsets[np.abs(offsets).argmin()] if len(seats) else 0.0
        for array, offset in zip(tracks.array[row, seats].tolist(), offsets.tolist(), strict=True):
            self.odd[int(tracks.tag[row]), array] = offset
            if abs(offset - tags_own) > ODD_CLOCK_M_S:
                self._array_clocks[array] = offset - tags_own

    def follow(self, tracks: Tracks, row: int, offsets: Floats) -> None:
        """Keep what is remembered up to date with a proven track's offsets (seats,)."""
        for array, offset in zip(tracks.array[row].tolist(), offsets.tolist(), strict=True):
            if (int(tracks.tag[row]), array) in self.odd:
                self.odd[int(tracks.tag[row]), array] = offset
