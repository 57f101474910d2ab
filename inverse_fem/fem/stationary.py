"""Stationary models from a UFL residual."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.errors import SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.model import Linearization
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.derivatives.curvature import Curvature
from inverse_fem.fem.derivatives.stage import Derivatives, Stage
from inverse_fem.fem.equation import Equation, by_solver, solve_as_one
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.model import Observe, WeakFormLinearization, WeakFormModel
from inverse_fem.fem.solvers.linear import LinearSolver, Options
from inverse_fem.fem.solvers.matrices import assign
from inverse_fem.fem.solvers.newton import VANISHING
from inverse_fem.fem.unknowns.binding import Changes, Gradients, UnknownSpaces

_OTHER_SOLUTION = 1e-3
"""States that differ by more than this share are two solutions, and not one with its errors."""

_SEVERAL_SOLUTIONS = (
    "the equation has several solutions for this parameter: this one continues that of the last "
    "solve, and state_guess leads to another; to choose one, give a state_guess near it"
)


class _Branch(NamedTuple):
    """The states of a nonlinear model, with what tells whether another model can use them."""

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
    """F(m) = observe(u), where ``residual(u, m, v)`` vanishes for all v. Collective.

    Args:
        residual: Returns the weak form, linear or not. With ``experiments`` it takes each of
            them as a fourth argument.
        state_space: The function space of u: scalar, vector or mixed.
        parameter_space: That of m; or a dict of them, and m is then a named tuple.
        bcs: Dirichlet conditions and ``BoundaryValue``s, or a function from an experiment to them.
        observe: What is measured; by default the whole state. A dict names several kinds of
            data, and the data is then a dict too.
        experiments: Anything that tells experiments apart, such as their sources. The data
            gets a leading axis for them. Those with the same matrix share its factors.
        initial: The default initial guess for m; 0, or 1 where m is positive.
        positive: Whether m must stay positive; or a dict that says so for each unknown.
        state_guess: Where Newton's method starts when it has no earlier state.
        petsc_options: Options for the linear solver, such as ``{"pc_type": "gamg"}``.
        null_space: What the equation leaves free: "constant", "rigid", or a list of functions. The
            solution is then orthogonal to them.
        equation_type: A subclass of ``Equation`` that assembles or solves in its own way.
    """

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        state_space: fem.FunctionSpace,
        parameter_space: UnknownSpaces,
        *,
        bcs: Conditions | Callable[[Any], Conditions] = (),
        observe: Observe = None,
        experiments: Sequence[Any] | None = None,
        initial: Any = None,
        positive: Any = False,
        state_guess: Any = 0.0,
        petsc_options: Options | None = None,
        null_space: Any = None,
        equation_type: type[Equation] = Equation,
    ) -> None:
        self._remember(StationaryModel, locals())
        super().__init__(state_space, parameter_space, observe, experiments, initial, positive)
        u, m, v = self.symbols.u, self.symbols.m, ufl.TestFunction(state_space)
        self._add_equations(
            lambda *case: residual(u, m, v, *case),
            bcs,
            lambda form, plain, moving: equation_type(
                form, u, plain, petsc_options, self.counts, self.equations, null_space, moving
            ),
        )
        self._seal()
        self._guess = self.states.vector(state_guess, "state_guess")
        self._recipe[1]["state_guess"] = self._guess
        self._latest: dict[int, Vector] = {}
        self._continued: set[int] = set()
        self._derivatives: dict[tuple[int, LinearSolver], Derivatives] = {}

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        self.enter(x)
        self.counts.forward += len(self.cases)
        states: dict[int, Vector] = {}

        def solve() -> Vector:
            blocks = self.layout.zeros(1)
            states.update(sorted(self._solutions().items()))
            for index, state in states.items():
                assign(self.symbols.u, state)
                for block, observer in zip(blocks, self.observers[index], strict=True):
                    block[0, index, 0] = observer.read()
            return np.asarray(self.layout.pack(blocks)[0])

        value = self.joined(solve)
        linearization = StationaryLinearization(self, x, value, states, self._snapshot())
        if not all(equation.linear for equation in self.equations):
            space = self.states.function_space
            linearization.branch = _Branch(space, len(self.cases), self._guess, states)
        return linearization

    def follow(self, branch: Any) -> None:
        """Start Newton's method from another solve's states. Collective.

        They are ignored if they belong to another mesh or element, to other experiments or to
        another ``state_guess``.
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

    def state(self, parameter: Any, experiment: int = 0) -> fem.Function:
        """The solution u for a parameter. Collective."""
        self.enter(self.parameter_space.vector(parameter, "the parameter"))
        self.counts.forward += 1
        index = range(len(self.cases))[experiment]
        state = self.states.function(self._solve(index))
        if self._has_other_solution(index):
            warnings.warn(_SEVERAL_SOLUTIONS, stacklevel=2)
        return state

    def __call__(self, parameter: Any) -> Vector:
        """F at a number, array or function, in the data space's shape. Collective.

        It warns if the solution is not the one that a new model would find.
        """
        value = super().__call__(parameter)

        def count_others() -> Vector:
            return np.array([float(sum(map(self._has_other_solution, self.own_experiments)))])

        if self.joined(count_others).any():
            warnings.warn(_SEVERAL_SOLUTIONS, stacklevel=2)
        return value

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        """A symmetric approximation of (JᵀGJ + αR)⁻¹ for the step. A subclass may know one."""
        return None

    def derivatives(self, experiment: int) -> Derivatives:
        """Those of one experiment, made on first use. Collective."""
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
        """The second derivatives of the equations."""
        return Curvature(self.equations, self.unknowns.coefficients)

    def _solutions(self) -> dict[int, Vector]:
        """Solve this copy's experiments, in one block for each matrix."""
        own = self.own_experiments
        states: dict[int, Vector] = {}
        for group in by_solver(self.equations[index].solver for index in own):
            indices = [own[place] for place in group]
            equations = [self.equations[index] for index in indices]
            if solve_as_one(equations):
                posed = [equation.posed(self._guess) for equation in equations]
                starts, residuals = zip(*posed, strict=True)
                solved = list(equations[0].correct(np.array(starts), np.array(residuals)))
            else:
                solved = [self._solve(index) for index in indices]
            states.update(zip(indices, solved, strict=True))
        return states

    def _solve(self, experiment: int) -> Vector:
        """Newton's method starts from the last solution, and if that fails, from the guess.

        It also fails if a field of the solution is far smaller. A field of 0 would keep traces of
        the last one, and their signs would decide the derivative at a kink.
        """
        equation = self.equations[experiment]
        self._continued.discard(experiment)
        if equation.linear or not shortcuts_allowed():
            return equation.solve(self._guess)
        if (warm := self._latest.pop(experiment, None)) is not None:
            with suppress(SolveError):
                state = equation.solve(warm)
                sizes = equation.solver.fields.sizes
                if np.all(sizes(state) >= VANISHING * sizes(warm)):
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
    """One stage; see ``derivatives``.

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
        self._own = slice(min(states), max(states) + 1)

    def stage(self) -> Stage:
        """The derivatives, assembled for this parameter. Collective."""
        model = self.model
        if self._take_over():
            with self.inputs.applied():
                self._derivatives = [model.derivatives(index) for index in self.states]
                for own, state in zip(self._derivatives, self.states.values(), strict=True):
                    assign(model.symbols.u, state)
                    own.refresh()
            self._claim_matrices()
        return Stage(self._derivatives, 0, self.accuracy)

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        return self.model.preconditioner(damping, metric)

    def hessian(self, dual: Vector, weigh: Operator) -> Operator | None:
        model, unknowns, x = self.model, self.model.unknowns, self.parameter
        if not Curvature.covers(self.stage()):
            return None
        model.counts.adjoint += len(model.cases)
        gradients = unknowns.gradients(1)
        adjoints = self._adjoints(self.stage(), dual[None], gradients)
        gradient = model.joined(lambda: unknowns.pull_back(x, gradients))[0]
        of_logarithms = model.parameter_space.holds_logarithms() * gradient
        with self.inputs.applied():
            second = model.curvature.at(self.states, adjoints)

        def product(direction: Vector) -> Vector:
            model.counts.tangent += len(model.cases)
            model.counts.adjoint += len(model.cases)
            stage, changes = self.stage(), unknowns.changes(x, direction[None])
            tangents = stage.tangents(changes)
            image = model.joined(lambda: self._read(stage, tangents, changes))[0]

            gradients = unknowns.gradients(1)
            loads = second(tangents, changes, gradients)
            self._adjoints(stage, weigh(image)[None], gradients, loads)
            pulled = model.joined(lambda: unknowns.pull_back(x, gradients))[0]
            return np.asarray(pulled + of_logarithms * direction)

        return product

    def _tangents(self, directions: Vector) -> Vector:
        stage, changes = self.stage(), self.model.unknowns.changes(self.parameter, directions)
        return self._read(stage, stage.tangents(changes), changes)

    def _gradients(self, duals: Vector) -> Vector:
        gradients = self.model.unknowns.gradients(len(duals))
        self._adjoints(self.stage(), duals, gradients)
        return self.model.unknowns.pull_back(self.parameter, gradients)

    def _read(self, stage: Stage, tangents: list[Vector], changes: Changes) -> Vector:
        blocks = self.model.layout.zeros(changes.count)
        stage.read(tangents, changes, [block[:, self._own, 0] for block in blocks])
        return self.model.layout.pack(blocks)

    def _adjoints(
        self, stage: Stage, duals: Vector, into: Gradients, loads: list[Vector] | None = None
    ) -> list[Vector]:
        loads = loads or [np.zeros((len(duals), self.model.states.size)) for _ in self.states]
        blocks = self.model.layout.unpack(duals)
        stage.excite([block[:, self._own, 0] for block in blocks], loads, into)
        return stage.adjoints(loads, into)
