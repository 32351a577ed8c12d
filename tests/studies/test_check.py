import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.filters.errors import errors_against
from packtherm import Truth, check, replay, simulate
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.scopes import design_filter
from packtherm.simulation.loads import varying_profile
from packtherm.simulation.truth import stated_errors
from tests.support import CAN, PAD, cylinder, make_pack, steady_heat

ONE_SENSOR = [{"name": "a", "face": "+z", "cells": [1]}]
MODULE = {"scope": "module"}
SURE = dict.fromkeys(
    (
        *(f"{name}_percent" for name in ("heat", "cooling", "conductivity", "heat_capacity")),
        *("heat_spread_percent", "cooling_spread_percent", "sensor_offset_K"),
    ),
    0.0,
)
SLOW = {"pack": {"cells": 4, "step_s": 20.0}, "gap": PAD, "cooling": {"h_W_per_m2K": 8.0}}
SLOW |= {"sensors": [{"name": "a", "face": "+z", "cells": [1, 3]}]}
PLATE = {"plates": [{"face": "-z", "h_W_per_m2K": 400.0, "flow_W_per_K": 10.0}]}
PACKS = {
    "a slow chain": SLOW,
    "a cylinder": cylinder(pack={"step_s": 4.0}),
    "a slow module": SLOW | {"filter": MODULE},
    "two rows on a plate": SLOW
    | PLATE
    | {"pack": {"cells": 4, "rows": 2, "step_s": 10.0}, "filter": MODULE},
}


def test_a_well_watched_pack_has_no_warning_and_errs_more_with_wrong_parameters():
    found = check(make_pack(electrical={"resistance_at_C": [0, 25], "resistance_mohm": [4, 2]}))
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
        ({"electrical": {"resistance_mohm": 0.002}}, "resistance_mohm is in milliohms"),
    ],
)
def test_it_warns_where_an_estimate_or_alarm_cannot_be_trusted(changes, warning):
    assert any(warning in text for text in check(make_pack(**changes)).warnings)


def slowest_s(pack):
    """How long a warm pack takes to lose all but 1 / e of its heat."""
    run = simulate(pack, steady_heat(pack, 0.0, 600), truth=Truth(start_C=35.0))
    rise_K = run.mean_C.mean(1) - run.log.sink_C[0, 0]
    return run.log.time_s[np.flatnonzero(rise_K < rise_K[0] / np.e)[0]]


@pytest.mark.parametrize("name", PACKS)
def test_the_worst_corner_in_a_full_simulation_is_near_what_check_states(name):
    pack = make_pack(**PACKS[name])
    found, slow_s = check(pack), slowest_s(pack)
    library = compile_design(design_filter(pack), "float")
    assert found.simulated_s > 4 * slow_s
    load = varying_profile(pack, found.mismatch_load_W, 4 * slow_s, seed=3)
    spread = pack.spec.uncertainty.cooling_spread_percent / 100
    corners = []
    for seed, signs in enumerate(itertools.product((1, -1), repeat=4)):
        truth = replace(stated_errors(pack, signs), cooling_spread=spread)
        run = simulate(pack, load, truth=truth, seed=seed, field=True)
        errors = errors_against(pack, run, CompiledFilter(library), from_s=slow_s)
        corners.append([errors.field_rms_K, errors.hot_spot_mean_K])
    stated_K = np.transpose([(c.mismatch_rms_K, c.mismatch_hot_spot_K) for c in found.cells])
    assert all(cell.max_margin_K > cell.mismatch_hot_spot_K for cell in found.cells)
    ratio = np.max(corners, axis=0) / stated_K
    # The trials take the lesser of the two spreads at a third, and these truths both in full.
    assert ratio.max() < 1.2 and ratio.max(1).min() > 0.5, ratio.round(2).tolist()


@pytest.mark.parametrize("scope", ["cell", "module"])
@pytest.mark.parametrize("uncertainty", [{"load_W": 0.01}, SURE | {"load_W": 0.01}])
def test_a_wrong_model_never_errs_less_than_a_right_one(scope, uncertainty):
    found = check(make_pack(**SLOW, filter={"scope": scope}, uncertainty=uncertainty))
    assert found.mismatch_rms_K >= found.expected_rms_K
    for cell in found.cells:
        assert min(cell.mismatch_rms_K, cell.mismatch_hot_spot_K) >= cell.expected_rms_K


@pytest.mark.parametrize(
    ("capacity_Ah", "mohm", "parallel", "least_A", "most_A"),
    [(280.0, 0.4, 1, 140, 280), (4.2, 15.0, 1, 8, 17), (4.2, 15.0, 3, 24, 51)],
    ids=["storage", "21700", "21700 in parallel"],
)
def test_the_default_load_is_a_current_that_such_cells_carry(
    capacity_Ah, mohm, parallel, least_A, most_A
):
    electrical = {"capacity_Ah": capacity_Ah, "resistance_mohm": mohm}
    found = check(make_pack(electrical=electrical, pack={"parallel": parallel}, filter=MODULE))
    assert least_A <= found.mismatch_load_A <= most_A
    heat_W = (found.mismatch_load_A / parallel) ** 2 * mohm / 1000
    assert found.mismatch_load_W == pytest.approx(heat_W)


def hot_spot_errors_K(pack, heat_W, rows, grid=None):
    """[row, cell] of the filter, on a pack that is as its file says and sensors without noise."""
    quiet = replace(pack, sensors=tuple(replace(each, noise_K=0.0) for each in pack.sensors))
    run = simulate(quiet, steady_heat(pack, heat_W, rows), truth=Truth(grid=grid))
    return replay(pack, run.log).max_C - run.max_C


@pytest.mark.parametrize("scope", ["cell", "module"])
def test_the_grids_error_is_that_against_a_much_finer_grid(scope):
    pack = make_pack(
        **cylinder(cell={"grid": [3, 4]}, pack={"step_s": 4.0}),
        cooling={"h_W_per_m2K": 60.0},
        plates=[{"face": "-z", "h_W_per_m2K": 800.0}],
        filter={"scope": scope},
        uncertainty={"load_W": 6.0},
    )
    error_K = hot_spot_errors_K(pack, 6.0, 500, (17, 25))[-1, 0]
    assert abs(error_K) > 0.1
    assert 0.8 < check(pack).grid_error_K / error_K < 2


def test_the_reductions_error_is_that_against_the_full_grid_and_falls_with_more_modes():
    stated_K = []
    for modes in (2, 4):
        changes = SLOW | PLATE | {"sensors": [], "filter": MODULE | {"modes": modes}}
        pack = make_pack(**changes, uncertainty={"load_W": 20.0})
        stated_K.append(check(pack).reduction_error_K)
        error_K = np.abs(hot_spot_errors_K(pack, 20.0, 200)).max()
        assert stated_K[-1] / 10 < error_K < 1.1 * stated_K[-1]
    assert stated_K[1] < stated_K[0] / 2


FINE = {"cell": {"grid": [5, 7, 5]}, "filter": MODULE}
FAR = {"pack": {"cells": 6}, "gap": PAD, "sensors": ONE_SENSOR}
COARSE = {"cell": {"grid": [2, 2, 2]}, "cooling": {"h_W_per_m2K": 100.0}}


@pytest.mark.parametrize(
    ("changes", "doubt", "cause", "remedy"),
    [
        (FINE, {"heat_percent": 60.0}, "the heat (", "uncertainty.heat_percent"),
        (FINE, {"cooling_percent": 60.0}, "the cooling", "uncertainty.cooling_percent"),
        (FINE, {"conductivity_percent": 70.0}, "the conductivity", "conductivity_percent"),
        (FINE, {"sensor_offset_K": 3.0}, "noise and the sensors' offsets", "calibrate"),
        (FAR, {"heat_spread_percent": 20.0}, "differences", "a sensor is missing"),
        (FAR | FINE, {"cooling_spread_percent": 30.0}, "differences", "a sensor is missing"),
        (COARSE, {}, "the grid", "a finer cell.grid"),
        (FINE | PLATE | {"filter": MODULE | {"modes": 1}}, {}, "the reduction", "filter.modes"),
        ({"filter": {"kind": "paper"}}, {"heat_percent": 60.0}, "the heat (", '"robust"'),
        ({"sensors": []}, {"heat_percent": 60.0}, "the heat (", "add sensors"),
    ],
)
def test_the_advice_follows_the_cause(changes, doubt, cause, remedy):
    found = check(make_pack(**changes, uncertainty=SURE | doubt | {"load_W": 20.0}))
    assert found.why.startswith(cause) and remedy in found.next_step, (found.why, found.next_step)


def test_the_middle_of_a_long_chain_gets_the_errors_of_a_short_one():
    short, long = (check(make_pack(pack={"cells": cells})).cells for cells in (8, 30))
    assert long[15].mismatch_rms_K == pytest.approx(short[4].mismatch_rms_K, rel=0.25)
