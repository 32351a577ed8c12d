"""What reaches the far end of a long chain, and comes back, when each link loses frames.

python -m benchmarks.chain.losses
"""

import tempfile
from pathlib import Path

from benchmarks.chain.round import long_pack
from benchmarks.chain.simulator import Nodes, SimulatedChain, Spoil
from benchmarks.markdown import table
from packtherm.chain.client import ChainClient
from packtherm.chain.inputs import steady_inputs
from packtherm.chain.monitor import Monitor
from packtherm.images.build import build
from packtherm.pack.load import parse_pack

CELLS, LOST, ROUNDS = 96, 0.01, 1000


def last_cells_shares(nodes: Nodes, lost: float, rounds: int) -> tuple[float, float]:
    """The shares of the ticks that the last cell gets, and of its summaries that `monitor` gets."""
    last, chain = nodes.budget.cells - 1, SimulatedChain(nodes)
    chain.spoil(Spoil.DROP, lost)
    client = ChainClient(nodes.images, chain, restart=True)
    monitor = Monitor(client, steady_inputs(client.pack, 10.0), None, None, None)
    reports = sum(last in result.summaries for _, result in monitor.watch(rounds))
    return chain.ticks(last) / rounds, reports / rounds


def _row(baud: int) -> list[object]:
    pack = parse_pack(f"{long_pack(CELLS).text}\n[firmware]\nbaud = {baud}\n", "long")
    with tempfile.TemporaryDirectory() as folder:
        nodes = Nodes(build(pack, "host", Path(folder)))
    return [baud, *(f"{100 * share:.1f}" for share in last_cells_shares(nodes, LOST, ROUNDS))]


def main() -> None:
    table(
        f"Cell {CELLS} over {ROUNDS} rounds, with {LOST:.0%} of the frames lost on each link",
        ["Baud", "Ticks that it gets, %", "Summaries that the host gets, %"],
        map(_row, (115200, 230400)),
    )


if __name__ == "__main__":
    main()
