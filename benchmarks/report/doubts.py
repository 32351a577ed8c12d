"""How often the report doubts a margin: for packs within `[uncertainty]`, and for packs beyond it.

python -m benchmarks.report.doubts [--seed 100]

The report is given no truth. Seeds from 0 served to choose its thresholds.
"""

import argparse
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from packtherm.filters.design import Design
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.pack.examples import example_pack
from packtherm.report.digest import Digest
from packtherm.report.run import Run
from packtherm.report.verdict import judge
from packtherm.scopes import design_filter
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.simulate import simulate
from packtherm.simulation.truth import Truth, stated_errors
from packtherm.studies.recorders import record

EXAMPLES = ("cylinder-18650", "paper-sparse", "lfp280-home", "nmc-coolant")
RUNS, STEPS = 8, 1800


def _within(design: Design, seed: int) -> Truth:
    """A random corner of the stated errors, on the pack's own grid."""
    stated = design.pack.spec.uncertainty
    return replace(
        stated_errors(design.pack, np.random.default_rng(seed).choice([-1.0, 1.0], 4)),
        grid=None,
        cooling_spread=stated.cooling_spread_percent / 100,
        sensor_offset_K=stated.sensor_offset_K,
    )


def measure(example: str, first_seed: int) -> None:
    """Prints a row of the table."""
    design = design_filter(pack := example_pack(example))
    library, counts = compile_design(design, "float"), [0, 0]
    for seed in range(first_seed, first_seed + RUNS):
        profile = varying_profile(pack, design.tuning.typical_W, STEPS * pack.step_s, seed)
        within = _within(design, seed)
        for column, truth in enumerate((within, replace(within, heat=2.5))):
            log = simulate(pack, profile, truth=truth, seed=seed).log
            digest = Digest(Run(design, log, "", "", emulated=True), None, None)  # Few fields.
            record(pack, log, CompiledFilter(library), [nullcontext(digest)])
            counts[column] += bool(judge(digest).doubts)
    print(f"| `{example}` | {counts[0]} of {RUNS} | {counts[1]} of {RUNS} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    print("| Example | At a corner of the stated errors | With 2.5 times the heat |\n|---|---|---|")
    for name in EXAMPLES:
        measure(name, parser.parse_args().seed)
