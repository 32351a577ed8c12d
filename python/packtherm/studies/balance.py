"""Checks on a whole run's energy, which show faults that the robust filter absorbs unnoticed."""

from collections.abc import Iterator

import numpy as np

from packtherm.emit.literals import cells_text
from packtherm.estimates import Estimates, Status
from packtherm.filters.design import Design
from packtherm.logs.log import Log
from packtherm.model.heat import Resistances
from packtherm.model.network import KELVIN
from packtherm.pack.pack import has_sensor
from packtherm.runtime.groups import estimates_by_group, log_by_group

_OHMIC_RANGE = (0.5, 4.0)  # Of the heat from the voltage, in multiples of I^2 R.
_MOST_SET_ASIDE = 0.05  # Of the rows that have a voltage.
_OFFSETS = 2.6  # Of their stated deviation.
_TELLING_K = 1.0  # Less energy than warms a cell by this much tells nothing.


class Balance:
    """Sums each cell's heat flows, in joules."""

    def __init__(self, design: Design) -> None:
        self._design, self._resistances = design, Resistances(design.pack)
        slopes = [cell.electrical.entropic_mV_per_K for cell in design.pack.cells]
        self._V_per_K = np.array([(min(each), max(each)) for each in slopes]).T[:, None] / 1000
        self._sink_W_per_K = design.trials.own.model.sink_W_per_K
        cells = len(design.pack.cells)
        self._extra_J, self._load_J, self._ohmic_J = np.zeros((3, cells))
        self._least_J, self._most_J = np.zeros((2, cells))
        self._voltages, self._set_aside = np.zeros((2, cells))
        self._elapsed_s = 0.0

    def add(self, log: Log, estimates: Estimates) -> None:
        """Takes the next run of rows."""
        pack, step_s = self._design.pack, self._design.pack.step_s
        log, estimates = log_by_group(pack, log), estimates_by_group(pack, estimates)
        self._elapsed_s += len(log) * step_s
        drops_K = np.abs(estimates.mean_C[:, :, None] - log.sink_C[:, None, :])
        exchanged_W = (np.nan_to_num(drops_K) * self._sink_W_per_K).sum(2)
        load_W = np.maximum(exchanged_W, np.abs(estimates.heat_W))
        self._load_J += np.nansum(load_W, 0) * step_s
        self._extra_J += np.nansum(estimates.extra_heat_W, 0) * step_s
        used = np.isnan(log.heat_W) & np.isfinite(log.voltage_V)
        missing = estimates.status & np.uint32(Status.VOLTAGE_MISSING) != 0
        self._voltages += used.sum(0)
        self._set_aside += (used & missing).sum(0)

        # The reversible heat is taken out at both ends of its table, for any state of charge.
        ohm, parallel = self._resistances(estimates.mean_C), self._design.pack.parallel
        siemens = (1 / ohm).reshape(len(log), -1, parallel).sum(2).repeat(parallel, 1)
        cell_A = log.current_A[:, None] / (ohm * siemens)
        reversible_W = cell_A * self._V_per_K * (estimates.mean_C + KELVIN)
        ends_W = estimates.heat_W - log.ripple_W + reversible_W
        held = estimates.status & np.uint32(Status.INPUT_HELD) != 0
        counts = np.isnan(log.heat_W) & np.isfinite(ends_W[0]) & ~held
        self._least_J += np.sum(ends_W.min(0), 0, where=counts) * step_s
        self._most_J += np.sum(ends_W.max(0), 0, where=counts) * step_s
        self._ohmic_J += np.sum(cell_A**2 * ohm, 0, where=counts) * step_s

    def doubts(self) -> Iterator[str]:
        """What does not add up, one sentence each."""
        stated, members = self._design.pack.spec.uncertainty, self._design.pack.members
        least_J = _TELLING_K * self._design.capacity_J_per_K
        low_J, high_J = (
            factor * self._ohmic_J * self._resistances.known for factor in _OHMIC_RANGE
        )
        too_high = (self._least_J > high_J + least_J) & self._resistances.known
        too_low = self._most_J < low_J - least_J / 4
        implausible = self._set_aside > _MOST_SET_ASIDE * self._voltages
        if cells := members(np.flatnonzero(too_low | too_high | implausible).tolist()):
            yield (
                f"The heat that the voltage gives in {cells_text(cells)} is far from what the "
                "current should cause. Check that voltage, the resistance, the OCV table and the "
                "state of charge."
            )
        allowed = (stated.heat_percent + stated.cooling_percent) / 100
        allowed_J, sensed = allowed * self._load_J + least_J, has_sensor(self._design.pack)
        # Sensors' offsets look like heat that passes from cell to cell, and leave its sum alone.
        if abs(self._extra_J[sensed].sum()) <= allowed_J[sensed].sum():
            offset_W = _OFFSETS * stated.sensor_offset_K / self._design.tuning.gap_K_per_W
            allowed_J += offset_W * self._elapsed_s
        unexplained = np.abs(self._extra_J) > allowed_J
        if cells := members(np.flatnonzero(unexplained).tolist()):
            yield (
                f"More heat is unexplained in {cells_text(cells)} than the errors in [uncertainty] "
                "allow. A stuck or loose sensor, a wrong current or a fault would do that."
            )
