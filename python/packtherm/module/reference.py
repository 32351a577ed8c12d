"""The float64 reference of the module scope: what the generated C must do.

    predict   z <- F z + G u
    correct   z <- z + K (y - H z)

`runtime/step.py` has the checks around them.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from packtherm.arrays import Bools, Floats, Ints
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.monitor import Reason
from packtherm.diagnostics.peers import Peers
from packtherm.estimates import Estimates, Status
from packtherm.filters.kalman import FIRST_HEAT_ERROR_STEPS, Kalman
from packtherm.limits.margins import Corrected
from packtherm.logs.log import Log
from packtherm.model.joints import Joints
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.module.voltage import VoltageAlarms, VoltagePace
from packtherm.pack.pack import has_sensor
from packtherm.runtime.groups import estimates_by_cell, is_by_cell, log_by_group
from packtherm.runtime.step import Mcu, Reference, Row, flag

if TYPE_CHECKING:
    from packtherm.module.design import ModuleDesign

MAX_FED_K = 64.0
"""Where a weighted innovation saturates."""


class ModuleReference(Reference):
    """It starts from its first readings, or uniformly at `start_C`. With `moving` it has a
    covariance in place of the steady gain."""

    def __init__(self, design: "ModuleDesign", moving: bool, start_C: float | None = None) -> None:
        super().__init__(design.config, start_C)
        pack, reduced = design.pack, design.model.reduced
        self._module, self._model, self._heats = design, design.model, design.heats
        self._K, self._H = design.gain.K, design.problem.H[:, : math.prod(reduced.shape)]
        self._kalman = self._moving(design) if moving else None
        assert design.surrogate.spots is not None
        self._spots, self._basis = design.surrogate.spots, reduced.basis
        self._at_spots = self._basis[self._spots]
        self._probes = np.array([reduced.network.mean_weights, reduced.network.core_weights])
        self._probes = self._probes @ self._basis
        self._heater_share = reduced.heater[reduced.body_of, :, 0]
        self._joints, self._joint_K = Joints(pack), np.zeros(self._offset_K.shape)
        self._joint_A = 0.0
        self._sensed, self._nearest = has_sensor(pack), design.nearest_sensed
        self._flow = np.ones(len(pack.sinks))
        self._state, self._heats_W = np.zeros(reduced.shape), np.zeros(len(self._heats.kept))
        self._wall_C, self._filled = np.zeros(1), False
        self._fill(self._mean_C[0])
        self._voltage = VoltageAlarms(pace) if (pace := VoltagePace.of(pack)) else None
        self.checked_V: list[Floats] = []
        """[row][cell] the voltages that the voltage alarms saw in the last call."""

    def advance(self, log: Log, keep_field: Bools, heard: Bools | None = None) -> Estimates:
        """See `Reference`. With lumped groups, a log by cell gets its estimates by cell."""
        found = super().advance(log_by_group(self._pack, log), keep_field)
        return estimates_by_cell(self._pack, found) if is_by_cell(self._pack, log) else found

    def sleep(self, duration_s: int) -> None:
        """See `Reference`."""
        super().sleep(duration_s)
        if self._voltage:
            self._voltage.sleep(duration_s)

    @staticmethod
    def _moving(design: "ModuleDesign") -> Kalman:
        each, modes = design.problem, math.prod(design.model.reduced.shape)
        first = each.Q * FIRST_HEAT_ERROR_STEPS
        level = np.zeros(len(first))  # A first guess is wrong in all cells alike.
        level[: modes : design.model.reduced.shape[1]] = design.pack.spec.filter.initial_error_K
        F, Q = sparse.csr_array(each.F), sparse.csr_array(sparse.diags_array(each.Q))
        return Kalman(F, each.H, Q, each.R, np.diag(first) + np.outer(level, level))

    def _fill(self, temperature_C: float) -> None:
        self._state[:], self._heats_W[:] = 0.0, 0.0
        self._state[:, 0] = self._mean_C[:] = self._wall_C[:] = temperature_C
        self._share_heats()

    def _share_heats(self) -> None:
        max_W = self._module.heat_limit_W
        self._heats_W = np.minimum(np.maximum(self._heats_W, -max_W), max_W)
        self._extra_W = np.minimum(np.maximum(self._heats.heating @ self._heats_W, -max_W), max_W)

    def _take_inputs(self, row: Row, reading_C: Floats) -> Floats:
        """Sensors on terminals read above their cells."""
        if self._joints.any:
            current_A, compared = float(row.log.current_A[row.index]), self._electrical.compared
            # A current that is missing, or has made an unconfirmed jump, keeps its last value.
            if abs(current_A) <= MAX_CURRENT_A and not (compared and compared.current.jumped):
                self._joint_A = current_A
            excess_K = self._joints.excess_K(np.array([self._joint_A]))
            self._joint_K = np.nan_to_num(self._slots.spread(excess_K)[0])
            for cell, check in self._checks.items():
                check.joint_K = self._config.checks.joint_share * float(self._joint_K[cell].max())
        return reading_C - self._joint_K

    def _max_joint_K(self) -> float:
        return float(self._joint_K.max())

    def _initialise_or_predict(self, row: Row, usable_C: Floats) -> Bools:
        """Starts from the readings, or anew if an early one was wild. Of three or more it takes the
        second warmest, which no single bad sensor decides."""
        wild = any(check.found.wild_start for check in self._checks.values())
        reading_C = np.sort(usable_C[~np.isnan(usable_C)])
        if fresh := len(reading_C) > 0 and (wild or not self._initialised[0]):
            self._fill(start_C := float(reading_C[-2 if len(reading_C) > 2 else -1]))
            for check in self._checks.values():
                check.restart(t.START_FALL_SHARE * abs(start_C - float(self._air_C(row)[0])))
        elif self._started:
            self._predict()
        self._filled = fresh or not self._started
        return np.full(len(usable_C), fresh)

    def _predict(self) -> None:
        heat_W, inputs = self._heat_W + self._extra_W, (self._heater_W, self._sink_C, self._flow)
        self._state = self._model.advance(self._state[None], heat_W[None], *inputs, self._wall_C)[0]
        self._heats_W *= self._heats.kept

    def _hold(self, row: Row) -> None:
        """A flow or a heater's power that is not known keeps its last value."""
        for held, given, default, limit in (
            (self._flow, row.log.flow, 1.0, 1.0),
            (self._heater_W, row.log.heater_W, 0.0, self._module.heater_limit_W),
        ):
            if given is None:
                held[:] = default
                continue
            known = np.isfinite(given[row.index])
            held[known] = np.minimum(np.maximum(given[row.index][known], 0), limit)
            flag(row.status, Status.INPUT_HELD, not known.all())
            flag(row.status, Status.SATURATED, (given[row.index][known] > limit).any())
        if not self._initialised[0] and not self._started:
            self._fill(self._sink_C[0])
        if self._filled and (wall := self._model.wall):
            self._wall_C[:] = wall.settled_C(self._mean_C[0], self._sink_C[0])

    def _innovations_K(self, reading_C: Floats) -> Floats:
        innovation_K = reading_C.copy()
        innovation_K[self._slots.used] -= self._H @ self._state.ravel()
        return innovation_K

    def _shift(self, shift_K: Floats) -> None:
        """Each cell moves as the nearest one with sensors does."""
        if shift_K.any():
            self._state[:, 0] += shift_K[self._heats.sensed][self._nearest]

    def _correct(self, innovation_K: Floats, weights: Floats) -> Floats:
        used, modes = self._slots.used, self._state.size
        if self._kalman:
            fed = weights[0][used] > 0
            change = self._kalman.gain(fed) @ innovation_K[used][fed]
        else:
            fed_K = np.minimum(np.maximum((innovation_K * weights)[:, used], -MAX_FED_K), MAX_FED_K)
            change = np.r_[self._K[:modes] @ fed_K[0], self._K[modes:] @ fed_K[1]]
        self._state += change[:modes].reshape(self._state.shape)
        self._heats_W += change[modes:][: len(self._heats_W)]
        if self._model.wall:  # Only a filter whose covariance moves corrects it.
            self._wall_C += change[-1]
        self._share_heats()
        return np.asarray(change[: modes : self._state.shape[1]])

    def _peers(self, correction_K: Floats) -> dict[int, Peers]:
        """The next measured cells on either side, in a ring."""
        found = np.array([self._extra_W, correction_K, self._heat_W, self._mean_C]).T.tolist()
        ring, peers = [cell for cell, check in self._checks.items() if check.measuring], {}
        max_W = max((found[cell][0] for cell in ring), default=0.0)
        for cell in self._checks:
            if others := [n for n in ring if n > cell] + [n for n in ring if n < cell]:
                sides = found[others[0]], found[others[-1]]
                peers[cell] = Peers.of(sides, self._config.checks.tuning.abnormal_W)
                if max_W > found[cell][0]:  # A short reaches all cells through their shared heat.
                    peers[cell] = peers[cell]._replace(max_extra_W=max_W)
        return peers

    def _undo(self, cell: int, undo_K: float) -> None:
        """The heat that all cells share becomes that of the cells which are still measured."""
        self._state[cell, 0] += undo_K
        self._state[~self._sensed, 0] += undo_K / len(self._checks)
        if len(self._heats_W):
            sound = np.array([check.measuring for check in self._checks.values()])
            own_W = self._extra_W[self._heats.sensed]
            shared_W = own_W[sound].mean() if sound.any() else max(self._extra_W[cell], 0.0)
            self._heats_W[:] = np.r_[shared_W, (own_W - shared_W) * sound][: len(self._heats_W)]
            self._share_heats()

    def _other_extras_W(self, mcu: Mcu) -> list[float]:
        return []

    def _find_spots(self, row: Row) -> None:
        found, at = row.found, row.index
        spots_C = (self._at_spots @ self._state[:, :, None])[:, :, 0]
        found.max_C[at], found.min_C[at] = spots_C.max(1), spots_C.min(1)
        found.max_node[at] = self._spots[np.arange(len(spots_C)), spots_C.argmax(1)]
        self._mean_C, found.core_C[at] = self._probes @ self._state.T
        if row.fields_C is not None:
            row.fields_C.append(self._state @ self._basis.T)

    def _cooling(self) -> tuple[Floats, Floats]:
        return self._model.exchange(self._flow), self._heater_share @ self._heater_W

    def _corrected(self) -> Ints:
        """The fitted margins already allow for a cell that has no sensors."""
        if not self._checks:
            return np.full(len(self._sensed), Corrected.BY_SENSORS)
        states = [(check.proven, bool(check.peers)) for check in self._checks.values()]
        proven, has_peers = np.array(states)[self._nearest].T
        by_peers = np.where(self._sensed, Corrected.BY_PEERS, Corrected.BY_SENSORS)
        unproven = np.where(has_peers, by_peers, Corrected.NOT_AT_ALL)
        return np.where(proven, Corrected.BY_SENSORS, unproven)

    def _measured_bound_K(self) -> Floats:
        bound_K = self._margins.error_bound_K
        if not self._checks:
            return bound_K
        own_K = bound_K[self._heats.sensed] + [each.margin_K for each in self._checks.values()]
        return np.asarray(own_K[self._nearest] + abs(self._mcus[0].balance.offset_K))

    def _finish(self, row: Row, in_use: Bools) -> None:
        flag(row.status, Status.UNCORRECTED, not in_use.any())
        if self._voltage:
            row.found.alarm[row.index] |= self._voltage.step(self._for_voltage_alarms(row), 0)

    def _for_voltage_alarms(self, row: Row) -> Log:
        """A voltage that has failed its test is kept from these alarms, unless it has only fallen:
        that may be a short."""
        assert self._electrical.compared
        monitors = [check.monitor for check in self._electrical.compared.groups]
        hidden = [each.failed and each.reason != Reason.LOW for each in monitors]
        log = row.log[row.index : row.index + 1]
        voltage_V = np.where(np.repeat(hidden, self._pack.parallel), np.nan, log.voltage_V)
        self.checked_V[row.index :] = [voltage_V[0]]
        return replace(log, voltage_V=voltage_V)

    def _idle(self) -> None:
        self._heat_W, self._extra_W = np.zeros((2, len(self._heat_W)))
        self._flow[:], self._heater_W[:], self._joint_A = 0.0, 0.0, 0.0

    def _rest(self, steps: int) -> None:
        self._predict()
        self._idle()
        for _ in range(steps - 1):
            self._predict()
        self._joints.excess_K(np.zeros(steps))

    def _fade_heat(self, kept: float) -> None:
        self._heats_W *= kept
        self._share_heats()
