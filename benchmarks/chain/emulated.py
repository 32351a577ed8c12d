"""The built images in QEMU over UDDS, every node at every step, against the Python reference.

python -m benchmarks.chain.emulated
"""

import time

import numpy as np

import packtherm
from benchmarks.markdown import table


def _row(board: str) -> list[object]:
    pack = packtherm.example_pack("paper")
    log = packtherm.simulate(pack).log
    reference = packtherm.replay(pack, log, field=True)
    start_s = time.monotonic()
    found = packtherm.emulate(pack, log, board, field=True)
    rate = len(log) / (time.monotonic() - start_s)
    return [
        board,
        len(log),
        f"{np.abs(found.field_C - reference.field_C).max():.5f}",
        f"{rate:.1f}",
    ]


def main() -> None:
    table(
        "The paper's pack over UDDS",
        ["Board", "Steps", "Largest difference, K", "Steps a second"],
        map(_row, ("host", "stm32f405", "stm32f100")),
    )


if __name__ == "__main__":
    main()
