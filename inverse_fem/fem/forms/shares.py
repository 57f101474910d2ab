"""The share of a cell, or of a time step, in which a level function is positive.

The level is taken to be linear there. Its value in the middle, over its change from end to end,
then gives the share. The two corners of that ramp are rounded, so that the share has a continuous
slope. What the rounding adds to one cell or step it takes from the next, so sums stay right.
"""

from enum import Enum, auto
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Expression, inputs_of
from inverse_fem.fem.forms.scalars import ScalarGraph
from inverse_fem.fem.stepping.clock import Clock, Scheduled

_CELL_ROUNDING = 0.5
"""A corner of the ramp is rounded over this share of a cell, to either side."""

_STEP_ROUNDING = 0.25
"""A corner in time is rounded over this share of the shorter of two steps, to either side."""

_SQUARED_WIDTH = {"triangle": 4.5, "tetrahedron": 4.8}
"""A cell's squared width is about this many times the variance of its corners; 4 for a box."""


class Site(Enum):
    """This is where an expression is evaluated, which decides what it is averaged over."""

    CELLS = auto()
    """In an integral over cells, the share is that of the cell and of the step."""

    FACETS = auto()
    """In any other integral, it is that of the step, and of a cell's width around each point."""

    NODES = auto()
    """A Dirichlet value acts on two steps, and takes their shares as the scheme weighs them."""


class Shares:
    """Writes shares in UFL, for one mesh and one clock. Every method is collective."""

    def __init__(self, mesh: Mesh, clock: Clock | None) -> None:
        self._mesh = mesh
        self._clock = clock

    def of(self, level: Expression, site: Site) -> Expression:
        """Return the share in which a level is positive."""
        if not self.varies_in_time(level):
            return self._in_space(level, 0.0, site)
        share = self._of_step(level, site, ahead=0)
        clock = self._clock
        assert clock is not None
        if site is not Site.NODES or np.all(clock.thetas == 1):
            return share

        # This mean also leaves nothing that alternates, so Crank–Nicolson does not oscillate.
        before = clock.thetas * clock.dt.values
        after = (clock.dt.values - before).take(np.arange(len(before)) + 1, mode="clip")
        weight = clock.scheduled(before / (before + after), "weight of the step before a node")
        following = self._of_step(level, site, ahead=1)
        return following + weight * (share - following)

    def alignment(self, first: Expression, second: Expression, site: Site) -> Expression | None:
        """Return the product of two levels' slopes; None unless both vary along one axis alone.

        Such are the two ends of a pulse, or the faces of a layer, which may lie in one cell.
        """
        first_slopes = self._slopes(first, site)
        second_slopes = self._slopes(second, site)
        if len(first_slopes) != 1 or first_slopes.keys() != second_slopes.keys():
            return None
        (axis,) = first_slopes
        return first_slopes[axis] * second_slopes[axis]

    def _slopes(self, level: Expression, site: Site) -> dict[str, Expression]:
        """Return how a level changes along each of x, y, z and t that it depends on."""
        slopes = {}
        if self.varies_in_time(level):
            slopes["t"] = self._at_end_of_step(level, 0) - self._at_end_of_step(level, -1)
        if varies_in_space(level):
            coordinates = ufl.SpatialCoordinate(self._mesh)
            leaves = ScalarGraph(level).leaves()
            axes = {leaf.flat_component for leaf in leaves if leaf.terminal == coordinates}
            gradient = self.gradient(level, site)
            for axis in range(len(gradient)) if fields_in(level) else axes:
                slopes["xyz"[axis]] = gradient[axis]
        return slopes

    def varies_in_time(self, level: Expression) -> bool:
        """Return whether a level follows the time, directly or through a known curve."""
        schedules = [item for item in inputs_of(level) if isinstance(item, Scheduled)]
        return any(item is not item.clock.dt for item in schedules)

    def follow_mesh(self) -> None:
        """Measure the cells again, if a share reads their sizes."""
        if "_cells" in vars(self):
            self._cells.measure()

    def gradient(self, level: Expression, site: Site) -> Expression:
        """Return a level's gradient; in an integral over cells, that at the cell's centre."""
        return self._at(expand_derivatives(ufl.grad(level)), site)

    @cached_property
    def _cells(self) -> "_CellSizes":
        return _CellSizes(self._mesh)

    def _at(self, expression: Expression, site: Site) -> Expression:
        if site is not Site.CELLS:
            return expression
        return ufl.replace(expression, {ufl.SpatialCoordinate(self._mesh): self._cells.centres})

    def _in_space(self, level: Expression, change: Expression | float, site: Site) -> Expression:
        """Return the share for a level that varies in space, and by ``change`` within the step."""
        cells = self._cells
        gradient = self.gradient(level, site)
        middle = self._at(level, site)
        if site is Site.CELLS and fields_in(level):
            middle = level + ufl.dot(gradient, cells.centres - ufl.SpatialCoordinate(self._mesh))
        extents = cells.extents if site is Site.CELLS else cells.nodal_extents
        squared_width = ufl.dot(gradient, extents * gradient) + change**2
        return _ramp(middle, squared_width, _CELL_ROUNDING, _CELL_ROUNDING)

    def _of_step(self, level: Expression, site: Site, ahead: int) -> Expression:
        """Return the share of the present step, or of one that lies so many steps ahead."""
        first = self._at_end_of_step(level, ahead - 1)
        last = self._at_end_of_step(level, ahead)
        middle = (first + last) / 2
        change = last - first
        if varies_in_space(level):
            return self._in_space(middle, change, site)

        at_first = self._rounding(ahead, towards=-1)
        at_last = self._rounding(ahead, towards=1)
        rises = ufl.gt(change, 0)
        at_high = ufl.conditional(rises, at_last, at_first)
        at_low = ufl.conditional(rises, at_first, at_last)
        return _ramp(middle, change**2, at_low, at_high)

    def _at_end_of_step(self, level: Expression, ahead: int) -> Expression:
        """Return a level at the end of a step, whichever time in the step it is written for."""
        moved: dict[Expression, Expression] = {}
        for item in inputs_of(level):
            if not isinstance(item, Scheduled):
                continue
            clock = item.clock
            if item is clock.dt:
                moved[item] = ufl.zero()
            else:
                key = ("shifted", item.count(), ahead)
                moved[item] = clock.scheduled(_shifted(item.values, ahead), key)
        return ufl.replace(level, moved)

    def _rounding(self, ahead: int, towards: int) -> Scheduled:
        """Return the share of a step that is rounded at its start (−1) or at its end (1)."""
        assert self._clock is not None
        durations = self._clock.dt.values
        steps = np.arange(len(durations)) + ahead
        length = durations.take(steps, mode="clip")
        shorter = np.minimum(length, durations.take(steps + towards, mode="clip"))
        key = ("rounding", ahead, towards)
        return self._clock.scheduled(_STEP_ROUNDING * shorter / length, key)


def fields_in(level: Expression) -> list[fem.Function]:
    """List the functions in a level that may differ from place to place."""
    functions = [item for item in inputs_of(level) if isinstance(item, fem.Function)]
    return [function for function in functions if not function.ufl_element().is_real]


def varies_in_space(level: Expression) -> bool:
    """Return whether a level holds a coordinate or a field."""
    return bool(extract_type(level, ufl.SpatialCoordinate) or fields_in(level))


def _shifted(values: Vector, ahead: int) -> Vector:
    """Return the value of the step before (−1) or after (1) each, extrapolated at the ends."""
    padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
    return padded[1 + ahead : 1 + ahead + len(values)]


def _ramp(
    middle: Expression,
    squared_width: Expression,
    low_rounding: Expression | float,
    high_rounding: Expression | float,
) -> Expression:
    """Return the rounded share, which is exactly 0 or 1 away from the level's zero."""
    position = middle / ufl.sqrt(squared_width)
    high = position + 0.5
    low = position - 0.5
    between = _positive_part(high, high_rounding) - _positive_part(low, low_rounding)
    share = ufl.conditional(ufl.gt(low, low_rounding), 1.0, between)
    # At the centre of a circle the gradient is zero, or is no number.
    sharp = ufl.conditional(ufl.gt(middle, 0), 1.0, 0.0)
    return ufl.conditional(ufl.gt(squared_width, 0), share, sharp)


def _positive_part(value: Expression, rounding: Expression | float) -> Expression:
    """Return max(value, 0), with a parabola in place of the corner."""
    parabola = (value + rounding) ** 2 / (4 * rounding)
    below = ufl.conditional(ufl.gt(value, -rounding), parabola, 0.0)
    return ufl.conditional(ufl.gt(value, rounding), value, below)


class _CellSizes:
    """Holds the place and the size of the cells as functions. Collective.

    Attributes:
        centres: The mean of each cell's corners.
        extents: The matrix E for which g·Eg is the squared change, across the cell, of a function
            with the gradient g. So a long, thin cell has its own width in each direction.
        nodal_extents: The mean of that matrix around each vertex, which is continuous.
    """

    def __init__(self, mesh: Mesh) -> None:
        size = mesh.geometry.dim
        self._mesh = mesh
        self.centres = fem.Function(fem.functionspace(mesh, ("DG", 0, (size,))))
        self.extents = fem.Function(fem.functionspace(mesh, ("DG", 0, (size, size))))
        self.nodal_extents = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (size, size))))
        self.measure()

    def measure(self) -> None:
        """Fill the functions from the mesh as it is."""
        size = self._mesh.geometry.dim
        nodal_space = self.nodal_extents.function_space
        vertices = nodal_space.dofmap.list
        corners = nodal_space.tabulate_dof_coordinates()[vertices, :size]
        centres = corners.mean(axis=1)
        offsets = corners - centres[:, None]
        factor = _SQUARED_WIDTH.get(self._mesh.topology.cell_name(), 4.0) / vertices.shape[1]
        extents = factor * np.einsum("cvi,cvj->cij", offsets, offsets).reshape(-1, size**2)
        for function, values in ((self.centres, centres), (self.extents, extents)):
            rows = function.function_space.dofmap.list[:, 0]
            function.x.array.reshape(-1, values.shape[1])[rows] = values

        # The last column counts the cells around a vertex.
        owned = self._mesh.topology.index_map(self._mesh.topology.dim).size_local
        terms = np.column_stack([extents, np.ones(len(extents))])
        sums = la.vector(nodal_space.dofmap.index_map, size**2 + 1)
        table = sums.array.reshape(-1, size**2 + 1)
        np.add.at(table, vertices[:owned], terms[:owned, None])
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        self.nodal_extents.x.array[:] = (table[:, :-1] / table[:, -1:]).ravel()
