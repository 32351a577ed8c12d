"""The terms of a margin in the trials, and the least factors with which they cover an error."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.optimize import linprog
from scipy.special import ndtri

from packtherm.arrays import Floats
from packtherm.diagnostics import thresholds as t
from packtherm.diagnostics.config import Tuning
from packtherm.filters.trials import Sample, Surrogate
from packtherm.limits.margins import TERMS

Statistic: TypeAlias = Callable[[Floats], Floats]
"""What a margin must reach, [...], from the sizes of the errors in all runs, [..., run]."""

_ADDED_PER_ROUND = 24
_TAIL = 1 / 6
_PEAK_WEIGHT, _NEGLIGIBLE = 0.03, 1e-3


def lagged(old: Floats, new: Floats | float, time_constants: float) -> Floats:
    """An implicit step of a first-order lag, as the trials' temperatures take it."""
    return np.asarray(new + (old - new) / (1 + time_constants))


def trial_terms(
    filter: Surrogate, tuning: Tuning, samples: Sequence[Sample], at_corners: bool
) -> Floats:
    """[row, run, cell, 1 + term] a 1, and then `TERMS` as `Margins` would work them out, but for
    the fading of those of a start. The fit `at_corners` takes only those up to `start_K`."""
    model, step_s = filter.model, filter.model.network.pack.step_s
    heater_share, sink_shares = model.heater[model.body_of, :, 0].sum(1), model.sink_shares
    slow_bits, zero = tuning.open_loop_bits[0], np.zeros(samples[0].mean_K.shape)
    slow_K_per_W, used = tuning.K_per_W(slow_bits), TERMS.index("start_K") + 1
    used = used if at_corners else len(TERMS)
    found, now = (
        np.ones((len(samples), *zero.shape, 1 + used), np.float32),
        dict.fromkeys(TERMS, zero),
    )
    for number, sample in enumerate(samples):
        row, steps = sample.row, sample.row.duration_s / step_s
        exchange = np.array(
            [
                each.exchange(flow)
                for each, flow in zip(model.network.streams, row.flow, strict=True)
            ]
        )
        drops_K = sample.mean_K - np.array(row.sink_K)[:, None, None]
        flows_W = drops_K * (model.sink_W_per_K * exchange).T[:, None]
        heater_W, exchange_W = row.heater_W * heater_share, np.abs(flows_W).sum(0)
        away_K = (np.abs(drops_K) * sink_shares.T[:, None]).sum(0)
        if not at_corners and exchange[1:].min(initial=1) < t.STANDING_SHARE:
            away_K = np.maximum(away_K, np.abs(drops_K[0]))
        old = dict.fromkeys(TERMS, zero) if row.restart and not at_corners else now
        given_W, heat_lags = row.heat_W + heater_W, steps / 2 ** t.HEAT_S.bits(step_s)
        load_W = (
            lagged(old["load_W"], given_W + exchange_W, steps / 2**bits)
            for bits in (tuning.load_rise_bits, t.MEMORY_S.bits(step_s))
        )
        now = old | {
            "heat_W": lagged(old["heat_W"], given_W, heat_lags),
            "load_W": np.maximum(*load_W),
            "spread_K": sample.spread_K,
            "rise_K": np.maximum(away_K, lagged(old["rise_K"], 0, steps / 2**tuning.thermal_bits)),
            "now_W": zero + row.heat_W,
            "inflow_W": heater_W + (exchange_W - flows_W.sum(0)) / 2,
        }
        if row.restart:
            now |= {"start_K": away_K, "start_W": zero + heater_W}
        if not at_corners:
            leak = tuning.slow_leak(exchange)
            for name, heat_W in (
                ("heated_K", row.heat_W),
                ("cooled_K", flows_W.sum(0)),
                ("stored_K", given_W - flows_W.sum(0)),
                ("root_K", math.sqrt(row.heat_W * tuning.typical_W)),
            ):
                past_K = t.SLOWER_COOLING * away_K * (name != "stored_K")
                begun_K = past_K if row.restart else old[name]
                now[name] = lagged(
                    begun_K, heat_W * slow_K_per_W / leak, leak * steps / 2**slow_bits
                )
            now |= {"exchange_W": exchange_W, "joint_K": zero + sample.joint_K}
            held_K = lagged(old["drawn_K"], 0, steps / 2**tuning.thermal_bits)
            now["drawn_K"] = np.maximum(now["heated_K"] * leak, held_K)
            now["warming_W"] = lagged(old["warming_W"], now["inflow_W"], heat_lags)
        for index, name in enumerate(TERMS[:used], 1):
            found[number, ..., index] = now[name]
    return np.abs(found, out=found)


def worst(sizes: Floats) -> Floats:
    """The `Statistic` of margins that cover every run."""
    return np.asarray(sizes.max(-1))


def _tail_quantile(share: float, sizes: Floats) -> Floats:
    runs = sizes.shape[-1]
    count = math.ceil(runs * max(_TAIL, 1.5 * (1 - share)))
    scores = ndtri(0.5 + 0.5 * (np.arange(runs - count, runs) + 0.625) / (runs + 0.25))
    weights = [ndtri(0.5 + share / 2), 1] @ np.linalg.pinv(np.c_[scores, np.ones(count)])
    return np.asarray(np.sort(sizes)[..., -count:] @ weights)


def quantile(share: float) -> Statistic:
    """The `Statistic` of margins that cover a share of the runs.

    The plain 99th percentile of 200 runs would rest on two of them. This one is read off a straight
    line through the largest sixth of the errors, plotted against a normal error's quantiles.
    """
    return partial(_tail_quantile, share)


def cover(terms: Floats, error_K: Floats) -> Floats:
    """The factors [term] with which `terms` [sample, term] cover `error_K` and are least on
    average. The linear programme holds only the samples that turn out to matter."""
    scale = terms.mean(0) + 1e-9
    terms, held = terms / scale + 1e-4, np.zeros(len(terms), bool)
    factors = np.zeros(len(scale))
    while (beyond_K := error_K - terms @ factors).max() > 1e-3:
        stride = max(1, len(terms) // _ADDED_PER_ROUND)
        most = np.pad(beyond_K, (0, -len(terms) % stride), constant_values=-1).reshape(-1, stride)
        held[np.minimum(most.argmax(1) + np.arange(len(most)) * stride, len(terms) - 1)] = True
        factors = np.asarray(linprog(np.ones(len(scale)), -terms[held], -error_K[held]).x)
    return np.asarray(factors / scale)


def fit_factors(terms: Floats, size_K: Floats, least: Floats, statistic: Statistic) -> Floats:
    """The factors [term], no lower than `least`, with which `terms` [row, run, term] reach the
    `statistic` of `size_K` [row, run] in every row, and lie least far above it in proportion.

    The terms differ from run to run, and tend to be large in the runs whose errors are. So a second
    round takes each error in proportion to its own run's margin.
    """
    mean = terms.mean(1, dtype=float)
    used = mean.max(0) > _NEGLIGIBLE

    def covering(need_K: Floats) -> Floats:
        need_K = np.maximum(need_K, mean @ least)
        # A term that the trials seldom raise would be nearly free, so its largest size counts too.
        relative = mean / need_K[:, None]
        cost = relative.mean(0) + _PEAK_WEIGHT * relative.max(0)
        limits = -relative[:, used], relative @ least - 1
        found = linprog(cost[used], *limits, options={"presolve": False}).x
        factors = least.copy()
        factors[used] += found
        return factors

    margin_K = terms @ covering(statistic(size_K)).astype(terms.dtype)
    return covering(statistic(size_K / margin_K) * margin_K.mean(1))
