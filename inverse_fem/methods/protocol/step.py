"""A step, as a method proposes it to the driver's line search."""

from dataclasses import dataclass
from typing import NamedTuple

from inverse_fem.core.method_state import MethodState
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.noise import Point

_SHORTEST_STEP = 1e-4
"""A direction along which not even this share of the step helps is given up."""


class Objective(NamedTuple):
    """This is twice the objective before and after a move, and the fall that was promised."""

    before: float
    after: float
    promised: float

    @property
    def gain(self) -> float:
        """Return the fall that the move achieved."""
        return self.before - self.after


@dataclass(frozen=True)
class Step:
    """The driver tries shares t = 1, ½, ¼, ... of a step, until the step control accepts one.

    Attributes:
        direction: s.
        damping: α, or 1/ω for a gradient step. The stopping rules add up 1/α as the effort.
        linear_residual: ‖r − Js‖, for the history.
        residual_range: Where the damping rule wanted ``linear_residual``, for the history.
        krylov_iterations: How many the step took, for the history.
        state: The method's state after this step; None if it does not change.
    """

    direction: Vector
    damping: float
    linear_residual: float | None = None
    residual_range: tuple[float, float] | None = None
    krylov_iterations: int = 0
    state: MethodState | None = None

    def move(self, length: float) -> Vector | None:
        """Return the change of x for the share t of the step, or None if it is not worth trying."""
        return length * self.direction if length >= _SHORTEST_STEP else None

    def corrected(self, trial: Point) -> Point:
        """Return the trial point, or a better one that its residual leads to. Collective."""
        return trial

    def objective(self, at: Situation, trial: Point) -> Objective:
        """Compare ‖r‖² at two points, plus α‖x − x₀‖²_R if the penalty is anchored. Collective."""
        pair = at.point.parameter_space.pair
        move = trial.x - at.point.x
        before = at.point.norm**2
        after = trial.norm**2
        promised = 2 * pair(at.point.descent, move)
        if at.anchor is not None:
            # With a = x₀ − x and the move h, α‖a − h‖²_R = α⟨Ra, a⟩ − 2α⟨Ra, h⟩ + α⟨Rh, h⟩.
            pull = self.damping * at.metric.apply(at.anchor)
            penalty = pair(pull, at.anchor)
            relief = 2 * pair(pull, move)
            before += penalty
            after += penalty - relief + self.damping * pair(at.metric.apply(move), move)
            promised += relief
        return Objective(before, after, promised)

    def state_after(self, at: Situation, length: float, trial: Point) -> MethodState:
        """Return the method's state once this share of the step has led to the trial point."""
        return at.state if self.state is None else self.state
