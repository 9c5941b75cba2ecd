"""Listen for a direct path too faint to lock, ahead of what a still tag's seems to be.

Sound that leaks round a cabinet is some 20 dB under the first echo. Over whole periods, and in
phase with that echo, it stands out all the same.
"""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.coded.acquisition.beams import Find, Residual
from massloc_ros.core.coded.acquisition.correlator import Peak
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.paths import CROWD_ECHO_RATIO, Paths, Timings
from massloc_ros.core.coded.phasors import inner
from massloc_ros.core.coded.sounding import Look, Sounder
from massloc_ros.core.coded.window import STILL_WINDOWS, Window
from massloc_ros.core.codes import wrapped
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Complexes, Ints

SETTLED_WINDOWS = 2.2  # a tag's age from which its loud paths are out of all the residual
PATIENT_WINDOWS = 2.8  # and until which a look waits for it to come to rest
SENSITIVE_SINR_RATIO = 150.0  # 22 dB; behind a fainter path a look could find nothing
RESTING_M_S = 0.008  # at rest, whatever its clock, a tag's paths differ by less in speed
MOVING_M_S = 0.025  # and one whose paths differ by this has surely moved
HINT_SINR_RATIO = 12.5  # noise passes this in one look of ten: worth another, in silence
DOUBT_SINR_RATIO = 15.0  # and this in one of a hundred: the bearing waits
SURE_SINR_RATIO = 23.0  # and this never
SURE_ODDS = 15.0  # the log-odds of such a peak: after a minute or so the tag is vetted again
SURE_LOOKS = 3  # a tag that creeps makes phantoms, but they do not last for so many
MOST_LOOKS = 5  # each a period long
PAUSE_WINDOWS = 2.3  # between looks, which then share a fifth of their sound
LOCKABLE_RATIO = 0.05  # of the loudest path's power: an earlier peak so loud is handed to the locks
LOOKS_PER_HOP = 3  # bounds the work


@dataclass(eq=False)
class _Sounding:
    """The impulse response ahead of one path, summed over the looks so far."""

    response: Complexes | float = 0.0  # (leads, microphones)
    looks: int = 0
    due_age: float = 0.0
    over: bool = False
    in_doubt: bool = False
    rate: float = 0.0  # of the delay, at the last look


class ShadowWatch:
    """Vets each new direct path, and marks a tag's paths as echoes if an earlier one shows."""

    def __init__(self, codebook: Codebook, window: Window, manifold: Manifold) -> None:
        self._window, self._manifold = window, manifold
        self._sounder = Sounder(codebook, window, manifold)
        self._soundings: dict[int, _Sounding] = {}  # by the path's serial

    def vet(self, paths: Paths, sound: Complexes, residual: Residual) -> list[Find]:
        """Take a hop: set `vetted`, and `behind` for a tag that proves hidden.

        In a noise or a crowd the earlier path may be a loud one; it is returned, to be locked.
        """
        rows, known, self._soundings = np.flatnonzero(paths.direct).tolist(), self._soundings, {}
        for row, serial in enumerate(paths.serial.tolist()):
            # An earlier lock cancels what a look would find, so one waits until that is long gone.
            if not paths.direct[row] and (waiting := known.get(serial)) and waiting.in_doubt:
                waiting.due_age = paths.age[row] + STILL_WINDOWS * self._window.seconds
                self._soundings[serial] = waiting
        budget, finds, masked = LOOKS_PER_HOP, [], np.full(len(paths), residual.noisy)
        if rows and paths.are_crowd():  # it masks the ways of its own tags, and not their echoes'
            masked |= paths.power < CROWD_ECHO_RATIO * np.median(paths.power[rows])
        for row, serial in zip(rows, paths.serial[rows].tolist(), strict=True):
            sounding = self._soundings[serial] = known.get(serial) or _Sounding()
            if paths.vetted[row] and (sounding.over or not sounding.looks):
                continue
            own = np.flatnonzero(paths.tag == paths.tag[row])
            sensitive = (
                masked[row] or sounding.looks or paths.sinr[own].max() > SENSITIVE_SINR_RATIO
            )
            unrest = self._unrest(sounding, paths, own)
            age = paths.age[own].max() / self._window.seconds
            due = age > SETTLED_WINDOWS and paths.age[row] >= sounding.due_age
            creeps = due and unrest > RESTING_M_S and not sounding.in_doubt
            if not sensitive or unrest > MOVING_M_S or (creeps and age > PATIENT_WINDOWS):
                paths.vetted[row] = sounding.over = True
            elif due and budget and not creeps:
                budget -= 1
                finds += self._look(sounding, paths, row, own, sound, residual.samples)
        return finds

    def _unrest(self, sounding: _Sounding, paths: Paths, own: Ints) -> float:
        """Return by how much, beyond their noise, a tag's paths differ in speed, in m/s."""
        settled = own[paths.age[own] > self._window.seconds / 2]
        if len(settled) < 2 and not sounding.looks:
            return 0.0 if paths.are_still(self._manifold.speed_of_sound)[own].all() else np.inf
        rate = sounding.rate if sounding.looks else _common_rate(paths, settled)
        apart = np.abs(paths.delay_rate[settled] - rate) - 3 * np.sqrt(
            paths.delay_rate_variance[settled]
        )
        # One false lock must not make a tag move.
        most = np.sort(np.r_[0, apart])[-2 if len(settled) > 2 else -1]
        return float(most) * self._manifold.speed_of_sound

    def _look(
        self,
        sounding: _Sounding,
        paths: Paths,
        row: int,
        own: Ints,
        sound: Complexes,
        residual: Complexes,
    ) -> list[Find]:
        tag, steering = int(paths.tag[row]), self._manifold.steering(paths.direction[own])
        sounding.rate = _common_rate(paths, own)
        path = Timings.single(tag, paths.delay[row], sounding.rate)
        look = Look(sound, residual, path, steering, float(paths.power[own].max()))
        phase = np.angle(inner(steering[own == row][0], paths.snapshot[row]))
        sounding.response = response = sounding.response + self._sounder.response(look) * cis(
            -phase
        )
        sounding.looks += 1
        sounding.due_age = paths.age[row] + PAUSE_WINDOWS * self._window.seconds
        earlier = self._sounder.highest(look, response, sounding.looks, HINT_SINR_RATIO)
        if earlier and earlier.sinr > SURE_SINR_RATIO and sounding.looks >= SURE_LOOKS:
            lags = earlier.lead_s + wrapped(
                paths.delay[own] - paths.delay[row], self._window.signal.period_s
            )
            echoes = own[lags > 0]
            paths.behind[echoes], paths.nlos_age[echoes] = lags[lags > 0], 0
            paths.nlos_odds[echoes] = SURE_ODDS
            paths.direct[row] = paths.vetted[row] = False
            return []
        # A doubt is not laid by one look that happens to miss the peak.
        sounding.over = (
            earlier is None and not (sounding.in_doubt and sounding.looks > 2)
        ) or sounding.looks == MOST_LOOKS
        sounding.in_doubt = not sounding.over and (
            earlier is None or earlier.sinr > DOUBT_SINR_RATIO
        )
        paths.vetted[row] |= not sounding.in_doubt
        if sounding.over or earlier is None or earlier.level < LOCKABLE_RATIO:
            return []
        peak = Peak(
            tag, 0, paths.delay[row] - earlier.lead_s, sounding.rate, 0.0, earlier.sinr, True
        )
        return [Find(peak, earlier.weights, earlier.direction)]


def _common_rate(paths: Paths, rows: Ints) -> float:
    return float(np.average(paths.delay_rate[rows], weights=paths.sinr[rows] + 1e-9))
