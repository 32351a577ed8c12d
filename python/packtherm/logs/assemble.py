"""Builds a `Log` from mapped columns."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.logs.cleaning import plausible
from packtherm.logs.cleaning.current import Current
from packtherm.logs.cleaning.wires import loose_wires
from packtherm.logs.columns.column import Column
from packtherm.logs.columns.mapping import ASLEEP, CURRENT, SOC, ColumnMap, cell_columns
from packtherm.logs.log import Log
from packtherm.logs.table import NEXT_STEP
from packtherm.logs.time.timeline import Timeline
from packtherm.model.charge import plausible_V
from packtherm.pack.pack import Pack
from packtherm.spill import long_array, release

_Values = Callable[[int, str], Floats | None]
_Check = Callable[[Column, Floats], None]


class Assembly:
    """Works one column at a time. `counts` has each one's number of values, and of rows."""

    def __init__(
        self, pack: Pack, mapping: ColumnMap, timeline: Timeline, current: Current | None
    ) -> None:
        self.pack, self.found, self.options = pack, mapping.found, mapping.options
        self.timeline, self.current = timeline, current
        self.counts: dict[str, tuple[int, int]] = {}
        if current:
            plausible.check_current(current, pack)

    def _stack(
        self, defaults: Mapping[str, float], values: _Values, parked: float = np.nan
    ) -> Floats:
        """[step, name], which takes no memory if no name has values.

        In a gap a column is `parked`. One that is not logged keeps its default, if it has one.
        """
        timeline, stacked, absent = self.timeline, None, []
        shape, gaps = (len(timeline.time_s), len(defaults)), timeline.parked.any()
        for index, name in enumerate(defaults):
            if (column := values(index, name)) is None:
                absent.append(index)
                continue
            stacked = long_array(shape, np.float64) if stacked is None else stacked
            if gaps and parked != 0:
                stacked[:, index] = parked
            stacked[timeline.live, index] = column
            release()
        fills = np.array([list(defaults.values())])
        if gaps and not np.isnan(parked) and np.isnan(fills).all():
            fills = np.where(timeline.parked, parked, np.nan)[:, None]
        if stacked is None:
            return np.broadcast_to(fills, shape)
        for index in absent:
            stacked[:, index] = np.broadcast_to(fills, shape)[:, index]
            release()
        return stacked

    def _optional(
        self, defaults: Mapping[str, float], values: _Values, parked: float
    ) -> Floats | None:
        return (
            self._stack(defaults, values, parked) if self.found.keys() & defaults.keys() else None
        )

    def _logged(self, name: str, check: _Check | None = None) -> Floats:
        """A column [row], whose unit `check` tests without the values that a raw reading keeps."""
        column = self.found[name]
        series = self.timeline.series[column]
        logged = (
            self.current.logged_A if self.current and name == CURRENT else series.logged(column)
        )
        if check:
            check(column, logged)
        logged = series.restored(column, logged)
        rows = np.count_nonzero(~np.isnan(logged)) if series.is_sparse(logged) else len(logged)
        self.counts[name] = int(np.count_nonzero(np.isfinite(logged))), int(rows)
        return logged

    def _rows(
        self, name: str, parked: float, computable: bool = False, check: _Check | None = None
    ) -> Floats:
        """An input [row]. One that is `computable` is not held over the steps that lack it."""
        column, logged = self.found[name], self._logged(name, check)
        series = self.timeline.series[column]
        as_logged = not series.by_signal and NEXT_STEP not in series.table.pieces
        if computable and as_logged and self.timeline.clock(column).unchanged:
            return np.where(np.isinf(logged), np.nan, logged)
        return series.held(logged, parked)

    def _mean(self, name: str, values: Floats, parked: float) -> Floats:
        return self.timeline.clock(self.found[name]).mean(values, parked)

    def _current(self, _: int, name: str) -> Floats | None:
        if self.current is None:
            none = self.options.columns.get(name) == ""
            return np.zeros_like(self.timeline.time_s[self.timeline.live]) if none else None
        self._logged(name)
        return self._mean(name, self.current.raw_A, 0.0)

    def _voltage(self, cell: int, name: str) -> Floats | None:
        if name not in self.found:
            return None
        check = partial(plausible.check_voltage, electrical=self.pack.cells[cell].electrical)
        return self._mean(name, self._rows(name, np.nan, True, check), np.nan)

    def _voltages(self) -> Floats:
        """[step, cell], without the values of cells between which a sense wire is loose."""
        names, size = cell_columns(self.pack, "V"), self.pack.parallel
        voltage_V = self._stack(dict.fromkeys(names, np.nan), self._voltage)
        full_V = max(self.pack.cells[0].electrical.ocv_V or [np.inf])
        present = self.found.keys() & names
        for group, steps in loose_wires(voltage_V[:, ::size], full_V) if present else ():
            pair = [self.found[names[n * size]] for n in (group, group + 1)]
            series = self.timeline.series[pair[0]]
            if series.measured:
                start_s = self.timeline.time_s[steps[0]]
                detail = f"{pair[0]} and {pair[1]} ({len(steps)} step(s), from {start_s:.10g} s)"
                did = "kept voltages, although" if series.raw else "took as no value, since"
                why = "they move apart while their sum stays, as with a loose sense wire"
                series.remark(f"{did} {why}: {{}}", pair[0], detail)
                if not series.raw:
                    voltage_V[steps, group * size : (group + 2) * size] = np.nan
                    series.removed |= dict.fromkeys(pair)
        return voltage_V

    def _heat(self, _: int, name: str) -> Floats | None:
        found = name in self.found
        return self._mean(name, self._rows(name, 0.0, computable=True), 0.0) if found else None

    def _sink(self, _: int, name: str) -> Floats | None:
        if name not in self.found:
            return None
        check = partial(plausible.check_temperature, options=self.options)
        return self._mean(name, self._rows(name, np.nan, check=check), np.nan)

    def _reading(self, _: int, name: str) -> Floats | None:
        if (column := self.found.get(name)) is None:
            return None
        values = self._logged(name, partial(plausible.check_temperature, options=self.options))
        values[np.isinf(values)] = np.nan
        return self.timeline.clock(column).sample(values)

    def _setting(self, _: int, name: str) -> Floats | None:
        """A flow, a heater's power or a flag. Where it has no value it stays as it was."""
        if name not in self.found:
            return None
        values, flow = self._rows(name, 0.0), name.endswith("_flow")
        if flow:
            column = self.found[name]
            values = plausible.flow(self.timeline.series[column], column, values, self.pack.module)
        values = self._mean(name, values, 0.0)
        last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
        return np.nan_to_num(values[last], nan=float(flow))

    def _soc(self, _: int, name: str) -> Floats | None:
        column = self.found[name]
        values = plausible.soc(self.timeline.series[column], column, self._rows(name, np.nan))
        return self._mean(name, values, np.nan)

    @cached_property
    def _variance_A2(self) -> Floats:
        assert self.current
        column, amps = self.current.column, self.current.raw_A
        return self.timeline.covariance(column, amps, column, amps)

    def _ripple(self, cell: int, name: str) -> Floats | None:
        """What I (U - V), or else I² R, loses when worked out from a step's means."""
        logged = self._heat(cell, name)
        logged = None if logged is None else np.nan_to_num(logged)
        timeline, current, parallel = self.timeline, self.current, self.pack.parallel
        if current is None or not timeline.clock(current.column).splits_steps:
            return logged
        electrical, voltage = self.pack.cells[cell].electrical, f"cell{cell + 1}_V"
        ohm = electrical.resistance_ohm(self.pack.spec.pack.ambient_C)
        ripple_W = ohm * self._variance_A2 / parallel**2
        if voltage in self.found and electrical.ocv_V:
            volts, (low, high) = self._rows(voltage, np.nan), plausible_V(electrical)
            mean_V = self._mean(voltage, volts, np.nan)
            lost_W = -timeline.covariance(current.column, current.raw_A, self.found[voltage], volts)
            ripple_W = np.where((mean_V >= low) & (mean_V <= high), lost_W / parallel, ripple_W)
        return ripple_W if logged is None else ripple_W + logged

    def _flags(self, names: list[str]) -> Bools | None:
        """[step, name]: whether each is set for most of the step."""
        if not self.found.keys() & set(names):
            return None
        flags = long_array((len(self.timeline.time_s), len(names)), np.bool_)
        for index, name in enumerate(names):
            if (values := self._setting(index, name)) is not None:
                flags[self.timeline.live, index] = np.abs(values) >= 0.5
        return flags

    def _flow(self, asleep: Bools) -> Floats | None:
        """[step, sink]. A module's pumps and fan, if not logged, run unless it sleeps."""
        names = [f"{sink.name}_flow" for sink in self.pack.sinks]
        stops = self.pack.module and asleep.any()
        if not (stops or self.found.keys() & names):
            return None
        running = np.where(asleep[self.timeline.live], 0.0, 1.0)

        def flow(index: int, name: str) -> Floats | None:
            return running if stops and name not in self.found else self._setting(index, name)

        return self._stack(dict.fromkeys(names, 1.0), flow, 0.0)

    def log(self) -> Log:
        """The log, without notes."""
        pack, asleep = self.pack, self.timeline.asleep()
        if (logged := self._flags([ASLEEP])) is not None:
            asleep |= logged[:, 0]
        soc = self._optional({SOC: np.nan}, self._soc, np.nan)

        def cells(suffix: str, default: float) -> dict[str, float]:
            return dict.fromkeys(cell_columns(pack, suffix), default)

        return Log(
            time_s=self.timeline.time_s,
            current_A=self._stack({CURRENT: np.nan}, self._current, 0.0)[:, 0],
            voltage_V=self._voltages(),
            heat_W=self._stack(cells("heat_W", np.nan), self._heat, 0.0),
            ripple_W=self._stack(cells("ripple_W", 0.0), self._ripple, 0.0),
            sink_C=self._stack({f"{s.name}_C": s.default_C for s in pack.sinks}, self._sink),
            reading_C=self._stack({f"{s.name}_C": np.nan for s in pack.sensors}, self._reading),
            flow=self._flow(asleep),
            heater_W=self._optional({f"{h.name}_W": 0.0 for h in pack.heaters}, self._setting, 0.0),
            soc=None if soc is None else soc[:, 0],
            balancing=self._flags(cell_columns(pack, "balancing")),
            asleep=asleep if asleep.any() else None,
        )
