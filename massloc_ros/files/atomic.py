"""Output that appears whole or not at all, and never in place of an input."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TextIO

from massloc_ros.core.errors import MasslocError

STANDARD_OUTPUT = Path("-")


def write_error(path: str | Path, error: OSError) -> Exception:
    """Return what to raise for a failed write. A reader that has left is no fault of the file."""
    if isinstance(error, BrokenPipeError):
        return error
    name = "standard output" if Path(path) == STANDARD_OUTPUT else path
    return MasslocError(f"{name}: cannot write it: {error.strerror or error}")


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    try:
        if _is_stream(Path(path)):
            yield Path("/dev/stdout" if Path(path) == STANDARD_OUTPUT else path)
            return
        target = Path(os.path.realpath(path))  # write through a link, not over it
        if target.is_dir():
            raise MasslocError(f"{path}: cannot write it: it is a folder")
        draft = target.with_name(f".{target.stem[:50]}-{os.urandom(4).hex()}{target.suffix}")
        draft.touch(exist_ok=False)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise write_error(path, error) from None


@contextmanager
def atomic_text(path: str | Path, encoding: str = "utf-8") -> Iterator[TextIO]:
    """Open a text file that appears at `path` if the block succeeds. Line ends are kept."""
    if Path(path) == STANDARD_OUTPUT:
        yield sys.stdout
        try:
            sys.stdout.flush()
        except OSError as error:
            raise write_error(path, error) from None
        return
    with (
        atomic_path(path) as draft,
        draft.open("a", encoding=encoding, errors="surrogateescape", newline="") as file,
    ):
        yield file


def keep_previous(path: Path, successor: bytes) -> Path | None:
    """Copy a file that is about to change to the next of NAME.1.bak, NAME.2.bak and so on."""
    try:
        if _is_stream(path) or not path.is_file() or path.read_bytes() == successor:
            return None
        names = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
        copy = next(name for name in names if not os.path.lexists(name))
        with atomic_path(copy) as draft:
            shutil.copy2(path, draft)
    except OSError as error:
        raise write_error(path, error) from None
    return copy


def check_outputs(
    outputs: Iterable[str | Path | None], inputs: Iterable[str | Path | None] = ()
) -> None:
    """Refuse, before any work, outputs that cannot be made or would replace an input."""
    given = [Path(path) for path in inputs if path is not None]
    given += [part for path in given for part in path.glob("*")]  # a bag is a folder
    taken = {_identity(path): "an input" for path in given}
    for output in (Path(path) for path in outputs if path is not None):
        if output != STANDARD_OUTPUT and _is_stream(output):
            continue
        if (identity := _identity(output)) in taken:
            raise MasslocError(f"{output}: is also {taken[identity]}; choose another name")
        if output.is_dir():
            raise MasslocError(f"{output}: cannot write it: it is a folder")
        if not output.parent.is_dir():
            raise MasslocError(f"{output}: cannot write it: there is no folder {output.parent}")
        if output != STANDARD_OUTPUT:
            _try_writing(output)
        taken[identity] = "another output"


def _try_writing(output: Path) -> None:
    """Only a real write shows a read-only mount, a quota or a disk that is already full."""
    try:
        with tempfile.TemporaryFile(dir=Path(os.path.realpath(output)).parent) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise write_error(output, error) from None


def _identity(path: Path) -> object:
    if not path.exists():
        return os.path.realpath(path)
    status = path.stat()
    return status.st_dev, status.st_ino


def _is_stream(path: Path) -> bool:
    """Say whether this is a pipe, a device or a redirection, which must not be replaced."""
    redirected = path == STANDARD_OUTPUT or str(path).startswith(("/dev/std", "/dev/fd/"))
    return redirected or path.is_fifo() or path.is_char_device()
