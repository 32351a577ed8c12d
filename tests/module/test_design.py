from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import packtherm
from packtherm import CheckError, InputError, Truth, simulate
from packtherm.module.design import ModuleDesign
from packtherm.module.stability import stability
from packtherm.studies.replay import collect
from tests.module.support import MODULE, in_c, small_design
from tests.support import make_pack, run_cli, steady_heat


def cycling(pack, rows):
    """Uneven heat, a pump that runs, stops and crawls, and a heater."""
    third = np.arange(rows)[:, None] * 3 // rows
    flow = np.array([1.0, 0.0, 0.2])[third] * np.ones(2)
    load = steady_heat(pack, np.linspace(9, 11, len(pack.cells)), rows)
    return replace(load, flow=flow, heater_W=60.0 * (third == 1))


@pytest.mark.parametrize("step_s", [1.0, 60.0])
def test_without_readings_the_modes_follow_the_full_grid_as_closely_as_check_says(step_s):
    pack = make_pack(**MODULE | {"pack": MODULE["pack"] | {"step_s": step_s}, "sensors": []})
    design, run = ModuleDesign(pack), simulate(pack, cycling(pack, round(1800 / step_s)))
    found = collect(pack, run.log, design.reference())
    assert np.ptp(run.max_C) > 15
    for name in ("max_C", "min_C"):
        error_K = np.abs(getattr(found, name) - getattr(run, name)).max()
        assert error_K < 1.5 * design.facts.reduction_K + 0.1 + step_s / 600


def test_a_step_keeps_energy_exactly():
    tables = {"plates": [], "heaters": [], "cooling": {"h_W_per_m2K": 0.0}, "gap": None}
    model = ModuleDesign(make_pack(**MODULE | tables)).model
    reduced, heat_W = model.reduced, np.arange(8.0)
    state = np.random.default_rng(0).normal(size=(1, *reduced.shape))
    after = model.advance(state, heat_W[None], np.empty(0), np.array([25.0]), np.ones(1))
    gained_J = np.sum(reduced.capacity[reduced.body_of, 0] * (after - state))
    assert gained_J == pytest.approx(heat_W.sum(), rel=1e-9)


def test_the_gain_is_scipys_and_the_stated_variance_is_that_of_the_emitted_gain():
    design = small_design()
    F, H, Q, R = design.problem.F, design.problem.H, design.problem.Q, design.problem.R
    P = linalg.solve_discrete_are(F.T, H.T, np.diag(Q), np.diag(R))
    best = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag(R))
    assert design.gain.K.sum(1) == pytest.approx(best.sum(1), rel=1e-4, abs=1e-9)
    assert 0 <= design.facts.pruning_error_percent + 1e-9 <= 1
    poles = np.linalg.eigvals(F - design.gain.K @ H @ F)
    assert design.facts.spectral_radius == pytest.approx(np.abs(poles).max(), abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_sensors_that_a_gain_cannot_lose_are_those_that_eigenvalues_name(seed):
    """Two gains that cancel are stable together, and one of them is unstable alone."""
    problem, K = small_design().problem, small_design().gain.K.copy()
    problem = replace(problem, H=problem.H[[0, 0, 1]])
    wrong = K[:, 0] * np.random.default_rng(seed).uniform(0.2, 3)
    K = np.column_stack([K[:, 0] + wrong * (seed % 2), -wrong * (seed % 2) + K[:, 0], K[:, 1]])
    expected = []
    for sensor in range(3):
        loop = problem.F - np.delete(K, sensor, 1) @ np.delete(problem.H, sensor, 0) @ problem.F
        expected += [sensor] * bool(np.abs(np.linalg.eigvals(loop)).max() > 1)
    assert stability(problem, K).needed == tuple(expected)
    assert expected == [0] * (seed in (1, 5))


def test_a_design_that_needs_one_of_its_sensors_is_refused_by_that_name(monkeypatch):
    found = replace(stability(small_design().problem, small_design().gain.K), needed=(1,))
    monkeypatch.setattr("packtherm.module.design.stability", lambda *_: found)
    with pytest.raises(CheckError, match="not stable without the sensor cell4_top"):
        ModuleDesign(small_design().pack)


def test_a_pack_that_loses_no_heat_and_has_no_sensor_is_refused():
    tables = {"plates": [], "heaters": [], "cooling": {"h_W_per_m2K": 0.0}, "sensors": []}
    with pytest.raises(CheckError, match="sensor"):
        ModuleDesign(make_pack(**MODULE | tables))


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"pack": {"cells": 300}}, "256 cells, and this one has 300; split it into 2"),
        ({"pack": {"cells": 200}, "filter": {"scope": "module", "modes": 16}}, "2048 states"),
    ],
)
def test_too_large_a_module_is_refused_with_the_limit_and_the_remedy(changes, limit):
    with pytest.raises(InputError, match=limit):
        packtherm.check(make_pack(**MODULE | changes))


def test_a_common_heat_error_and_a_hot_start_reach_the_cells_without_sensors():
    pack = small_design().pack
    run = simulate(pack, steady_heat(pack, 10, 1500), truth=Truth(heat=1.3, start_C=40))
    found = in_c("module", run.log)
    assert found.extra_heat_W[600:].mean(0) == pytest.approx(3, abs=0.4)
    assert found.max_C == pytest.approx(run.max_C, abs=0.8)
    assert not found.status.any() and not found.alarm.any()


def test_compare_sets_the_steady_gain_beside_a_moving_covariance():
    found = packtherm.compare(small_design().pack)
    moving, steady = found.filters
    assert (moving.name, steady.name) == ("ckf", "ss-dkf")
    assert moving.settled_s < steady.settled_s
    assert steady.steady_rms_K == pytest.approx(moving.steady_rms_K, rel=0.1)


def test_build_says_where_a_modules_code_goes(tmp_path):
    (tmp_path / "pack.toml").write_text(small_design().pack.text)
    done = run_cli("build", tmp_path / "pack.toml", "--board", "host", "-o", tmp_path / "out")
    assert done.returncode == 2 and "goes into your own firmware" in done.stderr
    assert not (tmp_path / "out").exists()
