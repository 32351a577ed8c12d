"""Reads chosen columns of a table's rows, a block at a time, and accounts for every other line."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TextIO

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.errors import InputError
from packtherm.logs.layout import COMMENT_MARKS, SEPARATORS, Layout, is_data, records
from packtherm.logs.values import number
from packtherm.progress import Progress
from packtherm.spill import long_array, release

_BLOCK_CHARACTERS = 2_000_000
_SWAP_MARKS = str.maketrans(",.", ".,")

Parser = Callable[[str], float]


def excerpt(text: str) -> str:
    """A user's text in quotes, cut short and safe to print."""
    shown = "".join(c if c.isprintable() else " " for c in text[:60])
    return f'"{shown}{"..." if len(text) > 60 else ""}"'


@dataclass
class _Reader:
    """`columns` starts with the time. `parsers` are for those that hold no plain numbers."""

    layout: Layout
    columns: list[int]
    parsers: dict[int, Parser]
    total_lines: int
    untimed: list[int] = field(default_factory=list)
    footer: list[tuple[int, str]] = field(default_factory=list)

    def quickly(self, lines: list[str]) -> Floats | None:
        """The block's values if every line is a plain, whole row, as nearly all are."""
        layout, separator = self.layout, self.layout.separator
        count = len(layout.sample[0]) - 1
        if self.footer or layout.indent or separator == " " or count < len(layout.labels) - 1:
            return None
        spare = separator * (count + 1 - len(layout.labels)) + "\n"
        text = "".join(lines)
        if '"' in text or not all(
            line.count(separator) == count and line.endswith(spare) and line[0] not in "#~%/"
            for line in lines
        ):
            return None
        if layout.decimal == ",":
            if self.parsers or separator == ",":
                return None
            text = text.translate(_SWAP_MARKS)
        for _ in range(2):  # A run of empty fields takes two passes.
            text = text.replace(separator * 2, f"{separator}nan{separator}")
        text = text.replace(f"{separator}\n", f"{separator}nan\n")
        with suppress(ValueError):
            values: Floats = np.loadtxt(
                text.split("\n")[:-1],
                delimiter=separator,
                usecols=self.columns,
                converters=dict(self.parsers.items()),
                comments=None,
                ndmin=2,
            )
            if len(values) == len(lines) and np.isfinite(values[:, 0]).all():
                return values
        return None

    def carefully(self, lines: list[str], before: int) -> tuple[Floats, Ints]:
        """The block's values and their line numbers, a row at a time."""
        layout = self.layout
        plain = partial(number, decimal=layout.decimal)
        parsers = [self.parsers.get(column, plain) for column in self.columns]
        values, numbers = [], []
        for line, row in records(lines, layout.separator, before):
            if self._is_ours(line, row, parsers[0]):
                pairs = zip(self.columns, parsers, strict=True)
                values.append([self._value(line, row, column, parse) for column, parse in pairs])
                numbers.append(line)
        return np.array(values).reshape(-1, len(self.columns)), np.array(numbers, np.int64)

    def _is_ours(self, line: int, row: list[str], parse_time: Parser) -> bool:
        layout, width = self.layout, len(self.layout.labels)
        comment = row[0].startswith(COMMENT_MARKS) and not re.fullmatch(r"#[A-Z/0]+[!?]?", row[0])
        if comment or any(row[: layout.indent]) or tuple(row) == layout.header:
            return False
        time_text = row[self.columns[0]] if self.columns[0] < len(row) else ""
        if not re.match(r"\W*\d", time_text) and not (is_data(row) and re.search(r"\d", time_text)):
            with suppress(ValueError):
                if len(row) >= width and np.isnan(parse_time(time_text)):
                    self.untimed.append(line)
                    return False
            self.footer.append((line, layout.separator.join(row)))
            return False
        if len(row) < width and (line == self.total_lines or not is_data(row)):
            self.footer.append((line, layout.separator.join(row)))
            return False
        if self.footer:
            raise InputError(
                f"{layout.path}: line {self.footer[0][0]}: {excerpt(self.footer[0][1])} is not a "
                "row of the table, yet more rows follow; remove it, or split the file there"
            )
        if len(row) < width or any(row[width:]):
            hint = "; a decimal or thousands comma needs quotes" * (layout.separator == ",")
            raise InputError(
                f"{layout.path}: line {line} has {len(row)} fields separated by "
                f"{SEPARATORS[layout.separator]}s, but the table has {width} columns"
                + hint
                * (len(row) > width)
            )
        return True

    def _value(self, line: int, row: list[str], column: int, parse: Parser) -> float:
        try:
            value = parse(row[column])
            if column == self.columns[0] and not np.isfinite(value):
                raise ValueError
        except ValueError:
            wanted = (
                "a time like those above it"
                if column in self.parsers
                else f"a number like 1234{self.layout.decimal}5, with no unit or thousands mark"
            )
            raise InputError(
                f"{self.layout.path}: line {line}, column "
                f"{excerpt(self.layout.labels[column].text)}: found {excerpt(row[column])}; "
                f"give {wanted}, or leave the field empty"
            ) from None
        return value

    def notes(self) -> list[str]:
        """What was left out."""
        notes = []
        if self.untimed:
            notes.append(
                f"left out {len(self.untimed)} row(s) without a time, from line {self.untimed[0]}"
            )
        if self.footer:
            line, text = self.footer[0]
            notes.append(f"the table ends before line {line}: {excerpt(text)}")
        return notes


def _count_lines(stream: TextIO) -> int:
    count, last = 0, "\n"
    while block := stream.read(_BLOCK_CHARACTERS):
        count, last = count + block.count("\n"), block[-1]
    stream.seek(0)
    return count + (last != "\n")


def read_rows(
    stream: TextIO,
    layout: Layout,
    columns: list[int],
    parsers: dict[int, Parser],
    progress: Progress,
) -> tuple[Floats, Ints, list[str]]:
    """The values [row, column] of `columns`, each row's line number, and notes.

    `columns` starts with the time. `parsers` read the columns that hold no plain numbers.
    """
    total = _count_lines(stream)
    reader = _Reader(layout, columns, parsers, total)
    values = long_array((total, len(columns)), np.float64)
    line_numbers = np.zeros(total, np.int64)
    rows, before = 0, layout.skip_lines
    for _ in range(before):
        stream.readline()
    # A file that a logger is still writing is read as far as it went when we counted its lines.
    while lines := stream.readlines(_BLOCK_CHARACTERS)[: total - before]:
        lines[0] = lines[0].lstrip("\ufeff")
        lines[-1] = lines[-1].rstrip("\n\0\x1a") + "\n"
        block = reader.quickly(lines)
        numbers = np.arange(before + 1, before + 1 + len(lines))
        if block is None:
            block, numbers = reader.carefully(lines, before)
        values[rows : rows + len(block)] = block
        line_numbers[rows : rows + len(block)] = numbers
        rows, before = rows + len(block), before + len(lines)
        release()
        progress("Reading the log", before, total)
    if not rows:
        raise InputError("; ".join([f"{layout.path}: no row has a time", *reader.notes()]))
    return values[:rows], line_numbers[:rows], reader.notes()
