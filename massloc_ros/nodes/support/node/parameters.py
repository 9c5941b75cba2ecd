"""A node's parameters: described, checked, and applied when they change."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node

from massloc_ros.core.errors import MasslocError

Value = TypeVar("Value", bool, int, float, str)


class Parameters:
    """Declares a node's parameters, and answers `ros2 param set`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._ranges: dict[str, tuple[Any, Any]] = {}
        self._on_change: dict[str, Callable[[Any], object]] = {}
        node.add_on_set_parameters_callback(self._set)  # Humble has no callback for afterwards

    def declare(
        self,
        name: str,
        default: Value,
        description: str,
        *,
        within: tuple[Value, Value] | None = None,
        choices: Sequence[str] = (),
        on_change: Callable[[Value], object] | None = None,
    ) -> Value:
        """Return a parameter's checked value. It is read-only without an `on_change`."""
        descriptor = ParameterDescriptor(description=description, read_only=on_change is None)
        if within and isinstance(default, float):
            low, high = map(float, within)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        elif within:
            descriptor.integer_range = [IntegerRange(from_value=within[0], to_value=within[1])]
        if choices:
            descriptor.additional_constraints = f"one of {', '.join(choices)}"
        value: Any = self._node.declare_parameter(name, default, descriptor).value
        if choices and value not in choices:
            raise MasslocError(f"the parameter {name} must be {descriptor.additional_constraints}")
        if within:
            self._ranges[name] = within
        if fault := self._fault(name, value):
            raise MasslocError(fault)
        if on_change:
            self._on_change[name] = on_change
        return value

    def _fault(self, name: str, value: Any) -> str:
        if name not in self._ranges:
            return ""
        low, high = self._ranges[name]  # rclpy checks them too, but lets NaN through
        return "" if low <= value <= high else f"the parameter {name} must be from {low} to {high}"

    def _set(self, parameters: Sequence[Any]) -> SetParametersResult:
        ours = [(item.name, item.value) for item in parameters if item.name in self._on_change]
        for name, value in ours:
            fault = f"the parameter {name} needs a value" if value is None else ""
            if fault := fault or self._fault(name, value):
                return SetParametersResult(successful=False, reason=fault)
        try:
            for name, value in ours:
                self._on_change[name](value)
        except MasslocError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
