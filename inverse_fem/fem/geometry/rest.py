"""Refusing readings whose meaning a geometry leaves open.

A sensor on a boundary that moves may be glued to it, or be buried as it passes. Data at nodes that
move may belong to the nodes, or to their first places. The user must say which is meant.
"""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere, largest
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import are_inside, diameter
from inverse_fem.fem.geometry.displacement import Displacement
from inverse_fem.fem.pointwise import Points
from inverse_fem.fem.solvers.matrices import owned
from inverse_fem.fem.spaces import FieldSpace

_NEAR = 2e-3
"""A point within this share of the mesh's size is on a boundary, as a polygon is on its arc."""

_AT_REST = 1e-6
"""A move of less than this share of the mesh's size, or of the largest move, is none."""


def keep_off_moving_boundaries(
    displacement: Displacement, coordinates: Vector, name: str, advice: str
) -> None:
    """Have a displacement refuse to move the boundary at any of some points. Collective.

    Args:
        displacement: The displacement.
        coordinates: The points, with a row for each. One that holds NaN is passed over.
        name: What the error calls a point, with ``{number}`` in place of its number.
        advice: What the error tells the user to do.
    """
    space = displacement.function_space
    mesh = space.mesh
    reach = _NEAR * diameter(mesh)
    known = np.flatnonzero(np.isfinite(coordinates).all(axis=1))
    near = known[are_inside(mesh, coordinates[known], _NEAR)]
    if not len(near):
        return
    points = Points(mesh, coordinates[near], _NEAR)
    places = points.in_mesh()
    axes = np.eye(mesh.geometry.dim)
    if not any(_leave(mesh, places, reach * axis).any() for axis in axes):
        return
    at_points = points.values(space)

    def check() -> None:
        moves = (at_points @ _scaled(displacement)).reshape(places.shape)
        crossed = near[_leave(mesh, places, reach * moves)]
        if len(crossed):
            subject = name.format(number=crossed[0] + 1)
            raise InputError(f"{subject} lies on a boundary that the geometry moves; {advice}")

    displacement.require(check)


def keep_at_rest(displacement: Displacement, measure: ufl.Measure | None) -> None:
    """Have a displacement refuse to move the nodes of a region with field data. Collective."""
    region = FieldSpace(displacement.function_space, measure=measure)

    def check() -> None:
        if anywhere(region.comm, (np.abs(region.select(_scaled(displacement))) > _AT_REST).any()):
            raise InputError(
                "the geometry moves the nodes at which a field is observed; set riding to true if "
                "the data belong to the nodes, or observe sensors at fixed places"
            )

    displacement.require(check)


def _scaled(displacement: fem.Function) -> Vector:
    """Return the owned entries over the largest of all; zero if they are only rounding."""
    mesh = displacement.function_space.mesh
    moves = np.nan_to_num(owned(displacement), posinf=0.0, neginf=0.0)
    size = float(largest(mesh.comm, np.abs(moves).max(initial=0.0)))
    return moves / size if size > _AT_REST * diameter(mesh) else np.zeros_like(moves)


def _leave(mesh: Mesh, places: Vector, steps: Vector) -> NDArray[np.bool_]:
    """Return whether a step forwards or backwards takes each place out of the mesh."""
    ahead = are_inside(mesh, places + steps, _AT_REST)
    behind = are_inside(mesh, places - steps, _AT_REST)
    return ~(ahead & behind)
