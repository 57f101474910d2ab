"""Taking one time step, for several experiments at once."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import ufl

from inverse_fem.core.errors import InputError, SolveError
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.equation import Equation, by_solver, is_affine_in, solve_as_one
from inverse_fem.fem.forms import differentiate, same
from inverse_fem.fem.solvers.matrices import FormMatrix
from inverse_fem.fem.stepping.affine import AffineStep
from inverse_fem.fem.stepping.inputs import StepInputs

_STEPS_PER_MATRIX = 4
"""If a matrix serves fewer steps in a row, assembling each residual is the cheaper way."""


class Stepper:
    """Solves the equations of a step for the state at its end. Every method is collective.

    Args:
        equations: The equation of each experiment.
        inputs: Sets what those equations read.
        times: The start, and the end of each step.
    """

    def __init__(self, equations: Sequence[Equation], inputs: StepInputs, times: Vector) -> None:
        self._equations = equations
        self._inputs = inputs
        self._times = times
        self._affine_steps: dict[int, AffineStep | None] = {}
        self._previous_matrices: dict[int, FormMatrix] = {}

    def advance(self, experiments: range, step: int, before: Vector) -> Vector:
        """Return the states after a step from those before it, with a row for each experiment."""
        after = np.empty_like(before)
        try:
            for rows in by_solver(self._equations[index].solver for index in experiments):
                group = [experiments[row] for row in rows]
                after[rows] = self._advance_group(group, step, before[rows])
        except SolveError as error:
            raise SolveError(f"at t = {self._times[step]:g}, {error}") from error
        return after

    def previous_matrix(self, experiment: int) -> FormMatrix:
        """Return P = ∂R/∂u_prev. Experiments share one matrix if it is the same for them."""
        if shortcuts_allowed() and experiment in self._previous_matrices:
            return self._previous_matrices[experiment]
        form = differentiate(self._equations[experiment].form, self._inputs.previous)
        if form is None:
            raise InputError("the residual of a step does not depend on the previous state")
        if not shortcuts_allowed():
            return FormMatrix(form)
        self._previous_matrices[experiment] = self._shared_or_new_matrix(form)
        return self._previous_matrices[experiment]

    def _shared_or_new_matrix(self, form: ufl.Form) -> FormMatrix:
        for matrix in self._previous_matrices.values():
            if not self._inputs.vary_off_schedule(matrix.inputs) and same(matrix.form, form):
                return matrix
        return FormMatrix(form)

    def _advance_group(self, experiments: list[int], step: int, before: Vector) -> Vector:
        """Advance experiments that share a solver; with one solve for all, if they are affine."""
        equations = [self._equations[index] for index in experiments]
        after = np.empty_like(before)
        guesses = np.empty_like(before)  # one Newton step from each solves an affine equation
        residuals = np.empty_like(before)

        # Whether one solve can serve depends on this step's matrix, so its inputs are set first.
        self._inputs.go_to(step, experiments[0], before[0])
        are_affine = all(self._affine_step(index) is not None for index in experiments)
        in_one_solve = are_affine and solve_as_one(equations)

        for row, experiment in enumerate(experiments):
            if row > 0:
                self._inputs.go_to(step, experiment, before[row])
            affine_step = self._affine_step(experiment)
            if affine_step is None:
                after[row] = equations[row].solve(before[row])
            elif in_one_solve:
                guesses[row], residuals[row] = affine_step.posed(before[row])
            else:
                guess, residual = affine_step.posed(before[row])
                after[row] = equations[row].correct(guess, residual)
        return equations[0].correct(guesses, residuals) if in_one_solve else after

    def _affine_step(self, experiment: int) -> AffineStep | None:
        """Return an experiment's shortcut, or None if its residual is assembled in each step."""
        if not shortcuts_allowed():
            return None
        if experiment not in self._affine_steps:
            self._affine_steps[experiment] = self._new_affine_step(experiment)
        return self._affine_steps[experiment]

    def _new_affine_step(self, experiment: int) -> AffineStep | None:
        equation = self._equations[experiment]
        keys = self._inputs.keys(equation.solver.matrix)
        matrix_changes = sum(earlier != later for earlier, later in pairwise(keys))
        if _STEPS_PER_MATRIX * matrix_changes > len(keys):
            return None
        if not is_affine_in(equation.form, equation.state, self._inputs.previous):
            return None
        return AffineStep(equation, self.previous_matrix(experiment), self._inputs)
