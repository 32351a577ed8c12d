"""What the sensors would read if the model ran by itself, without a filter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.logs.log import Log
from packtherm.model.coupled import Coupled, block_diagonal, couple
from packtherm.model.discrete import PackModel, build_model
from packtherm.model.heat import HeatModel
from packtherm.model.limits import HIGH_C, LOW_C
from packtherm.pack.pack import Pack

_CHUNK_ROWS = 2048


def _coupled(model: PackModel, substeps: int) -> Coupled:
    kinds = [replace(kind, substeps=substeps) for kind in model.kinds]
    return couple([kinds[number] for number in model.kind_of], whole_step=True)


def sensing_matrix(pack: Pack) -> sparse.csr_array:
    """[sensor, node of the pack] for all sensors, reference ones too."""
    blocks = []
    for cell in range(len(pack.cells)):
        rows = [pack.geometry.weights(s.position_mm) for s in pack.sensors if s.cell == cell]
        blocks.append(sparse.csr_array(np.reshape(rows, (len(rows), pack.geometry.nodes))))
    return block_diagonal(blocks)


def plausible_C(values_C: Floats) -> Floats:
    """The values, with NaN for what no temperature can be."""
    return np.where((values_C >= LOW_C) & (values_C <= HIGH_C), values_C, np.nan)


def _held(values: Floats, last: Floats) -> Floats:
    """[row, column] with each missing value replaced by the one above it, starting from `last`."""
    values = np.vstack([last, values])
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)[1:]


def predict_readings(
    packs: Sequence[Pack], start_C: Sequence[float], log: Log, stride: int = 1
) -> Floats:
    """[pack, row, sensor] readings, offsets included, in every `stride`-th row of the log.

    The packs are variants of one, each starting uniformly at its `start_C`. They run as one system
    with one number of sub-steps, so that differences between them are smooth.
    """
    models = [build_model(pack) for pack in packs]
    substeps = max(model.kinds[0].substeps for model in models)
    parts = [_coupled(model, substeps) for model in models]
    F, heating = block_diagonal([p.F for p in parts]), block_diagonal([p.heat for p in parts])
    step = sparse.hstack([F, heating, sparse.vstack([p.sinks for p in parts])], format="csr")
    weights = sparse.csr_array(models[0].kinds[0].mean_weights[None])
    mean = block_diagonal([weights] * heating.shape[1])
    sensing = block_diagonal([sensing_matrix(packs[0])] * len(packs))

    cells, nodes = mean.shape
    state = np.zeros(step.shape[1])
    field_C, inputs = state[:nodes], state[nodes:]
    field_C[:] = np.repeat(start_C, nodes // len(packs))
    last, heat = np.array([sink.default_C for sink in packs[0].sinks]), HeatModel(*packs)
    readings = np.empty((-(-len(log) // stride), sensing.shape[0]))
    for first in range(0, len(log), _CHUNK_ROWS):
        part = log[first : first + _CHUNK_ROWS]
        volts, given_W, ripple_W = (
            np.tile(values, len(packs)) for values in (part.voltage_V, part.heat_W, part.ripple_W)
        )
        computed, sink_C = np.isnan(given_W), _held(plausible_C(part.sink_C), last)
        last = sink_C[-1]
        for row in range(len(part)):
            if (first + row) % stride == 0:
                readings[(first + row) // stride] = sensing @ field_C
            worked_W, _ = heat.step(part.current_A[row], volts[row], mean @ field_C)
            heat_W = np.where(computed[row], worked_W + ripple_W[row], given_W[row])
            np.copyto(inputs[:cells], heat_W, where=~np.isnan(heat_W))
            inputs[cells:] = sink_C[row]
            field_C[:] = step @ state
    readings += [sensor.offset_K for pack in packs for sensor in pack.sensors]
    return readings.reshape(len(readings), len(packs), -1).transpose(1, 0, 2)
