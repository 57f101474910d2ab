"""What MAP carries from step to step: its state, and what only makes later steps cheaper."""

from dataclasses import dataclass, field

import numpy as np

from inverse_fem.core.method_state import MethodState
from inverse_fem.core.numbers import unit_rows
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.algebra.krylov import LearningSolver
from inverse_fem.methods.most_probable.density import Density, GaussianPrior
from inverse_fem.methods.protocol.situation import Situation


@dataclass(frozen=True)
class NewtonState(MethodState):
    """This is what the steps so far have shown of the model.

    Attributes:
        is_linear: Whether the last step gained just what was foreseen, as a linear model does.
        temper: The factor on σ² in the last step; None before the first.
        needs_curvature: Whether the Gauss–Newton Hessian forecasts badly near the minimum.
    """

    is_linear: bool = field(default=False, metadata={"stored_as": "linear"})
    temper: float | None = None
    needs_curvature: bool = field(default=False, metadata={"stored_as": "bent"})


class Workspace:
    """A run builds this once, and a resumed run builds it anew. Making one is collective.

    Attributes:
        prior: The prior, with its mean.
        solver: The conjugate gradients, with the preconditioner that they have learnt.
        variance: The σ² that the preconditioner was learnt for; None before the first step.
        noise_revised_at: The last iteration in which the noise was estimated.
        is_no_saddle: Whether a search near the minimum has found no way down.
    """

    def __init__(self, at: Situation) -> None:
        space = at.point.parameter_space
        self.prior = GaussianPrior(space, at.metric, at.constraints.start)
        self._metric = at.metric
        self._flat_variances = _stand_in_variances(Density(self.prior, at.point))
        self.solver = LearningSolver(space, self.covariance)
        self.variance: float | None = None
        self.noise_revised_at: int | None = None
        self.is_no_saddle = False

    def covariance(self, dual: Vector) -> Vector:
        """Return about R⁻¹d, with a wide stand-in for the numbers without a prior. Collective."""
        return self._metric.solve(dual) + self._flat_variances * dual

    def follow_noise(self, variance: float) -> None:
        """Adapt the learnt preconditioner to another σ²."""
        if self.variance is not None:
            self.solver.reweigh(self.variance / variance, self.prior.precision)
        self.variance = variance


def _stand_in_variances(density: Density) -> Vector:
    """Return, for each number without a prior, the square of a change that undoes the readings.

    It only scales the conjugate gradients and the test for the minimum. Collective.
    """
    space = density.space
    if not anywhere(space.comm, density.prior.flat.any()):
        return np.zeros(space.size)
    point = density.point
    units = unit_rows(space, density.prior.flat)
    squares = total(point.data_space.comm, np.sum(density.images(units) ** 2, axis=1))
    size = max(point.norm, point.data_space.norm(point.misfit.weigh(point.misfit.data)))
    fallback = np.maximum(total(space.comm, units @ density.z**2), 1.0)
    variances = np.divide(size**2, squares, out=fallback, where=squares > 0)
    return np.asarray(variances @ units)
