"""`packtherm.Filter`, against `replay` and against the C's own calls."""

import hashlib
import subprocess
import sys
from dataclasses import fields, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import packtherm
from packtherm import Filter, FilterOutput, InputError, Status
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.pack.load import parse_pack
from packtherm.scopes import design_filter
from packtherm.simulation import faults
from packtherm.simulation.loads import udds_profile
from tests.module.support import CHAIN, MODULE
from tests.support import OCV, make_pack

STORED = Path(__file__).parents[1] / "stored"
FORMS = [("c", "float"), ("c", "fixed"), ("ss-dkf", "float")]
ROWS = 240


@pytest.fixture(scope="module", params=["module", "chain"])
def pack(request):
    if request.param == "module":
        return make_pack(**MODULE, limit={"max_C": 45.0})
    plates = [{"face": "-z", "h_W_per_m2K": 300.0}]
    few = {"pack": {"cells": 3}, "sensors": [{"name": "top", "face": "+z", "cells": [1, 3]}]}
    return make_pack(**CHAIN | few, electrical=OCV, plates=plates, limit={"max_C": 45.0})


@cache
def _log(text):
    """A drive in which every input changes, a sensor comes off and values go missing."""
    pack = parse_pack(text, "pack.toml")
    time_s, cells = np.arange(ROWS)[:, None], len(pack.cells)
    load = udds_profile(pack, ROWS)
    load = replace(load, current_A=3 * load.current_A, sink_C=load.sink_C + time_s / 100)
    if pack.module:
        flow = np.where(time_s > 100, [1, 0.5], 1.0)
        load = replace(load, flow=flow, heater_W=40.0 * (time_s > 50))
    log = packtherm.simulate(pack, load, truth=packtherm.Truth(start_C=38.0)).log
    log = faults.code(faults.loose(log, 0, 90), 1, 150, 160)
    log.voltage_V[30:35], log.current_A[60], log.reading_C[70:72, 1] = np.nan, np.nan, np.nan
    return replace(
        log,
        heat_W=np.where((time_s > 200) & (np.arange(cells) == 1), 9.0, np.nan),
        ripple_W=np.full((ROWS, cells), 0.3),
        soc=np.where(time_s[:, 0] == 20, 0.75, np.nan),
        balancing=(time_s > 170) & (np.arange(cells) < pack.parallel),
    )


def steps(filter, start, end):
    log, groups = _log(filter.pack.text), slice(None, None, filter.pack.parallel)
    return [
        filter.step(
            current_A=log.current_A[row],
            voltage_V=log.voltage_V[row, groups],
            reading_C=log.reading_C[row],
            sink_C=log.sink_C[row],
            flow=None if log.flow is None else log.flow[row],
            heater_W=None if log.heater_W is None else log.heater_W[row],
            heat_W=log.heat_W[row],
            added_heat_W=log.ripple_W[row],
            soc=log.soc[row],
            balancing=log.balancing[row, groups],
        )
        for row in range(start, end)
    ]


def assert_equal(outputs, expected):
    """`expected` is `Estimates`, or other outputs."""
    for name in (member.name for member in fields(FilterOutput)):
        listed = isinstance(expected, list)
        wanted = [getattr(each, name) for each in expected] if listed else getattr(expected, name)
        np.testing.assert_array_equal([getattr(each, name) for each in outputs], wanted, name)


@pytest.mark.parametrize(("name", "numeric"), FORMS)
def test_its_steps_equal_a_replay_and_a_restored_state_goes_on_exactly(pack, name, numeric):
    first = Filter(pack, filter=name, numeric=numeric, start_C=30)
    states, outputs = {}, []
    for row in range(0, ROWS, 40):
        states[row] = first.save()
        outputs += steps(first, row, row + 40)
    log = _log(pack.text)
    assert_equal(outputs, packtherm.replay(pack, log, filter=name, numeric=numeric, start_C=30))

    second = Filter(pack, filter=name, numeric=numeric)
    for row in reversed(states):
        second.restore(states[row])
        second.restore(second.save())
        assert_equal(steps(second, row, min(row + 60, ROWS)), outputs[row : row + 60])


@pytest.mark.parametrize("name", ["c", "ss-dkf"])
def test_a_sleep_is_that_of_the_code_itself_and_survives_a_restore(pack, name):
    design, log, no_field = design_filter(pack), _log(pack.text), np.zeros(20, bool)
    own = CompiledFilter(compile_design(design, "float")) if name == "c" else design.reference()
    filter = Filter(pack, filter=name)
    for row, (given, seconds) in enumerate([(0, 0), (60.0, 60), (None, 2**32 - 1), (1, 1)]):
        rows = slice(20 * row, 20 * row + 20)
        filter.sleep(given)
        own.sleep(seconds)
        filter.restore(filter.save())
        assert_equal(steps(filter, rows.start, rows.stop), own.advance(log[rows], no_field))


@pytest.mark.parametrize("name", ["c", "ss-dkf"])
def test_a_damaged_or_foreign_state_is_refused_and_changes_nothing(pack, name):
    filter = Filter(pack, filter=name)
    steps(filter, 0, 20)
    state = filter.save()
    expected = steps(filter, 20, 40)
    filter.restore(state)

    def resealed(content):
        return content + hashlib.sha256(content).digest()

    middle = len(state) // 2
    other = Filter(pack, filter="c" if name == "ss-dkf" else "ss-dkf").save()
    refused = {
        b"": "no saved state",
        "state.bin": "give the bytes",
        state[:-1]: "damaged",
        state[:middle] + bytes([state[middle] ^ 1]) + state[middle + 1 :]: "damaged",
        resealed(state[:-40]): "damaged",
        resealed(state[:-32].replace(b'"revision": ', b'"revision": 1', 1)): "revision 1",
        resealed(state[:-32].replace(b'"design": "', b'"design": "0', 1)): "other values",
        resealed(state[:-32].replace(b'"code": "', b'"code": "0', 1)): "other code",
        other: "by the filter",
    }
    for wrong, words in refused.items():
        with pytest.raises(InputError, match=words):
            filter.restore(wrong)
    assert_equal(steps(filter, 20, 40), expected)


def test_inputs_that_are_left_out_take_their_defaults(pack):
    filter, sensors, sinks = Filter(pack), len(pack.sensors), len(pack.sinks)
    steps(filter, 0, 120)
    state, short = filter.save(), [filter.step(current_A=10) for _ in range(3)]
    filter.restore(state)
    given = {
        "voltage_V": [None] * (len(pack.cells) // pack.parallel),
        "reading_C": np.ma.masked_all(sensors),
        "sink_C": [25] * sinks,
        "flow": (1,) * sinks,
        "heater_W": 0 if pack.heaters else [],
    }
    assert_equal(short, [filter.step(current_A=10, **given) for _ in range(3)])
    assert short[0].status[0] & Status.READING_MISSING


def test_a_wrong_input_is_named_and_no_step_is_taken(pack):
    filter, cells = Filter(pack), len(pack.cells)
    state = filter.save()
    refused = [
        ({"reading_C": 25.0}, r"reading_C has 1 value; give \d, one for each sensor \(cell1_top"),
        ({"voltage_V": [3.7] * (cells + 1)}, "voltage_V has .* values; give"),
        ({"sink_C": [[25, 20]]}, r"shape \(1, 2\); give 2, one for each sink \(ambient, coolant"),
        ({"sink_C": [25, [20]]}, "give numbers"),
        ({"current_A": "12"}, "current_A is '12'; give a number"),
        ({"current_A": [1, 2]}, "give one number"),
        ({"flow": {"coolant": 1}}, "give numbers"),
        ({"heater_W": [1, 2]}, "heater_W has 2 values"),
        ({"soc": 80}, r"give 0 to 1 \(not %\)"),
        ({"balancing": [0.5] * (cells // pack.parallel)}, "True or False"),
        *([] if pack.module else [({"flow": [1, 0]}, 'set scope = "module"')]),
    ]
    for given, words in refused:
        with pytest.raises(InputError, match=words):
            filter.step(**given)
    for duration_s in (-1, 0.5, float("nan"), float("inf"), "60"):
        with pytest.raises(InputError, match="whole seconds"):
            filter.sleep(duration_s)
    assert filter.save() == state


def test_wrong_arguments_are_refused(pack, tmp_path):
    (tmp_path / "pack.toml").write_text(pack.text)
    for source, given, words in [
        (pack, {"filter": "ckf"}, "give c, or ss-dkf"),
        (pack, {"numeric": "double"}, "give float or fixed"),
        (pack, {"filter": "ss-dkf", "numeric": "fixed"}, "no fixed-point form"),
        (pack, {"start_C": float("nan")}, "start_C is nan"),
        (tmp_path / "pack.toml", {}, "give a Pack from load_pack"),
        (None, {}, "give a Pack from load_pack"),
        (tmp_path, {}, "manifest"),
    ]:
        with pytest.raises(InputError, match=words):
            Filter(source, **given)


def test_a_folder_runs_its_own_code_and_shares_states_with_its_pack(pack, tmp_path):
    packtherm.generate(pack, tmp_path, numeric="fixed")
    in_float, from_pack = Filter(pack), Filter(pack, numeric="fixed")
    from_folder = Filter(tmp_path)
    steps(from_pack, 0, 20)
    from_folder.restore(from_pack.save())
    assert_equal(steps(from_folder, 20, 40), steps(from_pack, 20, 40))
    with pytest.raises(InputError, match="generated with numeric fixed"):
        Filter(tmp_path, numeric="float")
    with pytest.raises(InputError, match="numeric fixed, and this filter has float"):
        in_float.restore(from_folder.save())


def test_a_folder_of_the_first_release_runs_as_c_only():
    folder = STORED / "format1" / "generated"
    filter = Filter(folder)
    output = filter.step(current_A=0, reading_C=[31.0] * len(filter.pack.sensors))
    assert output.max_C == pytest.approx(31, abs=0.01)
    with pytest.raises(InputError, match="cannot sleep"):
        filter.sleep(10)
    with pytest.raises(InputError, match="earlier release"):
        Filter(folder, filter="ss-dkf")


def test_another_process_goes_on_from_a_saved_state(tmp_path):
    pack = make_pack(pack={"cells": 1})
    packtherm.generate(pack, tmp_path)
    expected = []
    for name in ("c", "ss-dkf"):
        filter = Filter(tmp_path, filter=name)
        for _ in range(30):
            filter.step(current_A=100, reading_C=30)
        (tmp_path / f"{name}.state").write_bytes(filter.save())
        expected.append(filter.step(current_A=100).max_C[0])
    script = """
import packtherm
for name in ("c", "ss-dkf"):
    filter = packtherm.Filter(".", filter=name)
    filter.restore(open(name + ".state", "rb").read())
    print(filter.step(current_A=100).max_C[0])
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert [float(word) for word in printed.split()] == pytest.approx(expected, abs=1e-9)
