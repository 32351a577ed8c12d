"""How a file is understood, without a pack."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.cleaning.current import read_current
from packtherm.logs.cleaning.series import Series
from packtherm.logs.columns.column import Column, ColumnIndex, listing, pack_current
from packtherm.logs.columns.labels import name_key, parse_label
from packtherm.logs.columns.mapping import ASLEEP, CURRENT, voltage_witnesses
from packtherm.logs.columns.units import Quantity, Unit
from packtherm.logs.files import open_files
from packtherm.logs.text.layout import SEPARATORS
from packtherm.logs.text.values import excerpt
from packtherm.logs.time.gaps import held_s
from packtherm.pack.log_table import NO_OPTIONS, LogTable
from packtherm.progress import Progress, silent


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
    format: str = "text"


def _summary(column: Column, unit: Unit, values: Floats, sparse: bool = False) -> ColumnSummary:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (None, None)
    missing = int(np.isinf(values).sum()) if sparse else len(values) - len(known)
    return ColumnSummary(column.label.text, unit.quantity, unit.symbol, low, high, missing)


def _quantity(ours: str) -> Quantity:
    if ours == ASLEEP or ours.endswith("_balancing"):
        return "flag"
    if (unit := parse_label(ours).unit) or ours.endswith("_flow"):
        return unit.quantity if unit else "share"
    raise InputError(f"--map: {excerpt(ours)} is not a name such as current_A or top_C")


def _choose(columns: list[Column], options: LogTable) -> dict[Column, Quantity]:
    """The columns to read, with the user's choices first."""
    wanted: dict[Column, Quantity] = {}
    index = ColumnIndex(columns)
    for ours, theirs in options.columns.items():
        column, quantity = index.find(theirs, ours) if theirs else None, _quantity(ours)
        if theirs and column is None:
            path = columns[0].path
            raise InputError(f"{path}: no column {excerpt(theirs)}, only {listing(columns)}")
        if column and quantity != "time":
            wanted[column] = quantity
    if CURRENT not in options.columns:
        wanted |= dict.fromkeys(pack_current(columns, CURRENT), "current")
    for column in columns:
        label, texts = column.label, column.source.samples(column.index)
        if not len(column.numbers) and any(map(str.isdigit, "".join(texts))):
            continue  # Flags, or a sensor's address.
        if label.role in {"voltage", "cell voltage"} and (label.unit or not label.unit_text):
            wanted.setdefault(column, "voltage")
        elif label.role == "temperature" or label.ambient:
            wanted.setdefault(column, "temperature")
        elif name_key(label.text).endswith("heatw"):
            wanted.setdefault(column, "power")
    return wanted


def _with_percent(options: LogTable, columns: list[Column]) -> LogTable:
    """The options, in which a column that is mapped to a percentage is one, unless it says not."""
    mapped = [theirs for ours, theirs in options.columns.items() if ours.endswith("_percent")]
    labels = [c.label for found in map(ColumnIndex(columns).matches, mapped) for c in found]
    return options.over(LogTable(units={x.text: "%" for x in labels if not x.unit_text}))


def inspect_log(
    path: str | os.PathLike[str],
    options: LogTable = NO_OPTIONS,
    progress: Progress = silent,
    more: Sequence[str | os.PathLike[str]] = (),
) -> LogSummary:
    """Reads a log as `read_log` would, short of resampling, and describes it.

    `more` are files that follow it, with the same columns.
    """
    with open_files([Path(each) for each in (path, *more)], options, progress) as files:
        if len(files.series) > 1:
            raise InputError(f"{files.series[1][0][0].path}: has other columns; inspect it alone")
        columns = files.columns
        wanted, options = _choose(columns, options), _with_percent(options, columns)
        (table,) = files.read(wanted, options, profile=False)
        volts = [column for column, what in wanted.items() if what == "voltage"]
        witnesses = [c for c in volts if not c.label.role] + voltage_witnesses(volts)
    series = Series(table, wanted, options, [column for column in wanted if column.label.ambient])
    current = peak_A = discharged_Ah = None
    if currents := [column for column, what in wanted.items() if what == "current"]:
        own = dict.fromkeys(wanted, series)
        current = read_current(own, currents, witnesses, None, insist=False)
    gaps = current.gaps if current else series.gaps(table.time_s)
    if current and not np.isnan(current.held_A).all():
        peak_A = float(np.nanmax(np.abs(current.held_A)))
        if current.signed:
            discharged_Ah = float(np.nansum(current.held_A * held_s(table.time_s, gaps))) / 3600
    time, source = table.timebase.column, columns[0].source
    read = sorted(wanted, key=lambda column: column.index)
    summaries = [_summary(time, table.timebase.unit, table.time_s)] if time else []
    for each in read:
        values = current.logged_A if current and each is current.column else series.logged(each)
        summaries.append(_summary(each, series.units[each], values, series.is_sparse(values)))
    indices = {*table.timebase.parsers, *(column.index for column in read)}
    notes = [*series.notes(), *table.gap_notes(gaps), current.note if current else ""]
    return LogSummary(
        rows=len(table.time_s),
        duration_s=float(np.ptp(table.time_s)),
        max_abs_current_A=peak_A,
        discharged_Ah=discharged_Ah,
        temperature_columns=tuple(c.label.text for c in read if wanted[c] == "temperature"),
        header_line=source.header_line or None,
        separator=SEPARATORS.get(source.separator, ""),
        decimal_mark=source.decimal,
        columns=tuple(summaries),
        other_columns=tuple(c.label.text for c in columns if c.index not in indices),
        notes=tuple(filter(None, notes)),
        format=source.format,
    )
