import itertools

import numpy as np
import pytest

from packtherm import check, simulate
from packtherm.cell.design import design_pack
from packtherm.simulation.truth import stated_errors
from packtherm.studies import mismatch
from packtherm.studies.mismatch import errors_against, trial_profile
from packtherm.studies.replay import make_estimator
from packtherm.studies.worst_case import worst_case
from tests.support import CAN, PAD, cylinder, make_pack

ONE_SENSOR = [{"name": "a", "face": "+z", "cells": [1]}]


def test_a_well_watched_pack_has_no_warning_and_errs_more_with_wrong_parameters():
    found = check(make_pack())
    assert (found.states, found.sensors, found.warnings) == (108, 3, ())
    assert all(
        0 < cell.expected_rms_K <= cell.worst_node_rms_K < cell.mismatch_rms_K
        for cell in found.cells
    )


def test_cells_far_from_any_sensor_have_the_larger_error():
    cells = check(make_pack(pack={"cells": 6}, gap=PAD, sensors=ONE_SENSOR)).cells
    assert cells[3].expected_rms_K > cells[0].expected_rms_K


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"sensors": []}, "the model's prediction alone"),
        ({"sensors": ONE_SENSOR}, "cells 2 to 3: no sensor"),
        (
            {"sensors": ONE_SENSOR, "filter": {"kind": "paper"}},
            "the sensors cannot support an estimate",
        ),
        ({"alarms": {"rise_K_per_min": 1.0}}, "noise alone can raise the alarm"),
        (
            {"case": CAN | {"conductivity_W_per_mK": 0.2}, "cooling": {"h_W_per_m2K": 200.0}},
            "describe such a face in [[plates]]",
        ),
        ({"pack": {"step_s": 60.0}}, "make a rise lag by"),
    ],
)
def test_it_warns_where_an_estimate_or_alarm_cannot_be_trusted(changes, warning):
    assert any(warning in text for text in check(make_pack(**changes)).warnings)


@pytest.mark.parametrize("changes", [{"gap": PAD}, cylinder()], ids=["prismatic", "cylinder"])
def test_no_corner_of_the_stated_errors_is_much_worse_than_what_check_states(changes):
    design = design_pack(make_pack(**changes))
    pack, stated = design.pack, worst_case(design)
    corners = []
    for signs in itertools.product((1, -1), repeat=4):
        run = simulate(
            pack, trial_profile(design.model), truth=stated_errors(pack, signs), field=True
        )
        corners.append(errors_against(pack, run, make_estimator(design, "ss-dkf")))
    for name in ("field_rms_K", "hot_spot_mean_K"):
        worst_K = np.max([getattr(errors, name) for errors in corners], axis=0)
        assert getattr(stated, name) == pytest.approx(worst_K, rel=0.15)


def test_a_long_uniform_pack_gets_the_errors_of_a_short_one_in_every_cell():
    short, long = (check(make_pack(pack={"cells": cells})).cells for cells in (7, 60))
    assert long[30].mismatch_rms_K == max(cell.mismatch_rms_K for cell in short[1:6])
    assert long[-1].mismatch_rms_K == short[-1].mismatch_rms_K


def test_the_error_of_a_coarse_grid_is_still_counted_when_a_fine_truth_is_too_dear(monkeypatch):
    design = design_pack(
        make_pack(cell={"grid": [4, 2, 3]}, cooling={"h_W_per_m2K": 60.0}, gap=PAD)
    )
    simulated = worst_case(design).hot_spot_mean_K.max()
    monkeypatch.setattr(mismatch, "_MOST_NODE_UPDATES", 0)
    assert 0.7 * simulated < worst_case(design).hot_spot_mean_K.max() < 3 * simulated
    assert mismatch.missed_grid_error_K(design.pack, 8.6) > 0.2
