"""The rows of the fault matrix: each input with each way to fail, and some particular cases."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from benchmarks.alarms.input_faults import Fault, possible_faults
from benchmarks.alarms.loop import Duty
from benchmarks.alarms.subjects import subject, time_scale
from benchmarks.truth.parameters import Parameters

LOADS = ("steady", "varying")
_ONSET_S, _END_S = 600.0, 1800.0


@dataclass(frozen=True)
class Row:
    """One scenario, which can be run in either number form and with any seed.

    input, kind: what the tables and the command line call it
    defect:      changes the drawn true pack, from the start
    damaged:     whether that defect is in the cells or their cooling, so that an alarm is no error
    hot_spot:    whether it may raise a false `HOT_SPOT`; a fault of a particular size may not
    step_s:      replaces the pack's own
    """

    pack: str
    input: str
    kind: str
    duty: Duty
    faults: tuple[Fault, ...] = ()
    defect: Callable[[Parameters], Parameters] | None = None
    damaged: bool = False
    hot_spot: bool = True
    step_s: float | None = None

    @property
    def onset_s(self) -> float:
        """When the fault begins. A row without one is scored from five minutes after the start."""
        return min((fault.start_s for fault in self.faults), default=0.0)

    @property
    def end_s(self) -> float:
        """When the run ends: half an hour, or more for a slow pack, a long step or a late end."""
        ends_s = [fault.end_s + 900 for fault in self.faults if fault.end_s < float("inf")]
        return max(_END_S * time_scale(self.pack), 40 * (self.step_s or 0.0), *ends_s)

    def seed(self, first_seed: int = 0) -> int:
        """Each fault meets another true pack, whichever rows are chosen."""
        return first_seed + zlib.crc32(f"{self.input} {self.kind}".encode()) % 1000


def _with_thermal(true: Parameters, **changes: float | tuple[float, ...]) -> Parameters:
    return replace(true, thermal=replace(true.thermal, **changes))  # type: ignore[arg-type]


def _lifted(true: Parameters) -> Parameters:
    """Cell 9, which has no sensor, keeps a twentieth of its cooling."""
    assert isinstance(true.thermal.cooling, tuple)
    cooling = [each * (0.05 if cell == 8 else 1) for cell, each in enumerate(true.thermal.cooling)]
    return _with_thermal(true, cooling=tuple(cooling))


def _loose_busbar(true: Parameters) -> Parameters:
    """Cell 5 of 16, which has no sensor, takes the heat of 2 mΩ outside the voltage taps."""
    return replace(true, loose_joint_mohm=tuple(2.0 * (cell == 4) for cell in range(16)))


def _cases(name: str, duty: Duty) -> Iterator[Row]:
    """Faults of a particular size that once went wrong, and two that no input shows."""
    onset_s = _ONSET_S * time_scale(name)

    def case(
        label: str, fault: Fault, lasts_s: float = float("inf"), load: float = duty.size
    ) -> Row:
        timed = replace(fault, start_s=onset_s, end_s=onset_s + lasts_s)
        return Row(name, fault.input, label, replace(duty, size=load), (timed,), hot_spot=False)

    if name in {"nmc-coolant", "block-21700"}:
        yield case("tap-1V-for-45s", Fault("voltage", "floating-tap", size=1.0), 45)
    if name == "nmc-coolant":
        yield case("loose-for-1000s", Fault("sensor", "loose", index=1), 1000)
        yield case("1900C-once", Fault("coolant", "wild", size=1880.0))
        yield case("10K-low-once-at-limit", Fault("sensor", "wild", size=-10.0), load=2.0)
        yield case("2%-dropped-at-limit", Fault("sensor", "dropped", size=0.02), load=2.0)
        yield case("alternating-at-limit", Fault("voltage", "alternating"), load=2.0)
        for step_s in (60.0, 300.0):
            yield Row(name, "none", f"step-{step_s:g}s", duty, step_s=step_s)
        yield Row(name, "pack", "lifted-cell", duty, defect=_lifted, damaged=True)
    if name == "block-21700":
        yield case("15K-high", Fault("air", "offset-up", size=15.0))
    if name == "lfp280-home":
        yield case("double", Fault("current", "scaled-up", size=1.0))
        yield case("double-at-200A", Fault("current", "scaled-up", size=1.0), load=200 / 140)
        yield case("stuck-at-0", Fault("current", "stuck", size=0.0))
        yield Row(name, "pack", "better-joints", duty, defect=lambda p: _with_thermal(p, joint=0.2))
        yield Row(name, "pack", "loose-busbar", duty, defect=_loose_busbar, damaged=True)


def _generic(name: str, duty: Duty) -> Iterator[Row]:
    pack, onset_s = subject(name), _ONSET_S * time_scale(name)
    yield Row(name, "none", "none", duty)
    if pack.spec.limit:
        yield Row(name, "none", "at-limit", replace(duty, size=2.0))
    if pack.heaters:
        yield Row(name, "none", "heated", replace(duty, heaters=True))
    for input_name, kind in possible_faults(pack):
        # A steady flow is at half, so that its report can be wrong either way.
        halved = input_name == "flow" and kind not in {"stopped", "runs-unreported"}
        own = replace(duty, flow=0.5 if halved else 1.0, heaters=input_name == "heater")
        yield Row(name, input_name, kind, own, (Fault(input_name, kind, onset_s),))


def rows(name: str) -> list[Row]:
    """All rows of one pack. Those that share a true pack lie together."""
    by_load = [[*_generic(name, Duty(load)), *_cases(name, Duty(load))] for load in LOADS]
    return [row for alike in zip(*by_load, strict=True) for row in alike]


def find_row(name: str, input_name: str, kind: str, load: str = "steady") -> Row:
    """The row that a table names."""
    for row in rows(name):
        if (row.input, row.kind, row.duty.load) == (input_name, kind, load):
            return row
    raise ValueError(f"{name} has no row {input_name} {kind} under a {load} load")
