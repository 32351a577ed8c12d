"""Excel workbooks. A sheet is written out as text, a line for each row, and read as any table."""

import csv
import re
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, TextIO
from xml.etree import ElementTree

from packtherm.errors import InputError
from packtherm.logs.columns.column import listing
from packtherm.logs.formats.extras import blaming
from packtherm.logs.text.tables import Table, open_table
from packtherm.logs.text.values import excerpt
from packtherm.pack.log_table import LogTable

MOST_BYTES = 500_000_000
MOST_CELLS = 20_000_000

_KIND = "an xlsx workbook"
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # What a number format prints without scaling.


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A sheet's XML in pieces that overlap, so that each tag is whole in one of them."""
    tail = b""
    with archive.open(name) as stream:
        while block := stream.read(4_000_000):
            yield tail + block
            tail = block[-200:]


def _column(letters: bytes) -> int:
    """A column's number, from 1."""
    return sum((letter - 64) * int(26**place) for place, letter in enumerate(letters[::-1]))


def _extent(archive: zipfile.ZipFile, name: str) -> int:
    """The cells up to a sheet's last row and column, all of which the library holds in memory."""
    columns, rows = {b"A"}, 1
    for block in _blocks(archive, name):
        columns.update(re.findall(rb' r="([A-Z]{1,3})\d+"[^>/]*>', block))
        rows = max([rows, *map(int, re.findall(rb'row r="(\d+)"[^>/]*>', block))])
    return rows * max(map(_column, columns))


def _percent_cells(archive: zipfile.ZipFile, sheet: str) -> dict[int, set[int]]:
    """For each row of a sheet, the columns that show a percentage. Excel stores the fraction."""

    def found(part: str, path: str) -> list[dict[str, str]]:
        if f"xl/{part}" not in archive.namelist():
            return []
        elements = ElementTree.fromstring(archive.read(f"xl/{part}")).iterfind(path)
        return [{key.rpartition("}")[2]: text for key, text in e.items()} for e in elements]

    codes = {f["numFmtId"]: f["formatCode"] for f in found("styles.xml", "{*}numFmts/*")}
    percent = {"9", "10"} | {n for n, code in codes.items() if "%" in _LITERAL.sub("", code)}
    styles = enumerate(found("styles.xml", "{*}cellXfs/*"))
    cells: dict[int, set[int]] = {}
    if numbers := "|".join(str(n) for n, style in styles if style.get("numFmtId") in percent):
        link = next(s["id"] for s in found("workbook.xml", "{*}sheets/*") if s["name"] == sheet)
        part = next(r["Target"] for r in found("_rels/workbook.xml.rels", "*") if r["Id"] == link)
        cell = rf'<(?:\w+:)?c(?=[^>]* s="(?:{numbers})")[^>]* r="([A-Z]+)(\d+)"'.encode()
        for block in _blocks(archive, part[1:] if part.startswith("/") else f"xl/{part}"):
            for letters, row in re.findall(cell, block):
                cells.setdefault(int(row), set()).add(_column(letters))
    return cells


def _check_size(path: Path, archive: zipfile.ZipFile) -> None:
    remedy = "save the log's sheet as CSV, which has no limit"
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{path}: this is a zip archive but no xlsx workbook; unpack or export it")
    if (size := sum(entry.file_size for entry in archive.infolist())) > MOST_BYTES:
        raise InputError(
            f"{path}: unpacks to {size / 1e6:.0f} MB, over the limit of "
            f"{MOST_BYTES / 1e6:.0f} MB; {remedy}"
        )
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+", name) and _extent(archive, name) > MOST_CELLS:
            raise InputError(
                f"{path}: a sheet spans over {MOST_CELLS:,} cells; clear stray cells far from "
                f"the table, or {remedy}"
            )


def _text(cell: object) -> object:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 1e19 else cell
    if isinstance(cell, date) and cell.year <= 1904:  # A duration of over a day, shown as h:mm:ss.
        # Excel counts from 1900, which it takes for a leap year, or from 1904.
        zero = datetime(1899, 12, 31 if (cell.year, cell.month) < (1900, 3) else 30)
        zero = datetime(1904, 1, 1) if cell.year == 1904 else zero
        cell = datetime.fromisoformat(cell.isoformat()) - zero
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(cell.split()) if isinstance(cell, str) else cell


def _write(sheet: Any, percent: dict[int, set[int]], stream: TextIO) -> None:
    writer, first = csv.writer(stream, delimiter="\t", lineterminator="\n"), sheet.start[1] + 1
    for number, row in enumerate(sheet.iter_rows(), 1):
        for place in (column - first for column in percent.get(number, ())):
            if 0 <= place < len(row) and type(row[place]) in {int, float}:
                row[place] = f"{100 * row[place]:.12g}%"
        writer.writerow(map(_text, row))
    stream.seek(0)


def open_workbook(path: Path, options: LogTable, scratch: Callable[[], TextIO]) -> list[Table]:
    """The chosen sheet; or else the largest, and those that have its header and so continue it."""
    from python_calamine import CalamineWorkbook

    with blaming(path, _KIND), path.open("rb") as file, zipfile.ZipFile(path) as archive:
        _check_size(path, archive)
        book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if options.sheet and options.sheet not in names:
            others = listing(map(excerpt, names))
            raise InputError(f"{path}: no sheet {excerpt(options.sheet)}, only {others}")
        sheets = []
        for name in [options.sheet] if options.sheet else names:
            if (sheet := book.get_sheet_by_name(name)).height:
                _write(sheet, _percent_cells(archive, name), stream := scratch())
                sheets.append((sheet.height, name, stream))
    tables, refusal = [], InputError(f"{path}: the workbook is empty")
    for height, name, stream in sorted(sheets, key=lambda sheet: sheet[0]):
        try:
            table = open_table(path, stream, options)
            tables.append((any(label.role for label in table.labels), height, name, table))
        except InputError as error:
            refusal = error
    if not tables:
        raise refusal
    labels = max(tables, key=lambda each: each[:2])[3].labels
    found = {name: table for _, _, name, table in tables if table.labels == labels}
    for name, table in found.items():
        table.format, table.separator = "xlsx", ""
        if len(sheets) > 1:
            table.notes.append(f"read the sheet {excerpt(name)}; --sheet chooses another")
    return [found[name] for name in names if name in found]
