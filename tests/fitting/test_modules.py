from dataclasses import replace

import numpy as np
import pytest

import packtherm
from packtherm.logs.log import blank_log
from packtherm.simulation import faults
from tests.fitting.support import by_name, cylinder, measured
from tests.support import PAD, make_pack

TABLE = "resistance_at_C = [-20, 0, 25, 90]\nresistance_mohm = "
OCV = "initial_soc = 0.5\nocv_soc = [0, 1]\nocv_V = [3, 3.6]\n"


def module(h=400.0, flow=6.0, joint=0.2):
    pole = {"name": "pole", "face": "+z", "cells": [2], "joint_K_per_W": 5.0, "joint_mohm": joint}
    return make_pack(
        pack={"cells": 4, "rows": 2, "parallel": 2, "step_s": 2.0},
        gap=PAD,
        plates=[{"face": "-z", "h_W_per_m2K": h, "flow_W_per_K": flow, "temperature_C": 15.0}],
        heaters=[{"face": "-z"}],
        sensors=[{"name": "lid", "face": "+z", "cells": [1, 4]}, pole],
        filter={"scope": "module", "sensor_noise_K": 0.05},
        alarms={"enabled": False},
    )


def test_a_modules_plate_flow_and_joint_are_found_through_a_cycling_pump_and_slow_sensors():
    pack, rows = module(), np.arange(1200)
    load = replace(
        blank_log(pack, len(rows)),
        current_A=160.0 * (rows // 150 % 2),
        flow=np.column_stack([np.ones(len(rows)), rows // 200 % 3 > 0]),
        heater_W=60.0 * (rows < 250)[:, None],
    )
    log = faults.slow(packtherm.simulate(pack, load).log, 14, in_turn=True)
    found = packtherm.fit(module(250.0, 15.0, 0.1), log, ["plates", "flow", "joints", "noise"])
    values = {name: estimate.value for name, estimate in by_name(found).items()}
    true = {"plates.1": 400, "flow.coolant": 6, "joints.cell2_pole": 0.2}
    true |= {"joints.cell2_pole.time": 60, "noise.sensor": 0.05}
    assert values == pytest.approx(true, rel=0.1)
    assert not found.poor


@pytest.mark.parametrize("voltages", ["", OCV], ids=["from the heat", "from the voltage"])
def test_a_table_of_resistances_is_found_from_logs_at_several_ambients(voltages):
    def cell(mohm, ambient_C=20):
        changes = {"resistance_mohm = 15": voltages + TABLE + mohm}
        return cylinder(changes | {"ambient_C = 20": f"ambient_C = {ambient_C}"})

    logs = [measured(cell("[24, 12, 6, 6]", at_C), rows=300) for at_C in (-20, 0, 15)]
    found = packtherm.fit(cell("[15, 15, 8, 6]"), logs, ["resistance", "cooling"])
    assert found.pack.spec.electrical.resistance_mohm == pytest.approx([24, 12, 6, 6], rel=0.03)
    assert by_name(found)["resistance.90"].remark.startswith("kept")


def test_a_point_that_the_first_guess_never_warms_up_to_is_fitted_all_the_same():
    def cell(mohm):
        table = f"resistance_at_C = [20, 23, 30]\nresistance_mohm = {mohm}"
        return cylinder({"resistance_mohm = 15": table})

    found = packtherm.fit(cell([1, 1, 1]), measured(cell([15, 12, 9]), rows=300), ["resistance"])
    assert found.pack.spec.electrical.resistance_mohm == pytest.approx([15, 12, 9], rel=0.1)


def test_one_bad_log_among_good_ones_makes_the_fit_poor_and_is_named():
    good = measured(cylinder(), rows=300)
    bad = replace(good, current_A=np.full(300, 8.0))[:100]
    found = packtherm.fit(cylinder(), [good, good, bad], ["conductivity.r"])
    assert found.poor
    assert any(text.startswith("log 3: the model explains") for text in found.warnings)
