"""The `fit` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import packtherm
from packtherm.cli.console import complain, print_json, progress_bar, say, table
from packtherm.cli.log_options import NO_FLAGS, LogFlags, reads_log
from packtherm.cli.options import JsonOption, PackArgument, keep_apart

if TYPE_CHECKING:
    from packtherm.fitting.fit import Fit
    from packtherm.progress import Progress

_MOST_SENSORS = 12

AmbientOption = Annotated[
    str | None,
    typer.Option(metavar="C,...", help="The air's temperature in each log, if it has none."),
]


def _show(found: "Fit", unseen: bool) -> None:
    widest = max((len(e.remark) for e in found.estimates), default=0)
    table(
        ["parameter", "was", "now", "95 % interval", "unit", ""],
        (
            [
                e.parameter.name,
                f"{e.parameter.start:.4g}",
                f"{e.value:.4g}",
                f"{e.interval[0]:.4g} to {e.interval[1]:.4g}" if e.interval else "",
                e.parameter.unit,
                e.remark.ljust(widest),
            ]
            for e in found.estimates
        ),
    )
    for group in found.alike:
        say(f"The log cannot tell apart: {', '.join(group)}.")
    scores = sorted(found.scores, key=lambda score: -(score.model_rms_K or 0))[:_MOST_SENSORS]
    which = "each sensor" if len(scores) == len(found.scores) else "the worst sensors"
    say(f"\nRms error in K at {which}, of the model alone and, at a reference, of the filter:")
    width = 5 if unseen else 3
    rows = (
        (s.name, s.model_rms_K, s.filter_rms_K, s.unseen_model_rms_K, s.unseen_filter_rms_K)
        for s in scores
    )
    table(
        ["sensor", "model", "filter", "model, unseen", "filter, unseen"][:width],
        (
            [name, *("" if error is None else f"{error:.3f}" for error in errors)][:width]
            for name, *errors in rows
        ),
    )


def _show_uncertainty(pack: "packtherm.Pack", found: "Fit") -> None:
    if not found.uncertainty:
        return
    was, now = (each.spec.uncertainty.model_dump() for each in (pack, found.pack))
    keys = [key for key, value in now.items() if key != "load_W" and isinstance(value, float)]
    say("\nThe errors that the margins cover:")
    table(
        ["[uncertainty]", "was", "now", "source"],
        (
            [
                key,
                "" if was[key] is None else f"{was[key]:g}",
                f"{now[key]:g}",
                "fitted" if key in (*now["fitted"], *found.uncertainty) else "assumed",
            ]
            for key in keys
            if key != "coverage_percent" and (now[key] or was[key])
        ),
    )
    if now["coverage_percent"]:
        say(f"The margins are to hold the truth in {now['coverage_percent']:g} % of packs.")
    say("Check that with `packtherm validate`, on a log that the fit has not seen.")


def _ambients(text: str | None, count: int) -> list[float | None]:
    if text is None:
        return [None] * count
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count or not all(-40 <= value <= 200 for value in values):
        raise packtherm.InputError(
            f"--ambient: found {text!r}; give {count} temperature(s) of -40 to 200 °C, one for "
            "each log, with commas between"
        )
    return [*values]


def read_logs(
    pack: "packtherm.Pack",
    paths: list[Path],
    ambient: str | None,
    flags: LogFlags,
    progress: "Progress",
) -> list["packtherm.Log"]:
    """Reads one log or several, and prints their notes."""
    from packtherm.fitting.document import with_values

    if flags.more and len(paths) > 1:
        raise packtherm.InputError("--with adds to one log; give each of several as one file")
    logs = []
    for path, air_C in zip(paths, _ambients(ambient, len(paths)), strict=True):
        in_air = pack if air_C is None else with_values(pack, {("pack", "ambient_C"): air_C})
        logs.append(flags.read(in_air, path, progress))
        named = f"{path}: " * (len(paths) > 1)
        complain("note", *(named + note for note in logs[-1].notes))
    return logs


@reads_log
def fit(
    pack_file: PackArgument,
    log_files: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="One log or several, each from rest.")
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="NEW", help="The fitted pack file.")
    ],
    parameters: Annotated[
        list[str] | None,
        typer.Option(
            "--fit",
            metavar="NAMES",
            help="What to fit, with commas between: cooling, faces, plates, gap, conductivity, "
            "heat_capacity, flow, resistance, polarisation, entropic, joints, offsets, noise, "
            "or one of a group, "
            "as in cooling.+z. By default, what the logs can determine.",
        ),
    ] = None,
    until: Annotated[
        float | None,
        typer.Option(metavar="S", help="Fit only before this time, and score the rest as unseen."),
    ] = None,
    ambient: AmbientOption = None,
    flags: LogFlags = NO_FLAGS,
    json: JsonOption = False,
) -> None:
    """Fit parameters, noise levels and [uncertainty] to logs that start at rest.

    Exits with 1 if the fitted model explains a log poorly.

    \b
    Example:
      packtherm fit pack.toml log.csv -o fitted.toml --until 1800
    """
    from packtherm.files import replacing

    keep_apart([pack_file, *log_files, *flags.files], [output], packs=True)
    pack = packtherm.load_pack(pack_file)
    names = (
        [name.strip() for text in parameters for name in text.split(",")] if parameters else None
    )
    with replacing(output) as scratch, progress_bar(in_pipe=True) as progress:
        logs = read_logs(pack, log_files, ambient, flags, progress)
        found = packtherm.fit(pack, logs, names, until_s=until, progress=progress)
        scratch.write_text(found.pack.text, "utf-8")
    if json:
        estimates = [
            {"name": e.parameter.name, "unit": e.parameter.unit, "start": e.parameter.start}
            | {"value": e.value, "interval": e.interval, "remark": e.remark}
            for e in found.estimates
        ]
        print_json(
            {"parameters": estimates},
            alike=found.alike,
            sensors=found.scores,
            warnings=found.warnings,
            poor=found.poor,
            uncertainty=found.uncertainty,
        )
    else:
        _show(found, until is not None)
        _show_uncertainty(pack, found)
        say(f"Wrote {output}.")
    complain("warning", *found.warnings)
    if found.poor:
        raise typer.Exit(1)
