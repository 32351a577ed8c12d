"""What the templates of the run-time step need to know of its configuration."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from packtherm.diagnostics import thresholds
from packtherm.diagnostics.config import MAX_K, MIN_LEAK
from packtherm.diagnostics.monitor import Reason, State
from packtherm.diagnostics.sensors import noise_terms
from packtherm.limits.margins import LONG_REST_S, MAX_SLOW_K, SLOW_TERMS, TERMS
from packtherm.model.limits import MAX_LOAD_W
from packtherm.runtime.config import Config

_MAX_SUM = 30000.0  # Of a quantity in fixed point.


def _ranges(config: Config, fixed: bool) -> dict[str, object]:
    """What keeps the margins and the heat balance within fixed point."""
    tuning, factors = config.checks.tuning, config.margins.factors[:, :, 1:]
    max_W = tuning.max_load_W
    reach = np.array(
        [
            max_W if term.endswith("_W") else MAX_SLOW_K if term in SLOW_TERMS else 256
            for term in TERMS
        ]
    )
    # Where a sum could overflow, each term stops far beyond the widest margin.
    room = _MAX_SUM / (1 + len(config.margins.used)) / np.maximum(factors.max((0, 1)), 1e-9)
    stops = np.where(fixed & ((factors @ reach).max() > _MAX_SUM) & (room < reach), room, 0)
    strongest_W_per_K = max(float(config.margins.sink_W_per_K.max()), 1e-9)
    sensed = sum(map(bool, config.pack.fed)) if config.pack.module else 3
    rise_room = _MAX_SUM / (max_W * tuning.step_K_per_W)
    return {
        "term_stops": dict(zip(TERMS, stops.tolist(), strict=True)),
        "max_drop_K": min(MAX_K, (_MAX_SUM - MAX_LOAD_W) / strongest_W_per_K),
        "sum_unit": 2 ** math.ceil(math.log2(sensed * config.checks.heat_limit_W / _MAX_SUM + 1)),
        "rise_bits": min(max(math.floor(math.log2(rise_room)), 0), 12),
    }


def runtime_context(config: Config, fixed: bool) -> dict[str, object]:
    """For all files of a pack."""
    return {
        "t": thresholds,
        "State": State,
        "Reason": Reason,
        "checks": config.checks,
        "margins": config.margins,
        "coverage_percent": config.pack.spec.uncertainty.coverage_percent,
        "slow_terms": SLOW_TERMS,
        "kept_terms": (
            "start_W",
            "warming_W",
            "drawn_K",
            *SLOW_TERMS,
        ),  # Besides those that the checks use.
        "min_leak": MIN_LEAK,
        "max_slow_K": MAX_SLOW_K,
        "long_rest_s": LONG_REST_S,
        "any_sensors": any(config.pack.fed),
        "ranges": _ranges(config, fixed),
        "balances": config.balances,
        "compares_voltages": config.compares_voltages,
        "trend_K_per_W": config.checks.tuning.K_per_W(thresholds.TREND_S.bits(config.pack.step_s)),
    }


def own_cells_context(config: Config, cells: Sequence[int]) -> dict[str, object]:
    """For the file that estimates some cells: a whole module, or one cell of a kind."""
    margins, counts = config.margins, [len(config.pack.fed[cell]) for cell in cells]
    conductances = np.dstack([margins.sink_W_per_K, margins.sink_shares])
    factors = margins.factors[:, :, [0, *(1 + TERMS.index(term) for term in margins.used)]]
    places = zip(cells, itertools.accumulate(counts, initial=0), counts, strict=False)
    return {
        "cell_rows": [(conductances[cell], factors[cell]) for cell in cells],
        "measured": [
            {
                "cell": own,
                "first": first,
                "count": count,
                "noise": noise_terms(config.checks.noise_K[cell]),
            }
            for own, (cell, first, count) in enumerate(places)
            if count
        ],
    }
