"""The float64 reference of the module scope: what the generated C must do.

    predict   z <- F z + G u
    correct   z <- z + K (y - H z)

`_step` has these two, and names each guard around them.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from packtherm.arrays import Bools, Floats
from packtherm.estimates import Status
from packtherm.filters.kalman import FIRST_HEAT_ERROR_STEPS, Kalman
from packtherm.filters.reference import UNSURE, Reference, Row, flag
from packtherm.filters.watch import Peers, agreed_K
from packtherm.model.joints import Joints
from packtherm.module.voltage import VoltageAlarms, VoltagePace

if TYPE_CHECKING:
    from packtherm.module.design import ModuleDesign

MOST_FED_K = 64.0
"""Where a weighted innovation saturates."""

START_SPREAD = 0.7
"""At a start, a reading may lie this part of the way from the others to the air."""


class ModuleReference(Reference):
    """It starts from its first readings, or uniformly at `start_C`. With `moving` it has a
    covariance in place of the steady gain."""

    def __init__(self, design: "ModuleDesign", moving: bool, start_C: float | None = None) -> None:
        super().__init__(design, start_C)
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
        self._joint_share = pack.spec.uncertainty.heat_percent / 100
        self._flow = np.ones(len(pack.sinks))
        self._state, self._heats_W = np.zeros(reduced.shape), np.zeros(len(self._heats.kept))
        self._anchored, self._agreed_K = start_C is not None, 0.0
        self._fill(self._mean_C[0])
        self._voltage = VoltageAlarms(pace) if (pace := VoltagePace.of(pack)) else None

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

    def _step(self, row: Row) -> None:
        heat_W = self._given_heat_W(row)
        reading_C, usable, measuring = self._hear(row)
        reading_C -= self._on_joints(row)

        fresh = self._anchor(reading_C[usable], row)
        if self._started and not fresh:
            self._predict()
        self._hold(row, heat_W)

        innovation_K = reading_C.copy()
        innovation_K[self._slots.used] -= self._H @ self._state.ravel()
        shift_K = self._level(innovation_K)
        row.watched.innovation_K[row.index] = innovation_K = innovation_K - shift_K[:, None]
        weights = self._judge(innovation_K, self._agreed_K)
        correction_K = self._correct(np.nan_to_num(innovation_K), weights)

        corrected = self._close(row, correction_K, measuring)
        flag(row.status, Status.UNCORRECTED, not corrected)
        flag(row.status, Status.GUESSED, not self._anchored)
        self._report(row, fresh or not self._started, measuring)
        if self._voltage:
            row.found.alarm[row.index] |= self._voltage.step(row.log, row.index)

    def _fill(self, temperature_C: float) -> None:
        self._state[:], self._heats_W[:] = 0.0, 0.0
        self._state[:, 0] = self._mean_C[:] = temperature_C
        self._share_heats()

    def _share_heats(self) -> None:
        most_W = self._design.heat_limit_W
        self._heats_W = np.minimum(np.maximum(self._heats_W, -most_W), most_W)
        self._extra_W = np.minimum(np.maximum(self._heats.heating @ self._heats_W, -most_W), most_W)

    def _on_joints(self, row: Row) -> Floats:
        """[cell, slot] what the sensors on terminals read above their cells."""
        if self._joints.any:
            current_A = row.log.current_A[row.index : row.index + 1]
            self._joint_K = np.nan_to_num(self._slots.spread(self._joints.excess_K(current_A))[0])
            for cell, watch in self._watches.items():
                watch.joint_K = self._joint_share * float(self._joint_K[cell].max())
        return self._joint_K

    def _anchor(self, reading_C: Floats, row: Row) -> bool:
        """Starts from the readings, or anew if an early one was wild. Of three or more it takes the
        second warmest, which no single bad sensor decides."""
        leaps = any(watch.leaps for watch in self._watches.values())
        if not len(reading_C) or (self._anchored and not leaps):
            return False
        start_C = float(np.sort(reading_C)[-2 if len(reading_C) > 2 else -1])
        self._fill(start_C)
        self._trust.anchor(slice(None))
        self._anchored = True
        for watch in self._watches.values():
            watch.anchor(START_SPREAD * abs(start_C - float(self._air_C(row)[0])))
        return True

    def _predict(self) -> None:
        heat_W, inputs = self._heat_W + self._extra_W, (self._heater_W, self._sink_C, self._flow)
        self._state = self._model.advance(self._state[None], heat_W[None], *inputs)[0]
        self._heats_W *= self._heats.kept

    def _rest(self, steps: int, lost: bool) -> None:
        self._flow[:], self._heater_W[:], self._heats_W[:] = 0.0, 0.0, 0.0
        for _ in range(steps):
            self._predict()
        self._joints.excess_K(np.zeros(steps))
        self._anchored &= not lost

    def _hold(self, row: Row, heat_W: Floats) -> None:
        """Keeps the inputs for the coming step. One that is not known keeps its last value."""
        log, self._heat_W = row.log, heat_W
        self._sink_C = np.where(np.isnan(row.sink_C), self._sink_C, row.sink_C)
        for held, given, default, most in (
            (self._flow, log.flow, 1.0, 1.0),
            (self._heater_W, log.heater_W, 0.0, self._module.heater_limit_W),
        ):
            if given is None:
                held[:] = default
                continue
            known = np.isfinite(given[row.index])
            held[known] = np.minimum(np.maximum(given[row.index][known], 0), most)
            flag(row.status, Status.INPUT_HELD, not known.all())
            flag(row.status, Status.SATURATED, (given[row.index][known] > most).any())
        if not self._anchored and not self._started:
            self._fill(self._sink_C[0])

    def _level(self, innovation_K: Floats) -> Floats:
        """Moves the cells whose readings have come back, and those that go by them. If these are
        the first of all to come back, the rest move by their mean."""
        first, shifts_K = all(watch.waking for watch in self._watches.values()), []
        for cell, watch in self._watches.items():
            own_K = innovation_K[cell, : len(watch.sensors)].tolist()
            shifts_K.append(watch.level(own_K, float(self._trust.drift_K[cell])))
        if not (found_K := [each for each in shifts_K if each is not None]):
            return np.zeros(len(innovation_K))
        usual_K = first * sum(found_K) / len(found_K)
        shift_K = np.array([usual_K if each is None else each for each in shifts_K])
        self._state[:, 0] += shift_K[self._module.guardians]
        return np.asarray(shift_K[self._module.guardians])

    def _correct(self, innovation_K: Floats, weights: Floats) -> Floats:
        """Returns [cell] how far that moved the means."""
        used, modes = self._slots.used, self._state.size
        if self._kalman:
            fed = weights[0][used] > 0
            change = self._kalman.gain(fed) @ innovation_K[used][fed]
        else:
            fed_K = np.minimum(
                np.maximum((innovation_K * weights)[:, used], -MOST_FED_K), MOST_FED_K
            )
            change = np.r_[self._K[:modes] @ fed_K[0], self._K[modes:] @ fed_K[1]]
        self._state += change[:modes].reshape(self._state.shape)
        self._heats_W += change[modes:]
        self._share_heats()
        return np.asarray(change[: modes : self._state.shape[1]])

    def _close(self, row: Row, correction_K: Floats, measuring: Bools) -> bool:
        """Judges each cell against the next measuring ones, and undoes what a sensor that is set
        aside did. Returns whether any reading is in use."""
        ring, extra_W = np.flatnonzero(measuring).tolist(), self._extra_W.tolist()
        moved_K, abnormal_W = correction_K.tolist(), self._design.tuning.abnormal_W
        peers, most_W = {}, max((extra_W[cell] for cell in ring), default=0.0)
        for place, cell in enumerate(ring * (len(ring) > 1)):
            others = (ring[place - 1], ring[(place + 1) % len(ring)])
            heats_W, corrections_K = ([of[other] for other in others] for of in (extra_W, moved_K))
            peers[cell] = Peers.of(heats_W, corrections_K, abnormal_W)
            if most_W > extra_W[cell]:  # A short reaches all cells through their shared heat.
                peers[cell] = replace(peers[cell], most_W=most_W)
            row.watched.peer_heat_W[row.index, cell] = peers[cell].heat_W
        dropped = []
        for cell, watch in self._watches.items():
            load_W = float(self._trust.load_W[cell])
            watch.close(load_W, extra_W[cell], moved_K[cell], 0.0, peers.get(cell))
            dropped += [cell] * (watch.round.dropped and not watch.round.in_use)
            self._testify(row, cell)
        for cell in dropped:
            self._undo(cell)
        rounds = [watch.round for watch in self._watches.values()]
        warmest_K = max((each.warmest_K for each in rounds), default=0.0)
        self._agreed_K = agreed_K(self._agreed_K, sum(each.judged for each in rounds), warmest_K)
        return any(each.in_use for each in rounds)

    def _undo(self, cell: int) -> None:
        """The heat that all cells share becomes that of the cells which still measure."""
        undo_K = self._watches[cell].undo_K
        self._state[cell, 0] += undo_K
        self._state[~self._sensed, 0] += undo_K / len(self._watches)
        if len(self._heats_W):
            sound = np.array([watch.measuring for watch in self._watches.values()])
            own_W = self._extra_W[self._heats.sensed]
            shared_W = own_W[sound].mean() if sound.any() else max(self._extra_W[cell], 0.0)
            self._heats_W[:] = np.r_[shared_W, (own_W - shared_W) * sound][: len(self._heats_W)]
            self._share_heats()

    def _report(self, row: Row, fresh: bool, measuring: Bools) -> None:
        """Fills in the estimates."""
        found, at, tuning = row.found, row.index, self._design.tuning
        spots_C = (self._at_spots @ self._state[:, :, None])[:, :, 0]
        found.max_C[at], found.min_C[at] = spots_C.max(1), spots_C.min(1)
        found.max_node[at] = self._spots[np.arange(len(spots_C)), spots_C.argmax(1)]
        self._mean_C, found.core_C[at] = self._probes @ self._state.T
        if row.fields_C is not None:
            row.fields_C.append(self._state @ self._basis.T)

        unread = np.where(self._sensed & ~measuring, tuning.lone_K_per_W, 0.0)
        if self._watches and not measuring.any():
            unread = np.full(len(unread), tuning.blind_K_per_W)
        self._trust.step(
            self._flowing_W(row),
            self._heater_share @ self._heater_W,
            self._mean_C[:, None] - self._sink_C,
            self._model.exchange(self._flow),
            np.full(len(unread), fresh),
            unread,
            row.status & UNSURE != 0,
        )
        doubt_K, sensed = self._trust.drift_K, self._heats.sensed
        if self._watches:
            own_K = doubt_K[sensed] + [watch.doubt_K for watch in self._watches.values()]
            doubt_K = np.maximum(doubt_K, own_K[self._module.guardians])
        spread_K = found.max_C[at] - found.min_C[at]
        found.max_margin_K[at], found.min_margin_K[at] = self._trust.margins_K(spread_K, doubt_K)
        row.watched.load_W[at] = self._trust.load_W
