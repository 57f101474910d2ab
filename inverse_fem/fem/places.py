"""Points whose places are expressions of the unknown, and so move through the mesh.

A form or an observation reads such a point through a Taylor polynomial about its present place.
The chain rule then gives the derivatives by the place, and `MovingPoints` keeps it up to date.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from scipy import sparse
from ufl.algorithms import expand_derivatives

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import OutsideMeshError
from inverse_fem.fem.forms import Expression, Input, inputs_of, require_real
from inverse_fem.fem.forms.scalars import Leaf, Operation, ScalarGraph, evaluate
from inverse_fem.fem.maps import Gathering, Watch
from inverse_fem.fem.pointwise import CompiledLeaves, Points
from inverse_fem.fem.solvers.matrices import owned, owned_size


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


def known_coordinates(places: Expression) -> Vector:
    """Return the coordinates of some places that are plain numbers, and NaN for the others."""
    graph = ScalarGraph(places)
    nodes = [graph.nodes[root] for root in graph.roots]
    known = [np.nan if isinstance(node, Leaf | Operation) else node for node in nodes]
    return np.array(known, dtype=float).reshape(places.ufl_shape)


class MovingPoints:
    """Finds some points in the mesh, again whenever their places change. Collective.

    Args:
        mesh: The mesh, which stays as it is.
        places: The places in space, from `as_places`.
        tolerance: How far outside a point may lie, as a share of the mesh's size.
        name: What messages call a point, such as "the source". Several get their numbers too.
        displacement: How far a geometry moves each of the mesh's nodes, if one does.
        riding: Whether each place is one in the given mesh, which moves with it.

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
        displacement: fem.Function | None = None,
        riding: NDArray[np.bool_] | bool = False,
    ) -> None:
        self.mesh = mesh
        self.places = places
        self.inputs: list[Input] = inputs_of(places)
        self._graph = ScalarGraph(places)
        self._slope_graphs: dict[fem.Function, ScalarGraph] = {}
        self._compiled: CompiledLeaves = {}
        self._tolerance = tolerance
        self._name = name
        self._in_space = ~np.broadcast_to(riding, places.ufl_shape[0])
        self._displacement = displacement if self._in_space.any() else None
        if self._displacement is not None:
            self.inputs.append(self._displacement)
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
        if self._displacement is not None:
            with moved_by(self._displacement):
                in_space = self._located(coordinates, self._in_space)
            coordinates[self._in_space] = in_space.in_mesh()
        self.points = self._located(coordinates, np.ones(len(coordinates), dtype=bool))
        self._is_located = True
        return True

    def drift(self, function: fem.Function) -> Gathering:
        """Return the derivative of the points' coordinates in the mesh by one of the inputs.

        A place p in space is at the X for which X + d(X) = p. So δX = (I + ∇d)⁻¹(δp − δd).
        """
        count, dimension = self.places.ufl_shape
        space = function.function_space
        if function is self._displacement:
            stays = sparse.diags_array(self._in_space.repeat(dimension).astype(float))
            matrix = -stays @ self.points.values(space).matrix
        else:
            if function not in self._slope_graphs:
                slopes = expand_derivatives(ufl.diff(self.places, function))
                self._slope_graphs[function] = ScalarGraph(slopes)
            whole = _values(self._slope_graphs[function]).reshape(count * dimension, -1)
            matrix = sparse.csr_array(whole[:, : owned_size(space)])
        if self._displacement is not None:
            matrix = block_diagonal(self._inverse_gradients(self._displacement)) @ matrix
        return Gathering(sparse.csr_array(matrix), self.mesh.comm)

    def _inverse_gradients(self, displacement: fem.Function) -> Vector:
        """Return (I + ∇d)⁻¹ at each point that stays in space, and I at those that ride."""
        given = self.points.jacobians()
        with moved_by(displacement):
            moved = self.points.jacobians()
        inverses = given @ np.linalg.inv(moved)
        inverses[~self._in_space] = np.eye(inverses.shape[1])
        return np.asarray(inverses)

    def _located(self, coordinates: Vector, chosen: NDArray[np.bool_]) -> Points:
        points = Points(self.mesh, coordinates[chosen], self._tolerance, compiled=self._compiled)
        try:
            points.locate()
        except OutsideMeshError as error:
            number = f" {np.flatnonzero(chosen)[error.index] + 1}" if len(chosen) > 1 else ""
            shape = "" if self._displacement is None else " in its present shape"
            raise SolveError(f"{self._name}{number} {error.complaint}{shape}") from None
        return points


@contextmanager
def moved_by(displacement: fem.Function | None) -> Iterator[None]:
    """Move the nodes of a mesh for a block, in which no model may be solved.

    Args:
        displacement: How far each node moves, in the element of the mesh's coordinates. None moves
            nothing.
    """
    if displacement is None:
        yield
        return
    space = displacement.function_space
    geometry = space.mesh.geometry
    moves = np.zeros((len(geometry.x), geometry.dim))
    moves[geometry.dofmaps[0]] = displacement.x.array.reshape(-1, geometry.dim)[space.dofmap.list]
    given = geometry.x.copy()
    geometry.x[:, : geometry.dim] += moves
    try:
        yield
    finally:
        geometry.x[:] = given


def block_diagonal(blocks: Vector) -> sparse.csr_array:
    """Return the matrix that has these blocks along its diagonal."""
    count = len(blocks)
    parts = (np.ascontiguousarray(blocks), np.arange(count), np.arange(count + 1))
    return sparse.bsr_array(parts, shape=np.multiply(count, blocks.shape[1:])).tocsr()


def map_of_cell(mesh: Mesh, cell: int, reference: Vector, order: int) -> Vector:
    """Return a cell's map and its derivatives in Basix's order, by derivative, point and axis."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cell], : mesh.geometry.dim]
    # Relative coordinates keep their digits far from the origin.
    mapped = element.tabulate(order, reference)[..., 0] @ (nodes - nodes[0])
    mapped[0] += nodes[0]
    return np.asarray(mapped)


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
