import numpy as np
import pytest
from scipy import linalg

from packtherm import CheckError
from packtherm.cell.design import design_pack
from packtherm.cell.local import local_system
from packtherm.filters import equations
from tests.support import example_design, make_pack


@pytest.mark.parametrize("name", ["paper", "paper-sparse"])
def test_doubling_gives_scipys_riccati_solution(name):
    model = example_design(name).model
    system = local_system(model, model.kinds[0])
    F = system.F.toarray()
    P, residual = equations.solve_riccati(F, system.H, system.Q, system.R)
    expected = linalg.solve_discrete_are(F.T, system.H.T, np.diag(system.Q), np.diag(system.R))
    assert np.abs(P - expected).max() < 1e-8 * expected.max()
    assert residual < 1e-10
    assert equations.riccati_residual(1.01 * P, F, system.H, system.Q, system.R) > 1e-4


def test_an_iteration_that_did_not_converge_is_refused_with_its_residual(monkeypatch):
    monkeypatch.setattr(equations, "MAX_DOUBLINGS", 3)
    with pytest.raises(CheckError, match=r"cell 1: the Riccati .* residual is 0\.\d+"):
        design_pack(make_pack())


def test_doubling_gives_scipys_lyapunov_solution_and_refuses_an_unstable_matrix():
    A = np.random.default_rng(0).standard_normal((12, 12))
    A *= 0.999 / np.abs(np.linalg.eigvals(A)).max()
    expected = linalg.solve_discrete_lyapunov(A, np.eye(12))
    assert equations.solve_lyapunov(A, np.eye(12)) == pytest.approx(
        expected, abs=1e-5 * expected.max()
    )
    reached, seen = equations.solve_gramians(A, np.eye(12), 2 * np.eye(12))
    assert reached == pytest.approx(expected, abs=1e-5 * expected.max())
    dual = linalg.solve_discrete_lyapunov(A.T, 2 * np.eye(12))
    assert seen == pytest.approx(dual, abs=1e-5 * dual.max())
    with pytest.raises(CheckError, match="does not settle"):
        equations.solve_lyapunov(A * 1.002, np.eye(12))
