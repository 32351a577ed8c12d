"""Text exports: with a column for each signal, or with a row for each."""

import re
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TextIO

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.columns.column import listing
from packtherm.logs.columns.labels import MEASURED, Label, composed, parse_label
from packtherm.logs.columns.units import find_unit
from packtherm.logs.formats.source import Source, Strand
from packtherm.logs.text.header import stated_interval_s
from packtherm.logs.text.layout import Layout, find_layout, is_data, is_value, records
from packtherm.logs.text.rows import RowReader
from packtherm.logs.text.values import Parser, excerpt
from packtherm.logs.time.stamps import form_of
from packtherm.pack.log_table import LogTable
from packtherm.progress import Progress, silent

_VALUE_KEY = re.compile(r"(?:last|raw|num(?:eric)?|signal|sensor)?(?:value|val|state|reading|wert)")
_DEVICE_KEY = re.compile(
    r"(?:entity|sensor|probe|device|channel|cell|module)(?:id|name|no|number|index|address|)"
    r"|(?:pack|battery|bms|string|rack)(?:id|name|no|number|index|address)"
)
_NAME_KEY = re.compile(
    r"(?:signal|tag|topic|field|metric|variable|parameter|pid|key|series|measurement|item|point"
    rf"|statistic|quantity|pack|battery|bms|)(?:id|name|)|label|{_DEVICE_KEY.pattern}"
)
_MOST_ENTITIES = 20_000


class Table(Source):
    """A table of text."""

    def __init__(self, stream: TextIO, layout: Layout, options: LogTable) -> None:
        self.path, self.labels, self.header_line = layout.path, layout.labels, layout.header_line
        self.separator, self.decimal = layout.separator, layout.decimal
        self.interval_s = stated_interval_s(layout.above)
        self.notes = []
        self._stream, self._layout, self._skip = stream, layout, options.skip_bad_lines

    def samples(self, index: int) -> Sequence[str]:
        return self._layout.samples(index)

    def read(
        self, times: Mapping[int, Parser], others: Mapping[int, Parser], progress: Progress
    ) -> tuple[list[Strand], list[str]]:
        reader = RowReader(self._layout, times, others, self._skip)
        return [reader.read(self._stream, progress)], self.notes + reader.notes()


class _Texts(dict[str, int]):
    """A parser that numbers the texts that it is given."""

    def __call__(self, text: str) -> float:
        return self.setdefault(text.strip(), len(self))


class Entities(Table):
    """A table in which each row names its signal or device, in the columns `names`.

    Our columns are its `times`, then each of its `values` for each name.
    """

    by_signal = True

    def __init__(
        self,
        stream: TextIO,
        layout: Layout,
        options: LogTable,
        times: list[int],
        names: list[int],
        values: list[int],
    ) -> None:
        super().__init__(stream, layout, options)
        labels, self._times = layout.labels, times
        units = [i for i, label in enumerate(labels) if label.holds_units]
        units = units[:1] if len(values) == 1 else []
        texts = {index: _Texts() for index in (*names, *units, *values)}
        time = {times[0]: lambda text: 0.0 if re.search(r"\d", text) else np.nan}
        (strand,), _ = super().read(time, texts, silent)
        self._words = words = {index: list(each) for index, each in texts.items()}
        self._codes = codes = {index: strand.values[index].astype(np.int64) for index in texts}
        kinds, entity = np.unique([codes[index] for index in names], axis=1, return_inverse=True)
        if kinds.shape[1] * len(values) > _MOST_ENTITIES:
            raise InputError(f"{self.path}: over {_MOST_ENTITIES:,} signals; export fewer")
        groups = np.split(np.argsort(entity, kind="stable"), np.cumsum(np.bincount(entity))[:-1])
        filled = {
            i: np.array([text not in {"", "nan"} for text in words[i]])[codes[i]] for i in values
        }
        self._signals = [(r, i) for r in groups for i in values if filled[i][r].any()]
        self._lines, shared = strand.lines, Counter(value for _, value in self._signals)
        self.labels = tuple(labels[index] for index in times)
        signals = []
        for rows, value in self._signals:
            own = {index: words[index][codes[index][rows[0]]] for index in names}
            parts = [f"{labels[i].text} {t}" if t.isdigit() else t for i, t in own.items()]
            telling = [part for i, part in zip(names, parts, strict=True) if len(words[i]) > 1]
            stated = [words[index][code] for index in units for code in codes[index][rows[:50]]]
            stated += [part for part in parts if "°" in part and find_unit(part)]
            label, others = labels[value], [*parts, *own.values(), labels[value].text]
            unit = next((text for text in stated if text not in {"", "nan"}), "")
            if label.role in MEASURED or len(values) > 1:
                device = " ".join(telling or parts) * (shared[value] > 1 or len(values) == 1)
                signals.append(composed(label.text, unit or label.unit_text, device, others))
            else:
                *group, name = [part for part in telling if part != unit] or parts
                others.append(f"{self.path.name}:{value + 1}")
                signals.append(composed(name, unit or label.unit_text, " ".join(group), others))
        self.labels += tuple(signals)

    def samples(self, index: int) -> Sequence[str]:
        if index < len(self._times):
            return super().samples(self._times[index])
        rows, value = self._signals[index - len(self._times)]
        return list(filter(None, (self._words[value][c] for c in self._codes[value][rows[:200]])))

    def _values(self, index: int, parse: Parser) -> Floats:
        rows, value = self._signals[index - len(self._times)]
        codes, first, places = np.unique(
            self._codes[value][rows], return_index=True, return_inverse=True
        )
        values = np.empty(len(codes))
        for place, text in enumerate(self._words[value][code] for code in codes):
            try:
                values[place] = parse(text)
            except ValueError:
                raise InputError(
                    f"{self.path}: line {self._lines[rows[first[place]]]}: "
                    f"{excerpt(self.labels[index].text)} is {excerpt(text)}; give a number. If "
                    "it means no value, name it with --missing or missing in [log]"
                ) from None
        return values[places]

    def read(
        self, times: Mapping[int, Parser], others: Mapping[int, Parser], progress: Progress
    ) -> tuple[list[Strand], list[str]]:
        (whole,), notes = super().read({self._times[i]: p for i, p in times.items()}, {}, progress)
        strands = []
        for index in others or range(len(self._times), len(self.labels)):
            lines = self._lines[self._signals[index - len(self._times)][0]]
            rows = np.minimum(np.searchsorted(whole.lines, lines), len(whole.lines) - 1)
            timed = whole.lines[rows] == lines
            values = {time: whole.values[self._times[time]][rows[timed]] for time in times}
            if others:
                values[index] = self._values(index, others[index])[timed]
            strands += [Strand(values, lines[timed])] * bool(timed.any())
        return strands, notes


def _repeats(texts: Sequence[str]) -> bool:
    return 2 * len(set(texts)) <= len(texts)


def _takes_turns(texts: Sequence[str]) -> bool:
    """Whether a few names come round again and again."""
    changes = sum(one != other for one, other in pairwise(texts))
    return _repeats(texts) and 2 * changes > len(texts)


def _ends_otherwise(stream: TextIO, layout: Layout, index: int) -> bool:
    """Whether the last row has another name than the first."""
    rows = [row for _, row in records(list(deque(stream, 5)), layout.separator) if is_data(row)]
    stream.seek(0)
    return any(row[index : index + 1] != layout.samples(index)[:1] for row in rows[-2:-1])


def _entities(stream: TextIO, layout: Layout, options: LogTable) -> Entities | None:
    """The table as one of named rows, if its labels or the turns that its rows take say so."""
    labels, samples = layout.labels, layout.samples
    filled = [i for i, label in enumerate(labels) if samples(i) and not label.holds_units]
    times = [i for i in filled if labels[i].role == "time" or form_of(samples(i)[:5])]
    keys = {index: labels[index].key for index in filled if index not in times}
    words = [index for index in keys if not any(map(is_value, samples(index)))]
    # Names may be numbers, as of channels; but a number that counts the rows names nothing.
    few = [i for i in keys if "".join(samples(i)).isdigit() and _repeats(samples(i))]
    if any(label.role == "cell voltage" for label in labels):
        few = [index for index in few if not keys[index].startswith("cell")]
    names = [i for i in sorted(words + few) if _NAME_KEY.fullmatch(keys[i])]
    numbers = [index for index in keys if index not in words + names]
    values = [index for index in keys if _VALUE_KEY.fullmatch(keys[index])]
    if values and names and not any(labels[i].role in MEASURED for i in {*numbers} - {*values}):
        names = [index for index in names if index in words] or names
        values = ([index for index in values if index in numbers] or values)[:1]
    else:
        unnamed = words if len(numbers) == 1 and not labels[numbers[0]].role else []
        devices = (index for index in names if _DEVICE_KEY.fullmatch(keys[index]))
        turning = [index for index in sorted({*names, *unnamed}) if _takes_turns(samples(index))]
        names = turning or [index for index in devices if _ends_otherwise(stream, layout, index)]
        values = numbers
    found = times and names and values
    return Entities(stream, layout, options, times, names, values) if found else None


def _label(layout: Layout, index: int) -> Label:
    """An unlabelled column goes by its place. A column of units serves the one beside it."""
    labels, label = layout.labels, layout.labels[index]
    if not label.text and index >= layout.indent and layout.samples(index):
        return replace(parse_label(f"{layout.path.name}:{index + 1}"), role=None)
    sides = (index + 1, index - 1) if _VALUE_KEY.fullmatch(label.key) else (index + 1,)
    if not (label.states_unit or label.holds_units or label.role == "time"):
        for side in (i for i in sides if 0 <= i < len(labels) and labels[i].holds_units):
            if len(units := set(layout.samples(side))) == 1 and find_unit(unit := units.pop()):
                return replace(parse_label(label.text, unit), aliases=label.aliases)
    return label


def open_table(path: Path, stream: TextIO, options: LogTable) -> Table:
    """The table in a stream of text."""
    layout = find_layout(path, stream, options.columns.get("time_s", ""))
    if entities := _entities(stream, layout, options):
        return entities
    labels = tuple(_label(layout, index) for index in range(len(layout.labels)))
    table = Table(stream, replace(layout, labels=labels), options)
    pairs = zip(labels, layout.labels, strict=True)
    if served := [f"{excerpt(x.text)} in {x.unit_text}" for x, own in pairs if x.unit != own.unit]:
        table.notes.append(f"by the column of units beside it, took {listing(served, 6)}")
    return table
