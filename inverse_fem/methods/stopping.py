"""Stopping rules. They see the history, never the method, so each works with all of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.interruption import is_asked_to_stop
from inverse_fem.core.result import History
from inverse_fem.core.status import Status


class Claim(Enum):
    """A rule infers a claim from the history, and the method checks it against the model."""

    FITTED = auto()
    """Every unknown has been fitted."""

    PLATEAU = auto()
    """Every unknown has been fitted, and further steps would hardly lower the residual."""


@dataclass(frozen=True)
class Verdict:
    """A verdict is a decision to stop. The toolkit's own come from ``Verdict.of``.

    Attributes:
        converged: Whether the question was answered.
        reason: Why the run stops, in words.
        iteration: A kept iterate to return in place of the last.
        warn: Whether to raise the reason as a ``ModelErrorWarning``.
        claim: What must be checked against the model before the verdict holds.
        status: The reason as a value; None if a user's rule gave a reason of its own.
    """

    converged: bool
    reason: str
    iteration: int | None = None
    warn: bool = False
    claim: Claim | None = None
    status: Status | None = None

    @classmethod
    def of(
        cls,
        status: Status,
        *,
        iteration: int | None = None,
        warn: bool = False,
        claim: Claim | None = None,
        **figures: object,
    ) -> Self:
        """Return the verdict with this status, whose message gets the figures filled in."""
        reason = status.message.format(**figures)
        return cls(status.converged, reason, iteration, warn, claim, status)


@dataclass(frozen=True)
class Progress:
    """This is all that a stopping rule may look at.

    Attributes:
        history: One record for each iterate so far.
        noise_level: δ, if it is known.
        gradient_norm: Returns ‖J*r‖, at the cost of a solve.
        minimum: Returns the verdict of a method that seeks a minimum, once it has one.
    """

    history: History
    noise_level: float | None
    gradient_norm: Callable[[], float]
    minimum: Callable[[], Verdict | None] = lambda: None

    def known_noise_level(self, rule: object) -> float:
        """Return δ to a rule that cannot do without it."""
        if self.noise_level is None:
            raise InputError(f"{type(rule).__name__} needs noise_level or noise_std")
        return self.noise_level


class StoppingRule(ABC):
    """A stopping rule decides after each step. ``a | b`` stops when either does."""

    @abstractmethod
    def check(self, progress: Progress) -> Verdict | None:
        """Decide whether to stop. Collective: the answer must be the same on every rank.

        Args:
            progress: The history, and the noise level.

        Returns:
            A verdict, or None to go on.
        """

    @property
    def stops_early(self) -> bool:
        """Return whether the rule stops at the noise, which needs a method that regularises."""
        return False

    def candidates(self, history: History) -> set[int]:
        """Name the iterates that the run must keep.

        Args:
            history: One record for each iterate so far.

        Returns:
            The indices of the iterates that a later verdict may return.
        """
        return set()

    def __or__(self, other: "StoppingRule") -> "StoppingRule":
        return _Either(self, other)


@dataclass(frozen=True)
class _Either(StoppingRule):
    first: StoppingRule
    second: StoppingRule

    @property
    def stops_early(self) -> bool:
        return self.first.stops_early or self.second.stops_early

    def check(self, progress: Progress) -> Verdict | None:
        return self.first.check(progress) or self.second.check(progress)

    def candidates(self, history: History) -> set[int]:
        return self.first.candidates(history) | self.second.candidates(history)


def alternatives(rule: StoppingRule) -> list[StoppingRule]:
    """Return the rules that were joined by ``|``, in their order."""
    if isinstance(rule, _Either):
        return alternatives(rule.first) + alternatives(rule.second)
    return [rule]


class OnSignal(StoppingRule):
    """This rule ends a command's fit after the step in which Ctrl-C or SIGTERM came."""

    def check(self, progress: Progress) -> Verdict | None:
        return Verdict.of(Status.INTERRUPTED) if is_asked_to_stop() else None


class EarlyStopping(StoppingRule):
    """Such a rule stops before the steps begin to fit the noise."""

    @property
    def stops_early(self) -> bool:
        return True


@dataclass(frozen=True)
class Minimum(StoppingRule):
    """Stop where ``LeastSquares`` or ``MAP`` finds its minimum, by its own tolerance."""

    def check(self, progress: Progress) -> Verdict | None:
        return progress.minimum()


@dataclass(frozen=True)
class Discrepancy(EarlyStopping):
    """Stop when ‖r‖ ≤ τδ, which is Morozov's discrepancy principle.

    Args:
        tau: τ.

    Example:
        ```python
        stop = ifem.Discrepancy(1.1) | ifem.FixedSteps(20)
        ```
    """

    tau: float = 1.05

    def __post_init__(self) -> None:
        require_range("tau", self.tau)

    def check(self, progress: Progress) -> Verdict | None:
        if progress.history[-1].residual <= self.tau * progress.known_noise_level(self):
            return Verdict.of(Status.DISCREPANCY, claim=Claim.FITTED, tau=self.tau)
        return None


@dataclass(frozen=True)
class NesterovDiscrepancy(EarlyStopping):
    """Stop when ‖r‖² ≤ τ²δ² + 2(k + a − 1)²(c₁δ + c₂δ²)/(k(a − 3)).

    This is rule (2.26) of Hubmer and Ramlau. The constants depend on the problem; their paper
    derives them in (2.15).

    Args:
        linear: c₁.
        quadratic: c₂.
        friction: a, which is above 3.
        tau: τ.
    """

    linear: float
    quadratic: float
    friction: float = 4.0
    tau: float = 1.05

    def __post_init__(self) -> None:
        require_range("linear", self.linear, closed=True)
        require_range("quadratic", self.quadratic, closed=True)
        require_range("friction", self.friction, 3)
        require_range("tau", self.tau)

    def check(self, progress: Progress) -> Verdict | None:
        noise = progress.known_noise_level(self)
        last = progress.history[-1]
        k = last.iteration
        a = self.friction
        growth = 2 * (k + a - 1) ** 2 / (k * (a - 3)) if k else 0.0
        slack = growth * (self.linear * noise + self.quadratic * noise**2)
        if last.residual**2 <= slack + (self.tau * noise) ** 2:
            return Verdict.of(Status.NESTEROV_DISCREPANCY, claim=Claim.FITTED)
        return None


@dataclass(frozen=True)
class SmallGradient(StoppingRule):
    """Stop when the gradient is small. This is a rule for exact data.

    Args:
        tolerance: The run stops once ‖J*r‖ is below this.
    """

    tolerance: float

    def __post_init__(self) -> None:
        require_range("tolerance", self.tolerance)

    def check(self, progress: Progress) -> Verdict | None:
        if progress.gradient_norm() < self.tolerance:
            return Verdict.of(Status.SMALL_GRADIENT, tolerance=self.tolerance)
        return None


@dataclass(frozen=True)
class SmallStep(StoppingRule):
    """Stop when the steps are small and not growing. This is a rule for exact data.

    Args:
        tolerance: A step is small if ‖x − x_prev‖ is below this share of ‖x‖.
    """

    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        require_range("tolerance", self.tolerance)

    def check(self, progress: Progress) -> Verdict | None:
        changes = [record.change for record in progress.history[-2:] if record.change is not None]
        if len(changes) < 2:
            return None
        before, last = changes
        if last < self.tolerance and last <= before:
            return Verdict.of(Status.SMALL_STEP, claim=Claim.FITTED, tolerance=self.tolerance)
        return None


@dataclass(frozen=True)
class FixedSteps(StoppingRule):
    """Stop, as converged, after a given number of steps.

    Args:
        steps: That number.
    """

    steps: int

    def __post_init__(self) -> None:
        require_count("steps", self.steps, 0)

    def check(self, progress: Progress) -> Verdict | None:
        if progress.history[-1].iteration >= self.steps:
            return Verdict.of(Status.STEPS_DONE, steps=self.steps)
        return None
