"""A pack in a closed box: python -m benchmarks.model.enclosure [PACKS] [SEED]

The fixed-point C of `bike-13s4p` in closed loop with the independent truth, which has the box.
"""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.alarms.loop import REST, ClosedLoop, Duty, Trace
from benchmarks.markdown import table
from benchmarks.truth.plant import Plant
from packtherm import example_pack
from packtherm.estimates import Status
from packtherm.native.library import Library, compile_design
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter

FIRST_SEED = 2000  # The model and the example's values were chosen on lower seeds.
COLUMNS = ["Hot spot, K rms", "Its mean margin, K", "Hottest inside", "Coldest inside"]
COLUMNS += ["True peak, °C", "Packs with an alarm", "Packs with a suspect input or sensor"]

_SUSPECT = int(Status.SENSOR_SUSPECT | Status.INPUT_SUSPECT)


def day(library: Library, true: Pack, seed: int) -> Trace:
    """A ride, a short sleep, a climb that runs into the limit, a rest, a sleep that is too long for
    the model to run through, and a last ride."""
    loop = ClosedLoop(library, seed)
    loop.plant = Plant(true, seed)
    for duty, duration_s, sleep_s in (
        (Duty("varying"), 2400, 900),
        (Duty(size=1.6), 3000, 0),
        (REST, 900, 5400),
        (Duty("varying"), 1800, 0),
    ):
        loop.run(duty, loop.time_s + duration_s)
        if sleep_s:
            loop.sleep(sleep_s)
    return loop.trace()


def scores(traces: list[Trace]) -> Iterator[str]:
    """The values for `COLUMNS`."""
    error_K = np.array([each.found.max_C - each.truth.max_C for each in traces])
    yield f"{np.sqrt(np.mean(error_K**2)):.2f}"
    yield f"{np.mean([each.found.max_margin_K for each in traces]):.1f}"
    hot = [abs(t.found.max_C - t.truth.max_C) <= t.found.max_margin_K for t in traces]
    cold = [abs(t.found.min_C - t.truth.min_C) <= t.found.min_margin_K for t in traces]
    yield from (f"{100 * np.mean(inside):.1f} %" for inside in (hot, cold))
    yield f"{max(each.truth.max_C.max() for each in traces):.1f}"
    yield str(sum(bool(each.found.alarm.any()) for each in traces))
    yield str(sum(bool((each.found.status & _SUSPECT).any()) for each in traces))


def main(packs: int = 20, first_seed: int = FIRST_SEED) -> None:
    """Prints the table of docs/real-packs.md."""
    true, seeds = example_pack("bike-13s4p"), range(first_seed, first_seed + packs)
    tables = pack_tables(true)
    unboxed = pack_from_tables({k: v for k, v in tables.items() if k != "enclosure"}, "no box")
    filters = {
        "The example": compile_design(design_filter(true), "fixed"),
        "Without `[enclosure]`": compile_design(design_filter(unboxed), "fixed"),
    }
    rows = (
        [name, *scores([day(library, true, seed) for seed in seeds])]
        for name, library in filters.items()
    )
    table(f"{packs} random packs", ["Filter", *COLUMNS], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
