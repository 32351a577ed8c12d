"""The largest image of each example of the cell scope, on each chip.

python -m benchmarks.chain.sizes
"""

import tempfile
from pathlib import Path

from benchmarks.markdown import table
from packtherm.cell.design import design_pack
from packtherm.images.board import load_board
from packtherm.images.build import build_design
from packtherm.pack.examples import example_pack
from packtherm.progress import silent


def _row(name: str) -> list[object]:
    design = design_pack(example_pack(name))
    row: list[object] = [f"`{name}`"]
    for board in ("stm32f405", "stm32f100"):
        with tempfile.TemporaryDirectory() as folder:
            images = build_design(design, load_board(board), Path(folder), silent).manifest.images
        row.append(f"{max(image.flash_bytes or 0 for image in images):,}")
        row.append(f"{max(image.ram_bytes or 0 for image in images):,}")
    return row


def main() -> None:
    table(
        "The largest image, in bytes",
        ["Example", "`stm32f405` flash", "RAM", "`stm32f100` flash", "RAM"],
        map(_row, ("paper", "paper-sparse", "lfp280-module", "cylinder-32113")),
    )


if __name__ == "__main__":
    main()
