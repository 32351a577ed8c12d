"""What a report keeps of a run of any length."""

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.filters.estimates import Estimates
from packtherm.logs.log import Log
from packtherm.report.bias import Bias
from packtherm.report.frames import HottestFrames, frames_in, on_stride, stride_for
from packtherm.report.rivals import Rivals
from packtherm.report.run import MOST_DEAR_FIELDS, Run
from packtherm.report.series import Series
from packtherm.report.truth import TrueField
from packtherm.spill import long_array
from packtherm.studies.outcome import Outcome

MOST_FRAMES = 300

_MOST_FIELD_VALUES = 2_800_000


class Digest:
    """A `Recorder`. `heat_W` [row, cell] and the pack's `mean_C` [row] are kept whole.

    `bias_K` [sensor] is the largest running mean of the innovations, without its sign.
    """

    def __init__(self, run: Run, truth: TrueField | None, rivals: Rivals | None) -> None:
        pack, rows = run.pack, len(run.log)
        values = len(pack.cells) * pack.geometry.nodes * (2 if truth else 1)
        most = min(MOST_FRAMES, _MOST_FIELD_VALUES // values)
        self.run, self.outcome = run, Outcome(run.design, run.log)
        self.series, self.frames = Series(pack, rows), HottestFrames(rows, most)
        self.heat_W = long_array((rows, len(pack.cells)), np.float32)
        self.mean_C = long_array((rows,), np.float32)
        self.bias_K, self._bias = np.zeros(len(pack.sensors)), Bias(pack)
        self._truth, self._rivals, self._start = truth, rivals, 0
        self._stride = stride_for(rows, MOST_DEAR_FIELDS) if run.emulated else 1

    def wants_field(self, rows: slice) -> Bools:
        """See `Recorder`."""
        return on_stride(rows, len(self.run.log), self._stride)

    def add(self, log: Log, estimates: Estimates) -> None:
        """See `Recorder`."""
        start, self._start = self._start, self._start + len(log)
        true_C = self._truth.read(len(log)) if self._truth else None
        self.outcome.add(log, estimates)
        self.series.add(start, log, estimates)
        scored = (log.time_s >= self.outcome.scored_from_s)[:, None]
        bias_K = self._bias.advance(estimates.innovation_K * scored)
        self.bias_K = np.maximum(self.bias_K, np.abs(bias_K).max(0))
        self.heat_W[start : self._start] = estimates.heat_W
        self.mean_C[start : self._start] = (
            np.ma.masked_invalid(estimates.mean_C).mean(1).filled(np.nan)
        )
        for frame in frames_in(start, estimates, true_C):
            self.frames.add(frame)
        if true_C is not None:
            self._score(start, estimates, true_C)
            if self._rivals:
                self._rivals.add(start, log, true_C)

    def _score(self, start: int, estimates: Estimates, true_C: Floats) -> None:
        by_node_C = true_C.reshape(*true_C.shape[:2], -1)
        self.series.put("true_max_C", start, by_node_C.max(2))
        self.series.put("true_core_C", start, by_node_C @ self.run.design.network.core_weights)
        error_K, rows = np.full((len(true_C), 2), np.nan), estimates.field_rows
        error_K[rows, 0] = ((estimates.field_C - true_C[rows]) ** 2).mean((1, 2, 3, 4)) ** 0.5
        error_K[:, 1] = np.fmax.reduce(np.abs(estimates.max_C - by_node_C.max(2)), axis=1)
        self.series.put("error_K", start, error_K)
