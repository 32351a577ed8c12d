from dataclasses import replace

import numpy as np
import pytest

import packtherm
from packtherm.fitting.parameters import choose_parameters
from packtherm.fitting.response import FreeRun
from packtherm.logs.log import blank_log
from tests.fitting.support import by_name, cylinder, measured

MODULE = {"[filter]": '[filter]\nscope = "module"'}
THERMAL = ["cooling", "conductivity", "heat_capacity"]


@pytest.fixture(scope="module")
def log():
    return measured(cylinder(), rows=400, heat=1.1, cooling=0.85, conductivity=0.9)


def test_a_core_sensor_narrows_the_errors_and_keeps_how_they_trade_off(log):
    stated = packtherm.fit(cylinder(), log, THERMAL).pack.spec.uncertainty
    assert stated.coverage_percent == 99
    assert {"heat_percent", "cooling_percent", "conductivity_percent"} <= set(stated.fitted)
    assert max(stated.cooling_percent, stated.conductivity_percent) < 14
    # More of all four changes no temperature, so that is what remains unknown.
    assert np.min(stated.correlation) > 0.3


def test_a_surface_sensor_that_lags_does_not_vouch_for_the_core(log):
    late_C = np.column_stack([np.r_[20, 20, log.reading_C[:-2, 0]], np.full(len(log), np.nan)])
    found = packtherm.fit(cylinder(), replace(log, reading_C=late_C), THERMAL).pack.spec
    assert found.uncertainty.conductivity_percent >= 17
    error = abs(0.4 * 0.9 / found.core.conductivity_W_per_mK[0] - 1)
    assert 100 * error < found.uncertainty.conductivity_percent


def test_the_spread_and_the_offsets_come_from_the_residuals():
    pack = cylinder(MODULE | {"cells = 1": "cells = 16\nrows = 4"})
    log = measured(pack, rows=400, heat_spread=0.2, sensor_offset_K=0.5)
    found = packtherm.fit(pack, log, ["cooling"])
    stated = found.pack.spec.uncertainty
    assert stated.heat_spread_percent == pytest.approx(20, rel=0.3)
    assert stated.sensor_offset_K == pytest.approx(0.5, rel=0.3)
    assert stated.cooling_spread_percent <= 5
    assert not found.poor


def test_an_error_that_no_parameter_removes_becomes_the_error_of_the_form(log):
    wave_K = np.outer(np.sin(log.time_s / 37), [0, 0.6])
    clean, waved = (
        packtherm.fit(cylinder(), replace(log, reading_C=log.reading_C + each), THERMAL).uncertainty
        for each in (0, wave_K)
    )
    peak_K = np.ptp(log.reading_C[:, 1])
    clean_K, waved_K = (e["model_K"] + e["model_percent"] / 100 * peak_K for e in (clean, waved))
    assert clean_K < 0.25
    assert 0.6 < waved_K < 1.8


def test_no_value_leaves_its_plausible_range():
    found = packtherm.fit(cylinder(), measured(cylinder({"[0.4,": "[0.02,"}), rows=300), THERMAL)
    radial = by_name(found)["conductivity.r"]
    assert (radial.value, radial.remark) == (0.1, "at the end of its plausible range")


def test_a_resistance_far_off_is_fitted_by_default_as_nothing_plausible_explains_it(log):
    found = by_name(packtherm.fit(cylinder({"= 15": "= 4"}), log))
    assert found["resistance"].value == pytest.approx(16.5, rel=0.2)


@pytest.mark.parametrize("scope", [{}, MODULE], ids=["cell", "module"])
def test_a_long_parked_stretch_takes_few_steps_and_loses_no_accuracy(scope):
    pack = cylinder(scope | {"= 40": "= 3"})
    amps = np.repeat([6.0, 0, 6], [200, 5000, 200])
    log = replace(blank_log(pack, len(amps)), current_A=amps)
    quick, every = FreeRun(pack, log), FreeRun(pack, log, stride=1)
    assert len(quick.rows) < len(log) / 8
    quick_C, every_C = (run.run([pack], [20.0]).readings_C[0] for run in (quick, every))
    assert np.ptp(every_C) > 4
    np.testing.assert_allclose(quick_C, every_C[quick.rows], atol=0.01)


def test_an_insulated_pack_stays_insulated_unless_its_cooling_is_named():
    pack, log = cylinder({"= 40": "= 0"}), measured(cylinder({"= 40": "= 5"}), rows=150)
    assert "cooling" not in [p.name for p in choose_parameters(pack, THERMAL, strict=False)]
    found = by_name(packtherm.fit(pack, log, ["cooling"]))
    assert found["cooling"].value == pytest.approx(5, rel=0.05)
