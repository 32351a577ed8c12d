"""What a report is about."""

from dataclasses import dataclass
from pathlib import Path

from packtherm.filters.design import Design
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack
from packtherm.report.clock import Clock

MOST_DEAR_FIELDS = 24


@dataclass(frozen=True)
class Run:
    """A log, and what estimates from it.

    `log_name` and `estimator` are for the reader's eyes. `start_C` is the first guess, if one was
    given. An `emulated` chain sends a field only on request, and slowly, so few are asked of it.
    `truth` is a file from `simulate --field`.
    """

    design: Design
    log: Log
    log_name: str
    estimator: str
    start_C: float | None = None
    emulated: bool = False
    truth: Path | None = None

    @property
    def pack(self) -> Pack:
        """The pack that the log is of."""
        return self.design.pack.whole

    @property
    def clock(self) -> Clock:
        """How the report writes this log's times."""
        return Clock.of(self.log.time_s)
