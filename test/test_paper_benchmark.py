"""The quick experiments, cut down, still run and still show what the docs say of them."""

import pytest

from benchmark.paper import directions, identification


def test_the_chamber_names_every_tag(tmp_path):
    result = identification.chamber(seed=1)
    (rows,) = result.tables.values()
    assert [(row["named"], row["ghosts"]) for row in rows] == [("14 of 14", "0")] * 2
    result.figure.savefig(tmp_path / "chamber.png")


def test_balanced_codes_gain_from_snr_as_a_sine_does_and_zc_does_not():
    (rows,) = directions.variance(seconds=0.6, seed=1).tables.values()
    at_30_db = {row["SNR (dB)"]: float(row["30"]) for row in rows}
    assert max(at_30_db["sine"], at_30_db["sc, id 1"], at_30_db["ms, id 1"]) < 0.02
    assert at_30_db["zc, id 1"] > 1


def test_a_frame_is_more_accurate_than_that_of_pyroomacoustics():
    pytest.importorskip("pyroomacoustics")
    from benchmark.music_frame import compare_frames

    result = compare_frames(frames=1, seed=1)
    assert result.ours.error_deg < 0.2
    for reference in (result.equal_work, result.whole_band):
        assert result.ours.error_deg <= reference.error_deg < 2
