"""What formats share that hold numbers, each signal with times of its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.columns.labels import composed, parse_label
from packtherm.logs.formats.source import Source, Strand
from packtherm.logs.text.values import Parser
from packtherm.progress import Progress


@dataclass(frozen=True)
class Signal:
    """`load` gives its times in s and its values, infinite where invalid: all, or the first few.

    Signals of one `group` have the same times, if they have as many.
    """

    name: str
    unit: str
    group: str
    load: Callable[[int | None], tuple[Floats, Floats]]


class Signals(Source):
    """The time, then a column for each signal."""

    by_signal = True
    numeric_time = True

    def __init__(self, path: Path, format: str, signals: Sequence[Signal]) -> None:
        self.path, self.format, self._signals = path, format, signals
        self.notes: list[str] = []
        groups: dict[str, set[str]] = {}
        for signal in signals:
            groups.setdefault(signal.name, set()).add(signal.group)
        labels = [
            composed(s.name, s.unit, s.group * (len(groups[s.name]) > 1), [f"{s.group}.{s.name}"])
            for s in signals
        ]
        self.labels = (parse_label("time_s"), *labels)

    def samples(self, index: int) -> Sequence[str]:
        time_s, values = self._signals[max(index - 1, 0)].load(200)
        return [f"{value:.12g}" for value in (values if index else time_s)]

    def read(
        self, times: Mapping[int, Parser], others: Mapping[int, Parser], progress: Progress
    ) -> tuple[list[Strand], list[str]]:
        shared: dict[str, list[dict[int, Floats]]] = {}
        for done, index in enumerate(others or [1], 1):
            signal = self._signals[index - 1]
            time_s, values = signal.load(None)
            order = np.argsort(time_s, kind="stable")
            strands = shared.setdefault(signal.group, [])
            if not (strands and np.array_equal(strands[-1][0], time_s[order])):
                strands.append({0: time_s[order]})
            strands[-1][index] = values[order]
            progress("Reading the log", done, len(others) or 1)
        filled = [each for strands in shared.values() for each in strands if len(each[0])]
        return [Strand(each, np.arange(1, len(each[0]) + 1)) for each in filled], self.notes
