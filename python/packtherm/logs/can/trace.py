"""Opens a trace of a CAN bus as the signals that DBC files decode."""

import logging
import struct
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

from packtherm.errors import InputError
from packtherm.logs.can.dbc import flagged
from packtherm.logs.can.frames import Frames
from packtherm.logs.can.text import read_frames
from packtherm.logs.formats.extras import blaming, library
from packtherm.logs.formats.signals import Signal, Signals
from packtherm.progress import Progress

MOST_BYTES = 1_000_000_000


def new_frames(path: Path, format: str, dbc: Sequence[str], progress: Progress) -> Frames:
    """An empty collection for the frames of a trace, which needs a DBC file."""
    if not dbc:
        raise InputError(
            f"{path}: this is a CAN trace ({format}), whose frames must be decoded; name the bus's "
            "DBC file with --dbc FILE or dbc in [log]"
        )
    check_size(path, path.stat().st_size)
    return Frames(path, dbc, progress)


def check_size(path: Path, size: int) -> None:
    """Refuses more bytes of frames than we are ready to hold."""
    if size > MOST_BYTES:
        raise InputError(
            f"{path}: {size / 1e6:.0f} MB of frames, over the limit of {MOST_BYTES / 1e6:.0f} MB; "
            "split the trace, or filter it down to the BMS's messages"
        )


def decoded(frames: Frames, format: str) -> list[Signal]:
    """The signals of a trace that holds nothing else, and so must have some."""
    if signals := frames.signals(first_bus=format in {"ASC", "BLF"}):
        return signals
    cause = "the trace holds no whole data frame"
    remedy = "copy or export it again, or in another form"
    if frames.payloads:
        cause, remedy = "the DBC decodes none of its frames", "check that it is this bus's DBC file"
    raise InputError("; ".join([f"{frames.path}: {cause}", *frames.notes, remedy]))


def _read_blf(frames: Frames) -> tuple[float, None]:
    """Adds the data frames. Returns the start, which Vector's tools write in local time."""
    path, kind, start_s = frames.path, "a CAN trace (BLF)", 0.0
    can = library("can", "can", path, kind)
    logging.getLogger("can").setLevel(logging.CRITICAL)
    with blaming(path, kind), path.open("rb") as file:
        year, month, _, day, hour, minute, second, milli = struct.unpack("<40x8H", file.read(56))
        with suppress(ValueError):  # The library's own reading of it depends on its version.
            start = datetime(year, month, day, hour, minute, second, 1000 * milli, UTC)
            start_s = start.timestamp()
        file.seek(0)
        reader = can.BLFReader(file)
        check_size(path, reader.uncompressed_size)
        if reader.file_size > path.stat().st_size:
            frames.notes.append("the file is cut short, so its last frames are missing")
        reader.start_timestamp = 0.0
        for frame in reader:
            if not (frame.is_error_frame or frame.is_remote_frame):
                time_s = frame.timestamp
                if time_s > 2**63 * 1e-9:  # Offsets are signed, and count 1 ns or 10 µs.
                    time_s -= 2**64 * (1e-9 if time_s < 2**65 * 1e-9 else 1e-5)
                identifier = flagged(frame.arbitration_id, frame.is_extended_id)
                frames.add(time_s, str(frame.channel + 1), identifier, frame.data)
    return start_s, None


def open_trace(
    path: Path, format: str, stream: TextIO | None, dbc: Sequence[str], progress: Progress
) -> Signals:
    """Every signal of the `dbc` files that occurs in a text, or else in a BLF file."""
    frames = new_frames(path, format, dbc, progress)
    start_s, zone_s = read_frames(stream, format, frames) if stream else _read_blf(frames)
    signals = decoded(frames, format)
    return Signals(path, format, signals, start_s, zone_s, frames.notes, frames.first_s())
