"""Headers, long forms and choices among columns. Each case is the same drive."""

import numpy as np
import pytest

from packtherm.errors import InputError
from packtherm.logs.summary import inspect_log
from tests.logs.drive import (
    AMPS,
    COLUMNS,
    NET_AH,
    ROWS,
    SECONDS,
    TIME,
    TOP1,
    TOP2,
    VOLTS,
    assert_is_the_drive,
    changed,
    put,
    read_drive,
    stamps,
    text,
    timed,
    whole,
)

BODY = timed(SECONDS, header=False)
NAMES, UNITS = "Time,Current,Cell 1,Cell 2,T1,T2\n", "s,A,V,V,°C,°C\n"

HEADERS = {
    "units below": NAMES + UNITS,
    "units above": UNITS + NAMES,
    "merged groups": ",Pack,Cells,,Temperatures,\nTime,Current,V1,V2,T1,T2\n" + UNITS,
    "channels": "CH0,CH1,CH2,CH3,CH4,CH5\n" + NAMES + UNITS,
    "quantity and place": "Time,Current,Voltage,Voltage,Temp,Temp\n,Pack,Cell 1,Cell 2,T1,T2\n"
    + UNITS,
    "a station": "TOA5,Roof,CR1000,123,Std.32,CPU:x.CR1,456,Table\n"
    + NAMES
    + UNITS
    + ",Smp,Smp,Smp,Avg,Avg\n",
}


@pytest.mark.parametrize("header", HEADERS)
def test_a_header_may_have_several_rows(tmp_path, header):
    assert_is_the_drive(read_drive(tmp_path, HEADERS[header] + BODY))


def test_a_device_tells_the_batterys_current_from_a_chargers(tmp_path):
    header = (
        "timestamp,Battery Monitor [512],Battery Monitor [512],Probe [20],Probe [21],Solar [279]\n"
        "Europe/Paris (+02:00),Voltage,Current,T1,T2,Current\n,V,A,C,C,A\n"
    )
    body = text(dict(enumerate([stamps(), 2 * VOLTS, -AMPS, TOP1, TOP2, 1.5])), header=False)
    assert_is_the_drive(read_drive(tmp_path, header + body), volts=False)


def labview(time, decimal):
    lines = [
        "LabVIEW Measurement|",
        "Date|2025/06/14",
        "Time|10:00:00.25",
        "***End_of_Header***|",
        "|",
    ]
    lines += ["Channels|2||", "Y_Unit_Label|Deg F|Deg C|", "X_Dimension|Time|Time|"]
    lines += ["Delta_X|10.000000|10.000000|", "***End_of_Header***|||", "X_Value|a|b|Comment", ""]
    body = text(dict(enumerate([time, 1.8 * TOP1 + 32, TOP2])), "|", header=False)
    return ("\n".join(lines) + body).replace("|", "\t").replace(".", decimal).encode()


SETTINGS = 'Model,"GL840"\nCH,Signal name,Input,Span\nCH1," CH 1",TEMP,70.0,20.0,degC\nData\n'
LOGGERS = {
    "LabVIEW": labview(TIME + 0.0, "."),
    "LabVIEW without times": labview("", ","),
    "a second header row": (
        f"{SETTINGS}Number,Date&Time,ms,CH1,CH2,Alarm1-10\nNO.,Time,ms,degC,degC,A1234567890\n"
        + text(dict(enumerate([ROWS + 1, stamps(), 0, TOP1, TOP2, "LLLLLLLLLL"])), header=False)
    ).encode(),
    "a scanner": (
        "Name:,Run 7\nAcquisition Date:,6/14/2025 10:00:00 AM\n"
        + text(
            {"Scan": ROWS + 1, "Time": stamps("%m/%d/%Y %H:%M:%S:250"), "101 <a> (C)": TOP1}
            | {"Alarm 101": 0, "102 <b> (C)": TOP2}
        )
    ).encode("utf-16"),
    "columns of units": text(
        SECONDS | {"a": 1.8 * TOP1 + 32, "a Unit": "°F", "Unit": "C", "Value": TOP2}
    ).encode(),
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_a_temperature_logger_is_understood_without_help(tmp_path, logger):
    (tmp_path / "log").write_bytes(LOGGERS[logger])
    found = inspect_log(tmp_path / "log")
    assert (found.rows, found.duration_s) == (181, 1800)
    ranges = [(c.low, c.high) for c in found.columns if c.quantity == "temperature"]
    assert np.array(ranges) == pytest.approx(np.array([(t.min(), t.max()) for t in (TOP1, TOP2)]))


SIGNALS = [(*label[:-1].split(" ("), values) for label, values in COLUMNS.items()]


def long_form(header, form, by_name=False, times=None, signals=SIGNALS):
    times = stamps() if times is None else times
    rows = [(name, times[row], unit, values[row]) for row in ROWS for name, unit, values in signals]
    rows = sorted(rows, key=lambda row: row[0]) if by_name else rows
    return header + "\n" + "".join(form.format(n=n, t=t, u=u, v=v) + "\n" for n, t, u, v in rows)


LONG = {
    "by time": long_form("timestamp,sensor,value,unit", "{t},{n},{v},{u}"),
    "by entity": long_form("entity_id,state,last_changed", "{n},{v},{t}Z", by_name=True),
    "quoted": long_form('"SECONDS";"PID";"VALUE";"UNITS";', '"{t}";"{n}";"{v}";"{u}";', times=TIME),
    "a database": long_form(
        "#default,_result,,,,,\n,result,table,_time,_value,_field,_measurement",
        ",,0,{t}Z,{v},{n},bms",
        True,
    ),
    "other labels": long_form("Time,Description,Data", "{t},{n},{v} {u}"),
    "no header": long_form("", "{t},{n},{v}"),
    "a field a row": f"Time,{','.join(COLUMNS)}\n"
    + "".join(
        f"{stamp}{',' * (n + 1)}{values[row]}{',' * (4 - n)}\n"
        for row, stamp in enumerate(stamps())
        for n, values in enumerate(COLUMNS.values())
    ),
    "a message a row": f"Time,ID,{','.join(COLUMNS)}\n"
    + "".join(
        f"{t},256,{a},{v},{v},,\n{t},257,,,,{x},{y}\n"
        for t, a, v, x, y in zip(TIME, AMPS, VOLTS, TOP1, TOP2, strict=True)
    ),
    "changes only": changed({"Current (A)": put(AMPS, np.flatnonzero(np.diff(AMPS) == 0) + 1, "")}),
}


@pytest.mark.parametrize("form", LONG)
def test_rows_may_each_bring_some_signals(tmp_path, form):
    assert_is_the_drive(read_drive(tmp_path, LONG[form]))
    assert inspect_log(tmp_path / "log.csv").discharged_Ah == pytest.approx(NET_AH)


def test_rows_that_take_turns_in_milliseconds_keep_the_charge(tmp_path):
    rows = (
        f"{1000 * t},{2 * v},{a},,,\n{1000 * t + 40},,,{x},{y},\n"
        for t, v, a, x, y in zip(TIME, VOLTS, AMPS, TOP1, TOP2, strict=True)
    )
    log = read_drive(tmp_path, "Time,Battery voltage,Battery current,T1,T2,\n" + "".join(rows))
    assert_is_the_drive(log, volts=False)
    assert inspect_log(tmp_path / "log.csv").discharged_Ah == pytest.approx(NET_AH, abs=1e-3)


def test_entities_that_log_only_changes_may_have_a_file_each(tmp_path):
    def entity(name, values):
        rows = (np.diff(values, prepend=np.nan) != 0) | (ROWS == 180)
        return text(
            {"entity_id": name, "state": values[rows], "last_changed": np.array(stamps())[rows]}
        )

    files = entity("sensor.bms_current", AMPS), entity("sensor.bms_temp_1", TOP1)
    names = {"current_A": "state", "cell1_top_C": "log1.csv:2", "cell2_top_C": ""}
    log = read_drive(tmp_path, *files, columns=names, positive_current="discharge")
    assert log.current_A[::10] == pytest.approx(AMPS)
    assert log.reading_C[[0, -1], 0] == pytest.approx(TOP1[[0, -1]])


@pytest.mark.parametrize("by_name", [False, True])
def test_devices_that_share_the_columns_are_told_apart(tmp_path, by_name):
    cells = [
        (n, "", [f"{a},{v},{t}" for a, v, t in zip(AMPS, VOLTS, top, strict=True)])
        for n, top in ((1, TOP1), (2, TOP2))
    ]
    content = long_form(
        "Time,Cell,Current (A),Voltage (V),Temp (C)", "{t},{n},{v}", by_name, signals=cells
    )
    names = {"cell1_top_C": "Cell 1 Temp", "cell2_top_C": "Cell 2 Temp"}
    with pytest.raises(InputError, match=r'--map "current_A=Cell 1 Current \(A\)"'):
        read_drive(tmp_path, content, columns=names)
    names["current_A"] = "Cell 1 Current (A)"
    assert_is_the_drive(read_drive(tmp_path, content, columns=names))


@pytest.mark.parametrize(
    "more",
    [
        {"Device": "bms1", "Temp Flags": "0x01"},
        {"Label": np.where(ROWS < 90, "drive", "rest")},
        {"State": np.where(ROWS % 2, "idle", "busy"), "Name": "pack"},
        {"Point": ROWS, "Cell": ROWS % 3 + 1},
    ],
    ids=str,
)
def test_names_beside_a_plain_table_do_not_split_it(tmp_path, more):
    assert_is_the_drive(read_drive(tmp_path, changed(more)))
    assert inspect_log(tmp_path / "log.csv").temperature_columns == ("T1 (C)", "T2 (C)")


@pytest.mark.parametrize(
    "label", ["Pack Amperage (Current)", "Pack Amps", "current_in", "bms/current", "Shunt Current"]
)
def test_the_packs_current_is_found_among_others(tmp_path, label):
    others = ["12v Bat Amps", "current_motor", "Charge Current Limit (A)", "Balance Current (A)"]
    others += ["PV Current (A)", "Requested Current (A)", "Current SOC"]
    content = changed(dict.fromkeys(others, ROWS % 7) | {label: AMPS}, "Current")
    assert_is_the_drive(read_drive(tmp_path, content))


def test_charge_and_discharge_may_have_a_column_each(tmp_path):
    halves = {"Charge Current (A)": (-AMPS).clip(0), "Discharge Current (A)": AMPS.clip(0)}
    assert_is_the_drive(read_drive(tmp_path, changed(halves, "Current")))
    assert inspect_log(tmp_path / "log.csv").discharged_Ah == pytest.approx(NET_AH)


def test_a_pack_voltage_without_a_unit_gives_the_sign(tmp_path):
    content = changed({"Current": -AMPS, "Pack Voltage": 2 * VOLTS}, "C")
    assert_is_the_drive(read_drive(tmp_path, content), volts=False)


@pytest.mark.parametrize("label", ["Cell Voltage {} (mV)", "Cell {} (mV)", "Volt{}", "M1C{}"])
@pytest.mark.parametrize(
    ("used", "spare"),
    [((1, 2), 0), ((1, 2), 65535), ((1, 4), ROWS % 3), ((0, 1), "")],
    ids=range(4),
)
def test_unused_voltage_inputs_are_passed_over(tmp_path, label, used, spare):
    slots = {label.format(n): whole(VOLTS, 1000) if n in used else spare for n in range(used[0], 6)}
    others = {"Open Cell Voltage 1": 3.9, "Max Cell (V)": 4.1}
    assert_is_the_drive(read_drive(tmp_path, changed(slots | others, "Cell")))


@pytest.mark.parametrize("other", ["Current (A)", "String Current (A)"])
def test_inspect_and_replay_choose_the_same_current(tmp_path, other):
    content = changed({other: ROWS % 3, "Battery Current (A)": AMPS}, "Current")
    assert_is_the_drive(read_drive(tmp_path, content))
    assert inspect_log(tmp_path / "log.csv").discharged_Ah == pytest.approx(NET_AH)


NIGHT = 10 * np.arange(1, 2881)
PARKED = TIME + 28_800 * (ROWS > 44)


def night(row):
    """The drive with a night after row 44, in which the logger writes `row`."""
    lines = timed({"Time (s)": PARKED}).splitlines(keepends=True)
    return "".join([*lines[:46], *(f"{440 + t},{row}\n" for t in NIGHT if row), *lines[46:]])


def entities(rows_of):
    lines = (
        f"{name},{values[row]},{PARKED[row]}\n"
        for name, _, values in SIGNALS
        for row in rows_of(values)
    )
    return "entity_id,state,time\n" + "".join(lines)


NIGHTS = {
    "no rows": night(""),
    "empty rows": night(",,,,"),
    "words": night(",".join(["unavailable"] * 5)),
    "entities": entities(lambda _: ROWS),
    "changes only": entities(lambda values: np.flatnonzero(np.diff(values, prepend=np.nan))),
    "a probe that goes on": entities(lambda _: ROWS) + "".join(f"T3,20,{440 + t}\n" for t in NIGHT),
}


@pytest.mark.parametrize("form", NIGHTS)
def test_no_current_flows_through_a_parked_night(tmp_path, form):
    log = read_drive(tmp_path, NIGHTS[form])
    assert AMPS[44] == 100
    assert not log.current_A[450:29_250].any()
    counted_Ah = [log.current_A[:-1].sum() / 3600, inspect_log(tmp_path / "log.csv").discharged_Ah]
    assert counted_Ah == pytest.approx([NET_AH] * 2, abs=0.26)  # The last row: 1 s or 10 s.


def test_a_current_that_is_written_as_it_changes_may_hold_for_long(tmp_path):
    content = changed({"Current (A)": put(put([""] * 181, [0, 3, 170], 0), [1, 5], 20)}, "Cell")
    log = read_drive(tmp_path, content, positive_current="discharge")
    assert log.current_A[50:1700] == pytest.approx(20)
