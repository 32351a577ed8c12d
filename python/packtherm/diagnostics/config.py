"""The numbers of the run-time checks that follow from the pack file and the filter's design."""

from dataclasses import dataclass
from functools import cached_property

from packtherm.arrays import Floats
from packtherm.diagnostics import thresholds as t

INTERVALS = 13
"""A reading is in interval class p if up to 2^(p + 1) steps have passed since the last new one."""

MIN_LEAK = 2.0**-12
"""Even a pack that is not cooled at all forgets its past heat in the end."""

_MAX_SETTLING_GAIN = 64.0  # Keeps its product within fixed point.

MAX_K = 200.0
"""Gaps, allowances and margins saturate here, which keeps their products within fixed point."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """What follows from the model and the gain. A time constant in `_bits` takes 2^bits steps.

    load_rise_bits:  how quickly the load follows a rise
    thermal_bits:    the slowest thermal mode, with the pumps running
    open_loop_bits:  [running | standing] how an error fades that no reading corrects
    leak:            [1 + sink] a constant and a factor on each sink's exchange; see `slow_leak`
    recover_bits:    how an error fades that the readings see
    gap_bits, gap_K_per_W: how a cell parts from its peers under a heat that they do not have
    step_K_per_W:    how far a watt warms a cell in one step
    max_load_W:      where the load saturates
    abnormal_W:      the threshold of ABNORMAL_HEAT
    common_share:    the share of the load that errors common to all cells can leave unexplained
    spread_share:    the share that the differences between cells can
    deficit_K:       how far a sensor's offset or its air can make a cell seem too cold
    air_gap_K:       how far two cells may differ at rest, through their air
    rise_gap_K:      how far a reading that rises at the alarm's rate runs ahead of its trend
    start_K:         the error bound at a start; what depends on the load comes on top
    weights:         [fine | coarse, interval class, 3] a reading's weight on the temperatures and
                     on the heat, and by what share the filter is then slower than designed
    """

    load_rise_bits: int
    thermal_bits: int
    open_loop_bits: tuple[int, int]
    leak: Floats
    recover_bits: int
    gap_bits: int
    gap_K_per_W: float
    step_K_per_W: float
    typical_W: float
    max_load_W: float
    abnormal_W: float
    common_share: float
    spread_share: float
    deficit_K: float
    air_gap_K: float
    rise_gap_K: float
    start_K: float
    weights: Floats

    @property
    def model_share(self) -> float:
        """The share of one cell's load that a wrong model can leave unexplained."""
        return self.common_share + self.spread_share

    @property
    def loaded_W(self) -> float:
        """The heat that takes a cell `LOADED_K` from the air."""
        return min(t.LOADED_K / self.K_per_W(self.thermal_bits), self.max_load_W)

    def K_per_W(self, bits: int) -> float:
        """How far a watt warms a cell in 2^bits steps."""
        return float(2**bits * self.step_K_per_W)

    def slow_leak(self, exchange: Floats) -> float:
        """The share of its heat that a slowly cooling pack would lose in 2^open_loop_bits[0] steps,
        at the sinks' `exchange` [sink]."""
        return max(float(self.leak[0] + self.leak[1:] @ exchange), MIN_LEAK)


@dataclass(frozen=True)
class Agreement:
    """How far the sensors may disagree before the margins widen. Each limit, in kelvin, is a
    constant, a factor on the smoothed heat and a factor on the load.

    gap:     for the gap between a cell and its peers
    shared:  for the unexplained heat that all cells share, times `K_per_W`
    K_per_W: how wrong the field is for each watt of that heat, if a sink's temperature causes it
    """

    gap: tuple[float, float, float]
    shared: tuple[float, float, float]
    K_per_W: float


def disagreement_K(
    size_K: float, limit: tuple[float, float, float], heat_W: float, load_W: float, unsure_K: float
) -> float:
    """Nothing of a difference within its limit, which `unsure_K` adds to. Beyond that the pack is
    not as `[uncertainty]` says, so soon all of the difference counts."""
    beyond_K = size_K - (limit[0] + limit[1] * heat_W + limit[2] * load_W + unsure_K)
    return min(max(t.DISAGREEMENT_GAIN * beyond_K, 0.0), size_K, MAX_K)


@dataclass(frozen=True)
class BalanceBound:
    """The errors of `[uncertainty]`, as the heat balance allows for them at one state of the flows.

    true_share:     the heat that the sinks really exchange, as a share of what the load counts
    exchange_share: how wrong that heat may be
    floor_W:        what noise and the sensors' offsets can leave unexplained
    """

    true_share: float
    exchange_share: float
    floor_W: float


@dataclass(frozen=True, eq=False)
class CheckConfig:
    """All that the monitors need.

    module:             whether one MCU estimates all cells
    robust:             whether the filter estimates unexplained heat
    one_sensed_cell:    whether all sensors are on one cell, which then never has peers
    noise_K:            [cell] the noise that the tests allow its sensors
    innovation_K_per_W: the innovation that a watt of load can cause through a wrong model
    first_error_K:      how wrong a first guess may be
    hot_C:              a reading above this is never taken for a stuck one
    heat_share, capacity_share, joint_share: how wrong the heat, the heat capacity and the rise of a
                        terminal's joint may be
    joint_factor:       what a kelvin of that error adds to the margins, beyond their fitted terms
    heat_error_V:       [in all cells | between two] the heat that the inputs may miss for an ampere
    covers_corners:     whether the margins are those of the corners, with no stated coverage
    A_per_root_W:       a cell's current, over the root of its heat
    balance:            [running | standing]
    percent_per_A:      the charge that an ampere takes from the smallest group in one step
    """

    step_s: float
    module: bool
    robust: bool
    one_sensed_cell: bool
    tuning: Tuning
    noise_K: tuple[float, ...]
    innovation_K_per_W: float
    first_error_K: float
    heat_limit_W: float
    hot_C: float
    heat_share: float
    capacity_share: float
    joint_share: float
    joint_factor: float
    heat_error_V: tuple[float, float]
    covers_corners: bool
    agreement: Agreement
    A_per_root_W: float
    balance: tuple[BalanceBound, BalanceBound]
    percent_per_A: float

    @cached_property
    def settling_gain(self) -> float:
        """The filter works off an error of its own as heat, within about `MEMORY_S`. So each kelvin
        of it looks like this many kelvin of a wrong sink temperature."""
        K_per_W = self.tuning.K_per_W(t.MEMORY_S.bits(self.step_s))
        return round(min(max(self.agreement.K_per_W / K_per_W, 1.0), _MAX_SETTLING_GAIN), 2)
