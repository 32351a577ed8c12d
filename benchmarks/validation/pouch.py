"""3-D conduction in a pouch cell that is heated on one face and filmed on the other."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import packtherm
from benchmarks.validation.common import HERE, estimated_readings_C
from packtherm.arrays import Floats
from packtherm.fitting.document import with_estimates
from packtherm.fitting.fit import Fit
from packtherm.fitting.response import predict_readings
from packtherm.pack.load import parse_pack

Points = tuple[tuple[int, int], ...]

POINTS = tuple(itertools.product(range(11), range(11)))
LAYOUTS = {
    "centre and both axes": ((5, 5), (5, 2), (5, 8), (2, 5), (8, 5)),
    "centre and both diagonals": ((5, 5), (2, 2), (2, 8), (8, 2), (8, 8)),
}

_FOLDER = "oxford_pouch_heater_ir"
_THERMAL = ("cooling", "conductivity")


@dataclass(frozen=True)
class Field:
    """The model fitted to all points; `error_K` [row, point] is that of the model by itself."""

    fit: Fit
    log: packtherm.Log
    error_K: Floats


def _load(data: Path, points: Points, fed: Points) -> tuple[packtherm.Pack, packtherm.Log]:
    """The pack with a sensor at each (row, column) of the image; all but `fed` are references."""
    folder = data / _FOLDER
    _, x_mm, z_mm = np.loadtxt(folder / "grid_mm.csv", delimiter=",", skiprows=1).T
    text = (HERE / "pouch.toml").read_text("utf-8")
    columns = {}
    for row, column in points:
        name = f"r{row}c{column}"
        columns[f"cell1_{name}_C"] = name
        text += (
            f'\n[[sensors]]\nname = "{name}"\nface = "+y"\nat_mm = [{x_mm[column]}, {z_mm[row]}]\n'
            f"reference = {str((row, column) not in fed).lower()}\n"
        )
    pack = parse_pack(text, "pouch.toml")
    files = (folder / name for name in ("surface_ir.csv", "Th.txt", "Ta.txt"))
    return pack, packtherm.read_log(pack, *files, options=packtherm.LogTable(columns=columns))


def fit_field(data: Path) -> Field:
    """Fits conductivities and cooling to all 121 points."""
    pack, log = _load(data, POINTS, POINTS)
    found = packtherm.fit(pack, log, _THERMAL)
    alone_C = predict_readings([found.pack], [log.reading_C[0].mean()], log)[0]
    return Field(found, log, alone_C - log.reading_C)


@dataclass(frozen=True)
class FivePoints:
    """Errors [row, point] at the other 116 points, when only five are fitted to and fed."""

    fit: Fit
    filter_error_K: Floats
    nearest_error_K: Floats


def five_points(data: Path, five: Points) -> FivePoints:
    """Fits to five points, and estimates the rest from them with the generated C."""
    found = packtherm.fit(*_load(data, five, five), (*_THERMAL, "noise"))
    pack, log = _load(data, POINTS, five)
    pack = with_estimates(pack, found.estimates)
    fed = np.array([point in five for point in POINTS])
    where_mm = np.array([sensor.position_mm for sensor in pack.sensors])
    nearest = np.linalg.norm(where_mm[:, None] - where_mm[fed], axis=2).argmin(axis=1)
    errors_K = (
        np.where(fed, np.nan, guess_C - log.reading_C)
        for guess_C in (estimated_readings_C(pack, log), log.reading_C[:, fed][:, nearest])
    )
    return FivePoints(found, *errors_K)
