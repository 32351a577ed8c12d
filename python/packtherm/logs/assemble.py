"""Builds a `Log` from mapped columns."""

from collections.abc import Callable, Sequence

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs import plausible
from packtherm.logs.current import discharge_positive
from packtherm.logs.log import Log
from packtherm.logs.mapping import CURRENT, ColumnMap, cell_columns
from packtherm.logs.timeline import Timeline
from packtherm.model.heat import plausible_V
from packtherm.pack.pack import Pack
from packtherm.spill import long_array, release


def _stack(
    rows: int,
    names: Sequence[str],
    defaults: Sequence[float],
    values: Callable[[int, str], Floats | None],
) -> Floats:
    """[row, name], which takes no memory if no name has values."""
    stacked = None
    for index, name in enumerate(names):
        if (column := values(index, name)) is not None:
            if stacked is None:
                stacked = long_array((rows, len(names)), np.float64)
                for earlier in range(index):
                    stacked[:, earlier] = defaults[earlier]
                    release()
            stacked[:, index] = column
        elif stacked is not None:
            stacked[:, index] = defaults[index]
        release()
    return np.broadcast_to(defaults, (rows, len(names))) if stacked is None else stacked


class Assembly:
    """Works one column at a time, and counts in `known` the steps in which each has a value."""

    def __init__(self, pack: Pack, mapping: ColumnMap, timeline: Timeline, readings: bool) -> None:
        self.pack, self.mapping, self.timeline = pack, mapping, timeline
        self.notes: list[str] = []
        self.known: dict[str, int] = {}
        self.current = mapping.found.get(CURRENT)
        self.current_A = np.empty(0)
        if self.current:
            witness = mapping.sign_witness
            self.current_A, note = discharge_positive(
                timeline.file(self.current),
                self.current,
                timeline.beside(witness, self.current)
                if witness
                else np.full_like(timeline.clock(self.current).time_s, np.nan),
                mapping.options.positive_current,
                None if readings else "discharge",
            )
            plausible.check_current(self.current, self.current_A, pack.cells[0].electrical)
            self.notes += [note] if note else []

    def _counted(self, name: str, values: Floats) -> Floats:
        self.known[name] = int(np.count_nonzero(~np.isnan(values)))
        return values

    def _input(self, _: int, name: str) -> Floats | None:
        if name == CURRENT and self.mapping.options.columns.get(name) == "":
            return np.zeros_like(self.timeline.time_s)
        if (column := self.mapping.found.get(name)) is None:
            return None
        values = self.current_A if name == CURRENT else self.timeline.values(column)
        return self._counted(name, self.timeline.clock(column).mean(values))

    def _voltage(self, cell: int, name: str) -> Floats | None:
        if (values := self._input(cell, name)) is not None:
            electrical = self.pack.cells[cell].electrical
            plausible.check_voltage(self.mapping.found[name], values, electrical)
        return values

    def _sink(self, index: int, name: str) -> Floats | None:
        if (values := self._input(index, name)) is not None:
            plausible.check_temperature(self.mapping.found[name], values, self.mapping.options)
        return values

    def _reading(self, _: int, name: str) -> Floats | None:
        if (column := self.mapping.found.get(name)) is None:
            return None
        values = self.timeline.values(column)
        plausible.check_temperature(column, values, self.mapping.options)
        return self._counted(name, self.timeline.clock(column).sample(values))

    def _ripple(self, cell: int, name: str) -> Floats | None:
        """What I (U - V), or else I² R, loses when worked out from a step's means."""
        logged = self._input(cell, name)
        logged = None if logged is None else np.nan_to_num(logged)
        voltage = self.mapping.found.get(f"cell{cell + 1}_V")
        timeline, current, amps = self.timeline, self.current, self.current_A
        if current is None or timeline.clock(current).unchanged:
            return logged
        electrical = self.pack.cells[cell].electrical
        ohm = (electrical.resistance_mohm or 0.0) / 1000
        ripple_W = ohm * timeline.covariance(current, amps, current, amps)
        if voltage and electrical.ocv_V:
            volts = timeline.values(voltage)
            low, high = plausible_V(electrical)
            mean_V = timeline.clock(voltage).mean(volts)
            by_voltage_W = -timeline.covariance(current, amps, voltage, volts)
            ripple_W = np.where((mean_V >= low) & (mean_V <= high), by_voltage_W, ripple_W)
        return ripple_W if logged is None else ripple_W + logged

    def log(self) -> Log:
        """The log, without notes."""
        pack, rows = self.pack, len(self.timeline.time_s)
        missing, zeros = [np.nan] * len(pack.cells), [0.0] * len(pack.cells)
        sinks = {f"{sink.name}_C": sink.default_C for sink in pack.sinks}
        sensors = [f"{sensor.name}_C" for sensor in pack.sensors]
        return Log(
            time_s=self.timeline.time_s,
            current_A=_stack(rows, [CURRENT], [np.nan], self._input)[:, 0],
            voltage_V=_stack(rows, cell_columns(pack, "V"), missing, self._voltage),
            heat_W=_stack(rows, cell_columns(pack, "heat_W"), missing, self._input),
            ripple_W=_stack(rows, cell_columns(pack, "ripple_W"), zeros, self._ripple),
            sink_C=_stack(rows, list(sinks), list(sinks.values()), self._sink),
            reading_C=_stack(rows, sensors, [np.nan] * len(sensors), self._reading),
        )
