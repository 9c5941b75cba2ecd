"""Read and check a scenario file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from massloc_ros.core.errors import MasslocError
from massloc_ros.files.text import quoted, suggestion
from massloc_ros.share import shared_file
from massloc_ros.sim.motion import Motion, Riding
from massloc_ros.sim.motion_fields import MOTION_KEYS, parse_motion, parse_point
from massloc_ros.sim.room import Room
from massloc_ros.sim.scenario import (
    ALWAYS,
    MAX_DURATION_S,
    MAX_SEED,
    MAX_SIZE_M,
    Blockage,
    Clap,
    Hardware,
    Scenario,
    Tag,
    Whistle,
    draws,
)
from massloc_ros.site.fields import Field, read_fields
from massloc_ros.site.model import Site
from massloc_ros.site.reader import MAX_TAGS, load_site, parse_site

SCENARIO_KEYS = (
    *("site", "duration_s", "seed", "snr_db", "sample_rate_hz", "room", "hardware"),
    *("frames", "tags", "blockages", "whistles", "claps"),
)
TAG_KEYS = (*MOTION_KEYS, "level_db", "level_spread_db", "playing", "facing", "clock_ppm")
HARDWARE_LIMITS = {
    "tag_clock_ppm": 1000,
    "array_clock_ppm": 1000,
    "mic_gain_db": 12,
    "mic_phase_deg": 180,
    "tag_back_db": 60,
    "array_back_db": 60,
}
LEVEL_RANGE_DB = (-100.0, 60.0)
MAX_EVENTS = 256


def shipped_scenarios() -> dict[str, Path]:
    """Return the scenario files that come with the package, by name."""
    return {path.stem: path for path in sorted(shared_file("config/scenarios").glob("*.yaml"))}


def find_scenario(name: str | Path) -> Path:
    """Return a scenario's file, given its path or the name of a shipped one."""
    path = Path(name)
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    if path.name.lower() not in (shipped := shipped_scenarios()):
        raise MasslocError(
            f"there is no scenario {quoted(path.name)}; {suggestion(path.name, shipped)}"
        )
    return shipped[path.name.lower()]


def scenario_inputs(name: str | Path) -> list[Path]:
    """Return the files that a scenario is read from."""
    path = find_scenario(name)
    site = read_fields(path).mapping(*SCENARIO_KEYS)["site"]
    return [path] if site.is_mapping else [path, site.path()]


def load_scenario(
    name: str | Path, seed: int | None = None, duration_s: float | None = None
) -> Scenario:
    """Read a scenario by path or shipped name, perhaps with another seed or duration."""
    root = read_fields(find_scenario(name))
    fields = root.mapping(*SCENARIO_KEYS)
    own_seed = fields["seed"].integer(0, MAX_SEED, Scenario.seed)
    own_duration_s = fields["duration_s"].number(0.01, MAX_DURATION_S, Scenario.duration_s)
    seed = own_seed if seed is None else seed
    site = _site(fields["site"])
    frames = {
        frame: parse_motion(entry, entry.mapping(*MOTION_KEYS), draws(seed, "frame", frame))
        for frame, entry in fields["frames"].entries(MAX_EVENTS).items()
    }
    whistles, claps, blockages = (
        fields[key].items(MAX_EVENTS, default=[]) for key in ("whistles", "claps", "blockages")
    )
    with root.blamed():
        return Scenario(
            site,
            {
                tag: _tag(tag, entry, site, frames, seed)
                for tag, entry in _ids(fields["tags"], site)
            },
            _room(fields["room"]),
            own_duration_s if duration_s is None else duration_s,
            seed,
            fields["snr_db"].number(-40, 200, Scenario.snr_db),
            fields["sample_rate_hz"].integer(1000, 768_000, int(Scenario.sample_rate_hz)),
            _hardware(fields["hardware"]),
            frames,
            [_blockage(entry) for entry in blockages],
            [*map(_whistle, whistles), *map(_clap, claps)],
        )


def _site(field: Field) -> Site:
    """Read the site, in place or from its own file, less the devices that are now simulated."""
    site = parse_site(field) if field.is_mapping else load_site(field.path())
    arrays = {name: replace(array, source=None) for name, array in site.arrays.items()}
    return replace(site, arrays=arrays, tag_link=None)


def _room(field: Field) -> Room:
    fields = field.mapping("size", "t60_s", "humidity_percent", "early_order", "late_echoes")
    x, y, z = fields["size"].vector(3, 0.5, MAX_SIZE_M, Room.size).tolist()
    return Room(
        (x, y, z),
        fields["t60_s"].number(0, 30, Room.t60_s),
        fields["humidity_percent"].number(0, 100, Room.humidity_percent),
        fields["early_order"].integer(0, 10, Room.early_order),
        fields["late_echoes"].integer(0, 2000, Room.late_echoes),
    )


def _hardware(field: Field) -> Hardware:
    fields = field.mapping(*HARDWARE_LIMITS)
    return Hardware(
        **{key: value.number(0, HARDWARE_LIMITS[key]) for key, value in fields.items() if value}
    )


def _ids(field: Field, site: Site) -> Iterator[tuple[int, Field]]:
    """Yield each tag with its entry; a key such as 5-32 stands for several."""
    seen: set[int] = set()
    for key, entry in field.entries(MAX_TAGS).items():
        match = re.fullmatch(r"(\d{1,5})(?: ?[-\u2013] ?(\d{1,5}))?", key)
        tags = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not tags:
            raise entry.error("expected a tag's id, or a range such as 5-32")
        if len(seen) + len(tags) > MAX_TAGS:
            raise entry.error(f"the tags are over the limit of {MAX_TAGS}")
        with entry.blamed():
            site.signal.check_tags([*seen, *tags])
        seen.update(tags)
        yield from ((tag, entry) for tag in tags)


def _tag(tag: int, entry: Field, site: Site, frames: dict[str, Motion], seed: int) -> Tag:
    fields, random = entry.mapping(*TAG_KEYS), draws(seed, "entry", tag)
    robot = next((robot for robot in site.robots.values() if tag in robot.tags), None)
    if robot is None or any(fields[key] for key in MOTION_KEYS):
        motion = parse_motion(entry, fields, random)
    elif robot.frame in frames:
        motion = Riding(frames[robot.frame], robot.tags[tag])
    else:
        raise entry.error(f"it rides on {robot.name}, so give {robot.frame} a motion under frames")
    if not (facing := fields["facing"].vector(3, -1e3, 1e3, (0, 0, 1))).any():
        raise fields["facing"].error("expected a direction, not zero")
    spread_db = fields["level_spread_db"].number(0, 30, default=0.0) * random.uniform(-1, 1)
    spans = fields["playing"]
    return Tag(
        motion,
        fields["level_db"].number(*LEVEL_RANGE_DB, Tag.level_db) + spread_db,
        [_span(span) for span in spans.items(MAX_EVENTS)] if spans else ALWAYS,
        facing,
        fields["clock_ppm"].number(-1000, 1000) if fields["clock_ppm"] else None,
    )


def _span(field: Field) -> tuple[float, float]:
    start, stop = field.vector(2).tolist()
    if stop <= start:
        raise field.error("expected a start and a later stop, in seconds")
    return start, stop


def _blockage(entry: Field) -> Blockage:
    fields = entry.mapping("during", "array", "tag", "loss_db")
    return Blockage(
        *_span(fields["during"]),
        fields["array"].text() if fields["array"] else None,
        fields["tag"].integer() if fields["tag"] else None,
        fields["loss_db"].number(0, 200, Blockage.loss_db),
    )


def _whistle(entry: Field) -> Whistle:
    fields = entry.mapping("position", "during", "level_db", "offset_hz")
    return Whistle(
        parse_point(fields["position"]),
        *_span(fields["during"]),
        fields["level_db"].number(*LEVEL_RANGE_DB, Whistle.level_db),
        fields["offset_hz"].number(default=Whistle.offset_hz),
    )


def _clap(entry: Field) -> Clap:
    fields = entry.mapping("position", "time_s", "level_db")
    return Clap(
        parse_point(fields["position"]),
        fields["time_s"].number(0, MAX_DURATION_S),
        fields["level_db"].number(*LEVEL_RANGE_DB, Clap.level_db),
    )
