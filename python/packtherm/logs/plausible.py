"""Refuses columns whose size says that their unit or their meaning was mistaken."""

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.columns import Column, stated_unit, unit_advice
from packtherm.logs.labels import name_key
from packtherm.model.charge import plausible_V
from packtherm.pack.construction import ElectricalTable
from packtherm.pack.log_table import LogTable

_HIGHEST_C_RATE = 150.0
_KELVIN_RANGE = (233.0, 353.0)  # -40 to 80 °C


def _typical(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def check_current(column: Column, current_A: Floats, electrical: ElectricalTable) -> None:
    """Refuses a current that no cell of this capacity could carry, not counting lone spikes."""
    size_A = np.abs(current_A)
    too_high = size_A > _HIGHEST_C_RATE * electrical.capacity_Ah
    if too_high.sum() > max(1, 0.05 * (size_A > 0).sum()):
        raise InputError(
            f"{column.layout.path}: {column} reaches {np.nanmax(size_A):g} A, over "
            f"{_HIGHEST_C_RATE:g} C for capacity_Ah = {electrical.capacity_Ah:g}; correct the "
            f"capacity, or {unit_advice(column, 'mA')}"
        )


def check_voltage(column: Column, voltage_V: Floats, electrical: ElectricalTable) -> None:
    """Refuses a voltage that is mostly far above the cell's: a pack's, or one in mV."""
    if electrical.ocv_V and (typical_V := _typical(voltage_V)) > 0.75 * plausible_V(electrical)[1]:
        raise InputError(
            f"{column.layout.path}: {column} is about {typical_V:.4g} V, but the cell's ocv_V ends "
            f"at {electrical.ocv_V[-1]:g} V; map the voltage of one cell, or "
            f"{unit_advice(column, 'mV')}"
        )


def check_temperature(column: Column, values_C: Floats, options: LogTable) -> None:
    """Refuses a temperature that starts where a value in kelvin would."""
    first_C = _typical(values_C[~np.isnan(values_C)][:5])
    if first_C > 150 and not stated_unit(column, "temperature", options.units):
        raise InputError(
            f"{column.layout.path}: {column} states no unit and starts at {first_C:g}; "
            f"{unit_advice(column, 'K')}"
        )
    declared = name_key(column.label.text) in map(name_key, options.units)
    if _KELVIN_RANGE[0] < first_C < _KELVIN_RANGE[1] and not declared:
        raise InputError(
            f"{column.layout.path}: {column} starts at {first_C:g} °C, as a value in kelvin would; "
            f"{unit_advice(column, 'K')}"
        )
