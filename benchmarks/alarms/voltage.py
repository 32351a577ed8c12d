"""The voltage alarms: python -m benchmarks.alarms.voltage [shorts | healthy | leaks | cars]

The generated C, float and fixed in turn. The thresholds were chosen on seeds below 20,000.
"""

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.alarms.strings import Service, String
from benchmarks.markdown import table
from benchmarks.service import changed
from packtherm.estimates import Alarm
from packtherm.logs.log import Log, blank_log
from packtherm.native.library import CompiledFilter, Library, compile_design
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter
from packtherm.simulation.loads import udds_profile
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
    """NaN unless that group, and no other, is named within a minute."""
    delay_s = found.get((group, Alarm.VOLTAGE_DROP), np.nan) - start_s
    return delay_s if len(found) == 1 and 0 <= delay_s <= 60 else np.nan


def simulated_short(name: str, cell: int, power_W: float) -> float:
    """From `simulate`, at a random point and time, in cells that are unlike."""
    pack, random = packtherm.example_pack(name), np.random.default_rng(FIRST_SEED + cell)
    at_mm = tuple(random.uniform(0.05, 0.95, 3) * np.array(pack.spec.cell.size_mm))
    short = Short(cell=cell + 1, power_W=power_W, start_s=random.uniform(300, 1200), at_mm=at_mm)
    truth = Truth(
        grid=(3, 3, 3),
        short=short,
        resistance_spread=0.1,
        capacity_spread=0.03,
        soc_spread=0.02,
        start_soc=random.uniform(0.4, 0.9),
        voltage_noise_mV=0.5,
        voltage_step_mV=1.0,
    )
    profile = udds_profile(pack, short.start_s + 70)
    log = packtherm.simulate(pack, profile, truth=truth, seed=FIRST_SEED + cell).log
    return _delay_s(
        first_alarms(_library(name, cell % 2), log), cell // pack.parallel, short.start_s
    )


def string_short(name: str, seed: int, power_W: float) -> float:
    """The same in a `String`, which has polarisation and an outlier."""
    string = String(pack := packtherm.example_pack(name), seed, unlike=1)
    start_s, group = string.random.uniform(600, 1200), int(string.random.integers(string.groups))
    time_s = np.arange(0, start_s + 70, pack.step_s)
    rate, inner = string.drive(len(time_s)), np.zeros((len(time_s), string.groups))
    assert pack.spec.electrical.ocv_V
    inner[time_s >= start_s, group] = power_W / np.median(pack.spec.electrical.ocv_V)
    inner, soc = inner / string.capacity_Ah, string.random.uniform(0.3, 0.9)
    true_V = string.voltage_V(rate, 0 * rate, soc, 0 * rate + 27, inner, 0 * inner)
    voltage_V = string.measured(true_V, 0.5, 1)
    service = Service(rate * string.capacity_Ah, voltage_V, inner < 0, 0 * rate, time_s)
    return _delay_s(_served(name, seed, service), group, start_s)


def _share(delays_s: list[float]) -> str:
    found = np.array(delays_s)[~np.isnan(delays_s)]
    span = f", {found.min():.0f} to {found.max():.0f} s" if len(found) else ""
    return f"{len(found)} of {len(delays_s)}{span}"


def shorts() -> Iterator[tuple[object, ...]]:
    """Each power in each cell, and in 100 strings."""
    for name, powers_W in _SHORTS_W.items():
        for power_W in powers_W:
            cells = range(len(packtherm.example_pack(name).cells))
            own = [simulated_short(name, cell, power_W) for cell in cells]
            other = [string_short(name, FIRST_SEED + seed, power_W) for seed in range(100)]
            yield name, f"{power_W} W", _share(own), _share(other)


def healthy() -> Iterator[tuple[object, ...]]:
    """A third of the strings are 0.3 times as unlike as usual."""
    for name, (hours, runs) in _HOURS.items():
        pack, found = packtherm.example_pack(name), []
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            string = String(pack, seed, unlike=1 if seed % 3 else 0.3, polarised=seed % 4 < 2)
            found += [bit for _, bit in _served(name, seed, string.service(hours))]
        yield name, hours * runs, found.count(Alarm.VOLTAGE_DROP), found.count(Alarm.SELF_DISCHARGE)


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
    studies = {
        "shorts": (shorts, ["Pack", "Short", "Named in 60 s: `simulate`", "Strings"]),
        "healthy": (healthy, ["Pack", "Hours", "VOLTAGE_DROP", "SELF_DISCHARGE"]),
        "leaks": (leaks, ["Pack", "Lost in a day", "Days to SELF_DISCHARGE"]),
        "cars": (cars, ["Log", "Alarms"]),
    }
    for name in sys.argv[1:] or studies:
        table(name.capitalize(), studies[name][1], studies[name][0]())


if __name__ == "__main__":
    main()
