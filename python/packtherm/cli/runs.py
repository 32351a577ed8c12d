"""Commands that run a pack over time."""

from contextlib import ExitStack
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import packtherm
from packtherm.cli.console import complain, print_json, progress_bar, say, table
from packtherm.cli.log_options import NO_FLAGS, LogArgument, LogFlags, reads_log
from packtherm.cli.options import (
    EstimatesOption,
    FieldOption,
    JsonOption,
    NumericChoice,
    NumericOption,
    PackArgument,
    ReportOption,
    SeedOption,
    TruthOption,
    VtkEveryOption,
    VtkOption,
    keep_apart,
)
from packtherm.cli.outputs import Outputs, show_outcome, write_outputs
from packtherm.cli.truth import (
    GridOption,
    ScaleOption,
    ShortOption,
    SpreadOption,
    StartOption,
    VoltageOption,
    parse_truth,
)

if TYPE_CHECKING:
    from packtherm.studies.compare import Comparison

_SHOWN_TIMES_S = (0, 60, 240, 400)


class FilterChoice(StrEnum):
    """The estimators that `replay` offers."""

    CKF = "ckf"
    DKF = "dkf"
    SS_DKF = "ss-dkf"
    C = "c"


def show_comparison(found: "Comparison") -> None:
    """Prints the filters side by side."""
    rows = sorted({int(abs(found.time_s - time_s).argmin()) for time_s in _SHOWN_TIMES_S})
    say(
        f"Field error in K rms, over a simulated UDDS up to {found.time_s[-1]:g} s, "
        "from a first guess 5 K off:"
    )
    table(
        [
            "filter",
            *(f"{found.time_s[row]:g} s" for row in rows),
            "steady",
            "settled s",
            "multiplications",
            "additions",
            "run s",
        ],
        (
            [
                f.name.upper(),
                *(f"{f.mean_squared_error_K2[row] ** 0.5:.3f}" for row in rows),
                f"{f.steady_rms_K:.3f}",
                f"{f.settled_s:g}",
                f"{f.multiplications:,}",
                f"{f.additions:,}",
                f"{f.run_time_s:.2f}",
            ]
            for f in found.filters
        ),
    )
    say(f"The Lyapunov equation expects {found.expected_rms_K:.3f} K of the SS-DKF.")
    complain("note", *found.notes)


@reads_log
def simulate(
    pack_file: PackArgument,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="LOG", help="The noisy log, as CSV.")
    ],
    profile: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Current or heat over time; by default one UDDS."),
    ] = None,
    field: Annotated[
        Path | None, typer.Option(metavar="NPZ", help="Also write the true field.")
    ] = None,
    grid: GridOption = None,
    scale: ScaleOption = None,
    short: ShortOption = None,
    sensor_offset: Annotated[
        float, typer.Option(metavar="K", help="Give each sensor a random offset of this deviation.")
    ] = 0.0,
    seed: SeedOption = 0,
    spread: SpreadOption = None,
    voltage: VoltageOption = None,
    start: StartOption = None,
    flags: LogFlags = NO_FLAGS,
) -> None:
    """Simulate a true field, and write the log that its sensors would give.

    \b
    Example:
      packtherm simulate pack.toml -o log.csv --scale heat=1.3 --short cell=2,power_W=30,start_s=600
    """
    from packtherm.logs.write import write_log
    from packtherm.studies.recorders import field_file

    keep_apart([pack_file, profile, *flags.files], [output, field])
    pack = packtherm.load_pack(pack_file)
    truth = parse_truth(grid, scale, short, sensor_offset, spread, voltage, start)
    with progress_bar() as progress, ExitStack() as stack:
        if not profile and flags != NO_FLAGS:
            raise packtherm.InputError("the options for reading a log need a --profile")
        load = flags.read(pack, profile, progress, profile=True) if profile else None
        run = packtherm.simulate(
            pack, load, truth=truth, seed=seed, field=bool(field), progress=progress
        )
        if field and run.field_C is not None:
            stack.enter_context(field_file(pack, run.log.time_s, field)).write(run.field_C)
        write_log(pack, run.log, output)
    complain("note", *run.log.notes)
    say(f"Wrote {len(run.log)} rows to {output}.")
    say(f"The true hot spot peaked at {run.max_C.max():.2f} °C.")


@reads_log
def replay(
    pack_file: PackArgument,
    log_file: LogArgument,
    output: EstimatesOption,
    filter: Annotated[
        FilterChoice, typer.Option(help="c is the generated code.")
    ] = FilterChoice.SS_DKF,
    numeric: NumericOption = NumericChoice.FLOAT,
    start: Annotated[
        float | None,
        typer.Option(metavar="C", help="A first guess in °C, in place of the first readings."),
    ] = None,
    field: FieldOption = None,
    report: ReportOption = None,
    vtk: VtkOption = None,
    vtk_every: VtkEveryOption = None,
    truth: TruthOption = None,
    flags: LogFlags = NO_FLAGS,
    json: JsonOption = False,
    raw: Annotated[
        bool,
        typer.Option("--raw", help="Keep sentinel and implausible values, as the MCU sees them."),
    ] = False,
    rested: Annotated[
        bool,
        typer.Option(
            "--rested", help="The log begins after a long rest, so the margins start narrow."
        ),
    ] = False,
) -> None:
    """Estimate the temperatures over a log.

    \b
    Example:
      packtherm replay pack.toml log.csv -o estimates.csv --filter c --report report.html
    """
    from packtherm.logs.columns.column import listing
    from packtherm.report.run import Run
    from packtherm.scopes import design_filter
    from packtherm.studies.replay import make_estimator

    outputs = Outputs(output, field, report, vtk, vtk_every)
    outputs.check([pack_file, log_file, *flags.files], truth)
    pack = packtherm.load_pack(pack_file)
    with progress_bar() as progress:
        log = flags.read(pack, log_file, progress, raw=raw)
        if log.removed:
            hint = (
                f"an MCU would see the values that were removed from {listing(log.removed, 4)}, "
                "and may raise alarms that this replay does not; --raw keeps them"
            )
            log = replace(log, notes=(*log.notes, hint))
        design = design_filter(pack, progress)
        estimator = make_estimator(design, filter.value, numeric.literal, start, rested)
        name = f"generated C, {numeric}" if filter == "c" else f"{filter.upper()} in Python"
        run = Run(design, log, log_file.name, name, start_C=start, truth=truth)
        outcome = write_outputs(run, estimator, progress, outputs)
    show_outcome(run, outcome, outputs, json)


def compare(pack_file: PackArgument, seed: SeedOption = 0, json: JsonOption = False) -> None:
    """Set CKF, DKF and SS-DKF side by side on a simulated drive.

    \b
    Example:
      packtherm compare pack.toml
    """
    pack = packtherm.load_pack(pack_file)
    with progress_bar() as progress:
        found = packtherm.compare(pack, seed=seed, progress=progress)
    if json:
        print_json(found)
    else:
        show_comparison(found)
