"""A guess needs strong evidence, and is held against what else the file has."""

import numpy as np
import pytest

from packtherm import replay
from packtherm.errors import InputError
from packtherm.logs.read import read_log
from packtherm.logs.summary import inspect_log
from packtherm.pack.log_table import LogTable
from tests.logs.drive import (
    AMPS,
    ELECTRICAL,
    NET_AH,
    PACK,
    ROWS,
    SENSORS,
    TIME,
    TOP1,
    VOLTS,
    assert_is_the_drive,
    changed,
    put,
    read_drive,
    stamps,
    text,
    timed,
)
from tests.logs.support import read, small_pack


def inspect(folder, content, **options):
    (folder / "log.csv").write_text(content, "utf-8")
    return inspect_log(folder / "log.csv", LogTable(**options))


@pytest.mark.parametrize("way", [1, -1])
def test_the_drift_of_the_voltage_under_a_gentle_load_does_not_turn_the_sign(tmp_path, way):
    """The cells charge or discharge; the load falls, and the voltage still drifts on."""
    amps, settled = way * np.repeat([0, 6, 2], [2, 18, 60]), 0
    for seed in range(20):
        noise_V = np.random.default_rng(seed).normal(0, 0.0006, (6, 80))
        volts = (3.9 - 0.001 * amps - 1.2e-4 * np.cumsum(amps) + noise_V).round(3)
        cells = {f"Cell {n} (V)": each for n, each in enumerate(volts, 1)}
        for sign, declared in ((1, "discharge"), (-1, "charge")):
            content = text({"Time (s)": 30 * np.arange(80), "I (A)": sign * amps} | cells)
            true_Ah = pytest.approx(amps[:-1].sum() / 120)
            assert inspect(tmp_path, content, positive_current=declared).discharged_Ah == true_Ah
            found_Ah = inspect(tmp_path, content).discharged_Ah
            assert found_Ah is None or found_Ah == true_Ah
            settled += found_Ah is not None
    assert settled > 20


def test_a_declared_sign_wins_over_a_slow_change_of_the_voltage(tmp_path):
    warming = {"Time (s)": TIME, "I (A)": 5, "U (V)": 3.2 + ROWS / 900}
    found = inspect(tmp_path, text(warming), positive_current="discharge")
    assert found.discharged_Ah == pytest.approx(2.5)
    assert "kept your setting" in found.notes[-1]


@pytest.mark.parametrize("start", [18_700_765, 1_500_000_000])
@pytest.mark.parametrize("interval_us", [10_000, 100_000, 499_980, 10**6])
def test_microseconds_without_a_unit_are_asked_about(tmp_path, start, interval_us):
    counts = start + interval_us * ROWS + np.random.default_rng(0).integers(-200, 200, 181)
    with pytest.raises(InputError, match='"timestamp=us"'):
        inspect(tmp_path, timed({"timestamp": counts}))
    found = inspect(tmp_path, timed({"timestamp": counts}), units={"timestamp": "us"})
    assert found.duration_s == pytest.approx(180e-6 * interval_us, abs=1e-3)


@pytest.mark.parametrize(
    ("start", "interval", "jitter", "unit_s"),
    [
        *((1234, ms, 4, 1e-3) for ms in (1020, 1500, 3000, 5760, 10_000, 10_780, 300_000)),
        *((1234, ms, 300, 1e-3) for ms in (5000, 15_000, 60_000)),
        (0, 120_000, 0, 1e-3),
        *((0, seconds, 1, 1) for seconds in (1800, 7200)),
        (0, 1020, 0, 1),
        (1_749_895_200, 1700, 400, 1),
    ],
)
def test_a_slow_loggers_time_needs_no_unit(tmp_path, start, interval, jitter, unit_s):
    counts = start + interval * ROWS + np.random.default_rng(0).integers(-jitter, jitter + 1, 181)
    found = inspect(tmp_path, timed({"Time": counts}))
    assert found.duration_s == pytest.approx(np.ptp(counts) * unit_s)


def test_dates_settle_microseconds_without_a_question(tmp_path):
    assert_is_the_drive(read_drive(tmp_path, timed({"Time": 10**6 * TIME + 7, "Date": stamps()})))


@pytest.mark.parametrize(("label", "per_s"), [("time_usec", 10**6), ("Time (nsec)", 10**9)])
def test_a_label_may_abbreviate_a_small_unit_of_time(tmp_path, label, per_s):
    assert inspect(tmp_path, timed({label: TIME * per_s})).duration_s == pytest.approx(1800)


def test_flags_are_no_temperatures(tmp_path):
    names = ["Insulation_OK", "Relay ok", "Cell_OC", "Rx_ACK", "Raw_ADC", "Relay_K", "Temp_OK"]
    names += ["Fan_F", "OverTemp", "Cell undertemperature", "TempSensorCount"]
    found = inspect(tmp_path, changed(dict.fromkeys(names, ROWS % 2) | {"Lid_oC": TOP1}))
    assert found.temperature_columns == ("T1 (C)", "T2 (C)", "Lid_oC")


def test_an_auxiliary_channel_in_degrees_is_a_temperature(tmp_path):
    content = changed({"Aux #2": TOP1, " Units": " C ", "Aux #3": VOLTS, "Units": "V"}, "T")
    found = inspect(tmp_path, content)
    assert (found.temperature_columns, "Aux #3" in found.other_columns) == (("Aux #2",), True)
    assert 'took "Aux #2" in C' in found.notes[0]


def pulses(last_s=60):
    """Three pulses of 100 A for 60 s with rows until `last_s`, then rests with a row in 120 s."""
    steps = [(0, np.arange(1, 11)), (100, np.arange(1, last_s + 1)), (0, np.arange(120, 601, 120))]
    rows, start_s, passed_Ah = [], 0, 0.0
    for (amps, step_s), length_s in list(zip(steps, (10, 60, 600), strict=True)) * 3:
        rows += [
            (start_s + s, s, amps, passed_Ah + amps * s / 3600, amps * s / 3.6) for s in step_s
        ]
        start_s, passed_Ah = start_s + length_s, passed_Ah + amps * length_s / 3600
    return np.array(rows).T


@pytest.mark.parametrize("witness", ["Step Time (s)", "Step (Min)", "StepTime", "Capacity (Ah)"])
def test_a_load_ends_with_its_step_and_not_with_the_next_row(tmp_path, witness):
    time_s, step_s, amps, passed_Ah, _ = pulses()
    values = {
        "Step Time (s)": step_s,
        "Step (Min)": (step_s / 60).round(5),
        "StepTime": stamps("%H:%M:%S", "2025-06-14", step_s),
        "Capacity (Ah)": passed_Ah.round(3),
    }
    columns = {"Time (s)": time_s, witness: values[witness], "I (A)": amps}
    content = text(columns | {"U (V)": 3.3 - amps / 1000, "cell1_top_C": 25})
    assert inspect(tmp_path, content, max_gap_s=200).discharged_Ah == pytest.approx(5, rel=1e-3)
    log = read(tmp_path, content)
    assert log.current_A.sum() / 3600 == pytest.approx(5, rel=1e-3)
    assert log.voltage_V[:, 0] == pytest.approx(3.3 - log.current_A / 1000)


def test_a_step_may_end_anywhere_between_two_rows(tmp_path):
    time_s, step_s, amps, *_ = pulses(last_s=30)
    columns = {"Time (s)": time_s, "Step Time (s)": step_s, "I (A)": amps}
    found = inspect(tmp_path, text(columns), positive_current="discharge", max_gap_s=200)
    assert found.discharged_Ah == pytest.approx(5)


@pytest.mark.parametrize("pause_s", [90, 28_800])
@pytest.mark.parametrize("form", ["one column", "two columns", "epoch", "days", "time of day"])
def test_dates_show_a_pause_over_which_the_test_time_stands_still(tmp_path, pause_s, form):
    wall_s = TIME + pause_s * (ROWS > 65)
    dates = {"Time Stamp": stamps("%m/%d/%Y %I:%M:%S %p", seconds=wall_s)}
    if form == "epoch":
        dates = {"DateTime": 1749895200 + wall_s}
    elif form == "days":
        dates = {"Date_Time": 45822.4 + wall_s / 86_400}
    elif form == "time of day":
        dates = {"Real Time": stamps("%X", "2025-06-14 23:55", wall_s)}
    elif form == "two columns":
        dates = {"Date": stamps("%Y-%m-%d", seconds=wall_s), "Time": stamps("%X", seconds=wall_s)}
    content = timed(dates | {"Test Time (s)": TIME})
    found = inspect(tmp_path, content)
    assert (found.rows, found.duration_s) == (181, pytest.approx(1800 + pause_s, abs=1e-4))
    assert found.discharged_Ah == pytest.approx(NET_AH - AMPS[65] * 9 / 3600)
    chosen = inspect(tmp_path, content, columns={"time_s": "Test Time (s)"})
    assert (chosen.duration_s, "stands still" in chosen.notes[0]) == (1800, True)


@pytest.mark.parametrize(
    "dates",
    [
        stamps(start="2025-03-30 01:45")[:90] + stamps(start="2025-03-30 02:45")[90:],
        stamps(start="1970-01-01")[:9] + stamps()[9:],
        stamps(seconds=1.1 * TIME),
        put(stamps(), 180, "soon"),
        stamps(seconds=np.repeat([0, 1200, 1600], [120, 40, 21])),
    ],
    ids=["summer time", "set late", "drift", "garbled", "each step's start"],
)
def test_flawed_dates_are_no_pause(tmp_path, dates):
    assert_is_the_drive(read_drive(tmp_path, timed({"Date": dates, "Test Time (s)": TIME})))


def test_a_table_may_have_more_words_than_numbers(tmp_path):
    words = {f"Remark {letter}": f"word-{letter}" for letter in "abcdefghijkl"}
    assert_is_the_drive(read_drive(tmp_path, changed(words)))


def test_a_table_of_words_may_have_its_time_after_them(tmp_path):
    words = {f"Remark {letter}": f"word-{letter}" for letter in "abcdef"}
    found = inspect(tmp_path, text(words | {"Time (s)": TIME, "T1 (C)": TOP1}))
    assert (found.rows, found.temperature_columns) == (181, ("T1 (C)",))


def test_a_profile_of_heat_with_a_serial_number_is_no_trace(tmp_path):
    content = text({"time_s": TIME, "cell1_heat_W": ROWS, "Serial": "28FF641E8316034A"})
    assert inspect(tmp_path, content).columns[-1].high == 180


def test_a_file_without_a_header_may_fill_a_column_late_and_has_its_sign_in_words(tmp_path):
    state = np.select([AMPS > 0, AMPS < 0], ["DCHG", "CHRG"], "REST")
    columns = dict(enumerate(["No", TIME, -AMPS, TOP1, state, put([" "] * 181, 119, "S"), ""]))
    with pytest.raises(InputError, match=r"without a header.*--map"):
        inspect(tmp_path, content := text(columns, header=False))
    found = inspect(tmp_path, content, columns={"time_s": "log.csv:2", "current_A": "log.csv:3"})
    assert (found.rows, found.discharged_Ah) == (181, pytest.approx(NET_AH))


COOLING = np.round(4 - ROWS / 25 + 0.6 * np.sin(2.1 * ROWS))


@pytest.mark.parametrize(("base", "way"), [(100, -1), (128, -1), (256, 1), (6553.6, 1)])
def test_a_temperature_below_zero_may_be_written_as_a_large_one(tmp_path, base, way):
    written = np.where(COOLING < 0, base + way * COOLING, COOLING + 0.0).round(1)
    log = read_drive(tmp_path, changed({"T1 (C)": written, "T2 (C)": written}))
    assert log.reading_C[::10, 0] == pytest.approx(COOLING)
    assert any("below zero" in note for note in log.notes)


def test_a_broken_sensor_beside_warm_ones_is_not_made_plausible(tmp_path):
    found = inspect(tmp_path, changed({"T3 (C)": (COOLING % 655.36).round(2)}))
    assert not any("below zero" in note for note in found.notes)


def test_a_heating_from_zero_to_over_100_degrees_is_no_such_code(tmp_path):
    heating = np.r_[[0] * 60, 30, 70, 101 + ROWS[:119] // 10]
    log = read_drive(tmp_path, changed({"T1 (C)": heating, "T2 (C)": 0.5}))
    assert log.reading_C[::10, 0] == pytest.approx(heating)


def string(folder, errors_V, raw=False):
    """Four cells, each with an error [row] on its voltage."""
    cells = {f"cell{n}_V": (VOLTS + e).round(3) for n, e in enumerate(errors_V, 1)}
    tops = {f"cell{n}_top_C": 25 for n in range(1, 5)}
    (folder / "log.csv").write_text(text({"time_s": TIME, "current_A": AMPS} | cells | tops))
    return read_log(small_pack(cells=4, electrical=ELECTRICAL), folder / "log.csv", raw=raw)


@pytest.mark.parametrize("error_V", [0.2 * (ROWS // 7 % 2), -0.9 * (ROWS > 50), 0.9 + 0 * ROWS])
def test_the_voltages_on_both_sides_of_a_loose_sense_wire_are_missing(tmp_path, error_V):
    log = string(tmp_path, [0, -error_V, error_V, 0])
    assert np.isnan(log.voltage_V[::10]).T.tolist() == [
        ((error_V != 0) & hit).tolist() for hit in (False, True, True, False)
    ]
    assert log.removed == ("cell2_V", "cell3_V")
    raw = string(tmp_path, [0, -error_V, error_V, 0], raw=True)
    assert raw.voltage_V[::10, 2] == pytest.approx(VOLTS + error_V)


@pytest.mark.parametrize(
    "errors_V",
    [[0, -0.9 * (ROWS > 50), 0, 0], [0, -ROWS / 900, ROWS / 900, 0]],
    ids=["short", "drift"],
)
def test_a_short_or_an_imbalance_is_no_loose_wire(tmp_path, errors_V):
    assert np.isfinite(string(tmp_path, errors_V).voltage_V).all()


def read_both(folder, columns, **options):
    (folder / "log.csv").write_text(changed(columns))
    table = LogTable(columns=SENSORS, **options)
    return (read_log(PACK, folder / "log.csv", options=table, raw=raw) for raw in (False, True))


@pytest.mark.parametrize("rows", [slice(12), slice(50, 52)])
@pytest.mark.parametrize(
    ("label", "code", "field"),
    [
        *(("T1 (C)", code, "reading_C") for code in (-40, 85, 255, 6553.5)),
        ("Cell 1 (V)", 65.535, "voltage_V"),
        ("Current (A)", 3276.7, "current_A"),
    ],
)
def test_a_raw_reading_keeps_what_the_mcu_would_see(tmp_path, label, code, field, rows):
    sound = {"T1 (C)": TOP1, "Cell 1 (V)": VOLTS, "Current (A)": -AMPS}
    cleaned, raw = read_both(tmp_path, sound | {label: put(sound[label], rows, code)})
    assert (cleaned.removed, cleaned[:5].removed, raw.removed) == ((label,), (label,), ())
    kept, lost = (getattr(log, field).reshape(1801, -1)[::10, 0] for log in (raw, cleaned))
    assert np.isnan(lost[rows]).all()
    expected = put(lost, rows, -code if field == "current_A" else code).astype(float)
    assert kept == pytest.approx(expected)


def test_what_the_file_or_the_user_calls_no_value_is_not_counted_as_removed(tmp_path):
    for log in read_both(tmp_path, {"T1 (C)": put(TOP1, [5, 9], ["OPEN", 85])}, missing=[85]):
        assert (np.isnan(log.reading_C[[50, 90], 0]).all(), log.removed) == (True, ())


def test_a_raw_replay_raises_the_alarm_that_the_mcu_would(tmp_path):
    quiet = {"Current (A)": 0, "Cell 1 (V)": 3.9, "Cell 2 (V)": 3.9, "T2 (C)": 21}
    cleaned, raw = read_both(tmp_path, quiet | {"T1 (C)": put([21] * 181, slice(12), 85)})
    assert (replay(PACK, cleaned[:200]).alarm.any(), replay(PACK, raw[:200]).alarm.any()) == (0, 1)
