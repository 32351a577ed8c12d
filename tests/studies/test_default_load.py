"""The load that a design assumes where the file states none, and what `check` says of it."""

from dataclasses import replace

import numpy as np
import pytest

from packtherm import Truth, check, example_pack, replay, simulate
from packtherm.filters.load import design_load
from tests.support import OCV, cylinder, make_pack, steady_heat

RATED_W = (3.5 * 4.0) ** 2 * 0.03


def boxed(**changes):
    """A small cell in still air, which its rated current would warm by over 200 K."""
    tables = {
        "pack": {"step_s": 10.0},
        "electrical": {"resistance_mohm": 30.0},
        "cooling": {"h_W_per_m2K": 2.0},
        "filter": {"scope": "module"},
    }
    return make_pack(**cylinder(**tables | changes))


def test_a_weakly_cooled_pack_gets_the_load_that_its_cooling_sustains():
    pack = boxed(pack={"step_s": 300.0})
    load = design_load(pack)
    assert load.peak_W == pytest.approx(RATED_W, rel=0.01)
    assert load.peak_s == pytest.approx(3600 / 3.5)
    rise_K = simulate(pack, steady_heat(pack, load.sustained_W, 150)).max_C[-1, 0] - 25
    assert 40 <= rise_K < 50


def test_an_insulated_pack_gets_the_heat_that_warms_it_by_40_K_in_half_a_day():
    J_per_K = 2200 * 1000 * np.pi * 0.016**2 * 0.1
    load = design_load(boxed(cooling={"h_W_per_m2K": 0.0}))
    assert load.sustained_W == pytest.approx(40 * J_per_K / 43200, rel=0.05)


def test_a_stated_load_and_one_that_the_pack_sustains_are_kept():
    stated, paper = (
        design_load(pack) for pack in (boxed(uncertainty={"load_W": 9.0}), example_pack("paper"))
    )
    assert (stated.sustained_W, stated.peak_s) == (9.0, 0)
    assert (paper.sustained_W, paper.peak_s) == (paper.peak_W, 0)


def test_the_margins_cover_a_whole_discharge_at_the_rated_current():
    pack = boxed()
    load = steady_heat(pack, RATED_W * (np.arange(130) >= 30)[:, None], 130)
    truth = Truth(cooling=0.7, conductivity=0.8, heat_capacity=0.9)
    run = simulate(pack, replace(load, heat_W=1.3 * load.heat_W), truth=truth)
    found = replay(pack, replace(run.log, heat_W=load.heat_W))
    assert (np.abs(found.max_C - run.max_C) < found.max_margin_K).all()
    assert (np.abs(found.min_C - run.min_C) < found.min_margin_K).all()


def test_check_says_which_load_it_assumed():
    found = check(boxed())
    assert found.load.startswith(f"assumed {found.mismatch_load_W:g} W a cell")
    assert "5.9 W a cell (about 14 A, 3.5C) for 1029 s" in found.load
    assert "as uncertainty.load_W states" in check(boxed(uncertainty={"load_W": 1.0})).load


@pytest.mark.parametrize(
    ("changes", "effect"),
    [
        ({}, "ABNORMAL_HEAT"),
        ({"electrical": {"resistance_at_C": [25, 45], "resistance_mohm": [30, 25]}}, "the heat"),
        ({"electrical": OCV, "limit": {"max_C": 50.0}}, "the current limit"),
        ({"electrical": {"resistance_at_C": [0, 25], "resistance_mohm": [60, 30]}}, None),
        ({"electrical": OCV}, None),
    ],
)
def test_check_warns_where_it_needs_a_resistance_for_the_cold_and_has_none(changes, effect):
    cold = [text for text in check(boxed(**changes)).warnings if "for the cold" in text]
    assert len(cold) == bool(effect)
    assert all(effect in text and "resistance_at_C" in text for text in cold)
