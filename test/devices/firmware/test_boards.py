"""What `massloc firmware` writes, run by the real MicroPython on stand-ins for the hardware."""

import re
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from esp32_bench import SD_PIN, Bench

from massloc_ros.cli.main import main
from massloc_ros.core.baseband import Audio
from massloc_ros.core.codes import Signal
from massloc_ros.core.waveform import tag_loop
from massloc_ros.devices.firmware import packets
from massloc_ros.devices.links.serial_protocol import Message, encode
from massloc_ros.files.firmware import CODE_FLASH_BYTES
from massloc_ros.offline import locate
from massloc_ros.site import load_site
from massloc_ros.site.devices import SerialSpec

SITE = "tags: [36, 162, 216]\narrays: {a: {geometry: ura5}}\n"
SETTLING_MS = 200  # until the DMA buffers have played out
COMMANDS = (packets.START, packets.STOP, packets.ASSIGN)


def write_firmware(folder, *flags, site=SITE):
    folder.mkdir(exist_ok=True)
    (folder / "site.yaml").write_text(site)
    assert main(["firmware", str(folder / "site.yaml"), str(folder / "out"), *flags]) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return write_firmware(tmp_path_factory.mktemp("firmware"))


@pytest.fixture
def bench(tmp_path):
    with closing(Bench(tmp_path)) as bench:
        yield bench


@pytest.fixture
def gateway(bench, out):
    return bench.add(1, out / "gateway")


@pytest.fixture
def tag(bench, out):
    """Device 70, which plays 36 and holds every code."""
    board = bench.add(70, out / "tag", out / "codes/36.pcm")
    board.reboot(out / "codes")
    return board


@pytest.fixture
def site(bench, gateway, tmp_path):
    path, port = tmp_path / "site.yaml", tmp_path / "tty"
    path.write_text(f"{SITE}tag_link: {{type: serial, port: {port}, timeout_s: 10, attempts: 20}}")
    with bench.serial_port(gateway, port):
        yield str(path)


def is_loop(sound, tag, signal=None):
    """Say whether a sound is an id's code throughout, to the last bit, from any start."""
    loop = np.rint(32767 * 0.25 * tag_loop(signal or Signal(), tag, 48000)).astype("<i2")
    assert len(sound) > len(loop), "too short to hold the seam"
    return sound.tobytes() in np.tile(loop, len(sound) // len(loop) + 2).tobytes()


def listen(bench, board, ms=600):
    with bench.lock:
        bench.run(SETTLING_MS + ms)
        return board.sound(bench.now - ms)


def test_a_tag_without_a_gateway_plays_from_power_up_and_the_receiver_finds_it(bench, out):
    sound = listen(bench, bench.add(70, out / "tag", out / "codes/162.pcm"), 2000)
    assert is_loop(sound, 162)
    overhead = sound[:, None] / 32768 + np.random.default_rng(0).normal(0, 0.02, (len(sound), 25))
    steps = locate(load_site(out.parent / "site.yaml"), {"a": [Audio(0, 0, 48000, overhead)]})
    bearings = [bearing for step in steps for bearing in step.frame.bearings]
    assert len(bearings) >= 10 and {bearing.tag for bearing in bearings} == {162}
    assert min(bearing.direction[2] for bearing in bearings) > np.cos(np.radians(1))


@pytest.mark.parametrize(
    "text", ["{family: zc, carrier_hz: 17001, period_s: 0.25}", "{period_s: 0.01}"]
)
def test_a_loop_may_span_periods_or_be_shorter_than_a_block(bench, tmp_path, text):
    out = write_firmware(tmp_path, site=f"{SITE.replace('36, 162, 216', '3')}signal: {text}")
    sound = listen(bench, bench.add(70, out / "tag", out / "codes"), 1100)
    assert is_loop(sound, 3, load_site(tmp_path / "site.yaml").signal)


def test_as_many_codes_as_the_command_promises_fit_and_leave_room_for_the_id(
    bench, gateway, out, tmp_path
):
    copies = [tmp_path / f"{1000 + n}.pcm" for n in range(CODE_FLASH_BYTES // 48000)]
    for path in copies:
        path.symlink_to(out / "codes/36.pcm")
    bench.add(70, out / "tag", *copies)
    assert bench.command(gateway, f"ASSIGN,70,{copies[-1].stem}") == "OK"


def test_a_tag_whose_code_is_gone_takes_the_one_that_is_left(bench, out, tmp_path):
    tag = bench.add(70, out / "tag", out / "codes/36.pcm")
    (tmp_path / "36.pcm").touch()
    tag.reboot(tmp_path / "36.pcm", out / "codes/162.pcm")
    assert is_loop(listen(bench, tag), 162)


def test_the_wiring_table_has_the_pins_that_are_driven(tag):
    page = (Path(__file__).parents[3] / "docs/guides/firmware.md").read_text()
    wired = {name: int(pin) for pin, name in re.findall(r"\| GPIO(\d+) \| (\w+)", page)}
    assert [wired[name] for name in ("BCLK", "LRC", "DIN")] == tag.state["bus"]["pins"]
    assert {wired["SD"]} == {SD_PIN} == {pin for pin, *_ in tag.pins}


def test_the_tag_controller_commands_the_tags(ros, bench, out, tag, site):
    from massloc_ros import msg, srv
    from massloc_ros.nodes.support.qos import LATCHED

    blank = bench.add(71, out / "tag", out / "codes")
    latched = ros.collect(msg.TagStateArray, "tag_states", LATCHED)

    def states():
        return latched and {s.device: (s.tag, s.state) for s in latched[-1].tags if s.device}

    on, off = msg.TagState.ON, msg.TagState.OFF
    ros.start("tag_controller", site=site)
    ros.wait_for(lambda: states() == {70: (36, on), 71: (0, off)})
    assert ros.call(srv.AssignTag, "assign_tag", device=71, tag=216).success
    assert not listen(bench, blank).any()
    assert list(ros.call(srv.SwitchTags, "start_tags", tags=[]).failed) == [162]
    assert ros.call(srv.SwitchTags, "stop_tags", tags=[36]).success
    ros.wait_for(lambda: states() == {70: (36, off), 71: (216, on)})
    assert is_loop(listen(bench, blank), 216) and not listen(bench, tag).any()


def test_massloc_tags_sees_the_ids_in_use_just_after_the_gateways_boot(
    bench, out, tag, site, capsys
):
    bench.add(0xFFFFFFFE, out / "tag", out / "codes/162.pcm")
    assert main(["tags", site, "assign", "70", "162"]) == 2
    assert f"device {2**31 - 2} already plays tag 162" in capsys.readouterr().err
    assert main(["tags", site, "assign", "70", "216"]) == 0
    assert is_loop(listen(bench, tag), 216)


def test_stop_is_silent_by_its_answer_and_power_up_plays_again(bench, gateway, tag):
    bench.run(500)
    assert bench.command(gateway, "STOP,36") == "OK"
    stopped = bench.now
    bench.run(500)
    assert not tag.sound(stopped).any() and tag.sound().any()
    assert not tag.sound(stopped + SETTLING_MS, sd_wired=False).any()
    tag.reboot()
    assert is_loop(listen(bench, tag), 36)


def test_commands_a_stall_and_a_crowded_channel_leave_no_gap(bench, gateway, tag):
    bench.run(SETTLING_MS)
    for text in "START,36", "ASSIGN,70,36", "STATUS":
        assert bench.command(gateway, text).startswith("OK")
    tag.faults = {"stall_ms": 140, "radio_full": True}
    for _ in range(100):
        for size in [40] * 10 + [0, 1, 251]:
            bench.transmit(bytes([packets.STOP] * size))
        bench.run(10)
    assert is_loop(tag.sound(SETTLING_MS), 36) and tag.state["flash_writes"] == 0
    tag.faults = {"stall_ms": 250}  # longer than the buffers last
    bench.run(300)
    assert is_loop(listen(bench, tag), 36) and not is_loop(tag.sound(SETTLING_MS), 36)


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_power_cut_in_any_write_leaves_the_old_id_or_the_new(bench, gateway, tag, share):
    before = tag.flash.read_bytes()
    for write in count(1):
        tag.faults = {"cut_in_write": write, "written_share": share}
        answer = bench.command(gateway, "ASSIGN,70,162")
        tag.reboot()
        sound = listen(bench, tag)
        if answer == "OK":
            break
        assert is_loop(sound, 36) or is_loop(sound, 162)
        tag.cut_power()
        tag.flash.write_bytes(before)  # so that each trial makes the same writes
        tag.power_up()
    assert write > 3 and is_loop(sound, 162)


def test_an_id_that_cannot_be_played_or_stored_is_refused(bench, gateway, tag, out, tmp_path):
    (tmp_path / "216.pcm").write_bytes((out / "codes/216.pcm").read_bytes()[:4096])
    tag.reboot(tmp_path / "216.pcm")
    for missing in 216, 217:
        assert "holds no code" in bench.command(gateway, f"ASSIGN,70,{missing}")
    tag.faults = {"worn_flash": True}
    assert "cannot write" in bench.command(gateway, "ASSIGN,70,162")
    assert bench.command(gateway, "STATUS") == "OK,70:36:1" and is_loop(listen(bench, tag), 36)


def test_commands_get_through_a_lossy_channel_within_the_hosts_patience(bench, gateway, tag):
    bench.lose = lambda packet: bench.random.random() < 0.3
    for text in ["STOP,36", "START,36"] * 10:
        assert bench.command(gateway, text) == "OK"
        assert tag.pins[-1][2] == text.startswith("START")
    began = bench.now
    assert bench.command(gateway, "START,162") == "ERR,no answer"
    assert bench.now - began < 1000 * SerialSpec.timeout_s * SerialSpec.attempts


def test_the_hosts_repeats_do_not_put_off_the_answer(bench, gateway):
    line, said = encode(Message(5, ("STOP", "36"))), b""
    for _ in range(3):
        gateway.write(line)
        bench.run(1000 * SerialSpec.timeout_s)
        said += gateway.read()
    assert said == encode(Message(5, ("ERR", "no answer")))


def test_more_tags_than_esp_now_has_peers_are_listed_until_they_are_gone(bench, gateway, out):
    boards = [bench.add(device, out / "tag") for device in range(100, 121)]
    assert set(bench.command(gateway, "STATUS").split(",")[1:]) == {
        f"{board.device}:0:0" for board in boards
    }
    for board in boards[1:]:
        board.cut_power()
    bench.run(4500)
    assert bench.command(gateway, "STATUS") == "OK,100:0:0"


def test_another_sites_gateway_is_not_obeyed(bench, tag, tmp_path):
    stranger = bench.add(2, write_firmware(tmp_path) / "gateway")
    assert bench.command(stranger, "STATUS") == "OK"
    for text in "STOP,36", "ASSIGN,70,162":
        assert bench.command(stranger, text) == "ERR,no answer"
    assert is_loop(tag.sound(SETTLING_MS), 36)


def test_the_boards_meet_on_the_chosen_channel(bench, tmp_path):
    out = write_firmware(tmp_path, "--channel", "11")
    gateway = bench.add(1, out / "gateway")
    assert [channel for channel, _ in gateway.state["sent"]] == [11]
    bench.add(70, out / "tag", out / "codes/36.pcm")
    assert bench.command(gateway, "STOP,36") == "OK"


@pytest.mark.parametrize("reboot", [False, True])
def test_a_recorded_command_is_not_obeyed_again(bench, gateway, tag, reboot):
    assert bench.command(gateway, "STOP,36") == "OK"
    recorded = list(bench.aired)
    assert bench.command(gateway, "START,36") == "OK"
    if reboot:
        tag.reboot()
    for packet in recorded:
        bench.transmit(packet)
        bench.run(20)
    assert is_loop(listen(bench, tag), 36)


@pytest.mark.parametrize(("held_ms", "obeyed"), [(0, True), (1400, False)])
def test_a_command_that_was_held_back_expires(bench, gateway, tag, held_ms, obeyed):
    bench.lose = lambda packet: packet[0] in COMMANDS and packets.NO_CHALLENGE not in packet[16:]
    assert bench.command(gateway, "STOP,36") == "ERR,no answer"
    bench.run(held_ms)
    bench.transmit([packet for packet in bench.aired if bench.lose(packet)][-1])
    assert listen(bench, tag).any() != obeyed


@pytest.mark.parametrize("reboot", [False, True])
def test_a_recorded_answer_is_not_believed_again(bench, gateway, tag, reboot):
    assert bench.command(gateway, "STOP,36") == "OK"
    assert bench.command(gateway, "STATUS") == "OK,70:36:0"
    recorded = [packet for packet in bench.aired if packet[0] in packets.FROM_TAG]
    tag.cut_power()
    gateway.reboot() if reboot else bench.run(4500)
    gateway.write(encode(Message(7, ("STOP", "36"))))
    bench.run(20)
    for packet in recorded:
        bench.transmit(packet)
    assert bench.command(gateway, "STOP,36") == "ERR,no answer"
    assert bench.command(gateway, "STATUS") == "OK"


def test_a_late_answer_to_a_roll_call_does_not_undo_a_command(bench, gateway, tag):
    bench.run(1400)
    bench.lose = lambda packet: packet[0] == packets.PRESENT
    bench.run(420)
    late = bench.aired[-1]
    assert bench.lose(late)
    assert bench.command(gateway, "STOP,36") == "OK"
    bench.transmit(late)
    assert bench.command(gateway, "STATUS") == "OK,70:36:0"


def test_a_bad_command_is_refused_and_not_sent(bench, gateway):
    texts = "PLAY,1 START START,0 START,-1 START,x START,65536 START,1,2 STATUS,1 ASSIGN,0,36"
    for text in [*texts.split(), f"ASSIGN,{2**32},36", "ASSIGN,70,0", "ASSIGN,70"]:
        assert bench.command(gateway, text) == "ERR,bad command", text
    assert {packet[0] for packet in bench.aired} == {packets.ROLL_CALL}


def test_noise_on_the_port_is_ignored_but_mpremote_gets_the_repl(bench, gateway):
    gateway.write(bytes(range(256)) * 8 + b"\n$\xff*0000\n$7,STATUS*0000\r\n\x03\x03$1,ST")
    assert bench.command(gateway, "STATUS") == "OK"
    gateway.write(b"\r\x03")
    bench.run(20)
    assert (gateway.state["ended"], gateway.state["interrupt_byte"]) == ("repl", 3)


def test_a_fault_is_printed_and_reboots_the_board_but_ctrl_c_does_not(bench, out, tag, tmp_path):
    (tmp_path / "settings.json").write_text("{}")
    broken = bench.add(71, out / "tag")
    broken.reboot(tmp_path / "settings.json")
    tag.write(b"\x03")
    bench.run(1500)
    assert b"KeyError: channel" in broken.read() and broken.state["ended"] == "reset"
    assert tag.state["ended"] == "interrupted"
