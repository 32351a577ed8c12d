"""Text exports: with a column for each signal, or with a row for each."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.header import stated_interval_s
from packtherm.logs.labels import composed, parse_label
from packtherm.logs.layout import Layout, find_layout
from packtherm.logs.rows import read_rows
from packtherm.logs.source import Source, Strand
from packtherm.logs.stamps import form_of
from packtherm.logs.values import Parser, excerpt, number
from packtherm.pack.log_table import LogTable
from packtherm.progress import Progress, silent

_VALUE_KEY = re.compile(r"(?:last|raw|num(?:eric)?|signal|sensor)?(?:value|val|state|reading|wert)")
_NAME_KEY = re.compile(
    r"(?:entity|sensor|signal|tag|topic|channel|field|metric|variable|parameter|pid|key|series"
    r"|measurement|item|point|device|statistic|quantity|)(?:id|name|)|label"
)
_MOST_ENTITIES = 20_000


class Table(Source):
    """A table of text. `notes` say how it was made, if from another format."""

    def __init__(self, stream: TextIO, layout: Layout, options: LogTable) -> None:
        self.path, self.labels, self.header_line = layout.path, layout.labels, layout.header_line
        self.separator, self.decimal = layout.separator, layout.decimal
        self.interval_s = stated_interval_s(layout.above)
        self.notes: list[str] = []
        self._stream, self._layout, self._skip = stream, layout, options.skip_bad_lines

    def samples(self, index: int) -> Sequence[str]:
        return self._layout.samples(index)

    def read(
        self, times: Mapping[int, Parser], others: Mapping[int, Parser], progress: Progress
    ) -> tuple[list[Strand], list[str]]:
        self._stream.seek(0)
        values, lines, notes = read_rows(
            self._stream, self._layout, times, others, self._skip, progress
        )
        columns = {index: values[:, place] for place, index in enumerate({**times, **others})}
        return [Strand(columns, lines)], self.notes + notes


class _Texts(dict[str, int]):
    """A parser that numbers the texts that it is given."""

    def __call__(self, text: str) -> float:
        return self.setdefault(text.strip(), len(self))


class Entities(Table):
    """A table in which each row names its signal. Its columns are the times, then the signals.

    `names`, `unit` and `value` are the indices of the file's columns that hold these.
    """

    by_signal = True

    def __init__(
        self, stream: TextIO, layout: Layout, options: LogTable, names: list[int], value: int
    ) -> None:
        super().__init__(stream, layout, options)
        labels = layout.labels
        units = [i for i, label in enumerate(labels) if label.key.startswith("unit")][:1]
        self._times = [
            index
            for index, label in enumerate(labels)
            if index != value and (label.role == "time" or form_of(layout.samples(index)[:5]))
        ]
        texts = {index: _Texts() for index in (*names, *units, value)}
        time = {self._times[0]: lambda text: 0.0 if re.search(r"\d", text) else np.nan}
        (strand,), _ = super().read(time, texts, silent)
        words = {index: list(each) for index, each in texts.items()}
        codes = {index: strand.values[index].astype(np.int64) for index in texts}
        kinds, entity = np.unique([codes[index] for index in names], axis=1, return_inverse=True)
        if kinds.shape[1] > _MOST_ENTITIES:
            raise InputError(f"{self.path}: over {_MOST_ENTITIES:,} signals; export fewer")
        self._rows = np.split(
            np.argsort(entity, kind="stable"), np.cumsum(np.bincount(entity))[:-1]
        )
        self._codes, self._texts, self._lines = codes[value], words[value], strand.lines
        signals = []
        for kind, rows in zip(kinds.T, self._rows, strict=True):
            parts = [words[index][code] for index, code in zip(names, kind, strict=True)]
            stated = [words[index][code] for index in units for code in codes[index][rows[:50]]]
            unit = (
                next((text for text in stated if text not in {"", "nan"}), "")
                or labels[value].unit_text
            )
            others = [*parts, labels[value].text, f"{self.path.name}:{value + 1}"]
            signals.append(composed(parts[-1], unit, " ".join(parts[:-1]), others))
        self.labels = (*(labels[index] for index in self._times), *signals)

    def samples(self, index: int) -> Sequence[str]:
        if index < len(self._times):
            return super().samples(self._times[index])
        texts = (
            self._texts[code] for code in self._codes[self._rows[index - len(self._times)][:200]]
        )
        return [text for text in texts if text]

    def _values(self, index: int, parse: Parser) -> Floats:
        rows = self._rows[index - len(self._times)]
        codes, first, places = np.unique(self._codes[rows], return_index=True, return_inverse=True)
        values = np.empty(len(codes))
        for place, code in enumerate(codes):
            try:
                values[place] = parse(self._texts[code])
            except ValueError:
                raise InputError(
                    f"{self.path}: line {self._lines[rows[first[place]]]}: "
                    f"{excerpt(self.labels[index].text)} is {excerpt(self._texts[code])}; give a "
                    "number. If this means that there is no value, name it with --missing"
                ) from None
        return values[places]

    def read(
        self, times: Mapping[int, Parser], others: Mapping[int, Parser], progress: Progress
    ) -> tuple[list[Strand], list[str]]:
        (whole,), notes = super().read({self._times[i]: p for i, p in times.items()}, {}, progress)
        strands = []
        for index in others or range(len(self._times), len(self.labels)):
            lines = self._lines[self._rows[index - len(self._times)]]
            rows = np.minimum(np.searchsorted(whole.lines, lines), len(whole.lines) - 1)
            timed = whole.lines[rows] == lines
            values = {time: whole.values[self._times[time]][rows[timed]] for time in times}
            if others:
                values[index] = self._values(index, others[index])[timed]
            strands += [Strand(values, lines[timed])] * bool(timed.any())
        return strands, notes


def _is_words(layout: Layout, index: int) -> bool:
    texts = layout.samples(index)[:20]
    with suppress(ValueError):
        return not [number(text, layout.decimal) for text in texts] and bool(texts)
    return not form_of(texts)


def open_table(path: Path, stream: TextIO, options: LogTable) -> Table:
    """The table in a stream of text."""
    layout = find_layout(path, stream, options.columns.get("time_s", ""))
    labels = layout.labels
    values = [index for index, label in enumerate(labels) if _VALUE_KEY.fullmatch(label.key)]
    names = [i for i, label in enumerate(labels) if label.key and _NAME_KEY.fullmatch(label.key)]
    words = [index for index in names if _is_words(layout, index)]
    # Names may be numbers, as of channels; but a number that counts the rows names nothing.
    names = words or [i for i in names if 2 * len(set(layout.samples(i))) <= len(layout.sample)]
    measured = {label.role for i, label in enumerate(labels) if i not in values}
    timed = "time" in measured or any(form_of(layout.samples(i)[:5]) for i in range(len(labels)))
    if values and names and timed and not measured & {"current", "voltage", "temperature"}:
        value = next((index for index in values if not _is_words(layout, index)), values[0])
        return Entities(stream, layout, options, names, value)
    # An unlabelled column goes by its place.
    placed = [
        replace(parse_label(f"{path.name}:{index + 1}"), role=None)
        if not label.text and index >= layout.indent and layout.samples(index)
        else label
        for index, label in enumerate(labels)
    ]
    return Table(stream, replace(layout, labels=tuple(placed)), options)
