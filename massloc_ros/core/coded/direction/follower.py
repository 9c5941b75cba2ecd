"""Keep each locked path's direction up to date, and its beam on it."""

import numpy as np

from massloc_ros.core.coded.direction.fit import (
    Snapshots,
    find_directions,
    refine_directions,
)
from massloc_ros.core.coded.direction.interference import Interference
from massloc_ros.core.coded.direction.lobes import follow_lobes, gather_envelope
from massloc_ros.core.coded.direction.manifold import USUAL_CURVATURE, Manifold
from massloc_ros.core.coded.lock.despreading import Despread
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.phasors import inner
from massloc_ros.core.coded.window import Window
from massloc_ros.core.types import Complexes, Floats

CLEAR_SINR_RATIO = 40.0  # 16 dB; a fainter snapshot alone could point anywhere
UNCANCELLED_MISMATCH = 0.15  # a new path is still in the covariance, and must not null itself
COVARIANCE_GAIN = 0.6  # the newest window's weight in the interference
NOISY_COVARIANCE_GAIN = 0.3  # deep nulls need more samples, and a noise changes slowly
SUDDEN_RATIO = 2.0  # a rise in the interference that cannot wait a hop, such as a clap
WANTED_SIGMA_RAD = np.radians(0.3)  # a still tag's snapshots are averaged until this good
LONGEST_MEAN_AGE_S = 0.4  # of what is averaged; an older bearing is of no use to a track
YOUNG_RECHECK_HOPS = (1, 4)  # a new path's lobes are sought at these ages too


class DirectionFollower:
    """Learns the interference, and fits the paths' snapshots against it."""

    def __init__(self, window: Window, manifold: Manifold) -> None:
        self._window, self.manifold = window, manifold
        self._covariance: Complexes | None = None
        self.interference = Interference(np.eye(len(manifold.leads), dtype=np.complex64))

    def learn_interference(
        self, residual: Complexes, path_count: int, due: bool, noisy: bool
    ) -> None:
        """Take what is left of a window after so many paths, if it is due or is news."""
        left = len(residual) * (1 - path_count / self._window.chips)
        if not due and self._covariance is not None:
            level = np.vdot(residual, residual).real / left
            if level < SUDDEN_RATIO * self._covariance.trace().real:
                return
        covariance = residual.T @ residual.conj() / np.float32(left)
        if self._covariance is not None:
            covariance += (1 - (NOISY_COVARIANCE_GAIN if noisy else COVARIANCE_GAIN)) * (
                self._covariance - covariance
            )
        self._covariance = covariance
        self.interference = Interference(covariance)

    def start(self, paths: Paths, noisy: bool) -> None:
        """Aim beams at the paths just found; by their snapshots, where those are clear."""
        if not (new := paths.age == 0).any():
            return
        if not noisy:
            self._covariance = None  # it holds the new paths, which are cancelled from now on
        paths.curvature[new] = USUAL_CURVATURE
        scale = np.full(len(paths), 1 / self._window.chips)
        clear = new & (paths.mean_sinr > CLEAR_SINR_RATIO)
        if clear.any():
            seen = Snapshots.of(paths.snapshot, paths, scale, UNCANCELLED_MISMATCH).take(clear)
            paths.direction[clear], paths.curvature[clear] = find_directions(
                self.manifold, self.interference, seen, paths.direction[clear]
            )
        paths.lobes[new] = paths.direction[new, None]
        paths.lobe_curvatures[new] = paths.curvature[new, None]
        seen = Snapshots.of(paths.snapshot, paths, scale).take(new)
        paths.weights[new] = self._aim(paths.direction[new], seen)[1]

    def follow(self, paths: Paths, fit: Despread, recheck: bool) -> Complexes:
        """Update the directions and the beams; return the steering vectors (paths, microphones).

        A local step cannot leave a wrong lobe, but a `recheck` can.
        """
        self._average(paths, fit)
        manifold, window, interference = self.manifold, self._window, self.interference
        scale = fit.noise_gain / window.chips / (1 + 2 * paths.snapshot_age / window.seconds)
        snapshots = Snapshots.of(paths.snapshot, paths, scale)
        if manifold.aliases:
            gather_envelope(paths, fit, manifold, interference, window)
            young = (np.rint(paths.age / window.hop_s)[:, None] == YOUNG_RECHECK_HOPS).any(1)
            follow_lobes(paths, snapshots, young | recheck, manifold, interference, window)
        else:
            if recheck and (due := (paths.behind == 0) & (paths.age > window.seconds / 2)).any():
                paths.direction[due], snapshots.curvature[due, 0] = find_directions(
                    manifold, interference, snapshots.take(due), paths.direction[due]
                )
            paths.direction, paths.curvature, paths.covariance, _ = refine_directions(
                manifold, interference, snapshots, paths.direction
            )
        seen = Snapshots.of(fit.snapshots, paths, fit.noise_gain / window.chips)
        steering, paths.weights = self._aim(paths.direction, seen)
        return steering

    def leads(self, paths: Paths) -> Floats:
        """Return how much earlier than the centre each microphone hears each path, in seconds."""
        return (paths.direction @ self.manifold.leads.T).astype(np.float32)

    def _aim(self, directions: Floats, seen: Snapshots) -> tuple[Complexes, Complexes]:
        """Return steering vectors and their beams' weights, both (paths, microphones)."""
        steering = self.manifold.steering(directions, seen.stretch, seen.curvature)
        return steering, self.interference.weights(steering, seen.loading)

    def _average(self, paths: Paths, fit: Despread) -> None:
        """Blend this window's snapshots into those of still paths, in phase."""
        window, weights = self._window, paths.weights
        span = window.seconds + 2 * paths.snapshot_age
        level = np.vdot(fit.residual, fit.residual).real + 1e-30
        # A clap calls for the mean at once, before its own window has spoilt the direction.
        louder = np.maximum(level / np.where(paths.snapshot_level, paths.snapshot_level, level), 1)
        variance = louder * paths.covariance.trace(0, 1, 2) / 2
        age = ((span * variance / WANTED_SIGMA_RAD**2 - window.seconds) / 2).clip(
            0, LONGEST_MEAN_AGE_S
        )
        age *= paths.are_still(self.manifold.speed_of_sound)
        keep = np.minimum(
            age / (age + window.hop_s), 1 - window.hop_s / np.maximum(paths.age, window.hop_s)
        )
        # Each window weighs by its quiet, or a clap would linger in the mean.
        keep *= level / (keep * level + (1 - keep) * paths.snapshot_level + 1e-30)
        paths.snapshot_level = keep * paths.snapshot_level + (1 - keep) * level
        paths.snapshot_age = keep * (paths.snapshot_age + window.hop_s)
        # In phase within the path's beam: over all microphones, a loud noise would decide.
        turn = inner(weights, fit.snapshots) * inner(paths.snapshot, weights)
        paths.snapshot *= (keep / (np.abs(turn) + 1e-37) * turn).astype(np.complex64)[:, None]
        paths.snapshot += (1 - keep).astype(np.complex64)[:, None] * fit.snapshots
