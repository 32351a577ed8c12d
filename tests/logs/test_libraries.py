"""Workbooks, Parquet, MF4 and CAN traces."""

import re
import sys
import time
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from arro3.core import Array, DataType

from packtherm.errors import InputError
from packtherm.logs.can import trace
from packtherm.logs.formats import workbook
from packtherm.logs.read import read_log
from packtherm.logs.summary import inspect_log
from packtherm.pack.load import load_pack
from packtherm.pack.log_table import LogTable
from tests.logs.binary import DBC, rows_of, write_mf4, write_parquet, write_trace, write_xlsx
from tests.logs.drive import (
    AMPS,
    COLUMNS,
    NET_AH,
    PACK,
    SECONDS,
    SENSORS,
    TIME,
    TOP1,
    TOP2,
    VOLTS,
    assert_is_the_drive,
    moments,
    put,
    stamps,
    text,
)

NIGHT = moments("2025-06-14 23:50")
SUFFIXES = ["xlsx", "parquet", "mf4", "log", "asc", "blf", "trc"]


def read(*paths, **options):
    return read_log(PACK, *paths, options=LogTable(columns=SENSORS, **options))


def drive(folder, suffix, top=TOP1):
    """The drive in one of the formats, and the option that a trace needs."""
    path, columns = folder / f"drive.{suffix}", COLUMNS | {"T1 (C)": top}
    (folder / "bms.dbc").write_text(DBC)
    if suffix == "xlsx":
        write_xlsx(path, Log=rows_of(SECONDS | columns))
    elif suffix == "parquet":
        write_parquet(path, SECONDS | columns)
    elif suffix == "mf4":
        write_mf4(path, (TIME, columns))
    else:
        write_trace(path, TIME, AMPS, VOLTS, top, TOP2)
    return path, [str(folder / "bms.dbc")]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_takes_the_same_path_as_text(tmp_path, suffix):
    path, dbc = drive(tmp_path, suffix, put(TOP1, slice(50, 55), 85).astype(float))
    path = path.rename(tmp_path / "no suffix")
    assert_is_the_drive(read(path, dbc=dbc), lost=slice(50, 55))
    found = inspect_log(path, LogTable(dbc=dbc))
    assert (found.rows, found.duration_s) == (181, pytest.approx(1800))
    assert found.discharged_Ah == pytest.approx(NET_AH)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "mf4", "blf"])
def test_a_cut_file_is_refused(tmp_path, capfd, suffix):
    path, dbc = drive(tmp_path, suffix)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="copy or export it again"):
        read(path, dbc=dbc)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [("parquet", "arro3.io", "parquet"), ("mf4", "asammdf", "mf4"), ("blf", "can", "can")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, suffix, module, extra):
    path, dbc = drive(tmp_path, suffix)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        read(path, dbc=dbc)


CELLS = {
    "dates": {"Time": NIGHT},
    "date and time": {"Date": [m.date() for m in NIGHT], "Time": [m.time() for m in NIGHT]},
    "durations": {"Test Time": [timedelta(hours=23.9, seconds=int(s)) for s in TIME]},
}


@pytest.mark.parametrize("clock", CELLS)
def test_a_workbooks_own_times_are_read_below_a_title(tmp_path, clock):
    rows = [["Run 7"], [], *([None, *row] for row in rows_of(CELLS[clock] | COLUMNS))]
    write_xlsx(tmp_path / "a.xlsx", Log=rows)
    assert_is_the_drive(read(tmp_path / "a.xlsx"))


def test_the_sheets_of_the_log_are_found_and_joined(tmp_path):
    header, *rows = rows_of(SECONDS | COLUMNS)
    steps = rows_of({"Step": [1, 2], "Time (s)": [0, 900], "Current (A)": [0, 5]})
    path = tmp_path / "a.xlsx"
    write_xlsx(
        path, Info=[["Cell", "A"]], Steps=steps, A=[header, *rows[:99]], B=[header, *rows[99:]]
    )
    assert_is_the_drive(read(path))
    assert inspect_log(path, LogTable(sheet="Steps")).rows == 2
    with pytest.raises(InputError, match='no sheet "C", only "Info"'):
        read(path, sheet="C")


def test_a_workbook_past_a_limit_is_refused_before_it_is_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr("python_calamine.CalamineWorkbook", None)
    with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr("xl/worksheets/1.xml", '<row r="999999"><c r="XFD999999"><v>1</v></c>')
    with pytest.raises(InputError, match="over 20,000,000 cells"):
        read(path)
    monkeypatch.setattr(workbook, "MOST_BYTES", 10)
    with pytest.raises(InputError, match=r"over the limit.*CSV"):
        read(path)


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin"])
def test_parquets_own_times_and_nulls_are_read(tmp_path, zone):
    times = Array.from_numpy((1749895200 + TIME) * 10**6).cast(DataType.timestamp("us", tz=zone))
    top = Array(put(TOP1, 50, None).tolist(), DataType.float32())
    write_parquet(tmp_path / "a", COLUMNS | {"T1 (C)": top, "__index_level_0__": times})
    assert_is_the_drive(read(tmp_path / "a"), lost=50)


def test_mf4_groups_keep_their_own_times_and_invalid_values(tmp_path):
    fast = {label: np.repeat(v, 20)[:-19] for label, v in COLUMNS.items() if label[0] == "C"}
    top = np.ma.masked_equal(put(TOP1, 50, 40).astype(float), 40)
    write_mf4(
        tmp_path / "a.mf4", (np.arange(3601) / 2, fast), (TIME, {"T1 (degC)": top, "T2": TOP2})
    )
    assert_is_the_drive(read(tmp_path / "a.mf4"), lost=50)


@pytest.mark.parametrize("suffix", SUFFIXES[3:])
def test_a_trace_asks_for_its_dbc_and_has_a_limit(tmp_path, monkeypatch, suffix):
    path, dbc = drive(tmp_path, suffix)
    with pytest.raises(InputError, match=r"a CAN trace.*--dbc"):
        read(path)
    monkeypatch.setattr(trace, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match=r"over the limit.*split the trace"):
        read(path, dbc=dbc)


def test_a_dbc_says_which_value_is_none_and_must_fit_the_bus(tmp_path):
    path, dbc = drive(tmp_path, "log", put(TOP1, 50, 60))
    assert_is_the_drive(read(path, dbc=dbc), lost=50)
    (tmp_path / "bms.dbc").write_text(DBC.replace("256", "257").replace("161", "162"))
    with pytest.raises(InputError, match=r"decodes none of its frames.*0x100"):
        read(path, dbc=dbc)


def test_a_pack_file_names_its_dbc_from_its_own_folder(tmp_path):
    path, _ = drive(tmp_path, "blf")
    (tmp_path / "pack.toml").write_text(PACK.text + '[log]\ndbc = "bms.dbc"\n')
    options = LogTable(columns=SENSORS)
    assert_is_the_drive(read_log(load_pack(tmp_path / "pack.toml"), path, options=options))


def test_a_trace_joins_a_loggers_dates(tmp_path):
    (tmp_path / "bms.dbc").write_text(DBC)
    write_trace(tmp_path / "bus.log", TIME, AMPS, VOLTS)
    (tmp_path / "t.csv").write_text(text({"UTC": stamps(), "T1": TOP1, "T2": TOP2}))
    log = read(tmp_path / "bus.log", tmp_path / "t.csv", dbc=[str(tmp_path / "bms.dbc")])
    assert_is_the_drive(log)


def test_an_mf4_value_without_a_time_is_left_out(tmp_path):
    from asammdf import MDF, Signal

    file = MDF()
    file.append([Signal(TOP1, np.append(TIME[:-1], np.nan), name="T1", unit="degC")])
    found = inspect_log(file.save(tmp_path / "a.mf4"))
    assert (found.rows, found.duration_s) == (180, 1790)
    assert "1 value(s) of T1 without a time" in found.notes[0]


@pytest.mark.parametrize("samples", [np.full((181, 2), 25, "u1"), np.full(181, b"warm")])
def test_an_mf4_channel_of_bytes_or_text_has_no_values(tmp_path, samples):
    from asammdf import MDF, Signal

    file, time_s = MDF(), TIME.astype(float)
    file.append([Signal(AMPS, time_s, name="Current", unit="A")])
    file.append([Signal(samples, time_s, name="Temperatures", encoding="utf-8")])
    found = inspect_log(file.save(tmp_path / "a.mf4"), LogTable(positive_current="discharge"))
    assert (found.max_abs_current_A, found.columns[-1].low) == (np.abs(AMPS).max(), None)


def test_an_mf4_file_of_frames_is_a_trace(tmp_path):
    (tmp_path / "bms.dbc").write_text(DBC)
    write_trace(tmp_path / "bus.mf4", TIME, AMPS, VOLTS, TOP1, TOP2)
    assert_is_the_drive(read(tmp_path / "bus.mf4", dbc=[str(tmp_path / "bms.dbc")]))


@pytest.mark.parametrize("unfinalised", [False, True])
def test_an_mf4_file_may_have_channels_beside_its_frames_and_be_unfinalised(tmp_path, unfinalised):
    from asammdf import MDF, Signal

    (tmp_path / "bms.dbc").write_text(DBC)
    write_trace(tmp_path / "bus.mf4", TIME, AMPS, VOLTS, TOP1)
    with MDF(tmp_path / "bus.mf4") as file:
        time_s = np.unique(file.get_master(0))
        file.append([Signal(TOP2, time_s, "degC", "CAN_T2")])
        file.save(path := tmp_path / "both.mf4")
    content = path.read_bytes()
    if unfinalised:
        path.write_bytes(content := b"UnFinMF " + content[8:60] + b"\5" + content[61:])
    options = LogTable(columns=SENSORS | {"cell2_top_C": "CAN_T2"}, dbc=[str(tmp_path / "bms.dbc")])
    assert_is_the_drive(read_log(PACK, path, options=options))
    assert "decode them with --dbc" in inspect_log(path).notes[0]
    assert path.read_bytes() == content


def test_an_mf4_channels_texts_are_no_value_or_name_one(tmp_path):
    from asammdf import MDF, Signal

    texts = {"val_0": 999, "text_0": "SNA", "val_1": 253, "text_1": "No error"}
    raws = {"T1": put(np.rint(10 * TOP1), slice(50, 55), 999), "T2": np.full(181, 999)}
    with MDF(version="4.10") as file:
        for name, raw in raws.items():
            conversion = texts | {"default_addr": {"a": 0.1, "b": 0}}
            file.append([Signal(raw.astype("u2"), TIME + 0.0, "C", name, conversion=conversion)])
        file.save(tmp_path / "a.mf4")
    _, one, other = inspect_log(tmp_path / "a.mf4").columns
    assert (one.low, one.high, one.missing) == pytest.approx((TOP1.min(), TOP1.max(), 5))
    assert (other.low, other.missing) == (None, 181)


def test_an_mf4_group_over_distance_is_not_taken_to_be_over_time(tmp_path):
    from asammdf import MDF, Signal

    with MDF(version="4.10") as file:
        file.append([Signal(TOP1, TIME + 0.0, "C", "T1", master_metadata=("distance", 3))])
        file.save(tmp_path / "a.mf4")
        file.append([Signal(TOP2, TIME + 0.0, "C", "T2")])
        file.save(tmp_path / "b.mf4")
    with pytest.raises(InputError, match="T1, whose master channel is not a time"):
        inspect_log(tmp_path / "a.mf4")
    found = inspect_log(tmp_path / "b.mf4")
    assert (found.temperature_columns, "left out T1" in found.notes[0]) == (("T2",), True)


@pytest.fixture(params=["UTC", "Europe/Berlin", "America/Los_Angeles"])
def machine_zone(request):
    if not hasattr(time, "tzset"):
        pytest.skip("Windows cannot change the zone of a running process")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", request.param)
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize("kind", ["blf", "asc", "local mf4", "zoned mf4"])
def test_a_start_in_local_time_does_not_depend_on_the_machine(tmp_path, machine_zone, kind):
    """Each run starts at 10:00 in a zone two hours ahead of UTC."""
    from asammdf import MDF

    path, dbc = drive(tmp_path, kind[-3:])
    if kind == "blf":
        start = np.array([2025, 6, 6, 14, 10, 0, 0, 0], "<u2").tobytes()
        path.write_bytes(path.read_bytes()[:40] + start + path.read_bytes()[56:])
    elif kind == "asc":
        start = "Begin Triggerblock Sam Jun 14 10:00:00.000 2025"
        path.write_text(re.sub("Begin Triggerblock.*", start, path.read_text()))
    else:
        with MDF(path) as file:
            zoned = datetime(2025, 6, 14, 8, tzinfo=UTC)
            file.header.start_time = zoned if "zoned" in kind else datetime(2025, 6, 14, 10)
            file.save(path := tmp_path / "dated.mf4")
    seconds = 300 * np.arange(200)
    for form, start in (("%Y-%m-%d %X", "2025-06-14 00:00"), ("%Y-%m-%dT%XZ", "2025-06-13 22:00")):
        air = {"Time": stamps(form, start, seconds), "Air (C)": 10 + seconds / 3600}
        (tmp_path / "air.csv").write_text(text(air))
        log = read(path, tmp_path / "air.csv", dbc=dbc, utc_offset_h=2)
        assert log.sink_C[np.argmax(~np.isnan(log.current_A)), 0] == pytest.approx(20)


@pytest.mark.parametrize(
    ("label", "form", "scale"),
    [("soc_percent", "0.0%", 0.01), ("SOC", "0%", 0.01), ("SOC", '0.0"%"', 1), ("SOC", "0", 1)],
)
def test_a_workbooks_percentage_is_read_as_it_is_shown(tmp_path, label, form, scale):
    from openpyxl import Workbook

    book = Workbook()
    sheet = book.create_sheet("Log")
    sheet["C1"], sheet["C1"].number_format = 0.5, "0%"
    for row in rows_of(SECONDS | COLUMNS | {label: scale * (80 - TIME / 100)}):
        sheet.append([None, *row])
        sheet.cell(sheet.max_row, 8).number_format = form
    book.save(tmp_path / "a.xlsx")
    options = LogTable(columns=SENSORS | {"soc_percent": label})
    log = read_log(PACK, tmp_path / "a.xlsx", options=options)
    assert_is_the_drive(log)
    assert log.soc[::10] == pytest.approx(0.8 - TIME / 1e4)


@pytest.mark.parametrize("days", [0, 2, 70])
def test_a_workbooks_hours_may_pass_a_day_without_brackets(tmp_path, days):
    from openpyxl import Workbook

    book = Workbook()
    for row in rows_of({"Time": days + (85_500 + TIME) / 86_400} | COLUMNS):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "h:mm:ss"
    book.save(tmp_path / "a.xlsx")
    log = read(tmp_path / "a.xlsx")
    assert_is_the_drive(log)
    assert log.time_s[0] == pytest.approx(86_400 * days + 85_500)
