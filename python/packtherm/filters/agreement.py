"""How far the sensors of a pack within `[uncertainty]` differ from the model and each other."""

import numpy as np
from scipy.optimize import nnls

from packtherm.arrays import Floats
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import MAX_K, Agreement, Tuning
from packtherm.filters.factors import lagged
from packtherm.filters.margins import Runs, at_corners, deviations
from packtherm.filters.trials import Surrogate
from packtherm.filters.tuning import wrong_sink_K_per_W
from packtherm.limits.margins import TERMS
from packtherm.pack.pack import has_sensor

_MAX_PRODUCT_K = 12000.0  # Keeps products within fixed point.
_USED = [0, 1 + TERMS.index("heat_W"), 1 + TERMS.index("load_W")]


def fit_agreement(filter: Surrogate, tuning: Tuning, tried: Runs) -> Agreement:
    """From the same packs as the margins, and at the same coverage."""
    pack, samples = filter.model.network.pack, tried.samples[: tried.restart]
    stated, sensed = pack.spec.uncertainty, has_sensor(pack)
    if not len(filter.leak_s):
        return Agreement((float(t.FREE_GAP_K), 0.0, 0.0), (0.0, 0.0, 0.0), 0.0)
    terms = tried.terms[: len(samples)][..., _USED][:, :, sensed].mean(2)
    offsets_K = (
        deviations(pack) * stated.sensor_offset_K * at_corners(pack)
    )  # Those runs have none.

    def allowed(size_K: Floats, offset_share: float) -> tuple[float, float, float]:
        """`size_K` is [row, run, sensed cell or 1]; the cells count as further runs."""
        size_K = size_K.reshape(len(terms), -1)
        own = terms.repeat(size_K.shape[1] // terms.shape[1], 1)
        # A limit that is too low costs some margin, but no safety. So it need not hold in every
        # row: it follows the rows as well as it can, and holds over all of them together.
        found = nnls(terms.mean(1, dtype=float), tried.statistic(size_K))[0]
        found[0] = max(found[0], t.FREE_GAP_K)
        found *= np.percentile(size_K / (own @ found), stated.coverage_percent or 100)
        found[0] = max(found[0], t.FREE_GAP_K)
        found[0] = np.hypot(found[0], offset_share * offsets_K) + stated.model_K
        most = [MAX_K, *[_MAX_PRODUCT_K / tuning.max_load_W] * 2]
        constant_K, per_heat, per_load = np.round(np.minimum(found, most), 4).tolist()
        return constant_K, per_heat, per_load

    gaps_K, own_K = [], np.zeros(samples[0].extra_W.shape)
    for each in samples:  # As `Comparison` works them out.
        target_K = each.extra_W * tuning.gap_K_per_W + each.correction_K * 2**tuning.gap_bits
        own_K = lagged(own_K, target_K, each.row.duration_s / pack.step_s / 2**tuning.gap_bits)
        gaps_K.append((own_K - (filter.peers @ own_K.T).T)[:, sensed] * (sensed.sum() > 1))
    K_per_W = round(min(wrong_sink_K_per_W(filter), _MAX_PRODUCT_K / tuning.max_load_W), 4)
    # In a chain each cell goes by itself and its two sources, so few errors average out.
    extras_W = np.array([each.extra_W[:, sensed] for each in samples])
    shared_W = extras_W.mean(2, keepdims=True) if pack.module else extras_W
    some = slice(None, None, 1 + int(sensed.sum()) // 16)
    return Agreement(
        allowed(np.abs(gaps_K)[..., some], np.sqrt(1.5)),
        allowed(np.abs(shared_W[..., some]) * K_per_W, 1.0),
        K_per_W,
    )
