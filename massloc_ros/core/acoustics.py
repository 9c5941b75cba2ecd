"""Sound in air."""

import math


def speed_of_sound(temperature_c: float) -> float:
    """Return the speed of sound in dry air, in m/s."""
    return 331.3 * math.sqrt(1 + temperature_c / 273.15)
