"""Reads the pack's current: without wild rows, and with discharge positive."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.errors import InputError
from packtherm.logs.cleaning.codes import unwrapped, wild_currents
from packtherm.logs.cleaning.series import Series
from packtherm.logs.cleaning.sign import by_state, lacks_sign, voltage_response
from packtherm.logs.columns.column import Column
from packtherm.logs.table import STATE, Table
from packtherm.pack.log_table import Sign

_BY_FORMAT: dict[tuple[str, str], tuple[Sign, str]] = {
    ("time_s", "current_a"): ("discharge", "packtherm's own form"),
    ("test time / s", "current / a"): ("charge", "the Battery Data Format"),
    ("test_time_second", "current_ampere"): ("charge", "the Battery Data Format"),
}


@dataclass(frozen=True)
class Current:
    """The current [row], as `Series.logged` has it and as it holds; and the table's gaps.

    `held_A` has discharge positive, and `note` says how that was found. If it was not, and the
    caller would rather know than be refused, `signed` is false and `note` says why. `raw_A` is
    `held_A` with the values that a raw reading keeps.
    """

    column: Column
    series: Series
    logged_A: Floats
    held_A: Floats
    gaps: Bools
    note: str
    signed: bool
    raw_A: Floats


def _advice(sign: str) -> str:
    return f'--positive-current {sign}, or positive_current = "{sign}" in [log]'


def _direction(
    table: Table,
    column: Column,
    current_A: Floats,
    voltage_V: Floats,
    others_V: Iterator[Floats],
    declared: Sign | None,
    fallback: Sign | None,
) -> tuple[Floats | float, str]:
    """The factor that makes discharge positive, for all rows or for each, and how it was found.

    The user's word comes first, then the file format's, the voltage's, the state column's and
    `fallback`. The voltage [row] may be all missing. Whatever it contradicts is refused, but the
    user's word only on strong evidence.
    """
    path = column.path
    if not np.nan_to_num(current_A).any():
        return 1.0, ""
    stated = None
    if STATE in table.pieces:
        stated = by_state(current_A, np.nan_to_num(table.fields(STATE)))
    by_cycler = f"took the direction of {column} from the cycler's state column"
    if isinstance(stated, np.ndarray):
        if voltage_response(current_A * stated, voltage_V) == "charge":
            raise InputError(
                f"{path}: the voltage rises in the steps that are marked as discharge; check "
                "which columns are the current and the voltage"
            )
        return stated, by_cycler
    if lacks_sign(current_A, voltage_V):
        raise InputError(
            f"{path}: {column} has no sign: the voltage shows both charge and discharge, but the "
            "current never changes sign; export a signed current, or the state column (C, D) too"
        )
    time = table.timebase.column
    labels = time.label.text.lower() if time else "time_s", column.label.text.lower()
    sign, authority = (declared, "your setting") if declared else _BY_FORMAT.get(labels, (None, ""))
    prompt = voltage_response(current_A, voltage_V, prompt=True)
    if not (prompt or sign):  # The sum of several cells shows a step that is lost in one's noise.
        prompt = voltage_response(current_A, sum(others_V, voltage_V), prompt=True)
    shown = prompt or voltage_response(current_A, voltage_V)
    if sign and shown and sign != shown:
        note = (
            f"by {authority} a positive {column} is {sign}, but the voltage "
            f"{'rises' if shown == 'charge' else 'falls'} with it, as in {shown}"
        )
        if prompt or not declared:
            raise InputError(f"{path}: {note}; use {_advice(shown)}")
        note += "; kept your setting, as that change is slow and may have another cause"
    elif sign:
        note = f"took a positive {column} as {sign}, by {authority}; no voltage confirms it"
        note = note if sign == "charge" and not shown else ""
    elif stated and not prompt and stated != shown:
        sign, note = stated, by_cycler
    elif shown:
        sign, note = shown, f"a positive {column} is {shown}, as the voltage's response shows"
    elif fallback:
        sign = fallback
        note = f"took a positive {column} as {sign}; if it is not, use {_advice('charge')}"
    else:
        raise InputError(
            f"{path}: no voltage shows whether a positive {column} is charge or discharge; "
            "declare it with --positive-current charge or --positive-current discharge, or with "
            "positive_current in [log]"
        )
    return (-1.0 if sign == "charge" else 1.0), note


def _witnesses(
    series: Mapping[Column, Series], columns: Sequence[Column], time_s: Floats
) -> Iterator[Floats]:
    """Those of these voltages that have sound values, as they hold at `time_s`."""
    for column in columns:
        its = series[column]
        values, own_s = its.held(its.logged(column)), its.table.time_s
        if 2 * len(sound := values[values > 0]) > np.count_nonzero(~np.isnan(values)):
            level = np.median(sound)
            values[np.abs(values - level) > 0.6 * level] = np.nan
            if own_s is not time_s:
                rows = np.searchsorted(own_s, time_s, side="right") - 1
                stale = (its.gaps(own_s)[rows] | (rows == len(own_s) - 1)) & (time_s > own_s[rows])
                values = np.where((rows < 0) | stale, np.nan, values[rows])
            yield values


def read_current(
    series: Mapping[Column, Series],
    columns: Sequence[Column],
    witnesses: Sequence[Column],
    fallback: Sign | None,
    insist: bool = True,
) -> Current:
    """The current, held against the first sound one of the voltages `witnesses`.

    `columns` are one, or those of discharge and of charge.
    """
    column, own = columns[0], series[columns[0]]
    table, logged_A, declared = own.table, own.logged(column), own.options.positive_current
    others_V = _witnesses(series, witnesses, table.time_s)
    voltage_V = next(others_V, np.full(len(logged_A), np.nan))
    if len(columns) > 1:
        logged_A = np.abs(own.held(logged_A, 0.0)) - np.abs(own.held(own.logged(columns[1]), 0.0))
        declared = "discharge"
        own.remark(f"took the current as {column} less {{}}", columns[1])
    if own.measured:
        if (signed_A := unwrapped(logged_A, voltage_V, own.units[column].scale)) is not None:
            logged_A = signed_A
            own.remark("took the top half of the 16 bits of {} as negative", column)
        known, wild = np.isfinite(logged_A), np.zeros(len(logged_A), bool)
        wild[known] = wild_currents(logged_A[known], voltage_V[known])
        why = "since it is many times the rest and no voltage answers"
        own.set_aside(column, logged_A, wild, why)
    held_A, signed = own.held(logged_A, 0.0), True
    try:
        way, note = _direction(table, column, held_A, voltage_V, others_V, declared, fallback)
    except InputError as error:
        if insist:
            raise
        way, note, signed = 1.0, f"the sign must be settled before a replay: {error}", False
    # A sign for each row goes in before the rows are held, which may take the mean of two.
    raw_A = held_A = own.held(logged_A * way + 0.0, 0.0) if np.any(way != 1) else held_A
    if own.raw:
        raw_A = own.held(own.restored(column, logged_A) * way + 0.0, 0.0)
    gaps = own.gaps(table.time_s, held_A)
    return Current(column, own, logged_A, held_A, gaps, note, signed, raw_A)
