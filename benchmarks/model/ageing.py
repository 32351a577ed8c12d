"""Packs whose groups have aged differently, in closed loop on the independent truth.

    python -m benchmarks.model.ageing [--seeds N] [--first-seed N] [PACK ...]

Each run starts with a filter that knows only the new pack. It charges, sleeps for an hour, drives
until the first group is nearly empty, sleeps, and then does all that once more.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.alarms.subjects import NUMERICS, PACKS, library, subject
from benchmarks.markdown import table
from benchmarks.truth.parameters import Parameters, draw, typical_current_A
from benchmarks.truth.plant import Plant, Record
from packtherm.arrays import Floats
from packtherm.estimates import Alarm, Estimates, Status
from packtherm.native.library import CompiledFilter
from packtherm.pack.pack import Pack

AGES = ("New", "Mixed", "Aged, a quarter replaced")
PASSED = ("Nothing", "The pack's charge", "Capacities", "Capacities and charges")

_EMPTY, _FULL, _REST_S, _CONTROL_ROWS, _LONGEST_S = 0.15, 0.9, 3600, 10, 4 * 3600
_SHORT = int(Alarm.ABNORMAL_HEAT | Alarm.VOLTAGE_DROP | Alarm.SELF_DISCHARGE)


def aged(pack: Pack, age: str, seed: int) -> Parameters:
    """Groups with 70 to 100 % of their capacity, and 1 to 1.6 times their resistance."""
    random, groups = np.random.default_rng([seed, 20]), len(pack.cells) // pack.parallel
    new = replace(draw(pack, seed), start_soc=_EMPTY)
    if age == "New":
        return new
    capacity, resistance = random.uniform(0.7, 1, groups), random.uniform(1, 1.6, groups)
    if age != "Mixed":
        replaced = np.roll(np.arange(groups) < groups // 4, random.integers(groups))
        capacity = np.where(replaced, 1, random.uniform(0.7, 0.8, groups))
        resistance = np.where(replaced, 1, random.uniform(1.4, 1.6, groups))
    return replace(new, capacity=tuple(capacity), group_resistance=tuple(resistance))


@dataclass
class Score:
    """Sums over the steps and cells of some runs."""

    count: int = 0
    inside: int = 0
    square_K2: float = 0.0
    margin_K: float = 0.0
    alarms: int = 0
    suspect: int = 0

    def add(self, truth: Record, found: Estimates) -> None:
        """Takes some steps."""
        hot_K, cold_K = found.max_C - truth.max_C, found.min_C - truth.min_C
        inside = (abs(hot_K) <= found.max_margin_K) & (abs(cold_K) <= found.min_margin_K)
        self.count, self.inside = self.count + hot_K.size, self.inside + int(inside.sum())
        self.square_K2 += float((hot_K**2).sum())
        self.margin_K += float(found.max_margin_K.sum())
        flags = int(Status.SENSOR_SUSPECT | Status.INPUT_SUSPECT)
        self.suspect += int(np.count_nonzero(found.status & flags))


def _demand_A(plant: Plant, random: np.random.Generator) -> Iterator[float | None]:
    """The current for each few steps, and `None` for a sleep."""
    size_A = 0.8 * typical_current_A(plant.pack)
    turns = int(_LONGEST_S / plant.pack.step_s / _CONTROL_ROWS)
    for charging in (True, False) * 2:
        yield from [0.0] * 2
        for turn in range(turns):
            if plant.soc.max() > _FULL if charging else plant.soc.min() < _EMPTY:
                break
            if turn % 4 == 0:
                level = -1.0 if charging else random.uniform(-0.4, 1.7)
            yield level * size_A
        yield None


def run(name: str, age: str, seed: int, scores: dict[str, Score]) -> None:
    """Gives one truth to a filter for each of `scores`. The load obeys their least limit."""
    pack, code = subject(name), library(name, NUMERICS[seed % 2])
    parameters = aged(pack, age, seed)
    plant, filters = Plant(pack, seed, parameters), {each: CompiledFilter(code) for each in scores}
    soh: Floats = np.tile(parameters.capacity, (_CONTROL_ROWS, 1))
    limit_A, alarms = np.inf, dict.fromkeys(scores, 0)
    for demand_A in _demand_A(plant, np.random.default_rng([seed, 21])):
        if demand_A is None:
            plant.rest(_REST_S)
            for each in filters.values():
                each.sleep(_REST_S)
            continue
        truth = plant.advance(np.full(_CONTROL_ROWS, np.clip(demand_A, -limit_A, limit_A)))
        logs = (
            truth.log,
            replace(truth.log, soc=truth.soc.mean(1)),
            replace(truth.log, group_soh=soh),
            replace(truth.log, group_soh=soh, group_soc=truth.soc),
        )
        limit_A = np.inf
        for passed, each in filters.items():
            found = each.advance(logs[PASSED.index(passed)], np.zeros(_CONTROL_ROWS, bool))
            scores[passed].add(truth, found)
            limit_A = float(np.fmin(limit_A, found.limit_A[-1]))
            alarms[passed] |= int((found.alarm & _SHORT).any())
    for passed, raised in alarms.items():
        scores[passed].alarms += raised


def _rows(names: list[str], seeds: range) -> Iterator[list[object]]:
    for name in names:
        for age in AGES:
            scores = {passed: Score() for passed in (PASSED[:1] if age == "New" else PASSED)}
            for seed in seeds:
                run(name, age, seed, scores)
            for passed, each in scores.items():
                yield [
                    *(name, age, passed),
                    f"{100 * each.inside / each.count:.2f}",
                    f"{(each.square_K2 / each.count) ** 0.5:.2f}",
                    f"{each.margin_K / each.count:.1f}",
                    f"{100 * each.suspect / each.count:.1f}",
                    each.alarms,
                ]


def main() -> None:
    """Prints the table of docs/heat.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packs", nargs="*", default=list(PACKS))
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=2000)
    given = parser.parse_args()
    header = ["Pack", "Groups", "The BMS passes", "Inside both margins, %", "Hot spot, K rms"]
    header += ["Hot margin, K", "An input suspect, %", "Runs with a false alarm"]
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    table("Aged packs", header, _rows(given.packs, seeds))


if __name__ == "__main__":
    main()
