"""What lies between the cylinders of a block: air, holders or potting."""

import math

import numpy as np

from packtherm.arrays import Floats
from packtherm.model.materials import core_material, wall_material
from packtherm.model.volumes import grid_axis
from packtherm.pack.geometry import Geometry
from packtherm.pack.layout import BlockTable
from packtherm.pack.pack import Cell, Pack

AIR_W_PER_MK = 0.026


def filled_part(block: BlockTable, geometry: Geometry) -> Floats:
    """[z] the part of each node's height that lies in a holder or in potting."""
    borders_m = grid_axis(geometry, 2).borders_m
    if block.holder_mm is None:
        return np.full(len(borders_m) - 1, float(block.filler == "potting"))
    holder_m = block.holder_mm / 1000
    between_m = np.diff(np.clip(borders_m, holder_m, borders_m[-1] - holder_m))
    return np.asarray(1 - between_m / np.diff(borders_m))


def _packing(block: BlockTable, geometry: Geometry) -> float:
    return math.pi * geometry.outer_mm[0] ** 2 / (block.pitch_mm * block.row_pitch_mm)


def filler_J_per_K(block: BlockTable, geometry: Geometry) -> Floats:
    """[z] the heat capacity of one cell's share of the filler."""
    area_m2 = block.pitch_mm * block.row_pitch_mm * (1 - _packing(block, geometry)) / 1e6
    J_per_m3K = (block.density_kg_per_m3 or 0.0) * (block.specific_heat_J_per_kgK or 0.0)
    return J_per_m3K * area_m2 * filled_part(block, geometry) * grid_axis(geometry, 2).whole


def shape_factor(block: BlockTable, geometry: Geometry) -> float:
    """The conductance between two isothermal neighbours, per length and conductivity.

    This is Rayleigh's series for an array of cylinders, as Perrins, McKenzie and McPhedran (1979)
    extend it. Cut off here, it stays finite where the cylinders touch.
    """
    f = _packing(block, geometry)
    if block.staggered:
        return (1 + 2 * f / (1 - f - 0.075422 * f**6 / (1 - 1.060283 * f**12))) / math.sqrt(3)
    return 1 + 2 * f / (1 - f - 0.305827 * f**4 / (1 - 1.402958 * f**8) - 0.013362 * f**8)


def side_W_per_K(pack: Pack, cell: Cell) -> Floats:
    """[z] the conductance between a cell's side and that of one neighbour built alike.

    The grid has no angle, so the way round the cell is added in series.
    """
    block, geometry, case = pack.spec.block, pack.geometry, pack.spec.case
    assert block
    radial, _, along = core_material(cell.core, geometry).conductivity_W_per_mK
    can = wall_material(case).conductivity_W_per_mK * (case.wall_mm if case else 0.0)
    around = math.sqrt(radial * along) + can / geometry.outer_mm[0]
    around /= math.sqrt(3) if block.staggered else 1.0
    in_filler, in_air = (
        1 / (1 / (conductivity * shape_factor(block, geometry)) + 1 / around)
        for conductivity in (block.conductivity_W_per_mK or AIR_W_PER_MK, AIR_W_PER_MK)
    )
    filled = filled_part(block, geometry)
    return (filled * in_filler + (1 - filled) * in_air) * grid_axis(geometry, 2).whole


def open_part(pack: Pack, cell: Cell) -> Floats:
    """[z] the part of a cell's side that the air reaches.

    In a closed box without a fan, the air between the cylinders stands still and only conducts.
    An inner cell then loses its heat through its ends and its neighbours.
    """
    block, stagnant = pack.spec.block, pack.spec.enclosure and not pack.spec.fan
    assert block
    enclosed = len(cell.touching) / (6 if block.staggered else 4)
    return 1 - enclosed * np.maximum(filled_part(block, pack.geometry), bool(stagnant))
