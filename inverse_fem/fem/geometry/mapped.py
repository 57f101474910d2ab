"""A geometry that is tied to one model, and rewrites its formulas."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from inverse_fem.core.errors import InputError
from inverse_fem.fem.forms import Expression, Input, Precomputed, fix_quadrature, inputs_of
from inverse_fem.fem.forms.spreading import Spreading
from inverse_fem.fem.geometry.boundaries import MovingBoundary, displacement_of
from inverse_fem.fem.geometry.displacement import Derived, Displacement, MovedSize, VertexMoves
from inverse_fem.fem.geometry.nodal import NodalValues, as_vector
from inverse_fem.fem.geometry.pullback import PullBack, has_an_axis
from inverse_fem.fem.geometry.rest import keep_off_moving_boundaries
from inverse_fem.fem.geometry.sources import PlacesInMesh
from inverse_fem.fem.geometry.unknowns import ChainedUnknowns
from inverse_fem.fem.places import MovingPoints, as_places
from inverse_fem.fem.sources import ON_THE_BOUNDARY, FixedSource, MovingSource, dirac
from inverse_fem.fem.stepping.clock import Clock
from inverse_fem.fem.unknowns.binding import Unknowns, UnknownSpaces

type Geometry = Callable[..., Any] | MovingBoundary | Sequence[MovingBoundary] | None
"""A geometry is a function ``(x, m)`` that returns the place of x, or some moving boundaries."""


def bind_geometry(
    geometry: Geometry, spaces: UnknownSpaces, mesh: Mesh, clock: Clock | None, highest_degree: int
) -> tuple[Unknowns, Spreading]:
    """Return a model's unknowns, and what rewrites each of its real formulas. Collective."""
    if geometry is None:
        return Unknowns(spaces, mesh), Spreading(mesh, clock, highest_degree)
    unknowns = ChainedUnknowns(spaces, mesh)
    return unknowns, MappedFormulas(geometry, unknowns, mesh, clock, highest_degree)


class MappedFormulas(Spreading):
    """Pulls each of a model's formulas back to the given mesh, and then spreads its moving jumps.

    A jump that stays where it is in space moves through the mesh, and so is spread too.

    Attributes:
        displacement: How far each node moves, for the parameter that was assigned last.
    """

    displacement: Displacement

    def __init__(
        self,
        geometry: Geometry,
        unknowns: ChainedUnknowns,
        mesh: Mesh,
        clock: Clock | None,
        highest_degree: int,
    ) -> None:
        if mesh.geometry.dim != mesh.topology.dim:
            raise InputError("a geometry cannot move a curve or a surface in space")
        super().__init__(mesh, clock, highest_degree)
        self._derived: list[Derived] = unknowns.derived
        self.displacement = _displacement(geometry, unknowns.symbol, mesh)
        self._derived.append(self.displacement)
        self._pull_back = PullBack(self.displacement, lambda: self._vertex_moves)
        self._substitutes: dict[Input, Expression] = {}

    def form(self, form: Any, place: str) -> Any:
        if isinstance(form, ufl.Form):
            form = self._pulled_back(form)
        return super().form(form, place)

    def at_points(self, expression: Expression | float, place: str) -> Expression:
        pulled_back = self._pull_back.expression(ufl.as_ufl(expression))
        return super().at_points(self._substituted(pulled_back), place)

    @cached_property
    def _vertex_moves(self) -> Derived:
        self._derived.append(VertexMoves(self.displacement))
        return self._derived[-1]

    def _may_move_a_jump(self, variable: fem.Function) -> bool:
        return variable is self.displacement or super()._may_move_a_jump(variable)

    def _pulled_back(self, form: ufl.Form) -> ufl.Form:
        """Return the form that equals one on the moved mesh, with the same quadrature."""
        self.displacement.has_an_axis |= has_an_axis(form)
        integrals = fix_quadrature(form, self._highest_degree).integrals()
        return self._substituted(ufl.Form([*map(self._pull_back.integral, integrals)]))

    def _substituted(self, item: Any) -> Any:
        """Replace the sizes of regions and the point sources, which belong to the given mesh."""
        kinds = Precomputed | FixedSource | MovingSource
        found = [source for source in inputs_of(item) if isinstance(source, kinds)]
        for source in found:
            if source not in self._substitutes:
                self._substitutes[source] = self._substitute(source)
        substitutes = {source: self._substitutes[source] for source in found}
        return ufl.replace(item, substitutes) if found else item

    def _substitute(self, source: Precomputed | FixedSource | MovingSource) -> Expression:
        if isinstance(source, Precomputed):
            self._derived.append(MovedSize(self._pulled_back(source.form), self.displacement))
            return self._derived[-1]
        if isinstance(source, FixedSource):
            advice = "give its place as an expression of the unknown"
            keep_off_moving_boundaries(self.displacement, source.coordinates, "a source", advice)
            places = as_places(source.coordinates, self._mesh.geometry.dim, "a source's position")
            return self._delta(source, places)
        if source.timed:
            raise InputError("with a geometry, a source's place cannot depend on the time")
        # The other components are the derivatives of δ, which the new δ has in itself.
        return ufl.as_vector([self._delta(source, source.places), *[0] * (len(source) - 1)])

    def _delta(self, source: fem.Function, places: Expression) -> Expression:
        """Return the moved mesh's δ at some places in space."""
        moving = MovingPoints(self._mesh, places, ON_THE_BOUNDARY, "the source", self.displacement)
        in_mesh = PlacesInMesh(moving)
        self._derived.append(in_mesh)
        return dirac(source.function_space, in_mesh.rows()) / self._pull_back.volume


def _displacement(geometry: Geometry, m: Any, mesh: Mesh) -> Displacement:
    """Return the displacement that the user's argument states."""
    space = fem.functionspace(mesh, mesh.ufl_domain().ufl_coordinate_element())
    if callable(geometry) and not isinstance(geometry, ufl.core.expr.Expr):
        x = ufl.SpatialCoordinate(mesh)
        place = as_vector(geometry(x, m), len(x), "the place that the geometry returns")
        nodes = np.arange(space.dofmap.index_map.size_local)
        return Displacement(space, [NodalValues(place - x, space, nodes)])

    boundaries: list[Any] = list(geometry) if isinstance(geometry, list | tuple) else [geometry]
    if not boundaries or not all(isinstance(item, MovingBoundary) for item in boundaries):
        raise InputError(
            "geometry must be a function (x, m) that returns the place of x, a MovingBoundary, or "
            "a list of those boundaries"
        )
    return displacement_of(boundaries, m, space)
