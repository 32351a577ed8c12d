"""The time and memory of designing and replaying: python -m benchmarks.filters.offline"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tomlkit
from scipy import linalg

import packtherm
from benchmarks.markdown import table
from packtherm.cell.design import PackDesign, design_pack
from packtherm.cell.local import local_system
from packtherm.filters.equations import solve_riccati
from packtherm.logs.log import Log
from packtherm.model.coupled import couple
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.pack.load import pack_tables, parse_pack
from packtherm.simulation.loads import varying_profile
from packtherm.studies.replay import collect


def _paper(cells: int, grid: tuple[int, ...] = (9, 5, 5)) -> str:
    tables = pack_tables(packtherm.example_pack("paper"))
    tables["pack"]["cells"], tables["cell"]["grid"] = cells, list(grid)
    return tomlkit.dumps(tables)


def _best_s(job: Callable[[], object], repeats: int = 3) -> float:
    times_s = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times_s.append(time.perf_counter() - started)
    return min(times_s)


def _command(*arguments: str | Path, repeats: int = 3) -> list[str]:
    """The best time of the whole command, and its peak memory."""
    peaks_kB = []

    def run() -> None:
        line = [sys.executable, "-m", "packtherm", *map(str, arguments)]
        _, status, usage = os.wait4(subprocess.Popen(line, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0
        peaks_kB.append(usage.ru_maxrss)

    return [f"{_best_s(run, repeats):.2f}", f"{max(peaks_kB) / 1024:.0f}"]


def _commands(scratch: Path) -> Iterator[list[str]]:
    yield ["`--help`", _command("--help")[0], ""]
    for cells, grid, repeats in ((3, (9, 5, 5), 3), (400, (9, 5, 5), 3), (3, (17, 9, 9), 1)):
        (scratch / "pack.toml").write_text(_paper(cells, grid))
        figures = _command(
            "generate", scratch / "pack.toml", "-o", scratch / "out", repeats=repeats
        )
        yield [f"`generate`, {cells} cells, {' × '.join(map(str, grid))}", *figures]


def _dense_numpy(design: PackDesign, log: Log) -> Callable[[], np.ndarray]:
    """The same SS-DKF with dense matrices; it gives each cell's hot spot."""
    cells, nodes = design.model.cells, design.pack.geometry.nodes
    step = couple(cells, whole_step=True)
    F, G = step.F.toarray(), np.hstack([step.heat.toarray(), step.sinks.toarray()])
    H = linalg.block_diag(*(cell.H for cell in cells))
    K = linalg.block_diag(*(design.gains[kind] for kind in design.model.kind_of))
    inputs = np.hstack([log.heat_W, log.sink_C])

    def run() -> np.ndarray:
        x, max_C = np.full(len(F), log.sink_C[0, 0]), np.empty((len(log), len(cells)))
        for row, reading_C in enumerate(log.reading_C):
            x += K @ (reading_C - H @ x)
            max_C[row] = x.reshape(-1, nodes).max(1)
            x = F @ x + G @ inputs[row]
        return max_C

    return run


def _replays() -> Iterator[list[object]]:
    for cells, steps in ((3, 10_000), (3, 100_000), (30, 10_000), (300, 10_000)):
        design = design_pack(parse_pack(_paper(cells), "paper"))
        pack, library = design.pack, compile_design(design, "float")
        log = packtherm.simulate(pack, varying_profile(pack, 40, steps)).log
        c_s = _best_s(partial(collect, pack, log, CompiledFilter(library)))
        dense = ""
        if (cells, steps) == (3, 10_000):
            found = collect(pack, log, CompiledFilter(library, start_C=log.sink_C[0, 0]))
            np.testing.assert_allclose(found.max_C, _dense_numpy(design, log)(), atol=1e-3)
            dense = f"{_best_s(_dense_numpy(design, log)):.2f}"
        yield [cells, f"{steps:,}", f"{c_s:.3f}", f"{c_s / cells / steps * 1e6:.2f}", dense]


def _riccati() -> Iterator[list[str]]:
    model = design_pack(packtherm.example_pack("paper")).model
    system = local_system(model, model.kinds[0])
    F, H, Q, R = system.F.toarray(), system.H, system.Q, system.R
    yield ["Doubling", f"{_best_s(lambda: solve_riccati(F, H, Q, R)):.3f}"]
    yield [
        "SciPy",
        f"{_best_s(lambda: linalg.solve_discrete_are(F.T, H.T, np.diag(Q), np.diag(R))):.3f}",
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table("Whole commands", ["Command", "Time, s", "Memory, MB"], _commands(Path(folder)))
    table("One Riccati equation", ["Solver", "Time, s"], _riccati())
    table(
        "Replay", ["Cells", "Steps", "C, s", "µs per cell and step", "Dense NumPy, s"], _replays()
    )
