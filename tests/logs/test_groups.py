"""Each parallel group's state of charge and capacity."""

import numpy as np
import pytest

from packtherm import InputError, LogTable, inspect_log
from tests.logs.drive import COLUMNS, ROWS, SECONDS, changed, put, read_drive, text

BOTH = {"group1_soh_percent": "SOH", "group2_soh_percent": "SOH"}


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("form", ["group{}_{}_percent", "Group {} {} (%)"])
def test_groups_may_be_numbered_from_zero_or_one(tmp_path, form, first):
    values = {"soc": (80, 70), "soh": (91, 88)}
    columns = {form.format(first + n, what): values[what][n] for what in values for n in (0, 1)}
    columns |= {f"cell{first}_balancing": 1, f"cell{first + 1}_balancing": 0}
    log = read_drive(tmp_path, changed(columns))
    assert [*log.group_soc[-1], *log.group_soh[-1]] == pytest.approx([0.8, 0.7, 0.91, 0.88])
    assert log.balancing[-1].tolist() == [True, False]
    assert any("as group1_soc_percent" in note for note in log.notes) == (first == 0)


@pytest.mark.parametrize(("value", "units"), [(91, {}), (0.91, {"SOH": "1"})])
def test_one_mapped_column_may_serve_all_groups_and_inspect_agrees(tmp_path, value, units):
    log = read_drive(tmp_path, changed({"SOH": value}), columns=BOTH, units=units)
    assert log.group_soh == pytest.approx(np.full((1801, 2), 0.91))
    found = inspect_log(tmp_path / "log.csv", LogTable(columns=BOTH, units=units)).columns[-1]
    assert (found.label, found.high) == ("SOH", pytest.approx(0.91))


def test_a_capacity_in_parts_of_one_is_not_taken_as_percent(tmp_path):
    with pytest.raises(InputError, match='--unit "SOH=1"'):
        read_drive(tmp_path, changed({"SOH": 0.91}), columns=BOTH)


@pytest.mark.parametrize("rows", [5, len(ROWS)])
def test_a_capacity_of_255_is_missing_with_a_note(tmp_path, rows):
    log = read_drive(tmp_path, changed({"SOH": put(ROWS * 0 + 91, slice(rows), 255)}), columns=BOTH)
    assert np.isnan(log.group_soh[::10, 0]).tolist() == (rows > ROWS).tolist()
    assert log.removed == ("SOH",)
    assert any("outside 0.25 to 2" in note for note in log.notes)


def test_a_slow_file_beside_the_log_may_bring_a_groups_capacity(tmp_path):
    slow = text({"time_s": [0, 600, 1200, 1800], "group2_soh_percent": [90, 90, 89, 89]})
    log = read_drive(tmp_path, changed({}), slow)
    assert np.isnan(log.group_soh[:, 0]).all()
    assert log.group_soh[:, 1] == pytest.approx(np.where(log.time_s < 1200, 0.9, 0.89))


def test_only_the_later_of_two_files_may_have_a_groups_charge(tmp_path):
    later = text(SECONDS | COLUMNS | {"group1_soc_percent": 70}, rows=slice(90, None))
    log = read_drive(tmp_path, text(SECONDS | COLUMNS, rows=slice(90)), later)
    expected = np.where(log.time_s < 900, np.nan, 0.7)
    assert log.group_soc[:, 0] == pytest.approx(expected, nan_ok=True)
