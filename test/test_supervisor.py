import sys
from dataclasses import dataclass

import pytest

from massloc_ros import supervisor
from massloc_ros.core.errors import MasslocError
from massloc_ros.graph import NodeSpec
from massloc_ros.supervisor import Supervisor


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


@pytest.mark.parametrize("status, cause", [(2, "refused its input"), (1, "failed 5 times")])
def test_a_node_that_cannot_start_ends_the_graph(status, cause):
    with pytest.raises(MasslocError, match=f"stage {cause}"):
        run(Script("stage", {"code": f"raise SystemExit({status})"}))


def test_a_node_that_ignores_the_request_to_end_is_killed(monkeypatch):
    monkeypatch.setattr(supervisor, "SHUTDOWN_S", 0.1)
    deaf = "import signal, time; signal.signal(signal.SIGTERM, signal.SIG_IGN); time.sleep(600)"
    graph = run(Script("driver", {"code": ""}, finite=True), Script("stage", {"code": deaf}))
    assert not graph.process_ids
