"""What is kept of a running site, and its lines in a terminal."""

import fcntl
import io
import os
import struct
import termios
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from massloc_ros.core.baseband import Audio, Downconverter
from massloc_ros.core.layout import Layout
from massloc_ros.health.finding import error, warning
from massloc_ros.site.model import ArraySpec, Site
from massloc_ros.site.robots import RobotSpec
from massloc_ros.view.levels import LevelMeter
from massloc_ros.view.state import Dot, LiveState
from massloc_ros.view.terminal import StatusFooter, StatusLog, status_display, statuses

ARRAYS = {name: ArraySpec(name, Layout.from_geometry("ura5")) for name in "ab"}
SITE = Site((1, 2, 3, 4), ARRAYS, robots={"rover": RobotSpec("rover", {4: np.zeros(3)})})


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def dot(name, heading=None):
    return Dot(name, (1.5, -2, 0.25), np.eye(3).ravel() * 0.01**2 / 3, heading, ("a", "b"))


def test_what_is_not_repeated_fades_and_silence_is_not_health():
    state = LiveState(SITE, clock := Clock())
    assert state.findings() is None
    state.add_dot(dot(1))
    state.add_heard("a", {1: 30})
    state.add_level("a", -50)
    state.add_findings("x", [noise := warning("noise", "a hiss; end it")])
    state.add_findings("y", [noise, dead := error("no_audio", "nothing; plug it in")])
    assert state.findings() == [dead, noise]
    clock.now = 4
    assert (state.findings(), state.heard(), state.levels()) == (None, {}, {})
    assert [age for _, age in state.dots()] == [4]
    clock.now = 11
    assert not state.dots()


def test_a_phone_is_offered_no_id_that_anything_else_may_play():
    site = replace(SITE, tags=tuple(range(1, 9)), beacons={5: None}, tag_heights={6: 0.2})
    state = LiveState(site, clock := Clock())
    state.add_heard("a", {1: 30})
    state.switched_on = {2}
    assert state.free_ids() == [3, 7, 8]
    clock.now = 60
    assert state.free_ids() == [3, 7, 8, 1]


@given(gain_db=st.floats(-25, 25), near=st.sampled_from("ab"), lag=st.integers(-1, 1))
def test_a_clap_lights_only_the_nearest_array_whatever_their_gains_and_delays(gain_db, near, lag):
    state, lit = LiveState(SITE, Clock()), []
    for count in range(50):
        for name in ARRAYS:
            rise_db = 36 * (count == 30) if name == near else 18 * (count == 30 + lag)
            state.add_level(name, -60 + gain_db * (name == "a") + rise_db)
            lit.append(state.nearest_to_sound())
    assert set(lit) == {None, near} and lit[-1] is None and lit.count(near) >= 10


def test_a_tags_level_is_the_same_from_audio_and_from_baseband():
    tone = 0.1 * np.sin(2 * np.pi * 18200 * np.arange(9600) / 48000)
    audio = Audio(0, 0, 48000, np.tile(tone[:, None], 16))
    blocks = audio, Downconverter(SITE.signal, 48000).process(audio)
    assert [LevelMeter().add(block) for block in blocks] == pytest.approx([-23, -23], abs=0.3)


@pytest.fixture
def watched():
    state = LiveState(SITE, clock := Clock())
    state.add_dot(dot(2))
    state.add_dot(dot("rover", np.pi / 2))
    state.add_heard("b", {1: 12, 2: 30})
    return state, clock


def test_each_tag_and_robot_has_a_line_and_an_old_place_is_not_told(watched):
    state, clock = watched
    assert [" ".join(line.text.split()) for line in statuses(state)] == [
        "robot rover x 1.50 y -2.00 z 0.25 m +- 10 mm heading 90 deg by a, b",
        "tag 2 x 1.50 y -2.00 z 0.25 m +- 10 mm by a, b",
        "tag 1 no pose, but heard by b",
        "tag 3 not heard",
        "tag 4 not heard",
    ]
    clock.now = 2.5
    assert not any(line.is_located or "1.50" in line.text for line in statuses(state))


def test_a_log_gets_changes_at_once_and_positions_now_and_then(watched):
    state, clock = watched
    log, counts = StatusLog(stream := io.StringIO(), clock), []
    for clock.now in 0, 1, 5, 10, 11, 20:
        state.add_dot(dot(2))
        log.show(statuses(state))
        counts.append(len(stream.getvalue().splitlines()))
    # Two appear; nothing; the robot is lost; all five once; nothing; only the one with a pose.
    assert np.diff([0, *counts]).tolist() == [2, 0, 1, 5, 0, 1]
    assert isinstance(status_display(stream), StatusLog)


def test_a_terminal_keeps_the_lines_in_its_last_rows_and_gets_them_back(watched):
    screen, device = os.openpty()
    fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 12, 30, 0, 0))
    with os.fdopen(device, "w") as stream, os.fdopen(screen, "rb", 0) as shown:
        (footer := StatusFooter(stream)).show(statuses(watched[0]))
        footer.close()
        codes = b""
        while codes.count(b"\033[r") < 2:
            codes += shown.read(4096)
    assert b"\033[1;8r" in codes and b"\033[12;1H\033[2Kand 3 more" in codes
    assert b"\033[11;1H\033[2Ktag 2        x   1.50  y  -2.\033" in codes
