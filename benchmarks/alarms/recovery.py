"""Recovery from faults and sleeps: python -m benchmarks.alarms.recovery [--help]

The generated C runs in closed loop on the independent truth. Each study has a function for one
seed. A limit is compared with that of a second filter on the same pack, which saw no fault.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.alarms.input_faults import Fault, channels, possible_faults
from benchmarks.alarms.loop import CONTROL_S, REST, ClosedLoop, Duty, Trace
from benchmarks.alarms.subjects import NUMERICS, PACKS, library, subject, time_scale
from benchmarks.markdown import table
from benchmarks.truth.parameters import Short, draw
from packtherm.emit.identity import Numeric
from packtherm.estimates import Alarm
from packtherm.filters.exercise import typical_load_W
from packtherm.pack.pack import Pack

MAX_CLEAR_S, MAX_LIMIT_ERROR, MIN_LIMIT_KEPT, MAX_DELAY_RATIO = 600.0, 0.1, 0.6, 1.5
DEAD_INPUTS = tuple(
    (name, kind) for name in ("sensor", "voltage") for kind in ("missing", "stuck", "sentinel")
)
SLEEP_PERIODS_S = (30.0, 60.0, 120.0, 300.0)

_SOUND_S = 3600.0
_SHORT_W = {"nmc-coolant": 30.0, "block-21700": 5.0, "lfp280-home": 100.0, "lfp280-module": 100.0}
_SHORT_WAIT_S = 1800.0


def _limit_share(trace: Trace) -> float:
    """The limit in the last minute, as a share of the second filter's. NaN without `[limit]`."""
    assert trace.unharmed
    last = trace.found.time_s >= trace.found.time_s[-1] - 60
    own_A, other_A = (float(each.limit_A[last].mean()) for each in (trace.found, trace.unharmed))
    return own_A / other_A if other_A else 1.0 if own_A == 0 else math.inf


@dataclass(frozen=True)
class Recovery:
    """What followed a sequence of faults and sleeps.

    sleeps:      each one's start and length, in seconds
    sound_s:     the time from which all inputs were sound and the filter stayed awake
    clear_s:     from then until every status was 0 for good; infinite if not within the hour
    limit_share: after that hour; NaN without `[limit]`
    """

    faults: tuple[Fault, ...]
    sleeps: tuple[tuple[float, int], ...]
    sound_s: float
    clear_s: float
    limit_share: float
    trace: Trace

    @property
    def passed(self) -> bool:
        """Whether the status cleared within ten minutes, and the limit came within 10 %."""
        return self.clear_s <= MAX_CLEAR_S and not abs(self.limit_share - 1) > MAX_LIMIT_ERROR


def _random_faults(pack: Pack, span_s: float, random: np.random.Generator) -> tuple[Fault, ...]:
    """One to six, which may overlap. Each lasts from one step to two thirds of `span_s`."""
    choices = possible_faults(pack)
    choices += [(name, "sentinel") for name in ("sensor", "voltage") if channels(pack, name)]
    faults = []
    for choice in random.integers(len(choices), size=random.integers(1, 7)):
        lasts_s = pack.step_s + random.random() ** 2 * span_s * 2 / 3
        start_s = 0.0 if random.random() < 0.1 else random.uniform(0, span_s - lasts_s)
        input_name, kind = choices[choice]
        faults.append(Fault(input_name, kind, start_s, start_s + lasts_s))
    return tuple(faults)


def recover(name: str, seed: int, numeric: Numeric = "float", *, loaded: bool) -> Recovery:
    """Random faults and sleeps under load, then an hour of sound inputs, at rest or `loaded`."""
    built, random = library(name, numeric), np.random.default_rng([seed, 4])
    span_s, one_step_s = 1500.0 * time_scale(name), math.ceil(built.pack.step_s)
    faults = _random_faults(built.pack, span_s, random)
    last_s = max(fault.end_s for fault in faults)
    sleeps: list[tuple[float, int]] = []
    for awake_s in np.sort(random.uniform(0, last_s, random.integers(0, 5))).tolist():
        length_s = int(random.choice([0, one_step_s, 60, 900, 7200, 86400]))
        sleeps.append((awake_s + sum(earlier_s for _, earlier_s in sleeps), length_s))

    def delayed(time_s: float) -> float:
        """Faults were drawn in waking time, so each sleep puts off all that comes after it."""
        for start_s, length_s in sleeps:
            time_s += length_s * (time_s > start_s)
        return time_s

    faults = tuple(replace(f, start_s=delayed(f.start_s), end_s=delayed(f.end_s)) for f in faults)
    duty = Duty(str(random.choice(["steady", "varying"])), heaters=bool(random.random() < 0.3))
    loop = ClosedLoop(built, seed, faults, time_scale=time_scale(name), unharmed=True)
    for start_s, length_s in sleeps:
        loop.run(duty, start_s)
        loop.sleep(length_s)
    loop.run(duty, max(fault.end_s for fault in faults))
    sound_s = loop.time_s
    loop.run(duty if loaded else REST, sound_s + _SOUND_S)

    trace = loop.trace()
    flagged_s = trace.found.time_s[trace.found.status.any(1)]
    clear_s = max(0.0, float(flagged_s.max(initial=-math.inf)) + built.pack.step_s - sound_s)
    clear_s = math.inf if trace.found.status[-1].any() else clear_s
    return Recovery(faults, tuple(sleeps), sound_s, clear_s, _limit_share(trace), trace)


def dead_input(
    name: str, input_name: str, kind: str, seed: int, numeric: Numeric = "float"
) -> tuple[float, Trace]:
    """The share of its limit that a pack keeps once it has cooled, and the run.

    One sensor or voltage dies after five minutes, for good. The load asks for twice the typical
    current for 20 minutes, and the pack then rests for an hour with its pump or fan on.
    """
    scale = time_scale(name)
    fault = Fault(input_name, kind, 300.0 * scale)
    loop = ClosedLoop(library(name, numeric), seed, [fault], time_scale=scale, unharmed=True)
    loop.run(Duty(size=2.0), 1200 * scale)
    loop.run(REST, 4800 * scale)
    trace = loop.trace()
    return _limit_share(trace), trace


def short_delay_s(
    name: str, seed: int, numeric: Numeric = "float", *, every_s: float = math.inf, steps: int = 1
) -> float:
    """From the start of a short in a sensed cell to its `ABNORMAL_HEAT`; infinite if it is missed.

    The short begins after 15 to 20 minutes of a varying load, at the cell's centre. The filter
    sleeps for `steps` steps, which may be 0, `every_s` from the start of the run on.
    """
    built, random, scale = (
        library(name, numeric),
        np.random.default_rng([seed, 5]),
        time_scale(name),
    )
    pack, duty = built.pack, Duty("varying")
    short = Short(
        cell=pack.sensors[random.choice(channels(pack, "sensor"))].cell,
        power_W=_SHORT_W.get(name, 1.5 * typical_load_W(pack)),
        start_s=random.uniform(900, 1200) * scale,
    )
    true = replace(draw(pack, seed), short=short)
    loop = ClosedLoop(built, seed, parameters=true, time_scale=scale)
    # The first sleep falls where the load takes up a new limit, so that one of no time leaves the
    # run exactly as it is.
    sleep_s = CONTROL_S * float(np.ceil(every_s * random.uniform(0.01, 1) / CONTROL_S))
    end_s = short.start_s + _SHORT_WAIT_S * scale
    while loop.time_s < end_s:
        if loop.time_s >= sleep_s:
            loop.sleep(round(steps * pack.step_s))
            sleep_s += every_s
        # A step follows each sleep at once, so `latest` is always new.
        loop.run(duty, max(min(sleep_s, loop.time_s + 60), loop.time_s + pack.step_s / 2))
        if loop.latest.alarm[-1, short.cell] & Alarm.ABNORMAL_HEAT.value:
            found = loop.trace().found
            raised = found.alarm[:, short.cell] & Alarm.ABNORMAL_HEAT.value != 0
            delay_s = float(found.time_s[raised][0]) - short.start_s
            return delay_s if delay_s > 0 else math.inf  # A false alarm hides the true one.
    return math.inf


def _recovery_rows(name: str, numeric: Numeric, seeds: range) -> Iterator[list[object]]:
    for loaded in (False, True):
        runs = [recover(name, seed, numeric, loaded=loaded) for seed in seeds]
        clear_s = np.array([run.clear_s for run in runs])
        shares = np.array([run.limit_share for run in runs])
        close = f"{(abs(shares - 1) <= MAX_LIMIT_ERROR).sum()} of {len(runs)}"
        yield [
            *(name, numeric, "Load" if loaded else "Rest"),
            f"{(clear_s <= MAX_CLEAR_S).sum()} of {len(runs)}",
            f"{clear_s.max():.0f}".replace("inf", "never"),
            *(
                (close, f"{100 * abs(shares - 1).max():.1f}")
                if subject(name).spec.limit
                else ("", "")
            ),
            " ".join(str(seed) for seed, run in zip(seeds, runs, strict=True) if not run.passed),
        ]


def _dead_rows(name: str, numeric: Numeric, seeds: range) -> Iterator[list[object]]:
    for input_name, kind in DEAD_INPUTS:
        if subject(name).spec.limit and channels(subject(name), input_name):
            shares = np.array([dead_input(name, input_name, kind, s, numeric)[0] for s in seeds])
            yield [
                *(name, numeric, input_name, kind),
                *(f"{100 * share:.0f}" for share in (np.median(shares), shares.min())),
                " ".join(map(str, np.array(seeds)[shares < MIN_LIMIT_KEPT])),
            ]


def _sleep_rows(name: str, numeric: Numeric, seeds: range) -> Iterator[list[object]]:
    usual_s = np.array([short_delay_s(name, seed, numeric) for seed in seeds])
    found = np.isfinite(usual_s)
    patterns = [
        (math.inf, 0),
        *((every_s, 1) for every_s in SLEEP_PERIODS_S),
        (30.0, 0),
        (120.0, 0),
    ]
    for every_s, steps in patterns:
        delay_s, words = usual_s, "None"
        if every_s < math.inf:
            words = f"{'One step' if steps else '0 s'} every {every_s:g} s"
            delay_s = np.array(
                [short_delay_s(name, s, numeric, every_s=every_s, steps=steps) for s in seeds]
            )
        ratios = delay_s[found] / usual_s[found]
        figures = (f"{np.median(delay_s):.0f}", f"{ratios.max():.2f}" if found.any() else "")
        yield [
            *(name, numeric, words, f"{np.isfinite(delay_s).sum()} of {len(seeds)}"),
            *(figure.replace("inf", "missed") for figure in figures),
            " ".join(map(str, np.array(seeds)[found][ratios > MAX_DELAY_RATIO])),
        ]


_STUDIES = {
    "sequences": (
        "Random faults and sleeps, then sound inputs",
        ["Then", "Clear in 10 min", "Slowest, s", "Limit within 10 %", "Worst error, %"],
        _recovery_rows,
    ),
    "dead": (
        "One input dead for good, after the pack has cooled",
        ["Input", "Fault", "Median limit kept, %", "Least limit kept, %"],
        _dead_rows,
    ),
    "sleeps": (
        "A short in a sensed cell, with sleeps",
        ["Sleeps", "Found", "Median delay, s", "Worst ratio to no sleeps"],
        _sleep_rows,
    ),
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Prints a table for each study."""
    parser = argparse.ArgumentParser(description="Tries recovery from faults and sleeps.")
    parser.add_argument("--study", nargs="+", default=list(_STUDIES), choices=list(_STUDIES))
    parser.add_argument("--pack", nargs="+", default=PACKS, help="examples, or pack files")
    parser.add_argument("--numeric", nargs="+", default=["float"], choices=NUMERICS)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=6, help="how many")
    given = parser.parse_args(arguments)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    for title, header, study in (_STUDIES[name] for name in given.study):
        rows = (
            r for name in given.pack for form in given.numeric for r in study(name, form, seeds)
        )
        table(title, ["Pack", "Numbers", *header, "Seeds that fail"], rows)


if __name__ == "__main__":
    main()
