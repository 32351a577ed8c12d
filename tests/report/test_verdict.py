import math
import re
from dataclasses import replace

import numpy as np
import pytest

from packtherm import Alarm, Short, Status, Truth, replay
from packtherm.report.verdict import judge
from packtherm.simulation.faults import loose
from tests.report.support import (
    MODULE,
    Altered,
    answers_in,
    data_in,
    digested,
    lose,
    simulated,
    unpacked,
    write_report,
)
from tests.support import PAD, cylinder, make_pack

STEP = {"step_s": 5.0}
QUIET = {"pack": STEP, "alarms": {"enabled": False}}


def doubts(run, change=lambda _: None):
    return " ".join(judge(digested(run, change)).doubts)


@pytest.fixture(scope="module")
def healthy():
    return simulated(make_pack(**QUIET), rows=140)[0]


@pytest.mark.parametrize("seed", range(4))
def test_errors_within_the_stated_ones_raise_no_doubt(seed, tmp_path):
    pack = make_pack(**cylinder(**QUIET, filter=MODULE if seed % 2 else {}))
    scales = 1 + np.random.default_rng(seed).uniform(-1, 1, 4) * [0.3, 0.3, 0.2, 0.1]
    names = ("heat", "cooling", "conductivity", "heat_capacity")
    truth = Truth(grid=(9, 5), **dict(zip(names, scales, strict=True)))
    run, _ = simulated(pack, tmp_path, heat_W=4.0, rows=140, truth=truth, seed=10 + seed)
    assert not doubts(run)


@pytest.mark.parametrize("scope", [{}, MODULE], ids=["cell", "module"])
def test_the_bands_and_the_headline_are_the_filters_own_margins(scope, tmp_path):
    run, _ = simulated(make_pack(pack=STEP, filter=scope), rows=100)
    found, path = replay(run.pack, run.log), write_report(run, tmp_path)
    series = data_in(path)["series"]
    for spot in ("max", "min"):
        spot_C, margin_K = getattr(found, f"{spot}_C").T, getattr(found, f"{spot}_margin_K").T
        for end, sign in (("low", -1), ("high", 1)):
            shown_C = unpacked(series[end][f"{spot}_band_C"])
            assert shown_C == pytest.approx(spot_C + sign * margin_K, abs=1e-3)
    peak_K = found.max_margin_K.flat[found.max_C.argmax()]
    assert f"How sure ±{math.ceil(10 * peak_K) / 10} K" in answers_in(path)


def test_the_top_of_the_widest_margin_has_one_value_on_the_page(tmp_path):
    def wide_at_first(found):
        found.max_margin_K[0] = 54.51 - found.max_C[0]

    run, _ = simulated(make_pack(**QUIET), rows=20)
    path = write_report(run, tmp_path, Altered(run, wide_at_first))
    assert "may reach 54.6 °C" in answers_in(path)
    assert path.read_text("utf-8").count("<td>54.6</td>") == 3


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({}, "Assumed errors, worst case"),
        ({"coverage_percent": 99.0, "fitted": ["heat_percent"]}, "Partly fitted errors, 99 % cov"),
    ],
)
def test_it_says_where_the_margins_errors_come_from(stated, words, tmp_path):
    path = write_report(simulated(make_pack(**QUIET, uncertainty=stated), rows=20)[0], tmp_path)
    assert words in answers_in(path)
    rows = re.findall(r"<code>(\w+)</code></td>.*<td>fitted</td>", path.read_text("utf-8"))
    assert rows == stated.get("fitted", [])


def test_an_estimator_without_margins_is_said_to_have_none(tmp_path):
    def without(found):
        found.max_margin_K[:] = found.min_margin_K[:] = found.min_C[:] = np.nan

    run, _ = simulated(make_pack(**QUIET), tmp_path, rows=40)
    answers = answers_in(write_report(run, tmp_path, Altered(run, without)))
    assert "This estimator gives no margin" in answers
    assert "±" not in answers and "nan" not in answers


def test_a_true_cold_spot_outside_its_margin_is_a_doubt(tmp_path):
    def too_warm(found):
        found.min_C[found.time_s > 150, 1] += 20

    run, _ = simulated(make_pack(**QUIET), tmp_path, rows=41)
    assert "leaves the margins of cell 2, in up to 24 % of" in doubts(run, too_warm)


@pytest.mark.parametrize(("alarm_s", "stands"), [(100, False), (400, False), (650, True)])
def test_the_margin_stands_only_if_a_short_comes_well_after_the_peak(alarm_s, stands, tmp_path):
    def alarm(found):
        found.alarm[found.time_s >= alarm_s, 2] = Alarm.ABNORMAL_HEAT

    heat_W = 30.0 * (np.arange(140) < 50)[:, None]
    run, _ = simulated(make_pack(**QUIET), heat_W=heat_W, rows=140)
    answers = answers_in(write_report(run, tmp_path, Altered(run, alarm)))
    assert ("Not for the later fault in cell 3" in answers) == stands
    assert ("In doubt" in answers) == ("points to a fault in cell 3" in answers) == (not stands)


def test_a_sensor_that_is_set_aside_is_not_held_against_the_model():
    run, _ = simulated(make_pack(**QUIET, gap=PAD), heat_W=25.0, rows=200)
    digest = digested(replace(run, log=loose(run.log, 1, 500.0)))
    assert Status.SENSOR_SUSPECT in digest.outcome.faults
    assert not judge(digest).doubts
    assert "Most sensed cells set" in doubts(replace(run, log=loose(digest.run.log, 0, 700.0)))


@pytest.mark.parametrize(
    ("limits_A", "words"),
    [
        ((90.0, np.nan, np.nan), "Not reached"),
        ((40.0, np.nan, np.nan), "Obeyed At it for 50 s"),
        ((30.0, np.nan, np.nan), "Exceeded Over it for 50 s"),
        ((np.nan, np.nan, np.nan), "Unknown"),
        ((30.0, 40.0, 90.0), "Obeyed At it for 25 s"),
        ((90.0, 90.0, 5.0), "Exceeded Over it for 45 s"),
    ],
)
def test_the_current_is_held_against_the_limit_of_its_sign(limits_A, words, tmp_path):
    def give(found):
        found.limit_A[:], found.charge_limit_A[:], found.discharge_limit_A[:] = limits_A

    run, _ = simulated(make_pack(pack=STEP, limit={"max_C": 50.0}), rows=20)
    run = replace(run, log=replace(run.log, current_A=np.repeat([10.0, 40, -40, 0], 5)))
    assert f"Current limit {words}" in answers_in(write_report(run, tmp_path, Altered(run, give)))


def test_a_closed_box_is_mentioned(tmp_path):
    box = {"area_m2": 0.2, "mass_kg": 0.5}
    run, _ = simulated(make_pack(**QUIET, filter=MODULE, enclosure=box), rows=5)
    assert "in a closed box" in answers_in(write_report(run, tmp_path))


def test_a_healthy_run_raises_no_doubt(healthy):
    assert not doubts(healthy)


def test_sensor_offsets_within_the_stated_ones_are_not_taken_for_heat():
    tables = {"uncertainty": {"sensor_offset_K": 0.5}, "filter": MODULE, "gap": PAD}
    run, _ = simulated(make_pack(pack={"step_s": 20.0}, **tables), heat_W=0.0, rows=400)
    log = replace(run.log, reading_C=run.log.reading_C + np.array([0.8, -0.8, 0.0]))
    assert not doubts(replace(run, log=log))


def test_heat_far_beyond_the_stated_error_is_a_doubt():
    run, _ = simulated(make_pack(**QUIET), rows=140, truth=Truth(heat=3.0))
    assert "of unexplained heat" in doubts(run)


def test_readings_far_from_the_model_are_a_doubt(healthy):
    noise_K = np.random.default_rng(0).normal(0, 2, healthy.log.reading_C.shape)
    noisy = replace(healthy.log, reading_C=healthy.log.reading_C + noise_K)
    assert "far more than its noise" in doubts(replace(healthy, log=noisy))
    jump_K = 6.0 * (healthy.log.time_s == 500)[:, None] * [0, 0, 1]
    jumpy = replace(healthy.log, reading_C=healthy.log.reading_C + jump_K)
    assert "cell3_top is" in doubts(replace(healthy, log=jumpy))


def test_a_short_is_a_doubt_by_its_alarm_its_truth_and_a_reference_sensor(tmp_path):
    inside = {"name": "core", "at_mm": [40.0, 15.0, 45.0], "reference": True}
    pack = make_pack(pack=STEP, sensors=[{"name": "top", "face": "+z"}, inside])
    short = Short(cell=2, power_W=60.0, start_s=100.0, at_mm=(40.0, 15.0, 45.0))
    found = doubts(simulated(pack, tmp_path, heat_W=2.0, rows=140, truth=Truth(short=short))[0])
    for words in ("The true peak", "reference sensor cell2_core", "An alarm points to a fault"):
        assert words in found


def test_a_short_is_a_doubt_though_the_filter_has_no_alarm_and_no_state_for_it():
    sensors = [{"name": "s", "face": "air", "pattern": "five"}]
    pack = make_pack(sensors=sensors, filter={"kind": "paper"}, **QUIET)
    short = Short(cell=2, power_W=8.0, start_s=300.0)
    assert not doubts(simulated(pack, heat_W=2.0, rows=300)[0])
    run, _ = simulated(pack, heat_W=2.0, rows=300, truth=Truth(short=short))
    assert "off its prediction for minutes" in doubts(run)


def test_saturation_is_a_doubt(healthy):
    reading_C = healthy.log.reading_C.copy()
    reading_C[20, 0] = 5000.0
    assert "Saturated in cell 1" in doubts(
        replace(healthy, log=replace(healthy.log, reading_C=reading_C))
    )


def test_a_field_without_readings_is_a_doubt(healthy):
    blind = replace(healthy.log, reading_C=np.full_like(healthy.log.reading_C, np.nan))
    found = doubts(replace(healthy, log=blind))
    assert "prediction alone" in found
    assert "Guessed in cells 1 to 3" in found


def test_a_silent_node_is_a_doubt(healthy):
    assert "No report in cell 1" in doubts(healthy, lose(cell=0, from_s=40, to_s=41))


def test_a_run_without_any_estimate_gives_no_number(tmp_path):
    run, _ = simulated(make_pack(), rows=20, emulated=True)
    path = write_report(run, tmp_path, Altered(run, lose(slice(None), 0, 20)))
    answers = answers_in(path)
    assert "No cell gave an estimate" in answers
    assert "±" not in answers
