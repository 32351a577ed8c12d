"""The generated C against the reference: python -m benchmarks.kernel.equivalence"""

import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.kernel.random_packs import random_module, random_pack
from benchmarks.markdown import table
from benchmarks.service import lfp280_as_module
from packtherm.emit.folder import write_design
from packtherm.emit.identity import Numeric
from packtherm.estimates import chunks
from packtherm.native.scenarios import scenarios
from packtherm.native.verify import Verification
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter
from packtherm.studies.replay import make_estimator

NUMERICS: tuple[Numeric, ...] = ("float", "fixed")


def verified(pack: Pack, hours: float | None = None) -> Iterator[Verification]:
    """`generate` and `verify`, for each of `NUMERICS`."""
    design = design_filter(pack)
    for numeric in NUMERICS:
        with tempfile.TemporaryDirectory() as folder:
            write_design(design, Path(folder), numeric)
            yield packtherm.verify(folder, hours=hours)


def all_scenarios_K(packs: Iterable[Pack]) -> list[float]:
    """[numeric] the largest difference that `verify` finds. Failures go to stderr."""
    found = []
    for pack in packs:
        found.append(list(verified(pack)))
        for each in found[-1]:
            if not each.passed:
                print(f"{pack.source}, {each.numeric}: {each.failures[0]}", file=sys.stderr)
    return [max(each.max_error_K for each in column) for column in zip(*found, strict=True)]


def day_K(pack: Pack) -> list[float]:
    """[numeric] the same over 24 h of its drive cycle, with one run of the reference for both."""
    design = design_filter(pack)
    log = scenarios(design, 24 * 3600, plain=True)[0].log
    filters = [design.reference(), *(make_estimator(design, "c", each) for each in NUMERICS)]
    worst_K = np.zeros(len(NUMERICS))
    for rows in chunks(pack, len(log)):
        part = log[rows]
        expected_C, *found_C = (f.advance(part, np.ones(len(part), bool)).field_C for f in filters)
        worst_K = np.maximum(worst_K, [np.abs(field_C - expected_C).max() for field_C in found_C])
    return list(worst_K)


def _rows() -> Iterator[tuple[str, list[float]]]:
    yield "`paper`, 24 h", day_K(packtherm.example_pack("paper"))
    yield "`lfp280-module` in module scope, 9 × 9 × 7, 24 h", day_K(lfp280_as_module())
    yield "12 random chains", all_scenarios_K(map(random_pack, range(12)))
    yield "12 random modules", all_scenarios_K(map(random_module, range(12)))


if __name__ == "__main__":
    rows = ([name, *(f"{1000 * each:.3f}" for each in found_K)] for name, found_K in _rows())
    table("Largest difference in mK", ["Run", "Float", "Fixed"], rows)
