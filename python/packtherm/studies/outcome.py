"""The few facts of a replay that a user wants at once."""

from dataclasses import dataclass, replace

import numpy as np

from packtherm.estimates import Alarm, Estimates, Status
from packtherm.filters.design import Design
from packtherm.logs.log import Log
from packtherm.model.limits import steps_in
from packtherm.pack.geometry import Position
from packtherm.pack.pack import Pack, has_sensor
from packtherm.studies.balance import Balance

SCORED_AFTER_S = 300.0
_POOR_FIT_NOISES = 3.0
_WHILE_STARTING = Status.GUESSED | Status.UNCORRECTED | Status.LOWER_SILENT | Status.UPPER_SILENT


@dataclass(frozen=True)
class Peak:
    """The highest estimate and its margin; `cell` counts from 1."""

    max_C: float
    time_s: float
    cell: int
    position_mm: Position
    margin_K: float


@dataclass(frozen=True)
class SensorError:
    """Reading minus estimate at one sensor, over `count` readings."""

    name: str
    count: int
    rms_K: float
    max_K: float


def _steps_to_start(pack: Pack) -> int:
    """In a chain, cells without sensors wait for word from the nearest with some, a cell a step."""
    sensed = np.flatnonzero(has_sensor(pack))
    if pack.module or len(sensed) in (0, len(pack.cells)):
        return -1
    return int(np.abs(np.arange(len(pack.cells))[:, None] - sensed).min(1).max())


def _second_reading_s(pack: Pack, log: Log) -> float:
    """Until slow sensors have been read twice, the filter cannot know that they are slow."""
    head = log[: steps_in(SCORED_AFTER_S, pack.step_s)]
    read = ~np.isnan(head.reading_C[:, [index for fed in pack.fed for index in fed]])
    slow = not (read[1:] & read[:-1]).any() and (read.sum(0) > 1).all()
    return float(head.time_s[(read.cumsum(0) > 1).all(1).argmax() if slow else 0])


def believed(pack: Pack, estimates: Estimates) -> Estimates:
    """Without the innovations where a sensor is set aside: the margins allow for that."""
    status = estimates.status[:, [sensor.cell for sensor in pack.sensors]]
    fed = np.array([not sensor.reference for sensor in pack.sensors], bool)
    suspect = fed & (status & Status.SENSOR_SUSPECT.value != 0)
    return replace(estimates, innovation_K=np.where(suspect, np.nan, estimates.innovation_K))


class Outcome:
    """A `Recorder` that keeps the peak, first alarms, faults and the error at each sensor.

    `alarms` maps (cell from 1, alarm) to when it was first raised, and `faults` counts the steps of
    all cells in which a status bit was set. `set_aside` maps a cell from 1 to when it first
    set a sensor aside, and `inputs_suspect_s` is when another input first was. Errors count from
    `scored_from_s`.
    """

    def __init__(self, design: Design, log: Log) -> None:
        self._pack = pack = design.pack.whole
        self.balance = Balance(design)
        self._started_s = float(log.time_s[0]) + (_steps_to_start(pack) + 0.5) * pack.step_s
        self._learnt_s = _second_reading_s(pack, log)
        long_enough = len(log) * pack.step_s >= 2 * SCORED_AFTER_S
        self.scored_from_s = float(log.time_s[0]) + SCORED_AFTER_S * long_enough
        self.peak: Peak | None = None
        self.alarms: dict[tuple[int, Alarm], float] = {}
        self.faults: dict[Status, int] = {}
        self.set_aside: dict[int, float] = {}
        self.inputs_suspect_s: float | None = None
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
            peak_C, margin_K = float(max_C[row, cell]), float(estimates.max_margin_K[row, cell])
            self.peak = Peak(peak_C, float(log.time_s[row]), int(cell) + 1, where, margin_K)
        for alarm in Alarm(int(np.bitwise_or.reduce(estimates.alarm, axis=None))):
            raised = estimates.alarm & alarm.value != 0
            for index in np.flatnonzero(raised.any(0)):
                first_s = float(log.time_s[raised[:, index].argmax()])
                self.alarms.setdefault((int(index) + 1, alarm), first_s)
        status = estimates.status.copy()
        status[log.time_s < self._started_s] &= ~np.uint32(_WHILE_STARTING)
        status[log.time_s < self._learnt_s] &= ~np.uint32(Status.READING_MISSING)
        if log.asleep is not None:  # A parked pack has no inputs to miss.
            status[log.asleep] = 0
        for bit in Status(int(np.bitwise_or.reduce(status, axis=None))):
            self.faults[bit] = self.faults.get(bit, 0) + int((status & bit.value > 0).sum())
        suspect = status & Status.SENSOR_SUSPECT.value != 0
        for index in np.flatnonzero(suspect.any(0)):
            self.set_aside.setdefault(int(index) + 1, float(log.time_s[suspect[:, index].argmax()]))
        if self.inputs_suspect_s is None and (rows := status & Status.INPUT_SUSPECT.value).any():
            self.inputs_suspect_s = float(log.time_s[rows.any(1).argmax()])
        self.balance.add(log, estimates)
        self.cell_steps += estimates.status.size
        error_K = believed(self._pack, estimates).innovation_K
        error_K = error_K[log.time_s >= self.scored_from_s].astype(float)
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
