"""The generated C, as compilers and linkers see it."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from packtherm import generate
from packtherm.emit.folder import write_design
from packtherm.emit.literals import float32
from packtherm.native.toolchain import cross_compiler
from tests.support import OCV, PAD, cylinder, example_design, make_pack, tool

WARNINGS = ["all", "extra", "conversion", "double-promotion", "shadow", "error"]
STRICT = ["-std=c99", "-O2", "-pedantic-errors", *(f"-W{name}" for name in WARNINGS)]
NASTY = "a */ b /* ??/\n#error c\\\n<b>é</b> $(x) ]]"
NUMERICS = pytest.mark.parametrize("numeric", ["float", "fixed"])
PACKS = {
    "one cell, no sensor": {"pack": {"cells": 1}, "sensors": [], "filter": {"kind": "paper"}},
    "a cell without a sensor": {
        "sensors": [{"name": "a", "face": "+z", "cells": [1], "offset_K": 0.5}],
        "gap": PAD,
    },
    "cylinders with sub-steps": cylinder(pack={"cells": 2, "step_s": 20.0}, cell={"grid": [3, 12]}),
    "two chemistries": {
        "overrides": [{"cells": [2], "electrical": OCV}],
        "plates": [{"face": "-z", "h_W_per_m2K": 300.0, "cells": [1]}],
    },
    "a current limit": {"limit": {"max_C": 50.0}, "electrical": {"entropic_mV_per_K": 0.2}},
    "names that are not C": {
        "pack": {"name": NASTY, "prefix": "odd"},
        "sensors": [{"name": NASTY, "face": "+z"}],
        "plates": [{"name": NASTY, "face": "-z", "h_W_per_m2K": 9.0}],
    },
}


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def filter_files(folder):
    return [path for path in sorted(folder.glob("*.c")) if not path.name.endswith("example.c")]


@pytest.fixture(scope="module", params=["float", "fixed"])
def paper(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    write_design(example_design("paper"), folder, request.param)
    return folder


@NUMERICS
@pytest.mark.parametrize("name", ["paper", "paper-sparse", *PACKS])
def test_it_builds_without_a_warning_under_gcc_and_clang(tmp_path, name, numeric):
    if name in PACKS:
        generate(make_pack(**PACKS[name]), tmp_path, numeric=numeric)
    else:
        write_design(example_design(name), tmp_path, numeric)
    for compiler in ("gcc", "clang"):
        run(tool(compiler), *STRICT, *tmp_path.glob("*.c"), "-o", tmp_path / "example")
        assert "hot spot" in run(tmp_path / "example")


@NUMERICS
def test_cppcheck_finds_nothing(tmp_path, numeric):
    write_design(example_design("paper-sparse"), tmp_path, numeric)
    checks = ["--enable=warning,portability,performance", "--error-exitcode=1", "--std=c99", "-q"]
    assert run(tool("cppcheck"), *checks, *tmp_path.glob("*.c")) == ""


def test_two_packs_link_into_one_program_and_every_symbol_and_macro_has_its_prefix(tmp_path):
    for name, numeric in (("left", "float"), ("right", "fixed")):
        generate(make_pack(pack={"name": name}, electrical=OCV), tmp_path / name, numeric=numeric)
        for source in filter_files(tmp_path / name):
            run("gcc", "-c", source, "-o", tmp_path / f"{source.stem}.o")
            symbols = run("nm", "--defined-only", "-j", tmp_path / f"{source.stem}.o").split()
            assert symbols and all(symbol.startswith(f"{name}_") for symbol in symbols)
        macros = re.findall(
            r"#define (\w+)", "".join(p.read_text() for p in (tmp_path / name).glob("*.[ch]"))
        )
        assert macros and all(macro.startswith(f"{name.upper()}_") for macro in macros)
    includes = "".join(f'#include "{header}"\n' for header in tmp_path.glob("*/*.h"))
    (tmp_path / "main.c").write_text(
        includes
        + "int main(void) { return left_kind1_design_hash() == right_kind1_design_hash(); }\n"
    )
    run("gcc", *STRICT, tmp_path / "main.c", *tmp_path.glob("*.o"), "-o", tmp_path / "both")
    run(tmp_path / "both")


def test_the_headers_work_twice_over_from_cpp(tmp_path):
    generate(make_pack(), tmp_path)
    run("gcc", "-c", *filter_files(tmp_path), cwd=tmp_path)
    includes = "".join(f'#include "{header.name}"\n' for header in tmp_path.glob("*.h"))
    (tmp_path / "main.cpp").write_text(
        2 * includes + "int main() { small_kind1_t f; small_heat_t h; small_alarm_t a;"
        " small_alarm_init(&a);"
        " small_kind1_init_at(&f, 31);"
        " return !small_heat_init(&h, 1) || small_kind1_temperature_C(&f, 3) != 31; }\n"
    )
    run(
        tool("g++"),
        "-Wall",
        "-Werror",
        "-pedantic-errors",
        "main.cpp",
        *tmp_path.glob("*.o"),
        "-o",
        "main",
        cwd=tmp_path,
    )
    run(tmp_path / "main")


@pytest.mark.parametrize("cpu", ["cortex-m4f", "cortex-m0plus"])
def test_a_cortex_m_object_has_no_writable_data_no_libc_and_no_doubles(paper, tmp_path, cpu):
    nm = tool("arm-none-eabi-nm")
    allowed = (
        r"__aeabi_(lmul|u?idiv(mod)?|lasr)"
        if "FIXED 1" in (paper / "paper.h").read_text()
        else r"__aeabi_(f(?!2d)\w+|u?i2f)"
    )
    for source in filter_files(paper):
        run(
            *cross_compiler(cpu).command,
            "-std=c99",
            "-O2",
            "-ffreestanding",
            "-c",
            source,
            "-o",
            tmp_path / "a.o",
        )
        symbols = [line.split()[-2:] for line in run(nm, tmp_path / "a.o").splitlines()]
        assert {kind for kind, _ in symbols} <= set("TtrU")
        assert all(re.fullmatch(allowed, name) for kind, name in symbols if kind == "U")


def test_files_of_different_runs_refuse_to_build_together(tmp_path):
    for name, limit_C in (("old", 50.0), ("new", 55.0)):
        generate(make_pack(alarms={"limit_C": limit_C}), tmp_path / name)
    for name in ("small_kind1.c", "small_alarm.c", "small_heat.c"):
        shutil.copy(tmp_path / "old" / name, tmp_path / "new")
        done = subprocess.run(
            ["gcc", "-fsyntax-only", tmp_path / "new" / name], capture_output=True
        )
        assert b"come from different runs" in done.stderr


def test_the_cmake_target_builds_the_example_in_a_path_with_spaces(tmp_path):
    folder = tmp_path / "généré ici"
    generate(make_pack(**PACKS["names that are not C"]), folder)
    run(tool("cmake"), "-S", folder, "-B", folder / "build")
    run(tool("cmake"), "--build", folder / "build")
    peaks_C = [
        float(peak) for peak in re.findall(r"hot spot (\S+)", run(folder / "build" / "odd_example"))
    ]
    assert peaks_C[0] == 25 and peaks_C == sorted(set(peaks_C))


@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_each_literal_parses_back_to_the_same_float32(value):
    assert re.fullmatch(r"-?\d+\.\d+(e[-+]\d+)?f", float32(value))
    assert np.float32(float32(value)[:-1]) == np.float32(value)


def test_the_gain_in_the_source_is_the_designed_gain_to_the_last_bit(paper):
    gain, found = example_design("paper").kinds[1].gain, np.zeros((45, 5, 20))
    for line, sensor, values in re.findall(
        r"\{(\d+), (\d+), \{(.*?)\}\}", (paper / "paper_kind2.c").read_text()
    ):
        found[int(line), :, int(sensor)] = [
            np.float32(v[:-1]) if "f" in v else int(v) / 2**gain.bits for v in values.split(", ")
        ]
    assert (found.reshape(225, 20) == gain.K).all()


@NUMERICS
@pytest.mark.parametrize(
    "changes",
    [
        {
            "electrical": OCV,
            "sensors": [{"name": "a", "face": "air", "pattern": "five", "offset_K": 3.0}],
        },
        PACKS["a cell without a sensor"],
        PACKS["cylinders with sub-steps"],
    ],
)
def test_extreme_inputs_leave_it_finite_and_clean_under_the_sanitizers(tmp_path, changes, numeric):
    generate(make_pack(**changes), tmp_path, numeric=numeric)
    kind = min(2, len(list(tmp_path.glob("*kind*.c"))))
    sanitizers = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    defines = [f'-DKIND_HEADER="small_kind{kind}.h"', f"-DKIND(name)=small_kind{kind}_##name"]
    defines += ["-DHAS_OCV"] * ("ocv_V" in changes.get("electrical", {}))
    driver = Path(__file__).with_name("extreme_inputs.c")
    run(
        "gcc",
        "-std=c99",
        "-O1",
        *sanitizers,
        *defines,
        "-I",
        tmp_path,
        driver,
        *filter_files(tmp_path),
        "-o",
        tmp_path / "run",
    )
    assert run(tmp_path / "run") == "saturated and recovered\n"
