"""Heat from current and voltage."""

import math
from itertools import cycle

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.model.charge import (
    FULL,
    GIVEN_SOC_S,
    GIVEN_UNCERTAINTY,
    ChargeCount,
    Chemistry,
    usual_ohm,
)
from packtherm.model.limits import MAX_CURRENT_A, steps_in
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
    """The resistances that a lasting current meets, by temperature. They include the RC pair's.

    Where `known` [cell] is false, it is a guess.
    """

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


def pair_weights(table: ElectricalTable, step_s: float) -> list[float]:
    """The weight of one step in the RC pair's lag, at each point of the resistance's curve.

    It is that of an implicit Euler step, which delays by exactly the time constant at any step.
    """
    return [step_s / (step_s + time_s) for time_s in table.by_temperature("polarisation_s")]


def lagged(current_A: Floats, weight: Floats) -> Floats:
    """[row] the current through an RC pair's resistor, from rest. `weight` is [row]."""
    found, pair_A = [], 0.0
    for amps, own in zip(current_A.tolist(), weight.tolist(), strict=True):
        found.append(pair_A := pair_A + (amps - pair_A) * own)
    return np.array(found)


class Polarisation:
    """One RC pair for each parallel group, with the values of its first cell.

    With I_p the current through the pair's resistor, U - V = I R - (I - I_p) R_p, where R is the
    resistance that a lasting current meets. `any` says whether some group has a pair.
    """

    def __init__(self, *packs: Pack) -> None:
        self._parallel, self._step_s = packs[0].parallel, packs[0].step_s
        self._curves = []
        for table, cells in electrical_models(*packs):
            firsts = np.array([cell for cell in cells if cell % self._parallel == 0], int)
            if table.polarisation_mohm:
                ohm = np.array(table.by_temperature("polarisation_mohm")) / 1000
                weights = pair_weights(table, self._step_s)
                self._curves.append((firsts, table.resistance_curve[0], ohm, weights))
        self.any = bool(self._curves)
        self._pair_A = self._before_A = np.zeros(
            sum(len(pack.cells) for pack in packs) // self._parallel
        )
        self._weight = np.ones(len(self._pair_A))

    def shares(self, mean_C: Floats, ohm: Floats) -> Floats:
        """[..., group] the pair's share of `ohm`, the resistances at `mean_C` [..., cell]."""
        found = np.zeros((*mean_C.shape[:-1], len(self._pair_A)))
        for cells, at_C, pair_ohm, _ in self._curves:
            own_ohm = np.interp(np.nan_to_num(mean_C[..., cells]), at_C, pair_ohm)
            found[..., cells // self._parallel] = own_ohm / ohm[..., cells]
        return found

    def step(self, current_A: float | Floats, mean_C: Floats, ohm: Floats) -> float | Floats:
        """[group] the lasting current that would give this step's U - V. See `shares`."""
        if not self.any:
            return current_A
        for cells, at_C, _, weights in self._curves:
            own_C = np.nan_to_num(mean_C[cells])
            self._weight[cells // self._parallel] = np.interp(own_C, at_C, weights)
        self._before_A = self._pair_A
        self._pair_A = self._pair_A + (current_A - self._pair_A) * self._weight
        return current_A - (current_A - self._pair_A) * self.shares(mean_C, ohm)

    def run(self, current_A: Floats, mean_C: Floats, ohm: Floats) -> Floats:
        """[row, group] as `step` gives it for the rows of a whole log, from rest."""
        pair_A = np.zeros((len(current_A), len(self._pair_A)))
        for cells, at_C, _, weights in self._curves:
            for cell in cells:
                weight = np.interp(mean_C[:, cell], at_C, weights)
                pair_A[:, cell // self._parallel] = lagged(current_A, weight)
        return current_A[:, None] - (current_A[:, None] - pair_A) * self.shares(mean_C, ohm)

    def undo(self, group: int) -> None:
        """The last step's current is not believed."""
        if self.any:
            self._pair_A[group] = self._before_A[group]

    def sleep(self, duration_s: float) -> None:
        """The pairs relax, at the temperatures of the last step."""
        self._pair_A = self._pair_A * (1 - self._weight) ** (duration_s // self._step_s)


class HeatModel:
    """I (U - V) - I T dU/dT, row by row. Without a voltage, U - V is that of the resistance and
    the RC pair.

    `variants` are the same pack with other values; their cells follow the pack's in all arrays.
    After a step these hold its parts, [cell]:

    cell_A:           the cell's share of the current
    ohm:              its resistance, or the guess of `Resistances`
    irreversible_W:   the first term
    entropic_V_per_K: dU/dT
    measured:         whether the first term came from the voltage

    `drop_V` [group] is U - V, and `group_ohm` [group] the resistance of its cells together.
    `counts` has the charge count of each group with an OCV curve.
    """

    def __init__(self, pack: Pack, *variants: Pack) -> None:
        packs, self._parallel = (pack, *variants), pack.parallel
        self.resistances, self.polarisation = Resistances(*packs), Polarisation(*packs)
        self._known: Bools = np.asarray(self.resistances.known.reshape(-1, pack.parallel).all(1))
        self.counts: dict[int, ChargeCount] = {}
        chemistries: dict[tuple[str, float], Chemistry] = {}
        entropic: list[float] = []
        for each in packs:
            for group, capacity_Ah in enumerate(group_capacity_Ah(each).tolist()):
                table = each.cells[group * pack.parallel].electrical
                if table.ocv_V:
                    if (key := (repr(table), capacity_Ah)) not in chemistries:
                        chemistries[key] = Chemistry(table, capacity_Ah, pack.step_s)
                    self.counts[len(entropic)] = ChargeCount(chemistries[key], group)
                entropic.append(table.entropic_mV_per_K[0] / 1000)
        self._entropic_V_per_K = entropic
        self._counted = np.isin(np.arange(len(entropic)), list(self.counts)).repeat(pack.parallel)
        self._unknown_V = np.where(self._known, 0.0, np.nan)
        self.entropic_V_per_K: Floats = np.repeat(entropic, pack.parallel)
        self.cell_A = self.ohm = self.irreversible_W = np.full(len(self._counted), np.nan)
        self.measured: Bools = np.zeros(len(self._counted), bool)
        self.drop_V = self.group_ohm = np.full(len(entropic), np.nan)
        # A group without an OCV curve has no count, and keeps what the BMS passed for a while.
        self._given_soc, self._given_steps = np.full(len(entropic), np.nan), np.zeros(len(entropic))
        self._max_given_steps = steps_in(GIVEN_SOC_S, pack.step_s)

    @property
    def soc(self) -> Floats:
        """[group] the state of charge, 0 to 1; NaN where it is not known."""
        soc = np.where(self._given_steps > 0, self._given_soc, np.nan)
        soc[list(self.counts)] = [count.soc / FULL for count in self.counts.values()]
        return soc

    @property
    def soc_error(self) -> Floats:
        """[group] how far `soc` may be off, where it is known."""
        error = np.full(len(self._known), GIVEN_UNCERTAINTY)
        error[list(self.counts)] = [count.soc_error for count in self.counts.values()]
        return np.asarray(error / FULL)

    @property
    def soh(self) -> Floats:
        """[group] the capacity that the count goes by, as a share of the pack file's."""
        counts = map(self.counts.get, range(len(self._known)))
        return np.array([count.soh if count else 1.0 for count in counts])

    def set_soc(self, group: int, soc: float) -> None:
        """The BMS's own state of charge, 0 to 1. NaN starts the count anew from the voltage."""
        self._given_soc[group] = soc
        self._given_steps[group] = (1 + self._max_given_steps) * (0 <= soc <= 1)
        if count := self.counts.get(group):
            count.set_soc(soc)

    def set_soh(self, group: int, soh: float) -> None:
        """See `ChargeCount`."""
        if count := self.counts.get(group):
            count.set_soh(soh)

    def set_ocv_errors(self, error_V: Floats) -> None:
        """See `ChargeCount`; `error_V` is [group]."""
        for group, count in self.counts.items():
            count.ocv_error_V = float(error_V[group])

    def take(self, soc: Floats, soh: Floats) -> None:
        """Takes the states of charge and the capacities [group] that the BMS passes for the coming
        step; see `Log.passed`. NaN, and a capacity of 0, are no values."""
        groups = range(len(self._known))
        for group, own_soc, own_soh in zip(groups, cycle(soc.tolist()), cycle(soh.tolist())):
            if 0 <= own_soc <= 1:
                self.set_soc(group, own_soc)
            if own_soh > 0:
                self.set_soh(group, own_soh)

    def series_ohm(self, mean_C: Floats) -> Floats:
        """[group] the resistance that a step of the current meets at once."""
        ohm = self.resistances(mean_C)
        shares = self.polarisation.shares(mean_C, ohm) if self.polarisation.any else 0.0
        return split_current(0.0, ohm, self._parallel)[1] * (1 - shares)

    def sleep(self, duration_s: float, rested: bool = True) -> None:
        """See `ChargeCount`."""
        for count in self.counts.values():
            count.sleep(duration_s, rested)
        self.polarisation.sleep(duration_s)
        self._given_steps *= not rested

    def feedback(self, cells: slice, input_error_W: float, parked: bool) -> None:
        """See `ChargeCount`."""
        for cell in range(cells.start, cells.stop, self._parallel):
            if count := self.counts.get(cell // self._parallel):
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
            for group in range(len(self._known)):
                self.set_soc(group, float(soc))
        self._given_steps -= self._given_steps > 0
        self.ohm = self.resistances(mean_C)
        if not abs(current_A) <= MAX_CURRENT_A:
            self.cell_A = self.irreversible_W = np.full(len(self._counted), np.nan)
            self.measured = np.zeros(len(self._counted), bool)
            return self.cell_A.copy(), self.measured.copy()
        self.cell_A, ohm = split_current(current_A, self.ohm, parallel)
        model_V = self.polarisation.step(current_A, mean_C, self.ohm) * ohm
        drop_V, missing, self.group_ohm = model_V + self._unknown_V, self._counted, ohm
        if self.counts:
            volts, ohms = voltage_V[::parallel].tolist(), (ohm * self._known).tolist()
            drops, slopes = drop_V.tolist(), self._entropic_V_per_K
            models = (model_V * self._known).tolist()
            measured, lacking = [False] * len(ohms), [False] * len(ohms)
            for group, count in self.counts.items():
                found_V, slopes[group], believed = count.step(
                    current_A, volts[group], ohms[group], models[group]
                )
                if not believed:
                    self.polarisation.undo(group)
                if found_V == found_V or not believed:
                    drops[group], measured[group] = found_V, believed
                else:
                    lacking[group] = True
            drop_V, self.entropic_V_per_K = np.array([drops, slopes]).repeat(parallel, 1)
            self.measured, missing = np.array([measured, lacking]).repeat(parallel, 1)
        elif parallel > 1:
            drop_V = drop_V.repeat(parallel)
        self.drop_V, self.irreversible_W = drop_V[::parallel], self.cell_A * drop_V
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
