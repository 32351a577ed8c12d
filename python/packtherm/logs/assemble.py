"""Builds a `Log` from mapped columns."""

from collections.abc import Callable, Mapping

import numpy as np

from packtherm.arrays import Floats
from packtherm.logs import plausible
from packtherm.logs.current import discharge_positive
from packtherm.logs.log import Log
from packtherm.logs.mapping import CURRENT, ColumnMap, cell_columns
from packtherm.logs.timeline import Timeline
from packtherm.model.charge import plausible_V
from packtherm.pack.pack import Pack
from packtherm.spill import long_array, release


class Assembly:
    """Works one column at a time, and counts in `known` each one's values and rows."""

    def __init__(self, pack: Pack, mapping: ColumnMap, timeline: Timeline, readings: bool) -> None:
        self.pack, self.mapping, self.timeline = pack, mapping, timeline
        self.notes: list[str] = []
        self.known: dict[str, tuple[int, int]] = {}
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

    def _stack(
        self,
        defaults: Mapping[str, float],
        values: Callable[[int, str], Floats | None],
        parked: float | None = None,
    ) -> Floats:
        """[step, name], which takes no memory if no name has values.

        In a gap a column is `parked`; without that it is missing, or its default if never logged.
        """
        timeline, stacked, absent = self.timeline, None, []
        shape, fills = (
            (len(timeline.time_s), len(defaults)),
            list[float | Floats](defaults.values()),
        )
        for index, name in enumerate(defaults):
            if (column := values(index, name)) is None:
                absent.append(index)
                continue
            stacked = long_array(shape, np.float64) if stacked is None else stacked
            if parked != 0 and not isinstance(timeline.live, slice):
                stacked[:, index] = np.nan
            stacked[timeline.live, index] = column
            release()
        if parked is not None and fills[0] != parked and timeline.parked.any():
            fills = [np.where(timeline.parked, parked, fills[0])] * len(fills)
            if stacked is None:
                return np.broadcast_to(np.reshape(fills[0], (-1, 1)), shape)
        if stacked is None:
            return np.broadcast_to(list(defaults.values()), shape)
        for index in absent:
            stacked[:, index] = fills[index]
            release()
        return stacked

    def _counted(self, name: str, values: Floats) -> Floats:
        self.known[name] = int(np.count_nonzero(~np.isnan(values))), len(values)
        return values

    def _input(self, _: int, name: str) -> Floats | None:
        if name == CURRENT and self.mapping.options.columns.get(name) == "":
            return np.zeros_like(self.timeline.time_s[self.timeline.live])
        if (column := self.mapping.found.get(name)) is None:
            return None
        values = self.current_A if name == CURRENT else self.timeline.values(column)
        parked = 0.0 if name.endswith(("_A", "_W")) else np.nan
        return self.timeline.clock(column).mean(self._counted(name, values), parked)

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
        return self.timeline.clock(column).sample(self._counted(name, values))

    def _ripple(self, cell: int, name: str) -> Floats | None:
        """What I (U - V), or else I² R, loses when worked out from a step's means."""
        logged = self._input(cell, name)
        logged = None if logged is None else np.nan_to_num(logged)
        voltage = self.mapping.found.get(f"cell{cell + 1}_V")
        timeline, current, amps = self.timeline, self.current, self.current_A
        if current is None or not timeline.clock(current).splits_steps:
            return logged
        electrical = self.pack.cells[cell].electrical
        ohm = electrical.resistance_ohm(self.pack.spec.pack.ambient_C)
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
        pack, asleep = self.pack, self.timeline.asleep()
        sinks = {f"{sink.name}_C": sink.default_C for sink in pack.sinks}
        sensors = {f"{sensor.name}_C": np.nan for sensor in pack.sensors}

        def cells(suffix: str, default: float) -> dict[str, float]:
            return dict.fromkeys(cell_columns(pack, suffix), default)

        return Log(
            time_s=self.timeline.time_s,
            current_A=self._stack({CURRENT: np.nan}, self._input, 0.0)[:, 0],
            voltage_V=self._stack(cells("V", np.nan), self._voltage),
            heat_W=self._stack(cells("heat_W", np.nan), self._input, 0.0),
            ripple_W=self._stack(cells("ripple_W", 0.0), self._ripple, 0.0),
            sink_C=self._stack(sinks, self._sink),
            reading_C=self._stack(sensors, self._reading),
            asleep=asleep if asleep.any() else None,
        )
