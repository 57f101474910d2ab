"""Parts for minimising a fixed objective, where the penalty and not early stopping regularises."""

from dataclasses import dataclass

from inverse_fem.core.errors import require_count, require_range
from inverse_fem.core.result import History
from inverse_fem.core.status import Status
from inverse_fem.methods.damping import DampingRule
from inverse_fem.methods.stopping import Progress, StoppingRule, Verdict
from inverse_fem.methods.subspace import Subspace


@dataclass(frozen=True)
class Continuation(DampingRule):
    """Lower α by ``ratio`` for ``steps`` steps, down to ``damping``, and keep it there."""

    damping: float
    steps: int = 3
    ratio: float = 0.25

    def __post_init__(self) -> None:
        require_range("damping", self.damping)
        require_count("steps", self.steps, 0)
        require_range("ratio", self.ratio, 0, 1)

    def choose(self, problem: Subspace, history: History, noise_level: float) -> float:
        steps_left = max(self.steps - history[-1].iteration, 0)
        return self.damping / self.ratio**steps_left


@dataclass(frozen=True)
class Marquardt(DampingRule):
    """Start α at ``damping``, lower it by ``ratio`` after a whole step, and else raise it."""

    damping: float
    ratio: float = 0.25

    def __post_init__(self) -> None:
        require_range("damping", self.damping)
        require_range("ratio", self.ratio, 0, 1)

    def choose(self, problem: Subspace, history: History, noise_level: float) -> float:
        last = history[-1]
        if last.damping is None:
            return self.damping
        factor = self.ratio if last.step_length == 1 else last.step_length**-2
        return last.damping * factor


@dataclass(frozen=True)
class SmallDecrease(StoppingRule):
    """Stop when two steps together take less than ``tolerance`` off ‖r‖²."""

    tolerance: float

    def __post_init__(self) -> None:
        require_range("tolerance", self.tolerance)

    def check(self, progress: Progress) -> Verdict | None:
        squares = [record.residual**2 for record in progress.history[-3:]]
        if len(squares) == 3 and squares[0] - squares[2] < self.tolerance:
            return Verdict.of(Status.SMALL_DECREASE)
        return None
