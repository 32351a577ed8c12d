import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.kernel.random_packs import random_pack
from packtherm import CheckError, InputError, Status, generate, replay, simulate, verify
from packtherm.diagnostics.sensors import Sensor
from packtherm.emit.folder import write_design
from packtherm.emit.manifest import digest
from packtherm.estimates import chunks
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.native.opened import edits, open_folder
from packtherm.native.scenarios import scenarios
from packtherm.progress import silent
from tests.support import OCV, every_row, example_design, make_pack, run_cli, steady_heat


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pristine")
    generate(make_pack(electrical=OCV | {"initial_soc": 0.9}), folder)
    return folder


@pytest.fixture
def folder(pristine, tmp_path):
    return shutil.copytree(pristine, tmp_path / "copy")


def edit(path, pattern, replacement):
    """Changes the first match, and gives its line."""
    text = path.read_text()
    found = re.search(pattern, text)
    path.write_text(text[: found.start()] + found.expand(replacement) + text[found.end() :])
    return text.count("\n", 0, found.end()) + 1


@pytest.mark.parametrize(("numeric", "limit_K"), [("float", 0.001), ("fixed", 0.02)])
def test_the_papers_pack_equals_the_reference_in_every_scenario(tmp_path, numeric, limit_K):
    write_design(example_design("paper"), tmp_path, numeric)
    found = verify(tmp_path)
    assert found.failures == ()
    assert 0 < found.max_error_K < limit_K
    assert found.scenarios[0].steps == 1370


def test_the_papers_pack_equals_the_reference_over_4_hours():
    design = example_design("paper")
    log = scenarios(design, 4 * 3600)[0].log
    reference = design.reference()
    compiled = [CompiledFilter(compile_design(design, numeric)) for numeric in ("float", "fixed")]
    worst_K = np.zeros(2)
    for rows in chunks(design.pack, len(log)):
        expected_C, *found_C = (
            f.advance(log[rows], every_row(log[rows])).field_C for f in (reference, *compiled)
        )
        worst_K = np.maximum(worst_K, [np.abs(field_C - expected_C).max() for field_C in found_C])
    assert len(log) == 14400
    assert (worst_K < [0.001, 0.02]).all()


@pytest.mark.parametrize("seed", range(6))
def test_random_packs_equal_the_reference(tmp_path, seed):
    generate(random_pack(seed), tmp_path, numeric=["float", "fixed"][seed % 2])
    assert verify(tmp_path).failures == ()


def test_the_scenarios_work_every_status_and_alarm_of_a_chain():
    design = example_design("paper-sparse")
    status = alarm = 0
    for run in scenarios(design):
        found = design.reference(start_C=run.start_C).advance(
            run.log, every_row(run.log), run.heard
        )
        status |= np.bitwise_or.reduce(found.status, axis=None)
        alarm |= np.bitwise_or.reduce(found.alarm, axis=None)
    assert (status, alarm) == (0x3FF, 0x0F)


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "finding"),
    [
        (
            "small_kind2.c",
            r"(\{\d+, 0, \{)[-\d.e]+f",
            r"\g<1>0.2f",
            r"the field is \S+ K off at cell 2, node \(3, ",
        ),
        (
            "small_kind3.c",
            r"\+ 0\.(\d+f \* t\[0\])",
            r"+ 0.8\1",
            r"the field is \S+ K off at cell 3, node \(0, 0, 0\)",
        ),
        ("small_heat.c", r"3\.7f", "3.8f", "heat_W differs in cell"),
        ("small_alarm.c", r"= 60\.0f", "= 160.0f", "the alarm differs in cell"),
        (
            "small_kind1.c",
            r"return SMALL_KIND1_DESIGN_HASH",
            "return 7",
            "reports another design hash",
        ),
    ],
)
def test_an_edit_fails_and_is_located_even_if_the_manifest_is_made_to_agree(
    folder, name, pattern, replacement, finding
):
    line = edit(folder / name, pattern, replacement)
    assert edits(open_folder(folder, silent)) == [
        f"{name} was edited after it was generated, first in line {line}"
    ]
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["files"][name] = digest(name, (folder / name).read_bytes())
    (folder / "manifest.json").write_text(json.dumps(manifest))
    assert re.search(finding, "\n".join(verify(folder).failures))


def test_a_reference_without_its_rule_for_stuck_sensors_fails(folder, monkeypatch):
    monkeypatch.setattr(Sensor, "_test_for_stuck", lambda self, verdict: None)
    assert "the status differs" in "\n".join(verify(folder).failures)


def test_an_edit_fails_even_if_the_results_are_the_same(folder):
    line = edit(folder / "small_kind1.c", r"t \+= NZ;", "t = t + NZ;")
    assert verify(folder, hours=0.05).failures == (
        f"small_kind1.c was edited after it was generated, first in line {line}",
    )


def test_formatting_comments_and_line_endings_are_no_edit(folder):
    path = folder / "small_kind1.c"
    path.write_bytes(
        b"// Reviewed.\n" + path.read_bytes().replace(b"    ", b"\t").replace(b"\n", b"\r\n")
    )
    assert verify(folder, hours=0.05).passed


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "message"),
    [
        ("small_kind1.c", r"t \+= NZ;", "t += 99999999;", "the edited code crashes"),
        ("small_kind1.c", r"t \+= NZ;", "t +=;", "could not build the code"),
        ("small_pack.toml", r"cells = 3", "cells = 4", "not the pack that the code beside it"),
    ],
)
def test_a_broken_folder_fails_with_its_cause(folder, name, pattern, replacement, message):
    edit(folder / name, pattern, replacement)
    done = run_cli("verify", folder)
    assert done.returncode == 1
    assert message in done.stderr


def test_a_missing_source_or_manifest_is_named(folder):
    (folder / "small_kind2.c").unlink()
    with pytest.raises(CheckError, match=r"small_kind2\.c missing"):
        verify(folder)
    (folder / "manifest.json").write_text("{")
    with pytest.raises(InputError, match=r"manifest\.json: found .* invalid JSON"):
        verify(folder)
    (folder / "manifest.json").unlink()
    with pytest.raises(InputError, match=r"no manifest\.json here"):
        verify(folder)


@pytest.mark.parametrize("form", [{}, {"filter": "c"}, {"filter": "c", "numeric": "fixed"}])
def test_nan_and_infinity_on_each_input_leave_every_cell_finite_and_show_in_the_status(form):
    pack = make_pack(electrical=OCV)
    log = simulate(pack).log[:400]
    arrays = {
        name: getattr(log, name).copy()
        for name in ("current_A", "voltage_V", "sink_C", "reading_C")
    }
    rows = []
    for values in arrays.values():
        for bad in (np.nan, np.inf, -np.inf):
            rows.append(20 + 10 * len(rows))
            values[rows[-1]] = bad
    found = replay(pack, replace(log, **arrays), field=True, **form)
    assert np.isfinite(found.field_C).all()
    # Fixed point has no infinity. It gets a wild sink temperature, which stays suspect for a while.
    status = found.status & ~np.uint32(Status.INPUT_SUSPECT * ("numeric" in form))
    assert np.flatnonzero(status.all(1)).tolist() == rows
    assert not found.status[rows[-1] + 1 :].any()


def test_fixed_point_has_no_dead_band_for_a_rise_of_a_microkelvin_a_step():
    pack = make_pack(pack={"cells": 1}, sensors=[], cooling={"h_W_per_m2K": 0.2})
    log = steady_heat(pack, 0.001, 50000)
    rise_K = replay(pack, log, filter="c", numeric="fixed").mean_C[-1, 0] - 25
    exact_K = 0.001 / (0.2 * 0.0342) * (1 - np.exp(-50000 * 0.2 * 0.0342 / 712.8))
    assert rise_K == pytest.approx(exact_K, abs=0.008)


@pytest.mark.parametrize("temperature_C", [-40.0, 200.0])
def test_fixed_point_holds_the_ends_of_its_range_and_saturates_beyond_them(temperature_C):
    pack = make_pack(pack={"ambient_C": temperature_C})
    sign = np.sign(temperature_C)
    log = replace(
        steady_heat(pack, 0, 200),
        reading_C=np.full((200, 3), temperature_C),
        sink_C=np.full((200, 1), temperature_C),
    )
    log.reading_C[100:] += 30 * sign
    found = replay(pack, log, filter="c", numeric="fixed")
    assert found.max_C == pytest.approx(temperature_C, abs=0.005)
    beyond = Status.SATURATED if sign > 0 else Status.SENSOR_SUSPECT  # -70 °C is a code.
    assert (found.status[:, 1] & beyond).tolist() == [0] * 100 + [beyond] * 100
    assert not found.status[:100, 1].any()


@pytest.mark.parametrize("form", [{}, {"filter": "c"}, {"filter": "c", "numeric": "fixed"}])
@pytest.mark.parametrize(("current_A", "wrong_V"), [(50.0, 4.1), (-50.0, 1.0)])
def test_a_voltage_that_would_cool_the_cell_is_set_aside(form, current_A, wrong_V):
    pack = make_pack(electrical=OCV | {"initial_soc": 0.5}, sensors=[])
    voltage_V = np.tile([3.7 - 0.004 * current_A, wrong_V, 3.7], (2, 1))
    log = replace(
        steady_heat(pack, np.nan, 2), current_A=np.full(2, current_A), voltage_V=voltage_V
    )
    found = replay(pack, log, **form)
    assert found.heat_W[0] == pytest.approx([10, 5, 0], abs=0.01)
    assert (found.status[0] & Status.VOLTAGE_MISSING != 0).tolist() == [0, 1, 0]
