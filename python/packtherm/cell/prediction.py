"""The prediction step of all cells at once."""

import numpy as np

from packtherm.arrays import Bools, Floats, Ints
from packtherm.model.coupled import block_diagonal
from packtherm.model.discrete import PackModel
from packtherm.model.network import LOWER, OWN, UPPER


class Prediction:
    """Each cell advances with what its neighbours sent, or as if they were equally warm."""

    def __init__(self, model: PackModel) -> None:
        cells, first = model.cells, model.kinds[0]
        self._substeps, self._faces = first.substeps, first.face_nodes
        self._S = block_diagonal([cell.S for cell in cells])
        self._G = block_diagonal([cell.G for cell in cells])
        self._inputs = np.zeros((len(cells), first.G.shape[1]))
        number = np.arange(len(cells))
        self._neighbours: Ints = np.clip(number[:, None] + np.array([-1, 1]), 0, len(cells) - 1)
        self._own_faces = number[:, None, None] * first.nodes + first.sent
        self._their_faces = self._neighbours[:, :, None] * first.nodes + first.sent[[UPPER, LOWER]]

    def __call__(self, field_C: Floats, heat_W: Floats, sink_C: Floats, usable: Bools) -> Floats:
        """The field [cell, node] one step on. `heat_W` is [cell] and `usable` [cell, side]."""
        inputs, start = self._inputs, 2 * self._faces
        inputs[:, start : start + OWN] = np.where(usable, heat_W[self._neighbours], heat_W[:, None])
        inputs[:, start + OWN] = heat_W
        inputs[:, start + OWN + 1 :] = sink_C
        state = field_C.ravel()
        sent_C = state[self._their_faces]
        for _ in range(self._substeps):
            faces_C = np.where(usable[:, :, None], sent_C, state[self._own_faces])
            inputs[:, :start] = faces_C.reshape(len(inputs), start)
            state = self._S @ state + self._G @ inputs.ravel()
        return state.reshape(field_C.shape)
