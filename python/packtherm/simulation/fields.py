"""The temperatures of a true pack, stepped on its whole grid."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import sparse

from packtherm.arrays import Floats
from packtherm.errors import InputError
from packtherm.model.assembly import PackNetwork
from packtherm.model.coupled import block_diagonal, couple
from packtherm.model.discrete import PackModel
from packtherm.model.enclosure import Enclosure
from packtherm.model.matrices import Matrices, matrices

_LONGEST_STEP_S = 10.0
_MOST_STAGES = 1000


class Field(Protocol):
    """Advances all nodes' temperatures by the pack's step, with the inputs held."""

    def spot(self, cell: int, weights: Floats) -> Floats:
        """[node of the pack] what `advance` takes as `extra` for a watt at `weights` [node]."""

    def advance(
        self,
        T: Floats,
        heat_W: Floats,
        sink_C: Floats,
        flow: Floats,
        heater_W: Floats,
        extra: Floats | float,
    ) -> Floats:
        """The temperatures [node of the pack] a step later."""

    def outlets_C(self, T: Floats, sink_C: Floats, flow: Floats) -> Floats:
        """[sink] the temperature at which each stream leaves, with its branches mixed. For the
        air of an enclosure it is that inside."""


class ChainField:
    """The cell filter's own model, as the paper's truth is: explicit sub-steps."""

    def __init__(self, model: PackModel) -> None:
        self._model, step = model, couple(model.cells, whole_step=False)
        self._F, self._drive = step.F, sparse.csr_array(sparse.hstack([step.heat, step.sinks]))

    def spot(self, cell: int, weights: Floats) -> Floats:
        """See `Field`."""
        cells = self._model.cells
        rise_K = np.zeros((len(cells) + 2, *cells[cell].K_per_W.shape))
        own = rise_K[cell + 1] = weights.reshape(rise_K.shape[1:]) * cells[cell].K_per_W
        if cells[cell].network.sent_layer == 1:  # The neighbours hold copies of the end layers.
            rise_K[cell, :, -1], rise_K[cell + 2, :, 0] = own[:, 0], own[:, -1]
        return rise_K[1:-1].ravel()

    def advance(
        self,
        T: Floats,
        heat_W: Floats,
        sink_C: Floats,
        flow: Floats,
        heater_W: Floats,
        extra: Floats | float,
    ) -> Floats:
        """See `Field`."""
        rise_K = self._drive @ np.concatenate([heat_W, sink_C]) + extra
        for _ in range(self._model.kinds[0].substeps):
            T = self._F @ T + rise_K
        return T

    def outlets_C(self, T: Floats, sink_C: Floats, flow: Floats) -> Floats:
        """See `Field`."""
        return sink_C


def _with_wall(whole: Matrices, box: Enclosure) -> Matrices:
    """The wall as one more node: it touches the inside air as the cells do, and loses heat."""

    def below(matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array(sparse.vstack([matrix, sparse.csr_array((1, matrix.shape[1]))]))

    def beside(matrix: sparse.csr_array, W_per_K: float) -> sparse.csr_array:
        column = sparse.csr_array(np.full((matrix.shape[0], 1), W_per_K, float))
        return sparse.csr_array(sparse.hstack([matrix, column]))

    air, *coolants = whole.stages_W_per_K
    outside = sparse.csr_array([[box.outside_W_per_K]])
    return replace(
        whole,
        capacity_J_per_K=np.r_[whole.capacity_J_per_K, box.capacity_J_per_K],
        conduction_W_per_K=block_diagonal([whole.conduction_W_per_K, outside]),
        stages_W_per_K=(beside(air, box.inside_W_per_K), *(beside(each, 0) for each in coolants)),
        heat=below(whole.heat),
        heaters=below(whole.heaters),
    )


class NetworkField:
    """Any pack, by the Runge-Kutta-Legendre method of second order (Meyer, Balsara and Aslam).

    Its s stages are stable over (s² + s - 2) / 4 explicit steps, it keeps energy exactly, and a
    change of flow needs no new factors. The streams' temperatures hold for up to 10 s.

    The field keeps the temperature of an enclosure's wall itself, as `wall_C`, so it serves one
    run. Unless that is set, the wall starts settled between the first field and the outside air.
    """

    def __init__(self, network: PackNetwork, step_s: float) -> None:
        whole, pack = matrices(network), network.pack
        self._box, self._wall_share = network.enclosure, network.streams[0].outer_share
        self.wall_C: float | None = None
        if self._box:
            whole = _with_wall(whole, self._box)
        self._branches, self._tied = network.branches, whole.stages_W_per_K
        self._nodes = network.geometry.nodes
        self._mixing = np.zeros((len(pack.sinks), len(self._branches)))
        for number, branch in enumerate(self._branches):
            self._mixing[branch.sink, number] = branch.flow_W_per_K or 1.0
        self._mixing /= self._mixing.sum(1, keepdims=True)
        self._stage_W_per_K = [np.asarray(each.sum(1)).tolist() for each in self._tied]
        self._repeats = math.ceil(step_s / _LONGEST_STEP_S)
        self._K_per_W = step_s / self._repeats / whole.capacity_J_per_K
        scale = sparse.diags_array(self._K_per_W)
        inputs = [whole.heat, whole.heaters, *(each.T for each in self._tied)]
        self._drive = sparse.csr_array(scale @ sparse.hstack(inputs))
        self._conduction = sparse.csr_array(-scale @ whole.conduction_W_per_K)
        self._losses = np.array([each.sum(0) for each in self._tied]) * self._K_per_W
        # The weights of all nodes in the air of an enclosure.
        self._inside = self._tied[0].sum(0) / self._tied[0].sum() if self._box else np.empty(0)
        self._own = self._conduction.diagonal()
        self._A, self._flow = self._conduction.copy(), [-1.0]
        self._factors: list[tuple[float, float]] = []
        stiffness = float((self._losses.sum(0) - 2 * self._own).max())
        # A tenth to spare: at the very limit the stiffest mode would not decay.
        self.stages = max(2, math.ceil((math.sqrt(9 + 8.8 * stiffness) - 1) / 2))
        if self.stages > _MOST_STAGES:
            raise InputError(
                f"{pack.source}: the simulation would take {self.stages} stages a step, and the "
                f"limit is {_MOST_STAGES}; use a coarser grid or a shorter pack.step_s"
                + ", or check enclosure.mass_kg"
                * bool(self._box)
            )

    def spot(self, cell: int, weights: Floats) -> Floats:
        """See `Field`."""
        watts = np.zeros_like(self._K_per_W)
        watts[cell * self._nodes : (cell + 1) * self._nodes] = weights
        return watts * self._K_per_W

    def _set_flow(self, flow: Floats) -> None:
        if (flows := flow.tolist()) != self._flow:
            pairs = ((branch, flows[branch.sink]) for branch in self._branches)
            self._flow = flows
            self._factors = [(each.exchange(f), each.warming_K_per_W(f)) for each, f in pairs]
            self._A.setdiag(self._own - np.array(self._factors)[:, 0] @ self._losses)

    def _paths_C(self, T: Floats, sink_C: Floats) -> Iterator[list[float]]:
        """Each branch's temperature before each stage, and after the last."""
        for branch, (_, K_per_W), conductances, tied in zip(
            self._branches, self._factors, self._stage_W_per_K, self._tied, strict=True
        ):
            path_C = [float(sink_C[branch.sink])]
            if K_per_W:
                for W_per_K, W in zip(conductances, (tied @ T).tolist(), strict=True):
                    path_C.append(path_C[-1] + K_per_W * (W - W_per_K * path_C[-1]))
            yield path_C if K_per_W else path_C * (len(conductances) + 1)

    def outlets_C(self, T: Floats, sink_C: Floats, flow: Floats) -> Floats:
        """See `Field`."""
        self._set_flow(flow)
        T = self._with_wall_C(T, sink_C)
        outlets_C = np.asarray(self._mixing @ [path_C[-1] for path_C in self._paths_C(T, sink_C)])
        if self._box:
            outlets_C[0] = self._inside @ T
        return outlets_C

    def _with_wall_C(self, T: Floats, sink_C: Floats) -> Floats:
        """The cells' temperatures and, in an enclosure, the wall's after them."""
        if not self._box:
            return T
        if self.wall_C is None:
            surfaces_K = self._inside[:-1] @ (T - sink_C[0]) / (self._inside[:-1].sum() or 1.0)
            self.wall_C = float(sink_C[0] + self._wall_share * surfaces_K)
        return np.append(T, self.wall_C)

    def _slope_K(self, T: Floats) -> Floats:
        """The rate of change in a step that the temperatures cause by themselves."""
        slope_K: Floats = self._A @ T
        if self._box:
            slope_K += self._factors[0][0] * (self._inside @ T) * self._losses[0]
        return slope_K

    def _change_K(self, slope_K: Floats) -> Floats:
        """The change over a step that starts at the rate of `slope_K` a step."""
        weight = 4 / (self.stages**2 + self.stages - 2)
        b = [
            1 / 3,
            1 / 3,
            *((j * j + j - 2) / (2 * j * (j + 1)) for j in range(2, self.stages + 1)),
        ]
        before, now = np.zeros_like(slope_K), b[1] * weight * slope_K
        for j in range(2, self.stages + 1):
            mu, nu = (2 * j - 1) / j * b[j] / b[j - 1], (1 - j) / j * b[j] / b[j - 2]
            after = self._slope_K(now)
            after += b[j - 1] * slope_K
            after *= mu * weight
            after += mu * now
            before *= nu
            after += before
            before, now = now, after
        return now

    def advance(
        self,
        T: Floats,
        heat_W: Floats,
        sink_C: Floats,
        flow: Floats,
        heater_W: Floats,
        extra: Floats | float,
    ) -> Floats:
        """See `Field`."""
        self._set_flow(flow)
        nodes, T = len(T), self._with_wall_C(T, sink_C)
        for _ in range(self._repeats):
            paths = zip(self._factors, self._paths_C(T, sink_C), strict=True)
            inlets = [exchange * np.array(path_C[:-1]) for (exchange, _), path_C in paths]
            if self._box:  # The outside air reaches only the wall.
                inlets[0] = np.zeros(1)
            drive_K = self._drive @ np.concatenate([heat_W, heater_W, *inlets])
            if self._box:
                drive_K[-1] += self._box.outside_W_per_K * sink_C[0] * self._K_per_W[-1]
            T = T + self._change_K(self._slope_K(T) + drive_K + extra)
        if self._box:
            self.wall_C = float(T[-1])
        return T[:nodes]
