"""Tell each tag's direct path from its echoes."""

import math
from dataclasses import dataclass

from massloc_ros.core.coded.window import Window

# A loudspeaker that faces away makes the direct path fainter than an echo, but spreading and air
# give it back about 1 dB for each metre that it leads by. What is fainter still is an echo of the
# code's previous period.
FAINTEST_DIRECT_DB, SURE_DB, DB_PER_SECOND_AHEAD = -13.0, -8.0, 340.0
MAX_LEAD_S = -FAINTEST_DIRECT_DB / DB_PER_SECOND_AHEAD
SLOWEST_CHIRP_DB = 6.0  # how much more a path must show in the code of one sweep a period
RINGING_CHIPS, RINGING_POWER = 2.0, 0.3  # a peak has faint false ones just ahead of it
SURE_WINDOWS = 2.5
LEAD_KEPT = 0.6  # a direct path that returns leads the echoes by this share of its old lead
LEAD_FADE_S, FADED_CHIPS = 4.0, 0.5  # a moving tag's old lead soon says little, and then nothing
RIDGE_LEAD_CHIPS, RIDGE_POWER = 12.0, 0.4


@dataclass
class Arrival:
    """What the choice needs of one path, and the two marks that it keeps on it."""

    delay: float
    rate: float
    power: float
    age: float
    trusted: bool
    still: bool
    direct: bool
    behind: float  # seconds after the direct path, once it is known to be an echo


def mark_direct(tag: int, arrivals: list[Arrival], window: Window) -> None:
    """Mark the direct one of a tag's arrivals, if it is among them, and its echoes.

    The code repeats, so "first" means first near the loudest. A path once seen behind another
    stays an echo, so a blocked tag gives no bearing rather than a wrong one.
    """
    signal = window.signal
    trusted = [arrival for arrival in arrivals if arrival.trusted]
    sweeps = int(signal.sweeps(tag))
    chosen: Arrival | None
    if not trusted:
        chosen = None
    elif signal.family == "zc" and not all(arrival.still for arrival in arrivals):
        chosen = _first_along_ridge(trusted, sweeps, window)
        for arrival in arrivals:
            arrival.behind = 0.0
    else:
        chosen = _earliest(arrivals, max(trusted, key=lambda a: a.power), sweeps, window)
    for arrival in arrivals:
        arrival.direct = arrival is chosen
        if chosen is None and not arrival.still:
            arrival.behind *= 1 - window.hop_s / LEAD_FADE_S
            arrival.behind *= arrival.behind * signal.chip_rate_hz > FADED_CHIPS


def _first_along_ridge(arrivals: list[Arrival], sweeps: int, window: Window) -> Arrival:
    """Guess for a lone chirp, which cannot tell delay from Doppler.

    What can be louder than the direct path is a floor's or ceiling's echo, which is close behind
    and has nearly its Doppler. So the paths are compared as if they had the same.
    """
    signal = window.signal
    loudest = max(arrivals, key=lambda arrival: arrival.power * (1 + arrival.direct))
    first, best = loudest, 1.0
    for arrival in arrivals:
        chips = (loudest.delay - arrival.delay) * signal.chip_rate_hz
        chips -= (loudest.rate - arrival.rate) * signal.carrier_hz * signal.period_s / sweeps
        lead = math.remainder(chips, signal.prime / sweeps)
        if best < lead < RIDGE_LEAD_CHIPS and arrival.power > RIDGE_POWER * loudest.power:
            first, best = arrival, lead
    return first


def _earliest(
    arrivals: list[Arrival], loudest: Arrival, sweeps: int, window: Window
) -> Arrival | None:
    period_s, origin = window.signal.period_s, loudest.delay
    close_s = RINGING_CHIPS / window.signal.chip_rate_hz
    for arrival in arrivals:
        arrival.delay = math.remainder(arrival.delay - origin, period_s)

    def level_db(arrival: Arrival) -> float:
        ratio = (arrival.power + 1e-30) / (loudest.power + 1e-30)
        # The slower a chirp, the higher the phantoms where its echoes' ridges cross.
        doubt = SLOWEST_CHIRP_DB / abs(sweeps)
        return 10 * math.log10(ratio) + DB_PER_SECOND_AHEAD * arrival.delay - doubt

    def rings(arrival: Arrival, share: float) -> bool:
        near = (other for other in arrivals if 0 < other.delay - arrival.delay < close_s)
        return any(arrival.power < share * other.power for other in near)

    credible = [a for a in arrivals if level_db(a) > FAINTEST_DIRECT_DB]
    credible = sorted((a for a in credible if not rings(a, RINGING_POWER)), key=lambda a: a.delay)
    if any(arrival.direct for arrival in credible):
        # Phantoms last a period or two, so a faint path must outlast them to displace one.
        credible = [
            a for a in credible if a.direct or a.age > 2 * period_s or level_db(a) > SURE_DB
        ]
    first = next((arrival for arrival in credible if arrival.trusted), None)
    if first is None:
        return None
    if first is not credible[0] and (not first.direct or level_db(credible[0]) > SURE_DB):
        return None  # an earlier path is still on trial
    if not first.direct and first.behind == 0:
        echo = next((arrival for arrival in credible if arrival.behind > 0), None)
        if echo and echo.delay - first.delay < LEAD_KEPT * echo.behind:
            return None

    sure = level_db(first) > SURE_DB and first.age > SURE_WINDOWS * window.seconds
    if sure and not rings(first, 1.0):
        for arrival in arrivals:
            if 0 < (lag := arrival.delay - first.delay) < 2 * MAX_LEAD_S:
                arrival.behind = first.behind + lag
    return None if first.behind else first
