"""Readings that combine the sensors and the experiments of a model."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem

POINTS = np.array([[0.25], [0.5], [1.0]])


@pytest.fixture(scope="module")
def rod():
    """A rod is held at its left end, and heated evenly at the rates 2 and 5."""
    mesh = ifem.box_mesh(MPI.COMM_WORLD, [4]).mesh
    space = fem.functionspace(mesh, ("Lagrange", 1))
    held = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9), space)

    def residual(u, m, v, rate):
        return (m * ufl.inner(ufl.grad(u), ufl.grad(v)) - rate * v) * ufl.dx

    return ifem.StationaryModel(
        residual,
        space,
        ifem.ScalarSpace(mesh),
        bcs=[held],
        observe=ifem.PointSensors(POINTS),
        experiments=[2.0, 5.0],
        positive=True,
    )


@pytest.mark.ranks
def test_differences_between_experiments_are_exact_and_can_be_fitted(rod):
    model = ifem.CombinedData(rod, np.hstack([-np.eye(3), 2 * np.eye(3)]))
    x = POINTS[:, 0]
    exact = 8 * (x - x**2 / 2) / 4.0
    np.testing.assert_allclose(model(4.0), exact)
    assert ifem.taylor_test(model, 3.0).passed
    assert ifem.adjoint_test(model, 3.0).passed
    assert ifem.solve(model, exact, noise_std=0.01).parameter == pytest.approx(4.0, rel=1e-4)

    labels = model.labels()
    assert "experiment" not in labels
    np.testing.assert_array_equal(labels["x"], x)


def test_a_difference_between_sensors_keeps_its_experiment_and_has_no_place(rod):
    matrix = [[0, 0, 0, 1, -1, 0], [1, 0, -1, 0, 0, 0]]
    labels = ifem.CombinedData(rod, matrix).labels()
    assert set(labels) == {"experiment", "sensor"}
    np.testing.assert_array_equal(labels["experiment"], rod.labels()["experiment"][[3, 0]])
    assert list(ifem.CombinedData(rod, matrix, {"gap": [0.25, 0.75]}).labels()) == ["gap"]


@pytest.mark.parametrize(
    ("matrix", "labels", "message"),
    [
        (np.eye(5), None, "each of 6 readings"),
        (np.zeros((1, 6)), None, "not all zero"),
        (np.eye(6), {"gap": [1]}, "each of 6 rows"),
    ],
)
def test_a_wrong_matrix_or_label_is_refused(rod, matrix, labels, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.CombinedData(rod, matrix, labels)
