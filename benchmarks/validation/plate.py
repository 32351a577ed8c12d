"""Four 21700 cells in parallel on a water plate: fitted at 80 A, replayed at 120 A."""

from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.validation.common import HERE, LeftOutErrors, left_out
from packtherm.fitting.evidence import without
from packtherm.fitting.fit import Fit
from packtherm.pack.load import parse_pack

_HEIGHTS_MM = {"top": 60, "middle": 35, "bottom": 10}  # Assumed.
_FIRST_THERMISTOR = (20, 17, 14, 11)

SINGLES = [(sensor,) for sensor in range(12)]
PAIRS = [(sensor, (sensor // 3 + 2) % 4 * 3 + (sensor + 1) % 3) for sensor in range(12)]
"""Each sensor, with the one at the next height on the cell two further on."""


def _load(data: Path, name: str) -> tuple[packtherm.Pack, packtherm.Log]:
    text = (HERE / "plate.toml").read_text("utf-8")
    columns = {"ambient_C": "T_ambient_C", "inlet_C": "T_inlet_C"}
    for cell, first in enumerate(_FIRST_THERMISTOR, start=1):
        for place, (height, z_mm) in enumerate(_HEIGHTS_MM.items()):
            columns[f"cell{cell}_{height}_C"] = f"T_cell{cell}_TH{first + place}_C"
            text += (
                f'\n[[sensors]]\nname = "{height}"\ncells = [{cell}]\nface = "side"\n'
                f"at_mm = [{z_mm}]\n"
            )
    pack, path = parse_pack(text, "plate.toml"), data / "freetwinev_1s4p_coldplate" / name
    return pack, packtherm.read_log(pack, path, options=packtherm.LogTable(columns=columns))


def fit_80_A(data: Path) -> Fit:
    """A plain fit to all twelve sensors."""
    return packtherm.fit(*_load(data, "ID12_80A.csv"))


def replay_120_A(data: Path, found: Fit, choices: Sequence[Sequence[int]]) -> LeftOutErrors:
    """Replays the unseen run once for each choice of fed sensors, and sets them side by side."""
    _, log = _load(data, "ID13_120A.csv")
    packs = (without(found.pack, [s for s in range(12) if s not in fed]) for fed in choices)
    each = [astuple(left_out(pack, log)) for pack in packs]
    return LeftOutErrors(*map(np.hstack, zip(*each, strict=True)))
