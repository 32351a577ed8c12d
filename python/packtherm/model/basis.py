"""The shapes that a cell's temperature can take, found on single cells of the pack."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from packtherm.arrays import Floats
from packtherm.model.assembly import PackNetwork

MOST_SHAPES = 32

_RATES_PER_S = (1 / 2000, 1 / 150, 1 / 15)
_MOST_MATERIALS = 3
_MOST_SURFACES = 24
_FIRST_SHAPES = 4
_ECHO_WEIGHT = 0.1
_NEGLIGIBLE = 1e-5


def leading_shapes(fields: Floats, weights: Floats, most: int) -> Floats:
    """[node, shape] the leading singular vectors of `fields` [node, any], less their means.

    They are orthonormal under `weights` [node], which sum to 1, and their signs are fixed.
    """
    root = np.sqrt(weights)[:, None]
    vectors, sizes, _ = np.linalg.svd(root * (fields - weights @ fields), full_matrices=False)
    shapes = vectors[:, sizes > _NEGLIGIBLE * max(sizes[0], _NEGLIGIBLE)][:, :most] / root
    return np.asarray(shapes * signs(shapes))


def signs(shapes: Floats) -> Floats:
    """[shape] ±1, such that any machine's singular vectors come out alike."""
    return np.where(np.exp(np.linspace(0, 3, len(shapes))) @ shapes < 0, -1.0, 1.0)


def _distinct(vectors: list[Floats]) -> list[Floats]:
    """Those that are not zero, and no multiples of each other."""
    shares = [vector / vector.sum() for vector in vectors if vector.any()]
    return list({share.round(12).tobytes(): share for share in shares}.values())[:_MOST_SURFACES]


def _echoes(network: PackNetwork, cooled: list[Floats], fields: Floats) -> Iterator[Floats]:
    """[node, field] the heat that `fields` drive through each surface, and into each neighbour."""
    for surface in cooled:
        yield surface[:, None] * fields
    for touch in list(dict.fromkeys(each.touch for each in network.contacts))[:_MOST_SURFACES]:
        sides = (touch.first_nodes, touch.second_nodes)
        for here, there in ((one, other) for one in sides for other in sides):
            flux = np.zeros_like(fields)
            flux[here] = touch.conductance_W_per_K[:, None] * fields[there]
            yield flux


def rich_basis(network: PackNetwork) -> Floats:
    """[node, shape]: the uniform field, then enough shapes to stand for the grid in every cell.

    They are a cell's responses, at three rates, to heat in it and on each of its surfaces, and
    then to the flows that those responses drive. The cost does not grow with the number of cells.
    """
    bodies = list(dict.fromkeys(network.bodies))
    weights = bodies[0].capacity_J_per_K / bodies[0].capacity_J_per_K.sum()
    cooled = _distinct([sink for body in bodies for sink in body.sink_W_per_K])
    heated = _distinct([s for body in bodies for s in (body.heat_share, *body.heater_share)])
    materials = {body.conduction_W_per_K.diagonal().tobytes(): body for body in bodies}
    cooling = np.mean([body.sink_W_per_K.sum(0) for body in bodies], axis=0)
    solvers = [
        splu(
            sparse.csc_array(
                body.conduction_W_per_K + sparse.diags_array(cooling + rate * body.capacity_J_per_K)
            ),
            permc_spec="MMD_AT_PLUS_A",
            options={"SymmetricMode": True},
        )
        for body in list(materials.values())[:_MOST_MATERIALS]
        for rate in _RATES_PER_S
    ]

    def responses(sources: Floats) -> Floats:
        """Each of the size 1, unless it is uniform."""
        fields = np.hstack([solver.solve(sources) for solver in solvers])
        floor = 1e-6 * np.abs(fields).max(0) + 1e-300
        fields -= weights @ fields
        return np.asarray(fields / np.maximum(np.sqrt(weights @ fields**2), floor))

    uniform = np.ones((len(weights), 1))
    first = responses(np.column_stack([*heated, *_echoes(network, cooled, uniform)]))
    if echoes := list(_echoes(network, cooled, leading_shapes(first, weights, _FIRST_SHAPES))):
        first = np.hstack([first, _ECHO_WEIGHT * responses(np.hstack(echoes))])
    return np.hstack([uniform, leading_shapes(first, weights, MOST_SHAPES - 1)])
