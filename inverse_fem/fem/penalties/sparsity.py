"""A penalty for a few compact objects in a known background."""

from dataclasses import dataclass

import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.metric import Metric
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.fem.domains.points import diameter
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import FormMatrix, assign
from inverse_fem.fem.spaces import FieldSpace


@dataclass(frozen=True)
class SparseVariation:
    """∫(ℓ|∇d| + sparsity · |d|)/ℓⁿ for d = x − x₀ in n dimensions, by lagged weights.

    The first term keeps edges, and the second keeps the background at x₀.

    Attributes:
        sparsity: The weight of the second term.
        smoothing: Changes of x that are smaller than this are penalised quadratically.
        length: ℓ; by default half of the mesh's size.
    """

    sparsity: float = 5.0
    smoothing: float = 0.05
    length: float | None = None

    def __post_init__(self) -> None:
        require_range("sparsity", self.sparsity)
        require_range("smoothing", self.smoothing)
        if self.length is not None:
            require_range("length", self.length)

    def metric(self, space: Space) -> Metric:
        """The metric for one run. Collective."""
        if not isinstance(space, FieldSpace) or space.function_space.ufl_element().discontinuous:
            raise InputError("SparseVariation needs one unknown with continuous finite elements")
        return _LaggedMetric(space, self)


class _LaggedMetric(Metric):
    space: FieldSpace

    def __init__(self, space: FieldSpace, penalty: SparseVariation) -> None:
        super().__init__(space)
        mesh, functions = space.mesh, space.function_space
        numbers = penalty.length or diameter(mesh) / 2, penalty.sparsity, penalty.smoothing
        length, sparsity, smoothing = (fem.Constant(mesh, float(each)) for each in numbers)
        self._lagged = d = fem.Function(functions)
        u, v = ufl.TrialFunction(functions), ufl.TestFunction(functions)
        slope = length**2 * ufl.inner(ufl.grad(d), ufl.grad(d))
        edges = (
            length**2 * ufl.inner(ufl.grad(u), ufl.grad(v)) / ufl.sqrt(slope + 25 * smoothing**2)
        )
        values = sparsity * ufl.inner(u, v) / ufl.sqrt(ufl.inner(d, d) + smoothing**2)
        degree = 2 * functions.ufl_element().embedded_superdegree
        measure = space.measure(metadata={"quadrature_degree": degree})
        self._whole = FormMatrix((edges + values) / length**mesh.topology.dim * measure)
        self._whole.refresh()
        self._matrix = space.restrict(self._whole)
        self._solver = LinearSolver(self._matrix, functions, "penalty")

    def apply(self, x: Vector) -> Vector:
        return self._matrix @ x

    def solve(self, dual: Vector) -> Vector:
        return self._solver.solve(dual, accuracy=1e-10)

    def update(self, offset: Vector) -> None:
        assign(self._lagged, self.space.expand(offset))
        self._whole.refresh()
        if self._matrix is not self._whole:
            self.space.restrict(self._whole).mat.copy(self._matrix.mat)
            self._matrix.version += 1
