"""The margins.

    margin = constant + Σ factor × term + error bound + what the sensors add

The constant and the factors were fitted to packs that are as wrong as `[uncertainty]` allows.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import MAX_K, CheckConfig

TERMS = (
    *("heat_W", "load_W", "spread_K", "rise_K", "now_W", "inflow_W", "start_K"),
    *("start_W", "exchange_W", "warming_W", "joint_K", "drawn_K"),
    *("heated_K", "cooled_K", "stored_K", "root_K", "unmeasured_K"),
)
"""What a margin is made of, besides a constant.

heat_W:   the heat that arises, smoothed
load_W:   that and the heat that the sinks exchange; it rises quickly and falls slowly
spread_K: the distance between the two spots
rise_K:   the distance from the sinks, by conductance; it falls no faster than the pack cools
now_W:    this step's own heat
inflow_W: what heaters and warmer sinks drive in
start_K:  the distance from the sinks at the last start, when the shape was unknown; it fades
start_W:  the heaters' power at that start; it fades likewise
exchange_W: the heat that the sinks exchange in this step
warming_W: `inflow_W`, smoothed like the heat
joint_K:  the largest rise of a terminal's joint
drawn_K:  the part of `heated_K` that the sinks are drawing out, and that so makes a gradient in the
          cell; it falls no faster than the pack cools

An error in a heat flow adds up in the cell, and leaks away as the cell cools. So do these terms,
each of which is the rise that one heat flow has caused:

heated_K: the cell's own heat
cooled_K: the heat that the sinks have taken
stored_K: the heat that has stayed in the cell
root_K:   a heat that grows with the current, not with its square; √(heat × typical heat)
unmeasured_K: the cell's own heat, where it was not worked out from its voltage
"""

LONG_REST_S = 1 << 24
"""A rest of this length, about half a year, leaves nothing of any pack's past."""

UNKNOWN_SLEEP_S = 2**32 - 1
MAX_SLOW_K = 1000.0

SLOW_TERMS = TERMS[TERMS.index("heated_K") :]


class Corrected(IntEnum):
    """What corrects a cell's estimate."""

    BY_SENSORS = 0
    BY_PEERS = 1
    NOT_AT_ALL = 2


def is_running(exchange: Floats) -> bool:
    """Whether every pump and fan runs about in full. `exchange` is [sink]."""
    return bool(exchange.min() > 1 - t.STANDING_SHARE)


@dataclass(frozen=True)
class RestConfig:
    """What a rest before the start makes certain. The two times are 2^bits seconds.

    even_bits:    after this a cell is uniform, so its sensors give its whole field
    settled_bits: after this the pack has taken on its sinks' temperature
    error_K:      how far off the first readings may leave the field after a long rest
    joint_K_per_W: the most that a terminal's joint rises for a watt of its cell's heat
    """

    even_bits: int
    settled_bits: int
    error_K: float
    joint_K_per_W: float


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
    rest: RestConfig

    @property
    def used(self) -> list[str]:
        """The terms that any margin has a factor on, and those that these are worked out from."""
        used = {term for n, term in enumerate(TERMS, 1) if self.factors[:, :, n].any()}
        return [
            term for term in TERMS if term in used or (term == "heated_K" and "drawn_K" in used)
        ]


class Heats(NamedTuple):
    """[cell] the size of its own heat, whether its voltage gave that, and its heaters' power."""

    own_W: Floats
    measured: Bools
    heater_W: Floats | float


class Margins:
    """The terms of all cells. `error_bound_K` [cell] is how far an estimate may be off for other
    reasons: a start, a sleep, an input that is missing or suspect, or a time without readings."""

    def __init__(self, config: MarginConfig, checks: CheckConfig) -> None:
        self._config, self._tuning, cells = config, checks.tuning, len(config.factors)
        self._heat_rate = 2.0 ** -t.HEAT_S.bits(checks.step_s)
        self._fall_rate = 2.0 ** -t.MEMORY_S.bits(checks.step_s)
        self.heat_W, self.load_W, self._rise_K, self.start_K = np.zeros((4, cells))
        self._now_W, self._inflow_W, self._exchange_W, self._warming_W = np.zeros((4, cells))
        self._start_W, self._rested, self._drawn_K = np.zeros((3, cells))
        self._module = checks.module
        self._slow_K, self._rested_s = np.zeros((len(SLOW_TERMS), cells)), np.zeros(cells)
        self._slow_used = any(term in SLOW_TERMS for term in config.used)
        self._doubt_steps = np.zeros(cells, int)
        self.error_bound_K = np.full(cells, checks.tuning.start_K)

    def widen(self, cells: Bools | Ints | int | slice, error_K: float) -> None:
        """The estimate of some cells has been seen to be so far off."""
        self.error_bound_K[cells] = np.maximum(self.error_bound_K[cells], min(error_K, MAX_K))

    def rest(self, duration_s: int) -> None:
        """The pack has rested for so long before the first step, or else for an unknown time."""
        known = duration_s < UNKNOWN_SLEEP_S
        self._rested_s = np.minimum(self._rested_s + duration_s, LONG_REST_S) * known

    def sleep(self, steps: int, exchange: Floats) -> None:
        """The model has run alone, and may be wrong about the cooling and the surroundings."""
        rate = self._tuning.slow_leak(exchange) * 2.0 ** -self._tuning.open_loop_bits[0]
        self._slow_K *= (1 - min(rate, 1.0)) ** steps
        target_K = np.maximum(self.error_bound_K, np.minimum(self._rise_K + t.SLEEP_K, MAX_K))
        kept = (1 - 2.0**-self._tuning.thermal_bits) ** steps
        self.error_bound_K = target_K + (self.error_bound_K - target_K) * kept

    def follow_load(
        self, heats: Heats, drops_K: Floats, exchange: Floats, fresh: Bools, guessed: Bools
    ) -> None:
        """`drops_K` [cell, sink] is mean minus sink, and `exchange` [sink] the share of the cooling
        that acts. A cell is `fresh` if its field has just been initialised, and `guessed` while no
        reading has set that."""
        config, tuning, max_W = self._config, self._tuning, self._tuning.max_load_W
        flows_W, far_K = drops_K * config.sink_W_per_K * exchange, np.abs(drops_K)
        self._now_W = now_W = np.minimum(heats.own_W, max_W)
        self._inflow_W = np.minimum(heats.heater_W + np.maximum(-flows_W, 0).sum(1), max_W)
        self._exchange_W = np.minimum(np.abs(flows_W).sum(1), max_W)
        heat_W = np.minimum(now_W + heats.heater_W, max_W)
        flow_W = np.minimum(heat_W + self._exchange_W, max_W)
        rate = np.where(flow_W > self.load_W, 2.0**-tuning.load_rise_bits, self._fall_rate)
        self.load_W += (flow_W - self.load_W) * rate
        self.heat_W += (heat_W - self.heat_W) * self._heat_rate
        self._warming_W += (self._inflow_W - self._warming_W) * self._heat_rate
        distance_K = (far_K * config.sink_shares).sum(1)
        if exchange[1:].min(initial=1) < t.STANDING_SHARE:
            # Such a coolant says little of how far a cell has warmed; the air says that.
            distance_K = np.maximum(distance_K, far_K[:, 0])
        distance_K = np.minimum(distance_K, MAX_K)
        self._rise_K = np.maximum(distance_K, self._rise_K * (1 - 2.0**-tuning.thermal_bits))
        self.start_K *= 1 - 2.0**-config.start_bits
        self._rested *= 1 - 2.0**-tuning.recover_bits
        self._start_W *= 1 - 2.0**-config.start_bits
        if self._slow_used:
            cooling_W, root_W = (
                flows_W.sum(1).clip(-max_W, max_W),
                np.sqrt(now_W * tuning.typical_W),
            )
            slow_W = [now_W, cooling_W, heat_W - cooling_W, root_W, now_W * ~heats.measured]
            self._follow_slow(np.array(slow_W), exchange)
        if fresh.any():
            self._start(fresh, guessed, distance_K, far_K[:, 0].clip(0, MAX_K), heats.heater_W)
        drawn_K = np.minimum(self._slow_K[0] * tuning.slow_leak(exchange), MAX_K)
        self._drawn_K = np.maximum(drawn_K, self._drawn_K * (1 - 2.0**-tuning.thermal_bits))
        # A rest counts until the first readings come, unless a load comes first.
        loaded = 4 * (self.heat_W[:1] if self._module else self.heat_W) >= tuning.typical_W
        self._rested_s *= guessed & ~loaded

    def _follow_slow(self, heats_W: Floats, exchange: Floats) -> None:
        """`heats_W` is [slow term, cell]."""
        tuning, bits = self._tuning, self._tuning.open_loop_bits[0]
        change_K = heats_W * tuning.K_per_W(bits) - self._slow_K * tuning.slow_leak(exchange)
        self._slow_K = (self._slow_K + change_K * 2.0**-bits).clip(-MAX_SLOW_K, MAX_SLOW_K)

    def _start(
        self,
        fresh: Bools,
        guessed: Bools,
        distance_K: Floats,
        air_K: Floats,
        heater_W: Floats | float,
    ) -> None:
        """What went before a start is not known, so a steady load may have kept the pack this
        far from its sinks. After a rest, only its distance from the air can be left."""
        config, wide_K = self._config, self._tuning.start_K
        rest_s = 2.0 ** np.where(guessed, config.rest.settled_bits, config.rest.even_bits)
        left = np.maximum(1 - self._rested_s / rest_s, 0) ** 4  # About exp(-4 t / rest_s).
        shape_K = np.maximum(left * distance_K, air_K * config.sink_shares[:, 0])
        self.start_K = np.maximum(self.start_K, shape_K * fresh)
        heater_W = np.minimum(heater_W, self._tuning.max_load_W)
        self._start_W = np.maximum(self._start_W, left * heater_W * fresh)
        past_K = t.SLOWER_COOLING * np.maximum(left * distance_K, air_K * (1 - left))
        begun_K = np.outer([name != "stored_K" for name in SLOW_TERMS], past_K)
        self._slow_K = np.where(fresh, begun_K, self._slow_K)
        # The first readings have been tested with the wide bound, and may have widened it further.
        narrow_K = np.minimum(left * wide_K + guessed * distance_K, wide_K)
        bound_K = self.error_bound_K
        self.error_bound_K = np.where(fresh & (bound_K <= wide_K), narrow_K, bound_K)
        self._rested = np.where(fresh, 1 - left, self._rested)
        # A terminal's joint may still be warm from a current, and the readings with it.
        K_per_W = config.rest.joint_K_per_W
        earlier_K = np.minimum(distance_K, K_per_W * self._tuning.typical_W)
        joint_K = np.maximum(K_per_W * self._now_W, earlier_K).clip(0, MAX_K)
        self.error_bound_K = np.minimum(self.error_bound_K + left * joint_K * fresh, MAX_K)

    def follow_error_bound(
        self, cells: Bools, corrected: Ints, running: bool, input_in_doubt: Bools
    ) -> None:
        """Readings pull the bound down. Without them it tends to what a wrong model does under the
        load, and does so more slowly while a pump or fan does not run. `corrected` is [cell]."""
        config, tuning = self._config, self._tuning
        standing = int(not running)
        K_per_W = np.r_[0.0, config.drift_K_per_W[:, standing]][corrected]
        lasts = input_in_doubt & (self._doubt_steps >= t.GLITCH_STEPS)
        counted = (self._doubt_steps + 2 * input_in_doubt - 1).clip(0, int(t.GLITCH_STEPS))
        self._doubt_steps = np.where(cells, counted, self._doubt_steps)
        target_K = lasts * config.held_input_K + K_per_W * self.load_W
        bits = np.where(corrected, tuning.open_loop_bits[standing], tuning.recover_bits)
        change_K = (target_K - self.error_bound_K) * 2.0**-bits
        self.error_bound_K = np.minimum(self.error_bound_K + change_K * cells, MAX_K)

    def margins_K(self, spread_K: Floats, joint_K: float, measured_bound_K: Floats) -> Floats:
        """[hot | cold, cell]. A cell is no surer than the cells whose sensors it goes by."""
        terms = [self.heat_W, self.load_W, spread_K, self._rise_K]
        terms += [self._now_W, self._inflow_W, self.start_K, self._start_W, self._exchange_W]
        terms += [self._warming_W, np.full(len(spread_K), joint_K), self._drawn_K]
        terms += [*np.abs(self._slow_K)]
        factors = self._config.factors
        # After a rest, the constant starts at the error of the first readings.
        constant_K = factors[:, :, 0].T
        constant_K = constant_K + self._rested * (self._config.rest.error_K - constant_K)
        fitted_K = constant_K + np.einsum("cst,tc->sc", factors[:, :, 1:], terms)
        added_K = np.maximum(self.error_bound_K, measured_bound_K)
        return np.asarray(np.minimum(fitted_K + added_K, MAX_K))
