"""Which nodes a site needs. The launch files and `massloc run` both start this list."""

import json
import sys
from dataclasses import dataclass, field
from pathlib import Path

Parameter = bool | int | float | str | Path


@dataclass(frozen=True)
class NodeSpec:
    """One process of the graph."""

    executable: str
    parameters: dict[str, Parameter] = field(default_factory=dict)
    namespace: str = "massloc"

    @property
    def name(self) -> str:
        """The node's name, which ends in its array's or its robot's."""
        owner = self.parameters.get("array") or self.parameters.get("robot")
        return f"{self.executable}_{owner}" if owner else self.executable

    def parameter_arguments(self) -> list[str]:
        """Return the parameters as ROS arguments, quoted so that YAML keeps text as text."""
        arguments = []
        for name, value in self.parameters.items():
            arguments += ["-p", f"{name}:={json.dumps(value, default=str, ensure_ascii=False)}"]
        return arguments

    def command(self) -> list[str]:
        """Return the command that starts the node in this Python."""
        return [
            *(sys.executable, "-m", "massloc_ros.nodes", self.executable, "--ros-args"),
            *("-r", f"__node:={self.name}", "-r", f"__ns:=/{self.namespace.strip('/')}"),
            *self.parameter_arguments(),
        ]
