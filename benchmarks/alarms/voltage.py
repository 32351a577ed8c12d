"""The voltage alarms: python -m benchmarks.alarms.voltage [STUDY ...]

The studies are shorts, late, onsets, sleeps, healthy, inputs, leaks and cars.
The generated C, float and fixed in turn. The thresholds were chosen on seeds below 20,000.
"""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.alarms.strings import Service, String
from benchmarks.alarms.wrong_inputs import FAULTS, with_faults
from benchmarks.markdown import table
from benchmarks.service import changed
from packtherm.estimates import Alarm
from packtherm.logs.log import Log, blank_log
from packtherm.native.library import CompiledFilter, Library, compile_design
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter
from packtherm.simulation.loads import udds_profile, with_sleep
from packtherm.simulation.truth import Short, Truth

FIRST_SEED = 20_000
CARS = {"car1_every15": (96, 15), "car1_first4500_full_rate": (96, 1), "car2_every3": (88, 30)}
_BOTH = np.uint8(Alarm.VOLTAGE_DROP | Alarm.SELF_DISCHARGE)
_SHORTS_W = {"lfp280-home": (100, 60, 30), "nmc-coolant": (30, 20, 10)}
_HOURS = {"lfp280-home": (200, 45), "nmc-coolant": (20, 40), "block-21700": (10, 20)}
_ROWS = 20_000


@cache
def _library(name: str, seed: int) -> Library:
    """The alarms use no temperature, so the thermal filter is as small as it can be."""
    pack = changed(name, filter={"modes": 2})
    return compile_design(design_filter(pack), "fixed" if seed else "float")


def first_alarms(
    library: Library, log: Log, slept_s: np.ndarray | None = None
) -> dict[tuple[int, Alarm], float]:
    """When each group (from 0) first raised each voltage alarm."""
    filter, found = CompiledFilter(library), dict[tuple[int, Alarm], float]()
    slept_s = np.zeros(len(log)) if slept_s is None else slept_s
    edges = np.union1d(np.arange(0, len(log), _ROWS), np.flatnonzero(slept_s))
    for start, end in pairwise([*edges, len(log)]):
        if slept_s[start]:
            filter.sleep(int(slept_s[start]))
        part = log[start:end]
        alarm = filter.advance(part, np.zeros(len(part), bool)).alarm[:, :: library.pack.parallel]
        for group in np.flatnonzero(alarm[-1] & _BOTH):
            for bit in Alarm(int(alarm[-1, group] & _BOTH)):
                row = (alarm[:, group] & np.uint8(bit) != 0).argmax()
                found.setdefault((int(group), bit), float(part.time_s[row]))
    return found


def _served(name: str, seed: int, service: Service) -> dict[tuple[int, Alarm], float]:
    pack = (library := _library(name, seed % 2)).pack
    log = replace(
        blank_log(pack, len(service.time_s)),
        time_s=service.time_s,
        current_A=service.current_A,
        voltage_V=service.voltage_V.repeat(pack.parallel, 1),
        balancing=service.balancing.repeat(pack.parallel, 1),
    )
    return first_alarms(library, log, service.slept_s)


def _delay_s(found: dict[tuple[int, Alarm], float], group: int, start_s: float) -> float:
    """NaN unless that group, and no other, is named after its short began."""
    delay_s = found.get((group, Alarm.VOLTAGE_DROP), np.nan) - start_s
    return delay_s if len(found) == 1 and delay_s >= 0 else np.nan


def _simulated(name: str, short: Short, start_soc: float, profile: Log) -> float:
    """The delay in `simulate`, with cells that are unlike."""
    pack, cell = packtherm.example_pack(name), short.cell - 1
    truth = Truth(
        grid=(3, 3, 3),
        short=short,
        resistance_spread=0.1,
        capacity_spread=0.03,
        soc_spread=0.02,
        start_soc=start_soc,
        voltage_noise_mV=0.5,
        voltage_step_mV=1.0,
    )
    log = packtherm.simulate(pack, profile, truth=truth, seed=FIRST_SEED + cell).log
    found = first_alarms(_library(name, cell % 2), log)
    return _delay_s(found, cell // pack.parallel, short.start_s)


def simulated_short(name: str, cell: int, power_W: float) -> float:
    """The delay for a short at a random point and time under UDDS."""
    pack, random = packtherm.example_pack(name), np.random.default_rng(FIRST_SEED + cell)
    at_mm = tuple(random.uniform(0.05, 0.95, 3) * np.array(pack.spec.cell.size_mm))
    short = Short(cell=cell + 1, power_W=power_W, start_s=random.uniform(300, 1200), at_mm=at_mm)
    return _simulated(name, short, random.uniform(0.4, 0.9), udds_profile(pack, short.start_s + 70))


@dataclass(frozen=True)
class Trial:
    """A short in a `String`, which has polarisation and an outlier.

    onset_s:       it begins at a random time between these
    watched_s:     the run goes on for so long after that
    rate:          a steady load in capacities per hour, or `None` for UDDS
    parked_s:      the pack is parked and the MCU sleeps between these times
    sleep_every_s: after running for so long, the MCU sleeps through one step of the load
    """

    power_W: float
    onset_s: tuple[float, float] = (600, 1200)
    watched_s: float = 70
    rate: float | None = None
    parked_s: tuple[float, float] = (0, 0)
    sleep_every_s: float = np.inf


def string_short(name: str, seed: int, trial: Trial) -> float:
    """The delay in one trial."""
    string = String(pack := packtherm.example_pack(name), seed, unlike=1)
    start_s = string.random.uniform(*trial.onset_s)
    group = int(string.random.integers(string.groups))
    time_s = np.arange(0, start_s + trial.watched_s, pack.step_s)
    parked = (time_s >= trial.parked_s[0]) & (time_s < trial.parked_s[1])
    load = string.drive(len(time_s)) if trial.rate is None else trial.rate
    rate = np.where(parked, 0.0, load)
    inner = np.zeros((len(time_s), string.groups))
    assert pack.spec.electrical.ocv_V
    inner[time_s >= start_s, group] = trial.power_W / np.median(pack.spec.electrical.ocv_V)
    inner, soc = inner / string.capacity_Ah, string.random.uniform(0.3, 0.9)
    true_V = string.voltage_V(rate, 0 * rate, soc, 0 * rate + 27, inner, 0 * inner)
    voltage_V = string.measured(true_V, 0.5, 1)
    awake = ~parked & (time_s % (trial.sleep_every_s + pack.step_s) < trial.sleep_every_s)
    slept_s = np.diff(time_s[awake], prepend=-pack.step_s) - pack.step_s
    current_A, balancing = rate[awake] * string.capacity_Ah, inner[awake] < 0
    service = Service(current_A, voltage_V[awake], balancing, slept_s, time_s[awake])
    return _delay_s(_served(name, seed, service), group, start_s)


def _strings(name: str, trial: Trial, count: int = 100) -> list[float]:
    return [string_short(name, FIRST_SEED + seed, trial) for seed in range(count)]


def _named(delays_s: list[float], within_s: float) -> tuple[str, str]:
    """How many are named in time, and the range of their delays."""
    found = np.array([delay_s for delay_s in delays_s if delay_s <= within_s])
    span = f"{found.min():.0f} to {found.max():.0f}" if len(found) else ""
    return f"{len(found)} of {len(delays_s)}", span


def shorts() -> Iterator[tuple[object, ...]]:
    """Each power in each cell, and in 100 strings, named within a minute."""
    for name, powers_W in _SHORTS_W.items():
        for power_W in powers_W:
            cells = range(len(packtherm.example_pack(name).cells))
            own = [simulated_short(name, cell, power_W) for cell in cells]
            other = _strings(name, Trial(power_W))
            yield name, f"{power_W} W", *_named(own, 60), *_named(other, 60)


def late() -> Iterator[tuple[object, ...]]:
    """Shorts that begin after the first three minutes, named within five."""
    for name, powers_W in _SHORTS_W.items():
        delays_s = _strings(name, Trial(powers_W[0], (180, 1200), watched_s=310), 1000)
        yield name, f"{powers_W[0]} W", _named(delays_s[:100], 300)[0], *_named(delays_s, 300)


def onsets() -> Iterator[tuple[object, ...]]:
    """30 W from the first step, or from the middle of a sleep, named within 15 minutes."""
    pack = packtherm.example_pack("nmc-coolant")
    capacity_Ah = pack.spec.electrical.capacity_Ah * pack.parallel
    loads = {"Rest": 0.0, "UDDS": None, "Steady 0.02C": 0.02, "Steady 0.5C": 0.5}
    starts = {"First step": (0, (0, 0)), "In a sleep": (450, (300, 600))}
    for (load, rate), (start, (start_s, parked_s)) in product(loads.items(), starts.items()):
        profile = udds_profile(pack, start_s + 900)
        if rate is not None:
            profile = replace(profile, current_A=np.full(len(profile), rate * capacity_Ah))
        profile = with_sleep(pack, profile, parked_s[0], parked_s[1] - parked_s[0])
        own = [
            _simulated(pack.name, Short(cell=cell + 1, power_W=30, start_s=start_s), 0.8, profile)
            for cell in range(len(pack.cells))
        ]
        other = _strings(pack.name, Trial(30, (start_s, start_s), 900, rate, parked_s))
        yield load, start, *_named(own, 900), *_named(other, 900)


def sleeps() -> Iterator[tuple[object, ...]]:
    """The same strings with and without a sleep of one step now and then."""
    for (name, powers_W), every_s in product(_SHORTS_W.items(), (np.inf, 300, 120, 30)):
        delays_s = _strings(name, Trial(powers_W[0], watched_s=310, sleep_every_s=every_s))
        every = "Never" if np.isinf(every_s) else f"{every_s} s"
        yield name, every, _named(delays_s, 300)[0], f"{np.nanmedian(delays_s):.0f}"


def _counts(found: list[dict[tuple[int, Alarm], float]]) -> tuple[int, int]:
    bits = [bit for alarms in found for _, bit in alarms]
    return bits.count(Alarm.VOLTAGE_DROP), bits.count(Alarm.SELF_DISCHARGE)


def _string(name: str, seed: int) -> String:
    """A third of the strings are 0.3 times as unlike as usual, and half have polarisation."""
    return String(packtherm.example_pack(name), seed, 1 if seed % 3 else 0.3, seed % 4 < 2)


def healthy() -> Iterator[tuple[object, ...]]:
    """Strings as they are new, and aged."""
    for aged, (name, (hours, runs)) in product((False, True), _HOURS.items()):
        found = []
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            string = _string(name, seed).age() if aged else _string(name, seed)
            found.append(_served(name, seed, string.service(hours)))
        yield name, "Aged" if aged else "New", hours * runs, *_counts(found)


def inputs() -> Iterator[tuple[object, ...]]:
    """The false VOLTAGE_DROP in 12 strings of each pack, with each fault three times an hour."""
    seeds = range(FIRST_SEED, FIRST_SEED + 12)
    strings = {name: [_string(name, seed) for seed in seeds] for name in _SHORTS_W}
    services = {name: [string.service(8) for string in strings[name]] for name in strings}
    for label, fault in FAULTS.items():
        counts = []
        for name in strings:
            faulty = map(partial(with_faults, fault), strings[name], services[name])
            counts.append(_counts(list(map(partial(_served, name), seeds, faulty)))[0])
        yield label, *counts


def leaks() -> Iterator[tuple[object, ...]]:
    """A month of service each."""
    pack = packtherm.example_pack("lfp280-home")
    for per_day in (0.002, 0.01):
        days = []
        for seed in range(FIRST_SEED, FIRST_SEED + 6):
            found = _served(pack.name, seed, String(pack, seed, 1).service(360, per_day))
            days.append(found.get((0, Alarm.SELF_DISCHARGE), np.nan) / 86400)
        yield pack.name, f"{per_day:.1%}", ", ".join(f"{day:.0f}" for day in np.sort(days))


def car(data: Path, name: str) -> dict[tuple[int, Alarm], float]:
    """The voltage alarms in one log of `baticm_ev_field`. The cell is a guess, without OCV."""
    cells, step_s = CARS[name]
    electrical = {"capacity_Ah": 150, "resistance_mohm": 0.6}
    pack: Pack = changed(
        "lfp280-module",
        pack={"cells": cells, "step_s": step_s},
        cell={"grid": [3, 3, 3]},
        filter={"scope": "module", "modes": 1},
        electrical=electrical,
        sensors=[],
        log={"columns": {f"cell{n}_V": f"V{n}_mV" for n in range(1, cells + 1)}},
    )
    log = packtherm.read_log(pack, data / "baticm_ev_field" / f"{name}.csv")
    found = first_alarms(compile_design(design_filter(pack), "float"), log)
    return {key: time_s - log.time_s[0] for key, time_s in found.items()}


def cars() -> Iterator[tuple[object, ...]]:
    """Needs PACKTHERM_DATA."""
    for name in CARS:
        found = car(Path(os.environ["PACKTHERM_DATA"]), name).items()
        words = [f"{bit.name} in cell {g + 1} on day {s / 86400:.0f}" for (g, bit), s in found]
        yield name, "; ".join(words) or "none"


def main() -> None:
    """The studies that are named, or all."""
    named = ["Named in `simulate`", "Delay, s", "Named in strings", "Delay, s"]
    studies = {
        "shorts": (shorts, ["Pack", "Short", *named]),
        "late": (late, ["Pack", "Short", "First 100 strings", "All strings", "Delay, s"]),
        "onsets": (onsets, ["Load", "Onset", *named]),
        "sleeps": (sleeps, ["Pack", "Sleep every", "Named in 5 minutes", "Median delay, s"]),
        "healthy": (healthy, ["Pack", "Groups", "Hours", "VOLTAGE_DROP", "SELF_DISCHARGE"]),
        "inputs": (inputs, ["Fault", *_SHORTS_W]),
        "leaks": (leaks, ["Pack", "Lost in a day", "Days to SELF_DISCHARGE"]),
        "cars": (cars, ["Log", "Alarms"]),
    }
    for name in sys.argv[1:] or studies:
        table(name.capitalize(), studies[name][1], studies[name][0]())


if __name__ == "__main__":
    main()
