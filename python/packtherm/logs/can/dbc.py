"""Reads DBC files, also those with the small flaws that editing by hand leaves.

cantools refuses a whole file for one flaw. It is therefore given one message at a time, with only
the statements that decoding needs, and with their spelling corrected.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

from packtherm.errors import InputError
from packtherm.logs.formats.extras import library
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
    r'\s*(\S[^:\n]{0,200}?)(?:\s+(m\d+M?|[Mm]))?\s*:([^"()]*\([^"()]*\))\s*(\[[^"\]]*\])?\s*'
    r'(?:"([^"\n]*))?'
)
_ABOUT_SIGNAL = re.compile(
    r'\s*(?:"SystemSignalLongSymbol"\s+SG_\s+)?(0x[\da-fA-F]{1,8}|\d{1,10})\s+([^\s:]+)(.*)', re.S
)
_ABOUT_MESSAGE = re.compile(  # Its long name, or the frame format 3, which is J1939.
    r'\s*"(?:SystemMessageLongSymbol|VFrameFormat)"\s+BO_\s+(\d{1,10})\s+(?:"(\w+)"|3\b)'
)
_J1939 = re.compile(r'BA_\w*\s+"(?:ProtocolType|VFrameFormat)"\s+"J1939')


def flagged(identifier: int, extended: bool) -> int:
    """The identifier with `EXTENDED` set if it is said to have 29 bits, or needs them."""
    return identifier | EXTENDED * (extended or identifier > 0x7FF)


def _identifier(text: str) -> int:
    return flagged(int(text, 16 if "x" in text else 10), False)


def _pgn(identifier: int) -> int:
    """J1939's parameter group number, which leaves out the priority and both addresses."""
    group = identifier >> 8 & 0x3FFFF
    return group if group >> 8 & 0xFF >= 240 else group & 0x3FF00


def _symbol(name: str) -> str:
    """A name that cantools accepts, whatever characters the signal's own has."""
    return f"s{name.encode().hex()}"


@dataclass(eq=False)
class Message:
    """One `BO_` of a DBC file. `bus` is empty unless the user tied the file to one.

    `statements` are in the form that cantools takes, each under the number of its line. `names`
    and `texts` go from cantools' name for a signal to its own name and to its value table.
    """

    path: Path
    bus: str
    identifier: int
    name: str
    j1939: bool
    statements: dict[int, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    texts: dict[str, dict[int, str]] = field(default_factory=dict)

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

    def signals(self) -> tuple[list[Any], list[int]]:
        """Its signals as cantools has them, and the lines that cannot be read."""
        cantools = library("cantools", "can", self.path, "a DBC file")

        def load(*statements: str) -> list[Any] | None:
            text = "\n".join(['VERSION ""\nBO_ 1 M: 64 X', *statements])
            with suppress(Exception):  # A flawed statement can raise nearly anything.
                (message,) = cantools.database.load_string(text, "dbc", strict=False).messages
                if all(0 < s.length <= 64 and 0 <= s.start < 512 for s in message.signals):
                    return list(message.signals)
            return None

        # Without a multiplexer, cantools would take the signals of every page from every frame.
        paged = {
            line: re.match(r"SG_ \w+ (m\d+)?(M?)", text) for line, text in self.statements.items()
        }
        bad = [line for line, match in paged.items() if match and match[1]]
        bad *= not any(match and match[2] for match in paged.values())
        if not bad and (signals := load(*self.statements.values())) is not None:
            return signals, []
        bad += [line for line, statement in self.statements.items() if load(statement) is None]
        signals = load(*(text for line, text in self.statements.items() if line not in bad))
        return signals or [], list(self.statements) if signals is None else bad


def _add_signal(message: Message, line: int, body: str) -> None:
    message.statements[line] = "?"
    if match := _SIGNAL.match(body):
        name, page, layout, limits, unit = match.groups("")
        numbers = re.sub(r"(?<!\d)\.", "0.", layout + (limits.replace(",", ".") or "[0|0]"))
        page, unit = "M" if page == "m" else page, unit.replace("\\", "")
        message.names[_symbol(name)] = name
        message.statements[line] = f'SG_ {_symbol(name)} {page} : {numbers} "{unit}" X'


def _describe_signal(message: Message, line: int, keyword: str, name: str, rest: str) -> None:
    symbol = _symbol(name)
    if keyword == "VAL_":
        entries = re.findall(r'(?<![\w.])(-?\d{1,20})(?:\.0*)?\s*"([^"\n]*)"', rest)
        message.texts[symbol] = {int(code): text for code, text in entries}
    elif keyword == "BA_" and (long_name := re.match(r'\s*"([^"\n]+)"', rest)):
        message.names[symbol] = long_name[1]
    elif keyword == "SIG_VALTYPE_":
        message.statements[line] = f"{keyword} 1 {symbol} : {rest.strip().lstrip(': ')[:1]};"
    elif keyword == "SG_MUL_VAL_" and (pages := re.match(r"\s*(\S+)([\d\s,-]*)", rest)):
        ranges = re.sub(r"\s*-\s*", "-", pages[2])
        message.statements[line] = f"{keyword} 1 {symbol} {_symbol(pages[1])} {ranges};"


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
            _add_signal(message, line, body)
        elif keyword == "VAL_TABLE_" and body.strip():
            tables[body.split()[0]] = body
        elif (match := _ABOUT_MESSAGE.match(body)) and (its := messages.get(_identifier(match[1]))):
            its.name, its.j1939 = match[2] or its.name, its.j1939 or not match[2]
        elif (match := _ABOUT_SIGNAL.match(body)) and (its := messages.get(_identifier(match[1]))):
            rest = tables.get(match[3].strip("; \t\n"), match[3])
            _describe_signal(its, line, keyword, match[2], rest)
    if not messages:
        raise InputError(
            f"{path}: defines no message (BO_), so it is no DBC file; convert it to one"
        )
    return list(messages.values()), notes
