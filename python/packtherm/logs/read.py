"""Reads a log or a load profile onto a pack's time step."""

import csv
from pathlib import Path

import numpy as np

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.text import open_text


def _read(pack: Pack, path: Path, needed: list[str]) -> Log:
    with open_text(path) as stream:
        rows = list(csv.reader(stream))
    first = next(i for i, row in enumerate(rows) if row[0][0].isdigit())
    names = [n.strip("# ").replace(" [", "_").rstrip("]").lower() for n in rows[first - 1]]
    table = np.array([[float(value or "nan") for value in row] for row in rows[first:]])
    for name in ("time_s", *needed):
        if name.lower() not in names:
            raise InputError(f"{path}: no column {name}")
    time_s = table[:, names.index("time_s")]
    if not np.allclose(np.diff(time_s), pack.step_s):
        steps = np.arange(time_s[0], time_s[-1] + 1e-9, pack.step_s)
        table, time_s = table[np.searchsorted(time_s, steps + 1e-9) - 1], steps

    def stack(wanted: list[str], defaults: list[float] | None = None) -> Floats:
        values = np.empty((len(table), len(wanted)))
        values[:] = defaults or np.nan
        for index, name in enumerate(wanted):
            if name.lower() in names:
                values[:, index] = table[:, names.index(name.lower())]
        return values

    cells = range(1, len(pack.cells) + 1)
    return Log(
        time_s=time_s,
        current_A=stack(["current_A"])[:, 0],
        voltage_V=stack([f"cell{n}_V" for n in cells]),
        heat_W=stack([f"cell{n}_heat_W" for n in cells]),
        ripple_W=np.zeros((len(table), len(cells))),
        sink_C=stack([f"{s.name}_C" for s in pack.sinks], [s.default_C for s in pack.sinks]),
        reading_C=stack([f"{sensor.name}_C" for sensor in pack.sensors]),
    )


def read_log(pack: Pack, path: Path) -> Log:
    """A measured log, one row per filter step."""
    return _read(pack, path, [f"{s.name}_C" for s in pack.sensors if not s.reference])


def read_profile(pack: Pack, path: Path) -> Log:
    """A load profile: a log that needs no readings."""
    return _read(pack, path, [])
