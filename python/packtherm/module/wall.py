"""The wall of a closed box in discrete time. `codegen/module/wall.j2` follows it.

In each sub-step, with z for a cell's modes and e for the share of the cooling that a fan leaves:

    drop = Σ surfaces · (z − wall)
    air  = wall + air_share × drop
    wall <- wall + rate × (share × e × drop + (1 − share) × (outside − wall))
"""

import math
from dataclasses import dataclass

from packtherm.arrays import Floats
from packtherm.model.reduced import Reduced


@dataclass(frozen=True, eq=False)
class Wall:
    """surfaces: [cell, mode] the weights that give the mean temperature of the surfaces in the air
    air_share:   the part of the drop from there to the wall that lies between the air and the wall
    share:       the wall's settled rise over the outside air, as a share of the surfaces'
    rate:        1 − exp(−sub-step / time constant), which is stable however light the wall is
    """

    surfaces: Floats
    air_share: float
    share: float
    rate: float

    def settled_C(self, cells_C: float, outside_C: float) -> float:
        """Where the wall starts, around cells of one temperature."""
        return outside_C + self.share * (cells_C - outside_C)

    def substep(
        self, state: Floats, wall_C: Floats, outside_C: float, exchange: float
    ) -> tuple[Floats, Floats]:
        """[run] the inside air, and the wall a sub-step on, for a state [run, cell, mode]."""
        drop_K = state.reshape(len(state), -1) @ self.surfaces.ravel()
        drop_K -= self.surfaces[:, 0].sum() * wall_C
        unsettled_K = self.share * exchange * drop_K + (1 - self.share) * (outside_C - wall_C)
        return wall_C + self.air_share * drop_K, wall_C + self.rate * unsettled_K


def discretise_wall(reduced: Reduced, substep_s: float) -> Wall | None:
    """`None` for a pack in the open air."""
    if (box := reduced.network.enclosure) is None:
        return None
    surfaces_W_per_K = reduced.sink[reduced.body_of, 0, 0]
    cells_W_per_K = float(surfaces_W_per_K[:, 0].sum())
    W_per_K = box.to_wall_W_per_K(cells_W_per_K) + box.outside_W_per_K
    return Wall(
        surfaces=surfaces_W_per_K / (cells_W_per_K or 1.0),
        air_share=cells_W_per_K / (cells_W_per_K + box.inside_W_per_K),
        share=box.wall_share(cells_W_per_K),
        rate=-math.expm1(-substep_s * W_per_K / box.capacity_J_per_K),
    )
