"""The charge, the voltages and the heat of a true pack's cells."""

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.log import Log
from packtherm.model.heat import (
    HeatModel,
    Polarisation,
    Resistances,
    electrical_models,
    split_current,
)
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.model.network import KELVIN
from packtherm.pack.pack import Pack
from packtherm.simulation.truth import Spreads, Truth

UNSTATED_SOC = 0.8


class Circuit:
    """Each group is an OCV behind its cells' resistances and RC pair, and a short drains it.

    Where a profile has voltages of its own, they give the heat, as they do in a filter.
    """

    def __init__(self, pack: Pack, truth: Truth, spreads: Spreads) -> None:
        self._pack, self._short, self._parallel = pack, truth.short, pack.parallel
        self._resistances, self._measured = Resistances(pack), HeatModel(pack)
        self._factor, self._polarisation = spreads.resistance, Polarisation(pack)
        known = self._resistances.known.reshape(-1, pack.parallel).all(1)
        self._unknown = np.where(known, 0.0, np.nan)
        tables = [cell.electrical for cell in pack.cells]
        capacity_Ah = spreads.capacity * [table.capacity_Ah for table in tables]
        self._capacity_As = 3600 * capacity_Ah.reshape(-1, pack.parallel).sum(1)
        stated = [UNSTATED_SOC if t.initial_soc is None else t.initial_soc for t in tables]
        start = np.array(stated if truth.start_soc is None else [truth.start_soc] * len(tables))
        self._soc = np.clip(start + spreads.soc, 0, 1)[:: pack.parallel]
        self._tables = [
            (table, [cell // pack.parallel for cell in cells if cell % pack.parallel == 0])
            for table, cells in electrical_models(pack)
        ]

    def _curves(self, soc: Floats) -> tuple[Floats, Floats]:
        """[row, group] the OCV, NaN without a table, and its slope with temperature."""
        ocv_V, V_per_K = np.full_like(soc, np.nan), np.empty_like(soc)
        for table, groups in self._tables:
            V_per_K[:, groups] = table.entropic_mV_per_K[0] / 1000
            if table.ocv_soc and table.ocv_V:
                slopes = np.broadcast_to(table.entropic_mV_per_K, len(table.ocv_soc)) / 1000
                ocv_V[:, groups] = np.interp(soc[:, groups], table.ocv_soc, table.ocv_V)
                V_per_K[:, groups] = np.interp(soc[:, groups], table.ocv_soc, slopes)
        return ocv_V, V_per_K

    def load(self, profile: Log, short_W: Floats) -> None:
        """Counts the charge through the next rows, in which a short takes `short_W` [row]."""
        self._profile = profile
        self._current_A = np.where(
            abs(profile.current_A) <= MAX_CURRENT_A, profile.current_A, np.nan
        )
        self._logged = ~np.isnan(profile.voltage_V).all(0)
        self._any_logged = bool(self._logged.any())
        self._inner_A = np.zeros((len(profile), len(self._soc)))
        # The short's current and the OCV depend on each other, but weakly.
        for passes_left in reversed(range(3 if short_W.any() else 1)):
            amps = np.nan_to_num(self._current_A)[:, None] + self._inner_A
            drawn = np.cumsum(amps, axis=0) * self._pack.step_s / self._capacity_As
            soc = np.vstack([self._soc, self._soc - drawn])
            self._ocv_V, V_per_K = self._curves(soc[:-1])
            if self._short and passes_left:
                group = (self._short.cell - 1) // self._parallel
                self._inner_A[:, group] = np.nan_to_num(short_W / self._ocv_V[:, group])
        self._soc, self._V_per_K = soc[-1], V_per_K.repeat(self._parallel, 1)
        self._drop_V = np.empty_like(self._ocv_V)

    def heat_W(self, row: int, mean_C: Floats) -> Floats:
        """[cell] in a row of those loaded, at the cells' temperatures; NaN if it is not known."""
        profile, current_A = self._profile, float(self._current_A[row])
        ohm, inner_A = self._resistances(mean_C), self._inner_A[row]
        cell_A, group_ohm = split_current(current_A, ohm * self._factor, self._parallel)
        lasting_A = current_A + inner_A
        if current_A == current_A:
            lasting_A = self._polarisation.step(lasting_A, mean_C, ohm)
        self._drop_V[row] = lasting_A * (group_ohm + self._unknown)
        # The short's own power is added elsewhere.
        drop_V = (self._drop_V[row] - inner_A * group_ohm).repeat(self._parallel)
        heat_W: Floats = cell_A * (drop_V - self._V_per_K[row] * (mean_C + KELVIN))
        if self._any_logged:
            measured_W, _ = self._measured.step(current_A, profile.voltage_V[row], mean_C)
            heat_W = np.where(self._logged, measured_W, heat_W)
        heat_W += profile.ripple_W[row]
        return heat_W

    def voltage_V(self) -> Floats:
        """[row, group] once `heat_W` has seen all the rows loaded; NaN where it is not modelled."""
        return self._ocv_V - self._drop_V
