import tomllib

import numpy as np
import pytest

from benchmarks.filters.placement import random_entries, top_centre, unseen_errors
from packtherm import InputError, check, place
from packtherm.pack.load import parse_pack
from packtherm.placement.place import with_sensors
from tests.support import PAD, cylinder, make_pack, pack_text

MODULE = {
    "cell": {"grid": [5, 5, 5]},
    "gap": PAD,
    "pack": {"cells": 2, "step_s": 5.0},
    "cooling": {"h_W_per_m2K": 8.0},
    "plates": [{"face": "-z", "h_W_per_m2K": 500.0}],
    "uncertainty": {"load_W": 12.0},
}


def placed(pack, count, **options):
    found = place(pack, count, **options)
    return found, with_sensors(pack, tomllib.loads(found.lines)["sensors"])


@pytest.mark.parametrize("scope", ["cell", "module"])
def test_it_beats_the_top_centre_and_the_median_random_choice_on_unseen_truths(scope):
    pack = make_pack(**MODULE, filter={"scope": scope})
    chosen = tomllib.loads(place(pack, 2, minimise="field").lines)["sensors"]
    layouts = [chosen, top_centre(pack, 2), *(random_entries(pack, 2, seed) for seed in range(5))]
    field_K = unseen_errors(pack, layouts, 1500)[:, 0]
    assert field_K[0] < min(field_K[1], np.median(field_K[2:]))


def test_its_lines_are_a_pack_files_sensors_on_the_allowed_faces_and_more_of_them_help():
    found = place(make_pack(), 4, faces=["+z", "-x"])
    pack = parse_pack(pack_text(sensors=None) + "\n" + found.lines, "pack.toml")
    assert sorted(map(len, pack.fed)) == [1, 1, 2]
    assert {sensor.face for sensor in pack.sensors} <= {"+z", "-x"}
    assert [point.sensors for point in found.curve] == [1, 2, 3, 4]
    assert found.curve[-1].worst_hot_spot_K < found.curve[0].worst_hot_spot_K
    assert found.curve[-1].field_rms_K < found.curve[0].field_rms_K


@pytest.mark.parametrize("scope", ["cell", "module"])
def test_its_errors_are_those_that_check_states(scope):
    pack = make_pack(gap=PAD, filter={"scope": scope})
    found, new = placed(pack, 1)
    for point, stated in ((found.curve[-1], check(new)), (found.present, check(pack))):
        assert point.field_rms_K == pytest.approx(stated.mismatch_rms_K)
        assert (point.worst_hot_spot_K, point.worst_cell) == (
            stated.hot_spot_K,
            stated.hot_spot_cell,
        )


def test_a_sensor_goes_to_the_cell_that_is_cooled_least_and_is_said_to_be_missing_there():
    starved = [{"cells": [4], "cooling": {"h_W_per_m2K": 10.0}}]
    sensors = [{"name": "added1", "face": "side", "cells": [1, 2]}]
    changes = cylinder(pack={"cells": 4}, sensors=sensors, overrides=starved)
    changes |= {"cooling": {"h_W_per_m2K": 60.0}, "filter": {"scope": "module"}}
    found, new = placed(make_pack(**changes), 2, faces=["side"])
    assert new.fed[3] and found.missing_cell == 4
    more = parse_pack(pack_text(**changes) + "\n" + found.missing_lines, "pack.toml")
    assert check(more).hot_spot_K < found.present.worst_hot_spot_K


def test_in_a_block_whose_cooling_is_uneven_both_inner_and_outer_cells_get_sensors():
    changes = cylinder(pack={"cells": 16, "rows": 4}, sensors=[], block={"pitch_mm": 34.0})
    uneven = {"cooling_spread_percent": 30.0}
    found, new = placed(make_pack(**changes, uncertainty=uneven, filter={"scope": "module"}), 3)
    inner = [sensor.cell in (5, 6, 9, 10) for sensor in new.sensors]
    assert any(inner) and not all(inner)
    assert (found.present, found.missing_cell) == (None, None)


def test_a_budget_beyond_a_modules_limit_is_refused_before_the_search():
    with pytest.raises(InputError, match="limited to 128 sensors"):
        place(make_pack(pack={"cells": 200}, filter={"scope": "module"}), 150)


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
