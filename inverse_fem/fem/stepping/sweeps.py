"""The tangent of a time-dependent model forwards in time, and its transpose backwards."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import numpy as np

from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import ArraySpace, Vector
from inverse_fem.fem.derivatives.stage import Derivatives, Stage
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.model import WeakFormLinearization
from inverse_fem.fem.stepping.responses import Responses
from inverse_fem.fem.stepping.storage import stored
from inverse_fem.fem.stepping.trajectory import Trajectory

if TYPE_CHECKING:
    from inverse_fem.fem.transient import TransientModel

_PATIENCE = 0.2
"""``Responses`` are made once the sweeps with one matrix number this share of the sensors."""


class Sweeps:
    """The derivatives of some experiments in all steps. Every method is collective.

    Attributes:
        starts: Those of the initial states.
        steps: Those that are assembled anew in each step, unless ``stored`` has that step's own.
    """

    def __init__(
        self,
        model: "TransientModel",
        own: range,
        starts: list[Derivatives],
        steps: list[Derivatives],
    ) -> None:
        self.own, self.steps = own, steps
        maps = [each for derivatives in steps for each in derivatives.maps()]
        self.read_states = not shortcuts_allowed() or any(map(model.reads_states, maps))
        most = model.max_states if self.read_states else np.inf
        self.stored = stored(steps, model.keys, most) if shortcuts_allowed() else None

        def own_twin(each: LinearMap) -> LinearMap:
            return each.copy() if any(each is other for other in maps) and each.inputs else each

        self.starts = [start.replacing(own_twin, None) for start in starts]
        self._sensors = [observer.space.size for observer in model.observers[0]]
        self._invariant = (
            not self.read_states
            and all(len(set(model.keys(each))) == 1 for each in maps)
            and all(isinstance(observer.space, ArraySpace) for observer in model.observers[0])
        )
        if model.observed_steps[0] == 0:  # the keys do not cover the readings of the start
            readers = [
                each for start in starts for one in start.sensitivities for each in one.maps()
            ]
            self._invariant = self._invariant and not any(each.inputs for each in readers)
        rows = len(own) * len(model.observed_steps) * sum(self._sensors)
        self._coefficients, self._observed = model.unknowns.coefficients, model.observed_steps
        self._invariant = self._invariant and all(
            Responses.suit(start, step, self._coefficients, rows)
            for start, step in zip(self.starts, steps, strict=True)
        )
        self._versions: list[int] = []
        self._swept = 0
        self._responses: list[Responses] | None = None

    def responses(self, directions: int) -> list[Responses] | None:
        """Those of each experiment, if they pay for so many more directions."""
        if not self._invariant:
            return None
        versions = [m.version for each in (*self.starts, *self.steps) for m in each.maps()]
        if versions != self._versions:
            self._versions, self._swept, self._responses = versions, 0, None
        self._swept += directions
        if self._responses is None and self._swept > _PATIENCE * sum(self._sensors):
            self._responses = [
                Responses(start, step, self._coefficients, self._sensors, self._observed)
                for start, step in zip(self.starts, self.steps, strict=True)
            ]
        return self._responses

    @property
    def invariant(self) -> bool:
        """Whether all steps have the same derivatives, and ``responses`` may serve."""
        return self._invariant


class TransientLinearization(WeakFormLinearization):
    """One stage for the start, and one for each step; see ``derivatives``.

    Args:
        sweeps: Returns the derivatives of the experiments that were solved.
        replaying: Within its block, the user's functions and constants are as in that solve.
    """

    model: "TransientModel"

    def __init__(
        self,
        model: "TransientModel",
        parameter: Vector,
        value: Vector,
        trajectory: Trajectory,
        sweeps: Callable[[], Sweeps],
        replaying: Callable[[], AbstractContextManager[None]],
    ) -> None:
        super().__init__(model, parameter, value)
        self._trajectory, self._sweeps = trajectory, sweeps
        self._replaying = replaying
        self._row_of = {int(step): row for row, step in enumerate(model.observed_steps)}

    def _tangents(self, directions: Vector) -> Vector:
        with self._replaying():
            return self._sweep_forwards(directions)

    def _gradients(self, duals: Vector) -> Vector:
        with self._replaying():
            return self._sweep_backwards(duals)

    def _sweep_forwards(self, directions: Vector) -> Vector:
        model, own = self.model, self._sweeps().own
        changes = model.unknowns.changes(self.parameter, directions)
        blocks = model.layout.zeros(len(directions), len(self._row_of))
        if (responses := self._responses(len(directions))) is not None:
            ends = np.cumsum([block.shape[-1] for block in blocks])[:-1]
            for index, each in zip(own, responses, strict=True):
                for block, part in zip(blocks, np.dsplit(each.apply(changes), ends), strict=True):
                    block[:, index] = part
        else:
            tangents: list[Vector] = []
            for stage in self._stages(backwards=False):
                tangents = stage.tangents(changes, tangents)
                if stage.step in self._row_of:
                    stage.read(tangents, changes, self._of_step(blocks, stage.step))
        return model.layout.pack(model.interpolated(blocks))

    def _sweep_backwards(self, duals: Vector) -> Vector:
        model, own = self.model, self._sweeps().own
        gradients = model.unknowns.gradients(len(duals))
        blocks = model.interpolated(model.layout.unpack(duals), transpose=True)
        if (responses := self._responses(len(duals))) is not None:
            for index, each in zip(own, responses, strict=True):
                each.transpose(np.dstack([block[:, index] for block in blocks]), gradients)
        else:
            loads = [np.zeros((len(duals), model.states.size)) for _ in own]
            for stage in self._stages(backwards=True):
                if stage.step in self._row_of:
                    stage.excite(self._of_step(blocks, stage.step), loads, gradients)
                pairs = zip(stage.experiments, stage.adjoints(loads, gradients), strict=True)
                loads = [each.memory.transposed(adjoint) for each, adjoint in pairs if each.memory]
        return model.unknowns.pull_back(self.parameter, gradients)

    def _of_step(self, blocks: list[Vector], step: int) -> list[Vector]:
        own = self._sweeps().own
        return [block[:, own.start : own.stop, self._row_of[step]] for block in blocks]

    def _responses(self, directions: int) -> list[Responses] | None:
        sweeps = self._sweeps()
        if sweeps.invariant and self._take_over():
            self._assemble(sweeps.starts, 0, None, None)
            self._assemble(sweeps.steps, 1, None, None)
            self._claim_matrices()
        return sweeps.responses(directions)

    def _stages(self, backwards: bool) -> Iterator[Stage]:
        """Each stage in turn, assembled now unless it is stored and up to date."""
        model, sweeps = self.model, self._sweeps()
        stale = self._take_over() or sweeps.stored is None
        model.assembled_for = None
        for step, before, after in self._transitions(backwards, stale and sweeps.read_states):
            experiments = sweeps.steps if sweeps.stored is None else sweeps.stored[step - 1]
            experiments = experiments if step else sweeps.starts
            if stale:
                self._assemble(experiments, step, before, after)
            yield Stage(experiments, step, self.accuracy)
        self._claim_matrices()

    def _transitions(
        self, backwards: bool, with_states: bool
    ) -> Iterator[tuple[int, Vector | None, Vector | None]]:
        if with_states:
            trajectory = self._trajectory
            yield from trajectory.backwards(True) if backwards else trajectory.forwards(True)
            return
        steps = range(int(self.model.observed_steps[-1]) + 1)
        yield from ((step, None, None) for step in (reversed(steps) if backwards else steps))

    def _assemble(
        self, experiments: list[Derivatives], step: int, before: Vector | None, after: Vector | None
    ) -> None:
        for row, (index, own) in enumerate(zip(self._sweeps().own, experiments, strict=True)):
            states = (None if each is None else each[row] for each in (before, after))
            self.model.go_to(step, index, *states)
            own.refresh()
