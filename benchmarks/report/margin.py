"""Holds the report's margin against truths at all 16 corners of the stated parameter errors.

python -m benchmarks.report.margin
"""

from contextlib import nullcontext
from dataclasses import replace
from itertools import product

import numpy as np

from packtherm.cell.design import design_pack
from packtherm.pack.examples import example_pack
from packtherm.progress import silent
from packtherm.report.digest import Digest
from packtherm.report.run import Run
from packtherm.report.verdict import judge
from packtherm.simulation.simulate import simulate
from packtherm.simulation.truth import stated_errors
from packtherm.studies.mismatch import affordable, trial_profile
from packtherm.studies.recorders import record
from packtherm.studies.replay import collect, make_estimator


def measure(example: str) -> None:
    """The margin comes from a log of the exact pack; each corner has its own noise."""
    pack = example_pack(example)
    design = design_pack(pack)
    profile = trial_profile(design.model)
    digest = Digest(Run(design, simulate(pack, profile).log, "", ""), None, None)
    record(pack, digest.run.log, make_estimator(design, "c"), [nullcontext(digest)])
    margin_K, errors_K = judge(digest, silent).peak_K, []
    for seed, corner in enumerate(
        product(*[(stated_errors(pack, 1), stated_errors(pack, -1))] * 4)
    ):
        truth = replace(
            corner[0],
            cooling=corner[1].cooling,
            conductivity=corner[2].conductivity,
            heat_capacity=corner[3].heat_capacity,
        )
        true = simulate(pack, profile, truth=affordable(pack, truth), seed=seed + 1)
        found = collect(pack, true.log, make_estimator(design, "c"))
        errors_K.append(abs(found.max_C.max() - true.max_C.max()))
    print(
        f"{example}: margin {margin_K:.2f} K; error of the peak {np.median(errors_K):.2f} K in the "
        f"median, {max(errors_K):.2f} K at worst; within it at "
        f"{sum(error_K <= margin_K for error_K in errors_K)} of {len(errors_K)} corners"
    )


if __name__ == "__main__":
    for name in ("cylinder-26650", "paper-sparse", "lfp280-module"):
        measure(name)
