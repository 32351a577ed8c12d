import json
from dataclasses import fields, replace

import numpy as np
import pytest

from packtherm.logs.log import Log, blank_log
from packtherm.logs.read import read_log
from packtherm.logs.write import write_log
from tests.logs.support import small_pack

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
