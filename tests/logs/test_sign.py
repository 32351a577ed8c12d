import numpy as np
import pytest

from packtherm.errors import InputError
from packtherm.logs.cleaning.sign import lacks_sign, voltage_response
from tests.logs.support import read, table

DISCHARGE_A = np.repeat([0.0, 20, 0, -10, 0, 30], 6)
VOLTS = 3.3 - 0.004 * DISCHARGE_A
TIME, TOP = np.arange(36), np.full(36, 25.0)
OWN, FOREIGN = "time_s,current_A,cell1_V,cell1_top_C", "Time (s),I (A),U (V),cell1_top_C"


@pytest.mark.parametrize("sign", [1, -1])
def test_an_undeclared_sign_is_taken_from_the_voltage(tmp_path, sign):
    log = read(tmp_path, table(FOREIGN, TIME, sign * DISCHARGE_A, VOLTS, TOP))
    assert log.current_A == pytest.approx(DISCHARGE_A)
    assert any("as the voltage's response shows" in note for note in log.notes)


@pytest.mark.parametrize(
    ("header", "sign", "declared", "advice"),
    [
        (OWN, -1, None, "charge"),
        (FOREIGN, -1, "discharge", "charge"),
        (FOREIGN, 1, "charge", "discharge"),
        ("test_time_second,current_ampere,voltage_volt,cell1_top_C", 1, None, "discharge"),
    ],
)
def test_a_sign_that_the_voltage_contradicts_is_refused(tmp_path, header, sign, declared, advice):
    text = table(header, TIME, sign * DISCHARGE_A, VOLTS, TOP)
    with pytest.raises(InputError, match=f"use --positive-current {advice}"):
        read(tmp_path, text, positive_current=declared)


def test_without_a_voltage_a_foreign_sign_must_be_declared(tmp_path):
    text = table("Time (s),I (A),cell1_top_C", TIME, -DISCHARGE_A, TOP)
    with pytest.raises(InputError, match="no voltage shows whether"):
        read(tmp_path, text)
    assert read(tmp_path, text, positive_current="charge").current_A == pytest.approx(DISCHARGE_A)


def test_a_current_without_a_sign_takes_it_from_the_state_column(tmp_path):
    state = np.select([DISCHARGE_A > 0, DISCHARGE_A < 0], ["D", "C"], "R")
    text = table(FOREIGN + ",Md", TIME, abs(DISCHARGE_A), VOLTS, TOP, state)
    assert read(tmp_path, text).current_A == pytest.approx(DISCHARGE_A)


def test_a_current_without_a_sign_or_a_state_column_is_refused(tmp_path):
    with pytest.raises(InputError, match="has no sign"):
        read(tmp_path, table(OWN, TIME, abs(DISCHARGE_A), VOLTS, TOP))


def test_the_sign_is_checked_across_two_files(tmp_path):
    first = table("time_s,current_A,cell1_top_C", TIME, -DISCHARGE_A, TOP)
    with pytest.raises(InputError, match="voltage rises"):
        read(tmp_path, first, table("time_s,cell1_V", TIME + 0.25, VOLTS))


def test_smooth_and_constant_currents_show_their_sign_too():
    wave_A = 30 * np.sin(np.arange(2000) / 100)
    assert voltage_response(wave_A, 3.3 + 0.004 * wave_A) == "charge"
    assert voltage_response(np.full(2000, 5.0), np.linspace(4.1, 3.4, 2000)) == "discharge"


def test_noise_gives_no_verdict():
    random = np.random.default_rng(0)
    volts = 3.3 + random.normal(0, 0.005, 5000)
    pulses_A = np.tile(np.repeat([0.0, 10], 5), 500)
    assert voltage_response(random.normal(0, 0.01, 5000), volts) is None
    assert voltage_response(pulses_A, volts) is None
    assert not lacks_sign(pulses_A, volts)
