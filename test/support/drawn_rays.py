"""Rays drawn straight from geometry, for trials of locators that need no sound."""

import numpy as np

from massloc_ros.core.geometry import looking_at, tangent_basis, unit
from massloc_ros.core.measurements import Bearing, cast_ray

SOUND, HOP, WINDOW, SIGMA, PERIOD = 343.0, 0.05, 0.17, np.radians(0.1), 0.5
PLACES = np.array([[0, 0, 2.5], [7, 0, 2.4], [7, 8, 2.6], [0, 8, 2.2]])
MIDDLE = (3.5, 4, 1.2)
POSES = {name: looking_at(place, MIDDLE) for name, place in zip("abcd", PLACES, strict=True)}


def frames(motion, seconds=4.0, arrays=2, seed=0, start=0.0, clock_speed=0.015, tag=1, bias=0):
    """Return (time, array, rays) in time order; each array hops at a phase of its own.

    A `bias`, in radians, is the same whenever the tag is in the same place. With it comes a turn of
    the whole array, half as large, as unequal microphones give.
    """
    random = np.random.default_rng(seed)
    events = []
    clocks = np.broadcast_to(clock_speed, arrays)
    for (name, pose), clock in zip(POSES.items(), clocks, strict=False):
        times = np.arange(0.3, seconds, HOP) + random.uniform(0, HOP)
        # Overlapping windows share their noise.
        white = random.normal(size=(len(times) + 2, 3))
        noise = (white[:-2] + white[1:-1] + white[2:]) / np.sqrt(3)
        field = np.random.default_rng([seed, ord(name)])
        waves, phases = field.normal(size=(3, 2, 8)), field.uniform(0, 7, (2, 8))
        turn = field.normal(size=3) * bias / 2
        for time, error in zip(times, noise, strict=True):
            middle = time - WINDOW / 2
            sent = middle - np.linalg.norm(motion.position(middle) - pose.position) / SOUND
            true = unit(motion.position(sent) - pose.position)
            basis = tangent_basis(true) @ pose.matrix
            pull = np.sin(np.tensordot(motion.position(sent), waves, 1) + phases).sum(1) / 2
            seen = unit(true @ pose.matrix + (SIGMA * error[:2] + bias * pull) @ basis)
            seen = unit(seen + np.cross(turn, seen))
            speed = motion.velocity(sent) @ true + clock + 0.002 * error[2]
            phase = (sent + 0.137 * tag) % PERIOD
            bearing = Bearing(
                start + middle,
                tag,
                seen,
                SIGMA**2 * basis.T @ basis,
                30.0,
                speed,
                0.002,
                WINDOW,
                phase,
            )
            events.append((start + time, name, [cast_ray(name, bearing, pose)]))
    return sorted(events, key=lambda event: event[0])


def together(*tags):
    """Return the frames of several tags, drawn with one seed, as one stream."""
    return [
        (*hops[0][:2], [ray for hop in hops for ray in hop[2]]) for hops in zip(*tags, strict=True)
    ]


def edited(events, array, start, stop, change):
    """Replace one ray a frame of some arrays, for a while, by what `change` makes of it."""
    return [
        (time, name, change(rays[0]) if name in array and start < time < stop else rays)
        for time, name, rays in events
    ]


def misses(fixes, motion, start=0.0):
    return [fix.position for fix in fixes] - motion.position([fix.time - start for fix in fixes])


def errors(fixes, motion, start=0.0):
    return np.linalg.norm(misses(fixes, motion, start), axis=1)
