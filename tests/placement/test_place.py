import tomllib

import numpy as np
import pytest

from benchmarks.filters.placement import random_entries, top_centre, unseen_errors
from packtherm import InputError, place
from packtherm.pack.load import parse_pack
from tests.support import PAD, cylinder, make_pack, pack_text

MODULE = {
    "cell": {"grid": [5, 5, 5]},
    "gap": PAD,
    "pack": {"cells": 2},
    "cooling": {"h_W_per_m2K": 8.0},
    "plates": [{"face": "-z", "h_W_per_m2K": 500.0}],
    "uncertainty": {"load_W": 12.0},
}


def test_it_beats_the_top_centre_and_the_median_random_choice_on_unseen_truths():
    pack = make_pack(**MODULE)
    placed = tomllib.loads(place(pack, 2, minimise="field").lines)["sensors"]
    layouts = [placed, top_centre(pack, 2), *(random_entries(pack, 2, seed) for seed in range(5))]
    field_K = unseen_errors(pack, layouts, 1500)[:, 0]
    assert field_K[0] < min(field_K[1], np.median(field_K[2:]))


def test_its_lines_are_a_pack_files_sensors_on_the_allowed_faces_and_more_of_them_help():
    found = place(make_pack(), 4, faces=["+z", "-x"])
    pack = parse_pack(pack_text(sensors=None) + "\n" + found.lines, "pack.toml")
    assert sorted(map(len, pack.fed)) == [1, 1, 2]
    assert {sensor.face for sensor in pack.sensors} <= {"+z", "-x"}
    assert [point.sensors for point in found.curve] == [1, 2, 3, 4]
    assert found.curve[-1].hot_spot_K < found.curve[0].hot_spot_K


def test_it_places_on_a_cylinder():
    (entry,) = tomllib.loads(place(make_pack(**cylinder()), 1).lines)["sensors"]
    assert entry["face"] in {"side", "-z", "+z"} and len(entry["at_mm"]) == 1


@pytest.mark.parametrize(
    ("sensors", "faces", "message"),
    [
        (0, None, "give 1 or more"),
        (1, ["top"], "there is no face 'top'"),
        (1, ["-z"], "room for 0 sensors"),
        (999, None, "not 999"),
    ],
)
def test_an_impossible_request_is_refused(sensors, faces, message):
    with pytest.raises(InputError, match=message):
        place(make_pack(**MODULE), sensors, faces=faces)
