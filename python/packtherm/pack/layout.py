"""Where the cells stand, and which of them touch."""

import math
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import model_validator

from packtherm.pack.construction import Conductivity, Density, GapTable, SpecificHeat
from packtherm.pack.geometry import Geometry, Position
from packtherm.pack.table import Face, Millimetres, Table

OPPOSITE: dict[Face, Face] = {"+x": "-x", "+y": "-y", "side": "side"}


class RowGapTable(GapTable):
    """`[row_gap]`: what lies between rows, if not `[gap]`. An `open` one lets the air through."""

    open: bool = False

    @model_validator(mode="after")
    def _has_a_resistance(self) -> Self:
        if self.open:
            self.require("an open gap", "thickness_mm")
            self.forbid("an open gap", "conductivity_W_per_mK", "contact_resistance_m2K_per_W")
        else:
            self.check_pad()
        return self


class BlockTable(Table):
    """`[block]`: cylinders that stand close enough to exchange heat, and what lies between."""

    pitch_mm: Millimetres
    arrangement: Literal["square", "staggered"] = "square"
    filler: Literal["air", "holders", "potting"] = "air"
    holder_mm: Millimetres | None = None
    conductivity_W_per_mK: Conductivity | None = None
    density_kg_per_m3: Density | None = None
    specific_heat_J_per_kgK: SpecificHeat | None = None

    @model_validator(mode="after")
    def _fits_filler(self) -> Self:
        reason, mass = f'filler = "{self.filler}"', ("density_kg_per_m3", "specific_heat_J_per_kgK")
        if self.filler == "air":
            self.forbid(reason, "conductivity_W_per_mK", *mass)
        else:
            self.require(reason, "conductivity_W_per_mK")
        (self.require if self.filler == "holders" else self.forbid)(reason, "holder_mm")
        if self.given(*mass):
            self.require("the filler's heat capacity", *mass)
        return self

    @property
    def staggered(self) -> bool:
        """Whether every second row is shifted by half a pitch along y."""
        return self.arrangement == "staggered"

    @property
    def row_pitch_mm(self) -> float:
        """The distance between rows."""
        return self.pitch_mm * (math.sqrt(3) / 2 if self.staggered else 1.0)

    def check(self, geometry: Geometry) -> None:
        """Raises `ValueError` if no such block can be built of these cells."""
        if not geometry.cylinder:
            raise ValueError("this table is for cylinders; between prismatic cells use [gap]")
        diameter_mm, height_mm = 2 * geometry.outer_mm[0], geometry.outer_mm[2]
        if self.pitch_mm < diameter_mm:
            raise ValueError(
                f"pitch_mm is {self.pitch_mm:g}, so the cylinders overlap; give the distance "
                f"between their axes, {diameter_mm:g} or more"
            )
        if 2 * (self.holder_mm or 0.0) > height_mm:
            raise ValueError(
                f"holder_mm is {self.holder_mm:g}, so the two holders overlap; give the height "
                f'of one, {height_mm / 2:g} or less, or use filler = "potting"'
            )


@dataclass(frozen=True)
class Neighbours:
    """Two cells (from 0) in contact: `face` of the first lies against the second."""

    first: int
    second: int
    face: Face


@dataclass(frozen=True)
class Layout:
    """Rows side by side along x. Cells count along y, row after row."""

    rows: int
    per_row: int
    geometry: Geometry
    row_gap: GapTable | None
    block: BlockTable | None

    def origins_mm(self) -> tuple[Position, ...]:
        """Where each cell's own coordinates start: its corner, or the foot of its axis."""
        along = across = self.block.pitch_mm if self.block else self.geometry.pitch_mm
        if self.block:
            across = self.block.row_pitch_mm
        elif not self.geometry.cylinder:
            across = self.geometry.outer_mm[0] + ((self.row_gap and self.row_gap.thickness_mm) or 0)
        shift = 0.5 if self.block and self.block.staggered else 0.0
        return tuple(
            (row * across, (place + shift * (row % 2)) * along, 0.0)
            for row in range(self.rows)
            for place in range(self.per_row)
        )

    def contacts(self) -> tuple[Neighbours, ...]:
        """Each pair of cells that exchange heat, once."""
        if self.geometry.cylinder and not self.block:
            return ()
        found = []
        for cell in range(self.rows * self.per_row):
            row, place = divmod(cell, self.per_row)
            for rows_on, places_on, face in self._reach(row):
                if row + rows_on < self.rows and 0 <= place + places_on < self.per_row:
                    found.append(Neighbours(cell, cell + rows_on * self.per_row + places_on, face))
        return tuple(found)

    def _reach(self, row: int) -> list[tuple[int, int, Face]]:
        if self.block:
            square: list[tuple[int, int, Face]] = [(0, 1, "side"), (1, 0, "side")]
            return [*square, (1, 2 * (row % 2) - 1, "side")] if self.block.staggered else square
        apart = isinstance(self.row_gap, RowGapTable) and self.row_gap.open
        return [(0, 1, "+y")] if apart else [(0, 1, "+y"), (1, 0, "+x")]

    def ranks(self, towards: str) -> tuple[tuple[int, ...], ...]:
        """The cells that stand abreast of a stream towards "+x", "-y" and so on, in its order."""
        rows = [range(row * self.per_row, (row + 1) * self.per_row) for row in range(self.rows)]
        ranks = tuple(map(tuple, rows)) if towards[1] == "x" else tuple(zip(*rows, strict=True))
        return ranks if towards[0] == "+" else ranks[::-1]
