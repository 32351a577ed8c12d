"""The record and the state machine that every monitored input has.

    STARTING ──▶ HEALTHY ──▶ SUSPECT ◀──▶ RECOVERING ──▶ HEALTHY

A failed test leads to SUSPECT from any state. Each other move takes `RECOVERY_S` without one.
"""

from enum import IntEnum

from packtherm.diagnostics import thresholds as t

MAX_RATIO = 1.0625
"""A test ratio saturates just above 1, so a long fault clears as quickly as a short one."""


class State(IntEnum):
    """Where an input stands."""

    STARTING = 0
    HEALTHY = 1
    SUSPECT = 2
    RECOVERING = 3


class Reason(IntEnum):
    """Why an input last failed its test."""

    NONE = 0
    LOW = 1
    HIGH = 2
    STUCK = 3
    COLD_CELL = 4
    BAD_TAP = 5


class Monitor:
    """`innovation` is how far the input lay from what was expected, and `bound` how far it may.

    The test `ratio` sums up what lay beyond the bound. The test has failed while it is above 1.
    """

    def __init__(self, step_s: float) -> None:
        self.innovation = self.bound = self.ratio = 0.0
        self.state, self.reason = State.STARTING, Reason.NONE
        self._passed_steps, self._recovery_steps = 0, t.RECOVERY_S.steps(step_s)

    @property
    def failed(self) -> bool:
        """Whether the last test failed."""
        return self.ratio > 1

    @property
    def suspect(self) -> bool:
        """Whether the input has failed its test lately."""
        return self.state == State.SUSPECT

    def accumulate(self, increment: float, reason: Reason) -> None:
        """Adds to the ratio, for a test that is a cumulative sum."""
        self.ratio = min(max(self.ratio + min(increment, t.MAX_RATIO_STEP), 0.0), MAX_RATIO)
        if self.failed:
            self.reason = reason

    def decide(self, reason: Reason) -> None:
        """Sets the ratio, for a test that one sample decides. `Reason.NONE` passes."""
        self.ratio = MAX_RATIO if reason else 0.0
        self.reason = reason or self.reason

    def update(self, confirmed: bool = True) -> None:
        """Moves the state on by a step. It becomes healthy only while it is `confirmed`."""
        if self.failed:
            self.enter(State.SUSPECT)
        elif self.state != State.HEALTHY:
            self._passed_steps = self._passed_steps + 1 if confirmed or self.suspect else 0
            if self._passed_steps >= self._recovery_steps:
                self.enter(State.RECOVERING if self.suspect else State.HEALTHY)

    def enter(self, state: State) -> None:
        """Changes the state."""
        self.state, self._passed_steps = state, 0

    def readmit(self) -> None:
        """Gives a suspect input the benefit of the doubt."""
        if self.suspect:
            self.ratio = 0.0
            self.enter(State.RECOVERING)
