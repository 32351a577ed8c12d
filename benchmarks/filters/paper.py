"""The paper's claims, from exact error covariances: python -m benchmarks.filters.paper"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

import packtherm
from benchmarks.filters.errors import errors_against
from benchmarks.markdown import table
from packtherm.arrays import Floats
from packtherm.cell.design import PackDesign, design_pack
from packtherm.filters.equations import kalman_gain, solve_riccati
from packtherm.model.coupled import block_diagonal, couple
from packtherm.pack.load import pack_from_tables, pack_tables
from packtherm.simulation.loads import udds_profile
from packtherm.simulation.truth import Truth
from packtherm.studies.replay import make_estimator

Q, R, FIRST = 0.05**2, 0.3**2, 25.0
TIMES_S = (60, 240, 400, 600)


def expected_error_K2(design: PackDesign, name: str, steps: int) -> Floats:
    """[step] mean squared error of a filter that starts 5 K off at every node, with P = 25 I."""
    cells = design.model.cells
    F, H = couple(cells, whole_step=True).F, linalg.block_diag(*(cell.H for cell in cells))
    believed = F if name == "ckf" else block_diagonal([cell.S for cell in cells])
    identity, noise = np.eye(F.shape[0]), np.full(len(H), R)
    K, P, actual = linalg.block_diag(*design.gains), FIRST * identity, np.full(F.shape, FIRST)
    found = [FIRST]
    for _ in range(steps):
        if name != "ss-dkf":
            P = believed @ (believed @ P).T + Q * identity
            K = kalman_gain(P, H, noise)
            P = P - K @ (H @ P)
            P = (P + P.T) / 2
        actual = F @ (F @ actual).T + Q * identity
        kept = actual - K @ (H @ actual)
        actual = kept - (kept @ H.T - R * K) @ K.T
        actual = (actual + actual.T) / 2
        found.append(float(np.diag(actual).mean()))
    return np.array(found)


def steady_ckf_K2(design: PackDesign) -> float:
    """The least steady error that any linear filter can have."""
    cells = design.model.cells
    F, H = couple(cells, whole_step=True).F, linalg.block_diag(*(cell.H for cell in cells))
    noise = np.full(len(H), R)
    P, _ = solve_riccati(F.toarray(), H, np.full(F.shape[0], Q), noise)
    return float(np.diag(P - kalman_gain(P, H, noise) @ H @ P).mean())


def _rows(pruned: PackDesign) -> Iterator[list[str]]:
    tables = pack_tables(pruned.pack)
    tables["filter"]["gain"] = "exact"
    exact = design_pack(pack_from_tables(tables, "paper"))
    for label, name, design in (
        ("CKF", "ckf", exact),
        ("DKF", "dkf", exact),
        ("SS-DKF, exact gain", "ss-dkf", exact),
        ("SS-DKF, pruned gain", "ss-dkf", pruned),
    ):
        error_K2 = expected_error_K2(design, name, TIMES_S[-1])
        yield [label, *(f"{error_K2[time_s]:.4f}" for time_s in TIMES_S)]


if __name__ == "__main__":
    pack = packtherm.example_pack("paper")
    paper = design_pack(pack)
    table(
        "Mean squared error in K²",
        ["Filter", *(f"{t} s" for t in TIMES_S)],
        _rows(paper),
    )
    run = packtherm.simulate(
        pack, udds_profile(pack, 100_000), truth=Truth(process_noise=True), field=True
    )
    steady = {
        "CKF": steady_ckf_K2(paper),
        "SS-DKF, exact gain": paper.exact.mean_squared_error_K2,
        "SS-DKF, pruned gain": paper.performance.mean_squared_error_K2,
        "The same in C, Monte Carlo over 100,000 steps": errors_against(
            pack, run, make_estimator(paper, "c")
        ).pack_rms_K
        ** 2,
    }
    table(
        "Steady",
        ["Filter", "K²", "Over the CKF"],
        ([n, f"{v:.5f}", f"{v / steady['CKF'] - 1:.2%}"] for n, v in steady.items()),
    )
    radii = (paper.exact.spectral_radius, paper.performance.spectral_radius)
    print("\nSpectral radius: exact {:.5f}, pruned {:.5f}".format(*radii))
