from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import packtherm
from packtherm.errors import InputError
from packtherm.fitting import response, thermal
from packtherm.fitting.parameters import choose_parameters
from packtherm.fitting.response import predict_readings
from packtherm.progress import silent
from tests.fitting.support import TRUE, WRONG, by_name, cylinder, measured

OCV = {"resistance_mohm": "initial_soc = 0.5\nocv_soc = [0, 1]\nocv_V = [3, 3.6]\nresistance_mohm"}


@pytest.fixture(scope="module")
def log():
    return measured(cylinder())


def test_the_fit_runs_the_same_model_as_the_simulator():
    pack = packtherm.example_pack("paper-sparse")
    run = packtherm.simulate(pack, field=True)
    weights = pack.geometry.weights(pack.sensors[0].position_mm)
    expected_C = run.field_C.reshape(len(run.log), 3, -1) @ weights
    assert np.ptp(expected_C) > 0.1
    found_C = predict_readings([pack], [pack.spec.pack.ambient_C], run.log, stride=3)[0]
    np.testing.assert_allclose(found_C, expected_C[::3], atol=1e-4)


def test_true_values_are_found_from_a_wrong_start(log):
    found = packtherm.fit(cylinder(WRONG), log, list(TRUE), until_s=2000)
    for name, estimate in by_name(found).items():
        low, high = estimate.interval
        assert low < TRUE[name] < high < 1.05 * low
    assert (found.alike, found.warnings) == ((), ())
    assert found.scores[1].unseen_filter_rms_K < 0.07
    assert found.scores[0].filter_rms_K is None


def test_rows_after_until_do_not_reach_the_fit(log):
    spoiled = replace(log, reading_C=log.reading_C + 5.0 * (log.time_s >= 2000)[:, None])
    clean, other = (packtherm.fit(cylinder(WRONG), each, until_s=2000) for each in (log, spoiled))
    assert other.pack.text == clean.pack.text
    assert other.scores[0].unseen_model_rms_K == pytest.approx(5, abs=0.1)


def test_intervals_hold_the_truth_when_errors_drift():
    """Errors that last 20 rows make the textbook interval about six times too narrow."""
    pack, hits = cylinder(), []
    parameters = choose_parameters(pack, list(TRUE))
    for seed in range(30):
        log = measured(pack, seed)
        white = np.random.default_rng(seed).normal(0, 0.06, log.reading_C.shape)
        log = replace(log, reading_C=log.reading_C + signal.lfilter([1], [1, -0.95], white, 0))
        readings = thermal.Readings(pack, [response.FreeRun(pack, log)])
        for e in thermal.fit_thermal(readings, parameters, silent).estimates:
            hits.append(e.interval[0] < TRUE[e.parameter.name] < e.interval[1])
    assert np.mean(hits) >= 0.88


def test_heat_and_all_that_it_flows_through_cannot_be_told_apart(log):
    """Doubling resistance, capacity, conductivity and cooling together changes no temperature."""
    found = packtherm.fit(cylinder(), log, [*TRUE, "conductivity.z", "resistance"])
    assert any({*TRUE, "resistance"} <= set(group) for group in found.alike)
    low, high = by_name(found)["heat_capacity"].interval  # The other priors narrow it a little.
    assert (low, high) == pytest.approx((1000, 1210), rel=0.03)
    assert min(found.pack.spec.uncertainty.correlation[0]) > 0.3


def test_a_log_at_rest_changes_nothing(log):
    rest = replace(log, current_A=0 * log.current_A, reading_C=0 * log.reading_C + 20)
    found = packtherm.fit(cylinder(WRONG), rest, list(TRUE))
    assert found.pack.spec == cylinder(WRONG).spec
    assert any("left as it was" in warning for warning in found.warnings)
    assert all("no effect" in estimate.remark for estimate in found.estimates)


def test_each_cells_sensor_gets_an_offset_of_its_own():
    pack = cylinder({"cells = 1": "cells = 2"})
    log = measured(pack)
    log = replace(log, reading_C=log.reading_C + np.array([0.5, 0, -0.3, 0]))
    sensors = packtherm.fit(pack, log, ["offsets"]).pack.sensors
    assert [s.name for s in sensors] == [s.name for s in pack.sensors]
    assert [s.offset_K for s in sensors] == pytest.approx([0.5, 0, -0.3, 0], abs=0.01)


def test_one_face_and_the_entropic_slope_can_be_fitted():
    changes = {
        "= 40": '= 40\nface_h_W_per_m2K = { "+z" = 200 }',
        "= 15": "= 15\nentropic_mV_per_K = -0.2",
    }
    found = packtherm.fit(cylinder(), measured(cylinder(changes)), ["cooling.+z", "entropic"])
    assert found.pack.spec.cooling.face_h_W_per_m2K == {"+z": pytest.approx(200, rel=0.02)}
    assert found.pack.spec.electrical.entropic_mV_per_K == pytest.approx([-0.2], abs=0.01)


def test_with_voltages_the_resistance_comes_from_them():
    found = packtherm.fit(cylinder(OCV | {"= 15": "= 4"}), measured(cylinder(OCV)), ["resistance"])
    assert (found.estimates[0].value, found.estimates[0].remark) == (15, "from the voltage")


def test_noise_levels_are_found():
    levels = 'kind = "paper"\nsensor_noise_K = {}\nnode_noise_K = {}'
    true, wrong = (
        cylinder({"sensor_noise_K = 0.05": levels.format(*pair)})
        for pair in ((0.1, 0.03), (0.5, 0.0015))
    )
    found = by_name(packtherm.fit(wrong, measured(true, rows=4000, process_noise=True), ["noise"]))
    for name, level in {"noise.sensor": 0.1, "noise.node": 0.03}.items():
        low, high = found[name].interval
        assert low < level < high < 2 * low


def test_a_healthy_log_does_not_make_the_filter_slower_to_see_a_fault(log):
    pack = cylinder({"= 0.05": "= 0.3\nheat_noise_W = 0.02"})
    table = packtherm.fit(pack, log, ["noise"]).pack.spec.filter
    assert table.heat_noise_W >= 0.02
    assert table.sensor_noise_K == pytest.approx(0.05, rel=0.25)


def test_a_coarse_sensor_is_not_taken_for_a_quiet_one(log):
    coarse = replace(log, reading_C=np.round(log.reading_C * 2) / 2)
    found = packtherm.fit(cylinder(), coarse, ["noise"])
    assert found.pack.spec.filter.sensor_noise_K >= 0.144


def test_holes_broken_readings_and_thinning_do_not_move_the_fit(log, monkeypatch):
    monkeypatch.setattr(response, "_MOST_SAMPLES", 600)
    reading_C, current_A = log.reading_C.copy(), log.current_A.copy()
    reading_C[100:200, 0], reading_C[300:310, 1], current_A[5:10] = np.nan, -273, np.nan
    holed = replace(log, reading_C=reading_C, current_A=current_A)
    found = by_name(packtherm.fit(cylinder(WRONG), holed, list(TRUE)))
    assert {name: e.value for name, e in found.items()} == pytest.approx(TRUE, rel=0.02)


def test_a_log_that_the_model_cannot_explain_is_warned_of_and_sets_no_noise_level(log):
    steady = replace(log, current_A=np.full(len(log), 8.0))
    found = packtherm.fit(cylinder(), steady, ["cooling", "noise"])
    assert any("explains this log poorly" in warning for warning in found.warnings)
    assert not any("noise" in name for name in by_name(found))


def test_a_log_that_does_not_start_at_rest_is_warned_of(log):
    found = packtherm.fit(cylinder(), log[99:], ["cooling"])
    assert any("starts at rest" in warning for warning in found.warnings)


def test_cells_that_the_fit_did_not_see_are_warned_of():
    pack = cylinder({"cells = 1": "cells = 2", "[[sensors]]": "[[sensors]]\ncells = [1]"})
    found = packtherm.fit(pack, measured(pack), ["cooling"])
    assert any("1 of 2 cells have no readings" in warning for warning in found.warnings)


def test_what_cannot_be_fitted_is_refused(log):
    with pytest.raises(InputError, match='did you mean "cooling"'):
        packtherm.fit(cylinder(), log, ["coolng"])
    with pytest.raises(InputError, match="has 10 readings"):
        packtherm.fit(cylinder(), log[:5])
    for until_s in (0, 1e6, float("nan")):
        with pytest.raises(InputError, match="outside the log"):
            packtherm.fit(cylinder(), log, until_s=until_s)
