"""What lumping the groups costs and saves: python -m benchmarks.model.lumping [PACK] [PACKS]

PACK is a pack file, by default the example `bike-13s4p`. Its lumped filter, in fixed point, runs in
closed loop with the independent truth. The full model's filter is then given the same measurements.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.alarms.loop import REST, ClosedLoop, Duty, Trace
from benchmarks.markdown import table
from benchmarks.model.enclosure import COLUMNS, FIRST_SEED, scores
from packtherm.emit.folder import write_design
from packtherm.filters.design import Design
from packtherm.native.library import CompiledFilter, Library, compile_design
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter
from packtherm.studies.replay import collect


def _design(pack: Pack, lump: bool, voltage: bool) -> Design:
    tables = pack_tables(pack)
    tables["filter"].pop("lump", None)
    tables["filter"] |= {"lump": "groups"} if lump else {}
    tables["alarms"] = tables.get("alarms", {}) | {"voltage": voltage}
    return design_filter(pack_from_tables(tables, pack.source))


def _ride(library: Library, seed: int) -> Trace:
    loop = ClosedLoop(library, seed)
    for duty, duration_s in ((Duty("varying"), 3600), (Duty(size=1.6), 3000), (REST, 1800)):
        loop.run(duty, loop.time_s + duration_s)
    return loop.trace()


def _cost(design: Design) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        write_design(design, Path(folder), "fixed")
        (kind,) = packtherm.cost(folder, "cortex-m0plus", optimise="size").kinds
    return [f"{n:,}" for n in (kind.instructions, kind.flash_bytes, kind.ram_bytes)]


def main(path: str = "", packs: str = "20") -> None:
    """Prints the tables of docs/real-packs.md."""
    pack = packtherm.load_pack(path) if path else packtherm.example_pack("bike-13s4p")
    designs = {
        "A model for each cell": _design(pack, lump=False, voltage=True),
        "The same, `voltage = false`": _design(pack, lump=False, voltage=False),
        "Lumped, `voltage = false`": _design(pack, lump=True, voltage=False),
    }
    header = ["Filter", "Instructions a step", "Flash, B", "RAM, B"]
    rows = ([name, *_cost(design)] for name, design in designs.items())
    table("Fixed point at -Os on an emulated Cortex-M0+", header, rows)

    _, full, lumped = (compile_design(design, "fixed") for design in designs.values())
    rides = [_ride(lumped, FIRST_SEED + number) for number in range(int(packs))]
    beside = [replace(r, found=collect(pack, r.given, CompiledFilter(full))) for r in rides]
    table(
        f"{packs} random packs",
        ["Filter", *COLUMNS],
        [["A model for each cell", *scores(beside)], ["Lumped", *scores(rides)]],
    )
    hottest_C = np.array([[ride.found.max_C.max(1) for ride in each] for each in (rides, beside)])
    apart_K = np.sqrt(np.mean((hottest_C[0] - hottest_C[1]) ** 2, axis=1))
    print(
        f"\nThe pack's hottest spot differs between the two by {np.sqrt(np.mean(apart_K**2)):.2f} "
        f"K rms, and by {apart_K.max():.2f} K rms in the worst pack."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
