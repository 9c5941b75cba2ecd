"""Hold the locked paths: fit them to each window, follow them and measure them."""

import numpy as np

from massloc_ros.core.coded.admission import LOST_SINR, examine, lost, worth_keeping
from massloc_ros.core.coded.aliases import move_to_highest
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.despreading import Fit, despread, inner, power
from massloc_ros.core.coded.loops import Loops
from massloc_ros.core.coded.paths import Paths, advance, are_still, new_paths, smoothing_gain
from massloc_ros.core.coded.search import Find
from massloc_ros.core.coded.spatial import (
    Interference,
    Manifold,
    Snapshots,
    envelope_misfit,
    find_directions,
    refine_directions,
)
from massloc_ros.core.coded.window import Window
from massloc_ros.core.layout import cis
from massloc_ros.core.types import Bools, Complexes, Floats

CLEAR_SINR = 40.0
UNCANCELLED_MISMATCH = 0.15  # a new path is still in the covariance, and must not null itself
COVARIANCE_GAIN = 0.6
WANTED_SIGMA = np.radians(0.3)  # a still tag's snapshots are averaged until this good
LONGEST_MEAN_AGE_S = 0.4
RECHECK_HOPS = 8
POWER_MEMORY_S = 0.5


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
        return are_still(self.paths, self.manifold.speed_of_sound)

    def follow(self, sound: Complexes) -> Complexes:
        """Update every path from the next window (samples, microphones); return the residual."""
        paths, window = self.paths, self._window
        self._hop += 1
        if not len(paths):
            self._learn_interference(sound)
            return sound
        advance(paths, window.hop_s, window.signal.period_s)
        fit = self._despread(sound, exact=False)
        self._loops.correct(paths, fit, self._weights(self._snapshots(fit.snapshots, fit)))
        fit = self._despread(sound)
        self._learn_interference(fit.residual)
        paths["recent_rate"] = np.maximum(
            np.abs(paths["motion"][:, 1]), paths["recent_rate"] * np.exp(-window.hop_s / 0.2)
        )
        self._average(fit)
        self._locate(fit)
        weights = self._measure(fit)
        self._check_peaks(fit, weights)
        return fit.residual

    def drop_lost(self) -> Paths:
        """Drop the paths that are lost, and return them."""
        paths = self.paths
        gone = lost(paths, self._window, self.manifold.speed_of_sound)
        if gone.any():
            self.paths = paths[~gone]
        return paths[gone]

    def admit(self, finds: list[Find], residual: Complexes) -> Paths:
        """Lock on to the finds that are new and real; return those that are aliases."""
        born, aliases = examine(finds, self.paths, residual, self._codebook, self._window)
        if len(born):
            paths = np.concatenate([self.paths, born])
            self.paths = paths = paths[worth_keeping(paths, self._window)]
            if (paths["age"] == 0).any():
                self._covariance = None  # it holds the new paths, which are cancelled from now on
            # A faint snapshot alone could point anywhere; its beam is then the better guess.
            clear = (paths["age"] == 0) & (paths["mean_sinr"] > CLEAR_SINR)
            if clear.any():
                scale = np.full(clear.sum(), 1 / self._window.chips)
                values, rates = paths["snapshot"][clear], paths["motion"][clear, 1]
                seen = Snapshots.of(values, rates, scale, UNCANCELLED_MISMATCH)
                paths["direction"][clear] = find_directions(
                    self.manifold, self.interference, seen, paths["direction"][clear]
                )
        return aliases

    def _check_peaks(self, fit: Fit, weights: Complexes) -> None:
        """Move paths off false peaks. Those wax and wane, so one look is not enough."""
        paths = self.paths
        due = (paths["age"] < 2 * self._window.seconds) & (self._hop % 2 == 1)
        due |= (paths["behind"] == 0) & (self._hop % RECHECK_HOPS == 1)
        rows = np.flatnonzero(due)
        if len(rows):
            some, weights = paths[rows], weights[rows]
            beams = weights.conj() @ fit.residual.T
            beams += inner(weights, fit.snapshots[rows])[:, None] * fit.replicas.wave[rows]
            move_to_highest(some, beams, self._codebook, self._window)
            paths[rows] = some

    def _despread(self, sound: Complexes, exact: bool = True) -> Fit:
        paths = self.paths
        replicas = self._codebook.replicas(paths["tag"], paths["motion"], self._window.times)
        return despread(sound, replicas, self._leads() if exact else None)

    def _leads(self) -> Floats:
        return (self.paths["direction"] @ self.manifold.leads.T).astype(np.float32)

    def _learn_interference(self, residual: Complexes) -> None:
        if self._hop % 2 == 0 and self._covariance is not None:
            return  # windows overlap so much that every other one says it all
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
        return Snapshots.of(values, self.paths["motion"][:, 1], scale)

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
        if self._hop % RECHECK_HOPS == 0 and due.any():
            some = snapshots.take(due)
            slope_power = (np.pi * self._window.signal.chip_rate_hz) ** 2 / 3
            misfit = envelope_misfit(
                manifold, self.interference, some, paths["slope_snapshot"][due], slope_power
            )
            paths["direction"][due] = find_directions(
                manifold, self.interference, some, paths["direction"][due], misfit
            )
        paths["direction"], paths["covariance"], _ = refine_directions(
            manifold, self.interference, snapshots, paths["direction"]
        )

    def _measure(self, fit: Fit) -> Complexes:
        paths = self.paths
        snapshots = self._snapshots(fit.snapshots, fit)
        steering = self.manifold.steering(paths["direction"], snapshots.stretch)
        weights = self.interference.weights(steering, snapshots.loading)
        noise = self.interference.beam_power(weights) * snapshots.noise_scale
        paths["sinr"] = power(inner(weights, fit.snapshots)) / noise
        heard = power(inner(steering, fit.snapshots) / steering.shape[1])
        # Power falls faster than it rises, so a blocked path is not believed for long.
        gain = np.where(heard < paths["power"] / 4, 0.8, 0.3)
        gain = smoothing_gain(paths, self._window.hop_s, gain)
        paths["power"] += gain * (heard - paths["power"])
        fade = np.exp(-self._window.hop_s / POWER_MEMORY_S)
        paths["recent_power"] = np.maximum(paths["power"], fade * paths["recent_power"])
        # Capped, so that a loud path that ends is dropped as soon as a faint one.
        capped = np.minimum(paths["mean_sinr"], 4 * LOST_SINR)
        paths["mean_sinr"] = capped + 0.25 * (np.minimum(paths["sinr"], 4 * LOST_SINR) - capped)
        return weights
