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
from packtherm.logs.can.dbc import EXTENDED, Definition, Message, read_dbc
from packtherm.logs.columns.column import listing
from packtherm.logs.columns.labels import parse_label
from packtherm.logs.formats.signals import Signal, means_no_value
from packtherm.progress import Progress


class _Payloads:
    """The frames of one identifier on one bus, and the `messages` that may describe them."""

    def __init__(self, messages: list[Message]) -> None:
        self.messages = messages
        self.time_s, self.sizes, self.data = array("d"), array("B"), bytearray()

    def holding(self, signal: Definition) -> Bools:
        """[frame]: whether the frame is long enough for the signal."""
        return np.frombuffer(self.sizes, np.uint8) > max(signal.shifts)

    def rows(self, signal: Definition, outer: Sequence[Definition]) -> Ints:
        """The frames that hold a signal, given its multiplexers."""
        rows = self.rows(outer[0], outer[1:]) if outer else np.arange(len(self.sizes))
        if outer:
            page = self.bits(outer[0], rows)
            rows = rows[np.any([(low <= page) & (page <= high) for low, high in signal.pages], 0)]
        return rows[self.holding(signal)[rows]]

    def bits(self, signal: Definition, rows: Ints) -> Any:
        """The signal in these frames, as an unsigned integer."""
        sizes, data = np.frombuffer(self.sizes, np.uint8), np.frombuffer(self.data, np.uint8)
        starts = (np.cumsum(sizes, dtype=np.int64) - sizes)[rows]
        bits = np.zeros(len(rows), np.uint64)
        for place, shift in signal.shifts.items():
            byte = data[starts + place].astype(np.uint64)
            bits |= byte << shift if shift > 0 else byte >> -shift
        return bits & ((1 << signal.length) - 1)

    def load(self, message: Message, signal: Definition, most: int | None) -> tuple[Floats, Floats]:
        """The signal's times and values, as `Signal.load` gives them."""
        rows, length = self.rows(signal, message.multiplexers(signal) or ())[:most], signal.length
        raw = bits = self.bits(signal, rows)
        if signal.floating and length in {16, 32, 64}:
            raw = bits.astype(f"u{length // 8}").view(f"f{length // 8}")
        elif signal.signed:
            raw = (bits << 64 - length).view(np.int64) >> 64 - length
        codes = [code for code, text in signal.texts.items() if length > 1 and means_no_value(text)]
        none = np.isin(bits, np.array([c % 2**length for c in codes if abs(c) < 2**length], "u8"))
        if message.j1939 and length in {8, 16, 32} and raw is bits and not signal.limits:
            none |= bits >> length - 8 >= 0xFE  # The standard's "error" and "not available".
        with np.errstate(all="ignore"):
            values = raw.astype(np.float64) * signal.scale + signal.offset
        return np.frombuffer(self.time_s)[rows], np.where(none | np.isnan(values), np.inf, values)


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

    def _one_of(self, messages: list[Message], identifier: int) -> Message | None:
        """The message to use of several that fit an identifier equally well, unless in doubt."""
        for message in messages[::-1]:
            if all(signal in message.signals for each in messages for signal in each.signals):
                return message
        first, last = messages[0], messages[-1]
        if last.mismatch(identifier) == 3:
            return None
        buses = sorted(bus for bus, its in self.payloads if its == identifier)
        if len(buses) == 1 and all(each.name == last.name for each in messages):
            self.notes.append(f"{last.path.name} defines {last.name} anew, and is used")
            return last
        doubt = (
            f"{_hex(identifier)} is {first.name} in {first.path} and {last.name} in {last.path}; "
            f'remove one, or name each file\'s bus, as in --dbc "{buses[0]}={first.path}". The '
            f"buses are {listing(sorted({bus for bus, _ in self.payloads}))}"
        )
        # Without the pack's current, another message's could be taken for it.
        if any(parse_label(s.name, s.unit).role == "current" for m in messages for s in m.signals):
            raise InputError(f"{self.path}: {doubt}")
        self.notes.append(f"left out frames, as {doubt}")
        return None

    def _chosen(self) -> dict[tuple[str, int], Message]:
        """The message for each bus and identifier that has one."""
        chosen: dict[tuple[str, int], Message] = {}
        for (bus, identifier), own in self.payloads.items():
            ranks = {m: (not m.bus, m.mismatch(identifier)) for m in own.messages if own.sizes}
            best = [message for message, rank in ranks.items() if rank == min(ranks.values())]
            if best and (message := self._one_of(best, identifier)):
                chosen[bus, identifier] = message
        # Another node's frames stand in for a J1939 message only if its own source is silent.
        heard = {m for (_, identifier), m in chosen.items() if m.mismatch(identifier) < 3}
        return {key: m for key, m in chosen.items() if m.mismatch(key[1]) < 3 or m not in heard}

    def _decoded(self, own: _Payloads, message: Message, group: str) -> list[Signal]:
        found, short, bad = [], [], list(message.unread)
        for signal in sorted(message.signals, key=lambda signal: signal.start):
            name, outer = signal.long_name or signal.name, message.multiplexers(signal)
            if outer is None:
                bad.append(signal.line)
            elif len(rows := own.rows(signal, outer)):
                load, flag = partial(own.load, message, signal), signal.length == 1
                found.append(Signal(name, signal.unit, group, load, signal.limits, flag))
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
