from dataclasses import replace

import numpy as np
import pytest

import packtherm
from packtherm.errors import InputError
from packtherm.logs.log import blank_log
from packtherm.model.heat import HeatModel
from tests.support import OCV, make_pack

PAIR = {"resistance_mohm": 2.0, "polarisation_mohm": 1.0, "polarisation_s": 40.0}
BY_TEMPERATURE = {
    "resistance_at_C": [-10.0, 30.0],
    "resistance_mohm": [6.0, 2.0],
    "polarisation_mohm": [5.0, 1.0],
    "polarisation_s": 40.0,
}


def heats_W(model, current_A, mean_C=25.0):
    nothing, at_C = np.full(len(model.cell_A), np.nan), np.full(len(model.cell_A), mean_C)
    return np.array([model.step(amps, nothing, at_C)[0][0] for amps in current_A])


def test_the_heat_of_a_step_rises_as_the_pair_charges():
    found_W = heats_W(HeatModel(make_pack(electrical=PAIR)), [100.0] * 400)
    exact_W = 100**2 * (0.002 + 0.001 * (1 - np.exp(-(np.arange(400) + 0.5) / 40)))
    assert found_W == pytest.approx(exact_W, rel=0.007)


@pytest.mark.parametrize("step_s", [1.0, 20.0, 200.0])
def test_the_energy_of_a_long_charge_does_not_depend_on_the_step(step_s):
    model = HeatModel(make_pack(pack={"step_s": step_s, "cells": 1}, electrical=PAIR))
    energy_J = heats_W(model, [-100.0] * round(2000 / step_s)).sum() * step_s
    assert energy_J == pytest.approx(100**2 * (0.003 * 2000 - 0.001 * 40))


def test_the_pair_follows_the_temperature_and_divides_among_parallel_cells():
    pack = make_pack(
        pack={"cells": 2, "parallel": 2}, filter={"scope": "module"}, electrical=BY_TEMPERATURE
    )
    found_W = heats_W(HeatModel(pack), [200.0] * 600, mean_C=10.0)
    assert found_W[[0, -1]] == pytest.approx([100**2 * (0.004 + 0.003 / 41), 100**2 * 0.007])


def test_a_sleep_relaxes_the_pair_as_steps_at_rest_do():
    slept, stepped = (HeatModel(make_pack(electrical=PAIR)) for _ in range(2))
    heats_W(slept, [100.0] * 100)
    slept.sleep(30)
    assert heats_W(slept, [100.0]) == pytest.approx(
        heats_W(stepped, [100.0] * 100 + [0.0] * 30 + [100.0])[-1:]
    )


def test_a_simulated_voltage_relaxes_and_leaves_the_count_where_it_belongs():
    pack = make_pack(pack={"cells": 1}, electrical=OCV | PAIR)
    profile = replace(blank_log(pack, 400), current_A=np.r_[0, [40.0] * 359, [0.0] * 40])
    voltage_V = packtherm.simulate(pack, profile).log.voltage_V[:, 0]
    rested_V = 4.0 - 359 / 3600
    assert rested_V - voltage_V[[360, 399]] == pytest.approx([0.039, 0.0149], abs=3e-4)
    model = HeatModel(pack)
    for amps, volts in zip(profile.current_A, voltage_V, strict=True):
        model.step(amps, np.array([volts]), np.array([25.0]))
    assert model.soc == pytest.approx(0.8 - 359 / 3600, abs=1e-6)


@pytest.mark.parametrize("numeric", ["float", "fixed"])
def test_the_generated_code_gives_the_pairs_heat_across_a_sleep(numeric):
    pack = make_pack(
        pack={"cells": 1}, filter={"scope": "module"}, electrical=BY_TEMPERATURE, sensors=[]
    )
    filters = packtherm.Filter(pack, numeric=numeric), packtherm.Filter(pack, filter="ss-dkf")
    for amps in [80.0] * 30 + [None] + [-60.0] * 5:
        if amps is None:
            [each.sleep(21) for each in filters]
            continue
        compiled, reference = (each.step(current_A=amps).heat_W for each in filters)
        assert compiled == pytest.approx(reference, abs=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"polarisation_mohm": 1.0}, "an RC pair needs polarisation_s"),
        (PAIR | OCV | {"resistance_mohm": None}, "an RC pair needs resistance_mohm"),
        (PAIR | {"polarisation_s": [10.0, 20.0]}, "polarisation_s needs resistance_at_C"),
        (BY_TEMPERATURE | {"polarisation_mohm": [1.0]}, "give polarisation_mohm as a list of as"),
        (PAIR | {"polarisation_s": 0.0}, "polarisation_s"),
    ],
)
def test_an_incomplete_pair_is_refused_with_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        make_pack(electrical=keys)
