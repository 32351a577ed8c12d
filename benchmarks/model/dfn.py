"""The heat without a voltage, against PyBaMM's Doyle-Fuller-Newman model. It needs the extra
`pybamm`.

    python -m benchmarks.model.dfn [--cache FOLDER] [--chemistry NMC]

A pulse test at five temperatures is given to `fit`. The fitted file then works out the heat of
three other loads from their current and temperature alone.
"""

import argparse
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

import packtherm
from benchmarks.markdown import table
from packtherm.arrays import Floats
from packtherm.logs.log import blank_log
from packtherm.model.heat import HeatModel
from packtherm.model.network import KELVIN
from packtherm.pack.load import parse_pack
from packtherm.simulation.loads import udds_profile

CELLS = {"NMC": "ORegan2022", "LFP": "Prada2013"}
AT_C = (-10.0, 0.0, 10.0, 25.0, 45.0)
STEP_S = 2.0

_OCV_SOC = np.r_[0, 0.01, 0.02, 0.035, np.arange(1, 20) / 20, 0.98, 0.99, 1]
_H_W_PER_M2K = 20.0
_Steps = list[tuple[float, float]]
"""Currents in capacities per hour, discharge positive, each with its duration in seconds."""


@dataclass(frozen=True)
class Run:
    """[row] means over each step. `heat_W` is I (U - V), with U at the electrodes' mean charge."""

    current_A: Floats
    voltage_V: Floats
    mean_C: Floats
    heat_W: Floats


class Cell:
    """One of PyBaMM's parameter sets, with one temperature for the whole cell."""

    def __init__(self, name: str, cache: Path | None) -> None:
        os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
        import pybamm

        self._pybamm, self._name, self._cache = pybamm, name, cache
        self._values = values = pybamm.ParameterValues(name)
        # The LFP set has no thermal values. They only set the temperature, which is given here.
        others = pybamm.ParameterValues("Chen2020")
        values.update({k: v for k, v in others.items() if k not in values.keys()})  # noqa: SIM118
        values["Total heat transfer coefficient [W.m-2.K-1]"] = _H_W_PER_M2K
        electrodes = pybamm.LithiumIonParameters()
        ends = pybamm.lithium_ion.get_min_max_stoichiometries(values)
        self.capacity_Ah = float((ends[1] - ends[0]) * values.evaluate(electrodes.n.Q_init))
        x, y = (np.interp(_OCV_SOC, [0, 1], pair) for pair in (ends[:2], ends[:1:-1]))
        room = pybamm.Scalar(25 + KELVIN)
        potentials = (
            electrodes.p.prim.U(pybamm.Vector(y), room),
            electrodes.n.prim.U(pybamm.Vector(x), room),
        )
        positive_V, negative_V = (values.process_symbol(u).evaluate().ravel() for u in potentials)
        self.ocv_V = np.maximum.accumulate(positive_V - negative_V)

    def _simulate(self, steps: _Steps, soc: float, air_C: float) -> Floats:
        """[current | voltage | temperature | heat, row], until the steps or the voltage end."""
        pybamm, values = self._pybamm, self._values.copy()
        values.set_initial_state(soc)
        values.update(
            {f"{each} temperature [K]": air_C + KELVIN for each in ("Ambient", "Initial")}
        )
        values["Current function [A]"] = "[input]"
        points = {"x_n": 8, "x_s": 4, "x_p": 8}
        model = pybamm.lithium_ion.DFN({"thermal": "lumped", "heat of mixing": "false"})
        points, solver = model.default_var_pts | points, pybamm.IDAKLUSolver(rtol=1e-4, atol=1e-5)
        run = pybamm.Simulation(model, parameter_values=values, var_pts=points, solver=solver)
        parts = []
        names = (
            "Voltage [V]",
            "Volume-averaged cell temperature [C]",
            "Bulk open-circuit voltage [V]",
        )
        for rate, duration_s in steps:
            amps = rate * self.capacity_Ah
            times_s = np.r_[0, np.arange(STEP_S / 2, duration_s, STEP_S), duration_s]
            found = run.step(
                duration_s, inputs={"Current function [A]": amps}, t_interp=times_s, save=False
            )
            volts, mean_C, ocv_V = (found[name].entries[1:-1] for name in names)
            parts.append([np.full(len(volts), amps), volts, mean_C, amps * (ocv_V - volts)])
            if found.termination != "final time":
                break
        return np.concatenate(parts, axis=1)

    def run(self, label: str, steps: _Steps, soc: float, air_C: float) -> Run:
        """From rest at a state of charge and a temperature."""
        path = self._cache and self._cache / f"{self._name}-{label}-{air_C:g}.npy"
        if path and path.is_file():
            return Run(*np.load(path))
        found = self._simulate([(0.0, 20.0), *steps], soc, air_C)
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(path, found)
        return Run(*found)

    def _pulse_tests(self, label: str, sign: int, soc: float) -> list[Run]:
        """Five times: 10 s of discharge and of charge, then 15 % of the capacity at a steady
        current, and a rest. The currents are 1C, and half that below 10 °C."""
        tests = []
        for air_C in AT_C:
            rate = 1.0 if air_C >= 10 else 0.5
            pulses: _Steps = [(rate, 10), (0, 40), (-rate, 10), (0, 40)]
            stage = [*pulses, (sign * rate, 540 / rate), (0, 1200)]
            tests.append(self.run(label, stage * 5, soc, air_C))
        return tests

    @cached_property
    def pulse_tests(self) -> list[Run]:
        """One for each temperature, on the way down from 90 %."""
        return self._pulse_tests("pulses", 1, 0.9)

    @cached_property
    def charging_tests(self) -> list[Run]:
        """The same on the way up from 15 %."""
        return self._pulse_tests("charging", -1, 0.15)

    def datasheet(self) -> packtherm.Pack:
        """The file that a user would write: the OCV, and the resistance after 10 s at 60 %."""
        mohm = []
        for test in self.pulse_tests:
            start = np.flatnonzero((test.current_A[1:] > 0) & (test.current_A[:-1] == 0))[4]
            drop_V = test.voltage_V[start] - test.voltage_V[start + round(10 / STEP_S)]
            mohm.append(round(float(1000 * drop_V / test.current_A[start + 1]), 2))
        tables: dict[str, Any] = {
            "format": 1,
            "pack": {"cells": 1, "step_s": STEP_S},
            "cell": {"shape": "cylinder", "diameter_mm": 21, "height_mm": 70, "grid": [3, 2]},
            "core": {
                "density_kg_per_m3": 2700,
                "specific_heat_J_per_kgK": 1000,
                "conductivity_W_per_mK": [25, 25],
            },
            "electrical": {
                "capacity_Ah": self.capacity_Ah,
                "ocv_soc": _OCV_SOC.tolist(),
                "ocv_V": self.ocv_V.tolist(),
                "resistance_at_C": list(AT_C),
                "resistance_mohm": mohm,
            },
            "filter": {"scope": "module"},
            "cooling": {"h_W_per_m2K": _H_W_PER_M2K},
            "sensors": [{"name": "can", "face": "side"}],
        }
        return parse_pack(tomlkit.dumps(tables), self._name)


def _log(pack: packtherm.Pack, run: Run) -> packtherm.Log:
    return replace(
        blank_log(pack, len(run.current_A)),
        current_A=run.current_A,
        voltage_V=run.voltage_V[:, None],
        sink_C=np.full((len(run.mean_C), 1), run.mean_C[0]),
        reading_C=run.mean_C[:, None],
    )


def _error_percent(pack: packtherm.Pack, run: Run) -> float:
    """Of the heat's energy, without a voltage."""
    model, nothing = HeatModel(pack), np.array([np.nan])
    rows = zip(run.current_A, run.mean_C[:, None], strict=True)
    heat_W = sum(float(model.step(amps, nothing, mean_C)[0][0]) for amps, mean_C in rows)
    return 100 * (heat_W / float(run.heat_W.sum()) - 1)


def _loads(cell: Cell, pack: packtherm.Pack) -> Iterator[tuple[str, Run]]:
    rates = udds_profile(pack).current_A / cell.capacity_Ah
    rates = rates[: len(rates) // 2 * 2].reshape(-1, 2).mean(1)
    drive = [(float(rate), 2 * STEP_S) for rate in 2 * rates / rates.max()]
    yield "Two UDDS with peaks of 2C, at 25 °C", cell.run("drive", drive * 2, 0.8, 25)
    yield "A charge at 2C, at 25 °C", cell.run("charge", [(-2.0, 1260)], 0.1, 25)
    yield "A charge at 0.5C, at −5 °C", cell.run("charge", [(-0.5, 5040)], 0.1, -5)


def _rows(chemistries: list[str], cache: Path | None) -> Iterator[list[str]]:
    errors = []
    for chemistry in chemistries:
        cell = Cell(CELLS[chemistry], cache)
        first = cell.datasheet()
        packs = [first]
        for tests in (cell.pulse_tests, cell.pulse_tests + cell.charging_tests):
            logs = [_log(first, test) for test in tests]
            packs.append(packtherm.fit(first, logs, ["resistance", "polarisation"]).pack)
        for load, run in _loads(cell, first):
            errors.append([_error_percent(pack, run) for pack in packs])
            yield [chemistry, load, *(f"{error:+.1f}" for error in errors[-1])]
    yield ["All", "Mean size", *(f"{each:.1f}" for each in np.abs(errors).mean(0))]


def main() -> None:
    """Prints the table of docs/heat.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="keeps PyBaMM's runs for the next time")
    parser.add_argument("--chemistry", nargs="+", choices=CELLS, default=list(CELLS))
    given = parser.parse_args()
    header = ["Cell", "Load", "From the 10 s resistance, %", "Fitted on the way down, %"]
    header += ["Fitted on both ways, %"]
    table("Error in the heat's energy", header, _rows(given.chemistry, given.cache))


if __name__ == "__main__":
    main()
