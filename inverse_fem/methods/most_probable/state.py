"""What MAP carries from step to step: its state, and what only makes later steps cheaper."""

from dataclasses import dataclass, field

from inverse_fem.core.method_state import MethodState
from inverse_fem.methods.algebra.krylov import LearningSolver
from inverse_fem.methods.most_probable.density import GaussianPrior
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
        self.solver = LearningSolver(space, at.metric.solve)
        self.variance: float | None = None
        self.noise_revised_at: int | None = None
        self.is_no_saddle = False

    def follow_noise(self, variance: float) -> None:
        """Adapt the learnt preconditioner to another σ²."""
        if self.variance is not None:
            self.solver.reweigh(self.variance / variance, self.prior.precision)
        self.variance = variance
