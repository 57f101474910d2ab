"""What the linearisations of stationary and time-dependent models have in common."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import Linearization
from inverse_fem.core.parallel import share_out
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.model import WeakFormModel

_BLOCK_ENTRIES = 2_000_000
"""At most this many entries of states are swept at once: 16 MB, of which a sweep holds a few."""


class WeakFormLinearization(Linearization):
    """Applies J and Jᵀ with the model's matrices, which all its linearisations share.

    A linearisation takes the matrices over when it needs them, and assembles them again if
    another one has used them since.
    """

    model: WeakFormModel

    def __init__(self, model: WeakFormModel, parameter: Vector, value: Vector) -> None:
        super().__init__(model, value)
        self.parameter = parameter
        self._token = object()
        self._experiments = model.own_experiments

    def apply(self, direction: Vector) -> Vector:
        return np.asarray(self.apply_many(direction[None])[0])

    def transpose(self, dual: Vector) -> Vector:
        return np.asarray(self.transpose_many(dual[None])[0])

    def apply_many(self, directions: Vector) -> Vector:
        self.model.counts.tangent += len(directions) * len(self.model.cases)
        return self._sweep_rows(self._tangents, directions, self.model.data_space.size)

    def transpose_many(self, duals: Vector) -> Vector:
        self.model.counts.adjoint += len(duals) * len(self.model.cases)
        return self._sweep_rows(self._gradients, duals, self.model.parameter_space.size)

    @abstractmethod
    def _tangents(self, directions: Vector) -> Vector:
        """Return Jh for each row, with zeros for the experiments of the model's other copies."""

    @abstractmethod
    def _gradients(self, duals: Vector) -> Vector:
        """Return, for each row, the part of Jᵀd that comes from this copy's experiments."""

    def _take_over(self) -> bool:
        """Put this parameter into the forms, and return whether the matrices must be assembled."""
        if self.model.own_experiments != self._experiments:
            raise InputError(
                "the model's copies shared out the experiments in another way when this "
                "linearisation was made, as across no_shortcuts(); linearise again"
            )
        if self.model.assembled_for is self._token and shortcuts_allowed():
            return False
        self.model.enter(self.parameter)
        return True

    def _claim_matrices(self) -> None:
        """Note that the matrices belong to this linearisation. The plain path keeps none."""
        self.model.assembled_for = self._token if shortcuts_allowed() else None

    def _sweep_rows(self, sweep: Callable[[Vector], Vector], rows: Vector, size: int) -> Vector:
        """Apply a sweep to each row. A model's copies share out the experiments, or the rows."""
        model = self.model
        model.check_for_jumps()
        entries_per_row = model.states.dimension * len(model.cases)
        batch_size = max(_BLOCK_ENTRIES // entries_per_row, 1)

        def sweep_in_batches(indices: range) -> Vector:
            selected = rows[indices.start : indices.stop]
            if 0 < len(selected) <= batch_size:
                return sweep(selected)
            starts = range(0, len(selected), batch_size)
            batches = [sweep(selected[start : start + batch_size]) for start in starts]
            return np.vstack([np.zeros((0, size)), *batches])

        is_alone = model.copies.size == 1 or not shortcuts_allowed()
        shares_experiments = len(model.own_experiments) < len(model.cases)
        if len(rows) < 2 or is_alone or shares_experiments:
            return model.joined(lambda: sweep_in_batches(range(len(rows))))
        images = share_out(model.copies, len(rows), lambda share: list(sweep_in_batches(share)))
        return np.array(images)
