import re
from dataclasses import replace

import numpy as np
import pytest

import packtherm
from packtherm.errors import InputError
from packtherm.fitting.document import with_values
from tests.fitting.support import cylinder, measured

SURE = "heat_percent = 2\ncooling_percent = 2\nconductivity_percent = 2\nheat_capacity_percent = 2"
STATED = {"[alarms]": f"[uncertainty]\n{SURE}\nload_W = 1.5\ncoverage_percent = 99\n[alarms]"}


@pytest.fixture(scope="module")
def log():
    return measured(cylinder(), rows=400)


def test_a_right_pack_passes_and_is_set_beside_the_mean_of_its_sensors(log):
    found = packtherm.validate(cylinder(STATED), log)
    side, core = found.sensors
    assert (found.passed, side.left_out, core.left_out) == (True, True, False)
    assert core.rms_K == pytest.approx(0.05, abs=0.02)  # The thermocouple's own noise.
    plain_K = np.sqrt(np.mean(np.diff(log.reading_C) ** 2))
    assert core.mean_of_fed_rms_K == pytest.approx(plain_K, rel=1e-3)
    assert np.isnan(side.mean_of_fed_rms_K)


def test_a_left_out_sensor_does_not_reach_its_own_estimate(log):
    drift_K = np.outer(np.linspace(0, 6, len(log)), [1, 0])
    found = packtherm.validate(cylinder(STATED), replace(log, reading_C=log.reading_C + drift_K))
    assert found.sensors[0].bias_K == pytest.approx(-3, abs=0.1)
    assert not found.passed


def test_following_the_advice_mends_a_shortfall():
    pack, log = cylinder(STATED), measured(cylinder(), rows=400, conductivity=0.5)
    found = packtherm.validate(pack, log)
    assert not found.passed
    assert any("cell1_core" in line and "packtherm fit" in line for line in found.advice)
    needed_K = float(re.search(r"model_K = ([\d.]+)", " ".join(found.advice))[1])
    assert needed_K < found.sensors[1].max_K + 0.1
    assert packtherm.validate(with_values(pack, {("uncertainty", "model_K"): needed_K}), log).passed


def test_surface_sensors_at_rest_are_said_to_prove_little(log):
    reading_C = np.tile([20.0, np.nan], (len(log), 1))
    rest = replace(log, current_A=0 * log.current_A, reading_C=reading_C)
    notes = " ".join(packtherm.validate(cylinder(), rest).notes)
    assert "core's temperature is not checked" in notes
    assert "hardly test the margins" in notes


def test_what_cannot_be_validated_is_refused(log):
    with pytest.raises(InputError, match="nothing to score"):
        packtherm.validate(cylinder(), replace(log, reading_C=np.nan * log.reading_C))
    with pytest.raises(InputError, match=r"give 50 to 99\.9"):
        packtherm.validate(cylinder(), log, coverage_percent=float("nan"))
    with pytest.raises(InputError, match="another pack"):
        packtherm.validate(cylinder({"cells = 1": "cells = 2"}), log)
