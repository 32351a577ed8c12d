"""The alarms, as the generated C raises them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from packtherm.arrays import Floats
from packtherm.cell.local import heat_noise_W
from packtherm.filters.estimates import Alarm
from packtherm.model.discrete import PackModel
from packtherm.model.limits import MAX_LOAD_W
from packtherm.pack.estimation import MAX_ABNORMAL_HEAT_W

# Time constants. Each is rounded to a power of two in steps, which any core divides by cheaply.
_TREND_S = 64.0
_LOAD_RISE_S, _LOAD_FALL_S = 32.0, 256.0
_EXCESS_S = 8.0
_BASELINE_S = 512.0

_ABNORMAL_HEAT_PER_NOISE = 44.0
# In multiples of the abnormal heat.
_MOST_BASELINE, _FIRST_BASELINE = 2.0, 4.0


@dataclass(frozen=True)
class AlarmLimits:
    """`[alarms]` in the form that is evaluated. Tolerances are in 256ths of the load.

    A reading that rises at the limiting rate runs `rise_gap_K` ahead of its trend. The load is the
    heat that arises plus the heat that `sink_W_per_K` [sink] carries away.

    The baseline is what a cell has lately had more than its peers, for instance through a sensor's
    offset. It starts at `first_baseline_W`, as the first estimates swing, and settles within
    ± `most_baseline_W`, so that even the slowest short is caught. Without peers it tends to
    `alone_baseline_W`.
    """

    limit_C: float
    rise_gap_K: float
    trend_steps: int
    abnormal_heat_W: float
    peer_tolerance: int
    alone_tolerance: int
    load_rise_steps: int
    load_fall_steps: int
    excess_steps: int
    baseline_steps: int
    first_baseline_W: float
    most_baseline_W: float
    alone_baseline_W: float
    sink_W_per_K: tuple[float, ...]


def alarm_limits(model: PackModel) -> AlarmLimits:
    """The limits for a pack."""
    table, step_s = model.pack.spec.alarms, model.pack.step_s

    def steps(time_s: float) -> int:
        return 1 << max(0, round(math.log2(time_s / step_s)))

    networks = [kind.network for kind in model.kinds]
    sinks = np.max([[net.total(sink) for sink in net.sink_W_per_K] for net in networks], axis=0)
    default_W = _ABNORMAL_HEAT_PER_NOISE * heat_noise_W(model) / math.sqrt(step_s)
    abnormal_W = table.abnormal_heat_W or min(default_W, MAX_ABNORMAL_HEAT_W)
    has_peers = sum(bool(cell.sensors) for cell in model.cells) > 1
    return AlarmLimits(
        limit_C=table.limit_C,
        rise_gap_K=table.rise_K_per_min / 60 * steps(_TREND_S) * step_s,
        trend_steps=steps(_TREND_S),
        abnormal_heat_W=abnormal_W,
        peer_tolerance=round(table.peer_tolerance_percent * 2.56),
        alone_tolerance=round(table.alone_tolerance_percent * 2.56),
        load_rise_steps=steps(_LOAD_RISE_S),
        load_fall_steps=steps(_LOAD_FALL_S),
        excess_steps=steps(_EXCESS_S),
        baseline_steps=steps(_BASELINE_S),
        first_baseline_W=_FIRST_BASELINE * abnormal_W,
        most_baseline_W=_MOST_BASELINE * abnormal_W,
        alone_baseline_W=_MOST_BASELINE * abnormal_W * has_peers,
        sink_W_per_K=tuple(sinks.tolist()),
    )


@dataclass(frozen=True)
class Watched:
    """What the alarms look at, each [row, cell] unless it says otherwise.

    reading_C:    [row, cell, slot], raw; NaN where missing
    sink_C:       [row, sink] as given, NaN where missing; likewise `heat_W`
    extra_heat_W: NaN where the cell is not measuring, or the filter has no such state
    peer_heat_W:  NaN where the cell has no peer
    """

    reading_C: Floats
    sink_C: Floats
    heat_W: Floats
    max_C: Floats
    mean_C: Floats
    extra_heat_W: Floats
    peer_heat_W: Floats


class Alarms:
    """The latched alarms of all cells."""

    def __init__(self, limits: AlarmLimits, cells: int, slots: int) -> None:
        self._limits = limits
        self._trend_C = np.zeros((cells, slots))
        self._unseen_steps = np.full((cells, slots), limits.trend_steps)
        self._load_W, self._excess_W = np.zeros(cells), np.zeros(cells)
        self._baseline_W = np.full(cells, limits.first_baseline_W)
        self._latched = np.zeros(cells, np.uint8)

    def advance(self, watched: Watched) -> NDArray[np.uint8]:
        """[row, cell] `Alarm` bits."""
        limits = self._limits
        raised = (
            Alarm.HOT_SPOT.value * (watched.max_C > limits.limit_C)
            | Alarm.HOT_READING.value * (watched.reading_C > limits.limit_C).any(2)
            | Alarm.FAST_RISE.value * (self._rise_K(watched.reading_C) > limits.rise_gap_K).any(2)
            | Alarm.ABNORMAL_HEAT.value * (self.excess_W(watched) > limits.abnormal_heat_W)
        )
        latched = np.bitwise_or.accumulate(raised.astype(np.uint8) | self._latched)
        self._latched = latched[-1]
        return latched

    def _rise_K(self, reading_C: Floats) -> Floats:
        """How far each reading is ahead of its trend. After a long silence the trend restarts."""
        steps = self._limits.trend_steps
        rise_K = np.empty_like(reading_C)
        for row, (reading, seen) in enumerate(zip(reading_C, ~np.isnan(reading_C), strict=True)):
            elapsed = self._unseen_steps + 1
            gap_K = np.where(seen, reading - self._trend_C, 0.0)
            rise_K[row] = gap_K * (elapsed <= steps)
            self._trend_C += gap_K * np.minimum(elapsed / steps, 1)
            self._unseen_steps = elapsed * ~seen
        return rise_K

    def excess_W(self, watched: Watched) -> Floats:
        """[row, cell] unexplained heat beyond the peers' and beyond what model errors allow."""
        limits = self._limits
        drops_K = np.abs(watched.mean_C[:, :, None] - watched.sink_C[:, None, :])
        flow_W = np.nan_to_num(drops_K) @ limits.sink_W_per_K + np.abs(
            np.nan_to_num(watched.heat_W)
        )
        flow_W = np.minimum(flow_W, MAX_LOAD_W)
        alone = np.isnan(watched.peer_heat_W)
        surplus_W = watched.extra_heat_W - np.nan_to_num(watched.peer_heat_W)
        tolerance = np.where(alone, limits.alone_tolerance, limits.peer_tolerance) / 256
        most_W = limits.most_baseline_W
        usual_W = np.where(alone, limits.alone_baseline_W, np.clip(surplus_W, -most_W, most_W))
        excess_W: Floats = np.empty_like(flow_W)
        for row, flow in enumerate(flow_W):
            steps = np.where(flow > self._load_W, limits.load_rise_steps, limits.load_fall_steps)
            self._load_W += (flow - self._load_W) / steps
            target_W = surplus_W[row] - self._baseline_W - tolerance[row] * self._load_W
            self._baseline_W += (usual_W[row] - self._baseline_W) / limits.baseline_steps
            blind = np.isnan(surplus_W[row])
            target_W[blind], self._baseline_W[blind] = 0.0, limits.first_baseline_W
            self._excess_W += (target_W - self._excess_W) / limits.excess_steps
            excess_W[row] = self._excess_W
        return excess_W
