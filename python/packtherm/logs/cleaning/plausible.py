"""Refuses columns whose size says that their unit or their meaning was mistaken."""

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.errors import InputError
from packtherm.logs.cleaning.codes import KELVIN_RANGE, POSSIBLE_C
from packtherm.logs.cleaning.current import Current
from packtherm.logs.cleaning.series import Series
from packtherm.logs.columns.column import Column, declared_unit, stated_unit, unit_advice
from packtherm.logs.time.gaps import held_s
from packtherm.model.charge import MAX_SOH, MIN_SOH
from packtherm.pack.construction import ElectricalTable
from packtherm.pack.log_table import LogTable
from packtherm.pack.pack import Pack

_HIGHEST_C_RATE = 150.0
_MOST_CAPACITIES = 4.0


def _typical(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def check_current(current: Current, pack: Pack) -> None:
    """Refuses a current that no cell of this capacity could carry, or carry for so long."""
    column, table = current.column, current.series.table
    capacity_Ah = pack.cells[0].electrical.capacity_Ah
    rate = np.nan_to_num(current.held_A) / (capacity_Ah * pack.parallel)
    if (np.abs(rate) > _HIGHEST_C_RATE).sum() > max(1, 0.05 * np.count_nonzero(rate)):
        raise InputError(
            f"{column.path}: {column} reaches {np.nanmax(np.abs(current.held_A)):g} A, over "
            f"{_HIGHEST_C_RATE:g} C for capacity_Ah = {capacity_Ah:g}; correct the capacity, or "
            f"{unit_advice(column, 'mA', '0.01A', '0.1A')}"
        )
    time = table.timebase.column
    if time and table.timebase.assumed and current.series.measured and not (table.time_s % 1).any():
        way = np.sign(rate) * (np.abs(rate) > 0.05)
        starts = np.flatnonzero(np.diff(way, prepend=np.nan))
        held_h = held_s(table.time_s, current.gaps) / 3600
        moved = np.add.reduceat(way * rate * held_h, starts).max()
        if moved > _MOST_CAPACITIES:
            raise InputError(
                f"{time.path}: column {time} states no unit, and in seconds it has the pack pass "
                f"{moved:.0f} times its capacity at a stretch; check the unit of {column}, or "
                f"{unit_advice(time, 'ms', 's')}"
            )


def check_voltage(column: Column, voltage_V: Floats, electrical: ElectricalTable) -> None:
    """Refuses a voltage that is mostly far from the cell's: a pack's, or one in another unit."""
    if not electrical.ocv_V:
        return
    typical_V = _typical(voltage_V)
    if 0.6 < 1000 * typical_V / electrical.ocv_V[-1] < 1.1:
        raise InputError(
            f"{column.path}: {column} is about {typical_V:.4g} V; {unit_advice(column, 'V')}"
        )
    if typical_V > 1.5 * electrical.ocv_V[-1]:
        scales = [s for s in (1e-3, 1e-4, 1e-2) if 0.6 < typical_V * s / electrical.ocv_V[-1] < 1.1]
        symbol = f"{scales[0]:g}V".replace("0.001V", "mV") if scales else "UNIT"
        raise InputError(
            f"{column.path}: {column} is about {typical_V:.4g} V, but the cell's ocv_V ends at "
            f"{electrical.ocv_V[-1]:g} V; map the voltage of one cell, or "
            f"{unit_advice(column, symbol)}"
        )


def check_temperature(column: Column, values_C: Floats, options: LogTable) -> None:
    """Refuses a temperature that starts where a value in kelvin, or a scaled one, would."""
    first = values_C[np.isfinite(values_C)][:9]
    # Neither one bad row decides this, nor a fire that starts at once.
    first_C, whole = _typical(np.sort(first)[:3]), not (first % 1).any()
    kelvin = KELVIN_RANGE[0] < first_C < KELVIN_RANGE[1]
    bare = not stated_unit(column, "temperature", options.units)
    if first_C < POSSIBLE_C[0]:
        advice = unit_advice(column, "0.1C" if whole else "C")
        raise InputError(f"{column.path}: {column} starts at {first_C:g} °C; {advice}")
    if first_C > POSSIBLE_C[1] or (bare and first_C > (100 if whole else 150)):
        scaled = {"F": (0, 150), "0.1C": (0, 900), "0.1K": (2330, 3530), "0.01C": (900, 9000)}
        symbols = [unit for unit, (low, high) in scaled.items() if low < first_C < high and whole]
        symbols += ["K"] * kelvin + ["C"] * (first_C < 150)
        raise InputError(
            f"{column.path}: {column}{' states no unit and' * bare} starts at {first_C:g}; "
            f"{unit_advice(column, *symbols or ['0.001C' if first_C > 9000 else 'UNIT'])}"
        )
    if kelvin and not declared_unit(column, options.units):
        raise InputError(
            f"{column.path}: {column} starts at {first_C:g} °C, as a value in kelvin would; "
            f"{unit_advice(column, *['0.1C'] * whole, 'K')}"
        )


def _within(
    series: Series, column: Column, values: Floats, outside: Bools, low: float = 0, high: float = 1
) -> Floats:
    """A share that is rounded into its range, and missing where it is well `outside`."""
    series.set_aside(column, values.copy(), outside, f"since it is outside {low:g} to {high:g}")
    return np.where(outside, values if series.raw else np.nan, np.clip(values, low, high))


def flow(series: Series, column: Column, values: Floats, needed: bool) -> Floats:
    """A flow within 0 to 1. One that lies well outside is in another unit: refused, or unknown."""
    outside = (values > 1.2) | (values < -0.2)
    if outside.sum() > max(1, 0.05 * np.count_nonzero(np.nan_to_num(values))):
        if not needed:
            return np.full_like(values, np.nan)
        raise InputError(
            f"{column.path}: {column} reaches {values[outside].max():g}, but a flow goes from 0 to "
            f"1 of the stated one; {unit_advice(column, '%', '1/N')}, where N is the full flow"
        )
    return _within(series, column, values, outside)


def soh(series: Series, column: Column, values: Floats) -> Floats:
    """A capacity as a share of the pack file's. Without a unit, `values` are still in percent."""
    if not stated_unit(column, "share", series.options.units):
        values = values / 100
    values = np.where(values > 0, values, np.nan)  # A BMS sends 0 until it knows.
    outside = (values < MIN_SOH) | (values > MAX_SOH)
    wrong = outside & ~np.isclose(values, 2.55)  # A byte of all ones says nothing of the unit.
    if 2 * wrong.sum() > np.count_nonzero(~np.isnan(values)):
        raise InputError(
            f"{column.path}: {column} is {100 * values[wrong][0]:g} % of the pack file's "
            f"capacity, but must lie from {100 * MIN_SOH:g} to {100 * MAX_SOH:g} %; "
            f"{unit_advice(column, '1', '0.1%')}"
        )
    return _within(series, column, values, outside, MIN_SOH, MAX_SOH)


def soc(series: Series, column: Column, values: Floats) -> Floats:
    """A state of charge within 0 to 1. Without a unit, `values` are still in percent."""
    if not stated_unit(column, "share", series.options.units):
        if 0 < np.nanmax(values, initial=0.0) <= 1:
            raise InputError(
                f"{column.path}: {column} states no unit and stays within 0 to 1; "
                f"{unit_advice(column, '1', '%')}"
            )
        values = values / 100
    outside = (values > 1.05) | (values < -0.05)
    mostly = 2 * outside.sum() > np.count_nonzero(~np.isnan(values))
    if mostly and len(np.unique(values[outside])) > 1:
        raise InputError(
            f"{column.path}: {column} reaches {100 * np.nanmax(values):g} %; "
            f"{unit_advice(column, '0.1%', '0.01%')}"
        )
    return _within(series, column, values, outside)
