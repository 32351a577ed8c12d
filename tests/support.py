"""Packs, logs and commands that tests of several stages share."""

import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from packtherm import example_pack
from packtherm.logs.log import blank_log
from packtherm.pack.load import pack_tables, parse_pack
from packtherm.scopes import design_filter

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
    return design_filter(example_pack(name))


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


def tool(name):
    """The path of a program that the test needs; without it the test skips."""
    path = shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent)
    return path or pytest.skip(f"needs {name}")
