"""How a file is understood, without a pack."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from packtherm.errors import InputError
from packtherm.logs.columns import Column, ColumnIndex, best_for, columns_of, listing
from packtherm.logs.current import discharge_positive
from packtherm.logs.gaps import find_gaps, held_s
from packtherm.logs.labels import Quantity, name_key, parse_label
from packtherm.logs.layout import SEPARATORS, find_layout
from packtherm.logs.rows import excerpt
from packtherm.logs.table import LogFile, read_file
from packtherm.pack.log_table import LogTable
from packtherm.progress import Progress, silent
from packtherm.text import open_text

_NO_OPTIONS = LogTable()


@dataclass(frozen=True)
class ColumnSummary:
    """A column that was read. `unit` is the file's; `low` and `high` are in s, A, V, W or °C."""

    label: str
    quantity: Quantity
    unit: str
    low: float | None
    high: float | None
    missing: int


@dataclass(frozen=True)
class LogSummary:
    """What `inspect_log` found. `discharged_Ah` is net, and None where the sign is unknown."""

    rows: int
    duration_s: float
    max_abs_current_A: float | None
    discharged_Ah: float | None
    temperature_columns: tuple[str, ...]
    header_line: int | None
    separator: str
    decimal_mark: str
    columns: tuple[ColumnSummary, ...]
    other_columns: tuple[str, ...]
    notes: tuple[str, ...]


def _summary(file: LogFile, column: Column) -> ColumnSummary:
    values, unit = file.values(column), file.units[column.index]
    known = values[~np.isnan(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (None, None)
    return ColumnSummary(
        column.label.text, unit.quantity, unit.symbol, low, high, len(values) - len(known)
    )


def _choose(columns: list[Column], options: LogTable) -> dict[Column, Quantity]:
    """The columns to read, with the user's choices first."""
    wanted: dict[Column, Quantity] = {}
    index = ColumnIndex(columns)
    for ours, theirs in options.columns.items():
        column, unit = index.find(theirs, ours) if theirs else None, parse_label(ours).unit
        if unit is None:
            raise InputError(f"--map: {excerpt(ours)} is not a name such as current_A or top_C")
        if theirs and column is None:
            raise InputError(
                f"{columns[0].layout.path}: no column {excerpt(theirs)}, only {listing(columns)}"
            )
        if column and unit.quantity != "time":
            wanted[column] = unit.quantity
    if "current_A" not in options.columns and (column := best_for("current", columns, "current_A")):
        wanted[column] = "current"
    for column in sorted(columns, key=lambda column: column.label.role != "voltage"):
        label = column.label
        if label.role in {"voltage", "cell voltage"} and (label.unit or not label.unit_text):
            wanted.setdefault(column, "voltage")
        elif label.role == "temperature" or label.ambient:
            wanted.setdefault(column, "temperature")
        elif name_key(label.text).endswith("heatw"):
            wanted.setdefault(column, "power")
    return wanted


def inspect_log(
    path: str | os.PathLike[str], options: LogTable = _NO_OPTIONS, progress: Progress = silent
) -> LogSummary:
    """Reads a log as `read_log` would, short of resampling, and describes it."""
    with open_text(Path(path)) as stream:
        layout = find_layout(Path(path), stream, options.columns.get("time_s", ""))
        columns = columns_of(layout)
        wanted = _choose(columns, options)
        file = read_file(stream, layout, wanted, options, progress)
    notes = list(file.notes)
    peak_A = discharged_Ah = None
    current = next((column for column, what in wanted.items() if what == "current"), None)
    if current and not np.isnan(amps := file.values(current)).all():
        peak_A = float(np.nanmax(np.abs(amps)))
        voltage = next((column for column, what in wanted.items() if what == "voltage"), None)
        volts = file.values(voltage) if voltage else np.full_like(amps, np.nan)
        try:
            amps, note = discharge_positive(file, current, volts, options.positive_current, None)
            lasts_s = held_s(file.time_s, find_gaps(file.time_s, options.max_gap_s))
            discharged_Ah = float(np.nansum(amps[:-1] * lasts_s[:-1])) / 3600
        except InputError as error:  # The rest of the summary still stands.
            note = f"the sign must be settled before a replay: {error}"
        notes += [note] if note else []
    read = [file.time_column, *sorted(wanted, key=lambda column: column.index)]
    indices = {column.index for column in read}
    return LogSummary(
        rows=len(file.time_s),
        duration_s=float(np.ptp(file.time_s)),
        max_abs_current_A=peak_A,
        discharged_Ah=discharged_Ah,
        temperature_columns=tuple(c.label.text for c in read if wanted.get(c) == "temperature"),
        header_line=layout.header_line or None,
        separator=SEPARATORS[layout.separator],
        decimal_mark=layout.decimal,
        columns=tuple(_summary(file, column) for column in read),
        other_columns=tuple(c.label.text for c in columns if c.index not in indices),
        notes=tuple(notes),
    )
