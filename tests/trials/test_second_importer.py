"""The FMU in libcosim, whose importer is FMI Library; and its sources in FMPy's own build."""

from pathlib import Path
from shutil import make_archive, rmtree

import fmpy
import numpy as np
import pytest
from fmpy.build import build_platform_binary
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimLogging import CosimLogLevel, log_output_level
from libcosimpy.CosimManipulator import CosimManipulator
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

import packtherm
from packtherm.export.fmu_variables import MISSING, fmu_variables
from tests.export.support import PACKS, assert_as_replay, replayed


def rebuilt(path):
    folder = path.with_suffix("")
    fmpy.extract(path, folder)
    rmtree(folder / "binaries")
    build_platform_binary(folder)
    Path(make_archive(folder, "zip", folder)).replace(path)


@pytest.mark.parametrize("from_sources", [False, True])
@pytest.mark.parametrize("scope", PACKS)
def test_two_instances_give_the_results_of_replay(scope, from_sources, tmp_path):
    log_output_level(CosimLogLevel.WARNING)
    pack = PACKS[scope]
    path = packtherm.fmu(pack, tmp_path / "pack.fmu")
    if from_sources:
        rebuilt(path)
    variables = {each.name: (number, each) for number, each in enumerate(fmu_variables(pack))}
    execution = CosimExecution.from_step_size(step_size=round(pack.step_s * 1e9))
    observer, manipulator = CosimObserver.create_last_value(), CosimManipulator.create_override()
    execution.add_observer(observer)
    execution.add_manipulator(manipulator)
    runs = []
    for name, warmer_K in (("first", 0), ("second", -7)):
        index = execution.add_local_slave(CosimLocalSlave(fmu_path=str(path), instance_name=name))
        log, estimates = replayed(pack, tmp_path, warmer_K)
        runs.append((index, log, estimates, {name: [] for name in list(estimates)[1:]}))
    for row in range(len(log["time_s"])):
        for index, log, _, _ in runs:
            for name in list(log)[1:]:
                (number, each), value = variables[name], np.nan_to_num(log[name][row], nan=MISSING)
                if each.type == "Real":
                    manipulator.slave_real_values(index, [number], [float(value)])
                else:
                    manipulator.slave_boolean_values(index, [number], [bool(value)])
        assert execution.step()
        for index, _, _, found in runs:
            for name, values in found.items():
                number, each = variables[name]
                values += getattr(observer, f"last_{each.type.lower()}_values")(index, [number])
    for _, _, estimates, found in runs:
        assert_as_replay({name: np.array(values) for name, values in found.items()}, estimates)
