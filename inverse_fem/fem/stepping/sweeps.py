"""The matrices that the tangent and the adjoint need in all steps, and the choice of shortcuts."""

from collections.abc import Sequence

import numpy as np

from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import ArraySpace, Space
from inverse_fem.fem.derivatives.stage import Derivatives
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.stepping.inputs import StepInputs
from inverse_fem.fem.stepping.readings import ReadingTimes
from inverse_fem.fem.stepping.responses import Responses
from inverse_fem.fem.stepping.storage import store_steps
from inverse_fem.fem.unknowns.coefficients import Coefficient

_PATIENCE = 0.2
"""Making ``Responses`` costs about one sweep for each sensor, so a few directions are just swept.

They are made once the directions swept with unchanged matrices exceed this share of the sensors.
"""


class Sweeps:
    """Holds the derivatives of some experiments in all steps. Every method is collective.

    Args:
        starts: The derivatives of each experiment's initial state.
        steps: The derivatives of each experiment's step, which serve for every step in turn.
        inputs: Tells how the derivatives change from step to step.
        readings: The steps that are read.
        coefficients: The coefficients of the unknowns.
        reading_spaces: The space of each observer's readings.
        max_states: The most states that the model may hold.

    Attributes:
        need_states: Whether the states are needed to assemble the derivatives.
        starts: The derivatives of the initial state, by experiment.
        step_by_experiment: The derivatives that are assembled anew for each step, by experiment.
        stored_by_step: Such a list for each step from 1, if they are kept between sweeps; or None.
        may_use_responses: Whether ``responses`` can take the place of sweeps.
    """

    def __init__(
        self,
        starts: list[Derivatives],
        steps: list[Derivatives],
        *,
        inputs: StepInputs,
        readings: ReadingTimes,
        coefficients: Sequence[Coefficient],
        reading_spaces: Sequence[Space],
        max_states: int,
    ) -> None:
        self.step_by_experiment = steps
        self._readings = readings
        self._coefficients = coefficients
        self._sensor_counts = [space.size for space in reading_spaces]

        step_maps = _maps_of(steps)
        read_states = any(inputs.include_a_state(linear_map.inputs) for linear_map in step_maps)
        self.need_states = read_states or not shortcuts_allowed()
        self.stored_by_step = None
        if shortcuts_allowed():
            most_copies = max_states if self.need_states else np.inf
            self.stored_by_step = store_steps(steps, inputs.keys, most_copies)
        self.starts = [_separated(start, step_maps) for start in starts]

        self.may_use_responses = (
            not self.need_states
            and all(len(set(inputs.keys(linear_map))) == 1 for linear_map in step_maps)
            and all(isinstance(space, ArraySpace) for space in reading_spaces)
            and self._start_is_read_like_a_step()
            and self._responses_suit()
        )
        self._versions: list[int] = []
        self._directions_swept = 0
        self._responses: list[Responses] | None = None

    def of_step(self, step: int) -> list[Derivatives]:
        """Return each experiment's derivatives in a step, which may not be assembled yet."""
        if step == 0:
            return self.starts
        return (
            self.step_by_experiment
            if self.stored_by_step is None
            else self.stored_by_step[step - 1]
        )

    def responses(self, directions: int) -> list[Responses] | None:
        """Count more directions, and return each experiment's responses once they pay."""
        if not self.may_use_responses:
            return None
        versions = [
            linear_map.version for linear_map in _maps_of(self.starts + self.step_by_experiment)
        ]
        if versions != self._versions:
            self._versions = versions
            self._directions_swept = 0
            self._responses = None

        self._directions_swept += directions
        would_pay = self._directions_swept > _PATIENCE * sum(self._sensor_counts)
        if self._responses is None and would_pay:
            self._responses = [
                Responses(start, step, self._coefficients, self._sensor_counts, self._readings)
                for start, step in zip(self.starts, self.step_by_experiment, strict=True)
            ]
        return self._responses

    def _start_is_read_like_a_step(self) -> bool:
        """Check the observers at the start, which the keys of the steps do not cover."""
        if not self._readings.include_the_start:
            return True
        observer_maps = [
            linear_map
            for start in self.starts
            for sensitivity in start.sensitivities
            for linear_map in sensitivity.maps()
        ]
        return not any(linear_map.inputs for linear_map in observer_maps)

    def _responses_suit(self) -> bool:
        rows = len(self.step_by_experiment) * len(self._readings.steps) * sum(self._sensor_counts)
        return all(
            Responses.suit(start, step, self._coefficients, rows)
            for start, step in zip(self.starts, self.step_by_experiment, strict=True)
        )


def _maps_of(experiments: list[Derivatives]) -> list[LinearMap]:
    return [linear_map for derivatives in experiments for linear_map in derivatives.maps()]


def _separated(start: Derivatives, step_maps: list[LinearMap]) -> Derivatives:
    """Give the start copies of those maps whose values a step would overwrite."""

    def copy_if_shared(linear_map: LinearMap) -> LinearMap:
        is_shared = any(linear_map is other for other in step_maps)
        return linear_map.copy() if is_shared and linear_map.inputs else linear_map

    return start.replacing(copy_if_shared, solver=None)
