"""CKF, DKF and SS-DKF side by side, on one simulated drive."""

import time
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.filters.design import Design
from packtherm.pack.pack import Pack
from packtherm.progress import Progress, silent
from packtherm.scopes import design_filter
from packtherm.simulation.simulate import Simulation, simulate
from packtherm.simulation.truth import Truth
from packtherm.studies.replay import make_estimator, stream

FIRST_GUESS_ERROR_K = -5.0
MOST_CKF_STATES = 1500
_SETTLED_WITHIN = 2.0


@dataclass(frozen=True)
class FilterResult:
    """One filter's run. `mean_squared_error_K2` is [row], over all nodes.

    `steady_rms_K` is over the last third of the run. `settled_s` is when the mean squared error
    first came within twice its steady value. The operation counts are for one step of the whole
    pack with dense matrices, by the paper's Table I. `run_time_s` is that of the Python reference.
    """

    name: str
    mean_squared_error_K2: Floats
    steady_rms_K: float
    settled_s: float
    multiplications: int
    additions: int
    run_time_s: float


@dataclass(frozen=True)
class Comparison:
    """`expected_rms_K` is the SS-DKF's by the Lyapunov equation; `notes` name a filter left out."""

    time_s: Floats
    filters: tuple[FilterResult, ...]
    expected_rms_K: float
    notes: tuple[str, ...]


def operation_counts(design: Design, name: str) -> tuple[int, int]:
    """Multiplications and additions in a step, by the paper's Table I."""
    pack = design.pack
    sizes = [(design.facts.states // len(pack.cells), len(fed)) for fed in pack.fed]
    if name == "ckf" or pack.module:
        sizes = [(sum(n for n, _ in sizes), sum(m for _, m in sizes))]
    multiplications = additions = 0
    for n, m in sizes:
        if name == "ss-dkf":
            multiplications += 2 * n**2 + 2 * n * m + 2 * n
            additions += 3 * n**2 + 2 * n * m + n
        else:
            covariance = 3 * n**3 + 2 * n**2 * m + 2 * n * m**2 + m**3
            multiplications += covariance + (1 if name == "ckf" else 3) * n**2 + 2 * n * m + 2 * n
            additions += covariance + (-1 if name == "ckf" else 1) * n**2 + n
    return multiplications, additions


def paper_run(pack: Pack, seed: int, progress: Progress = silent) -> Simulation:
    """The paper's experiment: one UDDS, with the process noise that the filters assume."""
    return simulate(pack, truth=Truth(process_noise=True), seed=seed, field=True, progress=progress)


def first_guess_C(run: Simulation) -> float:
    """Where the compared filters start."""
    return float(run.log.sink_C[0, 0]) + FIRST_GUESS_ERROR_K


def _result(design: Design, name: str, run: Simulation, progress: Progress) -> FilterResult:
    assert run.field_C is not None
    started = time.perf_counter()
    errors: list[float] = []
    estimator = make_estimator(design, name, start_C=first_guess_C(run))

    def named(_: str, done: int, total: int) -> None:
        progress(f"Running the {name.upper()}", done, total)

    for part, found in stream(design.pack, run.log, estimator, lambda _: True, named):
        true_C = run.field_C[len(errors) : len(errors) + len(part)]
        errors += ((found.field_C - true_C) ** 2).mean((1, 2, 3, 4)).tolist()
    run_time_s, error_K2 = time.perf_counter() - started, np.array(errors)
    steady_K2 = float(error_K2[len(errors) * 2 // 3 :].mean())
    settled_s = float(run.log.time_s[np.argmax(error_K2 <= _SETTLED_WITHIN * steady_K2)])
    counts = operation_counts(design, name)
    return FilterResult(name, error_K2, steady_K2**0.5, settled_s, *counts, run_time_s)


def compare_on(design: Design, run: Simulation, progress: Progress = silent) -> Comparison:
    """`compare`, for a design and a simulation with its field that are at hand."""
    states = design.facts.states
    names, notes = ["ckf", "dkf", "ss-dkf"], []
    if design.pack.module:
        names.remove("dkf")
        notes.append("a module has no DKF; its SS-DKF is the CKF at steady state, on a few modes")
    if states > MOST_CKF_STATES:
        names.remove("ckf")
        notes.append(f"the CKF is left out: {states} states are more than {MOST_CKF_STATES}")
    results = tuple(_result(design, name, run, progress) for name in names)
    expected_K = float(design.noise_K2.mean()) ** 0.5
    return Comparison(run.log.time_s, results, expected_K, tuple(notes))


def compare(pack: Pack, *, seed: int = 0, progress: Progress = silent) -> Comparison:
    """Runs the three filters over one simulated UDDS, from a first guess 5 K too cold."""
    return compare_on(design_filter(pack, progress), paper_run(pack, seed, progress), progress)
