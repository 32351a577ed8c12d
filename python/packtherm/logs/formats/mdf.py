"""ASAM MDF measurements (.mf4): their channels, and their raw CAN frames."""

import io
import logging
import re
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.can import trace
from packtherm.logs.can.dbc import EXTENDED, flagged
from packtherm.logs.can.frames import Frames
from packtherm.logs.columns.column import listing
from packtherm.logs.columns.units import find_unit
from packtherm.logs.formats.extras import blaming, library
from packtherm.logs.formats.signals import Signal, Signals, means_no_value
from packtherm.progress import Progress

_KIND = "an MF4 file"
_FRAME = "CAN_DataFrame"
_BUS_EVENT = re.compile(
    r"(?:CAN|LIN)_(?:[A-Za-z]*Frame|[A-Za-z]+Error|Spike|WakeUp|LongDom)(?:\.|$)"
)
_CHUNK_FRAMES = 100_000
_SYNC_TIME = 1


def _physical(raw: Any, conversion: Any) -> Floats:
    """Raw numbers converted. One that has a text is infinite if that means "no value"."""
    if not (blocks := getattr(conversion, "referenced_blocks", None)):
        return np.array(raw if conversion is None else conversion.convert(raw), np.float64)
    codes, places = np.unique(raw, return_inverse=True)
    default = blocks.get("default_addr")
    values = []
    for code, value in zip(codes, conversion.convert(codes, as_object=True).tolist(), strict=True):
        if isinstance(value, bytes) and means_no_value(value.decode(errors="replace")):
            value = np.inf
        elif isinstance(value, bytes):  # A name for a number, such as "Off" for 0 A.
            value = _physical([code], default if hasattr(default, "convert") else None)[0]
        values.append(value)
    return np.array(values, np.float64)[places]


def _load(
    path: Path, file: Any, group: int, index: int, unit_s: float, most: int | None
) -> tuple[Floats, Floats]:
    with blaming(path, _KIND):
        signal = file.get(
            None, group, index, record_count=most, raw=True, ignore_invalidation_bits=True
        )
        if signal.samples.dtype.kind not in "biuf" or signal.samples.ndim > 1:
            return np.empty(0), np.empty(0)
        values = _physical(signal.samples, signal.conversion)
        if signal.invalidation_bits is not None:
            values[np.asarray(signal.invalidation_bits, bool)] = np.inf
        return np.asarray(signal.timestamps, np.float64) * unit_s, values


def _time_unit_s(file: Any, group: int) -> float | None:
    """The unit of a group's master channel; None if that is missing, a distance or an angle."""
    if (index := file.masters_db.get(group)) is None:
        return None
    unit = find_unit(file.get_channel_unit(group=group, index=index))
    if unit and unit.quantity == "time":
        return unit.scale
    sync = getattr(file.groups[group].channels[index], "sync_type", _SYNC_TIME)
    return 1.0 if sync == _SYNC_TIME else None


def _read_frames(file: Any, group: int, frames: Frames) -> None:
    for start in range(0, file.groups[group].channel_group.cycles_nr, _CHUNK_FRAMES):
        chunk = file.get(_FRAME, group, record_offset=start, record_count=_CHUNK_FRAMES, raw=True)
        samples = chunk.samples
        fields = {name.rpartition(".")[2]: samples[name] for name in samples.dtype.names}
        sizes = fields["DataLength" if "DataLength" in fields else "DLC"]
        unstated = np.zeros(len(chunk), int)
        columns = (fields.get(name, unstated).tolist() for name in ("BusChannel", "ID", "IDE"))
        payloads = zip(fields["DataBytes"], sizes.tolist(), strict=True)
        for time_s, bus, number, wide, (data, size) in zip(
            chunk.timestamps.tolist(), *columns, payloads, strict=True
        ):
            identifier = flagged(number & 0x1FFFFFFF, bool(wide or number & EXTENDED))
            frames.add(time_s, str(bus), identifier, data.tobytes()[:size])


def _open(path: Path, stack: ExitStack) -> Any:
    asammdf = library("asammdf", "mf4", path, _KIND)
    logging.getLogger("asammdf").setLevel(logging.CRITICAL)
    stream: IO[bytes] = stack.enter_context(path.open("rb"))
    if stream.read(8) == b"UnFinMF ":  # The library finalises it by writing, so it gets a copy.
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        stream.seek(0)
        shutil.copyfileobj(stream, copy)
        stream = copy
    stream.seek(0)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # It prints tracebacks.
        return stack.enter_context(asammdf.MDF(stream))


def open_mdf(path: Path, stack: ExitStack, dbc: Sequence[str], progress: Progress) -> Signals:
    """Its channels, each read when it is asked for, and the signals that `dbc` finds in frames."""
    signals, traces, untimed, notes = list[Signal](), list[int](), list[str](), list[str]()
    with blaming(path, _KIND):
        file = _open(path, stack)
        for number, group in enumerate(file.groups):
            names = dict(enumerate(c.name for c in group.channels if group.channel_group.cycles_nr))
            names.pop(file.masters_db.get(number), None)
            title = getattr(group.channel_group, "acq_name", "") or f"group{number + 1}"
            if (unit_s := _time_unit_s(file, number)) is None:
                untimed += names.values()
                continue
            traces += [number] * (_FRAME in names.values())
            for index, name in names.items():
                if not _BUS_EVENT.match(name):
                    unit = file.get_channel_unit(group=number, index=index)
                    load = partial(_load, path, file, number, index, unit_s)
                    signals.append(Signal(name, unit, title, load))
        if untimed:
            notes.append(f"left out {listing(untimed, 6)}, whose master channel is not a time")
        first_s = 0.0
        if traces and (dbc or not signals):
            frames = trace.new_frames(path, "MF4", dbc, progress)
            for number in traces:
                _read_frames(file, number, frames)
            found = frames.signals() if signals else trace.decoded(frames, "MF4")
            first_s, recorded = 0.0 if signals else frames.first_s(), {s.name for s in signals}
            signals += [signal for signal in found if signal.name not in recorded]
            notes += frames.notes
        elif traces:
            notes.append("left out its raw CAN frames; decode them with --dbc FILE")
        elif dbc:
            notes.append("it holds no raw CAN frames, so the DBC is not used")
        start = file.header.start_time
    if not signals:
        cause = "the measurement has no channel with values over time; export it with a time"
        raise InputError("; ".join([f"{path}: {cause} as the master channel", *notes]))
    zone = start.utcoffset()  # None for local time, which stays as it is written.
    start_s = start.replace(tzinfo=start.tzinfo or UTC).timestamp()
    zone_s = None if zone is None else zone.total_seconds()
    return Signals(path, "MF4", signals, start_s, zone_s, notes, first_s)
