"""The page in headless Chromium, fed by hand."""

import re
import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest

from massloc_ros.core.geometry import looking_at
from massloc_ros.core.layout import Layout
from massloc_ros.core.room.surfaces import box
from massloc_ros.health.finding import error
from massloc_ros.site.model import ArraySpec, Site
from massloc_ros.view.state import Dot, LiveState
from massloc_ros.web.access import TOKEN_VARIABLE, Endpoint
from massloc_ros.web.frames import scene_of, state_of
from massloc_ros.web.server import PageServer

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect

# The site file's reader would refuse this name, but the page must not rely on that.
MARKUP = '<img src=x onerror="throw 1">'
LAYOUT = Layout.from_geometry("ura5")
ARRAYS = {
    name: ArraySpec(name, LAYOUT, looking_at([x, 0.5, 2], [4, 4, 1]))
    for name, x in (("a", 0.5), (MARKUP, 7.5))
}
SITE = Site((5, 9), ARRAYS, frame=MARKUP, surfaces=box([8, 7, 3]), beacons={9: np.array([4, 6, 2])})
LONG_IN_Y = np.diag([0.1, 0.4, 0.1]).ravel() ** 2


@contextmanager
def serving(port=0):
    """Serve a tag and a robot. Yield the server, and switches for what is fed to it."""
    state, on, done = LiveState(SITE), {"tag", "frames"}, threading.Event()

    def feed():
        while not done.wait(0.1):
            if "tag" in on:
                state.add_dot(Dot(5, (2, 5, 1), LONG_IN_Y, None, ("a",)))
            state.add_dot(Dot(MARKUP, (6, 2, 0), LONG_IN_Y, np.pi / 2))
            state.add_heard("a", {5: 31.2, 9: 20})
            state.add_findings("node", [error("no_audio", f"array {MARKUP} is dead; plug it in")])
            for level in [-20.0 if "clap" in on else -60.0] + [-60.0] * 5:
                state.add_level("a", level)
            if "frames" in on:
                server.show(state_of(state), [])

    with closing(PageServer(Endpoint(port=port))) as server:
        server.set_scene(scene_of(SITE, SITE.fixed_poses, MARKUP))
        (feeder := threading.Thread(target=feed)).start()
        try:
            yield server, on
        finally:
            done.set()
            feeder.join()


def url_of(server):
    return f"http://127.0.0.1:{server.access.port}{server.access.root}"


BOXES = """() => !document.querySelector("#dots > .stale, #link:not(.good)") &&
  ["#floor", '#dots [data-name="5"] ellipse', "#dots .robot .mark"]
    .map((query) => document.querySelector(query).getBoundingClientRect().toJSON())"""


def test_all_is_drawn_to_scale_and_names_stay_text(visit):
    with serving() as (server, on):
        page = visit(url_of(server))
        expect(page.locator("#findings li")).to_have_text(
            f"Array {MARKUP} is dead.Plug it in.no_audio"
        )
        expect(page.locator("#arrays li").first).to_have_text("a-60 dBFS5 31 dB9 20 dB")
        expect(page.locator("#arrays li").last).to_contain_text(f"{MARKUP}no sound")
        expect(page.locator("#plan .beacon.heard")).to_have_text("9")
        assert page.locator("#walls .wall").count() == 4 and page.locator("img").count() == 1
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        for size in {"width": 360, "height": 740}, {"width": 1600, "height": 900}:
            page.set_viewport_size(size)
            page.click("#zoom-fit")
            room, ellipse, robot = page.wait_for_function(BOXES).json_value()
            scale = room["width"] / 8
            x, y = ellipse["x"] + ellipse["width"] / 2, ellipse["y"] + ellipse["height"] / 2
            assert (x - room["left"], room["bottom"] - y) == pytest.approx(
                (2 * scale, 5 * scale), abs=1
            )
            assert ellipse["height"] == pytest.approx(2 * 2.448 * 0.4 * scale, abs=2)
            assert ellipse["width"] == pytest.approx(ellipse["height"] / 4, abs=2)
            tip = room["bottom"] - robot["top"] - 2 * scale  # it heads along +y, which is up
            assert tip == pytest.approx(17, abs=2) and room["height"] > size["height"] / 4

        assert not page.locator(".lit").count()
        on.add("clap")
        expect(page.locator(".lit[data-array=a]")).to_have_count(2)


def test_nothing_old_passes_for_live_and_the_page_finds_its_way_back(visit, monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, "the-token-of-this-run")
    with serving() as (server, on):
        page, port = visit(url_of(server)), server.access.port
        live, link = page.locator("#dots > :not(.stale)"), page.locator("#link")
        expect(live).to_have_count(2)
        on.remove("tag")
        expect(live).to_have_text([MARKUP])
        on.remove("frames")
        expect(link).to_have_text("Waiting")
        assert not live.count() and not page.locator("#findings li").count()
        on.update(["tag", "frames"])
        expect(live).to_have_count(2)
    expect(link).to_have_text("Offline")
    assert not live.count() and "nothing here is live" in page.inner_text("#banner")
    assert "All is well" not in page.inner_text("#findings-card")
    with serving(port):
        expect(live).to_have_count(2)
    monkeypatch.setenv(TOKEN_VARIABLE, "the-token-of-the-next-run")
    with serving(port):
        expect(page.locator("#banner")).to_have_text(re.compile("Scan the code"))
        assert not live.count()
