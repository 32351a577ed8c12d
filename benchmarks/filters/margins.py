"""The margins against their floor: python -m benchmarks.filters.margins [--help]

The generated C runs on random packs within `[uncertainty]`, which the whole-pack simulator gives on
a finer grid. All packs get one load, which the design never saw. The floor is the 99th percentile
of the error over the packs at each moment, averaged over the run and the cells.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.markdown import table
from benchmarks.service import Twin, changed, random_truth
from packtherm.arrays import Floats
from packtherm.limits.margins import LONG_REST_S
from packtherm.logs.log import Log
from packtherm.native.library import CompiledFilter, Library, compile_design
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter
from packtherm.simulation.simulate import Simulation, simulate
from packtherm.simulation.truth import Truth, stated_errors
from packtherm.studies.replay import collect

PACKS = ("nmc-coolant", "block-21700", "lfp280-home", "bike-13s4p", "fast-charge", "paper-sparse")
UNSENSED = ("cylinder-26650", "fast-charge")
FIRST_SEED = 1000  # The margins' form was chosen on other loads, and on seeds below 100.
_SPOTS = ("hottest", "coldest")
_TELLING_K = 1.0  # A worst case below this says little beside a margin's constant.


def errors_and_margins(
    library: Library, twin: Twin, run: Simulation, seed: int, first: int = 0
) -> Floats:
    """[error | margin, hottest | coldest, row, cell] at the truth's rows. The filter starts after a
    rest, or else at the row `first` and without knowing what went before."""
    log, compiled = twin.log(run, np.random.default_rng(seed)), CompiledFilter(library)
    if not first:
        compiled.sleep(LONG_REST_S)
    found = collect(library.pack, log[first * twin.stride :], compiled)
    max_C, min_C, *margins_K = (
        getattr(found, name)[:: twin.stride]
        for name in ("max_C", "min_C", "max_margin_K", "min_margin_K")
    )
    return np.array([[max_C - run.max_C[first:], min_C - run.min_C[first:]], margins_K])


def _finer(pack: Pack, truth: Truth) -> Truth:
    """Where the voltages give the heat, cells that differ in their heat do so in resistance."""
    truth = replace(truth, grid=tuple(nodes + nodes // 2 for nodes in pack.spec.cell.grid))
    if not pack.spec.electrical.ocv_V:
        return truth
    return replace(truth, heat_spread=0.0, resistance_spread=truth.heat_spread)


def _runs(twin: Twin, load: Log, seeds: range) -> Iterator[Simulation]:
    for seed in seeds:
        truth = _finer(twin.pack, random_truth(twin.pack, np.random.default_rng(seed)))
        yield simulate(twin.pack, load, truth=replace(truth, start_soc=0.7), seed=seed)


def coverage_rows(
    pack: Pack,
    profile: Path | None,
    seeds: range,
    runs: Callable[[Twin, Log, range], Iterator[Simulation]] = _runs,
) -> Iterator[list[str]]:
    """Each run is also restarted at the moment of its steepest gradient."""
    twin, library = Twin(pack), compile_design(design_filter(pack), "float")
    if profile:
        twin.pack, twin.stride = replace(twin.pack, spec=pack.spec), 1
        load = packtherm.read_log(pack, profile)
    else:
        load = twin.service(1.5, np.random.default_rng(seeds.start), rests=False)
    rested, restarted = [], []
    for seed, run in zip(seeds, runs(twin, load, seeds), strict=True):
        steepest = 1 + int((run.max_C - run.min_C)[1:-10].mean(1).argmax())
        rested.append(errors_and_margins(library, twin, run, seed))
        error_K, margin_K = errors_and_margins(library, twin, run, seed, steepest)
        early = (np.abs(error_K) <= margin_K)[:, : round(300 / twin.pack.step_s)]
        restarted.append([early[:, 0].mean(1), early.mean((1, 2))])
    error_K, margin_K = np.swapaxes(rested, 0, 1)
    floor_K = np.quantile(np.abs(error_K), 0.99, axis=0).mean((1, 2))
    inside, mean_K = (np.abs(error_K) <= margin_K).mean((0, 2, 3)), margin_K.mean((0, 2, 3))
    start_K = np.median(margin_K[:, :, 0].max(2), axis=0)
    for side, spot in enumerate(_SPOTS):
        sizes = (floor_K[side], mean_K[side], mean_K[side] / floor_K[side], start_K[side])
        shares = (inside[side], *np.mean(restarted, 0)[:, side])
        yield [pack.name, spot, *map("{:.2f}".format, sizes), *map("{:.1%}".format, shares)]


def unsensed_rows(pack: Pack, profile: Path | None) -> Iterator[list[str]]:
    """Without sensors and a stated coverage, against the worst of the 16 corners."""
    tables = pack_tables(pack)
    tables["sensors"] = []
    tables.get("uncertainty", {}).pop("coverage_percent", None)
    twin = Twin(pack := pack_from_tables(tables, pack.source))
    library = compile_design(design_filter(pack), "float")
    if profile:
        twin.pack, twin.stride = pack, 1
        load = packtherm.read_log(pack, profile)
    else:
        load = twin.service(1.5, np.random.default_rng(FIRST_SEED))
    # The heat is given, so that all corners have the same whatever their temperature.
    load = replace(load, heat_W=packtherm.replay(twin.pack, load).heat_W)
    found = []
    for signs in itertools.product((1, -1), repeat=4):
        truth = replace(stated_errors(pack, signs), grid=_finer(pack, Truth()).grid)
        found.append(errors_and_margins(library, twin, simulate(twin.pack, load, truth=truth), 0))
    worst_K, margin_K = np.abs(found).max(0)
    for side, spot in enumerate(_SPOTS):
        worst, margin = worst_K[side].max(1), margin_K[side].max(1)
        sizes = (worst.max(), margin.max(), (margin / worst.clip(1e-9))[worst > _TELLING_K].max())
        inside = (worst_K[side] <= margin_K[side]).mean()
        yield [pack.name, spot, *map("{:.2f}".format, sizes), f"{inside:.1%}"]


def _pack(name: str) -> Pack:
    if Path(name).suffix == ".toml":
        return packtherm.load_pack(name)
    return changed(name, electrical={"initial_soc": None})


def main() -> None:
    """Prints both tables."""
    parser = argparse.ArgumentParser(description="Holds the margins against random packs.")
    parser.add_argument("--pack", nargs="*", default=PACKS, help="examples, or pack files")
    parser.add_argument("--unsensed", nargs="*", default=UNSENSED, help="the same, without sensors")
    parser.add_argument("--profile", type=Path, help="a log, in place of the random load")
    parser.add_argument("--packs", type=int, default=60, help="how many random packs")
    given = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + given.packs)
    heads = ["Pack", "Spot", "Floor, K", "Mean margin, K", "Ratio", "At a rested start, K"]
    heads += ["Inside", "At a restart", "In the 5 minutes after it"]
    rows = (coverage_rows(_pack(name), given.profile, seeds) for name in given.pack)
    table("Random packs", heads, itertools.chain.from_iterable(rows))
    heads = ["Pack", "Spot", "Worst case, K", "Widest margin, K", "Largest ratio", "Inside"]
    rows = (unsensed_rows(_pack(name), given.profile) for name in given.unsensed)
    table("Without sensors", heads, itertools.chain.from_iterable(rows))


if __name__ == "__main__":
    main()
