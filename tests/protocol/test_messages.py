"""Numbers on the wire, and the time of a round."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import packtherm
from benchmarks.chain.round import long_pack
from packtherm.model.discrete import build_model
from packtherm.pack.load import parse_pack
from packtherm.protocol.budget import chain_budget
from packtherm.protocol.frames import Frame
from packtherm.protocol.messages import FrameType, report_in, scaled, unscaled
from packtherm.resources import resource
from tests.images.built import SINGLE, built, pack_of


def test_every_raw_value_round_trips_in_c_and_saturation_comes_before_the_cast(tmp_path):
    folders = ["-I", resource("firmware"), "-I", built("single", "host").folder]
    sources = [Path(__file__).with_name("check_values.c"), resource("firmware", "fw_value.c")]
    flags = ["-O2", "-fsanitize=undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    subprocess.run(["gcc", *flags, *folders, *sources, "-lm", "-o", tmp_path / "check"], check=True)
    done = subprocess.run([tmp_path / "check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_raw_values_round_trip_in_python_and_large_ones_saturate():
    raw = np.r_[np.arange(-(2**31), 2**31, 4099), -70000:70000, 2**31 - 1]
    np.testing.assert_array_equal(scaled(unscaled(raw)), raw)
    back = unscaled(scaled([-1e300, -40.0, -1e-5, 1e300, np.nan, np.inf, -np.inf]))
    np.testing.assert_allclose(back, [-32768, -40, -1 / 65536, 32768, *[np.nan] * 3], rtol=1e-9)


@pytest.mark.parametrize("size", [0, 9, 12, 34, 36])
def test_a_report_of_the_wrong_size_is_not_used(size):
    assert report_in(Frame(FrameType.SUMMARY, 0, bytes(size))) is None
    assert report_in(Frame(FrameType.VALUES, 0, bytes(size))) is None


@pytest.mark.parametrize(("cells", "baud"), [(3, 115200), (96, 115200), (400, 460800)])
def test_a_chain_gets_the_lowest_usual_baud_rate_at_which_it_fits(cells, baud):
    budget = chain_budget(build_model(long_pack(cells)))
    assert budget.baud == baud
    assert budget.round_bytes * 10 / baud < budget.round_s <= 1


def test_a_chain_that_does_not_fit_is_refused_with_its_numbers_and_a_remedy():
    pack = parse_pack(long_pack(400).text + "[firmware]\nbaud = 115200\n", "long.toml")
    with pytest.raises(packtherm.CheckError, match=r"18831 bytes takes 2\.9.*baud = 460800"):
        chain_budget(build_model(pack))


def test_check_states_the_round_and_refuses_a_slow_chain_unless_there_is_none():
    found = packtherm.check(pack_of("single"))
    assert (found.baud, found.round_bytes) == (115200, 36 + 55)
    slow = SINGLE.replace("cells = 1", "cells = 1\nstep_s = 0.5") + "[firmware]\nbaud = 1200\n"
    with pytest.raises(packtherm.CheckError, match="does not fit its step"):
        packtherm.check(parse_pack(slow, "slow.toml"))
    assert packtherm.check(parse_pack(slow + "chain = false", "slow.toml")).round_s is None
