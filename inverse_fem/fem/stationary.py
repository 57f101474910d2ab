"""Stationary models from a UFL residual."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.plan import Plan, TrialFit
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Operator, Vector, VectorLike
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.complex.values import has_imaginary_parts, is_complex
from inverse_fem.fem.derivatives.curvature import Curvature
from inverse_fem.fem.derivatives.stage import Derivatives, Stage
from inverse_fem.fem.equation import Equation, by_solver, solve_as_one
from inverse_fem.fem.forms import Expression
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.geometry.mapped import Geometry
from inverse_fem.fem.linearization import WeakFormLinearization
from inverse_fem.fem.model import WeakFormModel
from inverse_fem.fem.solvers.linear import LinearSolver, Options
from inverse_fem.fem.solvers.matrices import assign
from inverse_fem.fem.solvers.newton import VANISHING
from inverse_fem.fem.specification import NullSpace, Observe, Specification
from inverse_fem.fem.unknowns.binding import Changes, Gradients, UnknownSpaces

_OTHER_SOLUTION = 1e-3
"""States that differ by more than this share are two solutions, and not one with its errors."""

_SEVERAL_SOLUTIONS = (
    "the equation has several solutions for this parameter: this one continues that of the last "
    "solve, and state_guess leads to another; to choose one, give a state_guess near it"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class _StationarySpecification(Specification):
    """These are the arguments that only ``StationaryModel`` takes."""

    state_guess: VectorLike
    equation_type: type[Equation]


class _Branch(NamedTuple):
    """Holds a nonlinear model's states, and what tells whether another model can use them."""

    space: fem.FunctionSpace
    experiments: int
    guess: Vector
    states: dict[int, Vector]


def _same_numbering(first: fem.FunctionSpace, second: fem.FunctionSpace) -> bool:
    """Return whether a vector is the same function in two spaces, though they were made apart."""
    return bool(first == second) or (
        first.ufl_element() == second.ufl_element()
        and np.array_equal(first.mesh.geometry.x, second.mesh.geometry.x)
        and np.array_equal(first.dofmap.list, second.dofmap.list)
    )


class StationaryModel(WeakFormModel):
    """Computes F(m) = observe(u), where ``residual(u, m, v)`` vanishes for all v. Collective.

    Args:
        residual: Returns the weak form, linear or not. With ``experiments`` it takes each of
            them as a fourth argument.
        state_space: The function space of u: scalar, vector or mixed.
        parameter_space: The space of m; or a dict of spaces, and m is then a named tuple.
        bcs: Dirichlet conditions and ``BoundaryValue``s, or a function from an experiment to them.
        observe: What is measured; by default the whole state. A dict names several kinds of
            data, and the data is then a dict too.
        experiments: Anything that tells experiments apart, such as their sources. The data
            gets a leading axis for them. Those with the same matrix share its factors. A number
            that one has as the key or attribute ``frequency``, ``source_x``, ``source_y`` or
            ``source_z`` labels its readings.
        initial: The default initial guess for m; 0, or 1 where m is positive.
        positive: Whether m must stay positive; or a dict that says so for each unknown.
        state_guess: Where Newton's method starts when it has no earlier state.
        petsc_options: Options for the linear solver, such as ``{"pc_type": "gamg"}``.
        null_space: What the equation leaves free: "constant", "rigid", or a list of functions. The
            solution is then orthogonal to them.
        equation_type: A subclass of ``Equation`` that assembles or solves in its own way.
        geometry: How the unknown moves the mesh: a function ``(x, m)`` that returns the place of
            the node x in UFL, or a ``MovingBoundary``, or a list of those boundaries.

    Example:
        ```python
        import ufl
        from dolfinx import fem

        def residual(u, source, v):
            return (u.dx(0) * v.dx(0) + u * v - source * v) * ufl.dx

        mesh = ifem.box_mesh(MPI.COMM_WORLD, [4]).mesh
        space = fem.functionspace(mesh, ("Lagrange", 1))
        sensors = ifem.PointSensors([[0.25], [0.5]])
        model = ifem.StationaryModel(residual, space, ifem.ScalarSpace(mesh), observe=sensors)
        assert np.allclose(model(3.0), 3.0)
        ```
    """

    _specification: _StationarySpecification

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        state_space: fem.FunctionSpace,
        parameter_space: UnknownSpaces,
        *,
        bcs: Conditions | Callable[[Any], Conditions] = (),
        observe: Observe = None,
        experiments: Sequence[Any] | None = None,
        initial: VectorLike | None = None,
        positive: bool | Mapping[str, bool] = False,
        state_guess: VectorLike = 0.0,
        petsc_options: Options | None = None,
        null_space: NullSpace = None,
        equation_type: type[Equation] = Equation,
        geometry: Geometry = None,
    ) -> None:
        specification = _StationarySpecification(
            residual=residual,
            state_space=state_space,
            parameter_space=parameter_space,
            bcs=bcs,
            observe=observe,
            experiments=experiments,
            initial=initial,
            positive=positive,
            state_guess=state_guess,
            petsc_options=petsc_options,
            null_space=null_space,
            equation_type=equation_type,
            geometry=geometry,
        )
        super().__init__(specification)
        self._add_equations(equation_type)
        self._seal()
        self._guess = self.states.vector(state_guess, "state_guess")
        self._specification = replace(specification, state_guess=self.states.array(self._guess))

        # Newton's method starts from an experiment's latest state. Those experiments whose last
        # solve succeeded from there are "continued".
        self._latest: dict[int, Vector] = {}
        self._continued: set[int] = set()
        self._derivatives: dict[tuple[int, LinearSolver], Derivatives] = {}

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        self.enter(x)
        self.counts.forward += len(self.cases)
        with self._failing_together():
            states = self._solutions()
            data = self._read(states)
        value = self._sum_over_copies(data)

        linearization = StationaryLinearization(self, x, value, states, self._snapshot())
        if not all(equation.linear for equation in self.equations):
            space = self.states.function_space
            linearization.branch = _Branch(space, len(self.cases), self._guess, states)
        return linearization

    def prepare_fit(self, plan: Plan, fit: TrialFit) -> Plan:
        """Take the state of a real equation for complex, if the data are. Collective.

        Args:
            plan: The arguments of ``solve``.
            fit: A function that runs a trial fit.
        """
        if self.symbols.u is not self._written.u or self.layout.has_complex_readings:
            return plan
        if not has_imaginary_parts(plan.data, self.comm):
            return plan

        def made_complex(model: Any) -> ForwardModel:
            return model._rebuilt(state_guess=model._guess + 0j)  # noqa: SLF001  (a model)

        return replace(plan, model=made_complex(self), counterpart=made_complex)

    def follow(self, branch: object) -> None:
        """Start Newton's method from another solve's states. Collective.

        Args:
            branch: The ``branch`` of that solve's linearisation. It is ignored if it belongs to
                another mesh or element, to other experiments or to another ``state_guess``.
        """
        if not isinstance(branch, _Branch):
            return
        is_alike = (
            _same_numbering(branch.space, self.states.function_space)
            and branch.experiments == len(self.cases)
            and np.array_equal(branch.guess, self._guess)
        )
        if not anywhere(self.comm, not is_alike):
            self._latest.update(branch.states)

    def state(self, parameter: VectorLike, experiment: int = 0) -> fem.Function:
        """Solve the equation. Collective.

        Args:
            parameter: The value of m.
            experiment: The index of the experiment.

        Returns:
            The solution u, which is a complex function if the equation is complex.
        """
        self.enter(self.parameter_space.vector(parameter, "the parameter"))
        self.counts.forward += 1
        index = range(len(self.cases))[experiment]
        state = self.states.function(self._solve(index))
        if self._has_other_solution(index):
            warnings.warn(_SEVERAL_SOLUTIONS, stacklevel=2)
        return state

    def __call__(self, parameter: VectorLike) -> Vector:
        """Evaluate F, and warn if a new model would find another solution. Collective.

        Args:
            parameter: The value of m: a number, an array or a function.

        Returns:
            The data, in the data space's shape.
        """
        value = super().__call__(parameter)

        def count_ambiguous_experiments() -> Vector:
            count = sum(self._has_other_solution(index) for index in self.own_experiments)
            return np.array([float(count)])

        if self.joined(count_ambiguous_experiments).any():
            warnings.warn(_SEVERAL_SOLUTIONS, stacklevel=2)
        return value

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        """Return a symmetric approximation of (JᵀGJ + αR)⁻¹, if a subclass knows one.

        Args:
            damping: The weight α.
            metric: The matrix R.

        Returns:
            The approximation as an operator; here None.
        """
        return None

    def derivatives(self, experiment: int) -> Derivatives:
        """Return the derivatives of the ``experiment`` with this index. Collective on first use."""
        key = (experiment, self.equations[experiment].solver)
        if key not in self._derivatives:
            self._derivatives[key] = Derivatives.of(
                self.equations[experiment],
                self.sensitivities[experiment],
                self.unknowns.coefficients,
            )
        return self._derivatives[key]

    @cached_property
    def curvature(self) -> Curvature:
        """Return the second derivatives of the equations."""
        return Curvature(self.equations, self.unknowns.coefficients)

    def _residual_arguments(self) -> tuple[Expression, ...]:
        u = self._written.u
        return u, self._written.m, ufl.TestFunction(u.function_space)

    def _has_complex_state(self) -> bool:
        guess = self._specification.state_guess
        return super()._has_complex_state() or is_complex(guess, self.mesh)

    def _variant(self, **changes: Any) -> "StationaryModel":
        return StationaryModel(**replace(self._specification, **changes).arguments())

    def _read(self, states: dict[int, Vector]) -> Vector:
        """Return the data of some experiments' states, with zeros for any other experiments."""
        blocks = self.layout.zeros(1)
        for index, state in states.items():
            assign(self.symbols.u, state)
            for block, observer in zip(blocks, self.observers[index], strict=True):
                block[0, index, 0] = observer.read()
        return np.asarray(self.layout.pack(blocks)[0])

    def _solutions(self) -> dict[int, Vector]:
        """Solve this copy's experiments, in one block for each matrix, and return them in order."""
        experiments = self.own_experiments
        states: dict[int, Vector] = {}
        for group in by_solver(self.equations[index].solver for index in experiments):
            indices = [experiments[position] for position in group]
            equations = [self.equations[index] for index in indices]
            if solve_as_one(equations):
                posed = [equation.posed(self._guess) for equation in equations]
                starts, residuals = zip(*posed, strict=True)
                solved = list(equations[0].correct(np.array(starts), np.array(residuals)))
            else:
                solved = [self._solve(index) for index in indices]
            states.update(zip(indices, solved, strict=True))
        return {index: states[index] for index in experiments}

    def _solve(self, experiment: int) -> Vector:
        """Solve one experiment from its latest state, and if that fails, from the guess.

        A start from the latest state also counts as failed if a field of the solution is far
        smaller than in it. A field of 0 would keep traces of that state, and their signs would
        decide the derivative at a kink.
        """
        equation = self.equations[experiment]
        self._continued.discard(experiment)
        if equation.linear or not shortcuts_allowed():
            return equation.solve(self._guess)
        latest = self._latest.pop(experiment, None)
        if latest is not None:
            with suppress(SolveError):
                state = equation.solve(latest)
                sizes = equation.solver.fields.sizes
                if np.all(sizes(state) >= VANISHING * sizes(latest)):
                    self._latest[experiment] = state
                    self._continued.add(experiment)
        if experiment not in self._latest:
            self._latest[experiment] = equation.solve(self._guess)
        return self._latest[experiment]

    def _has_other_solution(self, experiment: int) -> bool:
        """Return whether the guess leads to another solution than the last solve has found."""
        if experiment not in self._continued:
            return False
        equation = self.equations[experiment]
        try:
            from_guess = equation.solve(self._guess)
        except SolveError:
            return False
        continued = self._latest[experiment]
        equation.start(continued)
        equation.solver.matrix.refresh()
        scales = equation.solver.scales
        weights = scales.weights(scales.fields.sizes(continued))
        return scales.relative_size(from_guess - continued, weights) > _OTHER_SOLUTION


class StationaryLinearization(WeakFormLinearization):
    """Applies J, Jᵀ and the Hessian of a stationary model, which is one ``Stage``.

    Attributes:
        states: The solution of each of this copy's experiments.
        inputs: The values of the user's functions and constants in that solve.
    """

    model: StationaryModel

    def __init__(
        self,
        model: StationaryModel,
        parameter: Vector,
        value: Vector,
        states: dict[int, Vector],
        inputs: Snapshot,
    ) -> None:
        super().__init__(model, parameter, value)
        self.states = states
        self.inputs = inputs
        self._derivatives: list[Derivatives] = []
        self._solved = slice(min(states), max(states) + 1)

    def stage(self) -> Stage:
        """Return the derivatives, assembled for this parameter. Collective."""
        model = self.model
        if self._take_over():
            with self.inputs.applied():
                model.unknowns.follow()
                self._derivatives = [model.derivatives(index) for index in self.states]
                for derivatives, state in zip(self._derivatives, self.states.values(), strict=True):
                    assign(model.symbols.u, state)
                    derivatives.refresh()
            self._claim_matrices()
        return Stage(self._derivatives, 0, self.accuracy)

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        return self.model.preconditioner(damping, metric)

    def hessian(self, dual: Vector, weigh: Operator) -> Operator | None:
        model = self.model
        unknowns = self.model.unknowns
        x = self.parameter
        are_affine = all(coefficient.is_affine for coefficient in unknowns.coefficients)
        if not (are_affine and Curvature.covers(self.stage())):
            return None

        # One adjoint solve fixes the second derivatives; ``curvature`` has the formulas.
        model.counts.adjoint += len(model.cases)
        gradients = unknowns.gradients(1)
        adjoints = self._adjoints(self.stage(), dual[None], gradients)
        gradient = model.joined(lambda: unknowns.pull_back(x, gradients))[0]
        curvature_of_logarithms = model.parameter_space.holds_logarithms() * gradient
        with self.inputs.applied():
            apply_curvature = model.curvature.at(self.states, adjoints)

        def product(direction: Vector) -> Vector:
            model.counts.tangent += len(model.cases)
            model.counts.adjoint += len(model.cases)
            stage = self.stage()
            changes = unknowns.changes(x, direction[None])
            tangents = stage.tangents(changes)
            image = model.joined(lambda: self._read(stage, tangents, changes))[0]

            gradients = unknowns.gradients(1)
            loads = apply_curvature(tangents, changes, gradients)
            self._adjoints(stage, weigh(image)[None], gradients, loads)
            pulled_back = model.joined(lambda: unknowns.pull_back(x, gradients))[0]
            return np.asarray(pulled_back + curvature_of_logarithms * direction)

        return product

    def _tangents(self, directions: Vector) -> Vector:
        stage = self.stage()
        changes = self.model.unknowns.changes(self.parameter, directions)
        return self._read(stage, stage.tangents(changes), changes)

    def _gradients(self, duals: Vector) -> Vector:
        gradients = self.model.unknowns.gradients(len(duals))
        self._adjoints(self.stage(), duals, gradients)
        return self.model.unknowns.pull_back(self.parameter, gradients)

    def _read(self, stage: Stage, tangents: list[Vector], changes: Changes) -> Vector:
        """Return the changes of the data that belong to the tangents of the states."""
        blocks = self.model.layout.zeros(changes.count)
        stage.read(tangents, changes, [block[:, self._solved, 0] for block in blocks])
        return self.model.layout.pack(blocks)

    def _adjoints(
        self, stage: Stage, duals: Vector, into: Gradients, loads: list[Vector] | None = None
    ) -> list[Vector]:
        """Return the adjoints for dual data and any further loads, and add to the gradients."""
        loads = loads or [np.zeros((len(duals), self.model.states.size)) for _ in self.states]
        blocks = self.model.layout.unpack(duals)
        stage.read_transposed([block[:, self._solved, 0] for block in blocks], loads, into)
        return stage.adjoints(loads, into)
