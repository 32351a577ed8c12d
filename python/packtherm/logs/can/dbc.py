"""Reads DBC files, also those with the small flaws that editing by hand leaves.

cantools is not used, as it refuses a whole file for one flaw. Only the statements that decoding
needs are read here, and each by itself.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path

from packtherm.errors import InputError
from packtherm.pack.log_table import split_bus
from packtherm.text import open_text

EXTENDED = 1 << 31
"""The bit that marks a 29-bit identifier, as in a DBC file."""

_MAX_CHARACTERS = 64_000_000
_ANY_SOURCE = 0xFE
_DEFINITIONS = {"BO_", "SG_", "VAL_TABLE_"}  # Other statements refer to these, and are read after.
_COMMENT = re.compile(r'^[ \t]*(?:CM_[^"\n]*"(?:\\.|[^"\\])*+"\s*;|//.*)', re.M)
_KEYWORD = re.compile(
    r"(?:^|(?<=;))[ \t]*((?:BO|SG|VAL|SIG|BA|BU|BS|NS|CM|EV)_[A-Z_]*)(?!\w)", re.M
)
_MESSAGE = re.compile(r"\s*(0x[\da-fA-F]{1,8}|\d{1,10})\s+([^:\s]+)")
_SIGNAL = re.compile(
    r"\s*(?P<name>\S[^:\n]{0,200}?)(?:\s+(?=[Mm])(?:m(?P<page>\d+))?(?P<selects>[Mm])?)?\s*:"
    r"\s*(?P<start>\d+)\s*\|\s*(?P<length>\d+)\s*@\s*(?P<order>[01])\s*(?P<sign>[-+])\s*"
    r'\((?P<scaling>[^"()]*)\)\s*(?:\[(?P<range>[^"\]]*)\])?\s*(?:["“„](?P<unit>[^"“”\n]*))?'
)
_ENTRY = re.compile(r'(?<![\w.])(0x[\da-fA-F]{1,16}|-?\d{1,20})(?:\.0*)?\s*"([^"\n]*)"')
_ABOUT_SIGNAL = re.compile(
    r'\s*(?:"SystemSignalLongSymbol"\s+SG_\s+)?(0x[\da-fA-F]{1,8}|\d{1,10})\s+([^\s:]+)(.*)', re.S
)
_ABOUT_MESSAGE = re.compile(  # Its long name, or the frame format 3, which is J1939.
    r'\s*"(?:SystemMessageLongSymbol|VFrameFormat)"\s+BO_\s+(\d{1,10})\s+(?:"(\w+)"|3\b)'
)
_J1939 = re.compile(r'BA_\w*\s+"(?:ProtocolType|VFrameFormat)"\s+"J1939')


def flagged(identifier: int, extended: bool = False) -> int:
    """The identifier with `EXTENDED` set if it is said to have 29 bits, or needs them."""
    return identifier | EXTENDED * (extended or identifier > 0x7FF)


def _integer(text: str) -> int:
    return int(text, 16 if "x" in text else 10)


def _identifier(text: str) -> int:
    return flagged(_integer(text))


def _pgn(identifier: int) -> int:
    """J1939's parameter group number, which leaves out the priority and both addresses."""
    group = identifier >> 8 & 0x3FFFF
    return group if group >> 8 & 0xFF >= 240 else group & 0x3FF00


@dataclass
class Definition:
    """One `SG_` of a DBC file. Two are equal if they give one name the same values.

    `start` is the first bit, counted in the signal's own byte order. A multiplexed signal is sent
    while the signal `multiplexer` is in one of the ranges `pages`. `texts` is its value table.
    """

    name: str
    start: int
    length: int
    intel: bool
    signed: bool
    scale: float
    offset: float
    unit: str
    pages: list[tuple[int, int]]
    selects: bool
    line: int = field(compare=False)
    range: tuple[float, float] = field(default=(0.0, 0.0), compare=False)
    texts: dict[int, str] = field(default_factory=dict, compare=False)
    long_name: str = ""
    multiplexer: str = ""
    floating: bool = False

    @property
    def shifts(self) -> dict[int, int]:
        """For each of its bytes, the place in the signal of that byte's lowest bit."""
        start, end = self.start, self.start + self.length
        places = range(start // 8, (end + 7) // 8)
        return {at: 8 * at - start if self.intel else end - 8 * at - 8 for at in places}

    @property
    def limits(self) -> tuple[float, float] | None:
        """The stated range, unless it is an editor's default: 0 to 1, or the raw range."""
        low, high = self.range
        if low >= high or (low == 0 and high in {1, 2**self.length - 1}):
            return None
        slack = 1e-6 * (high - low) if self.floating else abs(self.scale) / 2
        return low - slack, high + slack

    def describe(self, keyword: str, text: str) -> None:
        """Takes what a later statement says of it."""
        if keyword == "VAL_":
            self.texts = {_integer(code): entry for code, entry in _ENTRY.findall(text)}
        elif keyword == "BA_" and (match := re.match(r'\s*"([^"\n]+)"', text)):
            self.long_name = match[1]
        elif keyword == "SIG_VALTYPE_":
            self.floating = bool(re.match(r"[\s:]*[12]", text))
        elif keyword == "SG_MUL_VAL_" and (match := re.match(r"\s*(\S+)([\d\s,-]*)", text)):
            ranges = re.findall(r"(\d{1,20})\s*-\s*(\d{1,20})", match[2])
            self.multiplexer = match[1]
            self.pages += [(int(low), int(high)) for low, high in ranges]


@dataclass(eq=False)
class Message:
    """One `BO_` of a DBC file. `bus` is empty unless the user tied the file to one.

    `unread` has the lines of its signals that cannot be read.
    """

    path: Path
    bus: str
    identifier: int
    name: str
    j1939: bool
    signals: list[Definition] = field(default_factory=list)
    unread: list[int] = field(default_factory=list)

    def matches(self, bus: str, identifier: int) -> bool:
        """Whether it may describe a frame: by its identifier, or in J1939 by its PGN."""
        by_pgn = self.j1939 or self.identifier & 0xFF == _ANY_SOURCE
        if by_pgn and identifier & self.identifier & EXTENDED:
            return self.bus in {"", bus} and _pgn(identifier) == _pgn(self.identifier)
        return self.bus in {"", bus} and identifier == self.identifier

    def mismatch(self, identifier: int) -> int:
        """0 for its own identifier, 1 for its source address, 2 for any source, 3 for another."""
        source = self.identifier & 0xFF
        fits = (identifier == self.identifier, source == identifier & 0xFF, source == _ANY_SOURCE)
        return [*fits, True].index(True)

    def multiplexers(self, signal: Definition) -> list[Definition] | None:
        """The signal's multiplexer, that one's, and so on; None if one of them is in doubt."""
        outer: list[Definition] = []
        while signal.pages:
            named = [each for each in self.signals if each.name == signal.multiplexer]
            found = named if signal.multiplexer else [each for each in self.signals if each.selects]
            if len(found) != 1 or found[0] in outer:
                return None
            outer.append(signal := found[0])
        return outer


def _definition(body: str, line: int) -> Definition:
    """Raises ValueError for a statement that does not say how to decode the signal."""
    if not (match := _SIGNAL.match(body)):
        raise ValueError(body)
    name, page, selects, start, length, order, sign, scaling, limits, unit = match.groups("")
    if not (0 < int(length) <= 64 and int(start) < 512):
        raise ValueError(body)
    scale, offset = map(float, scaling.split(","))
    intel, pages = order == "1", [(int(page), int(page))] if page else []
    layout = int(start) if intel else int(start) ^ 7, int(length), intel, sign == "-"
    signal = Definition(name, *layout, scale, offset, unit.strip("\\"), pages, bool(selects), line)
    with suppress(ValueError):  # A flawed range is as good as none.
        low, high = map(float, limits.replace(",", ".").split("|"))
        signal.range = low, high
    return signal


def read_dbc(entry: str) -> tuple[list[Message], list[str]]:
    """The messages of the file that an entry of `--dbc` names, and notes on what is left out."""
    bus, name = split_bus(entry)
    with open_text(path := Path(name)) as stream:
        text = stream.read(_MAX_CHARACTERS)
        if stream.read(1):
            raise InputError(f"{path}: over 64 MB, which is too large for a DBC file; is it a log?")
    j1939 = bool(_J1939.search(text))
    before, *parts = _KEYWORD.split(_COMMENT.sub(lambda m: "\n" * m[0].count("\n"), text))
    messages: dict[int, Message] = {}
    tables: dict[str, str] = {}
    notes, message, bodies = [], None, parts[1::2]
    lines = accumulate((body.count("\n") for body in bodies), initial=1 + before.count("\n"))
    statements = zip(parts[::2], bodies, lines, strict=False)
    for keyword, body, line in sorted(statements, key=lambda each: each[0] not in _DEFINITIONS):
        if keyword == "BO_" and (match := _MESSAGE.match(body)):
            identifier = _identifier(match[1])
            if identifier in messages:
                notes.append(f"line {line} of {path.name} defines {match[2]} anew, and is used")
            message = messages[identifier] = Message(path, bus, identifier, match[2], j1939)
        elif keyword == "BO_":
            message = None
            notes.append(f"left out the message on line {line} of {path.name}: it cannot be read")
        elif keyword == "SG_" and message:
            try:
                if (signal := _definition(body, line)) not in message.signals:  # Or pasted twice.
                    message.signals.append(signal)
            except ValueError:
                message.unread.append(line)
        elif keyword == "VAL_TABLE_" and body.strip():
            tables[body.split()[0]] = body
        elif (match := _ABOUT_MESSAGE.match(body)) and (its := messages.get(_identifier(match[1]))):
            its.name, its.j1939 = match[2] or its.name, its.j1939 or not match[2]
        elif (match := _ABOUT_SIGNAL.match(body)) and (its := messages.get(_identifier(match[1]))):
            for signal in (each for each in its.signals if each.name == match[2]):
                signal.describe(keyword, tables.get(match[3].strip("; \t\n"), match[3]))
    if not messages:
        raise InputError(
            f"{path}: defines no message (BO_), so it is no DBC file; convert it to one"
        )
    return list(messages.values()), notes
