import numpy as np

from benchmarks.finite_elements import grid_errors_K


def test_finer_grids_converge_on_a_finite_element_solution_of_the_papers_cell():
    errors_K = np.array(grid_errors_K([(9, 5, 5), (17, 9, 9), (33, 17, 17)], elements=6))
    assert (errors_K[1:] < errors_K[:-1] / 2).all()
    assert errors_K[-1, 1] < 0.2  # At the worst node, of a 20 K rise.
