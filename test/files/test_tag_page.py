"""The phone page in headless Chromium. Only its sound device is replaced, by one that records."""

import json
import os
import queue
import signal
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from chromium import CHROMIUM, FLAGS

from massloc_ros.cli.main import main
from massloc_ros.core.baseband import Audio
from massloc_ros.core.codes import Signal
from massloc_ros.core.layout import Layout
from massloc_ros.core.waveform import tag_loop
from massloc_ros.offline import locate
from massloc_ros.site.model import ArraySpec, Site

# By name: the page's signal, the id typed into it, the device's rate, and the side.
TRIALS = {
    "44100": (Signal(), 216, 44100, 0),
    "48000": (Signal(), 216, 48000, 1),
    "zc": (Signal("zc", 17001, 3000, 0.25), 700, 44100, 0),  # a loop of four periods
    "ms": (Signal("ms"), 162, 48000, 0),
    "headset": (Signal(), 36, 16000, 0),
    "no_such_id": (Signal(), 376, 48000, 0),
}
USER = """<body><script type="module">
const results = {};
for (const [name, [tag, rate, side]] of Object.entries(%s)) {
  const frame = document.body.appendChild(document.createElement("iframe"));
  await new Promise((done) => Object.assign(frame, {onload: done, src: `${name}.html`}));
  const page = frame.contentWindow, element = (id) => page.document.getElementById(id);
  const pause = () => new Promise((done) => setTimeout(done));
  const result = results[name] = {locks: []};
  let device;
  page.AudioContext = function () {
    device = new page.OfflineAudioContext(2, 2.5 * rate, rate);
    return Object.assign(device, {resume: async () => {}, close: async () => {}});
  };
  page.navigator.wakeLock.request = async (kind) => {
    result.locks.push(kind);
    return {release: () => result.locks.push("released")};
  };
  result.offered = [...element("offered").children].map((button) => button.textContent);
  element("tag").value = tag;
  element("side").value = side;
  element("play").click();
  result.status = element("status").textContent;
  await pause();
  if (element("play").textContent === "Stop") {
    const sound = await device.startRendering();
    result.sound = [0, 1].map((channel) => Array.from(sound.getChannelData(channel)));
    page.document.dispatchEvent(new Event("visibilitychange"));
    await pause();
    element("play").click();
  }
  result.loaded = page.performance.getEntriesByType("resource").map((entry) => entry.name);
}
fetch("/", {method: "POST", body: JSON.stringify(results)});
</script>"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    folder, answers = tmp_path_factory.mktemp("page"), queue.Queue()
    for name, (wanted, *_) in TRIALS.items():
        flags = (
            f"--family {wanted.family} --carrier {wanted.carrier_hz} "
            f"--bandwidth {wanted.bandwidth_hz} --period {wanted.period_s}"
        )
        assert main(["waveform", "36", "162", *flags.split(), f"--html={folder}/{name}.html"]) == 0
    (folder / "index.html").write_text(USER % json.dumps({k: v[1:] for k, v in TRIALS.items()}))

    class Handler(SimpleHTTPRequestHandler):
        def do_POST(self):
            answers.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [
            CHROMIUM,
            "--headless",
            "--no-sandbox",  # containers run tests as root
            *FLAGS,
            f"--user-data-dir={folder}/profile",
            f"http://127.0.0.1:{server.server_port}/",
        ]
        with subprocess.Popen(command, start_new_session=True) as browser:
            try:
                return answers.get(timeout=300)
            finally:
                os.killpg(browser.pid, signal.SIGKILL)
                server.shutdown()


@pytest.mark.parametrize("name", ["44100", "48000", "zc", "ms"])
def test_one_side_loops_the_code_without_a_seam(results, name):
    wanted, tag, rate, side = TRIALS[name]
    sound = np.array(results[name]["sound"])
    expected = np.resize(0.8 * tag_loop(wanted, tag, rate), sound.shape[1])
    faded_in = round(0.3 * rate)
    assert abs(sound[side] - expected)[faded_in:].max() < 1e-3
    assert abs(sound[side, :10]).max() < 0.01 and not sound[1 - side].any()


@pytest.mark.parametrize("name", ["44100", "48000"])
def test_the_receiver_names_the_tag_that_the_page_plays(results, name):
    _, tag, rate, side = TRIALS[name]
    sound = np.array(results[name]["sound"][side])
    overhead = sound[:, None] + np.random.default_rng(0).normal(0, 0.05, (len(sound), 25))
    site = Site((36, 162, 216), {"a": ArraySpec("a", Layout.from_geometry("ura5"))})
    steps = locate(site, {"a": [Audio(0, 0, rate, overhead)]})
    bearings = [bearing for step in steps for bearing in step.frame.bearings]
    assert len(bearings) >= 20 and {bearing.tag for bearing in bearings} == {tag}
    assert min(bearing.direction[2] for bearing in bearings) > np.cos(np.radians(1))


def test_the_page_loads_nothing_and_keeps_the_screen_on_while_it_plays(results):
    result = results["48000"]
    assert result["offered"] == ["36", "162"] and result["loaded"] == []
    assert result["locks"] == ["screen", "screen", "released", "released"]


@pytest.mark.parametrize(("name", "cause"), [("headset", "16000 Hz"), ("no_such_id", "1 to 375")])
def test_the_page_says_why_it_stays_silent(results, name, cause):
    assert cause in results[name]["status"]
    assert "sound" not in results[name] and not results[name]["locks"]
