"""The misfit and its derivative at one parameter."""

from functools import cached_property

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.model import Linearization
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.noise.misfit import Misfit


class Point:
    """The misfit and its derivative at one x. Every member is collective.

    The model is solved when a member first needs it, and the outcome is kept.
    """

    def __init__(self, misfit: Misfit, x: Vector) -> None:
        self.misfit = misfit
        self.x = x
        self.parameter_space = misfit.model.parameter_space
        self.data_space = misfit.data_space

    def under(self, misfit: Misfit) -> "Point":
        """Return the same x under other weights, without solving the model again."""
        other = Point(misfit, self.x)
        kept = ("plain",) if misfit.gains else ("plain", "linearization", "sensitivities")
        for name in kept:
            if name in vars(self):  # It has been solved for.
                setattr(other, name, getattr(self, name))
        return other

    def evaluate(self) -> float:
        """Solve the model, unless that is done, and return ‖r‖.

        Raises:
            SolveError: The model fails, or gives values that are not finite.
        """
        return self.norm

    @cached_property
    def plain(self) -> Linearization:
        """The model at x, without any gains."""
        return self.misfit.model.linearize(self.x)

    @cached_property
    def linearization(self) -> Linearization:
        """The model at x, with the gains that fit it."""
        return self.misfit.calibrated(self.plain)

    @cached_property
    def residual(self) -> Vector:
        """The whitened residual r = W(y − F(x))."""
        value = self.linearization.value
        with np.errstate(over="ignore", invalid="ignore"):
            return self.misfit.weigh(self.misfit.data - value)

    @cached_property
    def norm(self) -> float:
        """The norm ‖r‖ in the data space."""
        with np.errstate(over="ignore", invalid="ignore"):
            norm = self.data_space.norm(self.residual)
        if not np.isfinite(norm):
            raise SolveError("the model gave values that are not finite")
        return norm

    @cached_property
    def descent(self) -> Vector:
        """The dual vector −∇½‖r‖²."""
        return self.pull_back(self.residual)

    @cached_property
    def sensitivities(self) -> Vector:
        """The columns of J as rows, in the order of ``Numbers``. Each takes a tangent solve."""
        numbers = Numbers(self.parameter_space)
        return self.linearization.apply_many(numbers.scatter(np.eye(len(numbers))))

    def apply(self, direction: Vector) -> Vector:
        """Return WJh, the change of the whitened readings along a direction h."""
        return self.misfit.weigh(self.linearization.apply(direction))

    def pull_back(self, residual: Vector) -> Vector:
        """Return JᵀWᵀGr, a dual parameter vector. G is the Gram matrix of the data space."""
        dual = self.misfit.weigh_transposed(self.data_space.gram(residual))
        return self.linearization.transpose(dual)

    def preconditioner(self, damping: float, metric: Metric) -> Operator | None:
        """Return the model's preconditioner; None under weights, of which it knows nothing."""
        if self.misfit.weights is not None:
            return None
        return self.linearization.preconditioner(damping, metric)
