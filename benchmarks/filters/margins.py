"""Accuracy and margins of both scopes: python -m benchmarks.filters.margins

The generated C of `lfp280-module`, as the example has it and as a module, against truths on a
grid of 17 x 17 x 13.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import packtherm
from benchmarks.markdown import table
from benchmarks.service import Twin, lfp280_as_module, random_truth
from packtherm.arrays import Floats
from packtherm.native.library import CompiledFilter, Library, compile_design
from packtherm.scopes import design_filter
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.simulate import Simulation, simulate
from packtherm.simulation.truth import stated_errors
from packtherm.studies.replay import collect

TRUTH_GRID = (17, 17, 13)
TRUTHS, FIRST_SEED = 200, 1000  # The margins' form was chosen on seeds below 100.
_COUNTED_FROM_S = 600


def errors_and_margins(library: Library, twin: Twin, run: Simulation, seed: int) -> Floats:
    """[error | margin, hottest | coldest, row, cell] at the truth's rows."""
    log = twin.log(run, np.random.default_rng(seed))
    found = collect(library.pack, log, CompiledFilter(library))
    max_C, min_C, *margins_K = (
        getattr(found, name)[:: twin.stride]
        for name in ("max_C", "min_C", "max_margin_K", "min_margin_K")
    )
    return np.array([[max_C - run.max_C, min_C - run.min_C], margins_K])


def random_run(twin: Twin, seed: int, grid: tuple[int, ...] | None, hours: float = 1) -> Simulation:
    """A truth within `[uncertainty]`, under load throughout. Half of them start warm."""
    random = np.random.default_rng(seed)
    load = twin.service(hours, random, rests=False)
    start_C = load.sink_C[0, 0] + random.choice([0, random.uniform(0, 15)])
    truth = replace(random_truth(twin.pack, random), grid=grid, start_C=start_C)
    return simulate(twin.pack, load, truth=truth, seed=seed)


def _corner_rows(libraries: dict[str, Library], twin: Twin) -> Iterator[list[str]]:
    found = []
    for seed, signs in enumerate(itertools.product((1, -1), repeat=4)):
        load = varying_profile(twin.pack, 60, 1800, seed)
        truth = replace(stated_errors(twin.pack, signs), grid=TRUTH_GRID)
        run = simulate(twin.pack, load, truth=truth, seed=seed)
        counted = run.log.time_s >= _COUNTED_FROM_S
        hot_K = (errors_and_margins(each, twin, run, seed)[0, 0] for each in libraries.values())
        found.append([np.sqrt((error_K[counted] ** 2).mean()) for error_K in hot_K])
    ratios = np.divide(*np.transpose(found))
    for name, rms_K in zip(libraries, np.transpose(found), strict=True):
        worse = f"{(ratios > 1).sum()}" if name == "module" else ""
        yield [name, *(f"{each:.2f}" for each in (rms_K.mean(), rms_K.min(), rms_K.max())), worse]


def _margin_rows(libraries: dict[str, Library]) -> Iterator[list[str]]:
    """The module's pump also stops and slows. The cell scope refuses that, so there it runs."""
    for name, library in libraries.items():
        twin, runs = Twin(library.pack), []
        for seed in range(FIRST_SEED, FIRST_SEED + TRUTHS):
            run = random_run(twin, seed, TRUTH_GRID)
            error_K, margin_K = errors_and_margins(library, twin, run, seed)
            settled = run.log.time_s >= _COUNTED_FROM_S
            parts = (np.abs(error_K) <= margin_K, margin_K, margin_K[:, settled], error_K**2)
            runs.append(np.array([part.mean((1, 2)) for part in parts]))
        (inside, margin_K, settled_K, squares_K2), worst = np.mean(runs, 0), np.min(runs, 0)[0]
        for side, spot in enumerate(("hottest", "coldest")):
            sizes_K = (margin_K[side], settled_K[side], squares_K2[side] ** 0.5)
            yield [
                name,
                spot,
                f"{inside[side]:.2%}",
                f"{worst[side]:.1%}",
                *map("{:.2f}".format, sizes_K),
            ]


if __name__ == "__main__":
    packs = {"module": lfp280_as_module(), "cell": packtherm.example_pack("lfp280-module")}
    built = {name: compile_design(design_filter(pack), "float") for name, pack in packs.items()}
    heads = ["Scope", "Mean", "Best", "Worst", "Corners worse than the cell scope's"]
    table("Hot spot at the 16 corners, K rms", heads, _corner_rows(built, Twin(packs["module"])))
    heads = [
        "Scope",
        "Spot",
        "Inside",
        "In the worst run",
        "Margin K",
        "After 600 s",
        "Error K rms",
    ]
    table(f"{TRUTHS} random truths", heads, _margin_rows(built))
