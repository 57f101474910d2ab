"""Points whose places are expressions of the unknown, and so move through the mesh.

A form or an observation reads such a point through a Taylor polynomial about its present place.
The chain rule then gives the derivatives by the place, and `MovingPoints` keeps it up to date.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import ROUNDING, OutsideMeshError, diameter, extent
from inverse_fem.fem.forms import Expression, Input, compile_at, inputs_of, require_real
from inverse_fem.fem.forms.scalars import Leaf, Operation, ScalarGraph, evaluate
from inverse_fem.fem.maps import Watch
from inverse_fem.fem.pointwise import Points, PointValues
from inverse_fem.fem.solvers.matrices import owned

_NEWTON_STEPS = 30
"""A geometry is inverted in at most so many steps. One that is not folded needs about five."""

_SETTLED = 1e-13
"""The inversion ends when the points move by less than this share of the mesh's size."""


def as_places(value: Any, dimension: int, name: str) -> Expression:
    """Check a user's points, which may hold UFL, and return a matrix with a row for each."""
    try:
        places = _as_tensor(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a table of numbers and UFL expressions") from None
    shape = places.ufl_shape
    is_one_point = shape == (dimension,) or (shape == () and dimension == 1)
    if is_one_point:
        places = ufl.as_tensor([places if shape else [places]])
    elif len(shape) == 1 and dimension == 1:
        places = ufl.as_tensor([[coordinate] for coordinate in places])
    elif len(shape) != 2 or shape[1] != dimension:
        raise InputError(f"{name}: the shape is {shape}; expected (n, {dimension})")

    require_real(places)
    if not all(_is_a_number(leaf) for leaf in ScalarGraph(places).leaves()):
        raise InputError(
            f"{name} may depend on the time and on unknown numbers, as of a ScalarSpace, but not "
            "on x, the state or a field"
        )
    return places


class MovingPoints:
    """Finds some points in the mesh, again whenever their places change. Collective.

    Args:
        mesh: The mesh, which stays as it is.
        places: The places in space, from `as_places`.
        tolerance: How far outside a point may lie, as a share of the mesh's size.
        name: What messages call a point, such as "the source".
        geometry: The place in space of the mesh's point x, if that is not x itself.

    Attributes:
        inputs: The functions and constants that the points follow.
        points: The points of the mesh that are at those places, once `follow` has been called.
    """

    points: Points

    def __init__(
        self,
        mesh: Mesh,
        places: Expression,
        tolerance: float,
        name: str,
        geometry: Expression | None = None,
    ) -> None:
        self.mesh = mesh
        self.places = places
        self.inputs: list[Input] = inputs_of(places)
        self._graph = ScalarGraph(places)
        self._tolerance = tolerance
        self._name = name
        self._inverse = None
        if geometry is not None:
            self.inputs += inputs_of(geometry)
            self._inverse = _InverseGeometry(mesh, geometry)
        self._watch = Watch(self.inputs, mesh.comm)
        self._is_located = False

    def follow(self) -> bool:
        """Locate the points for the present values of the inputs, and return whether any changed.

        Raises:
            SolveError: A point is outside the mesh, which makes a trial step fail.
        """
        if not self._watch.changed() and self._is_located:
            return False
        self._is_located = False
        coordinates = _values(self._graph).reshape(self.places.ufl_shape)
        if not np.isfinite(coordinates).all():
            raise SolveError(f"the place of {self._name} is not finite for this parameter")
        try:
            if self._inverse is not None:
                coordinates = self._inverse.at(coordinates, self._tolerance)
            self.points = Points(self.mesh, coordinates, self._tolerance)
            self.points.locate()
        except OutsideMeshError as error:
            raise SolveError(f"{self._name} {error.complaint}") from None
        self._is_located = True
        return True


class _InverseGeometry:
    """Finds the points of the mesh that a geometry maps to given places, by Newton's method."""

    def __init__(self, mesh: Mesh, geometry: Expression) -> None:
        self._mesh = mesh
        both = [*ufl.SpatialCoordinate(mesh), *geometry]
        centre = basix.geometry(mesh.basix_cell()).mean(axis=0, keepdims=True)
        self._at_centres = compile_at(ufl.as_vector(both), centre, mesh.comm)
        self._image_and_slope = ufl.as_tensor([geometry, *_rows(ufl.grad(geometry))])
        self._values: PointValues | None = None

    def at(self, places: Vector, tolerance: float) -> Vector:
        """Return the mesh's point for each place. Every step is projected into the mesh."""
        size = diameter(self._mesh)
        settled = _SETTLED * size + ROUNDING * np.abs(extent(self._mesh)).max()
        points = self._nearest_centres(places)
        for _ in range(_NEWTON_STEPS):
            images, slopes = self._evaluate(points)
            steps = np.einsum("pij,pj->pi", np.linalg.pinv(slopes), places - images)
            previous = points
            points = self._nearest_inside(points + steps, np.linalg.norm(steps, axis=1).max())
            if np.abs(points - previous).max() <= settled:
                break

        is_missed = np.linalg.norm(places - images, axis=1) > tolerance * size + 10 * settled
        if is_missed.any():
            index = int(is_missed.argmax())
            where = ", ".join(f"{coordinate:.6g}" for coordinate in places[index])
            raise OutsideMeshError(index, f"at ({where}) is outside the body in its present shape")
        return points

    def _nearest_centres(self, places: Vector) -> Vector:
        """Return, for each place, the centre of the cell whose image is nearest to it."""
        from scipy.spatial import KDTree

        mesh = self._mesh
        dimension = mesh.geometry.dim
        cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
        rows = self._at_centres.eval(mesh, cells).reshape(len(cells), 2 * dimension)
        rows = np.concatenate(mesh.comm.allgather(rows))
        if not np.isfinite(rows).all():
            raise SolveError("the geometry is not finite for this parameter")
        _, nearest = KDTree(rows[:, dimension:], balanced_tree=False).query(places)
        return np.asarray(rows[nearest, :dimension])

    def _evaluate(self, coordinates: Vector) -> tuple[Vector, Vector]:
        """Return the image of each point, and the geometry's gradient there."""
        points = Points(self._mesh, coordinates, _SETTLED)
        if self._values is None:
            self._values = PointValues(self._image_and_slope, points)
        else:
            self._values.move_to(points)
        values = self._values().reshape(len(points), *self._image_and_slope.ufl_shape)
        return values[:, 0], values[:, 1:]

    def _nearest_inside(self, coordinates: Vector, step_length: float) -> Vector:
        """Return the points of the mesh that are nearest to some, which a step has led to."""
        mesh = self._mesh
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A step may end far outside.
            located = Points(mesh, coordinates, 2 * step_length / diameter(mesh)).locate()
        inside = np.zeros_like(coordinates)
        for index, cell, reference in zip(*located, strict=True):
            inside[index] = map_of_cell(mesh, cell, reference[None], 0)[0, 0]
        return total(mesh.comm, inside)


def map_of_cell(mesh: Mesh, cell: int, reference: Vector, order: int) -> Vector:
    """Return a cell's map and its derivatives in Basix's order, by derivative, point and axis."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cell], : mesh.geometry.dim]
    # Relative coordinates keep their digits far from the origin.
    mapped = element.tabulate(order, reference)[..., 0] @ (nodes - nodes[0])
    mapped[0] += nodes[0]
    return np.asarray(mapped)


def _rows(matrix: Expression) -> list[Expression]:
    return [matrix[row, :] for row in range(matrix.ufl_shape[0])]


def _as_tensor(value: Any) -> Expression:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return ufl.as_tensor([_as_tensor(item) for item in value])
    return ufl.as_ufl(value)


def _is_a_number(leaf: Leaf) -> bool:
    """Return whether a leaf has one value in the whole mesh."""
    if isinstance(leaf.terminal, fem.Function):
        return bool(leaf.terminal.ufl_element().is_real) and not leaf.gradients
    return isinstance(leaf.terminal, fem.Constant)


def _values(graph: ScalarGraph) -> Vector:
    """Evaluate an expression whose leaves are all numbers. Collective."""
    values: list[Any] = []
    for node in graph.nodes:
        if isinstance(node, Leaf):
            values.append(_entries(node.terminal)[node.flat_component])
        elif isinstance(node, Operation):
            with np.errstate(all="ignore"):
                values.append(evaluate(node, [values[operand] for operand in node.operands]))
        else:
            values.append(np.float64(node))
    return np.array([values[root] for root in graph.roots], dtype=float)


def _entries(item: Input) -> Vector:
    """Return the entries of a constant, or of a function that is one. Collective."""
    if isinstance(item, fem.Constant):
        return np.ravel(item.value)
    return np.concatenate(item.function_space.mesh.comm.allgather(owned(item)))
