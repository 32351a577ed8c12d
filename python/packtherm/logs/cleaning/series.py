"""A table's columns in our units, without their codes, and held over rows that leave them empty."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.logs.cleaning import codes
from packtherm.logs.columns.column import Column, listing, stated_unit
from packtherm.logs.columns.labels import name_key
from packtherm.logs.columns.units import Quantity, Unit, units_of
from packtherm.logs.table import NEXT_STEP, PAUSE, Table
from packtherm.logs.time.gaps import falls_silent, find_gaps
from packtherm.pack.log_table import LogTable

_SPARSE_SHARE = 0.2
_LARGEST = 1e30


def written_unit(column: Column, quantity: Quantity, options: LogTable) -> Unit:
    """A column's unit as stated, or else the usual one."""
    return stated_unit(column, quantity, options.units) or units_of(quantity)[0]


def _evident_unit(unit: Unit, fields: Floats) -> Unit:
    """The scale of whole numbers without a unit, where only one can be meant."""
    fields = fields[:: len(fields) // 2000 + 1]
    middle = float(np.median(fields)) if len(fields) else 0.0
    if (fields % 1).any() or not len(fields):
        return unit
    if unit.quantity == "voltage" and 1500 < abs(middle) < 5000:
        return units_of("voltage")[1]
    if unit.quantity == "temperature" and 150 < np.median(fields[:9]) < 700:
        # In kelvin, a pack would lie between 233 and 353, and not jump by degrees from row to row.
        steps = np.abs(np.diff(fields))
        jumps = len(steps) > 8 and np.median(steps) >= 2
        inner = np.quantile(fields, [0.1, 0.9])
        if inner[0] < inner[1] and (jumps or inner[0] < 225 or np.median(fields[:9]) > 353):
            return unit.times(0.1)
    return unit


@dataclass(eq=False)
class Series:
    """The `wanted` columns of a table.

    `sinks` are the temperatures that are no sensors, and `ambient_C` is the air's if it is not
    logged. The values of a profile are not `measured`, and are meant as they stand. With `raw`,
    `restored` puts back what was set aside; without it, `removed` has the columns that lost any.
    """

    table: Table
    wanted: Mapping[Column, Quantity]
    options: LogTable
    sinks: Collection[Column] = ()
    ambient_C: float | None = None
    measured: bool = True
    raw: bool = False

    def __post_init__(self) -> None:
        sources = [column.source for column in self.wanted][:1]
        # Each column may have rows of its own, and those perhaps only when its value changes.
        self.by_signal = any(source.by_signal for source in sources)
        self.changes_only = self.by_signal and not sources[0].numeric_time
        self.removed: set[Column] = set()
        self._aside: dict[Column, dict[str, tuple[Ints, Floats]]] = {}
        self._remarks: dict[str, dict[Column, str]] = {}
        self.units = {c: written_unit(c, what, self.options) for c, what in self.wanted.items()}
        self._bare = [
            column
            for column, what in self.wanted.items()
            if what != "share" and not stated_unit(column, what, self.options.units)
        ]
        for column in self._bare if self.measured else ():
            fields = self._fields(column)
            self.units[column] = _evident_unit(self.units[column], fields[np.isfinite(fields)])

    def _named_codes(self, column: Column) -> tuple[list[float], list[float]]:
        """The user's numbers for "no value": for all columns, and for this one."""
        general: list[float] = []
        own: list[float] = []
        for code in self.options.missing:
            label, _, text = str(code).rpartition("=")
            with suppress(ValueError):
                if not label or name_key(label) in {name_key(column.label.text), column.label.key}:
                    (own if label else general).append(float(text.replace(",", ".")))
        return general, own

    def _fields(self, column: Column) -> Floats:
        fields = self.table.fields(column)
        general, own = self._named_codes(column)
        if general and self.wanted[column] not in {"temperature", "voltage"}:
            # -40, 0 and 85 are good currents. There, a code for all must stand clear of the rest.
            rest = np.abs(fields[np.isfinite(fields) & ~np.isin(fields, general)]).max(initial=0.0)
            general = [code for code in general if abs(code) > max(2 * rest, 200)]
        if general or own:
            self._take_out(column, fields, np.isin(fields, general + own), "as you named it")
        huge = np.isfinite(fields) & ((fields > _LARGEST) | (fields < -_LARGEST))
        self._take_out(column, fields, huge, "since no sensor gives it")
        return fields

    def remark(self, note: str, column: Column, detail: str = "") -> None:
        """Adds a column, or a `detail` on it, to those that `note` lists in place of its {}."""
        self._remarks.setdefault(note, {})[column] = detail or str(column)

    def _found(self, column: Column, values: Floats, rows: Ints) -> str:
        found = listing((f"{value:g}" for value in np.unique(values[rows])), 3)
        return f"{found} in {column} ({len(rows)} row(s), from {self.table.where(rows[0])})"

    def _take_out(self, column: Column, values: Floats, bad: Bools, why: str) -> None:
        if len(rows := np.flatnonzero(bad)):
            self.remark(f"took as no value, {why}: {{}}", column, self._found(column, values, rows))
            values[rows] = np.inf

    def set_aside(self, column: Column, values: Floats, bad: Bools, why: str) -> None:
        """Marks `bad` rows of a column's `values`, which the MCU would see, as having no value."""
        if len(rows := np.flatnonzero(bad)) and self.raw:
            self._aside.setdefault(column, {})[why] = rows, values[rows]
            self.remark("kept implausible values: {}", column, self._found(column, values, rows))
            values[rows] = np.inf
        elif len(rows):
            self.removed.add(column)
            self._take_out(column, values, bad, why)

    def restored(self, column: Column, values: Floats) -> Floats:
        """A column's `values`; if the log is read raw, with those that were set aside."""
        for rows, own in self._aside.get(column, {}).values():
            values = values.copy()
            values[rows] = own
        return values

    @cached_property
    def _levels_C(self) -> dict[Column, tuple[float, bool]]:
        """Each temperature's first level, and whether it is worth holding another against."""
        levels = {}
        for column in (column for column, what in self.wanted.items() if what == "temperature"):
            fields, unit = self._fields(column), self.units[column]
            if len(first := fields[np.isfinite(fields)][:200]):
                alive = column in self.sinks or np.ptp(first) > 0 or 0 < first[0] < 80
                levels[column] = float(np.median(first[:9])) * unit.scale + unit.offset, bool(alive)
        return levels

    def _others_C(self, column: Column) -> Sequence[float]:
        others = [at for c, (at, alive) in self._levels_C.items() if alive and c is not column]
        hot = 80 <= self._levels_C[column][0] < 150  # Only a measurement may gainsay an oven.
        return others or ([] if self.ambient_C is None or hot else [self.ambient_C])

    def _temperature_codes(self, column: Column, time_s: Floats, values_C: Floats) -> Bools:
        beyond = values_C[(values_C < codes.POSSIBLE_C[0]) | (values_C > codes.POSSIBLE_C[1])]
        if 2 * len(beyond) > len(values_C) and len(np.unique(beyond)) > 3:
            return np.zeros(len(values_C), bool)  # The unit is wrong, which is refused elsewhere.
        unit = self.units[column]
        bad = codes.temperature_codes(
            time_s, values_C, unit.offset, column not in self.sinks, lambda: self._others_C(column)
        )
        if not bad[-1] and (code := codes.lasting_code(values_C)) is not None:
            written = f"{(code - unit.offset) / unit.scale:g}"
            advice = f"if it means no value, use --missing={written}"
            self.remark(f"kept {written} at the end of {{}}; {advice}", column)
        return bad

    def _sign_below_zero(self, column: Column, fields: Floats) -> None:
        """Gives their sign to temperatures below 0 °C that are written as numbers over 100."""
        unit = self.units[column]
        stated = unit.offset or column.index in column.source.limits
        if not stated and (found := codes.below_zero(fields, unit.scale)):
            rows, signed = found
            first = np.argmax(np.isfinite(fields))
            start_C = unit.scale * (signed[0] if rows[0] == first else fields[first])
            others_C = [at for at in self._others_C(column) if at < 100]
            # Only a broken sensor starts so much colder than the rest.
            alone = len(others_C) > 1 and start_C < np.median(others_C) - 15
            if column in self.sinks or not alone:
                example = f"{column} ({fields[rows[0]]:g} is {signed[0]:g})"
                self.remark("took large numbers as temperatures below zero in {}", column, example)
                fields[rows] = signed

    def _starts_at_rest(self) -> bool:
        currents = (column for column, what in self.wanted.items() if what == "current")
        amps = [np.abs(self.table.fields(column)) for column in currents]
        resting = (a[:5] <= 0.01 * a[np.isfinite(a)].max(initial=0) for a in amps)
        return bool(amps) and all(map(np.all, resting))

    def logged(self, column: Column) -> Floats:
        """A column [row] in our unit: NaN where it is empty, infinite where it has no value."""
        unit, quantity, values = self.units[column], self.wanted[column], self._fields(column)
        outside = None
        if self.measured and quantity == "temperature":
            self._sign_below_zero(column, values)
        if self.measured and (limits := column.source.limits.get(column.index)):
            outside, moving = codes.out_of_range(values, *limits)
            if moving:
                remark = "kept values of {} outside the DBC's range, as they keep moving"
                self.remark(remark, column)
        if (unit.scale, unit.offset) != (1, 0):
            values = values * unit.scale + unit.offset
        if outside is not None:
            self.set_aside(column, values, outside, "since it is outside the DBC's range")
        known = np.isfinite(values)
        rows = slice(None) if known.all() else known
        if not self.measured or quantity not in {"temperature", "voltage"} or not known.any():
            return values
        bad = np.zeros(len(values), bool)
        if quantity == "temperature":
            bad[rows] = self._temperature_codes(column, self.table.time_s[rows], values[rows])
        else:
            if values[rows].min() < -1.5 and 1.5 < (level := np.median(np.abs(values[rows]))) < 5:
                flagged = np.abs(values + level) < 0.4 * level
                values[flagged] *= -1
                if flagged.any():
                    remark = "took the minus signs of {} as flags, since no cell has such a voltage"
                    self.remark(remark, column)
            bad[rows] = codes.voltage_codes(values[rows])
            start = values[:5] if known[:5].all() else values[:0]
            if codes.false_start(self.table.time_s, start, 0.03 * abs(values[0])):
                bad[0] |= self._starts_at_rest()
        self.set_aside(column, values, bad, f"since no {quantity} behaves so")
        return values

    def is_sparse(self, logged: Floats) -> bool:
        """Whether rows leave a column empty since they bring other columns."""
        empty = np.isnan(logged)
        if not empty.any() or self.by_signal:
            return self.by_signal
        runs = np.count_nonzero(empty[1:] & ~empty[:-1])
        return bool(runs >= 2 and empty.mean() > _SPARSE_SHARE)

    def gaps(self, time_s: Floats, current_A: Floats | None = None) -> Bools:
        """[row]: whether a gap follows each of these times. A profile has none by itself."""
        most_s = self.options.max_gap_s or (None if self.measured else np.inf)
        gaps = find_gaps(time_s, most_s, None if self.changes_only else current_A)
        if time_s is self.table.time_s and most_s is None:
            if NEXT_STEP in self.table.pieces:  # The cycler ran all through such an interval.
                gaps &= ~(self.table.fields(NEXT_STEP) > 0.9)
            if PAUSE in self.table.pieces:
                gaps |= self.table.fields(PAUSE) == 1
        return gaps

    def held(self, logged: Floats, parked: float = np.nan) -> Floats:
        """An input [row], NaN where it has no value.

        A sparse one holds until its next value, or is `parked` if that comes after a gap. Where
        a cycler changes its step between two rows, the first has the mean over that interval.
        """
        time_s = self.table.time_s
        if self.is_sparse(logged) and len(rows := np.flatnonzero(~np.isnan(logged))):
            last = np.maximum.accumulate(np.where(np.isnan(logged), -1, np.arange(len(logged))))
            ends, own_s = np.zeros(len(logged), bool), np.append(time_s[rows], time_s[-1])
            ends[rows] = self.gaps(own_s)[:-1] & falls_silent(own_s, logged[rows])
            stale = ends[last] & np.isnan(logged)
            logged = np.where(last < 0, np.nan, np.where(stale, parked, logged[last]))
        held = np.where(np.isinf(logged), np.nan, logged)
        if NEXT_STEP in self.table.pieces:
            share = np.nan_to_num(self.table.fields(NEXT_STEP))
            held[:-1] += share[:-1] * np.nan_to_num(np.diff(held))
        return held

    def notes(self) -> list[str]:
        """What was assumed or set aside in the columns that have been asked for."""
        notes = [note.replace("{}", listing(on.values(), 3)) for note, on in self._remarks.items()]
        if self._bare:
            assumed = (f"{column} as {self.units[column].symbol}" for column in self._bare)
            notes.insert(0, f"no unit is stated, so took {listing(assumed, 6)}")
        return [*self.table.notes, *(f"{self.table.path.name}: {note}" for note in notes)]
