"""The heat of each cell, from a current and voltages that have been checked."""

import math

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.current import CurrentCheck
from packtherm.diagnostics.voltages import VoltageChecks
from packtherm.model.charge import plausible_V
from packtherm.model.heat import HeatModel, split_current
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.runtime.config import Config


class Electrical:
    """A module of three or more groups compares their voltages. Elsewhere each group checks its own
    against the current, and goes by I² R while they disagree."""

    def __init__(self, config: Config) -> None:
        pack, self._parallel = config.pack, config.pack.parallel
        tables = [cell.electrical for cell in pack.cells[:: pack.parallel]]
        self.model = HeatModel(pack)
        known = self.model.resistances.known.reshape(len(tables), -1)
        self._ohm_known = [bool(group.all()) for group in known]
        self.compared: VoltageChecks | None = None
        self._alone: dict[int, tuple[CurrentCheck, tuple[float, float]]] = {}
        if config.compares_voltages:
            self.compared = VoltageChecks(config.checks, len(tables))
        else:
            for group, table in enumerate(tables):
                if table.ocv_V:
                    self._alone[group] = CurrentCheck(config.checks), plausible_V(table)

    def sleep(self, duration_s: int) -> None:
        """Time has passed without current and without steps."""
        rested = duration_s > t.SLOWEST_SAMPLE_S
        self.model.sleep(duration_s, rested)
        for check, _ in self._alone.values() if rested else ():
            check.restart()

    def step(
        self, current_A: float, voltage_V: Floats, mean_C: Floats, soc: float
    ) -> tuple[Floats, Bools, Bools]:
        """[cell] the heat (NaN if unknown), whether the voltage is missing, and whether the
        voltage or the current is suspect. The arguments are those of `HeatModel.step`."""
        volts, parallel = voltage_V[:: self._parallel].tolist(), self._parallel
        suspect, has_current = [False] * len(volts), abs(current_A) <= MAX_CURRENT_A
        given_A = current_A if has_current else math.nan
        if self.compared:
            ohm = float(self.model.resistances(mean_C)[0]) / parallel
            current = self.compared.current
            self.compared.step(given_A, volts, ohm * self._ohm_known[0])
            for group, check in enumerate(self.compared.groups):
                volts[group] = math.nan if check.monitor.failed else volts[group]
                suspect[group] = check.monitor.suspect or current.monitor.suspect
                if current.miscounted:
                    self.model.discard(group)
        elif self._alone:
            ohms = split_current(given_A, self.model.resistances(mean_C), parallel)[1].tolist()
            for group, (own, (low_V, high_V)) in self._alone.items():
                own_V = volts[group] if low_V <= volts[group] <= high_V else math.nan
                ohm = ohms[group] * self._ohm_known[group]
                own.step(own_V, given_A, ohm, own.free_step_V(own_V, given_A))
                volts[group] = math.nan if own.monitor.failed else volts[group]
                suspect[group] = own.monitor.suspect and has_current
                if own.miscounted:
                    self.model.discard(group)
        heat_W, missing = self.model.step(current_A, np.repeat(volts, parallel), mean_C, soc)
        return heat_W, missing, np.repeat(suspect, parallel)
