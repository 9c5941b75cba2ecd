"""Read and check a scenario file. config/scenario.yaml explains every key."""

from dataclasses import replace
from pathlib import Path

from massloc_ros.core.errors import MasslocError
from massloc_ros.files.share import shared_file
from massloc_ros.files.text import quoted, suggestion
from massloc_ros.sim.motion_fields import MAX_EVENTS, MOTION_KEYS, parse_motion
from massloc_ros.sim.parts import PARTS, parts_named
from massloc_ros.sim.room_fields import parse_blockage, parse_furniture, parse_obstacles, parse_room
from massloc_ros.sim.scenario import MAX_DURATION_S, MAX_SEED, Scenario, draws
from massloc_ros.sim.sound_fields import (
    parse_clap,
    parse_hardware,
    parse_hiss,
    parse_tags,
    parse_whistle,
)
from massloc_ros.site.fields import Field, read_fields
from massloc_ros.site.legacy import as_simulated
from massloc_ros.site.model import Site
from massloc_ros.site.reader import load_site, parse_site

SCENARIO_KEYS = (
    *("site", "duration_s", "seed", "snr_db", "sample_rate_hz", "parts", "room", "hardware"),
    *("frames", "tags", "blockages", "whistles", "claps", "hisses", "obstacles", "furniture"),
)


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
    name: str | Path,
    seed: int | None = None,
    duration_s: float | None = None,
    parts: str | None = None,
) -> Scenario:
    """Read a scenario by path or shipped name, perhaps with another seed, duration or parts."""
    root = read_fields(find_scenario(name))
    fields = root.mapping(*SCENARIO_KEYS)
    own_seed = fields["seed"].integer(0, MAX_SEED, Scenario.seed)
    own_duration_s = fields["duration_s"].number(0.01, MAX_DURATION_S, Scenario.duration_s)
    own_parts = fields["parts"].choice(PARTS, "ideal")
    defaults = parts_named(parts or own_parts)
    seed = own_seed if seed is None else seed
    site = _site(fields["site"])
    frames = {
        frame: parse_motion(entry, entry.mapping(*MOTION_KEYS), draws(seed, "frame", frame))
        for frame, entry in fields["frames"].entries(MAX_EVENTS).items()
    }
    whistles, claps, hisses, blockages = (
        fields[key].items(MAX_EVENTS, default=[])
        for key in ("whistles", "claps", "hisses", "blockages")
    )
    with root.blamed():
        hardware = parse_hardware(fields["hardware"], defaults.hardware)
        tags = parse_tags(fields["tags"], site, frames, hardware.speaker, seed)
        hissing = [
            parse_hiss(entry, frames, tags, draws(seed, "hiss", number))
            for number, entry in enumerate(hisses)
        ]
        return Scenario(
            site,
            tags,
            parse_room(fields["room"], defaults.scattering),
            own_duration_s if duration_s is None else duration_s,
            seed,
            fields["snr_db"].number(-40, 200, Scenario.snr_db),
            fields["sample_rate_hz"].integer(1000, 768_000, int(Scenario.sample_rate_hz)),
            hardware,
            frames,
            [parse_blockage(entry) for entry in blockages],
            [*map(parse_whistle, whistles), *map(parse_clap, claps), *hissing],
            parse_obstacles(fields["obstacles"], frames, tags, seed),
            parse_furniture(fields["furniture"], seed),
        )


def _site(field: Field) -> Site:
    """Read the site, in place or from its own file, less the devices that are now simulated."""
    site = parse_site(field) if field.is_mapping else as_simulated(load_site(field.path()))
    arrays = {name: replace(array, source=None) for name, array in site.arrays.items()}
    return replace(site, arrays=arrays, tag_link=None)
