"""The drivers' register addresses and bits against the vendor's SVD."""

import re

import pytest

from packtherm.resources import resource
from tests.images.svd import CHIPS, svd_facts


def defined(board):
    """Every constant in the board's register headers."""
    headers = [("stm32", "stm32_registers.h"), (board, "chip_registers.h")]
    text = "".join(resource("boards", *header).read_text() for header in headers)
    constants = {}
    for name, value in re.findall(r"^#define (\w+) (.+)$", text, re.MULTILINE):
        if field := re.fullmatch(r"FIELD\((\d+), (\d+)\)", value):
            constants[name] = (2 ** int(field[2]) - 1) << int(field[1])
        else:
            constants[name] = int(value.removesuffix("u"), 0)
    return constants


@pytest.mark.parametrize("board", CHIPS)
def test_every_address_and_bit_is_the_vendors(board):
    ours, facts = defined(board), svd_facts(board)
    assert len(ours) > 70
    assert ours == {name: facts.get(name) for name in ours}


@pytest.mark.parametrize("board", CHIPS)
def test_ports_are_evenly_spaced_as_the_driver_assumes(board):
    a, b, c = (svd_facts(board)[f"GPIO{port}_BASE"] for port in "ABC")
    assert c - b == b - a


def test_no_driver_reaches_a_register_by_a_bare_number():
    uses = [
        use
        for path in resource("boards").glob("stm32*/*.c")
        for use in re.findall(r"\bREG\(([^;]*?)\)[ ,;)]", path.read_text())
    ]
    assert len(uses) > 50
    assert [use for use in uses if "0x" in use or re.search(r", \d+u?$", use)] == []
