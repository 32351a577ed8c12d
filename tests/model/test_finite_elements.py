import numpy as np

from benchmarks.model.finite_elements import grid_errors_K
from benchmarks.model.two_rows import two_row_errors_K


def test_finer_grids_converge_on_a_finite_element_solution_of_the_papers_cell():
    errors_K = np.array(grid_errors_K([(9, 5, 5), (17, 9, 9), (33, 17, 17)], elements=6))
    assert (errors_K[1:] < errors_K[:-1] / 2).all()
    assert errors_K[-1, 1] < 0.2  # At the worst node, of a 20 K rise.


def test_a_pack_of_two_rows_converges_on_finite_elements():
    peak_K, errors_K = two_row_errors_K([(3, 3, 3), (9, 9, 7)], elements=2)
    assert errors_K[1, 0] < errors_K[0, 0] / 3
    assert errors_K[1, 1] < 0.005 * peak_K
