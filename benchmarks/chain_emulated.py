"""The built images in QEMU over UDDS, every node at every step, against the Python reference.

python -m benchmarks.chain_emulated
"""

import time

import numpy as np

import packtherm


def main() -> None:
    pack = packtherm.example_pack("paper")
    log = packtherm.simulate(pack).log
    reference = packtherm.replay(pack, log, field=True)
    print("| Board | Steps | Largest difference, K | Steps a second |")
    print("|---|---|---|---|")
    for board in ("host", "stm32f405", "stm32f100"):
        start_s = time.monotonic()
        found = packtherm.emulate(pack, log, board, field=True)
        rate = len(log) / (time.monotonic() - start_s)
        error_K = np.abs(found.field_C - reference.field_C).max()
        print(f"| {board} | {len(log)} | {error_K:.5f} | {rate:.1f} |", flush=True)


if __name__ == "__main__":
    main()
