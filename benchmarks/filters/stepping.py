"""The time of a step from Python: python -m benchmarks.filters.stepping

It times `packtherm.Filter`, and the benchmarks' independent truth in blocks of five steps.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np

import packtherm
from benchmarks.markdown import table
from benchmarks.truth.plant import Plant


def _microseconds(call: Callable[[], object], calls: int) -> float:
    """The processor time of one call, after a first that is not counted."""
    call()
    start_s = time.process_time()
    for _ in range(calls):
        call()
    return 1e6 * (time.process_time() - start_s) / calls


def _row(name: str) -> Iterator[str]:
    pack = packtherm.example_pack(name)
    plant, in_c = Plant(pack), packtherm.Filter(pack)
    log = plant.advance([0.0]).log

    def stepper(filter: packtherm.Filter) -> Callable[[], object]:
        voltage_V, reading_C = log.voltage_V[0, :: pack.parallel], log.reading_C[0]
        return lambda: filter.step(current_A=1.0, voltage_V=voltage_V, reading_C=reading_C)

    yield name
    yield f"{_microseconds(stepper(in_c), 5000):.0f}"
    yield f"{_microseconds(stepper(packtherm.Filter(pack, filter='ss-dkf')), 300):.0f}"
    yield f"{_microseconds(lambda: plant.advance(np.ones(5)), 1000) / 5:.0f}"


if __name__ == "__main__":
    names = ("nmc-coolant", "block-21700", "lfp280-home", "lfp280-module", "paper-sparse")
    header = ["Pack", "Filter, C", "Filter, reference", "Independent truth"]
    table("Microseconds a step", header, (list(_row(name)) for name in names))
