"""The few facts of a replay that a user wants at once."""

from dataclasses import dataclass

import numpy as np

from packtherm.cell.blocks import source_distances
from packtherm.filters.estimates import Alarm, Estimates, Status
from packtherm.logs.log import Log
from packtherm.model.discrete import PackModel
from packtherm.pack.geometry import Position
from packtherm.studies.balance import Balance

SCORED_AFTER_S = 300.0
_POOR_FIT_NOISES = 3.0
_WHILE_STARTING = Status.GUESSED | Status.UNCORRECTED | Status.LOWER_SILENT | Status.UPPER_SILENT


@dataclass(frozen=True)
class Peak:
    """The highest estimate; `cell` counts from 1."""

    max_C: float
    time_s: float
    cell: int
    position_mm: Position


@dataclass(frozen=True)
class SensorError:
    """Reading minus estimate at one sensor, over `count` readings."""

    name: str
    count: int
    rms_K: float
    max_K: float


class Outcome:
    """A `Recorder` that keeps the peak, first alarms, faults and the error at each sensor.

    `alarms` maps (cell from 1, alarm) to when it was first raised, and `faults` counts the steps of
    all cells in which a status bit was set. Errors count from `scored_from_s`.
    """

    def __init__(self, model: PackModel, log: Log) -> None:
        self._pack = pack = model.pack
        self.balance = Balance(model)
        # Cells without sensors wait for word from the nearest that has some, a cell a step.
        distances = zip(source_distances(model), model.cells, strict=True)
        waits = (min(filter(None, away), default=0) for away, cell in distances if not cell.sensors)
        self._started_s = float(log.time_s[0]) + (max(waits, default=-1) + 0.5) * pack.step_s
        long_enough = len(log) * pack.step_s >= 2 * SCORED_AFTER_S
        self.scored_from_s = float(log.time_s[0]) + SCORED_AFTER_S * long_enough
        self.peak: Peak | None = None
        self.alarms: dict[tuple[int, Alarm], float] = {}
        self.faults: dict[Status, int] = {}
        self.cell_steps = 0
        self._count, self._squares, self._worst = np.zeros((3, len(pack.sensors)))

    def wants_field(self, rows: slice) -> bool:
        """See `Recorder`."""
        return False

    def add(self, log: Log, estimates: Estimates) -> None:
        """See `Recorder`."""
        max_C = np.nan_to_num(estimates.max_C, nan=-np.inf)
        row, cell = np.unravel_index(max_C.argmax(), max_C.shape)
        if max_C[row, cell] > (self.peak.max_C if self.peak else -np.inf):
            where = self._pack.geometry.node_position_mm(int(estimates.max_node[row, cell]))
            self.peak = Peak(float(max_C[row, cell]), float(log.time_s[row]), int(cell) + 1, where)
        for alarm in Alarm(int(np.bitwise_or.reduce(estimates.alarm, axis=None))):
            raised = estimates.alarm & alarm.value != 0
            for index in np.flatnonzero(raised.any(0)):
                first_s = float(log.time_s[raised[:, index].argmax()])
                self.alarms.setdefault((int(index) + 1, alarm), first_s)
        status = estimates.status.copy()
        status[log.time_s < self._started_s] &= ~np.uint32(_WHILE_STARTING)
        for bit in Status(int(np.bitwise_or.reduce(status, axis=None))):
            self.faults[bit] = self.faults.get(bit, 0) + int((status & bit.value > 0).sum())
        self.balance.add(log, estimates)
        self.cell_steps += estimates.status.size
        error_K = estimates.innovation_K[log.time_s >= self.scored_from_s].astype(float)
        self._count += (~np.isnan(error_K)).sum(0)
        self._squares += np.nansum(error_K**2, axis=0)
        self._worst = np.maximum(self._worst, np.nan_to_num(np.abs(error_K)).max(0, initial=0))

    def _errors(self, reference: bool) -> list[tuple[SensorError, float]]:
        return [
            (SensorError(sensor.name, int(count), (squares / count) ** 0.5, worst), sensor.noise_K)
            for sensor, count, squares, worst in zip(
                self._pack.sensors, self._count, self._squares, self._worst, strict=True
            )
            if count and sensor.reference == reference
        ]

    @property
    def references(self) -> list[SensorError]:
        """The error at each reference sensor that the log has."""
        return [error for error, _ in self._errors(reference=True)]

    @property
    def poor_fits(self) -> list[SensorError]:
        """The fed sensors that the model predicts far worse than their noise explains."""
        found = self._errors(reference=False)
        return [error for error, noise_K in found if error.rms_K > _POOR_FIT_NOISES * noise_K]
