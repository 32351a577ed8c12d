from dataclasses import replace

import numpy as np
import pytest

from packtherm import Status, Truth, simulate
from packtherm.cell.design import design_pack
from packtherm.logs.log import blank_log
from packtherm.simulation import faults
from packtherm.studies.outcome import Outcome
from packtherm.studies.replay import collect, make_estimator
from tests.support import OCV, make_pack

SENSORS = [{"name": "a", "face": "+z", "cells": [1, 2]}]


@pytest.fixture(scope="module")
def design():
    return design_pack(
        make_pack(pack={"cells": 4}, electrical=OCV | {"initial_soc": 0.95}, sensors=SENSORS)
    )


@pytest.fixture
def log(design):
    profile = replace(blank_log(design.pack, 1200), current_A=np.full(1200, 60.0))
    return simulate(design.pack, profile, truth=Truth(heat=1.3, cooling=0.7)).log


def outcome_of(design, log):
    outcome = Outcome(design, log)
    outcome.add(log, collect(design.pack, log, make_estimator(design, "ss-dkf")))
    return outcome


def test_a_healthy_run_has_no_doubt_and_no_fault_though_its_cells_start_one_by_one(design, log):
    outcome = outcome_of(design, log)
    assert (list(outcome.balance.doubts()), outcome.faults) == ([], {})


def test_a_sensor_that_is_set_aside_is_named_and_not_held_against_the_model(design, log):
    outcome = outcome_of(design, faults.loose(log, 0, 700))
    assert list(outcome.set_aside) == [design.pack.sensors[0].cell + 1]
    assert 700 < min(outcome.set_aside.values()) < 760 and not outcome.poor_fits


def test_readings_that_all_freeze_are_doubted(design, log):
    log.reading_C[40:] = log.reading_C[40]
    (doubt,) = outcome_of(design, log).balance.doubts()
    assert doubt.startswith("More heat is unexplained in cells ")


def test_a_frozen_voltage_in_a_cell_without_a_sensor_is_doubted(design, log):
    log.voltage_V[:, 3] = log.voltage_V[0, 3]
    outcome = outcome_of(design, log)
    assert next(outcome.balance.doubts()).startswith("The heat that the voltage gives in cell 4 ")
    assert list(outcome.faults) == [Status.VOLTAGE_MISSING]
