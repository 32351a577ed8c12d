"""Excel workbooks. A sheet is written out as text, a line for each row, and read as any table."""

import csv
import re
import zipfile
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any, TextIO

from packtherm.errors import InputError
from packtherm.logs.columns.column import listing
from packtherm.logs.formats.extras import blaming
from packtherm.logs.text.tables import Table, open_table
from packtherm.logs.text.values import excerpt
from packtherm.pack.log_table import LogTable

MOST_BYTES = 500_000_000
MOST_CELLS = 20_000_000

_KIND = "an xlsx workbook"


def _extent(archive: zipfile.ZipFile, name: str) -> int:
    """The cells up to a sheet's last row and column, all of which the library holds in memory."""
    columns, rows, tail = {b"A"}, 1, b""
    with archive.open(name) as stream:
        while block := stream.read(4_000_000):
            block, tail = tail + block, block[-40:]
            columns.update(re.findall(rb' r="([A-Z]{1,3})\d+"[^>/]*>', block))
            rows = max([rows, *map(int, re.findall(rb'row r="(\d+)"[^>/]*>', block))])
    last = max(columns, key=lambda letters: (len(letters), letters))
    return rows * sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1]))


def _check_size(path: Path) -> None:
    remedy = "save the log's sheet as CSV, which has no limit"
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path}: this is a zip archive but no xlsx workbook; unpack or export it"
            )
        size = sum(entry.file_size for entry in archive.infolist())
        if size > MOST_BYTES:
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
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(cell.split()) if isinstance(cell, str) else cell


def _write(sheet: Any, stream: TextIO) -> None:
    rows = (map(_text, row) for row in sheet.iter_rows())
    csv.writer(stream, delimiter="\t", lineterminator="\n").writerows(rows)
    stream.seek(0)


def open_workbook(path: Path, options: LogTable, scratch: Callable[[], TextIO]) -> list[Table]:
    """The chosen sheet; or else the largest, and those that have its header and so continue it."""
    from python_calamine import CalamineWorkbook

    with blaming(path, _KIND), path.open("rb") as file:
        _check_size(path)
        book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if options.sheet and options.sheet not in names:
            raise InputError(
                f"{path}: no sheet {excerpt(options.sheet)}, only {listing(map(excerpt, names))}"
            )
        sheets = []
        for name in [options.sheet] if options.sheet else names:
            if (sheet := book.get_sheet_by_name(name)).height:
                _write(sheet, stream := scratch())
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
