"""Reads chosen columns of a table's rows, a block at a time, and accounts for every other line."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import repeat
from typing import TextIO

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.errors import InputError
from packtherm.logs.formats.source import Strand
from packtherm.logs.text.layout import COMMENT_MARKS, SEPARATORS, Layout, is_data, is_value, records
from packtherm.logs.text.values import EMPTY, NumberReader, Parser, excerpt
from packtherm.logs.time.stamps import form_of
from packtherm.progress import Progress
from packtherm.spill import long_array, release

_BLOCK_CHARACTERS = 2_000_000
_SWAP_MARKS = str.maketrans(",.", ".,")
_SKIP = "leave such lines out with --skip-bad-lines or skip_bad_lines = true in [log]"


class RowReader:
    """Reads the columns `times`, which a row must have, and `others`. Both are by index."""

    def __init__(
        self, layout: Layout, times: Mapping[int, Parser], others: Mapping[int, Parser], skip: bool
    ) -> None:
        self.layout, self.times, self.skip_bad_lines = layout, len(times), skip
        self.parsers = {**times, **others}
        self.columns = list(self.parsers)
        self.untimed, self.skipped, self.footer = list[int](), list[int](), list[tuple[int, str]]()
        self.headings = {row[0] or tuple(row) for row in self.layout.above if not is_data(row)}
        self.captions = {row[0] for row in self.layout.above if row[0][:1].isalpha()}

    def read(self, stream: TextIO, progress: Progress) -> Strand:
        """All rows of the table."""
        total = self.total_lines = _count_lines(stream)
        values = long_array((total, len(self.columns)), np.float64)
        line_numbers = np.zeros(total, np.int64)
        rows, before, last = 0, self.layout.skip_lines, list[str]()
        for _ in range(before):
            stream.readline()
        # A file that is still being written is read as far as it went when we counted its lines.
        while lines := stream.readlines(_BLOCK_CHARACTERS)[: total - before]:
            lines[0] = lines[0].lstrip("\ufeff")
            lines[-1] = lines[-1].rstrip("\n\0\x1a") + "\n"
            block = self._quickly(lines)
            numbers = np.arange(before + 1, before + 1 + len(lines))
            if block is None:
                block, numbers = self._carefully(lines, before)
            last = [lines[number - before - 1] for number in numbers[-1:]] or last
            values[rows : rows + len(block)] = block
            line_numbers[rows : rows + len(block)] = numbers
            rows, before = rows + len(block), before + len(lines)
            release()
            progress("Reading the log", before, total)
        if not rows:
            raise InputError("; ".join([f"{self.layout.path}: no row has a time", *self.notes()]))
        _, last_row = next(records(last, self.layout.separator), (0, []))
        columns = dict(zip(self.columns, values[:rows].T, strict=True))
        return Strand(columns, line_numbers[:rows], last_row)

    def _quickly(self, lines: list[str]) -> Floats | None:
        """The block's values if every line is a plain, whole row, as nearly all are."""
        layout, separator = self.layout, self.layout.separator
        count = len(layout.sample[0]) - 1
        if self.footer or layout.indent or separator == " " or count < layout.least_fields - 1:
            return None
        spare = separator * (count + 1 - len(layout.labels)) + "\n"
        text = "".join(lines).replace('"', "")  # A separator within quotes upsets the count.
        whole = set(map(str.count, lines, repeat(separator))) == {count}
        comments = any(mark in text and f"\n{mark}" in f"\n{text}" for mark in "#~%/")
        if comments or not whole or text.count(spare) != len(lines):
            return None
        special: dict[int | str, Parser] = {
            c: parser for c, parser in self.parsers.items() if not isinstance(parser, NumberReader)
        }
        if layout.decimal == ",":
            if special or separator == ",":
                return None
            text = text.translate(_SWAP_MARKS)
        for _ in range(2 * (separator * 2 in text)):  # A run of empty fields takes two passes.
            text = text.replace(separator * 2, f"{separator}nan{separator}")
        text = text.replace(f"{separator}\n", f"{separator}nan\n")
        with suppress(ValueError):
            values: Floats = np.loadtxt(
                text.split("\n")[:-1],
                delimiter=separator,
                usecols=self.columns,
                converters=special,
                comments=None,
                ndmin=2,
            )
            if len(values) == len(lines) and np.isfinite(values[:, : self.times]).all():
                return values
        return None

    def _carefully(self, lines: list[str], before: int) -> tuple[Floats, Ints]:
        """The block's values and their line numbers, a row at a time."""
        values, numbers = list[float](), []
        lines = [line.lstrip("\0") for line in lines]  # A card that lost power has these.
        for line, row in records(lines, self.layout.separator, before):
            try:
                if self._is_ours(line, row):
                    row += [""] * (len(self.layout.labels) - len(row))
                    values += [self._value(line, row, *each) for each in enumerate(self.columns)]
                    numbers.append(line)
            except InputError:
                if not self.skip_bad_lines:
                    raise
                self.skipped.append(line)
        return np.array(values).reshape(-1, len(self.columns)), np.array(numbers, np.int64)

    def _is_ours(self, line: int, row: list[str]) -> bool:
        layout, width, first = self.layout, len(self.layout.labels), self.columns[0]
        comment = row[0].startswith(COMMENT_MARKS) and not re.fullmatch(r"#[A-Z/0]+[!?]?", row[0])
        # A logger that starts again writes its preamble and its header again.
        again = row[0] in self.captions or (row[0] or tuple(row)) in self.headings
        if again and len(row) >= layout.least_fields:
            self.skipped += [line for line, _ in self.footer]
            self.footer.clear()
        if comment or again or any(row[: layout.indent]):
            return False
        time_text = row[first] if first < len(row) else ""
        timed = re.match(r"\W*\d", time_text) or (
            re.search(r"\d", time_text) and (is_data(row) or form_of([time_text]))
        )
        if not (timed or (not self.times and (is_data(row) or sum(map(is_value, row)) > 1))):
            if len(row) >= layout.least_fields and EMPTY.fullmatch(time_text.lower()):
                self.untimed.append(line)
            else:
                self.footer.append((line, layout.separator.join(row)))
            return False
        short = len(row) < layout.least_fields
        if short and (line == self.total_lines or not is_data(row)):
            self.footer.append((line, layout.separator.join(row)))
            return False
        if self.footer and not self.skip_bad_lines:
            raise InputError(
                f"{layout.path}: line {self.footer[0][0]}: {excerpt(self.footer[0][1])} is not a "
                f"row of the table, yet more rows follow; split the file there, or {_SKIP}"
            )
        self.skipped += [line for line, _ in self.footer]
        self.footer.clear()
        if short or any(row[width if layout.header_line else len(layout.sample[0]) :]):
            comma = layout.separator == "," and not short
            raise InputError(
                f"{layout.path}: line {line} has {len(row)} fields separated by "
                f"{SEPARATORS[layout.separator]}s, but the table has {width} columns; "
                + ("a decimal or thousands comma needs quotes. If it is garbled, " if comma else "")
                + _SKIP
            )
        return True

    def _value(self, line: int, row: list[str], place: int, column: int) -> float:
        try:
            value = self.parsers[column](row[column])
            if place < self.times and not math.isfinite(value):
                raise ValueError
        except ValueError:
            remedy = (
                f"give a time like those above it, or {_SKIP}"
                if place < self.times
                else f"give a number like 1234{self.layout.decimal}5 in its unit. If "
                "it means no value, name it with --missing or missing in [log]"
            )
            raise InputError(
                f"{self.layout.path}: line {line}, column "
                f"{excerpt(self.layout.labels[column].text)}: found {excerpt(row[column])}; "
                + remedy
            ) from None
        return value

    def notes(self) -> list[str]:
        """What was left out."""
        lost = {"row(s) without a time": self.untimed, "bad line(s)": self.skipped}
        notes = [f"left out {len(n)} {what}, from line {min(n)}" for what, n in lost.items() if n]
        if self.footer:
            line, text = self.footer[0]
            notes.append(f"the table ends before line {line}: {excerpt(text)}")
        return notes


def _count_lines(stream: TextIO) -> int:
    stream.seek(0)
    count, last = 0, "\n"
    while block := stream.read(_BLOCK_CHARACTERS):
        count, last = count + block.count("\n"), block[-1]
    stream.seek(0)
    return count + (last != "\n")
