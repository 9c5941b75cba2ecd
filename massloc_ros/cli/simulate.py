"""massloc simulate: render a scenario's recordings, site file and truth."""

import argparse
from pathlib import Path

from massloc_ros.cli.arguments import number
from massloc_ros.sim.recording import record
from massloc_ros.sim.scenario_file import load_scenario, scenario_inputs, shipped_scenarios


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this verb's arguments."""
    parser.add_argument(
        "scenario", metavar="SCENARIO", help=f"a file, or one of {', '.join(shipped_scenarios())}"
    )
    parser.add_argument(
        "folder", metavar="FOLDER", type=Path, help="gets NAME.wav, site.yaml and truth.csv"
    )
    parser.add_argument("--seed", type=int, help="in place of the scenario's")
    parser.add_argument(
        "--duration", type=number, metavar="SECONDS", help="in place of the scenario's"
    )


def run(args: argparse.Namespace) -> int:
    """Write the files and list them."""
    scenario = load_scenario(args.scenario, args.seed, args.duration)
    for path in record(scenario, args.folder, scenario_inputs(args.scenario)):
        print(path)
    return 0
