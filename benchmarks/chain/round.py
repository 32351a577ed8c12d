"""The time of a round in long simulated chains, beside what `packtherm check` says.

python -m benchmarks.chain.round
"""

import tempfile
from pathlib import Path

from benchmarks.chain.simulator import Nodes, SimulatedChain
from benchmarks.markdown import table
from packtherm.chain.client import ChainClient, Round
from packtherm.images.build import build
from packtherm.pack.examples import example_pack
from packtherm.pack.load import parse_pack
from packtherm.pack.pack import Pack
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.simulate import simulate


def long_pack(cells: int) -> Pack:
    """The paper's pack with more cells."""
    return parse_pack(
        example_pack("paper").text.replace("cells = 3", f"cells = {cells}", 1), "long"
    )


def rounds(nodes: Nodes, count: int) -> tuple[list[Round], SimulatedChain]:
    """The first rounds of UDDS."""
    pack = nodes.images.pack
    log = simulate(pack, udds_profile(pack, count * pack.step_s)).log
    chain = SimulatedChain(nodes)
    client = ChainClient(nodes.images, chain, restart=True)
    found = []
    for row in range(count):
        chain.show(log, row)
        found.append(client.round(log, row))
    return found, chain


def _row(cells: int, count: int) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        nodes = Nodes(build(long_pack(cells), "host", Path(folder)))
    found, chain = rounds(nodes, count)
    budget, longest_s = nodes.budget, max(result.elapsed_s for result in found)
    faults = sum(int((result.status != 0).sum()) for result in found) + chain.overruns
    times_ms = [f"{1000 * time_s:.0f}" for time_s in (budget.round_s, longest_s)]
    return [cells, budget.baud, budget.round_bytes, count, *times_ms, faults]


def main() -> None:
    table(
        "The paper's cell in chains of several lengths",
        ["Cells", "Baud", "Bytes a round", "Rounds", "`check`, ms", "Longest round, ms", "Faults"],
        (_row(cells, count) for cells, count in ((3, 100), (16, 100), (96, 100), (400, 5))),
    )


if __name__ == "__main__":
    main()
