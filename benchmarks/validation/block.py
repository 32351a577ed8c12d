"""A block of 36 cells of 18650 size in a chamber: fitted on one drive, and validated on two."""

from dataclasses import dataclass
from pathlib import Path

import packtherm
from packtherm.fitting.fit import Fit
from packtherm.fitting.validate import Validation

FOLDER = "upc_36cell_block"


@dataclass(frozen=True)
class Study:
    """`assumed` and `fitted` are cycles 5 and 6, with the pack file before and after the fit."""

    fit: Fit
    assumed: Validation
    fitted: Validation


def study(data: Path) -> Study:
    """A plain fit of the pack file that lies beside the logs, to cycle 4."""
    pack = packtherm.load_pack(data / FOLDER / "pack.toml")
    first, *others = (
        packtherm.read_log(pack, data / FOLDER / f"cycle00{cycle}_wltp.csv") for cycle in (4, 5, 6)
    )
    found = packtherm.fit(pack, first)
    return Study(found, packtherm.validate(pack, others), packtherm.validate(found.pack, others))
