"""The fast Poisson path against dense algebra, at lucky and unlucky sizes."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
from hypothesis import given, strategies as st

from inverse_fem.fem.solvers.fast_poisson import FastPoissonSolver
from inverse_fem.fem.solvers.sine_transform import GridLaplacian
from tests.problems import COMM

pytestmark = pytest.mark.ranks


def second_differences(size):
    return 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)


@given(rows=st.integers(2, 23), columns=st.integers(2, 23), shift=st.sampled_from([0, 0.01]))
def test_a_grid_of_any_size_is_inverted(rows, columns, shift):
    matrix = 2 * np.kron(second_differences(rows), np.eye(columns)) + shift * np.eye(rows * columns)
    matrix += 0.5 * np.kron(np.eye(rows), second_differences(columns))
    solution = np.random.default_rng(0).standard_normal((rows, columns))
    rhs = (matrix @ solution.ravel()).reshape(rows, columns)

    laplacian = GridLaplacian(COMM, (rows, columns), (2, 0.5), shift)
    mine = slice(*laplacian.row_starts[COMM.rank : COMM.rank + 2])
    np.testing.assert_allclose(laplacian.solve(rhs[mine]), solution[mine], atol=1e-11)
    single = laplacian.solve(rhs[mine].astype(np.float32))
    np.testing.assert_allclose(single, solution[mine], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "fast"), [({}, True), ({"size": [1, 0.7]}, True), ({"grading": 2}, False)]
)
def test_the_nonsmooth_model_takes_the_fast_path_on_uniform_grids(options, fast):
    domain = ifem.box_mesh(COMM, [23, 19], **options)
    tuned, plain = (ifem.nonsmooth_model(domain, tuned=each) for each in (True, False))

    def source(x):
        return 50 * np.sin(7 * x[0]) * np.cos(3 * x[1])

    np.testing.assert_allclose(tuned(source), plain(source), atol=1e-9)
    assert isinstance(tuned.equations[0].solver.method, FastPoissonSolver) == fast
