"""The room simulator: describe a `Scenario`, then stream its sound from a `Simulator`."""

from massloc_ros.sim.motion import Circle, FigureEight, Motion, Riding, Still, Walk, Waypoints
from massloc_ros.sim.obstacles import Box, Cylinder, Furniture, Obstacle
from massloc_ros.sim.parts import PARTS
from massloc_ros.sim.player import RateStep, Repeat, Skip, Stall, VolumeStep
from massloc_ros.sim.room import Room, Surfaces
from massloc_ros.sim.scenario import Blockage, Clap, Hardware, Hiss, Scenario, Tag, Whistle
from massloc_ros.sim.simulator import Simulator
from massloc_ros.sim.speaker import Speaker, Turning

__all__ = [
    "PARTS",
    "Blockage",
    "Box",
    "Circle",
    "Clap",
    "Cylinder",
    "FigureEight",
    "Furniture",
    "Hardware",
    "Hiss",
    "Motion",
    "Obstacle",
    "RateStep",
    "Repeat",
    "Riding",
    "Room",
    "Scenario",
    "Simulator",
    "Skip",
    "Speaker",
    "Stall",
    "Still",
    "Surfaces",
    "Tag",
    "Turning",
    "VolumeStep",
    "Walk",
    "Waypoints",
    "Whistle",
]
