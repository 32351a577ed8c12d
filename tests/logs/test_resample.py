import numpy as np
import pytest

from packtherm.logs.summary import inspect_log
from tests.logs.support import read, small_pack, table

HEADER = "time_s,current_A,cell1_V,cell1_top_C"


def uneven_run(seed):
    """Times over exactly 200 s, and a current that changes at each."""
    random = np.random.default_rng(seed)
    time_s = np.r_[0, np.sort(random.integers(1, 200_000, 400)) / 1000, 200]
    return time_s, random.normal(5, 40, len(time_s))


@pytest.mark.parametrize("step_s", [0.1, 1.0, 5.0])
def test_charge_and_the_heat_from_voltage_are_kept(tmp_path, step_s):
    time_s, amps = uneven_run(1)
    volts = 3.3 - 0.003 * amps
    text = table(HEADER, time_s, amps, volts, 25 + time_s / 100)
    log = read(tmp_path, text, pack=small_pack(step_s=step_s))[:-1]
    heat_W = log.current_A * (3.3 - log.voltage_V[:, 0]) + log.ripple_W[:, 0]
    assert log.current_A.sum() * step_s == pytest.approx(amps[:-1] @ np.diff(time_s), rel=2e-3)
    assert heat_W.sum() * step_s == pytest.approx(0.003 * amps[:-1] ** 2 @ np.diff(time_s), 2e-4)


def test_without_a_voltage_the_ohmic_heat_is_kept(tmp_path):
    amps = np.tile([50.0, -50.0], 20)
    log = read(tmp_path, table("time_s,current_A,cell1_top_C", np.arange(40) / 2, amps, [25] * 40))
    assert log.current_A == pytest.approx(0)
    assert log.ripple_W == pytest.approx(50**2 * 0.002)


def test_energy_is_kept_when_current_and_voltage_have_clocks_of_their_own(tmp_path):
    currents = table("time_s,current_A,cell1_top_C", [0, 0.5, 1], [10, 30, 30], [25] * 3)
    log = read(tmp_path, currents, table("time_s,cell1_V", [0, 0.75, 1], [3.2, 3.0, 3.0]))
    heat_W = log.current_A[0] * (3.3 - log.voltage_V[0, 0]) + log.ripple_W[0, 0]
    assert heat_W == pytest.approx(0.5 * 10 * 0.1 + 0.25 * 30 * 0.1 + 0.25 * 30 * 0.3)


def steady(time_s, amps=7):
    ones = np.ones(len(time_s))
    return table(HEADER, time_s, amps * ones, 3.2 * ones, 25 * ones)


@pytest.mark.parametrize("interval_s", [2, 5, 10.3, 60])
def test_a_slow_log_holds_its_inputs_and_gives_each_reading_once(tmp_path, interval_s):
    time_s, top = interval_s * np.arange(30), 25 + np.arange(30) / 8
    log = read(tmp_path, table(HEADER, time_s, [7] * 30, [3.2] * 30, top))
    rows = np.flatnonzero(~np.isnan(log.reading_C[:, 0]))
    assert log.reading_C[rows, 0].tolist() == top.tolist()
    assert np.abs(rows - time_s)[:-1].max() <= 0.5
    assert (log.current_A, log.voltage_V) == (pytest.approx(7), pytest.approx(3.2))
    assert log.asleep is None


def test_rows_about_as_fast_as_the_step_give_a_reading_in_each(tmp_path):
    time_s = 1.1 * np.arange(101)
    log = read(tmp_path, table(HEADER, time_s, [7] * 101, [3.2] * 101, 25 + time_s / 100))
    assert log.reading_C[:, 0] == pytest.approx(25 + np.arange(111) / 100)


def test_a_change_of_pace_is_no_gap(tmp_path):
    log = read(tmp_path, steady(np.r_[0:50:0.5, 50:2000:120, 2000:2050]))
    assert log.current_A == pytest.approx(7)


@pytest.mark.parametrize(("gap_s", "sleeps"), [(100, False), (30_000, True)])
def test_in_a_gap_the_pack_is_parked(tmp_path, gap_s, sleeps):
    text = steady(np.r_[0:20, 20 + gap_s : 40 + gap_s])
    log, gap = read(tmp_path, text), list(range(20, 20 + gap_s))
    for parked in (
        log.current_A == 0,
        log.heat_W == 0,
        *map(np.isnan, (log.voltage_V, log.reading_C)),
    ):
        assert np.flatnonzero(parked).tolist() == gap
    assert np.flatnonzero(log.asleep).tolist() == gap * sleeps
    assert any(f"{gap_s + 1} s, follows line 21" in note for note in log.notes)
    assert read(tmp_path, text, max_gap_s=1e5).current_A == pytest.approx(7)


@pytest.mark.parametrize("step_s", [0.25, 1.0, 7.0])
def test_inspect_and_replay_count_the_same_charge_over_short_trips(tmp_path, step_s):
    time_s = np.r_[0:300:10, 9000:9030:10, 20_000:20_030:10, 40_003:40_300:10]
    amps = np.where(time_s < 40_200, 36, 0)
    log = read(tmp_path, steady(time_s, amps), pack=small_pack(step_s=step_s))
    loaded_s = 291 + 21 + 21 + 200
    assert log.current_A.sum() * step_s == pytest.approx(36 * loaded_s)
    assert inspect_log(tmp_path / "log.csv").discharged_Ah == pytest.approx(loaded_s / 100)


def test_a_logger_that_goes_on_keeps_a_parked_pack_awake(tmp_path):
    time_s = np.r_[0:20, 1000:1020]
    logger = table("time_s,cell1_top_C", range(1020), [25] * 1020)
    log = read(tmp_path, table("time_s,current_A", time_s, [7] * 40), logger)
    assert (log.current_A.sum(), log.asleep) == (7 * 40, None)
    assert log.reading_C == pytest.approx(25)


def test_an_empty_reading_is_not_bridged(tmp_path):
    text = table(HEADER, [0, 0.9, 1.8, 2.7, 3.6], [1] * 5, [3.2] * 5, [25, np.nan, 27, 27, 27])
    np.testing.assert_array_equal(read(tmp_path, text).reading_C[:, 0], [25, np.nan, 27, 27])


def test_a_breaking_probe_gives_no_plausible_values_in_between(tmp_path):
    text = table(HEADER, [0, 0.7, 1.4, 2.1], [1] * 4, [3.2] * 4, [25, 25, 300, 301])
    assert read(tmp_path, text).reading_C[:2, 0].tolist() == [25, 25]
