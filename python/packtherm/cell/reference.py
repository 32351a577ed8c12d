"""The float64 reference: what the generated C must do, for all cells at once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from packtherm.arrays import Bools, Floats
from packtherm.cell.corrections import Correction
from packtherm.cell.prediction import Prediction
from packtherm.cell.relay import Relay
from packtherm.cell.slots import Slots
from packtherm.filters.alarms import Alarms, Watched, alarm_limits
from packtherm.filters.estimates import Estimates, Status, blank_estimates
from packtherm.logs.log import Log
from packtherm.model.coupled import block_diagonal
from packtherm.model.discrete import PackModel
from packtherm.model.heat import HeatModel
from packtherm.model.limits import HIGH_C, LOW_C, heat_limit_W
from packtherm.model.network import LOWER, UPPER


@dataclass(frozen=True)
class _Trace:
    """What each step leaves behind, [row, cell, ...]."""

    field_C: Floats
    innovation_K: Floats
    peer_heat_W: Floats
    usable: Bools
    measuring: Bools
    corrected: Bools
    anchored: Bools


def _temperatures(given_C: Floats) -> Floats:
    """NaN for what cannot be a temperature; saturated otherwise."""
    return np.where(np.isfinite(given_C) & (given_C >= LOW_C), np.minimum(given_C, HIGH_C), np.nan)


class ReferenceFilter:
    """An `Estimator`. It starts from its first readings, or uniformly at `start_C`."""

    def __init__(
        self, model: PackModel, correction: Correction, start_C: float | None = None
    ) -> None:
        pack, cells = model.pack, len(model.cells)
        self._model, self._correction = model, correction
        self._predict, self._heat = Prediction(model), HeatModel(pack)
        self._relay, self._slots = Relay(cells, pack.step_s), Slots(pack)
        padded = [np.pad(c.H, ((0, self._slots.count - len(c.H)), (0, 0))) for c in model.cells]
        self._H = block_diagonal([sparse.csr_array(H) for H in padded])
        self._offset_K = self._slots.spread(np.array([[s.offset_K for s in pack.sensors]]))
        self._heat_limit_W = heat_limit_W(model)
        self._mean_weights = model.kinds[0].mean_weights
        self._linked = np.ones((cells, 2), bool)
        self._linked[0, LOWER] = self._linked[-1, UPPER] = False
        self._alarms = Alarms(alarm_limits(model), cells, self._slots.count)
        self.watched: Watched | None = None
        """What the alarms saw in the last call."""

        self._started = False
        self._anchored = np.full(cells, start_C is not None)
        self._sink_C = np.array([sink.default_C for sink in pack.sinks])
        self._field_C = np.full((cells, pack.geometry.nodes), start_C or 0.0, float)
        self._heat_W, self._extra_W = np.zeros(cells), np.zeros(cells)

    def advance(self, log: Log, keep_field: Bools, heard: Bools | None = None) -> Estimates:
        """See `Estimator`. `heard` [row, cell, side] says which neighbours' messages arrived."""
        pack, shape = self._model.pack, (len(log), len(self._anchored))
        found = blank_estimates(pack, log, keep_field)
        trace = _Trace(
            np.empty((*shape, pack.geometry.nodes)),
            np.empty((*shape, self._slots.count)),
            np.full(shape, np.nan),
            np.empty((*shape, 2), bool),
            *np.zeros((3, *shape), bool),
        )
        given_C = self._slots.spread(log.reading_C)
        raw_C, sink_C = _temperatures(given_C), _temperatures(log.sink_C)
        reading_C, valid = raw_C - self._offset_K, ~np.isnan(raw_C)
        computed = ~np.isfinite(log.heat_W)
        heat_W, voltage_missing = np.empty(shape), np.empty(shape, bool)
        soc = np.full(len(log), np.nan) if log.soc is None else log.soc
        heard = np.broadcast_to(
            self._linked if heard is None else heard & self._linked, (*shape, 2)
        )

        for row in range(len(log)):
            sinks_C = np.where(np.isnan(sink_C[row]), self._sink_C, sink_C[row])
            mean_C = self._field_C @ self._mean_weights if self._started else sinks_C[:1]
            worked_W, voltage_missing[row] = self._heat.step(
                log.current_A[row], log.voltage_V[row], np.broadcast_to(mean_C, shape[1]), soc[row]
            )
            heat_W[row] = np.where(computed[row], worked_W + log.ripple_W[row], log.heat_W[row])
            self._step(trace, row, reading_C[row], valid[row], heard[row], mean_C, sinks_C)
            limited_W = np.minimum(np.maximum(heat_W[row], -self._heat_limit_W), self._heat_limit_W)
            self._heat_W = np.where(np.isnan(limited_W), self._heat_W, limited_W)
            trace.field_C[row] = self._field_C
            found.heat_W[row], found.extra_heat_W[row] = self._heat_W, self._extra_W

        found.max_C[:], found.max_node[:] = trace.field_C.max(2), trace.field_C.argmax(2)
        found.core_C[:] = trace.field_C @ self._model.core_weights
        found.mean_C[:] = trace.field_C @ self._mean_weights
        found.field_C[:] = trace.field_C[keep_field].reshape(found.field_C.shape)
        self._slots.gather(trace.innovation_K, found.innovation_K)
        silent = ~trace.usable & self._linked & bool(self._model.kinds[0].face_nodes)
        for bit, raised in (
            (Status.READING_MISSING, (~valid & self._slots.used).any(2)),
            (Status.LOWER_SILENT, silent[:, :, LOWER]),
            (Status.UPPER_SILENT, silent[:, :, UPPER]),
            (Status.INPUT_HELD, np.isnan(heat_W) | np.isnan(sink_C).any(1, keepdims=True)),
            (Status.SATURATED, (raw_C == HIGH_C).any(2) | (np.abs(heat_W) > self._heat_limit_W)),
            (Status.SATURATED, (sink_C == HIGH_C).any(1, keepdims=True)),
            (Status.SATURATED, np.abs(found.extra_heat_W) == self._heat_limit_W),
            (Status.UNCORRECTED, ~trace.corrected),
            (Status.GUESSED, ~trace.anchored),
            (Status.VOLTAGE_MISSING, voltage_missing & computed),
        ):
            found.status[:] |= raised * np.uint32(bit)
        if pack.spec.alarms.enabled:
            self.watched = Watched(
                reading_C=np.where(given_C == np.inf, HIGH_C, raw_C),
                sink_C=sink_C,
                heat_W=np.clip(heat_W, -self._heat_limit_W, self._heat_limit_W),
                max_C=found.max_C,
                mean_C=found.mean_C,
                extra_heat_W=np.where(trace.measuring & pack.robust, found.extra_heat_W, np.nan),
                peer_heat_W=trace.peer_heat_W,
            )
            found.alarm[:] = self._alarms.advance(self.watched)
        return found

    def _step(
        self,
        trace: _Trace,
        row: int,
        reading_C: Floats,
        valid: Bools,
        heard: Bools,
        mean_C: Floats,
        sink_C: Floats,
    ) -> None:
        heard = heard & self._started
        usable = trusted = heard
        all_anchored = self._anchored.all()
        if not all_anchored:
            trusted = heard & _beside(self._anchored)
            usable = np.where(self._anchored[:, None], trusted, heard)
        if self._started:
            heat_W = self._heat_W + self._extra_W
            self._field_C = self._predict(self._field_C, heat_W, self._sink_C, usable)
        else:
            self._field_C[~self._anchored] = sink_C[0]
        trace.usable[row] = usable | (not self._started)
        self._started, self._sink_C = True, sink_C

        has_reading = trace.corrected[row] = np.asarray(valid.any(1))
        if self._model.pack.robust:
            self._relay.receive(heard, has_reading)
            if not self._relay.measuring.all():
                trace.corrected[row] |= self._borrow()
        if not all_anchored:
            self._anchor(reading_C, trusted, mean_C)
        trace.anchored[row] = self._anchored
        trace.innovation_K[row] = reading_C - (self._H @ self._field_C.ravel()).reshape(valid.shape)
        correction = self._correction(np.where(valid, trace.innovation_K[row], 0.0), valid)
        self._field_C += correction[:, :-1]
        if self._model.pack.robust:
            self._correct_heat(trace, row, correction)

    def _anchor(self, reading_C: Floats, trusted: Bools, mean_C: Floats) -> None:
        """Restarts the cells that have run on a guess, once they have something better."""
        beside_C = np.where(trusted, _beside(np.broadcast_to(mean_C, len(trusted))), np.nan)
        has_source, borrowed_W, _ = self._relay.borrowed()
        self._extra_W = np.where(has_source & ~self._anchored, borrowed_W, self._extra_W)
        for cell in np.flatnonzero(~self._anchored):
            for known_C in (reading_C[cell], beside_C[cell]):
                if not np.isnan(known_C).all():
                    self._field_C[cell], self._anchored[cell] = np.nanmean(known_C), True
                    break

    def _borrow(self) -> Bools:
        """Gives cells that are not measuring their sources' correction; says which have one."""
        has_source, borrowed_W, borrowed_K = self._relay.borrowed()
        borrows = has_source & ~self._relay.measuring
        if self._correction.borrows:
            self._extra_W = np.where(borrows, borrowed_W, self._extra_W)
            self._field_C += (borrowed_K * borrows)[:, None]
        return borrows

    def _correct_heat(self, trace: _Trace, row: int, correction: Floats) -> None:
        extra_W = self._extra_W + correction[:, -1]
        self._extra_W = np.minimum(np.maximum(extra_W, -self._heat_limit_W), self._heat_limit_W)
        trace.measuring[row] = self._relay.measuring
        trace.peer_heat_W[row] = self._relay.peer_heat_W()
        self._relay.send(self._extra_W, correction[:, :-1] @ self._mean_weights)


def _beside(values: np.ndarray) -> np.ndarray:
    """[cell, side] the neighbours' values; what lies beyond the ends is of no meaning."""
    return np.column_stack([np.roll(values, 1), np.roll(values, -1)])
