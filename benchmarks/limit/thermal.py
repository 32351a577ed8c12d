"""The thermal limit in closed loop: python -m benchmarks.limit.thermal [EXAMPLE ...]

A load asks for more than the pack can take, and takes the limit of its sign. It turns round before
the cells are full or empty. The pack's tables are left out, so that only `max_C` holds it back.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

import packtherm
from benchmarks.markdown import table
from benchmarks.truth.parameters import draw
from benchmarks.truth.plant import Plant
from packtherm.arrays import Floats
from packtherm.logs.log import Log, blank_log
from packtherm.native.library import CompiledFilter, Library, compile_design
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.pack.pack import Pack
from packtherm.scopes import design_filter
from packtherm.simulation.simulate import TruePack
from packtherm.simulation.truth import Truth

Spoil = Callable[[Log, int], Log]
"""Changes what the filter is given in a step."""

_RATE, _DURATION_S, _SETTLED_S, _RESTED_S = 6.0, 1800, 600, 8 * 3600
_FIRST_SOC, _LOW_SOC, _HIGH_SOC = 0.8, 0.3, 0.8
_WARMED_S, _RANDOM_PACKS = 300, 8


@dataclass(frozen=True)
class Run:
    """[step] the true hot spot of the pack, the margin of the cell that limits, and `limit_A`."""

    hot_C: Floats
    margin_K: Floats
    limit_A: Floats


def _sound(log: Log, step: int) -> Log:
    return log


def obey(
    library: Library,
    advance: Callable[[float], tuple[Log, Floats]],
    duration_s: float,
    spoil: Spoil = _sound,
) -> Run:
    """`advance` takes a step of a rested truth at a current, and gives its log and hot spots."""
    pack, filter = library.pack, CompiledFilter(library)
    filter.sleep(_RESTED_S)
    capacity_Ah = pack.spec.electrical.capacity_Ah * pack.parallel
    soc, sign, current_A, rows = _FIRST_SOC, 1, 0.0, []
    for step in range(round(duration_s / pack.step_s)):
        log, hot_C = advance(current_A)
        found = filter.advance(spoil(log, step), np.zeros(1, bool))
        soc -= current_A * pack.step_s / 3600 / capacity_Ah
        sign = -1 if soc < _LOW_SOC else 1 if soc > _HIGH_SOC else sign
        limit_A = (found.discharge_limit_A if sign > 0 else found.charge_limit_A)[0]
        current_A = sign * min(limit_A, _RATE * capacity_Ah)
        limiting = (found.max_C + found.max_margin_K).argmax()
        rows.append((hot_C.max(), found.max_margin_K[0, limiting], found.limit_A[0]))
    return Run(*np.array(rows).T)


def right_model(pack: Pack, start_C: float | None = None) -> Callable[[float], tuple[Log, Floats]]:
    """The pack file's own model, with noisy readings."""
    true, blank = TruePack(pack, Truth(start_soc=_FIRST_SOC, start_C=start_C)), blank_log(pack, 1)
    blank = replace(blank, sink_C=blank.sink_C.copy())
    blank.sink_C[:, 0] = blank.sink_C[:, 0] if start_C is None else start_C

    def advance(current_A: float) -> tuple[Log, Floats]:
        run = true.run(replace(blank, current_A=np.array([current_A])))
        return run.log, run.max_C

    return advance


def independent(pack: Pack, seed: int) -> Callable[[float], tuple[Log, Floats]]:
    """A random pack of `benchmarks.truth`."""
    plant = Plant(pack, seed, replace(draw(pack, seed), start_soc=_FIRST_SOC))

    def advance(current_A: float) -> tuple[Log, Floats]:
        record = plant.advance([current_A])
        return record.log, record.max_C

    return advance


def dropped(share: float) -> Spoil:
    """Each reading and each sink's temperature is missing with that chance."""
    random = np.random.default_rng(0)

    def gaps(values: Floats) -> Floats:
        return np.where(random.random(values.shape) < share, np.nan, values)

    return lambda log, step: replace(log, reading_C=gaps(log.reading_C), sink_C=gaps(log.sink_C))


def every_second_voltage(log: Log, step: int) -> Log:
    """A `Spoil`."""
    return replace(log, voltage_V=log.voltage_V * np.nan) if step % 2 else log


def wild(error_K: float) -> Spoil:
    """In every 100th step one reading is off by so much, up and down in turn."""

    def spoil(log: Log, step: int) -> Log:
        (turn, phase), reading_C = divmod(step, 100), log.reading_C.copy()
        reading_C[0, turn // 2 % reading_C.shape[1]] += (phase == 99) * error_K * (-1) ** turn
        return replace(log, reading_C=reading_C)

    return spoil


def largest_move(run: Run, step_s: float) -> float:
    """Of `limit_A` from one step to the next, as a share, once the pack has warmed to its limit."""
    limit_A = run.limit_A[round(_WARMED_S / step_s) :]
    return float(np.abs(np.diff(limit_A) / limit_A[:-1]).max())


def _library(name: str) -> Library:
    tables = pack_tables(packtherm.example_pack(name))
    tables["limit"] = {"max_C": tables["limit"]["max_C"]}
    tables["electrical"].pop("initial_soc", None)
    return compile_design(design_filter(pack_from_tables(tables, name)), "float")


def _max_C(pack: Pack) -> float:
    assert pack.spec.limit
    return pack.spec.limit.max_C


def _settling(library: Library) -> tuple[str, ...]:
    pack, last = library.pack, slice(-round(_SETTLED_S / library.pack.step_s), None)
    run = obey(library, right_model(pack), _DURATION_S)
    below_K, margin_K = _max_C(pack) - run.hot_C[last].mean(), run.margin_K[last].mean()
    warm = obey(library, right_model(pack, _max_C(pack) - 6), _SETTLED_S)
    figures = (f"{each:.2f}" for each in (below_K, margin_K, below_K - margin_K))
    return pack.name, *figures, f"{warm.limit_A.min():.0f}"


def _moves(library: Library) -> Iterator[str]:
    for spoil in (dropped(0.02), every_second_voltage, wild(3.0), wild(10.0)):
        run = obey(library, independent(library.pack, 0), _DURATION_S / 2, spoil)
        yield f"{100 * largest_move(run, library.pack.step_s):.1f}"


def _peaks(library: Library) -> tuple[str, ...]:
    pack = library.pack
    runs = (obey(library, independent(pack, seed), _DURATION_S) for seed in range(_RANDOM_PACKS))
    peak_C = np.array([run.hot_C.max() for run in runs])
    figures = (f"{each:.1f}" for each in (_max_C(pack), peak_C.mean(), peak_C.max()))
    return pack.name, *figures, f"{(peak_C > _max_C(pack)).sum()} of {len(peak_C)}"


def main() -> None:
    """The examples that are named, or two that have a limit."""
    names = sys.argv[1:] or ["fast-charge", "nmc-coolant"]
    libraries = [_library(name) for name in names]
    header = ["Pack", "Hot spot below `max_C`, K", "Margin, K", "Unused, K"]
    table(
        "A right model", [*header, "Least limit after a warm start, A"], map(_settling, libraries)
    )
    header = [
        "Pack",
        "2 % dropped",
        "Every second voltage",
        "3 K wild",
        "10 K wild",
    ]
    rows = ((each.pack.name, *_moves(each)) for each in libraries)
    table("The largest move of `limit_A` in a step, %", header, rows)
    header = ["Pack", "`max_C`, °C", "Mean true peak, °C", "Highest, °C", "Packs over `max_C`"]
    table("The independent truth", header, map(_peaks, libraries))


if __name__ == "__main__":
    main()
