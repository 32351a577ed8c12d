"""Packs as people build them: python -m benchmarks.model.packs

Each case runs the generated C against a truth on a grid twice as fine: with the file's values,
and then at eight corners of `[uncertainty]`, with its spreads and offsets.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import packtherm
from benchmarks.markdown import table
from benchmarks.service import changed
from packtherm.arrays import Floats
from packtherm.filters.design import Design
from packtherm.logs.log import blank_log
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.scopes import design_filter
from packtherm.simulation.truth import stated_errors
from packtherm.studies.replay import collect, make_estimator

_WARMING_J = 2.16e6


@dataclass(frozen=True)
class Case:
    """`built` is the pack as it really is, where its file cannot know."""

    name: str
    pack: packtherm.Pack
    load: packtherm.Log
    start_soc: float
    built: packtherm.Pack | None = None

    @cached_property
    def design(self) -> Design:
        """The filter of its file, with margins for the corners, at which it is tried."""
        tables = pack_tables(self.pack)
        tables["uncertainty"].pop("coverage_percent", None)
        return design_filter(pack_from_tables(tables, self.pack.source))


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
    block = changed("block-21700", fan={"flow_W_per_K": None})
    drive = [(300, amps, 1, 0) for amps in (48, 20, -30, 56, -40, 44)]
    yield Case("Parallel cells", block, _load(block, drive), 0.9)
    inner = [number for number in range(5, 45) if number % 4 in (2, 3)]
    starved = [{"cells": inner, "cooling": {"h_W_per_m2K": 28.0}}]
    block = packtherm.example_pack("block-21700")
    yield Case("Air that warms", block, _load(block, drive), 0.9)
    known = changed("block-21700", overrides=starved)
    yield Case("Inner cells get 30 % less air, stated", known, _load(block, drive), 0.9)
    yield Case("The same, unknown", block, _load(block, drive), 0.9, known)
    plate = packtherm.example_pack("nmc-coolant")
    cycles = [(300, amps, n % 2 == 0, 0) for n, amps in enumerate((300, 300, -250, -250) * 2)]
    yield Case("A pump that stops", plate, _load(plate, cycles), 0.8)
    cold = changed("nmc-coolant", pack={"ambient_C": -10.0})
    yield Case("A heater", cold, _load(cold, [(1200, 0, 0, 300), (1200, -100, 0, 0)]), 0.3)
    home = packtherm.example_pack("lfp280-home")
    days = [(3600, amps, 1, 0) for amps in (140, 60, 0, -140, -60, 140)]
    yield Case("Warm terminals", home, _load(home, days), 0.9)


def everything(heater_W: float = 1200) -> Case:
    """Two rows of pairs, heated from -15 °C with the pump off, then charged while it cycles."""
    plate = {"face": "-z", "h_W_per_m2K": 500.0, "temperature_C": 20.0, "flow_W_per_K": 100.0}
    pack = changed(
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
    heating = (_WARMING_J / heater_W, 0, 0, heater_W)
    return Case(f"{heater_W:g} W", pack, _load(pack, [heating, *charge]), 0.1)


@dataclass(frozen=True)
class Errors:
    """[hottest | coldest | core, row, cell] estimate less truth, and the first two's margins.

    The run is `quiet` if it has no false alarm of a fault and sets no sensor aside.
    """

    error_K: Floats
    margin_K: Floats
    quiet: bool

    @property
    def rms_K(self) -> Floats:
        """[hottest | coldest | core] over the whole run and all cells."""
        return np.asarray(np.sqrt((self.error_K**2).mean((1, 2))))

    @property
    def inside(self) -> Floats:
        """[hottest | coldest] how often the truth lies within the margin."""
        return np.asarray((abs(self.error_K[:2]) <= self.margin_K).mean((1, 2)))


def errors(case: Case, truth: packtherm.Truth, seed: int = 0) -> Errors:
    """One run of the generated C."""
    truth = replace(truth, start_soc=case.start_soc)
    run = packtherm.simulate(case.built or case.pack, case.load, truth=truth, seed=seed)
    found = collect(case.pack, run.log, make_estimator(case.design, "c"))
    hot = int(packtherm.Alarm.HOT_SPOT | packtherm.Alarm.HOT_READING)
    suspect = found.status & int(packtherm.Status.SENSOR_SUSPECT)
    return Errors(
        np.array([getattr(found, n) - getattr(run, n) for n in ("max_C", "min_C", "core_C")]),
        np.array([found.max_margin_K, found.min_margin_K]),
        quiet=not (suspect.any() or (found.alarm | hot != hot).any()),
    )


def finer(case: Case) -> packtherm.Truth:
    """The file's values on a finer grid."""
    return packtherm.Truth(grid=stated_errors(case.pack, 0).grid)


def corner(case: Case, signs: float | Sequence[float]) -> packtherm.Truth:
    """`stated_errors` with offsets, and with cooling that differs unless `built` has that."""
    stated = case.pack.spec.uncertainty
    return replace(
        stated_errors(case.pack, signs),
        cooling_spread=0 if case.built else stated.cooling_spread_percent / 100,
        sensor_offset_K=stated.sensor_offset_K,
    )


def _row(case: Case) -> list[str]:
    # Half the corners, such that any three errors meet in all their combinations.
    corners = [(*signs, math.prod(signs)) for signs in itertools.product((1, -1), repeat=3)]
    right = errors(case, finer(case))
    wrong = [errors(case, corner(case, signs), seed) for seed, signs in enumerate(corners, 1)]
    pairs = (
        ("{:.2f}", right.rms_K[:2]),
        ("{:.2f}", np.max([each.rms_K[:2] for each in wrong], axis=0)),
        ("{:.1%}", np.mean([each.inside for each in wrong], axis=0)),
        ("{:.1f}", np.mean([each.margin_K.mean((1, 2)) for each in wrong], axis=0)),
    )
    disturbed = sum(not each.quiet for each in (right, *wrong))
    return [case.name, *("; ".join(map(form.format, pair)) for form, pair in pairs), str(disturbed)]


def _everything_rows(case: Case) -> Iterator[list[str]]:
    stated, reverse = (stated_errors(case.pack, sign) for sign in (1, -1))
    for name, truth in (("none", finer(case)), ("as stated", stated), ("reversed", reverse)):
        found = errors(case, truth)
        yield [case.name, name, *map("{:.2f}".format, found.rms_K), f"{found.inside.min():.1%}"]


if __name__ == "__main__":
    heads = ["Right model, K rms", "Worst corner, K rms", "Inside", "Margin, K", "False alarms"]
    table("Hottest; coldest spot of each cell", ["Case", *heads], map(_row, cases()))
    table(
        "Everything at once, K rms",
        ["Heater", "Errors", "Hottest", "Coldest", "Core", "Inside"],
        (row for heater_W in (1200, 600) for row in _everything_rows(everything(heater_W))),
    )
