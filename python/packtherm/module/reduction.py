"""How many modes a cell needs, and at which few nodes its extremes can lie."""

import numpy as np

from packtherm.arrays import Floats, Ints
from packtherm.filters.exercise import extreme_nodes, responses
from packtherm.filters.trials import Trials, extremes_K
from packtherm.model.basis import signs
from packtherm.model.reduced import Reduced

_FEWEST_MODES = 3
_ALLOWED_K, _ALLOWED_PART = 0.25, 0.009
_SPOT_K = 0.06
_SPOT_ROWS = 320


def reduction_error_K(trials: Trials, modes: int) -> float:
    """The most that so many modes miss the hottest or the coldest spot of the full grid by."""
    own, model = trials.own, trials.own.model.leading(modes)
    states = np.array(list(responses(model, trials.rows)))
    found = extremes_K(model.basis, own.spots, states)
    return float(
        np.abs(np.subtract(found, extremes_K(own.model.basis, own.spots, own.states))).max()
    )


def choose_modes(trials: Trials, most: int) -> tuple[int, float]:
    """As stated, or the fewest that lose little; and what they lose."""
    own = trials.own
    most = min(most, own.model.shape[1])
    stated = trials.pack.spec.filter.modes
    rise_K = float(np.abs(extremes_K(own.model.basis, own.spots, own.states)).max())
    modes = min(stated or _FEWEST_MODES, most)
    error_K = reduction_error_K(trials, modes)
    while not stated and modes < most and error_K > max(_ALLOWED_K, _ALLOWED_PART * rise_K):
        modes += 1
        error_K = reduction_error_K(trials, modes)
    return modes, error_K


def by_rate(model: Reduced) -> Floats:
    """[mode, new mode] mixes of the modes that each decay by themselves, as far as they can.

    The model stays the same, but no slow change is then the small difference of two fast ones,
    which fixed point would round away.
    """
    own = (model.conduction + model.sink.sum(1))[model.body_of].mean(0)
    mixes = np.eye(len(own))
    mixes[1:, 1:] = np.linalg.eigh(own[1:, 1:])[1]
    return np.asarray(mixes * signs(model.basis @ mixes))


def choose_spots(basis: Floats, exercised: Floats, nudged: Floats) -> list[Ints]:
    """For each cell, the nodes to search. `exercised` and `nudged` are [any, cell, mode]: what the
    loads make of the model, and what readings can add to that."""
    random = np.random.default_rng(0)
    picked = exercised[np.linspace(0, len(exercised) - 1, _SPOT_ROWS).astype(int)]
    pool = np.vstack([picked, picked + nudged[random.integers(len(nudged), size=_SPOT_ROWS)]])
    return [np.array(extreme_nodes(basis, own, _SPOT_K)) for own in pool.swapaxes(0, 1)]
