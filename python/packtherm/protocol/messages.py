"""The payloads that the host sends and receives, as in `firmware/fw_protocol.h`."""

import math
import struct
from dataclasses import dataclass, replace
from enum import IntEnum, IntFlag

import numpy as np
from numpy.typing import ArrayLike, NDArray

from packtherm.arrays import Floats
from packtherm.protocol.frames import Frame

ASK_ALL = 0xFFFF
VALUES_PER_FRAME = 28
TICK_COPIES = 3
_SCALE = 65536
_UNKNOWN = -(2**31)
_OFF_SCALE = 2**31 - 1
_FIRST_READING = 3
_MARGIN_SCALE, _NO_MARGIN = 256, 0xFFFF

TICK = struct.Struct("<HBHHIi")
TICK_EXTENSION = struct.Struct("<Bi")
SUMMARY = struct.Struct("<HI5iHIBH")
SUMMARY_EXTENSION = struct.Struct("<iHH")
SUMMARY_LIMIT = struct.Struct("<i")
SUMMARY_BOTH_LIMITS = struct.Struct("<ii")
VALUES = struct.Struct("<HIBH")
FACE_HEAD_BYTES = 29
_INJECT = struct.Struct("<HH")
_LIMIT_AT = SUMMARY.size + SUMMARY_EXTENSION.size
_BOTH_AT = _LIMIT_AT + SUMMARY_LIMIT.size
_SUMMARY_SIZES = (SUMMARY.size, _LIMIT_AT, _BOTH_AT, _BOTH_AT + SUMMARY_BOTH_LIMITS.size)


class FrameType(IntEnum):
    """The second byte of a frame."""

    TICK = 1
    INJECT = 2
    FACE = 3
    SUMMARY = 4
    VALUES = 5


class Flag(IntFlag):
    """How a tick is to be taken."""

    OWN_TIME = 0x01
    RESTART = 0x02
    FROM_INITIAL_SOC = 0x04
    INJECT = 0x08
    LOCK_STEP = 0x10


class Option(IntFlag):
    """What an extended tick can ask for."""

    SUMMARY_TWICE = 0x01
    PARKED = 0x02
    BOTH_LIMITS = 0x04


class Block(IntFlag):
    """What a tick can ask a node for, beyond its summary."""

    READINGS = 0x20
    INNOVATIONS = 0x40
    FIELD = 0x80


def scaled(values: ArrayLike) -> NDArray[np.int32]:
    """Numbers as they travel: times 65536 and saturated. NaN and the infinities are unknown."""
    numbers = np.asarray(values, np.float64)
    whole = np.rint(np.clip(numbers, -32768, 32768) * _SCALE).clip(_UNKNOWN + 1, -_UNKNOWN - 1)
    return np.where(np.isfinite(numbers), whole, _UNKNOWN).astype("<i4")


def unscaled(values: ArrayLike) -> Floats:
    """The inverse of `scaled`, with NaN for what is unknown."""
    whole = np.asarray(values)
    return np.where(whole == _UNKNOWN, np.nan, whole / _SCALE)


def charge_of(current_A: float) -> int:
    """What a step adds to the tick's count of charge, exactly as a node works it out."""
    current = int(scaled(current_A))
    return 0 if current == _UNKNOWN else int(current / 256)


def tick(
    step: int, flags: int, run: int, asked: int, charge: int, current_A: float, sink_C: Floats
) -> Frame:
    """The host's tick. `flags` holds `Flag` and `Block` bits, and `asked` is who sends blocks."""
    head = TICK.pack(1, flags, run, asked, charge % 2**32, int(scaled(current_A)))
    return Frame(FrameType.TICK, step, head + scaled(sink_C).tobytes())


def extended(tick: Frame, options: Option, soc: float) -> Frame:
    """A tick with its extension. `soc` is the BMS's state of charge, 0 to 1, or NaN."""
    return replace(tick, payload=tick.payload + TICK_EXTENSION.pack(options, int(scaled(soc))))


def injections(step: int, cell: int, values: Floats) -> list[Frame]:
    """The frames that give a cell (from 0) its heat, ripple, voltage and readings for a step."""
    whole = np.minimum(scaled(values), _OFF_SCALE - 1)
    whole[_FIRST_READING:][values[_FIRST_READING:] == np.inf] = _OFF_SCALE
    return [
        Frame(
            FrameType.INJECT,
            step,
            _INJECT.pack(cell, first) + whole[first : first + VALUES_PER_FRAME].tobytes(),
        )
        for first in range(0, len(whole), VALUES_PER_FRAME)
    ]


@dataclass(frozen=True)
class Summary:
    """A node's report of one step. `number` and `bad_sensor` count from 1; 0 is no sensor.

    What only an extended summary has is NaN in any other.
    """

    step: int
    number: int
    image_hash: int
    max_C: float
    core_C: float
    mean_C: float
    heat_W: float
    extra_heat_W: float
    max_node: int
    status: int
    alarm: int
    bad_sensor: int
    min_C: float = math.nan
    max_margin_K: float = math.nan
    min_margin_K: float = math.nan
    limit_A: float = math.nan
    charge_limit_A: float = math.nan
    discharge_limit_A: float = math.nan


@dataclass(frozen=True)
class Values:
    """A stretch of one block, from index `first` on."""

    step: int
    number: int
    image_hash: int
    block: int
    first: int
    values: Floats


def _summary(frame: Frame) -> Summary:
    fields = list(SUMMARY.unpack_from(frame.payload))
    fields[2:7] = unscaled(fields[2:7]).tolist()
    if len(frame.payload) > SUMMARY.size:
        min_C, *margins = SUMMARY_EXTENSION.unpack_from(frame.payload, SUMMARY.size)
        fields.append(float(unscaled(min_C)))
        fields += [math.nan if parts == _NO_MARGIN else parts / _MARGIN_SCALE for parts in margins]
    fields += unscaled(np.frombuffer(frame.payload[_LIMIT_AT:], "<i4")).tolist()
    return Summary(frame.step, *fields)


def report_in(frame: Frame) -> Summary | Values | None:
    """What a frame from the chain says; None if it is no well-formed report."""
    size = len(frame.payload)
    if frame.type == FrameType.SUMMARY and size in _SUMMARY_SIZES:
        return _summary(frame)
    if frame.type == FrameType.VALUES and size > VALUES.size and (size - VALUES.size) % 4 == 0:
        number, image_hash, block, first = VALUES.unpack_from(frame.payload)
        values = unscaled(np.frombuffer(frame.payload, "<i4", offset=VALUES.size))
        return Values(frame.step, number, image_hash, block, first, values)
    return None
