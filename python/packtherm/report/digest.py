"""What a report keeps of a run of any length."""

from dataclasses import replace

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.estimates import Estimates, Status
from packtherm.logs.log import Log
from packtherm.report.events import Events
from packtherm.report.frames import HottestFrames, frames_in, on_stride, stride_for
from packtherm.report.misfit import Misfit
from packtherm.report.rivals import Rivals
from packtherm.report.run import MOST_DEAR_FIELDS, Run
from packtherm.report.series import Series, limits_A
from packtherm.report.truth import TrueField
from packtherm.studies.outcome import Outcome, believed

MOST_FIELD_VALUES = 2_800_000

_LEAST_FRAMES, _MOST_FRAMES = 12, 300
_NEAR_LIMIT = 0.02
_IN_A_SLEEP = (
    Status.READING_MISSING | Status.UNCORRECTED | Status.INPUT_HELD | Status.VOLTAGE_MISSING
)


class Digest:
    """A `Recorder`. These count steps:

    judged, outside: [cell], with a truth and margins, and with either true spot outside its margin
    at_limit, over_limit: with the current near the limit that stood before that step, and beyond it

    `first_at_limit_s` and `first_over_limit_s` say when each began; infinite if never.
    """

    def __init__(self, run: Run, truth: TrueField | None, rivals: Rivals | None) -> None:
        pack, rows = run.pack, len(run.log)
        values = len(pack.cells) * pack.geometry.nodes * (2 if truth else 1)
        most = min(_MOST_FRAMES, max(_LEAST_FRAMES, MOST_FIELD_VALUES // values))
        self.run, self.outcome = run, Outcome(run.design, run.log)
        self.series, self.frames = Series(pack, rows), HottestFrames(rows, most)
        self.events, self.misfit = Events(run), Misfit(run.design, self.outcome.scored_from_s)
        self.judged, self.outside = np.zeros((2, len(pack.cells)), int)
        self.at_limit = self.over_limit = 0
        self.first_at_limit_s = self.first_over_limit_s = np.inf
        self._truth, self._rivals, self._start = truth, rivals, 0
        self._limits_A = np.full(2, np.nan)
        self._stride = stride_for(rows, MOST_DEAR_FIELDS) if run.emulated else 1

    def wants_field(self, rows: slice) -> Bools:
        """See `Recorder`."""
        return on_stride(rows, len(self.run.log), self._stride)

    def add(self, log: Log, estimates: Estimates) -> None:
        """See `Recorder`."""
        start, self._start = self._start, self._start + len(log)
        true_C = self._truth.read(len(log)) if self._truth else None
        if log.asleep is not None:
            expected = np.uint32(_IN_A_SLEEP) * log.asleep[:, None]
            estimates = replace(estimates, status=estimates.status & ~expected)
        self.outcome.add(log, estimates)
        self.misfit.add(log, believed(self.run.pack, estimates))
        self.series.add(start, log, estimates)
        self.events.add(start, log, estimates)
        self._count_limit(start, log, limits_A(estimates))
        for frame in frames_in(start, estimates, true_C):
            self.frames.add(frame)
        if true_C is not None:
            self._score(start, estimates, true_C)
            if self._rivals:
                self._rivals.add(start, log, true_C)

    def _count_limit(self, start: int, log: Log, given_A: Floats) -> None:
        before_A, self._limits_A = np.vstack([self._limits_A, given_A[:-1]]), given_A[-1]
        limit_A = np.where(log.current_A < 0, before_A[:, 1], before_A[:, 0])
        over = np.abs(log.current_A) > (1 + _NEAR_LIMIT) * limit_A
        near = ~over & (np.abs(log.current_A) > (1 - _NEAR_LIMIT) * limit_A)
        self.over_limit += int(over.sum())
        self.at_limit += int(near.sum())
        self.first_over_limit_s = log.time_s[over].min(initial=self.first_over_limit_s)
        self.first_at_limit_s = log.time_s[near].min(initial=self.first_at_limit_s)
        self.series.put("over_limit", start, over[:, None].astype(float))

    def _score(self, start: int, estimates: Estimates, true_C: Floats) -> None:
        by_node_C = true_C.reshape(*true_C.shape[:2], -1)
        max_C, min_C = by_node_C.max(2), by_node_C.min(2)
        self.series.put("true_max_C", start, max_C)
        self.series.put("true_min_C", start, min_C)
        hot_K, cold_K = np.abs(estimates.max_C - max_C), np.abs(estimates.min_C - min_C)
        self.judged += np.isfinite(hot_K + estimates.max_margin_K).sum(0)
        outside = (hot_K > estimates.max_margin_K) | (cold_K > estimates.min_margin_K)
        self.outside += outside.sum(0)
        field_K, rows = np.full(len(true_C), np.nan), estimates.field_rows
        field_K[rows] = ((estimates.field_C - true_C[rows]) ** 2).mean((1, 2, 3, 4)) ** 0.5
        worst_K = (np.fmax.reduce(each_K, axis=1) for each_K in (hot_K, cold_K))
        self.series.put("error_K", start, np.column_stack([field_K, *worst_K]))
