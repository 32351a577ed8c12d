"""A log as the filters take it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.pack.pack import Pack
from packtherm.spill import release


@dataclass(frozen=True)
class Log:
    """Inputs and readings, one row per filter step. NaN is a missing value.

    A row's readings are taken at its time, and its inputs hold until the next row. Arrays may be
    read-only broadcast views. Those of a long log lie in temporary files: go through it in
    slices, `log[a:b]`, each of which frees the memory of those before.

    time_s:    [row]
    current_A: [row], discharge positive
    voltage_V: [row, cell]
    heat_W:    [row, cell], the cell's total heat; where NaN it is computed from current and voltage
    ripple_W:  [row, cell], added to computed heat: what averaging the current over a step lost
    sink_C:    [row, sink], in the order of `Pack.sinks`
    reading_C: [row, sensor], in the order of `Pack.sensors`, as measured (offsets not removed)
    notes:     what the reader assumed or repaired, for the user's eyes

    The rest may be None, which means what stands in brackets.

    flow:      [row, sink], 0 to 1 of a coolant's stated flow or of the fan's (all 1)
    heater_W:  [row, heater], in the order of `Pack.heaters` (all 0)
    soc:       [row], 0 to 1, the BMS's own state of charge (unknown)
    balancing: [row, cell], whether the BMS drains or feeds that cell to balance it (never)
    asleep:    [row], whether the row lies in a gap: the pack is parked and the MCU sleeps (never)
    group_soc: [row, group], 0 to 1, each parallel group's own state of charge (`soc`)
    group_soh: [row, group], its capacity as a share of the pack file's (learnt)

    `removed` has the labels of the columns from which the reader took sentinel or implausible
    values. The MCU would see those, and may raise alarms that this log does not.
    """

    time_s: Floats
    current_A: Floats
    voltage_V: Floats
    heat_W: Floats
    ripple_W: Floats
    sink_C: Floats
    reading_C: Floats
    notes: tuple[str, ...] = ()
    flow: Floats | None = None
    heater_W: Floats | None = None
    soc: Floats | None = None
    balancing: Bools | None = None
    asleep: Bools | None = None
    removed: tuple[str, ...] = ()
    group_soc: Floats | None = None
    group_soh: Floats | None = None

    def __len__(self) -> int:
        return len(self.time_s)

    def passed(self, rows: int | slice) -> tuple[Floats, Floats]:
        """[..., group or 1] the states of charge and the capacities that the BMS passes, or NaN."""
        unknown = np.full(1, np.nan)
        soc = unknown if self.soc is None else self.soc[rows, None]
        if self.group_soc is not None:
            own = self.group_soc[rows]
            soc = np.where((own >= 0) & (own <= 1), own, soc)
        return soc, unknown if self.group_soh is None else self.group_soh[rows]

    def __getitem__(self, rows: slice) -> "Log":
        release()
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        del given["notes"], given["removed"]
        return replace(self, **{name: a[rows] for name, a in given.items() if a is not None})


def blank_log(pack: Pack, rows: int) -> Log:
    """A log from time 0 with the sinks at their defaults and all else missing."""
    cells = len(pack.cells)
    return Log(
        time_s=np.arange(rows, dtype=np.float64) * pack.step_s,
        current_A=np.broadcast_to(np.nan, rows),
        voltage_V=np.broadcast_to(np.nan, (rows, cells)),
        heat_W=np.broadcast_to(np.nan, (rows, cells)),
        ripple_W=np.broadcast_to(0.0, (rows, cells)),
        sink_C=np.broadcast_to([sink.default_C for sink in pack.sinks], (rows, len(pack.sinks))),
        reading_C=np.broadcast_to(np.nan, (rows, len(pack.sensors))),
    )
