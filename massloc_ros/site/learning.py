"""Put what was learned of a room or of its arrays into a site file, and into words."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from massloc_ros.core.acoustics import temperature_of
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.refinement import Refinement
from massloc_ros.core.room.surfaces import Surface, overlaid
from massloc_ros.files.text import aligned
from massloc_ros.site.changes import Changes
from massloc_ros.site.editor import rewrite_site
from massloc_ros.site.legacy import legacy_arrays
from massloc_ros.site.model import Site
from massloc_ros.site.reader import load_site
from massloc_ros.site.rooms import kind_of, name_of

if TYPE_CHECKING:  # it loads scipy.optimize, which the triangulator does without
    from massloc_ros.core.room.learning import Learned

SAME_TEMPERATURE_C = 0.05


def with_learned(site: Site, found: Sequence["Learned"]) -> tuple[Surface, ...]:
    """Return the surfaces that were heard, after those of the site's that were not."""
    return overlaid(site.surfaces, [each.surface for each in found])


def describe_room(site: Site, found: Sequence["Learned"]) -> str:
    """Return what was heard, in a sentence and in a table, and a note on the other surfaces."""
    rows = [
        {
            "surface": name_of(each.surface),
            "sigma mm": f"{1000 * each.surface.sigma_m:.0f}",
            "echoes": str(len(each.spots)),
            "heard over m": f"{each.extent_m:.1f}",
        }
        for each in found
    ]
    kept = with_learned(site, found)[: -len(found)]
    notes = [f"The {name_of(surface)} was not heard, and stays." for surface in kept]
    return "\n".join([heard_surfaces(found), aligned(rows), *notes])


def heard_surfaces(found: Sequence["Learned"]) -> str:
    """Return a sentence such as: Heard the ceiling and one wall, but no floor."""
    counts = Counter(kind_of(each.surface) for each in found)
    heard = [
        _counted(kind, counts[kind])
        for kind in ("floor", "ceiling", "wall", "slope")
        if counts[kind]
    ]
    missed = " or ".join(kind for kind in ("floor", "ceiling", "wall") if not counts[kind])
    listing = " and ".join(filter(None, [", ".join(heard[:-1]), heard[-1]]))
    return f"Heard {listing}{missed and f', but no {missed}'}."


def _counted(kind: str, count: int) -> str:
    if count > 1:
        return f"{count} {kind}s"
    return f"the {kind}" if kind in ("floor", "ceiling") else f"one {kind}"


def save_refinement(site: Site, source: Path, out: Path, learned: Refinement | None) -> str:
    """Copy a site file with the refined poses, temperature and surfaces; say what changed."""
    if learned is None or not (learned.poses or learned.moves):
        raise MasslocError("nothing was learned: it takes the tracker, and arrays with a sigma_deg")
    if learned.knocks:
        raise MasslocError(f"array {min(learned.knocks)} was knocked; calibrate it instead")
    if legacy_arrays(load_site(source)) != legacy_arrays(site):
        raise MasslocError(f"the channel order in {source} has changed since the start; restart")
    poses = {name: pose for name, pose in learned.poses.items() if name in site.fixed_poses}
    celsius = temperature_of(learned.speed_of_sound)
    changed = abs(celsius - site.temperature_c) > SAME_TEMPERATURE_C
    surfaces = learned.surfaces if learned.moves else None
    wrote = rewrite_site(source, out, Changes(poses, celsius if changed else None, surfaces))
    turns = {
        n: (p.rotation * site.fixed_poses[n].rotation.inv()).magnitude() for n, p in poses.items()
    }
    parts = [
        f"array {name} turned by {np.degrees(turn):.2f} degrees" for name, turn in turns.items()
    ]
    parts += [f"temperature_c {celsius:.1f}"] * changed
    parts += [f"a surface moved by {abs(move):.2f} m" for move in learned.moves.values()]
    return f"{wrote} Changes: {', '.join(parts) or 'none'}."
