import pytest

from packtherm import check
from tests.support import CAN, PAD, make_pack

ONE_SENSOR = [{"name": "a", "face": "+z", "cells": [1]}]


def test_a_well_watched_pack_has_no_warning_and_errs_more_with_wrong_parameters():
    found = check(make_pack())
    assert (found.states, found.sensors, found.warnings) == (108, 3, ())
    assert all(
        0 < cell.expected_rms_K <= cell.worst_node_rms_K < cell.mismatch_rms_K
        for cell in found.cells
    )


def test_cells_far_from_any_sensor_have_the_larger_error():
    cells = check(
        make_pack(
            pack={"cells": 6}, gap=PAD, sensors=ONE_SENSOR, uncertainty={"heat_spread_percent": 0.0}
        )
    ).cells
    assert cells[3].expected_rms_K > cells[0].expected_rms_K
    assert cells[3].mismatch_rms_K > cells[0].mismatch_rms_K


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
