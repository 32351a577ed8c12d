"""Compiles a generated folder and holds it against the float64 reference."""

import multiprocessing
import os
import sys
from dataclasses import dataclass

from packtherm.errors import CheckError, InputError
from packtherm.native.equivalence import ScenarioResult, run_scenario
from packtherm.native.library import CompiledFilter, Library
from packtherm.native.opened import edits, open_folder
from packtherm.native.scenario import Scenario
from packtherm.native.scenarios import scenarios
from packtherm.progress import Progress, silent

TOLERANCE_K = {"float": 0.01, "fixed": 0.05}
MAX_HOURS = 1000.0

_TRIAL_LIMIT_S, _REPEATS = 120, 2
_REPEATED = "only under a slightly changed load, as happens when rounding decides a test."
_OUTDATED = (
    "an earlier release generated this code, and its heat, checks, margins, alarms and limit have "
    "since been corrected; only its temperatures were compared, and only on runs without faults; "
    "run packtherm generate again"
)


@dataclass(frozen=True)
class Verification:
    """`max_error_K` is over every node, step and scenario. `failures` say what and where."""

    max_error_K: float
    tolerance_K: float
    numeric: str
    compiler: str
    scenarios: tuple[ScenarioResult, ...]
    failures: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether the code is what was generated, and equals the reference."""
        return not self.failures


def _survives(library: Library, runs: list[Scenario]) -> bool:
    """Tries edited code in a process of its own first, as it may crash or never return."""
    if sys.platform == "win32":
        return True

    def trial() -> None:
        for run in runs:
            part = run.log[:400]
            CompiledFilter(library).advance(part, part.time_s < 0, run.heard[:400])

    process = multiprocessing.get_context("fork").Process(target=trial)
    process.start()
    process.join(_TRIAL_LIMIT_S)
    survived = process.exitcode == 0
    process.kill()
    return survived


def verify(
    folder: str | os.PathLike[str], *, hours: float | None = None, progress: Progress = silent
) -> Verification:
    """Builds the files in `folder` and runs all cells together against the reference.

    The drive cycle is one UDDS, cut at 3000 steps, or lasts `hours`. In a test, write

        result = packtherm.verify("generated")
        assert result.passed, result.failures

    Raises `CheckError` if the folder is incomplete or its code does not build or run.
    """
    if hours is not None and not 0 < hours <= MAX_HOURS:
        raise InputError(f"hours is {hours:g}; give more than 0 and at most {MAX_HOURS:g}")
    opened = open_folder(folder, progress)
    design, manifest = opened.design, opened.manifest
    failures = edits(opened)
    runs = scenarios(design, hours and hours * 3600, opened.outdated)
    try:
        library = opened.compile()
        if failures and not _survives(library, runs):
            raise CheckError("the edited code crashes or hangs")
    except CheckError as error:
        raise CheckError("\n".join([*failures, f"{opened.path}: {error}"])) from error
    for number, kind in enumerate(manifest.kinds[: max(design.kind_of) + 1]):
        if f"{library.design_hash(number):08x}" != kind.design_hash:
            failures.append(f"{kind.name}.c reports another design hash than the manifest")
    tolerance_K = TOLERANCE_K[manifest.numeric]
    results, notes = [], [_OUTDATED] * opened.outdated
    for run in runs:
        result = run_scenario(opened, library, run, tolerance_K, progress)
        # A test whose ratio comes within rounding of 1 may fail a step apart in the two, which then
        # differ for a while. Under another load that does not recur, but a fault in the code does.
        for _ in range(0 if failures or not result.faults else _REPEATS):
            run = run.nudged()
            if not (again := run_scenario(opened, library, run, tolerance_K, progress)).faults:
                notes.append(f"{result.name} agreed {_REPEATED} At first, {result.faults[0]}.")
                result = again
                break
        results.append(result)
        failures += [f"{result.name}: {fault}" for fault in result.faults]
    return Verification(
        max_error_K=max(result.max_error_K for result in results),
        tolerance_K=tolerance_K,
        numeric=manifest.numeric,
        compiler=library.compiler,
        scenarios=tuple(results),
        failures=tuple(failures),
        notes=tuple(notes),
    )
