"""The whole job, twice: on a module with one MCU, and on the paper's pack with one a cell."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from packtherm.demo.drive import EXAMPLE, drive
from packtherm.emit.folder import write_design
from packtherm.filters.design import Design
from packtherm.logs.write import write_log
from packtherm.native.verify import Verification, verify
from packtherm.pack.examples import example_pack
from packtherm.progress import Progress, silent
from packtherm.report.digest import Digest
from packtherm.report.page import report_file
from packtherm.report.run import Run
from packtherm.scopes import design_filter
from packtherm.simulation.simulate import Simulation
from packtherm.studies.compare import Comparison, compare_on, paper_run
from packtherm.studies.recorders import OpenRecorder, estimates_file, field_file, record
from packtherm.studies.replay import make_estimator

REPORT = "report.html"

_COMPARED_ROWS = 750  # All filters settle in the first two thirds, and the CKF is slow.


@dataclass(frozen=True)
class Demo:
    """What the demo wrote and found. All but `module` is of the paper's pack."""

    sources: list[Path]
    others: list[Path]
    verification: Verification
    comparison: Comparison
    module: Digest


def _replay(
    design: Design,
    true: Simulation,
    paths: list[Path],
    progress: Progress,
    comparison: Comparison | None = None,
    rested: bool = False,
) -> Digest:
    """Writes the log, the truth, and the generated C's estimates and report, to these `paths`."""
    pack, (log, truth, estimates, report) = design.pack, paths
    write_log(pack, true.log, log)
    assert true.field_C is not None
    with field_file(pack, true.log.time_s, truth) as writer:
        writer.write(true.field_C)
    run = Run(design, true.log, log.name, "generated C, float", truth=truth)
    with report_file(run, report, comparison, rivals=False) as digest:
        recorders: list[OpenRecorder] = [estimates_file(pack, estimates), nullcontext(digest)]
        record(pack, true.log, make_estimator(design, "c", rested=rested), recorders, progress)
    return digest


def module_demo(folder: Path, progress: Progress = silent) -> Digest:
    """Generates the module's C, closes the loop on it, and reports on that run."""
    design = design_filter(example_pack(EXAMPLE), progress)
    write_design(design, folder / "module", "float")
    true = drive(design.pack, make_estimator(design, "c", rested=True), progress)
    paths = [folder / "module" / name for name in ("log.csv", "truth.npz", "estimates.csv")]
    return _replay(design, true, [*paths, folder / REPORT], progress, rested=True)


def demo(folder: Path, progress: Progress = silent) -> Demo:
    """Generates and verifies the paper's filter, compares it with its rivals over a simulated UDDS,
    and then fast-charges the module."""
    design = design_filter(example_pack("paper"), progress)
    sources = write_design(design, folder, "float")
    verification = verify(folder, progress=progress)
    true = paper_run(design.pack, seed=0, progress=progress)
    comparison = compare_on(design, replace(true, log=true.log[:_COMPARED_ROWS]), progress)
    names = ("udds_log.csv", "udds_truth.npz", "udds_estimates.csv", "udds_report.html")
    others = [folder / name for name in names]
    _replay(design, true, others, progress, comparison)
    return Demo(sources, others, verification, comparison, module_demo(folder, progress))
