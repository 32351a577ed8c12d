import numpy as np
import pytest

from packtherm.errors import InputError
from packtherm.model.heat import HeatModel
from tests.support import OCV, make_pack

COLD = {"resistance_mohm": [12.0, 4.0, 2.0], "resistance_at_C": [-20.0, 0.0, 25.0]}
LFP = {
    "ocv_soc": [0.0, 0.04, 0.12, 0.35, 0.6, 0.68, 0.96, 1.0],
    "ocv_V": [2.6, 3.05, 3.21, 3.285, 3.3, 3.33, 3.34, 3.48],
}


def heat_model(cells=2, step_s=1.0, **electrical):
    return HeatModel(make_pack(pack={"cells": cells, "step_s": step_s}, electrical=electrical))


def step(model, current_A, voltage_V=np.nan, mean_C=25.0, **more):
    cells = len(model.cell_A)
    return model.step(current_A, np.full(cells, voltage_V), np.full(cells, mean_C), **more)


def cycled(curve, current_A, step_s, start=0.9, ohm=0.002):
    """The voltage of a cell of 40 Ah."""
    soc = start - np.r_[0, np.cumsum(current_A)[:-1]] * step_s / 3600 / 40
    return np.interp(soc, curve["ocv_soc"], curve["ocv_V"]) - current_A * ohm


def run(model, current_A, voltage_V):
    heat_W, missing = np.array(
        [step(model, *row) for row in zip(current_A, voltage_V, strict=True)]
    ).T[0]
    return heat_W, missing


def test_heat_is_current_times_overpotential_with_each_cells_own_voltage():
    assert step(heat_model(**OCV, initial_soc=0.5), 50, [3.6, 3.5])[0] == pytest.approx([5, 10])


def test_charge_is_counted_without_a_voltage_and_stays_in_range():
    model = heat_model(**OCV, initial_soc=1.0)
    for current_A, steps, soc in ((40, 1800, 0.5), (400, 360, 0.0), (-400, 36, 0.1)):
        for _ in range(steps):
            step(model, current_A)
        assert model.soc == pytest.approx(soc)


def test_a_positive_entropic_coefficient_cools_on_discharge_and_warms_on_charge():
    model = heat_model(entropic_mV_per_K=0.22)
    assert step(model, 100, mean_C=26.85)[0] == pytest.approx(20 - 6.6)
    assert step(model, -100, mean_C=26.85)[0] == pytest.approx(20 + 6.6)


def test_without_a_stated_charge_it_comes_from_the_first_voltage_less_the_ohmic_drop():
    model = heat_model(**OCV)
    step(model, 0, [3.95, np.nan])
    assert step(model, 50, [3.75, 3.6])[0] == pytest.approx([10, 5])


@pytest.mark.parametrize("voltage_V", [np.nan, 0.0, 8.191, 48.0])
def test_a_missing_or_implausible_voltage_falls_back_on_the_resistance_and_says_so(voltage_V):
    heat_W, missing = step(heat_model(**OCV, initial_soc=0.5), 50, [voltage_V, 3.5])
    assert heat_W == pytest.approx([5, 10])
    assert missing.tolist() == [True, False]


def test_resistance_is_linear_between_its_temperatures_and_holds_beyond_them():
    heat_W, _ = step(heat_model(cells=4, **COLD), 100, mean_C=[-35, -10, 20, 60])
    assert heat_W == pytest.approx([120, 80, 24, 20])


@pytest.mark.parametrize(
    ("electrical", "words"),
    [
        ({"resistance_mohm": [3.0, 2.0]}, "needs resistance_at_C"),
        ({"resistance_at_C": [0.0, 25.0]}, "as a list of as many"),
        (COLD | {"resistance_at_C": [25.0, 0.0, -20.0]}, "must rise"),
        (COLD | {"resistance_mohm": [3.0, -1.0, 1.0]}, r"resistance_mohm\[2\]: found -1.0; give"),
        ({"resistance_mohm": "2"}, "resistance_mohm: found '2'; give a number, without quotes$"),
    ],
)
def test_a_bad_table_of_resistances_is_refused(electrical, words):
    with pytest.raises(InputError, match=words):
        make_pack(electrical=electrical)


def test_an_override_of_one_resistance_replaces_the_table():
    aged = [{"cells": [2], "electrical": {"resistance_mohm": 5.0}}]
    cells = make_pack(electrical=COLD, overrides=aged).cells
    assert [cell.electrical.resistance_ohm(0) for cell in cells] == [0.004, 0.005, 0.004]


def test_the_warm_cell_of_a_group_takes_more_current_and_the_group_counts_one_charge():
    pack = make_pack(
        pack={"cells": 2, "parallel": 2},
        filter={"scope": "module"},
        electrical=OCV | COLD | {"initial_soc": 0.5},
    )
    model = HeatModel(pack)
    assert step(model, 90, mean_C=[0, 25])[0] == pytest.approx([30**2 * 0.004, 60**2 * 0.002])
    assert model.soc == pytest.approx(0.5 - 90 / 3600 / 80)
    assert step(model, 90, 3.5, [0, 25])[0] == pytest.approx([6, 12], rel=2e-3)


@pytest.mark.parametrize("curve", [OCV, LFP], ids=["nmc", "lfp"])
@pytest.mark.parametrize("offset_A", [0.24, -0.24])
def test_an_offset_in_the_current_does_not_make_the_heat_drift(curve, offset_A):
    day_A = np.repeat([8.0, 0, -8, 0], [480, 240, 480, 1680])
    current_A = np.tile(day_A, 10)
    model = heat_model(1, 30.0, **curve)
    heat_W, missing = run(model, current_A + offset_A, cycled(curve, current_A, 30))
    error_W = np.abs(heat_W - current_A**2 * 0.002).reshape(10, -1)[:, day_A != 0].mean(1)
    assert error_W.max() < 0.7 * 8**2 * 0.002
    assert error_W[-1] < 1.05 * error_W[1]
    assert not missing.any()


def test_a_resistance_twice_the_files_still_shows_in_the_heat_of_a_whole_discharge():
    current_A = np.r_[np.zeros(5), np.full(2700, 40.0)]
    heat_W, _ = run(heat_model(1, **OCV), current_A, cycled(OCV, current_A, 1, ohm=0.004))
    assert heat_W[5:] == pytest.approx(6.4, rel=0.005)


@pytest.mark.parametrize("first_V", [8.191, 5.0, 4.2 + 0.2, 3.2, 1.0])
def test_a_wild_first_voltage_is_forgotten(first_V):
    current_A = np.r_[np.zeros(30), np.full(300, 60.0)]
    voltage_V = cycled(OCV, current_A, 1, start=0.7)
    voltage_V[:5] = first_V
    assert run(heat_model(1, **OCV), current_A, voltage_V)[0][30:] == pytest.approx(7.2, rel=0.01)


def test_a_start_under_load_is_the_mean_of_many_voltages():
    current_A = np.tile([150.0, 20, 90, 0, 60], 60)
    voltage_V = cycled(OCV, current_A, 1, start=0.8)
    voltage_V[0] -= 0.3
    model = heat_model(1, **OCV)
    run(model, current_A, voltage_V)
    assert model.soc == pytest.approx(0.8 - current_A.sum() / 3600 / 40, abs=0.02)


def test_a_current_that_the_voltage_belies_is_neither_counted_nor_turned_into_heat():
    model = heat_model(**OCV, initial_soc=0.5)
    heat_W, missing = step(model, -3000, 3.65)
    assert np.isnan(heat_W).all() and not missing.any()
    assert model.soc == pytest.approx(0.5)


@pytest.mark.parametrize("slept_V", [3.7, 3.78, 4.1])
def test_a_charge_during_a_sleep_is_taken_from_the_first_voltage(slept_V):
    model = heat_model(**OCV, initial_soc=0.5)
    step(model, 80, 3.54)
    model.sleep(8 * 3600)
    step(model, 0, slept_V)
    assert step(model, 50, slept_V - 0.1)[0] == pytest.approx(5, rel=0.03)


def test_the_state_of_charge_of_the_bms_replaces_the_count():
    model = heat_model(**OCV, initial_soc=1.0)
    assert step(model, 50, 3.6, soc=0.5)[0] == pytest.approx(5)
