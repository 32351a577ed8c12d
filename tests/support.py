"""Packs, logs and commands that tests of several stages share."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import tomlkit

from packtherm import example_pack
from packtherm.gains.design import design_pack
from packtherm.logs.log import blank_log
from packtherm.pack.load import pack_tables, parse_pack

SMALL = {
    "format": 1,
    "pack": {"name": "small", "cells": 3},
    "cell": {"size_mm": [120.0, 30.0, 90.0], "grid": [4, 3, 3]},
    "core": {
        "density_kg_per_m3": 2200.0,
        "specific_heat_J_per_kgK": 1000.0,
        "conductivity_W_per_mK": [20.0, 1.0, 20.0],
    },
    "electrical": {"capacity_Ah": 40.0, "resistance_mohm": 2.0},
    "cooling": {"h_W_per_m2K": 20.0},
    "sensors": [{"name": "top", "face": "+z"}],
}
CAN = {
    "thickness_mm": 0.8,
    "density_kg_per_m3": 2700.0,
    "specific_heat_J_per_kgK": 900.0,
    "conductivity_W_per_mK": 160.0,
}
PAD = {"thickness_mm": 1.0, "conductivity_W_per_mK": 0.2}
OCV = {"ocv_soc": [0.0, 0.1, 0.5, 1.0], "ocv_V": [3.0, 3.5, 3.7, 4.2]}


def _merged(base, changes):
    merged = dict(base)
    for key, value in changes.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = _merged(base[key], value)
        else:
            merged[key] = value
    return merged


def pack_text(example=None, **changes):
    """The text of SMALL or of an example, with keys changed; None removes one."""
    base = pack_tables(example_pack(example)) if example else SMALL
    return tomlkit.dumps(_merged(base, changes))


def make_pack(example=None, **changes):
    return parse_pack(pack_text(example, **changes), "pack.toml")


def cylinder(**changes):
    """The changes that make SMALL a cylinder of 32 by 100 mm."""
    cell = {"shape": "cylinder", "size_mm": None, "diameter_mm": 32.0, "height_mm": 100.0}
    tables = {
        "pack": {"cells": 1},
        "cell": cell | {"grid": [5, 3]},
        "core": {"conductivity_W_per_mK": [0.5, 20.0]},
        "electrical": {"capacity_Ah": 4.0, "resistance_mohm": 10.0},
        "sensors": [{"name": "can", "face": "side"}],
    }
    return {
        key: tables.get(key, {}) | value if isinstance(value, dict) else value
        for key, value in (tables | changes).items()
    }


@cache
def example_design(name):
    return design_pack(example_pack(name))


def steady_heat(pack, heat_W, rows):
    """A profile of constant heat, per cell or for all."""
    heat = np.broadcast_to(np.asarray(heat_W, float), (rows, len(pack.cells)))
    return replace(blank_log(pack, rows), heat_W=heat)


def every_row(log):
    return np.ones(len(log), bool)


def run_cli(*arguments, cwd=None, env=None):
    command = [sys.executable, "-m", "packtherm", *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def random_pack(seed):
    """1 to 8 cells of any build, some without sensors."""
    random = np.random.default_rng(seed)

    def chance(probability):
        return random.random() < probability

    def some(low, high, count=None):
        return np.round(random.uniform(low, high, count), 3).tolist()

    cells = int(random.integers(1, 9))
    size = [some(60, 220), some(12, 90), some(60, 220)]
    sensors = [
        {
            "name": f"s{index}",
            "cells": [int(random.integers(1, cells + 1))],
            "face": "+z" if index % 2 else "-x",
            "at_mm": [some(0, size[0]), some(0, size[1])]
            if index % 2
            else [some(0, size[1]), some(0, size[2])],
            "offset_K": some(-1, 1) if chance(0.3) else 0.0,
        }
        for index in range(random.integers(0, 2 * cells + 1))
    ]
    across = int(random.integers(3))
    tables = {
        "pack": {"cells": cells, "step_s": float(random.choice([0.5, 1, 1, 2]))},
        "cell": {"size_mm": size, "grid": random.integers(2, [7, 6, 7]).tolist()},
        "core": {
            "conductivity_W_per_mK": [
                some(0.5, 2) if axis == across else some(10, 35) for axis in range(3)
            ]
        },
        "case": CAN if chance(0.7) else None,
        "electrical": {
            "capacity_Ah": some(20, 200),
            "resistance_mohm": some(0.5, 2),
            "entropic_mV_per_K": some(-0.3, 0.3),
        },
        "cooling": {"h_W_per_m2K": some(4, 60), "emissivity": some(0, 0.9)},
        "gap": PAD if chance(0.5) else None,
        "sensors": sensors,
        "filter": {
            "kind": "robust" if chance(0.6) else "paper",
            "gain": "pruned" if chance(0.8) else "exact",
        },
        "alarms": {"enabled": chance(0.8)},
    }
    if chance(0.6):
        tables["electrical"] |= OCV | ({"initial_soc": some(0.3, 1)} if chance(0.5) else {})
    if chance(0.4):
        tables["plates"] = [{"face": "-z", "h_W_per_m2K": some(100, 2000), "temperature_C": 20.0}]
    if chance(0.3):
        tables["tabs"] = [{"face": "+z", "size_mm": [20.0, 10.0], "heat_fraction": 0.05}]
    if chance(0.3):
        aged = {"electrical": {"resistance_mohm": 3.0}, "core": {"specific_heat_J_per_kgK": 900.0}}
        tables["overrides"] = [{"cells": [cells], **aged}]
    if chance(0.15):
        on = [{"name": "can", "face": "side", "cells": [1], "at_mm": [some(0, 100)]}]
        tables = cylinder(
            pack=tables["pack"], sensors=on, filter=tables["filter"], case=tables["case"] and CAN
        )
    return make_pack(**tables)
