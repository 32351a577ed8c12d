"""One file's columns as numbers in our units, on the file's own clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.errors import InputError
from packtherm.logs.columns import (
    Column,
    ColumnIndex,
    best_for,
    columns_of,
    listing,
    stated_unit,
    unit_advice,
)
from packtherm.logs.labels import Quantity, Unit, unit_symbols
from packtherm.logs.layout import Layout
from packtherm.logs.rows import Parser, excerpt, read_rows
from packtherm.logs.values import ClockReader, direction, is_date, number
from packtherm.pack.log_table import LogTable
from packtherm.progress import Progress
from packtherm.spill import release

_DAY_S = 86400.0
_OTHER_TIME_UNITS = {"ms": 1e-3, "min": 60.0, "h": 3600.0, "d": _DAY_S}


@dataclass(frozen=True, eq=False)
class LogFile:
    """The rows of one file. `time_s` never falls; with `dated`, it counts from 1970.

    `direction` [row] is 1 where the cycler says it discharges and -1 where it charges.
    """

    layout: Layout
    time_column: Column
    time_s: Floats
    dated: bool
    lines: Ints
    direction: Floats | None
    units: dict[int, Unit]
    notes: tuple[str, ...]
    _values: dict[int, Floats]
    _kept: Bools | slice

    def values(self, column: Column) -> Floats:
        """A column [row] in s, A, V, W or °C, with NaN for what is missing or infinite."""
        unit = self.units[column.index]
        values = self._values[column.index][self._kept] * unit.scale + unit.offset
        release()
        values[np.isinf(values)] = np.nan
        return values


def _time_column(layout: Layout, label: str) -> Column:
    columns = columns_of(layout)
    column = ColumnIndex(columns).find(label, "time_s") if label else None
    if not layout.header_line:
        return column or columns[0]
    column = column or best_for("time", columns, "time_s")
    if column is None:
        raise InputError(
            f"{layout.path}: line {layout.header_line} names no time column"
            f"{f' {excerpt(label)}' if label else ''}, only {listing(columns)}; "
            'choose one with --map "time_s=LABEL" or in [log.columns]'
        )
    return column


def _check_seconds(time: Column) -> None:
    """Holds a time without a unit against the wall clock, if the table has one."""
    layout = time.layout
    advice = f"{layout.path}: column {time} states no unit"
    first = number(layout.first_value(time.index), layout.decimal)
    if first > 1e11 or (time.label.wall_clock and 2e4 < first < 1e5):
        example = "ms" if first > 1e11 else "d"
        raise InputError(f"{advice} and starts at {first:g}; {unit_advice(time, example)}")
    for clock in columns_of(layout):
        if clock.label.wall_clock and is_date(layout.first_value(clock.index)):
            read = ClockReader()
            ends = (layout.sample[0], layout.sample[-1])
            wall_s = np.ptp([read(row[clock.index]) for row in ends])
            counted = np.ptp([number(row[time.index], layout.decimal) for row in ends])
            for symbol, scale in _OTHER_TIME_UNITS.items():
                if wall_s >= 5 and 0.7 < counted * scale / wall_s < 1.4:
                    raise InputError(
                        f"{advice}, and by {clock} it is not seconds; {unit_advice(time, symbol)}"
                    )


def _forward(layout: Layout, time_s: Floats, lines: Ints, drop: bool) -> Bools | slice:
    """The rows to keep so that time never falls."""
    falls = np.flatnonzero(np.diff(time_s) < 0)
    if not len(falls):
        return slice(None)
    if not drop:
        row = falls[0]
        raise InputError(
            f"{layout.path}: line {lines[row + 1]}: time runs backwards, from {time_s[row]:.12g} s "
            f"to {time_s[row + 1]:.12g} s ({len(falls)} place(s) in all); mend the file, or leave "
            "such rows out with --drop-backward-time or drop_backward_time = true in [log]"
        )
    # One row that leaps ahead is the faulty one, not all those that follow it.
    leaps = falls[(falls > 0) & (falls + 2 < len(time_s))]
    leaps = leaps[(time_s[leaps + 1] >= time_s[leaps - 1]) & (time_s[leaps + 2] < time_s[leaps])]
    trusted = time_s.copy()
    trusted[leaps] = -np.inf
    return trusted >= np.maximum.accumulate(trusted)


def read_file(
    stream: TextIO,
    layout: Layout,
    wanted: Mapping[Column, Quantity],
    options: LogTable,
    progress: Progress,
) -> LogFile:
    """Reads the time and the `wanted` columns."""
    time = _time_column(layout, options.columns.get("time_s", ""))
    first_time = layout.first_value(time.index)
    parsers: dict[int, Parser] = {}
    quantities = dict(wanted)
    units = {}
    if ":" in first_time:
        parsers[time.index], units[time.index] = ClockReader(), Unit("s", "time")
    else:
        quantities = {time: "time", **quantities}
    assumed = []
    for column, quantity in quantities.items():
        unit = stated_unit(column, quantity, options.units)
        units[column.index] = unit or Unit(unit_symbols(quantity)[0], quantity)
        if unit is None:
            assumed.append(f"{column} as {units[column.index].symbol}")
    states = [
        column.index
        for column in columns_of(layout)
        if column.label.role == "direction" and layout.first_value(column.index)[:1].isalpha()
    ][:1]
    parsers |= dict.fromkeys(states, direction)
    indices = list(dict.fromkeys([time.index, *units, *states]))

    values, lines, notes = read_rows(stream, layout, indices, parsers, progress)
    if time in quantities and not stated_unit(time, "time", options.units):
        try:
            _check_seconds(time)
        except (ValueError, IndexError):
            notes.append(f"could not hold {time} against the dates beside it")
    time_s = values[:, 0] * units[time.index].scale
    dates = any(column.label.wall_clock for column in columns_of(layout))
    if time.index in parsers and dates and time_s.max() < _DAY_S:
        midnights = np.diff(time_s, prepend=0.0) < 3600 - _DAY_S
        time_s += _DAY_S * np.cumsum(midnights)
        notes += [f"took {time} as a time of day that passes midnight"] * bool(midnights.any())
    if time.label.wall_clock:
        notes.append(f"found no elapsed time, so the clock is {time}")
    kept = _forward(layout, time_s, lines, options.drop_backward_time)
    if not isinstance(kept, slice):
        dropped = lines[~kept]
        notes.append(
            f"dropped {len(dropped)} row(s) whose time runs backwards: line {listing(dropped, 5)}"
        )
    if assumed:
        notes.append(f"no unit is stated, so took {listing(assumed, 6)}")
    return LogFile(
        layout=layout,
        time_column=time,
        time_s=time_s[kept],
        dated=is_date(first_time),
        lines=lines[kept],
        direction=values[:, indices.index(states[0])][kept] if states else None,
        units=units,
        notes=tuple(f"{layout.path.name}: {note}" for note in notes),
        _values={index: values[:, place] for place, index in enumerate(indices)},
        _kept=kept,
    )
