"""Builds a `Log` from mapped columns."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np

from packtherm.arrays import Bools, Floats
from packtherm.logs.cleaning import plausible
from packtherm.logs.cleaning.current import Current
from packtherm.logs.cleaning.wires import loose_wires
from packtherm.logs.columns.column import Column
from packtherm.logs.columns.mapping import (
    ASLEEP,
    CURRENT,
    SOC,
    SOH,
    ColumnMap,
    cell_columns,
    group_columns,
)
from packtherm.logs.log import Log
from packtherm.logs.table import NEXT_STEP
from packtherm.logs.time.timeline import Timeline
from packtherm.model.charge import plausible_V
from packtherm.pack.pack import Pack
from packtherm.spill import long_array, release

_Values = Callable[[str], Floats]
_Check = Callable[[Column, Floats], None]


class Assembly:
    """Works one column at a time. `counts` has each one's number of values, and of rows."""

    def __init__(
        self, pack: Pack, mapping: ColumnMap, timeline: Timeline, current: Current | None
    ) -> None:
        self.pack, self.found, self.options = pack, mapping.found, mapping.options
        self.timeline, self.current = timeline, current
        self.counts: dict[str, tuple[int, int]] = {}
        self._check_temperature = partial(plausible.check_temperature, options=self.options)
        self._cells = {f"cell{n}": cell for n, cell in enumerate(pack.cells, 1)}
        self._averaged = bool(current and timeline.clock(current.column).splits_steps)
        if current:
            plausible.check_current(current, pack)

    def _stack(
        self,
        defaults: Mapping[str, float],
        values: _Values,
        parked: float = np.nan,
        computed: bool = False,
    ) -> Floats:
        """[step, name], which takes no memory if no name has values.

        A column has `values` if it is logged, or all are `computed`; in a gap it is `parked`. Any
        other keeps its default, if it has one.
        """
        timeline, stacked, absent = self.timeline, None, []
        shape, gaps = (len(timeline.time_s), len(defaults)), timeline.parked.any()
        for index, name in enumerate(defaults):
            if not (computed or name in self.found):
                absent.append(index)
                continue
            stacked = long_array(shape, np.float64) if stacked is None else stacked
            if gaps and parked != 0:
                stacked[:, index] = parked
            stacked[timeline.live, index] = values(name)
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

    def _optional(self, names: list[str], values: _Values, default: float) -> Floats | None:
        """As `_stack`, but None if none of the names is logged."""
        logged = self.found.keys() & names
        return self._stack(dict.fromkeys(names, default), values, default) if logged else None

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

    def _current(self, name: str) -> Floats:
        assert self.current
        self._logged(name)
        return self._mean(name, self.current.raw_A, 0.0)

    def _voltage(self, name: str) -> Floats:
        electrical = self._cells[name.removesuffix("_V")].electrical
        check = partial(plausible.check_voltage, electrical=electrical)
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
                    series.removed.update(pair)
        return voltage_V

    def _heat(self, name: str) -> Floats:
        return self._mean(name, self._rows(name, 0.0, computable=True), 0.0)

    def _sink(self, name: str) -> Floats:
        return self._mean(name, self._rows(name, np.nan, check=self._check_temperature), np.nan)

    def _reading(self, name: str) -> Floats:
        values = self._logged(name, self._check_temperature)
        values[np.isinf(values)] = np.nan
        return self.timeline.clock(self.found[name]).sample(values)

    def _setting(self, name: str) -> Floats:
        """A flow, a heater's power or a flag. Where it has no value it stays as it was."""
        values, flow = self._rows(name, 0.0), name.endswith("_flow")
        if flow:
            column = self.found[name]
            values = plausible.flow(self.timeline.series[column], column, values, self.pack.module)
        values = self._mean(name, values, 0.0)
        last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
        return np.nan_to_num(values[last], nan=float(flow))

    def _percentage(self, name: str) -> Floats:
        """A state of charge or a capacity, in parts of one."""
        column, checked = self.found[name], plausible.soh if name.endswith(SOH) else plausible.soc
        values = checked(self.timeline.series[column], column, self._rows(name, np.nan))
        return self._mean(name, values, np.nan)

    @cached_property
    def _variance_A2(self) -> Floats:
        assert self.current
        column, amps = self.current.column, self.current.raw_A
        return self.timeline.covariance(column, amps, column, amps)

    def _ripple(self, name: str) -> Floats:
        """What is logged, plus what I (U - V), or else I² R, loses by taking a step's means."""
        timeline, current, parallel = self.timeline, self.current, self.pack.parallel
        if not (current and self._averaged):
            return np.nan_to_num(self._heat(name))
        cell = name.removesuffix("_ripple_W")
        electrical, voltage = self._cells[cell].electrical, f"{cell}_V"
        ohm = electrical.resistance_ohm(self.pack.spec.pack.ambient_C)
        ripple_W = ohm * self._variance_A2 / parallel**2
        if voltage in self.found and electrical.ocv_V:
            volts, (low, high) = self._rows(voltage, np.nan), plausible_V(electrical)
            mean_V = self._mean(voltage, volts, np.nan)
            lost_W = -timeline.covariance(current.column, current.raw_A, self.found[voltage], volts)
            ripple_W = np.where((mean_V >= low) & (mean_V <= high), lost_W / parallel, ripple_W)
        return ripple_W + np.nan_to_num(self._heat(name)) if name in self.found else ripple_W

    def _flags(self, names: list[str]) -> Bools | None:
        """[step, name]: whether each is set for most of the step."""
        if not self.found.keys() & set(names):
            return None
        flags = long_array((len(self.timeline.time_s), len(names)), np.bool_)
        for index, name in enumerate(names):
            if name in self.found:
                flags[self.timeline.live, index] = np.abs(self._setting(name)) >= 0.5
        return flags

    def _flow(self, asleep: Bools) -> Floats | None:
        """[step, sink]. A module's pumps and fan, if not logged, run unless it sleeps."""
        names = [f"{sink.name}_flow" for sink in self.pack.sinks]
        stops = bool(self.pack.module and asleep.any())
        if not (stops or self.found.keys() & names):
            return None
        running = np.where(asleep[self.timeline.live], 0.0, 1.0)

        def flow(name: str) -> Floats:
            return self._setting(name) if name in self.found else running

        return self._stack(dict.fromkeys(names, 1.0), flow, 0.0, stops)

    def log(self) -> Log:
        """The log, without notes."""
        pack, asleep = self.pack, self.timeline.asleep()
        if (logged := self._flags([ASLEEP])) is not None:
            asleep |= logged[:, 0]
        soc = self._optional([SOC], self._percentage, np.nan)
        unlogged_A = 0.0 if self.options.columns.get(CURRENT) == "" else np.nan

        def cells(suffix: str, default: float) -> dict[str, float]:
            return dict.fromkeys(cell_columns(pack, suffix), default)

        return Log(
            time_s=self.timeline.time_s,
            current_A=self._stack({CURRENT: unlogged_A}, self._current, 0.0)[:, 0],
            voltage_V=self._voltages(),
            heat_W=self._stack(cells("heat_W", np.nan), self._heat, 0.0),
            ripple_W=self._stack(cells("ripple_W", 0.0), self._ripple, 0.0, self._averaged),
            sink_C=self._stack({f"{s.name}_C": s.default_C for s in pack.sinks}, self._sink),
            reading_C=self._stack({f"{s.name}_C": np.nan for s in pack.sensors}, self._reading),
            flow=self._flow(asleep),
            heater_W=self._optional([f"{h.name}_W" for h in pack.heaters], self._setting, 0.0),
            soc=None if soc is None else soc[:, 0],
            balancing=self._flags(cell_columns(pack, "balancing")),
            asleep=asleep if asleep.any() else None,
            group_soc=self._optional(group_columns(pack, SOC), self._percentage, np.nan),
            group_soh=self._optional(group_columns(pack, SOH), self._percentage, np.nan),
        )
