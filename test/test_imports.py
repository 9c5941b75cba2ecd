"""The names that the docs give exist, and imports point toward `core`."""

import ast
import re
import sys
from dataclasses import fields, is_dataclass
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "massloc_ros"

# What the docs of release 0.1.0 made public. Add to this, and never take away.
RELEASED = {
    "core.baseband.Audio": "time index rate samples",
    "core.baseband.Baseband": "time index rate samples",
    "core.calibration": "calibrate_pnp calibrate_self Setup Sightings KnownPositions Distance Rest "
    "Calibration ArrayResult UndeterminedError",
    "core.errors": "MasslocError",
    "core.geometry.Pose": "position rotation",
    "core.measurements.Bearing": "time tag direction covariance quality_db radial_speed",
    "core.measurements.Fix": "time tag position covariance divergence velocity",
    "devices.audio_file.AudioFile": "blocks close",
    "methods.Options": "method rate_hz locator divergence_limit_m smoothing_window",
    "offline": "locate",
    "offline.Step": "array frame fixes",
    "sim": "Room Scenario Simulator Still Tag Walk Circle FigureEight Waypoints Riding Motion "
    "Hardware Blockage Whistle Clap Box Cylinder Obstacle Furniture Surfaces Speaker Turning Hiss",
    "sim.Simulator": "baseband audio channel_count truth position sounds direction array_pose "
    "switch assign",
    "sim.scenario_file": "load_scenario",
    "site": "load_site save_site write_poses",
    "site.Site": "frame tags speed_of_sound arrays",
}


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def column(text, heading, number):
    """Return the cells of one column of the table whose first heading is given."""
    rows = text.split(f"\n| {heading} |")[1].split("\n\n")[0].splitlines()[2:]
    return [row.split("|")[number + 1] for row in rows]


def names_in(text):
    """Return the dotted names in backticks, without their arguments."""
    return re.findall(r"`([A-Za-z_][\w.]*)(?:\([^`]*\))?`", text)


def exists(name):
    """Say whether a dotted name under the package leads to a module, an attribute or a field."""
    *parents, last = name.split(".")
    owner = import_module("massloc_ros")
    for part in [*parents, last]:
        if isinstance(owner, ModuleType) and hasattr(owner, "__path__"):
            if find_spec(f"{owner.__name__}.{part}"):
                import_module(f"{owner.__name__}.{part}")
        elif part == last and is_dataclass(owner) and last in {f.name for f in fields(owner)}:
            return True
        if (owner := getattr(owner, part, None)) is None:
            return False
    return True


def missing(names):
    names = list(names)
    assert names, "the page has changed its form, and nothing was read from it"
    return [name for name in names if not exists(name)]


def all_docs():
    paths = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    return "\n\n".join(path.read_text(encoding="utf-8") for path in paths)


def test_the_released_names_stay():
    assert not missing(f"{o}.{name}" for o, names in RELEASED.items() for name in names.split())
    assert find_spec("massloc_ros.__main__") and find_spec("massloc_ros.nodes.__main__")


def test_the_examples_import_what_exists():
    lines = re.findall(r"^ *from massloc_ros\.(\S+) import (.*)", all_docs(), re.M)
    assert not missing(f"{module}.{n.strip()}" for module, names in lines for n in names.split(","))


def test_the_api_tables_name_what_exists():
    assert not missing(
        names_in(" ".join(column(page("reference/python.md"), "Under `massloc_ros`", 0)))
    )
    calls = names_in(" ".join(column(page("reference/python.md"), "Call", 0)))
    assert not missing(call if "." in call else f"sim.Simulator.{call}" for call in calls)


def test_a_module_has_what_a_sentence_says_that_it_offers():
    sentences = re.findall(
        r"`massloc_ros\.([\w.]+)` (?:also )?(?:offers|exports)([^.]*)", all_docs()
    )
    assert {module for module, _ in sentences} >= {"core.calibration", "sim"}
    assert not missing(f"{module}.{name}" for module, rest in sentences for name in names_in(rest))


def test_each_of_the_papers_equations_leads_to_a_function():
    cells = [names_in(cell) for cell in column(page("how-it-works/paper.md"), "Equation", 2)]
    assert all(cells)
    departures = names_in(" ".join(column(page("how-it-works/paper.md"), "Step", 3)))
    assert not missing(name for names in cells for name in names)
    assert not missing(departures)


def test_the_architecture_page_names_files_that_exist():
    paths = set(re.findall(r"`([\w/]+(?:/|\.py|\.txt))`", page("how-it-works/architecture.md")))
    paths.remove("nodes/NAME.py")
    assert not [path for path in paths if not ((PACKAGE / path).exists() or (ROOT / path).exists())]
    assert {f"{init.parent.name}/" for init in PACKAGE.glob("*/__init__.py")} <= paths


def imported_by(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_core_imports_nothing_outside_core():
    allowed = {"numpy", "scipy", *sys.stdlib_module_names}
    imports = [(p, name) for p in (PACKAGE / "core").rglob("*.py") for name in imported_by(p)]
    assert imports
    assert not [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path, name in imports
        if name.split(".")[0] not in allowed and not f"{name}.".startswith("massloc_ros.core.")
    ]


@pytest.mark.parametrize("name", ["site.load", "core.nothing.Pose", "core.measurements.Fix.place"])
def test_a_wrong_name_is_noticed(name):
    assert not exists(name)
