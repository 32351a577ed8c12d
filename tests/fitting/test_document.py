import re

import numpy as np
import pytest

import packtherm
from packtherm.fitting.document import with_an_entry_per_cell, with_bulk_core, with_values
from packtherm.model.network import thermal_networks
from packtherm.pack.load import parse_pack
from packtherm.resources import example_names
from tests.fitting.support import TEXT, TRUE, WRONG, cylinder, measured

BULK = TEXT[TEXT.index("density_kg") : TEXT.index("[electrical]")]
LAYER = """
[[core.layers]]  # {0}
thickness_um = 50
density_kg_per_m3 = 2000
specific_heat_J_per_kgK = 1000
conductivity_W_per_mK = {1}  # measured on {0}
"""
LAYERED = {
    BULK: 'layer_axis = "r"\n' + LAYER.format("foil", 40) + LAYER.format("paste", 0.3) + "# x\n"
}


def comments(text):
    return re.findall(r"#.*", text)


def test_the_new_file_differs_only_in_the_fitted_numbers_the_uncertainty_and_a_footnote():
    pack = cylinder(WRONG)
    text = packtherm.fit(pack, measured(cylinder()), list(TRUE)).pack.text
    body, footnote = text.split("\n# Fitted by packtherm")
    body = body[: body.index("\n[uncertainty]")]
    assert re.sub(r"[\d.]+", "0", body) == re.sub(r"[\d.]+", "0", pack.text)
    assert sum(a != b for a, b in zip(body.split("\n"), pack.text.split("\n"), strict=True)) == 3
    assert re.search(r"cooling = [\d.]+ W/m²K \([\d.]+ to [\d.]+\)", footnote)


@pytest.mark.parametrize("name", [*example_names(), "layers as tables"])
def test_rewriting_for_a_fit_keeps_the_physics_the_sensors_and_every_comment(name):
    pack = cylinder(LAYERED) if " " in name else packtherm.example_pack(name)
    new = with_an_entry_per_cell(with_bulk_core(pack))
    assert all(comment in new.text for comment in comments(pack.text))
    assert [(s.name, s.position_mm) for s in new.sensors] == [
        (s.name, s.position_mm) for s in pack.sensors
    ]
    old, bulk = (thermal_networks(each)[0] for each in (pack, new))
    np.testing.assert_allclose(bulk.capacity_J_per_K, old.capacity_J_per_K, rtol=1e-5)
    for a, b in zip(bulk.conductance_W_per_K, old.conductance_W_per_K, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-5)


@pytest.mark.parametrize(
    "cooling", ["cooling = { h_W_per_m2K = 40 }", "cooling.h_W_per_m2K = 40  # dotted"]
)
def test_values_go_into_tables_however_they_are_written(cooling):
    text = TEXT.replace("[cooling]\nh_W_per_m2K = 40\n", "").replace("[pack]", cooling + "\n[pack]")
    text = text.replace("[filter]\nsensor_noise_K = 0.05\n", "")
    values = {("cooling", "face_h_W_per_m2K", "+z"): 7.0, ("filter", "node_noise_K"): 0.5}
    spec = with_values(parse_pack(text, "cell.toml"), values).spec
    assert (spec.cooling.face_h_W_per_m2K, spec.filter.node_noise_K) == ({"+z": 7}, 0.5)
