import os
import stat

import pytest

from massloc_ros.core.errors import MasslocError
from massloc_ros.files.atomic import atomic_text, check_outputs


def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "poses.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_text(path) as file:
        file.write("new")
        file.flush()
        assert path.read_text() == "old"
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_and_its_targets_mode_survive(tmp_path):
    target, link = tmp_path / "site.yaml", tmp_path / "current.yaml"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_text(link) as file:
        file.write("new")
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", 0o640)


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with atomic_text(pipe) as file:
        file.write("rows")
    assert os.read(reader, 10) == b"rows"
    assert pipe.is_fifo()
    os.close(reader)


@pytest.mark.parametrize("alias", [os.symlink, os.link])
def test_an_input_is_safe_under_any_name(tmp_path, alias):
    (source := tmp_path / "a.wav").touch()
    alias(source, tmp_path / "b.csv")
    with pytest.raises(MasslocError, match="is also an input"):
        check_outputs([tmp_path / "b.csv"], [source])


def test_outputs_that_cannot_be_made_are_refused_first(tmp_path):
    (tmp_path / "sub").mkdir()
    for outputs, cause in [
        ([tmp_path / "p.csv", tmp_path / "sub/../p.csv"], "another output"),
        ([tmp_path], "it is a folder"),
        ([tmp_path / "missing/p.csv"], "there is no folder"),
        (["-", "-"], "another output"),
    ]:
        with pytest.raises(MasslocError, match=cause):
            check_outputs(outputs)
