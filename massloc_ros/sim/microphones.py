"""How the gain and phase of a microphone change with the direction of the sound."""

import numpy as np

from massloc_ros.core.layout import cis
from massloc_ros.core.types import Complexes, Floats

HOUSING_M = 0.02  # how far from a microphone the edges lie that reflect into it, along each axis
EDGES = 16  # enough for their sum to be nearly Gaussian


class Ripple:
    """Each microphone's gain by direction: the sound itself, and faint echoes off its housing.

    An edge at r adds a wave that leads by k r . u for sound from direction u. So the errors are
    smooth. Their correlation is exp(-(k HOUSING_M angle)^2 / 2), which at 18 kHz is a half for
    directions 10 degrees apart.
    """

    def __init__(
        self, count: int, phase_deg: float, wavenumber: float, random: np.random.Generator
    ) -> None:
        self._edges = random.normal(0, wavenumber * HOUSING_M, (3, EDGES)).astype(np.float32)
        parts = random.normal(0, np.radians(phase_deg) / np.sqrt(EDGES), (2, EDGES, count))
        self._echoes = (parts[0] + 1j * parts[1]).astype(np.complex64)

    def of_all(self, origins: Floats) -> Complexes:
        """Return all gains (..., microphones) for sound from each of some places (..., 3)."""
        return 1 + self._waves(origins) @ self._echoes

    def of_each(self, origins: Floats) -> Complexes:
        """Return the gains (..., microphones) for a place (..., microphones, 3) as each sees it."""
        return 1 + (self._waves(origins) * self._echoes.T).sum(-1)

    def _waves(self, origins: Floats) -> Complexes:
        lengths = np.sqrt(np.einsum("...i,...i", origins, origins))[..., None] + 1e-9
        return cis(origins / lengths @ self._edges)
