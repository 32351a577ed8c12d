"""Opens a file as what its first bytes say that it is."""

import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TextIO

from packtherm.errors import InputError
from packtherm.logs.can.text import HEAD_CHARACTERS, looks_like_frames, trace_format
from packtherm.logs.can.trace import open_trace
from packtherm.logs.columns.column import ColumnIndex, columns_of
from packtherm.logs.columns.labels import MEASURED
from packtherm.logs.formats.mdf import open_mdf
from packtherm.logs.formats.parquet import open_parquet
from packtherm.logs.formats.source import Source
from packtherm.logs.formats.workbook import open_workbook
from packtherm.logs.text.tables import open_table
from packtherm.pack.log_table import LogTable
from packtherm.progress import Progress
from packtherm.text import open_text


def _open_text(path: Path, stream: TextIO, options: LogTable, progress: Progress) -> Source:
    head = stream.read(HEAD_CHARACTERS)
    stream.seek(0)
    if format := trace_format(head):
        return open_trace(path, format, stream, options.dbc, progress)
    if not looks_like_frames(head):
        return open_table(path, stream, options)
    with suppress(InputError):  # A table may hold the frames beside their decoded signals.
        columns = columns_of(table := open_table(path, stream, options))
        named = [label for name, label in options.columns.items() if label and name != "time_s"]
        labels = [column.label for column in columns if len(column.numbers)]
        measured = any(x.role in MEASURED or x.text.endswith("_heat_W") for x in labels)
        if measured or any(map(ColumnIndex(columns).matches, named)):
            return table
    raise InputError(
        f"{path}: this is a CAN trace in a form that is not read; save it, with the time of each "
        "frame, as ASC, BLF, TRC, MF4, SavvyCAN's CSV or a log of candump -l. If it is a table of "
        "measurements, name a column with --map"
    )


def open_sources(
    path: Path, options: LogTable, stack: ExitStack, progress: Progress
) -> list[Source]:
    """The file's table, or the tables that continue each other in it. `stack` closes them."""

    def scratch() -> TextIO:
        return stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))

    start = b""
    if path.is_file():  # A pipe can be read only once.
        with suppress(OSError), path.open("rb") as file:
            start = file.read(8)
    if start.startswith(b"PK\x03\x04"):
        return list(open_workbook(path, options, scratch))
    if start.startswith(b"PAR1\x15"):
        return [open_parquet(path, options, scratch())]
    if start in {b"MDF     ", b"UnFinMF "}:
        return [open_mdf(path, stack, options.dbc, progress)]
    if start.startswith(b"LOGG") and b"\0" in start:
        return [open_trace(path, "BLF", None, options.dbc, progress)]
    return [_open_text(path, stack.enter_context(open_text(path)), options, progress)]
