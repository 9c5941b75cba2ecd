"""Fit all paths' replicas to every microphone at once.

This is the decorrelating detector of Lupas and Verdu (1989), which a loud code cannot blind.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from massloc_ros.core.coded.codebook import Replicas
from massloc_ros.core.coded.phasors import inner
from massloc_ros.core.coded.window import SEGMENTS
from massloc_ros.core.types import Complexes, Floats, Ints

RIDGE = 1e-3  # of the diagonal; two paths that merge must not blow up before one is dropped
SLOPE_RIDGE = 0.02  # more, since a path's derivative resembles an echo a chip behind it


@dataclass(frozen=True)
class Despread:
    """A window split into paths and the rest."""

    replicas: Replicas
    snapshots: Complexes  # (paths, microphones): each path's own array response
    residual: Complexes  # (samples, microphones)
    noise_gain: Floats  # (paths,): the rise in a snapshot's noise from overlap with other paths

    def beams(self, weights: Complexes, rows: Ints) -> Complexes:
        """Return what some paths' beams (rows, microphones) hear with all others cancelled."""
        rest = weights.conj() @ self.residual.T
        return rest + inner(weights, self.snapshots[rows])[:, None] * self.replicas.wave[rows]

    def excess_slopes(self) -> tuple[Complexes, Floats]:
        """Return what the residual holds of each path's envelope derivative, and its noise gain.

        All paths are fitted together, so one on a wrong lobe does not mislead its neighbours.
        """
        count = len(self.snapshots)
        rows = np.vstack([self.replicas.slope, self.replicas.wave])
        matched = rows.conj()
        gram = matched @ rows.T
        inverse = _inverse(gram, SLOPE_RIDGE)[:count]
        return inverse @ (matched @ self.residual), (
            inverse.diagonal() * gram.diagonal()[:count]
        ).real


def despread(sound: Complexes, replicas: Replicas, leads: Floats) -> Despread:
    """Solve sound (samples, microphones) = replicas x snapshots by least squares.

    `leads` (paths, microphones) is how much earlier than the array's centre each microphone hears
    a path. Ignored, that envelope shift would cap cancellation at about 18 dB.
    """
    count, matched = len(leads), replicas.wave.conj()
    both = replicas.parts[:2].reshape(2 * count, -1)
    overlaps = matched @ both.T
    inverse = _inverse(overlaps[:, :count])
    snapshots = inverse @ (matched @ sound)
    shifts = snapshots * leads
    snapshots -= inverse @ overlaps[:, count:] @ shifts
    residual = both.T @ np.concatenate([snapshots, shifts])
    np.subtract(sound, residual, out=residual)
    return Despread(replicas, snapshots, residual, (inverse.diagonal() * overlaps.diagonal()).real)


def despread_turning(
    sound: Complexes, replicas: Replicas, leads: Floats, drifts: Complexes
) -> Despread:
    """Do the same where snapshots drift by these phasors (segments, paths, microphones).

    Each microphone then has replicas of its own, and so its own system to solve.
    """
    count, segments = len(leads), sound.reshape(SEGMENTS, -1, sound.shape[1])
    both = by_segment(replicas.parts[:2].reshape(2 * count, -1))
    matched, both = both[:, :count].conj(), both.swapaxes(1, 2)
    overlaps, undone = matched @ both, drifts.conj()
    gram = np.einsum("spqm,sqm->mpq", overlaps[..., :count, None] * undone[:, :, None], drifts)
    gram *= 1 + np.float32(RIDGE) * np.eye(count, dtype=np.float32)
    inverse = np.linalg.inv(gram)

    def solved(sums: Complexes) -> Complexes:
        return np.einsum("mpq,qm->pm", inverse, (sums * undone).sum(0))

    snapshots = solved(matched @ segments)
    shifts = snapshots * leads * drifts
    snapshots -= solved(overlaps[..., count:] @ shifts)
    residual = segments - both @ np.concatenate([snapshots * drifts, shifts], 1)
    noise_gain = (inverse.diagonal(0, 1, 2) * gram.diagonal(0, 1, 2)).real.mean(0)
    return Despread(replicas, snapshots, residual.reshape(sound.shape), noise_gain)


def by_segment(rows: Complexes) -> Complexes:
    """Return rows (n, samples) as (segments, n, samples of one)."""
    return rows.reshape(len(rows), SEGMENTS, -1).swapaxes(0, 1)


def despread_beams(beams: Complexes, wave: Complexes) -> tuple[Complexes, Complexes]:
    """Do the same in each path's own beam (paths, samples) alone, and to the carrier's order.

    Returns each path with all others cancelled, and what is left of its beam without any.
    """
    amplitudes = _amplitudes(beams, wave)
    rest = beams - amplitudes.T @ wave
    return rest + amplitudes.diagonal()[:, None] * wave, rest


def cancelled(beams: Complexes, wave: Complexes) -> Complexes:
    """Return beams (n, samples) without some paths (paths, samples)."""
    return beams - _amplitudes(beams, wave).T @ wave if len(wave) else beams


def _amplitudes(beams: Complexes, wave: Complexes) -> Complexes:
    matched = wave.conj()
    return _inverse(matched @ wave.T) @ (matched @ beams.T)


def _inverse(gram: Complexes, ridge: float = RIDGE) -> Complexes:
    ridged = gram.copy()
    ridged.flat[:: len(gram) + 1] *= 1 + ridge
    root = lapack.ctrtri(lapack.cpotrf(ridged, lower=True)[0], lower=True)[0]
    return root.conj().T @ root
