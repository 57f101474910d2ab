"""Step control: how much of a step to take."""

from dataclasses import dataclass

from inverse_fem.core.errors import require_range
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.protocol.step import Step
from inverse_fem.noise import Point


@dataclass(frozen=True)
class FullStep:
    """Take every step whole, unless the model fails there.

    Args:
        shrink: A step at which the model fails is shortened by this factor.
    """

    shrink: float = 0.5

    def __post_init__(self) -> None:
        require_range("shrink", self.shrink, 0, 1)

    def accepts(self, at: Situation, step: Step, trial: Point) -> bool:
        """Decide on one trial of the line search. Collective.

        Args:
            at: Where the step starts.
            step: The step, which knows its objective.
            trial: The point that a share of the step leads to.

        Returns:
            Whether to move to the trial point.
        """
        return True


@dataclass(frozen=True)
class Armijo(FullStep):
    """Shorten a step until the objective φ falls by enough.

    φ is ½‖r‖², plus the penalty if that acts on x − x₀.

    Args:
        shrink: A step that is refused is shortened by this factor.
        decrease: φ must fall by this share of what its slope promises.
        contraction: A step that multiplies √φ by this or less is taken in any case.
    """

    decrease: float = 1e-4
    contraction: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("decrease", self.decrease, 0, 1)
        require_range("contraction", self.contraction, 0, 1)

    def accepts(self, at: Situation, step: Step, trial: Point) -> bool:
        before, after, promised = step.objective(at, trial)
        sufficient = before - self.decrease * max(promised, 0.0)
        return after <= max(sufficient, self.contraction**2 * before)
