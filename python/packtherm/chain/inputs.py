"""Where a host gets its current and sink temperatures: a constant, a log, or another program."""

import itertools
import math
import os
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from packtherm.errors import InputError
from packtherm.logs.log import Log, blank_log
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.pack.pack import Pack

_CURRENT = "current_A"
_CURRENT_LASTS_S, _CURRENT_LASTS_STEPS = 5.0, 3
_OTHERS_LAST_S = 120.0
_SINK_RANGE_C = (-100.0, 300.0)
_POLL_S = 0.02
_LONGEST_LINE = 4096


@dataclass(frozen=True)
class Inputs:
    """`rows` has one for each step, and `like` a value in each column that any of them may have.

    `update`, if there is one, completes a row at the moment that its step is due.
    """

    rows: Iterator[Log]
    like: Log
    update: Callable[[Log], Log] | None = None


def steady_inputs(pack: Pack, current_A: float | None) -> Inputs:
    """Endless rows with one current, or none, and the pack file's sink temperatures."""
    if current_A is not None and not abs(current_A) <= MAX_CURRENT_A:
        raise InputError(
            f"the current is {current_A:g} A; give at most {MAX_CURRENT_A:g} either way"
        )
    row = replace(blank_log(pack, 1), current_A=np.array([current_A], float))
    times_s = (np.array([step * pack.step_s]) for step in itertools.count())
    return Inputs((replace(row, time_s=time_s) for time_s in times_s), row)


def log_inputs(log: Log) -> Inputs:
    """A log, row by row."""
    return Inputs((log[row : row + 1] for row in range(len(log))), log)


class LiveValues:
    """Takes lines such as `12.5` or `current_A=12.5 coolant_C=21 soc=0.8`, from any thread.

    A step gets the mean of what came since the last one. Without news a value holds for a while,
    and is then unknown. `warn` hears of the first bad line, and of each lapse.
    """

    def __init__(
        self, pack: Pack, warn: Callable[[str], None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._pack, self._warn, self._clock = pack, warn, clock
        self._ranges = {_CURRENT: (-MAX_CURRENT_A, MAX_CURRENT_A), "soc": (0.0, 1.0)}
        self._ranges |= {f"{sink.name}_C": _SINK_RANGE_C for sink in pack.sinks}
        self._lines: SimpleQueue[tuple[float, str]] = SimpleQueue()
        self._last = {_CURRENT: (clock(), math.nan)}
        self._lapsed: set[str] = set()
        self._misread = False

    def hear(self, line: str) -> None:
        """Takes one line."""
        self._lines.put((self._clock(), line))

    def update(self, row: Log) -> Log:
        """`row` with what has been heard."""
        news: dict[str, list[float]] = {}
        for _ in range(self._lines.qsize()):
            heard_s, line = self._lines.get()
            for name, value in self._parse(line).items():
                news.setdefault(name, []).append(value)
                self._last[name] = heard_s, value
                self._lapsed.discard(name)
        now = {name: self._held(name) for name in self._last}
        now |= {name: sum(values) / len(values) for name, values in news.items()}
        sink_C = [now.get(f"{sink.name}_C", sink.default_C) for sink in self._pack.sinks]
        return replace(
            row,
            current_A=np.array([now[_CURRENT]]),
            sink_C=np.array([sink_C]),
            soc=np.array([now.get("soc", math.nan)]),
        )

    def _held(self, name: str) -> float:
        heard_s, value = self._last[name]
        lasts_s = _CURRENT_LASTS_S if name == _CURRENT else _OTHERS_LAST_S
        lasts_s = max(lasts_s, _CURRENT_LASTS_STEPS * self._pack.step_s)
        if self._clock() - heard_s <= lasts_s:
            return value
        if name not in self._lapsed:
            self._lapsed.add(name)
            self._warn(f"no live {name} has come for {lasts_s:g} s, so it is unknown")
        return math.nan

    def _parse(self, line: str) -> dict[str, float]:
        words = line.replace("\ufeff", "").split()
        try:
            if len(words) == 1 and "=" not in words[0]:
                words = [f"{_CURRENT}={words[0]}"]
            values = {name: float(text) for name, text in (word.split("=") for word in words)}
            if all(self._ranges[n][0] <= x <= self._ranges[n][1] for n, x in values.items()):
                return values
        except (KeyError, ValueError):
            pass
        if not self._misread:
            self._misread = True
            forms = (f"{name} ({low:g} to {high:g})" for name, (low, high) in self._ranges.items())
            self._warn(
                f"lines like {line[:60]!r} are left out; give the current in A, with a decimal "
                f"point, or words NAME=NUMBER for {', '.join(forms)}"
            )
        return {}


def _follow(path: Path | None, skip_bytes: int, hear: Callable[[str], None]) -> None:
    """Hands on each line as it comes. It reads unbuffered, so that the program can end mid-read."""
    source = sys.stdin.fileno() if path is None else os.open(path, os.O_RDONLY)
    growing = stat.S_ISREG(os.fstat(source).st_mode)
    if growing:
        os.lseek(source, skip_bytes, os.SEEK_SET)
    rest = b""
    while True:
        if not (data := os.read(source, _LONGEST_LINE)):
            time.sleep(_POLL_S)
            if growing and os.fstat(source).st_size < os.lseek(source, 0, os.SEEK_CUR):
                os.lseek(source, 0, os.SEEK_SET)  # It was started afresh.
        *lines, rest = (rest[-_LONGEST_LINE:] + data).replace(b"\r", b"\n").split(b"\n")
        for line in lines:
            hear(line.decode(errors="replace"))


def live_inputs(pack: Pack, source: Path, warn: Callable[[str], None]) -> Inputs:
    """Endless rows from the lines of a pipe, of a file as it grows, or of standard input, `-`."""
    path = None if str(source) == "-" else source
    if path and (path.is_dir() or not os.access(path, os.R_OK)):
        raise InputError(f"{path}: cannot read it; give a pipe, a file that grows, or - for stdin")
    past_bytes = (path.stat() if path else os.fstat(sys.stdin.fileno())).st_size
    values = LiveValues(pack, warn)
    threading.Thread(target=_follow, args=(path, past_bytes, values.hear), daemon=True).start()
    steady = steady_inputs(pack, 0.0)
    return Inputs(steady.rows, replace(steady.like, soc=np.full(1, 0.5)), values.update)
