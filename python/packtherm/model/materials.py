"""Bulk properties of the core and the case."""

from dataclasses import dataclass

from packtherm.pack.construction import CaseTable, CoreTable, Layer
from packtherm.pack.geometry import Geometry


@dataclass(frozen=True)
class Core:
    """The core as one anisotropic solid; conductivities along x (or r), y and z."""

    capacity_J_per_m3K: float
    conductivity_W_per_mK: tuple[float, ...]


@dataclass(frozen=True)
class Wall:
    """The case as a sheet: it conducts along itself, and resists across itself."""

    capacity_J_per_m3K: float
    conductivity_W_per_mK: float
    resistance_m2K_per_W: float


def _mixed(layers: list[Layer]) -> tuple[float, float, float]:
    """Heat capacity per volume, conductivity along the layers and conductivity across them."""
    total_um = sum(layer.thickness_um for layer in layers)
    capacity = along = resistance = 0.0
    for layer in layers:
        share = layer.thickness_um / total_um
        capacity += share * layer.density_kg_per_m3 * layer.specific_heat_J_per_kgK
        along += share * layer.conductivity_W_per_mK
        resistance += share / layer.conductivity_W_per_mK
    return capacity, along, 1 / resistance


def core_material(core: CoreTable, geometry: Geometry) -> Core:
    """Layers conduct in series along their stacking axis and in parallel along the others."""
    if core.layers:
        capacity, along, across = _mixed(core.layers)
        names = (geometry.axis_name(axis) for axis in range(3))
        return Core(capacity, tuple(across if name == core.layer_axis else along for name in names))
    assert core.density_kg_per_m3 and core.specific_heat_J_per_kgK and core.conductivity_W_per_mK
    given = core.conductivity_W_per_mK
    return Core(
        core.density_kg_per_m3 * core.specific_heat_J_per_kgK,
        (given[0], given[len(given) // 2], given[-1]),
    )


def wall_material(case: CaseTable | None) -> Wall:
    """The case's properties; all zero for a bare core."""
    if case is None:
        return Wall(0.0, 0.0, 0.0)
    if case.layers:
        capacity, along, across = _mixed(case.layers)
    else:
        assert case.density_kg_per_m3 and case.specific_heat_J_per_kgK
        assert case.conductivity_W_per_mK
        capacity = case.density_kg_per_m3 * case.specific_heat_J_per_kgK
        along = across = case.conductivity_W_per_mK
    return Wall(capacity, along, case.wall_mm / 1000 / across)
