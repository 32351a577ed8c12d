"""The resistance from the voltage, for logs in which the heat does not depend on it."""

from collections.abc import Sequence

import numpy as np

from packtherm.arrays import Floats
from packtherm.fitting.intervals import BLOCKS, block_half_widths
from packtherm.fitting.loading import voltage_terms
from packtherm.fitting.parameters import Estimate, Parameter
from packtherm.logs.log import Log
from packtherm.pack.pack import Pack

_LEAST_MEASURED = 0.5  # Of I², summed over the logs.
_LEAST_SHARE = 0.002  # Of the same: a point of the table that the logs hardly came near is kept.
_SMOOTHING = 1e-4


def _sums(pack: Pack, log: Log, mean_C: Floats) -> tuple[Floats, Floats, float]:
    """[block, point, point] and [block, point] normal equations, and the sum of all I²."""
    own = pack.spec.electrical
    alike = np.array(
        [cell.electrical.resistance_curve == own.resistance_curve for cell in pack.cells]
    )
    alike = alike.reshape(-1, pack.parallel).all(1).repeat(pack.parallel)
    drop_V = voltage_terms(pack, log, mean_C)[0]
    amps = np.nan_to_num(log.current_A) / pack.parallel
    rows, cells = np.nonzero(~np.isnan(drop_V) & alike)
    at_C = own.resistance_curve[0]
    hats = np.array([np.interp(mean_C[rows, cells], at_C, one) for one in np.eye(len(at_C))])
    hats *= amps[rows]
    blocks = [rows * BLOCKS // len(log) == block for block in range(BLOCKS)]
    normal = np.array([hats[:, block] @ hats[:, block].T for block in blocks])
    drive = np.array([hats[:, block] @ drop_V[rows, cells][block] for block in blocks])
    return normal, 1000 * drive, float(amps @ amps * alike.sum())


def resistances_from_voltage(
    pack: Pack, logs: Sequence[Log], means_C: Sequence[Floats], parameters: Sequence[Parameter]
) -> list[Estimate]:
    """The points for which I R(T) comes closest to U - V; none if the logs lack voltages.

    `means_C` has the cells' temperatures [row, cell] in each log.
    """
    if not parameters:
        return []
    parts = [_sums(pack, log, mean_C) for log, mean_C in zip(logs, means_C, strict=True)]
    normal, drive, total_A2 = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    if not normal.sum() > _LEAST_MEASURED * total_A2:
        return []
    first = 1000 * np.array(pack.spec.electrical.resistance_curve[1])
    point_of = {p: p.path[-1] if isinstance(p.path[-1], int) else 0 for p in parameters}
    near = normal.sum(0).diagonal() > _LEAST_SHARE * normal.sum()
    free = [point for point in point_of.values() if near[point]]

    def solve(A: Floats, b: Floats) -> Floats:
        """Logarithms of the points. A slight pull keeps the table's shape where logs say little."""
        bend = np.diff(np.diag(1 / first), axis=0)
        A = A + _SMOOTHING * A.sum() * first.min() ** 2 * bend.T @ bend
        values = first.copy()
        values[free] += np.linalg.lstsq(A[np.ix_(free, free)], (b - A @ first)[free])[0]
        return np.asarray(np.log(np.maximum(values, 1e-9)))

    best = solve(normal.sum(0), drive.sum(0))
    without = [
        solve(normal.sum(0) - A, drive.sum(0) - b) for A, b in zip(normal, drive, strict=True)
    ]
    widths = block_half_widths(np.array(without))
    estimates = []
    for parameter, point in point_of.items():
        low, value, high = (parameter.value(best[point] + k * widths[point]) for k in (-1, 0, 1))
        if point not in free:
            remark = "kept: no log has a load near this temperature"
            estimates.append(Estimate(parameter, parameter.start, None, remark))
        elif value <= parameter.low:
            remark = "kept: the voltage does not fall with the current"
            estimates.append(Estimate(parameter, parameter.start, None, remark))
        else:
            estimates.append(Estimate(parameter, value, (low, high), "from the voltage"))
    return estimates
