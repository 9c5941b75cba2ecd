from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import Pose
from massloc_ros.site import load_site, save_site, write_poses

FULL = Path(__file__).parents[1] / "fixtures/site_v1.yaml"
POSE = Pose(np.array([1.5, -2.0, 3.25]), Rotation.from_quat([0.5, 0.5, 0.5, 0.5]))
POSITION, ORIENTATION = "position: [1.5, -2.0, 3.25]", "orientation: [0.5, 0.5, 0.5, 0.5]"
HEAD = "# Büro\ntags: [1]  # all\narrays:\n"


def assert_same_pose(first, second):
    assert_allclose(first.apply(np.eye(3)), second.apply(np.eye(3)), atol=1e-6)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (
            "  a: {geometry: ura}  # c\n",
            f"  a: {{geometry: ura, {POSITION}, {ORIENTATION}}}  # c\n",
        ),
        ("  a:\n    geometry: ura", f"  a:\n    geometry: ura\n    {POSITION}\n    {ORIENTATION}"),
        (
            "  a:\n   mask:\n   - 11\n   - 01  # c\n\n  # d\n  b: {geometry: ura}\n",
            f"  a:\n   mask:\n   - 11\n   - 01  # c\n   {POSITION}\n   {ORIENTATION}\n"
            "\n  # d\n  b: {geometry: ura}\n",
        ),
        (
            "  a:\n    position:  # c\n    orientation: ~\n    geometry: ura\n",
            f"  a:\n    {POSITION}  # c\n    {ORIENTATION}\n    geometry: ura\n",
        ),
        (
            "  a:\n    Position:\n    - 1  # x\n    - 2\n    - 3\n"
            "    rpy_deg: [0, 0, 0]  # c\n    geometry: ura\n",
            "  a:\n    Position:\n    - 1.5  # x\n    - -2.0\n    - 3.25\n"
            "    rpy_deg: [90.0, 0.0, 90.0]  # c\n    geometry: ura\n",
        ),
    ],
)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
def test_only_the_pose_changes(tmp_path, before, after, encoding, newline):
    path = tmp_path / "site.yaml"
    path.write_text(HEAD + before, encoding, newline=newline)
    write_poses(path, path, {"a": POSE})
    assert path.read_bytes() == (HEAD + after).replace("\n", newline).encode(encoding)


def test_a_copy_elsewhere_keeps_its_recordings_and_takes_a_temperature(tmp_path):
    down = Pose(POSE.position, Rotation.from_euler("xyz", [30, 90, 10], degrees=True))
    write_poses(FULL, out := tmp_path / "out.yaml", {"drawn": POSE, "south": down}, 18.25)
    site = load_site(out)
    assert site.temperature_c == 18.25
    assert_same_pose(site.arrays["drawn"].pose, POSE)
    assert_same_pose(site.arrays["south"].pose, down)
    assert site.arrays["mast"].source.path.resolve() == FULL.resolve().parent / "sound/mast.wav"
    assert "# taped" in out.read_text()


@pytest.mark.parametrize("other", ["*a", "{<<: *a}"])
@pytest.mark.parametrize("posed", ["a", "b"])
def test_a_pose_does_not_leak_through_an_alias(tmp_path, other, posed):
    (path := tmp_path / "site.yaml").write_text(f"{HEAD}  a: &a {{geometry: ura}}\n  b: {other}\n")
    write_poses(path, path, {posed: POSE}, temperature_c=5)
    site = load_site(path)
    assert (list(site.fixed_poses), site.temperature_c) == ([posed], 5)


@pytest.mark.parametrize(
    ("poses", "cause"),
    [({"east": POSE}, "no array east"), ({"north": replace(POSE, position=[np.nan] * 3)}, "nan")],
)
def test_a_refused_edit_writes_nothing(tmp_path, poses, cause):
    with pytest.raises(MasslocError, match=cause):
        write_poses(FULL, tmp_path / "out.yaml", poses)
    assert not list(tmp_path.iterdir())


def test_a_saved_site_loads_the_same(tmp_path):
    site = load_site(FULL)
    save_site(site, tmp_path / "site.yaml")
    again = load_site(tmp_path / "site.yaml")
    for key in ("frame", "temperature_c", "signal", "tags", "tag_link"):
        assert getattr(again, key) == getattr(site, key)
    assert again.robots["rover"].tags[1].tolist() == [0.25, 0, 0.5]
    for name, array in site.arrays.items():
        copy = again.arrays[name]
        assert_allclose(copy.layout.mics, array.layout.mics)
        assert repr(copy.layout.wirings) == repr(array.layout.wirings)
        assert copy.parent == array.parent
        if name == "mast":
            assert copy.source.path.resolve() == array.source.path.resolve()
        else:
            assert copy.source == array.source
        if array.pose:
            assert_same_pose(copy.pose, array.pose)


def test_an_arrays_sigma_is_kept_and_checked(tmp_path):
    (path := tmp_path / "site.yaml").write_text(
        f"{HEAD}  a: {{geometry: ura, sigma_deg: 0.3}}\n  b: {{geometry: ura}}\n", "utf-8"
    )
    save_site(load_site(path), path)
    assert [array.sigma_deg for array in load_site(path).arrays.values()] == [0.3, 0]
    path.write_text(f"{HEAD}  a: {{geometry: ura, sigma_deg: -1}}\n", "utf-8")
    with pytest.raises(MasslocError, match="sigma_deg"):
        load_site(path)
