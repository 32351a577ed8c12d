"""The command line. It parses, calls the API and prints.

Commands import what they need when they run, so that `--help` does not wait for NumPy.
"""

import os
import sys
from typing import Annotated

import typer

from packtherm.cli import charge, code, demo, firmware, fit, logs, packs, runs, validate
from packtherm.errors import CheckError, InputError
from packtherm.files import cleaning_up_on_signals

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

for _command in (
    demo.demo,
    packs.init,
    packs.check,
    packs.place,
    code.generate,
    code.verify,
    code.cost,
    code.fmu,
    runs.simulate,
    runs.replay,
    runs.compare,
    logs.inspect,
    fit.fit,
    charge.charge,
    validate.validate,
    firmware.build,
    firmware.flash,
    firmware.emulate,
    firmware.monitor,
):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"packtherm {version('packtherm')}")
        raise typer.Exit


@app.callback()
def _packtherm(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version)
    ] = False,
) -> None:
    """Firmware that reconstructs the 3-D temperature field of a battery pack.

    It runs on one MCU for a whole module, or on one MCU for each cell.

    Exit status: 0 fine, 1 a check failed, 2 bad input.

    \b
    Example:
      packtherm demo
    """


def main() -> None:
    """Runs a command, and turns the errors meant for users into a message and an exit status."""
    # The matrices are small, and threads that wait for a busy core make them many times slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):  # A console may lack ° or a user's letters.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with cleaning_up_on_signals():
            app(prog_name="packtherm")
    except (CheckError, InputError, OSError, MemoryError) as error:
        from packtherm.cli.console import complain

        complain("error", str(error) or "out of memory; use a coarser grid or a shorter log")
        sys.exit(1 if isinstance(error, CheckError) else 2)
