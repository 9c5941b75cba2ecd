"""The commands with `--web`, as real processes, watched in headless Chromium."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from massloc_ros.cli.main import main
from massloc_ros.core.codes import Signal
from massloc_ros.core.waveform import tag_loop
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site import load_site

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect

ORIGIN = np.array([2, 2.5, 0.02])  # the rehearsal's first spot, in its room
OVERHEAR = """
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function () {
  window.played = [this.buffer.sampleRate, Array.from(this.buffer.getChannelData(0))];
  start.call(this);
};"""
PLACE = """(tag) => {
  const row = document.querySelector(`#positions [data-name="${tag}"]:not(.stale)`);
  const dot = document.querySelector(`#dots [data-name="${tag}"] .mark`);
  return row && [...[...row.cells].slice(1, 4).map((cell) => Number(cell.textContent)),
    dot.getBoundingClientRect().x];
}"""


def place(page, tag):
    """Return a live tag's x, y and z as they are listed, and where its dot is drawn."""
    return np.array(page.wait_for_function(PLACE, arg=tag).json_value())


def test_a_phone_watches_a_tag_move_and_becomes_one(ros, visit, tmp_path, small_room, patient):
    from massloc_ros import msg, srv

    (scenario := tmp_path / "two.yaml").write_text(
        small_room.read_text().replace(", 3]\n  a", "]\n  a")
    )
    graph = ros.massloc("run", "--scenario", scenario, "--web-port", 0, "--params-file", patient)
    page = visit(ros.wait_for(lambda: re.search(r"http://\S+", graph.output))[0], OVERHEAR)

    places = [place(page, 1)]
    while np.ptp(places, axis=0)[0] < 0.7:
        page.wait_for_timeout(300)
        places.append(place(page, 1))
    x, y, z, drawn = np.transpose(places)
    assert np.median(np.hypot(x - 3, y - 3)) == pytest.approx(0.7, abs=0.05)
    assert np.median(z) == pytest.approx(0.8, abs=0.05) and np.corrcoef(x, drawn)[0, 1] > 0.9
    expect(page.locator("#arrays [data-array=b]")).to_have_text(re.compile(r"dBFS1 \d+ dB2 \d+ dB"))
    expect(page.locator("#play")).to_have_text("No id to offer")

    assert ros.call(srv.SwitchTags, "stop_tags", tags=[2]).success
    page.get_by_role("button", name="Play tag 2").click()
    rate, sound = page.evaluate("window.played")
    assert sound == pytest.approx(tag_loop(Signal(), 2, rate), abs=1e-3)
    # The simulator cannot hear the browser, so its own tag 2 stands in for that sound.
    assert ros.call(srv.SwitchTags, "start_tags", tags=[2]).success
    expect(page.locator("#dots .own:not(.stale)")).to_have_text("You")
    expect(page.locator("#own")).to_have_text(
        re.compile(r"Playing tag 2 .* x 3\.[34]\d, y 3\.[56]\d")
    )

    with graph.stalled("web_server"):
        fixes = ros.collect(msg.FixArray, "fixes")
        ros.wait_for(lambda: len(fixes) > 150, "more poses than any queue holds")
        expect(page.locator("#dots > :not(.stale)")).to_have_count(0)
    expect(page.locator("#dots > :not(.stale)")).to_have_count(2)
    assert graph.interrupt() == 0


def test_a_phone_leads_through_a_calibration(visit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "--board", "uma16", "--board", "uma16"]) == 0
    words = "calibrate --live site.yaml --distance a b 6.8 --scenario rehearsal --web-port 0"
    command = [sys.executable, "-m", "massloc_ros", *words.split()]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
    ) as walk:
        try:
            page = visit(walk.stdout.readline().split()[-1])
            for asked in "where the origin is", "along the +x axis", "to the left":
                expect(page.locator("#prompt")).to_contain_text(asked)
                page.get_by_role("button", name="mark the spot").click()
            expect(page.locator("#needs li").first).to_contain_text(" of 30 s")
            expect(page.locator("#prompt.good")).to_contain_text("The calibration is good")
            assert walk.wait(300) == 0 and "The calibration is good" in walk.stdout.read()
        finally:
            if walk.poll() is None:
                os.kill(walk.pid, signal.SIGKILL)
    expect(page.locator("#link")).to_have_text("Finished")
    assert page.locator("#path .line").get_attribute("d").count("L") > 100
    assert page.locator("#plan .array").count() == 2 and page.locator("#walls .wall").count()
    assert "the ceiling" in page.inner_text("#outcome") and Path("site.yaml.1.bak").exists()
    for name, pose in load_scenario("rehearsal").site.fixed_poses.items():
        found = load_site("site.yaml").fixed_poses[name].position
        assert found == pytest.approx(pose.position - ORIGIN, abs=0.1)
