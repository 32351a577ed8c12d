"""Words and codes for "no value", bad rows, and ways to write a number."""

import numpy as np
import pytest

from packtherm import read_profile, replay, simulate
from packtherm.errors import InputError
from packtherm.logs.summary import inspect_log
from tests.logs.drive import (
    AMPS,
    COLUMNS,
    NET_AH,
    PACK,
    ROWS,
    TIME,
    TOP1,
    TOP2,
    VOLTS,
    assert_is_the_drive,
    changed,
    each,
    put,
    read_drive,
    text,
    whole,
)

PLACES = [slice(1), slice(12), slice(50, 51), slice(50, 80), slice(40, 90, 2), slice(10, 170)]
TO_THE_END = [slice(120, None), slice(None)]
NEVER = ["OPEN", "unavailable", "+++++++", "Err 3", "-1.#IND", -127, -999, 6553.5, 655.35, 9.9e37]


def assert_set_aside(tmp_path, label, values, rows, code, **options):
    log = read_drive(tmp_path, changed({label: put(values, rows, code)}, label[:2]), **options)
    assert_is_the_drive(log, lost=rows)
    assert any("no value" in note and label in note for note in log.notes)


@pytest.mark.parametrize("code", [*NEVER, -40, 0])
def test_a_word_or_a_cold_code_is_missing_wherever_it_stands(tmp_path, code):
    for rows in PLACES + TO_THE_END:
        assert_set_aside(tmp_path, "T1 (C)", TOP1, rows, code)


@pytest.mark.parametrize("code", [85, 127, 215, 255, 999.9])
def test_a_hot_code_is_missing_if_the_reading_leaps_back(tmp_path, code):
    for rows in PLACES:
        assert_set_aside(tmp_path, "T1 (C)", TOP1, rows, code)


@pytest.mark.parametrize("code", [185, -196.6, 32])
def test_a_code_is_known_in_fahrenheit(tmp_path, code):
    assert_set_aside(tmp_path, "T1 (F)", 1.8 * TOP1 + 32, slice(50, 55), code)


def test_a_hot_code_that_lasts_is_kept_until_it_is_named(tmp_path):
    log = read_drive(tmp_path, changed({"T1 (C)": put(TOP1, slice(120, None), 85)}))
    assert log.reading_C[-1, 0] == 85
    assert any("--missing=85" in note for note in log.notes)
    assert_set_aside(tmp_path, "T1 (C)", TOP1, slice(120, None), 85, missing=[85])


def test_any_text_may_be_named_and_a_named_number_spares_the_current(tmp_path):
    assert_set_aside(tmp_path, "T1 (C)", TOP1, slice(50, 60), "0x7F", missing=["0x7f"])
    assert_set_aside(tmp_path, "T1 (C)", TOP1, slice(50, 60), 20, missing=[20])


FLARE = np.r_[TOP1[:60], 140, 600, 931, 590, 570, 927, 580, 575, 560 * 0.98 ** np.arange(113)]
HEATINGS = {
    "through 85 and 255": np.minimum(25 + 5 * ROWS, 400),
    "to 85 and down": np.round(np.minimum(85, 100 - np.abs(ROWS - 90))).clip(25),
    "to a sensor's top": np.r_[TOP1[:60], 50, 90, [125] * 60, np.linspace(120, 60, 59).round()],
    "at a leap": np.r_[TOP1[:60], np.round(255 * 0.99 ** np.arange(121))],
    "in the last row": np.r_[TOP1[:180], 255],
    "from the second row": np.r_[25, 60, 120, 255 + ROWS[3:]],
    "with flames": FLARE.round(1),
    "from -40": np.round(-40 + (ROWS - 30).clip(0) / 3),
    "through 0": np.round(8 - ROWS / 10),
}


@pytest.mark.parametrize("heating", HEATINGS)
def test_a_real_change_of_temperature_is_never_missing(tmp_path, heating):
    log = read_drive(tmp_path, changed({"T1 (C)": HEATINGS[heating]}))
    assert log.reading_C[::10, 0] == pytest.approx(HEATINGS[heating])


def test_a_pack_may_freeze_overnight(tmp_path):
    top = np.where(ROWS < 150, whole(TOP1, 1), 0)
    log = read_drive(tmp_path, changed({"Time (s)": TIME + 40_000 * (ROWS >= 150), "T1 (C)": top}))
    assert log.reading_C[-1, 0] == 0


@pytest.mark.parametrize("first", [60, 45, 5, -10])
def test_a_first_reading_that_stands_alone_is_not_the_start(tmp_path, first):
    assert_set_aside(tmp_path, "T1 (C)", TOP1, slice(1), first)


@pytest.mark.parametrize(
    ("code", "rows"),
    [(8.191, 0), (0, 0), (3.3, 0), (66.535, slice(50, 80)), (0, slice(50, 53)), (3962, 180)],
)
def test_a_voltage_that_no_cell_had_is_missing(tmp_path, code, rows):
    log = read_drive(tmp_path, changed({"Cell 1 (V)": put(VOLTS, rows, code)}))
    assert_is_the_drive(log, lost=rows)


def test_a_voltage_that_collapses_is_kept(tmp_path):
    log = read_drive(tmp_path, changed({"Cell 1 (V)": put(VOLTS, slice(170, None), 0)}))
    assert log.voltage_V[-1, 0] == 0


@pytest.mark.parametrize("code", [6553.5, -3276.8, -3000, 1000, 9.9e37])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wild_current_decides_neither_the_sign_nor_the_charge(tmp_path, code, sign):
    for rows in (0, 54, slice(50, 56), 180):
        log = read_drive(tmp_path, changed({"Current (A)": put(sign * AMPS, rows, code)}))
        assert_is_the_drive(log, lost=rows)
    assert inspect_log(tmp_path / "log.csv").discharged_Ah == pytest.approx(NET_AH)


@pytest.mark.parametrize("rows", [50, slice(50, 53)])
def test_a_short_circuit_that_the_voltage_shows_is_kept(tmp_path, rows):
    volts = put(VOLTS, rows, 2.7)
    columns = {"Current (A)": put(AMPS, rows, 1000), "Cell 1 (V)": volts, "Cell 2 (V)": volts}
    assert read_drive(tmp_path, changed(columns)).current_A[500] == 1000


def test_a_minus_that_flags_a_voltage_does_not_turn_the_sign(tmp_path):
    content = changed({"CP1": -whole(VOLTS, 1000), "CP2": whole(VOLTS, 1000)}, "Cell")
    assert_is_the_drive(read_drive(tmp_path, content))
    assert_is_the_drive(read_drive(tmp_path, content, positive_current="discharge"))


def test_one_field_does_not_give_its_column_a_unit(tmp_path):
    assert_is_the_drive(read_drive(tmp_path, changed({"T1": put(TOP1, 0, "77.54 F")}, "T1")))


@pytest.mark.parametrize(
    ("thousands", "decimal"), [",.", "'.", ".,", " ,", "\u202f,"], ids=range(5)
)
@pytest.mark.parametrize("separator", ",;\t")
def test_thousands_may_be_marked(tmp_path, thousands, decimal, separator):
    marks = str.maketrans(",.", thousands + decimal)
    columns = {"Time (s)": 1000.25 + TIME, "Current (mA)": 1000 * AMPS, "T1": TOP1, "T2": TOP2}
    columns |= dict.fromkeys(["Cell 1 (mV)", "Cell 2 (mV)"], whole(VOLTS, 1000))
    written = {k: [f"{v:,}".translate(marks) for v in values] for k, values in columns.items()}
    assert_is_the_drive(read_drive(tmp_path, text(written, separator)))


def test_thousands_are_known_where_no_field_has_decimals(tmp_path):
    columns = {"Time (s)": TIME, "Current (mA)": each("{:,}", 1000 * AMPS), "T1": 25, "T2": 25}
    log = read_drive(tmp_path, text(columns), positive_current="discharge")
    assert log.current_A[::10] == pytest.approx(AMPS)


def test_a_thousands_mark_may_first_appear_late(tmp_path):
    seconds = each("{:,.4f}", np.arange(3000) / 2 + 0.3806)
    (tmp_path / "log.txt").write_text(text({"Test (Sec)": seconds, "Amps": 1.5}, "\t"))
    assert inspect_log(tmp_path / "log.txt").duration_s == pytest.approx(1499.5)


NUMBERS = {
    "T1": each("{} °C", TOP1),
    "T1 ": each("{:.2f}°F", 1.8 * TOP1 + 32),
    "T1, °F (LGR S/N: 12, SEN S/N: 34)": 1.8 * TOP1 + 32,
    "T1, °F()": 1.8 * TOP1 + 32,
    " T1": whole(TOP1, 10),
    "T1 (0.1°C)": whole(TOP1, 10),
    "T1 [°C x10]": whole(TOP1, 10),
    "T1_x10": whole(TOP1, 10),
    "T1_ddegC": whole(TOP1, 10),
    "T1 (m°C)": whole(TOP1, 1000),
    "T1 (0.1K)": 10 * TOP1 + 2731.5,
    "Current": [f"{amps} A" if amps else "0 mA" for amps in AMPS],
    "Current (10mA)": 100 * AMPS,
    "currentMa": 1000 * AMPS,
    "Current (0.1A)": 10 * AMPS % 65536,
}


@pytest.mark.parametrize("label", NUMBERS)
def test_a_unit_or_a_scale_is_read_wherever_it_stands(tmp_path, label):
    content = changed({label: NUMBERS[label]}, "T1" if "T1" in label else "Current")
    assert_is_the_drive(read_drive(tmp_path, content))


@pytest.mark.parametrize(
    ("label", "values", "unit"),
    [
        ("T1", whole(TOP1, 100), "0.01C"),
        ("T1 (C)", whole(TOP1, 10), "0.1C"),
        ("T1 (K)", TOP1, "C"),
        ("Current", 1000 * AMPS, "mA"),
    ],
)
def test_a_doubtful_unit_is_refused_with_the_one_that_works(tmp_path, label, values, unit):
    content = changed({label: values}, label[:2])
    with pytest.raises(InputError, match=f'={unit}"'):
        read_drive(tmp_path, content)
    assert_is_the_drive(read_drive(tmp_path, content, units={label: unit}))


def test_a_garbled_line_is_left_out_on_request(tmp_path):
    content = changed({}).replace("\n500,", "\n495,10\n\0\0\0" + "500,")
    with pytest.raises(InputError, match=r"line 52 has 2 fields.*--skip-bad-lines"):
        read_drive(tmp_path, content)
    assert_is_the_drive(read_drive(tmp_path, content, skip_bad_lines=True))


def test_volts_under_a_label_in_millivolts_are_refused(tmp_path):
    content = changed({}).replace("Cell 2 (V)", "Cell 2 (mV)")
    with pytest.raises(InputError, match=r'about 0.003\d+ V.*"Cell 2 \(mV\)=V"'):
        read_drive(tmp_path, content)
    assert_is_the_drive(read_drive(tmp_path, content, units={"Cell 2 (mV)": "V"}))


@pytest.mark.parametrize(("code", "offset_K"), [(0, 0), (-40, 0), (0, -35)])
def test_all_sensors_may_give_a_code_until_the_bms_is_up(tmp_path, code, offset_K):
    tops = {f"T{n} (C)": put(top + offset_K, slice(8), code) for n, top in ((1, TOP1), (2, TOP2))}
    readings_C = read_drive(tmp_path, changed(tops)).reading_C
    assert np.isnan(readings_C[:80]).all()
    assert readings_C[80, 0] == pytest.approx(TOP1[8] + offset_K)


def test_a_logger_may_start_again_with_a_banner(tmp_path):
    content = changed({}).splitlines(keepends=True)
    content[90:90] = ["Boot v1.2\n", content[0]]
    assert_is_the_drive(read_drive(tmp_path, "".join(content)))


def test_codes_leave_the_estimate_as_it_was(tmp_path):
    sound = simulate(PACK, read_drive(tmp_path, changed({}), reader=read_profile))
    columns = COLUMNS | {f"T{n + 1} (C)": sound.log.reading_C[::10, n].round(1) for n in (0, 1)}
    columns |= {f"Cell {n + 1} (V)": sound.log.voltage_V[::10, n].round(3) for n in (0, 1)}
    coded = dict(columns)
    for label, rows, code in (
        ("T1 (C)", slice(90, None), -40),
        ("T1 (C)", 0, 85),
        ("T2 (C)", 90, 255),
        ("Cell 1 (V)", 0, 8.191),
        ("Current (A)", 90, -3000),
    ):
        coded[label] = put(coded[label], rows, code)
    one, other = (replay(PACK, read_drive(tmp_path, changed(c))) for c in (columns, coded))
    assert other.max_C[300:] == pytest.approx(one.max_C[300:], abs=0.5)
    assert not other.alarm.any()
