"""The `validate` command."""

import math
from contextlib import nullcontext
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import packtherm
from packtherm.cli.console import print_json, progress_bar, say, table
from packtherm.cli.fit import AmbientOption, read_logs
from packtherm.cli.log_options import NO_FLAGS, LogFlags, reads_log
from packtherm.cli.options import JsonOption, PackArgument, ReportOption, keep_apart

if TYPE_CHECKING:
    from packtherm.fitting.validate import Validation

_MOST_SENSORS = 12


def _share(percent: float) -> str:
    """Rounded down, so that a shortfall never reads as the required figure."""
    return f"{math.floor(10 * percent + 1e-9) / 10:.1f}"


def _show(found: "Validation") -> None:
    worst = sorted(found.sensors, key=lambda s: (s.inside_percent, -s.rms_K))[:_MOST_SENSORS]
    which = "each sensor" if len(worst) == len(found.sensors) else "the worst sensors"
    say(f"Errors and margins in K at {which}, which the filter did not read:")
    table(
        [
            "sensor",
            "rms",
            "mean of the fed, rms",
            "largest",
            "margin",
            "inside, %",
            "consistent, %",
        ],
        (
            [
                f"all {s.name}" if s in found.groups else s.name + ", left out" * s.left_out,
                *(
                    f"{each:.2f}" if math.isfinite(each) else ""
                    for each in (s.rms_K, s.mean_of_fed_rms_K, s.max_K, s.margin_K)
                ),
                _share(s.inside_percent),
                _share(s.consistent_percent),
            ]
            for s in (*worst, *found.groups)
        ),
    )
    say("A reading is consistent if it is inside, allowing for the sensor's own noise and offset.")
    least = _share(min(score.consistent_percent for score in found.groups))
    verdict = "The margins hold" if found.passed else "The coverage falls short"
    say(f"\n{verdict}: {least} % are consistent, and {found.required_percent:g} % must be.")
    for line in (*found.advice, *found.notes):
        say(line)


@reads_log
def validate(
    pack_file: PackArgument,
    log_files: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Logs that the pack was not fitted to.")
    ],
    coverage: Annotated[
        float | None,
        typer.Option(
            metavar="PERCENT", help="The coverage to require. By default the pack file's, or 99."
        ),
    ] = None,
    rested: Annotated[
        bool,
        typer.Option("--rested", help="Each log begins after a long rest, and the BMS says so."),
    ] = False,
    ambient: AmbientOption = None,
    report: ReportOption = None,
    flags: LogFlags = NO_FLAGS,
    json: JsonOption = False,
) -> None:
    """Score the margins at the reference sensors, and at each fed sensor left out in turn.

    Exits with 1 if the coverage falls short.

    \b
    Example:
      packtherm validate fitted.toml drive.csv charge.csv --report validation.html
    """
    from packtherm.files import replacing

    keep_apart([pack_file, *log_files, *flags.files], [report])
    pack = packtherm.load_pack(pack_file)
    page = replacing(report) if report else nullcontext()
    with page as scratch, progress_bar(in_pipe=True) as progress:
        logs = read_logs(pack, log_files, ambient, flags, progress)
        found = packtherm.validate(
            pack, logs, coverage_percent=coverage, rested=rested, progress=progress
        )
        if scratch:
            from packtherm.report.validation import validation_page

            scratch.write_bytes(validation_page(pack, [path.name for path in log_files], found))
    if json:
        print_json({f.name: getattr(found, f.name) for f in fields(found) if f.repr})
    else:
        _show(found)
        if report:
            say(f"Wrote {report}.")
    if not found.passed:
        raise typer.Exit(1)
