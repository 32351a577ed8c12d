"""Watches a chain in real time, and records what it says."""

import itertools
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from packtherm.chain.client import ChainClient, Round
from packtherm.chain.inputs import Inputs
from packtherm.errors import InputError
from packtherm.estimates import blank_estimates
from packtherm.files import replacing
from packtherm.logs.log import Log
from packtherm.logs.write import LogAppender
from packtherm.model.discrete import build_model
from packtherm.protocol.budget import chain_budget
from packtherm.protocol.messages import Block
from packtherm.studies.recorders import EstimatesWriter

_MOST_STEPS_LATE = 2


class Monitor:
    """Runs rounds, and writes the files that were asked for.

    `estimates` and `readings`, a log of what the nodes measured, are written as it goes, so that
    they survive a crash. `field` gets each cell's latest field from `close`. Where a step is too
    short to ask every cell for these, the cells take turns.
    """

    def __init__(
        self,
        client: ChainClient,
        inputs: Inputs,
        estimates: Path | None,
        readings: Path | None,
        field: Path | None,
    ) -> None:
        self._client, self._pack, self._inputs = client, client.pack, inputs
        self._estimates, self._readings, self._field = estimates, readings, field
        self._blocks = Block(Block.READINGS * bool(readings) | Block.FIELD * bool(field))
        self._everyone = self._plan_rounds()
        self._files = ExitStack()
        self._csv: tuple[IO[str], EstimatesWriter] | None = None
        self._recording: LogAppender | None = None
        self._waiting: dict[int, tuple[Log, set[int]]] = {}  # By step: a row, and who is to answer.
        self._field_C = np.full((1, len(self._pack.cells), *self._pack.geometry.grid), np.nan)
        self._field_s = np.full(len(self._pack.cells), np.nan)

    def _plan_rounds(self) -> bool:
        """Fills the step as far as it has room. Returns whether all cells are asked at once."""
        pack, client = self._pack, self._client
        budget = chain_budget(build_model(pack))
        most = max(range(len(pack.cells)), key=lambda cell: len(pack.fed[cell]))
        lengths = [self._client.block_length(most, block) for block in self._blocks]
        if (needed_s := budget.asking_s(lengths, everyone=False)) > pack.step_s:
            asked = " and ".join(str(block.name).lower() for block in self._blocks)
            raise InputError(
                f"a round that brings one cell's {asked} takes {needed_s:.3f} s at {budget.baud} "
                f"baud, and the step is {pack.step_s:g} s; build with a higher firmware.baud"
            )
        everyone = budget.asking_s(lengths, everyone=True) <= pack.step_s
        if not client.lock_step:
            client.extended &= budget.extended
            client.both_limits &= budget.both_limits
            room = budget.asking_s(lengths, everyone, twice=True) <= pack.step_s
            client.summary_twice = client.extended and room
        return everyone

    def watch(self, steps: int | None = None) -> Iterator[tuple[float, Round]]:
        """One round a step for each row of inputs; yields the row's time and what came back."""
        start_s = time.monotonic()
        for step, row in enumerate(itertools.islice(self._inputs.rows, steps)):
            if self._client.lock_step:  # It would not wait by itself.
                time.sleep(max(start_s + step * self._pack.step_s - time.monotonic(), 0))
            if self._inputs.update:
                self._client.wait()
                row = self._inputs.update(row)
            cell = None if self._everyone else step % len(self._pack.cells)
            result = self._client.round(row, 0, self._blocks, cell)
            self._write_estimates(row, result)
            self._keep_field(row, result)
            self._record(row, result, cell)
            yield float(row.time_s[0]), result

    def _open(self, path: Path) -> IO[str]:
        path.parent.mkdir(parents=True, exist_ok=True)
        return self._files.enter_context(path.open("w", encoding="utf-8", newline=""))

    def _write_estimates(self, row: Log, result: Round) -> None:
        if self._estimates is None:
            return
        if self._csv is None:
            text = self._open(self._estimates)
            self._csv = text, EstimatesWriter(self._pack, text)
        found = blank_estimates(self._pack, row, np.zeros(1, bool))
        result.fill(found, 0)
        self._csv[1].add(row, found)
        self._csv[0].flush()

    def _keep_field(self, row: Log, result: Round) -> None:
        for answer in result.answers:
            if answer.block == Block.FIELD and (late := result.step - answer.step) >= 0:
                self._field_C[0, answer.cell].flat = answer.values
                self._field_s[answer.cell] = row.time_s[0] - late * self._pack.step_s

    def _record(self, row: Log, result: Round, asked: int | None) -> None:
        """Writes each row once all its answers are in, or can no longer come."""
        if self._readings is None:
            return
        if self._recording is None:
            given = self._inputs.like
            reading_C = np.array([[np.nan if s.reference else 0.0 for s in self._pack.sensors]])
            like = replace(given, voltage_V=np.zeros(row.voltage_V.shape), reading_C=reading_C)
            self._recording = LogAppender(self._pack, like, self._open(self._readings))
        blank = replace(row, voltage_V=row.voltage_V * np.nan, reading_C=row.reading_C * np.nan)
        cells = range(len(self._pack.cells)) if asked is None else [asked]
        self._waiting[result.step] = blank, set(cells)
        for answer in result.answers:
            if answer.block == Block.READINGS and answer.step in self._waiting:
                measured, missing = self._waiting[answer.step]
                measured.voltage_V[0, answer.cell] = answer.values[0]
                measured.reading_C[0, list(self._pack.fed[answer.cell])] = answer.values[1:]
                missing.discard(answer.cell)
        for step, (_, missing) in list(self._waiting.items()):
            if missing and result.step - step < _MOST_STEPS_LATE:
                break
            self._recording.add(self._waiting.pop(step)[0])

    def close(self) -> None:
        """Completes the files."""
        with self._files:
            for measured, _ in self._waiting.values():
                assert self._recording
                self._recording.add(measured)
        if self._field and np.isfinite(self._field_s).any():
            with replacing(self._field) as scratch, scratch.open("wb") as archive:
                np.savez(
                    archive,
                    time_s=[np.nanmax(self._field_s)],
                    cell_time_s=self._field_s,
                    temperature_C=self._field_C.astype(np.float32),
                )
