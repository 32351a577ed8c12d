"""Traces of a CAN bus, decoded with DBC files."""

import logging
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.columns.column import listing
from packtherm.logs.formats.extras import blaming, library
from packtherm.logs.formats.signals import Signal, Signals
from packtherm.progress import Progress
from packtherm.text import open_text, read_text

MOST_BYTES = 1_000_000_000

_TEXT_TRACES = {
    "candump": re.compile(r"^\s*\(\d+\.\d+\)\s+\S+\s+[0-9A-Fa-f]{3,8}(?:#|\s+\[\d+\])", re.M),
    "ASC": re.compile(r"^base\s+(?:hex|dec)\s+timestamps", re.M | re.I),
    "TRC": re.compile(r"^;\s*\$FILEVERSION|^;.*Message Number|^;#{20}\s*^;.*\.trc", re.M),
}
_ON_SCREEN = re.compile(r"\s*(\S+)\s+(\S+)\s+(\w+)\s+\[(\d+)\]((?:\s+[0-9A-Fa-f]{2}\b)*).*", re.S)
_NO_VALUE = re.compile(r"(?i)\bsna\b|invalid|not.?avail|unavail|error|fault|\binit")


def trace_format(start: str) -> str | None:
    """The format of a trace that starts with this text."""
    return next((name for name, form in _TEXT_TRACES.items() if form.search(start)), None)


def _messages(cantools: Any, paths: Sequence[str]) -> dict[tuple[int, bool], Any]:
    messages: dict[tuple[int, bool], Any] = {}
    for path in map(Path, paths):
        text = read_text(path)
        with blaming(path, "a DBC file"):
            database = cantools.database.load_string(text, "dbc", strict=False)
        messages |= {(m.frame_id, m.is_extended_frame): m for m in database.messages}
    return messages


class _Candump:
    """The lines of a candump log. Those meant for the screen are put as for a file."""

    def __init__(self, stream: Any) -> None:
        self._stream, self.close, self.read, self.write = stream, stream.close, stream.read, None

    def __iter__(self) -> Iterator[str]:
        for line in self._stream:
            if "#" not in line and (match := _ON_SCREEN.fullmatch(line)):
                mark = "##0" if int(match[4]) > 8 else "#"
                line = f"{match[1]} {match[2]} {match[3]}{mark}{''.join(match[5].split())}"
            elif not line.endswith("\n") and not re.search(r"#(?:#\w)?(?:\w\w)+\s*\w?$", line):
                return  # The logger lost power in this line.
            yield line


def _frames(can: Any, path: Path, format: str, stack: ExitStack) -> Any:
    size = path.stat().st_size
    if format == "BLF":
        reader = can.BLFReader(stack.enter_context(path.open("rb")))
        size = max(size, reader.uncompressed_size)
    if size > MOST_BYTES:
        raise InputError(
            f"{path}: {size / 1e6:.0f} MB of frames, over the limit of {MOST_BYTES / 1e6:.0f} MB; "
            "split the trace, or filter it down to the BMS's messages"
        )
    if format == "BLF":
        return reader
    if format == "MF4":
        return can.MF4Reader(stack.enter_context(path.open("rb")))
    stream = stack.enter_context(open_text(path))
    if format == "ASC":
        if re.search(r"(?i)timestamps\s+relative", stream.read(4096)):
            raise InputError(f"{path}: its times are relative; export it with absolute timestamps")
        stream.seek(0)
        return can.ASCReader(stream)
    return can.TRCReader(stream) if format == "TRC" else can.CanutilsLogReader(_Candump(stream))


def _load(
    signal: Any, pairs: "array[float]", zero_s: float, most: int | None
) -> tuple[Floats, Floats]:
    time_s, raw = np.frombuffer(pairs).reshape(-1, 2)[:most].T
    codes = [code for code, name in (signal.choices or {}).items() if _NO_VALUE.search(str(name))]
    values = np.where(np.isin(raw, codes), np.inf, raw * signal.scale + signal.offset)
    return np.round(time_s - zero_s, 6), values


def open_trace(path: Path, format: str, dbc: Sequence[str], progress: Progress) -> Signals:
    """Every signal of the `dbc` files that occurs in the trace."""
    kind = f"a CAN trace ({format})"
    if not dbc:
        raise InputError(
            f"{path}: this is {kind}, whose frames must be decoded; name the bus's DBC file with "
            "--dbc FILE or dbc in [log]"
        )
    can, cantools = (library(module, "can", path, kind) for module in ("can", "cantools"))
    for name in ("can", "cantools"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    messages = _messages(cantools, dbc)
    found: dict[tuple[Any, Any], dict[str, array[float]]] = {}
    unknown: set[int] = set()
    frames = decoded = 0
    with ExitStack() as stack, blaming(path, kind):
        reader = _frames(can, path, format, stack)
        for frame in reader:
            message = messages.get((frame.arbitration_id, frame.is_extended_id))
            if message is None or frame.is_error_frame or frame.is_remote_frame:
                unknown.add(frame.arbitration_id)
                continue
            frames += 1
            if not frames % 20_000:
                progress("Decoding the trace", frames, 2 * frames)
            with suppress(cantools.database.DecodeError):
                raw = message.decode(frame.data, decode_choices=False, scaling=False)
                series = found.setdefault((message, frame.channel), {})
                for name, value in raw.items():
                    (series.get(name) or series.setdefault(name, array("d"))).extend(
                        (frame.timestamp, value)
                    )
                decoded += 1
    progress("Decoding the trace", 1, 1)
    if not (frames or unknown):
        raise InputError(f"{path}: the trace holds no whole frame; copy or export it again")
    if not (starts_s := [pairs[0] for series in found.values() for pairs in series.values()]):
        raise InputError(
            f"{path}: {listing(dbc)} decodes none of its frames, whose other identifiers are "
            f"{listing(f'{each:#x}' for each in sorted(unknown))}; name this bus's DBC file"
        )
    zero_s, buses = min(starts_s), {channel for _, channel in found}
    signals = [
        Signal(
            signal.name,
            signal.unit or "",
            message.name + f"@{channel}" * (len(buses) > 1),
            partial(_load, signal, series[signal.name], zero_s),
        )
        for (message, channel), series in found.items()
        for signal in message.signals
        if signal.name in series
    ]
    source = Signals(path, format, signals)
    if format == "ASC" and reader.start_time:  # The library takes its date as this machine's.
        zero_s += datetime.fromtimestamp(reader.start_time).replace(tzinfo=UTC).timestamp()
    source.zero_s, source.zone_s = zero_s, None if format in {"ASC", "TRC"} else 0.0
    if decoded < frames:
        source.notes.append(f"left out {frames - decoded} frame(s) that do not fit their message")
    return source
