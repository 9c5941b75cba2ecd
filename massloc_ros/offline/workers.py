"""Run iterators ahead in processes of their own."""

import multiprocessing
import os
import signal
import sys
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from massloc_ros.core.errors import MasslocError

_T = TypeVar("_T")


def usable_cores() -> int:
    """Return how many cores workers can use. They are forked, which is safe only on Linux."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


@contextmanager
def in_workers(streams: Sequence[Iterable[_T]]) -> Iterator[list[Iterator[_T]]]:
    """Give the same items, each stream's made by a forked process.

    A worker waits while its pipe is full, which bounds memory, and ends when the pipe closes.
    """
    context = multiprocessing.get_context("fork")
    readers: list[Connection] = []
    with ExitStack() as cleanup:
        for stream in streams:
            reader, writer = context.Pipe()  # duplex, as a socket buffers more than a pipe
            readers.append(cleanup.enter_context(reader))
            worker = context.Process(target=_send, args=(stream, writer, readers), daemon=True)
            with writer:
                worker.start()
            cleanup.callback(worker.join)
            cleanup.callback(worker.kill)
        yield [_receive(reader) for reader in readers]


def _send(stream: Iterable[object], writer: Connection, inherited: list[Connection]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and ends us
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for reader in inherited:
        reader.close()
    ending: Exception = StopIteration()
    try:
        for item in stream:
            writer.send(item)
    except MasslocError as error:
        ending = error
    except Exception:
        ending = RuntimeError(f"a worker failed:\n{traceback.format_exc()}")
    with suppress(OSError):  # the parent has gone
        writer.send(ending)


def _receive(reader: Connection) -> Iterator[_T]:
    while True:
        try:
            item = reader.recv()
        except (EOFError, OSError):
            raise MasslocError("a worker process was killed, perhaps for lack of memory") from None
        if isinstance(item, StopIteration):
            return
        if isinstance(item, Exception):
            raise item
        yield item
