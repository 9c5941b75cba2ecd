"""Fit all paths' replicas to every microphone at once."""

from dataclasses import dataclass

import numpy as np

from massloc_ros.core.coded.codebook import Replicas
from massloc_ros.core.types import Complexes, Floats

RIDGE = 1e-3  # keeps two paths that merge from blowing up before one is dropped


@dataclass(frozen=True)
class Fit:
    """A window split into paths and the rest."""

    replicas: Replicas
    snapshots: Complexes  # (paths, microphones): each path's own array response
    residual: Complexes  # (samples, microphones)
    noise_gain: Floats  # (paths,): the rise in a snapshot's noise from overlap with other paths


def despread(sound: Complexes, replicas: Replicas, leads: Floats | None) -> Fit:
    """Solve sound (samples, microphones) = replicas x snapshots by least squares.

    `leads` (paths, microphones) is how much earlier than the array's centre each microphone hears
    a path. Left out, that envelope shift would cap cancellation at about 18 dB.
    """
    wave = replicas.wave
    matched = wave.conj()
    gram = matched @ wave.T
    energy = gram.diagonal().real.copy()
    gram[np.diag_indices(len(gram))] *= 1 + RIDGE
    inverse = np.linalg.inv(gram)
    snapshots = inverse @ (matched @ sound)
    if leads is None:
        residual = sound - wave.T @ snapshots
    else:
        shifts = snapshots * leads
        snapshots -= inverse @ (matched @ replicas.slope.T) @ shifts
        residual = sound - np.vstack([wave, replicas.slope]).T @ np.vstack([snapshots, shifts])
    return Fit(replicas, snapshots, residual, inverse.diagonal().real * energy)


def power(values: Complexes) -> Floats:
    """Return squared magnitudes."""
    return np.square(np.abs(values))


def inner(first: Complexes, second: Complexes) -> Complexes:
    """Return the inner products along the last axis, the first conjugated."""
    return (first.conj() * second).sum(-1)
