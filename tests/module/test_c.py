"""A module's generated C, and the saving of a state in both scopes."""

import re
from pathlib import Path

import numpy as np
import pytest

from packtherm import cost, generate, simulate, verify
from packtherm.emit.folder import write_design
from tests.emit.test_c import NUMERICS, STRICT, filter_files, run
from tests.module.support import MODULE, small_design
from tests.support import make_pack, steady_heat, tool


def program(folder, text, sources=None):
    (folder / "main.cc.c").write_text(text)
    sources = sources or filter_files(folder)
    run("gcc", *STRICT, "-I", folder, *{folder / "main.cc.c", *sources}, "-o", folder / "main")
    return run(folder / "main")


@pytest.mark.parametrize(("numeric", "cpu"), [("float", "cortex-m4f"), ("fixed", "cortex-m0plus")])
def test_it_equals_the_reference_on_the_host_and_on_a_core(tmp_path, numeric, cpu):
    write_design(small_design(), tmp_path, numeric)
    found = verify(tmp_path)
    assert found.failures == () and found.max_error_K > 0
    tool("arm-none-eabi-gcc")
    (kind,) = cost(tmp_path, cpu).kinds
    assert kind.kind == "small_module" and kind.stack_bytes <= 768 and not kind.soft_float
    assert numeric == "float" or kind.same_bits


def test_the_spots_are_the_extremes_of_the_field_within_a_tenth_of_a_kelvin():
    design = small_design()
    log = simulate(design.pack, steady_heat(design.pack, np.linspace(9, 11, 8), 900)).log
    found = design.reference().advance(log, np.ones(len(log), bool))
    assert np.abs(found.max_C - found.field_C.max((2, 3, 4))).max() < 0.1
    assert np.abs(found.min_C - found.field_C.min((2, 3, 4))).max() < 0.1


def test_two_modules_and_two_instances_share_a_program_without_the_fields_table(tmp_path):
    write_design(small_design(), tmp_path / "a", "float")
    other = MODULE | {"pack": {"name": "other", "cells": 2}, "sensors": []}
    generate(make_pack(**other), tmp_path / "b", numeric="fixed")
    sources = [p for f in "ab" for p in filter_files(tmp_path / f) if "field" not in p.name]
    macros = re.findall(r"#define (\w+)", "".join(p.read_text() for p in tmp_path.glob("a/*.[ch]")))
    assert all(macro.startswith("SMALL_") for macro in macros)
    text = """
        #include <stdio.h>
        #include "a/small_module.h"
        #include "b/other_module.h"
        int main(void) {
            static small_module_t busy, idle; static small_input_t in; static small_output_t a, b;
            static other_module_t other; static other_input_t in2; static other_output_t c;
            small_module_init(&busy); small_module_init(&idle); small_module_init_input(&in);
            other_module_init(&other); other_module_init_input(&in2);
            in2.current_A = OTHER_RATIO(100, 1);
            for (int step = 0; step < 60; step++) {
                in.current_A = 200; small_module_step(&busy, &in, &a);
                in.current_A = 0; small_module_step(&idle, &in, &b);
                other_module_step(&other, &in2, &c);
            }
            printf("%f %f %f", (double)a.mean_C[0], (double)b.mean_C[0], c.mean_C[0] / 65536.0);
        }"""
    rise_K = 100**2 * 0.002 * 59 / 712.8
    found_C = list(map(float, program(tmp_path, text, sources).split()))
    assert found_C == pytest.approx([25 + rise_K, 25, 25 + rise_K], abs=0.1)


@NUMERICS
def test_extreme_inputs_leave_it_finite_and_clean_under_the_sanitizers(tmp_path, numeric):
    joint = {"joint_mohm": 0.1, "joint_K_per_W": 5.0, "offset_K": 2.0}
    tables = {"sensors": [MODULE["sensors"][0] | joint], "limit": {"max_C": 50.0}}
    generate(make_pack(**MODULE | tables), tmp_path, numeric=numeric)
    sanitizers = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    sources = [Path(__file__).with_name("extreme_inputs.c"), *filter_files(tmp_path)]
    run("gcc", "-std=c99", "-O1", *sanitizers, "-I", tmp_path, *sources, "-o", tmp_path / "run")
    assert run(tmp_path / "run") == "saturated and recovered\n"


_STATES = {
    "module": (
        "small_module_t a, b;",
        "small_module_init(&a); small_module_init_input(&in); in.current_A = 100;",
        "small_module",
        "&{0}",
    ),
    "cell": (
        "small_kind1_t a, b; static small_heat_t a_heat, b_heat; static small_alarm_t a_al, b_al;",
        "small_kind1_init(&a); in.heat_W = 20; in.sink_C[0] = 25;",
        "small_kind1",
        "&{0}, &{0}_heat, &{0}_al",
    ),
}


@pytest.mark.parametrize("scope", ["module", "cell"])
def test_a_saved_state_goes_on_bit_for_bit_and_a_damaged_or_foreign_one_is_refused(tmp_path, scope):
    states, start, k, parts = _STATES[scope]
    write_design(small_design(scope), tmp_path, "float")
    text = f"""
        #include <stdio.h>
        #include <string.h>
        #include "small_store.h"
        int main(void) {{
            static {states} static small_input_t in; static small_output_t one, other;
            static {k}_saved_t saved;
            FILE *file = fopen("{tmp_path / "saved"}", "rb");
            if (file && fread(&saved, sizeof saved, 1, file)) {{
                return printf("%d", {k}_restore(&saved, {parts.format("b")})) < 0;
            }}
            {start}
            for (int step = 0; step < 50; step++) {k}_step(&a, &in, &one);
            {k}_save(&saved, {parts.format("a")});
            int passed = 0;
            for (size_t at = 0; at < sizeof saved - 3; at += 7) {{
                ((unsigned char *)&saved)[at] ^= 4;
                passed += {k}_restore(&saved, {parts.format("b")}) || b.started;
                ((unsigned char *)&saved)[at] ^= 4;
            }}
            printf("%d %d", passed, {k}_restore(&saved, {parts.format("b")}));
            {k}_step(&a, &in, &one);
            {k}_step(&b, &in, &other);
            printf(" %d", memcmp(&one, &other, sizeof one));
            return fwrite(&saved, sizeof saved, 1, fopen("{tmp_path / "saved"}", "wb")) != 1;
        }}"""
    assert program(tmp_path, text) == "0 1 0"
    assert program(tmp_path, text) == "1"
    header = tmp_path / f"{k}.h"
    for path in (header, header.with_suffix(".c")):  # As another design of the same size has it.
        path.write_text(re.sub(r"(_DESIGN_HASH (!= )?)0x\w+", r"\g<1>0x1u", path.read_text()))
    assert program(tmp_path, text) == "0"
