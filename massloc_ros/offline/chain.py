"""All arrays' bearings, in time order, through the locator."""

import heapq
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace

from massloc_ros.core.errors import MasslocError
from massloc_ros.core.measurements import cast_ray
from massloc_ros.methods import Options, make_locator
from massloc_ros.offline.listening import Sound, Step, listen
from massloc_ros.site.model import Site


def locate(
    site: Site,
    sounds: Mapping[str, Sound],
    options: Options | None = None,
    *,
    workers: int = 1,
    inspect: bool = False,
) -> Generator[Step, None, None]:
    """Yield every array's frames in time order, each with the fixes that it completed.

    `sounds` maps array names to iterables of `Audio` or `Baseband`, which are read lazily. Fixes
    need two arrays with poses in the site's frame. More `workers` give the same steps sooner, by
    reading the iterables in forked processes. With `inspect`, about one step a second of each
    array shows the direction finder's state.
    """
    options = options or Options()
    if unknown := sounds.keys() - site.arrays.keys():
        raise MasslocError(f"the site has no array {min(unknown)}")
    poses = {name: pose for name, pose in site.fixed_poses.items() if name in sounds}
    locator = make_locator(site, options) if len(poses) > 1 else None
    streams = [listen(site, name, sound, options, inspect) for name, sound in sounds.items()]
    with ExitStack() as cleanup:
        if (workers := min(workers, len(streams))) > 1:
            from massloc_ros.offline.workers import in_workers

            shares = [_in_time_order(streams[first::workers]) for first in range(workers)]
            streams = cleanup.enter_context(in_workers(shares))
        for step in _in_time_order(streams):
            if locator is None or step.array not in poses:
                yield step
                continue
            pose = poses[step.array]
            rays = [cast_ray(step.array, bearing, pose) for bearing in step.frame.bearings]
            yield replace(step, fixes=tuple(locator.add(step.array, step.frame.time, rays)))


def _in_time_order(streams: Iterable[Iterator[Step]]) -> Iterator[Step]:
    # The name settles ties, so the order does not depend on how workers share the arrays.
    return iter(heapq.merge(*streams, key=lambda step: (step.frame.time, step.array)))
