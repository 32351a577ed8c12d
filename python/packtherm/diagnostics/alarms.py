"""The alarms on temperature and heat, as the generated C raises them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from packtherm.arrays import Bools, Floats, Ints
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.cell import CellCheck
from packtherm.diagnostics.lags import share_of
from packtherm.estimates import Alarm


@dataclass(frozen=True)
class AlarmConfig:
    """`[alarms]` in the form that is evaluated. Tolerances are shares of the load.

    rise_gap_K:  how far a reading that rises at the limiting rate runs ahead of its trend
    abnormal_W:  the scale of the baseline; `threshold_W` is the same, except in `verify`
    grace_steps: for how long a cell that loses its peers is not judged
    """

    step_s: float
    limit_C: float
    rise_gap_K: float
    abnormal_W: float
    threshold_W: float
    peer_tolerance: float
    alone_tolerance: float
    grace_steps: int
    sensed_cells: int


@dataclass(frozen=True)
class Evidence:
    """What the alarms look at, each [row, cell] unless it says otherwise.

    reading_C:    [row, cell, slot], raw; NaN where missing
    set_aside, innovation_K: [row, cell, slot]
    slept_steps:  [row], since the step before
    extra_heat_W: NaN where the cell is not measured, or the filter has no such state
    peer_heat_W:  NaN where the cell has no peer
    caution:      by what share the unexplained heat is less sure than designed
    allowance_W:  the unexplained heat that wrong inputs may cause
    balance_ratio: the test ratio of the heat balance, which only `verify` looks at
    restarted:    whether the field was moved to the readings
    moving:       whether a reading has changed lately
    """

    reading_C: Floats
    set_aside: Bools
    innovation_K: Floats
    slept_steps: Ints
    max_C: Floats
    extra_heat_W: Floats
    peer_heat_W: Floats
    load_W: Floats
    caution: Floats
    allowance_W: Floats
    balance_ratio: Floats
    foreseen: Bools
    heat_known: Bools
    restarted: Bools
    moving: Bools

    @classmethod
    def blank(cls, reading_C: Floats, max_C: Floats) -> "Evidence":
        """For a filter to fill in."""
        return cls(
            reading_C,
            np.zeros(reading_C.shape, bool),
            np.full(reading_C.shape, np.nan),
            np.zeros(len(max_C), int),
            max_C,
            *np.full((2, *max_C.shape), np.nan),
            *np.zeros((4, *max_C.shape)),
            *np.zeros((4, *max_C.shape), bool),
        )

    def note(self, row: int, cell: int, check: CellCheck, extra_W: float) -> None:
        """Fills in what the checks of a cell found. `load_W` must be filled in before."""
        at = row, cell
        self.set_aside[at][: len(check.sensors)] = [each.set_aside for each in check.sensors]
        self.caution[at] = t.SLOW_CAUTION * check.found.slowness + check.joint_K
        self.allowance_W[at] = check.alarm_allowance_W(float(self.load_W[at]))
        self.foreseen[at], self.moving[at] = check.foreseen, check.found.moving
        self.restarted[at] = check.reset.shift_K != 0
        self.extra_heat_W[at] = extra_W if check.measuring else np.nan
        self.peer_heat_W[at] = check.peers.extra_W if check.peers else np.nan


class Alarms:
    """The latched alarms of all cells."""

    def __init__(self, config: AlarmConfig, cells: int, slots: int) -> None:
        self._config, self._trend_steps = config, 1 << t.TREND_S.bits(config.step_s)
        self._trend_C = np.zeros((cells, slots))
        self._unseen_steps = np.full((cells, slots), self._trend_steps)
        self._excess_W, self._peer_trend_W = np.zeros(cells), np.zeros(cells)
        self._baseline_W = np.full(cells, t.FIRST_BASELINE * config.abnormal_W)
        self._grace_steps = np.zeros(cells, int)
        self._latched = np.zeros(cells, np.uint8)

    def advance(self, evidence: Evidence) -> NDArray[np.uint8]:
        """[row, cell] `Alarm` bits."""
        config = self._config
        abnormal = self._excesses_W(evidence) > config.threshold_W * (1 + evidence.caution)
        raised = (
            Alarm.HOT_SPOT.value * (evidence.max_C > config.limit_C)
            | Alarm.HOT_READING.value * (evidence.reading_C > config.limit_C).any(2)
            | Alarm.FAST_RISE.value * (self._rises_K(evidence) > config.rise_gap_K).any(2)
            # A short moves the readings. One that stands still may be stuck, and proves nothing.
            | Alarm.ABNORMAL_HEAT.value * (abnormal & evidence.moving)
        )
        latched = np.bitwise_or.accumulate(raised.astype(np.uint8) | self._latched)
        self._latched = latched[-1]
        return latched

    def _rises_K(self, evidence: Evidence) -> Floats:
        """How far each reading is ahead of its trend, unless the model foresaw that.

        A trend restarts with the filter and after a long silence. An excluded sensor has none. Its
        reading is compared with the model instead, unless it is stuck.
        """
        steps, excluded = self._trend_steps, evidence.set_aside
        rise_K, seen = np.empty_like(evidence.reading_C), ~np.isnan(evidence.reading_C)
        anew = excluded | evidence.restarted[:, :, None]
        for row, reading_C in enumerate(evidence.reading_C):
            elapsed = np.where(anew[row], steps, self._unseen_steps + evidence.slept_steps[row]) + 1
            gap_K = np.where(seen[row], reading_C - self._trend_C, 0.0)
            by_trend_K = gap_K * (elapsed <= steps) * ~evidence.foreseen[row, :, None]
            by_model_K = np.nan_to_num(evidence.innovation_K[row]) / 2 * (gap_K > 0)
            rise_K[row] = np.where(excluded[row], by_model_K, by_trend_K)
            moved_C = np.where(elapsed > steps, reading_C, self._trend_C + gap_K * elapsed / steps)
            self._trend_C = np.where(seen[row], moved_C, self._trend_C)
            self._unseen_steps = np.minimum(elapsed, steps) * (excluded[row] | ~seen[row])
        return rise_K

    def _excesses_W(self, evidence: Evidence) -> Floats:
        """[row, cell] own - peers' - baseline - tolerance × load - allowance, smoothed.

        The baseline is what a cell has lately had more than its peers, for instance through a
        sensor's offset. A cell that has just lost its peers is not judged, nor one that has neither
        peers nor a known heat.
        """
        config, abnormal_W = self._config, self._config.abnormal_W
        first_W, min_W, max_W = (
            each * abnormal_W for each in (t.FIRST_BASELINE, t.MIN_BASELINE, t.MAX_BASELINE)
        )
        slow_bits, quick_bits = t.BASELINE_S.bits(config.step_s), t.EXCESS_S.bits(config.step_s)
        alone, unmeasured = np.isnan(evidence.peer_heat_W), np.isnan(evidence.extra_heat_W)
        tolerance = np.where(alone, config.alone_tolerance, config.peer_tolerance)
        allowed_W = tolerance * evidence.load_W + evidence.allowance_W
        anew, peers_W = unmeasured | evidence.restarted, np.nan_to_num(evidence.peer_heat_W)
        excess_W: Floats = np.empty_like(allowed_W)
        for row, own_W in enumerate(np.nan_to_num(evidence.extra_heat_W)):
            peer_W = peers_W[row]
            if config.sensed_cells == 2:
                # No third cell can say whether one has warmed or the other cooled; the past does.
                self._peer_trend_W += (peer_W - self._peer_trend_W) / (1 << slow_bits)
                floor_W = np.minimum(own_W, self._peer_trend_W) - abnormal_W / 2
                peer_W = np.where(alone[row], 0.0, np.maximum(peer_W, floor_W))
            surplus_W = own_W - peer_W
            grace = np.where(alone[row], self._grace_steps - 1, config.grace_steps)
            self._grace_steps = np.maximum(grace, 0)
            # After a sleep the estimates swing again, the more the longer it was.
            if (slept := int(evidence.slept_steps[row])) > t.SLOWEST_SAMPLE_S.steps(config.step_s):
                self._baseline_W += (first_W - self._baseline_W) * share_of(slept, slow_bits)
            idle = anew[row] | (alone[row] & ((grace > 0) | ~evidence.heat_known[row]))
            target_W = (surplus_W - self._baseline_W - allowed_W[row]) * ~idle
            usual_W = np.minimum(np.maximum(surplus_W, min_W), max_W)
            usual_W[alone[row]] = max_W * (config.sensed_cells > 1)
            self._baseline_W += (usual_W - self._baseline_W) * ~idle / (1 << slow_bits)
            self._baseline_W[anew[row]] = first_W
            self._excess_W += (target_W - self._excess_W) / (1 << quick_bits)
            excess_W[row] = self._excess_W
        return excess_W
