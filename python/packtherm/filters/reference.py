"""What the float64 references of both scopes share: inputs, sensor checks, margins and alarms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.estimates import Estimates, Status, blank_estimates
from packtherm.filters.alarms import Alarms, Watched, alarm_limits
from packtherm.filters.design import Design
from packtherm.filters.limit import Limit, design_limit
from packtherm.filters.trust import Trust
from packtherm.filters.watch import SLOW_CAUTION, START_PARTS, Watch
from packtherm.logs.log import Log
from packtherm.model.heat import HeatModel
from packtherm.model.limits import HIGH_C, LOW_C, lost_after_s, most_sleep_steps
from packtherm.pack.pack import has_sensor
from packtherm.runtime.slots import Slots

UNSURE = int(Status.INPUT_HELD | Status.LOWER_SILENT | Status.UPPER_SILENT)


def temperatures(given_C: Floats) -> Floats:
    """NaN for what cannot be a temperature; saturated otherwise."""
    return np.where(np.isfinite(given_C) & (given_C >= LOW_C), np.minimum(given_C, HIGH_C), np.nan)


def flag(status: np.ndarray, bit: Status, raised: Bools | np.bool_ | bool) -> None:
    """Sets a bit where it is `raised`."""
    status |= np.uint32(bit) * raised


@dataclass(frozen=True)
class Row:
    """One row of a log, and where its results go.

    `raw_C` is [cell, slot] and `sink_C` [sink], NaN if missing. `fields_C` takes the field
    [cell, node] if that is wanted.
    """

    log: Log
    index: int
    raw_C: Floats
    sink_C: Floats
    heard: Bools | None
    found: Estimates
    watched: Watched
    fields_C: list[Floats] | None

    @property
    def status(self) -> np.ndarray:
        """[cell] this row's status."""
        return np.asarray(self.found.status[self.index])


class Reference(ABC):
    """An `Estimator`. A scope supplies the filter itself, and calls the guards around it."""

    def __init__(self, design: Design, start_C: float | None) -> None:
        self._design, self._pack = design, design.pack
        pack, cells = design.pack, len(design.pack.cells)
        self._slots, self._heat, self._trust = Slots(pack), HeatModel(pack), Trust(design)
        self._offset_K = self._slots.spread(np.array([[s.offset_K for s in pack.sensors]]))[0]
        self._watches = {cell: Watch(design, cell) for cell, fed in enumerate(pack.fed) if fed}
        self._sensed = has_sensor(pack)
        self._alarms = Alarms(alarm_limits(design), cells, self._slots.count)
        self._sink_C = np.array([sink.default_C for sink in pack.sinks])
        self._mean_C = np.full(cells, self._sink_C[0] if start_C is None else start_C, float)
        self._first_guess = start_C is not None
        self._heat_W, self._extra_W = np.zeros(cells), np.zeros(cells)
        self._heater_W = np.zeros(len(pack.heaters))
        limit = design_limit(design)
        self._limit = Limit(design, limit) if limit else None
        self._started = self._slept = False
        self.watched: Watched | None = None
        """What the alarms saw in the last call."""

    @abstractmethod
    def _step(self, row: Row) -> None:
        """Filters one row."""

    @abstractmethod
    def _rest(self, steps: int, lost: bool) -> None:
        """Runs the model alone, without load. If the field is `lost`, readings will set it anew."""

    def sleep(self, duration_s: int) -> None:
        """The MCU took no steps for so long, and the pack was parked."""
        step_s = self._pack.step_s
        lost = duration_s >= lost_after_s(step_s)
        steps = most_sleep_steps(step_s) if lost else duration_s * 1000 // round(step_s * 1000)
        self._heat.sleep(duration_s)
        if self._limit:
            self._limit.sleep()
        if self._started:
            self._heat_W, self._extra_W = np.zeros((2, len(self._heat_W)))
            self._rest(steps, lost)
            self._trust.sleep(max(1, steps))
            for watch in self._watches.values():
                watch.sleep(steps)
            self._slept = True

    def advance(self, log: Log, keep_field: Bools, heard: Bools | None = None) -> Estimates:
        """See `Estimator`. In a chain, `heard` [row, cell, side] says which messages arrived."""
        found = blank_estimates(self._pack, log, keep_field)
        given_C = self._slots.spread(log.reading_C)
        raw_C, sink_C = temperatures(given_C), temperatures(log.sink_C)
        watched = Watched.blank(np.where(given_C == np.inf, HIGH_C, raw_C), found.max_C)
        flag(found.status, Status.SATURATED, (raw_C == HIGH_C).any(2))
        flag(found.status, Status.SATURATED, (sink_C == HIGH_C).any(1, keepdims=True))
        flag(found.status, Status.INPUT_HELD, np.isnan(sink_C).any(1, keepdims=True))
        fields_C: list[Floats] = []
        for index in range(len(log)):
            if log.asleep is not None and log.asleep[index]:
                self.sleep(0)  # The filter steps through a gap, but knows that it is parked.
            kept = fields_C if keep_field[index] else None
            arrived = None if heard is None else heard[index]
            self._step(Row(log, index, raw_C[index], sink_C[index], arrived, found, watched, kept))
            found.heat_W[index], found.extra_heat_W[index] = self._heat_W, self._extra_W
            found.mean_C[index] = self._mean_C
            saturated = np.abs(self._extra_W) >= self._design.heat_limit_W
            flag(found.status[index], Status.SATURATED, saturated)
            if self._limit:
                found.limit_A[index] = self._limit.step(log, found, index, self._heater_W)
            self._started, self._slept = True, False
        found.field_C[:] = np.reshape(fields_C, found.field_C.shape)
        self._slots.gather(watched.innovation_K, found.innovation_K)
        if self._pack.spec.alarms.enabled:
            self.watched = watched
            found.alarm[:] |= self._alarms.advance(watched)
        return found

    def _air_C(self, row: Row) -> Floats:
        """[cell] the ambient temperature, which stands for the cells' before the first step."""
        known = not np.isnan(row.sink_C[0])
        return np.full(len(self._mean_C), row.sink_C[0] if known else self._sink_C[0])

    def _given_heat_W(self, row: Row) -> Floats:
        """[cell] the heat that holds from this row on."""
        log, index, most_W = row.log, row.index, self._design.heat_limit_W
        mean_C = self._mean_C if self._started else self._air_C(row)
        soc = np.nan if log.soc is None else log.soc[index]
        worked_W, missing = self._heat.step(log.current_A[index], log.voltage_V[index], mean_C, soc)
        computed = ~np.isfinite(log.heat_W[index])
        heat_W = np.where(computed, worked_W + log.ripple_W[index], log.heat_W[index])
        unknown = np.isnan(heat_W)
        row.watched.heat_known[index] = ~unknown
        flag(row.status, Status.VOLTAGE_MISSING, missing & computed)
        flag(row.status, Status.INPUT_HELD, unknown)
        flag(row.status, Status.SATURATED, np.abs(heat_W) > most_W)
        return np.where(unknown, self._heat_W, np.minimum(np.maximum(heat_W, -most_W), most_W))

    def _hear(self, row: Row) -> tuple[Floats, Bools, Bools]:
        """The readings [cell, slot] that are temperatures, less their offsets; which of them may
        be used; and which cells are measuring."""
        raw_C, usable = row.raw_C.copy(), np.zeros(row.raw_C.shape, bool)
        measuring, known = np.zeros(len(raw_C), bool), self._started or self._first_guess
        guess_C = (self._mean_C if known else self._air_C(row)).tolist()
        for cell, watch in self._watches.items():
            own = slice(len(watch.sensors))
            raw_C[cell, own] = watch.hear(raw_C[cell, own].tolist(), guess_C[cell])
            usable[cell, own], measuring[cell] = watch.usable, watch.measuring
        return raw_C - self._offset_K, usable, measuring

    def _judge(self, innovation_K: Floats, agreed_K: Floats | float) -> Floats:
        """[temperatures | heat, cell, slot] the readings' weights; `agreed_K` [cell] is slack."""
        more_K = agreed_K + self._trust.start_K / START_PARTS
        weights, air_C = np.zeros((2, *innovation_K.shape)), float(self._sink_C[0])
        given = zip(
            innovation_K.tolist(), self._trust.drift_K.tolist(), more_K.tolist(), strict=True
        )
        for cell, arguments in enumerate(given):
            if watch := self._watches.get(cell):
                weights[:, cell, : len(watch.sensors)] = watch.judge(*arguments, air_C)
        return weights

    def _testify(self, row: Row, cell: int) -> None:
        """Notes what a cell's `Watch` found, once it is closed."""
        watch, watched, at = self._watches[cell], row.watched, (row.index, cell)
        if watch.unsure_K > 0:
            self._trust.widen(cell, watch.unsure_K)
        if watch.round.missing:
            row.status[cell] |= np.uint32(Status.READING_MISSING)
        if watch.round.set_aside:
            row.status[cell] |= np.uint32(Status.SENSOR_SUSPECT)
        watched.set_aside[at][: len(watch.sensors)] = watch.set_aside
        watched.caution[at] = SLOW_CAUTION * watch.slowness + watch.joint_K
        watched.foreseen[at], watched.stuck_hot[at] = watch.foreseen, watch.round.stuck_hot
        watched.restarted[at] = watch.restarted or self._slept
        if watch.measuring and self._pack.robust:
            watched.extra_heat_W[at] = self._extra_W[cell]

    def _flowing_W(self, row: Row) -> Floats:
        """[cell] the heat that arises, as far as it is known."""
        known = row.watched.heat_known[row.index]
        return np.asarray(np.abs(self._heat_W) + np.abs(self._extra_W) * ~known)
