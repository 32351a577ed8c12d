"""The alarms on temperature and heat, as the generated C raises them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from packtherm.arrays import Bools, Floats
from packtherm.estimates import Alarm
from packtherm.filters.design import Design
from packtherm.filters.tuning import bits
from packtherm.pack.pack import has_sensor

_EXCESS_S = 8.0
_BASELINE_S = 512.0
_GRACE_S = 64.0
_USUAL_SPREADS = 10.0  # In percent; what cells differ by beyond that adds to the peers' tolerance.

# In multiples of the abnormal heat.
_LEAST_BASELINE, _MOST_BASELINE, _FIRST_BASELINE = -0.25, 2.0, 4.0


@dataclass(frozen=True)
class AlarmLimits:
    """`[alarms]` in the form that is evaluated. Tolerances are parts of the load.

    A reading that rises at the limiting rate runs `rise_gap_K` ahead of its trend.

    The baseline is what a cell has lately had more than its peers, for instance through a sensor's
    offset. It starts at `first_baseline_W`, as the first estimates swing, and settles under
    `most_baseline_W`, so that even the slowest short is caught, and over `least_baseline_W`, so
    that a lack that ends is no alarm. Without peers it tends to `alone_baseline_W`. A cell that
    loses its peers is not judged for `grace_steps`.

    In a `pair` no third cell can say whether one has warmed or the other cooled; the past does.
    """

    limit_C: float
    rise_gap_K: float
    trend_bits: int
    abnormal_heat_W: float
    peer_tolerance: float
    alone_tolerance: float
    excess_bits: int
    baseline_bits: int
    first_baseline_W: float
    least_baseline_W: float
    most_baseline_W: float
    alone_baseline_W: float
    grace_steps: int
    pair: bool


def alarm_limits(design: Design) -> AlarmLimits:
    """The limits for a pack."""
    pack, table, abnormal_W = design.pack, design.pack.spec.alarms, design.tuning.abnormal_W
    stated = pack.spec.uncertainty
    unlike = max(0, stated.heat_spread_percent + stated.cooling_spread_percent - _USUAL_SPREADS)
    sensed = int(has_sensor(pack).sum())
    return AlarmLimits(
        limit_C=table.limit_C,
        rise_gap_K=design.tuning.rise_gap_K,
        trend_bits=design.tuning.trend_bits,
        abnormal_heat_W=abnormal_W,
        peer_tolerance=min(table.peer_tolerance_percent + unlike, 200) / 100,
        alone_tolerance=table.alone_tolerance_percent / 100,
        excess_bits=bits(pack, _EXCESS_S),
        baseline_bits=bits(pack, _BASELINE_S),
        first_baseline_W=_FIRST_BASELINE * abnormal_W,
        least_baseline_W=_LEAST_BASELINE * abnormal_W,
        most_baseline_W=_MOST_BASELINE * abnormal_W,
        alone_baseline_W=_MOST_BASELINE * abnormal_W * (sensed > 1),
        grace_steps=math.ceil(_GRACE_S / pack.step_s) + len(pack.cells),
        pair=sensed == 2,
    )


@dataclass(frozen=True)
class Watched:
    """What the alarms look at, each [row, cell] unless it says otherwise.

    reading_C:    [row, cell, slot], raw; NaN where missing
    set_aside, innovation_K: [row, cell, slot]
    extra_heat_W: NaN where the cell is not measuring, or the filter has no such state
    peer_heat_W:  NaN where the cell has no peer
    caution:      by what part the unexplained heat is less sure than designed
    """

    reading_C: Floats
    set_aside: Bools
    innovation_K: Floats
    max_C: Floats
    extra_heat_W: Floats
    peer_heat_W: Floats
    load_W: Floats
    caution: Floats
    foreseen: Bools
    heat_known: Bools
    restarted: Bools
    stuck_hot: Bools

    @classmethod
    def blank(cls, reading_C: Floats, max_C: Floats) -> "Watched":
        """For a filter to fill in."""
        return cls(
            reading_C,
            np.zeros(reading_C.shape, bool),
            np.full(reading_C.shape, np.nan),
            max_C,
            *np.full((2, *max_C.shape), np.nan),
            *np.zeros((2, *max_C.shape)),
            *np.zeros((4, *max_C.shape), bool),
        )


class Alarms:
    """The latched alarms of all cells."""

    def __init__(self, limits: AlarmLimits, cells: int, slots: int) -> None:
        self._limits = limits
        self._trend_C = np.zeros((cells, slots))
        self._unseen_steps = np.full((cells, slots), 1 << limits.trend_bits)
        self._excess_W, self._peer_trend_W = np.zeros(cells), np.zeros(cells)
        self._baseline_W = np.full(cells, limits.first_baseline_W)
        self._grace_steps = np.zeros(cells, int)
        self._latched = np.zeros(cells, np.uint8)

    def advance(self, watched: Watched) -> NDArray[np.uint8]:
        """[row, cell] `Alarm` bits."""
        limits = self._limits
        abnormal = self.excess_W(watched) > limits.abnormal_heat_W * (1 + watched.caution)
        raised = (
            Alarm.HOT_SPOT.value * (watched.max_C > limits.limit_C)
            | Alarm.HOT_READING.value * (watched.reading_C > limits.limit_C).any(2)
            | Alarm.FAST_RISE.value * (self._rise_K(watched) > limits.rise_gap_K).any(2)
            | Alarm.ABNORMAL_HEAT.value * (abnormal | watched.stuck_hot)
        )
        latched = np.bitwise_or.accumulate(raised.astype(np.uint8) | self._latched)
        self._latched = latched[-1]
        return latched

    def _rise_K(self, watched: Watched) -> Floats:
        """How far each reading is ahead of its trend, unless the model foresaw that.

        A trend restarts with the filter and after a long silence. A sensor that is set aside has
        none, and is judged against the model.
        """
        steps = 1 << self._limits.trend_bits
        rise_K = np.empty_like(watched.reading_C)
        seen = ~np.isnan(watched.reading_C)
        anew = watched.set_aside | watched.restarted[:, :, None]
        for row, reading_C in enumerate(watched.reading_C):
            elapsed = np.where(anew[row], steps, self._unseen_steps) + 1
            gap_K = np.where(seen[row], reading_C - self._trend_C, 0.0)
            rise_K[row] = gap_K * (elapsed <= steps)
            self._trend_C += gap_K * np.minimum(elapsed / steps, 1)
            self._unseen_steps = elapsed * (watched.set_aside[row] | ~seen[row])
        rise_K *= ~watched.foreseen[:, :, None]
        return np.where(watched.set_aside, np.nan_to_num(watched.innovation_K) / 2, rise_K)

    def excess_W(self, watched: Watched) -> Floats:
        """[row, cell] unexplained heat beyond the peers' and beyond what model errors allow."""
        limits, most_W = self._limits, self._limits.most_baseline_W
        alone, blind = np.isnan(watched.peer_heat_W), np.isnan(watched.extra_heat_W)
        tolerance = np.where(alone, limits.alone_tolerance, limits.peer_tolerance)
        allowed_W = tolerance * watched.load_W
        anew, peers_W = blind | watched.restarted, np.nan_to_num(watched.peer_heat_W)
        excess_W: Floats = np.empty_like(allowed_W)
        for row, own_W in enumerate(np.nan_to_num(watched.extra_heat_W)):
            peer_W = peers_W[row]
            if limits.pair:
                self._peer_trend_W += (peer_W - self._peer_trend_W) / (1 << limits.baseline_bits)
                floor_W = np.minimum(own_W, self._peer_trend_W) - limits.abnormal_heat_W / 2
                peer_W = np.where(alone[row], 0.0, np.maximum(peer_W, floor_W))
            surplus_W = own_W - peer_W
            grace = np.where(alone[row], self._grace_steps - 1, limits.grace_steps)
            self._grace_steps = np.maximum(grace, 0)
            idle = anew[row] | (alone[row] & ((grace > 0) | ~watched.heat_known[row]))
            target_W = (surplus_W - self._baseline_W - allowed_W[row]) * ~idle
            usual_W = np.minimum(np.maximum(surplus_W, limits.least_baseline_W), most_W)
            usual_W[alone[row]] = limits.alone_baseline_W
            self._baseline_W += (usual_W - self._baseline_W) * ~idle / (1 << limits.baseline_bits)
            self._baseline_W[anew[row]] = limits.first_baseline_W
            self._excess_W += (target_W - self._excess_W) / (1 << limits.excess_bits)
            excess_W[row] = self._excess_W
        return excess_W
