"""Fast DDS's type lookup loses a topic too seldom to wait for, so these look for its threads."""

import os
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from std_msgs.msg import String

from massloc_ros.files.share import shared_file
from massloc_ros.nodes.support.dds import (
    NODE_PROFILE,
    OBSERVER_PROFILE,
    OLD_PROFILE_VARIABLE,
    PROFILE_VARIABLE,
    use_profile,
)

LOOKUP_THREAD = "dds.tls."
# Answers with the names of its threads, so a topic has connected each way.
NODE = """
from pathlib import Path
from std_msgs.msg import String
from massloc_ros.nodes.support.node.base import SiteNode, run_node

def make():
    node = SiteNode("threads")
    names = " ".join(path.read_text() for path in Path("/proc/self/task").glob("*/comm"))
    answers = node.create_publisher(String, "answers", 1)
    node.subscribe(String, "questions", lambda _: answers.publish(String(data=names)))
    return node

run_node(make)
"""
WITH_PROFILE = """
import sys, rclpy
from massloc_ros.nodes.support.dds import use_profile
use_profile(sys.argv[1])
rclpy.init()
rclpy.create_node("profiled").destroy_node()
"""


@pytest.fixture(autouse=True)
def no_profile(ros, monkeypatch):
    """Clear the variables, once the test's own node has its profile."""
    for variable in PROFILE_VARIABLE, OLD_PROFILE_VARIABLE:
        monkeypatch.delenv(variable, raising=False)


def threads_of_a_node(ros):
    answers = ros.collect(String, "answers")
    site = shared_file("config/site.yaml")
    ros.spawn(sys.executable, "-c", NODE, "--ros-args", "-p", f"site:={site}")
    questions = ros.publisher(String, "questions")
    return ros.wait_for(lambda: questions.publish(String()) or ros.spin(0.1) or answers)[0].data


def test_a_node_looks_up_no_types(ros):
    assert LOOKUP_THREAD not in threads_of_a_node(ros)


def test_the_observers_profile_loads(ros):
    names = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
    assert names and not [name for name in names if name.startswith(LOOKUP_THREAD)]


def test_this_release_reads_the_profile_that_we_choose(ros, tmp_path):
    if "libfastcdr" not in Path("/proc/self/maps").read_text():
        pytest.skip("the middleware is not Fast DDS")
    broken = tmp_path / "broken.xml"
    broken.write_text(Path(OBSERVER_PROFILE).read_text().replace("leaseAnnouncement", "nonsense"))
    good, bad = (
        ros.spawn(sys.executable, "-c", WITH_PROFILE, p) for p in (OBSERVER_PROFILE, broken)
    )
    assert (good.wait(), good.output) == (0, "")
    bad.wait()
    assert "nonsense" in bad.output


@pytest.mark.parametrize("variable", [PROFILE_VARIABLE, OLD_PROFILE_VARIABLE])
def test_the_users_profile_holds_and_such_a_node_meets_ours(ros, monkeypatch, tmp_path, variable):
    if "libfastdds.so.3" not in Path("/proc/self/maps").read_text():
        pytest.skip("only Fast DDS 3 looks up types by default")
    profile = tmp_path / "own.xml"
    profile.write_text('<profiles><participant profile_name="own"/></profiles>')
    monkeypatch.setenv(variable, str(profile))
    assert LOOKUP_THREAD in threads_of_a_node(ros)


def test_a_node_does_not_keep_the_profile_of_the_demo_that_started_it(monkeypatch):
    monkeypatch.setenv(PROFILE_VARIABLE, OBSERVER_PROFILE)
    use_profile(NODE_PROFILE)
    assert os.environ[PROFILE_VARIABLE] == NODE_PROFILE
