"""The built images, in QEMU and as host processes, against the Python reference."""

from dataclasses import replace

import numpy as np
import pytest

import packtherm
from packtherm import Alarm, CheckError, InputError, Status
from packtherm.chain import client
from packtherm.chain.emulate import ChainFilter, emulated_client
from packtherm.chain.emulator import emulated_port
from packtherm.estimates import LIMITS
from packtherm.simulation.faults import code
from packtherm.simulation.loads import udds_profile, with_sleep
from packtherm.studies.replay import collect
from tests.images.built import LIMIT, built, pack_of

EXTENDED = ("min_C", "max_margin_K", "min_margin_K")
TOLERANCE_K = {"host": 0.02, "stm32f405": 0.02, "stm32f100": 0.04}


def assert_as_replay(images, log, board):
    with emulated_client(images) as chain:
        found = collect(images.pack, log, ChainFilter(chain), field=True)
    expected = packtherm.replay(images.pack, log, field=True)
    for name in ("field_C", "max_C", "core_C", "mean_C", "innovation_K", *EXTENDED):
        ours, theirs = getattr(found, name), getattr(expected, name)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=TOLERANCE_K[board], err_msg=name)
    np.testing.assert_allclose(found.heat_W, expected.heat_W, atol=0.02)
    np.testing.assert_allclose(found.extra_heat_W, expected.extra_heat_W, atol=0.05)
    for name in LIMITS:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=0.01)
    np.testing.assert_array_equal(found.status, expected.status | Status.INJECTED)
    np.testing.assert_array_equal(found.alarm, expected.alarm)
    return found


@pytest.mark.parametrize("board", ["stm32f405", "stm32f100"])
def test_three_qemu_instances_agree_with_the_reference_over_a_stretch_of_udds(board):
    images = built("paper", board)
    assert_as_replay(images, packtherm.simulate(images.pack).log[185:215], board)


@pytest.mark.parametrize("board", TOLERANCE_K)
def test_every_kind_of_input_gives_what_replay_gives(board):
    images = built("small", board)
    log = packtherm.simulate(images.pack).log[160:200]
    names = ("current_A", "voltage_V", "heat_W", "ripple_W", "sink_C", "reading_C")
    log = replace(log, **{name: getattr(log, name).copy() for name in names})
    log.reading_C[:2, 0] = log.reading_C[5:9] = np.nan
    log.voltage_V[10:13, 1] = log.current_A[14:16] = log.sink_C[17, 1] = np.nan
    log.heat_W[15:22, 2], log.ripple_W[20:25] = 30.0, 1.5
    log.sink_C[25:, 1] = -40.0
    log.reading_C[36:, 2] = 70.0
    found = assert_as_replay(images, log, board)
    assert found.alarm[-1, 3] & Alarm.HOT_READING and not found.alarm[35].any()


def test_a_parked_pack_a_state_of_charge_and_a_sensors_code_give_what_replay_gives():
    images = built("small", "host", LIMIT)
    profile = with_sleep(images.pack, udds_profile(images.pack, 300), 200, 40)
    log = code(packtherm.simulate(images.pack, profile).log, 1, 260)
    log = replace(log, soc=np.where(log.time_s > 100, 0.93, np.nan))
    assert log.asleep.any()
    found = assert_as_replay(images, log, "host")
    assert found.status[-1, 1] & Status.SENSOR_SUSPECT and (found.limit_A > 0).all()
    assert found.charge_limit_A[-1] == pytest.approx(40 - 30 * 0.93, abs=0.2)


@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf])
def test_nan_or_infinity_on_each_input_leaves_every_cell_finite(poison):
    images = built("small", "host")
    log = packtherm.simulate(images.pack).log[:24]
    names = ("current_A", "voltage_V", "heat_W", "ripple_W", "sink_C", "reading_C")
    for row, name in enumerate(names):
        values = getattr(log, name).copy()
        values[[0, 2 + 3 * row]] = poison
        log = replace(log, **{name: values})
    with emulated_client(images) as chain:
        found = collect(images.pack, log, ChainFilter(chain), field=True)
    assert np.abs(found.field_C - 25).max() < 3
    assert bool(found.alarm[-1, 0] & Alarm.HOT_READING) == (poison == np.inf)


def test_a_single_cylinder_runs_in_fixed_point_below_zero():
    images = built("single", "stm32f100")
    log = packtherm.simulate(images.pack).log[:20]
    cold = replace(log, reading_C=log.reading_C - 60, sink_C=log.sink_C - 60)
    assert assert_as_replay(images, cold, "stm32f100").max_C.max() < -30


def test_a_chain_that_stops_answering_is_an_error_and_not_a_gap(monkeypatch):
    monkeypatch.setattr(client, "_LOCK_STEP_SILENCE_S", 0.2)
    images = built("small", "host")
    with emulated_port(images) as port, pytest.raises(CheckError, match="stopped answering"):
        monkeypatch.setattr(port, "write", lambda data: None)
        chain = client.ChainClient(images, port, inject=True, lock_step=True)
        chain.round(packtherm.simulate(images.pack).log, 0)


def test_emulation_does_not_depend_on_the_injection_key():
    pack = pack_of("single", "[firmware]\ninjection = false")
    log = packtherm.simulate(pack).log[:50]
    found, expected = packtherm.emulate(pack, log, "host"), packtherm.replay(pack, log)
    np.testing.assert_allclose(found.max_C, expected.max_C, atol=0.002)


def test_emulation_is_refused_where_it_cannot_work(monkeypatch):
    log = packtherm.simulate(pack_of("single")).log
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="qemu-system-arm is not installed"):
        packtherm.emulate(pack_of("single"), log, "stm32f405")
