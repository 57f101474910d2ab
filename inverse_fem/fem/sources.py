"""A source at a point, as a function that a weak form can integrate."""

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.points import OutsideMeshError, as_coordinates
from inverse_fem.fem.pointwise import Points
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import assemble_matrix, assign

_ON_THE_BOUNDARY = 1e-6
"""A source may lie this share of the mesh's size outside it."""


def dirac(space: fem.FunctionSpace, point: ArrayLike) -> fem.Function:
    """Make a unit source at a point, as a function that a weak form can integrate. Collective.

    Args:
        space: The function space of the test function v.
        point: The coordinates of the source.

    Returns:
        The function δ for which ``δ * v * dx`` is v at the point. It is a polynomial in the point's
        cell, and zero elsewhere.
    """
    mesh = space.mesh
    cellwise = fem.functionspace(mesh, ("DG", space.ufl_element().embedded_superdegree))
    coordinates = as_coordinates(point, mesh.geometry.dim, "the source's position")
    try:
        evaluation = Points(mesh, coordinates, _ON_THE_BOUNDARY).values(cellwise)
    except OutsideMeshError as error:
        raise InputError(f"the source {error.complaint}") from None

    mass = assemble_matrix(ufl.TrialFunction(cellwise) * ufl.TestFunction(cellwise) * ufl.dx)
    solver = LinearSolver(mass, cellwise, "mass", defaults={"ksp_type": "cg", "pc_type": "jacobi"})
    delta = fem.Function(cellwise)
    load = evaluation.transposed(np.ones(len(coordinates)))
    assign(delta, solver.solve(load, accuracy=1e-13))
    return delta
