"""Commands on generated code."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import packtherm
from packtherm.cli.console import complain, print_json, progress_bar, say, table
from packtherm.cli.options import (
    FolderArgument,
    JsonOption,
    NumericChoice,
    NumericOption,
    PackArgument,
    keep_apart,
)
from packtherm.errors import CheckError

if TYPE_CHECKING:
    from packtherm.native.cost import Cost, KindCost
    from packtherm.native.verify import Verification
    from packtherm.pack.pack import Pack


def _warn_of_the_design(pack: "Pack", numeric: NumericChoice) -> None:
    from packtherm.emit.resolution import resolution_warnings
    from packtherm.scopes import design_filter
    from packtherm.studies.check import model_warnings

    complain("warning", *model_warnings(pack))
    if numeric is NumericChoice.FIXED:
        complain("warning", *resolution_warnings(design_filter(pack)))


def generate(
    pack_file: PackArgument,
    folder: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="Where the sources go.")
    ],
    numeric: NumericOption = NumericChoice.FLOAT,
    check: Annotated[
        bool, typer.Option("--check", help="Write nothing; exit with 1 if DIR is out of date.")
    ] = False,
    self_test: Annotated[
        bool, typer.Option("--self-test", help="Add a test that proves the code on your target.")
    ] = False,
) -> None:
    """Write the C sources: for each kind of cell, or for the module.

    \b
    Example:
      packtherm generate pack.toml -o generated --numeric fixed
    """
    pack = packtherm.load_pack(pack_file)
    if check:
        with progress_bar() as progress:
            drift = packtherm.drift(
                pack, folder, numeric=numeric.literal, self_test=self_test, progress=progress
            )
        if drift:
            raise CheckError("\n  ".join([f"{folder} is not what {pack_file} generates:", *drift]))
        say(f"{folder} is up to date.")
        return
    with progress_bar() as progress:
        paths = packtherm.generate(
            pack, folder, numeric=numeric.literal, self_test=self_test, progress=progress
        )
    where = "Its manifest.json says which cell takes which kind."
    where = f"{pack.prefix}_module.h says what to call." if pack.module else where
    say(f"Wrote {len(paths)} files to {folder}. {where}")
    if self_test:
        header = f"{pack.prefix}_{'module' if pack.module else 'kind<N>'}_self_test.h"
        say(f"To prove the code on your target, call the function in {header}.")
    say("packtherm check says how far this filter can be trusted; packtherm verify tests the code.")
    _warn_of_the_design(pack, numeric)


def fmu(
    pack_file: PackArgument,
    path: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="The FMU, such as pack.fmu.")
    ],
    numeric: NumericOption = NumericChoice.FLOAT,
) -> None:
    """Write the filter as an FMU (FMI 2, co-simulation), for Simulink and other tools.

    \b
    Example:
      packtherm fmu pack.toml -o pack.fmu
    """
    keep_apart([pack_file], [path])
    pack = packtherm.load_pack(pack_file)
    with progress_bar() as progress:
        packtherm.fmu(pack, path, numeric=numeric.literal, progress=progress)
    say(f"Wrote {path}, with the C sources and a binary for this machine.")
    say(f"Run it with a step of {pack.step_s:g} s. Leave unused inputs at their start values.")
    _warn_of_the_design(pack, numeric)


def show_verification(found: "Verification") -> None:
    """Prints each scenario's figure and the verdict."""
    table(
        ["scenario", "steps", "largest difference K", "at"],
        ([s.name, s.steps, f"{s.max_error_K:.6f}", s.where] for s in found.scenarios),
    )
    say(
        f"{'Verified' if found.passed else 'FAILED'}: the {found.numeric} C, built with "
        f"{found.compiler}, is within {found.max_error_K:.6f} K of the reference "
        f"(allowed: {found.tolerance_K:g} K)."
    )


def end_on_failures(found: "Verification") -> None:
    """Names what failed, and exits with 1 if anything did."""
    complain("note", *found.notes)
    complain("error", *found.failures)
    if not found.passed:
        raise typer.Exit(1)


def verify(
    folder: FolderArgument,
    hours: Annotated[
        float | None,
        typer.Option(metavar="H", help="Drive for this long, not one UDDS or 3000 steps."),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Compile generated code and hold it against the Python reference.

    \b
    Example:
      packtherm verify generated --hours 24
    """
    with progress_bar() as progress:
        found = packtherm.verify(folder, hours=hours, progress=progress)
    if json:
        print_json(found, passed=found.passed)
    else:
        show_verification(found)
    end_on_failures(found)


class Optimise(StrEnum):
    """What the compiler is asked for."""

    SPEED = "speed"
    SIZE = "size"


def cost(
    folder: FolderArgument,
    cpu: Annotated[
        str,
        typer.Option(
            "--cpu", metavar="CPU", help="cortex-m4f, cortex-m3, cortex-m0plus or rv32imac."
        ),
    ],
    optimise: Annotated[
        Optimise, typer.Option("--optimise", "--optimize", help="Build with -O2, or with -Os.")
    ] = Optimise.SPEED,
    json: JsonOption = False,
) -> None:
    """Measure instructions, flash, RAM and stack on an emulated core, and each part's share.

    \b
    Example:
      packtherm cost generated --cpu cortex-m4f
    """
    from packtherm.native.cost import OPTIMISATIONS

    with progress_bar() as progress:
        found = packtherm.cost(folder, cpu, optimise=optimise.value, progress=progress)
    if json:
        print_json(found)
        return
    rows: dict[str, KindCost | Cost] = {kind.kind: kind for kind in found.kinds} | {"worst": found}
    table(
        ["kind", "instructions", "flash B", "RAM B", "stack B", "error K"],
        (
            [
                name,
                c.instructions,
                c.flash_bytes,
                c.ram_bytes,
                c.stack_bytes,
                f"{c.max_error_K:.6f}",
            ]
            for name, c in rows.items()
        ),
    )
    built = f"{found.compiler} {OPTIMISATIONS[found.optimise]}"
    say(f"One whole step of the {found.numeric} code, {built}, emulated {found.cpu}.\n")
    dearest = max(found.kinds, key=lambda kind: kind.instructions)
    table(
        [f"part of {dearest.kind}", "instructions", "flash B"],
        ([part.part, part.instructions, part.flash_bytes] for part in dearest.parts),
    )
    say("These are for the dearest step. A call of arithmetic counts for the part that made it.")
    if any(kind.soft_float for kind in found.kinds):
        complain("note", "this core does floats in software; generate with --numeric fixed")
