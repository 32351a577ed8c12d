"""Heat from current and voltage."""

import math

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.model.charge import ChargeCount, Chemistry, usual_ohm
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.model.network import KELVIN
from packtherm.pack.construction import ElectricalTable
from packtherm.pack.pack import Pack


def electrical_models(*packs: Pack) -> list[tuple[ElectricalTable, list[int]]]:
    """The distinct `[electrical]` tables, each with the cells (from 0) that have it."""
    models: dict[str, tuple[ElectricalTable, list[int]]] = {}
    for index, cell in enumerate(cell for pack in packs for cell in pack.cells):
        models.setdefault(repr(cell.electrical), (cell.electrical, []))[1].append(index)
    return list(models.values())


def group_capacity_Ah(pack: Pack) -> Floats:
    """[group] the capacity of the cells that share a voltage."""
    capacity_Ah = np.array([cell.electrical.capacity_Ah for cell in pack.cells])
    return np.asarray(capacity_Ah.reshape(-1, pack.parallel).sum(1))


def split_current(current_A: float, ohm: Floats, parallel: int) -> tuple[Floats, Floats]:
    """Each cell's current [cell] and each group's resistance [group], from `ohm` [cell]."""
    if parallel == 1:
        return np.full(len(ohm), current_A), ohm
    siemens = 1 / ohm.reshape(-1, parallel)
    group_ohm = 1 / siemens.sum(1)
    return (current_A * group_ohm[:, None] * siemens).ravel(), group_ohm


class Resistances:
    """The cells' resistances by temperature. Where `known` [cell] is false, it is a guess."""

    def __init__(self, *packs: Pack) -> None:
        models = electrical_models(*packs)
        self._ohm = np.empty(sum(len(cells) for _, cells in models))
        self.known: Bools = np.empty(len(self._ohm), bool)
        self._curves = []
        for table, cells in models:
            self.known[cells] = table.resistance_mohm is not None
            at_C, ohm = table.resistance_curve
            self._ohm[cells] = ohm[0] if ohm else usual_ohm(table)
            if len(ohm) > 1:
                self._curves.append((np.array(cells), np.array(at_C), np.array(ohm)))

    def __call__(self, mean_C: Floats) -> Floats:
        """[..., cell] ohms at the temperatures [..., cell]."""
        found = np.full(np.shape(mean_C), self._ohm)
        for cells, at_C, ohm in self._curves:
            found[..., cells] = np.interp(np.nan_to_num(mean_C[..., cells]), at_C, ohm)
        return found


class HeatModel:
    """I (U - V) - I T dU/dT, row by row, with I² R for the first term where there is no voltage.

    `variants` are the same pack with other values; their cells follow the pack's in all arrays.
    After a step these hold its parts, [cell]:

    cell_A:           the cell's share of the current
    ohm:              its resistance, or the guess of `Resistances`
    irreversible_W:   the first term
    entropic_V_per_K: dU/dT
    measured:         whether the first term came from the voltage
    """

    def __init__(self, pack: Pack, *variants: Pack) -> None:
        packs, self._parallel = (pack, *variants), pack.parallel
        self.resistances = Resistances(*packs)
        self._known: Bools = np.asarray(self.resistances.known.reshape(-1, pack.parallel).all(1))
        self._counts: dict[int, ChargeCount] = {}
        chemistries: dict[tuple[str, float], Chemistry] = {}
        entropic: list[float] = []
        for each in packs:
            for group, capacity_Ah in enumerate(group_capacity_Ah(each).tolist()):
                table = each.cells[group * pack.parallel].electrical
                if table.ocv_V:
                    if (key := (repr(table), capacity_Ah)) not in chemistries:
                        chemistries[key] = Chemistry(table, capacity_Ah, pack.step_s)
                    self._counts[len(entropic)] = ChargeCount(chemistries[key], group)
                entropic.append(table.entropic_mV_per_K[0] / 1000)
        self._entropic_V_per_K = entropic
        self._counted = np.isin(np.arange(len(entropic)), list(self._counts)).repeat(pack.parallel)
        self._unknown_V = np.where(self._known, 0.0, np.nan)
        self.entropic_V_per_K: Floats = np.repeat(entropic, pack.parallel)
        self.cell_A = self.ohm = self.irreversible_W = np.full(len(self._counted), np.nan)
        self.measured: Bools = np.zeros(len(self._counted), bool)

    @property
    def soc(self) -> Floats:
        """[group] the state of charge, 0 to 1; NaN where it is not known."""
        counts = map(self._counts.get, range(len(self._known)))
        return np.array([count.soc / 100 if count else np.nan for count in counts])

    def sleep(self, duration_s: float, rested: bool = True) -> None:
        """See `ChargeCount`."""
        for count in self._counts.values():
            count.sleep(duration_s, rested)

    def discard(self, group: int) -> None:
        """A group's count has gone by a wrong current. It starts anew from the next voltage."""
        if count := self._counts.get(group):
            count.set_soc(math.nan)

    def feedback(self, cells: slice, input_error_W: float, parked: bool) -> None:
        """See `ChargeCount`."""
        for cell in range(cells.start, cells.stop, self._parallel):
            if count := self._counts.get(cell // self._parallel):
                count.feedback(input_error_W, parked)

    def step(
        self, current_A: float, voltage_V: Floats, mean_C: Floats, soc: float = math.nan
    ) -> tuple[Floats, Bools]:
        """Each cell's heat (NaN if unknown) and whether its voltage is missing, for one row.

        `current_A` is the pack's, and `soc` the BMS's own state of charge. `voltage_V` and
        `mean_C` are [cell]; a group's voltage is its first cell's. NaN is a missing value.
        """
        current_A, parallel = float(current_A), self._parallel
        if 0 <= soc <= 1:
            for count in self._counts.values():
                count.set_soc(float(soc))
        self.ohm = self.resistances(mean_C)
        if not abs(current_A) <= MAX_CURRENT_A:
            self.cell_A = self.irreversible_W = np.full(len(self._counted), np.nan)
            self.measured = np.zeros(len(self._counted), bool)
            return self.cell_A.copy(), self.measured.copy()
        self.cell_A, ohm = split_current(current_A, self.ohm, parallel)
        drop_V, missing = current_A * ohm + self._unknown_V, self._counted
        if self._counts:
            volts, ohms = voltage_V[::parallel].tolist(), (ohm * self._known).tolist()
            drops, slopes = drop_V.tolist(), self._entropic_V_per_K
            measured, lacking = [False] * len(ohms), [False] * len(ohms)
            for group, count in self._counts.items():
                found_V, slopes[group], believed = count.step(current_A, volts[group], ohms[group])
                if found_V == found_V or not believed:
                    drops[group], measured[group] = found_V, believed
                else:
                    lacking[group] = True
            drop_V, self.entropic_V_per_K = np.array([drops, slopes]).repeat(parallel, 1)
            self.measured, missing = np.array([measured, lacking]).repeat(parallel, 1)
        elif parallel > 1:
            drop_V = drop_V.repeat(parallel)
        self.irreversible_W = self.cell_A * drop_V
        entropic_W = self.cell_A * self.entropic_V_per_K * (mean_C + KELVIN)
        return self.irreversible_W - entropic_W, missing


def open_circuit_V(pack: Pack, current_A: Floats, unstated_soc: float) -> Floats:
    """[row, cell] the OCV of cells whose charge follows `current_A` [row] exactly; NaN if no curve.

    A cell without an `initial_soc` starts at `unstated_soc`.
    """
    amps = np.where(np.abs(current_A) <= MAX_CURRENT_A, current_A, 0.0)
    drawn_Ah = np.r_[0.0, np.cumsum(amps[:-1])] * pack.step_s / 3600
    ocv_V = np.full((len(amps), len(pack.cells)), np.nan)
    for cell, capacity_Ah in enumerate(group_capacity_Ah(pack).repeat(pack.parallel)):
        table = pack.cells[cell - cell % pack.parallel].electrical
        if table.ocv_soc and table.ocv_V:
            start = unstated_soc if table.initial_soc is None else table.initial_soc
            ocv_V[:, cell] = np.interp(start - drawn_Ah / capacity_Ah, table.ocv_soc, table.ocv_V)
    return ocv_V
