"""Draw the picture in docs/guides/room.md: a robot is tracked behind a cabinet, by its echoes."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.sim import Box, Simulator
from massloc_ros.sim.scenario_file import load_scenario

TAG = 11
SECONDS = 11.0


def draw() -> Figure:
    """Return the room from above, with the echoes of the moment when the robot is furthest in."""
    simulator = Simulator(scenario := load_scenario("cabinet", duration_s=SECONDS))
    site, (width, depth, _) = scenario.site, scenario.room.size
    sounds = {name: simulator.baseband(name) for name in site.arrays}
    steps = list(locate(site, sounds, Options(rate_hz=6), inspect=True))
    fixes = [fix for step in steps for fix in step.fixes if fix.tag == TAG]
    moments = [own for step in steps if (own := [e for e in step.echoes if e.tag == TAG])]
    echoes = max(moments, key=lambda own: own[0].corners[-1, 1])

    figure = Figure((8, 5.2), layout="constrained")
    axes = figure.subplots()
    for number, echo in enumerate(echoes):
        label = None if number else "echoes in use at one moment"
        axes.plot(*echo.corners[:, :2].T, color="tab:orange", linewidth=0.9, label=label)
    for box in scenario.obstacles:
        if isinstance(box, Box):
            (x, y, _), (long, deep, _) = box.motion.position(0.0), np.asarray(box.size)
            axes.bar(x, deep, long, y - deep / 2, color="0.6", label="cabinet, 1.6 m high")
    truth = simulator.position(TAG, np.linspace(0, SECONDS, 200))
    axes.plot(*truth[:, :2].T, "k", linewidth=0.8, label="true path")
    axes.plot(*np.transpose([f.position[:2] for f in fixes]), ".", color="tab:blue", label="poses")
    places = np.array([pose.position[:2] for pose in site.fixed_poses.values()])
    axes.plot(*places.T, "ks", markersize=9, label="microphone arrays")
    axes.set(xlim=(0, width), ylim=(0, depth), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    figure.legend(loc="outside right center", frameon=False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmark.picture", description=__doc__)
    parser.add_argument("picture", type=Path, metavar="PNG")
    draw().savefig(parser.parse_args().picture, dpi=90)
