"""One short run, saved in many ways, reads the same or is refused with the cause."""

import numpy as np
import pytest

from packtherm import spill
from packtherm.errors import InputError
from packtherm.logs.text import rows
from tests.logs.support import read, table

HEADER = "time_s,ambient_C,current_A,cell1_V,cell1_top_C"
TIME = [0, 1, 2, 3, 4, 5]
AMBIENT = [20.5] * 6
CURRENT = [0.0, 0.0, 12.5, 12.5, 12.5, 0.0]
VOLTS = [3.3, 3.3, 3.25, 3.25, 3.25, 3.3]
TOP = [25.0, 25.25, 25.5, 25.75, 26.0, 26.25]
CLEAN = table(HEADER, TIME, AMBIENT, CURRENT, VOLTS, TOP)
BODY = CLEAN.split("\n", 1)[1]
CHARGE = [0.0 - amps for amps in CURRENT]


def timed(label, times):
    return table(HEADER.replace("time_s", label), times, AMBIENT, CURRENT, VOLTS, TOP)


def foreign(header, current=CHARGE, volts=VOLTS, top=TOP):
    return table(header, TIME, AMBIENT, current, volts, top)


SAME = {
    "clean": CLEAN,
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{field.replace(".", ",")}"' for field in line.split(","))
        for line in CLEAN.splitlines()
    ),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", " | "),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,,,\n",
    "preamble": 'Test "A,Time,Current\nTime,12:00:00\nMass; 3,5\n1,2,3\n\n' + CLEAN,
    "footer": CLEAN + "\nTotal,,37.5,,\nEnd of test 17\n",
    "comments": "# run 3\n" + CLEAN.replace("\n3,", "\n# door opened, 2 s\n3,"),
    "repeated header": CLEAN.replace("\n3,", f"\n{HEADER}\n3,"),
    "cut last line": CLEAN + "6,20.5,1",
    "index column": "," + HEADER + "\n" + "".join(f"7,{row}\n" for row in BODY.splitlines()),
    "row of units": "Time,Ambient,Current,Voltage,cell1_top\ns,°C,A,V,°C\n" + BODY,
    "words": "Time (s),Ambient [°C],CURRENT / A,Cell 1 voltage (V),Cell1 Top (degC)\n" + BODY,
    "wide brackets": foreign("Time\uff08s\uff09,Tamb,Current\uff08A\uff09,U,cell1_top"),
    "a zero byte in a remark": "run\0 3\n" + CLEAN,
    "dashes among the units": HEADER + "\ns,-,-,V,-\n" + BODY,
    "garbled degrees": foreign("t/s,Tamb/Â°C,I/A,U/V,cell1_top/\ufffdC"),
    "bdf": foreign(
        "Test Time / s,Ambient Temperature / degC,Current / A,Voltage / V,cell1_top / degC"
    ),
    "milli": foreign(
        "time/s,ambient_C,<I>/mA,Ewe/mV,cell1_top_C",
        current=[1000 * amps for amps in CHARGE],
        volts=[1000 * volts for volts in VOLTS],
    ),
    "kelvin": foreign(HEADER[:-1] + "K", CURRENT, top=[t + 273.15 for t in TOP]),
    "fahrenheit": foreign(HEADER[:-2] + " (°F)", CURRENT, top=[t * 1.8 + 32 for t in TOP]),
    "hours": timed("Time[h]", [f"{t / 3600:.9f}" for t in TIME]),
    "milliseconds": timed("time_ms", [1000 * t for t in TIME]),
    "h:m:s": timed("Total Time", [f"00:00:0{t}" for t in TIME]),
    "days": timed("TestTime", [f"  0d 00:00:0{t}.0000" for t in TIME]),
    "iso dates": timed("timestamp", [f"2024-03-01T10:00:0{t}Z" for t in TIME]),
    "day first over midnight": timed(
        "Date Time",
        [f"01.02.2024 23:59:5{t}" for t in (7, 8, 9)]
        + [f"02.02.2024 00:00:0{t}" for t in range(3)],
    ),
    "month first over midnight": timed(
        "Date/Time",
        [f"2/1/2024 11:59:5{t} PM" for t in (7, 8, 9)]
        + [f"2/2/2024 12:00:0{t} AM" for t in range(3)],
    ),
    "nested tables": "Cycle,Capacity\n,Step,Type,Step Time\n,,"
    + HEADER
    + "\n1,0.5\n,1,Rest,00:00:05\n"
    + "".join(f",,{row}\n" for row in BODY.splitlines()),
}


def assert_is_the_run(log):
    assert log.time_s == pytest.approx(TIME, abs=1e-5)
    assert log.sink_C[:, 0] == pytest.approx(AMBIENT)
    assert log.current_A == pytest.approx(CURRENT)
    assert log.voltage_V[:, 0] == pytest.approx(VOLTS)
    assert log.reading_C[:, 0] == pytest.approx(TOP)


@pytest.mark.parametrize("form", SAME)
def test_the_run_reads_the_same(tmp_path, form):
    assert_is_the_run(read(tmp_path, SAME[form]))


@pytest.mark.parametrize("form", ["clean", "footer", "repeated header", "decimal commas", "hours"])
def test_a_log_read_in_blocks_and_spilled_to_disk_reads_the_same(tmp_path, monkeypatch, form):
    monkeypatch.setattr(rows, "_BLOCK_CHARACTERS", 30)
    monkeypatch.setattr(spill, "IN_MEMORY_BYTES", 8)
    assert_is_the_run(read(tmp_path, SAME[form])[:])


REFUSED = {
    "the file is empty": "",
    "no data rows": HEADER + "\n",
    'line 4, column "cell1_top_C": found "25.5 V"': CLEAN.replace("25.5", "25.5 V"),
    'line 4, column "cell1_top_C": found "2x.5".*--missing': CLEAN.replace("25.5", "2x.5"),
    'line 4, column "current_A": found "1,20"': CLEAN.replace("2,20.5,12.5", '2,20.5,"1,20"'),
    'found "1.20"; give a number like 1234,5': SAME["decimal commas"].replace("12,5", "1.20", 1),
    "line 4 has 6 fields.*comma needs quotes": CLEAN.replace("25.5", "25,5"),
    "line 4 has 4 fields": CLEAN.replace("2,20.5,", "2,"),
    'line 5: "paused" is not a row': CLEAN.replace("\n3,", "\npaused\n3,"),
    'line 7, column "time_s": found "about 5"': CLEAN.replace("\n5,", "\nabout 5,"),
    "line 5: time runs backwards, from 2 s to 1.5 s": CLEAN.replace("\n3,", "\n1.5,"),
    "names no time column": CLEAN.replace("time_s", "Step Time (s)"),
    'is in "fortnight"': CLEAN.replace("time_s", "Time (fortnight)"),
    'is in "mA/cm2"': CLEAN.replace("current_A", "Current (mA/cm2)"),
    'found "00:00"': timed("Time", [f"00:0{t}" for t in TIME]),
    "cell1_top_C could be": CLEAN.replace("ambient_C", "cell1_top_C"),
    "unit mA, which its label contradicts": HEADER + "\ns,C,mA,V,C\n" + BODY,
    "over 150 C.*Current=mA": foreign(
        "Time,ambient_C,Current,cell1_V,cell1_top_C", [1000 * amps for amps in CHARGE]
    ),
    "about 13.1 V.*one cell": foreign(HEADER, CURRENT, [4 * volts for volts in VOLTS]),
    "starts at 298.*cell1_top=K": foreign(HEADER[:-2], CURRENT, top=[t + 273 for t in TOP]),
    "not seconds.*Time=min": table(
        "Date," + HEADER.replace("time_s", "Time"),
        *([f"2024-03-01 10:0{t}:00" for t in TIME], TIME, AMBIENT, CURRENT, VOLTS, TOP),
    ),
    "largest leap, on line 7": CLEAN.replace("\n5,", "\n5e9,"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_doubtful_file_is_refused_with_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, REFUSED[cause])


@pytest.mark.parametrize("text", ["", "NaN", "n/a", "#N/A", "#DIV/0!", "inf", "-"])
def test_an_empty_reading_is_missing_and_noted(tmp_path, text):
    log = read(tmp_path, CLEAN.replace("25.5", text))
    np.testing.assert_array_equal(log.reading_C[:, 0], [*TOP[:2], np.nan, *TOP[3:]])
    assert "values are missing for cell1_top_C in 1 of 6 rows" in log.notes


def test_every_line_that_is_left_out_is_noted(tmp_path):
    notes = read(tmp_path, CLEAN + ",20.5,0,3.3,99\nEnd of test\n").notes
    assert notes == (
        "log.csv: left out 1 row(s) without a time, from line 8",
        'log.csv: the table ends before line 9: "End of test"',
    )


@pytest.mark.parametrize("stray", [0, 9999])
def test_on_request_only_the_row_with_the_stray_time_is_dropped(tmp_path, stray):
    text = CLEAN.replace("\n3,", f"\n{stray},0,0,3.3,0\n3,")
    log = read(tmp_path, text, drop_backward_time=True)
    assert_is_the_run(log)
    assert "dropped 1 row(s) whose time runs backwards: line 5" in log.notes[0]


def test_a_stated_unit_goes_over_the_label(tmp_path):
    text = timed("Time", [t / 60 for t in TIME])
    assert_is_the_run(read(tmp_path, text, units={"Time": "min"}))
