"""What the sensors would read if the model ran by itself, without a filter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.fitting.loading import Loading, loading
from packtherm.logs.log import Log
from packtherm.model.assembly import pack_network
from packtherm.model.coupled import block_diagonal, couple
from packtherm.model.discrete import build_model
from packtherm.model.heat import Resistances, split_current
from packtherm.model.joints import Joints
from packtherm.model.matrices import sensing_matrix
from packtherm.model.network import KELVIN
from packtherm.pack.pack import Pack
from packtherm.simulation.fields import NetworkField

_SPAN_S = 8.0


def span_rows(pack: Pack) -> int:
    """The rows that one step of a fit may cover. A cell's filter is fitted at its own step."""
    return max(1, int(_SPAN_S / pack.step_s)) if pack.module else 1


class _Chains:
    """Variants as one system, with one number of sub-steps, so that they differ smoothly."""

    def __init__(self, packs: Sequence[Pack], span: int) -> None:
        models = [build_model(pack) for pack in packs]
        substeps = max(model.kinds[0].substeps for model in models)
        parts = []
        for model in models:
            kinds = [replace(kind, substeps=substeps) for kind in model.kinds]
            parts.append(couple([kinds[number] for number in model.kind_of], whole_step=True))
        F, heating = block_diagonal([p.F for p in parts]), block_diagonal([p.heat for p in parts])
        sinks = sparse.vstack([part.sinks for part in parts])
        self._step = sparse.csr_array(sparse.hstack([F, heating, sinks]))

    def advance(self, T: Floats, heat_W: Floats, inputs: Loading, row: int) -> Floats:
        """The temperatures of all variants, a row later."""
        return np.asarray(self._step @ np.concatenate([T, heat_W, inputs.sink_C[row]]))


class _Networks:
    """Variants of a module, with one number of stages for the same reason."""

    def __init__(self, packs: Sequence[Pack], span: int) -> None:
        self._fields = [NetworkField(pack_network(pack), span * pack.step_s) for pack in packs]
        stages = max(field.stages for field in self._fields)
        for field in self._fields:
            field.stages = stages

    def advance(self, T: Floats, heat_W: Floats, inputs: Loading, row: int) -> Floats:
        """The temperatures of all variants, a row of averaged inputs later."""
        count, shared = len(self._fields), (inputs.sink_C, inputs.flow, inputs.heater_W)
        sink_C, flow, heater_W = (each[row] for each in shared)
        variants = zip(self._fields, T.reshape(count, -1), heat_W.reshape(count, -1), strict=True)
        return np.concatenate([f.advance(t, W, sink_C, flow, heater_W, 0) for f, t, W in variants])


class _Heating:
    """The heat of the cells of all variants, by the formula of `Loading`."""

    def __init__(self, packs: Sequence[Pack], inputs: Loading) -> None:
        self._inputs, self._parallel, self._count = inputs, packs[0].parallel, len(packs)
        tables = [cell.electrical for pack in packs for cell in pack.cells]
        slopes = [t.entropic_mV_per_K[0] / 1000 * (len(t.entropic_mV_per_K) == 1) for t in tables]
        self._V_per_K = np.reshape(slopes, (len(packs), -1))
        self._resistances, self._curved = (
            Resistances(*packs),
            any(t.resistance_at_C for t in tables),
        )
        self._entropic = bool(self._V_per_K.any() or inputs.tabled_W_per_K.any())
        self.follows_temperature = self._curved or self._entropic
        self._split(np.zeros(len(tables)))

    def _split(self, mean_C: Floats) -> None:
        share, ohm = split_current(1.0, self._resistances(mean_C), self._parallel)
        self._share = share.reshape(self._count, -1)
        self._ohm = ohm.repeat(self._parallel).reshape(self._count, -1)

    def watts(self, row: int, mean_C: Floats) -> Floats:
        """[variant and cell], at those temperatures."""
        inputs = self._inputs
        if self._curved:
            self._split(mean_C)
        group_W = inputs.measured_W[row] + inputs.ohmic_A2[row] * self._ohm
        if self._entropic:
            W_per_K = inputs.tabled_W_per_K[row] + inputs.current_A[row] * self._V_per_K
            group_W -= W_per_K * (mean_C.reshape(self._count, -1) + KELVIN)
        return np.ravel(inputs.fixed_W[row] + self._share * group_W)


class FreeRun:
    """Variants of a pack on one log, seen in every `stride`-th row."""

    def __init__(self, pack: Pack, log: Log, stride: int = 1) -> None:
        self._log, self._stride = log, stride
        self._span = max(span for span in range(1, span_rows(pack) + 1) if stride % span == 0)
        self._inputs = loading(pack, log).averaged(self._span)
        network = pack_network(pack)
        self._sensing, self._mean_weights = sensing_matrix(network), network.mean_weights

    def _cells(self, packs: Sequence[Pack], start_C: Sequence[float]) -> list[Floats]:
        """The temperatures under the sensors [pack, row, sensor], and means [pack, row, cell]."""
        model = (_Networks if packs[0].module else _Chains)(packs, self._span)
        heating, every = _Heating(packs, self._inputs), self._stride // self._span
        sensing, nodes = block_diagonal([self._sensing] * len(packs)), len(self._mean_weights)
        T = np.repeat(np.array(start_C, float), self._sensing.shape[1])
        seen = -(-len(self._log) // self._stride)
        readings_C, means_C = np.empty((seen, sensing.shape[0])), np.empty((seen, len(T) // nodes))
        mean_C = means_C[0]
        for row in range(len(self._inputs.flow)):
            if row % every == 0 or heating.follows_temperature:
                mean_C = T.reshape(-1, nodes) @ self._mean_weights
            if row % every == 0:
                readings_C[row // every], means_C[row // every] = sensing @ T, mean_C
            T = model.advance(T, heating.watts(row, mean_C), self._inputs, row)
        return [a.reshape(seen, len(packs), -1).swapaxes(0, 1) for a in (readings_C, means_C)]

    def run(self, packs: Sequence[Pack], start_C: Sequence[float]) -> tuple[Floats, Floats]:
        """[pack, row, sensor] readings, offsets included, and [pack, row, cell] mean temperatures.

        Each variant starts uniformly at its `start_C`. Those that differ only in their sensors
        share a run.
        """
        keys = [
            f"{at_C!r} {pack.spec.model_dump_json(exclude={'sensors'})}"
            for pack, at_C in zip(packs, start_C, strict=True)
        ]
        _, unlike, same = np.unique(keys, return_index=True, return_inverse=True)
        found = self._cells([packs[n] for n in unlike], [start_C[n] for n in unlike])
        readings_C, means_C = (each[same] for each in found)
        for own_C, pack in zip(readings_C, packs, strict=True):
            own_C += [sensor.offset_K for sensor in pack.sensors]
            own_C += Joints(pack).excess_K(self._log.current_A)[:: self._stride]
        return readings_C, means_C


def predict_readings(
    packs: Sequence[Pack], start_C: Sequence[float], log: Log, stride: int = 1
) -> Floats:
    """The readings of one `FreeRun`."""
    return FreeRun(packs[0], log, stride).run(packs, start_C)[0]
