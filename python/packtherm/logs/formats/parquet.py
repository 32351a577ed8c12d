"""Parquet files. They are written out as text, a batch at a time, and read as any table."""

import io
from pathlib import Path
from typing import TextIO

from packtherm.logs.formats.extras import blaming, library
from packtherm.logs.text.tables import Table, open_table
from packtherm.pack.log_table import LogTable

_KIND = "a Parquet file"


def open_parquet(path: Path, options: LogTable, stream: TextIO) -> Table:
    """Its columns, but for nested ones. `stream` is room for the text."""
    arrow_io, arrow = (library(f"arro3.{part}", "parquet", path, _KIND) for part in ("io", "core"))
    types = arrow.DataType
    with blaming(path, _KIND), path.open("rb") as file:
        file.seek(-4, io.SEEK_END)
        if file.read() != b"PAR1":  # The library would panic, and print that.
            raise EOFError("it is cut short")
        for number, batch in enumerate(arrow_io.read_parquet(str(path))):
            columns = {}
            for name, column in zip(batch.schema.names, batch.columns, strict=True):
                if types.is_duration(column.type):
                    name, column = f"{name} ({column.type.time_unit})", column.cast(types.int64())
                if not types.is_nested(column.type):
                    columns[name] = column
            text = io.BytesIO()
            flat = arrow.RecordBatch.from_pydict(columns)
            arrow_io.write_csv(flat, text, header=not number, delimiter="\t")
            stream.write(text.getvalue().decode())
    stream.seek(0)
    table = open_table(path, stream, options)
    table.format, table.separator = "Parquet", ""
    return table
