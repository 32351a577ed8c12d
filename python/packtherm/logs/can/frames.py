"""Collects the frames of a trace, and decodes each signal for all of them at once."""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.errors import InputError
from packtherm.logs.can.dbc import EXTENDED, Message, read_dbc
from packtherm.logs.columns.column import listing
from packtherm.logs.formats.signals import Signal, means_no_value
from packtherm.progress import Progress


class _Payloads:
    """The frames of one identifier on one bus, and the `messages` that may describe them."""

    def __init__(self, messages: list[Message]) -> None:
        self.messages = messages
        self.time_s, self.sizes, self.data = array("d"), array("B"), bytearray()

    def holding(self, signal: Any) -> Bools:
        """[frame]: whether the frame is long enough for the signal."""
        return np.frombuffer(self.sizes, np.uint8) > max(_shifts(signal))

    def rows(self, signal: Any, outer: Sequence[Any]) -> Ints:
        """The frames that hold a signal, given its `_multiplexers`."""
        rows = self.rows(outer[0], outer[1:]) if outer else np.arange(len(self.sizes))
        if outer:
            rows = rows[np.isin(self.bits(outer[0], rows), signal.multiplexer_ids)]
        return rows[self.holding(signal)[rows]]

    def bits(self, signal: Any, rows: Ints) -> Any:
        """The signal in these frames, as an unsigned integer."""
        sizes, data = np.frombuffer(self.sizes, np.uint8), np.frombuffer(self.data, np.uint8)
        starts = (np.cumsum(sizes, dtype=np.int64) - sizes)[rows]
        bits = np.zeros(len(rows), np.uint64)
        for place, shift in _shifts(signal).items():
            byte = data[starts + place].astype(np.uint64)
            bits |= byte << shift if shift > 0 else byte >> -shift
        return bits & ((1 << signal.length) - 1)


def _shifts(signal: Any) -> dict[int, int]:
    """For each byte of a signal, the place in the signal of that byte's lowest bit."""
    intel = signal.byte_order == "little_endian"
    start = signal.start if intel else signal.start ^ 7
    end = start + signal.length
    places = range(start // 8, (end + 7) // 8)
    return {place: 8 * place - start if intel else end - 8 * place - 8 for place in places}


def _multiplexers(signal: Any, signals: Sequence[Any]) -> list[Any] | None:
    """The signal's multiplexer, that one's, and so on; None if the DBC leaves one in doubt."""
    outer: list[Any] = []
    while signal.multiplexer_ids:
        found = [each for each in signals if each.name == signal.multiplexer_signal]
        if not found or found[0] in outer:
            return None
        outer.append(signal := found[0])
    return outer


def _limits(signal: Any) -> tuple[float, float] | None:
    """The range that the DBC states, unless it is an editor's default: 0 to 1, or the raw range."""
    low, high = signal.minimum, signal.maximum
    if (
        low is None
        or high is None
        or low >= high
        or (low == 0 and high in {1, 2**signal.length - 1})
    ):
        return None
    slack = 1e-6 * (high - low) if signal.is_float else abs(signal.scale) / 2
    return low - slack, high + slack


def _load(
    payloads: _Payloads, message: Message, signal: Any, outer: Sequence[Any], most: int | None
) -> tuple[Floats, Floats]:
    rows, length = payloads.rows(signal, outer)[:most], signal.length
    raw = bits = payloads.bits(signal, rows)
    if signal.is_float and length in {16, 32, 64}:
        raw = bits.astype(f"u{length // 8}").view(f"f{length // 8}")
    elif signal.is_signed:
        raw = (bits << 64 - length).view(np.int64) >> 64 - length
    texts = message.texts.get(signal.name, {}) if length > 1 else {}
    codes = [code for code, text in texts.items() if means_no_value(text) and abs(code) < 2**length]
    none = np.isin(bits, np.array([code % 2**length for code in codes], np.uint64))
    if message.j1939 and length in {8, 16, 32} and raw is bits and not _limits(signal):
        none |= bits >> length - 8 >= 0xFE  # The standard's "error" and "not available".
    with np.errstate(all="ignore"):
        values = raw.astype(np.float64) * signal.scale + signal.offset
    return np.frombuffer(payloads.time_s)[rows], np.where(none | np.isnan(values), np.inf, values)


def _hex(identifier: int) -> str:
    return f"{identifier & ~EXTENDED:#x}"


class Frames:
    """The data frames of a trace. `notes` name whatever cannot be decoded."""

    def __init__(self, path: Path, dbc: Sequence[str], progress: Progress) -> None:
        self.path, self._dbc, self._progress = path, dbc, progress
        files = [read_dbc(entry) for entry in dbc]
        self.messages = [message for messages, _ in files for message in messages]
        self.notes = [note for _, notes in files for note in notes]
        self.payloads: dict[tuple[str, int], _Payloads] = {}
        self._count = 0

    def add(self, time_s: float, bus: str, identifier: int, data: bytes) -> None:
        """Takes one frame. `identifier` is `flagged`."""
        if (own := self.payloads.get((bus, identifier))) is None:
            matching = [message for message in self.messages if message.matches(bus, identifier)]
            own = self.payloads[bus, identifier] = _Payloads(matching)
        if own.messages and len(data) <= 64:
            own.time_s.append(time_s)
            own.sizes.append(len(data))
            own.data += data
        self._count += 1
        if not self._count % 20_000:
            self._progress("Decoding the trace", self._count, 2 * self._count)

    def first_s(self) -> float:
        """The time of the first frame that a message may describe."""
        return min(min(own.time_s) for own in self.payloads.values() if own.time_s)

    def _chosen(self) -> dict[tuple[str, int], Message]:
        """The message for each bus and identifier that has one."""
        chosen: dict[tuple[str, int], Message] = {}
        for (bus, identifier), own in self.payloads.items():
            ranks = {m: (not m.bus, m.mismatch(identifier)) for m in own.messages if own.sizes}
            best = [message for message, rank in ranks.items() if rank == min(ranks.values())]
            rivals = [m for m in best if [*m.statements.values()] != [*best[0].statements.values()]]
            if rivals and ranks[best[0]][1] < 3:
                buses = sorted({bus for bus, _ in self.payloads})
                raise InputError(
                    f"{self.path}: {_hex(identifier)} is {best[0].name} in {best[0].path} and "
                    f"{rivals[0].name} in {rivals[0].path}; remove one, or name each file's bus, "
                    f'as in --dbc "{buses[0]}={best[0].path}". The buses are {listing(buses)}'
                )
            if best and not rivals:
                chosen[bus, identifier] = best[0]
        # Another node's frames stand in for a J1939 message only if its own source is silent.
        heard = {m for (_, identifier), m in chosen.items() if m.mismatch(identifier) < 3}
        return {key: m for key, m in chosen.items() if m.mismatch(key[1]) < 3 or m not in heard}

    def _decoded(self, own: _Payloads, message: Message, group: str) -> list[Signal]:
        signals, bad = message.signals()
        found, short = [], []
        for signal in signals:
            name, outer = message.names[signal.name], _multiplexers(signal, signals)
            if outer is None:
                self.notes.append(f"left out {name} of {group}, as its multiplexer is not defined")
            elif len(rows := own.rows(signal, outer)):
                load = partial(_load, own, message, signal, outer)
                unit, flag = signal.unit or "", signal.length == 1
                found.append(Signal(name, unit, group, load, _limits(signal), flag))
                short += [name] * (not outer and len(rows) < len(own.sizes))
            elif not own.holding(signal).any():
                short.append(name)
        if short:
            size = min(own.sizes)
            self.notes.append(f"frames of {group} with {size} byte(s) lack {listing(short, 6)}")
        if bad:
            where = f"line {listing(bad, 6)} of {message.path.name}"
            self.notes.append(f"left out what {where} says of {group}: it cannot be read")
        return found

    def signals(self, first_bus: int = 0) -> list[Signal]:
        """Every signal that occurs. The bus that the file numbers `first_bus` is 0 in labels."""
        self._progress("Decoding the trace", 1, 1)
        buses = {bus for bus, _ in self.payloads}
        if absent := {message.bus for message in self.messages} - buses - {""}:
            found = listing(sorted(buses))
            self.notes.append(f"it has no bus {listing(sorted(absent))} for --dbc, only {found}")
        chosen, signals = self._chosen(), []
        senders = Counter((bus, message) for (bus, _), message in chosen.items())
        several_buses = len({bus for bus, _ in chosen}) > 1
        for (bus, identifier), message in chosen.items():
            if message.mismatch(identifier) == 3:
                self.notes.append(f"took {_hex(identifier)} as {message.name}, which has its PGN")
            group = message.name + f"#{identifier & ~EXTENDED:X}" * (senders[bus, message] > 1)
            if several_buses:
                group += f"@{int(bus) - first_bus if re.fullmatch('[0-9]{1,5}', bus) else bus}"
            signals += self._decoded(self.payloads[bus, identifier], message, group)
        if others := sorted({identifier for _, identifier in self.payloads.keys() - chosen.keys()}):
            files = listing(Path(entry).name for entry in self._dbc)
            self.notes.append(f"no message of {files} fits {listing(map(_hex, others), 6)}")
        return signals
