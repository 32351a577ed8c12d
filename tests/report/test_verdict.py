from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from packtherm import Alarm, Short, Status, Truth
from packtherm.progress import silent
from packtherm.report.digest import Digest
from packtherm.report.truth import open_truth
from packtherm.report.verdict import judge
from packtherm.report.words import ALARMS, FAULTS
from packtherm.studies.recorders import record
from tests.report.support import Altered, lose, simulated, write_report
from tests.support import cylinder, make_pack

STEP = {"step_s": 5.0}
QUIET = {"pack": STEP, "alarms": {"enabled": False}}


def judged(run, change=lambda _: None):
    with open_truth(run) as truth:
        digest = Digest(run, truth, None)
        record(run.pack, run.log, Altered(run, change), [nullcontext(digest)])
    return judge(digest, silent), digest.outcome.peak


def doubts(run, change=lambda _: None):
    return " ".join(judged(run, change)[0].doubts)


@pytest.fixture(scope="module")
def healthy():
    return simulated(make_pack(**QUIET), rows=140)[0]


@pytest.mark.parametrize("seed", range(6))
def test_the_margin_covers_errors_within_the_stated_ones(seed):
    pack = make_pack(**cylinder(**QUIET))
    scales = 1 + np.random.default_rng(seed).uniform(-1, 1, 4) * [0.3, 0.3, 0.2, 0.1]
    names = ("heat", "cooling", "conductivity", "heat_capacity")
    truth = Truth(grid=(9, 5), **dict(zip(names, scales, strict=True)))
    run, true = simulated(pack, heat_W=4.0, rows=140, truth=truth, seed=10 + seed)
    verdict, peak = judged(run)
    assert not verdict.doubts
    assert abs(peak.max_C - true.max_C.max()) < verdict.peak_K
    assert verdict.peak_K > 2 * verdict.ideal_K.max()


def test_the_margin_grows_with_the_load_and_with_missing_readings():
    pack = make_pack(**cylinder(**QUIET))
    light, heavy = (simulated(pack, heat_W=heat_W, rows=120)[0] for heat_W in (1.0, 4.0))
    heavy_K = judged(heavy)[0].peak_K
    assert heavy_K > 2 * judged(light)[0].peak_K
    heavy.log.reading_C[10:] = np.nan
    assert judged(heavy)[0].peak_K > 2 * heavy_K


def test_a_healthy_run_raises_no_doubt(healthy):
    assert not doubts(healthy)


def test_heat_far_beyond_the_stated_error_is_a_doubt():
    run, _ = simulated(make_pack(**QUIET), rows=140, truth=Truth(heat=3.0))
    assert "of unexplained heat" in doubts(run)


def test_readings_far_from_the_model_are_a_doubt(healthy):
    noise_K = np.random.default_rng(0).normal(0, 2, healthy.log.reading_C.shape)
    noisy = replace(healthy.log, reading_C=healthy.log.reading_C + noise_K)
    assert "far more than its noise" in doubts(replace(healthy, log=noisy))
    jump_K = 6.0 * (healthy.log.time_s == 500)[:, None] * [0, 0, 1]
    jumpy = replace(healthy.log, reading_C=healthy.log.reading_C + jump_K)
    assert "reading of cell 3 is" in doubts(replace(healthy, log=jumpy))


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


def test_a_peak_before_the_filter_has_settled_is_a_doubt():
    pack = make_pack(**QUIET)
    cooling, _ = simulated(pack, heat_W=0.0, rows=20, truth=Truth(start_C=50.0))
    assert "needs to settle" in doubts(cooling)


def test_a_run_without_any_estimate_gives_no_number(tmp_path):
    run, _ = simulated(make_pack(), rows=20, emulated=True)
    path = write_report(run, tmp_path, Altered(run, lose(slice(None), 0, 20)))
    answers = path.read_text("utf-8").split("<noscript>")[0].split("<body>")[1]
    assert "No cell gave an estimate" in answers
    assert "±" not in answers


def test_every_flag_has_its_words():
    assert set(FAULTS) == set(Status)
    assert set(ALARMS) == set(Alarm)
