"""The closed box around a pack."""

import math
from typing import Annotated, Self, TypeAlias

from pydantic import Field, model_validator

from packtherm.pack.construction import Conductivity, SpecificHeat
from packtherm.pack.geometry import Geometry
from packtherm.pack.table import Millimetres, Table

_Transfer: TypeAlias = Annotated[float, Field(ge=0.1, le=1000)]


class EnclosureTable(Table):
    """`[enclosure]`: the cells warm the air in a closed box, whose wall passes the heat on."""

    size_mm: Annotated[list[Millimetres], Field(min_length=3, max_length=3)] | None = None
    area_m2: Annotated[float, Field(gt=0, le=200)] | None = None
    mass_kg: float = Field(ge=0.001, le=10000)
    specific_heat_J_per_kgK: SpecificHeat = 1000.0
    wall_mm: Annotated[float, Field(gt=0, le=500)] | None = None
    conductivity_W_per_mK: Conductivity | None = None
    inside_h_W_per_m2K: _Transfer = 8.0
    outside_h_W_per_m2K: _Transfer = 10.0

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if self.area_m2:
            self.forbid("a box with area_m2", "size_mm")
        else:
            self.require("a box without area_m2", "size_mm")
        if self.given("wall_mm", "conductivity_W_per_mK"):
            self.require("the wall's resistance", "wall_mm", "conductivity_W_per_mK")
        return self

    @property
    def surface_m2(self) -> float:
        """The area through which heat leaves."""
        x, y, z = self.size_mm or (0.0, 0.0, 0.0)
        return self.area_m2 or 2 * (x * y + y * z + z * x) / 1e6

    @property
    def wall_m2K_per_W(self) -> float:
        """The resistance through the wall."""
        return (self.wall_mm or 0.0) / 1000 / (self.conductivity_W_per_mK or 1.0)

    def check(self, geometry: Geometry, cells: int) -> None:
        """Raises `ValueError` if the cells cannot fit into the box."""
        x, y, z = geometry.outer_mm
        cells_l = cells * (math.pi * x * x if geometry.cylinder else x * y) * z / 1e6
        if self.size_mm and (box_l := math.prod(self.size_mm) / 1e6) < cells_l:
            raise ValueError(
                f"size_mm makes a box of {box_l:.3g} litres, but the cells alone take "
                f"{cells_l:.3g}; give its outer length, width and height in millimetres"
            )
