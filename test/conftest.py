"""Fixtures for tests that run real nodes, as real processes, over real DDS."""

import logging
import os
import re
import signal
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path

import hypothesis
import pytest

from massloc_ros.core.process import limit_threads, settle_memory
from massloc_ros.nodes.support.dds import OBSERVER_PROFILE, use_profile

sys.path.insert(0, str(Path(__file__).with_name("support")))  # pytest 6 has no `pythonpath`
# launch_pytest's import makes every later logger keep its records to itself, and so from caplog.
logging.setLoggerClass(logging.Logger)
limit_threads()
use_profile(OBSERVER_PROFILE)  # a test's own node, too, is there first and must miss nothing
# Seeded, and with no check that a slow machine could fail.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("seeded")
# It would also draw the literals of whichever modules a worker happens to have imported.
if hypothesis.__version_info__ >= (6, 177):  # as pinned; Ubuntu's are older and draw none
    from hypothesis.internal.conjecture import providers

    assert providers.is_local_module_file
    providers.is_local_module_file = lambda path: False

PATIENCE_S = 300  # only a test that fails waits so long
SPIN_S = 0.01  # always the same: a new time-out makes rclpy start over, and starve late topics
SPIN_SHARE = 4  # times a condition's cost, so that checking it cannot crowd out the messages
MOST_SPIN_S = 0.05
TICK_S = 0.04  # of a simulated clock


def pytest_collection_modifyitems(items):
    # One worker then runs these in turn. Two graphs at once slow each other, and poll meanwhile.
    items.sort(key=lambda item: "ros_domain" not in item.fixturenames)


def pytest_collection_finish():
    settle_memory()


class Process:
    """A child in a process group of its own, with both its outputs in a file."""

    def __init__(self, command, log):
        self.command, self._log = [str(part) for part in command], log
        with log.open("wb") as output:
            self.popen = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    @property
    def running(self):
        return self.popen.poll() is None

    def wait(self, timeout=PATIENCE_S):
        return self.popen.wait(timeout)

    def interrupt(self):
        """Press Ctrl-C, which reaches the whole group, and return the exit status."""
        os.killpg(self.popen.pid, signal.SIGINT)
        return self.wait()

    def nodes(self):
        """Return the process ids of the nodes that this process has started, by their names."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if os.getpgid(int(folder.name)) == self.popen.pid and (
                    name := re.search(r"__node:=(\w+)", (folder / "cmdline").read_text())
                ):
                    found[name[1]] = int(folder.name)
        return found

    @contextmanager
    def stalled(self, node):
        """Give one of its nodes no time at all, as the busiest host might."""
        os.kill(victim := self.nodes()[node], signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(victim, signal.SIGCONT)

    def kill(self):
        if self.running:
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.wait()


class Ros:
    """Starts processes, and talks to them through `node`. Topics are relative to /massloc."""

    def __init__(self, folder):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        self._folder, self.processes = folder, []
        self.context = rclpy.Context()
        self.context.init()
        # Nobody asks for its parameters, and each spin would pay for their six services.
        self.node = rclpy.create_node(
            "test", namespace="massloc", context=self.context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)

    def spawn(self, *command):
        process = Process(command, self._folder / f"process-{len(self.processes)}.log")
        self.processes.append(process)
        return process

    def start(self, executable, **parameters):
        """Start one node, named as in the graph."""
        from massloc_ros.bringup.graph import NodeSpec

        return self.spawn(*NodeSpec(executable, parameters).command())

    def massloc(self, *arguments):
        return self.spawn(sys.executable, "-m", "massloc_ros", *arguments)

    def collect(self, kind, topic, qos=1000):
        """Return a list that gains the topic's messages while the test waits."""
        messages = []
        self.node.create_subscription(kind, topic, lambda item: messages.append(item), qos)
        return messages

    def publisher(self, kind, topic, qos=1000, subscribers=1):
        """Return a publisher once its subscribers have found it."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait_for(
            lambda: publisher.get_subscription_count() >= subscribers, f"a subscriber to {topic}"
        )
        return publisher

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.wait_for(client.service_is_ready, f"the service {service}")
        answer = client.call_async(kind.Request(**fields))
        self.wait_for(answer.done, f"an answer from {service}")
        self.node.destroy_client(client)
        return answer.result()

    def diagnostics(self):
        """Return a dict that keeps each node's newest values from /diagnostics, by its name."""
        from diagnostic_msgs.msg import DiagnosticArray

        newest = defaultdict(dict)

        def keep(message):
            for status in message.status:
                newest[status.name.split("/")[-1]] = {v.key: v.value for v in status.values}

        self.node.create_subscription(DiagnosticArray, "/diagnostics", keep, 100)
        return newest

    def wait_for(self, condition, what="the condition", timeout=PATIENCE_S):
        """Spin until the condition holds, and return its value."""
        deadline = time.monotonic() + timeout
        while True:
            began = time.thread_time()
            if value := condition():
                return value
            assert time.monotonic() < deadline, f"gave up waiting for {what}"
            crashed = [p for p in self.processes if p.popen.poll() == 1]
            assert not crashed, f"a process crashed while waiting for {what}"
            cost_s = time.thread_time() - began
            self._executor.spin_once(timeout_sec=SPIN_S)
            self.spin(min(SPIN_SHARE * cost_s, MOST_SPIN_S))

    def wait_for_end(self, process, messages):
        """Return a process's exit status. It may take any time, as long as messages keep coming."""
        while process.running:
            count = len(messages)
            self.wait_for(lambda n=count: len(messages) > n or not process.running, "the end")
        count = -1
        while count < (count := len(messages)):  # those that wait in our own queue
            for _ in range(20):
                self._executor.spin_once(timeout_sec=SPIN_S)
        return process.wait()

    def keep_time(self, limit, namespace="/massloc", on_tick=lambda now, start: None):
        """Publish a /clock that waits for a replay's nodes, however slow the host is.

        It stands until the drivers agree on a start, and then stops at `limit(start)`. Return a
        list that gains that start.
        """
        from builtin_interfaces.msg import Time
        from rosgraph_msgs.msg import Clock

        from massloc_ros.nodes.support.messages.conversions import from_stamp, to_stamp
        from massloc_ros.nodes.support.qos import LATCHED

        clock, starts, now = self.node.create_publisher(Clock, "/clock", 10), [], 50.0

        def publish():
            clock.publish(Clock(clock=to_stamp(now)))

        def tick():
            nonlocal now
            if starts and now < limit(starts[0]):
                now += TICK_S
                on_tick(now, starts[0])
                publish()

        topic = f"{namespace}/replay_start"
        self.node.create_subscription(Time, topic, lambda m: starts.append(from_stamp(m)), LATCHED)
        self.node.create_timer(TICK_S, tick)
        self.node.create_timer(0.5, publish)  # for late nodes; seldom, as every node pays for it
        return starts

    def spin(self, seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=SPIN_S)

    def close(self):
        for process in self.processes:
            if process.running:
                os.killpg(process.popen.pid, signal.SIGINT)
        for process in self.processes:
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()
            print(f"--- {' '.join(process.command)}\n{process.output}")
        self._executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()


@pytest.fixture
def ros_domain(monkeypatch, tmp_path):
    """Keep this test's DDS traffic on this host, in a domain that no other test holds."""
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    from massloc_ros.bringup.domain import private_domain

    with private_domain() as environment:
        for name, value in {**environment, "ROS_LOG_DIR": str(tmp_path / "log")}.items():
            monkeypatch.setenv(name, value)
        yield


@pytest.fixture
def ros(ros_domain, tmp_path):
    """A `Ros`; its processes are ended afterwards, and none may have left a traceback."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a time-out must clean up too
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job passes on SIG_IGN
    harness = Ros(tmp_path)
    yield harness
    harness.close()
    assert not [p.command for p in harness.processes if "Traceback" in p.output]


@pytest.fixture
def small_room():
    """A scenario file that is cheap to run: sparse arrays, no echoes, tags 1 and 2 sounding."""
    return Path(__file__).parent / "fixtures" / "small_room.scenario.yaml"


@pytest.fixture
def patient(tmp_path):
    """A parameter file under which a replay waits long for its nodes to start."""
    path = tmp_path / "patient.yaml"
    path.write_text("/**:\n  ros__parameters: {wait_s: 200.0}\n")
    return path
