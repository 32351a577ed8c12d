import re

import numpy as np
import pytest

from packtherm.errors import InputError
from packtherm.logs.read import read_profile
from tests.logs.support import OCV, read, small_pack, table

FOREIGN = "Time (s),I (A),U (V),TC1 (C),TC2 (C)\n0,0,3.3,25,30\n1,5,3.4,26,31\n2,5,3.4,27,32\n"
OWN = "time_s,current_A,cell1_top_C\n0,5,25\n1,5,26\n"
TABLE = '[log]\npositive_current = "charge"\n[log.columns]\ncell1_top_C = "TC2 (C)"\n'
REFERENCE = '[[sensors]]\nname = "core"\nat_mm = [50, 15, 40]\nreference = true\n'


def test_where_a_foreign_sensor_sits_is_never_guessed(tmp_path):
    with pytest.raises(InputError, match=r'no column cell1_top_C.*"TC1 \(C\)", "TC2 \(C\)".*--map'):
        read(tmp_path, FOREIGN)


def test_the_log_table_maps_columns_and_options_go_over_it(tmp_path):
    pack = small_pack(TABLE)
    assert read(tmp_path, FOREIGN, pack=pack).reading_C[0] == 30
    assert read(tmp_path, FOREIGN, pack=pack, columns={"cell1_top_C": "tc1"}).reading_C[0] == 25


def test_the_log_table_leaves_a_log_in_our_own_form_alone(tmp_path):
    log = read(tmp_path, OWN, pack=small_pack(TABLE))
    assert log.current_A.tolist() == [5, 5]
    assert "so it is not used" in log.notes[0]


def test_the_log_table_may_name_a_sensor_without_its_unit(tmp_path):
    assert read(tmp_path, FOREIGN, pack=small_pack(TABLE.replace(" (C)", ""))).reading_C[0] == 30


def test_a_mapped_column_that_is_not_there_is_refused(tmp_path):
    with pytest.raises(InputError, match='no column "Air" for ambient_C'):
        read(tmp_path, FOREIGN, pack=small_pack(TABLE + 'ambient_C = "Air"'))


def test_a_misspelt_name_in_the_map_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="did you mean cell1_top_C"):
        read(tmp_path, OWN, columns={"cell1_top": "TC1"})


def test_a_log_without_its_reference_sensor_reads_with_a_note(tmp_path):
    log = read(tmp_path, FOREIGN, pack=small_pack(REFERENCE + TABLE + 'cell1_core_C = "TC9"'))
    assert np.isnan(log.reading_C[:, 1]).all()
    assert any("no score" in note and "cell1_core_C" in note for note in log.notes)


def test_a_sensor_can_be_declared_absent_but_not_silently(tmp_path):
    log = read(tmp_path, FOREIGN, columns={"cell1_top_C": ""})
    assert any("no readings at all for cell1_top_C" in note for note in log.notes)


def test_a_missing_ambient_takes_the_packs_value_with_a_note(tmp_path):
    log = read(tmp_path, OWN)
    assert log.sink_C.tolist() == [[21], [21]]
    assert "no values for ambient_C, so it is 21 °C throughout" in log.notes


def test_numbered_cell_voltages_go_to_the_cells_in_order(tmp_path):
    text = (
        "Time,Current,Voltage,Cell Voltage A2,Cell Voltage A1,cell1_top,cell2_top\n"
        "0,0,6.5,3.3,3.2,25,25\n1,-9,6.3,3.2,3.1,25,25\n"
    )
    log = read(tmp_path, text, pack=small_pack(cells=2))
    assert log.voltage_V[0].tolist() == [3.2, 3.3]


def test_a_log_that_gives_no_heat_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs a current or cell1_heat_W"):
        read(tmp_path, OWN.replace("current_A", "speed"))
    with pytest.raises(InputError, match=r"no values for cell1_V.*no resistance_mohm"):
        read(tmp_path, OWN, pack=small_pack(electrical=OCV))


def test_a_test_without_current_can_say_so(tmp_path):
    log = read(tmp_path, "time_s,cell1_top_C\n0,25\n1,26\n", columns={"current_A": ""})
    assert log.current_A.tolist() == [0, 0]


def test_a_logged_heat_needs_no_current(tmp_path):
    log = read(tmp_path, OWN.replace("current_A", "cell1_heat_W"))
    assert log.heat_W.tolist() == [[5], [5]]


def test_a_file_without_a_header_is_mapped_by_column_number(tmp_path):
    log = read(tmp_path, OWN, "0 18.5\n1 19\n", columns={"ambient_C": "log1.csv:2"})
    assert log.sink_C[:, 0].tolist() == [18.5, 19]


def test_a_second_file_must_be_used_and_must_overlap(tmp_path):
    with pytest.raises(InputError, match=r"log1\.csv: the pack uses none of its columns"):
        read(tmp_path, OWN, "time_s,rpm\n0,1\n1,2\n")
    with pytest.raises(InputError, match="must count time from the same moment"):
        read(tmp_path, OWN, "time_s,ambient_C\n500,1\n501,2\n")


def test_a_profile_needs_no_sensors_and_its_rows_hold(tmp_path):
    text = "# A drive\n# Time [s], Current [A]\n0,10\n1,20\n2,30\n3,40\n600,0\n"
    log = read(tmp_path, text, pack=small_pack(TABLE), reader=read_profile)
    assert log.current_A.tolist() == [10, 20, 30, *[40] * 597, 0]


def test_kelvin_under_a_celsius_label_is_refused_until_its_unit_is_stated(tmp_path):
    text = table("time_s,current_A,cell1_top_C", [0, 1, 2], [0, 0, 0], [298.15] * 3)
    with pytest.raises(InputError, match=r"cell1_top_C.* as a value in kelvin would"):
        read(tmp_path, text)
    assert read(tmp_path, text, units={"cell1_top_C": "K"}).reading_C == pytest.approx(25)
    assert read(tmp_path, text, units={"cell1_top_C": "C"}).reading_C == pytest.approx(298.15)


HEATED = """[filter]
scope = "module"
[fan]
[[heaters]]
name = "pad"
face = "-z"
"""


def test_the_air_and_a_lone_heater_are_found_by_name(tmp_path):
    text = "time_s,current_A,cell1_top_C,Air [°C],Heater [kW]\n0,5,25,4,0.1\n1,5,26,4,0.1\n"
    log = read(tmp_path, text, pack=small_pack(HEATED))
    assert (log.sink_C[0, 0], log.heater_W[0, 0]) == (4, 100)


def test_an_input_at_its_default_names_the_unused_column_that_may_hold_it(tmp_path):
    text = "time_s,current_A,cell1_top_C,Box (C),Heating on,Fan [%]\n0,5,25,4,1,0\n1,5,26,4,1,0\n"
    notes = "\n".join(read(tmp_path, text, pack=small_pack(HEATED)).notes)
    for ours, theirs in (("ambient_C", "Box"), ("ambient_flow", "Fan"), ("pad_W", "Heating on")):
        assert re.search(f'no values for {ours}.*"{theirs}.*--map "{ours}=LABEL"', notes)


def test_a_map_with_its_sides_swapped_is_turned_round_in_the_message(tmp_path):
    with pytest.raises(InputError, match='"cell1_top_C=TC1"'):
        read(tmp_path, FOREIGN, columns={"TC1": "cell1_top_C"})
