import itertools
import multiprocessing
import os
import signal
import sys

import pytest

from massloc_ros.core.errors import MasslocError
from massloc_ros.offline.workers import in_workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")


def test_workers_are_other_processes_and_end_with_the_block():
    endless = [(os.getpid() for _ in itertools.count()) for _ in range(2)]
    with in_workers(endless) as streams:
        assert len({os.getpid(), *map(next, streams)}) == 3
    assert not multiprocessing.active_children()


def refuse():
    raise MasslocError("bad sound")


@pytest.mark.parametrize(
    ("fail", "error", "message"),
    [
        (refuse, MasslocError, "^bad sound$"),
        (lambda: 1 / 0, RuntimeError, "ZeroDivisionError"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), MasslocError, "was killed"),
    ],
)
def test_a_failure_is_never_taken_for_the_end(fail, error, message):
    with in_workers([(fail() if n else n for n in range(2))]) as (stream,):
        assert next(stream) == 0
        with pytest.raises(error, match=message):
            next(stream)
