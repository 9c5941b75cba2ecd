"""Try a site before it is built: a scenario for it, and the error to expect over its floor."""

import numpy as np

from massloc_ros.core.acoustics import air_db_per_m
from massloc_ros.core.coded.window import COHERENT_S
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.geometry import unit
from massloc_ros.core.room.surfaces import Room as Surfaces
from massloc_ros.core.types import Floats
from massloc_ros.sim.motion import Still, Walk
from massloc_ros.sim.parts import parts_named
from massloc_ros.sim.room import Room
from massloc_ros.sim.scenario import Scenario, Tag
from massloc_ros.site.legacy import as_simulated
from massloc_ros.site.model import Site

T60_S = 0.6  # an office's
TAG_HEIGHT_M = 1.0
SECONDS = 8.0
SNR_AT_M = 4.0  # where a scenario's snr_db holds
ECHOES_EQUAL_AT_M = 2.5  # from here on, a tag's own echoes are louder than it at one microphone
WINDOWS = 4.0  # that the tracker averages
EDGE_ON = 0.2  # the cosine from a flat array's axis under which it gives no usable direction
LEAST_SINR_RATIO = 10.0  # after beam and code; a fainter tag is not locked
LEAST_SIGMA_RAD = np.radians(0.04)  # close echoes bend any array's bearings by about this


def trial_of(
    site: Site, seed: int = 0, duration_s: float = SECONDS, parts: str = "real"
) -> Scenario:
    """Return a site in its box of a room, with its first tag carried and its second at rest."""
    walls = Surfaces(site.surfaces)
    faces = np.vstack([np.eye(3), -np.eye(3)]) @ walls.normals.T > 0.999
    if not faces.any(1).all() or np.abs(walls.offsets[faces[:3].argmax(1)]).max() > 0.1:
        raise MasslocError("to try a site, give it room: {size: [x, y, z]}, or write a scenario")
    size = -walls.offsets[faces[3:].argmax(1)]
    middle = np.r_[size[:2] / 2, min(TAG_HEIGHT_M, size[2] / 2)]
    heights, tags = site.known_heights, {}
    for tag, offset in zip(site.tags, (None, (0.2, 0.2, 0)), strict=False):
        centre = np.r_[middle[:2], heights.get(tag, middle[2])]
        reach = (*size[:2] / 2, 0.0 if tag in heights else middle[2] / 2)
        tags[tag] = Tag(Still(centre + offset * size) if offset else Walk(centre, reach, seed=seed))
    chosen = parts_named(parts)
    room = Room(tuple(size), t60_s=T60_S, scattering=chosen.scattering)
    return Scenario(as_simulated(site), tags, room, duration_s, seed, hardware=chosen.hardware)


def expected_errors(scenario: Scenario, points: Floats) -> Floats:
    """Return the rms error, in metres, of tags at points (n, 3); NaN where under two arrays hear.

    It is the Cramer-Rao bound of the direct paths, with unequal microphones, loudspeakers that face
    up, and each array's `sigma_deg`. The gain from a room's echoes and the loss from obstacles are
    left out.
    """
    site, signal = scenario.site, scenario.site.signal
    wavenumber, chips = signal.wavenumber(site.speed_of_sound), COHERENT_S * signal.chip_rate_hz
    hardware = scenario.hardware
    mismatch = np.radians(np.hypot(hardware.mic_phase_deg, hardware.mic_ripple_deg)) ** 2
    information, hearers = np.zeros((len(points), 3, 3)), np.zeros(len(points))
    for name, pose in site.fixed_poses.items():
        layout = site.arrays[name].layout
        distance = np.maximum(np.linalg.norm(points - pose.position, axis=1), 0.1)
        toward, mics = unit(points - pose.position + 1e-9), layout.mics - layout.mics.mean(0)
        loss_db = 20 * np.log10(distance / SNR_AT_M) + air_db_per_m(signal.carrier_hz) * (
            distance - SNR_AT_M
        )
        noise = 10 ** ((loss_db - scenario.snr_db) / 10) + (distance / ECHOES_EQUAL_AT_M) ** 2
        noise /= hardware.speaker.beam(-toward[:, 2], wavenumber) ** 2
        heard = chips * len(mics) / noise > LEAST_SINR_RATIO
        if layout.normal is not None:
            heard &= toward @ pose.matrix @ layout.normal > EDGE_ON
        phase = mismatch + noise / (2 * chips * WINDOWS)
        across = np.eye(3) - toward[:, :, None] * toward[:, None]
        spread = pose.matrix @ (wavenumber**2 * mics.T @ mics) @ pose.matrix.T
        sharp = across @ spread @ across / phase[:, None, None]
        turn = np.radians(site.arrays[name].sigma_deg) ** 2 + LEAST_SIGMA_RAD**2
        sharp = sharp @ np.linalg.inv(np.eye(3) + turn * sharp)
        information += (heard / distance**2)[:, None, None] * sharp
        hearers += heard
    variance = np.trace(np.linalg.inv(information + 1e-6 * np.eye(3)), axis1=1, axis2=2)
    return np.where(hearers > 1, np.sqrt(variance), np.nan)
