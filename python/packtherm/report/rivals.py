"""The three filters' error against a truth, as far as that is affordable."""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs.log import Log
from packtherm.report.run import Run
from packtherm.studies.compare import FIRST_GUESS_ERROR_K, Comparison
from packtherm.studies.replay import make_estimator

_MOST_ROWS = 1500
_MOST_COVARIANCE_UPDATES = 700_000_000  # Entries times steps: some 15 s of one core.
_MOST_COVARIANCE_ENTRIES = 1500**2


@dataclass(frozen=True)
class FilterErrors:
    """Each filter's rms error over all nodes, [row], and a `caption` on how they were run."""

    time_s: Floats
    rms_K: dict[str, Floats]
    caption: str


def compared(comparison: Comparison) -> FilterErrors:
    """The errors of a comparison that has been run already."""
    rms_K = {found.name: found.mean_squared_error_K2**0.5 for found in comparison.filters}
    caption = f"Here each starts from a guess {-FIRST_GUESS_ERROR_K:g} K too cold, as in the paper."
    return FilterErrors(comparison.time_s, rms_K, caption)


class Rivals:
    """Runs CKF, DKF and SS-DKF over the start of the log."""

    def __init__(self, run: Run) -> None:
        pack, states = run.pack, run.design.facts.states
        self._time_s = np.array(run.log.time_s[:_MOST_ROWS])
        # Cells of a kind share the DKF's covariance until one of them misses a reading.
        apart = np.isnan(run.log.reading_C[:_MOST_ROWS, [i for c in run.pack.fed for i in c]]).any()
        kinds = [
            kind for kind, fed in zip(run.design.kind_of, run.design.pack.fed, strict=True) if fed
        ]
        covariances = len(kinds if apart else set(kinds))
        entries = {
            "ckf": states**2,
            "dkf": covariances * pack.geometry.nodes**2,
            "ss-dkf": 0,
        }
        if pack.module:
            del entries["dkf"]
        most = min(_MOST_COVARIANCE_ENTRIES, _MOST_COVARIANCE_UPDATES // len(self._time_s))
        self._filters = {
            name: make_estimator(run.design, name, start_C=run.start_C)
            for name, count in entries.items()
            if count <= most
        }
        self._rms_K = {name: np.empty(len(self._time_s)) for name in self._filters}
        self._caption = "Each starts as this run did."
        if len(run.log) > _MOST_ROWS:
            self._caption += f" They are run over the first {_MOST_ROWS:,} steps."
        if dear := [name.upper() for name in entries if name not in self._filters]:
            self._caption += f" Too slow for this pack, and left out: {', '.join(dear)}."

    def add(self, start: int, log: Log, true_C: Floats) -> None:
        """Takes the run of rows that begins at `start`."""
        rows = min(len(log), len(self._time_s) - start)
        for name, estimator in self._filters.items() if rows > 0 else ():
            error_K = estimator.advance(log[:rows], np.ones(rows, bool)).field_C - true_C[:rows]
            self._rms_K[name][start : start + rows] = (error_K**2).mean((1, 2, 3, 4)) ** 0.5

    @property
    def errors(self) -> FilterErrors:
        """Once all rows are in."""
        return FilterErrors(self._time_s, self._rms_K, self._caption)
