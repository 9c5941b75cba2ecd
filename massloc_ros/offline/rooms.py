"""Learn a room's surfaces from the recordings of a walk."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.room.echoes import EchoLog
from massloc_ros.core.room.learning import Learned, learn_surfaces
from massloc_ros.methods import Options, fewest_arrays
from massloc_ros.offline.chain import locate
from massloc_ros.offline.listening import Sound, Step
from massloc_ros.site.model import Site

OPTIONS = Options(rate_hz=25)


def learn_room(site: Site, sounds: Mapping[str, Sound], workers: int = 1) -> list[Learned]:
    """Return the surfaces that the posed arrays heard."""
    site = replace(site, surfaces=())  # the tags' places must not rest on what is to be learned
    if len(site.fixed_poses.keys() & sounds.keys()) < fewest_arrays(site, OPTIONS):
        raise MasslocError("the walk must be located: by two posed arrays, or one and tag_heights")
    return surfaces_in(site, locate(site, sounds, OPTIONS, workers=workers))


def surfaces_in(site: Site, steps: Iterable[Step]) -> list[Learned]:
    """Return the surfaces that the echoes of a located walk came from."""
    log = EchoLog()
    for step in steps:
        log.add_fixes(step.fixes)
        if step.frame.arrivals is not None:
            log.add_paths(step.array, step.frame.time, step.frame.arrivals)
    return learn_surfaces(log.echoes(site.fixed_poses, site.speed_of_sound), log.walk())
