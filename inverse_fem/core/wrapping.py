"""The base of models whose data are made from another model's."""

import copy
from abc import abstractmethod
from collections.abc import Sequence

from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.spaces import Space, Vector


class DerivedModel[L: Linearization](ForwardModel):
    """This model has another's parameter, and a function of its data. A subclass defines `derive`.

    Args:
        model: The other model.
        data_space: The space of the new data.
    """

    def __init__(self, model: ForwardModel, data_space: Space) -> None:
        super().__init__(model.parameter_space, data_space, comm=model.comm)
        self.model = model
        self.initial = model.initial
        self.positive = model.positive
        self.compared = model.compared
        self.copies = model.copies
        self.counts = model.counts
        self.notes = model.notes
        self.needs_short_steps = model.needs_short_steps

    @abstractmethod
    def derive(self, plain: Linearization) -> L:
        """Return this model's linearisation.

        Args:
            plain: The other model's linearisation at the same parameter.
        """

    def linearize(self, parameter: Vector) -> L:
        """Evaluate the data, and prepare their derivative. Collective.

        Args:
            parameter: A vector x of the parameter space.

        Returns:
            The data at x, with the other model's linearisation as its ``plain``.
        """
        plain = self.model.linearize(parameter)
        self.derivative_flaw = self.model.derivative_flaw
        return self.derive(plain)

    def follow(self, branch: object) -> None:
        """Seek the next solution near an earlier one.

        Args:
            branch: The ``Linearization.branch`` of that solution.
        """
        self.model.follow(branch)

    def fineness(self) -> dict[str, float]:
        """Say how fine the other model is. Collective."""
        return self.model.fineness()

    def finer_models(self) -> Sequence[ForwardModel]:
        """Derive the same data from each of the other model's finer ones. Collective."""
        models = []
        for finer in self.model.finer_models():
            derived = copy.copy(self)
            derived.model = finer
            models.append(derived)
        return models

    def doubts_at(self, parameter: Vector) -> tuple[str, ...]:
        """Return the other model's doubts. Collective.

        Args:
            parameter: A vector x of the parameter space.
        """
        doubts = self.model.doubts_at(parameter)
        if self.model.doubt_if_derived:
            doubts += (self.model.doubt_if_derived,)
        return doubts

    def relative_error(self, parameter: Vector, truth: Vector) -> float:
        """Measure the error as the other model does. Collective.

        Args:
            parameter: A vector x of the parameter space.
            truth: The true vector.
        """
        return self.model.relative_error(parameter, truth)
