"""The generated C of a small chain and a small module, and a replay of each, are checked in, so
that a change of behaviour reads as a diff. PACKTHERM_REFRESH=1 writes them anew."""

import io
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from packtherm import load_pack
from packtherm.emit.sources import render_sources
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.native.scenarios import scenarios
from packtherm.scopes import design_filter

HERE = Path(__file__).parent
REFRESH = bool(os.environ.get("PACKTHERM_REFRESH"))
NUMBER = re.compile(r"-?\d+\.\d*(?:e[-+]?\d+)?")
COLUMNS = ("max_C", "max_margin_K", "extra_heat_W", "status", "alarm")
ROWS_APART = 40


@pytest.fixture(scope="module", params=["chain", "module"])
def design(request):
    return design_filter(load_pack(HERE / f"{request.param}.toml"))


def assert_same(found, path, absolute):
    """Decimal numbers may differ a little, as the last digits depend on the machine's BLAS."""
    stored = path.read_text()
    layout = [NUMBER.sub("#", text).split() for text in (found, stored)]
    assert layout[0] == layout[1], f"{path.name} has changed"
    numbers = [list(map(float, NUMBER.findall(text))) for text in (found, stored)]
    assert numbers[0] == pytest.approx(numbers[1], rel=2e-3, abs=absolute), path.name


def replayed(design):
    """Every so many rows of each scenario of `verify`."""
    library, text = compile_design(design, "float"), io.StringIO()
    cells = range(1, len(design.pack.cells) + 1)
    print("time_s,limit_A", *(f"cell{n}_{c}" for c in COLUMNS for n in cells), sep=",", file=text)
    for scenario in scenarios(design):
        print(f"# {scenario.name}", file=text)
        filter, log = CompiledFilter(library, scenario.start_C), scenario.log
        for row in range(len(log)):
            if row in scenario.sleeps:
                filter.sleep(scenario.sleeps[row])
            rows = slice(row, row + 1)
            found = filter.advance(log[rows], np.zeros(1, bool), scenario.heard[rows])
            if row % ROWS_APART == ROWS_APART - 1:
                values = [found.limit_A[0], *(v for c in COLUMNS for v in getattr(found, c)[0])]
                shown = (f"{v:.2f}" if isinstance(v, float) else v for v in values)
                print(f"{log.time_s[row]:g}", *shown, sep=",", file=text)
    return text.getvalue()


def test_the_generated_c_is_the_one_that_is_checked_in(design):
    folder = HERE / design.pack.name
    sources = render_sources(design, "float")
    sources = {name: text.decode() for name, text in sources.items() if name[-2:] in (".c", ".h")}
    if REFRESH:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for name, text in sources.items():
            (folder / name).write_text(text)
    assert sorted(path.name for path in folder.iterdir()) == sorted(sources)
    for name, text in sources.items():
        assert_same(text, folder / name, absolute=2e-4)


def test_the_replay_is_the_one_that_is_checked_in(design):
    path, found = HERE / f"{design.pack.name}.csv", replayed(design)
    if REFRESH:
        path.write_text(found)
    assert_same(found, path, absolute=0.021)
