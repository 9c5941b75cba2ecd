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
    # The middle of what measured room responses show at 18 kHz, none of them of a board in BOARDS:
    # - Gain errors are 1.5 dB for bare MEMS microphones, and up to 3.3 dB on other arrays.
    # - Phase errors are 7 degrees for bare MEMS, and up to 20 on other arrays.
    # - The ripple over direction is 2 degrees for bare MEMS, and about 20 on other arrays.
    # - Echoes that leave a loudspeaker over 55 degrees off its axis are 12 to 16 dB down.
    # - 31 to 38 % of the echoes' energy lies outside the seven loudest.
    "real": Parts(
        Hardware(mic_gain_db=1.5, mic_phase_deg=10, mic_ripple_deg=5, speaker=Speaker(0.0075)), 0.35
    ),
}


def parts_named(name: str) -> Parts:
    """Return one of `PARTS`."""
    if name not in PARTS:
        raise MasslocError(f"there are no parts {name!r}; choose {' or '.join(PARTS)}")
    return PARTS[name]
