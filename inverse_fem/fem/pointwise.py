"""Any UFL expression at any points, with its derivatives.

A form compiler evaluates only at points that are fixed in the reference cell. So an expression is
cut at its *leaves*: the functions, their gradients, the constants and the coordinates. A leaf of a
function is linear in it, and so is a sparse matrix. What remains is a formula in the leaves, which
is compiled on an auxiliary mesh that has one cell for each point.
"""

from typing import Any, NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse
from ufl.algorithms import expand_derivatives
from ufl.classes import ConstantValue, Grad, Label, MultiIndex, SpatialCoordinate

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import Cells, locate_points, pull_back, push_forward
from inverse_fem.fem.forms import (
    Expression,
    Input,
    compile_at,
    components,
    inputs_of,
    require_real,
    reshaped,
)
from inverse_fem.fem.forms.scalars import ScalarGraph
from inverse_fem.fem.maps import Gathering, LinearMap
from inverse_fem.fem.solvers.matrices import owned, owned_size
from inverse_fem.fem.solvers.scales import scalar_parts

NON_AFFINE_DEGREES = 3
"""In a cell that is not affine, a gradient is no polynomial. It gets this much more degree."""

NO_VALUES_AT_POINTS = (
    "a field in a quadrature space has no values at other points; read another component, or "
    "take its mean with Integrals"
)


class _Located(NamedTuple):
    """These are the points that this rank takes, their cells and their reference coordinates."""

    indices: NDArray[np.intp]
    cells: Cells
    places: Vector


type _Weights = tuple[np.ndarray, Vector]
"""One component is read from these local dofs with these weights, with a row for each point."""

type CompiledLeaves = dict[tuple[ufl.AbstractFiniteElement, int], fem.Expression]
"""These are compiled basis functions on one mesh, by the element and the number of gradients."""


class Points:
    """Reads functions at points in a mesh, the same on every rank. Every member is collective.

    Args:
        mesh: The mesh.
        coordinates: A row for each point.
        tolerance: How far outside a point may lie, as a share of the mesh's size.
        approached_from: A place just beside each point, whose cell the point is read in. It
            decides on which side of a jump a point lies.
        compiled: What earlier points in this mesh have compiled. These points add to it.
    """

    def __init__(
        self,
        mesh: Mesh,
        coordinates: Vector,
        tolerance: float,
        approached_from: Vector | None = None,
        compiled: CompiledLeaves | None = None,
    ) -> None:
        self.mesh = mesh
        self.coordinates = coordinates
        self._tolerance = tolerance
        self._approached_from = approached_from
        self._compiled = {} if compiled is None else compiled
        self._located: _Located | None = None

    def __len__(self) -> int:
        return len(self.coordinates)

    def locate(self) -> _Located:
        """Find the points in the mesh, on the first call, and return those that this rank takes."""
        if self._located is None:
            sought = self.coordinates if self._approached_from is None else self._approached_from
            cells, places = locate_points(self.mesh, sought, self._tolerance)
            here = np.flatnonzero(cells >= 0)
            if self._approached_from is not None:
                places[here] = pull_back(self.mesh, self.coordinates[here], cells[here])
            self._located = _Located(here, cells[here], np.ascontiguousarray(places[here]))
        return self._located

    def in_mesh(self) -> Vector:
        """Return the coordinates of the places where the points were located, as rows."""
        return self._map_of_cells()[0]

    def jacobians(self) -> Vector:
        """Return the Jacobian of each point's cell there, for the mesh's nodes as they are now."""
        return self._map_of_cells()[1]

    def _map_of_cells(self) -> tuple[Vector, Vector]:
        indices, cells, places = self.locate()
        geometry = self.mesh.geometry
        element = self.mesh.ufl_domain().ufl_coordinate_element().basix_element
        nodes = geometry.x[geometry.dofmaps[0][cells], : geometry.dim]
        images, slopes = push_forward(element, places, nodes - nodes[:, :1])
        both = np.zeros((len(self), geometry.dim, 1 + self.mesh.topology.dim))
        both[indices] = np.dstack([images + nodes[:, 0], slopes])
        both = total(self.mesh.comm, both)
        return both[..., 0], both[..., 1:]

    def values(self, space: fem.FunctionSpace, gradients: int = 0) -> Gathering:
        """Return the map from a function to its components, or its gradient's, point by point.

        The rows of the components that ``at_quadrature_points`` marks are zero.
        """
        element = space.ufl_element()
        count = int(np.prod(space.value_shape))
        if element.is_real:
            columns = sparse.eye_array(count, owned_size(space))
            matrix = sparse.kron(np.ones((len(self), 1)), columns, format="csr")
            return Gathering(sparse.csr_array(matrix), self.mesh.comm)
        if at_quadrature_points(space).all():
            rows = len(self) * count * self.mesh.geometry.dim**gradients
            return Gathering(sparse.csr_array((rows, owned_size(space))), self.mesh.comm)
        if element.is_mixed:
            return self._of_mixed(space, gradients)

        parts = scalar_parts(space)
        nodal = all(part.element.interpolation_ident and not part.value_shape for part in parts)
        if nodal and not gradients and not element.is_symmetric:
            return self._gathering(space, [self._nodal(part) for part in parts])
        return self._gathering(space, self._through_lattice(space, gradients))

    def values_of_part(self, space: fem.FunctionSpace, index: int, gradients: int = 0) -> Gathering:
        """Return the rows of ``values`` for the components of one subspace."""
        part, dofs = space.sub(index).collapse()
        matrix = self.values(part, gradients).matrix
        columns = np.ravel(dofs)[matrix.indices]
        shape = (matrix.shape[0], owned_size(space))
        widened = sparse.csr_array((matrix.data, columns, matrix.indptr), shape=shape)
        return Gathering(widened, self.mesh.comm)

    def _of_mixed(self, space: fem.FunctionSpace, gradients: int) -> Gathering:
        parts = range(space.num_sub_spaces)
        blocks = [self.values_of_part(space, index, gradients).matrix for index in parts]
        point_of_row = [
            np.arange(len(self)).repeat(block.shape[0] // len(self)) for block in blocks
        ]
        by_point = np.argsort(np.concatenate(point_of_row), kind="stable")
        return Gathering(sparse.vstack(blocks, format="csr")[by_point], self.mesh.comm)

    def _nodal(self, part: fem.FunctionSpace) -> _Weights:
        """Return the weights for a scalar Lagrange space: its basis functions at the points."""
        _, cells, places = self.locate()
        dofs = part.dofmap.list[cells]
        return dofs, _shapes(part.element.basix_element, places).reshape(dofs.shape)

    def _through_lattice(self, space: fem.FunctionSpace, gradients: int) -> list[_Weights]:
        """Return the weights for any element, by interpolation in a lattice of compiled values."""
        _, cells, places = self.locate()
        degree = space.ufl_element().embedded_superdegree
        if not self.mesh.ufl_domain().is_piecewise_linear_simplex_domain():
            degree += NON_AFFINE_DEGREES
        lattice = basix.ufl.element("DG", self.mesh.basix_cell(), degree).basix_element

        key = (space.ufl_element(), gradients)
        if key not in self._compiled:
            leaf = ufl.TrialFunction(space)
            for _ in range(gradients):
                leaf = ufl.grad(leaf)
            leaf = ufl.as_vector(components(leaf))
            self._compiled[key] = compile_at(leaf, lattice.points, self.mesh.comm)
        # The axes are the point, the lattice's node, the component and the degree of freedom.
        at_lattice = self._compiled[key].eval(self.mesh, cells)
        weights = np.einsum("pl,plcd->cpd", _shapes(lattice, places), at_lattice)

        block = space.dofmap.bs
        dofs = space.dofmap.list[cells][:, :, None] * block + np.arange(block)
        return [(dofs.reshape(of_component.shape), of_component) for of_component in weights]

    def _gathering(self, space: fem.FunctionSpace, parts: list[_Weights]) -> Gathering:
        """Make the matrix from each component's weights. Every rank keeps the columns it owns."""
        points = self.locate().indices
        component_count = len(parts)
        rows_by_component = [
            (points * component_count + component).repeat(dofs.shape[1])
            for component, (dofs, _) in enumerate(parts)
        ]
        local_dofs = np.concatenate([dofs.ravel() for dofs, _ in parts])
        local_weights = np.concatenate([weights.ravel() for _, weights in parts])

        index_map = space.dofmap.index_map
        block = space.dofmap.index_map_bs
        nodes, within_node = np.divmod(local_dofs, block)
        global_dofs = index_map.local_to_global(nodes.astype(np.int32)) * block + within_node
        triplet = (np.concatenate(rows_by_component), global_dofs, local_weights)
        by_rank = self.mesh.comm.allgather(triplet)
        rows, columns, weights = map(np.concatenate, zip(*by_rank, strict=True))

        columns = columns - index_map.local_range[0] * block
        kept = (columns >= 0) & (columns < owned_size(space))
        shape = (len(self) * component_count, owned_size(space))
        matrix = sparse.csr_array((weights[kept], (rows[kept], columns[kept])), shape=shape)
        return Gathering(matrix, self.mesh.comm)


class PointValues:
    """Evaluates an expression at points, whole on every rank. Every member is collective.

    Attributes:
        shape: The number of points, and of the expression's components.
    """

    def __init__(self, expression: Expression, points: Points) -> None:
        self.expression = expand_derivatives(ufl.as_ufl(expression))
        require_real(self.expression)
        _require_values_everywhere(self.expression)
        self.shape = (len(points), len(components(self.expression)))

        # The values of all leaves make one table, with a row for each point.
        columns_of: dict[Expression, slice] = {}
        width = 0
        for leaf in _leaves(self.expression):
            size = int(np.prod(leaf.ufl_shape))
            columns_of[leaf] = slice(width, width + size)
            width += size
        self._values = np.zeros((len(points), max(width, 1)))
        self._columns_of = columns_of
        self.move_to(points)

        auxiliary_mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, len(points), [0.0, 1.0])
        table_space = fem.functionspace(auxiliary_mesh, ("DG", 0, self._values.shape[1:]))
        self._leaves = fem.Function(table_space)
        self._compiled = self._compile(columns_of)

    def move_to(self, points: Points) -> None:
        """Read at other points from now on. They must be as many as before."""
        self._constants: list[tuple[fem.Constant, slice]] = []
        self.functions: list[tuple[fem.Function, Gathering, slice]] = []
        for leaf, columns in self._columns_of.items():
            self._add(leaf, columns, points)

    def __call__(self) -> Vector:
        """Return the components at each point, for the present values of the inputs."""
        return self._evaluate()[:, : self.shape[1]].ravel()

    def slopes(self) -> Vector:
        """Return the derivative by point, component and leaf; 0 where there is none, as for √0."""
        slopes = self._evaluate()[:, self.shape[1] : -1].reshape(*self.shape, -1)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def derivative(self, function: fem.Function) -> LinearMap | None:
        """Return the derivative by a function, not yet refreshed, or None if it vanishes."""
        leaves = [(matrix, where) for source, matrix, where in self.functions if source is function]
        if not leaves:
            return None
        trial = ufl.TrialFunction(function.function_space)
        inputs = inputs_of(expand_derivatives(ufl.derivative(self.expression, function, trial)))
        return _Slope(self, leaves, inputs)

    def _compile(self, columns_of: dict[Expression, slice]) -> fem.Expression:
        """Compile the expression and its slopes, as formulas in the table of leaves."""
        stand_ins = {}
        for leaf, columns in columns_of.items():
            entries = [self._leaves[column] for column in range(columns.start, columns.stop)]
            stand_ins[leaf] = reshaped(entries, leaf.ufl_shape)
        formula = ufl.as_vector(components(ufl.replace(self.expression, stand_ins)))
        outputs = [*components(formula), *components(ufl.diff(formula, self._leaves))]
        # The last entry only tells the compiler of the mesh, should all others be numbers.
        outputs.append(self._leaves[0])
        return compile_at(ufl.as_vector(outputs), np.array([[0.5]]), MPI.COMM_SELF)

    def _add(self, leaf: Expression, where: slice, points: Points) -> None:
        """Note how a leaf gets its values, which fill some columns of the table of all leaves."""
        terminal = leaf
        gradients = 0
        while isinstance(terminal, Grad):
            terminal = terminal.ufl_operands[0]
            gradients = gradients + 1
        if isinstance(terminal, fem.Function):
            matrix = points.values(terminal.function_space, gradients)
            self.functions.append((terminal, matrix, where))
        elif isinstance(leaf, fem.Constant):
            self._constants.append((leaf, where))
        elif isinstance(leaf, SpatialCoordinate):
            self._values[:, where] = points.coordinates
        else:
            raise InputError(
                f"{type(terminal).__name__} has no value at a point; write a normal as a vector "
                "of numbers, or integrate over the boundary"
            )

    def _evaluate(self) -> Vector:
        """Return a row for each point, with the components and then their slopes."""
        values = self._values
        space = self._leaves.function_space
        for constant, where in self._constants:
            values[:, where] = np.ravel(constant.value)
        for function, matrix, where in self.functions:
            values[:, where] = (matrix @ owned(function)).reshape(len(values), -1)
        self._leaves.x.array.reshape(values.shape)[space.dofmap.list[:, 0]] = values
        cells = np.arange(len(values), dtype=np.int32)
        return np.asarray(self._compiled.eval(space.mesh, cells)[:, 0])


class _Slope(LinearMap):
    """Applies the chain rule: the formula's slopes, times the leaves' matrices."""

    def __init__(
        self, values: PointValues, leaves: list[tuple[Gathering, slice]], inputs: list[Input]
    ) -> None:
        self._values = values
        self._leaves = leaves
        self.inputs = inputs
        self._slopes: list[Vector] = []

    def refresh(self) -> None:
        if self._slopes and not self.inputs:
            return
        whole = self._values.slopes()
        slopes = [whole[..., where] for _, where in self._leaves]
        if not (self._slopes and all(map(np.array_equal, slopes, self._slopes))):
            self._slopes = slopes
            self.version += 1

    def entries(self) -> float:
        leaf_components = sum(where.stop - where.start for _, where in self._leaves)
        return float(np.prod(self._values.shape) * leaf_components)

    def __matmul__(self, x: Vector) -> Vector:
        rows = x.shape[:-1]
        count = self._values.shape[0]
        image = np.zeros((*rows, *self._values.shape))
        for (matrix, _), slope in zip(self._leaves, self._slopes, strict=True):
            image += np.einsum("pcl,...pl->...pc", slope, (matrix @ x).reshape(*rows, count, -1))
        return image.reshape(*rows, -1)

    def transposed(self, y: Vector) -> Vector:
        rows = y.shape[:-1]
        duals = y.reshape(*rows, *self._values.shape)
        images = [
            matrix.transposed(np.einsum("pcl,...pc->...pl", slope, duals).reshape(*rows, -1))
            for (matrix, _), slope in zip(self._leaves, self._slopes, strict=True)
        ]
        return sum(images[1:], images[0])


def at_quadrature_points(space: fem.FunctionSpace) -> np.ndarray:
    """Mark the components of a space that have values only at quadrature points."""
    if space.ufl_element().is_mixed:
        parts = [space.sub(index) for index in range(space.num_sub_spaces)]
        return np.concatenate([at_quadrature_points(part) for part in parts])
    return np.full(int(np.prod(space.value_shape)), space.ufl_element().is_quadrature)


def _require_values_everywhere(expression: Expression) -> None:
    """Refuse an expression that reads a component which lives at quadrature points."""
    functions = [item for item in inputs_of(expression) if isinstance(item, fem.Function)]
    marks = {function: at_quadrature_points(function.function_space) for function in functions}
    if not any(mark.any() for mark in marks.values()):
        return
    for leaf in ScalarGraph(expression).leaves():
        if leaf.terminal in marks and marks[leaf.terminal][leaf.flat_component]:
            raise InputError(NO_VALUES_AT_POINTS)


def _shapes(element: Any, places: Vector) -> Vector:
    """Return the value of each basis function, with a row for each place."""
    if not len(places):
        return np.zeros((0, element.dim))
    return np.asarray(element.tabulate(0, places)[0, :, :, 0])


def _leaves(expression: Expression) -> list[Any]:
    """List the terminals that are no literals, each with its gradients, in a fixed order."""
    found: dict[Any, None] = {}
    seen = set()
    pending = [expression]
    while pending:
        node = pending.pop()
        if id(node) in seen or isinstance(node, ConstantValue | MultiIndex | Label):
            continue
        seen.add(id(node))
        if isinstance(node, Grad) or not node.ufl_operands:
            found[node] = None
        else:
            pending += node.ufl_operands
    return list(found)
