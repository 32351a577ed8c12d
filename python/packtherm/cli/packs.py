"""Commands on a pack file."""

import tomllib
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import packtherm
from packtherm.cli.console import complain, print_json, progress_bar, say, table
from packtherm.cli.options import JsonOption, PackArgument
from packtherm.errors import InputError
from packtherm.files import replacing
from packtherm.resources import example_names

_MOST_ROWS = 24


class ErrorChoice(StrEnum):
    """What `place` can minimise."""

    HOT_SPOT = "hot-spot"
    FIELD = "field"


def init(
    pack_file: Annotated[Path, typer.Argument(metavar="PACK", help="The file to write.")],
    example: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {', '.join(example_names())}.")
    ] = "paper-sparse",
) -> None:
    """Write a commented pack file to start from.

    \b
    Example:
      packtherm init --example lfp280-module pack.toml
    """
    from packtherm.pack.examples import starting_text

    text = starting_text(example)
    if pack_file.is_file() and pack_file.read_bytes() not in {b"", text.encode()}:
        raise InputError(f"{pack_file}: this file exists; remove it or choose another name")
    with replacing(pack_file) as scratch:
        scratch.write_bytes(text.encode())
    say(f"Wrote {pack_file}. Edit it, then run packtherm check on it.")


def check(pack_file: PackArgument, json: JsonOption = False) -> None:
    """Validate a pack, design its filter, and state the error to expect.

    \b
    Example:
      packtherm check pack.toml
    """
    from packtherm.emit.literals import cells_text

    pack = packtherm.load_pack(pack_file)
    with progress_bar() as progress:
        found = packtherm.check(pack, progress=progress)
    if json:
        print_json(found)
        return
    margin_K = found.cells[found.hot_spot_cell - 1].max_margin_K
    say(
        f"Hot spot  may be {found.hot_spot_K:.1f} K off in cell {found.hot_spot_cell}, where the "
        f"filter gives a margin of {margin_K:.1f} K, at {found.mismatch_load_W:g} W a cell "
        f"(about {found.mismatch_load_A:.3g} A)"
    )
    say(f"Margins   {found.margins}")
    say(f"Load      {found.load}")
    say(f"Why       {found.why}")
    say(f"Next      {found.next_step}\n")
    shape = f"modes {found.modes}" if pack.module else f"kinds {found.kinds}"
    say(
        f"Pack      {pack.name}: cells {len(found.cells)}, {shape}, "
        f"states {found.states}, sensors {found.sensors}, sub-steps {found.substeps}"
    )
    if found.lumping_error_K is not None:
        say(
            f"Lumped    each group of {pack.parallel} cells has one estimate, which misses a "
            f"cell's hot spot by up to {found.lumping_error_K:.1f} K at this load even if the file "
            "is right; the margins cover that. An alarm names the whole group, and it takes about "
            f"{pack.parallel} times the heat to raise ABNORMAL_HEAT"
        )
    from packtherm.model.enclosure import enclosure_of

    if box := enclosure_of(pack):
        say(f"Box       {box.summary}")
    for sink in pack.sinks[1:]:
        for number, branch in enumerate(sink.branches if sink.flow_W_per_K else (), 1):
            which = f", branch {number} of {len(sink.branches)}" * (len(sink.branches) > 1)
            say(
                f"Coolant   {sink.name}{which}: {branch.flow_W_per_K:g} W/K past "
                f"{cells_text(branch.cells)}"
            )
    say(
        f"Stable    spectral radius {found.spectral_radius:.6f}; the slowest error falls to 1/e in "
        f"{found.settling_s:.0f} s; Riccati residual {found.riccati_residual:.0e}"
    )
    say(
        f"Gains     {found.gains} of {found.exact_gains} kept, for "
        f"{found.pruning_error_percent:+z.2f} % mean squared error and "
        f"{found.pruning_settling_percent:+z.1f} % settling time"
    )
    say(
        f"Field     {found.expected_rms_K:.3f} K rms if the model is right; "
        f"{found.mismatch_rms_K:.2f} K rms with the worst errors of [uncertainty], "
        f"over {found.simulated_s / 3600:.1f} h"
    )
    lost = f"; the modes miss it by up to {found.reduction_error_K or 0:.2f} K" * pack.module
    side = "high" if found.grid_error_K > 0 else "low"
    say(f"Grid      reads the hot spot up to {abs(found.grid_error_K):.2f} K too {side}{lost}")
    if found.round_s:
        say(
            f"Chain     {found.round_bytes} bytes and {found.round_s:.3f} s a round at "
            f"{found.baud} baud, in a step of {pack.step_s:g} s"
        )
    say()
    worst = sorted(found.cells, key=lambda cell: -cell.mismatch_hot_spot_K)[:_MOST_ROWS]
    table(
        [
            "cell",
            "kind",
            "sensors",
            "rms K",
            "worst node K",
            "wrong: rms K",
            "wrong: hot spot K",
            "margins: hot, cold K",
        ],
        (
            [
                c.cell,
                c.kind,
                c.sensors,
                f"{c.expected_rms_K:.3f}",
                f"{c.worst_node_rms_K:.3f}",
                f"{c.mismatch_rms_K:.2f}",
                f"{c.mismatch_hot_spot_K:.2f}",
                f"{c.max_margin_K:.1f}, {c.min_margin_K:.1f}",
            ]
            for c in found.cells
            if c in worst
        ),
    )
    if len(found.cells) > _MOST_ROWS:
        say(f"These are the {_MOST_ROWS} worst cells; --json has all.")
    complain("warning", *found.warnings)


def place(
    pack_file: PackArgument,
    sensors: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="Sensors in the whole pack; by default as many as now."
        ),
    ] = None,
    faces: Annotated[
        str | None,
        typer.Option(
            metavar="FACE,...", help="Faces that can be reached; by default those in air."
        ),
    ] = None,
    minimise: Annotated[
        ErrorChoice, typer.Option(help="Which error counts.")
    ] = ErrorChoice.HOT_SPOT,
    json: JsonOption = False,
) -> None:
    """Choose cells and positions for sensors, and print the lines for the pack file.

    \b
    Example:
      packtherm place pack.toml --sensors 6 --faces=+z,-x
    """
    pack = packtherm.load_pack(pack_file)
    with progress_bar() as progress:
        found = packtherm.place(
            pack,
            sensors or sum(map(len, pack.fed)) or len(pack.cells),
            faces=None if faces is None else [face.strip() for face in faces.split(",")],
            minimise="field" if minimise is ErrorChoice.FIELD else "hot-spot",
            progress=progress,
        )
    if json:
        print_json(found)
        return
    say("Error with the wrong parameters of [uncertainty]:")
    points = {f"{point.sensors}": point for point in found.curve}
    points |= {f"{found.present.sensors} (now)": found.present} if found.present else {}
    table(
        ["sensors", "field rms K", "mean hot spot K", "worst hot spot K", "in cell"],
        (
            [
                label,
                *(
                    f"{error_K:.3f}"
                    for error_K in (p.field_rms_K, p.hot_spot_K, p.worst_hot_spot_K)
                ),
                p.worst_cell,
            ]
            for label, p in points.items()
        ),
    )
    if found.missing_cell:
        (entry,) = tomllib.loads(found.missing_lines)["sensors"]
        say(
            f"\nIf the present sensors stay, one is missing most on cell {found.missing_cell}: "
            f"on face {entry['face']}, at {entry['at_mm']} mm."
        )
    say(f"\nPut these in place of the [[sensors]] in {pack_file}, keeping any reference ones:\n")
    say(found.lines.rstrip())
