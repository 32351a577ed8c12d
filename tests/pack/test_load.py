import re

import pytest

from packtherm import InputError, example_pack, load_pack
from packtherm.model.discrete import build_model
from packtherm.pack.load import parse_pack
from packtherm.resources import example_names
from tests.support import CAN, OCV, PAD, cylinder, make_pack, pack_text

PLATE = {"face": "-z", "h_W_per_m2K": 500.0}

REFUSED = [
    ({"pack": {"cels": 2}}, "pack.cels: unknown key; did you mean cells?"),
    ({"pack": {"Rows": 2}}, "did you mean rows?"),
    ({"pack": {"scope": "module"}}, "pack.scope: unknown key; it belongs under [filter]"),
    ({"cooling": {"h": 2}}, "did you mean h_W_per_m2K?"),
    ({"core": {"thermal_conductivity": 2}}, "did you mean conductivity_W_per_mK?"),
    ({"electrical": {"resistance_ohm": 2}}, "did you mean resistance_mohm? Mind its unit."),
    ({"vendor": "any"}, "vendor: unknown key; the keys here are format, pack, cell"),
    (
        {"sensors": [{"name": "a", "face": "+z", "nois_K": 1.0}]},
        "sensors[1].nois_K: unknown key; did you mean noise_K?",
    ),
    ({"cooling": None}, "cooling: missing"),
    ({"format": None}, "format: missing"),
    ({"format": 2}, "newer packtherm"),
    ({"format": True}, "format: found True"),
    ({"pack": {"cells": 0}}, "pack.cells: found 0; give 1 or more"),
    ({"pack": {"cells": 10**9}}, "pack.cells: found 1000000000; give 2000 or less"),
    ({"pack": {"cells": 2.5}}, "pack.cells: found 2.5; give a whole number"),
    ({"pack": {"cells": "3"}}, "pack.cells: found '3'; give a whole number"),
    ({"pack": {"ambient_C": 300.0}}, "pack.ambient_C: found 300.0; give 200 or less"),
    (
        {"pack": {"step_s": 0.0333}},
        "pack.step_s: found 0.0333; give a whole number of milliseconds",
    ),
    (
        {"cooling": {"h_W_per_m2K": float("nan")}},
        "cooling.h_W_per_m2K: found nan; give a finite number",
    ),
    ({"cooling": {"h_W_per_m2K": -1.0}}, "give 0 or more"),
    ({"cooling": {"face_h_W_per_m2K": {"side": 3.0}}}, 'this shape has no face "side"'),
    ({"cell": {"size_mm": [0.12, 0.03, 0.09]}}, "cell.size_mm[1]: found 0.12; give 0.5 or more"),
    ({"cell": {"grid": [4, 3]}}, "give the nodes along x, y, z"),
    ({"cell": {"grid": [400, 300, 300]}}, "the limit is 4000 a cell"),
    ({"cell": {"grid": [20, 20, 10]}, "pack": {"cells": 2000}}, "the limit is 2000000"),
    ({"case": CAN | {"thickness_mm": 15.0}}, "no room is left for the core along y"),
    ({"core": {"conductivity_W_per_mK": [1.0, 2.0]}}, "takes one number, or [x, y, z]"),
    ({"core": {"density_kg_per_m3": None}}, "needs density_kg_per_m3"),
    ({"electrical": {"resistance_mohm": None}}, "needs resistance_mohm"),
    ({"electrical": OCV | {"ocv_soc": [0.0, 10.0, 50.0, 100.0]}}, "within 0 to 1 (not %)"),
    ({"electrical": OCV | {"ocv_V": [4.2, 3.7, 3.5, 3.0]}}, "ocv_V must not fall"),
    ({"electrical": {"entropic_mV_per_K": [0.1, 0.2]}}, "one for each of ocv_soc"),
    (
        {"sensors": [{"name": "a", "face": "+z", "at_mm": [121.0, 5.0]}]},
        "sensors[1]: at_mm has x = 121, outside the cell; give 0 to 120",
    ),
    ({"sensors": [{"name": "a", "face": "+z", "at_mm": [1.0]}]}, "here it takes [x, y]"),
    ({"sensors": [{"name": "a", "face": "top"}]}, "sensors[1].face: found 'top'"),
    ({"sensors": [{"name": "a", "face": "+z", "cells": [4]}]}, "names cell 4, but pack.cells is 3"),
    ({"sensors": [{"name": "a", "face": "+z"}] * 2}, "sensors[2]: the name 'cell1_a' is in use"),
    ({"sensors": [{"name": "a", "face": "-z"}], "plates": [PLATE]}, "lies under the plate"),
    ({"plates": [PLATE | {"face": "+y"}]}, "add a [gap] for a plate between cells"),
    ({"plates": [PLATE | {"temperature_C": t} for t in (20.0, 30.0)]}, "has two temperatures"),
    ({"tabs": [{"face": "+z", "heat_fraction": 0.6}] * 2}, "adds up to more than 1"),
    ({"gap": {}}, "a pad needs thickness_mm and conductivity_W_per_mK"),
    (cylinder(gap=PAD), "cylinders are modelled as standing apart"),
    (
        {"overrides": [{"cells": [2], "electrical": {"resistence_mohm": 1.0}}]},
        "overrides[1].electrical.resistence_mohm: unknown key; did you mean resistance_mohm?",
    ),
    (
        {"pack": {"name": "3 cells"}},
        "pack.name: '3_cells' cannot start the names in C; set pack.prefix",
    ),
    ({"pack": {"prefix": "a;b"}}, "pack.prefix: 'a;b' cannot start the names in C"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED, ids=[row[1][:40] for row in REFUSED])
def test_a_bad_value_is_refused_with_its_key_and_the_remedy(changes, message):
    with pytest.raises(InputError, match=r"^pack\.toml: ") as refusal:
        make_pack(**changes)
    assert message in str(refusal.value)


def test_broken_toml_names_the_line():
    with pytest.raises(InputError, match=r"not valid TOML.*line 2"):
        parse_pack("format = 1\n[pack\n", "pack.toml")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml"):
        load_pack(tmp_path / "absent.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor_reads_the_same(tmp_path, encoding):
    text = pack_text(pack={"name": "Größe", "prefix": "size"})
    (tmp_path / "pack.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_pack(tmp_path / "pack.toml").spec == parse_pack(text, "").spec


@pytest.mark.parametrize("name", example_names())
def test_each_example_is_commented_and_has_a_model(name):
    pack = example_pack(name)
    assert pack.text.startswith("#")
    assert build_model(pack).kinds


def test_the_paper_has_25_20_and_25_sensors_each_on_a_node():
    pack = example_pack("paper")
    assert [len(fed) for fed in pack.fed] == [25, 20, 25]
    assert all(pack.geometry.weights(s.position_mm).max() == 1 for s in pack.sensors)


def test_an_override_changes_its_cells_alone():
    pack = make_pack(overrides=[{"cells": [2], "electrical": {"resistance_mohm": 5.0}}])
    assert [cell.electrical.resistance_mohm for cell in pack.cells] == [2, 5, 2]
    assert pack.cells[1].electrical.capacity_Ah == 40


@pytest.mark.parametrize("changes", [{"step_s": 600.0}, {"step_s": 600.0, "cells": 1}])
def test_the_step_suggested_for_one_too_long_is_accepted(changes):
    stiff = {"cell": {"grid": [12, 5, 12]}}
    with pytest.raises(InputError, match=r"pack\.step_s: 600 s is too long") as refusal:
        build_model(make_pack(pack=changes, **stiff))
    remedy = float(re.search(r"use (\S+) s or less", str(refusal.value))[1])
    assert build_model(make_pack(pack=changes | {"step_s": remedy}, **stiff)).kinds[0].substeps > 1
