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


def generated(text: str, folder: Path, status: int = 0) -> list[str]:
    """The CPU seconds and peak megabytes of a whole `generate` into `folder / "out"`."""
    folder.mkdir()
    (folder / "pack.toml").write_text(text)
    process = subprocess.Popen(
        [sys.executable, "-m", "packtherm", "generate", "pack.toml", "-o", "out"],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, found, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(found) == status
    return [f"{usage.ru_utime + usage.ru_stime:.1f}", f"{usage.ru_maxrss / 1024:.0f}"]


def modules(scratch: Path) -> Iterator[list[object]]:
    """A child inherits this process's peak memory, so all are generated before `cost` runs."""
    grids = {16: [17, 9, 9], 200: [9, 9, 7]}
    refusal = generated(module_text(400, [9, 9, 7]), scratch / "refused", status=2)
    figures = {n: generated(module_text(n, grid), scratch / str(n)) for n, grid in grids.items()}
    for cells, grid in grids.items():
        cost = packtherm.cost(scratch / str(cells) / "out", "cortex-m4f")
        sizes = (cost.instructions, cost.instructions // cells, cost.flash_bytes, cost.ram_bytes)
        yield [cells, " × ".join(map(str, grid)), *figures[cells], *map("{:,}".format, sizes)]
    yield ["400, refused", "9 × 9 × 7", *refusal, *[""] * 4]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        chains = ([n, *generated(chain_text(n), Path(name, f"chain{n}"))] for n in (96, 400))
        table("Chains", ["Cells", "`generate`, s", "MB"], chains)
        header = ["Cells", "Grid", "`generate`, s", "MB", "M4F instructions", "A cell"]
        table("Modules", [*header, "Flash", "RAM"], modules(Path(name)))
