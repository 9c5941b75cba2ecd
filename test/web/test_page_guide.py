"""A guided walk's page with real arrays' manners: the sound goes on while the user reads."""

import asyncio
import math
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import numpy as np
import pytest

from massloc_ros.cli import page_guide
from massloc_ros.core.calibration import Distance
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import unit
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import Bearing, BearingFrame
from massloc_ros.offline.guided_walk import GuidedWalk
from massloc_ros.offline.listening import Step
from massloc_ros.site.model import ArraySpec, Site
from massloc_ros.web.access import Endpoint

SITE = Site((4, 5), {name: ArraySpec(name, Layout.from_geometry("ura5")) for name in "ab"})


class Rig:
    """Tag 4 is the phone, and tag 5 plays somewhere all the while."""

    def __init__(self, capsys):
        self.walk, self.time = GuidedWalk(SITE, Distance("a", "b", 5), 0, "left"), 0.0
        self.guide = page_guide.PageGuide(self.walk, Endpoint(port=0), "hall", is_rehearsal=False)
        self.guide.__enter__()
        self.url = capsys.readouterr().out.splitlines()[0].split()[-1]

    def hear(self, seconds, slant):
        for _ in range(round(seconds / 0.05)):
            self.time += 0.05
            own = slant(self.time) if callable(slant) else slant
            bearings = tuple(
                Bearing(
                    self.time,
                    tag,
                    unit(np.array([x, 0, 1])),
                    np.zeros((3, 3)),
                    20,
                    0,
                    math.inf,
                    0.1,
                )
                for tag, x in ((4, own), (5, -1))
            )
            for array in SITE.arrays:
                self.guide.add(Step(array, BearingFrame(self.time, bearings)))

    def say(self, until=lambda frame: True, **said):
        async def talk():
            async with aiohttp.ClientSession() as web, web.ws_connect(f"{self.url}live") as page:
                while True:
                    await page.send_json(said)
                    if until(frame := await page.receive_json()):
                        return frame

        return asyncio.run(asyncio.wait_for(talk(), 300))


@pytest.fixture
def rig(capsys, monkeypatch):
    monkeypatch.setattr(page_guide, "FRAME_S", 0)
    return Rig(capsys)


def test_a_spot_waits_for_its_own_tap_and_a_rest_and_rests_are_no_walking(rig):
    try:
        rig.say(playing=4, mark="x")
        rig.hear(6, 0.0)
        assert not rig.walk.spots  # a phone that is held still is not yet on its spot

        rig.say(playing=4, mark="origin")
        rig.hear(14, lambda time: 0.2 * time % 1)
        told = rig.say()["state"]["walk"]
        assert told["isHeld"] and told["advice"] == "the tag is moving"

        for count, spot in enumerate(["origin", "x", "floor"]):
            rig.say(playing=4, mark=spot)
            rig.hear(3, 0.4 * count)
            assert len(rig.walk.spots) == count  # time to step aside
            rig.hear(2, 0.4 * count)
            assert len(rig.walk.spots) == count + 1
        rig.hear(6, 0.8)
        rig.hear(4, lambda time: 0.2 * time % 1)
        told = rig.say()["state"]["walk"]
        assert 3 < told["needs"][0]["have"] < 4.1 and "keep walking" in told["advice"]
        assert [name for name, points in told["views"] if len(points) > 40] == ["a", "b"]
    finally:
        rig.guide.__exit__(None, None, None)


def test_a_refusal_reaches_the_phone(rig, monkeypatch):
    monkeypatch.setattr(page_guide, "VERDICT_S", 300)
    rig.hear(0.1, 0.0)
    with ThreadPoolExecutor(1) as pool:
        endings, verdicts = [], []

        def refuse_and_listen(frame):
            refusal = MasslocError("the map is left-handed")
            endings[:] = endings or [pool.submit(rig.guide.__exit__, MasslocError, refusal, None)]
            verdicts.extend(filter(None, [frame["state"]["walk"].get("verdict")]))
            return False

        with pytest.raises((TypeError, ConnectionError)):  # the server ends once it is delivered
            rig.say(refuse_and_listen)
    assert verdicts[0]["grade"] == "failed" and verdicts[0]["notes"] == ["The map is left-handed."]
