"""Turn the locked paths into what the receiver hands on."""

import numpy as np

from massloc_ros.core.arrivals import Arrivals, Role
from massloc_ros.core.coded.direction.manifold import Manifold
from massloc_ros.core.coded.lock.detectors import are_trusted, lift
from massloc_ros.core.coded.paths import Paths
from massloc_ros.core.coded.window import Window
from massloc_ros.core.codes import wrapped

REPORT_SINR_RATIO = 6.0  # 7.8 dB; a fainter window is as likely noise
ENDING_RATIO = 0.15  # of a path's expected power; under it, the sound ended early in the window
DELAY_SIGMA_CHIPS = 0.39  # at an SINR of one: the Cramer-Rao bound of a flat band
# A slow chirp's own echoes lie along its ridge, so despreading suppresses them less than noise.
SLOWEST_CHIRP_EXCESS = 3.0  # of a direction's variance, at one sweep a period and loud echoes
LEAST_PROBABILITY = 1e-3  # of a lobe that is worth a row


def arrivals_of(
    paths: Paths, middle: float, window: Window, manifold: Manifold, misfit: bool
) -> Arrivals:
    """Return the trusted paths of the window whose middle arrived at this time."""
    signal, speed_of_sound = window.signal, manifold.speed_of_sound
    clear = are_trusted(paths, window) & (paths.sinr > REPORT_SINR_RATIO * lift(paths))
    clear &= paths.window_power > ENDING_RATIO * paths.expected_power
    if manifold.aliases:
        rows, lobes = np.nonzero(clear[:, None] & (paths.lobe_probabilities > LEAST_PROBABILITY))
        probability = paths.lobe_probabilities[rows, lobes]
        direction, covariance = paths.lobes[rows, lobes], paths.lobe_covariances[rows, lobes]
    else:
        rows = np.flatnonzero(clear)
        probability = np.ones(len(rows))
        direction, covariance = paths.direction[rows], paths.covariance[rows]

    role = np.where(paths.behind > 0, Role.ECHO.value, Role.UNSORTED.value)
    role[paths.direct] = Role.PENDING.value
    role[paths.direct & paths.vetted] = Role.DIRECT.value
    role[paths.shared] = Role.SHARED.value
    if misfit:
        role[:] = Role.MISFIT
    rate, age = paths.delay_rate[rows], paths.snapshot_age[rows]
    lasting = manifold.tilt_covariance(direction, paths.lasting_phase_variance[rows])
    echoes = np.minimum((paths.are_kin()[rows] @ paths.power) / paths.power[rows] - 1, 1)
    excess = 1 + SLOWEST_CHIRP_EXCESS * echoes / signal.sweeps(paths.tag[rows]) ** 2
    # One chirp cannot tell delay from Doppler.
    unknown = np.nan if signal.family == "zc" else 0.0
    speed_sigma = speed_of_sound * np.sqrt(paths.delay_rate_variance[rows])
    return Arrivals(
        tag=paths.tag[rows],
        path=paths.serial[rows],
        role=role[rows],
        probability=probability,
        time=middle - age,
        window_s=window.seconds + 2 * age,
        direction=direction,
        covariance=covariance * excess[:, None, None],
        lasting_covariance=lasting,
        radial_speed=speed_of_sound * rate / (1 - rate),
        radial_speed_sigma=speed_sigma + (np.inf if signal.family == "zc" else 0.0),
        lag_s=wrapped(paths.delay - paths.delay[paths.loudest_kin()], signal.period_s)[rows]
        + unknown,
        lag_sigma_s=DELAY_SIGMA_CHIPS / signal.chip_rate_hz / np.sqrt(paths.sinr[rows]),
        code_phase_s=(-paths.delay[rows] - age * (1 - rate)) % signal.period_s + unknown,
        level_db=10 * np.log10(paths.power[rows] + 1e-30),
        quality_db=10 * np.log10(paths.sinr[rows]),
    )
