"""The source u in −Δy + max(0, y) = u, with y = 0 on the boundary (Clason and Nhu).

The weak form is the whole model. The rest of this file only makes it faster, through the seams
that ``StationaryModel`` offers to any model: an equation class, and a preconditioner for the step.
"""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import anywhere, largest
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.equation import Equation
from inverse_fem.fem.observations import WholeField
from inverse_fem.fem.solvers.fast_poisson import FastPoissonSolver
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import FormMatrix, FormVector, Matrix, combine, owned
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.fem.stationary import StationaryModel
from inverse_fem.models.terms import Expression

# Quadrature at the vertices makes the max term act on each node alone.
_LUMPED = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})

WORTH_PRECONDITIONING = 1 / 400
"""Until α is this share of ‖G‖², plain Krylov iterations are fewer and cheaper."""

PRECONDITIONER_ACCURACY = 1e-6
"""The solves inside the step's preconditioner stop at this relative residual."""


def residual(y: Expression, u: Expression, v: Expression) -> ufl.Form:
    """UFL differentiates max(y, 0) to the indicator of y > 0: the Bouligand subderivative."""
    smooth = ufl.inner(ufl.grad(y), ufl.grad(v)) * ufl.dx - u * v * ufl.dx
    return smooth + ufl.max_value(y, 0) * v * _LUMPED


def nonsmooth_model(domain: TaggedMesh, *, tuned: bool = True, **options: Any) -> StationaryModel:
    """Build the model −Δy + max(0, y) = u, where y and the source u vanish on the boundary.

    The elements are linear, and the max term is lumped. Collective.

    Args:
        domain: The mesh.
        tuned: Whether to use the faster hand-assembled equation. The results are the same.
        options: Further keywords of `StationaryModel`, such as ``observe`` and ``initial``.

    Returns:
        The model from u to what is observed, which is by default the whole of y in L².
    """
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    boundary = fem.locate_dofs_topological(space, domain.dim - 1, domain.facets("all"))
    bcs = [fem.dirichletbc(0.0, boundary, space)]
    sources = FieldSpace(space, bcs=bcs)
    is_whole = "observe" not in options
    options.setdefault("observe", WholeField(bcs=bcs))
    if not tuned:
        return StationaryModel(residual, space, sources, bcs=bcs, **options)
    model = _TunedModel(residual, space, sources, bcs=bcs, equation_type=_NodalEquation, **options)
    if is_whole and isinstance(model.data_space, FieldSpace):
        model.data_space.mass = sources.mass
    return model


class _NodalJacobian(Matrix):
    """The Jacobian is A + D·[y > 0], with the stiffness matrix A and the lumped masses D."""

    def __init__(self, stiffness: Matrix, lumped: Vector, state: fem.Function) -> None:
        super().__init__(stiffness.mat.copy())
        self._state = state
        self._lumped = lumped
        self._diagonal = self.diagonal()
        self._active = np.zeros(len(lumped), dtype=bool)

    def refresh(self) -> None:
        active = owned(self._state) > 0
        if anywhere(self.comm, not np.array_equal(active, self._active)):
            self._active = active
            self.set_diagonal(self._diagonal + self._lumped * active)


class _NodalEquation(Equation):
    """The residual is Ay + D max(y, 0) − Mu, from matrices that are assembled once.

    Without shortcuts it is the plain ``Equation``.
    """

    @cached_property
    def stiffness(self) -> FormMatrix:
        """Return the stiffness matrix A. Collective on first use."""
        space = self.state.function_space
        y = ufl.TrialFunction(space)
        v = ufl.TestFunction(space)
        matrix = FormMatrix(ufl.inner(ufl.grad(y), ufl.grad(v)) * ufl.dx, self.bcs)
        matrix.refresh()
        return matrix

    @cached_property
    def lumped(self) -> Vector:
        """Return the diagonal of D. Collective on first use."""
        v = ufl.TestFunction(self.state.function_space)
        return self.constrain(FormVector(v * _LUMPED)())

    def new_jacobian(self) -> Matrix:
        if not shortcuts_allowed():
            return super().new_jacobian()
        return _NodalJacobian(self.stiffness, self.lumped, self.state)

    def new_solver(self, matrix: Matrix) -> LinearSolver:
        if not shortcuts_allowed():
            return super().new_solver(matrix)
        space = self.state.function_space
        free = np.delete(np.arange(len(self.lumped)), self.fixed)
        points = space.tabulate_dof_coordinates()[free, : space.mesh.geometry.dim]
        bound = float(largest(self.comm, self.lumped.max(initial=0)))
        fast = FastPoissonSolver.for_matrix(self.stiffness, free, points, bound)
        return LinearSolver(matrix, space, "state", self.options, self.counts, specialised=fast)

    @cached_property
    def _source(self) -> tuple[fem.Function, FormMatrix]:
        """Return the source u, and the residual's derivative −M by it."""
        (function,) = (found for found in self.form.coefficients() if found is not self.state)
        coupling = super().derivative(function)
        assert coupling is not None
        coupling.refresh()
        return function, coupling

    def derivative(self, function: fem.Function) -> FormMatrix | None:
        if not shortcuts_allowed():
            return super().derivative(function)
        _, coupling = self._source
        return coupling

    def residual(self) -> Vector:
        if not shortcuts_allowed():
            return super().residual()
        y = owned(self.state)
        source, coupling = self._source
        smooth = self.stiffness @ y + coupling @ owned(source)
        return self.constrain(smooth + self.lumped * np.maximum(y, 0))


class _TunedModel(StationaryModel):
    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        if type(metric) is not Metric or not shortcuts_allowed():
            return None
        step = self._step_preconditioner
        return None if step is None else step.for_damping(damping)

    @cached_property
    def _step_preconditioner(self) -> "_StepPreconditioner | None":
        """Return the preconditioner, which holds only if the whole state is observed in L²."""
        sources = self.parameter_space
        data = self.data_space
        equation = self.equations[0]
        if not isinstance(data, FieldSpace) or data.nodal or data.dimension != sources.dimension:
            return None
        assert isinstance(sources, FieldSpace) and isinstance(equation, _NodalEquation)
        return _StepPreconditioner(sources, equation)


class _StepPreconditioner:
    """With G ≈ A⁻¹M, (√α + G)² is within a factor of two of α + G², and has a sparse inverse.

    That inverse, from dual vectors, is S⁻¹AM⁻¹AS⁻¹ with S = M + √αA. Rounding α to a power of 16
    lets several steps share the factors of S.
    """

    def __init__(self, space: FieldSpace, equation: _NodalEquation) -> None:
        self._space = space
        self._stiffness = space.restrict(equation.stiffness)

        # The Rayleigh quotient of the response to a uniform source is close to ‖G‖.
        response = equation.solver.solve(equation.lumped, accuracy=PRECONDITIONER_ACCURACY)
        bubble = space.select(response)
        norm = space.inner(bubble, bubble) / space.pair(self._stiffness @ bubble, bubble)
        self._largest_damping = 2.0 ** np.round(np.log2(WORTH_PRECONDITIONING * norm**2))

        self._damping = 0.0
        self._shifted = combine(1.0, space.mass, 1.0, self._stiffness)
        self._solver = LinearSolver(
            self._shifted, space.function_space, "step", counts=equation.counts
        )

    def for_damping(self, damping: float) -> Operator | None:
        """Return the preconditioner for a damping α, or None if α is too large for it to pay."""
        if damping > self._largest_damping:
            return None
        rounded = 16.0 ** np.round(np.log2(damping) / 4 - 1e-6)  # ties go down on every machine
        if rounded != self._damping:
            self._damping = rounded
            combine(1.0, self._space.mass, rounded**0.5, self._stiffness, into=self._shifted)
        return self._apply

    def _apply(self, dual: Vector) -> Vector:
        inner = self._stiffness @ self._solver.solve(dual, accuracy=PRECONDITIONER_ACCURACY)
        outer = self._stiffness @ self._space.rough_riesz(inner)
        return self._solver.solve(outer, accuracy=PRECONDITIONER_ACCURACY)
