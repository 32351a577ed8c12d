"""Finds the table in a text export: its separator, its header and where its rows begin."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

from packtherm.errors import InputError
from packtherm.logs.labels import Label, find_unit, name_key, parse_label

SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
COMMENT_MARKS = ("#", "~", "%", "//", "```")

_HEAD_LINES = 2000
_HEAD_CHARACTERS = 400_000
_LONGEST_LINE = 4_000_000
_SAMPLE_ROWS = 200
_VALUE = re.compile(r"[-+−]?[.,]?\d[\d\s.,:/+\-eEdTZAPM]*")
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")

Record = tuple[int, list[str]]
"""The number of a row's last line, from 1, and its fields."""


@dataclass(frozen=True)
class Layout:
    """How a file's table is laid out.

    `header_line` is 0 in a file without a header; its columns are then labelled `<file name>:<n>`.
    Rows start after `skip_lines`. In an export of nested tables ours is the innermost, and its
    rows start with `indent` empty fields. `sample` holds the first rows.
    """

    path: Path
    separator: str
    decimal: str
    header_line: int
    skip_lines: int
    indent: int
    labels: tuple[Label, ...]
    header: tuple[str, ...]
    sample: tuple[list[str], ...]

    def first_value(self, column: int) -> str:
        """The first text in a column that holds a digit, else its first text of any kind."""
        texts = [row[column] for row in self.sample if column < len(row) and row[column]]
        return next((text for text in texts if _VALUE.match(text)), texts[0] if texts else "")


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


def is_data(row: list[str]) -> bool:
    """Whether a row holds values rather than words."""
    filled = [field for field in row[:60] if field and field.lower() != "nan"]
    values = sum(bool(_VALUE.fullmatch(field)) for field in filled)
    return len(row) > 1 and 2 * values >= len(filled) + (values < 2)


def _is_units(row: list[str]) -> bool:
    filled = [field for field in row if field.strip("-")]
    known = sum(bool(find_unit(field)) or field[0] + field[-1] in {"[]", "()"} for field in filled)
    return not is_data(row) and 2 * known >= max(len(filled), 1)


def _labels(path: Path, names: list[str], units: Record | None) -> tuple[Label, ...]:
    labels = [parse_label(name) for name in names]
    line, texts = units or (0, [])
    for index, (label, text) in enumerate(zip(labels, texts, strict=False)):
        text = text.strip("#~%[]() ")
        if text and not label.unit_text and label.text:
            labels[index] = parse_label(f"{label.text} ({text})")
        elif label.unit and find_unit(text) not in {None, label.unit}:
            raise InputError(
                f'{path}: line {line} gives "{label.text}" the unit {text}, which its label '
                "contradicts; correct one of them"
            )
    return tuple(labels)


def _layout(path: Path, separator: str, rows: list[Record], at: int | None) -> Layout | None:
    """The layout if `rows[at]` is the header (None for no header), unless no data follow it."""
    line, header = (0, []) if at is None else rows[at]
    below = rows[0 if at is None else at + 1 :]
    units = below[0] if header and below and _is_units(below[0][1]) else None
    data = list(islice((row for _, row in below if is_data(row)), _SAMPLE_ROWS))
    if not any(is_data(row) for _, row in below[:10]):
        return None
    names = [header[0].lstrip("#~% "), *header[1:]] if header else []
    names = names or [f"{path.name}:{n + 1}" if text else "" for n, text in enumerate(data[0])]
    while names and not names[-1]:
        names.pop()
    indent = next((index for index, name in enumerate(names) if name), 0)
    inner = [row for row in data if not any(row[:indent])]
    marks = [m[1] for row in inner or data for field in row if (m := _DECIMAL.fullmatch(field))]
    commas = marks.count(",") > marks.count(".") if marks else separator == ";"
    return Layout(
        path=path,
        separator=separator,
        decimal="," if commas else ".",
        header_line=line,
        skip_lines=units[0] if units else line,
        indent=indent if inner else 0,
        labels=_labels(path, names, units),
        header=tuple(header),
        sample=tuple(inner or data),
    )


def _merit(layout: Layout, time_label: str) -> tuple[bool, bool, int, int]:
    """Higher for a header that has a time column, fits its rows, and names what we know."""
    labels = layout.labels
    timed = any(
        (label.role == "time" or name_key(label.text) == name_key(time_label or "time"))
        and bool(_VALUE.fullmatch(layout.first_value(index)))
        for index, label in enumerate(labels)
    )
    fits = len(layout.sample[0]) >= len(labels) and not any(layout.sample[0][len(labels) :])
    return timed, fits, len({label.role for label in labels} - {None}), len(labels)


def _candidates(path: Path, lines: list[str], separator: str) -> Iterator[Layout | None]:
    rows = list(records(lines, separator))
    data = [is_data(row) for _, row in rows]
    tried = set()
    for at, (_, row) in enumerate(rows):
        near_data = any(data[at + 1 : at + 11])
        if near_data and not data[at] and sum(map(bool, row)) > 1 and tuple(row) not in tried:
            tried.add(tuple(row))
            if len(tried) <= 30 and not (at and _is_units(row) and tuple(rows[at - 1][1]) in tried):
                yield _layout(path, separator, rows, at)
    if not tried:
        yield _layout(path, separator, rows, None)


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
        raise InputError(f"{path}: the file is empty")
    for separators in ("\t;,|", " "):
        found = [
            layout
            for separator in separators
            if separator in text
            for layout in _candidates(path, lines, separator)
            if layout
        ]
        if found:
            return max(found, key=lambda layout: _merit(layout, time_label))
    raise InputError(
        f"{path}: found no data rows in its first {len(lines)} line(s); a log is a header, then "
        "rows of a time and numbers, separated by commas, semicolons, tabs or spaces"
    )
