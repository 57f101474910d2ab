"""What stationary and time-dependent models have in common."""

from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.spaces import StackedSpace, Vector
from inverse_fem.fem.observations import Observation, WholeField
from inverse_fem.fem.solvers.garbage import watch
from inverse_fem.fem.spaces import FieldSpace, Unknowns, UnknownSpaces


class WeakFormModel(ForwardModel):
    """A state, unknowns and an observation on one mesh.

    Args:
        series: The name and the values of what tells several observed states apart.

    Attributes:
        states: The state's space.
    """

    def __init__(
        self,
        state_space: fem.FunctionSpace,
        parameter_space: UnknownSpaces,
        observe: Observation | None,
        series: tuple[str, NDArray[Any]] | None,
        initial: Any,
        positive: Any,
    ) -> None:
        self.states = FieldSpace(state_space)
        self.mesh = state_space.mesh
        watch(self.mesh)
        self._unknowns = Unknowns(parameter_space, self.mesh)
        observe = WholeField() if observe is None else observe
        if not isinstance(observe, Observation):
            raise InputError(f"observe must be like PointSensors(points), not {observe!r}")
        self._observer, self._series = observe.bind(state_space), series
        data = self._observer.space
        super().__init__(
            self._unknowns.space,
            data if series is None else StackedSpace(data, len(series[1])),
            initial=initial,
            positive=positive,
            comm=self.mesh.comm,
        )
        self._assembled_for: object = None

    def labels(self) -> dict[str, NDArray[Any]]:
        """Columns that say where and when each of this rank's data entries is measured."""
        labels = self._observer.labels()
        if self._series is None:
            return labels
        name, values = self._series
        tiled = {key: np.tile(column, len(values)) for key, column in labels.items()}
        return {name: values.repeat(self._observer.space.size), **tiled}

    def _require_every_unknown(self, derivatives: list[Any]) -> None:
        """``derivatives`` has, for each equation, one matrix or None for each unknown."""
        for name, *matrices in zip(self._unknowns.names, *derivatives, strict=True):
            if all(matrix is None for matrix in matrices):
                raise InputError(f"the residual does not depend on the unknown '{name}'")


class WeakFormLinearization(Linearization):
    """Shares the model's matrices with its other linearisations, and reassembles them on need."""

    model: WeakFormModel

    def __init__(self, model: WeakFormModel, parameter: Vector, value: Vector) -> None:
        super().__init__(model, value)
        self._parameter, self._token = parameter, object()

    def _take_over(self) -> bool:
        """Put this parameter into the forms. False if the matrices already belong to it."""
        if self.model._assembled_for is self._token:
            return False
        self.model._assembled_for = self._token
        self.model._unknowns.assign(self._parameter)
        return True
