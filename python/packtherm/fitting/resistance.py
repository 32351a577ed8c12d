"""The resistance from the voltage, for logs in which the heat does not depend on it."""

import numpy as np

from packtherm.fitting.intervals import BLOCKS, block_half_widths
from packtherm.fitting.parameters import Estimate, Parameter
from packtherm.logs.log import Log
from packtherm.model.heat import HeatModel
from packtherm.pack.pack import Pack


def resistance_from_voltage(pack: Pack, log: Log, parameter: Parameter) -> Estimate | None:
    """The R for which I² R comes closest to I (U - V), or None if the log does not give one."""
    heat, sums = HeatModel(pack), np.zeros((BLOCKS, 2))
    shares = [cell.electrical.resistance_mohm == parameter.start for cell in pack.cells]
    for block, rows in enumerate(np.array_split(np.arange(len(log)), BLOCKS)):
        part = log[rows[0] : rows[-1] + 1]
        mean_C = np.full(part.voltage_V.shape, pack.spec.pack.ambient_C)
        worked = heat.run(part.current_A, part.voltage_V, mean_C, part.soc)
        known = worked.measured & shares
        squares_A2 = np.broadcast_to(part.current_A[:, None] ** 2, known.shape)
        sums[block] = 1000 * worked.irreversible_W[known].sum(), squares_A2[known].sum()
    without = sums.sum(0) - sums
    if not (without > 0).all():
        return None
    value = float(np.log(sums[:, 0].sum() / sums[:, 1].sum()))
    width = float(block_half_widths(np.log(without[:, :1] / without[:, 1:]))[0])
    low, fitted, high = (parameter.value(value + k * width) for k in (-1, 0, 1))
    return Estimate(parameter, fitted, (low, high), "from the voltage")
