"""Says which cell raised what, and why, from the values of that moment."""

from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats
from packtherm.emit.literals import cells_text
from packtherm.estimates import Alarm, Estimates, Status
from packtherm.logs.log import Log
from packtherm.model.limits import HIGH_C, LOW_C, steps_in
from packtherm.report.run import Run
from packtherm.report.words import ALARMS, flag_name

_OF_A_GROUP = Alarm.VOLTAGE_DROP | Alarm.SELF_DISCHARGE
_RISE_S, _VOLTAGE_S, _BEFORE_DROP_S = 60.0, 20.0, 120.0


@dataclass(frozen=True)
class Event:
    """The first time that `cells` (from 0) raised an alarm, or set a sensor aside."""

    time_s: float
    cells: tuple[int, ...]
    flag: Alarm | Status
    why: str

    @property
    def who(self) -> str:
        """Its cells in words."""
        return cells_text(list(self.cells))

    @property
    def what(self) -> str:
        """Its flag in words."""
        return flag_name(self.flag)

    @property
    def chart(self) -> str:
        """The id of the chart that shows its evidence."""
        return ALARMS[self.flag].chart if isinstance(self.flag, Alarm) else "temperatures"


def _highest(values: Floats) -> int | None:
    return int(np.nanargmax(values)) if (~np.isnan(values)).any() else None


class Events:
    """`alarms` and `set_aside` are in order of time. Cells in parallel share a voltage's alarm."""

    def __init__(self, run: Run) -> None:
        self._run, self._pack = run, run.pack
        self.alarms: list[Event] = []
        self.set_aside: list[Event] = []
        self._alarm = np.zeros(len(run.pack.cells), np.uint8)
        self._suspect = np.zeros(len(run.pack.cells), bool)

    def add(self, start: int, log: Log, estimates: Estimates) -> None:
        """Takes the run of rows that begins at `start`."""
        seen = np.bitwise_or.accumulate(np.vstack([self._alarm, estimates.alarm]))
        fresh, self._alarm = seen[1:] & ~seen[:-1], seen[-1]
        for row, cell in np.argwhere(fresh).tolist():
            for alarm in Alarm(int(fresh[row, cell])):
                size = self._pack.parallel if alarm & _OF_A_GROUP else 1
                first = cell - cell % size
                if not (fresh[row, first:cell] & alarm.value).any():
                    why = f"{self._evidence(alarm, start + row, cell, estimates, row)} "
                    why += ALARMS[alarm].meaning
                    cells = tuple(range(first, first + size))
                    self.alarms.append(Event(float(log.time_s[row]), cells, alarm, why.strip()))
        suspect = (estimates.status & Status.SENSOR_SUSPECT.value > 0) & ~self._suspect
        self._suspect |= suspect.any(0)
        for row, cell in np.argwhere(suspect & (suspect.cumsum(0) == 1)).tolist():
            why = self._set_aside(cell, log.reading_C[row], estimates, row)
            self.set_aside.append(
                Event(float(log.time_s[row]), (cell,), Status.SENSOR_SUSPECT, why)
            )

    def _evidence(self, alarm: Alarm, at: int, cell: int, found: Estimates, row: int) -> str:
        """`at` counts in the log and `row` in `found`. Empty where the log has nothing to show."""
        limit = f"the limit is {self._pack.spec.alarms.limit_C:g} °C"
        if alarm == Alarm.HOT_SPOT:
            max_C = found.max_C[row, cell]
            return f"The estimate reached {max_C:.1f} °C; {limit}." if np.isfinite(max_C) else ""
        if alarm == Alarm.ABNORMAL_HEAT:
            return self._heat(cell, found.extra_heat_W[row])
        if alarm & _OF_A_GROUP:
            back = steps_in(_BEFORE_DROP_S, self._pack.step_s)
            return self._voltage(cell, max(0, at - back) * (alarm == Alarm.VOLTAGE_DROP), at)
        fed = list(self._pack.fed[cell])
        lately = self._run.log[max(0, at - steps_in(_RISE_S, self._pack.step_s)) : at + 1]
        given_C = lately.reading_C[:, fed]
        read_C = np.where(given_C >= LOW_C, np.minimum(given_C, HIGH_C), np.nan)
        values = read_C[-1] - (np.fmin.reduce(read_C) if alarm == Alarm.FAST_RISE else 0)
        if (slot := _highest(values)) is None:
            return ""
        name = self._pack.sensors[fed[slot]].name
        if alarm == Alarm.HOT_READING:
            return f"{name} read {given_C[-1, slot]:.1f} °C; {limit}."
        span = self._run.clock.span(float(lately.time_s[-1] - lately.time_s[0]))
        return f"{name} rose by {values[slot]:.1f} K within {span}, to {read_C[-1, slot]:.1f} °C."

    def _heat(self, cell: int, extra_W: Floats) -> str:
        if not np.isfinite(extra_W[cell]):
            return ""
        others_W = [
            each_W
            for other, each_W in enumerate(extra_W)
            if other != cell and self._pack.fed[other] and np.isfinite(each_W)
        ]
        peers = f", and {np.median(others_W):.1f} W in the other sensed cells" if others_W else ""
        return f"The load left {extra_W[cell]:.1f} W unexplained here{peers}."

    def _voltage(self, cell: int, earlier: int, at: int) -> str:
        log, rows = self._run.log, steps_in(_VOLTAGE_S, self._pack.step_s)

        def distance(first: int) -> str:
            voltage_V = log[max(0, first) : first + rows].voltage_V
            voltage_V = voltage_V[np.isfinite(voltage_V[:, cell])]
            if not len(voltage_V):
                return ""
            apart_mV = 1000 * np.median(voltage_V[:, cell] - np.nanmedian(voltage_V, axis=1))
            return f"{abs(apart_mV):.1f} mV {'under' if apart_mV < 0 else 'over'}"

        now, then = distance(at + 1 - rows), distance(earlier)
        ago = self._run.clock.span(float(log.time_s[at] - log.time_s[earlier]))
        before = f", against {then} it {ago} before" if then else ""
        whose = "Their" if self._pack.parallel > 1 else "Its"
        return f"{whose} voltage lay {now} the pack's median{before}." if now else ""

    def _set_aside(self, cell: int, reading_C: Floats, found: Estimates, row: int) -> str:
        """The status names only the cell, so of several sensors it takes the farthest off."""
        fed = list(self._pack.fed[cell])
        error_K = found.innovation_K[row, fed].astype(float)
        apart_K = np.where(np.isnan(error_K), reading_C[fed] - found.mean_C[row, cell], error_K)
        if (slot := _highest(np.abs(apart_K))) is None:
            return "One of its sensors was no longer believed."
        name, side = self._pack.sensors[fed[slot]].name, "under" if apart_K[slot] < 0 else "over"
        return (
            f"{name}{', the farthest off,' if len(fed) > 1 else ''} read "
            f"{reading_C[fed[slot]]:.1f} °C, {abs(apart_K[slot]):.1f} K {side} the estimate. "
            "A sensor that has come off, sticks or gives a code is not used until it agrees again, "
            "and the margins widen."
        )
