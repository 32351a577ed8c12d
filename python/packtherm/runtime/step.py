"""The run-time step of both scopes, in float64. `codegen/runtime/step.j2` follows it.

    validate → heat → predict → test the innovations → correct → spots and margins → alarms → limit

A scope supplies the prediction, the innovations, the correction and each cell's peers.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.alarms import Alarms, Evidence
from packtherm.diagnostics.balance import Balance, View
from packtherm.diagnostics.cell import CellCheck, Load
from packtherm.diagnostics.lags import share_of
from packtherm.diagnostics.monitor import Monitor
from packtherm.diagnostics.peers import Peers
from packtherm.diagnostics.sinks import step_sink
from packtherm.estimates import Estimates, Status, blank_estimates
from packtherm.limits.current import Limit
from packtherm.limits.margins import Heats, Margins, is_running
from packtherm.logs.log import Log
from packtherm.model.limits import HIGH_C, LOW_C, lost_after_s, most_sleep_steps, sleep_steps
from packtherm.runtime.config import Config
from packtherm.runtime.electrical import Electrical
from packtherm.runtime.slots import Slots

_IN_DOUBT = int(
    Status.INPUT_HELD | Status.INPUT_SUSPECT | Status.LOWER_SILENT | Status.UPPER_SILENT
)


def _temperatures(given_C: Floats) -> Floats:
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
    evidence: Evidence
    fields_C: list[Floats] | None

    @property
    def status(self) -> np.ndarray:
        """[cell] this row's status."""
        return np.asarray(self.found.status[self.index])


@dataclass
class Mcu:
    """The cells that one MCU estimates: a whole module, or one cell of a chain.

    `common_K` is what all of its readings have lacked together.
    """

    cells: slice
    checks: dict[int, CellCheck]
    balance: Balance
    common_K: float = 0.0


class Reference(ABC):
    """An `Estimator`. It starts from its first readings, or uniformly at `start_C`."""

    def __init__(self, config: Config, start_C: float | None) -> None:
        self._config, self._pack = config, config.pack
        pack, cells = config.pack, len(config.pack.cells)
        self._slots, self._electrical = Slots(pack), Electrical(config)
        self._offset_K = self._slots.spread(np.array([[s.offset_K for s in pack.sensors]]))[0]
        self._checks = {
            cell: CellCheck(config.checks, cell, len(fed))
            for cell, fed in enumerate(pack.fed)
            if fed
        }
        spans = [range(cells)] if pack.module else [range(n, n + 1) for n in range(cells)]
        self._mcus = [
            Mcu(
                slice(span.start, span.stop),
                {cell: self._checks[cell] for cell in span if cell in self._checks},
                Balance(config.checks),
            )
            for span in spans
        ]
        self._sink_checks = [Monitor(pack.step_s) for _ in pack.sinks]
        self._margins = Margins(config.margins, config.checks)
        self._alarms = Alarms(config.alarms, cells, self._slots.count) if config.alarms else None
        self._limit = Limit(config.limit, pack) if config.limit else None
        self._sink_C = np.array([sink.default_C for sink in pack.sinks])
        self._mean_C = np.full(cells, self._sink_C[0] if start_C is None else start_C, float)
        self._initialised = np.full(cells, start_C is not None)
        self._heat_W, self._extra_W = np.zeros(cells), np.zeros(cells)
        self._heater_W = np.zeros(len(pack.heaters))
        self._started, self._slept_steps = False, 0
        self.evidence = Evidence.blank(np.empty((0, cells, 0)), np.empty((0, cells)))
        """What the alarms saw in the last call."""
        self.charges: list[Floats] = []
        """What the limits knew of the groups' charge, in each row of the last call."""

    def advance(self, log: Log, keep_field: Bools, heard: Bools | None = None) -> Estimates:
        """See `Estimator`. In a chain, `heard` [row, cell, side] says which messages arrived."""
        found = blank_estimates(self._pack, log, keep_field)
        given_C = self._slots.spread(log.reading_C)
        raw_C, sink_C = _temperatures(given_C), _temperatures(log.sink_C)
        evidence = Evidence.blank(np.where(given_C == np.inf, HIGH_C, raw_C), found.max_C)
        self.evidence, self.charges = evidence, []
        flag(found.status, Status.SATURATED, (raw_C == HIGH_C).any(2))
        flag(found.status, Status.SATURATED, (sink_C == HIGH_C).any(1, keepdims=True))
        flag(found.status, Status.INPUT_HELD, np.isnan(sink_C).any(1, keepdims=True))
        fields_C: list[Floats] = []
        for index in range(len(log)):
            if log.asleep is not None and log.asleep[index]:
                self.park()
            kept = fields_C if keep_field[index] else None
            arrived = None if heard is None else heard[index]
            self._step(Row(log, index, raw_C[index], sink_C[index], arrived, found, evidence, kept))
        found.field_C[:] = np.reshape(fields_C, found.field_C.shape)
        self._slots.gather(evidence.innovation_K, found.innovation_K)
        if self._alarms:  # Nothing depends on them, so they take all rows at once.
            found.alarm[:] |= self._alarms.advance(evidence)
        return found

    def _step(self, row: Row) -> None:
        reading_C, usable = self._validate_readings(row)
        heat_W = self._find_heat(row)
        reading_C = self._take_inputs(row, reading_C)

        # Predict with the inputs of the last step, and hold the new ones for the next.
        fresh = self._initialise_or_predict(row, np.where(usable, reading_C, np.nan))
        self._margins.error_bound_K[fresh] = self._config.checks.tuning.start_K
        self._initialised |= fresh
        self._check_sinks(row)
        self._heat_W = heat_W
        self._hold(row)
        flag(row.status, Status.GUESSED, ~self._initialised)

        innovation_K = self._reset_to_readings(self._innovations_K(reading_C))
        row.evidence.innovation_K[row.index] = innovation_K
        weights = self._test_readings(row, innovation_K)
        correction_K = self._correct(np.nan_to_num(innovation_K), weights)
        self._compare_cells(correction_K)
        if self._config.balances:
            self._check_balances(row, fresh)

        self._find_spots(row)
        self._find_margins(row, fresh | (not self._started))
        self._report(row)
        self._started, self._slept_steps = True, 0

    def sleep(self, duration_s: int) -> None:
        """The MCU took no steps for so long, and the pack was parked. Before the first step, this
        says how long the pack has rested."""
        self._electrical.sleep(duration_s)
        if not self._started:
            self._margins.rest(duration_s)
        elif steps := sleep_steps(duration_s, self._pack.step_s):
            self._rest(steps)
            self._pause(steps, steps)
            self._initialised &= duration_s < lost_after_s(self._pack.step_s)

    def park(self) -> None:
        """The coming step has no measurements, and is part of a long time parked."""
        if self._started:
            self._idle()
            self._pause(1, most_sleep_steps(self._pack.step_s))

    def _pause(self, steps: int, fading_steps: int) -> None:
        """The model has run for `steps` without inputs or readings. What the filter has learnt
        fades as it would in a sleep of `fading_steps`."""
        step_s = self._pack.step_s
        self._fade_heat(1 - share_of(fading_steps, t.MEMORY_S.bits(step_s)))
        self._slept_steps = min(self._slept_steps + fading_steps, most_sleep_steps(step_s))
        self._margins.sleep(steps, self._cooling()[0])
        # A short pause is like a few missing samples. After a long one, old values mean nothing.
        if self._slept_steps > t.SLOWEST_SAMPLE_S.steps(step_s):
            self._sink_checks = [Monitor(step_s) for _ in self._sink_checks]
            if self._electrical.compared:
                self._electrical.compared.restart()
            for check in self._checks.values():
                check.sleep(steps)

    # ---- What a scope supplies.

    @abstractmethod
    def _take_inputs(self, row: Row, reading_C: Floats) -> Floats:
        """Takes the inputs that only this scope has. Returns the cells' own temperatures."""

    @abstractmethod
    def _initialise_or_predict(self, row: Row, usable_C: Floats) -> Bools:
        """Returns [cell] where the field was initialised. `usable_C` is [cell, slot], or NaN."""

    @abstractmethod
    def _hold(self, row: Row) -> None:
        """Keeps the scope's own inputs for the coming step."""

    @abstractmethod
    def _innovations_K(self, reading_C: Floats) -> Floats:
        """[cell, slot] y - H x."""

    @abstractmethod
    def _shift(self, shift_K: Floats) -> None:
        """Carries out a reset. `shift_K` [cell] is 0 for cells without sensors."""

    @abstractmethod
    def _correct(self, innovation_K: Floats, weights: Floats) -> Floats:
        """Applies the gain. Returns [cell] how far that moved the means."""

    @abstractmethod
    def _peers(self, correction_K: Floats) -> dict[int, Peers]:
        """The peers of each cell that has sensors and peers."""

    @abstractmethod
    def _undo(self, cell: int, undo_K: float) -> None:
        """Undoes the effect of a cell's last sensor."""

    @abstractmethod
    def _other_extras_W(self, mcu: Mcu) -> list[float]:
        """The unexplained heats that an MCU hears of from other measured cells."""

    @abstractmethod
    def _find_spots(self, row: Row) -> None:
        """Fills in the temperatures, and sets `_mean_C`."""

    @abstractmethod
    def _cooling(self) -> tuple[Floats, Floats | float]:
        """[sink] the share of the cooling that acts, and [cell] the heaters' power."""

    @abstractmethod
    def _corrected(self) -> Ints:
        """[cell] what corrects each estimate: one of `Corrected`."""

    @abstractmethod
    def _measured_bound_K(self) -> Floats:
        """[cell] the error bound of the cells whose sensors each goes by, and what those add."""

    @abstractmethod
    def _finish(self, row: Row, in_use: Bools) -> None:
        """Ends a step. `in_use` [cell] says where a reading is."""

    @abstractmethod
    def _idle(self) -> None:
        """Takes off the load, and stops the pumps."""

    @abstractmethod
    def _rest(self, steps: int) -> None:
        """Runs the model through a sleep. The held inputs last for the first step, as always."""

    @abstractmethod
    def _fade_heat(self, kept: float) -> None:
        """Keeps only a share of the unexplained heat."""

    # ---- The shared parts of the step, in their order.

    def _air_C(self, row: Row) -> Floats:
        """[cell] the ambient temperature, which stands for the cells' before the first step."""
        known = not np.isnan(row.sink_C[0])
        return np.full(len(self._mean_C), row.sink_C[0] if known else self._sink_C[0])

    def _validate_readings(self, row: Row) -> tuple[Floats, Bools]:
        """[cell, slot] the readings that are temperatures, less their offsets, and which of them
        may be used."""
        present, usable = np.zeros((2, *row.raw_C.shape), bool)
        known = self._started or self._initialised.any()
        mean_C, raw_C = (self._mean_C if known else self._air_C(row)).tolist(), row.raw_C.tolist()
        for cell, check in self._checks.items():
            check.validate(raw_C[cell], mean_C[cell])
            own = slice(len(check.sensors))
            present[cell, own] = [sensor.sampling.present for sensor in check.sensors]
            usable[cell, own] = [sensor.usable for sensor in check.sensors]
        return np.where(present, row.raw_C - self._offset_K, np.nan), usable

    def _find_heat(self, row: Row) -> Floats:
        """[cell] the heat that holds from this row on."""
        log, index, max_W = row.log, row.index, self._config.checks.heat_limit_W
        mean_C = self._mean_C if self._started else self._air_C(row)
        worked_W, missing, suspect = self._electrical.step(log, index, mean_C)
        for cell in np.flatnonzero(removed_K := np.abs(self._electrical.removed_K)).tolist():
            self._margins.widen(cell, float(removed_K[cell]))
        computed = ~np.isfinite(log.heat_W[index])
        heat_W = np.where(computed, worked_W + log.ripple_W[index], log.heat_W[index])
        unknown = np.isnan(heat_W)
        row.evidence.heat_known[index] = ~unknown
        flag(row.status, Status.VOLTAGE_MISSING, missing & computed)
        flag(
            row.status, Status.INPUT_SUSPECT, suspect & (computed | self._config.compares_voltages)
        )
        flag(row.status, Status.INPUT_HELD, unknown)
        flag(row.status, Status.SATURATED, np.abs(heat_W) > max_W)
        return np.where(unknown, self._heat_W, np.minimum(np.maximum(heat_W, -max_W), max_W))

    def _check_sinks(self, row: Row) -> None:
        sinks = zip(self._sink_checks, row.sink_C.tolist(), self._sink_C.tolist(), strict=True)
        self._sink_C = np.array([step_sink(*each) for each in sinks])
        flag(row.status, Status.INPUT_SUSPECT, any(each.suspect for each in self._sink_checks))

    def _reset_to_readings(self, innovation_K: Floats) -> Floats:
        """Moves the cells whose readings have come back, and returns the innovations that are left.

        If these are an MCU's first readings to come back, its other cells move by their mean.
        """
        shift_K, rows_K = np.zeros(len(innovation_K)), innovation_K.tolist()
        for mcu in self._mcus:
            first_of_all = all(check.reset.pending for check in mcu.checks.values())
            for cell, check in mcu.checks.items():
                check.reset_to(rows_K[cell], float(self._margins.error_bound_K[cell]))
            found_K = [check.reset.shift_K for check in mcu.checks.values() if check.found.reset]
            for cell, check in mcu.checks.items() if found_K else ():
                if first_of_all and not check.found.reset:
                    check.reset.shift_K = sum(found_K) / len(found_K)
                shift_K[cell] = check.reset.shift_K
        self._shift(shift_K)
        return np.asarray(innovation_K - shift_K[:, None])

    def _test_readings(self, row: Row, innovation_K: Floats) -> Floats:
        """[temperatures | heat, cell, slot] the weights of the readings; 0 for those not used."""
        weights, rows_K = np.zeros((2, *innovation_K.shape)), innovation_K.tolist()
        bound_K, start_K = self._margins.error_bound_K.tolist(), self._margins.start_K.tolist()
        for mcu in self._mcus:
            for cell, check in mcu.checks.items():
                shared_K = mcu.common_K + t.START_SHARE * start_K[cell]
                found = check.test(rows_K[cell], bound_K[cell], shared_K, float(self._sink_C[0]))
                for slot, each in enumerate(found):
                    if each:
                        weights[:, cell, slot] = each[:2]
                status = Status.READING_MISSING * check.found.missing
                row.status[cell] |= status | Status.SENSOR_SUSPECT * check.found.suspect
            # If several readings are all too cold, the model is at fault.
            if tested := sum(check.found.tested for check in mcu.checks.values()):
                warmest_K = max(check.found.warmest_K for check in mcu.checks.values())
                mcu.common_K = min(max(-1.5 * warmest_K, 0.0), t.JUMP_K) * (tested > 1)
        return weights

    def _compare_cells(self, correction_K: Floats) -> None:
        """Compares each cell with its peers, and undoes the effect of a sensor just excluded."""
        peers, undo_K = self._peers(correction_K), {}
        own = np.array([self._heat_W, self._extra_W, correction_K]).T.tolist()
        loads = np.array([self._margins.heat_W, self._margins.load_W]).T.tolist()
        for cell, check in self._checks.items():
            heat_W, extra_W, moved_K = own[cell]
            undo_K[cell] = check.conclude(
                Load(*loads[cell]), heat_W, extra_W, moved_K, peers.get(cell)
            )
            if check.error_K > 0:
                self._margins.widen(cell, check.error_K)
        for cell, check in self._checks.items():
            if check.lost:
                check.exclude()
                self._undo(cell, undo_K[cell])

    def _check_balances(self, row: Row, fresh: Bools) -> None:
        tuning, extra_W = self._config.checks.tuning, self._extra_W.tolist()
        margins, running = self._margins, is_running(self._cooling()[0])
        unsure_K = margins.start_K + margins.error_bound_K
        terms = np.array([margins.heat_W, margins.load_W, unsure_K]).T.tolist()
        woken = self._slept_steps > t.SLOWEST_SAMPLE_S.steps(self._pack.step_s)
        for mcu in self._mcus:
            measured = {cell: check for cell, check in mcu.checks.items() if check.measuring}
            # A cell of a chain counts its own load even if it goes by other cells' sensors.
            own = [0.0] * 3 if self._pack.module else terms[mcu.cells.start]
            values = [[*terms[n], c.found.slowness, c.joint_K] for n, c in measured.items()]
            view = View(
                [extra_W[cell] for cell in measured] + self._other_extras_W(mcu),
                *map(max, zip([*own, 0.0, 0.0], *values, strict=True)),
            )
            if woken or fresh[mcu.cells.start]:
                mcu.balance.restart()
            mcu.balance.step(view, running, self._max_joint_K())
            if (monitor := mcu.balance.monitor).ratio:
                # The estimate may be off by what that heat does before the filter has followed it.
                error_K = (
                    abs(monitor.innovation) * monitor.ratio * tuning.K_per_W(tuning.recover_bits)
                )
                self._margins.widen(mcu.cells, error_K)
                row.evidence.balance_ratio[row.index, mcu.cells] = monitor.ratio
            if monitor.suspect:
                flag(row.status[mcu.cells], Status.INPUT_SUSPECT, True)

    def _max_joint_K(self) -> float:
        """The largest rise of a terminal's joint. Only a module has sensors there."""
        return 0.0

    def _find_margins(self, row: Row, fresh: Bools) -> None:
        found, at, margins = row.found, row.index, self._margins
        exchange, heater_W = self._cooling()
        # The unexplained heat stands in for one that is not known.
        heat_W = np.abs(self._heat_W) + np.abs(self._extra_W) * ~row.evidence.heat_known[at]
        measured = row.evidence.heat_known[at] & (row.status & int(Status.VOLTAGE_MISSING) == 0)
        measured &= ~np.isfinite(row.log.heat_W[at]) & self._electrical.charge_known()
        heats, drops_K = Heats(heat_W, measured, heater_W), self._mean_C[:, None] - self._sink_C
        guessed = ~self._initialised | (not self._checks)
        margins.follow_load(heats, drops_K, exchange, fresh, guessed)
        if not self._slept_steps:  # A sleep has just widened it.
            in_doubt = row.status & _IN_DOUBT != 0
            margins.follow_error_bound(~fresh, self._corrected(), is_running(exchange), in_doubt)
        spread_K = found.max_C[at] - found.min_C[at]
        bound_K = self._measured_bound_K().copy()
        for mcu in self._mcus:  # Sensors that disagree cast doubt on every cell, wherever they are.
            apart_K = [check.disagreement_K for check in mcu.checks.values()]
            bound_K[mcu.cells] = bound_K[mcu.cells].clip(
                max([mcu.balance.disagreement_K, *apart_K])
            )
        both_K = margins.margins_K(spread_K, self._max_joint_K(), bound_K)
        found.max_margin_K[at], found.min_margin_K[at] = both_K

    def _report(self, row: Row) -> None:
        """Completes the estimates, notes the evidence for the alarms, and finds the limit."""
        found, evidence, at = row.found, row.evidence, row.index
        found.heat_W[at], found.extra_heat_W[at] = self._heat_W, self._extra_W
        found.mean_C[at] = self._mean_C
        saturated = np.abs(self._extra_W) >= self._config.checks.heat_limit_W
        flag(row.status, Status.SATURATED, saturated)
        evidence.load_W[at], evidence.slept_steps[at] = self._margins.load_W, self._slept_steps
        in_use = np.zeros(len(self._mean_C), bool)
        for cell, check in self._checks.items():
            evidence.note(
                at, cell, check, float(self._extra_W[cell]) if self._pack.robust else np.nan
            )
            in_use[cell] = check.found.in_use > 0
        parked = self._slept_steps >= most_sleep_steps(self._pack.step_s)
        for mcu in self._mcus:
            if parked or mcu.balance.input_error_W:
                self._electrical.model.feedback(mcu.cells, mcu.balance.input_error_W, parked)
        self._finish(row, in_use)
        if self._limit:
            model = self._electrical.model
            V_per_K = model.entropic_V_per_K[:: self._pack.parallel]
            self.charges.append(charges := np.array([model.soc, model.soc_error, V_per_K]))
            found.limit_A[at], found.charge_limit_A[at], found.discharge_limit_A[at] = (
                self._limit.step(row.log, found, at, self._heater_W, self._slept_steps, charges)
            )
