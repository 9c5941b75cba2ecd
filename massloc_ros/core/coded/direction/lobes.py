"""Weigh the directions that an array which aliases cannot tell apart by the carrier.

The envelope reaches each microphone at a time of its own. That is a coarse clue, but it has no
grating lobes, so it is gathered over time.
"""

import numpy as np

from massloc_ros.core.coded.direction.fit import Fit, Snapshots, highest_lobes, refine_lobes
from massloc_ros.core.coded.direction.interference import Interference
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.lock.despreading import Despread
from massloc_ros.core.coded.paths import LOBES, Paths
from massloc_ros.core.coded.window import Window
from massloc_ros.core.geometry import length
from massloc_ros.core.types import Bools, Floats

ENVELOPE_GAIN = 0.06  # a hop; about the time in which a moving tag's echoes change their phases
ENVELOPE_LOADING = 0.05  # of the fit's; the snapshots carry the microphones' mismatch with them
MOVING_WINDOWS = 4.0  # the most independent looks that the mean is counted as
STILL_WINDOWS = 1.5  # and for a tag at rest, whose echoes pull the same way for ever
PULL_SIGMA_RAD = 0.09  # by which they turn the envelope's direction on a faint path
ENVELOPE_DEGREES = 10.0  # of freedom of a Student's t: an echo can pull far beyond the noise
CARRIER_DEGREES = 6.0  # the most that a snapshot's misfit counts as, since no array is its model
SAME_LOBE_RAD = 1.0  # of phase; two candidates so near have climbed to one peak


def gather_envelope(
    paths: Paths, fit: Despread, manifold: Manifold, interference: Interference, window: Window
) -> None:
    """Add what this window's envelope says of each path's direction."""
    seen = Snapshots.of(fit.snapshots, paths, fit.noise_gain / window.chips)
    excess, noise_gain = fit.excess_slopes()
    leads = np.vstack([manifold.leads.T, np.full(len(manifold.leads), manifold.leads.std())])
    leads = leads.astype(np.float32)
    rows = np.concatenate([leads * fit.snapshots[:, None], excess[:, None]], axis=1)
    total = (interference.levels + ENVELOPE_LOADING * seen.loading) * noise_gain[:, None]
    slope_power = (np.pi * window.signal.chip_rate_hz) ** 2 / 3
    rows = (rows.reshape(-1, leads.shape[1]) @ interference.to_eigen).reshape(rows.shape)
    rows *= np.sqrt(slope_power * window.chips / total).astype(np.float32)[:, None]
    gram = (rows.conj() @ rows.transpose(0, 2, 1)).real.astype(float)
    # The path's own delay is free, so its column is eliminated.
    gram -= gram[:, :, 3:4] * gram[:, 3:4] / (gram[:, 3:4, 3:4] + 1e-30)
    gain = paths.smoothing_gain(window.hop_s, ENVELOPE_GAIN)[:, None]
    paths.envelope_information += gain[..., None] * (gram[:, :3, :3] - paths.envelope_information)
    paths.envelope_pull += gain * (gram[:, 4, :3] - paths.envelope_pull)


def follow_lobes(
    paths: Paths,
    snapshots: Snapshots,
    search: Bools,
    manifold: Manifold,
    interference: Interference,
    window: Window,
) -> None:
    """Refine and rank each path's lobes; those to `search` also look for better ones."""
    fit = refine_lobes(manifold, interference, snapshots, paths.lobes, paths.lobe_curvatures)
    present = fit.direction[:, 0].copy()
    fit, cost = _best(paths, fit, manifold, window)
    if search.any():
        some, seen = paths.take(search), snapshots.take(search)
        penalty = envelope_penalty(some, manifold)
        found = highest_lobes(manifold, interference, seen, some.direction, penalty)
        found = refine_lobes(manifold, interference, seen, found.direction, found.curvature)
        # The grid ranks equal lobes by chance, so what it finds must beat those that are known.
        both = Fit(*(np.hstack([new, old[search]]) for new, old in zip(found, fit, strict=True)))
        found, cost[search] = _best(some, both, manifold, window)
        for old, new in zip(fit, found, strict=True):
            old[search] = new
    odds = np.exp(cost[:, :1] - cost)
    paths.lobes, paths.lobe_curvatures, paths.lobe_covariances, _ = fit
    paths.lobe_probabilities = odds / odds.sum(1, keepdims=True)
    jump = paths.lobes[:, 0] - present
    paths.envelope_pull -= (paths.envelope_information @ jump[..., None])[..., 0]
    paths.direction = paths.lobes[:, 0].copy()
    paths.curvature = paths.lobe_curvatures[:, 0].copy()
    paths.covariance = paths.lobe_covariances[:, 0].copy()


def _best(paths: Paths, fit: Fit, manifold: Manifold, window: Window) -> tuple[Fit, Floats]:
    """Return the LOBES likeliest of some lobes, whose first is the present one, and their costs."""
    # The pull is kept from where the path is now, so it moves along with the tag.
    steps = fit.direction - fit.direction[:, :1] + paths.direction[:, None]
    cost = envelope_cost(paths, steps, manifold, window)
    cost += min(len(manifold.phases) - 2, CARRIER_DEGREES) * np.log1p(fit.misfit)
    places = manifold.in_lobes(fit.direction)
    repeats = length(places[:, :, None] - places[:, None]) < SAME_LOBE_RAD
    cost[np.tril(repeats, -1).any(2)] = np.inf
    order = np.arange(len(paths))[:, None], cost.argsort(1)[:, :LOBES]
    return Fit(*(part[order] for part in fit)), cost[order]


def envelope_cost(paths: Paths, directions: Floats, manifold: Manifold, window: Window) -> Floats:
    """Return minus the log-likelihoods of directions (paths, n, 3) by the envelope alone."""
    most = np.where(paths.are_still(manifold.speed_of_sound), STILL_WINDOWS, MOVING_WINDOWS)
    # On a faint path noise outweighs the echoes' pull, and noise does average away.
    windows = np.minimum(
        1 + paths.age / window.seconds, 2 / ENVELOPE_GAIN * window.hop_s / window.seconds
    )
    pulled = PULL_SIGMA_RAD**2 * paths.envelope_information.trace(0, 1, 2)
    looks = np.maximum(np.minimum(windows, most), 1 / (1 / windows + pulled))[:, None]
    steps = directions - paths.direction[:, None]
    pulled_back = steps @ paths.envelope_information - 2 * paths.envelope_pull[:, None]
    envelope = looks * _over_least((pulled_back * steps).sum(-1))
    return ENVELOPE_DEGREES / 2 * np.log1p(2 * envelope / ENVELOPE_DEGREES)


def envelope_penalty(paths: Paths, manifold: Manifold) -> Floats:
    """Return what steers a search of the grid (paths, points) toward the envelope's direction."""
    misfit = manifold.quadratic_over_grid(
        paths.direction, paths.envelope_information, paths.envelope_pull
    )
    return np.log(1 + _over_least(misfit)) / 2


def _over_least(misfit: Floats) -> Floats:
    return misfit - misfit.min(1, keepdims=True)
