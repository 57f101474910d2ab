"""The functions and constants in the forms of a time step: their values, and which of them vary."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import ufl
from dolfinx import fem

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.forms import Input, inputs_of, involves
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.solvers.matrices import assign
from inverse_fem.fem.stepping.clock import Clock, Scheduled
from inverse_fem.fem.stepping.replay import Replay
from inverse_fem.fem.unknowns.binding import Unknowns
from inverse_fem.fem.unknowns.coefficients import Coefficient


class StepInputs:
    """Sets everything that the forms of a step read.

    The forms read the two states, the clock's scheduled constants, the coefficients of the
    unknowns, and the user's functions and constants, which only ``on_step`` can change.

    Attributes:
        state: The function u, at the end of the step.
        previous: The function u_prev, at its start.
        last_step: The last step that is computed, which is the last one that is read.
    """

    def __init__(
        self,
        clock: Clock,
        unknowns: Unknowns,
        states: tuple[fem.Function, fem.Function],
        last_step: int,
        splitting: Splitting,
    ) -> None:
        self.state, self.previous = states
        self._splitting = splitting
        self.last_step = last_step
        self._clock = clock
        self._unknowns = unknowns
        self._replays: dict[int, Replay] = {}

    @contextmanager
    def replaying(self, user_inputs: Snapshot, replays: dict[int, Replay]) -> Iterator[None]:
        """Make the steps within a block see the user's inputs as one solve saw them.

        Args:
            user_inputs: The values with which that solve began.
            replays: Its calls of ``on_step``, for each experiment.
        """
        outer_replays = self._replays
        self._replays = replays
        try:
            with user_inputs.applied():
                yield
        finally:
            self._replays = outer_replays

    def go_to(
        self, step: int, experiment: int, before: Vector | None = None, after: Vector | None = None
    ) -> None:
        """Give the forms their values for a step, and perhaps its two states. Collective."""
        self._clock.go_to(step, self._replays.get(experiment))
        self._splitting.refresh()
        self._unknowns.go_to(step)
        if before is not None:
            assign(self.previous, before)
        if after is not None:
            assign(self.state, after)

    def keys(self, linear_map: LinearMap) -> Sequence[Hashable]:
        """Return a key for each step from 1. Where keys are equal, so are the map's values."""
        steps = range(1, self.last_step + 1)
        if self.vary_off_schedule(linear_map.inputs):
            return steps
        schedules = [item for item in linear_map.inputs if isinstance(item, Scheduled)]
        if not schedules:
            return [None] * len(steps)
        return list(zip(*(schedule.values[steps] for schedule in schedules), strict=True))

    def include_a_state(self, inputs: Sequence[Input]) -> bool:
        """Return whether u or u_prev is among some inputs."""
        return involves(inputs, [self.state, self.previous])

    def vary(self, inputs: Sequence[Input]) -> bool:
        """Return whether any of some inputs may change from step to step."""
        schedules = [item for item in inputs if isinstance(item, Scheduled)]
        if any(np.ptp(schedule.values[1:]) > 0 for schedule in schedules):
            return True
        return self.vary_off_schedule(inputs)

    def vary_off_schedule(self, inputs: Sequence[Input]) -> bool:
        """Return whether any of some inputs may change in a way that is not known beforehand."""
        for item in inputs:
            if isinstance(item, Scheduled):
                continue
            if isinstance(item, Coefficient):
                may_change = item.timed
            else:
                is_state = item is self.state or item is self.previous
                may_change = is_state or self._clock.on_step is not None
            if may_change:
                return True
        return False

    def are_common_to_experiments(self, form: ufl.Form) -> bool:
        """Return whether, in each step, a form's inputs have one value for all experiments."""
        inputs = inputs_of(form)
        if involves(inputs, [self.previous]):
            return False
        if self._clock.on_step is None:
            return True
        return all(isinstance(item, Scheduled | Coefficient) for item in inputs)
