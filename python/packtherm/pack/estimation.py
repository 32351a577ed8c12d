"""The tables that say how the pack is watched: sensors, filter and alarms."""

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, field_validator, model_validator

from packtherm.pack.construction import Point
from packtherm.pack.table import CellNumbers, Face, Name, Table

MAX_ABNORMAL_HEAT_W = 500.0
MAX_MODES = 16

COMMON_ERRORS = ("heat", "cooling", "conductivity", "heat_capacity")
"""The errors that all cells share, in the order of `uncertainty.correlation`."""

_ROUNDING = 0.02  # How far a correlation matrix that was written with two decimals may be off.
_NOT_ERRORS = {"load_W", "coverage_percent", "fitted"}

Noise: TypeAlias = Annotated[float, Field(ge=0.001, le=10)]
Percent: TypeAlias = Annotated[float, Field(ge=0, le=90)]


class SensorTable(Table):
    """`[[sensors]]`: one sensor, or a pattern of them, on each of some cells."""

    name: Name
    cells: CellNumbers | None = None
    face: Literal[Face, "air"] | None = None
    at_mm: Point | None = None
    pattern: Literal["centre", "five"] | None = None
    noise_K: Noise | None = None
    offset_K: float = Field(default=0.0, ge=-20, le=20)
    reference: bool = False
    joint_mohm: Annotated[float, Field(gt=0, le=100)] | None = None
    joint_K_per_W: Annotated[float, Field(gt=0, le=1000)] | None = None
    joint_time_s: Annotated[float, Field(ge=0.1, le=10000)] | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if self.face is None:
            self.require("a sensor without a face is inside the cell, and", "at_mm")
        if self.at_mm:
            self.forbid("a sensor with at_mm", "pattern")
        if self.face == "air":
            self.forbid('face = "air"', "at_mm")
        if self.given("joint_mohm", "joint_K_per_W", "joint_time_s"):
            self.require("a sensor on a terminal", "joint_mohm", "joint_K_per_W")
        return self


class FilterTable(Table):
    """`[filter]`: which filter, its noise levels, and how far its gain may be pruned."""

    kind: Literal["robust", "paper"] = "robust"
    sensor_noise_K: Noise = 0.3
    node_noise_K: Annotated[float, Field(ge=1e-5, le=10)] | None = None
    heat_noise_W: Annotated[float, Field(ge=1e-6, le=1000)] | None = None
    initial_error_K: float = Field(default=5.0, ge=0.01, le=100)
    gain: Literal["pruned", "exact"] = "pruned"
    prune_error_percent: Percent = 1.0
    prune_settling_percent: Percent = 10.0
    scope: Literal["cell", "module"] = "cell"
    modes: Annotated[int, Field(ge=1, le=MAX_MODES)] | None = None
    lump: Literal["groups"] | None = None

    @model_validator(mode="after")
    def _fits_scope(self) -> Self:
        if self.scope == "cell":
            self.forbid('without scope = "module" the filter keeps every node, and', "modes")
            self.forbid('without scope = "module" each cell has its own filter, which', "lump")
        return self


class UncertaintyTable(Table):
    """`[uncertainty]`: the errors that the margins cover, and that `check` and `place` try."""

    load_W: Annotated[float, Field(gt=0, le=10000)] | None = None
    heat_percent: Percent = 30.0
    heat_spread_percent: Percent = 5.0
    cooling_percent: Percent = 30.0
    conductivity_percent: Percent = 20.0
    heat_capacity_percent: Percent = 10.0
    cooling_spread_percent: Percent = 5.0
    sensor_offset_K: float = Field(default=0.2, ge=0, le=10)
    coverage_percent: Annotated[float, Field(ge=50, le=99.9)] | None = None
    correlation: list[list[Annotated[float, Field(ge=-1, le=1)]]] | None = None
    model_K: float = Field(default=0.0, ge=0, le=50)
    model_percent: float = Field(default=0.0, ge=0, le=100)
    fitted: list[str] = Field(default=[])
    capacity_percent: float = Field(default=0.0, ge=0, le=60)
    joint_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    entropic_mV_per_K: float = Field(default=0.0, ge=0, le=2)
    air_spread_K: float = Field(default=0.0, ge=0, le=20)

    def uneven_split(self, parallel: int) -> float:
        """The factor on a cell's share of its group's current, if its resistance is as low as the
        stated spread allows and the others' is as high."""
        spread = self.heat_spread_percent / 100
        return parallel / (1 + (parallel - 1) * (1 - spread) / (1 + spread))

    @property
    def joint_share(self) -> float:
        """How wrong the rise of a terminal's joint may be. By default, as wrong as the heat."""
        return (self.heat_percent if self.joint_percent is None else self.joint_percent) / 100

    @field_validator("correlation")
    @classmethod
    def _is_a_correlation(cls, rows: list[list[float]] | None) -> list[list[float]] | None:
        if rows is None:
            return None
        size = len(COMMON_ERRORS)
        if len(rows) != size or any(len(row) != size for row in rows):
            raise ValueError(f"give {size} rows of {size} numbers, for {', '.join(COMMON_ERRORS)}")
        matrix = np.array(rows)
        if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
            raise ValueError("the matrix must be symmetric, with 1 on its diagonal")
        if np.linalg.eigvalsh(matrix).min() < -_ROUNDING:
            raise ValueError(
                "these correlations contradict each other, as the matrix is not positive "
                "semidefinite; move them towards 0"
            )
        return rows

    @field_validator("fitted")
    @classmethod
    def _names_errors(cls, keys: list[str]) -> list[str]:
        known = [key for key in cls.model_fields if key not in _NOT_ERRORS]
        if unknown := [key for key in keys if key not in known]:
            raise ValueError(f"{unknown[0]!r} is no error of this table; use {', '.join(known)}")
        return keys

    @model_validator(mode="after")
    def _correlates_random_packs(self) -> Self:
        if self.correlation:
            self.require("correlation", "coverage_percent")
        return self


class CurrentTable(Table):
    """`[limit.charge]` or `[limit.discharge]`: the current that the maker permits for one cell."""

    at_C: list[Annotated[float, Field(ge=-60, le=200)]] = Field(min_length=1, max_length=32)
    soc: list[float] = Field(min_length=1, max_length=32)
    current_A: list[list[Annotated[float, Field(le=30000)]]]

    @model_validator(mode="after")
    def _is_a_grid_of_currents(self) -> Self:
        if not 0 <= min(self.soc) <= max(self.soc) <= 1:
            raise ValueError("soc must lie within 0 to 1; divide percentages by 100")
        for key, step, part in (("at_C", 0.01, "rows"), ("soc", 0.001, "columns")):
            for before, after in pairwise(getattr(self, key)):
                if after - before < 0.999 * step:
                    raise ValueError(
                        f"{key} goes from {before:g} to {after:g}, but must rise in steps of "
                        f"{step:g} or more; sort it, and the {part} of current_A with it"
                    )
        if len(self.current_A) != len(self.at_C):
            raise ValueError(
                f"current_A has {len(self.current_A)} rows and at_C {len(self.at_C)} values; "
                "give one row for each temperature"
            )
        for number, row in enumerate(self.current_A, 1):
            if len(row) != len(self.soc):
                raise ValueError(
                    f"row {number} of current_A has {len(row)} values and soc {len(self.soc)}; "
                    "give each row one current for each state of charge"
                )
            if min(row) < 0:
                raise ValueError(
                    f"row {number} of current_A has {min(row):g}; give the size of the current, "
                    "0 or more, in both tables"
                )
        return self


class LimitTable(Table):
    """`[limit]`: switches the current limits on."""

    max_C: float = Field(ge=-20, le=150)
    horizon_s: float = Field(default=60.0, ge=1, le=7200)
    charge: CurrentTable | None = None
    discharge: CurrentTable | None = None


class AlarmsTable(Table):
    """`[alarms]`: the limits that each MCU watches."""

    enabled: bool = True
    limit_C: float = Field(default=60.0, ge=-40, le=195)
    rise_K_per_min: float = Field(default=4.0, ge=0.1, le=600)
    abnormal_heat_W: Annotated[float, Field(ge=0.001, le=MAX_ABNORMAL_HEAT_W)] | None = None
    peer_tolerance_percent: float = Field(default=6.0, ge=0, le=200)
    alone_tolerance_percent: float = Field(default=60.0, ge=0, le=200)
    voltage: bool = True
