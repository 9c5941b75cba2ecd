"""The nodes' stages chained without ROS, for recordings and simulations."""

from massloc_ros.offline.chain import locate
from massloc_ros.offline.listening import Step

__all__ = ["Step", "locate"]
