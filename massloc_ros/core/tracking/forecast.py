"""Predict a fix to a later time, with a covariance that grows as its motion may change."""

from dataclasses import replace

import numpy as np

from massloc_ros.core.measurements import Fix
from massloc_ros.core.tracking import motion
from massloc_ros.core.tracking.motion import KINEMATIC, POSITION, VELOCITY

LONGEST_S = 0.5  # a tag with no newer fix has stopped, or is lost
ACCELERATION_SIGMA_M_S2 = 1.0  # where only the velocity is known
SPEED_SIGMA_M_S = 1.0  # and where not even that is


def forecast(fix: Fix, time: float) -> Fix | None:
    """Return where the tag will be, or None if the fix is too old or too new to say."""
    if not 0 <= (seconds := time - fix.time) <= LONGEST_S:
        return None
    if (state := fix.state) is not None:
        ahead = np.array([max(time - state.time, 0.0)])
        shares = state.mode_probabilities @ motion.mode_transitions(ahead)[0]
        transitions, noises = (part[0, :, :6] for part in motion.step(ahead, KINEMATIC))
        if time < state.time:
            transitions[:] = motion.shift(np.array([time - state.time]), KINEMATIC)
        each = transitions @ state.mean
        mean = shares @ each
        spreads = transitions @ state.covariance @ transitions.swapaxes(1, 2) + noises[..., :6]
        spread = spreads.T @ shares + (each - mean).T * shares @ (each - mean)
        return replace(
            fix,
            time=time,
            position=mean[POSITION],
            covariance=spread[POSITION, POSITION],
            velocity=mean[VELOCITY],
            velocity_covariance=spread[VELOCITY, VELOCITY],
        )
    if fix.velocity is None or fix.velocity_covariance is None:
        grown = fix.covariance + (SPEED_SIGMA_M_S * seconds) ** 2 * np.eye(3)
        return replace(fix, time=time, covariance=grown)
    # The errors of position and velocity may go together, so their parts count twice.
    grown = fix.covariance + 2 * seconds**2 * fix.velocity_covariance
    grown += (ACCELERATION_SIGMA_M_S2 * seconds**2 / 2) ** 2 * np.eye(3)
    return replace(fix, time=time, position=fix.position + seconds * fix.velocity, covariance=grown)
