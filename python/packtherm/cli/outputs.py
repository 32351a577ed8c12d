"""What `replay` and `emulate` write and print."""

import math
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from packtherm.cli.console import complain, print_json, say, table
from packtherm.cli.options import keep_apart
from packtherm.errors import InputError
from packtherm.progress import Progress

if TYPE_CHECKING:
    from packtherm.estimates import Estimator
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

    @property
    def names(self) -> list[str]:
        """The paths of the files."""
        return [str(path) for path in (self.estimates, self.field, self.report, self.vtk) if path]


def write_outputs(
    run: "Run", estimator: "Estimator", progress: Progress, outputs: Outputs
) -> "Outcome":
    """Runs the estimator over the log, into the files that were asked for."""
    from packtherm.report.page import report_file
    from packtherm.report.paraview import vtk_series
    from packtherm.studies.outcome import Outcome
    from packtherm.studies.recorders import OpenRecorder, estimates_file, field_file, record

    pack, log, outcome = run.pack, run.log, Outcome(run.design, run.log)
    recorders: list[OpenRecorder] = [nullcontext(outcome), estimates_file(pack, outputs.estimates)]
    if outputs.field:
        recorders.append(field_file(pack, log.time_s, outputs.field))
    if outputs.vtk:
        recorders.append(vtk_series(run, outputs.vtk, outputs.vtk_every_s))
    if outputs.report:  # Last in is first out: if its end is interrupted, nothing is written.
        recorders.append(report_file(run, outputs.report))
    record(pack, log, estimator, recorders, progress)
    return outcome


def _words(flag_name: str | None) -> str:
    return (flag_name or "").lower().replace("_", " ")


def _warnings(outcome: "Outcome") -> list[str]:
    from packtherm.logs.columns.column import listing

    found = []
    if any(alarm.name == "ABNORMAL_HEAT" for _, alarm in outcome.alarms):
        found.append(
            "the filter spreads abnormal heat over the whole cell; at a short, the cell is far "
            "hotter than the estimate"
        )
    if aside := [f"cell {n} from {time_s:.10g} s" for n, time_s in outcome.set_aside.items()]:
        found.append(
            f"a sensor is set aside in {listing(aside, 4)}; it may have come off, stick or give a "
            "code. If it is sound, check the pack file and the log's ambient temperature"
        )
    if (time_s := outcome.inputs_suspect_s) is not None:
        found.append(
            f"from {time_s:.10g} s, the current, a voltage, a sink, a flow or a heater disagrees "
            "with the other measurements; check those columns, and that [uncertainty] covers the "
            "errors of the pack file"
        )
    found += outcome.balance.doubts()
    if poor := outcome.poor_fits:
        worst = max(poor, key=lambda error: error.rms_K)
        found.append(
            f"the model misses {len(poor)} of the sensors by far more than their noise, "
            f"{worst.name} by {worst.rms_K:.2f} K rms, so the estimates are in doubt; "
            "check the pack file against the set-up, or run packtherm fit"
        )
    return found


def _facts(run: "Run", outcome: "Outcome", outputs: Outputs) -> dict[str, object]:
    alarms = sorted(outcome.alarms.items(), key=lambda item: item[1])
    return {
        "rows": len(run.log),
        "files": outputs.names,
        "emulated": run.emulated,
        "peak": outcome.peak,
        "alarms": [{"cell": cell, "alarm": a.name, "time_s": s} for (cell, a), s in alarms],
        "references": outcome.references,
        "scored_from_s": outcome.scored_from_s,
        "status_steps": {bit.name: steps for bit, steps in outcome.faults.items()},
        "cell_steps": outcome.cell_steps,
        "notes": run.log.notes,
        "warnings": _warnings(outcome),
        "set_aside": [{"cell": cell, "time_s": s} for cell, s in outcome.set_aside.items()],
    }


def _tell(pack: "Pack", outcome: "Outcome") -> None:
    from packtherm.report.words import rounded_up

    if peak := outcome.peak:
        geometry = pack.geometry
        place = (f"{geometry.axis_name(a)} {peak.position_mm[a]:.0f}" for a in geometry.axes)
        margin = f" ± {rounded_up(peak.margin_K):.1f} K" if math.isfinite(peak.margin_K) else ""
        say(
            f"Hottest: {peak.max_C:.2f} °C{margin} at {peak.time_s:.10g} s, "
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


def show_outcome(run: "Run", outcome: "Outcome", outputs: Outputs, json: bool) -> None:
    """Prints the peak, the alarms, the errors at reference sensors, and what went wrong."""
    complain("note", *run.log.notes)
    if json:
        print_json(_facts(run, outcome, outputs))
    else:
        source = ", from emulated images with injected readings" if run.emulated else ""
        say(f"Wrote {len(run.log)} rows to {', '.join(outputs.names)}{source}.")
        _tell(run.pack, outcome)
    for bit, steps in outcome.faults.items():
        complain("note", f"status {_words(bit.name)} in {steps} of {outcome.cell_steps} cell steps")
    complain("warning", *_warnings(outcome))
