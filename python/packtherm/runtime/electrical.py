"""The heat of each cell, from a current and voltages that have been checked."""

import math

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.current import CurrentCheck
from packtherm.diagnostics.threshold import time_constant_bits
from packtherm.diagnostics.voltages import VoltageChecks
from packtherm.logs.log import Log
from packtherm.model import ageing
from packtherm.model.charge import plausible_V
from packtherm.model.heat import HeatModel
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.runtime.config import Config


class Electrical:
    """A module of three or more groups compares their voltages. Elsewhere each group checks its own
    against the current, and goes by I² R while they disagree.

    `removed_K` [cell] is what the heat would have done that was taken for an error of the count.
    """

    def __init__(self, config: Config) -> None:
        pack, self._parallel = config.pack, config.pack.parallel
        tables = [cell.electrical for cell in pack.cells[:: pack.parallel]]
        self.model = HeatModel(pack)
        known = self.model.resistances.known.reshape(len(tables), -1)
        self._ohm_known = [bool(group.all()) for group in known]
        self._tuning, self.removed_K = config.checks.tuning, np.zeros(len(pack.cells))
        self._ageing: ageing.GroupComparison | None = None
        if ageing.compares_groups(pack):
            bits = (time_constant_bits(s, pack.step_s) for s in (ageing.LAG_S, ageing.MEMORY_S))
            self._ageing = ageing.GroupComparison(pack, *bits)
        self.compared: VoltageChecks | None = None
        self._alone: dict[int, tuple[CurrentCheck, tuple[float, float]]] = {}
        if config.compares_voltages:
            self.compared = VoltageChecks(config.checks, len(tables))
        else:
            for group, table in enumerate(tables):
                if table.ocv_V:
                    self._alone[group] = CurrentCheck(config.checks), plausible_V(table)

    def charge_known(self) -> Bools:
        """[cell] whether its group's state of charge is known well enough to compare heats."""
        counts = map(self.model.counts.get, range(len(self._ohm_known)))
        known = [bool(each and each.uncertainty <= t.KNOWN_CHARGE_PERCENT) for each in counts]
        return np.repeat(known, self._parallel)

    def sleep(self, duration_s: int) -> None:
        """Time has passed without current and without steps."""
        rested = duration_s > t.SLOWEST_SAMPLE_S
        self.model.sleep(duration_s, rested)
        for check, _ in self._alone.values() if rested else ():
            check.restart()
        if rested and self._ageing:
            self._ageing.rest()
            self.removed_K[:] = 0.0  # The margins hold it, and a sleep does not narrow them.

    def step(self, log: Log, row: int, mean_C: Floats) -> tuple[Floats, Bools, Bools]:
        """[cell] the heat (NaN if unknown), whether the voltage is missing, and whether the
        voltage or the current is suspect. `mean_C` is [cell]."""
        current_A = float(log.current_A[row])
        volts, parallel = log.voltage_V[row, :: self._parallel].tolist(), self._parallel
        suspect, has_current = [False] * len(volts), abs(current_A) <= MAX_CURRENT_A
        given_A = current_A if has_current else math.nan
        if self.compared:
            ohm = float(self.model.series_ohm(np.full(len(mean_C), mean_C[0]))[0])
            current = self.compared.current
            self.compared.step(given_A, volts, ohm * self._ohm_known[0])
            for group, check in enumerate(self.compared.groups):
                volts[group] = math.nan if check.monitor.failed else volts[group]
                suspect[group] = check.monitor.suspect or current.monitor.suspect
                if current.miscounted:
                    self.model.set_soc(group, math.nan)
        elif self._alone:
            ohms = self.model.series_ohm(mean_C).tolist()
            for group, (own, (low_V, high_V)) in self._alone.items():
                own_V = volts[group] if low_V <= volts[group] <= high_V else math.nan
                ohm = ohms[group] * self._ohm_known[group]
                own.step(own_V, given_A, ohm, own.free_step_V(own_V, given_A))
                volts[group] = math.nan if own.monitor.failed else volts[group]
                suspect[group] = own.monitor.suspect and has_current
                if own.miscounted:
                    self.model.set_soc(group, math.nan)
        self.model.take(*log.passed(row))
        heat_W, missing = self.model.step(current_A, np.repeat(volts, parallel), mean_C)
        if self._ageing:
            used = self.model.measured & ~np.isfinite(log.heat_W[row])
            heat_W -= self._heat_of_ocv_errors(self._ageing, given_A, used[::parallel])
        return heat_W, missing, np.repeat(suspect, parallel)

    def _heat_of_ocv_errors(
        self, comparison: ageing.GroupComparison, current_A: float, used: Bools
    ) -> Floats:
        """[cell] the heat that only a wrong count makes, in the groups whose voltage is `used`."""
        model, tuning = self.model, self._tuning
        error_V = comparison.step(current_A, np.where(used, model.drop_V, np.nan), model.group_ohm)
        model.set_ocv_errors(error_V)
        cell_A = np.clip(np.nan_to_num(current_A), -ageing.MAX_A, ageing.MAX_A) / self._parallel
        removed_W = cell_A * error_V.clip(-ageing.MAX_ERROR_V, ageing.MAX_ERROR_V)
        removed_W = removed_W.clip(-tuning.max_load_W, tuning.max_load_W).repeat(self._parallel)
        bits = tuning.open_loop_bits[0]
        self.removed_K += (removed_W * tuning.K_per_W(bits) - self.removed_K) * 2.0**-bits
        return np.asarray(removed_W)
