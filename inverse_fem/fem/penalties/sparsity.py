"""A penalty for a few compact objects in a known background."""

from dataclasses import dataclass

import ufl
from dolfinx import fem

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.metric import Metric
from inverse_fem.fem.domains.points import diameter
from inverse_fem.fem.penalties.base import FieldPenalty
from inverse_fem.fem.penalties.integrals import arguments, border, exact_quadrature
from inverse_fem.fem.penalties.metrics import LaggedMetric
from inverse_fem.fem.spaces import FieldSpace

EDGE_SMOOTHING = 5
"""A slope counts as an edge once it rises by this many times ``smoothing`` over the length."""

ACCURACY = 1e-10
"""The weights span many decades, so an iterative solve needs a tighter tolerance than usual."""


@dataclass(frozen=True)
class SparseVariation(FieldPenalty):
    """This penalty is ∫(ℓ|∇d| + sparsity · |d|)/ℓⁿ for d = x − x₀ in n dimensions.

    The first term keeps edges, and the second keeps the background at x₀. Both are applied by
    weights that lag one step behind.

    Args:
        sparsity: The weight of the second term.
        smoothing: Changes of x that are smaller than this are penalised quadratically.
        length: The length ℓ; by default half of the mesh's size.
        sharpness: With s above 0, a rise r = ℓ|∇d| costs ln(1 + sr)/s. A steep edge then costs
            less than a gentle one, and a body loses less of its contrast.
        enclosed: Whether x is x₀ beyond the mesh, so that a jump at its border counts as an edge.
            Otherwise a body near the border spreads to it.
    """

    sparsity: float = 5.0
    smoothing: float = 0.05
    length: float | None = None
    sharpness: float = 0.0
    enclosed: bool = False

    def __post_init__(self) -> None:
        require_range("sparsity", self.sparsity)
        require_range("smoothing", self.smoothing)
        require_range("sharpness", self.sharpness, closed=True)
        if self.length is not None:
            require_range("length", self.length)

    def on_field(self, space: FieldSpace) -> Metric:
        if space.function_space.ufl_element().discontinuous:
            raise InputError("SparseVariation needs an unknown with continuous finite elements")
        length = fem.Constant(space.mesh, float(self._length(space)))
        sparsity = fem.Constant(space.mesh, float(self.sparsity))
        smoothing = fem.Constant(space.mesh, float(self.smoothing))
        sharpness = fem.Constant(space.mesh, float(self.sharpness))
        u, v = arguments(space)

        def form(d: fem.Function) -> ufl.Form:
            squared_rise = length**2 * ufl.inner(ufl.grad(d), ufl.grad(d))
            edges = length**2 * ufl.inner(ufl.grad(u), ufl.grad(v))
            edges /= ufl.sqrt(squared_rise + EDGE_SMOOTHING**2 * smoothing**2)
            edges /= 1 + sharpness * ufl.sqrt(squared_rise)
            size = ufl.sqrt(ufl.inner(d, d) + smoothing**2)
            values = sparsity * ufl.inner(u, v) / size
            measure = space.measure(metadata=exact_quadrature(space))
            volume = length**space.mesh.topology.dim
            whole = (edges + values) / volume * measure
            return whole + border(space, length / size / volume) if self.enclosed else whole

        metric = LaggedMetric(space, form)
        metric.accuracy_of_solves = ACCURACY
        return metric

    def weight_of_numbers(self, field: FieldSpace) -> float:
        volume = self._length(field) ** field.mesh.topology.dim
        return float(self.sparsity / self.smoothing / volume)

    def _length(self, space: FieldSpace) -> float:
        return self.length or diameter(space.mesh) / 2
