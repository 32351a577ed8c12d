"""`lump = "groups"`: one thermal model for each parallel group."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import packtherm
from packtherm.errors import InputError
from packtherm.estimates import Alarm
from packtherm.export.fmu_variables import fmu_variables
from packtherm.filters.load import design_load
from packtherm.logs.log import blank_log
from packtherm.model.assembly import pack_network
from packtherm.model.matrices import matrices
from packtherm.pack.groups import as_filtered
from packtherm.report.page import report_file
from packtherm.report.run import Run
from packtherm.scopes import design_filter
from packtherm.studies.replay import stream
from tests.support import OCV, PAD, make_pack, steady_heat

LUMPED = {"scope": "module", "lump": "groups"}
CYLINDER = {"shape": "cylinder", "size_mm": None, "diameter_mm": 21.0, "height_mm": 70.0}
PAIR = {"polarisation_mohm": 10.0, "polarisation_s": 30.0}
RIGHT = dict.fromkeys(("heat", "cooling", "conductivity", "heat_capacity", "heat_spread"), 0.0)


def block(**changes):
    """Two groups of three cylinders."""
    tables = {
        "pack": {"cells": 6, "rows": 2, "parallel": 3, "step_s": 5.0},
        "cell": CYLINDER | {"grid": [3, 3]},
        "core": {"conductivity_W_per_mK": [1.0, 25.0]},
        "electrical": OCV | PAIR | {"capacity_Ah": 4.0, "resistance_mohm": 20.0},
        "block": {"pitch_mm": 22.0},
        "sensors": [{"name": "can", "face": "side", "cells": [1, 5], "noise_K": 0.1}],
        "filter": LUMPED,
        "limit": {"max_C": 45.0},
    }
    return make_pack(**(tables | changes))


@cache
def uneven():
    """The middle cells run warmer, as their sides face neighbours. The file is stated as right."""
    stated = {f"{name}_percent": 0.0 for name in (*RIGHT, "cooling_spread")}
    return block(
        enclosure={"area_m2": 0.1, "mass_kg": 0.1},
        uncertainty=stated | {"load_W": 0.8, "sensor_offset_K": 0.0},
    )


def drive(pack, rows=240):
    current_A = np.where(np.arange(rows) // 20 % 2, 15.0, -15.0)
    return packtherm.simulate(pack, replace(blank_log(pack, rows), current_A=current_A))


def test_a_lumped_pack_stores_conducts_and_loses_the_same_heat():
    pack = make_pack(
        pack={"cells": 8, "rows": 2, "parallel": 2},
        gap=PAD,
        filter=LUMPED,
        plates=[{"face": "-z", "h_W_per_m2K": 200.0, "cells": [1, 2, 3]}],
        heaters=[{"face": "+z", "cells": [2, 7]}],
        overrides=[{"cells": [4], "core": {"density_kg_per_m3": 1500.0}}],
    )
    whole, lumped = (matrices(pack_network(each)) for each in (pack, as_filtered(pack)))
    same_field = np.kron(np.eye(4).repeat(2, 0), np.eye(pack.geometry.nodes))
    assert lumped.capacity_J_per_K == pytest.approx(whole.capacity_J_per_K @ same_field)
    conduction = same_field.T @ whole.conduction_W_per_K @ same_field
    assert lumped.conduction_W_per_K.toarray() == pytest.approx(conduction, abs=1e-9)
    for own, all_cells in zip(lumped.stages_W_per_K, whole.stages_W_per_K, strict=True):
        assert own.toarray() == pytest.approx(all_cells @ same_field)
    assert lumped.heaters.toarray() == pytest.approx(same_field.T @ whole.heaters)
    assert lumped.heat.sum(0) == pytest.approx(1.0)


def test_where_the_cells_of_a_group_are_alike_lumping_changes_no_estimate():
    table = {"at_C": [0.0, 60.0], "soc": [0.5], "current_A": [[2.0], [8.0]]}
    alike = {"block": None, "sensors": [], "limit": {"max_C": 45.0, "charge": table}}
    full, lumped = block(**alike, filter={"scope": "module"}), block(**alike)
    log = drive(full).log
    expected, found = (packtherm.replay(pack, log, field=True) for pack in (full, lumped))
    assert found.max_C.max() > 28
    for name in ("max_C", "min_C", "heat_W", "field_C"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=0.01)
    assert found.charge_limit_A == pytest.approx(expected.charge_limit_A, rel=0.01)
    assert design_load(as_filtered(lumped)).sustained_W == 3 * design_load(full).sustained_W


def test_the_margins_cover_each_cell_of_a_group_and_check_states_what_is_lost():
    pack = uneven()
    run = packtherm.simulate(pack, steady_heat(pack, 0.8, 2000))
    found, checked = packtherm.replay(pack, run.log, filter="c"), packtherm.check(pack)
    error_K = np.abs(found.max_C - run.max_C)
    assert error_K[-1].max() > 1 and (error_K < found.max_margin_K).all()
    assert (np.abs(found.min_C - run.min_C) < found.min_margin_K).all() and not found.alarm.any()
    assert checked.lumping_error_K == pytest.approx(error_K[-100:].mean(0).max(), rel=0.1)
    assert abs(checked.grid_error_K) < 0.2 and checked.why.startswith("lumping")
    assert [cell.sensors for cell in checked.cells] == [1, 0, 0, 0, 1, 0]
    assert checked.mismatch_load_W == pytest.approx(0.8)


def test_an_alarm_and_the_report_name_the_cells_of_the_file(tmp_path):
    pack, short = uneven(), packtherm.Short(cell=5, power_W=6.0, start_s=300.0)
    log = packtherm.simulate(
        pack, steady_heat(pack, 0.2, 160), truth=packtherm.Truth(short=short)
    ).log
    alarm = packtherm.replay(pack, log).alarm[-1]
    assert (alarm & Alarm.ABNORMAL_HEAT > 0).tolist() == [False] * 3 + [True] * 3
    design = design_filter(pack)
    with report_file(Run(design, log, "log", "ss-dkf"), tmp_path / "report.html") as digest:
        for part, found in stream(pack, log, design.reference(), digest.wants_field):
            digest.add(part, found)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "6 cells" in page and "one estimate for each group of 3" in page


def test_the_code_has_a_model_a_group_and_no_voltage_alarms_and_steps_by_cell(tmp_path):
    pack = block(alarms={"voltage": False}, pack={"cells": 9, "rows": 3, "parallel": 3})
    files = packtherm.generate(pack, tmp_path, numeric="fixed")
    assert not any("voltage" in path.name for path in files)
    assert "#define SMALL_CELLS 3\n" in (tmp_path / "small.h").read_text()
    filter = packtherm.Filter(tmp_path)
    for heat_W in (1.0, 2.0):
        found = filter.step(heat_W=heat_W * np.arange(9), reading_C=[25.0, 25.0])
        assert found.heat_W == pytest.approx(heat_W * np.repeat([1, 4, 7], 3))


def test_an_fmu_has_the_outputs_of_each_cell():
    named = {each.name: each for each in fmu_variables(design_filter(uneven()).pack)}
    assert [named[f"cell{n}_max_C"].index for n in range(1, 7)] == [0, 0, 0, 1, 1, 1]
    assert named["cell4_V"].index == named["group2_heat_W"].index == 1
    assert named["cell4_extra_heat_W"].scale == 3


@pytest.mark.parametrize(
    ("cells", "stages"), [([1, 2, 3, 4, 5, 6], ((0,), (1,))), ([4, 1, 2, 5], ((1, 0),))]
)
def test_a_coolant_meets_a_group_at_once(cells, stages):
    plate = {"face": "-z", "h_W_per_m2K": 100.0, "flow_W_per_K": 1.0, "cells": cells}
    assert as_filtered(block(plates=[plate])).sinks[1].branches[0].stages == stages


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"filter": {"lump": "groups"}}, 'without scope = "module" .* takes no lump'),
        (
            {"overrides": [{"cells": [5], "electrical": {"capacity_Ah": 3.0}}]},
            "filter.lump: cells 4 and 5 are in one parallel group",
        ),
        (
            {
                "plates": [
                    {"face": "-z", "h_W_per_m2K": 100.0, "flow_W_per_K": 1.0, "cells": cells}
                    for cells in ([1, 2], [3, 4])
                ]
            },
            'cells 1 to 3 are one parallel group, but lie on several branches of "coolant"',
        ),
    ],
)
def test_a_group_that_cannot_be_one_cell_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        block(**changes)
