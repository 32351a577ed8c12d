"""Watches a chain in real time, and records what it says."""

import itertools
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from typing import IO

import numpy as np

from packtherm.chain.client import ChainClient, Round
from packtherm.errors import InputError
from packtherm.files import replacing
from packtherm.filters.estimates import blank_estimates
from packtherm.logs.log import Log, blank_log
from packtherm.logs.write import write_log
from packtherm.model.discrete import build_model
from packtherm.model.limits import MAX_CURRENT_A
from packtherm.pack.pack import Pack
from packtherm.protocol.budget import chain_budget
from packtherm.protocol.messages import Block
from packtherm.studies.recorders import EstimatesWriter

_ARRAYS = [member.name for member in fields(Log) if member.name != "notes"]


def steady_rows(pack: Pack, current_A: float | None) -> Iterator[Log]:
    """Endless rows with one current, or none, and the pack file's sink temperatures."""
    if current_A is not None and not abs(current_A) <= MAX_CURRENT_A:
        raise InputError(
            f"the current is {current_A:g} A; give at most {MAX_CURRENT_A:g} either way"
        )
    row = replace(blank_log(pack, 1), current_A=np.array([current_A], float))
    return (replace(row, time_s=np.array([step * pack.step_s])) for step in itertools.count())


def log_rows(log: Log) -> Iterator[Log]:
    """A log, row by row."""
    return (log[row : row + 1] for row in range(len(log)))


class Monitor:
    """Runs rounds, and writes the files that were asked for.

    `estimates` is written as it goes, so that it survives a crash. `readings` gets what the nodes
    measured, as a log that `replay` and `fit` take, and `field` each cell's latest field; both are
    written by `close`. Where a step is too short to ask every cell for these, the cells take turns.
    """

    def __init__(
        self, client: ChainClient, estimates: Path | None, readings: Path | None, field: Path | None
    ) -> None:
        self._client, self._pack = client, client.pack
        self._estimates, self._readings, self._field = estimates, readings, field
        self._blocks = Block(Block.READINGS * bool(readings) | Block.FIELD * bool(field))
        self._everyone = self._fits_everyone()
        self._files = ExitStack()
        self._csv: tuple[IO[str], EstimatesWriter] | None = None
        self._measured: list[Log] = []
        self._field_C = np.full((1, len(self._pack.cells), *self._pack.geometry.grid), np.nan)
        self._field_s = np.full(len(self._pack.cells), np.nan)

    def _fits_everyone(self) -> bool:
        pack = self._pack
        budget = chain_budget(build_model(pack))
        most = max(range(len(pack.cells)), key=lambda cell: len(pack.fed[cell]))
        lengths = [self._client.block_length(most, block) for block in self._blocks]
        if (needed_s := budget.asking_s(lengths, everyone=False)) > pack.step_s:
            asked = " and ".join(str(block.name).lower() for block in self._blocks)
            raise InputError(
                f"a round that brings one cell's {asked} takes {needed_s:.3f} s at {budget.baud} "
                f"baud, and the step is {pack.step_s:g} s; build with a higher firmware.baud"
            )
        return budget.asking_s(lengths, everyone=True) <= pack.step_s

    def watch(self, rows: Iterator[Log]) -> Iterator[tuple[float, Round]]:
        """One round a step for each row of inputs; yields the row's time and what came back."""
        start_s = time.monotonic()
        for step, row in enumerate(rows):
            if self._client.lock_step:  # It would not wait by itself.
                time.sleep(max(start_s + step * self._pack.step_s - time.monotonic(), 0))
            cell = None if self._everyone else step % len(self._pack.cells)
            result = self._client.round(row, 0, self._blocks, cell)
            self._write_estimates(row, result)
            self._keep_answers(row, result)
            yield float(row.time_s[0]), result

    def _write_estimates(self, row: Log, result: Round) -> None:
        if self._estimates is None:
            return
        if self._csv is None:
            self._estimates.parent.mkdir(parents=True, exist_ok=True)
            text = self._files.enter_context(
                self._estimates.open("w", encoding="utf-8", newline="")
            )
            self._csv = text, EstimatesWriter(self._pack, text)
        found = blank_estimates(self._pack, row, np.zeros(1, bool))
        result.fill(found, 0)
        self._csv[1].add(row, found)
        self._csv[0].flush()

    def _keep_answers(self, row: Log, result: Round) -> None:
        if self._readings:
            voltage_V, reading_C = row.voltage_V * np.nan, row.reading_C * np.nan
            self._measured.append(replace(row, voltage_V=voltage_V, reading_C=reading_C))
        for answer in result.answers:
            late = result.step - answer.step
            if answer.block == Block.FIELD and late >= 0:
                self._field_C[0, answer.cell].flat = answer.values
                self._field_s[answer.cell] = row.time_s[0] - late * self._pack.step_s
            elif answer.block == Block.READINGS and 0 <= late < len(self._measured):
                measured = self._measured[-1 - late]
                measured.voltage_V[0, answer.cell] = answer.values[0]
                measured.reading_C[0, list(self._pack.fed[answer.cell])] = answer.values[1:]

    def close(self) -> None:
        """Completes the files."""
        self._files.close()
        if self._readings and self._measured:
            rows = self._measured
            columns = {name: np.concatenate([getattr(r, name) for r in rows]) for name in _ARRAYS}
            write_log(self._pack, Log(**columns, notes=()), self._readings)
        if self._field and np.isfinite(self._field_s).any():
            with replacing(self._field) as scratch, scratch.open("wb") as archive:
                np.savez(
                    archive,
                    time_s=[np.nanmax(self._field_s)],
                    cell_time_s=self._field_s,
                    temperature_C=self._field_C.astype(np.float32),
                )
