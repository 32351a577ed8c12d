"""The fault matrix: python -m benchmarks.alarms.matrix [--help]

Each row runs the generated C in closed loop on the independent truth, with one input at fault. To
look into a row:

    trace = run_row(find_row("nmc-coolant", "flow", "stopped", "steady"), "float")
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.alarms.loop import ClosedLoop, Trace
from benchmarks.alarms.matrix_rows import LOADS, Row, find_row, rows
from benchmarks.alarms.subjects import NUMERICS, PACKS, library, subject, time_scale
from benchmarks.markdown import table
from benchmarks.truth.parameters import draw
from packtherm.emit.identity import Numeric
from packtherm.estimates import Alarm, Status

__all__ = ["Score", "find_row", "rows", "run_row", "score"]

GRACE_S = 300.0
MIN_COVERED = 0.99
_CLEARLY_COOL_K = 5.0
_SHORT_ALARMS = Alarm.ABNORMAL_HEAT | Alarm.VOLTAGE_DROP


@dataclass(frozen=True)
class Score:
    """The first five figures count the steps from five minutes after the fault begins.

    covered:           the share with every cell inside both margins, or some status not 0
    covered_by_cell:   the same for each cell by itself, as `coverage_percent` counts
    flagged:           the share with some status not 0
    excess_K:          the furthest that the truth lay outside a margin
    silent_excess_K:   the same in the steps in which every status was 0
    alarms:            the alarms for a short that were raised at any time, and `HOT_SPOT` if
                       the truth stayed 5 K or more below its threshold
    sensor_blamed:     whether a cell with sound sensors ever had `SENSOR_SUSPECT`
    failures:          what is wrong, in words; empty if the row passes
    """

    covered: float
    covered_by_cell: float
    flagged: float
    excess_K: float
    silent_excess_K: float
    alarms: Alarm
    sensor_blamed: bool
    failures: tuple[str, ...]


def run_row(
    row: Row, numeric: Numeric = "float", first_seed: int = 0, corners: bool = False
) -> Trace:
    """Runs one row, and returns all of its steps."""
    built, seed = library(row.pack, numeric, row.step_s, corners), row.seed(first_seed)
    true = draw(built.pack, seed)
    true = row.defect(true) if row.defect else true
    loop = ClosedLoop(built, seed, row.faults, parameters=true, time_scale=time_scale(row.pack))
    loop.run(row.duty, row.end_s)
    return loop.trace()


def score(row: Row, trace: Trace) -> Score:
    """Judges a run. Without a fault the status must be 0, or flagging every step would pass."""
    found, pack = trace.found, subject(row.pack)
    scored = found.time_s >= row.onset_s + GRACE_S
    excess_K = np.nan_to_num(trace.excess_K[scored].max(1), nan=np.inf)
    flagged = np.asarray(found.status[scored].any(1))
    covered = float(np.mean((excess_K <= 0) | flagged))
    cool = trace.truth.max_C.max() <= pack.spec.alarms.limit_C - _CLEARLY_COOL_K
    alarms = Alarm(int(np.bitwise_or.reduce(found.alarm, None)))
    alarms &= _SHORT_ALARMS | Alarm.HOT_SPOT if cool else _SHORT_ALARMS
    suspect = np.asarray((found.status & Status.SENSOR_SUSPECT.value).any(0))
    suspect[[pack.sensors[sensor].cell for sensor in trace.faulty_sensors]] = False
    wrong = {
        "outside": covered < MIN_COVERED,
        "cell blamed": bool(alarms & _SHORT_ALARMS) and not row.damaged,
        "hot spot": Alarm.HOT_SPOT in alarms and not row.hot_spot,
        "sensor blamed": suspect.any(),
        "flagged": row.input == "none" and flagged.mean() > 1 - MIN_COVERED,
    }
    return Score(
        covered=covered,
        covered_by_cell=float(np.mean((trace.excess_K[scored] <= 0) | flagged[:, None])),
        flagged=float(flagged.mean()),
        excess_K=float(excess_K.max(initial=0.0)),
        silent_excess_K=float(excess_K[~flagged].max(initial=0.0)),
        alarms=alarms,
        sensor_blamed=bool(suspect.any()),
        failures=tuple(words for words, happened in wrong.items() if happened),
    )


_HEADER = ["Pack", "Input", "Fault", "Load", "Numbers", "First seed", "Inside or flagged, %"]
_HEADER += ["Flagged, %", "Worst excess, K", "With status 0, K", "Alarms", "Fails as"]
_FAILURES = ("outside", "cell blamed", "sensor blamed", "hot spot", "flagged")


def _line(row: Row, numeric: Numeric, first_seed: int, result: Score) -> list[object]:
    figures = (100 * result.covered, 100 * result.flagged, result.excess_K, result.silent_excess_K)
    return [
        *(row.pack, row.input, row.kind, row.duty.load, numeric, first_seed),
        *(f"{figure:.1f}" for figure in figures),
        " ".join(str(alarm.name) for alarm in result.alarms),
        ", ".join(result.failures),
    ]


def _summary(results: Sequence[tuple[Row, Score]]) -> Iterator[list[object]]:
    def counts(part: Sequence[tuple[Row, Score]]) -> list[object]:
        failures = [result.failures for _, result in part]
        by_cause = [sum(words in each for each in failures) for words in _FAILURES]
        by_cell = 100 * np.mean([result.covered_by_cell for _, result in part])
        worst_K = max(result.silent_excess_K for _, result in part)
        passed = sum(not each for each in failures)
        return [len(part), passed, *by_cause, f"{worst_K:.1f}", f"{by_cell:.1f}"]

    for by in ("input", "pack"):
        for name in sorted({getattr(row, by) for row, _ in results}):
            yield [name, *counts([each for each in results if getattr(each[0], by) == name])]
    yield ["All", *counts(results)]


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Runs the fault matrix.")
    parser.add_argument("--pack", nargs="+", default=PACKS, help="examples, or pack files")
    parser.add_argument("--input", nargs="+", help="such as current, sensor, flow or none")
    parser.add_argument("--fault", nargs="+", help="the start of a name, such as offset or stuck")
    parser.add_argument("--load", nargs="+", default=LOADS, choices=LOADS)
    parser.add_argument("--numeric", nargs="+", default=NUMERICS, choices=NUMERICS)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=1, help="how many true packs a row meets")
    parser.add_argument("--corners", action="store_true", help="leave out coverage_percent")
    parser.add_argument("--all", action="store_true", help="also print the rows that pass")
    return parser.parse_args()


def main() -> None:
    """Prints the rows that fail, and then a summary."""
    given = _arguments()
    chosen = [
        row
        for name in given.pack
        for row in rows(name)
        if row.duty.load in given.load
        and row.input in (given.input or [row.input])
        and row.kind.startswith(tuple(given.fault or [""]))
    ]
    if not chosen:
        raise SystemExit("No row matches; --all prints the names of a pack's rows.")
    results: list[tuple[Row, Score]] = []

    def lines() -> Iterator[list[object]]:
        for first_seed in range(given.first_seed, given.first_seed + given.seeds):
            for row in chosen:
                for numeric in given.numeric:
                    result = score(row, run_row(row, numeric, first_seed, given.corners))
                    results.append((row, result))
                    if given.all or result.failures:
                        yield _line(row, numeric, first_seed, result)

    table("All rows" if given.all else "Rows that fail", _HEADER, lines())
    causes = ["Outside with status 0", "Cell blamed", "Sensor blamed", "False hot spot"]
    causes += ["Flagged without a fault", "Worst with status 0, K", "Cells inside or flagged, %"]
    table("Summary", ["Input or pack", "Runs", "Pass", *causes], _summary(results))


if __name__ == "__main__":
    main()
