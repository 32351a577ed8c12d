"""The bytes and the time of one round of the chain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from packtherm.errors import CheckError
from packtherm.model.discrete import PackModel
from packtherm.protocol.frames import wire_bytes
from packtherm.protocol.messages import (
    FACE_HEAD_BYTES,
    SUMMARY,
    SUMMARY_BOTH_LIMITS,
    SUMMARY_EXTENSION,
    SUMMARY_LIMIT,
    TICK,
    TICK_COPIES,
    TICK_EXTENSION,
    VALUES,
    VALUES_PER_FRAME,
)

_USUAL_BAUDS = (115200, 230400, 460800, 921600)
_BITS_PER_BYTE = 10

# Allowances for the slowest board, the STM32F100 at 24 MHz.
RELAY_S = 200e-6
"""From a frame's last byte in to its first byte out."""
_MEASURE_S = 300e-6
_PASS_S, _GAIN_S = 10e-6, 0.4e-6  # For each grid node: a pass over the field; one sensor's gain.
_PER_STEP_S = 500e-6


@dataclass(frozen=True)
class Budget:
    """One round: a tick goes down the chain, each cell steps, and all summaries come back.

    Sizes are those of whole frames on the wire. `compute_s` is the allowance for a node's step.
    `extended` says whether the step has room for extended ticks and summaries, and
    `both_limits` whether these have room for the charge and the discharge limit too.
    """

    cells: int
    step_s: float
    baud: int
    tick_bytes: int
    face_bytes: int
    summary_bytes: int
    compute_s: float
    extended: bool = False
    both_limits: bool = False

    @property
    def round_bytes(self) -> int:
        """What the host's link carries in a round, in both directions, without the copies."""
        return self.tick_bytes + self.cells * self.summary_bytes

    @property
    def round_s(self) -> float:
        """From the tick's first byte to the last summary's last.

        Each node takes in a whole frame before it passes it on. The last cell's summary is the
        latest, and waits for at most one face frame on its way.
        """
        return self.asking_s([], everyone=False)

    def asking_s(self, blocks: Sequence[int], everyone: bool, twice: bool = False) -> float:
        """The time of a round in which one cell, or each, also sends blocks of these lengths.

        With `twice`, each summary goes twice over each link.
        """
        frames = [
            wire_bytes(VALUES.size + 4 * min(VALUES_PER_FRAME, length - first))
            for length in blocks
            for first in range(0, length, VALUES_PER_FRAME)
        ]
        # A summary that follows a longer frame travels at that frame's pace.
        up = self.summary_bytes + sum(frames) if everyone else max([self.summary_bytes, *frames])
        # A copy travels in the time that the tick needs to reach the next cell, if it fits there.
        pace = up + max(self.tick_bytes, self.summary_bytes * twice)
        serial_bytes = self.cells * pace + self.face_bytes + sum(frames)
        serial_bytes = max(serial_bytes, TICK_COPIES * self.tick_bytes + self.face_bytes)
        relays_s = (2 * self.cells + TICK_COPIES - 1) * RELAY_S
        return serial_bytes * _BITS_PER_BYTE / self.baud + relays_s + self.compute_s


def chain_budget(model: PackModel) -> Budget:
    """The round at the pack file's baud rate or, without one, at the lowest usual one that fits.

    It holds for float and fixed images alike. Raises `CheckError` if it is longer than a step.
    """
    pack, kind = model.pack, model.kinds[0]
    cells, sensors = len(pack.cells), max(map(len, pack.fed))
    node_s = (1 + kind.substeps) * _PASS_S + sensors * _GAIN_S
    fastest = Budget(
        cells=cells,
        step_s=pack.step_s,
        baud=_USUAL_BAUDS[-1],
        tick_bytes=wire_bytes(TICK.size + 4 * len(pack.sinks)),
        face_bytes=wire_bytes(FACE_HEAD_BYTES + 4 * kind.face_nodes) if cells > 1 else 0,
        summary_bytes=wire_bytes(SUMMARY.size),
        compute_s=_PER_STEP_S + (1 + sensors) * _MEASURE_S + kind.nodes * node_s,
    )
    usual = (replace(fastest, baud=baud) for baud in _USUAL_BAUDS)
    fitting = next((budget for budget in usual if budget.round_s <= pack.step_s), None)
    chosen = pack.spec.firmware.baud
    budget = replace(fastest, baud=chosen) if chosen else fitting or fastest
    if budget.round_s > pack.step_s:
        faster = f"set firmware.baud = {fitting.baud}, " if fitting else ""
        raise CheckError(
            f"{pack.source}: a chain of {cells} MCUs does not fit its step: a round of "
            f"{budget.round_bytes} bytes takes {budget.round_s:.3f} s at {budget.baud} baud, and "
            f"pack.step_s is {pack.step_s:g}; {faster}lengthen the step, or split the pack. "
            "To use only the filter, in a BMS of your own, set firmware.chain = false"
        )
    limit_bytes = SUMMARY_LIMIT.size if pack.spec.limit else 0
    extended = replace(
        budget,
        tick_bytes=budget.tick_bytes + TICK_EXTENSION.size,
        summary_bytes=budget.summary_bytes + SUMMARY_EXTENSION.size + limit_bytes,
        extended=True,
    )
    both_bytes = extended.summary_bytes + SUMMARY_BOTH_LIMITS.size
    fullest = [replace(extended, summary_bytes=both_bytes, both_limits=True)] * bool(limit_bytes)
    return next(each for each in (*fullest, extended, budget) if each.round_s <= pack.step_s)
