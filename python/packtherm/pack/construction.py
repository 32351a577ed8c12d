"""The tables that say how the pack is built: shape, materials, cooling and heat."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from packtherm.pack.table import CellNumbers, Celsius, Face, Millimetres, Name, Table

MAX_NODES_PER_CELL = 4000

BY_TEMPERATURE = ("resistance_mohm", "polarisation_mohm", "polarisation_s")
"""The keys of `[electrical]` that take one number, or one for each of `resistance_at_C`."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Density: TypeAlias = Annotated[float, Field(ge=10, le=25000)]
SpecificHeat: TypeAlias = Annotated[float, Field(ge=50, le=10000)]
Conductivity: TypeAlias = Annotated[float, Field(ge=0.001, le=3000)]
Transfer: TypeAlias = Annotated[float, Field(ge=0, le=100000)]
Flow: TypeAlias = Annotated[float, Field(ge=0.001, le=1e6)]
Point: TypeAlias = Annotated[list[float], Field(min_length=1, max_length=3)]
_BULK = ("density_kg_per_m3", "specific_heat_J_per_kgK", "conductivity_W_per_mK")


class CellTable(Table):
    """`[cell]`: outer dimensions and grid, the same for every cell."""

    shape: Literal["prismatic", "cylinder"] = "prismatic"
    size_mm: Annotated[list[Millimetres], Field(min_length=3, max_length=3)] | None = None
    diameter_mm: Millimetres | None = None
    height_mm: Millimetres | None = None
    bore_mm: Annotated[float, Field(ge=0)] | None = None
    grid: list[Annotated[int, Field(ge=2)]]

    @model_validator(mode="after")
    def _fits_shape(self) -> Self:
        if self.shape == "prismatic":
            self.require("a prismatic cell", "size_mm")
            self.forbid("a prismatic cell", "diameter_mm", "height_mm", "bore_mm")
        else:
            self.require("a cylinder", "diameter_mm", "height_mm")
            self.forbid("a cylinder", "size_mm")
        if len(self.grid) != len(self.axes):
            raise ValueError(f"grid is {self.grid}; give the nodes along {', '.join(self.axes)}")
        if math.prod(self.grid) > MAX_NODES_PER_CELL:
            raise ValueError(
                f"grid {self.grid} has {math.prod(self.grid)} nodes; "
                f"the limit is {MAX_NODES_PER_CELL} a cell, so use a coarser grid"
            )
        return self

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates that users give."""
        return ("x", "y", "z") if self.shape == "prismatic" else ("r", "z")


class Layer(Table):
    """One sheet of the core or the case."""

    name: Name | None = None
    thickness_um: float = Field(gt=0, le=1e6)
    density_kg_per_m3: Density
    specific_heat_J_per_kgK: SpecificHeat
    conductivity_W_per_mK: Conductivity


class _Material(Table):
    layers: Annotated[list[Layer], Field(min_length=1)] | None = None
    density_kg_per_m3: Density | None = None
    specific_heat_J_per_kgK: SpecificHeat | None = None


class CoreTable(_Material):
    """`[core]`: the active material, as repeating layers or as bulk properties."""

    layer_axis: Literal["x", "y", "z", "r"] | None = None
    conductivity_W_per_mK: Annotated[list[Conductivity], BeforeValidator(_listed)] | None = None

    @model_validator(mode="after")
    def _layers_or_bulk(self) -> Self:
        if self.layers:
            self.require("a core of layers", "layer_axis")
            self.forbid("a core of layers", *_BULK)
        else:
            self.require("a core without layers", *_BULK)
            self.forbid("a core without layers", "layer_axis")
        return self


class CaseTable(_Material):
    """`[case]`: the wall around the core, as layers or as one material."""

    thickness_mm: Annotated[float, Field(gt=0, le=100)] | None = None
    conductivity_W_per_mK: Conductivity | None = None

    @model_validator(mode="after")
    def _layers_or_bulk(self) -> Self:
        if self.layers:
            self.forbid("a case of layers", "thickness_mm", *_BULK)
        else:
            self.require("a case without layers", "thickness_mm", *_BULK)
        return self

    @property
    def wall_mm(self) -> float:
        """The whole thickness."""
        return self.thickness_mm or sum(layer.thickness_um for layer in self.layers or []) / 1000


_Milliohms: TypeAlias = Annotated[float, Field(gt=0, le=10000, allow_inf_nan=False)]
_Seconds: TypeAlias = Annotated[float, Field(ge=0.1, le=10000, allow_inf_nan=False)]


def _one_or_many(one: Any) -> BeforeValidator:
    """Judges a value by its own shape, so that a mistake is not reported once for each shape."""
    many, single = TypeAdapter(list[one]), TypeAdapter(one | None)

    def validate(value: Any) -> Any:
        return (many if isinstance(value, list) else single).validate_python(value, strict=True)

    return BeforeValidator(validate)


class ElectricalTable(Table):
    """`[electrical]`: how current and voltage become heat."""

    capacity_Ah: float = Field(ge=0.01, le=10000)
    initial_soc: Annotated[float, Field(ge=0, le=1)] | None = None
    resistance_mohm: Annotated[float | list[float] | None, _one_or_many(_Milliohms)] = None
    ocv_soc: Annotated[list[float], Field(min_length=2, max_length=256)] | None = None
    ocv_V: list[Annotated[float, Field(gt=0, le=60)]] | None = None
    entropic_mV_per_K: Annotated[
        list[Annotated[float, Field(ge=-5, le=5)]], BeforeValidator(_listed)
    ] = Field(default=[0.0])
    resistance_at_C: (
        Annotated[list[Annotated[float, Field(ge=-60, le=200)]], Field(min_length=1, max_length=32)]
        | None
    ) = None
    polarisation_mohm: Annotated[float | list[float] | None, _one_or_many(_Milliohms)] = None
    polarisation_s: Annotated[float | list[float] | None, _one_or_many(_Seconds)] = None

    @model_validator(mode="after")
    def _has_a_source_of_heat(self) -> Self:
        if self.given("ocv_soc", "ocv_V"):
            self.require("an OCV table", "ocv_soc", "ocv_V")
        else:
            self.require("a cell without an OCV table (ocv_soc, ocv_V)", "resistance_mohm")
        soc, ocv = self.ocv_soc or [], self.ocv_V or []
        if len(soc) != len(ocv):
            raise ValueError(f"ocv_soc has {len(soc)} values and ocv_V {len(ocv)}; give as many")
        if soc and (soc[0] < 0 or soc[-1] > 1 or any(b - a < 0.999e-4 for a, b in pairwise(soc))):
            raise ValueError("ocv_soc must rise in steps of 0.0001 or more, within 0 to 1 (not %)")
        if any(b < a for a, b in pairwise(ocv)):
            raise ValueError("ocv_V must not fall as ocv_soc rises; sort or smooth the table")
        if len(self.entropic_mV_per_K) not in {1, len(soc) or 1}:
            raise ValueError("entropic_mV_per_K takes one number, or one for each of ocv_soc")
        return self

    @model_validator(mode="after")
    def _has_a_resistance_for_each_temperature(self) -> Self:
        if self.given("polarisation_mohm", "polarisation_s"):
            self.require("an RC pair", "resistance_mohm", "polarisation_mohm", "polarisation_s")
        at_C = self.resistance_at_C
        lists = [key for key in BY_TEMPERATURE if isinstance(getattr(self, key), list)]
        if lists:
            what = "resistances" if lists[0] == "resistance_mohm" else f"values for {lists[0]}"
            self.require(f"a list of {what}", "resistance_at_C")
        for key in (lists or ["resistance_mohm"]) if at_C else ():
            if not lists or len(at_C or []) != len(getattr(self, key)):
                raise ValueError(
                    f"resistance_at_C has {len(at_C or [])} values; give {key} as a list of as many"
                )
        if any(b - a < 0.0999 for a, b in pairwise(at_C or [])):
            raise ValueError(
                "resistance_at_C must rise, in steps of 0.1 K or more; sort both lists"
            )
        return self

    def by_temperature(self, key: str) -> list[float]:
        """One of `BY_TEMPERATURE` at each point of `resistance_curve`; 0 if it is not given."""
        points = len(self.resistance_at_C or [25.0]) if self.resistance_mohm else 0
        value = getattr(self, key) or 0.0
        return value if isinstance(value, list) else [value] * points

    @property
    def resistance_curve(self) -> tuple[list[float], list[float]]:
        """Temperatures, and the ohms that a lasting current meets, the RC pair's among them.

        There is one point for a constant resistance, and none for an unknown one.
        """
        parts = map(self.by_temperature, ("resistance_mohm", "polarisation_mohm"))
        ohm = [(series + pair) / 1000 for series, pair in zip(*parts, strict=True)]
        return self.resistance_at_C or [25.0] * len(ohm), ohm

    def resistance_ohm(self, at_C: float) -> float:
        """The resistance, linear between the points and held beyond them; 0 if it is not known."""
        points_C, ohm = self.resistance_curve
        return float(np.interp(at_C, points_C, ohm)) if ohm else 0.0


class CoolingTable(Table):
    """`[cooling]`: convection and radiation on the faces that are open to air."""

    h_W_per_m2K: Transfer
    emissivity: float = Field(default=0.0, ge=0, le=1)
    face_h_W_per_m2K: dict[Face, Transfer] = Field(default={})


class PatchTable(Table):
    """A whole face, or a rectangle or disc on it around `at_mm` (by default its centre)."""

    face: Face
    at_mm: Point | None = None
    size_mm: Annotated[list[Millimetres], Field(min_length=1)] | None = None
    diameter_mm: Millimetres | None = None

    @model_validator(mode="after")
    def _one_outline(self) -> Self:
        if self.diameter_mm:
            self.forbid("a round patch", "size_mm")
        if self.at_mm and self.whole_face:
            raise ValueError("a patch at at_mm needs size_mm or diameter_mm")
        return self

    @property
    def whole_face(self) -> bool:
        """Whether it has no outline of its own."""
        return not self.given("size_mm", "diameter_mm")


class PlateTable(PatchTable):
    """`[[plates]]`: a patch tied to a temperature of its own."""

    name: Name = "coolant"
    h_W_per_m2K: Transfer
    temperature_C: Celsius | None = None
    cells: CellNumbers | None = None
    flow_W_per_K: Flow | None = None
    abreast: int = Field(default=1, ge=1)

    @property
    def is_air(self) -> bool:
        """Whether it stands for a stream along a cylinder's side, in which sensors may sit."""
        return self.face == "side" and self.flow_W_per_K is not None


class FanTable(Table):
    """`[fan]`: the air of `[cooling]` is driven, and with `flow_W_per_K` warms on its way."""

    flow_W_per_K: Flow | None = None
    towards: Literal["+x", "-x", "+y", "-y"] = "+y"
    still_percent: float = Field(default=15.0, ge=0, lt=100)


class HeaterTable(PatchTable):
    """`[[heaters]]`: a patch that takes the power in the log's column `<name>_W`."""

    name: Name = "heater"
    cells: CellNumbers | None = None


class TabTable(PatchTable):
    """`[[tabs]]`: a patch where part of the cell's heat arises."""

    heat_fraction: float = Field(gt=0, le=1)


class GapTable(Table):
    """`[gap]`: a pad or a contact resistance between neighbouring cells."""

    thickness_mm: Annotated[float, Field(gt=0, le=100)] | None = None
    conductivity_W_per_mK: Conductivity | None = None
    contact_resistance_m2K_per_W: Annotated[float, Field(gt=0, le=100)] | None = None

    @model_validator(mode="after")
    def _has_a_resistance(self) -> Self:
        self.check_pad()
        return self

    def check_pad(self) -> None:
        """Refuses half a pad, and a gap of nothing."""
        if self.given("thickness_mm", "conductivity_W_per_mK") or not self.resistance_m2K_per_W:
            self.require("a pad", "thickness_mm", "conductivity_W_per_mK")

    @property
    def resistance_m2K_per_W(self) -> float:
        """Pad and contact in series."""
        pad = (self.thickness_mm or 0.0) / 1000 / (self.conductivity_W_per_mK or 1.0)
        return pad + (self.contact_resistance_m2K_per_W or 0.0)
