"""Counts and sizes are deterministic for one compiler, so they are held as budgets."""

import shutil
from functools import cache

import pytest

from benchmarks.service import lfp280_as_module
from packtherm import CheckError, InputError, cost, generate
from packtherm.emit.folder import write_design
from packtherm.native import toolchain
from packtherm.native.cost import link
from packtherm.scopes import design_filter
from tests.support import example_design, make_pack, tool


@cache
def design_of(name):
    limited = lfp280_as_module(limit={"max_C": 55.0})
    return design_filter(limited) if name == "module" else example_design(name)


@pytest.mark.parametrize(
    ("name", "numeric", "cpu", "instructions", "flash_bytes", "ram_bytes"),
    [
        ("module", "float", "cortex-m4f", 31300, 36000, 6850),
        ("module", "fixed", "cortex-m0plus", 84700, 39000, 7100),
        ("paper", "float", "cortex-m4f", 18900, 21400, 3800),
        ("paper", "fixed", "cortex-m0plus", 40000, 23300, 3500),
        ("paper-sparse", "float", "cortex-m4f", 10700, 25700, 2880),
        ("paper-sparse", "fixed", "cortex-m0plus", 28000, 27700, 2600),
    ],
)
def test_a_whole_step_keeps_its_budget(
    tmp_path, name, numeric, cpu, instructions, flash_bytes, ram_bytes
):
    tool("arm-none-eabi-gcc")
    write_design(design_of(name), tmp_path, numeric)
    found = cost(tmp_path, cpu)
    assert found.compiler.startswith("arm-none-eabi-gcc")
    assert 2500 < found.instructions <= instructions
    assert found.flash_bytes <= flash_bytes
    assert 900 < found.ram_bytes + found.stack_bytes <= ram_bytes
    assert not any(kind.soft_float for kind in found.kinds)
    assert numeric == "float" or all(kind.same_bits for kind in found.kinds)


@pytest.mark.parametrize("cpu", ["cortex-m3", "rv32imac"])
def test_fixed_point_gives_the_hosts_bits_on_the_other_cores(tmp_path, cpu):
    generate(
        make_pack(sensors=[{"name": "a", "face": "+z", "cells": [1]}]), tmp_path, numeric="fixed"
    )
    assert [kind.same_bits for kind in cost(tmp_path, cpu).kinds] == [True] * 3


def test_without_gcc_it_uses_ziglang_says_so_and_notices_soft_float(tmp_path, monkeypatch):
    which = shutil.which
    monkeypatch.setattr(shutil, "which", lambda name: None if "eabi" in name else which(name))
    generate(make_pack(pack={"cells": 1}), tmp_path)
    found = cost(tmp_path, "cortex-m0plus")
    assert found.compiler.startswith("ziglang")
    assert found.kinds[0].soft_float


def test_code_that_is_wrong_on_the_core_gets_no_figures(tmp_path):
    generate(make_pack(pack={"cells": 1}), tmp_path)
    source = tmp_path / "small_kind1.c"
    source.write_text(source.read_text().replace("drive[0] + ", "drive[0] + 0.1f + ", 1))
    with pytest.raises(CheckError, match="K off the reference"):
        cost(tmp_path, "cortex-m4f")
    with pytest.raises(InputError, match="choose from cortex-m4f"):
        cost(tmp_path, "avr")


def test_the_counter_gets_a_program_of_known_length_right(tmp_path):
    loop = "1: cmp r0, #5; it eq; addeq.w r1, r1, #4096; subs r0, #1; bne 1b;"
    program = "push {r4, lr}; sub sp, #64;" + loop + "add sp, #64; pop {r4, pc}"
    (tmp_path / "a.c").write_text(
        f'__attribute__((naked)) void cell_step(void) {{ __asm__("{program}"); }}'
    )
    core = link(toolchain.cross_compiler("cortex-m3"), "cortex-m3", tmp_path, ["a.c"])
    call = core.call("cell_step", 100)
    assert (call.instructions, call.stack_bytes) == (2 + 100 * 5 + 2, 72)
