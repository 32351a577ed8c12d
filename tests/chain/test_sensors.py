"""From ADC ratios to the host: every temperature, and every way in which a sensor breaks."""

import numpy as np
import pytest

from benchmarks.chain.simulator import ntc_ratio
from packtherm.estimates import Alarm, Status
from packtherm.protocol.messages import Block
from tests.chain.support import Rig

FAULTS = Status.SENSOR_OPEN | Status.SENSOR_SHORTED | Status.SENSOR_STUCK | Status.ADC_FAILED


def ratio(temperature_C):
    return round(65536 * ntc_ratio(temperature_C).item())


def test_a_sweep_from_minus_45_reaches_the_host():
    rig = Rig("single", current_A=0.0)
    for true_C in np.arange(-45, 150, 0.73):
        rig.forced[0, 1] = ratio(true_C)
        rig.new_host(restart=True)
        result = rig.after(1, Block.READINGS)
        assert result.answers[0].values[1] == pytest.approx(true_C, abs=0.02)
        assert result.summaries[0].core_C == pytest.approx(true_C, abs=0.02)
        assert result.status[0] == 0


def test_every_count_of_a_12_bit_adc_is_a_rising_temperature_or_a_flagged_fault():
    rig = Rig("single", current_A=0.0)
    reading_C, status = np.empty(4096), np.empty(4096, int)
    for counts in range(4096):
        rig.row, rig.forced[0, 1] = 0, 16 * (4095 - counts)
        result = rig.after(1, Block.READINGS)
        reading_C[counts], status[counts] = result.answers[0].values[1], result.status[0]
    sound = np.flatnonzero(np.isfinite(reading_C))
    assert (np.diff(sound) == 1).all() and (np.diff(reading_C[sound]) > 0).all()
    assert reading_C[sound[[0, -1]]] == pytest.approx([-55, 200], abs=1.5)
    assert (status[: sound[0]] & Status.SENSOR_OPEN).all()
    assert (status[sound[-1] + 1 :] & Status.SENSOR_SHORTED).all()


@pytest.mark.parametrize(
    ("level", "flag", "noticed_after"),
    [
        (65535, Status.SENSOR_OPEN, 1),
        (0, Status.SENSOR_SHORTED, 1),
        (ratio(25.5), Status.SENSOR_STUCK, 122),
        (-1, Status.ADC_FAILED, 1),
    ],
    ids=["open", "shorted", "stuck", "adc"],
)
def test_a_broken_sensor_is_flagged_bridged_and_taken_back(level, flag, noticed_after):
    rig = Rig()
    assert not any(result.status.any() for result in rig.rounds(100)[2:])
    rig.forced[1, 1] = level
    rig.after(noticed_after - 1 or 1)
    for result in rig.rounds(40, Block.READINGS, 1):
        assert (
            result.status[1]
            == flag | Status.READING_MISSING | result.status[1] & Status.UNCORRECTED
        )
        assert result.summaries[1].bad_sensor == 1 and np.isnan(result.answers[0].values[1])
        assert result.summaries[1].max_C == pytest.approx(rig.truth.max_C[result.step, 1], abs=1.5)
    rig.forced.clear()
    result = rig.after(3)
    assert not result.status.any() and result.summaries[1].bad_sensor == 0
    assert bool(result.alarm[1] & Alarm.HOT_READING) == (flag == Status.SENSOR_SHORTED)


def test_a_sensor_that_comes_off_is_named():
    rig = Rig()
    rig.after(300)
    rig.forced[1, 1] = ratio(10)
    result = rig.after(20)
    assert result.status[1] & Status.SENSOR_SUSPECT and result.summaries[1].bad_sensor == 1
    assert not result.alarm.any()


def test_a_loose_contact_is_not_believed_between_its_breaks():
    rig = Rig()
    for level in [65535, ratio(5), ratio(-3), 65535, ratio(10)]:
        rig.forced[0, 1] = level
        assert rig.after(1).status[0] & Status.SENSOR_OPEN


@pytest.mark.parametrize("name", ["small", "single"], ids=["alarms on", "alarms off"])
@pytest.mark.parametrize("why", ["beyond the table", "stuck", "after a break"])
def test_a_hot_reading_is_never_set_aside_without_an_alarm(name, why):
    rig = Rig(name, current_A=1.0)
    rig.forced[0, 1] = 65535 if why == "after a break" else ratio(25)
    assert rig.after(1).alarm[0] == 0
    rig.forced[0, 1] = ratio(230 if why == "beyond the table" else 90)
    set_aside = [result for result in rig.rounds(130) if result.status[0] & FAULTS]
    assert set_aside and all(result.alarm[0] & Alarm.HOT_READING for result in set_aside)
    assert rig.chain.alarm_pin(0)


@pytest.mark.parametrize("level", [0, 65535])
def test_a_voltage_at_a_rail_is_missing_and_the_heat_falls_back_on_the_resistance(level):
    clean, rig = Rig(), Rig()
    rig.forced[0, 0] = level
    result = rig.after(3)
    assert result.status[0] == Status.VOLTAGE_MISSING
    assert result.summaries[0].heat_W == pytest.approx(clean.after(3).summaries[0].heat_W, abs=0.01)
