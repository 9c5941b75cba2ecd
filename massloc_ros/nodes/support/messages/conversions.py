"""Between the core's values and ROS messages. Reading checks what any publisher may have sent."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import Header

from massloc_ros import msg
from massloc_ros.core.baseband import Audio, Baseband
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.measurements import Bearing, BearingFrame, Confidences, DoaFrame, Fix
from massloc_ros.core.types import Floats

ROUNDED_VARIANCE = 1e-9  # rad²; rounding may put a direction's variance so far below zero


def to_stamp(seconds: float) -> Time:
    """Return a time as a stamp. ROS has no time before 0, which a simulated clock starts at."""
    whole = math.floor(seconds := max(seconds, 0.0))
    return Time(sec=whole, nanosec=min(round((seconds - whole) * 1e9), 999_999_999))


def from_stamp(stamp: Time) -> float:
    """Return a stamp in seconds."""
    return stamp.sec + stamp.nanosec * 1e-9


def to_header(seconds: float, frame: str) -> Header:
    """Return a header."""
    return Header(stamp=to_stamp(seconds), frame_id=frame)


def require_frame(header: Header, frame: str) -> None:
    """Refuse a message that is in another frame."""
    if header.frame_id != frame:
        raise MasslocError(f"its frame is {header.frame_id}, not {frame}")


def to_point(values: Floats) -> Point:
    """Return a position (3,) as a Point."""
    return Point(x=float(values[0]), y=float(values[1]), z=float(values[2]))


def to_vector(values: Floats) -> Vector3:
    """Return a vector (3,) as a Vector3."""
    return Vector3(x=float(values[0]), y=float(values[1]), z=float(values[2]))


def from_xyz(message: Point | Vector3) -> Floats:
    """Return a Point or Vector3 as an array (3,)."""
    return np.array([message.x, message.y, message.z])


def to_audio(audio: Audio, frame: str) -> msg.Audio:
    """Return audio as a message."""
    return msg.Audio(
        header=to_header(audio.time, frame),
        index=int(audio.index),
        rate=float(audio.rate),
        channel_count=audio.samples.shape[1],
        samples=_pack(audio.samples),
    )


def to_baseband(block: Baseband, frame: str, carrier_hz: float) -> msg.Baseband:
    """Return a block as a message."""
    return msg.Baseband(
        header=to_header(block.time, frame),
        index=int(block.index),
        rate=float(block.rate),
        carrier_hz=float(carrier_hz),
        microphone_count=block.samples.shape[1],
        samples=_pack(np.ascontiguousarray(block.samples, np.complex64).view(np.float32)),
    )


def from_baseband(message: msg.Baseband) -> Baseband:
    """Return a message's block."""
    values, count = np.frombuffer(message.samples, np.float32), message.microphone_count
    if not count or not len(values) or len(values) % (2 * count):
        raise MasslocError(f"{len(values)} values are not whole samples of {count} microphones")
    if not 0 < message.rate < math.inf:
        raise MasslocError(f"its rate is {message.rate:g} Hz")
    _require_finite(values, "a sample")
    samples = values.view(np.complex64).reshape(-1, count)
    return Baseband(from_stamp(message.header.stamp), message.index, message.rate, samples)


def to_doas(frames: Sequence[DoaFrame], frame: str) -> msg.DoaArray:
    """Return one or more frames as a message."""
    items = [
        msg.DoaFrame(
            stamp=to_stamp(item.time),
            first_index=int(item.first_index),
            length=int(item.length),
            directions=[to_vector(direction) for direction in item.directions],
            strengths_db=_pack(item.strengths),
            singular_values=_pack(item.singular_values),
        )
        for item in frames
    ]
    return msg.DoaArray(header=Header(stamp=items[-1].stamp, frame_id=frame), frames=items)


def from_doas(message: msg.DoaArray) -> list[DoaFrame]:
    """Return a message's frames."""
    if any(len(item.strengths_db) != len(item.directions) for item in message.frames):
        raise MasslocError("it has not one strength for each direction")
    if not all(item.length for item in message.frames):
        raise MasslocError("a window is empty")
    return [
        DoaFrame(
            from_stamp(item.stamp),
            item.first_index,
            item.length,
            np.reshape([_direction(vector) for vector in item.directions], (-1, 3)),
            np.array(item.strengths_db, float),
            np.array(item.singular_values, float),
        )
        for item in message.frames
    ]


def to_bearings(frames: Sequence[BearingFrame], frame: str) -> msg.BearingArray:
    """Return one or more frames as a message."""
    items = [
        msg.BearingFrame(
            stamp=to_stamp(item.time),
            bearings=[_to_bearing(bearing) for bearing in item.bearings],
            candidates=array("I", item.confidences.tags.tolist() if item.confidences else []),
            confidences=_pack(item.confidences.matrix if item.confidences else []),
        )
        for item in frames
    ]
    return msg.BearingArray(header=Header(stamp=items[-1].stamp, frame_id=frame), frames=items)


def from_bearings(message: msg.BearingArray) -> list[BearingFrame]:
    """Return a message's frames."""
    return [
        BearingFrame(
            from_stamp(item.stamp), tuple(map(_from_bearing, item.bearings)), _confidences(item)
        )
        for item in message.frames
    ]


def to_fixes(fixes: Sequence[Fix], newest_sample_time: float, frame: str) -> msg.FixArray:
    """Return fixes as a message."""
    return msg.FixArray(
        header=to_header(newest_sample_time, frame), fixes=[_to_fix(fix) for fix in fixes]
    )


def from_fixes(message: msg.FixArray) -> list[Fix]:
    """Return a message's fixes."""
    return [_from_fix(fix) for fix in message.fixes]


def _to_bearing(bearing: Bearing) -> msg.Bearing:
    return msg.Bearing(
        stamp=to_stamp(bearing.time),
        tag=int(bearing.tag),
        direction=to_vector(bearing.direction),
        covariance=_row_major(bearing.covariance),
        quality_db=float(bearing.quality_db),
        radial_speed=float(bearing.radial_speed),
        radial_speed_sigma=float(bearing.radial_speed_sigma),
        window_s=float(bearing.window_s),
    )


def _from_bearing(item: msg.Bearing) -> Bearing:
    covariance = _covariance(item.covariance)
    if not (covariance.trace() > 0 and item.radial_speed_sigma > 0):
        raise MasslocError("a bearing has no uncertainty")
    if np.linalg.eigvalsh(covariance + covariance.T)[0] < -2 * ROUNDED_VARIANCE:
        raise MasslocError("a bearing has a negative variance")
    if not (math.isfinite(item.radial_speed) and 0 < item.window_s < math.inf):
        raise MasslocError("a bearing has no window, or no finite speed")
    return Bearing(
        from_stamp(item.stamp),
        item.tag,
        _direction(item.direction),
        covariance,
        item.quality_db,
        item.radial_speed,
        item.radial_speed_sigma,
        item.window_s,
    )


def _confidences(item: msg.BearingFrame) -> Confidences | None:
    if not item.candidates:
        return None
    if len(item.confidences) % len(item.candidates):
        raise MasslocError("its confidences are not whole rows")
    matrix = np.array(item.confidences, float).reshape(-1, len(item.candidates))
    return Confidences(np.array(item.candidates, int), matrix)


def _to_fix(fix: Fix) -> msg.Fix:
    item = msg.Fix(
        stamp=to_stamp(fix.time),
        tag=int(fix.tag),
        position=to_point(fix.position),
        covariance=_row_major(fix.covariance),
        divergence=float(fix.divergence),
        arrays=list(fix.arrays),
    )
    if fix.velocity is not None and fix.velocity_covariance is not None:
        item.has_velocity = True
        item.velocity = to_vector(fix.velocity)
        item.velocity_covariance = _row_major(fix.velocity_covariance)
    return item


def _from_fix(item: msg.Fix) -> Fix:
    _require_finite(position := from_xyz(item.position), "a position")
    return Fix(
        from_stamp(item.stamp),
        item.tag,
        position,
        _covariance(item.covariance),
        item.divergence,
        tuple(item.arrays),
        from_xyz(item.velocity) if item.has_velocity else None,
        _covariance(item.velocity_covariance) if item.has_velocity else None,
    )


def _pack(values: Any) -> "array[float]":
    # Given an ndarray, rclpy would check and copy it value by value.
    return array("f", np.asarray(values, np.float32).tobytes())


def _row_major(matrix: Floats) -> Floats:
    return np.array(matrix, np.float64).ravel()


def _covariance(values: Floats) -> Floats:
    _require_finite(values, "a covariance")
    return np.reshape(values, (3, 3))


def _direction(vector: Vector3) -> Floats:
    if not abs(math.hypot(vector.x, vector.y, vector.z) - 1) < 1e-3:
        raise MasslocError("a direction is not a unit vector")
    return from_xyz(vector)


def _require_finite(values: Floats, what: str) -> None:
    if not np.isfinite(values).all():
        raise MasslocError(f"{what} is not finite")
