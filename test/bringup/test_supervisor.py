import signal
import sys
from dataclasses import dataclass

import pytest

from massloc_ros.bringup import supervisor
from massloc_ros.bringup.graph import NodeSpec, Plan, choose_files, nodes_for
from massloc_ros.bringup.supervisor import Supervisor
from massloc_ros.core.errors import MasslocError
from massloc_ros.files.share import shared_file
from massloc_ros.nodes import END_OF_SOUND


@dataclass(frozen=True)
class Script(NodeSpec):
    def command(self):
        return [sys.executable, "-S", "-c", self.parameters["code"]]


def run(*nodes):
    with Supervisor(nodes) as graph:
        graph.run()
    return graph


def test_a_driver_that_dies_is_restarted_and_its_end_ends_the_rest(tmp_path):
    log = tmp_path / "starts"
    dies_once = f"f = open({str(log)!r}, 'a'); f.write('x'); raise SystemExit(f.tell() < 2)"
    graph = run(
        Script("driver", {"code": dies_once}, finite=True),
        Script("stage", {"code": "import time; time.sleep(600)"}),
    )
    assert log.read_text() == "xx"
    assert not graph.process_ids


def test_the_graph_outlasts_its_sound_until_a_stage_is_through_or_stuck(tmp_path, monkeypatch):
    def replay(work_s):
        (log := tmp_path / "log").unlink(missing_ok=True)
        stage = (
            f"import signal, time; signal.pthread_sigmask(signal.SIG_BLOCK, [{END_OF_SOUND:d}])\n"
            f"log = open({str(log)!r}, 'w'); signal.sigwait([{END_OF_SOUND:d}])\n"
            f"time.sleep({work_s}); log.write('through'); log.close()"
        )
        driver = f"import os, time\nwhile not os.path.exists({str(log)!r}): time.sleep(0.01)"
        run(
            Script("driver", {"code": driver}, finite=True), Script("triangulator", {"code": stage})
        )
        return log.read_text()

    assert replay(work_s=1.5) == "through"
    monkeypatch.setattr(supervisor, "LONGEST_DRAIN_S", 0.1)
    with pytest.raises(MasslocError, match="stuck"):
        replay(work_s=600)


def test_a_driver_that_is_stuck_as_it_leaves_still_ends_the_graph(ros_domain, small_room, tmp_path):
    site, scenario = choose_files(None, str(small_room), tmp_path)
    plan = Plan(site, scenario=scenario, duration_s=0.1)
    driver = next(node for node in nodes_for(plan) if node.finite)
    stuck = (
        f"import ctypes, sys; sys.argv = {[*driver.command()[3:], '-p', 'start_time:=1.0']}\n"
        "from massloc_ros.nodes import array_driver, support\n"
        "support.node.base.LEAVING_S = 1\n"
        "array_driver.ArrayDriver.destroy_node = lambda _: ctypes.PyDLL(None).pause()\n"
        "sys.exit(array_driver.main())"
    )

    class Stuck(NodeSpec):
        def command(self):
            return [sys.executable, "-c", stuck]

    (child,) = run(Stuck("driver", {}, finite=True))._children
    assert child.process.returncode == -signal.SIGALRM


@pytest.mark.parametrize("status, cause", [(2, "refused its input"), (1, "failed 5 times")])
def test_a_node_that_cannot_start_ends_the_graph(status, cause):
    with pytest.raises(MasslocError, match=f"stage {cause}"):
        run(Script("stage", {"code": f"raise SystemExit({status})"}))


def test_a_node_that_ignores_the_request_to_end_is_killed(monkeypatch):
    monkeypatch.setattr(supervisor, "SHUTDOWN_S", 0.1)
    deaf = "import signal, time; signal.signal(signal.SIGTERM, signal.SIG_IGN); time.sleep(600)"
    graph = run(Script("driver", {"code": ""}, finite=True), Script("stage", {"code": deaf}))
    assert not graph.process_ids


def test_a_real_node_that_refuses_its_site_ends_the_graph(ros_domain, tmp_path):
    site = shared_file("config/site.yaml")
    nodes = [NodeSpec("visualizer", {"site": site}), NodeSpec("triangulator", {"site": tmp_path})]
    with Supervisor(nodes) as graph, pytest.raises(MasslocError, match="triangulator refused"):
        graph.run()
    assert not graph.process_ids
