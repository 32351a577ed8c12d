"""The time of replaying, and of a Riccati equation: python -m benchmarks.filters.replay"""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import linalg

import packtherm
from benchmarks.filters.design import chain_text
from benchmarks.markdown import table
from packtherm.cell.design import PackDesign, design_pack
from packtherm.cell.local import local_system
from packtherm.filters.equations import solve_riccati
from packtherm.logs.log import Log
from packtherm.model.coupled import couple
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.pack.load import parse_pack
from packtherm.simulation.loads import varying_profile
from packtherm.studies.replay import collect


def _best_s(job: Callable[[], object], repeats: int = 3) -> float:
    times_s = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times_s.append(time.perf_counter() - started)
    return min(times_s)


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
        design = design_pack(parse_pack(chain_text(cells), "paper"))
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
    table("One Riccati equation", ["Solver", "Time, s"], _riccati())
    table(
        "Replay", ["Cells", "Steps", "C, s", "µs per cell and step", "Dense NumPy, s"], _replays()
    )
