"""The adjoint of an unsymmetric equation, under multigrid."""

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.fem.solvers import choice


def gradient():
    def residual(u, m, v):
        return (u.dx(0) * v.dx(0) + (u.dx(0) + u - m) * v) * ufl.dx

    space = fem.functionspace(ifem.box_mesh(MPI.COMM_SELF, [2]).mesh, ("Lagrange", 1))
    model = ifem.StationaryModel(residual, space, space)
    return model.linearize(np.ones(3)).transpose(np.array([1.0, -2.0, 0.5]))


def test_multigrid_with_a_single_level_has_the_adjoint_of_factors(monkeypatch):
    expected = gradient()
    monkeypatch.setitem(choice.DIRECT_LIMIT, 1, 1)
    np.testing.assert_allclose(gradient(), expected, rtol=1e-9)
