"""A source at a point, as a function that a weak form can integrate.

That function is the polynomial in the point's cell whose integral with any other gives the other's
value at the point. A source that moves is its Taylor polynomial in the place, about the present
place. The second order makes the Hessian exact too.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations_with_replacement
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import OutsideMeshError, as_coordinates
from inverse_fem.fem.forms import Expression, holds_ufl
from inverse_fem.fem.places import MovingPoints, as_places, map_of_cell
from inverse_fem.fem.pointwise import Points
from inverse_fem.fem.stepping.clock import Scheduled
from inverse_fem.fem.unknowns.coefficients import Coefficient, Follower

ON_THE_BOUNDARY = 1e-6
"""A source may lie this share of the mesh's size outside it."""


def dirac(space: fem.FunctionSpace, point: Any) -> Expression:
    """Make a unit source at a point, as a function that a weak form can integrate. Collective.

    Args:
        space: The function space of the test function v.
        point: The coordinates of the source. They may be UFL expressions of unknown numbers and
            of the time. A parameter that puts the source outside the mesh is a failed trial.

    Returns:
        The δ for which ``δ * v * dx`` is v at the point. It is a polynomial in the point's cell,
        and zero elsewhere. For coordinates that are numbers it is a ``Function``.
    """
    mesh = space.mesh
    degree = space.ufl_element().embedded_superdegree
    name = "the source's position"
    if holds_ufl(point):
        places = as_places(point, mesh.geometry.dim, name)
        rows = [ufl.as_tensor([places[row, :]]) for row in range(places.ufl_shape[0])]
        moving = [MovingPoints(mesh, row, ON_THE_BOUNDARY, "the source") for row in rows]
        return sum(MovingSource(points, degree).delta() for points in moving)

    points = Points(mesh, as_coordinates(point, mesh.geometry.dim, name), ON_THE_BOUNDARY)
    delta = FixedSource(fem.functionspace(mesh, ("DG", degree)))
    delta.coordinates = points.coordinates
    try:
        _set_kernels(delta, points)
    except OutsideMeshError as error:
        raise InputError(f"the source {error.complaint}") from None
    return delta


class FixedSource(fem.Function):  # type: ignore[misc]
    """This is the δ at some ``coordinates``, which a geometry needs in order to move the mesh."""

    coordinates: Vector


class MovingSource(Follower):
    """Holds δ and its derivatives by the place, as the components of one function."""

    def __init__(self, moving: MovingPoints, degree: int) -> None:
        mesh = moving.mesh
        dimension = mesh.geometry.dim
        is_linear = degree <= 1 and mesh.ufl_domain().is_piecewise_linear_simplex_domain()
        self._axes = list(_axes_of_derivatives(dimension, 1 if is_linear else 2))
        super().__init__(fem.functionspace(mesh, ("DG", degree, (len(self._axes),))))
        self.inputs = moving.inputs
        self.timed = any(
            isinstance(item, Scheduled) or (isinstance(item, Coefficient) and item.timed)
            for item in moving.inputs
        )
        self.places = moving.places
        self._moving = moving
        self._present = Coefficient(fem.functionspace(mesh, ("DG", 0, (dimension,))))
        self._present.timed = self.timed
        with suppress(SolveError):  # The unknown has no value yet.
            self.follow()

    def delta(self) -> Expression:
        """Return the Taylor polynomial of δ."""
        shift = self.places[0, :] - self._present
        terms = []
        for index, axes in enumerate(self._axes):
            term = self[index]
            for axis in axes:
                term *= shift[axis]
            is_square = len(set(axes)) < len(axes)
            terms.append(term / 2 if is_square else term)
        return sum(terms)

    def follow(self) -> None:
        if self._moving.follow():
            points = self._moving.points
            _set_kernels(self, points)
            self._present.x.array.reshape(-1, points.coordinates.shape[1])[:] = points.coordinates


def _axes_of_derivatives(dimension: int, order: int) -> Iterator[tuple[int, ...]]:
    """Yield the axes of each distinct derivative up to an order, the lowest order first."""
    for count in range(order + 1):
        yield from combinations_with_replacement(range(dimension), count)


def _set_kernels(function: fem.Function, points: Points) -> None:
    """Make a function's first component δ, and any others its derivatives. Collective."""
    space = function.function_space
    element = space.ufl_element().basix_element
    count = space.dofmap.bs
    function.x.array[:] = 0.0
    by_node = function.x.array.reshape(-1, count)
    for _, cell, reference in zip(*points.locate(), strict=True):
        loads = _basis_and_derivatives(space, cell, reference)[:count]
        mass = _mass_of_cell(space.mesh, element, cell)
        by_node[space.dofmap.list[cell]] += np.linalg.solve(mass, loads.T)
    function.x.scatter_forward()


def _mass_of_cell(mesh: Any, element: Any, cell: int) -> Vector:
    geometry_degree = mesh.ufl_domain().ufl_coordinate_element().degree
    degree = 2 * element.degree + mesh.topology.dim * geometry_degree
    places, weights = basix.make_quadrature(element.cell_type, degree)
    tangents = map_of_cell(mesh, cell, places, 1)[1:].transpose(1, 0, 2)
    volumes = weights * np.sqrt(np.linalg.det(tangents @ tangents.transpose(0, 2, 1)))
    shapes = element.tabulate(0, places)[0, :, :, 0]
    return np.asarray(shapes.T @ (volumes[:, None] * shapes))


def _basis_and_derivatives(space: fem.FunctionSpace, cell: int, reference: Vector) -> Vector:
    """Return the basis functions at a point, with a row for each derivative up to the second."""
    mesh = space.mesh
    values, slopes, curvatures = _by_order(
        space.ufl_element().basix_element.tabulate(2, reference[None])[:, 0, :, 0], len(reference)
    )
    _, tangents, bends = _by_order(
        map_of_cell(mesh, cell, reference[None], 2)[:, 0], len(reference)
    )
    inverse = np.linalg.pinv(tangents)
    gradients = inverse @ slopes
    hessians = np.einsum("ai,ijn,bj->abn", inverse, curvatures - bends @ gradients, inverse)
    by_order = [values, gradients, hessians]
    return np.array([by_order[len(axes)][axes] for axes in _axes_of_derivatives(len(inverse), 2)])


def _by_order(table: Vector, dimension: int) -> tuple[Vector, Vector, Vector]:
    """Split Basix's table of derivatives into values, first and second derivatives by axis."""
    units = np.eye(dimension, dtype=int)
    second = [[basix.index(*(first + other)) for other in units] for first in units]
    return table[0], table[1 : dimension + 1], table[np.array(second)]
