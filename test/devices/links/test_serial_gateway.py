"""The gateway link, `massloc tags` and the tag controller, over a pseudo-terminal."""

import os
import queue
import select
import termios
import threading
import time
import tty
from contextlib import closing

import pytest
import serial

from massloc_ros.cli.main import main
from massloc_ros.core.errors import MasslocError
from massloc_ros.devices.links.serial_gateway import SerialGateway
from massloc_ros.devices.links.serial_protocol import Decoder, Message, encode
from massloc_ros.devices.links.tag_link import TagUnit
from massloc_ros.site.devices import SerialSpec


class Gateway:
    """The far end. Each of `mishaps` befalls one answer, as a function of its line."""

    def __init__(self, port):
        self.port, self.units = port, {70: [1, 0], 71: [2, 0], 72: [0, 0]}
        self.mishaps, self.requests, self.answers = [], [], queue.Queue()
        self.plug()

    def plug(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port.symlink_to(os.ttyname(self._slave))
        self._running, self._thread = True, threading.Thread(target=self._serve)
        self._thread.start()

    def unplug(self):
        self._running = False
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)
        self.port.unlink()

    def _serve(self):
        decoder = Decoder()
        while self._running:
            if select.select([self._master], [], [], 0.02)[0]:
                for request in decoder.feed(os.read(self._master, 999)):
                    self.requests.append(request)
                    line = encode(Message(request.number, self._obey(*request.words)))
                    line = self.mishaps.pop(0)(line) if self.mishaps else line
                    os.write(self._master, line)
                    self.answers.put(line)

    def _obey(self, verb, *numbers):
        if verb == "STATUS":
            return "OK", *(f"{address}:{tag}:{on}" for address, (tag, on) in self.units.items())
        if verb == "ASSIGN":
            unit, place, value = self.units.get(int(numbers[0])), 0, int(numbers[1])
        else:
            unit = next((unit for unit in self.units.values() if unit[0] == int(numbers[0])), None)
            place, value = 1, int(verb == "START")
        if unit is None:
            return "ERR", "no answer"
        unit[place] = value
        return ("OK",)


@pytest.fixture
def gateway(tmp_path):
    gateway = Gateway(tmp_path / "tty")
    yield gateway
    gateway.unplug()


@pytest.fixture
def instant(gateway, monkeypatch):
    """Let a request's write last until its answer is in, so that no time-out sees our thread."""
    write = serial.Serial.write

    def write_and_wait(port, data):
        write(port, data)
        if gateway.answers.get(timeout=300):
            select.select([port], [], [], 300)

    monkeypatch.setattr(serial.Serial, "write", write_and_wait)


@pytest.fixture
def link(gateway, instant):
    with closing(SerialGateway(SerialSpec(str(gateway.port), timeout_s=0.1, attempts=5))) as link:
        yield link


@pytest.fixture
def site(gateway, tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(
        "tags: [1, 2, 3]\narrays: {a: {geometry: ura}}\n"
        f"tag_link: {{type: serial, port: {gateway.port}, timeout_s: 5}}"
    )
    return str(path)


def test_a_command_is_repeated_until_its_own_answer_comes_intact(gateway, link):
    gateway.mishaps = [
        lambda line: b"",
        lambda line: line.replace(b"OK", b"0K"),
        lambda line: encode(Message(gateway.requests[0].number ^ 1, ("OK",))),
        lambda line: encode(gateway.requests[0]),  # an echo
    ]
    link.start(2)
    assert len(gateway.requests) == 5 and len(set(gateway.requests)) == 1
    assert link.status() == [TagUnit(70, 1, False), TagUnit(71, 2, True), TagUnit(72, 0, False)]


def test_a_command_that_is_not_acknowledged_fails(gateway):
    gateway.mishaps = [lambda line: b""] * 2
    link = SerialGateway(SerialSpec(str(gateway.port), timeout_s=0.05, attempts=2, boot_s=0))
    with closing(link), pytest.raises(MasslocError, match="STOP 1 was not acknowledged in 2"):
        link.stop(1)


def test_a_gateway_that_is_unplugged_and_returns(gateway, link):
    link.start(1)
    gateway.unplug()
    for cause in "Input/output error|disconnected", "No such file":
        with pytest.raises(MasslocError, match=cause):
            link.stop(1)
    gateway.plug()
    link.stop(1)
    assert gateway.units[70] == [1, 0]


def test_massloc_tags(gateway, site, capsys):
    assert main(["tags", site, "start"]) == 2
    output = capsys.readouterr()
    assert output.out == "tag 1 is on\ntag 2 is on\n"
    assert output.err == "massloc: error: tag 3: START 3 failed: no answer\n"
    assert main(["tags", site, "assign", "72", "3"]) == main(["tags", site, "stop", "1"]) == 0
    capsys.readouterr()
    assert main(["tags", site, "status"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert rows == [["1", "70", "off"], ["2", "71", "on"], ["3", "72", "off"]]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("assign 72 2", "device 71 already plays tag 2"),
        ("assign 72 9", "not among the site's tags"),
        ("assign 99 3", "ASSIGN 99 3 failed"),
        ("assign 72", "takes a device"),
        ("start 9", "not among the site's tags"),
        ("stop -1", "has no code"),
    ],
)
def test_massloc_tags_refuses(gateway, site, capsys, words, cause):
    assert main(["tags", site, *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert gateway.units == {70: [1, 0], 71: [2, 0], 72: [0, 0]}


def test_the_doctor_asks_the_gateway(gateway, site, capsys):
    main(["doctor", site])
    assert "[tags_stopped]" in capsys.readouterr().out
    gateway.units = {70: [1, 1], 71: [1, 1]}
    main(["doctor", site])
    assert "[shared_id]: several devices play tag 1" in capsys.readouterr().out


def test_the_controller_holds_the_port_and_reports_what_was_acknowledged(
    ros, gateway, site, capsys
):
    from massloc_ros import msg, srv
    from massloc_ros.nodes.support.qos import LATCHED

    latched = ros.collect(msg.TagStateArray, "tag_states", LATCHED)

    def states():
        return latched and {state.tag: state.state for state in latched[-1].tags if state.tag}

    on, off, unknown = msg.TagState.ON, msg.TagState.OFF, msg.TagState.UNKNOWN
    ros.start("tag_controller", site=site, autostart=True, poll_s=0.2)
    ros.wait_for(lambda: states() == {1: on, 2: on, 3: unknown})
    assert main(["tags", site, "stop", "2"]) == 2 and "in use" in capsys.readouterr().err
    stop = ros.massloc("tags", site, "stop", "2", "--live")
    doctor = ros.massloc("doctor", "--live", "--seconds", "2")
    assert (stop.wait(), stop.output) == (0, "tag 2 is off\n")
    ros.wait_for(lambda: states() == {1: on, 2: off, 3: unknown})
    assert doctor.wait() == 0 and "1 nodes report: /massloc/tag_controller" in doctor.output

    gateway.unplug()
    answer = ros.call(srv.SwitchTags, "stop_tags", tags=[1])
    ros.wait_for(lambda: set(states().values()) == {unknown})
    gateway.plug()
    assert (answer.success, list(answer.failed)) == (False, [1])
    ros.wait_for(lambda: states() == {1: on, 2: off, 3: unknown})


@pytest.mark.parametrize("attempts", [1, 4])
def test_a_gateway_that_reboots_as_its_port_opens_is_waited_for(gateway, instant, attempts):
    """The first request meets the boot loader, and the next must not come before `boot_s`."""
    began, times = time.monotonic(), []
    gateway.mishaps = [
        lambda _: b"\xf0boot\r\n",
        lambda line: times.append(time.monotonic()) or line,
    ]
    spec = SerialSpec(str(gateway.port), timeout_s=0.1, attempts=attempts, boot_s=0.7)
    with closing(SerialGateway(spec)) as link:
        link.start(2)
    assert gateway.units[71] == [2, 1] and len(gateway.requests) == 2 and times[0] > began + 0.7


def test_closing_the_port_does_not_hang_up_on_the_gateway(gateway, link):
    settings = termios.tcgetattr(gateway._slave)
    settings[2] |= termios.HUPCL
    termios.tcsetattr(gateway._slave, termios.TCSANOW, settings)
    link.start(1)
    assert not termios.tcgetattr(gateway._slave)[2] & termios.HUPCL
