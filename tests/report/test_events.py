from dataclasses import replace

import numpy as np
import pytest

from packtherm import Alarm, Status, replay
from packtherm.report.clock import Clock
from packtherm.report.words import ALARMS, FAULTS
from packtherm.simulation.faults import code
from tests.report.support import (
    MODULE,
    Altered,
    answers_in,
    data_in,
    digested,
    simulated,
    write_report,
)
from tests.support import PAD, make_pack

ROW = 130


@pytest.fixture(scope="module")
def run():
    """At rest, until cells 3 and 4 lose 12 mV and the second sensor of cell 3 jumps."""
    sensors = [{"name": "top", "face": "+z"}, {"name": "side", "face": "+x", "cells": [3]}]
    tables = {"sensors": sensors, "gap": PAD, "filter": MODULE, "alarms": {"enabled": False}}
    run, _ = simulated(make_pack(pack={"cells": 6, "parallel": 2}, **tables), heat_W=0.0, rows=140)
    voltage_V, reading_C = np.full((140, 6), 3.7), np.full((140, 7), 25.0)
    voltage_V[:, 2:4] += np.where(np.arange(140) > 100, -0.010, 0.002)[:, None]
    reading_C[ROW:, [s.name for s in run.pack.sensors].index("cell3_side")] = 64.0
    return replace(run, log=replace(run.log, voltage_V=voltage_V, reading_C=reading_C))


def raising(alarm, cells):
    def change(found):
        found.alarm[ROW:, cells] = alarm
        found.max_C[ROW], found.extra_heat_W[ROW] = 61.0, [1, 2, 9, 2, 2, 3]

    return change


@pytest.mark.parametrize(
    ("alarm", "who", "why"),
    [
        (Alarm.HOT_SPOT, "cell 3", "reached 61.0 °C; the limit is 60 °C"),
        (Alarm.HOT_READING, "cell 3", "cell3_side read 64.0 °C; the limit is 60 °C"),
        (Alarm.FAST_RISE, "cell 3", "cell3_side rose by 39.0 K within 60 s"),
        (Alarm.ABNORMAL_HEAT, "cell 3", "9.0 W unexplained here, and 2.0 W in the other"),
        (Alarm.VOLTAGE_DROP, "cells 3 to 4", "10.0 mV under the pack's median, against 2.0 mV ov"),
        (Alarm.SELF_DISCHARGE, "cells 3 to 4", "2.0 mV over it 130 s before"),
    ],
)
def test_an_alarm_is_told_once_with_its_cells_and_its_evidence(run, alarm, who, why):
    (event,) = digested(run, raising(alarm, 2 if who == "cell 3" else slice(2, 4))).events.alarms
    assert (event.time_s, event.who, event.flag) == (ROW, who, alarm)
    assert why in event.why


def test_an_alarm_without_values_in_the_log_is_told_without_numbers(run):
    blank = {name: getattr(run.log, name) * np.nan for name in ("voltage_V", "reading_C")}

    def change(found):
        found.alarm[ROW:, 2] = sum(Alarm)
        found.max_C[ROW] = found.extra_heat_W[ROW] = np.nan

    events = digested(replace(run, log=replace(run.log, **blank)), change).events.alarms
    assert [event.why for event in events] == [words.meaning for words in ALARMS.values()]


def test_a_sensor_that_is_set_aside_is_named(run):
    index = [sensor.name for sensor in run.pack.sensors].index("cell3_side")
    log = code(run.log[:100], index, 50.0)
    assert replay(run.pack, log).status[50, 2] & Status.SENSOR_SUSPECT
    (event,) = digested(replace(run, log=log)).events.set_aside
    assert (event.time_s, event.who, event.what) == (50, "cell 3", "Sensor set aside")
    assert "cell3_side, the farthest off, read -40.0 °C, 65.0 K under" in event.why


def test_every_flag_has_its_words():
    assert set(FAULTS) == set(Status)
    assert set(ALARMS) == set(Alarm)


def test_a_log_in_unix_time_is_told_in_dates_and_drawn_from_its_start(run, tmp_path):
    dated = replace(run, log=replace(run.log, time_s=run.log.time_s + 1_740_819_600))
    path = write_report(dated, tmp_path, Altered(dated, raising(Alarm.HOT_SPOT, 2)))
    assert "in cell 3, at 2025-03-01 09:02:10" in answers_in(path)
    assert data_in(path)["events"][0]["time_s"] == data_in(path)["peak"]["time_s"] == ROW


@pytest.mark.parametrize(
    ("last_s", "time_s", "text"),
    [
        (14_400, 1118.5, "1,118.5 s"),
        (14_400, -30.0, "-30 s"),
        (14_401, 0.0, "0 s"),
        (14_401, 7230.0, "2 h 30 s"),
        (14_401, 3599.9999, "1 h"),
    ],
)
def test_the_length_of_the_log_decides_how_time_is_written(last_s, time_s, text):
    assert Clock.of(np.array([0.0, last_s])).moment(np.float64(time_s)) == text


def test_what_is_missing_in_a_sleep_is_no_fault(run):
    asleep = (run.log.time_s >= 20) & (run.log.time_s < 60)
    log = replace(run.log, reading_C=np.where(asleep[:, None], np.nan, run.log.reading_C))[:100]
    assert Status.READING_MISSING in digested(replace(run, log=log)).outcome.faults
    assert not digested(replace(run, log=replace(log, asleep=asleep[:100]))).outcome.faults
