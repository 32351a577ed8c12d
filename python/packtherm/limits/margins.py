"""The margins.

    margin = constant + Σ factor × term + error bound + what the sensors add

The constant and the factors were fitted to packs that are as wrong as `[uncertainty]` allows.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import MAX_K, CheckConfig

TERMS = ("heat_W", "load_W", "spread_K", "rise_K", "now_W", "inflow_W", "start_K")
"""What a margin is made of, besides a constant.

heat_W:   the heat that arises, smoothed
load_W:   that and the heat that the sinks exchange; it rises quickly and falls slowly
spread_K: the distance between the two spots
rise_K:   the distance from the sinks, by conductance; it falls no faster than the pack cools
now_W:    this step's own heat
inflow_W: what heaters and warmer sinks drive in
start_K:  the distance from the sinks at the last start, when the shape was unknown; it fades
"""


class Corrected(IntEnum):
    """What corrects a cell's estimate."""

    BY_SENSORS = 0
    BY_PEERS = 1
    NOT_AT_ALL = 2


def is_running(exchange: Floats) -> bool:
    """Whether every pump and fan runs about in full. `exchange` is [sink]."""
    return bool(exchange.min() > 1 - t.STANDING_SHARE)


@dataclass(frozen=True, eq=False)
class MarginConfig:
    """factors:    [cell, hot | cold, 1 + term], a constant and a factor for each of `TERMS`
    start_bits:    the time constant with which a start is forgotten
    held_input_K:  what a lasting gap in an input adds to the error bound
    drift_K_per_W: [by peers | not at all, running | standing] where a watt of load takes the bound
    sink_W_per_K, sink_shares: [cell, sink] the conductance, and the share that it is of all
    """

    factors: Floats
    start_bits: int
    held_input_K: float
    drift_K_per_W: Floats
    sink_W_per_K: Floats
    sink_shares: Floats


class Margins:
    """The terms of all cells. `error_bound_K` [cell] is how far an estimate may be off for other
    reasons: a start, a sleep, an input that is missing or suspect, or a time without readings."""

    def __init__(self, config: MarginConfig, checks: CheckConfig) -> None:
        self._config, self._tuning, cells = config, checks.tuning, len(config.factors)
        self._heat_rate = 2.0 ** -t.HEAT_S.bits(checks.step_s)
        self._fall_rate = 2.0 ** -t.MEMORY_S.bits(checks.step_s)
        self.heat_W, self.load_W, self._rise_K, self.start_K = np.zeros((4, cells))
        self._now_W, self._inflow_W = np.zeros((2, cells))
        self.error_bound_K = np.full(cells, checks.tuning.start_K)

    def widen(self, cells: Bools | Ints | int | slice, error_K: float) -> None:
        """The estimate of some cells has been seen to be so far off."""
        self.error_bound_K[cells] = np.maximum(self.error_bound_K[cells], min(error_K, MAX_K))

    def sleep(self, steps: int) -> None:
        """The model has run alone, and may be wrong about the cooling and the surroundings."""
        target_K = np.maximum(self.error_bound_K, np.minimum(self._rise_K + t.SLEEP_K, MAX_K))
        kept = (1 - 2.0**-self._tuning.thermal_bits) ** steps
        self.error_bound_K = target_K + (self.error_bound_K - target_K) * kept

    def follow_load(
        self,
        heat_W: Floats,
        heater_W: Floats | float,
        drops_K: Floats,
        exchange: Floats,
        fresh: Bools,
    ) -> None:
        """`drops_K` [cell, sink] is mean minus sink, and `exchange` [sink] the share of the cooling
        that acts. A cell is `fresh` if its field has just been initialised."""
        config, tuning, max_W = self._config, self._tuning, self._tuning.max_load_W
        inflow_W = heater_W + (np.maximum(-drops_K, 0) * config.sink_W_per_K) @ exchange
        self._now_W, self._inflow_W = np.minimum(heat_W, max_W), np.minimum(inflow_W, max_W)
        drops_K, heat_W = np.abs(drops_K), np.minimum(heat_W + heater_W, max_W)
        flow_W = np.minimum(heat_W + (drops_K * config.sink_W_per_K) @ exchange, max_W)
        rate = np.where(flow_W > self.load_W, 2.0**-tuning.load_rise_bits, self._fall_rate)
        self.load_W += (flow_W - self.load_W) * rate
        self.heat_W += (heat_W - self.heat_W) * self._heat_rate
        distance_K = (drops_K * config.sink_shares).sum(1)
        if exchange[1:].min(initial=1) < t.STANDING_SHARE:
            # Such a coolant says little of how far a cell has warmed; the air says that.
            distance_K = np.maximum(distance_K, drops_K[:, 0])
        distance_K = np.minimum(distance_K, MAX_K)
        self._rise_K = np.maximum(distance_K, self._rise_K * (1 - 2.0**-tuning.thermal_bits))
        self.start_K = np.maximum(distance_K * fresh, self.start_K * (1 - 2.0**-config.start_bits))

    def follow_error_bound(
        self, cells: Bools, corrected: Ints, running: bool, input_in_doubt: Bools
    ) -> None:
        """Readings pull the bound down. Without them it tends to what a wrong model does under the
        load, and does so more slowly while a pump or fan does not run. `corrected` is [cell]."""
        config, tuning = self._config, self._tuning
        standing = int(not running)
        K_per_W = np.r_[0.0, config.drift_K_per_W[:, standing]][corrected]
        target_K = input_in_doubt * config.held_input_K + K_per_W * self.load_W
        bits = np.where(corrected, tuning.open_loop_bits[standing], tuning.recover_bits)
        change_K = (target_K - self.error_bound_K) * 2.0**-bits
        self.error_bound_K = np.minimum(self.error_bound_K + change_K * cells, MAX_K)

    def margins_K(self, spread_K: Floats, measured_bound_K: Floats) -> Floats:
        """[hot | cold, cell]. A cell is no surer than the cells whose sensors it goes by."""
        terms = [self.heat_W, self.load_W, spread_K, self._rise_K]
        terms += [self._now_W, self._inflow_W, self.start_K]
        factors = self._config.factors
        fitted_K = factors[:, :, 0].T + np.einsum("cst,tc->sc", factors[:, :, 1:], terms)
        added_K = np.maximum(self.error_bound_K, measured_bound_K)
        return np.asarray(np.minimum(fitted_K + added_K, MAX_K))
