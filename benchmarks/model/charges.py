"""Measured fast charges of two cylindrical cells, predicted at the surface without a sensor.

    PACKTHERM_DATA=FOLDER python -m benchmarks.model.charges

Each cell gets a plain `fit` on some of its runs, from a first guess at its size and material. The
other charges are then replayed through the generated C, with the surface sensor as a reference.
"""

import argparse
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

import packtherm
from benchmarks.markdown import table
from packtherm.arrays import Floats
from packtherm.pack.load import parse_pack

_SOC = np.r_[0, 0.01, 0.02, 0.035, np.arange(1, 20) / 20, 0.98, 0.99, 1]


def _columns(path: Path) -> Any:
    return np.genfromtxt(path, delimiter=",", names=True)


def _first_guess(
    diameter_mm: float, capacity_Ah: float, ocv_V: Floats, **more: Any
) -> packtherm.Pack:
    electrical = {"capacity_Ah": capacity_Ah, "ocv_soc": _SOC.tolist()}
    tables = {
        "format": 1,
        "pack": {"cells": 1, "step_s": 2},
        "cell": {"shape": "cylinder", "diameter_mm": diameter_mm, "height_mm": 65, "grid": [6, 3]},
        "core": {
            "density_kg_per_m3": more.pop("mass_g") / (np.pi * diameter_mm**2 / 4 * 65e-6),
            "specific_heat_J_per_kgK": 1000,
            "conductivity_W_per_mK": [1, 25],
        },
        "electrical": electrical | {"ocv_V": np.maximum.accumulate(ocv_V).tolist()} | more,
        "cooling": {"h_W_per_m2K": 30},
        "sensors": [{"name": "surface", "face": "side", "reference": True}],
        "filter": {"scope": "module"},
        # A chamber's fan and a cell's holder are not known beforehand.
        "uncertainty": {"cooling_percent": 80, "heat_capacity_percent": 40},
    }
    return parse_pack(tomlkit.dumps(tables), "first guess")


def _vtc5a(folder: Path) -> packtherm.Pack:
    """Its OCV is the mean of the voltages of a discharge and a charge at 1C."""
    run = _columns(folder / "1C_20deg.csv")
    drawn_Ah = np.r_[0, np.cumsum(run["current_A"][1:] * np.diff(run["time_s"]))] / 3600
    full, empty = int(drawn_Ah.argmin()), int(drawn_Ah.argmax())
    capacity_Ah = float(np.ptp(drawn_Ah))
    soc, rows = (drawn_Ah[empty] - drawn_Ah) / capacity_Ah, np.arange(len(run))
    down, up = (rows > full) & (run["current_A"] > 2.4), (rows > empty) & (run["current_A"] < -2.4)
    down_V = np.interp(_SOC, soc[down][::-1], run["cell1_V"][down][::-1])
    gap_V = np.interp(np.minimum(_SOC, soc[up].max()), soc[up], run["cell1_V"][up])
    gap_V -= np.interp(np.minimum(_SOC, soc[up].max()), _SOC, down_V)
    resistances = {"resistance_at_C": [-10, 0, 20, 35, 50], "resistance_mohm": [70, 45, 25, 18, 15]}
    return _first_guess(18.3, capacity_Ah, down_V + gap_V / 2, mass_g=47.1, **resistances)


def _a123(folder: Path) -> packtherm.Pack:
    """Its OCV is the mean of the voltages of a slow discharge and a slow charge at 25 °C."""
    slow = _columns(folder / "slow_charge_discharge_by_temperature.csv")
    mean_V = (slow["discharge_V"] + slow["charge_V"]) / 2
    used = (slow["chamber_C"] == 25) & ~np.isnan(mean_V)
    ocv_V = np.interp(_SOC, slow["soc"][used], mean_V[used])
    return _first_guess(26.0, 2.578, ocv_V, mass_g=76.0, resistance_mohm=10)


def _vtc5a_log(pack: packtherm.Pack, path: Path) -> packtherm.Log:
    """The last charge and its rest, in air as warm as the rested cell. The run at 1C also keeps
    its discharge, so that the reversible heat can be told from the other."""
    log = packtherm.read_log(pack, path)
    discharging = np.flatnonzero(log.current_A > 0.5)
    start = discharging[-1] + int(np.argmax(log.current_A[discharging[-1] :] < -0.5)) - 30
    air_C = np.nanmean(log.reading_C[start - 100 : start])
    log = log[discharging[0] - 2 if path.name.startswith("1C") else start :]
    return replace(log, sink_C=np.full_like(log.sink_C, air_C))


@dataclass(frozen=True)
class Study:
    """A folder of measurements, with the runs that are fitted and those that are predicted."""

    folder: str
    guess: Callable[[Path], packtherm.Pack]
    read: Callable[[packtherm.Pack, Path], packtherm.Log]
    fitted: tuple[str, ...]
    unseen: tuple[str, ...]


STUDIES = {
    "Sony VTC5A": Study(
        "tum_vtc5a_fast_charge",
        _vtc5a,
        _vtc5a_log,
        ("1C_20deg", "4C_20deg", "2C_m10deg"),
        ("2C_20deg", "6C_20deg", "4C_0deg", "4C_35deg"),
    ),
    "A123 26650": Study(
        "uccs_a123_26650_lfp",
        _a123,
        packtherm.read_log,
        ("pulses_20A", "udds_25C", "charge_2C"),
        ("charge_1C", "charge_4C"),
    ),
}


def _rows(data: Path) -> Iterator[list[str]]:
    for name, study in STUDIES.items():
        folder = data / study.folder
        first = study.guess(folder)
        logs = {
            run: study.read(first, folder / f"{run}.csv") for run in study.fitted + study.unseen
        }
        pack = packtherm.fit(first, [logs[run] for run in study.fitted]).pack
        for run in study.unseen:
            log = logs[run]
            rise_K = float(np.nanmax(log.reading_C) - np.nanmean(log.reading_C[:5]))
            # Without voltages under load, the first one still gives the state of charge.
            first_V = np.where(np.arange(len(log))[:, None] == 0, log.voltage_V, np.nan)
            row = [name, f"`{run}`", f"{rise_K:.1f}"]
            for given in (log, replace(log, voltage_V=first_V)):
                error_K = packtherm.replay(pack, given, filter="c").innovation_K
                rms_K = float(np.sqrt(np.nanmean(error_K**2)))
                row += [f"{rms_K:.2f}", f"{100 * rms_K / rise_K:.0f}"]
            yield row


def main() -> None:
    """Prints the table of docs/heat.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.parse_args()
    if not (data := os.environ.get("PACKTHERM_DATA")):
        parser.error("set PACKTHERM_DATA to the folder of measurements; see docs/validation.md")
    header = ["Cell", "Charge", "Rise, K", "With the voltage, K rms", "% of the rise"]
    table("Measured charges", [*header, "Without it, K rms", "% of the rise"], _rows(Path(data)))


if __name__ == "__main__":
    main()
