"""The time and memory of designing, and a module's cost: python -m benchmarks.filters.design"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import tomlkit

import packtherm
from benchmarks.markdown import table
from packtherm.pack.load import pack_tables


def chain_text(cells: int) -> str:
    """The paper's cell in a row."""
    tables = pack_tables(packtherm.example_pack("paper"))
    tables["pack"]["cells"] = cells
    return tomlkit.dumps(tables)


def module_text(cells: int, grid: list[int]) -> str:
    """`lfp280-module` in module scope, with a sensor on every fourth cell."""
    tables = pack_tables(packtherm.example_pack("lfp280-module"))
    tables["pack"]["cells"], tables["cell"]["grid"] = cells, grid
    tables["filter"]["scope"], tables["sensors"][0]["cells"] = "module", list(range(2, cells, 4))
    return tomlkit.dumps(tables)


def measured(command: str, text: str, folder: Path, status: int = 0) -> list[str]:
    """The CPU seconds and peak megabytes of a whole command, on one thread."""
    (folder / "pack.toml").write_text(text)
    line = [sys.executable, "-m", "packtherm", command, "pack.toml"]
    process = subprocess.Popen(
        line + ["-o", "out"] * (command == "generate"),
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, found, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(found) == status
    return [f"{usage.ru_utime + usage.ru_stime:.1f}", f"{usage.ru_maxrss / 1024:.0f}"]


def modules(folder: Path) -> Iterator[list[object]]:
    """Each row as soon as it is known."""
    for cells, grid in ((16, [17, 9, 9]), (200, [9, 9, 7])):
        figures = measured("generate", module_text(cells, grid), folder)
        cost = packtherm.cost(folder / "out", "cortex-m4f")
        sizes = (cost.instructions, cost.instructions // cells, cost.flash_bytes, cost.ram_bytes)
        yield [cells, " × ".join(map(str, grid)), *figures, *(f"{size:,}" for size in sizes)]
    refusal = measured("generate", module_text(400, [9, 9, 7]), folder, status=2)
    yield ["400, refused", "9 × 9 × 7", *refusal, *[""] * 4]


def chains(folder: Path) -> Iterator[list[object]]:
    """As `modules`."""
    for cells in (96, 400):
        yield [cells, *measured("generate", chain_text(cells), folder)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        header = ["Cells", "Grid", "`generate`, s", "MB", "M4F instructions", "A cell"]
        table("Modules", [*header, "Flash", "RAM"], modules(Path(scratch)))
        table("Chains", ["Cells", "`generate`, s", "MB"], chains(Path(scratch)))
