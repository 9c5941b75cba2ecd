"""The room simulator: describe a `Scenario`, then stream its sound from a `Simulator`."""

from massloc_ros.sim.motion import Circle, FigureEight, Motion, Riding, Still, Walk, Waypoints
from massloc_ros.sim.room import Room
from massloc_ros.sim.scenario import Blockage, Clap, Hardware, Scenario, Tag, Whistle
from massloc_ros.sim.simulator import Simulator

__all__ = [
    "Blockage",
    "Circle",
    "Clap",
    "FigureEight",
    "Hardware",
    "Motion",
    "Riding",
    "Room",
    "Scenario",
    "Simulator",
    "Still",
    "Tag",
    "Walk",
    "Waypoints",
    "Whistle",
]
