"""What colcon needs of the build files. docs/start/install.md says how to run it for real."""

import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]


def test_the_command_is_executable_where_a_symlink_install_runs_it():
    assert (ROOT / "cmake/massloc.in").stat().st_mode & 0o100


def test_rosdep_brings_every_library_that_pip_would_and_portaudio():
    keys = {key.text for key in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    listed = (ROOT / "pyproject.toml").read_text().split("\ndependencies = [")[1].split("\n]")[0]
    libraries = re.findall(r'"(\w+)>=', listed)
    renamed = {"pyserial": "serial", "pyyaml": "yaml", "sounddevice": "sounddevice-pip"}
    assert "sounddevice" in libraries
    assert {f"python3-{renamed.get(name, name)}" for name in libraries} <= keys
    assert "portaudio19-dev" in keys  # the key `portaudio` is the old version 18


def test_make_oldest_tries_every_floor():
    floors = re.findall(r'"(\w+)>=([\d.]+)",', (ROOT / "pyproject.toml").read_text())
    pins = dict(re.findall(r"(\w+)==(\S+)", (ROOT / "requirements-oldest.txt").read_text()))
    untried = {name for name, floor in floors if not f"{pins.get(name)}.".startswith(f"{floor}.")}
    assert untried == {"setuptools", "sounddevice"}  # neither comes from Ubuntu's packages


def test_an_installed_node_starts(ros_domain):
    index = pytest.importorskip("ament_index_python", reason="ROS 2 is not installed")
    try:
        folder = Path(index.get_package_prefix("massloc_ros"), "lib/massloc_ros")
    except (OSError, index.PackageNotFoundError):
        pytest.skip("no workspace is sourced")
    done = subprocess.run([folder / "triangulator"], capture_output=True, text=True)
    assert (done.returncode, "must name a site file" in done.stderr) == (2, True)


def test_the_plugins_that_would_hide_the_suite_are_off(pytestconfig):
    assert all(map(pytestconfig.pluginmanager.is_blocked, ["launch_testing", "launch_ros"]))
