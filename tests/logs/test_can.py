"""CAN traces as their tools write them, and DBC files as people edit them."""

import random
import struct

import numpy as np
import pytest

from packtherm.errors import InputError
from packtherm.logs.can.frames import Frames
from packtherm.logs.formats.signals import means_no_value
from packtherm.logs.read import read_log
from packtherm.logs.summary import inspect_log
from packtherm.pack.load import load_pack
from packtherm.pack.log_table import LogTable
from packtherm.progress import silent
from tests.logs.drive import AMPS, NET_AH, PACK, ROWS, SENSORS, TIME, TOP1, put, stamps
from tests.logs.traces import DBC, FORMS, PAYLOADS, candump, payloads, trace


def files(folder, content, *dbcs):
    (folder / "trace").write_text(content, "utf-8")
    paths = [folder / f"bms{number or ''}.dbc" for number in range(len(dbcs))]
    for path, dbc in zip(paths, dbcs, strict=True):
        path.write_bytes(dbc if isinstance(dbc, bytes) else dbc.encode())
    return folder / "trace", [str(path) for path in paths]


def inspect(folder, content, dbc=DBC):
    path, paths = files(folder, content, dbc)
    return inspect_log(path, LogTable(dbc=paths))


def top(folder, values, dbc=DBC, raw=False):
    """The first sensor's readings, and the log."""
    path, paths = files(folder, candump(payloads(values)), dbc)
    options = LogTable(dbc=paths, columns=SENSORS | {"cell2_top_C": ""})
    log = read_log(PACK, path, options=options, raw=raw)
    return log.reading_C[::10, 0], log


def assert_is_the_trace(found, duration_s=1800):
    assert (found.rows, found.duration_s) == (181, pytest.approx(duration_s))
    assert found.discharged_Ah == pytest.approx(NET_AH)
    (probe,) = (column for column in found.columns if column.quantity == "temperature")
    assert (probe.low, probe.high) == pytest.approx((TOP1.min(), TOP1.max()))


@pytest.mark.parametrize("form", FORMS)
def test_a_trace_is_read_whole_as_its_tool_lays_it_out(tmp_path, form):
    found = inspect(tmp_path, trace(*FORMS[form]))
    assert_is_the_trace(found)
    assert not any("left out" in note for note in found.notes)


UNREAD = {
    "BUSMASTER's log": (
        "***BUSMASTER Ver 3.2.2***\n***<Time><Tx/Rx><Channel><CAN ID><Type><DLC><DataBytes>***\n",
        "10:00:{n:02}:0000 Rx 1 0x100 s 6 {data}\n",
    ),
    "CANHacker": ("@ TEXT @ 3 @ 64 @ 0 @\r", "{t},000000\t1\t00000004\t100\t6\t{data}\t00000000\r"),
    "candump without times": ("", "  can0  100   [6]  {data}\n"),
    "a logger's CSV": ("Timestamp;Type;ID;Data\n", "14T1000{n:05};0;100;{packed}\n"),
    "bytes in columns": ("", "{t},100,6,{commas}\n"),
    "decimal bytes": ("Time,ID,D0,D1,D2,D3,D4,D5\n", "{t},256,1,2,3,4,5,6\n"),
    "python-can's CSV": (
        "timestamp,arbitration_id,extended,remote,error,dlc,data\n",
        "{t}.0,0x100,0,0,0,6,AAECAwQF\n",
    ),
    "a payload in decimal": ("time,id,len,payload\n", "{t},256,6,1 2 3 4 5 6\n"),
    "JSON": ("", '{{"t": {t}, "id": 256, "data": [1, 2, 3, 4, 5, 6]}}\n'),
    "a serial monitor": ("", "{ms} ID: 0x100 Len: 6 Data: {data}\n"),
}


@pytest.mark.parametrize("form", UNREAD)
def test_any_other_trace_is_refused_as_such_with_or_without_a_dbc(tmp_path, form):
    path, dbc = files(tmp_path, trace(*UNREAD[form]), DBC)
    for options in (LogTable(), LogTable(dbc=dbc)):
        with pytest.raises(InputError, match="a CAN trace in a form that is not read"):
            inspect_log(path, options)


def test_a_table_with_frames_beside_their_signals_is_a_table_and_the_dbc_is_named(tmp_path):
    found = inspect(tmp_path, trace("Time (s),T1 (C),ID,DLC,Data\n", "{t},25.5,100,6,{data}\n"))
    assert (found.format, found.temperature_columns) == ("text", ("T1 (C)",))
    assert "the DBC is not used" in found.notes[0]


@pytest.mark.parametrize("jitter_s", [0, 0.0004])
def test_differences_between_frames_are_not_taken_for_times(tmp_path, jitter_s):
    differences_s = (10 + jitter_s * np.sin(ROWS)) * (ROWS > 0)
    with pytest.raises(InputError, match="candump -td"):
        inspect(tmp_path, trace("", " ({t:010.6f})  can0  100   [6]  {data}\n", differences_s))


def test_frames_that_share_their_times_are_not_taken_for_differences(tmp_path):
    found = inspect(tmp_path, trace("", "({t:.3f}) can0 100#{packed}\n" * 3))
    assert (found.duration_s, found.discharged_Ah) == (1800, pytest.approx(NET_AH))


def test_savvycans_form_in_milliseconds_is_refused(tmp_path):
    with pytest.raises(InputError, match="write the times in microseconds"):
        inspect(tmp_path, trace(FORMS["SavvyCAN"][0], "{t}0,100,false,Rx,0,6,{commas}\n"))


def test_a_logger_that_restarts_does_not_interleave_its_runs(tmp_path):
    found = inspect(tmp_path, trace(*FORMS["SavvyCAN"], TIME % 900))
    assert found.duration_s == 1780
    assert any("restarts or is put back on line 92" in note for note in found.notes)


@pytest.mark.parametrize(
    "form", ["ASC with names", "TRC 2.0", "candump for the screen", "SavvyCAN"]
)
def test_a_garbled_or_cut_frame_is_counted(tmp_path, form):
    lines = trace(*FORMS[form]).splitlines(keepends=True)
    first, byte = len(lines) - 50, f"{PAYLOADS[-50][2]:02X}"
    lines[first] = lines[first].replace(byte, "?!")
    cut = lines[-1].index(f"{PAYLOADS[-1][2]:02X}", 25) + 1
    found = inspect(tmp_path, "".join(lines[:-1]) + lines[-1][:cut])
    assert found.rows == 179
    assert f"trace: left out 2 unreadable frame(s), from line {first + 1}" in found.notes


def test_an_empty_field_does_not_shift_a_frames_bytes(tmp_path):
    second = PAYLOADS[0].hex(",").upper()
    found = inspect(tmp_path, trace(*FORMS["SavvyCAN"]).replace(second, second[2:], 1))
    assert (found.rows, "left out 1 unreadable" in found.notes[0]) == (180, True)


def signal(text):
    return DBC + f" SG_ {text} BMS\n"


FLAWS = {
    "no header": DBC[DBC.index("BO_") :],
    "a signal pasted twice": DBC + DBC[DBC.index(" SG_ PackCurrent") :],
    "no BS_": DBC.replace("BS_:", ""),
    "a name with a digit first": signal('12V_Fault : 0|1@1+ (1,0) [0|1] ""'),
    "a name with other characters": signal('Zähler-2.a : 0|4@1+ (1,0) [0|0] ""'),
    "overlap": signal('Low : 16|4@1+ (1,0) [0|0] ""'),
    "a flag": signal('Insulation_OK : 0|1@1+ (1,0) [0|0] ""'),
    "a flag named as a temperature": signal('OverTemp : 0|1@1+ (1,0) [0|0] ""'),
    "too long a message": DBC.replace("Pack: 6", "Pack: 8"),
    "too short a message": DBC.replace("Pack: 6", "Pack: 2"),
    "no sender or receiver": DBC.replace(" BMS\n", "\n"),
    "no leading zero": DBC.replace("0.1", ".1"),
    "no range": DBC.replace("[0|0] ", ""),
    "an editor's range": DBC.replace("[0|0]", "[0|1]").replace("[-40|80]", "[0|65535]"),
    "an empty range": DBC.replace("[-40|80]", "[|]"),
    "a comma in the range": DBC.replace("[-40|80]", "[-40,80]"),
    "typographic quotes": DBC.replace('(0.1,0) [0|0] "A"', "(100,0) [0|0] “mA”"),
    "a hexadecimal identifier": DBC.replace("256", "0x100"),
    "an unassigned signal": DBC
    + 'BO_ 3221225472 FREE: 0 X\n SG_ Old : 0|2@1+ (1,0) [0|3] "" X\nVAL_ 3221225472 Old 0 "a" ;',
    "orphans": DBC + 'VAL_ 9 No 0 "a"\nBA_ "Undefined" BO_ 256 1;\nCM_ SG_ 9 No "a";\n',
    "quotes in a comment": DBC + 'CM_ BO_ 256 "a 5" display";\n',
    "a signal in a comment": DBC + 'CM_ "was\n SG_ T9 : 0|8@1+ (1,0) [0|0] \\"C\\" X\n";\n',
    "a Chinese comment": (DBC + 'CM_ BO_ 256 "电池包温度";\n').encode("gbk"),
    "a long name": DBC + 'BA_ "SystemMessageLongSymbol" BO_ 256 "Long"; VAL_ 256 T1 9 "a";',
    "a line that wraps": DBC.replace(") [", ")\n   ["),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_dbc_with_a_small_flaw_decodes_all(tmp_path, flaw):
    assert_is_the_trace(inspect(tmp_path, candump(), FLAWS[flaw]))


@pytest.mark.parametrize(
    ("dbc", "note"),
    [
        (signal('Bad : 0|8@1+ (0,1,0) [0|0] ""'), "line 11 of bms.dbc says of Pack"),
        (signal('Far : 48|16@1+ (1,0) [0|0] ""'), "frames of Pack with 6 byte(s) lack Far"),
        (signal('Paged m1 : 0|8@1+ (1,0) [0|0] ""'), "line 11 of bms.dbc says of Pack"),
        (DBC + 'BO_ x Bad: 8 X\n SG_ T9 : 0|8@1+ (1,0) [0|0] "C" X', "message on line 11"),
    ],
    ids=range(4),
)
def test_what_cannot_be_decoded_is_named_and_the_rest_is_kept(tmp_path, dbc, note):
    found = inspect(tmp_path, candump() + "(1749895200.0) can0 333#01\n", dbc)
    assert_is_the_trace(found)
    assert all(part in "\n".join(found.notes) for part in (note, "bms.dbc fits 0x333"))


def test_a_refusal_says_what_could_not_be_decoded(tmp_path):
    with pytest.raises(InputError, match=r"current is not there.*6 byte\(s\) lack PackCurrent"):
        top(tmp_path, TOP1, DBC.replace(": 0|16", ": 48|16"))


def test_a_signal_has_its_long_name(tmp_path):
    dbc = DBC + 'BA_ "SystemSignalLongSymbol" SG_ 256 T1 "Lid_Temperature";\n'
    assert inspect(tmp_path, candump(), dbc).temperature_columns == ("Lid_Temperature",)


def test_signals_decode_as_cantools_decodes_them(tmp_path):
    import cantools

    generator = random.Random(0)
    for _ in range(150):
        length, kind = generator.choice([(generator.randint(1, 64), 0), (32, 1), (64, 2)])
        intel, first = generator.randint(0, 1), generator.randint(0, 96 - length)
        layout = f"{first if intel else first ^ 7}|{length}@{intel}{generator.choice('+-')}"
        dbc = f'VERSION ""\nBO_ 1 M: 12 X\n SG_ S : {layout} (0.5,-3) [0|0] "" X\n'
        (tmp_path / "a.dbc").write_text(dbc := dbc + f"SIG_VALTYPE_ 1 S : {kind};\n" * bool(kind))
        frames = Frames(tmp_path, [str(tmp_path / "a.dbc")], silent)
        frames.add(0.0, "", 1, data := generator.randbytes(12))
        expected = cantools.database.load_string(dbc, "dbc").decode_message(1, data)["S"]
        found = frames.signals()[0].load(None)[1][0]
        assert found == pytest.approx(np.inf if np.isnan(expected) else expected, rel=1e-12)


def test_pages_are_followed_down_and_an_unknown_one_loses_nothing_else(tmp_path):
    dbc = DBC.replace("T1 :", "T1 m2 :") + (
        ' SG_ Page M : 48|8@1+ (1,0) [0|0] "" X\n SG_ Sub m1M : 56|8@1+ (1,0) [0|0] "" X\n'
        "SG_MUL_VAL_ 256 Sub Page 1-1;\nSG_MUL_VAL_ 256 T1 Sub 2-3;\n"
    )
    pages = [(1, 2), (1, 3), (1, 4), (9, 2)]
    paged = [data + bytes(pages[row % 4]) for row, data in enumerate(payloads(20 + ROWS % 4))]
    found = inspect(tmp_path, candump(paged), dbc)
    assert found.discharged_Ah == pytest.approx(NET_AH)
    assert (found.columns[-1].low, found.columns[-1].high) == pytest.approx((20, 21))


J1939 = 'BA_ "ProtocolType" "J1939";\n'


@pytest.mark.parametrize(
    ("defined", "sent", "more"),
    [
        (0x98FF10FE, "18FF10F3", ""),
        (0x98FF10F3, "0CFF10F3", J1939),
        (0x98FF1000, "18FF10F3", J1939),
        (0x9812FEFE, "181256F4", J1939),
        (0x18FF10F3, "18FF10F3", ""),
    ],
)
def test_j1939_frames_match_by_their_pgn(tmp_path, defined, sent, more):
    dbc = DBC.replace("256", str(defined)) + more
    assert_is_the_trace(inspect(tmp_path, candump(identifier=sent), dbc))


def test_other_identifiers_do_not_match_by_pgn_and_two_senders_are_kept_apart(tmp_path):
    dbc, other = DBC.replace("256", str(0x98FF10F3)), candump(payloads(TOP1 + 30), "18FF10F4")
    with pytest.raises(InputError, match=r"decodes none of its frames.*0x18ff10f4"):
        inspect(tmp_path, other, dbc)
    both = candump(identifier="18FF10F3") + other
    assert_is_the_trace(inspect(tmp_path, both, dbc + J1939))
    with pytest.raises(InputError, match=r"could be .*Pack#18FF10F3 Pack.*Pack#18FF10F4"):
        inspect(tmp_path, both, DBC.replace("256", str(0x98FF10FE)))


def test_each_bus_may_have_its_dbc_and_needs_it_if_they_share_an_identifier(tmp_path):
    charger = 'BO_ 256 Charger: 6 X\n SG_ Mains : 0|8@1+ (1,0) [0|0] "Hz" X\n'
    content = candump() + candump(payloads(TOP1 + 30)).replace("can0", "can1")
    path, dbc = files(tmp_path, content, DBC, charger)
    with pytest.raises(InputError, match=r'0x100 is Pack in .* Charger in .*--dbc "can0='):
        inspect_log(path, LogTable(dbc=dbc))
    assert_is_the_trace(inspect_log(path, LogTable(dbc=[f"can0={dbc[0]}", f"can1={dbc[1]}"])))
    table = '[log]\ndbc = ["can0=bms.dbc", "can1=bms1.dbc"]\n'
    (tmp_path / "pack.toml").write_text(PACK.text + table)
    options = LogTable(columns=SENSORS | {"cell2_top_C": ""})
    log = read_log(load_pack(tmp_path / "pack.toml"), path, options=options)
    assert log.current_A[::10] == pytest.approx(AMPS)


HEARTBEAT = 'BO_ 1792 {0}: 1 X\n SG_ {0}Count : 0|8@1+ (1,0) [0|0] "" X\n'
REDEFINED = {
    "respelled": (DBC, DBC.replace("0.1,0", "0.10,0.0").replace("[0|0]", "[-500|500]"), ""),
    "renamed": (DBC, DBC.replace("Pack:", "Battery:"), ""),
    "a part": (DBC, DBC[: DBC.index(" SG_ T1")], ""),
    "revised": (DBC.replace("(0.1,", "(0.2,"), DBC, "bms1.dbc defines Pack anew"),
    "another message": (DBC + HEARTBEAT.format("A"), HEARTBEAT.format("B"), "as 0x700 is A in"),
}


@pytest.mark.parametrize("case", REDEFINED)
def test_two_dbcs_may_share_an_identifier_if_the_measurements_are_not_in_doubt(tmp_path, case):
    *dbcs, note = REDEFINED[case]
    path, dbc = files(tmp_path, candump() + "(1749895200.0) can0 700#01\n", *dbcs)
    assert_is_the_trace(found := inspect_log(path, LogTable(dbc=dbc)))
    assert note in "".join(found.notes)


def test_two_buses_may_not_give_one_message_two_scales(tmp_path):
    content = candump() + candump().replace("can0", "can1")
    path, dbc = files(tmp_path, content, DBC, DBC.replace("(0.1,", "(0.2,"))
    with pytest.raises(InputError, match="name each file's bus"):
        inspect_log(path, LogTable(dbc=dbc))


@pytest.mark.parametrize(
    "text", ["SNA", "Temp_SNA", "SignalNotAvailable", "Sensor error", "n/a", "INIT", "Ungültig"]
)
def test_these_texts_mean_no_value(text):
    assert means_no_value(text)


@pytest.mark.parametrize(
    "text", ["Active (default)", "No error", "NoFault", "Error free", "Off", "Infinite", "Snap"]
)
def test_these_texts_name_a_value(text):
    assert not means_no_value(text)


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize(
    "table",
    [
        'VAL_ 256 T1 -300 "SNA"',
        'VAL_ 256 T1 65236 "SNA";',
        'VAL_ 256 T1 0xFED4 "SNA";',
        'VAL_TABLE_ t -300 "SNA";\nVAL_ 256 T1 t;',
    ],
)
def test_an_sna_entry_is_missing_even_in_a_raw_reading(tmp_path, table, raw):
    readings_C, log = top(tmp_path, put(TOP1, slice(100, None), -30), DBC + table, raw)
    assert np.flatnonzero(np.isnan(readings_C)).tolist() == list(range(100, 181))
    assert log.removed == ()


@pytest.mark.parametrize("rows", [slice(5), slice(50, 90), slice(100, None), slice(None)])
def test_a_value_outside_the_dbcs_range_is_missing_unless_read_raw(tmp_path, rows):
    values = put(TOP1, rows, 87.5).astype(float)
    readings_C, log = top(tmp_path, values)
    np.testing.assert_allclose(readings_C, put(TOP1, rows, np.nan).astype(float))
    assert log.removed == ("T1",)
    assert top(tmp_path, values, raw=True)[0] == pytest.approx(values)


@pytest.mark.parametrize("rate_K", [0.5, 12])
def test_a_heating_past_the_dbcs_range_is_kept(tmp_path, rate_K):
    values = np.minimum(25 + rate_K * (ROWS - 20).clip(0), 300)
    readings_C, log = top(tmp_path, values)
    assert readings_C == pytest.approx(values)
    assert any("outside the DBC's range" in note for note in log.notes)


@pytest.mark.parametrize("form", ["ASC", "BUSMASTER's ASC", "TRC 1.2", "candump with dates"])
def test_a_traces_date_joins_it_to_a_logger(tmp_path, form):
    path, dbc = files(tmp_path, trace(*FORMS[form]), DBC)
    rows = zip(stamps(start="2025-06-14 09:50"), ROWS / 10 + 10, strict=True)
    (tmp_path / "air").write_text("Time,Air (C)\n" + "".join(f"{t},{c}\n" for t, c in rows))
    options = LogTable(dbc=dbc, columns=SENSORS | {"cell2_top_C": ""})
    log = read_log(PACK, path, tmp_path / "air", options=options)
    assert log.sink_C[np.argmax(~np.isnan(log.reading_C[:, 0])), 0] == pytest.approx(16)


def test_blf_offsets_before_the_trigger_are_negative(tmp_path):
    import can

    with can.BLFWriter(tmp_path / "a.blf", compression_level=0) as writer:
        for seconds, data in zip(TIME, PAYLOADS, strict=True):
            writer(can.Message(1749895200.0 + seconds, 0x100, False, data=data))
    content = (tmp_path / "a.blf").read_bytes()
    head, container, *objects = content.split(b"LOBJ")
    moved = [
        each[:20]
        + struct.pack("<q", struct.unpack_from("<q", each, 20)[0] - 6 * 10**11)
        + each[28:]
        for each in objects
    ]
    (tmp_path / "a.blf").write_bytes(b"LOBJ".join([head, container, *moved]))
    assert_is_the_trace(inspect_log(tmp_path / "a.blf", LogTable(dbc=files(tmp_path, "", DBC)[1])))
