"""Seeded faults in a simulated chain over UDDS: what shows, and how soon estimates recover.

python -m benchmarks.chain.faults
"""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.chain.simulator import Nodes, SimulatedChain, Spoil
from benchmarks.markdown import table
from packtherm.arrays import Floats
from packtherm.chain.client import ChainClient
from packtherm.estimates import Status
from packtherm.images.build import build
from packtherm.logs.log import Log
from packtherm.pack.examples import example_pack
from packtherm.protocol.messages import Block
from packtherm.simulation.simulate import simulate

BEGINS, ENDS = 300, 420
RECOVERED_K = 0.1


@dataclass(frozen=True)
class Fault:
    """What is done at step `BEGINS`, what undoes it at `ENDS`, and a bit that must show."""

    begin: Callable[[SimulatedChain], None]
    end: Callable[[SimulatedChain], None]
    shows: Status


def spoiling(faults: Spoil, shows: Status) -> Fault:
    """10 % of the frames on every link meet one of `faults`."""
    return Fault(lambda c: c.spoil(faults, 0.1), lambda c: c.spoil(faults, 0.0), shows)


def _nothing(chain: SimulatedChain) -> None:
    pass


CLEAN = Fault(_nothing, _nothing, Status(0))
FAULTS = {
    "10 % dropped": spoiling(Spoil.DROP, Status.NEIGHBOUR_STALE),
    "10 % delayed": spoiling(Spoil.DELAY, Status.LINK_ERROR),
    "10 % repeated": spoiling(Spoil.REPEAT, Status.LINK_ERROR),
    "10 % corrupted": spoiling(Spoil.CORRUPT, Status.LINK_ERROR),
    "10 %, all four": spoiling(~Spoil(0), Status.NO_REPORT),
    "link 1-2 cut": Fault(lambda c: c.cut(1), lambda c: c.cut(1, False, False), Status.NO_REPORT),
    "cell 2 rebooted": Fault(_nothing, lambda c: c.boot(1, off_s=2.0), Status.RESTARTED),
    # The host falls silent but still listens, so that the nodes can be watched.
    "host gone": Fault(
        lambda c: c.cut(0, up=False), lambda c: c.cut(0, False, False), Status.OWN_TIME
    ),
}


@dataclass(frozen=True)
class Run:
    """field_C [row, cell, node] and max_C [row, cell], NaN where none came; status, alarm."""

    field_C: Floats
    max_C: Floats
    status: NDArray[np.uint32]
    alarm: NDArray[np.uint8]

    def error_K(self, clean: "Run") -> Floats:
        """[row] the worst node's distance from a clean run; NaN if any field is missing."""
        return np.asarray(np.abs(self.field_C - clean.field_C).max((1, 2)))

    def recovery_steps(self, clean: "Run") -> int:
        """Steps from the fault's end until every field is back, near the clean one, and stays."""
        off = np.flatnonzero(~(self.error_K(clean)[ENDS:] <= RECOVERED_K))
        return int(off[-1]) + 1 if len(off) else 0

    def unflagged_K(self, clean: "Run") -> float:
        """The largest distance of a node from the clean run's, in cells whose status is clean."""
        error_K = np.abs(self.field_C - clean.field_C).max(2)
        return float(np.nanmax(error_K[self.status == 0]))

    def worst_K(self, clean: "Run") -> float:
        """The largest distance of any reported hot spot or node from the clean run's."""
        pairs = ((self.field_C, clean.field_C), (self.max_C, clean.max_C))
        return max(float(np.nanmax(np.abs(ours - theirs))) for ours, theirs in pairs)


def run(nodes: Nodes, log: Log, fault: Fault, seed: int = 0) -> Run:
    """Plays a log through the ADCs, in real time as the nodes see it, asking for every field."""
    pack = nodes.images.pack
    shape = (len(log), len(pack.cells))
    found = Run(
        np.full((*shape, pack.geometry.nodes), np.nan),
        np.full(shape, np.nan),
        np.zeros(shape, np.uint32),
        np.zeros(shape, np.uint8),
    )
    chain = SimulatedChain(nodes, seed)
    client = ChainClient(nodes.images, chain, restart=True)
    for row in range(len(log)):
        {BEGINS: fault.begin, ENDS: fault.end}.get(row, _nothing)(chain)
        chain.show(log, row)
        result = client.round(log, row, Block.FIELD)
        found.status[row], found.alarm[row] = result.status, result.alarm
        for cell, summary in result.summaries.items():
            found.max_C[row, cell] = summary.max_C
        for answer in result.answers:
            found.field_C[answer.step, answer.cell] = answer.values
    return found


def _rows(name: str) -> Iterator[list[object]]:
    pack = example_pack(name)
    log = simulate(pack).log
    with tempfile.TemporaryDirectory() as folder:
        nodes = Nodes(build(pack, "host", Path(folder)))
    clean = run(nodes, log, CLEAN)
    for title, fault in FAULTS.items():
        runs = [run(nodes, log, fault, seed) for seed in range(3)]
        seen = Status(int(np.bitwise_or.reduce([r.status for r in runs], axis=None)))
        steps = max(r.recovery_steps(clean) for r in runs)
        yield [
            title,
            f"{max(r.worst_K(clean) for r in runs):.2f}",
            f"{max(r.unflagged_K(clean) for r in runs):.2f}",
            f"{steps * pack.step_s:g}" if ENDS + steps < len(log) else "not within the run",
            sum(bool(r.alarm.any()) for r in runs),
            str(seen.name).replace("|", ", "),
        ]


def main() -> None:
    header = ["Fault", "Worst error, K", "With a clean status, K", "Recovery, s"]
    header += ["Runs with an alarm", "Status bits seen"]
    for name in ("paper", "paper-sparse"):
        table(f"{name}, the worst of three seeds", header, _rows(name))


if __name__ == "__main__":
    main()
