"""What `replay` and `emulate` write and print."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from packtherm.cli.console import complain, say, table
from packtherm.cli.options import keep_apart
from packtherm.errors import InputError
from packtherm.progress import Progress

if TYPE_CHECKING:
    from packtherm.filters.estimates import Estimator
    from packtherm.pack.pack import Pack
    from packtherm.report.run import Run
    from packtherm.studies.outcome import Outcome

_MOST_LINES = 12


@dataclass(frozen=True)
class Outputs:
    """The files that were asked for."""

    estimates: Path
    field: Path | None
    report: Path | None
    vtk: Path | None
    vtk_every_s: float | None

    def check(self, inputs: list[Path], truth: Path | None) -> None:
        """Refuses an option that would do nothing, and an output that would replace an input."""
        if truth and not (self.report or self.vtk):
            raise InputError("--truth is shown in a report or an export; add --report or --vtk")
        if self.vtk_every_s is not None and not self.vtk:
            raise InputError("--vtk-every needs --vtk")
        keep_apart([*inputs, truth], [self.estimates, self.field, self.report, self.vtk])

    def __str__(self) -> str:
        return ", ".join(str(p) for p in (self.estimates, self.field, self.report, self.vtk) if p)


def write_outputs(
    run: "Run", estimator: "Estimator", progress: Progress, outputs: Outputs
) -> "Outcome":
    """Runs the estimator over the log, into the files that were asked for."""
    from packtherm.report.page import report_file
    from packtherm.report.paraview import vtk_series
    from packtherm.studies.outcome import Outcome
    from packtherm.studies.recorders import OpenRecorder, estimates_file, field_file, record

    pack, log, outcome = run.pack, run.log, Outcome(run.design.model, run.log)
    recorders: list[OpenRecorder] = [nullcontext(outcome), estimates_file(pack, outputs.estimates)]
    if outputs.field:
        recorders.append(field_file(pack, log.time_s, outputs.field))
    if outputs.vtk:
        recorders.append(vtk_series(run, outputs.vtk, outputs.vtk_every_s))
    if outputs.report:  # Last in is first out: if its slow end is interrupted, nothing is written.
        recorders.append(report_file(run, outputs.report, progress))
    record(pack, log, estimator, recorders, progress)
    return outcome


def _words(flag_name: str | None) -> str:
    return (flag_name or "").lower().replace("_", " ")


def show_outcome(pack: "Pack", outcome: "Outcome") -> None:
    """Prints the peak, the alarms, the errors at reference sensors, and what went wrong."""
    if peak := outcome.peak:
        geometry = pack.geometry
        place = (f"{geometry.axis_name(a)} {peak.position_mm[a]:.0f}" for a in geometry.axes)
        say(
            f"Hottest: {peak.max_C:.2f} °C at {peak.time_s:.10g} s, "
            f"in cell {peak.cell} at {', '.join(place)} mm."
        )
    alarms = sorted(outcome.alarms.items(), key=lambda item: item[1])
    for (cell, alarm), time_s in alarms[:_MOST_LINES]:
        say(f"Alarm: cell {cell}, {_words(alarm.name)}, from {time_s:.10g} s.")
    if len(alarms) > _MOST_LINES:
        say(f"And {len(alarms) - _MOST_LINES} more alarms.")
    if references := outcome.references:
        say(f"Error at the reference sensors, from {outcome.scored_from_s:.10g} s on:")
        table(
            ["sensor", "readings", "rms K", "largest K"],
            ([e.name, e.count, f"{e.rms_K:.3f}", f"{e.max_K:.3f}"] for e in references),
        )
    for bit, steps in outcome.faults.items():
        complain("note", f"status {_words(bit.name)} in {steps} of {outcome.cell_steps} cell steps")
    if any(alarm.name == "ABNORMAL_HEAT" for _, alarm in outcome.alarms):
        complain(
            "warning",
            "the filter spreads abnormal heat over the whole cell; at a short, the cell is far "
            "hotter than the estimate",
        )
    complain("warning", *outcome.balance.doubts())
    if poor := outcome.poor_fits:
        worst = max(poor, key=lambda error: error.rms_K)
        complain(
            "warning",
            f"the model misses {len(poor)} of the sensors by far more than their noise, "
            f"{worst.name} by {worst.rms_K:.2f} K rms, so the estimates are in doubt; "
            "check the pack file against the set-up, or run packtherm fit",
        )
