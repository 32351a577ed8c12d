"""Opens a file as what its first bytes say that it is."""

import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TextIO

from packtherm.logs.can.trace import open_trace, trace_format
from packtherm.logs.formats.mdf import open_mdf
from packtherm.logs.formats.parquet import open_parquet
from packtherm.logs.formats.source import Source
from packtherm.logs.formats.workbook import open_workbook
from packtherm.logs.text.tables import open_table
from packtherm.pack.log_table import LogTable
from packtherm.progress import Progress
from packtherm.text import open_text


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
        return [open_mdf(path, stack) or open_trace(path, "MF4", options.dbc, progress)]
    if start.startswith(b"LOGG") and b"\0" in start:
        return [open_trace(path, "BLF", options.dbc, progress)]
    stream = stack.enter_context(open_text(path))
    trace = trace_format(stream.read(4096))
    stream.seek(0)
    return [
        open_trace(path, trace, options.dbc, progress)
        if trace
        else open_table(path, stream, options)
    ]
