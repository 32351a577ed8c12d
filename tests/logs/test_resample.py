import numpy as np
import pytest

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


def test_a_slow_log_gives_a_reading_in_every_step(tmp_path):
    time_s = np.arange(0, 301, 30)
    log = read(tmp_path, table(HEADER, time_s, [7] * 11, [3.2] * 11, 25 + time_s / 100))
    assert log.reading_C[:, 0] == pytest.approx(25 + np.arange(301) / 100)
    assert log.current_A == pytest.approx(7)


def test_a_change_of_pace_is_no_gap(tmp_path):
    time_s = np.r_[np.arange(0, 50, 0.5), np.arange(50, 700, 60)]
    ones = np.ones(len(time_s))
    log = read(tmp_path, table(HEADER, time_s, ones, 3.2 * ones, 25 * ones))
    assert not np.isnan(log.reading_C).any()


def test_a_gap_is_missing_values_unless_the_user_allows_it(tmp_path):
    time_s = np.r_[0:20, 120:140]
    text = table(HEADER, time_s, [7] * 40, [3.2] * 40, [25] * 40)
    log = read(tmp_path, text)
    assert np.flatnonzero(np.isnan(log.reading_C[:, 0])).tolist() == list(range(20, 120))
    assert np.flatnonzero(np.isnan(log.current_A)).tolist() == list(range(20, 120))
    assert any("101 s, follows line 21" in note for note in log.notes)
    assert read(tmp_path, text, max_gap_s=200.0).current_A == pytest.approx(7)


def test_an_empty_reading_is_not_bridged(tmp_path):
    text = table(HEADER, [0, 2, 4, 6], [1] * 4, [3.2] * 4, [25, np.nan, 27, 28])
    np.testing.assert_array_equal(
        read(tmp_path, text).reading_C[:, 0], [25, np.nan, np.nan, np.nan, 27, 27.5, 28]
    )


def test_a_breaking_probe_gives_no_plausible_values_in_between(tmp_path):
    text = table(HEADER, [0, 4, 8], [1] * 3, [3.2] * 3, [25, -273, 25])
    assert set(read(tmp_path, text).reading_C[:, 0]) == {25, -273}


def test_readings_in_few_steps_are_warned_of(tmp_path):
    top = np.where(np.arange(50) % 10, np.nan, 25)
    log = read(tmp_path, table(HEADER, range(50), [1] * 50, [3.2] * 50, top))
    assert any("the gain assumes one in each" in note for note in log.notes)
