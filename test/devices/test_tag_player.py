"""Real players and a real controller. Their sound devices are pipes, read in real time."""

import os
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

from massloc_ros.core.codes import Signal
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.waveform import tag_loop
from massloc_ros.devices import portaudio

FRAME_BYTES = 8


class Ear(threading.Thread):
    """Gives ALSA's file plugin a pace, and keeps the last 0.1 s that was played."""

    def __init__(self, path):
        super().__init__(daemon=True)
        os.mkfifo(path)
        self._pipe, self._heard, self.listening = (
            os.open(path, os.O_RDWR | os.O_NONBLOCK),
            b"",
            True,
        )
        self.start()

    def run(self):
        while self.listening:
            with suppress(BlockingIOError):
                self._heard += os.read(self._pipe, 960 * FRAME_BYTES)
                self._heard = self._heard[-4800 * FRAME_BYTES :]
            time.sleep(0.02)
        os.close(self._pipe)

    def hears(self, *tags):
        """Say whether each channel has its id's sound, or silence for 0."""
        sound = np.frombuffer(self._heard, "<f4").reshape(-1, 2)
        return len(sound) == 4800 and all(map(is_part_of, sound.T, tags))


def is_part_of(sound, tag):
    if not tag:
        return not sound.any()
    loop = 0.5 * tag_loop(Signal(), tag, 48000)
    likeness = np.fft.irfft(np.fft.rfft(loop) * np.fft.rfft(sound, len(loop)).conj())
    return abs(np.roll(loop, -likeness.argmax())[: len(sound)] - sound).max() < 1e-6


@pytest.fixture
def ears(tmp_path, monkeypatch):
    try:
        if "ALSA" not in [api["name"] for api in portaudio.library().query_hostapis()]:
            pytest.skip("PortAudio has no ALSA here")
    except MasslocError as cause:
        pytest.skip(str(cause))
    ears = {name: Ear(tmp_path / name) for name in ("rover", "cart")}
    lines = [
        f'pcm.{name} {{ type file slave.pcm {{ type null }} file "{tmp_path / name}" }}'
        for name in ears
    ]
    (tmp_path / "alsa.conf").write_text("\n".join([*lines, "pcm.broken { type file }"]))
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))
    yield ears
    for ear in ears.values():
        ear.listening = False


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text("tags: [36, 162, 216, 86, 109]\narrays: {a: {geometry: ura}}\n")
    return path


def test_the_controller_switches_each_channel_of_several_players(ears, ros, site):
    from massloc_ros import msg, srv
    from massloc_ros.nodes.support.qos import LATCHED

    def states():
        return {s.tag: s.state for m in published[-1:] for s in m.tags if s.device}

    off, on = msg.TagState.OFF, msg.TagState.ON
    published, health = ros.collect(msg.TagStateArray, "tag_states", LATCHED), ros.diagnostics()
    ros.start("tag_controller", site=site)
    ros.start("tag_player", site=site, device="rover", tags=[36, 162])
    ros.start("tag_player", site=site, device="cart", tags=[0, 216], autostart=False)
    ros.wait_for(lambda: states() == {36: on, 162: on, 216: off}, "both players")
    ros.wait_for(lambda: ears["rover"].hears(36, 162), "a stereo pair")

    assert ros.call(srv.SwitchTags, "stop_tags", tags=[36]).success
    ros.wait_for(lambda: ears["rover"].hears(0, 162), "one of the pair")
    assert ros.call(srv.SwitchTags, "start_tags").success  # all that can be reached
    ros.wait_for(lambda: ears["rover"].hears(36, 162) and ears["cart"].hears(0, 216), "all")
    assert "no tag_player has this id" in ros.call(srv.SwitchTags, "start_tags", tags=[86]).message
    device = next(state.device for state in published[-1].tags if state.tag == 36)
    assert "is a tag_player" in ros.call(srv.AssignTag, "assign_tag", device=device, tag=86).message

    command = ros.massloc("tags", site, "stop", "--live")
    assert command.wait() == 0 and "tag 216 is off" in command.output
    assert ros.call(srv.SwitchTags, "start_tags", tags=[36, 162]).success

    assert ros.processes[2].interrupt() == 0
    ros.start("tag_player", site=site, device="unplugged", tags=109)
    ros.wait_for(lambda: "is missing" in health["tag_player"].get("error/tag_link", ""), "a fault")
    ros.wait_for(lambda: states() == {36: on, 162: on, 109: msg.TagState.UNKNOWN}, "who is left")


def test_players_join_the_tags_of_the_sites_link(ros, monkeypatch):
    import rclpy

    from massloc_ros import msg
    from massloc_ros.devices.links.simulated_link import SimulatedLink
    from massloc_ros.devices.links.tag_link import TagUnit
    from massloc_ros.nodes.support.clients.players import REPORTS, WithPlayers

    monkeypatch.setattr("massloc_ros.nodes.support.clients.players.ANSWER_S", 0.2)
    rclpy.init()
    link = WithPlayers(ros.node, SimulatedLink([86]))
    try:
        state = msg.TagState(tag=36, state=msg.TagState.OFF, device=2**31)
        reports = ros.publisher(msg.TagStateArray, REPORTS)
        ros.wait_for(lambda: reports.publish(msg.TagStateArray(tags=[state])) or link.players())
        link.stop(86)
        assert link.status() == [TagUnit(86, 86, False), TagUnit(2**31, 36, False)]
        with pytest.raises(MasslocError, match="did not confirm"):
            link.start(36)
    finally:
        link.close()
        rclpy.shutdown()


def test_a_player_refuses_an_id_that_no_array_listens_for(ros, site):
    player = ros.start("tag_player", site=site, device="rover", tags=[36, 37])
    assert player.wait() == 2 and "tag 37 is not among the site's tags" in player.output
