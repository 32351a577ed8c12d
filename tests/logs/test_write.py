import json
from dataclasses import fields, replace

import numpy as np
import pytest

from packtherm import replay
from packtherm.errors import InputError
from packtherm.logs.log import Log, blank_log
from packtherm.logs.read import read_log
from packtherm.logs.write import write_log
from packtherm.pack.load import parse_pack
from tests.logs.drive import text
from tests.logs.support import read, small_pack

PLATE = '[[plates]]\nface = "-z"\nh_W_per_m2K = 100\n'


def test_our_own_form_comes_back_row_for_row(tmp_path):
    pack = small_pack(PLATE, cells=2, step_s=0.1)
    random = np.random.default_rng(0)
    amps = random.integers(-50, 50, 300).astype(float)
    readings = random.normal(30, 5, (300, 2)).round(3)
    readings[random.random((300, 2)) < 0.1] = np.nan
    log = Log(
        time_s=(1700000000 + np.arange(300) / 10).round(1),
        current_A=amps,
        voltage_V=np.column_stack([3.3 - amps / 1000] * 2).round(3),
        heat_W=np.column_stack([amps / 4, np.full(300, np.nan)]),
        ripple_W=np.column_stack([np.zeros(300), abs(amps)]),
        sink_C=random.normal(20, 1, (300, 2)).round(2),
        reading_C=readings,
    )
    write_log(pack, log, tmp_path / "log.csv")
    back = read_log(pack, tmp_path / "log.csv")
    for field in fields(Log)[:7]:
        np.testing.assert_array_equal(getattr(back, field.name), getattr(log, field.name))
    assert (tmp_path / "log.csv").read_text().splitlines()[0] == (
        "time_s,ambient_C,coolant_C,current_A,cell1_V,cell2_V,cell1_heat_W,cell2_ripple_W,"
        "cell1_top_C,cell2_top_C"
    )


@pytest.mark.parametrize(
    "name", ['a,"b"', "a;b;c;d;e;f;g", "two\nlines", "温度", "nan", "=1+1", "T (K)", "*/ ", "V"]
)
def test_any_name_stays_text_and_comes_back(tmp_path, name):
    pack = small_pack(PLATE + f"name = {json.dumps(name)}", name=json.dumps(name)[1:-1])
    log = replace(
        blank_log(pack, 3),
        current_A=np.ones(3),
        sink_C=np.full((3, 2), [20.0, 10.0]),
        reading_C=np.full((3, 1), 30.0),
    )
    write_log(pack, log, tmp_path / "log.csv")
    back = read_log(pack, tmp_path / "log.csv")
    assert (back.reading_C[0, 0], back.sink_C[0, 1]) == (30, 10)
    assert ",=" not in (tmp_path / "log.csv").read_text("utf-8")


MODULE = PLATE + '[[heaters]]\nname = "mat"\nface = "-z"\n[filter]\nscope = "module"\n'


def module(parallel=1):
    text = small_pack(MODULE, cells=4).text.replace("[pack]", f"[pack]\nparallel = {parallel}")
    return parse_pack(text, "pack.toml")


def read_module(folder, columns, parallel=1, time_s=range(8)):
    columns = {"time_s": time_s, "current_A": 0} | columns
    content = text(columns | {f"cell{n}_top_C": 25 for n in (1, 2, 3, 4)})
    return read(folder, content, pack=module(parallel))


def test_flows_heaters_and_the_bmss_state_come_back(tmp_path):
    pack, rows = module(), np.arange(8)
    log = replace(
        blank_log(pack, 8),
        current_A=np.zeros(8),
        flow=np.column_stack([np.ones(8), rows / 8]) * (rows < 6)[:, None],
        heater_W=10.0 * rows[:, None],
        soc=np.where(rows == 3, np.nan, 0.5 + rows / 100),
        balancing=rows[:, None] % 4 == np.arange(4),
        asleep=rows >= 6,
    )
    write_log(pack, log, tmp_path / "log.csv")
    back = read_log(pack, tmp_path / "log.csv")
    for name in ("flow", "heater_W", "soc", "balancing", "asleep"):
        np.testing.assert_allclose(getattr(back, name), getattr(log, name), err_msg=name)


def test_a_flow_and_a_heater_may_be_absent_and_stop_while_the_pack_sleeps(tmp_path):
    log = read_module(tmp_path, {})
    assert (log.flow, log.heater_W, log.soc, log.balancing, log.asleep) == (None,) * 5
    for columns, flow in (({}, 1), ({"coolant_flow (%)": 50}, 0.5)):
        log = read_module(tmp_path, columns | {"mat_W": 30}, time_s=np.r_[0:10, 1000:1010])
        awake = ~log.asleep[:, None]
        assert awake.sum() == 20
        np.testing.assert_array_equal(log.flow, awake * [1, flow])
        np.testing.assert_array_equal(log.heater_W, awake * 30)


@pytest.mark.parametrize("label", ["cell{}_V", "Cell Voltage {}"])
def test_voltages_are_numbered_by_parallel_group(tmp_path, label):
    log = read_module(tmp_path, {label.format(1): 3.31, label.format(2): 3.32}, parallel=2)
    assert log.voltage_V[0].tolist() == [3.31, 3.31, 3.32, 3.32]
    write_log(module(2), log, tmp_path / "again.csv")
    again = read_log(module(2), tmp_path / "again.csv")
    np.testing.assert_array_equal(again.voltage_V, log.voltage_V)


def test_a_flow_in_another_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match='"coolant_flow=%"'):
        read_module(tmp_path, {"coolant_flow": 80})


@pytest.mark.parametrize(
    ("label", "flow", "refused"),
    [
        ("coolant_flow", 0, True),
        ("coolant_flow", 0.97, False),
        ("coolant_flow", 12, False),
        ("Pump", 0, False),
    ],
)
def test_the_cell_scope_opens_a_log_with_a_flow_but_does_not_pass_over_it(
    tmp_path, label, flow, refused
):
    pack = small_pack(PLATE)
    columns = {"time_s": range(8), "current_A": 0, "cell1_top_C": 25, label: [1] * 3 + [flow] * 5}
    log = read(tmp_path, text(columns), pack=pack)
    assert any('scope = "module"' in note for note in log.notes)
    if refused:
        with pytest.raises(InputError, match=r'coolant_flow is 0 at 3 s.*scope = "module"'):
            replay(pack, log)
    else:
        assert np.isfinite(replay(pack, log).max_C).all()
