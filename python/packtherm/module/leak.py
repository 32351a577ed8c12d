"""`SELF_DISCHARGE`. `codegen/module/leak.j2` follows it.

How far a healthy group lies from its peers depends on the state of charge. So the deviations are
recorded at a few open-circuit voltages, and compared only when the pack rests there again. The last
record moves to wherever the pack stays, and the others keep their place.
"""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.diagnostics import voltage_thresholds as th
from packtherm.module.blocks import LAGGED, RATE, Window
from packtherm.module.drop import Learnt
from packtherm.module.voltage_config import BLOCKS

RECORDS = int(th.LEAK_RECORDS)
_ROVING = RECORDS - 1
_HOUR_S, _DAY_S = 3600, 86400


@dataclass
class _Record:
    """`deviation_V` [group] is NaN where it is not known. `count` visits speak against `suspect`,
    the first of them at `suspected_s`."""

    ocv_V: float
    deviation_V: Floats
    updated_s: int = 0
    visited_s: int = 0
    visits: int = 0
    suspect: int = 0
    count: int = 0
    suspected_s: int = 0
    first_fall_V: float = 0.0

    def visit_weight(self, clock_s: int) -> float:
        """The weight of this visit in the record: a mean at first, and then a little each day."""
        self.visited_s = clock_s
        if self.visits < th.LEAK_VISITS:
            self.visits += 1
            return 1 / self.visits
        if days := (clock_s - self.updated_s) // _DAY_S:
            self.updated_s = clock_s
        return min(days, th.LEAK_STALE_DAYS) / th.LEAK_MEMORY_DAYS

    def confirm_leak(self, clock_s: int, group: int, fall_V: float, allowance_V: float) -> bool:
        """Counts a visit for or against a group, and says whether it has gone on sinking for long
        enough."""
        too_low = fall_V > allowance_V
        if too_low and self.count == 0:
            self.suspect, self.suspected_s, self.first_fall_V = group, clock_s, fall_V
        if too_low and self.suspect == group:
            self.count = min(self.count + 1, int(th.LEAK_VISITS))
            sinking = fall_V > self.first_fall_V + th.LEAK_FURTHER_FALL * self.ocv_V
            lasting = clock_s - self.suspected_s >= th.LEAK_CONFIRM_HOURS * _HOUR_S
            return self.count >= th.LEAK_VISITS and sinking and lasting
        if self.count and (self.suspect != group or fall_V < allowance_V / 2):
            self.count -= 1
        return False


def _leak_allowance_V(
    learnt: Learnt, record: _Record, mean_V: float, load_V: float, was_below_V: float
) -> float:
    """What a healthy group can seem to have sunk, if it was so far below its peers.

    Above the record's voltage it may still be on a plateau, and below it on a knee. The load blurs
    where the pack is.
    """
    above_V, blur_V = mean_V + load_V - record.ocv_V, th.VOLTAGE_USUAL_MISMATCH * abs(load_V)
    knee = (max(-above_V, 0) + blur_V) / (th.LEAK_KNEE_WIDTH * mean_V)
    floor_V = th.VOLTAGE_MIN_FALL * mean_V + learnt.resolution_V
    return floor_V + blur_V + max(above_V, 0) + was_below_V * (th.VOLTAGE_USUAL_MISMATCH + knee)


class LeakTest:
    """The records. Their owner moves `clock_s` on."""

    def __init__(self, groups: int, eagerness: float) -> None:
        self.clock_s, self._groups, self._eagerness = 0, groups, eagerness
        self._records = [_Record(0.0, np.full(groups, np.nan)) for _ in range(RECORDS)]

    def forget(self, groups: Bools) -> None:
        """The charge of some groups is being changed on purpose."""
        for record in self._records:
            record.deviation_V[groups] = np.nan

    def update(self, learnt: Learnt, window: Window, balancing: Bools) -> int | None:
        """Takes the newest block, and returns the group that leaks, if any."""
        rate, lagged = window.rows[[RATE, LAGGED], -1].tolist()
        load_V, reach_V = rate * learnt.V_per_rate, th.VOLTAGE_MIN_FALL * window.mean_V
        if max(abs(rate), abs(lagged)) > th.LEAK_REST_RATE or abs(load_V) >= reach_V:
            return None
        if (record := self._record_at(window.mean_V + load_V, reach_V)) is None:
            return None
        usable = ~window.absent & (window.settling < BLOCKS) & ~balancing
        deviation_V = np.where(usable, window.deviation_V[:, -1] + window.offset_V, np.nan)
        complete = record.visits >= th.LEAK_VISITS
        group, fall_V = self._visit(record, deviation_V)
        was_below_V = max(-float(np.nan_to_num(record.deviation_V[group])), 0.0)
        allowance_V = _leak_allowance_V(learnt, record, window.mean_V, load_V, was_below_V)
        if complete and record.confirm_leak(self.clock_s, group, fall_V, allowance_V):
            return group
        return None

    def _visit(self, record: _Record, deviation_V: Floats) -> tuple[int, float]:
        """Updates a record. Returns the group that has sunk most, and by how much more than any
        other."""
        known_V = np.where(np.isnan(record.deviation_V), deviation_V, record.deviation_V)
        # Only what lies below the peers counts: a balancer may bring a high group down unannounced.
        falls_V = np.nan_to_num(np.minimum(known_V, 0) - deviation_V).clip(0)
        weight = record.visit_weight(self.clock_s)
        record.deviation_V = known_V + np.nan_to_num(deviation_V - known_V) * weight
        second_V, deepest_V = np.sort(falls_V)[-2:].tolist()
        return int(falls_V.argmax()), self._eagerness * (deepest_V - second_V)

    def _in_use(self, index: int) -> bool:
        """Whether a record has been visited recently enough to keep its place."""
        record = self._records[index]
        settled = index != _ROVING and record.visits >= th.LEAK_VISITS
        life_s = th.LEAK_STALE_DAYS * _DAY_S if settled else th.LEAK_TRIAL_HOURS * _HOUR_S
        return record.visits > 0 and self.clock_s - record.visited_s < life_s

    def _record_at(self, ocv_V: float, reach_V: float) -> _Record | None:
        """The record at a voltage, which may be a new one; `None` if there is no room for it."""
        away_V = [abs(ocv_V - record.ocv_V) for record in self._records]
        for record, own_V in zip(self._records, away_V, strict=True):
            if own_V <= reach_V:
                return record
        kept = [index for index in range(_ROVING) if self._in_use(index)]
        crowded = any(away_V[index] < th.LEAK_SPACING * ocv_V for index in kept)
        spare = _ROVING if crowded else min(set(range(RECORDS)) - set(kept))
        if self._in_use(spare):
            return None
        self._records[spare] = _Record(ocv_V, np.full(self._groups, np.nan), self.clock_s)
        return self._records[spare]
