"""`[filter] lump = "groups"`: the pack as its filter sees it, with each parallel group as one cell.

All that follows the pack file takes such a pack like any other. Its current and its voltages are
those of the real one, and its heats are the sums over each group.
"""

from collections import Counter
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from packtherm.pack.construction import ElectricalTable
from packtherm.pack.estimation import MAX_ABNORMAL_HEAT_W
from packtherm.pack.pack import Branch, Pack, Sink
from packtherm.pack.schema import PackFile
from packtherm.pack.table import Table

_Table = TypeVar("_Table", bound=Table)


def _times(table: _Table, **factors: float) -> _Table:
    """The table with factors on some of its numbers or lists, where they are given."""
    given = table.given(*factors)
    return table.model_copy(
        update={key: np.multiply(getattr(table, key), factors[key]).tolist() for key in given}
    )


def _in_parallel(table: ElectricalTable, count: int) -> ElectricalTable:
    return _times(table, capacity_Ah=count, resistance_mohm=1 / count, polarisation_mohm=1 / count)


def _spec(spec: PackFile) -> PackFile:
    """The values that hold for one cell, for a group. The tables that name cells stay as they are,
    since the thermal model is built from the real pack."""
    count = spec.pack.parallel
    alarms = _times(spec.alarms, abnormal_heat_W=count)
    if (alarms.abnormal_heat_W or 0.0) > MAX_ABNORMAL_HEAT_W:
        alarms = alarms.model_copy(update={"abnormal_heat_W": MAX_ABNORMAL_HEAT_W})
    tables: dict[str, Any] = {
        "pack": spec.pack.model_copy(update={"cells": spec.pack.cells // count, "parallel": 1}),
        "electrical": _in_parallel(spec.electrical, count),
        "filter": _times(spec.filter, heat_noise_W=count),
        "uncertainty": _times(spec.uncertainty, load_W=count),
        "alarms": alarms,
    }
    if limit := spec.limit:
        # The cell that takes most of the group's current must keep to the maker's tables.
        factor = count / spec.uncertainty.uneven_split(count)
        signs = limit.given("charge", "discharge")
        currents = {sign: _times(getattr(limit, sign), current_A=factor) for sign in signs}
        tables["limit"] = limit.model_copy(update=currents)
    return spec.model_copy(update=tables)


def _branch(branch: Branch, count: int) -> Branch:
    """A stream meets a group at once, so the stages from its first cell to its last become one."""
    by_stage = [dict.fromkeys(cell // count for cell in stage) for stage in branch.stages]
    last = {group: number for number, groups in enumerate(by_stage) for group in groups}
    stages: list[dict[int, None]] = []
    for number, groups in enumerate(by_stage):
        if not stages or all(last[group] < number for group in stages[-1]):
            stages.append({})
        stages[-1] |= groups
    return replace(branch, stages=tuple(map(tuple, stages)))


def _sink(sink: Sink, count: int) -> Sink:
    return replace(sink, branches=tuple(_branch(branch, count) for branch in sink.branches))


def check_groups(pack: Pack) -> None:
    """Raises `ValueError` if a group of the pack cannot be one cell."""
    count, remedy = pack.parallel, ', or remove lump = "groups"'
    for number, cell in enumerate(pack.cells):
        if cell.electrical != pack.cells[first := number - number % count].electrical:
            raise ValueError(
                f"cells {first + 1} and {number + 1} are in one parallel group, but differ in "
                f"[electrical]; let that override name whole groups{remedy}"
            )
    for sink in pack.sinks:
        met = Counter(group for branch in _sink(sink, count).branches for group in branch.cells)
        if shared := [group for group, branches in met.items() if branches > 1]:
            raise ValueError(
                f"cells {shared[0] * count + 1} to {(shared[0] + 1) * count} are one parallel "
                f'group, but lie on several branches of "{sink.name}"; give those plates different '
                f"names, write them as one plate with abreast{remedy}"
            )


def as_filtered(pack: Pack) -> Pack:
    """The pack that the filter is designed for: `pack` itself, unless its groups are lumped."""
    count = pack.parallel
    if pack.spec.filter.lump != "groups" or count == 1:
        return pack
    origins_mm = np.reshape(pack.origins_mm, (-1, count, 3)).mean(1).tolist()
    return replace(
        pack,
        spec=_spec(pack.spec),
        cells=tuple(
            replace(cell, electrical=_in_parallel(cell.electrical, count))
            for cell in pack.cells[::count]
        ),
        sensors=tuple(replace(sensor, cell=sensor.cell // count) for sensor in pack.sensors),
        sinks=tuple(_sink(sink, count) for sink in pack.sinks),
        contacts=(),
        origins_mm=tuple((x, y, z) for x, y, z in origins_mm),
        lumped_from=pack,
    )
