"""Accuracy of both scopes: python -m benchmarks.filters.scopes

The generated C of `lfp280-module`, as the example has it and as a module, against truths on a
grid of 17 x 17 x 13.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import packtherm
from benchmarks.filters.margins import errors_and_margins
from benchmarks.markdown import table
from benchmarks.service import Twin, lfp280_as_module
from packtherm.native.library import Library, compile_design
from packtherm.scopes import design_filter
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.simulate import simulate
from packtherm.simulation.truth import stated_errors

TRUTH_GRID = (17, 17, 13)
_COUNTED_FROM_S = 600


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


if __name__ == "__main__":
    packs = {"module": lfp280_as_module(), "cell": packtherm.example_pack("lfp280-module")}
    built = {name: compile_design(design_filter(pack), "float") for name, pack in packs.items()}
    heads = ["Scope", "Mean", "Best", "Worst", "Corners worse than the cell scope's"]
    table("Hot spot at the 16 corners, K rms", heads, _corner_rows(built, Twin(packs["module"])))
