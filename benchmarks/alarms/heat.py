"""Shorts found by their heat: python -m benchmarks.alarms.heat

It runs the generated C of `paper-sparse` against truths with the errors of its `[uncertainty]`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import packtherm
from benchmarks.markdown import table
from packtherm.cell.design import design_pack
from packtherm.estimates import Alarm, Status
from packtherm.native.library import CompiledFilter, Library, compile_design
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.truth import Short, stated_errors
from packtherm.studies.replay import collect

POSITIONS_MM = {
    "Centre": (96.6, 51.2, 51.2),
    "Under the sensor": (96.6, 51.2, 90.0),
    "Bottom, same layer": (96.6, 51.2, 10.0),
    "24 mm along x": (72.8, 51.2, 51.2),
    "48 mm along x": (48.9, 51.2, 51.2),
    "84 mm along x": (13.1, 51.2, 51.2),
}
POWERS_W = (5, 10, 30, 100)
START_S, WAIT_S = 1200, 1800


def detection_s(
    library: Library, short: Short, sign: int, seed: int, wait_s: float = WAIT_S
) -> tuple[float, float]:
    """From the short's start to the abnormal-heat alarm in its own cell, and in any other."""
    pack = library.pack
    load = varying_profile(pack, 60, short.start_s + wait_s, seed)
    run = packtherm.simulate(
        pack, load, truth=replace(stated_errors(pack, sign), short=short), seed=seed
    )
    found = collect(pack, run.log, CompiledFilter(library))
    if (found.status & Status.SENSOR_SUSPECT.value).any():
        raise AssertionError(f"{short} was taken for a bad sensor")
    raised = found.alarm & Alarm.ABNORMAL_HEAT.value != 0
    first_s = np.where(raised.any(0), raised.argmax(0) * pack.step_s - short.start_s, np.inf)
    return float(first_s[short.cell - 1]), float(np.delete(first_s, short.cell - 1).min())


def _detection_rows(library: Library) -> Iterator[list[str]]:
    cases = [(cell, sign) for cell in (1, 2, 3) for sign in (1, -1)]
    for name, at_mm in POSITIONS_MM.items():
        row = [name]
        for power_W in POWERS_W:
            shorts = [
                Short(cell=c, power_W=power_W, start_s=START_S, at_mm=at_mm) for c, _ in cases
            ]
            own_s, others_s = np.array(
                [detection_s(library, short, cases[n][1], seed=n) for n, short in enumerate(shorts)]
            ).T
            found_s, notes = own_s[np.isfinite(own_s)], []
            notes += [f"{found_s.min():.0f} to {found_s.max():.0f}"] if len(found_s) else []
            notes += [f"{len(cases) - len(found_s)} missed"] if len(found_s) < len(cases) else []
            notes += (
                [f"{wrong} elsewhere first"]
                if (wrong := (others_s <= own_s)[np.isfinite(others_s)].sum())
                else []
            )
            row.append(", ".join(notes))
        yield row


if __name__ == "__main__":
    built = compile_design(design_pack(packtherm.example_pack("paper-sparse")), "float")
    table("Seconds to the alarm", ["Short", *(f"{p} W" for p in POWERS_W)], _detection_rows(built))
