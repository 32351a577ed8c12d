"""Traces in text: the forms that are read, and the marks of those that are not.

python-can is not used for them, as it passes over the lines that it does not know without a word.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TextIO

import numpy as np

from packtherm.errors import InputError
from packtherm.logs.can.dbc import flagged
from packtherm.logs.can.frames import Frames
from packtherm.logs.time.clock import EPOCH_S
from packtherm.logs.time.stamps import DAY_S, stamp_s

HEAD_CHARACTERS = 16_384

_ERROR_FRAME = 1 << 29
_SHORTEST_CYCLE_S = 2e-3
_OLE_DAYS_TO_1970 = 25_569
_TIME = r"(?P<time>-?\d+(?:[.,]\d+)?)"
_BYTES = r"(?P<data>(?:[ \t]+[\da-f]{1,3}\b)*+)"
_SCREEN = r"(?P<bus>\S+)\s+(?:[RT]X \S \S\s+)?(?P<id>[\da-f]{3,8})"


@dataclass(frozen=True)
class _Form:
    """`start` is found in the head of a file. One of `frames` fits each whole data frame.

    A line in which `data_line` is found, and which none of them fits, is a frame that is lost.
    """

    start: str
    frames: tuple[str, ...]
    data_line: str


_FORMS = {
    "candump": _Form(
        r"^[ \t]*\([\d.: -]+\)\s+\S+\s+(?:[RT]X \S \S\s+)?[\da-f]{3,8}(?:#|\s+[\[{]\w+[\]}])",
        (
            rf"\((?P<time>[\d.: -]+)\)\s+{_SCREEN}(?:##\w|#)(?P<data>(?:[\da-f]{{2}})*+)(?![^\s_])",
            rf"\((?P<time>[\d.: -]+)\)\s+{_SCREEN}\s+[\[{{](?P<size>\w\w?)[\]}}]{_BYTES}",
        ),
        r"^(?!.*(?:#R|remote request|ERRORFRAME))(?:\(|.*(?:#|\[\d+\]))",
    ),
    "ASC": _Form(
        r"^[ \t]*base\s+(?:hex|dec)\b",
        (
            rf"{_TIME}\s+(?P<bus>\d+)\s+(?P<id>\S+)\s+[RT]x\s+d\s+(?P<size>\w\w?){_BYTES}"
            r"(?:.*\bID = (?P<number>\d+x?))?",
            rf"{_TIME}\s+CANFD\s+(?P<bus>\d+)\s+[RT]x\s+(?P<id>\S+)\s+(?:\d*[^\s\d]\S*\s+)?"
            rf"[01]\s+[01]\s+\w\w?\s+(?P<length>\d\d?){_BYTES}",
        ),
        r"^(?!.*ErrorFrame)(?:.*\s[RT]x\s+d\s|\S+\s+CANFD\s+\d+\s+[RT]x\s)",
    ),
    "TRC": _Form(
        r"^;\s*\$FILEVERSION|^;.*Message Number|^;#{20,}+\s*^;.*\.trc",
        (
            rf"(?:\d+(?:\)\s*|\s+))?{_TIME}\s+(?:(?:DT|FD|FB|FE|BI)\s+)?(?:(?P<bus>\d\d?)\s+)?"
            rf"(?:[RT]x\s+)?(?P<id>[\da-f]{{3,8}})\s+(?:[RT]x\s+)?(?:-\s+)?(?P<size>\d\d?){_BYTES}\s*$",
        ),
        r"^(?!.*\b(?:RTR|RR|ST|EC|ER|EV|Warng|Error|FFFFFFFF)\b)\d",
    ),
    "SavvyCAN": _Form(
        r'^[ "]*Time ?Stamp\W+ID\W+Extended\W+(?:Dir\W+)?Bus\W+LEN\W+D[01]\b',
        (
            rf"{_TIME}\s+(?:0x)?(?P<id>[\da-f]{{1,8}})\s+(?:(?P<wide>true|1)|false|0)\s+"
            rf"(?:[RT]x\s+)?(?P<bus>\d+)\s+(?P<length>\d\d?){_BYTES}",
        ),
        r"\b(?:true|false|[RT]x)\b|^-?\d",
    ),
    "CRTD": _Form(
        r"^\d+\.\d+ \d?(?:CXX|[RT](?:11|29) [\da-f]+)\b",
        (rf"{_TIME} (?P<bus>\d?)[RT](?:11|(?P<wide>29)) (?P<id>[\da-f]{{1,8}}){_BYTES}\s*$",),
        r"^\S+ \d?[RT](?:11|29)\b",
    ),
}
_SEPARATORS = str.maketrans(',;"', "   ")
_EMPTY_FIELD = re.compile(r'([,;\t])[ "]*\1')
_FRAME_HEADER = re.compile(
    r"\bdlc\b|(?:\b|_|can|frame|msg)id(?:entifier)?\b"
    r'.*\b(?:(?:data|byte|[db])[ _]?[01]\b|payload\b|data": ?\[)',
    re.I,
)
_HEX_BYTES = re.compile(
    r"(?:\b(?:0x)?[\da-f]{2}\b[ ,;\t|-]{0,3}){3,64}|(?:[\da-f]{2}){4,64}\b|\b[\da-f]{3,8}#", re.I
)


def trace_format(head: str) -> str | None:
    """The format of a trace that starts with this text, if it is one that is read."""
    return next((n for n, form in _FORMS.items() if re.search(form.start, head, re.M | re.I)), None)


def looks_like_frames(head: str) -> bool:
    """Whether a header names the fields of a frame, or lines end in hexadecimal bytes."""
    lines = [line[:400] for line in head.splitlines() if line.strip()]
    payloads = [
        "".join(_HEX_BYTES.findall(re.split(r"\d[.:]\d+(?:e[-+]?\d+)?", line, flags=re.I)[-1]))
        for line in lines
    ]
    lettered = sum(bool(re.search("[a-f#]", payload, re.I)) for payload in payloads)
    hexadecimal = 2 * sum(map(bool, payloads)) > len(lines) and 10 * lettered > len(lines)
    return hexadecimal or any(map(_FRAME_HEADER.search, lines[:30]))


def _start_s(format: str, head: str) -> float:
    """The local time, since 1970, from which the times of a trace count; or else 0."""
    with suppress(ValueError):
        if format == "TRC" and (match := re.search(r"\$STARTTIME=([\d.,]{1,30})", head)):
            return (float(match[1].replace(",", ".")) - _OLE_DAYS_TO_1970) * DAY_S
        # A later trigger block does not restart the times.
        block = re.search(r"(?i)Begin Triggerblock(.*)\n\s*0\.0+ Start of measurement", head)
        if format == "ASC" and (match := block or re.search(r"(?im)^date (.*)", head)):
            start_s = stamp_s(match[1])
            # BUSMASTER does not say "timestamps absolute", and writes the time of day.
            first = re.search(r"(?m)^[ \t]*(\d+)\.\d+\s+\d", head)
            of_day = "timestamps" not in head and first and int(first[1]) > start_s % DAY_S - 60
            return start_s - start_s % DAY_S if of_day else start_s
    return 0.0


def _identifiers(frames: Frames, format: str, base: int) -> Callable[[str], int]:
    """What reads an identifier. In an ASC file that may be the name of a message."""
    names = {m.name: m.identifier for m in frames.messages if format == "ASC"}
    short = {"candump": 3, "TRC": 4}.get(format, 99)

    @cache
    def identifier(text: str) -> int:
        if text in names:
            return names[text]
        return flagged(int(text.rstrip("xX"), base), text[-1] in "xX" or len(text) > short)

    return identifier


def _payload(fields: dict[str, str], base: int) -> bytes:
    """Raises ValueError for a frame that is cut short. A DLC, `size`, may stand for more bytes."""
    count, size = int(fields.get("length") or 64), fields.get("size")
    try:
        data = bytes.fromhex(fields["data"] if base == 16 else "decimal")[:count]
    except ValueError:
        data = bytes(int(word, base) for word in fields["data"].split()[:count])
    least = min(int(size, 16), 8) if size else count * ("length" in fields)
    if len(data) < least:
        raise ValueError(size)
    return data[:least] if size and least < 8 else data


class _Clock:
    """Makes seconds of a trace's times, and carries them over a restart of the logger."""

    def __init__(self, format: str) -> None:
        self.format, self.dated, self.restarts = format, False, list[int]()
        self._decimals = False
        self._buses: dict[str, tuple[float, float]] = {}  # The last time, and what is added.
        self._first_s: dict[tuple[str, int], list[float]] = {}  # Those of each identifier.

    def seconds(self, text: str, bus: str, identifier: int, line: int) -> float:
        """Raises ValueError for a text that is no time."""
        dated, self._decimals = ":" in text, "." in text
        time_s = stamp_s(text) if dated else float(text.replace(",", "."))
        if self.format == "TRC":
            time_s *= 1e-3
        elif self.format == "SavvyCAN" and not self._decimals:  # Some tools write ms since 1970.
            time_s *= 1e-3 if EPOCH_S[0] < time_s * 1e-3 < EPOCH_S[1] else 1e-6
        if not abs(time_s) < 1e12:
            raise ValueError(text)
        if len(first_s := self._first_s.setdefault((bus, identifier), [])) < 200:
            first_s.append(time_s)
        last_s, shift_s = self._buses.get(bus, (time_s, 0.0))
        if time_s < last_s - 1 and (dated or time_s < EPOCH_S[0]):  # Times in UTC are sorted.
            shift_s += last_s - time_s
            self.restarts.append(line)
        self._buses[bus], self.dated = (time_s, shift_s), dated
        return time_s + shift_s

    def check(self, path: Path) -> None:
        """Refuses times that cannot be those of a bus."""
        steps_s = [np.diff(t) for t in self._first_s.values() if len(t) > 2 and t[0] < EPOCH_S[0]]
        if not steps_s:
            return
        # Frames may share a time. Differences fall as often as they rise, or never change.
        rises, falls = (sum((way * each > 0).sum() for each in steps_s) for way in (1, -1))
        if self.format == "candump" and rises <= 3 * falls + len(steps_s):
            raise InputError(
                f"{path}: each time is that since the frame before, as from candump -td; add them "
                "up, or record with candump -l or -ta"
            )
        cycle_s = np.median([np.abs(each).mean() for each in steps_s])
        if self.format == "SavvyCAN" and not self._decimals and cycle_s < _SHORTEST_CYCLE_S:
            raise InputError(
                f"{path}: in microseconds, SavvyCAN's unit, the frames follow faster than a BMS "
                "sends them; write the times in microseconds, or in seconds with a decimal point"
            )


def read_frames(stream: TextIO, format: str, frames: Frames) -> tuple[float, float | None]:
    """Adds the data frames. Returns the date at time 0, and 0 if times are in UTC or else None."""
    head, form, path = stream.read(HEAD_CHARACTERS), _FORMS[format], frames.path
    if format == "ASC" and re.search(r"(?i)timestamps\s+relative", head):
        raise InputError(f"{path}: its times are relative; export it with absolute timestamps")
    stream.seek(0)
    base = 10 if format == "ASC" and re.search(r"(?i)base\s+dec", head) else 16
    patterns = [re.compile(pattern, re.I | re.A) for pattern in form.frames]
    identifier, numbered = (_identifiers(frames, format, each) for each in (base, 10))
    data_line, clock, lost = re.compile(form.data_line, re.I), _Clock(format), list[int]()
    for number, whole in enumerate(stream, 1):
        line = whole[:1000]
        if format == "SavvyCAN":  # An empty field must not move the bytes after it.
            line = _EMPTY_FIELD.sub(" ? ", line).translate(_SEPARATORS)
        line = line.strip(" \t\n\0\x1a")
        try:
            match = patterns[0].match(line) or patterns[-1].match(line)
            if match is None or (whole[-1] != "\n" and re.search(r"\s[\da-fA-F]$", line)):
                raise ValueError(line)  # In the second case, the logger lost power within a byte.
            fields = match.groupdict("")
            bus, data = fields["bus"] or "1", _payload(fields, base)
            own = numbered(fields["number"]) if fields.get("number") else identifier(fields["id"])
            own = flagged(own, True) if fields.get("wide") else own
            if not own & _ERROR_FRAME:
                frames.add(clock.seconds(fields["time"], bus, own, number), bus, own, data)
        except ValueError:
            lost += [number] * bool(data_line.search(line))
    clock.check(path)
    if lost:
        frames.notes.append(f"left out {len(lost)} unreadable frame(s), from line {lost[0]}")
    if clock.restarts:
        frames.notes.append(
            f"the clock restarts or is put back on line {clock.restarts[0]}; took the frames to "
            "follow on with no pause"
        )
    start_s = _start_s(format, head)
    return start_s, None if start_s or clock.dated else 0.0
