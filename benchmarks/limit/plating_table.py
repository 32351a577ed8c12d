"""A charge table from PyBaMM: python -m benchmarks.limit.plating_table [PARAMETER_SET] [AH]

Prints `[electrical]` and `[limit.charge]` for a pack file; the defaults give those of the example
`fast-charge`. At each temperature the isothermal DFN model is charged from nearly empty at
`MAX_RATE`, and then at the current that holds the anode at the separator `RESERVE_V` above
lithium. That current is the table's row. Currents and resistances are scaled to the capacity AH.

To adapt it, name your cell's parameter set and change the constants below. The table is a model's
prediction for a new cell, and no substitute for the cell maker's.
"""

import os
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from packtherm.arrays import Floats

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import pybamm

AT_C = (-10, 0, 10, 20, 30, 40, 50)
SOC = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
OCV_SOC = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.55, 0.6, 0.7, 0.8, 0.9, 0.95, 1)
MAX_RATE = 2.5
RESERVE_V = 0.01
FIRST_SOC = 0.05

_ANODE = "Negative electrode surface potential difference at separator interface [V]"
_PULSE_RATE, _PULSE_S = 0.5, 300


class Cell:
    """One of PyBaMM's parameter sets."""

    def __init__(self, name: str) -> None:
        self._values = pybamm.ParameterValues(name)
        window = pybamm.lithium_ion.get_min_max_stoichiometries(self._values)
        self._anode, self._cathode = window[:2], window[:1:-1]
        anode_Ah = self._values.evaluate(pybamm.LithiumIonParameters().n.Q_init)
        self.capacity_Ah = float(np.squeeze(anode_Ah) * (window[1] - window[0]))

    def _between_electrodes(self, quantity: str, soc: float) -> float:
        """The cathode's value less the anode's, at a state of charge."""
        found = []
        for side, (empty, full) in (("Positive", self._cathode), ("Negative", self._anode)):
            given = self._values[f"{side} electrode {quantity}"]
            lithium = pybamm.Scalar(empty + soc * (full - empty))
            found.append(self._values.evaluate(given(lithium)) if callable(given) else given)
        return float(np.squeeze(found[0] - found[1]))

    def ocv_V(self, soc: float) -> float:
        """At the parameter set's reference temperature."""
        return self._between_electrodes("OCP [V]", soc)

    def entropic_mV_per_K(self, soc: float) -> float:
        """dU/dT."""
        return 1000 * self._between_electrodes("OCP entropic change [V.K-1]", soc)

    def _solve(self, at_C: float, soc: float, steps: list[Any]) -> Any:
        values = self._values.copy()
        values.set_initial_state(soc)
        values.update({f"{key} temperature [K]": at_C + 273.15 for key in ("Ambient", "Initial")})
        values["Upper voltage cut-off [V]"] = 5.0  # The voltage limit is the charger's business.
        model, experiment = pybamm.lithium_ion.DFN(), pybamm.Experiment(steps)
        return pybamm.Simulation(model, parameter_values=values, experiment=experiment).solve()

    def permitted_rates(self, at_C: float) -> Floats:
        """[soc] the C-rate that keeps the anode's reserve."""
        last_Ah = (SOC[-1] + 0.01 - FIRST_SOC) * self.capacity_Ah
        full = pybamm.step.CustomTermination(
            "Charged", lambda found: found["Discharge capacity [A.h]"] + last_Ah
        )
        plating = pybamm.step.CustomTermination("Reserve", lambda found: found[_ANODE] - RESERVE_V)
        # The current is ramped up, since in the cold the anode would be past its reserve at once.
        ramp = np.array([[0, 0], [10, -MAX_RATE], [36000, -MAX_RATE]]) * [1, self.capacity_Ah]
        steps = [
            pybamm.step.current(ramp, termination=[plating, full]),
            pybamm.step.CustomStepImplicit(
                lambda found: found[_ANODE] - RESERVE_V, duration=200000, termination=full
            ),
        ]
        solution = self._solve(at_C, FIRST_SOC, steps)
        soc = FIRST_SOC - solution["Discharge capacity [A.h]"].entries / self.capacity_Ah
        rates = -np.interp(SOC, soc, solution["Current [A]"].entries) / self.capacity_Ah
        return np.asarray(np.minimum.accumulate(np.minimum(rates, MAX_RATE)))

    def circuit(self, at_C: float) -> tuple[float, float, float]:
        """The series resistance and that of one RC pair in ohms, and the pair's time constant, from
        a charge pulse in the middle of the range."""
        current_A = _PULSE_RATE * self.capacity_Ah
        pulse = pybamm.step.current(-current_A, duration=_PULSE_S, period=2)
        solution = self._solve(at_C, 0.4, [pulse])
        over_V = solution["Voltage [V]"].entries - solution["Bulk open-circuit voltage [V]"].entries
        fits = []
        for time_s in np.geomspace(5, _PULSE_S, 60):
            shapes = np.column_stack([np.ones(len(over_V)), -np.expm1(-solution.t / time_s)])
            ohm, residual, *_ = np.linalg.lstsq(shapes, over_V / current_A)
            fits.append((float(residual[0]), float(ohm[0]), float(ohm[1]), float(time_s)))
        return min(fits)[1:]


def _list(values: Iterable[float], form: str = "g") -> str:
    return f"[{', '.join(format(value, form) for value in values)}]"


def main() -> None:
    """Prints both tables."""
    cell = Cell(sys.argv[1] if len(sys.argv) > 1 else "ORegan2022")
    capacity_Ah = float(sys.argv[2]) if len(sys.argv) > 2 else 80.0
    series_ohm, pair_ohm, pair_s = np.array([cell.circuit(at_C) for at_C in AT_C]).T
    to_mohm = 1000 * cell.capacity_Ah / capacity_Ah
    print(f"[electrical]\ncapacity_Ah = {capacity_Ah:g}\nresistance_at_C = {_list(AT_C)}")
    print(f"resistance_mohm = {_list(series_ohm * to_mohm, '.3g')}")
    print(f"polarisation_mohm = {_list(pair_ohm * to_mohm, '.3g')}")
    print(f"polarisation_s = {_list(pair_s, '.0f')}")
    print(f"ocv_soc = {_list(OCV_SOC)}\nocv_V = {_list(map(cell.ocv_V, OCV_SOC), '.3f')}")
    print(f"entropic_mV_per_K = {_list(map(cell.entropic_mV_per_K, OCV_SOC), '.2f')}")
    print(f"\n[limit.charge]\nat_C = {_list(AT_C)}\nsoc = {_list(SOC)}\ncurrent_A = [")
    for at_C in AT_C:
        print(f"    {_list(np.floor(cell.permitted_rates(at_C) * capacity_Ah))},", flush=True)
    print("]")


if __name__ == "__main__":
    main()
