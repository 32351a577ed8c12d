"""Arguments and options that several commands share, so that they read alike."""

import os
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from packtherm.errors import InputError


class NumericChoice(StrEnum):
    """The number formats of the generated code."""

    FLOAT = "float"
    FIXED = "fixed"

    @property
    def literal(self) -> Literal["float", "fixed"]:
        """As the API takes it."""
        return "fixed" if self is NumericChoice.FIXED else "float"


PackArgument = Annotated[Path, typer.Argument(metavar="PACK", help="The pack file.")]
FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A generated folder.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
NumericOption = Annotated[
    NumericChoice, typer.Option(help="fixed uses integers only, for cores without an FPU.")
]
SeedOption = Annotated[int, typer.Option(metavar="N", min=0, help="Seeds all that is random.")]
EstimatesOption = Annotated[
    Path, typer.Option("-o", "--output", metavar="OUT", help="The estimates, as CSV.")
]
FieldOption = Annotated[
    Path | None, typer.Option(metavar="NPZ", help="Also write every node at every step.")
]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="HTML", help="Also write a report that opens offline.")
]
VtkOption = Annotated[
    Path | None, typer.Option(metavar="PVD", help="Also write the field over time for ParaView.")
]
VtkEveryOption = Annotated[
    float | None, typer.Option(metavar="S", help="Seconds between the frames of --vtk.")
]
TruthOption = Annotated[
    Path | None,
    typer.Option(metavar="NPZ", help="The field from simulate, to set beside the estimate."),
]


def keep_apart(
    inputs: Sequence[Path | None], outputs: Sequence[Path | None], packs: bool = False
) -> None:
    """Refuses an output that would replace an input or another output, or is named like a pack
    file without being one of `packs`."""
    taken = [os.path.realpath(path) for path in inputs if path]
    for path in filter(None, outputs):
        if path.suffix == ".toml" and not packs:
            raise InputError(f"{path}: this output is not a pack file; choose another name")
        if os.path.realpath(path) in taken and not path.is_char_device():
            raise InputError(f"{path}: this command also reads or writes it; choose another name")
        taken.append(os.path.realpath(path))
