"""The host's side of the protocol, the same for a real chain and an emulated one."""

import math
import secrets
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from packtherm.arrays import Floats
from packtherm.chain.port import Port
from packtherm.errors import CheckError
from packtherm.estimates import LIMITS, Estimates, Status
from packtherm.images.manifest import Images
from packtherm.logs.log import Log
from packtherm.protocol import messages
from packtherm.protocol.frames import VERSION, Frame, Parser, encode
from packtherm.protocol.messages import ASK_ALL, Block, Flag, FrameType, Option, Summary, Values

_LOCK_STEP_SILENCE_S = 120.0
_LIMIT_LASTS_STEPS = 4
_NOTHING = Block(0)
_SUMMARISED = ("max_C", "core_C", "mean_C", "heat_W", "extra_heat_W", "max_node")
_SUMMARISED_IF_EXTENDED = ("min_C", "max_margin_K", "min_margin_K")


@dataclass(frozen=True)
class Answer:
    """A whole block from one cell (from 0). From far along a chain it may come a step late."""

    step: int
    cell: int
    block: Block
    values: Floats


@dataclass
class Round:
    """What the chain said in one step.

    summaries: by cell from 0; only those of this step that come from the right image
    status:    [cell] `Status` bits, with those that the host adds
    alarm:     [cell] `Alarm` bits, latched by the host too, as a node forgets them in a reset
    faults:    wrong images and the like, in words
    limit_A, charge_limit_A, discharge_limit_A: the least of the cells'; NaN if they report none
    """

    step: int
    status: NDArray[np.uint32]
    alarm: NDArray[np.uint8]
    summaries: dict[int, Summary] = field(default_factory=dict)
    answers: list[Answer] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    elapsed_s: float = 0.0
    limit_A: float = math.nan
    charge_limit_A: float = math.nan
    discharge_limit_A: float = math.nan

    def fill(self, estimates: Estimates, row: int) -> None:
        """Copies the summaries, status and alarms into a row."""
        estimates.status[row], estimates.alarm[row] = self.status, self.alarm
        for name in LIMITS:
            getattr(estimates, name)[row] = getattr(self, name)
        for cell, summary in self.summaries.items():
            for name in _SUMMARISED + _SUMMARISED_IF_EXTENDED:
                getattr(estimates, name)[row, cell] = getattr(summary, name)


class ChainClient:
    """Sends ticks down a chain and gathers what comes back.

    restart:   the nodes start afresh: filters, alarms, and charge from the pack's initial_soc
    inject:    the nodes take readings, voltages and heat from the log, not from their ADCs
    lock_step: for emulators, with `inject`: a round lasts until all have answered, not for a step

    A caller that knows the round's budget may clear `extended` or `both_limits`, or set
    `summary_twice`.
    """

    def __init__(
        self,
        images: Images,
        port: Port,
        *,
        restart: bool = False,
        inject: bool = False,
        lock_step: bool = False,
    ) -> None:
        self.pack = images.pack
        self._manifest = images.manifest
        self._port = port
        self._restart, self._inject, self.lock_step = restart, inject, lock_step
        self.extended, self.summary_twice = images.manifest.revision > 1, False
        self.both_limits = self.pack.spec.limit is not None
        self._run = 1 + secrets.randbelow(0xFFFF)
        self._step = 0
        self._charge = 0
        self._start_s: float | None = None
        self._parser = Parser()
        self._coming: Round | None = None
        self._last_summary: Summary | None = None
        self._alarm = np.zeros(len(self.pack.cells), np.uint8)
        # After a restart, a cell's alarms count once it has answered: earlier ones are old.
        self._current = np.full(len(self.pack.cells), not restart)
        self._limits_A = np.zeros((len(self.pack.cells), len(LIMITS)))
        self._limit_step = np.zeros(len(self.pack.cells), int)
        self._parts: dict[tuple[int, int], tuple[int, list[float]]] = {}

    def block_length(self, cell: int, block: Block) -> int:
        """The number of values in a cell's block."""
        sensors = len(self.pack.fed[cell])
        lengths = {Block.READINGS: 1 + sensors, Block.INNOVATIONS: sensors}
        return lengths.get(block, self.pack.geometry.nodes)

    def wait(self) -> tuple[Round, float]:
        """Listens until the next step is due. Returns its round so far, and when it was due."""
        if self._coming is None:
            self._coming = Round(self._step, np.zeros(len(self._alarm), np.uint32), self._alarm)
        if self._start_s is None:
            self._start_s = self._port.now_s()
            self._port.write(b"\0")  # Ends any half frame that the first node holds.
        due_s = self._start_s + self._step * self.pack.step_s
        while not self.lock_step and self._port.now_s() < due_s:
            self._listen(self._coming, due_s)
        return self._coming, due_s

    def round(self, log: Log, row: int, blocks: Block = _NOTHING, cell: int | None = None) -> Round:
        """Takes the next step, when it is due, with the inputs of a row.

        `cell` (from 0), or each cell, is asked for `blocks` as well as its summary.
        """
        cells = len(self.pack.cells)
        result, due_s = self.wait()
        self._coming = None
        asked = range(cells) if cell is None else [cell]
        answers = sum(self.block_length(index, block) > 0 for index in asked for block in blocks)
        sent_s = self._port.now_s()
        end_s = sent_s + _LOCK_STEP_SILENCE_S if self.lock_step else due_s + self.pack.step_s
        if sent_s < end_s:  # Otherwise this computer has slept through the step.
            frames = self._frames(log, row, blocks, ASK_ALL if cell is None else cell + 1)
            self._port.write(b"".join(map(encode, frames)))
        while not self._complete(result, answers) and self._port.now_s() < end_s:
            if self._listen(result, end_s) and self.lock_step:
                end_s = self._port.now_s() + _LOCK_STEP_SILENCE_S
        result.elapsed_s = self._port.now_s() - sent_s

        silent = [index for index in range(cells) if index not in result.summaries]
        if self.lock_step and not self._complete(result, answers):
            raise CheckError(
                f"step {self._step}: the chain has stopped answering"
                + (f", from cell {silent[0] + 1} on" if silent else "")
            )
        result.status[silent] |= np.uint32(Status.NO_REPORT)
        result.alarm = self._alarm.copy()
        if self.extended and self.pack.spec.limit:
            self._find_limits(result)
        self._charge += messages.charge_of(log.current_A[row])
        self._step += 1
        return result

    def _find_limits(self, result: Round) -> None:
        """A silent cell's last limits hold for a few steps, and are then 0."""
        for cell, summary in result.summaries.items():
            self._limits_A[cell] = [getattr(summary, name) for name in LIMITS]
            self._limit_step[cell] = result.step
        self._limits_A[result.step - self._limit_step > _LIMIT_LASTS_STEPS] = 0
        result.limit_A, *both_A = self._limits_A.min(0).tolist()
        # Where a node sends only `limit_A`, that stands for each sign that has no table.
        stated = self.pack.spec.limit
        assert stated
        result.charge_limit_A, result.discharge_limit_A = (
            result.limit_A if math.isnan(own_A) and table is None else own_A
            for own_A, table in zip(both_A, (stated.charge, stated.discharge), strict=True)
        )

    def _complete(self, result: Round, answers: int) -> bool:
        if self.lock_step and result.faults:
            raise CheckError("\n".join(result.faults))
        if len(result.summaries) < len(self.pack.cells):
            return False
        return sum(answer.step == result.step for answer in result.answers) >= answers

    def _frames(self, log: Log, row: int, blocks: Block, asked: int) -> list[Frame]:
        flags = int(blocks)
        if self._restart and self._step == 0:
            flags |= Flag.RESTART
        if self._restart and abs(self._charge) < 2**31:
            flags |= Flag.FROM_INITIAL_SOC
        frames = []
        if self._inject:
            flags |= Flag.INJECT | (Flag.LOCK_STEP if self.lock_step else 0)
            for cell, fed in enumerate(self.pack.fed):
                inputs = [log.heat_W[row, cell], log.ripple_W[row, cell] or np.nan]
                values = np.r_[inputs, log.voltage_V[row, cell], log.reading_C[row, list(fed)]]
                frames += messages.injections(self._step, cell, values)
        current_A, sink_C = log.current_A[row], log.sink_C[row]
        tick = messages.tick(self._step, flags, self._run, asked, self._charge, current_A, sink_C)
        if self.extended:
            parked = self._inject and log.asleep is not None and bool(log.asleep[row])
            options = Option(Option.SUMMARY_TWICE * self.summary_twice | Option.PARKED * parked)
            options |= Option(Option.BOTH_LIMITS * self.both_limits)
            tick = messages.extended(tick, options, np.nan if log.soc is None else log.soc[row])
        copied = self._manifest.revision > 1 and not self.lock_step
        return frames + [tick] * (messages.TICK_COPIES if copied else 1)

    def _listen(self, result: Round, until_s: float) -> bool:
        """Takes in what has come; returns whether anything has."""
        data = self._port.read(max(until_s - self._port.now_s(), 0.0))
        damaged = self._parser.damaged
        for frame in self._parser.feed(data):
            report = messages.report_in(frame)
            if report is None:
                if frame.type == FrameType.TICK:
                    _note(result, "a tick came back: the port is on a down link, or looped back")
            elif self._belongs(result, report):
                if isinstance(report, Summary):
                    self._take_summary(result, report)
                else:
                    self._take_values(result, report)
        if self._parser.damaged > damaged:
            result.status[0] |= np.uint32(Status.LINK_ERROR)
        if (version := self._parser.other_version) is not None:
            _note(result, f"cell 1 speaks protocol {version}, not {VERSION}; build and flash again")
        return bool(data)

    def _belongs(self, result: Round, report: Summary | Values) -> bool:
        """Whether a report is from a cell of this pack that runs its own image."""
        kinds = self._manifest.kind_of_cell
        if not 1 <= report.number <= len(kinds):
            _note(result, f"the chain has more MCUs than the pack's {len(kinds)} cells")
            return False
        hashes = [image.image_hash for image in self._manifest.images]
        kind = kinds[report.number - 1]
        if report.image_hash == hashes[kind - 1]:
            return True
        found = f"an image of another pack or build (hash {report.image_hash:08x})"
        if report.image_hash in hashes:
            found = f"kind{hashes.index(report.image_hash) + 1}"
        _note(
            result,
            f"cell {report.number} runs {found} but needs kind{kind}, so its values are not used; "
            "flash it again, or check the order of the chain",
        )
        result.status[report.number - 1] |= np.uint32(Status.WRONG_IMAGE)
        return False

    def _take_summary(self, result: Round, summary: Summary) -> None:
        cell, last = summary.number - 1, self._last_summary
        self._last_summary = summary
        if self.summary_twice and last and (last.number, last.step) == (cell + 1, summary.step):
            return
        if summary.step == result.step and cell not in result.summaries:
            result.summaries[cell] = summary
            result.status[cell] |= np.uint32(summary.status)
            self._current[cell] = True
        elif result.step > 0:  # Repeated or late. Before the first step it is just old.
            result.status[cell] |= np.uint32(Status.LINK_ERROR)
        if self._current[cell]:
            self._alarm[cell] |= summary.alarm

    def _take_values(self, result: Round, part: Values) -> None:
        """Joins the parts of a block. One with a part missing is never handed out."""
        cell, key = part.number - 1, (part.number, part.block)
        step, values = self._parts.get(key, (None, []))
        if step is not None and part.step < step <= result.step:
            return
        if step != part.step:
            values = []
        if part.block not in list(Block) or part.first != len(values):
            return
        values = values + part.values.tolist()
        self._parts[key] = part.step, values
        if len(values) == self.block_length(cell, Block(part.block)):
            result.answers.append(Answer(part.step, cell, Block(part.block), np.array(values)))


def _note(result: Round, fault: str) -> None:
    if fault not in result.faults:
        result.faults.append(fault)
