"""Heat from current and voltage."""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.pack.construction import ElectricalTable
from packtherm.pack.pack import Pack


@dataclass(frozen=True)
class Heat:
    """A cell's heat is `irreversible_W + entropic_W_per_K * T`, with T its mean in kelvin.

    All are [row, cell]. `irreversible_W` is NaN where it cannot be worked out, and `ocv_V` where
    there is no table or no state of charge.
    """

    irreversible_W: Floats
    entropic_W_per_K: Floats
    ocv_V: Floats
    voltage_missing: Bools


def electrical_models(pack: Pack) -> list[tuple[ElectricalTable, list[int]]]:
    """The distinct `[electrical]` tables, each with the cells (from 0) that have it."""
    models: dict[str, tuple[ElectricalTable, list[int]]] = {}
    for index, cell in enumerate(pack.cells):
        models.setdefault(repr(cell.electrical), (cell.electrical, []))[1].append(index)
    return list(models.values())


def plausible_V(table: ElectricalTable) -> tuple[float, float]:
    """The range outside which a voltage is a broken wire or another quantity, not this cell's."""
    assert table.ocv_V
    return table.ocv_V[0] / 4, table.ocv_V[-1] * 2


def most_reverse_V(table: ElectricalTable) -> float:
    """How far a voltage may lie on the side of the OCV where the current would cool the cell.

    A relaxing cell does that a little. Beyond this, the voltage or the state of charge is wrong.
    """
    assert table.ocv_V
    return table.ocv_V[-1] / 32


def soc_at(table: ElectricalTable, ocv_V: float) -> float:
    """The lowest state of charge, within the table, at which the OCV reaches a voltage."""
    assert table.ocv_soc and table.ocv_V
    above = int(np.searchsorted(table.ocv_V, ocv_V))
    pair = slice(max(above - 1, 0), above + 1)
    return float(np.interp(ocv_V, table.ocv_V[pair], table.ocv_soc[pair]))


class HeatModel:
    """Counts each cell's charge from one call to the next.

    A cell without an `initial_soc` starts at `unstated_soc` or, by default, at what its first
    voltage implies.
    """

    def __init__(self, pack: Pack, unstated_soc: float = np.nan) -> None:
        self._step_s = pack.step_s
        self._models = electrical_models(pack)
        self._soc = np.array([cell.electrical.initial_soc for cell in pack.cells], dtype=float)
        self._soc[np.isnan(self._soc)] = unstated_soc

    def advance(self, current_A: Floats, voltage_V: Floats) -> Heat:
        """The heat for `current_A` [row] and `voltage_V` [row, cell]; NaN is a missing value."""
        known = np.abs(current_A) <= MAX_CURRENT_A
        amps = np.where(known, current_A, 0.0)[:, None]
        shape = voltage_V.shape
        heat = Heat(np.empty(shape), np.empty(shape), np.full(shape, np.nan), np.zeros(shape, bool))
        for table, cells in self._models:
            ohmic_W = amps**2 * (table.resistance_mohm or np.nan) / 1000
            heat.irreversible_W[:, cells] = ohmic_W
            slope_mV_per_K: Floats | float = table.entropic_mV_per_K[0]
            if table.ocv_soc and table.ocv_V:
                low, high = plausible_V(table)
                volts = voltage_V[:, cells]
                valid = (volts >= low) & (volts <= high) & known[:, None]
                soc = self._count(table, cells, amps, np.where(valid, volts, np.nan))
                heat.ocv_V[:, cells] = ocv_V = np.interp(soc, table.ocv_soc, table.ocv_V)
                drop_V = ocv_V - np.where(valid, volts, 0.0)
                valid &= drop_V * np.sign(amps) >= -most_reverse_V(table)
                heat.irreversible_W[:, cells] = np.where(valid, amps * drop_V, ohmic_W)
                heat.voltage_missing[:, cells] = ~valid & known[:, None]
                slopes = np.broadcast_to(table.entropic_mV_per_K, len(table.ocv_soc))
                slope_mV_per_K = np.interp(np.nan_to_num(soc, nan=0.5), table.ocv_soc, slopes)
            heat.entropic_W_per_K[:, cells] = -amps * slope_mV_per_K / 1000
        heat.irreversible_W[~known] = np.nan
        return heat

    def _count(
        self, table: ElectricalTable, cells: list[int], amps: Floats, volts: Floats
    ) -> Floats:
        """[row, cell] state of charge at the start of each row; NaN until it is known."""
        drawn = np.r_[0.0, np.cumsum(amps)] * self._step_s / (3600 * table.capacity_Ah)
        soc: Floats = self._soc[cells] - drawn[:, None]
        for column in np.flatnonzero(np.isnan(soc[0])):
            for row in np.flatnonzero(~np.isnan(volts[:, column]))[:1]:
                rest_V = volts[row, column] + amps[row, 0] * (table.resistance_mohm or 0.0) / 1000
                soc[row:, column] = soc_at(table, rest_V) - (drawn[row:] - drawn[row])
        self._soc[cells] = soc[-1]
        return soc[:-1]
