"""False alarms and inputs wrongly suspected: python -m benchmarks.alarms.healthy [HOURS] [SEED]

The generated C of every example, float and fixed in turn, in the service of `benchmarks.service`.
Its cells differ in capacity and charge, and go from nearly full to nearly empty.
Each truth is read by six sets of sensors.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.markdown import table
from benchmarks.service import Twin, changed, random_truth
from packtherm.arrays import Floats
from packtherm.estimates import Alarm, Estimates, Status
from packtherm.logs.log import Log
from packtherm.native.library import CompiledFilter, Library, compile_design
from packtherm.pack.pack import Pack
from packtherm.resources import example_names
from packtherm.scopes import design_filter
from packtherm.simulation import faults
from packtherm.simulation.loads import with_sleep
from packtherm.simulation.simulate import Simulation, simulate
from packtherm.studies.replay import collect

HOURS_A_RUN, SENSORS_A_RUN = 4, 6
FIRST_SEED = 60_000  # The rules and thresholds were chosen on seeds below 51,000.
_NEAR_LIMIT_K = 2.0
_START_SOC, _EMPTY_SOC, _FULL_SOC = 0.7, 0.06, 0.94  # The cells lie within 4 % of these.


def _over_the_range(pack: Pack, current_A: Floats) -> Floats:
    """Currents of the same sizes, which turn just before the pack is empty or full."""
    per_A = pack.step_s / 3600 / (pack.spec.electrical.capacity_Ah * pack.parallel)
    soc, way, found_A = _START_SOC, 1.0, np.abs(current_A)
    for row, size_A in enumerate(found_A):
        if not _EMPTY_SOC <= soc - way * size_A * per_A <= _FULL_SOC:
            way = -way
        found_A[row] = way * size_A
        soc -= found_A[row] * per_A
    return found_A


def healthy_run(twin: Twin, hours: float, seed: int) -> tuple[Simulation, int]:
    """A run with up to two sleeps, and the row at which the filter starts: perhaps under load."""
    random = np.random.default_rng(seed)
    unseen_s = random.choice([0, 1800])
    load = twin.service(hours + unseen_s / 3600, random)
    for _ in range(random.integers(3)):
        start_s = unseen_s + random.uniform(60, hours * 3600)
        load = with_sleep(twin.pack, load, start_s, random.choice([300, 600, 2400]))
    load = replace(load, current_A=_over_the_range(twin.pack, load.current_A))
    load = load if twin.own.module else replace(load, flow=None)
    truth = random_truth(twin.pack, random, ends=0.5)
    truth = replace(truth, start_C=load.sink_C[0, 0] + random.choice([0, 15]))
    truth = replace(truth, start_soc=_START_SOC, capacity_spread=0.03, soc_spread=0.02)
    return simulate(twin.pack, load, truth=truth, seed=seed), round(unseen_s / twin.own.step_s)


def as_a_bms_reads(log: Log, random: np.random.Generator) -> tuple[Log, str]:
    """With sensors that are fine, coarse, slow or both; and those in words."""
    step_K, every_s = random.choice([0, 0.1, 0.5, 1, 1]), random.choice([0, 0, 5, 10, 30, 60])
    hold, in_turn = bool(random.integers(2)), bool(random.integers(2))
    log = faults.coarse(log, step_K) if step_K else log
    log = faults.slow(log, every_s, hold=hold, in_turn=in_turn) if every_s else log
    return log, f"{step_K:g} K, every {every_s:g} s{', held' * hold}{', in turn' * in_turn}"


def wrongs(library: Library, run: Simulation, found: Estimates) -> list[str]:
    """What should not have been raised. A limit alarm is true for a cell that, within its margin or
    2 K, was that hot."""
    margin_K = np.maximum(
        found.max_margin_K[found.max_C.argmax(0), range(run.max_C.shape[1])], _NEAR_LIMIT_K
    )
    hot = run.max_C.max(0) + margin_K > library.pack.spec.alarms.limit_C
    excused = hot * np.uint8(Alarm.HOT_SPOT | Alarm.HOT_READING)
    for sensor, read_C in zip(library.pack.sensors, np.nanmax(run.log.reading_C, 0), strict=True):
        if read_C + _NEAR_LIMIT_K > library.pack.spec.alarms.limit_C:  # A terminal, say.
            excused[sensor.cell] |= np.uint8(Alarm.HOT_READING)
    raised = Alarm(int(np.bitwise_or.reduce(found.alarm[-1] & ~excused)))
    status = Status(int(np.bitwise_or.reduce(found.status, axis=None)))
    suspect = status & (Status.SENSOR_SUSPECT | Status.INPUT_SUSPECT)
    return [str(each.name) for each in (*raised, *suspect)]


def trials(name: str, seeds: range) -> Iterator[tuple[str, list[str], float]]:
    """Each run in words, its `wrongs`, and how often both spots lay in their margins."""
    design = design_filter(changed(name, electrical={"initial_soc": None}))  # No run starts there.
    twin, built = Twin(design.pack), [compile_design(design, form) for form in ("float", "fixed")]
    for seed in seeds:
        run, first = healthy_run(twin, HOURS_A_RUN, seed)
        for draw in range(SENSORS_A_RUN):
            random, library = np.random.default_rng([seed, draw]), built[(seed + draw) % 2]
            log, words = as_a_bms_reads(twin.log(run, random), random)
            found = collect(design.pack, log[first:], CompiledFilter(library))
            rows, true = slice(None, None, twin.stride), slice(first // twin.stride, None)
            inside = np.abs(found.max_C[rows] - run.max_C[true]) <= found.max_margin_K[rows]
            inside &= np.abs(found.min_C[rows] - run.min_C[true]) <= found.min_margin_K[rows]
            yield f"seed {seed}, draw {draw}: {words}", wrongs(library, run, found), inside.mean()


def _rows(hours: float, first_seed: int) -> Iterator[list[object]]:
    names = example_names()
    count = int(np.ceil(hours / len(names) / HOURS_A_RUN / SENSORS_A_RUN))
    for name in names:
        found = list(trials(name, range(first_seed, first_seed + count)))
        wrong = [f"{'+'.join(each)} ({words})" for words, each, _ in found if each]
        inside = f"{np.mean([part for *_, part in found]):.2%}"
        yield [name, len(found) * HOURS_A_RUN, inside, "; ".join(wrong) or "none"]


if __name__ == "__main__":
    total_h, seed = [*map(int, sys.argv[1:]), *(10_000, FIRST_SEED)[len(sys.argv) - 1 :]]
    heads = ["Example", "Hours", "Both spots inside", "False alarms, or inputs found suspect"]
    table("Healthy service", heads, _rows(total_h, seed))
