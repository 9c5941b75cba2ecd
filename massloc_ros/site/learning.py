"""Put what was learned of a room or of its arrays into a site file, and into words."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from massloc_ros.core.acoustics import temperature_of
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.refinement import Refinement
from massloc_ros.core.room.learning import Learned
from massloc_ros.core.room.surfaces import Surface, overlaid
from massloc_ros.files.text import aligned
from massloc_ros.site.editor import write_poses
from massloc_ros.site.legacy import legacy_arrays
from massloc_ros.site.model import Site
from massloc_ros.site.reader import load_site

SAME_TEMPERATURE_C = 0.05


def with_learned(site: Site, found: Sequence[Learned]) -> tuple[Surface, ...]:
    """Return the surfaces that were heard, after those of the site's that were not."""
    return overlaid(site.surfaces, [each.surface for each in found])


def describe_room(site: Site, found: Sequence[Learned]) -> str:
    """Return a table of the surfaces that were heard, and a note on the others."""
    rows = [
        {
            "normal": _vector(each.surface.normal),
            "point m": _vector(each.surface.point),
            "sigma mm": f"{1000 * each.surface.sigma_m:.0f}",
            "echoes": str(len(each.spots)),
            "heard over m": f"{each.extent_m:.1f}",
        }
        for each in found
    ]
    kept = with_learned(site, found)[: -len(found)]
    notes = [f"The surface that faces {_vector(s.normal)} was not heard, and stays." for s in kept]
    return "\n".join([aligned(rows), *notes])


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
    write_poses(source, out, poses, celsius if changed else None, surfaces)
    turns = {
        n: (p.rotation * site.fixed_poses[n].rotation.inv()).magnitude() for n, p in poses.items()
    }
    parts = [
        f"array {name} turned by {np.degrees(turn):.2f} degrees" for name, turn in turns.items()
    ]
    parts += [f"temperature_c {celsius:.1f}"] * changed
    parts += [f"a surface moved by {abs(move):.2f} m" for move in learned.moves.values()]
    return f"Wrote {out}: {', '.join(parts) or 'no change'}."


def _vector(values: np.ndarray) -> str:
    return f"[{', '.join(f'{value:.3f}' for value in values.round(3) + 0)}]"
