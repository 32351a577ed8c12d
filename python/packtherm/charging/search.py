"""Finds the quickest sensor rule that is as safe as the generated C was."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from packtherm.arrays import Floats
from packtherm.charging.loop import TOLERATED_EXCESS, Outcome
from packtherm.charging.rules import SensorRule

Trial = Callable[[list[SensorRule]], Outcome]
"""Charges some packs under each of some rules, which take equal stretches of the runs."""

USUAL_RAMPS, GENTLE_RAMPS = ((-32.0, 4.0), (1.0, 40.0)), ((-90.0, 4.0), (40.0, 300.0))
"""The range of a ramp's middle, counted from `max_C`, and of its width. A gentle ramp also holds
the current back in the cold, as a pack with a strong heater may need."""

_OFFSETS_K = (-2.0, 24.0)
_CANDIDATES_PER_VALUE, _MAX_RETREATS = 6, 10
_EXCESS_PER_K = 0.04  # About what a table changes by in a kelvin.
_PENALTY_PER_K = 0.25  # Far more time than a kelvin too many could save.


@dataclass(frozen=True)
class Safety:
    """The highest true hot spot, and the largest excess over the table, that count as safe."""

    peak_C: float
    excess: float

    @classmethod
    def like(cls, outcome: Outcome, max_C: float) -> "Safety":
        """The stated limits, or what `outcome` reached where that was more."""
        return cls(max(max_C, outcome.peak_C.max()), max(TOLERATED_EXCESS, outcome.excess.max()))

    def passed_K(self, outcome: Outcome, rules: int = 1) -> Floats:
        """[heat | table, rule] about how many kelvin too bold each rule was; 0 if it was safe."""
        table_K = np.log((1 + outcome.excess) / (1 + self.excess)) / _EXCESS_PER_K
        both_K = np.array([outcome.peak_C - self.peak_C, table_K])
        return np.asarray(both_K.reshape(2, len(table_K), rules, -1).max((1, 3)).clip(0))


def quickest_rule(
    trial: Trial,
    safety: Safety,
    generations: int,
    ramps_K: Sequence[tuple[float, float]] = USUAL_RAMPS,
) -> SensorRule:
    """Differential evolution over the offset, and the middle and the width of the ramp."""

    def rule(offset_K: float, middle_K: float, width_K: float) -> SensorRule:
        middle_C = safety.peak_C + middle_K
        return SensorRule(offset_K, middle_C - width_K / 2, middle_C + width_K / 2)

    def costs(values: Floats) -> Floats:
        outcome = trial(rules := [rule(*each) for each in values.T.tolist()])
        time_s = outcome.time_s.reshape(len(outcome.time_s), len(rules), -1).mean((0, 2))
        passed_K = safety.passed_K(outcome, len(rules)).sum(0)
        return np.asarray(np.log(time_s) + _PENALTY_PER_K * passed_K)

    found = differential_evolution(
        costs,  # type: ignore[arg-type]  # The stubs leave out a vectorized function.
        Bounds(*np.transpose([_OFFSETS_K, *ramps_K])),
        maxiter=generations,
        popsize=_CANDIDATES_PER_VALUE,
        recombination=0.9,
        mutation=(0.4, 0.9),
        tol=0,
        atol=0.001,
        polish=False,
        updating="deferred",
        vectorized=True,
        seed=0,
    )
    return rule(*found.x.tolist())


def made_safe(trial: Trial, safety: Safety, rule: SensorRule) -> tuple[SensorRule, Outcome]:
    """Backs a rule off until it is safe on all the packs of `trial`, or cannot be made so."""
    outcome = trial([rule])
    for retreat in range(_MAX_RETREATS):
        passed_K = safety.passed_K(outcome)[:, 0]
        if not passed_K.any():
            break
        heat_K, table_K = ((passed_K + 0.03 * 2**retreat) * (passed_K > 0)).tolist()
        # The offset is of no use where the table falls with the temperature, but the ramp is.
        heat_K += table_K * (retreat > 2)
        rule = replace(
            rule,
            offset_K=rule.offset_K + table_K,
            ramp_from_C=rule.ramp_from_C - heat_K,
            ramp_to_C=rule.ramp_to_C - heat_K,
        )
        outcome = trial([rule])
    return rule, outcome
