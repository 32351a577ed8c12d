"""The current limit in closed loop: python -m benchmarks.alarms.limit [EXAMPLE]

A load asks for 6C for 20 minutes, and turns before the cells are full or empty. The truth is on a
grid twice as fine, at each corner of `[uncertainty]` with its spreads and offsets.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

import packtherm
from benchmarks.markdown import table
from benchmarks.service import changed
from packtherm.logs.log import Log
from packtherm.native.library import CompiledFilter, compile_design
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter
from packtherm.simulation.simulate import TruePack
from packtherm.simulation.truth import Truth, stated_errors

_RATE, _DURATION_S, _STEP_S = 6.0, 1200, 4.0
_RAMPS_K = (2.0, 10.0, 20.0)


@dataclass(frozen=True)
class Run:
    """The true hot spot at its highest, and the charge that passed."""

    hot_C: float
    charge_Ah: float


def obey(pack: Pack, truth: Truth, allowed_A: Callable[[Log], float]) -> Run:
    """Each step takes what was allowed after the step before."""
    true, capacity_Ah = TruePack(pack, truth), pack.spec.electrical.capacity_Ah * pack.parallel
    hot_C, charge_Ah, size_A = -np.inf, 0.0, 0.0
    for _ in range(round(_DURATION_S / pack.step_s)):
        run = true.step(size_A * (-1) ** int(charge_Ah / capacity_Ah / 0.6))
        hot_C, charge_Ah = max(hot_C, run.max_C.max()), charge_Ah + size_A * pack.step_s / 3600
        size_A = min(allowed_A(run.log), _RATE * capacity_Ah)
    return Run(float(hot_C), charge_Ah)


def ramp(pack: Pack, cut_C: float, width_K: float) -> Callable[[Log], float]:
    """The full current up to `width_K` below `cut_C` at the warmest sensor, and none at `cut_C`."""
    most_A = _RATE * pack.spec.electrical.capacity_Ah * pack.parallel
    return lambda log: most_A * float(np.clip((cut_C - log.reading_C.max()) / width_K, 0, 1))


def corners(pack: Pack) -> list[Truth]:
    """All sixteen; the first is the hottest and quickest."""
    stated = pack.spec.uncertainty
    return [
        replace(
            stated_errors(pack, signs),
            cooling_spread=stated.cooling_spread_percent / 100,
            sensor_offset_K=stated.sensor_offset_K,
        )
        for signs in product((1, -1), (1, -1), (1, -1), (-1, 1))
    ]


def best_ramp(pack: Pack, truths: list[Truth], right: Truth, peak_C: float) -> tuple[float, float]:
    """The cut and width that deliver most with a right model, and stay at `peak_C` in `truths`."""
    found = []
    for width_K in _RAMPS_K:
        cut_C = peak_C
        for _ in range(4):  # The peak follows the cut almost one to one.
            cut_C += peak_C - max(obey(pack, t, ramp(pack, cut_C, width_K)).hot_C for t in truths)
        found.append((obey(pack, right, ramp(pack, cut_C, width_K)).charge_Ah, cut_C, width_K))
    return max(found)[1:]


def study(name: str) -> Iterator[tuple[str, ...]]:
    """The limit, and the best ramps that peak where it does and at `max_C`."""
    pack = changed(name, pack={"step_s": _STEP_S})
    library, truths = compile_design(design_filter(pack), "float"), corners(pack)
    right, margins_K = Truth(grid=truths[0].grid), []
    assert pack.spec.limit

    def limit() -> Callable[[Log], float]:
        filter = CompiledFilter(library)

        def allowed_A(log: Log) -> float:
            found = filter.advance(log, np.zeros(1, bool))
            margins_K.append(
                float(found.max_margin_K[0, (found.max_C + found.max_margin_K).argmax()])
            )
            return float(found.limit_A[0])

        return allowed_A

    def row(
        words: str, make: Callable[[], Callable[[Log], float]]
    ) -> tuple[float, tuple[str, ...]]:
        runs = [obey(pack, truth, make()) for truth in (*truths, right)]
        peak_C, charges_Ah = max(run.hot_C for run in runs), [run.charge_Ah for run in runs]
        figures = (peak_C, runs[-1].hot_C, runs[-1].charge_Ah, np.mean(charges_Ah[:-1]))
        return peak_C, (name, words, *(f"{figure:.1f}" for figure in figures))

    peak_C, words = row("Limit", limit)
    yield (*words, f"{margins_K[-1]:.1f}")
    for target_C in (peak_C, pack.spec.limit.max_C):
        cut_C, width_K = best_ramp(pack, truths[:1], right, target_C)
        label = f"Ramp, {cut_C - width_K:.1f} to {cut_C:.1f} °C"
        yield (*row(label, lambda: ramp(pack, cut_C, width_K))[1], "")  # noqa: B023


def main() -> None:
    """Both examples that have a limit, or the one that is named."""
    names = sys.argv[1:] or ["nmc-coolant", "block-21700"]
    header = ["Pack", "Rule", "Peak °C, any corner", "Peak °C, right model", "Ah, right model"]
    rows = (row for name in names for row in study(packtherm.example_pack(name).name))
    table("Closed loop", [*header, "Ah, mean of corners", "Margin K of the cell that limits"], rows)


if __name__ == "__main__":
    main()
