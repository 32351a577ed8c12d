"""A closed box as two conductances and a heat capacity.

    cells ── G_cells ── inside air ── G_inside ── wall ── G_outside ── outside air

The inside air is well mixed and stores no heat, so it is the mean of the surfaces that it touches,
weighted by their conductance. A fan scales G_cells and G_inside alike, so the weights stay.
"""

from dataclasses import dataclass

from packtherm.pack.pack import Pack

_TINY_W_PER_K = 1e-30  # A simulated pack may have no cooling at all.


@dataclass(frozen=True)
class Enclosure:
    """The wall's heat capacity lies at its inner face, so `outside_W_per_K` includes the conduction
    through the wall. `inside_W_per_K` holds with the fan at full speed."""

    inside_W_per_K: float
    outside_W_per_K: float
    capacity_J_per_K: float

    def scaled(self, cooling: float, heat_capacity: float) -> "Enclosure":
        """The box with factors on its conductances and on its heat capacity."""
        return Enclosure(
            self.inside_W_per_K * cooling + _TINY_W_PER_K,
            self.outside_W_per_K * cooling + _TINY_W_PER_K,
            self.capacity_J_per_K * heat_capacity,
        )

    def to_wall_W_per_K(self, cells_W_per_K: float) -> float:
        """From the surfaces of all cells, whose conductance to the air is given, to the wall."""
        return cells_W_per_K * self.inside_W_per_K / (cells_W_per_K + self.inside_W_per_K)

    def wall_share(self, cells_W_per_K: float) -> float:
        """The settled rise of the wall over the outside air, as a share of the cells' surfaces'."""
        to_wall = self.to_wall_W_per_K(cells_W_per_K)
        return to_wall / (to_wall + self.outside_W_per_K)

    @property
    def through_W_per_K(self) -> float:
        """From the inside air to the outside air."""
        return 1 / (1 / self.inside_W_per_K + 1 / self.outside_W_per_K)

    @property
    def summary(self) -> str:
        """The box in words, for `check` and the report."""
        W_per_K, J_per_K = (
            float(f"{n:.2g}") for n in (self.through_W_per_K, self.capacity_J_per_K)
        )
        return (
            f"closed box, {W_per_K:g} W/K from the air inside to the ambient, wall {J_per_K:g} J/K"
        )

    def cooling_share(self, cells_W_per_K: float) -> float:
        """The share of the cells' settled cooling that the box leaves of that in the open air."""
        return self.through_W_per_K / (self.through_W_per_K + cells_W_per_K)


def enclosure_of(pack: Pack) -> Enclosure | None:
    """`None` for a pack in the open air."""
    if (table := pack.spec.enclosure) is None:
        return None
    return Enclosure(
        inside_W_per_K=table.surface_m2 * table.inside_h_W_per_m2K,
        outside_W_per_K=table.surface_m2 / (table.wall_m2K_per_W + 1 / table.outside_h_W_per_m2K),
        capacity_J_per_K=table.mass_kg * table.specific_heat_J_per_kgK,
    )
