from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import packtherm
from packtherm.errors import InputError
from packtherm.logs.log import blank_log
from packtherm.logs.write import write_log
from packtherm.model.heat import HeatModel
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.scopes import design_filter
from tests.model.test_heat import LFP, step
from tests.support import OCV, PAD, every_row, make_pack

STEP_S = 4.0


def voltages_V(current_A, soh, ohm, start=0.15, curve=OCV):
    """[row, cell] of cells that had 40 Ah when new."""
    drawn = np.r_[0, np.cumsum(current_A)[:-1]][:, None] * STEP_S / 3600 / 40
    ocv_V = np.interp(start - drawn / soh, curve["ocv_soc"], curve["ocv_V"])
    return ocv_V - current_A[:, None] * ohm


def cycled_model(current_A, told_A=None, soh=0.75):
    model = HeatModel(make_pack(pack={"cells": 1, "step_s": STEP_S}, electrical=OCV))
    told_A = current_A if told_A is None else told_A
    for amps, volts in zip(told_A, voltages_V(current_A, np.array([soh]), 0.002), strict=True):
        step(model, amps, volts)
    return model


CYCLE_A = np.r_[np.zeros(10), np.full(480, -40.0), np.zeros(600)]


def test_the_capacity_is_learnt_between_two_rests():
    assert cycled_model(CYCLE_A).soh == pytest.approx(0.75, abs=0.04)
    assert cycled_model(np.tile(np.r_[CYCLE_A, -CYCLE_A], 6)).soh == pytest.approx(0.75, abs=0.01)
    assert cycled_model(CYCLE_A, soh=1.0).soh == pytest.approx(1.0, abs=0.005)


def test_no_capacity_is_learnt_from_a_small_swing_or_an_impossible_current():
    assert cycled_model(CYCLE_A / 10).soh == 1
    assert cycled_model(CYCLE_A, told_A=CYCLE_A / 2).soh == 1


def test_a_sound_voltage_on_the_knee_of_an_lfp_curve_is_not_missing():
    curve = {"ocv_soc": [*LFP["ocv_soc"][:-1], 0.99, 1.0], "ocv_V": [*LFP["ocv_V"][:-1], 3.4, 3.6]}
    model = HeatModel(make_pack(pack={"cells": 1}, electrical=curve | {"initial_soc": 1.0}))
    heat_W, missing = step(model, -20.0, 3.41)
    assert not missing[0]
    assert heat_W == pytest.approx(20**2 * 0.002)
    assert step(model, -20.0, 3.2)[1][0]  # That is no voltage of a nearly full cell.


@cache
def module():
    pack = make_pack(
        pack={"cells": 4, "step_s": STEP_S},
        filter={"scope": "module"},
        electrical=OCV,
        gap=PAD,
        sensors=[{"name": "top", "face": "+z", "cells": [1]}],
    )
    return pack, compile_design(design_filter(pack), "fixed")


def charged(soh, ohm, **passed):
    pack, code = module()
    current_A = np.r_[np.zeros(10), np.full(240, -80.0)]
    log = replace(
        blank_log(pack, len(current_A)),
        current_A=current_A,
        voltage_V=voltages_V(current_A, np.array(soh), np.array(ohm)),
        **{name: np.tile(values, (len(current_A), 1)) for name, values in passed.items()},
    )
    return CompiledFilter(code).advance(log, every_row(log))


def test_a_group_of_low_capacity_gets_no_more_heat_than_its_peers_but_a_wider_margin():
    """By its count alone it would make 2.5 times their heat."""
    found, new = charged([1, 1, 1, 0.7], [0.002] * 4), charged([1] * 4, [0.002] * 4)
    assert found.heat_W[-1, 3] == pytest.approx(found.heat_W[-1, 0], rel=0.2)
    assert found.max_margin_K[-1, 3] > new.max_margin_K[-1, 3] + 2


def test_a_group_of_high_resistance_keeps_all_its_heat():
    ohm = np.array([0.002, 0.002, 0.002, 0.003])
    assert charged([1] * 4, ohm).heat_W[-1] == pytest.approx(80**2 * ohm, rel=0.03)


def test_with_their_capacities_passed_aged_groups_get_their_true_heat():
    soh, ohm = [0.8, 0.8, 0.7, 1.0], np.array([0.003, 0.003, 0.0032, 0.002])
    assert charged(soh, ohm, group_soh=soh).heat_W[-1] == pytest.approx(80**2 * ohm, rel=0.03)


def test_a_log_keeps_each_groups_capacity_and_charge(tmp_path):
    pack = make_pack(pack={"cells": 4, "parallel": 2}, filter={"scope": "module"}, electrical=OCV)
    log = packtherm.simulate(pack, replace(blank_log(pack, 5), current_A=np.full(5, 20.0))).log
    given = {"group_soh": np.tile([0.8, np.nan], (5, 1)), "group_soc": np.tile([0.5, 0.6], (5, 1))}
    write_log(pack, replace(log, **given), path := tmp_path / "log.csv")
    read = packtherm.read_log(pack, path)
    for name, values in given.items():
        assert getattr(read, name) == pytest.approx(values, nan_ok=True)
    path.write_text(path.read_text().replace(",80\n", ",0.8\n"))
    with pytest.raises(InputError, match=r"group1_soh_percent.* 0.8 % of the pack file's capacity"):
        packtherm.read_log(pack, path)


def test_a_capacity_in_percent_is_refused_by_a_filter():
    with pytest.raises(InputError, match=r"group_soh is 80; give 0.25 to 2 \(not %\)"):
        packtherm.Filter(module()[0], filter="ss-dkf").step(group_soh=[80, 80, 80, 80])
