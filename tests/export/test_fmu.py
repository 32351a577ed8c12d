"""The FMU in FMPy. A second importer is among the trials."""

import shutil
import sys
import zipfile

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu

import packtherm
from packtherm import Filter, InputError
from packtherm.export.fmu_variables import MISSING, fmu_variables
from packtherm.logs.columns.mapping import own_columns
from tests.emit.test_c import NASTY, run
from tests.export.support import PACKS, assert_as_replay, replayed
from tests.support import make_pack, pack_text, run_cli


@pytest.fixture(scope="module", params=PACKS)
def built(request, tmp_path_factory):
    """The pack, and its FMU."""
    pack = PACKS[request.param]
    return pack, packtherm.fmu(pack, tmp_path_factory.mktemp("fmu") / "an odd é name.fmu")


class Instance:
    """One instance after its initialisation, with variables by name."""

    def __init__(self, folder, start_s=0.0, **values):
        description = fmpy.read_model_description(folder)
        self.variables = {each.name: each for each in description.modelVariables}
        identifier = description.coSimulation.modelIdentifier
        self.fmu = FMU2Slave(
            guid=description.guid, unzipDirectory=folder, modelIdentifier=identifier
        )
        self.fmu.instantiate()
        self.fmu.setupExperiment(startTime=start_s)
        self.fmu.enterInitializationMode()
        self.set(**values)
        self.fmu.exitInitializationMode()

    def set(self, **values):
        for name, value in values.items():
            each = self.variables[name]
            getattr(self.fmu, f"set{each.type}")([each.valueReference], [value])

    def outputs(self):
        return {
            name: getattr(self.fmu, f"get{each.type}")([each.valueReference])[0]
            for name, each in self.variables.items()
            if each.causality == "output"
        }


def side_by_side(pack, folder, scratch):
    """Two instances take turns, each on its own log."""
    runs = [(Instance(folder), *replayed(pack, scratch, warmer_K), []) for warmer_K in (0, -7)]
    for row, time_s in enumerate(runs[0][1]["time_s"]):
        for instance, log, _, rows in runs:
            given = {name: values[row].item() for name, values in log.items() if name != "time_s"}
            flags = [name for name in given if instance.variables[name].type == "Boolean"]
            instance.set(**given | {name: bool(given[name]) for name in flags})
            instance.fmu.doStep(time_s, pack.step_s)
            rows.append(instance.outputs())
    for _, _, estimates, rows in runs:
        assert max(rows[-1][name] for name in estimates if name.endswith("alarm"))
        assert_as_replay(
            {name: np.array([row[name] for row in rows]) for name in rows[0]}, estimates
        )


def test_it_is_valid_and_each_variable_is_described(built):
    assert validate_fmu(str(built[1])) == []
    for each in fmpy.read_model_description(built[1]).modelVariables:
        assert " " in each.description
        assert each.unit or each.type != "Real"


def test_a_module_has_an_input_for_each_column_that_its_log_can_have():
    inputs = {each.name for each in fmu_variables(PACKS["module"]) if each.causality == "input"}
    assert inputs == set(own_columns(PACKS["module"])) - {"time_s"}


def test_two_instances_give_the_results_of_replay(built, tmp_path):
    side_by_side(built[0], fmpy.extract(built[1], tmp_path / "fmu"), tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="builds with gcc")
def test_so_do_those_of_a_binary_built_from_its_own_sources(built, tmp_path):
    folder = tmp_path / "fmu"
    files = fmpy.read_model_description(built[1]).buildConfigurations[0].sourceFileSets[0]
    fmpy.extract(built[1], folder)
    (binary,) = folder.glob("binaries/*/*")
    binary.unlink()
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-Wl,--no-undefined"]
    headers = f"-I{fmpy.__path__[0]}/c-code"
    build = ["gcc", *strict, "-shared", "-fPIC", headers, *files.sourceFiles, "-o", binary]
    run(*build, cwd=folder / "sources")
    side_by_side(built[0], str(folder), tmp_path)


def test_the_filter_keeps_its_own_step_whatever_the_importers_is(built, tmp_path):
    pack, folder = built[0], fmpy.extract(built[1], tmp_path / "fmu")
    reference = Filter(pack, filter="ss-dkf", start_C=30.0)
    expected_C = [reference.step(current_A=200.0).max_C[0] for _ in range(21)]
    for step_s in (0.1, 0.7, 1.0, 3.0):
        instance = Instance(folder, 100.3, start_C=30.0, current_A=200.0)
        assert instance.outputs()["cell1_max_C"] == pytest.approx(30.0)
        for count in range(round(21 / step_s)):
            instance.fmu.doStep(100.3 + count * step_s, step_s)
        assert instance.outputs()["cell1_max_C"] == pytest.approx(expected_C[-1], abs=0.001)
    assert expected_C[-1] - expected_C[-2] > 0.01


def test_a_rest_before_the_start_narrows_the_margins_as_in_the_reference(built, tmp_path):
    pack, folder = built[0], fmpy.extract(built[1], tmp_path / "fmu")
    readings = {f"{sensor.name}_C": 25.0 for sensor in pack.sensors}
    (reference := Filter(pack, filter="ss-dkf")).sleep(7200)
    expected_K = reference.step(reading_C=[*readings.values()]).max_margin_K[0]
    rested_K, unknown_K = (
        Instance(folder, rested_s=rested_s, **readings).outputs()["cell1_max_margin_K"]
        for rested_s in (7200.0, 0.0)
    )
    assert rested_K == pytest.approx(expected_K, abs=0.001) and rested_K < unknown_K


def test_a_saved_state_and_a_reset_repeat_a_run(built, tmp_path):
    instance = Instance(fmpy.extract(built[1], tmp_path / "fmu"), current_A=200.0)
    fmu = instance.fmu
    fmu.doStep(0, 10)
    saved = fmu.serializeFMUstate(fmu.getFMUstate())
    fmu.doStep(10, 10)
    expected = instance.outputs()
    instance.set(current_A=MISSING)
    fmu.doStep(20, 10)
    fmu.setFMUstate(fmu.deSerializeFMUstate(saved))
    fmu.doStep(10, 10)
    assert instance.outputs() == expected
    fmu.reset()
    instance.set(current_A=200.0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    fmu.doStep(0, 20)
    assert instance.outputs() == expected


def test_wrong_calls_are_refused_and_an_unconnected_heat_is_warned_of(built, tmp_path, capfd):
    folder = fmpy.extract(built[1], tmp_path / "fmu")
    instance = Instance(folder, current_A=10.0, cell1_heat_W=0.0)
    instance.fmu.doStep(0, 1)
    assert "cell1_heat_W is 0 while a current flows" in capfd.readouterr().out
    for said, call in {
        "cannot be set after": lambda: instance.set(start_C=20.0),
        "output cannot be set": lambda: instance.set(cell1_max_C=20.0),
        "no variable": lambda: instance.fmu.getReal([10**6]),
        "must be finite": lambda: instance.fmu.doStep(1, np.inf),
        "another FMU": lambda: instance.fmu.deSerializeFMUstate(b"junk"),
        "out of range": lambda: Instance(folder, start_C=5000.0),
    }.items():
        with pytest.raises(FMICallException):
            call()
        assert said in capfd.readouterr().out


def test_a_sensor_named_like_an_output_gets_a_name_of_its_own():
    pack = make_pack(sensors=[{"name": "core", "face": "+z"}])
    names = [each.name for each in fmu_variables(pack)]
    assert len(set(names)) == len(names) and {"cell2_core_C", "cell2_core_C_input"} < set(names)


def test_the_command_keeps_users_text_as_text(tmp_path):
    changes = {"pack": {"name": NASTY, "prefix": "odd", "cells": 1}}
    changes["sensors"] = [{"name": NASTY + '"&\x01', "face": "+z"}]
    (tmp_path / "pack.toml").write_text(pack_text(**changes), "utf-8")
    done = run_cli("fmu", "pack.toml", "-o", "a.fmu", "--numeric", "fixed", cwd=tmp_path)
    assert done.returncode == 0 and validate_fmu(str(tmp_path / "a.fmu")) == []
    with zipfile.ZipFile(tmp_path / "a.fmu") as archive:
        assert b"#define ODD_FIXED 1" in archive.read("sources/odd.h")
    result = fmpy.simulate_fmu(str(tmp_path / "a.fmu"), start_values={"current_A": 100.0})
    assert result["cell1_max_C"][-1] > result["cell1_max_C"][0] + 5


def test_without_fmpy_or_a_compiler_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", shutil.which("false") or "no-such-compiler")
    with pytest.raises(packtherm.PackthermError):
        packtherm.fmu(PACKS["chain"], tmp_path / "new" / "a.fmu")
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(InputError, match="pip install fmpy"):
        packtherm.fmu(PACKS["chain"], tmp_path / "a.fmu")
    assert list(tmp_path.iterdir()) == []
