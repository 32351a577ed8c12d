from dataclasses import replace

import numpy as np
import pytest

import packtherm
from packtherm.logs.log import blank_log
from tests.fitting.support import by_name, cylinder

SOC = np.linspace(0, 1, 11).round(1)
TRUE_MV_PER_K = np.interp(SOC, [0, 0.1, 0.4, 0.8, 1], [-0.5, -0.4, 0.1, 0.15, -0.05])


def cell(slopes=0.0, soc=0.5):
    table = f"ocv_soc = {SOC.tolist()}\nocv_V = {(3.2 + SOC).round(2).tolist()}\n"
    table += f"initial_soc = {soc}\nentropic_mV_per_K = {np.round(slopes, 4).tolist()}\n"
    return cylinder({"resistance_mohm": table + "resistance_mohm"})


def cycle(*currents_A):
    """Half an hour of each current from a nearly empty cell, with a rest after each."""
    pack = cell(TRUE_MV_PER_K, 0.05)
    amps = np.concatenate([np.repeat([each, 0.0], [450, 100]) for each in currents_A])
    return packtherm.simulate(pack, replace(blank_log(pack, len(amps)), current_A=amps)).log


def test_a_charge_and_a_discharge_give_a_table_of_the_entropic_coefficient_by_default():
    found = packtherm.fit(cell(soc=0.05), cycle(-4.5, 4.5)).pack.spec.electrical
    assert found.entropic_mV_per_K[1:-1] == pytest.approx(TRUE_MV_PER_K[1:-1], abs=0.05)


def test_a_charge_alone_leaves_the_coefficient_unless_it_is_named():
    log = cycle(-2.0)
    assert packtherm.fit(cell(soc=0.05), log).pack.spec.electrical.entropic_mV_per_K == [0]
    found = by_name(packtherm.fit(cell(soc=0.05), log, ["entropic"]))
    assert found["entropic.10"].value == pytest.approx(-0.4, abs=0.05)
    assert found["entropic.100"].remark.startswith("kept")  # The charge ends at 45 %.
