"""The options of every command that reads a log, stated once."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import packtherm
from packtherm.errors import InputError

if TYPE_CHECKING:
    from packtherm.logs.log import Log
    from packtherm.pack.log_table import LogTable
    from packtherm.pack.pack import Pack
    from packtherm.progress import Progress

LogArgument = Annotated[
    Path, typer.Argument(metavar="LOG", help="The log: our own form, or a logger's export.")
]


class SignChoice(StrEnum):
    """What a positive current does."""

    CHARGE = "charge"
    DISCHARGE = "discharge"


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text}; may repeat.")


def _pairs(flag: str, texts: list[str] | None, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or []:
        key, equals, value = text.rpartition("=") if flag == "--unit" else text.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"{flag}: found {text!r}; write it as in {flag} {example}")
        if pairs.setdefault(key.strip(), value.strip()) != value.strip():
            raise InputError(f"{flag}: {key.strip()} is given twice; give it once")
    return pairs


@dataclass(frozen=True)
class LogFlags:
    """Each field is an option of every command that is marked with `reads_log`."""

    more: Annotated[
        list[Path] | None, _repeated("--with", "FILE", "A further file of the same run")
    ] = None
    columns: Annotated[
        list[str] | None,
        _repeated("--map", "NAME=LABEL", "Which column is which, as in cell1_top_C=T1"),
    ] = None
    units: Annotated[
        list[str] | None, _repeated("--unit", "LABEL=UNIT", "A column's unit, as in Current=mA")
    ] = None
    sign: Annotated[
        SignChoice | None,
        typer.Option("--positive-current", help="What a positive current does in this log."),
    ] = None
    drop: Annotated[
        bool, typer.Option("--drop-backward-time", help="Leave out rows whose time runs backwards.")
    ] = False
    missing: Annotated[
        list[str] | None,
        _repeated("--missing", "CODES", 'Numbers or words that mean "no value", as in 85,ERR1'),
    ] = None
    dbc: Annotated[
        list[str] | None,
        _repeated(
            "--dbc", "FILE", "The DBC file that decodes a CAN trace, or BUS=FILE for one bus"
        ),
    ] = None
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")] = None
    interval: Annotated[
        float | None, typer.Option(metavar="S", help="The time between rows, if no column has it.")
    ] = None
    max_gap: Annotated[
        float | None,
        typer.Option(metavar="S", help="Between rows further apart, the pack is parked."),
    ] = None
    utc_offset: Annotated[
        float | None, typer.Option(metavar="H", help="The zone of dates that name none.")
    ] = None
    skip: Annotated[
        bool, typer.Option("--skip-bad-lines", help="Leave out lines that are no sound row.")
    ] = False

    @property
    def files(self) -> list[Path]:
        """The files that the flags name, all of which are read."""
        from packtherm.pack.log_table import split_bus

        return [*(self.more or []), *(Path(split_bus(entry)[1]) for entry in self.dbc or [])]

    def table(self) -> "LogTable":
        """The flags as a `[log]` table."""
        for flag, seconds in (("--interval", self.interval), ("--max-gap", self.max_gap)):
            if seconds is not None and not 0 < seconds < math.inf:
                raise InputError(f"{flag}: found {seconds:g}; give a time above 0, in seconds")
        if not abs(self.utc_offset or 0) <= 14:
            raise InputError(f"--utc-offset: found {self.utc_offset:g}; give hours, from -14 to 14")
        codes = [code.strip() for text in self.missing or [] for code in text.split(",")]
        return packtherm.LogTable.model_validate(
            {
                "columns": _pairs("--map", self.columns, "cell1_top_C=T1"),
                "units": _pairs("--unit", self.units, "Current=mA"),
                "positive_current": self.sign and self.sign.value,
                "drop_backward_time": self.drop,
                "missing": [code for code in codes if code],
                "dbc": self.dbc or [],
                "sheet": self.sheet,
                "interval_s": self.interval,
                "max_gap_s": self.max_gap,
                "utc_offset_h": self.utc_offset,
                "skip_bad_lines": self.skip,
            }
        )

    def read(
        self,
        pack: "Pack",
        path: Path,
        progress: "Progress",
        profile: bool = False,
        raw: bool = False,
    ) -> "Log":
        """The log, or the load profile, as these flags have it."""
        reader = packtherm.read_profile if profile else partial(packtherm.read_log, raw=raw)
        return reader(pack, path, *(self.more or []), options=self.table(), progress=progress)


NO_FLAGS = LogFlags()


def reads_log(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the fields of `LogFlags` in place of a command's parameter `flags`."""
    options = inspect.signature(LogFlags).parameters
    parameters = [
        shown
        for parameter in inspect.signature(command).parameters.values()
        for shown in (options.values() if parameter.name == "flags" else [parameter])
    ]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = LogFlags(**{name: arguments.pop(name) for name in options})
        command(**arguments, flags=flags)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
