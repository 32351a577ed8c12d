"""Commands on firmware images and the chain of MCUs that runs them."""

import shlex
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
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
    PackArgument,
    ReportOption,
    TruthOption,
    VtkEveryOption,
    VtkOption,
    keep_apart,
)
from packtherm.cli.outputs import Outputs, show_outcome, write_outputs
from packtherm.errors import InputError
from packtherm.progress import silent

if TYPE_CHECKING:
    from packtherm.pack.pack import Pack

BoardOption = Annotated[
    str,
    typer.Option("--board", metavar="B", help="stm32f405, stm32f100, host, or a board's folder."),
]
ImagesArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that build wrote.")]


def _warn_of_injection(pack: "Pack", on_host: bool) -> None:
    if pack.spec.firmware.injection and not on_host:
        complain(
            "warning",
            "these images accept readings over the link in place of their sensors'; "
            "for a product, set injection = false under [firmware] and build again",
        )


def build(
    pack_file: PackArgument,
    board: BoardOption,
    folder: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="Where sources and images go.")
    ],
    json: JsonOption = False,
) -> None:
    """Build a firmware image for each kind of cell.

    \b
    Example:
      packtherm build pack.toml --board stm32f100 -o images
    """
    from packtherm.emit.literals import cells_text

    pack = packtherm.load_pack(pack_file)
    with progress_bar() as progress:
        found = packtherm.build(pack, board, folder, progress=progress).manifest
    _warn_of_injection(pack, found.on_host)
    if json:
        print_json(found.model_dump(), folder=str(folder))
        return
    say(f"Built {folder} for {found.board}: {found.numeric}, {found.baud} baud, {found.compiler}.")
    table(
        ["image", "for", "hash", "flash bytes", "RAM bytes"],
        (
            [
                f"kind{kind}.elf" + ("" if found.on_host else ", .hex, .bin"),
                cells_text([cell for cell, its in enumerate(found.kind_of_cell) if its == kind]),
                f"{image.image_hash:08x}",
                "-" if found.on_host else f"{image.flash_bytes} of {found.board_flash_bytes}",
                "-" if found.on_host else f"{image.ram_bytes} of {found.board_ram_bytes}",
            ]
            for kind, image in enumerate(found.images, 1)
        ),
    )


def _shell_line(command: list[str], remark: str = "") -> str:
    if sys.platform == "win32":  # For the command prompt, which knows neither ' nor #.
        return subprocess.list2cmdline(command) + (remark and f"  & rem {remark}")
    return shlex.join(command) + (remark and f"  # {remark}")


def flash(
    folder: ImagesArgument,
    cell: Annotated[
        int | None, typer.Option(metavar="N", help="One cell; by default each in turn.")
    ] = None,
    probe: Annotated[
        str, typer.Option(metavar="NAME", help="An OpenOCD interface, or your own .cfg file.")
    ] = "stlink",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the commands, and run none.")
    ] = False,
) -> None:
    """Write the images to the cells' MCUs with OpenOCD, and verify them.

    \b
    Example:
      packtherm flash images --cell 2 --probe cmsis-dap
    """
    from packtherm.images.flash import flash, flash_command
    from packtherm.images.manifest import load_images

    images = load_images(folder)
    cells = range(1, len(images.pack.cells) + 1) if cell is None else [cell]
    commands = {number: flash_command(images, number, probe) for number in cells}
    _warn_of_injection(images.pack, images.manifest.on_host)
    if dry_run:
        say(_shell_line(["cd", str(folder.resolve())]))
    for number, command in commands.items():
        if dry_run:
            say(_shell_line(command, f"cell {number}"))
            continue
        if cell is None:
            try:
                input(f"Put the probe on cell {number}, then press Enter. ")
            except EOFError as error:
                raise InputError(
                    f"no answer, so stopped before cell {number}; use --cell"
                ) from error
        flash(images, number, probe)
        say(f"Cell {number}: kind{images.manifest.kind_of_cell[number - 1]} written and verified.")


@reads_log
def emulate(
    pack_file: PackArgument,
    log_file: LogArgument,
    board: BoardOption,
    output: EstimatesOption,
    field: FieldOption = None,
    report: ReportOption = None,
    vtk: VtkOption = None,
    vtk_every: VtkEveryOption = None,
    truth: TruthOption = None,
    flags: LogFlags = NO_FLAGS,
    json: JsonOption = False,
) -> None:
    """Replay a log through the real images, one emulated MCU for each cell.

    \b
    Example:
      packtherm emulate pack.toml log.csv --board stm32f100 -o estimates.csv
    """
    from packtherm.chain.emulate import ChainFilter, emulated_build
    from packtherm.report.run import Run

    outputs = Outputs(output, field, report, vtk, vtk_every)
    outputs.check([pack_file, log_file, *flags.files], truth)
    pack = packtherm.load_pack(pack_file)
    with progress_bar() as progress:
        log = flags.read(pack, log_file, progress)
        with emulated_build(pack, board, progress) as (design, client):
            name = f"firmware for {Path(board).name}, emulated"
            run = Run(design, log, log_file.name, name, emulated=True, truth=truth)
            outcome = write_outputs(run, ChainFilter(client, len(log), progress), silent, outputs)
    show_outcome(run, outcome, outputs, json)


def monitor(
    folder: ImagesArgument,
    port: Annotated[
        str | None, typer.Option(metavar="DEVICE", help="The serial port of cell 1's up link.")
    ] = None,
    emulated: Annotated[
        bool, typer.Option("--emulate", help="Watch the images in their emulator instead.")
    ] = False,
    log_file: Annotated[
        Path | None,
        typer.Option("--log", metavar="LOG", help="Play its current and sink temperatures."),
    ] = None,
    inject: Annotated[
        bool, typer.Option("--inject", help="Also play its readings, in place of the ADCs'.")
    ] = False,
    current: Annotated[
        float | None, typer.Option(metavar="A", help="A steady current; discharge is positive.")
    ] = None,
    live: Annotated[
        Path | None,
        typer.Option(metavar="PIPE", help="The current as it flows, a number a line; - is stdin."),
    ] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Clear alarms; start filters and charge afresh.")
    ] = False,
    steps: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after N; Ctrl-C stops too.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="OUT", help="The estimates, as CSV.")
    ] = None,
    readings: Annotated[
        Path | None, typer.Option(metavar="LOG", help="Also write what the nodes measured.")
    ] = None,
    field: Annotated[
        Path | None, typer.Option(metavar="NPZ", help="Also write each cell's latest field.")
    ] = None,
) -> None:
    """Be the host of a chain, and watch its estimates live.

    \b
    Example:
      packtherm monitor images --port /dev/ttyUSB0 --current 50 -o estimates.csv
    """
    from packtherm.chain.client import ChainClient
    from packtherm.chain.emulate import emulated_folder, require_injection
    from packtherm.chain.inputs import live_inputs, log_inputs, steady_inputs
    from packtherm.chain.monitor import Monitor
    from packtherm.chain.port import serial_port
    from packtherm.cli.live import show_rounds
    from packtherm.images.manifest import load_images

    if emulated == (port is not None):
        raise InputError("give either --port DEVICE or --emulate")
    if current is not None and (log_file or emulated):
        raise InputError("--current does not go with --log or --emulate; put the current in a log")
    if live and (log_file or emulated or current is not None):
        raise InputError("--live does not go with --current, --log or --emulate; choose one")
    if inject and not (log_file or emulated):
        raise InputError("--inject needs a --log to take the readings from")
    images = load_images(folder)
    pack = images.pack
    keep_apart([log_file, live, Path(pack.source)], [output, readings, field])
    if inject and not emulated:
        require_injection(pack)
    if emulated and not pack.spec.firmware.injection:
        complain("note", "these images take no injected readings, so a copy that does is emulated")
    if log_file:
        log = (packtherm.read_log if inject or emulated else packtherm.read_profile)(pack, log_file)
        complain("note", *log.notes)
        inputs = log_inputs(log)
    elif emulated:
        complain("note", "no --log was given, so the chain sees a simulated UDDS")
        inputs = log_inputs(packtherm.simulate(pack).log)
    elif live:
        inputs = live_inputs(pack, live, partial(complain, "warning"))
    else:
        inputs = steady_inputs(pack, current)
        complain("note", "ambient and coolant temperatures are the pack file's")
        if current is None:
            complain("warning", "without --live, --current or --log the heat is unknown")
    with ExitStack() as stack:
        if port is None:
            client = stack.enter_context(emulated_folder(images))
        else:
            device = stack.enter_context(serial_port(port, images.manifest.baud))
            client = ChainClient(images, device, restart=restart, inject=inject)
        watcher = Monitor(client, inputs, output, readings, field)
        stack.callback(watcher.close)
        if not client.extended:
            old = images.manifest.revision == 1
            complain(
                "warning",
                "the cells report no margins, coldest spot or limit, and take no state of charge: "
                + ("these images are older; " if old else "the step has no room for them; ")
                + ("build and flash again" if old else "build with a higher firmware.baud"),
            )
        show_rounds(pack, watcher.watch(steps))
