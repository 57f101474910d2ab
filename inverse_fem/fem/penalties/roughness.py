"""Penalties on the roughness of a field.

Lengths default to shares of the mesh's size, so the penalties do not depend on its units.
"""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse, special

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.metric import BlockMetric, Metric
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import ProductSpace, Space, Vector
from inverse_fem.fem.domains.points import diameter, extent
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import FormMatrix, Matrix, assemble_matrix, assign, combine
from inverse_fem.fem.spaces import FieldSpace, ScalarSpace


class _FieldPenalty(ABC):
    """Acts on each field among the unknowns. Scalar unknowns get their L² norm."""

    def metric(self, space: Space) -> Metric:
        """The metric for one run. Collective."""
        if isinstance(space, ProductSpace):
            return BlockMetric(space, [self.metric(part) for part in space.parts.values()])
        if not isinstance(space, FieldSpace):
            name = type(self).__name__
            raise InputError(f"{name} needs a finite element unknown; use L2 or MatrixPenalty")
        return Metric(space) if isinstance(space, ScalarSpace) else self._on_field(space)

    @abstractmethod
    def _on_field(self, space: FieldSpace) -> Metric: ...

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                require_range(name, value)


@dataclass(frozen=True)
class H1(_FieldPenalty):
    """weight · (‖x‖² + ℓ²‖∇x‖²). The ``length`` ℓ is by default a third of the mesh's size."""

    length: float | None = None
    weight: float = 1.0

    def _on_field(self, space: FieldSpace) -> Metric:
        length = self.length or diameter(space.mesh) / 3
        stiffness = space.restrict(assemble_matrix(_stiffness(space)))
        matrix = combine(self.weight * length**2, stiffness, self.weight, space.mass)
        return _SparseMetric(space, matrix)


@dataclass(frozen=True)
class Seminorm(_FieldPenalty):
    """weight · ‖∇x‖² or weight · ‖∇²x‖², by ``order``, on any mesh.

    Constants, and for order 2 affine functions, go free. Jumps across facets stand in for the
    derivatives that the elements lack.
    """

    order: int = 1
    weight: float = 1.0

    def _on_field(self, space: FieldSpace) -> Metric:
        if self.order not in (1, 2):
            raise InputError(f"a seminorm has order 1 or 2, not {self.order}; see Differences")
        form = _stiffness(space) if self.order == 1 else _bending(space)
        matrix = space.restrict(assemble_matrix(self.weight * form))
        shift = 0.1 * self.weight / diameter(space.mesh) ** (2 * self.order)
        low, high = extent(space.mesh)
        polynomials = [np.ones(space.size)]
        if self.order == 2:
            polynomials += list(((space.points - low) / (high - low).max()).T)
        return _SparseMetric(space, matrix, combine(1.0, matrix, shift, space.mass), polynomials)


@dataclass(frozen=True)
class Differences(_FieldPenalty):
    """weight · ‖Lx‖², where L takes plain differences of an ``order`` along each grid line.

    The nodes must form a tensor grid, evenly spaced or not. Every rank builds all of L, so this
    is for small grids.
    """

    order: int = 1
    weight: float = 1.0

    def _on_field(self, space: FieldSpace) -> Metric:
        require_count("order", self.order)
        points = np.concatenate(space.comm.allgather(space.points)) / diameter(space.mesh)
        places = np.array([_ranks(axis) for axis in points.T])
        shape = tuple(places.max(axis=1) + 1)
        if np.prod(shape) != len(points) or min(shape) <= self.order:
            raise InputError(
                f"Differences({self.order}) needs a scalar field on a tensor grid with more than "
                f"{self.order} nodes a side; on other meshes use Seminorm"
            )
        whole = sparse.csr_array((len(points), len(points)))
        for axis, size in enumerate(shape):
            line = sparse.csr_array(np.diff(np.eye(size), self.order, axis=0))
            before, after = (sparse.eye_array(int(np.prod(s))) for s in _around(shape, axis))
            whole = whole + self.weight * sparse.kron(before, sparse.kron(line.T @ line, after))
        order = np.ravel_multi_index(tuple(places), shape)
        mine = slice(space.offset, space.offset + space.size)
        shift = 0.1 * self.weight / max(shape) ** (2 * self.order) * sparse.eye_array(len(points))
        matrix, definite = [
            _distribute(m.tocsr()[order[mine]][:, order], space) for m in (whole, whole + shift)
        ]
        steps = places[:, mine].T / np.array(shape) - 0.5
        powers = itertools.product(range(self.order), repeat=len(shape))
        return _SparseMetric(space, matrix, definite, [np.prod(steps**p, axis=1) for p in powers])


@dataclass(frozen=True)
class TotalVariation(_FieldPenalty):
    """∫|∇(x − x₀)|, which keeps edges, by lagged diffusivity.

    Each step uses ∫w|∇s|² with w = 1/√(1 + |∇(x − x₀)|²/g²). The slope g is that of a rise by
    ``smoothing`` times the range of x − x₀ over the mesh's size: gentler slopes are smoothed as
    in H¹. A small L² term keeps the penalty definite.
    """

    smoothing: float = 0.3
    weight: float = 1.0

    def _on_field(self, space: FieldSpace) -> Metric:
        return _LaggedMetric(space, self)


@dataclass(frozen=True)
class Matern(_FieldPenalty):
    """The precision of a Gaussian field with Matérn covariance, (κ² − Δ)⁻² up to a factor.

    Away from the boundary the field has standard ``deviation``, and its correlation falls to
    about 0.14 over the ``length``; by default a third of the mesh's size.
    """

    length: float | None = None
    deviation: float = 1.0

    def _on_field(self, space: FieldSpace) -> Metric:
        return _MaternMetric(space, self)


class _SparseMetric(Metric):
    space: FieldSpace

    def __init__(
        self,
        space: FieldSpace,
        matrix: Matrix,
        definite: Matrix | None = None,
        polynomials: list[Vector] | None = None,
    ) -> None:
        """Those of the ``polynomials``, taken in each component, that R annihilates go free."""
        super().__init__(space)
        self._matrix = matrix
        self._solver = LinearSolver(definite or matrix, space.function_space, "penalty")
        self.null_space = []
        for polynomial, component in itertools.product(
            polynomials or [], range(space.function_space.dofmap.bs)
        ):
            candidate = polynomial * (space.components == component)
            image, scale = matrix @ candidate, matrix.diagonal() * candidate
            if space.pair(image, image) < 1e-20 * space.pair(scale, scale):
                self.null_space.append(candidate)

    def apply(self, x: Vector) -> Vector:
        return self._matrix @ x

    def solve(self, dual: Vector) -> Vector:
        return self._solver.solve(dual, accuracy=1e-6)


class _LaggedMetric(_SparseMetric):
    def __init__(self, space: FieldSpace, penalty: TotalVariation) -> None:
        self._smoothing = penalty.smoothing
        self._size = diameter(space.mesh)
        self._lagged = fem.Function(space.function_space)
        u, v = ufl.TrialFunction(space.function_space), ufl.TestFunction(space.function_space)
        form = self._size**2 * _stiffness(space, self._lagged)
        self._whole = FormMatrix(penalty.weight * (form + 0.1 * ufl.inner(u, v) * space.measure))
        self._whole.refresh()
        super().__init__(space, space.restrict(self._whole))

    def update(self, offset: Vector) -> None:
        comm = self.space.comm
        spread = comm.allreduce(offset.max(initial=0), MPI.MAX)
        spread -= comm.allreduce(offset.min(initial=0), MPI.MIN)
        slope = self._smoothing * (spread or 1.0) / self._size
        assign(self._lagged, self.space.expand(offset / slope))
        self._whole.refresh()
        if self._matrix is not self._whole:
            self.space.restrict(self._whole).mat.copy(self._matrix.mat)
            self._matrix.version += 1


class _MaternMetric(Metric):
    """R = AD⁻¹A, with A = c(κ²M + K) and the mass matrix M lumped by its diagonal into D."""

    def __init__(self, space: FieldSpace, penalty: Matern) -> None:
        super().__init__(space)
        on_cells = space.measure.integral_type() == "cell"
        dimension = space.mesh.topology.dim - (not on_cells)
        nu = 2 - dimension / 2
        kappa = np.sqrt(8 * nu) / (penalty.length or diameter(space.mesh) / 3)
        variance = special.gamma(nu) / ((4 * np.pi) ** (dimension / 2) * kappa ** (2 * nu))
        factor = float(np.sqrt(variance) / penalty.deviation)
        form = _stiffness(space)
        if on_cells:  # This Robin term evens out the variance near the boundary (Roininen et al.).
            u, v = ufl.TrialFunction(space.function_space), ufl.TestFunction(space.function_space)
            form += fem.Constant(space.mesh, kappa / 1.42) * ufl.inner(u, v) * ufl.ds
        stiffness = space.restrict(assemble_matrix(form))
        self._root = combine(factor, stiffness, factor * kappa**2, space.mass)
        self._solver = LinearSolver(self._root, space.function_space, "penalty")
        diagonal = space.mass.diagonal()
        volume, trace = total(
            space.comm, [(space.mass @ np.ones(space.size)).sum(), diagonal.sum()]
        )
        self._lumped = diagonal * volume / trace

    def apply(self, x: Vector) -> Vector:
        return self._root @ ((self._root @ x) / self._lumped)

    def solve(self, dual: Vector) -> Vector:
        half = self._solver.solve(dual, accuracy=1e-6)
        return self._solver.solve(self._lumped * half, accuracy=1e-6)

    def sample(self, seed: int) -> Vector:
        return self._solver.solve(np.sqrt(self._lumped) * self.space.random(seed), accuracy=1e-6)


def _stiffness(space: FieldSpace, lagged: fem.Function | None = None) -> ufl.Form:
    """∫w∇u·∇v, where w = 1/√(1 + |∇lagged|²), or 1."""
    V, mesh = space.function_space, space.mesh
    u, v, normal = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.FacetNormal(mesh)
    element, on_cells = V.ufl_element(), space.measure.integral_type() == "cell"
    degree = {"quadrature_degree": 2 * element.embedded_superdegree}

    def gradient(f: Any) -> Any:
        if on_cells:
            return ufl.grad(f)
        return ufl.grad(f) - ufl.outer(ufl.dot(ufl.grad(f), normal), normal)

    def term(slope: Any, measure: ufl.Measure, width: Any = 1.0) -> ufl.Form:
        weight = 1.0 if lagged is None else (1 + ufl.inner(slope(lagged), slope(lagged))) ** -0.5
        return weight * width * ufl.inner(slope(u), slope(v)) * measure(metadata=degree)

    terms = [term(gradient, space.measure)] if element.embedded_superdegree else []
    if element.discontinuous:
        if not on_cells:
            raise InputError("a roughness penalty on the boundary needs continuous elements")
        gap = _centre_distance(mesh)
        terms.append(term(lambda f: ufl.jump(f) / gap, ufl.dS(domain=mesh), gap))
    return sum(terms[1:], terms[0])


def _bending(space: FieldSpace) -> ufl.Form:
    """∫∇²u:∇²v, with the jumps of the gradient across facets."""
    V, mesh = space.function_space, space.mesh
    if V.ufl_element().discontinuous or space.measure.integral_type() != "cell":
        raise InputError("a seminorm of order 2 needs continuous elements in the domain")
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    form = ufl.inner(ufl.jump(ufl.grad(u)), ufl.jump(ufl.grad(v))) / _centre_distance(mesh) * ufl.dS
    if V.ufl_element().embedded_superdegree > 1 or not mesh.ufl_cell().is_simplex:
        form += ufl.inner(ufl.grad(ufl.grad(u)), ufl.grad(ufl.grad(v))) * ufl.dx
    return form


def _centre_distance(mesh: Any) -> Any:
    """The distance between the centres of the two cells at a facet."""
    centre = fem.Function(fem.functionspace(mesh, ("DG", 0, (mesh.geometry.dim,))))
    centre.interpolate(lambda x: x[: mesh.geometry.dim])
    centre.x.scatter_forward()
    return ufl.sqrt(ufl.inner(ufl.jump(centre), ufl.jump(centre)))


def _ranks(values: Vector) -> np.ndarray:
    """The place of each value among the distinct ones."""
    ordered = np.sort(values)
    return np.searchsorted(ordered[1:][np.diff(ordered) > 1e-9] - 5e-10, values)


def _around(shape: tuple[int, ...], axis: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return shape[:axis], shape[axis + 1 :]


def _distribute(rows: sparse.csr_array, space: FieldSpace) -> Matrix:
    rows.sort_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    sizes = (space.size, space.dimension)
    return Matrix(PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=space.comm))
