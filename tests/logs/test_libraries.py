"""Workbooks, Parquet, MF4 and CAN traces."""

import sys
import zipfile
from datetime import timedelta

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
def test_a_cut_file_is_refused(tmp_path, suffix):
    path, dbc = drive(tmp_path, suffix)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="copy or export it again"):
        read(path, dbc=dbc)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [("parquet", "arro3.io", "parquet"), ("mf4", "asammdf", "mf4"), ("blf", "cantools", "can")],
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


TRACES = {
    "candump for the screen": ("", " ({t:.6f})  can0  100   [6]  {data}\n"),
    "ASC": (
        "date Sat Jun 14 10:00:00.000 am 2025\nbase hex  timestamps absolute\n"
        "internal events logged\n// version 12.0.0\nBegin Triggerblock Sat Jun 14 10:00:00 2025\n"
        "   0.000000 Start of measurement\n",
        "  {t:.6f} 1  100    Rx   d 6 {data}  Length = 2 BitCount = 9 ID = 256\n"
        "  {t:.6f} 1  ErrorFrame\n",
    ),
    "TRC 1.1": (
        ";$FILEVERSION=1.1\n;$STARTTIME=45822.4166\n;   Message Number\n",
        "   {n})   {ms:.1f}  Rx    0100  6  {data} \n",
    ),
    "TRC 2.0": (
        ";$FILEVERSION=2.0\n;$STARTTIME=45822.4166\n;$COLUMNS=N,O,T,I,d,l,D\n",
        "   {n}   {ms:.3f} DT   0100 Rx 6  {data}\n",
    ),
}


@pytest.mark.parametrize("kind", TRACES)
def test_a_trace_is_read_as_its_tool_lays_it_out(tmp_path, kind):
    content, line = TRACES[kind]
    for n, (t, amps, volts) in enumerate(zip(TIME, AMPS, VOLTS, strict=True), 1):
        data = np.rint([10 * amps, 1000 * volts, 1000 * volts]).astype("<i2").tobytes().hex(" ")
        content += line.format(n=n, t=t + 1.0, ms=1000.0 * t, data=data.upper())
    (tmp_path / "bms.dbc").write_text(DBC)
    (tmp_path / "trace").write_text(content)
    found = inspect_log(tmp_path / "trace", LogTable(dbc=[str(tmp_path / "bms.dbc")]))
    assert (found.rows, found.discharged_Ah) == (181, pytest.approx(NET_AH))


def test_an_mf4_file_of_frames_is_a_trace(tmp_path):
    (tmp_path / "bms.dbc").write_text(DBC)
    write_trace(tmp_path / "bus.mf4", TIME, AMPS, VOLTS, TOP1, TOP2)
    assert_is_the_drive(read(tmp_path / "bus.mf4", dbc=[str(tmp_path / "bms.dbc")]))
