"""The programs of docs/integrations.md, their pack, and a log to play to them."""

import subprocess
from dataclasses import replace
from functools import cache

import numpy as np

from packtherm import simulate
from packtherm.emit.folder import write_design
from packtherm.logs.log import blank_log
from packtherm.scopes import design_filter
from packtherm.studies.replay import collect
from tests.docs_blocks import ROOT, blocks
from tests.support import make_pack

ROWS = 600


def program(language):
    ((_, _, body),) = blocks(ROOT / "docs" / "integrations.md", language)
    return body


@cache
def home_design(cells=16):
    """The page's pack; or one row of fewer cells, with a sensor on every fourth."""
    changes = {"pack": {"prefix": "pack", "step_s": 1}}
    if cells < 16:
        changes["pack"] |= {"cells": cells, "rows": 1}
        changes["sensors"] = [{"name": "lid", "face": "+z", "cells": [*range(2, cells + 1, 4)]}]
    return design_filter(make_pack("lfp280-home", **changes))


def generated(design, folder):
    """Generates the filter, and returns the sources of its step."""
    write_design(design, folder, "float")
    others = ("example", "field", "store")
    return [path for path in sorted(folder.glob("*.c")) if not path.stem.endswith(others)]


def measured(design):
    """current_A [row], voltage_V [row, cell] and reading_C [row, sensor], each with a lapse."""
    pack = design.pack
    load_A = np.where(np.arange(ROWS) % 200 < 150, 250.0, -100.0)
    log = simulate(pack, replace(blank_log(pack, ROWS), current_A=load_A)).log
    current_A, voltage_V, reading_C = (x.copy() for x in (load_A, log.voltage_V, log.reading_C))
    current_A[100:105] = voltage_V[220:240, 3] = reading_C[300:400, 1] = np.nan
    return current_A, voltage_V, reading_C


def with_failing_cells(current_A, voltage_V, reading_C):
    """Towards the end, cell 8 collapses by 0.5 V, and then the first sensor heats up by 60 K.

    The voltages get noise, as real ones have: the alarms skip samples that only repeat.
    """
    voltage_V += np.random.default_rng(0).normal(0, 0.0005, voltage_V.shape)
    voltage_V[440:, 7] -= 0.5
    reading_C[560:, 0] += np.linspace(0, 60, ROWS - 560)
    return current_A, voltage_V, reading_C


def assert_as_reference(design, max_C, current_A, voltage_V, reading_C):
    """`max_C` is [row] for the whole pack, or [row, cell]. Returns the reference's alarms."""
    given = {"current_A": current_A, "voltage_V": voltage_V, "reading_C": reading_C}
    log = replace(blank_log(design.pack, ROWS), **given)
    expected = collect(design.pack, log, design.reference())
    expected_C = expected.max_C if max_C.ndim == 2 else expected.max_C.max(1)
    assert expected_C.max() > expected_C[0].max() + 1
    error_K = np.abs(max_C - expected_C).max()
    print(f"largest difference: {error_K:.5f} K")
    assert error_K <= 0.01
    return expected.alarm


def c_table(numbers):
    """A C initializer for rows of numbers."""
    return "{" + ", ".join("{" + ", ".join(map(str, row)) + "}" for row in numbers.tolist()) + "}"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr)[-3000:]
    return done.stdout + done.stderr
