"""The options of every command that reads a log, and `inspect`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import packtherm
from packtherm.cli.console import complain, print_json, progress_bar, say, table
from packtherm.cli.options import JsonOption
from packtherm.errors import InputError

if TYPE_CHECKING:
    from packtherm.pack.log_table import LogTable


class SignChoice(StrEnum):
    """What a positive current does."""

    CHARGE = "charge"
    DISCHARGE = "discharge"


LogArgument = Annotated[
    Path, typer.Argument(metavar="LOG", help="The log: our own form, or a cycler's text export.")
]
WithOption = Annotated[
    list[Path] | None,
    typer.Option("--with", metavar="FILE", help="A further file of the same run; may repeat."),
]
MapOption = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar="NAME=LABEL",
        help="Which column is which, as in cell1_top_C=T1; may repeat.",
    ),
]
UnitOption = Annotated[
    list[str] | None,
    typer.Option(
        "--unit", metavar="LABEL=UNIT", help="A column's unit, as in Current=mA; may repeat."
    ),
]
SignOption = Annotated[
    SignChoice | None,
    typer.Option("--positive-current", help="What a positive current does in this log."),
]
DropOption = Annotated[
    bool, typer.Option("--drop-backward-time", help="Leave out rows whose time runs backwards.")
]


def _pairs(flag: str, texts: list[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or []:
        key, equals, value = text.rpartition("=") if flag == "--unit" else text.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"{flag}: found {text!r}; write it as in {flag} {example}")
        if pairs.setdefault(key.strip(), value.strip()) != value.strip():
            raise InputError(f"{flag}: {key.strip()} is given twice; give it once")
    return pairs


def log_options(
    columns: list[str] | None, units: list[str] | None, sign: SignChoice | None, drop: bool
) -> "LogTable":
    """The flags as a `[log]` table."""
    return packtherm.LogTable.model_validate(
        {
            "columns": _pairs("--map", columns, "cell1_top_C=T1"),
            "units": _pairs("--unit", units, "Current=mA"),
            "positive_current": sign and sign.value,
            "drop_backward_time": drop,
        }
    )


def inspect(
    log_file: LogArgument,
    columns: MapOption = None,
    units: UnitOption = None,
    sign: SignOption = None,
    drop: DropOption = False,
    json: JsonOption = False,
) -> None:
    """Show how a log is understood: its table, columns, units and the current's sign.

    \b
    Example:
      packtherm inspect export.txt
    """
    with progress_bar() as progress:
        found = packtherm.inspect_log(log_file, log_options(columns, units, sign, drop), progress)
    if json:
        print_json(found)
        return
    header = f"header on line {found.header_line}" if found.header_line else "no header"
    say(
        f"{found.rows} rows over {found.duration_s:.10g} s; {header}, {found.separator}s between "
        f'fields, decimal mark "{found.decimal_mark}".'
    )
    table(
        ["column", "read as", "unit", "from", "to", "missing"],
        (
            [
                c.label,
                c.quantity,
                c.unit,
                *("" if value is None else f"{value:.7g}" for value in (c.low, c.high)),
                c.missing,
            ]
            for c in found.columns
        ),
    )
    say("Ranges are in s, A, V, W and °C.")
    if found.discharged_Ah is not None:
        say(f"Net discharge: {found.discharged_Ah:.5g} Ah.")
    if found.other_columns:
        say(f"Read only if a pack asks for them: {', '.join(found.other_columns)}.")
    complain("note", *found.notes)
