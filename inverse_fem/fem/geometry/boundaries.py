"""A geometry that is stated by the boundaries that move, and a boundary's profile as an unknown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.tagged import Region, TaggedMesh
from inverse_fem.fem.forms import call_with, inputs_of, involves
from inverse_fem.fem.geometry.displacement import Displacement
from inverse_fem.fem.geometry.extension import extension_from
from inverse_fem.fem.geometry.nodal import NodalValues, as_vector
from inverse_fem.fem.geometry.surfaces import Surfaces, gathered_facets
from inverse_fem.fem.penalties.roughness import H1
from inverse_fem.fem.solvers.matrices import assign
from inverse_fem.fem.spaces import FieldSpace


@dataclass(frozen=True, eq=False)
class MovingBoundary:
    """States a model's ``geometry`` by a boundary that moves. The mesh follows it smoothly.

    All other boundaries, and the borders between regions, keep their shape. A flat one that meets
    the moving boundary lets its nodes slide. A model also takes a list of moving boundaries.

    Args:
        domain: The mesh with its regions.
        region: A region of facets, or a region of cells whose border moves; or a list of them.
        displacement: A function that returns how far a point moves, in UFL: a vector, or a scalar
            that counts along the outward normal. It names what it needs among the unknown ``m``,
            the point ``x`` of the given mesh and the normal ``n`` there.

    Example:
        ```python
        domain = ifem.box_mesh(MPI.COMM_WORLD, [4])
        wall = ifem.elliptic_model(
            domain,
            ifem.ScalarSpace(domain.mesh),
            boundary=[ifem.Flux("left", 1.0), ifem.Dirichlet("right", 0.0)],
            geometry=ifem.MovingBoundary(domain, "right", lambda m: -m),
            observe=ifem.PointSensors([[0.0]]),
        )
        assert np.isclose(wall(0.3)[0], 0.7)
        ```
    """

    domain: TaggedMesh
    region: Region | Sequence[Region]
    displacement: Callable[..., Any]

    @property
    def regions(self) -> list[Region]:
        """Return the regions that move, as a list."""
        if isinstance(self.region, str) or not isinstance(self.region, Sequence):
            return [self.region]
        return list(self.region)


class ProfileSpace(FieldSpace):
    """Holds an unknown number at each point of a boundary, such as a wall's loss. Collective.

    It is a field on that boundary, so penalties and priors act along it. The default method takes
    the penalty ``H1`` for it, since steps in L² give a boundary teeth of the size of its cells.

    Args:
        domain: The mesh with its regions.
        region: The region of the boundary.
    """

    smoothing = H1()

    def __init__(self, domain: TaggedMesh, region: Region) -> None:
        _require_regions(domain)
        space = fem.functionspace(domain.mesh, ("Lagrange", 1))
        super().__init__(space, measure=domain.ds(domain.tag(region, domain.dim - 1)))


def displacement_of(
    boundaries: Sequence[MovingBoundary], m: Any, space: fem.FunctionSpace
) -> Displacement:
    """Return the displacement of all nodes when some boundaries move. Collective."""
    for boundary in boundaries:
        _require_regions(boundary.domain)
        if boundary.domain.mesh is not space.mesh:
            raise InputError("a moving boundary and the state must be on the same mesh")
    surfaces = Surfaces(boundaries[0].domain, space, [item.regions for item in boundaries])

    x = ufl.SpatialCoordinate(space.mesh)
    parts = []
    for index, boundary in enumerate(boundaries):
        normal = fem.Function(space)
        move = call_with(boundary.displacement, m, m=m, x=x, n=normal)
        if isinstance(move, ufl.core.expr.Expr | int | float) and not ufl.as_ufl(move).ufl_shape:
            move = move * normal
        move = as_vector(move, len(x), f"the displacement of '{boundary.region}'")
        if involves(inputs_of(move), [normal]):
            assign(normal, surfaces.normals(index).ravel())
        parts.append(NodalValues(move, space, np.flatnonzero(surfaces.moving[index])))
    return Displacement(space, parts, extension_from(surfaces, space))


def surfaces_of(geometry: Any, space: fem.FunctionSpace) -> Vector:
    """Return the nodes of each facet on the surfaces that a geometry knows. Collective."""
    first = geometry[0] if isinstance(geometry, list | tuple) else geometry
    untagged = TaggedMesh(space.mesh, {}, {}, lambda _: {})
    domain = first.domain if isinstance(first, MovingBoundary) else untagged
    return gathered_facets(domain, space, []).points


def _require_regions(domain: TaggedMesh) -> None:
    if not isinstance(domain, TaggedMesh):
        raise InputError("a boundary that moves needs a domain from read_mesh or box_mesh")
