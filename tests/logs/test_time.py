"""Clocks as loggers write them. Each case is the same drive."""

import numpy as np
import pytest

from packtherm.errors import InputError
from packtherm.logs.summary import inspect_log
from tests.logs.drive import (
    AMPS,
    COLUMNS,
    NET_AH,
    ROWS,
    TIME,
    TOP1,
    assert_is_the_drive,
    each,
    put,
    read_drive,
    stamps,
    text,
    timed,
)

ISO, LATE = "%Y-%m-%d %H:%M:%S", "2025-06-14 23:50"

FORMS = [
    "%d.%m.%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%m/%d/%Y %H:%M:%S:250",
    "%d/%m/%Y %H:%M:%S,500",
    "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%a %b %d %H:%M:%S CDT %Y",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%A, %B %d, %Y %I:%M:%S %p",
    "%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time)",
    "Sa., %d.%m.%Y %H:%M:%S",
    "%d juin %Y %H:%M:%S",
    "%d-%b-%y %H:%M:%S.000",
    "%b %d %H:%M:%S",
    "%Y%m%d%H%M%S",
    "%Y%m%d_%H%M%S",
    "%Y-%m-%d_%H-%M-%S",
    "%Y-%m-%d %Hh%Mm%Ss",
    "%Y-%m-%dT%H:%M:%S.123456789Z",
    "%Y-%m-%d %H:%M:%S +0200 CEST",
    "%Y-%m-%d %H:%M:%S Europe/Berlin",
    "[%Y-%m-%d %H:%M:%S]",
    "%H:%M:%S %d/%m/%Y",
    "%H:%M:%S",
    "%H:%M:%S:000",
    "%I:%M:%S %p",
    "%H%M%S",
]


@pytest.mark.parametrize("form", FORMS)
def test_a_stamp_reads_over_midnight(tmp_path, form):
    assert_is_the_drive(read_drive(tmp_path, timed({"Time": stamps(form, LATE)})))


def apart(names, forms):
    return {n: stamps(form, LATE) for n, form in zip(names.split(), forms.split(), strict=True)}


CLOCKS = {
    "date and time": apart("Date Time", "%d/%m/%Y %H:%M:%S"),
    "time and date": apart("Uhrzeit Datum", "%H:%M %d.%m.%Y"),
    "both as digits": apart("Date Time", "%Y%m%d %H%M%S"),
    "six columns": apart("Year Month Day Hour Minute Second", "%Y %m %d %H %M %S"),
    "milliseconds beside": {"Date&Time": stamps(), "ms": 250},
    "no label": {"": stamps("%H:%M:%S", "2025-06-14")},
    "seconds without a label": {"": TIME},
    "a row number without a label": {"": ROWS, "Clock": stamps()},
    "spelled out": {"Uptime": stamps("25d %Hh %Mm %Ss")},
    "epoch": {"epoch time": 1749895200 + TIME},
    "epoch in ms": {"ts": 1000 * (1749895200 + TIME)},
    "epoch in ns": {"time": 10**9 * (1749895200 + TIME)},
    "ms without a unit": {"Time": 1000 * TIME},
    "a unit in the name": {"TimeUS": 10**6 * TIME + 123456},
    "a unit in the field": {"Time": each("{}ms", 1000 * TIME)},
    "a speed that rises": {"ms_today": 36_000_000 + 1000 * TIME, "speed_meters_per_sec": ROWS / 15},
    "a speed that wanders": {"ms_today": 1000 * TIME, "speed_meters_per_sec": 6 + np.sin(ROWS)},
    "an hour meter": {"Timestamp": stamps(), "Run time (h)": 1234},
    "a temperature named T": {"Timestamp": stamps(), "T": TOP1},
    "a countdown": {"Time Remaining (min)": 600 - ROWS, "Timestamp": stamps()},
    "minutes beside an epoch": {"Date/Time": stamps("%d/%m/%Y %H:%M"), "epoch": 1749895200 + TIME},
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_clock_is_found(tmp_path, clock):
    assert_is_the_drive(read_drive(tmp_path, timed(CLOCKS[clock])))


def changing(start, then, form=ISO, row=90):
    return stamps(form, start)[:row] + stamps(form, then)[row:]


MENDED = [
    ("passes midnight on line 62", stamps("%H:%M:%S", LATE)),
    ("back an hour on line 92", changing("2025-10-26 02:45", "2025-10-26 01:45")),
    ("back an hour", changing("2025-11-02 01:45", "2025-11-02 00:45", "%m/%d/%Y %I:%M %p")),
    ("skips an hour on line 92", changing("2025-03-30 01:45", "2025-03-30 02:45")),
    ("is set on line 5", changing("1970-01-01", "2025-06-14", row=3)),
    ("is set on line 122", changing("2000-01-01", "2025-06-14", row=120)),
    ("is set on line 3", put(stamps(), 0, "0000-00-00 00:00:00")),
    ("is set on line 3", put(stamps(), 0, "2036-02-07 06:28:16")),
    ("is set on line 53", put(stamps(), 50, "2165-06-14 00:00:00")),
    ("line 182 is years off", put(stamps(), 180, "2036-02-07 06:28:16")),
    ("is set on line 6", np.where(ROWS < 4, 0, TIME + 1749895200)),
    ("restarts or is put back on line 92", TIME % 900 + 3),
    ("restarts", (2**32 - 500_000 + 1000 * TIME) % 2**32),
    ("restarts", stamps("%I:%M:%S", "2025-06-14 12:50")),
    ("restarts", stamps("%M:%S.0", "2025-06-14 10:50")),
    ("share a stamp", stamps("%d/%m/%Y %H:%M")),
]


@pytest.mark.parametrize(("note", "times"), MENDED, ids=[note for note, _ in MENDED])
def test_a_mended_clock_loses_no_row_and_is_noted(tmp_path, note, times):
    log = read_drive(tmp_path, timed({"Time": times}))
    assert_is_the_drive(log)
    assert any(note in each for each in log.notes)
    found = inspect_log(tmp_path / "log.csv")
    assert (found.rows, found.duration_s) == (181, 1800)
    assert found.discharged_Ah == pytest.approx(NET_AH)


def test_zone_names_carry_a_log_through_the_change_of_season(tmp_path):
    form = "%a %b %d %H:%M:%S {} %Y"
    summer = stamps(form.format("CDT"), "2025-11-02 01:45")[:90]
    winter = stamps(form.format("CST"), "2025-11-02 00:45")[90:]
    assert_is_the_drive(read_drive(tmp_path, timed({"Time": summer + winter})))


def test_an_hours_pause_on_another_day_stays_a_pause(tmp_path):
    times = changing("2025-06-14 01:45", "2025-06-14 02:45")
    assert len(read_drive(tmp_path, timed({"Time": times}))) == 5401


@pytest.mark.parametrize("date", ["%Y-%m-%d", "%d/%m/%y", "%Y%m%d", "%d-%b"])
def test_the_date_beside_the_time_counts(tmp_path, date):
    seconds = TIME + 86_400 * (ROWS > 65)
    clock = {"Date": stamps(date, seconds=seconds), "Time": stamps("%H:%M:%S", seconds=seconds)}
    log, found = read_drive(tmp_path, timed(clock)), inspect_log(tmp_path / "log.csv")
    assert found.duration_s == len(log) - 1 == 88_200
    parked_Ah = NET_AH - AMPS[65] * 9 / 3600  # The last row before a gap lasts a second.
    assert found.discharged_Ah == pytest.approx(parked_Ah)
    assert log.current_A[:-1].sum() / 3600 == pytest.approx(parked_Ah)


def test_the_newest_row_may_come_first(tmp_path):
    assert_is_the_drive(read_drive(tmp_path, timed({"Time": stamps()}, rows=slice(None, None, -1))))


def test_a_header_may_lack_the_field_of_the_time(tmp_path):
    assert_is_the_drive(read_drive(tmp_path, timed({"": stamps()})[1:]))


def test_every_row_of_a_second_counts(tmp_path):
    seconds = np.repeat(np.arange(121), 3)
    columns = {"Time": stamps(seconds=seconds), "Current (A)": np.tile([150, 0, 0], 121)}
    content = text(columns | {"T1 (C)": 25, "T2 (C)": 25})
    log = read_drive(tmp_path, content, positive_current="discharge")
    assert log.current_A[:120] == pytest.approx(50, abs=1e-3)
    assert log.ripple_W[:120] == pytest.approx(0.0012 * (150**2 / 3 - 50**2), abs=1e-3)


@pytest.mark.parametrize(
    "line",
    [
        "Sampling interval,10s",
        "Sample Rate:  Every 10 second(s)",
        "Log Interval (s),10",
        "Interval,00:00:10",
        "Sampling period [ms],10000",
        "Sample rate: 0.1 Hz",
        "Model X; Interval: 10s",
        "Recording Interval,0h 0m 10s",
    ],
)
def test_a_stated_interval_stands_for_a_time_column(tmp_path, line):
    assert_is_the_drive(read_drive(tmp_path, f"{line}\n{timed({'No.': ROWS + 1})}"))


@pytest.mark.parametrize(
    ("clock", "cause", "remedy"),
    [
        ({"Sample": ROWS}, "names no time column.*--interval", {"interval_s": 10}),
        ({"Time": "noon"}, 'found "noon".*--interval', {"interval_s": 10}),
        ({"Time": stamps("%H:%M")}, "hours and minutes, or.*Time=h", {"units": {"Time": "h"}}),
        ({"Time": stamps("%M:%S")}, "Time=min", {"units": {"Time": "min"}}),
        ({"Date": 45822.25 + TIME / 86400}, "Date=d", {"units": {"Date": "d"}}),
    ],
)
def test_a_doubtful_clock_is_refused_with_a_remedy_that_works(tmp_path, clock, cause, remedy):
    with pytest.raises(InputError, match=cause):
        read_drive(tmp_path, timed(clock))
    assert_is_the_drive(read_drive(tmp_path, timed(clock), **remedy))


def days(clock, *cuts, **more):
    return [timed(clock, rows=slice(*cut), **more) for cut in cuts]


NIGHT = {"Time": stamps(start=LATE)}
BMS = {label: values for label, values in COLUMNS.items() if label.startswith("C")}
LOGGER = {label: values for label, values in COLUMNS.items() if label.startswith("T")}


def beside(bms, logger):
    return [text(bms | BMS), text(logger | LOGGER)]


FILES = {
    "two days": days(NIGHT, (60,), (60, None)),
    "in any order": days(NIGHT, (60, 120), (120, None), (60,)),
    "that overlap": days(NIGHT, (100,), (90, None)),
    "with an empty day": days(NIGHT, (100,), (0,), (100, None)),
    "with one header": days(NIGHT, (100,)) + days(NIGHT, (100, None), header=False),
    "without dates": days({"Time": stamps("%H:%M:%S", LATE)}, (60,), (60, None)),
    "from 1 to 2 June": days(
        {"Time": stamps("%d/%m/%Y %H:%M", "2025-06-01 23:50")}, (60,), (60, None)
    ),
    "a zone and none": beside({"Time": stamps(f"{ISO}+01:00")}, {"Time": stamps()}),
    "a zone in the label": beside(
        {"Time": stamps(f"{ISO}Z", "2025-06-14 08:00")}, {"Date Time, GMT+02:00": stamps()}
    ),
    "3 September": beside(
        {"Time": stamps(start="2025-09-03")}, {"Time": stamps("%m/%d/%Y %H:%M:%S", "2025-09-03")}
    ),
    "dates and none": beside({"Time": stamps()}, {"Time": stamps("%H:%M:%S")}),
    "a cycler and a logger": beside({"Test Time (s)": TIME, "Date": stamps()}, {"Time": stamps()}),
}


@pytest.mark.parametrize("files", FILES)
def test_files_are_put_on_one_clock(tmp_path, files):
    assert_is_the_drive(read_drive(tmp_path, *FILES[files]))


def test_an_unknown_zone_is_asked_for(tmp_path):
    files = beside({"epoch": TIME + 1749888000}, {"Time": stamps()})
    with pytest.raises(InputError, match="--utc-offset"):
        read_drive(tmp_path, *files)
    assert_is_the_drive(read_drive(tmp_path, *files, utc_offset_h=2))


def test_two_loggers_with_the_same_columns_are_not_chained(tmp_path):
    one = text(NIGHT | BMS | {"T": LOGGER["T1 (C)"]})
    other = text(NIGHT | BMS | {"T": LOGGER["T2 (C)"]})
    with pytest.raises(InputError, match=r"other values for the same time.*log1.csv:LABEL"):
        read_drive(tmp_path, one, other, columns={"cell1_top_C": "T", "cell2_top_C": "T"})
    names = {"cell1_top_C": "log.csv:T", "cell2_top_C": "log1.csv:T", "current_A": "log.csv:2"}
    names |= {"cell1_V": "log.csv:3", "cell2_V": "log.csv:4"}
    assert_is_the_drive(read_drive(tmp_path, one, other, columns=names))


@pytest.mark.parametrize(
    ("note", "rows"),
    [
        ("left out 20 repeated row", [*range(100), *range(80, 181)]),
        ("sorted rows that are out of order", [*range(50), 51, 50, *range(52, 181)]),
    ],
)
def test_rows_may_come_twice_or_out_of_order(tmp_path, note, rows):
    header, *lines = timed({"Time": stamps()}).splitlines(keepends=True)
    log = read_drive(tmp_path, header + "".join(lines[row] for row in rows))
    assert_is_the_drive(log)
    assert any(note in each for each in log.notes)


def test_rows_without_any_value_for_long_are_a_gap(tmp_path):
    emptied = {label: put(values, slice(60, 120), "") for label, values in COLUMNS.items()}
    log = read_drive(tmp_path, text({"Time (s)": TIME} | emptied))
    assert np.flatnonzero(log.asleep).tolist() == list(range(591, 1200))
    assert not log.current_A[log.asleep].any()


def test_dates_beside_a_counter_tie_its_file_to_a_dated_one(tmp_path):
    cycler = timed({"Test Time (s)": TIME, "Date Time": stamps()})
    air = text({"Date Time": stamps(start="2025-06-14 09:55"), "Ambient (C)": 20 + ROWS / 100})
    log = read_drive(tmp_path, cycler, air)
    assert log.time_s[~np.isnan(log.current_A)][0] == 300
    assert log.sink_C[300, 0] == pytest.approx(20.3)
