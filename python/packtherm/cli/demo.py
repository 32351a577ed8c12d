"""The demo."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from packtherm.cli.code import end_on_failures, show_verification
from packtherm.cli.console import progress_bar, say
from packtherm.cli.runs import show_comparison

if TYPE_CHECKING:
    from packtherm.report.digest import Digest


def _show_module(found: "Digest") -> None:
    from packtherm.report.words import duration, margin

    pack, peak, reading = found.run.pack, found.outcome.peak, found.series.hottest_reading
    assert peak and reading and pack.spec.limit
    coldest_C = found.series.low["min_C"][found.series.high["max_C"].max(1).argmax()].min()
    say(f"A simulated fast charge of {len(pack.cells)} cells with one MCU, on its generated C:")
    say(
        f"  The hottest spot reached {peak.max_C:.1f} °C {margin(peak.margin_K)}, and the sensors "
        f"{reading[0]:.1f} °C."
    )
    say(f"  The coldest spot, which decides lithium plating, was then at {coldest_C:.1f} °C.")
    say(
        f"  The truth left the margins in {found.outside.sum()} of {found.judged.sum()} cell steps."
    )
    say(
        f"  The limit held the current back for {duration(found.at_limit * pack.step_s)}, "
        f"to keep the coldest spot within the plating table and the hottest under "
        f"{pack.spec.limit.max_C:g} °C."
    )


def demo(
    folder: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="Where everything goes.")
    ] = Path("packtherm-demo"),
) -> None:
    """Do the whole job: verify the paper's filter, and fast-charge a module.

    \b
    Example:
      packtherm demo -o demo
    """
    from packtherm.demo import REPORT, demo

    with progress_bar() as progress:
        found = demo(folder, progress)
    say(f"The paper's pack, in {folder}: {' '.join(path.name for path in found.sources)}")
    say(f"Beside them: {' '.join(path.name for path in found.others)}\n")
    show_verification(found.verification)
    say()
    show_comparison(found.comparison)
    say()
    _show_module(found.module)
    say("  packtherm charge compares such a charge with one under a sensor rule.")
    say(f"\nTo see it, open {folder / REPORT} in a browser.")
    end_on_failures(found.verification)
