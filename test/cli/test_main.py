import argparse
import re
import subprocess
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

from massloc_ros.cli.arguments import add_options
from massloc_ros.cli.main import VERBS, main
from massloc_ros.methods import Options

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("words", [[], ["find"], ["locate"], ["locate", "s", "--method", "x"]])
def test_a_bad_command_line_gives_one_line_and_exit_code_2(capsys, words):
    assert main(words) == 2
    assert re.fullmatch(r"massloc: error: .* --help\)\n", capsys.readouterr().err)


def test_every_option_has_a_flag():
    add_options(parser := argparse.ArgumentParser())
    assert {field.name for field in fields(Options)} <= {action.dest for action in parser._actions}


def flags(parser):
    for action in parser._actions:
        yield from (flag for flag in action.option_strings if flag not in ("-h", "--help"))
        if isinstance(action.choices, dict):
            for inner in action.choices.values():
                yield from flags(inner)


@pytest.mark.parametrize("verb", VERBS)
def test_the_manual_lists_every_flag(verb):
    import_module(f"massloc_ros.cli.{verb}").add_arguments(parser := argparse.ArgumentParser())
    assert parser.format_help()
    sections = dict(
        re.findall(
            r"^## (.*)\n((?:(?!## ).*\n)*)", (DOCS / "reference/commands.md").read_text(), re.M
        )
    )
    text = sections[verb] + sections["Processing flags"]
    assert set(flags(parser)) <= set(re.findall(r"--[a-z][a-z0-9-]*", text))


def test_the_offline_verbs_start_without_ros_or_plots():
    program = (
        "import sys; from massloc_ros.cli import locate, evaluate, waveform;"
        "print(*{'rclpy', 'matplotlib', 'scipy.signal', 'scipy.stats'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "\n"
