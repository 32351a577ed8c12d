"""The self-test that `generate` adds, on the host and on emulated cores."""

import re
import shutil

import pytest

from benchmarks.kernel.self_test import noticed_gains, passes
from packtherm import drift, generate
from tests.emit.test_c import run
from tests.export.support import PACKS
from tests.support import make_pack, tool

NAMES = {"module": "module_module", "chain": "chain_kind1"}


@pytest.fixture(scope="module")
def folder_of(tmp_path_factory):
    root = tmp_path_factory.mktemp("self-test")

    def made(scope, numeric):
        if not (folder := root / f"{scope}-{numeric}").exists():
            generate(PACKS[scope], folder, numeric=numeric, self_test=True)
        return folder

    return made


@pytest.mark.parametrize(
    ("scope", "numeric", "target"),
    [
        ("module", "float", "big-endian R5F"),
        ("chain", "fixed", "STM32F100"),
        ("chain", "float", "STM32F405"),
    ],
)
def test_it_passes_without_a_warning_or_a_c_library(folder_of, scope, numeric, target):
    assert passes(folder_of(scope, numeric), NAMES[scope], target)


@pytest.mark.parametrize(("scope", "numeric"), [("module", "float"), ("chain", "fixed")])
def test_it_fails_for_each_gain_that_is_halved(folder_of, scope, numeric):
    gains, noticed = noticed_gains(folder_of(scope, numeric), NAMES[scope], 0.5)
    assert noticed == gains > 5


def test_it_fails_where_the_compiler_takes_nan_for_a_number(folder_of, tmp_path):
    """The edit is one that such a compiler may make: not (a >= b) for a < b."""
    shutil.copytree(folder_of("chain", "float"), tmp_path, dirs_exist_ok=True)
    path = tmp_path / "chain_math.h"
    text, count = re.subn(
        r"return (chain_abs\(value\)) <= most;", r"return !(\1 > most);", path.read_text()
    )
    path.write_text(text)
    assert count and not passes(tmp_path, "chain_kind1", "host, clang")


def test_it_is_part_of_the_folder_only_while_it_is_asked_for(tmp_path):
    pack = make_pack(pack={"cells": 1}, sensors=[], alarms={"enabled": False})
    generate(pack, tmp_path, self_test=True)
    assert drift(pack, tmp_path, self_test=True) == []
    run(tool("cmake"), "-S", tmp_path, "-B", tmp_path / "build")
    run(tool("cmake"), "--build", tmp_path / "build")
    assert "T small_kind1_self_test" in run("nm", tmp_path / "build" / "libsmall_kind1.a")
    assert "small_kind1_self_test.c is stale" in drift(pack, tmp_path)
    generate(pack, tmp_path)
    assert not list(tmp_path.glob("*self_test*"))
