"""Boards' descriptions, shipped and users'."""

import shutil

import pytest

from packtherm import InputError
from packtherm.images.board import board_names, load_board
from packtherm.resources import resource


def test_the_shipped_boards():
    found = {name: load_board(name).spec.numeric for name in board_names()}
    assert found == {"host": "float", "stm32f100": "fixed", "stm32f405": "float"}
    with pytest.raises(InputError, match="no board 'stm32'; choose from host, stm32f100"):
        load_board("stm32")


def test_a_copy_of_a_shipped_board_works_from_elsewhere_and_its_files_come_first(tmp_path):
    folder = shutil.copytree(resource("boards", "stm32f100"), tmp_path / "mine")
    board = load_board(folder)
    assert board.spec == load_board("stm32f100").spec
    assert board.sources == load_board("stm32f100").sources
    assert board.file("chip.c") == folder / "chip.c"
    assert board.file("link.ld") == resource("boards", "stm32", "link.ld")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[pins]\nvoltage = "PB5"', "PB5 is no ADC input"),
        ('[pins]\nalarm = "PC0"', "PC0 has 2 uses"),
        ('[pins]\nalarm = "PA13"', "PA13 is reserved"),
        ('[pins]\nalarm = "PE1"', "there is no PE1"),
        ('[pins]\nalarm = "pa5 */"', 'pins.alarm: .* give a pin such as "PA9"'),
        ('[pins]\nup_tx = "PB10"', "no UART sends on PB10 and receives on PA10"),
        ('[pins]\nsensor = ["PA4"]', "pins.sensor: unknown key; did you mean sensors"),
        ("[analog]\nreference_V = 3300", "analog.reference_V: found 3300"),
        ('qemu_machine = "x,dumpdtb=y"', "qemu_machine"),
        ("pins = 3", "pins: found 3"),
        ("[pins", "not valid TOML"),
    ],
)
def test_a_description_that_cannot_work_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "board.toml").write_text(f'base = "stm32f100"\n{text}')
    with pytest.raises(InputError, match=f"board.toml: .*{cause}"):
        load_board(tmp_path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [('base = "../host"', "base: found"), ('cpu = "host"\nnumeric = "fixed"', "no .c file")],
)
def test_a_board_needs_drivers_of_its_own_or_a_shipped_base(tmp_path, text, cause):
    (tmp_path / "board.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_board(tmp_path)
