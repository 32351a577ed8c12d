"""Runs that take the charge count through ageing, and to the ends of its OCV curve."""

from dataclasses import replace

import numpy as np

from packtherm.filters.design import Design
from packtherm.logs.log import Log
from packtherm.model.heat import Resistances, group_capacity_Ah
from packtherm.native.fault_scenarios import ROWS, at_rest
from packtherm.native.scenario import RESOLUTION, Scenario, heard_throughout
from packtherm.pack.pack import Pack

_AGED_SWING, _MAX_RATE = 0.5, 12.0  # Of the capacity, and in capacities per hour.
_AGED_SOH = (1.0, 0.7, 0.9, 0.8, 1.3, 0.5)  # The last two are beyond what is learnt.
_MAX_RISE_K = 100.0  # By I² R without cooling, so that the cells stay within fixed point.
_STAGE_ROWS = 20


def _aged_groups(design: Design, log: Log) -> Scenario:
    """A charge and a discharge between rests, of groups with less capacity and more resistance
    than the file's. At the end the BMS passes their capacities, and then their charges too."""
    pack = design.pack
    groups, rows = len(pack.cells) // pack.parallel, np.arange(ROWS)
    soh, factor = np.resize(_AGED_SOH, groups), 1 + 0.15 * (np.arange(groups) % 5)
    capacity_As = 3600 * group_capacity_Ah(pack)
    level = np.array([0, -1, -1, -1, -0.5, 0, 1, 1, 0.5, 1, 0, -1, 0.3, -1])[rows * 14 // ROWS]
    top_A = min(_AGED_SWING * 4 / (ROWS * pack.step_s), _MAX_RATE / 3600) * capacity_As.min()
    ohm = Resistances(pack)(np.full(len(pack.cells), 25.0))
    max_W = _MAX_RISE_K * design.capacity_J_per_K / (np.sum(level**2) * pack.step_s)
    top_A = min(top_A, pack.parallel * np.sqrt(max_W / ohm.max()))
    soc = 0.08 - np.cumsum(np.r_[0, level[:-1]])[:, None] * top_A * pack.step_s / capacity_As / soh
    tables = [cell.electrical for cell in pack.cells[:: pack.parallel]]
    ocv_V = np.transpose(
        [
            np.interp(own, table.ocv_soc or [0.0], table.ocv_V or [np.nan])
            for own, table in zip(soc.T, tables, strict=True)
        ]
    )
    ohm = ohm[:: pack.parallel] / pack.parallel
    drop_V = level[:, None] * factor * np.minimum(top_A * ohm, ocv_V[0] / 32)
    voltage_V = np.round((ocv_V - drop_V) / RESOLUTION) * RESOLUTION
    log = replace(
        log[:ROWS],
        current_A=level * top_A,
        voltage_V=voltage_V.repeat(pack.parallel, 1),
        soc=np.where((rows == 0) | (rows >= 0.95 * ROWS), soc[:, 0], np.nan),
        group_soh=np.where(rows[:, None] >= 0.85 * ROWS, soh, np.nan),
        group_soc=np.where((rows[:, None] >= 0.9 * ROWS) & (soh < 1), soc, np.nan),
    )
    rests = np.flatnonzero((level[1:] == 0) & (level[:-1] != 0)) + 2
    return replace(heard_throughout("aged groups", log), sleeps=dict.fromkeys(rests.tolist(), 2400))


def _ends_of_the_curve(pack: Pack, log: Log) -> Scenario:
    """Stages of a few rows, in which all voltages are alike and disagree with the count. The BMS
    also passes values that are out of range."""
    table, groups = pack.spec.electrical, len(pack.cells) // pack.parallel
    assert table.ocv_V and table.ocv_soc
    low_V, top_V, nothing = table.ocv_V[0], table.ocv_V[-1], np.nan
    near_empty_V = float(np.interp(0.015, table.ocv_soc, table.ocv_V))
    stages = [  # The current in capacities per hour, the voltage, and the charge that is passed.
        (0, low_V / 2, nothing),
        (0, low_V, nothing),
        (0, low_V * 0.98, nothing),
        (0.5, near_empty_V + top_V / 28, 0.0),
        (0.5, max(near_empty_V, low_V + top_V / 28), 0.0),
        (-0.5, low_V * 0.9, 0.3),
        (-0.5, low_V * 0.9, nothing),
        (0.5, top_V * 1.06, 1.5),
    ]
    log = at_rest(log[: len(stages) * _STAGE_ROWS])
    rate, voltage_V, soc = np.repeat(stages, _STAGE_ROWS, 0).T
    soh = np.zeros((len(log), groups))
    soh[[40, 41, 42, 43]] = np.array([[0.9], [0.1], [0.9], [3.0]])
    log = replace(
        log,
        current_A=rate * group_capacity_Ah(pack).min(),
        voltage_V=np.round(voltage_V / RESOLUTION)[:, None].repeat(len(pack.cells), 1) * RESOLUTION,
        group_soc=soc[:, None].repeat(groups, 1),
        group_soh=soh,
    )
    sleeps = dict.fromkeys(range(_STAGE_ROWS, 6 * _STAGE_ROWS, _STAGE_ROWS), 100)
    return replace(heard_throughout("ends of the OCV curve", log), sleeps=sleeps)


def charge_scenarios(design: Design, log: Log) -> list[Scenario]:
    """`log` is a healthy drive from the ambient temperature. None without an OCV curve."""
    if not design.pack.spec.electrical.ocv_V:
        return []
    return [_aged_groups(design, log), _ends_of_the_curve(design.pack, log)]
