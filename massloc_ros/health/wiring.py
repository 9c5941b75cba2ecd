"""Find a grid's microphones that do not hear what their place on it implies.

Sound from afar looks the same to every pair of microphones with the same spacing, however many
tags and echoes there are. So a channel is suspect if its pairs disagree with their like.
"""

import numpy as np

from massloc_ros.core.layout import Layout
from massloc_ros.core.types import Bools, Complexes, Floats, Ints
from massloc_ros.health.finding import Finding, error, listed, warning

FEWEST_ALIKE = 3  # pairs of one spacing, so that each is judged by two others or more
LEAST_COHERENCE = 0.02  # mean square; with less, there is no tag to judge by
OVER_CHANCE = 10  # times the coherence that noise alone shows, which is one over the snapshots
DEAF = 0.15  # of the median channel's coherence
MISFIT = 0.7  # one less the cosine of a channel's phase error; poor microphones reach 0.5
SNAKED_MISFIT = 0.12  # of the median channel, from which the other wiring is tried
SCRAMBLED = 0.4  # still tags' steady echoes take a healthy grid's median to about 0.3
SNAKED = 2.5  # times better that the other wiring must fit


def check_wiring(array: str, layout: Layout, snapshots: Complexes, usable: Bools) -> list[Finding]:
    """Judge the usable microphones by snapshots (n, microphones) of the tags' band."""
    if layout.cells is None or usable.sum() < 9:
        return []
    numbers, cells = layout.wirings[max(layout.wirings)][usable], layout.cells[usable]
    snapshots = snapshots[:, usable]
    snapshots = snapshots / (np.linalg.norm(snapshots, axis=0) + 1e-30)
    coherence = snapshots.T @ snapshots.conj()
    np.fill_diagonal(coherence, 0)
    shared = (np.abs(coherence) ** 2).mean(1)
    if np.median(shared) < max(LEAST_COHERENCE, OVER_CHANCE / len(snapshots)):
        return []

    found = []
    if (deaf := shared < DEAF * np.median(shared)).any():
        seen = f"array {array}: channels {listed(numbers[deaf])} carry only noise"
        found.append(warning("dead_channels", f"{seen}; repair them, or list them under dead"))
    numbers, cells, coherence = numbers[~deaf], cells[~deaf], coherence[np.ix_(~deaf, ~deaf)]

    misfit = _misfit(cells, coherence)
    usual = np.median(misfit)
    # A sparse grid that is rewired may keep too few like pairs to judge, and then fits perfectly.
    rewired = np.median(_misfit(_snaked(cells), coherence))
    if usual > SCRAMBLED or (usual > SNAKED_MISFIT and 0 < SNAKED * rewired < usual):
        seen = f"array {array}: the order of the channels does not fit the grid"
        found.append(error("swapped_channels", f"{seen}; check geometry and channel_map"))
    elif (wrong := misfit > max(MISFIT, 3 * usual)).any():
        seen = f"array {array}: channels {listed(numbers[wrong])} are swapped or inverted"
        found.append(warning("swapped_channels", f"{seen}; check the wiring, or set channel_map"))
    return found


def _misfit(cells: Ints, coherence: Complexes) -> Floats:
    """Return how far each microphone's pairs disagree with others of the same spacing."""
    lags = (cells[:, None] - cells) @ [1, 2 * cells[:, 0].max() + 1]
    lags -= lags.min()
    counts = np.bincount(lags.ravel())
    sums = np.zeros(len(counts), complex)
    np.add.at(sums, lags, coherence)
    expected = (sums[lags] - coherence) / np.maximum(counts[lags] - 1, 1)
    judged = counts[lags] >= FEWEST_ALIKE
    scale = (judged * (np.abs(coherence) ** 2 + np.abs(expected) ** 2)).sum(1) + 1e-30
    return (judged * np.abs(coherence - expected) ** 2).sum(1) / scale


def _snaked(cells: Ints) -> Ints:
    """Return the cells as boards often wire them: every other row backward."""
    x, y = cells.T
    return np.column_stack([np.where(y % 2, x.min() + x.max() - x, x), y])
