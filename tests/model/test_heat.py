import numpy as np
import pytest

from packtherm.model.heat import HeatModel
from tests.support import OCV, make_pack


def heat_model(**electrical):
    return HeatModel(make_pack(pack={"cells": 2}, electrical=electrical))


def test_heat_is_current_times_overpotential_with_each_cells_own_voltage():
    heat = heat_model(**OCV, initial_soc=0.5).advance(np.array([50.0]), np.array([[3.6, 3.5]]))
    assert heat.irreversible_W[0] == pytest.approx([5, 10])


def test_charge_is_counted_across_calls():
    model = heat_model(**OCV, initial_soc=1.0)
    for _ in range(2):
        model.advance(np.full(900, 40.0), np.full((900, 2), 3.6))  # A quarter of 40 Ah.
    assert model.advance(np.zeros(1), np.full((1, 2), 3.6)).ocv_V[0] == pytest.approx(3.7)


def test_a_positive_entropic_coefficient_cools_on_discharge_and_warms_on_charge():
    heat = heat_model(entropic_mV_per_K=0.22).advance(
        np.array([100.0, -100]), np.full((2, 2), np.nan)
    )
    assert heat.entropic_W_per_K[:, 0] * 300 == pytest.approx([-6.6, 6.6])
    assert heat.irreversible_W == pytest.approx(20)


def test_without_a_stated_charge_it_comes_from_the_first_voltage_less_the_ohmic_drop():
    heat = heat_model(**OCV).advance(np.array([0.0, 50]), np.array([[3.95, np.nan], [3.85, 3.6]]))
    assert heat.ocv_V[1] == pytest.approx([3.95, 3.7])


@pytest.mark.parametrize("voltage_V", [np.nan, 0.0, 48.0])
def test_a_missing_or_implausible_voltage_falls_back_on_the_resistance_and_says_so(voltage_V):
    heat = heat_model(**OCV, initial_soc=0.5).advance(
        np.array([50.0]), np.array([[voltage_V, 3.5]])
    )
    assert heat.irreversible_W[0] == pytest.approx([5, 10])
    assert heat.voltage_missing.tolist() == [[True, False]]
