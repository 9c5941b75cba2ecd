"""Tell each tag's direct path from its echoes."""

import numpy as np

from massloc_ros.core.coded.paths import Paths, wrapped
from massloc_ros.core.codes import Signal
from massloc_ros.core.types import Bools, Floats

# A loudspeaker that faces away makes the direct path fainter than an echo, but spreading and air
# give it back about 1 dB for each metre that it leads by. What is fainter still is an echo of the
# code's previous period.
FAINTEST_DIRECT_DB, SURE_DIRECT_DB, DB_PER_SECOND_AHEAD = -13.0, -8.0, 340.0
MAX_LEAD_S = -FAINTEST_DIRECT_DB / DB_PER_SECOND_AHEAD
RINGING_CHIPS, RINGING_POWER = 2.0, 0.2  # a loudspeaker rings a little ahead of its main peak
LAG_TOLERANCE_CHIPS = 1.5


def mark_direct(paths: Paths, trusted: Bools, still: Bools, signal: Signal) -> int | None:
    """Return which of one tag's paths is direct, and note how far behind it the others are.

    The code repeats, so "first" means first among these paths. A path once seen behind a sure
    direct one stays an echo, so a blocked tag gives no bearing rather than a wrong one.
    """
    if not trusted.any():
        return None
    strength = paths["power"] + 1e-30
    loudest = int((strength * trusted).argmax())
    if signal.family == "zc" and not still.all():
        # A lone chirp cannot tell delay from Doppler, so moving paths have no order.
        first = int((strength * trusted * (1 + paths["direct"])).argmax())
        paths["behind"] = 0
    else:
        delay = wrapped(paths["motion"][:, 0] - paths["motion"][loudest, 0], signal.period_s)
        level_db = 10 * np.log10(strength / strength[loudest]) + DB_PER_SECOND_AHEAD * delay
        earliest = _earliest(paths, delay, level_db, trusted, still, 1 / signal.chip_rate_hz)
        if earliest is None:
            return None
        first = earliest
        if level_db[first] > SURE_DIRECT_DB:
            lag = delay - delay[first]
            paths["behind"] = np.where((lag > 0) & (lag < 2 * MAX_LEAD_S), lag, 0)
    paths["direct"] = np.arange(len(paths)) == first
    return first


def _earliest(
    paths: Paths, delay: Floats, level_db: Floats, trusted: Bools, still: Bools, chip_s: float
) -> int | None:
    strength, echoes = paths["power"], paths["behind"] > 0
    ringing = np.abs(delay[:, None] - delay) < RINGING_CHIPS * chip_s
    ringing &= strength[:, None] < RINGING_POWER * strength
    credible = (level_db > FAINTEST_DIRECT_DB) & ~ringing.any(1)
    # The path that made echoes of the others may fade behind an obstacle and still be right.
    credible |= paths["direct"] & echoes.any()
    if not (credible & trusted).any():
        return None
    first = int(np.where(credible & trusted, delay, np.inf).argmin())
    if paths["direct"][first]:
        return first
    on_trial = (credible & (delay < delay[first])).any()
    expected = (delay - paths["behind"])[echoes & still]
    late = len(expected) and delay[first] > expected.max() + LAG_TOLERANCE_CHIPS * chip_s
    return None if on_trial or late or echoes[first] else first
