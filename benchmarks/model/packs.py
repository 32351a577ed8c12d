"""Packs as people build them: python -m benchmarks.model.packs

Each case runs the generated C against a truth on a grid twice as fine: with the file's values,
and then at the corners of `[uncertainty]`.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import packtherm
from benchmarks.markdown import table
from packtherm.arrays import Floats
from packtherm.logs.log import blank_log
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.simulation.truth import stated_errors


@dataclass(frozen=True)
class Case:
    """`built` is the pack as it really is, where its file cannot know."""

    name: str
    pack: packtherm.Pack
    load: packtherm.Log
    start_soc: float
    built: packtherm.Pack | None = None


def _changed(name: str, **changes: Any) -> packtherm.Pack:
    tables = pack_tables(packtherm.example_pack(name))
    for key, value in changes.items():
        tables[key] = tables.get(key, {}) | value if isinstance(value, dict) else value
    return pack_from_tables(tables, name)


def _load(
    pack: packtherm.Pack, stretches: Sequence[tuple[float, float, float, float]]
) -> packtherm.Log:
    """From stretches of (seconds, current, the last sink's flow, the heater's power)."""
    values = np.array(stretches)
    current_A, pumped, heater_W = (
        values[:, 1:].repeat((values[:, 0] / pack.step_s).astype(int), 0).T
    )
    flow = np.ones((len(pumped), len(pack.sinks)))
    flow[:, -1] = pumped
    heaters = heater_W[:, None] if pack.heaters else None
    return replace(blank_log(pack, len(flow)), current_A=current_A, flow=flow, heater_W=heaters)


def cases() -> Iterator[Case]:
    """What a file without rows, groups, flow, heaters and joints could not say."""
    block = _changed("block-21700", fan={"flow_W_per_K": None})
    drive = [(300, amps, 1, 0) for amps in (48, 20, -30, 56, -40, 44)]
    yield Case("Parallel cells", block, _load(block, drive), 0.9)
    inner = [number for number in range(5, 45) if number % 4 in (2, 3)]
    starved = [{"cells": inner, "cooling": {"h_W_per_m2K": 28.0}}]
    block = packtherm.example_pack("block-21700")
    yield Case("Air that warms", block, _load(block, drive), 0.9)
    known = _changed("block-21700", overrides=starved)
    yield Case("Inner cells get 30 % less air, stated", known, _load(block, drive), 0.9)
    yield Case("The same, unknown", block, _load(block, drive), 0.9, known)
    plate = packtherm.example_pack("nmc-coolant")
    cycles = [(300, amps, n % 2 == 0, 0) for n, amps in enumerate((300, 300, -250, -250) * 2)]
    yield Case("A pump that stops", plate, _load(plate, cycles), 0.8)
    cold = _changed("nmc-coolant", pack={"ambient_C": -10.0})
    yield Case("A heater", cold, _load(cold, [(1200, 0, 0, 300), (1200, -100, 0, 0)]), 0.3)
    home = packtherm.example_pack("lfp280-home")
    days = [(3600, amps, 1, 0) for amps in (140, 60, 0, -140, -60, 140)]
    yield Case("Warm terminals", home, _load(home, days), 0.9)


def everything() -> Case:
    """Two rows of pairs, heated from -15 °C with the pump off, then charged while it cycles."""
    plate = {"face": "-z", "h_W_per_m2K": 500.0, "temperature_C": 20.0, "flow_W_per_K": 100.0}
    pack = _changed(
        "lfp280-module",
        pack={"rows": 2, "parallel": 2, "ambient_C": -15.0},
        cell={"grid": [9, 9, 7]},
        electrical={
            "resistance_at_C": [-20.0, -10.0, 0.0, 10.0, 25.0, 45.0],
            "resistance_mohm": [1.5, 0.9, 0.56, 0.38, 0.25, 0.19],
        },
        plates=[plate],
        heaters=[{"face": "-z"}],
        filter={"scope": "module"},
    )
    charge = [(300, -840, n % 2 == 0, 0) for n in range(6)]
    return Case("Everything at once", pack, _load(pack, [(1800, 0, 0, 1200), *charge]), 0.1)


@dataclass(frozen=True)
class Errors:
    """[hottest | coldest | core, row, cell] estimate less truth, and the first two's margins."""

    error_K: Floats
    margin_K: Floats

    @property
    def rms_K(self) -> Floats:
        """[hottest | coldest | core] over the whole run and all cells."""
        return np.asarray(np.sqrt((self.error_K**2).mean((1, 2))))

    @property
    def inside(self) -> Floats:
        """[hottest | coldest] how often the truth lies within the margin."""
        return np.asarray((abs(self.error_K[:2]) <= self.margin_K).mean((1, 2)))


def errors(case: Case, signs: float | Sequence[float], seed: int = 0, filter: Any = "c") -> Errors:
    """One run. `signs` are those of `stated_errors`; with 0, the cells are alike too."""
    truth = replace(stated_errors(case.pack, signs), start_soc=case.start_soc)
    truth = truth if np.any(signs) else packtherm.Truth(grid=truth.grid, start_soc=case.start_soc)
    run = packtherm.simulate(case.built or case.pack, case.load, truth=truth, seed=seed)
    found = packtherm.replay(case.pack, run.log, filter=filter)
    names = ("max_C", "min_C", "core_C")
    return Errors(
        np.array([getattr(found, name) - getattr(run, name) for name in names]),
        np.array([found.max_margin_K, found.min_margin_K]),
    )


def _row(case: Case) -> list[str]:
    # Half the corners, such that any three errors meet in all their combinations.
    corners = [(*signs, math.prod(signs)) for signs in itertools.product((1, -1), repeat=3)]
    right, wrong = errors(case, 0), [errors(case, s, seed) for seed, s in enumerate(corners, 1)]
    inside = np.mean([each.inside for each in (right, *wrong)], axis=0)
    margin_K = np.mean([each.margin_K.mean((1, 2)) for each in wrong], axis=0)
    worst_K = np.max([each.rms_K[:2] for each in wrong], axis=0)
    pairs = (
        ("{:.2f}", right.rms_K[:2]),
        ("{:.2f}", worst_K),
        ("{:.1%}", inside),
        ("{:.1f}", margin_K),
    )
    return [case.name, *("; ".join(map(form.format, pair)) for form, pair in pairs)]


if __name__ == "__main__":
    heads = ["Case", "Right model, K rms", "Worst corner, K rms", "Inside margin", "Margin, K"]
    table("Hottest; coldest spot of each cell", heads, map(_row, cases()))
    rows = (
        [name, *(f"{value:.2f}" for value in errors(everything(), sign).rms_K)]
        for name, sign in (("none", 0), ("as stated", 1), ("reversed", -1))
    )
    table("Everything at once, K rms", ["Errors", "Hottest", "Coldest", "Core"], rows)
