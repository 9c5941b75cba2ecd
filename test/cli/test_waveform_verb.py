import shutil
import subprocess

import numpy as np
import pytest
import soundfile
import yaml

from massloc_ros.cli.main import main
from massloc_ros.core.baseband import Audio
from massloc_ros.core.codes import FAMILIES, Signal
from massloc_ros.core.layout import Layout
from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.site.model import ArraySpec, Site


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_chain_names_the_tag_that_a_wav_plays(family):
    assert main(f"waveform 37 --family {family} --wav t.wav --duration 0.7".split()) == 0
    sound, rate = soundfile.read("t.wav")
    assert len(sound) == rate and 0.7 < abs(sound).max() <= 0.8
    overhead = sound[:, None] + np.random.default_rng(0).normal(0, 0.05, (len(sound), 25))
    site = Site((9, 37), {"a": ArraySpec("a", Layout.from_geometry("ura5"))}, Signal(family))
    steps = locate(site, {"a": [Audio(0, 0, rate, overhead)]}, Options("music", rate_hz=10))
    tags = [bearing.tag for step in steps for bearing in step.frame.bearings]
    assert len(tags) >= 8 and set(tags) == {37}


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_c_array_compiles_and_equals_the_wav(tmp_path):
    assert main(["waveform", "4", "5", "--wav", "t{id}.wav", "--c-array", "t{id}.h"]) == 0
    (tmp_path / "dump.c").write_text(
        '#include <stdio.h>\n#include "t4.h"\n#include "t5.h"\n'
        "int main(void) { fwrite(massloc_tag_5, 2, MASSLOC_TAG_5_LENGTH, stdout); return 0; }\n"
    )
    subprocess.run(["cc", "-std=c99", "-pedantic-errors", "dump.c", "-o", "dump"], check=True)
    assert subprocess.check_output("./dump") == soundfile.read("t5.wav", dtype="int16")[0].tobytes()


@pytest.mark.parametrize(
    ("words", "offered"), [("", "[86, 109, 172, 195,"), ("--site s.yaml", "[36]"), ("162", "[162]")]
)
def test_a_page_offers_the_ids_typed_or_the_sites_or_good_ones(tmp_path, words, offered):
    (tmp_path / "s.yaml").write_text("tags: [36]\narrays: {a: {geometry: ura}}")
    assert main(["waveform", *words.split(), "--html", "tag.html"]) == 0
    assert f'"tags": {offered}' in (tmp_path / "tag.html").read_text()


def test_it_says_what_it_wrote_and_what_to_do_with_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["waveform", "36", "--html", "tag.html", "--wav", "tag{id}.wav"]) == 0
    said = capsys.readouterr().out
    assert "Wrote tag36.wav." in said and "Wrote tag.html. Open it in a phone's browser" in said


def test_a_recommendation_can_be_pasted_into_a_site(capsys):
    assert main(["waveform", "10", "--recommend", "6"]) == 0
    tags = yaml.safe_load(capsys.readouterr().out)["tags"]
    assert len(set(tags)) == 6 and 10 in tags


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("10 741 --wav t{id}.wav", "741 collides with tag 10"),
        ("1 2 --wav t.wav", "need {id}"),
        ("1 --c-array t.h --c-prefix x[];/*", "cannot start a C name"),
        ("1 --wav t.wav --sample-rate 22050", "cannot hold"),
        ("1 --wav t.wav --sample-rate 48828.125", "whole number"),
        ("1 --wav t.wav --level 2", "outside the range"),
        ("36 --html t{id}.html", "one page plays every id"),
        ("36 --html t.html --carrier 40000", "cannot hold"),
        ("1", "--wav or --c-array"),
    ],
)
def test_bad_requests_write_nothing(capsys, tmp_path, words, cause):
    assert main(["waveform", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
