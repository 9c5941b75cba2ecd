"""Put into words what the locator's monitor has found: faults of the site, and absent tags."""

import math

from massloc_ros.core.integrity.absences import Absence
from massloc_ros.core.integrity.monitor import MonitoredLocator
from massloc_ros.core.integrity.verdicts import Fault, Rewiring, Verdict
from massloc_ros.core.measurements import Doubt
from massloc_ros.health.finding import Finding, error, listed, warning
from massloc_ros.health.site import aliases, looks_like_radians
from massloc_ros.site.model import Site
from massloc_ros.site.rooms import name_of

MOST_NAMED = 2  # cures; with more, the tags have not moved enough to tell
ODD_CLOCK_PPM = 300.0  # no crystal is so far off
OUTSHONE_DB = 15.0  # a tag's echoes can drown another that is so much fainter
_CLOSE_WALLS = "echoes off walls close to an array, as in a corner or a corridor, bend its rays"
_REWIRINGS = {
    (0, True): "mirrored in y",
    (180, True): "mirrored in x",
    (90, True): "mirrored about the diagonal (rows and columns exchanged)",
    (-90, True): "mirrored about the other diagonal",
    (180, False): "in reverse order (or the array is turned by 180 degrees)",
}


def check_locator(site: Site, locator: MonitoredLocator) -> list[Finding]:
    """Return what is wrong between arrays, and why each tag that is heard gets no poses."""
    learned = locator.refinement()
    # A mirrored array's rays can meet for a while, and then seem knocked.
    cured = {a for pair, v in locator.verdicts.items() if v.fault is not Fault.MISS for a in pair}
    knocked = learned.knocks.keys() - cured if learned else set()
    found = []
    if learned:
        found += [_knock(array, learned.knocks[array]) for array in sorted(knocked)]
        found += [_moved(site, *move) for move in learned.moves.items()]
        found += [_lifted(*lift) for lift in learned.lifts.items()]
    found += [_verdict(site, v) for pair, v in locator.verdicts.items() if knocked.isdisjoint(pair)]
    blamed = {array for pair in locator.verdicts for array in pair}
    for absence in locator.absences():
        if len(blamed.intersection(absence.direct)) < 2 and knocked.isdisjoint(absence.direct):
            found.append(_absence(site, absence))
    return found if blamed else found + _clocks(locator)


def _knock(array: str, angle: float) -> Finding:
    seen = f"array {array} has turned by {math.degrees(angle):.1f} degrees or more"
    advice = "poses allow for it, but are less sure; turn it back, or calibrate again"
    return error("knocked_array", f"{seen}; {advice}", array)


def _lifted(tag: int, metres: float) -> Finding:
    seen = (
        f"tag {tag} is {abs(metres):.2f} m {'above' if metres > 0 else 'below'} its stated height"
    )
    advice = "poses allow for it; state none for a tag that is lifted, or climbs a ramp"
    return warning("off_height", f"{seen}; {advice}", f"tag {tag}'s height")


def _moved(site: Site, surface: int, metres: float) -> Finding:
    name = name_of(site.surfaces[surface])
    way = "into" if metres > 0 else "out of"
    seen = f"the {name} is heard {abs(metres):.2f} m further {way} the room"
    advice = "poses allow for it; correct the site file, or run massloc calibrate room"
    return warning("moved_surface", f"{seen}; {advice}", f"surface {surface}")


def _verdict(site: Site, verdict: Verdict) -> Finding:
    first, second = verdict.arrays
    subject = f"{first} {second}"
    if verdict.fault is Fault.OFFSET:
        early, late = (first, second) if verdict.lead_s > 0 else (second, first)
        lead = f"{abs(verdict.lead_s):.2f} s"
        if not verdict.whole_periods_known:
            lead += f", give or take whole periods of {site.signal.period_s:g} s,"
        seen = f"array {late}'s clock is {lead} ahead of array {early}'s, so moving tags' rays miss"
        advice = f"add that to the start_offset_s of {early}'s file, or run chrony or PTP"
        return error("clocks_apart", f"{seen}; {advice}", subject)
    seen = f"the rays of arrays {first} and {second} miss each other"
    seen += (
        f", typically by {math.degrees(verdict.miss):.0f} degrees"
        if verdict.fault is Fault.MISS
        else " or their Doppler"
    )
    cures = [_rewiring(rewiring) for rewiring in verdict.rewirings]
    if verdict.fault is Fault.EXCHANGED:
        more = "".join(f", or if {cure}" for cure in cures[:1])
        advice = f"they would meet if their sources were exchanged{more}; check which is which"
        return error("exchanged_arrays", f"{seen}; {advice}", subject)
    if 1 <= len(cures) <= MOST_NAMED:
        advice = f"they would meet if {', or if '.join(cures)}; set its channel_map"
        return error("mirrored_channels", f"{seen}; {advice}", subject)
    return error("rays_miss", f"{seen}; {_pose_advice(site, verdict.arrays)}", subject)


def _rewiring(rewiring: Rewiring) -> str:
    turned = f"{'mirrored in y and ' * rewiring.mirrored}turned by {rewiring.turn_deg} degrees"
    whose = f"array {rewiring.arrays[0]}" if len(rewiring.arrays) == 1 else "both arrays"
    how = _REWIRINGS.get((rewiring.turn_deg, rewiring.mirrored), turned)
    return f"the channels of {whose} are {how}"


def _pose_advice(site: Site, arrays: tuple[str, ...]) -> str:
    advice = "check their poses, pitch, channel order and clocks, and that both can see the tag"
    if any(looks_like_radians(site.arrays[array], strictly=False) for array in arrays):
        advice += "; rpy_deg is in degrees, not radians"
    if any(aliases(site, array) for array in arrays):
        advice += "; an array that aliases may also be on a false lobe"
    return f"{advice}; {_CLOSE_WALLS}"


def _absence(site: Site, absence: Absence) -> Finding:
    subject, doubt = f"tag {absence.tag}", absence.doubt
    seen = f"{subject} gets no poses"
    if doubt is Doubt.MIXED:
        advice = "the robot's stereo is probably mixed to mono; give each loudspeaker one channel"
        return error("shared_id", f"{seen}: {doubt.value}; {advice}", subject)
    over_db, louder, array = absence.louder
    if over_db > OUTSHONE_DB and not absence.echoes:
        levels = f"tag {louder} is {over_db:.0f} dB louder at array {array}, and drowns it"
        return warning("faint_tag", f"{seen}: {levels}; even out their volumes", subject)
    if site.surfaces and len(absence.direct) < 2:
        seen += ": no place in the site's room explains enough of its echoes"
        advice = "check the room's size, origin and axes, or learn it with massloc calibrate room"
        return warning(
            "unexplained_echoes",
            f"{seen}; {advice}; or let two arrays hear the tag directly",
            subject,
        )
    if len(absence.direct) < 2 and absence.echoes:
        hidden = f"array {listed(absence.echoes)} hears only its echoes"
        return warning(
            "hidden_tag",
            f"{seen}: {hidden}; clear the line of sight, or give the room's surfaces",
            subject,
        )
    if len(absence.direct) < 2:
        advice = "a second must too, or the site file must give the room or the tag's height"
        return warning(
            "heard_once", f"{seen}: only array {listed(absence.direct)} hears it; {advice}", subject
        )
    why = f"{seen}: {(doubt or Doubt.MISS).value}"
    if doubt is Doubt.AMBIGUOUS:
        return warning(
            "ambiguous_tag",
            f"{why}, as arrays that alias give; add an array, or widen the band; {_CLOSE_WALLS}",
            subject,
        )
    if doubt is Doubt.VAGUE:
        cases = "as on the line through two arrays, along a corridor, or with very small arrays"
        return warning("heard_once", f"{why}, {cases}; move it or an array, or add one", subject)
    advice = _pose_advice(site, absence.direct)
    if absence.placed is not None:
        room = "" if site.surfaces else ", or give the room's surfaces"
        advice = (
            f"they do place tag {absence.placed}, so this one is probably hidden from one of "
            f"them, or drowned there: silence any noise that is reported, clear the line of "
            f"sight{room}; failing that, {advice}"
        )
    return warning("rays_miss", f"{why} (arrays {listed(absence.direct)}); {advice}", subject)


def _clocks(locator: MonitoredLocator) -> list[Finding]:
    by_tag: dict[int, dict[str, float]] = {}
    for (tag, array), speed in locator.odd_clocks().items():
        by_tag.setdefault(tag, {})[array] = 1e6 * speed / locator.speed_of_sound
    blamed: dict[str, float] = {}
    for tag, ppms in by_tag.items():
        common = min(ppms.values(), key=abs)
        # A slow tag and a fast card both make the sound seem lower, as if the tag moved away.
        errors = {f"tag {tag}": -common} | {f"array {a}": ppm - common for a, ppm in ppms.items()}
        blamed |= {who: ppm for who, ppm in errors.items() if abs(ppm) > ODD_CLOCK_PPM}
    advice = (
        "poses allow for it, but come later; if no clock is so far off, the rays miss the truth"
    )
    return [
        warning(
            "clock_rate", f"the clock of {who} seems {ppm:+.0f} ppm off; {advice}", f"{who}'s clock"
        )
        for who, ppm in blamed.items()
    ]
