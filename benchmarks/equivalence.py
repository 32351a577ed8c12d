"""The generated C against the reference: python -m benchmarks.equivalence"""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import packtherm
from benchmarks.markdown import table
from benchmarks.random_packs import random_pack
from packtherm.cell.design import design_pack
from packtherm.emit.folder import write_design
from packtherm.emit.identity import Numeric
from packtherm.pack.pack import Pack

NUMERICS: tuple[Numeric, ...] = ("float", "fixed")


def _worst_mK(packs: Iterable[Pack], hours: float | None) -> list[str]:
    worst_K = dict.fromkeys(NUMERICS, 0.0)
    for pack in packs:
        design = design_pack(pack)
        for numeric in NUMERICS:
            with tempfile.TemporaryDirectory() as folder:
                write_design(design, Path(folder), numeric)
                found = packtherm.verify(folder, hours=hours)
            assert found.passed, found.failures
            worst_K[numeric] = max(worst_K[numeric], found.max_error_K)
    return [f"{1000 * error_K:.3f}" for error_K in worst_K.values()]


if __name__ == "__main__":
    paper = [packtherm.example_pack("paper")]
    cases = (
        ("`paper`, UDDS", paper, None),
        ("`paper`, 24 h", paper, 24),
        ("30 random packs, 2 h each", map(random_pack, range(30)), 2),
    )
    rows = ([name, *_worst_mK(packs, hours)] for name, packs, hours in cases)
    table("Largest difference in mK", ["Run", "Float", "Fixed"], rows)
