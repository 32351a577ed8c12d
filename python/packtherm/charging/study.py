"""`charge`: the generated C against perfect knowledge and the best sensor rule."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import cycle

import numpy as np

from packtherm.arrays import Floats
from packtherm.charging import results
from packtherm.charging.conditions import Conditions
from packtherm.charging.loop import TRACED, Outcome, run
from packtherm.charging.packs import Population, Sample
from packtherm.charging.results import ChargeStudy, RuleResult
from packtherm.charging.rules import GeneratedC, SensorRule, perfect_knowledge, sensor_rules
from packtherm.charging.search import GENTLE_RAMPS, USUAL_RAMPS, Safety, made_safe, quickest_rule
from packtherm.emit.identity import Numeric
from packtherm.emit.sources import check_numeric
from packtherm.errors import InputError
from packtherm.native.library import compile_design
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.scopes import design_filter

_CHARGER_STEP_S = 6.0
_LONGEST_S, _PATIENCE = 12 * 3600, 4.0  # The second is in times that perfect knowledge takes.
_SEARCH_STEPS, _SEARCH_PATIENCE, _SEARCH_GENERATIONS = 120, 2.0, 24
_WORST_PACKS = 3


def _under_sensor_rules(sample: Sample, longest_s: float, rules: list[SensorRule]) -> Outcome:
    conditions, packs = sample.population.conditions, sample.at_rest(len(rules))
    return run(packs, sensor_rules(packs, rules, conditions.charger_A), conditions, longest_s)


def _perfect(sample: Sample, longest_s: float, hot_K: float = 0.0, cold_K: float = 0.0) -> Outcome:
    packs = sample.at_rest()
    rule = perfect_knowledge(packs, hot_K, cold_K)
    return run(packs, rule, sample.population.conditions, longest_s)


def _best_sensor_rule(
    sample: Sample, safety: Safety, usual_s: float, progress: Progress
) -> tuple[SensorRule, Outcome]:
    """Searches on the packs that are hardest for such a rule, in longer steps, and then proves the
    rule on all. `usual_s` is the longest charge with perfect knowledge."""
    on_all = partial(_under_sensor_rules, sample, _PATIENCE * usual_s)
    bold = on_all([SensorRule(0.0, safety.peak_C - 12, safety.peak_C)])
    ranks = [np.argsort(-each.max(1))[:_WORST_PACKS] for each in (bold.peak_C, bold.excess)]
    hardest = sample.population.some(max(sample.step_s, usual_s / _SEARCH_STEPS), np.unique(ranks))
    generations = cycle(range(_SEARCH_GENERATIONS + 1))

    def on_hardest(rules: list[SensorRule]) -> Outcome:
        progress("Searching for the sensor rule", next(generations), _SEARCH_GENERATIONS + 1)
        return _under_sensor_rules(hardest, _SEARCH_PATIENCE * usual_s, rules)

    for ramps_K in (USUAL_RAMPS, GENTLE_RAMPS):
        quickest = quickest_rule(on_hardest, safety, _SEARCH_GENERATIONS, ramps_K)
        rule, outcome = made_safe(on_all, safety, quickest)
        if outcome.finished.all() and not safety.passed_K(outcome).any():
            break
    return rule, outcome


def _advice(sample: Sample, perfect: Outcome, margins_K: Floats) -> tuple[str, ...]:
    """Gives perfect knowledge each margin in turn, on the first pack, to see what that costs."""
    first, time_s = sample.population.some(sample.step_s, np.arange(1)), perfect.time_s[0]
    trials = (_perfect(first, _PATIENCE * time_s.max(), *each) for each in np.diag(margins_K))
    costs = np.array([each.time_s.mean() / time_s.mean() - 1 for each in trials])
    current_A, table_A = (perfect.trace[:, TRACED.index(n)] for n in ("current_A", "permitted_A"))
    capped = current_A >= 0.999 * sample.population.conditions.charger_A
    by_table = ((current_A >= 0.999 * table_A) & ~capped).sum() / np.isfinite(current_A).sum()
    held = perfect.held_s[:, 0].sum(1) / perfect.held_s[:, 0].sum()
    return results.advice(sample.population.pack, margins_K, costs, held, float(by_table))


def _require_an_end(pack: Pack, conditions: Conditions, perfect: Outcome) -> None:
    for start_C, finished in zip(
        conditions.start_C, np.ravel(perfect.finished.all(0)), strict=True
    ):
        if not finished:
            raise InputError(
                f"{pack.source}: from {start_C:g} °C, even perfect knowledge does not reach a "
                f"state of charge of {conditions.to_soc:g} in {_LONGEST_S // 3600} h, within "
                "[limit] and the charger's limits; choose a lower last state of charge or other "
                "start temperatures, or switch a heater on"
            )


def charge(
    pack: Pack,
    *,
    from_soc: float = Conditions.from_soc,
    to_soc: float = Conditions.to_soc,
    start_C: float | Sequence[float] = Conditions.start_C,
    charger_A: float | None = None,
    max_V: float | None = None,
    coolant_C: float | None = None,
    pump_above_C: float | None = None,
    heater_W: float = Conditions.heater_W,
    heater_below_C: float = Conditions.heater_below_C,
    weak_cell: int | None = None,
    weak_percent: float = Conditions.weak_percent,
    packs: int = Conditions.packs,
    seed: int = Conditions.seed,
    numeric: Numeric = "float",
    progress: Progress = silent,
) -> ChargeStudy:
    """Charges `packs` random packs within `[uncertainty]` under the generated C, with perfect
    knowledge, and under the quickest sensor rule that is as safe on the same packs.

    from_soc, to_soc: the first and the last state of charge, 0 to 1
    start_C:          the temperatures at which the packs have rested; the air stays there
    charger_A:        the charger's largest current (the table's largest, or else 3C)
    max_V:            the voltage at which the charger holds the highest cell (none)
    coolant_C:        every coolant's inlet temperature (the pack file's)
    pump_above_C:     pumps and fans run while the warmest reading is above this (always)
    heater_W:         each heater's power while the coldest reading is below `heater_below_C`
    weak_cell:        a cell (from 1) that has `weak_percent` more resistance in every pack

    Raises `InputError` for conditions that the pack cannot meet.
    """
    conditions = Conditions(
        from_soc=from_soc,
        to_soc=to_soc,
        start_C=tuple(np.ravel(np.array(start_C, object)).tolist()),
        charger_A=math.inf if charger_A is None else charger_A,
        max_V=max_V,
        coolant_C=coolant_C,
        pump_above_C=pump_above_C,
        heater_W=heater_W,
        heater_below_C=heater_below_C,
        weak_cell=weak_cell,
        weak_percent=weak_percent,
        packs=packs,
        seed=seed,
    ).checked(pack)
    assert pack.spec.limit
    max_C, numeric = pack.spec.limit.max_C, check_numeric(numeric)
    progress("Charging with perfect knowledge", 0, 1)
    step_s = pack.step_s * max(1, round(_CHARGER_STEP_S / pack.step_s))
    sample = Population(pack, conditions).some(step_s)
    _require_an_end(pack, conditions, perfect := _perfect(sample, _LONGEST_S))

    library = compile_design(design_filter(pack, progress), numeric)
    progress("Charging under the generated C", 0, 1)
    true, usual_s = sample.at_rest(), float(perfect.time_s.max())
    filters = GeneratedC(library, true, seed)
    own = run(true, filters, conditions, _PATIENCE * usual_s)
    settings, sensor = _best_sensor_rule(sample, Safety.like(own, max_C), usual_s, progress)

    outcomes = {"packtherm": own, "perfect knowledge": perfect, "sensor rule": sensor}
    first, second, third = (RuleResult.of(*each, max_C) for each in outcomes.items())
    return ChargeStudy(
        conditions,
        step_s,
        first,
        second,
        third,
        settings,
        results.verdict(conditions, first, second, third, filters.alarmed),
        _advice(sample, perfect, filters.margins_K),
        tuple(each.trace for each in outcomes.values()),
    )
