"""The tangent of a time-dependent model forwards in time, and its transpose backwards.

The start and each step are one stage; ``derivatives.stage`` has the formulas. Stages are linked
by P = ∂R/∂u_prev: it passes a tangent on to the next step, and Pᵀ an adjoint to the one before.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.derivatives.stage import Derivatives, Stage
from inverse_fem.fem.linearization import WeakFormLinearization
from inverse_fem.fem.model import WeakFormModel
from inverse_fem.fem.stepping.inputs import StepInputs
from inverse_fem.fem.stepping.readings import ReadingTimes
from inverse_fem.fem.stepping.responses import Responses
from inverse_fem.fem.stepping.sweeps import Sweeps
from inverse_fem.fem.stepping.trajectory import Trajectory
from inverse_fem.fem.unknowns.binding import Changes, Gradients

type Replaying = Callable[[], AbstractContextManager[None]]
"""This opens a block in which the user's functions and constants are as in one solve."""


@dataclass(frozen=True, kw_only=True)
class ForwardSolve:
    """This is what a solve leaves for its derivatives.

    Attributes:
        trajectory: The states, with a row for each experiment that was solved.
        inputs: Sets the forms to a step.
        readings: The steps that were read.
        replaying: Brings back the user's inputs of the solve.
        sweeps: Returns the derivatives of the experiments, which are compiled on first use.
    """

    trajectory: Trajectory
    inputs: StepInputs
    readings: ReadingTimes
    replaying: Replaying
    sweeps: Callable[[], Sweeps]


class TransientLinearization(WeakFormLinearization):
    """Applies J and Jᵀ of a time-dependent model, at the parameter of one solve."""

    def __init__(
        self, model: WeakFormModel, parameter: Vector, value: Vector, solve: ForwardSolve
    ) -> None:
        super().__init__(model, parameter, value)
        self._solve = solve
        self._readings = solve.readings

    def _tangents(self, directions: Vector) -> Vector:
        model = self.model
        changes = model.unknowns.changes(self.parameter, directions)
        blocks = model.layout.zeros(len(directions), len(self._readings.steps))
        with self._solve.replaying():
            responses = self._responses(len(directions))
            if responses is None:
                self._sweep_forwards(changes, blocks)
            else:
                self._apply_responses(responses, changes, blocks)
        return model.layout.pack(self._readings.interpolate(blocks))

    def _gradients(self, duals: Vector) -> Vector:
        model = self.model
        gradients = model.unknowns.gradients(len(duals))
        blocks = self._readings.interpolate(model.layout.unpack(duals), transpose=True)
        with self._solve.replaying():
            responses = self._responses(len(duals))
            if responses is None:
                self._sweep_backwards(blocks, gradients)
            else:
                self._transpose_responses(responses, blocks, gradients)
        return model.unknowns.pull_back(self.parameter, gradients)

    def _sweep_forwards(self, changes: Changes, blocks: list[Vector]) -> None:
        """Write into the blocks how the readings follow some changes of the unknowns."""
        tangents: list[Vector] = []
        for stage in self._stages(backwards=False):
            tangents = stage.tangents(changes, before=tangents)
            if stage.step in self._readings.row_of_step:
                stage.read(tangents, changes, self._views_of_step(blocks, stage.step))

    def _sweep_backwards(self, blocks: list[Vector], gradients: Gradients) -> None:
        """Add to the gradients what the dual readings in the blocks contribute."""
        shape = (gradients.count, self.model.states.size)
        loads = [np.zeros(shape) for _ in self._experiments]
        for stage in self._stages(backwards=True):
            if stage.step in self._readings.row_of_step:
                stage.read_transposed(self._views_of_step(blocks, stage.step), loads, gradients)
            adjoints = stage.adjoints(loads, gradients)
            loads = [
                derivatives.previous.transposed(adjoint)
                for derivatives, adjoint in zip(stage.experiments, adjoints, strict=True)
                if derivatives.previous is not None  # the start has no step before it
            ]

    def _views_of_step(self, blocks: list[Vector], step: int) -> list[Vector]:
        """Return the part of each block that belongs to a step and to the experiments solved."""
        experiments = slice(self._experiments.start, self._experiments.stop)
        row = self._readings.row_of_step[step]
        return [block[:, experiments, row] for block in blocks]

    def _stages(self, backwards: bool) -> Iterator[Stage]:
        """Yield each stage in turn, assembled now unless it is stored and up to date."""
        sweeps = self._solve.sweeps()
        matrices_are_stale = self._take_over()
        must_assemble = matrices_are_stale or sweeps.stored_by_step is None
        with_states = must_assemble and sweeps.need_states

        self.model.assembled_for = None  # a sweep that is cut short leaves mixed matrices
        for step, before, after in self._transitions(backwards, with_states):
            derivatives = sweeps.of_step(step)
            if must_assemble:
                self._assemble(derivatives, step, before, after)
            yield Stage(derivatives, step, self.accuracy)
        self._claim_matrices()

    def _transitions(
        self, backwards: bool, with_states: bool
    ) -> Iterator[tuple[int, Vector | None, Vector | None]]:
        """Return each step from 0, with the states before and after it if they are wanted."""
        if not with_states:
            steps = range(self._readings.last_step + 1)
            ordered = reversed(steps) if backwards else steps
            return ((step, None, None) for step in ordered)
        if backwards:
            return self._solve.trajectory.backwards(with_start=True)
        return self._solve.trajectory.forwards(with_start=True)

    def _assemble(
        self,
        derivatives: list[Derivatives],
        step: int,
        before: Vector | None = None,
        after: Vector | None = None,
    ) -> None:
        """Assemble each experiment's derivatives in a step, between its rows of two states."""
        for row, experiment in enumerate(self._experiments):
            if before is None or after is None:
                self._solve.inputs.go_to(step, experiment)
            else:
                self._solve.inputs.go_to(step, experiment, before[row], after[row])
            derivatives[row].refresh()

    def _responses(self, directions: int) -> list[Responses] | None:
        """Return each experiment's responses, or None if these directions are to be swept."""
        sweeps = self._solve.sweeps()
        if not sweeps.may_use_responses:
            return None
        matrices_are_stale = self._take_over()
        if matrices_are_stale:
            self._assemble(sweeps.starts, step=0)
            self._assemble(sweeps.step_by_experiment, step=1)
            self._claim_matrices()
        return sweeps.responses(directions)

    def _apply_responses(
        self, responses: list[Responses], changes: Changes, blocks: list[Vector]
    ) -> None:
        """Do the work of ``_sweep_forwards`` without a solve."""
        borders = np.cumsum([block.shape[-1] for block in blocks])[:-1]
        for experiment, response in zip(self._experiments, responses, strict=True):
            by_observer = np.dsplit(response.apply(changes), borders)
            for block, readings in zip(blocks, by_observer, strict=True):
                block[:, experiment] = readings

    def _transpose_responses(
        self, responses: list[Responses], blocks: list[Vector], gradients: Gradients
    ) -> None:
        """Do the work of ``_sweep_backwards`` without a solve."""
        for experiment, response in zip(self._experiments, responses, strict=True):
            duals = np.dstack([block[:, experiment] for block in blocks])
            response.transpose(duals, gradients)
