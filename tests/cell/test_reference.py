from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from packtherm import InputError, Status, Truth, replay, simulate
from packtherm.cell.corrections import CentralCorrection
from packtherm.cell.design import design_pack
from packtherm.model.coupled import couple
from packtherm.model.discrete import build_model
from packtherm.studies.replay import make_estimator
from tests.support import OCV, every_row, make_pack, steady_heat

FILTERS = ["ckf", "dkf", "ss-dkf", "c"]


def textbook_filter(model, log, distributed):
    """The paper's equations with dense matrices; the DKF drops the covariance between cells."""
    step = couple(model.cells, whole_step=True)
    F, H = step.F.toarray(), linalg.block_diag(*(cell.H for cell in model.cells))
    F_P = F * np.kron(np.eye(3), np.ones((36, 36))) if distributed else F
    x, P, fields = np.full(len(F), 20.0), 25 * np.eye(len(F)), []
    for row, reading in enumerate(log.reading_C):
        if row:
            x = F @ x + step.heat @ log.heat_W[row - 1] + step.sinks @ log.sink_C[row - 1]
            P = F_P @ P @ F_P.T + 0.05**2 * np.eye(len(F))
        seen = ~np.isnan(reading)
        K = P @ H[seen].T @ np.linalg.inv(H[seen] @ P @ H[seen].T + 0.09 * np.eye(seen.sum()))
        x, P = x + K @ (reading[seen] - H[seen] @ x), P - K @ H[seen] @ P
        fields.append(x)
    return np.array(fields)


@pytest.mark.parametrize("name", ["ckf", "dkf"])
def test_the_time_varying_filters_are_the_papers_equations(name):
    pack = make_pack(filter={"kind": "paper"})
    log = simulate(pack, steady_heat(pack, [5, 20, 10], 80)).log
    log.reading_C[10:20, 1] = log.reading_C[30] = np.nan
    found = replay(pack, log, filter=name, start_C=20, field=True).field_C.reshape(80, -1)
    assert found == pytest.approx(textbook_filter(design_pack(pack).model, log, name == "dkf"))


@pytest.mark.parametrize("name", FILTERS)
def test_with_the_true_model_and_clean_readings_the_estimate_is_the_truth(name):
    pack = make_pack(
        electrical=OCV | {"entropic_mV_per_K": 0.3, "resistance_mohm": 6.0},
        sensors=[{"name": "a", "face": "+z", "noise_K": 0.001, "offset_K": 2.0}],
    )
    run = simulate(pack, field=True)
    found = replay(pack, run.log, filter=name, field=True)
    assert run.max_C.max() > 26
    assert np.abs(found.field_C - run.field_C)[200:].max() < 0.02
    assert not found.status.any()


@pytest.mark.parametrize("name", FILTERS)
def test_cells_without_sensors_take_a_common_heat_error_and_a_hot_start_from_their_neighbours(name):
    pack = make_pack(pack={"cells": 7}, sensors=[{"name": "a", "face": "+z", "cells": [2, 6]}])
    run = simulate(pack, steady_heat(pack, 10, 1500), truth=Truth(heat=1.5, start_C=50))
    found = replay(pack, run.log, filter=name)
    assert found.extra_heat_W[600:].mean(0) == pytest.approx(5, abs=0.4)
    assert found.max_C[30:] == pytest.approx(run.max_C[30:], abs=1.0)
    assert (found.status[0] & Status.GUESSED != 0).tolist() == [1, 0, 1, 1, 1, 0, 1]
    assert not found.status[5:].any()


@pytest.mark.parametrize("name", ["ss-dkf", "c"])
def test_a_silent_neighbour_counts_as_equally_warm(name):
    faces = {"-y": 0.0, "+y": 0.0}
    three, one = (
        make_pack(pack={"cells": n}, sensors=[], cooling={"face_h_W_per_m2K": faces})
        for n in (3, 1)
    )
    log = steady_heat(three, [80, 10, 0], 300)
    found = make_estimator(design_pack(three), name).advance(
        log, every_row(log), np.zeros((300, 3, 2), bool)
    )
    alone = simulate(one, steady_heat(one, 10, 300), field=True)
    assert found.field_C[:, 1] == pytest.approx(alone.field_C[:, 0], abs=1e-4)
    assert found.status[-1, 1] & Status.LOWER_SILENT and found.status[-1, 1] & Status.UPPER_SILENT


@pytest.mark.parametrize("name", ["ss-dkf", "c"])
def test_a_cell_whose_sensor_dies_borrows_after_a_minute_and_takes_it_back(name):
    pack = make_pack()
    run = simulate(pack, steady_heat(pack, 10, 1500), truth=Truth(heat=2))
    run.log.reading_C[5:1000, 1] = np.nan
    found = replay(pack, run.log, filter=name)
    assert found.status[[30, 500, 1200], 1].tolist() == [
        Status.READING_MISSING | Status.UNCORRECTED,
        Status.READING_MISSING | Status.INPUT_SUSPECT,  # Twice the heat is beyond [uncertainty].
        Status.INPUT_SUSPECT,
    ]
    assert found.extra_heat_W[700:1000, 1].mean() == pytest.approx(10, abs=0.5)


def test_with_every_sensor_dead_no_correction_goes_round_in_circles():
    pack = make_pack(pack={"cells": 5}, sensors=[{"name": "a", "face": "+z", "cells": [1, 5]}])
    log = replace(steady_heat(pack, 0, 9000), reading_C=np.full((9000, 2), np.nan))
    log.reading_C[:2] = [[25, 25], [27, 27]]
    found = replay(pack, log)
    assert np.ptp(found.mean_C[-100:], axis=0).max() < 1e-3
    assert (found.status[-1] & Status.UNCORRECTED).all()


def test_a_reference_sensor_is_scored_and_never_fed():
    sensors = [
        {"name": "top", "face": "+z"},
        {"name": "core", "at_mm": [60.0, 15.0, 45.0], "reference": True},
    ]
    pack = make_pack(sensors=sensors)
    log = simulate(pack, steady_heat(pack, 10, 50)).log
    before = replay(pack, log)
    log.reading_C[:, 1::2] += 50
    after = replay(pack, log)
    assert (after.max_C == before.max_C).all() and not after.alarm.any()
    assert after.innovation_K[:, 1::2] == pytest.approx(
        log.reading_C[:, 1::2] - after.core_C, abs=1e-4
    )


def test_the_ckf_refuses_a_pack_that_it_could_not_finish():
    pack = make_pack(pack={"cells": 200})
    with pytest.raises(InputError, match="the CKF is limited to 6000 states"):
        CentralCorrection(build_model(pack))
