"""What formats share that hold numbers, each signal with times of its own."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.columns.labels import composed, parse_label, words_of
from packtherm.logs.formats.source import Source, Strand
from packtherm.logs.text.values import Parser
from packtherm.progress import Progress

_NO_VALUE = re.compile(
    r"\b(?:sna|n ?a|invalid|un(?:avail\w*|known|defined|g ltig)|reserved|init\w*|err(?:or)?|fehler"
    r"|fault\w*|fail\w*|(?:open|short) ?circuit|not? ?(?:avail|valid|connect|value|data|sig)\w*)\b"
)
_NO_FAULT = re.compile(r"\b(?:no|not|non|without|kein) (?:err|fault|fail|fehler)|\b(?:free|done)\b")


def means_no_value(text: str) -> bool:
    """Whether an entry of a value table, such as "SNA" or "Sensor_Error", stands for no value."""
    return bool(_NO_VALUE.search(words := words_of(text))) and not _NO_FAULT.search(words)


@dataclass(frozen=True)
class Signal:
    """`load` gives its times in s and its values, infinite where invalid: all, or the first few.

    Signals of one `group` have the same times, if they have as many. `limits` are the range that
    the file states. A `flag` has one bit, and so measures nothing, whatever its name.
    """

    name: str
    unit: str
    group: str
    load: Callable[[int | None], tuple[Floats, Floats]]
    limits: tuple[float, float] | None = None
    flag: bool = False


class Signals(Source):
    """The time, then a column for each signal.

    The signals' times count from `start_s`, and ours from their time `first_s`.
    """

    by_signal = True
    numeric_time = True

    def __init__(
        self,
        path: Path,
        format: str,
        signals: Sequence[Signal],
        start_s: float,
        zone_s: float | None,
        notes: list[str],
        first_s: float,
    ) -> None:
        self.path, self.format, self._signals, self.notes = path, format, signals, notes
        self.zero_s, self.zone_s, self._first_s = start_s + first_s, zone_s, first_s
        self.limits = {index: s.limits for index, s in enumerate(signals, 1) if s.limits}
        groups: dict[str, set[str]] = {}
        for signal in signals:
            groups.setdefault(signal.name, set()).add(signal.group)
        labels = [parse_label("time_s")]
        for s in signals:
            group = s.group * (len(groups[s.name]) > 1)
            label = composed(s.name, s.unit, group, [f"{s.group}.{s.name}"])
            labels.append(replace(label, role=None) if s.flag else label)
        self.labels = tuple(labels)

    def samples(self, index: int) -> Sequence[str]:
        time_s, values = self._signals[max(index - 1, 0)].load(200)
        return [f"{value:.12g}" for value in (values if index else time_s)]

    def read(
        self, times: Mapping[int, Parser], others: Mapping[int, Parser], progress: Progress
    ) -> tuple[list[Strand], list[str]]:
        shared: dict[str, list[dict[int, Floats]]] = {}
        notes = list(self.notes)
        for done, index in enumerate(others or [1], 1):
            signal = self._signals[index - 1]
            time_s, values = signal.load(None)
            time_s = np.round(time_s - self._first_s, 6) if self._first_s else time_s
            order = np.argsort(time_s, kind="stable")
            if not (timed := np.isfinite(time_s[order])).all():
                notes.append(f"left out {(~timed).sum()} value(s) of {signal.name} without a time")
                order = order[timed]
            strands = shared.setdefault(signal.group, [])
            if not (strands and np.array_equal(strands[-1][0], time_s[order])):
                strands.append({0: time_s[order]})
            strands[-1][index] = values[order]
            progress("Reading the log", done, len(others) or 1)
        filled = [each for strands in shared.values() for each in strands if len(each[0])]
        return [Strand(each, np.arange(1, len(each[0]) + 1)) for each in filled], notes
