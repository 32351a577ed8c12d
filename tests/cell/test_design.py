from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from packtherm import CheckError, Truth, simulate
from packtherm.cell.accuracy import steady_variance_K2
from packtherm.cell.blocks import coupled_matrix, pack_blocks
from packtherm.cell.design import assess, design_pack
from packtherm.cell.stability import spectral_radius
from packtherm.filters.equations import solve_lyapunov
from packtherm.model.coupled import couple
from packtherm.studies.replay import collect, make_estimator
from tests.support import PAD, example_design, make_pack, steady_heat

SPARSE = {"sensors": [{"name": "top", "face": "+z", "cells": [2, 7, 8, 19]}], "pack": {"cells": 22}}


def test_the_papers_filter_has_the_figures_of_an_independent_implementation():
    exact = example_design("paper").exact
    assert exact.spectral_radius == pytest.approx(0.9929, abs=5e-5)
    assert exact.mean_squared_error_K2 == pytest.approx(0.02197, abs=1e-5)


def test_the_blocks_solve_the_equation_of_theorem_1():
    design = design_pack(make_pack(filter={"kind": "paper"}, gap=PAD))
    F = couple(design.model.cells, whole_step=True).F.toarray()
    K = linalg.block_diag(*(design.gains[kind] for kind in design.model.kind_of))
    kept = np.eye(len(F)) - K @ linalg.block_diag(*(cell.H for cell in design.model.cells))
    expected = linalg.solve_discrete_lyapunov(kept @ F, 0.05**2 * kept @ kept.T + 0.3**2 * K @ K.T)
    assert design.performance.variance_K2.ravel() == pytest.approx(np.diag(expected), rel=1e-5)


def test_a_monte_carlo_run_agrees_with_the_lyapunov_prediction_node_by_node():
    design = example_design("paper")
    run = simulate(
        design.pack,
        steady_heat(design.pack, 20, 30000),
        truth=Truth(process_noise=True),
        field=True,
    )
    found = collect(design.pack, run.log, make_estimator(design, "ss-dkf"), field=True)
    squares_K2 = ((found.field_C - run.field_C)[1000:] ** 2).mean(0).reshape(3, -1)
    assert squares_K2.mean() == pytest.approx(design.performance.mean_squared_error_K2, rel=0.02)
    assert squares_K2 == pytest.approx(design.performance.variance_K2, rel=0.25)


@pytest.mark.parametrize(
    "changes",
    [{}, {"gap": PAD}, {"pack": {"cells": 22, "step_s": 8.0}, "cell": {"grid": [9, 2, 2]}}],
)
def test_the_blocks_are_the_dynamics_of_the_running_filter_with_its_borrowing(changes):
    design = design_pack(make_pack(**SPARSE | changes))
    pack, kick, rows = design.pack, 20, 80  # Every source has been heard of before the kick.
    log = replace(steady_heat(pack, 0, rows), reading_C=np.full((rows, 4), 25.0))
    log.reading_C[::2] += 1e-13  # A repeated value would not count.
    log.reading_C[kick] += [0.05, -0.1, 0.15, 0.05]
    found = collect(pack, log, make_estimator(design, "ss-dkf", start_C=25.0), field=True)
    blocks = pack_blocks(design.model, design.gains)
    A, nodes = coupled_matrix(blocks), pack.geometry.nodes
    error = np.zeros((22, nodes + 5))
    error[:, :nodes], error[:, nodes] = (
        found.field_C[kick].reshape(22, -1) - 25,
        found.extra_heat_W[kick],
    )
    sensed = [1, 6, 7, 18]
    error[sensed, nodes + 1 :] = np.tile(
        np.c_[found.extra_heat_W[kick], found.mean_C[kick] - 25][sensed], 2
    )
    for _ in range(rows - 1 - kick):
        error = (A @ error.ravel()).reshape(22, -1)
    assert found.field_C[-1].reshape(22, -1) - 25 == pytest.approx(error[:, :nodes], abs=1e-9)
    assert found.extra_heat_W[-1] == pytest.approx(error[:, nodes], abs=1e-9)


@pytest.mark.parametrize("kind", ["robust", "paper"])
def test_a_long_pack_gets_the_radius_and_error_of_the_dense_computation(kind):
    design = design_pack(make_pack(**SPARSE, filter={"kind": kind}))
    blocks = pack_blocks(design.model, design.gains)
    A = coupled_matrix(blocks)
    assert 1 - design.performance.spectral_radius == pytest.approx(
        1 - np.abs(np.linalg.eigvals(A)).max(), rel=0.01
    )
    noise = linalg.block_diag(*(block.noise @ block.noise.T for block in blocks))
    dense_K2 = np.diag(solve_lyapunov(A, noise)).reshape(22, -1)[:, :36]
    assert design.performance.variance_K2.mean() == pytest.approx(dense_K2.mean(), rel=0.04)
    assert design.performance.variance_K2**0.5 == pytest.approx(dense_K2**0.5, rel=0.12)


def test_reduced_cells_give_nearly_the_error_of_whole_ones():
    design = example_design("paper")
    reduced_K2 = steady_variance_K2(pack_blocks(design.model, design.gains), [True] * 3, 120)
    assert reduced_K2 == pytest.approx(design.performance.variance_K2, rel=0.07)


@pytest.mark.parametrize("factor", [-0.3, 80.0])
def test_one_unstable_cell_in_a_long_pack_is_found_whether_it_drifts_or_oscillates(factor):
    overrides = [{"cells": [150], "cooling": {"h_W_per_m2K": 21.0}}]
    design = design_pack(make_pack(pack={"cells": 300}, gap=PAD, overrides=overrides))
    gains = list(design.gains)
    gains[design.model.kind_of[149]] = factor * gains[design.model.kind_of[149]]
    blocks = pack_blocks(design.model, gains)
    expected = np.abs(np.linalg.eigvals(coupled_matrix(blocks[145:154]))).max()
    assert expected > 1
    assert spectral_radius(blocks) == pytest.approx(expected, abs=0.3 * (expected - 1))
    with pytest.raises(CheckError, match="not stable: its spectral radius is"):
        assess(design.model, gains)


@pytest.mark.parametrize(
    ("cells", "message"), [(1, "not detectable"), (3, "not stable"), (20, "not stable")]
)
def test_an_insulated_pack_without_sensors_is_refused(cells, message):
    with pytest.raises(CheckError, match=message):
        design_pack(make_pack(pack={"cells": cells}, cooling={"h_W_per_m2K": 0.0}, sensors=[]))


def test_an_insulated_pack_with_one_sensor_has_a_filter():
    sensors = [{"name": "top", "face": "+z", "cells": [1]}]
    assert (
        design_pack(
            make_pack(cooling={"h_W_per_m2K": 0.0}, sensors=sensors)
        ).performance.spectral_radius
        < 1
    )


def test_pruning_drops_most_of_the_papers_gain_within_both_budgets():
    design = example_design("paper")
    error, settling = design.performance.loss(design.exact)
    assert 0 < error <= 0.01
    assert settling <= 0.10
    assert all(np.count_nonzero(K) < 0.1 * K.size for K in design.gains)


def test_a_tighter_budget_keeps_more_gains_and_the_exact_gain_keeps_all():
    sensors = [{"name": "can", "face": "air", "pattern": "five"}]
    tables = [
        {"prune_error_percent": 5.0, "prune_settling_percent": 50.0},
        {"prune_error_percent": 0.1},
        {"gain": "exact"},
    ]
    loose, tight, exact = (
        design_pack(make_pack(sensors=sensors, filter=table)) for table in tables
    )
    counts = [np.count_nonzero(design.gains[0]) for design in (loose, tight, exact)]
    assert counts[0] < counts[1] < counts[2]
    assert tight.performance.loss(exact.performance)[0] <= 0.001
    assert loose.performance.loss(exact.performance)[0] <= 0.05


def test_the_gain_that_is_checked_is_exact_in_float32_and_in_16_bits():
    for kind in example_design("paper-sparse").kinds:
        K = kind.gain.K
        assert (K.astype(np.float32) == K).all()
        scaled = np.vstack([K[:-1] * 2**kind.gain.bits, K[-1:] * 2**kind.gain.heat_bits])
        assert (scaled.astype(np.int16) == scaled).all()
