"""Hold the locked paths: fit them, follow them, admit new ones and drop lost ones."""

import numpy as np

from massloc_ros.core.coded.aliases import best_rival, has_rival, imbalance, own_power
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.despreading import Fit, despread, inner, power
from massloc_ros.core.coded.direct_path import MAX_LEAD_S
from massloc_ros.core.coded.loops import Loops
from massloc_ros.core.coded.paths import MAX_SPEED, STILL_SPEED, Paths, advance, new_paths, wrapped
from massloc_ros.core.coded.search import Find
from massloc_ros.core.coded.spatial import (
    Interference,
    Manifold,
    Snapshots,
    envelope_cost,
    find_directions,
    refine_directions,
)
from massloc_ros.core.coded.window import Window
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Bools, Complexes, Floats

LOST_SINR = 8.0  # the loops can lift noise to about half of this
ALIAS_IMBALANCE = 0.65
SAME_PATH_CHIPS = 0.7
PATHS_PER_TAG = 5
ECHO_SHARE, PATH_SHARE = 0.3, 0.6  # of a window's chips; each fitted path costs one
FINDS_PER_TAG = 4
COVARIANCE_GAIN = 0.4
WANTED_SIGMA = np.radians(0.3)  # a still tag's snapshots are averaged until this good
LONGEST_MEAN_AGE_S = 0.4
RELOCATE_HOPS = 8


class Locks:
    """All paths that one array follows."""

    def __init__(self, codebook: Codebook, window: Window, manifold: Manifold) -> None:
        self._codebook, self._window, self.manifold = codebook, window, manifold
        self._loops = Loops(window)
        self.paths = new_paths(0, len(manifold.leads))
        self._covariance: Complexes | None = None
        self.interference = Interference(np.eye(len(manifold.leads), dtype=np.complex64))
        self._hop = 0

    @property
    def still(self) -> Bools:
        """Which paths have had no Doppler to speak of for a while."""
        return self.paths["recent_rate"] < STILL_SPEED / self.manifold.speed_of_sound

    def follow(self, sound: Complexes) -> Complexes:
        """Update every path from the next window (samples, microphones); return the residual."""
        paths, window = self.paths, self._window
        self._hop += 1
        if not len(paths):
            self._learn_interference(sound)
            return sound
        advance(paths, window.hop_s, window.signal.period_s)
        fit = self._despread(sound)
        self._loops.correct(paths, fit, self._weights(self._snapshots(fit.snapshots, fit)))
        fit = self._despread(sound)
        self._learn_interference(fit.residual)
        paths["recent_rate"] = np.maximum(
            np.abs(paths["motion"][:, 1]), paths["recent_rate"] * np.exp(-window.hop_s / 0.2)
        )
        self._average(fit)
        self._locate(fit)
        weights = self._measure(fit)
        unsure = np.flatnonzero(
            has_rival(paths, window) & (paths["rival"] > -0.4) | (paths["age"] < 0.1)
        )
        if len(unsure):
            some = paths[unsure]
            beams = weights[unsure].conj() @ fit.residual.T
            beams += inner(weights, fit.snapshots)[unsure, None] * fit.replicas.wave[unsure]
            self._move_to_rivals(some, beams, 0.3)
            paths[unsure] = some
        return fit.residual

    def drop_lost(self) -> Paths:
        """Drop paths that faded, merged, or proved to be aliases; return them."""
        paths = self.paths
        lost = paths["mean_sinr"] < LOST_SINR
        lost |= np.abs(paths["imbalance"]) > ALIAS_IMBALANCE
        lost |= np.abs(paths["motion"][:, 1]) > 1.5 * MAX_SPEED / self.manifold.speed_of_sound
        seniority = paths["age"] + 1e9 * paths["direct"] - 1e-3 * np.arange(len(paths))
        lost |= (self._coincide(paths, paths) & ~lost & (seniority[:, None] < seniority)).any(1)
        self.paths = paths[~lost]
        return paths[lost]

    def admit(self, finds: list[Find], residual: Complexes) -> Paths:
        """Lock on to the finds that are new and real; return those that are aliases."""
        born = new_paths(len(finds), residual.shape[1])
        if not finds:
            return born
        finds = sorted(finds, key=lambda find: -find.peak.sinr)
        born["tag"] = [find.peak.tag for find in finds]
        born["motion"] = [find.peak.motion for find in finds]
        born["direction"] = [find.direction for find in finds]
        born["mean_sinr"] = [find.peak.sinr for find in finds]
        weights = np.array([find.weights for find in finds])
        fresh = self._fresh(born)
        born, weights = born[fresh], weights[fresh]
        if len(born):
            self._move_to_rivals(born, weights.conj() @ residual.T, 1.0)
        fresh = self._fresh(born)
        born, weights = born[fresh], weights[fresh]
        if not len(born):
            return born
        born["recent_rate"] = np.abs(born["motion"][:, 1])

        replicas = self._codebook.replicas(born["tag"], born["motion"], self._window.times)
        born["snapshot"] = replicas.wave.conj() @ residual / len(residual)
        scale = np.full(len(born), 1 / self._window.chips)
        snapshots = Snapshots(born["snapshot"], 1 - born["motion"][:, 1:2], scale)
        main = inner(weights, born["snapshot"])
        twin = inner(weights, replicas.twin.conj() @ residual / len(residual))
        alias = np.abs(imbalance(main, twin)) > 0.8
        born["power"] = power(main)
        # A weak snapshot alone could point anywhere; its beam is then the better guess.
        clear = born["mean_sinr"] > 40
        if clear.any():
            found = find_directions(self.manifold, self.interference, snapshots)
            born["direction"][clear] = found[clear]
        self.paths = np.concatenate([self.paths, born[~alias]])
        self._thin()
        return born[alias]

    def _fresh(self, born: Paths) -> Bools:
        fresh = ~self._coincide(born, self.paths, 1.3).any(1)
        fresh &= ~np.tril(self._coincide(born, born, 1.5), -1).any(1)
        rank = np.tril((born["tag"][:, None] == born["tag"]) & fresh, -1).sum(1)
        return fresh & (rank < FINDS_PER_TAG)

    def _move_to_rivals(self, paths: Paths, beams: Complexes, gain: float) -> None:
        rows = np.flatnonzero(has_rival(paths, self._window))
        if not len(rows):
            return
        some = paths[rows]
        own = self._codebook.replicas(some["tag"], some["motion"], self._window.times)
        heard, motion = best_rival(self._codebook, self._window, some, beams[rows])
        evidence = np.log((heard + 1e-30) / (own_power(own.wave, own.slope, beams[rows]) + 1e-30))
        evidence = some["rival"] + gain * (np.clip(evidence, -1, 1) - some["rival"])
        move = evidence > 0.1
        paths["rival"][rows] = -np.abs(evidence) * move + evidence * ~move
        paths["motion"][rows[move]] = motion[move]

    def _thin(self) -> None:
        """Keep each tag's earliest path, then the loudest echoes that there is room for."""
        paths, signal = self.paths, self._window.signal
        worth = paths["power"].copy()
        leading = np.zeros(len(paths), bool)
        for tag in np.unique(paths["tag"]).tolist():
            own = np.flatnonzero(paths["tag"] == tag)
            delay = paths["motion"][own, 0]
            anchor = np.where(paths["direct"][own], np.inf, worth[own]).argmax()
            lag = wrapped(delay - delay[anchor], signal.period_s)
            leading[own] = (
                (lag <= 0) & (lag > -MAX_LEAD_S) & (worth[own] > 0.03 * worth[own][anchor])
            )
            # A close echo bends the bearing most.
            worth[own] *= np.where(np.abs(lag) * signal.chip_rate_hz < 4, 4, 1)
            ranked = own[np.lexsort((-worth[own], ~leading[own]))]
            worth[ranked[PATHS_PER_TAG:]] = -1
        order = np.lexsort((-worth, ~leading))
        order = order[worth[order] >= 0]
        chips = self._window.chips
        room = min(max(ECHO_SHARE * chips, leading.sum()), PATH_SHARE * chips)
        self.paths = paths[np.sort(order[: max(1, int(room))])]

    def _coincide(self, first: Paths, second: Paths, slack: float = 1.0) -> Bools:
        signal = self._window.signal
        gap = first["motion"][:, None] - second["motion"]
        chips = np.abs(wrapped(gap[..., 0], signal.period_s)) * signal.chip_rate_hz
        turns = np.abs(gap[..., 1]) / self._window.rate_resolution
        close = np.hypot(chips, turns) < slack * SAME_PATH_CHIPS
        return close & (first["tag"][:, None] == second["tag"])

    def _despread(self, sound: Complexes) -> Fit:
        paths = self.paths
        replicas = self._codebook.replicas(paths["tag"], paths["motion"], self._window.times)
        return despread(sound, replicas, self._leads())

    def _leads(self) -> Floats:
        return (self.paths["direction"] @ self.manifold.leads.T).astype(np.float32)

    def _learn_interference(self, residual: Complexes) -> None:
        left = len(residual) * (1 - len(self.paths) / self._window.chips)
        covariance = residual.T @ residual.conj() / np.float32(left)
        if self._covariance is not None:
            covariance += (1 - COVARIANCE_GAIN) * (self._covariance - covariance)
        self._covariance = covariance
        self.interference = Interference(covariance)

    def _snapshots(self, values: Complexes, fit: Fit, averaged: bool = False) -> Snapshots:
        scale = fit.noise_gain / self._window.chips
        if averaged:
            scale = scale / (1 + 2 * self.paths["snapshot_age"] / self._window.seconds)
        return Snapshots(values, 1 - self.paths["motion"][:, 1:2], scale)

    def _weights(self, snapshots: Snapshots) -> Complexes:
        steering = self.manifold.steering(self.paths["direction"], snapshots.stretch)
        return self.interference.weights(steering, snapshots.loading)

    def _average(self, fit: Fit) -> None:
        """Blend this window's snapshots into those of still paths, in phase."""
        paths, window, slope = self.paths, self._window, fit.replicas.slope
        span = window.seconds + 2 * paths["snapshot_age"]
        variance = np.trace(paths["covariance"], axis1=1, axis2=2) / 2
        age = np.clip((span * variance / WANTED_SIGMA**2 - window.seconds) / 2, 0, None)
        age = np.minimum(age, LONGEST_MEAN_AGE_S) * self.still
        keep = np.minimum(
            age / (age + window.hop_s), 1 - window.hop_s / np.maximum(paths["age"], window.hop_s)
        )
        paths["snapshot_age"] = keep * (paths["snapshot_age"] + window.hop_s)
        turn = cis(np.angle(inner(paths["snapshot"], fit.snapshots)))
        old, new = (keep * turn)[:, None], (1 - keep)[:, None]
        slopes = slope.conj() @ fit.residual / power(slope).sum(1)[:, None]
        slopes += fit.snapshots * self._leads()
        paths["snapshot"] = old * paths["snapshot"] + new * fit.snapshots
        paths["slope_snapshot"] = old * paths["slope_snapshot"] + new * slopes

    def _locate(self, fit: Fit) -> None:
        paths, manifold = self.paths, self.manifold
        snapshots = self._snapshots(paths["snapshot"], fit, averaged=True)
        # A local step cannot leave a wrong lobe, so now and then the whole grid is searched.
        due = (paths["behind"] == 0) & (paths["age"] > self._window.seconds / 2)
        if self._hop % RELOCATE_HOPS == 0 and due.any():
            some = Snapshots(*(part[due] for part in vars(snapshots).values()))
            slope_power = (np.pi * self._window.signal.chip_rate_hz) ** 2 / 3
            cost = envelope_cost(
                manifold, self.interference, some, paths["slope_snapshot"][due], slope_power
            )
            paths["direction"][due] = find_directions(manifold, self.interference, some, cost)
        paths["direction"], paths["covariance"], _ = refine_directions(
            manifold, self.interference, snapshots, paths["direction"]
        )

    def _measure(self, fit: Fit) -> Complexes:
        paths = self.paths
        snapshots = self._snapshots(fit.snapshots, fit)
        weights = self._weights(snapshots)
        heard = power(inner(weights, fit.snapshots))
        paths["sinr"] = heard / (self.interference.beam_power(weights) * snapshots.noise_scale)
        gain = np.maximum(0.3, self._window.hop_s / paths["age"])
        paths["power"] += gain * (heard - paths["power"])
        # Capped, so that a loud path that ends is dropped as soon as a faint one.
        capped = np.minimum(paths["mean_sinr"], 4 * LOST_SINR)
        paths["mean_sinr"] = capped + 0.25 * (np.minimum(paths["sinr"], 4 * LOST_SINR) - capped)
        return weights
