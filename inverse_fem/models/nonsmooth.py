"""The source u in −Δy + max(0, y) = u, with y = 0 on the boundary (Clason and Nhu)."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.metric import Metric
from inverse_fem.core.model import Linearization
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.equation import Equation
from inverse_fem.fem.observations import WholeField
from inverse_fem.fem.solvers.fast_poisson import FastPoissonSolver
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import FormMatrix, FormVector, Matrix, combine, owned
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.fem.stationary import StationaryLinearization, StationaryModel

_LUMPED = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})


def residual(y: Any, u: Any, v: Any) -> ufl.Form:
    """UFL differentiates max(y, 0) to the indicator of y > 0: the Bouligand subderivative."""
    smooth = ufl.inner(ufl.grad(y), ufl.grad(v)) * ufl.dx - u * v * ufl.dx
    return smooth + ufl.max_value(y, 0) * v * _LUMPED


def nonsmooth_model(domain: TaggedMesh, *, tuned: bool = True, **options: Any) -> StationaryModel:
    """Linear elements with the max term lumped, and the whole of y observed in L². Collective.

    The source vanishes on the boundary too. ``tuned=False`` derives everything from the weak
    form, with the same results; ``options`` go to ``StationaryModel``.
    """
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    boundary = fem.locate_dofs_topological(space, domain.dim - 1, domain.facets("all"))
    bcs = [fem.dirichletbc(0.0, boundary, space)]
    options.setdefault("observe", WholeField(bcs=bcs))
    kind = _TunedModel if tuned else StationaryModel
    return kind(residual, space, FieldSpace(space, bcs=bcs), bcs=bcs, **options)


class _NodalJacobian(Matrix):
    """A + D·[y > 0], with the stiffness matrix A and the lumped masses D."""

    def __init__(self, equation: "_NodalEquation") -> None:
        super().__init__(equation.stiffness.mat.copy())
        self._state, self._lumped = equation.state, equation.lumped
        self._diagonal = self.diagonal()
        self._active = np.zeros(len(self._lumped), dtype=bool)

    def refresh(self) -> None:
        active = owned(self._state) > 0
        if anywhere(self.comm, not np.array_equal(active, self._active)):
            self._active = active
            self.set_diagonal(self._diagonal + self._lumped * active)


class _NodalEquation(Equation):
    """Ay + D max(y, 0) − Mu, from matrices that are assembled once."""

    def _jacobian(self) -> Matrix:
        space = self.state.function_space
        y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self.stiffness = FormMatrix(ufl.inner(ufl.grad(y), ufl.grad(v)) * ufl.dx, self.bcs)
        self.stiffness.refresh()
        self.lumped = self.constrain(FormVector(v * _LUMPED)())
        return _NodalJacobian(self)

    def new_solver(self, matrix: Matrix) -> LinearSolver:
        general = super().new_solver(matrix)
        if general.chosen_by_user():
            return general
        inner = FieldSpace(self.state.function_space, bcs=self.bcs)
        fast = FastPoissonSolver(matrix, self.stiffness, inner, self.lumped.max(initial=0))
        return fast if fast.applies else general

    def derivative(self, function: fem.Function) -> FormMatrix | None:
        coupling = super().derivative(function)
        assert coupling is not None
        coupling.refresh()
        self._source, self._coupling = function, coupling
        return coupling

    def residual(self) -> Vector:
        y = owned(self.state)
        smooth = self.stiffness @ y + self._coupling @ owned(self._source)
        return self.constrain(smooth + self.lumped * np.maximum(y, 0))


class _TunedModel(StationaryModel):
    _equation_type = _NodalEquation
    parameter_space: FieldSpace

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        return _TunedLinearization(self, x, self._solve(x))

    @cached_property
    def step_preconditioner(self) -> "_StepPreconditioner | None":
        if not isinstance(self.data_space, FieldSpace):
            return None
        if self.data_space.nodal or self.data_space.dimension != self.parameter_space.dimension:
            return None
        equation = self._equations[0]
        assert isinstance(equation, _NodalEquation)
        return _StepPreconditioner(self, equation)


class _TunedLinearization(StationaryLinearization):
    model: _TunedModel

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        own = self.model.step_preconditioner
        return own.for_damping(damping) if own and type(metric) is Metric else None


class _StepPreconditioner:
    """With G ≈ A⁻¹M, (√α + G)² is within a factor of two of α + G², and has a sparse inverse.

    That inverse, from dual vectors, is S⁻¹AM⁻¹AS⁻¹ with S = M + √αA. Rounding α to a power of 16
    lets several steps share the factors of S.
    """

    def __init__(self, model: _TunedModel, equation: _NodalEquation) -> None:
        self._space = space = model.parameter_space
        self._counts = model.counts
        self._stiffness = space.restrict(equation.stiffness)
        bubble = space.select(equation.solver.solve(equation.lumped, accuracy=1e-6))
        squared_norm = (
            space.inner(bubble, bubble) / space.pair(self._stiffness @ bubble, bubble)
        ) ** 2
        # Until α is this far below ‖G‖², plain iterations are fewer and cheaper.
        self._largest_damping = 2.0 ** np.round(np.log2(squared_norm / 400))
        self._damping = 0.0
        self._shifted = combine(1.0, space.mass, 1.0, self._stiffness)
        self._solver = LinearSolver(
            self._shifted, space.function_space, "step", counts=model.counts, reuse_factors=False
        )

    def for_damping(self, damping: float) -> Operator | None:
        if damping > self._largest_damping:
            return None
        rounded = 16.0 ** np.round(np.log2(damping) / 4 - 1e-6)
        if rounded != self._damping:
            self._damping = rounded
            combine(1.0, self._space.mass, rounded**0.5, self._stiffness, into=self._shifted)
        return self._apply

    def _apply(self, dual: Vector) -> Vector:
        inner = self._stiffness @ self._solver.solve(dual, accuracy=1e-6)
        return self._solver.solve(self._stiffness @ self._space.rough_riesz(inner), accuracy=1e-6)
