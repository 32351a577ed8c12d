"""Sensors that come off or stick: python -m benchmarks.alarms.sensors

The generated C of each example with two or more sensors. Every sensor fails in turn, after half an
hour of the typical load, with the errors of `[uncertainty]` as stated and reversed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import packtherm
from benchmarks.markdown import table
from benchmarks.service import Twin, loaded
from packtherm.estimates import Status
from packtherm.logs.log import Log
from packtherm.native.library import CompiledFilter, Library, compile_design
from packtherm.resources import example_names
from packtherm.scopes import design_filter
from packtherm.simulation import faults
from packtherm.simulation.simulate import Simulation, simulate
from packtherm.simulation.truth import stated_errors
from packtherm.studies.replay import collect

STICKS_S, COMES_OFF_S, RUN_S = 600.0, 1800.0, 4200.0


@dataclass(frozen=True)
class Effect:
    """When a fault was flagged; the hot spot's largest error before and after that; and whether
    another cell raised an alarm, or had a sensor set aside, that it does not without the fault."""

    flagged_s: float
    before_K: float
    after_K: float
    blamed: bool


def loaded_run(twin: Twin, sign: int) -> Simulation:
    """The typical load, varying by a half."""
    time_s = np.arange(round(RUN_S / twin.pack.step_s)) * twin.pack.step_s
    load = loaded(twin.pack, np.sqrt(1 + np.sin(time_s / 50) / 2))
    truth = replace(stated_errors(twin.pack, sign), grid=None, sensor_offset_K=0.2, start_soc=0.7)
    return simulate(twin.pack, load, truth=truth, seed=sign + 1)


def effect(
    library: Library, twin: Twin, run: Simulation, logs: tuple[Log, Log], cell: int, start_s: float
) -> Effect:
    """Of a fault in `cell` (from 0); `logs` are without it and with it."""
    sound, found = (collect(library.pack, log, CompiledFilter(library)) for log in logs)
    suspect = found.status & Status.SENSOR_SUSPECT.value > 0
    flagged_s = float(found.time_s[suspect[:, cell]].min(initial=np.inf))
    error_K, time_s = np.abs(found.max_C[:: twin.stride] - run.max_C)[:, cell], run.log.time_s
    hot = run.max_C.max(0) > library.pack.spec.alarms.limit_C - found.max_margin_K.max(0)
    new = found.alarm[-1] & ~sound.alarm[-1] & ~(hot * np.uint8(packtherm.Alarm.HOT_SPOT))
    return Effect(
        flagged_s - start_s,
        error_K[(time_s >= start_s) & (time_s < flagged_s)].max(initial=0),
        error_K[time_s > flagged_s].max(initial=0),
        bool(np.delete((new > 0) | suspect.any(0), cell).any()),
    )


def effects(name: str) -> dict[str, list[Effect]]:
    """By the kind of fault, for every fed sensor and both signs."""
    pack = packtherm.example_pack(name)
    twin, library = Twin(pack), compile_design(design_filter(pack), "float")
    found: dict[str, list[Effect]] = {"comes off": [], "sticks": []}
    for sign in (1, -1):
        run = loaded_run(twin, sign)
        log = twin.log(run, np.random.default_rng(sign + 1))
        for cell, sensor in ((cell, s) for cell, fed in enumerate(pack.fed) for s in fed):
            loose, stuck = (
                faults.loose(log, sensor, COMES_OFF_S),
                faults.stuck(log, sensor, STICKS_S),
            )
            found["comes off"].append(effect(library, twin, run, (log, loose), cell, COMES_OFF_S))
            found["sticks"].append(effect(library, twin, run, (log, stuck), cell, STICKS_S))
    return found


def _rows() -> Iterator[list[object]]:
    for name in example_names():
        if sum(map(len, packtherm.example_pack(name).fed)) > 1:
            for fault, found in effects(name).items():
                times_s = [each.flagged_s for each in found if each.flagged_s < np.inf]
                span = f"{min(times_s):.0f} to {max(times_s):.0f}" if times_s else ""
                errors_K = (max(e.before_K for e in found), max(e.after_K for e in found))
                counts = (f"{len(times_s)} of {len(found)}", sum(each.blamed for each in found))
                yield [name, fault, counts[0], span, *map("{:.1f}".format, errors_K), counts[1]]


if __name__ == "__main__":
    heads = [
        "Example",
        "Sensor",
        "Flagged",
        "After s",
        "Hot spot off before, K",
        "And after",
        "Others blamed",
    ]
    table("Faulty sensors", heads, _rows())
