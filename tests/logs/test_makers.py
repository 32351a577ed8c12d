"""Exports in the manner of other makers, written here. Each holds the same four rows."""

import pytest

from packtherm.logs.summary import inspect_log

ROWS = [(0, 0.0, 3.6, 25.0), (60, 0.0, 3.6, 25.0), (120, 2.5, 3.5, 25.5), (180, 2.5, 3.49, 26.5)]

# What stands above the rows, and a row from its seconds, discharge current, volts and degrees.
EXPORTS = {
    "minutes, no sign and a state": (
        "Today's Date 01/02/2024  Date of Test:\t01/02/2024\t Filename:\tC:\\a.001\n"
        "Rec#\tCyc#\tStep\tTest (Min)\tStep (Min)\tAmp-hr\tAmps\tVolts\tState\tES\tTemp 1\n",
        lambda s, a, v, c: f"1\t0\t1\t{s / 60}\t0.5\t0.1\t{a}\t{v}\t{'D' if a else 'R'}\t0\t{c}",
    ),
    "units in the middle of labels": (
        "Data_Point,Test_Time(s),Step_Time(s),Current(A),Voltage(V),Aux_Temperature(℃)_1\n",
        lambda s, a, v, c: f"1,{s},3,{-a},{v},{c}",
    ),
    "sections and hours": (
        "[Summary]\nCell: 17\nMass (g): 1\n[End Summary]\n[Data]\n"
        "Date and Time,Step Type,Run Time (h),Step Time (h),Current (A),Potential (V),"
        "Temperature (°C)\n",
        lambda s, a, v, c: f"1/3/2019 9:3{s // 60}:00 AM,1,{s / 3600},0,{-a},{v},{c}",
    ),
    "a row of units in brackets": (
        "Measurement ID;549\nNominal Current;3,0\n\n"
        "Time Stamp;Step;Status;Prog Time;Step Time;Voltage;Current;Temperature;Capacity\n"
        ";;;;;[V];[A];[C];[Ah]\n",
        lambda s, a, v, c: (
            f"25.10.2018 02:5{s // 60}:00;4;{'DCH' if a else 'PAU'};06:0{s // 60}:00,000;"
            + f"00:00:01,000;{v};{-a};{c};0".replace(".", ",")
        ),
    ),
    "a set value beside the measured one": (
        "mode\ttime/s\tcontrol/mA\tcontrol/V/mA\tEwe/V\t<I>/mA\tI Range\tTemperature/°C\n",
        lambda s, a, v, c: f"1\t{s:E}\t-9000\t0\t{v}\t{-1000 * a}\t41\t{c}".replace(".", ","),
    ),
    "indented, with a row of units": (
        "TAG\tCHRONOP\nCURVE\tTABLE\n\tPt\tT\tVf\tIm\tTemp\n\t#\ts\tV\tA\tdeg C\n",
        lambda s, a, v, c: f"\t0\t{s}\t{v}\t{-a}\t{c}",
    ),
    "the time last": (
        "Voltage_measured,Current_measured,Temperature_measured,Current_load,Voltage_load,Time\n",
        lambda s, a, v, c: f"{v},{-a},{c},9,9,{s}",
    ),
    "a step's time and the date": (
        "Record Index,Status,Cur(mA),Voltage(mV),Relative Time(h:min:s.ms),Absolute Time,T1(℃)\n",
        lambda s, a, v, c: (
            f"1,{'CC_DChg' if a else 'Rest'},{-1000 * a},{1000 * v},0:0{s // 60 % 2}:00.000,"
            f"2020-01-31 10:0{s // 60}:00,{c}"
        ),
    ),
    "german": (
        "Zeit [min];Strom [A];Spannung [V];Temperatur [°C]\n",
        lambda s, a, v, c: f"{s // 60};{-a};{v};{c}".replace(".", ","),
    ),
    "a car's logger": (
        "timestamp_ms|pack_current_A|pack_voltage_V|module1_temp_F|charge_limit_A\n",
        lambda s, a, v, c: f"{1700000000000 + 1000 * s}|{a}|{96 * v}|{1.8 * c + 32}|200",
    ),
    "the date and the time apart, over midnight": (
        "Date,Time,Current (A),Voltage (V),Temp (C)\n",
        lambda s, a, v, c: (
            f"2024-03-0{1 + s // 120},{['23:58', '23:59', '0:00', '0:01'][s // 60]}:00,{a},{v},{c}"
        ),
    ),
}


@pytest.mark.parametrize("maker", EXPORTS)
def test_an_unknown_export_reads_by_its_headers(tmp_path, maker):
    above, row = EXPORTS[maker]
    (tmp_path / "a.txt").write_text(above + "".join(row(*r) + "\n" for r in ROWS), "utf-8")
    found = inspect_log(tmp_path / "a.txt")
    assert (found.rows, found.max_abs_current_A) == (4, 2.5)
    assert found.duration_s == pytest.approx(180)
    assert found.discharged_Ah == pytest.approx(2.5 / 60)
    (probe,) = (column for column in found.columns if column.quantity == "temperature")
    assert (probe.low, probe.high) == pytest.approx((25, 26.5))
