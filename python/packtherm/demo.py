"""The whole job on the paper's pack."""

from dataclasses import dataclass
from pathlib import Path

from packtherm.cell.design import design_pack
from packtherm.emit.folder import write_design
from packtherm.logs.write import write_log
from packtherm.native.verify import Verification, verify
from packtherm.pack.examples import example_pack
from packtherm.progress import Progress, silent
from packtherm.report.page import report_file
from packtherm.report.run import Run
from packtherm.studies.compare import Comparison, compare_on, paper_run
from packtherm.studies.recorders import estimates_file, field_file, record
from packtherm.studies.replay import make_estimator


@dataclass(frozen=True)
class Demo:
    """What the demo wrote and found."""

    sources: list[Path]
    others: list[Path]
    verification: Verification
    comparison: Comparison


def demo(folder: Path, progress: Progress = silent) -> Demo:
    """Generates and verifies the C, replays a simulated UDDS through it, and compares filters."""
    pack = example_pack("paper")
    design = design_pack(pack, progress)
    sources = write_design(design, folder, "float")
    verification = verify(folder, progress=progress)
    run = paper_run(pack, seed=0, progress=progress)
    comparison = compare_on(design, run, progress)
    log, estimates = folder / "udds_log.csv", folder / "udds_estimates.csv"
    write_log(pack, run.log, log)
    truth, report = folder / "udds_truth.npz", folder / "report.html"
    assert run.field_C is not None
    with field_file(pack, run.log.time_s, truth) as writer:
        writer.write(run.field_C)
    shown = Run(design, run.log, log.name, "generated C, float", truth=truth)
    page = report_file(shown, report, comparison)
    estimator = make_estimator(design, "c")
    record(pack, run.log, estimator, [estimates_file(pack, estimates), page], progress)
    return Demo(sources, [log, truth, estimates, report], verification, comparison)
