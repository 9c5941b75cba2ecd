"""Put new poses into a site file and leave every other character as it was.

The text is spliced, because a round trip through ruamel.yaml (0.19) re-indents, puts new keys under
the next array's comment, rewrites decimal commas, and refuses the titles and tabs that we read.
"""

import logging
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import yaml

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.core.room.surfaces import Surface
from massloc_ros.core.types import Floats
from massloc_ros.files.atomic import atomic_text, keep_previous
from massloc_ros.site import legacy
from massloc_ros.site.arrays import LEGACY
from massloc_ros.site.boards import ONCE_MIRRORED
from massloc_ros.site.changes import Changes
from massloc_ros.site.devices import FileSpec
from massloc_ros.site.document import Document, parse_document, read_document
from massloc_ros.site.fields import Field, plain_key
from massloc_ros.site.model import Site
from massloc_ros.site.reader import ARRAY_KEYS, SITE_KEYS, parse_site, parse_version
from massloc_ros.site.writer import path_from

_Value = str | list[str]
_log = logging.getLogger(__name__)


@dataclass(frozen=True, order=True)
class _Edit:
    start: int
    end: int
    text: str


def write_poses(
    source: str | Path,
    out: str | Path,
    poses: Mapping[str, Pose],
    temperature_c: float | None = None,
    surfaces: Sequence[Surface] | None = None,
    corrected: Collection[str] = (),
    beacons: Mapping[int, Floats] | None = None,
) -> None:
    """Copy a site file, atomically, with these arrays' poses; `out` may be the source.

    Comments, other settings, encoding and line ends stay. Every array keeps the channel order that
    `load_site(source)` gives it, but for the `corrected` ones. `Changes` describes the arguments.
    """
    changes = Changes(poses, temperature_c, surfaces, corrected, beacons or {})
    text, encoding = _edited(source, out, changes)
    with atomic_text(out, encoding) as file:
        file.write(text)


def rewrite_site(source: Path, out: Path, changes: Changes) -> str:
    """Copy a site file with changes, keep any file that it replaces, and say so in a sentence."""
    text, encoding = _edited(source, out, changes)
    previous = keep_previous(out, text.encode(encoding, "surrogateescape"))
    with atomic_text(out, encoding) as file:
        file.write(text)
    return (
        f"Wrote {out}, and kept the previous file as {previous}." if previous else f"Wrote {out}."
    )


def _edited(source: str | Path, out: str | Path, changes: Changes) -> tuple[str, str]:
    """Return the new text, which has been read back, and its encoding."""
    document, poses, beacons = read_document(source), changes.poses, changes.beacons
    before = parse_site(Field.root(document))
    if unknown := poses.keys() - before.arrays.keys():
        raise MasslocError(f"{source}: the site has no array {min(unknown)}")
    if strangers := beacons.keys() - before.beacons.keys():
        raise MasslocError(f"{source}: the site has no beacon {min(strangers)}")
    kept = [name for name in legacy.legacy_arrays(before) if name not in changes.corrected]
    # An alias or a merge can share one pose among arrays. Only then are they spelt out.
    for spelt_out in (False, True):
        attempt = _spelt_out(document) if spelt_out else document
        edits = _edits(attempt, before, Path(out), changes, kept)
        text = _apply(attempt.text, chain(edits, _beacon_edits(attempt, beacons)))
        try:
            after = parse_site(Field.root(parse_document(text, Path(out))))
        except MasslocError:
            if not spelt_out:
                continue
            raise
        placed = (
            _same(after.arrays[n].pose, poses.get(n, a.pose)) for n, a in before.arrays.items()
        )
        if all(placed) and legacy.legacy_arrays(after) == kept:
            if spelt_out:
                _log.warning("warning: %s: aliases were spelt out, and comments lost", out)
            return text, document.encoding
    raise MasslocError(f"{source}: cannot place the poses; write its arrays without aliases")


def _edits(
    document: Document, site: Site, out: Path, changes: Changes, kept: list[str]
) -> Iterator[_Edit]:
    root, poses, surfaces = Field.root(document), changes.poses, changes.surfaces
    fields = root.mapping(*SITE_KEYS)
    values: dict[str, _Value] = {}
    stated = parse_version(root)
    version = _version(stated, site, kept, surfaces is not None)
    if version != stated:
        values["version"] = str(version)
    if changes.temperature_c is not None:
        values["temperature_c"] = _decimal(changes.temperature_c, 2)
    if changes.drops_room and fields["room"]:
        values["room"] = "null"
    if surfaces is not None:
        values["surfaces"] = _surface_list(root, surfaces)
    yield from _set(root, values)
    moved = out.absolute().parent.resolve() != document.path.absolute().parent.resolve()
    for name, array in fields["arrays"].named().items():
        keys = array.mapping(*ARRAY_KEYS)
        own = _pose_values(poses[name], keys["rpy_deg"].node is not None) if name in poses else {}
        if name in changes.sigmas_deg:
            own["sigma_deg"] = _decimal(changes.sigmas_deg[name], 2)
        if name in kept and version != legacy.MIRRORED_VERSION and not keys["mirrored"]:
            own["mirrored"] = LEGACY
        elif name not in kept and site.arrays[name].legacy and keys["mirrored"]:
            own["mirrored"] = "false"
        yield from _set(array, own)
        if moved and isinstance(spec := site.arrays[name].source, FileSpec) and spec.path:
            yield from _repoint(keys["source"], spec.path, out)
        if moved and (file := site.arrays[name].microphone_file):
            yield from _repoint(keys["mics"], file, out)


def _beacon_edits(document: Document, places: Mapping[int, Floats]) -> Iterator[_Edit]:
    beacons = Field.root(document).mapping(*SITE_KEYS)["beacons"]
    keys = [key for key in beacons.entries() if int(key) in places]
    if keys:
        yield from _set(beacons, {key: [_decimal(x, 4) for x in places[int(key)]] for key in keys})


def _version(stated: int | None, site: Site, kept: list[str], has_surfaces: bool) -> int | None:
    """Return the version that the edited file must state; it never goes down."""
    boards = [name for name, array in site.arrays.items() if array.board in ONCE_MIRRORED]
    if boards:  # the version says which order their poses go with
        return max(stated or 1, legacy.MIRRORED_VERSION if boards == kept else 3)
    return max(stated, 2) if stated and has_surfaces else stated


def _pose_values(pose: Pose, as_angles: bool) -> dict[str, _Value]:
    values: dict[str, _Value] = {"position": [_decimal(x, 6) for x in pose.position]}
    if as_angles:
        # Pitched straight up or down, scipy warns that roll and yaw are one angle; it still fits.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            angles = pose.rotation.as_euler("xyz", degrees=True)
        return values | {"rpy_deg": [_decimal(angle, 6) for angle in angles]}
    return values | {"orientation": [_decimal(part, 9) for part in pose.rotation.as_quat()]}


def _surface_list(root: Field, surfaces: Sequence[Surface]) -> str:
    items = [
        f"{{point: [{', '.join(_decimal(x, 4) for x in each.point)}], "
        f"normal: [{', '.join(_decimal(x, 6) for x in each.normal)}], "
        f"sigma_m: {_decimal(each.sigma_m, 4)}}}"
        for each in surfaces
    ]
    assert isinstance(root.node, yaml.MappingNode)
    if root.node.flow_style or not items:
        return f"[{', '.join(items)}]"
    start = _newline(root.document.text) + " " * root.node.value[0][0].start_mark.column
    return "".join(f"{start}  - {item}" for item in items)


def _newline(text: str) -> str:
    return match[0] if (match := re.search(r"\r\n?|\n", text)) else "\n"


def _decimal(value: float, digits: int) -> str:
    return np.format_float_positional(round(float(value), digits) + 0.0, trim="0")


def _repoint(source: Field, file: Path, out: Path) -> Iterator[_Edit]:
    """Keep a relative path pointing at its file from the copy's folder."""
    for field in source.entries().values() if source.is_mapping else [source]:
        named = isinstance(field.node, yaml.ScalarNode) and field and field.path() == file
        if named and field.node and not field.text().startswith(("/", "~")):
            path = path_from(out.parent, file)
            quoted = yaml.safe_dump(path, default_style='"', width=1 << 20).strip()
            yield _Edit(field.node.start_mark.index, field.node.end_mark.index, quoted)


def _set(mapping: Field, values: dict[str, _Value]) -> Iterator[_Edit]:
    """Replace the values that a mapping has, and add the others after its last line."""
    node, text = mapping.node, mapping.document.text
    assert isinstance(node, yaml.MappingNode)
    present = {plain_key(key.value): (key, value) for key, value in node.value}
    added = []
    for name, value in values.items():
        written = value if isinstance(value, str) else f"[{', '.join(value)}]"
        after_key = f":{written}" if written[0].isspace() else f": {written}"
        if name not in present:
            added.append(name + after_key)
            continue
        key, old = present[name]
        if isinstance(value, str) and isinstance(old, yaml.SequenceNode):
            yield _Edit(key.end_mark.index, _end(old), after_key)
        elif isinstance(old, yaml.SequenceNode) and not old.flow_style:  # items may have comments
            for item, part in zip(old.value, value, strict=False):
                yield _Edit(item.start_mark.index, item.end_mark.index, part)
        elif (
            old.start_mark.index < old.end_mark.index and old.start_mark.index > key.end_mark.index
        ):
            yield _Edit(old.start_mark.index, _end(old), written)
        else:
            colon = re.compile(r" *:?").match(text, key.end_mark.index)
            yield _Edit(key.end_mark.index, colon.end() if colon else 0, after_key)
    if not added:
        return
    end = max(_end(child) for pair in node.value for child in pair)
    if node.flow_style:
        yield _Edit(end, end, "".join(f", {entry}" for entry in added))
        return
    newline = _newline(text)
    indent = " " * node.value[0][0].start_mark.column
    if "arrays" in present:  # the site's own settings read best before its arrays
        start = _above_comments(text, present["arrays"][0].start_mark.index, indent)
        yield _Edit(start, start, "".join(f"{entry}{newline}{indent}" for entry in added))
    else:
        end += len(re.split(r"[\r\n]", text[end:], maxsplit=1)[0])
        yield _Edit(end, end, "".join(f"{newline}{indent}{entry}" for entry in added))


def _above_comments(text: str, start: int, indent: str) -> int:
    """Return where a key's own comments begin, if a blank line sets them off; or else the key."""
    own = re.search(rf"\n\r?\n{indent}((?:#.*\n{indent})+)\Z", text[:start])
    return own.start(1) if own else start


def _end(node: yaml.Node, depth: int = 0) -> int:
    """Return where a value's own text ends; a block's mark lies past the comments after it."""
    if isinstance(node, yaml.CollectionNode) and not node.flow_style and depth < 20:
        last = node.value[-1]
        return max(_end(part, depth + 1) for part in (last if isinstance(last, tuple) else [last]))
    return int(node.end_mark.index)


def _apply(text: str, edits: Iterator[_Edit]) -> str:
    for edit in sorted(set(edits), reverse=True):
        text = text[: edit.start] + edit.text + text[edit.end :]
    return text


def _spelt_out(document: Document) -> Document:
    """Return the site with no aliases or merges, and alas no comments."""

    def plain(field: Field) -> object:
        if field.is_mapping:
            entries = field.entries().items()  # a beacon with no place is still a beacon
            return {
                k: plain(child) if child else None for k, child in entries if child or k.isdigit()
            }
        return [plain(item) for item in field.items()] if field.is_list else field.text("")

    text = yaml.safe_dump(plain(Field.root(document)), sort_keys=False, default_flow_style=None)
    return parse_document(text, document.path)


def _same(first: Pose | None, second: Pose | None) -> bool:
    if first is None or second is None:
        return first is second
    turn = (first.rotation.inv() * second.rotation).magnitude()
    return bool(turn < 1e-4 and np.linalg.norm(first.position - second.position) < 1e-5)
