"""Finds the table in a text export: its separator, its header and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby, islice, pairwise, takewhile
from pathlib import Path
from typing import TextIO

from packtherm.errors import InputError
from packtherm.logs.columns.labels import Label, name_key, parse_label
from packtherm.logs.text.header import Record, decimal_mark, header_labels, is_units
from packtherm.logs.text.values import split_unit
from packtherm.logs.time.stamps import form_of

SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
COMMENT_MARKS = ("#", "~", "%", "//", "```")

_HEAD_LINES = 2000
_HEAD_CHARACTERS = 400_000
_LONGEST_LINE = 4_000_000
_SAMPLE_ROWS = 200
_VALUE = re.compile(r"[-+−]? ?[.,]?\d[\d\s.,':/+\-eEdTZAPM]*")
_NO_VALUE = re.compile(r"nan|n/a|null|none|open|un(?:available|known)|over\w*|err\w*|burnout|\W*")
_REMARKS = re.compile(r"comments?|notes?|remarks?|events?|annotations?")


class NoRowsError(InputError):
    """A file holds nothing, or only a header."""


@dataclass(frozen=True)
class Layout:
    """How a file's table is laid out.

    `header_line` is 0 in a file without a header; its columns are then labelled `<file name>:<n>`.
    Rows start after `skip_lines`, and have `least_fields` or more. In an export of nested tables
    ours is the innermost, and its rows start with `indent` empty fields. `above` holds the rows
    above the table, the header among them, and `sample` its first rows.
    """

    path: Path
    separator: str
    decimal: str
    header_line: int
    skip_lines: int
    indent: int
    least_fields: int
    labels: tuple[Label, ...]
    above: tuple[list[str], ...]
    sample: tuple[list[str], ...]

    def samples(self, column: int) -> list[str]:
        """A column's first fields that hold anything."""
        return [row[column] for row in self.sample if column < len(row) and row[column]]


def _fields(text: str, separator: str) -> list[str]:
    if separator == " ":
        return re.split(r"\s+(?![\s(\[])", text.strip().lstrip("#~% "))
    if '"' not in text:
        return [field.strip() for field in text.split(separator)]
    row = next(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True))
    return [field.strip() for field in row]


def records(lines: Sequence[str], separator: str, before: int = 0) -> Iterator[Record]:
    """The rows of `lines` that hold anything. `before` lines of the file precede them."""
    start = 0
    while start < len(lines):
        end = start + 1
        if lines[start].count('"') % 2:  # A quoted field may hold line ends.
            closing = (i for i in range(end, len(lines)) if lines[i].count('"') % 2)
            end = next(closing, start) + 1
        try:
            row = _fields("".join(lines[start:end]).rstrip("\n"), separator)
            if end > start + 1 and not any("\n" in field for field in row):
                raise csv.Error
        except csv.Error:
            end, row = start + 1, [field.strip() for field in lines[start].split(separator)]
        if any(row):
            yield before + end, row
        start = end


def is_value(field: str) -> bool:
    """Whether a field is a number or a time."""
    timely = ":" in field or field[:4].isdigit()
    return bool(_VALUE.fullmatch(split_unit(field)[0]) or (timely and form_of([field])))


def is_data(row: list[str]) -> bool:
    """Whether a row holds values rather than words."""
    filled = [field for field in row[:60] if not _NO_VALUE.fullmatch(field.lower())]
    values = [field for field in filled if is_value(field)]
    if len(row) > 1 and 2 * len(values) >= len(filled) + (len(values) < 2):
        return True
    return len(values) > 1 and any(form_of([field]) == "stamp" for field in values)


def _data_rows(rows: Sequence[list[str]]) -> list[bool]:
    """Which rows are data. One of mostly words is, if it has a time where its neighbour has."""

    @cache
    def stamps(at: int) -> list[int]:
        return [i for i, field in enumerate(rows[at][:60]) if ":" in field and form_of([field])]

    data = [is_data(row) for row in rows]
    if 2 * sum(data) < len(rows):  # In a table of mostly words, the rows have numbers alike.
        shapes = [(len(row), *(i for i, f in enumerate(row) if is_value(f))) for row in rows]
        usual = Counter(shape for shape in shapes if len(shape) > 2).most_common(1)
        if usual and usual[0][1] > max(sum(data), 1):
            data = [data[at] or shape == usual[0][0] for at, shape in enumerate(shapes)]
    pairs = list(pairwise(range(len(rows))))
    for known, other in pairs + [pair[::-1] for pair in pairs[::-1]]:
        if not data[other] and 2 < len(rows[known]) == len(rows[other]):
            if places := stamps(known):
                data[other] = places == stamps(other)
            elif data[known]:
                place = next(i for i, field in enumerate(rows[known]) if is_value(field))
                data[other] = is_value(rows[other][place])
    return data


def _is_heading(row: list[str], width: int) -> bool:
    """Whether a row beside the header may be a further row of it."""
    words = not any(map(is_value, row)) and not row[0].startswith(COMMENT_MARKS)
    return is_units(row) or (words and abs(len(row) - width) <= 1 and sum(map(bool, row)) > 1)


def _least_fields(labels: Sequence[Label], sample: Sequence[list[str]]) -> int:
    """Rows may lack remarks at their end, and in a table with many holes anything."""
    short = [row for row in sample if len(row) < len(labels)]
    if 5 * len(short) > len(sample) and 5 * sum("" in row[:-1] for row in sample) > len(sample):
        return 2
    return len(labels) - bool(labels and _REMARKS.fullmatch(labels[-1].key))


def _layout(
    path: Path, separator: str, rows: list[Record], data: list[bool], at: int | None
) -> Layout | None:
    """The layout if `rows[at]` names the columns (None for no header), unless no data follow it."""
    line, names = (0, []) if at is None else rows[at]
    start = 0 if at is None else at + 1
    below = list(takewhile(lambda r: _is_heading(r[1], len(names)), rows[start : start + 3]))
    start += len(below) if names else 0
    if not any(data[start : start + 10]):
        return None
    sample = list(islice((rows[i][1] for i in range(start, len(rows)) if data[i]), _SAMPLE_ROWS))
    indent = 0
    if at is None:
        width = len(sample[0]) - (not any(row[-1] for row in sample))
        names = [f"{path.name}:{n + 1}" for n in range(width)]
        labels = header_labels(path, names, [], [], [])
    else:
        names = [names[0].lstrip("#~% "), *names[1:]]
        if all(len(row) == len(names) + 1 and row[-1] and form_of(row[:1]) for row in sample):
            names = names if parse_label(names[0]).role == "time" else [f"{path.name}:1", *names]
        indent = next((index for index, name in enumerate(names) if name), 0)
        inner = [row for row in sample if not any(row[:indent])]
        sample, indent = inner or sample, indent if inner else 0
        before = [] if indent else rows[max(at - 12, 0) : at][::-1]
        above = list(takewhile(lambda r: _is_heading(r[1], len(names)), before[:2]))
        labels = header_labels(path, names, above, below, before)
    return Layout(
        path=path,
        separator=separator,
        decimal=decimal_mark(separator, labels, sample),
        header_line=line,
        skip_lines=rows[start - 1][0] if start else 0,
        indent=indent,
        least_fields=_least_fields(labels, sample),
        labels=labels,
        above=tuple(row for _, row in rows[:start]),
        sample=tuple(sample),
    )


def _merit(layout: Layout, time_label: str, body_line: int) -> tuple[float, ...]:
    """Higher for a header that has a time, stands close above its rows, and names what we know."""
    labels, first = layout.labels, layout.sample[0]
    timed = any(
        (label.role == "time" or name_key(label.text) == name_key(time_label or "time"))
        and any(map(is_value, layout.samples(index)[:3]))
        for index, label in enumerate(labels)
    )
    dated = any(form_of([field]) for field in first[: len(labels)][:8])
    fits = len(first) >= layout.least_fields and not any(first[len(labels) :])
    roles = {label.role.split()[-1] for label in labels if label.role} - {"time"}
    close = layout.skip_lines >= body_line
    plain = sum(1 / (1 + label.rank) for label in labels if label.role)
    size = len(labels), layout.skip_lines
    return fits and close, timed or dated, fits, len(roles), timed, *size, plain


def _candidates(path: Path, lines: list[str], separator: str) -> Iterator[tuple[Layout, int]]:
    """Layouts, each with the last line of new words above the longest run of rows."""
    rows = list(records(lines, separator))
    data = _data_rows([row for _, row in rows])
    runs = [list(run) for filled, run in groupby(range(len(rows)), data.__getitem__) if filled]
    body = max(runs, key=len, default=[0])[0]
    tried: dict[tuple[str, ...], int] = {}
    for at, (_, row) in enumerate(rows):
        if any(data[at + 1 : at + 11]) and not data[at] and sum(map(bool, row)) > 1:
            tried.setdefault(tuple(row), at)
    places = [at for at in tried.values() if at < body][-30:] or list(tried.values())[:30]
    wide = [at for at in places if len(rows[at][1]) >= len(rows[body][1]) - 1]
    body_line = rows[max(wide)][0] if wide and not rows[max(wide)][1][0].startswith("#") else 0
    headers = [at for at in places if not (is_units(rows[at][1]) and at - 1 in places)]
    for header in headers or (None,):
        if layout := _layout(path, separator, rows, data, header):
            yield layout, body_line


def find_layout(path: Path, stream: TextIO, time_label: str = "") -> Layout:
    """Looks at the start of a file. `time_label` is the user's name for the time column."""
    lines: list[str] = []
    size = 0
    while len(lines) < _HEAD_LINES and (size < _HEAD_CHARACTERS or len(lines) < 20):
        if not (line := stream.readline(_LONGEST_LINE)):
            break
        lines.append(line.lstrip("\ufeff"))
        size += len(line)
    stream.seek(0)
    text = "".join(lines)
    if not text.strip():
        raise NoRowsError(f"{path}: the file is empty")
    for separators in ("\t;,|", " "):
        found = [
            (_merit(layout, time_label, body_line), layout)
            for separator in separators
            if separator in text
            for layout, body_line in _candidates(path, lines, separator)
        ]
        if found:
            return max(found, key=lambda each: each[0])[1]
    raise (NoRowsError if len(text.strip().splitlines()) == 1 else InputError)(
        f"{path}: found no data rows in its first {len(lines)} line(s); a log is a header, then "
        "rows of a time and numbers, separated by commas, semicolons, tabs or spaces"
    )
