"""Each term of a form is integrated by its own rule, whatever the other terms need."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem


@pytest.mark.parametrize(
    ("conductivity", "stiffness"),
    [(lambda x: x, 0.5), (lambda x: ufl.conditional(x < 2, 3.0, 1.0), 3.0)],
    ids=["linear", "conditional"],
)
@pytest.mark.parametrize("parts", [1, 2])
def test_a_term_that_needs_one_point_leaves_the_others_exact(conductivity, stiffness, parts):
    """The compiler sorts the terms, so both orders are tried."""
    mesh = ifem.box_mesh(MPI.COMM_SELF, [1]).mesh
    x = ufl.SpatialCoordinate(mesh)[0]

    def residual(u, m, v):
        conduction = conductivity(x) * u.dx(0) * v.dx(0) * ufl.dx
        if parts == 2:
            conduction = 0.25 * conduction + 0.75 * conduction
        return conduction + (u - m * x * x) * v * ufl.dx

    space = fem.functionspace(mesh, ("Lagrange", 1))
    ends = ifem.PointSensors([[0.0], [1.0]])
    model = ifem.StationaryModel(residual, space, ifem.ScalarSpace(mesh), observe=ends)

    matrix = stiffness * np.array([[1, -1], [-1, 1]]) + np.array([[2, 1], [1, 2]]) / 6
    load = 5.0 * np.array([1 / 12, 1 / 4])
    np.testing.assert_allclose(model(5.0), np.linalg.solve(matrix, load), rtol=1e-12)
