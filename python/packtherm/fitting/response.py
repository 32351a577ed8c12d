"""What the sensors would read if the model ran by itself, without a filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.fitting.loading import Loading, loading, plausible_C
from packtherm.fitting.stepping import Chains, Modules, Variants, module_basis, step_starts
from packtherm.logs.log import Log
from packtherm.model.assembly import pack_network
from packtherm.model.heat import Resistances, electrical_models, split_current
from packtherm.model.joints import Joints
from packtherm.model.network import KELVIN
from packtherm.pack.pack import Pack

_MOST_SAMPLES = 100_000  # Of each log; it keeps a long fit within memory.
_CHUNK_STEPS = 256


def thinned(readings_C: Floats, rows: Ints) -> Floats:
    """[one of `rows`, sensor] the mean of the readings nearest to each, without implausible ones.

    A slow sensor may never report in those very rows, so the means are interpolated to them.
    """
    found = np.full((len(rows), readings_C.shape[1]), np.nan)
    borders = (rows[1:] + rows[:-1]) / 2
    for sensor, column in enumerate(readings_C.T):
        if len(read := np.flatnonzero(~np.isnan(plausible_C(column)))):
            nearest, first, counts = np.unique(
                np.searchsorted(borders, read), return_index=True, return_counts=True
            )
            at, mean_C = (np.add.reduceat(each, first) / counts for each in (read, column[read]))
            found[nearest, sensor] = np.interp(rows[nearest], at, mean_C)
    return found


def first_readings_C(pack: Pack, readings_C: Floats) -> Floats:
    """The first row that has readings, less the sensors' offsets."""
    first = readings_C[np.argmax(~np.isnan(readings_C).all(axis=1))]
    corrected: Floats = first - [sensor.offset_K for sensor in pack.sensors]
    return corrected[~np.isnan(corrected)]


class _Heating:
    """The heat of the cells of all variants, by the formula of `Loading`."""

    def __init__(self, packs: Sequence[Pack], inputs: Loading) -> None:
        self._inputs, self._parallel, self._count = inputs, packs[0].parallel, len(packs)
        self._resistances, self._models = Resistances(*packs), electrical_models(*packs)
        self._curved = any(table.resistance_at_C for table, _ in self._models)
        self._entropic = any(any(table.entropic_mV_per_K) for table, _ in self._models)
        self.follows_temperature = self._curved or self._entropic
        self._split(np.zeros((len(packs), len(packs[0].cells))))
        self._W_per_K = np.empty(0)

    def _split(self, mean_C: Floats) -> None:
        share, ohm = split_current(1.0, self._resistances(mean_C.ravel()), self._parallel)
        self._share = share.reshape(self._count, -1)
        self._ohm = ohm.repeat(self._parallel).reshape(self._count, -1)

    def _reversible_W_per_K(self, steps: slice) -> Floats:
        """[step, variant, cell] I dU/dT."""
        soc = np.tile(self._inputs.soc[steps], self._count)
        mV_per_K = np.empty_like(soc)
        for table, cells in self._models:
            slopes = table.entropic_mV_per_K
            at = table.ocv_soc if table.ocv_soc and len(slopes) > 1 else [0.0]
            mV_per_K[:, cells] = np.interp(soc[:, cells], at, slopes)
        V_per_K = mV_per_K.reshape(len(soc), self._count, -1) / 1000
        return V_per_K * self._inputs.current_A[steps, None]

    def watts(self, step: int, mean_C: Floats) -> Floats:
        """[variant, cell], at those temperatures. The steps must come in order."""
        inputs = self._inputs
        if self._curved:
            self._split(mean_C)
        group_W = inputs.measured_W[step] + inputs.ohmic_A2[step] * self._ohm
        if self._entropic:
            if step % _CHUNK_STEPS == 0:
                self._W_per_K = self._reversible_W_per_K(slice(step, step + _CHUNK_STEPS))
            group_W -= self._W_per_K[step % _CHUNK_STEPS] * (mean_C + KELVIN)
        return np.asarray(inputs.fixed_W[step] + self._share * group_W)


@dataclass(frozen=True)
class Response:
    """Variants of a pack in the rows of a `FreeRun`.

    readings_C: [variant, row, sensor], offsets included
    mean_C:     [variant, row, cell]
    spots_C:    [variant, row, hottest | coldest], the mean over the cells
    """

    readings_C: Floats
    mean_C: Floats
    spots_C: Floats


class FreeRun:
    """Variants of a pack on one log. They are seen in `rows`, where the log has `measured_C`.

    With a `stride` the model takes every step of the log, and is seen at that interval.
    """

    def __init__(self, pack: Pack, log: Log, stride: int | None = None) -> None:
        self.log, inputs = log, loading(pack, log)
        starts = np.arange(len(log)) if stride else step_starts(pack, inputs)
        self._every = stride or math.ceil(len(starts) * len(pack.sensors) / _MOST_SAMPLES)
        self.inputs, self._spans = inputs.averaged(starts), np.diff(starts, append=len(log))
        self.rows = starts[:: self._every]
        self.measured_C = thinned(log.reading_C, self.rows)
        self.sink_C = self.inputs.sink_C[:: self._every]
        self._basis = module_basis(pack) if pack.module else None
        network = pack_network(pack)
        self._on = [sensor.cell for sensor in pack.sensors]
        self._probes, self._mean = (
            weights if self._basis is None else weights @ self._basis
            for weights in (network.sensor_weights, network.mean_weights)
        )

    def _cells(
        self, packs: Sequence[Pack], start_C: Floats, heat: Floats, spots: bool
    ) -> list[Floats]:
        """The fields of `Response`, but with the temperatures under the sensors."""
        basis = self._basis
        model: Variants = Chains(packs) if basis is None else Modules(packs, basis)
        heating, state = _Heating(packs, self.inputs), model.uniform(start_C, self.sink_C[0, 0])
        sizes = len(self._on), len(packs[0].cells), 2
        under_C, means_C, spots_C = (np.zeros((len(packs), len(self.rows), n)) for n in sizes)
        mean_C = means_C[:, 0]
        for step, rows in enumerate(self._spans.tolist()):
            seen, unseen = divmod(step, self._every)
            if not unseen or heating.follows_temperature:
                mean_C = model.cells(state) @ self._mean
            if not unseen:
                cells = model.cells(state)
                under_C[:, seen] = np.einsum("vsn,sn->vs", cells[:, self._on], self._probes)
                means_C[:, seen] = mean_C
                if spots:
                    field_C = cells if basis is None else cells @ basis.T
                    spots_C[:, seen] = np.mean([field_C.max(2), field_C.min(2)], axis=2).T
            state = model.advance(
                state, heat * heating.watts(step, mean_C), self.inputs, step, rows
            )
        return [under_C, means_C, spots_C]

    def run(
        self,
        packs: Sequence[Pack],
        start_C: Sequence[float],
        heat: Floats | None = None,
        spots: bool = False,
    ) -> Response:
        """Each variant starts uniformly at its `start_C`, and has the factors `heat` [variant,
        cell] on its heat. Those that differ only in their sensors share a run. `spots_C` is zero
        unless it is asked for."""
        heat = np.ones((len(packs), 1)) if heat is None else heat
        keys = [
            f"{at_C!r} {factors.tolist()} {pack.spec.model_dump_json(exclude={'sensors'})}"
            for pack, at_C, factors in zip(packs, start_C, heat, strict=True)
        ]
        _, unlike, same = np.unique(keys, return_index=True, return_inverse=True)
        distinct = [packs[n] for n in unlike], np.array(start_C, float)[unlike], heat[unlike]
        found = Response(*(each[same] for each in self._cells(*distinct, spots)))
        for own_C, pack in zip(found.readings_C, packs, strict=True):
            own_C += [sensor.offset_K for sensor in pack.sensors]
            if (joints := Joints(pack)).any:
                own_C += joints.excess_K(self.log.current_A)[self.rows]
        return found

    def from_rest(self, pack: Pack, shift_K: float) -> Response:
        """One pack, which starts so far above its first readings."""
        return self.run([pack], [first_readings_C(pack, self.measured_C).mean() + shift_K])


def predict_readings(
    packs: Sequence[Pack], start_C: Sequence[float], log: Log, stride: int = 1
) -> Floats:
    """The readings of one `FreeRun`."""
    return FreeRun(packs[0], log, stride).run(packs, start_C).readings_C
