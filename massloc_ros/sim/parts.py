"""The two sets of defaults that a scenario's `parts` chooses between."""

from dataclasses import dataclass

from massloc_ros.core.errors import MasslocError
from massloc_ros.sim.room import Room
from massloc_ros.sim.scenario import Hardware
from massloc_ros.sim.speaker import Speaker


@dataclass(frozen=True)
class Parts:
    """Microphones, loudspeakers and walls of some quality."""

    hardware: Hardware
    scattering: float


PARTS = {
    "ideal": Parts(Hardware(), Room.scattering),
    # The middle of what measured room responses show at 18 kHz; see docs/reference/simulator.md.
    "real": Parts(
        Hardware(mic_gain_db=1.5, mic_phase_deg=10, mic_ripple_deg=5, speaker=Speaker(0.0075)), 0.35
    ),
}


def parts_named(name: str) -> Parts:
    """Return one of `PARTS`."""
    if name not in PARTS:
        raise MasslocError(f"there are no parts {name!r}; choose {' or '.join(PARTS)}")
    return PARTS[name]
