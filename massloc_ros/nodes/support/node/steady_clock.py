"""The clock for timers that must not follow /clock."""

from rclpy.clock import Clock, ClockType  # type: ignore[attr-defined, unused-ignore]


def steady_clock() -> Clock:
    """Return a clock that runs on while a simulated one stands still."""
    return Clock(clock_type=ClockType.STEADY_TIME)
