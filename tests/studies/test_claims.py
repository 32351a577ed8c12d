"""The figures that the docs claim."""

import pytest

from benchmarks.filters.paper import steady_ckf_K2
from benchmarks.filters.robustness import robust_and_paper
from packtherm.studies.compare import compare_on, paper_run
from tests.support import example_design


def test_the_steady_error_of_the_ss_dkf_is_within_one_percent_of_the_ckfs():
    design = example_design("paper")
    best_K2 = steady_ckf_K2(design)
    assert best_K2 == pytest.approx(0.02192, abs=1e-5)
    assert (
        best_K2
        < design.exact.mean_squared_error_K2
        < design.performance.mean_squared_error_K2
        < 1.01 * best_K2
    )


def test_from_5_k_off_the_filters_settle_by_240_s_and_about_400_s():
    design = example_design("paper")
    ckf, dkf, steady = compare_on(design, paper_run(design.pack, seed=0)).filters
    assert all(result.mean_squared_error_K2[0] > 20 for result in (ckf, dkf, steady))
    assert ckf.settled_s <= dkf.settled_s <= 240 < steady.settled_s <= 440
    assert steady.steady_rms_K == pytest.approx(ckf.steady_rms_K, rel=0.02)
    assert (
        ckf.multiplications
        == 3 * 675**3 + 2 * 675**2 * 70 + 2 * 675 * 70**2 + 70**3 + 675**2 + 2 * 675 * 70 + 2 * 675
    )
    assert steady.additions == 9 * 225**2 + 2 * 225 * 70 + 675


@pytest.mark.parametrize("sign", [1, -1])
def test_one_sensor_a_cell_is_enough_for_the_robust_filter_and_not_for_the_papers(sign):
    robust, papers = robust_and_paper("paper-sparse", sign)
    assert robust.pack_rms_K <= 0.5 and robust.hot_spot_mean_K.max() <= 0.3
    assert papers.pack_rms_K > 2


def test_on_the_cold_plate_module_the_robust_filter_at_least_halves_the_error():
    robust, papers = robust_and_paper("lfp280-module", 1, duration_s=1800)
    assert robust.pack_rms_K <= papers.pack_rms_K / 2
