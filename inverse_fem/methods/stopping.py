"""Stopping rules. They see the history, never the method, so each works with all of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.result import History


@dataclass(frozen=True)
class Progress:
    """What a rule may look at.

    Attributes:
        gradient_norm: Gives ‖J*r‖, at the cost of a solve.
        minimum: Gives the verdict of a method that seeks a minimum, once it has one.
    """

    history: History
    noise_level: float | None
    gradient_norm: Callable[[], float]
    minimum: Callable[[], "Verdict | None"] = lambda: None

    def known_noise_level(self, rule: object) -> float:
        """δ, for a rule that cannot do without it."""
        if self.noise_level is None:
            raise InputError(f"{type(rule).__name__} needs noise_level or noise_std")
        return self.noise_level


class Claim(Enum):
    """What a rule infers from the history. The driver checks it against the model."""

    FITTED = auto()
    """Every unknown has been fitted."""

    PLATEAU = auto()
    """That, and the residual is only noise, which further steps would hardly lower."""


@dataclass(frozen=True)
class Verdict:
    """A decision to stop.

    Attributes:
        iteration: A kept iterate to return in place of the last.
        warn: Whether to raise the reason as a ``ModelErrorWarning``.
    """

    converged: bool
    reason: str
    iteration: int | None = None
    warn: bool = False
    claim: Claim | None = None


class StoppingRule(ABC):
    """Decides after each step. ``a | b`` stops when either does."""

    @abstractmethod
    def check(self, progress: Progress) -> Verdict | None:
        """A verdict, or None to go on. Must be the same on every rank."""

    @property
    def stops_early(self) -> bool:
        """Whether the rule stops at the noise, which needs a method that regularises."""
        return False

    def candidates(self, history: History) -> set[int]:
        """The iterates that a later verdict may return."""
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


class EarlyStopping(StoppingRule):
    """A rule that stops before the steps begin to fit the noise."""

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
    """Morozov's discrepancy principle: stop when ‖r‖ ≤ τδ."""

    tau: float = 1.05

    def __post_init__(self) -> None:
        require_range("tau", self.tau)

    def check(self, progress: Progress) -> Verdict | None:
        if progress.history[-1].residual <= self.tau * progress.known_noise_level(self):
            reason = f"the residual is within {self.tau:.3g} times the noise"
            return Verdict(True, reason, claim=Claim.FITTED)
        return None


@dataclass(frozen=True)
class NesterovDiscrepancy(EarlyStopping):
    """Stop when ‖r‖² ≤ τ²δ² + 2(k + a − 1)²(c₁δ + c₂δ²)/(k(a − 3)).

    This is rule (2.26) of Hubmer and Ramlau, with a as ``friction``, c₁ as ``linear`` and c₂ as
    ``quadratic``. The constants depend on the problem; their paper derives them in (2.15).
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
        k, a = last.iteration, self.friction
        growth = 2 * (k + a - 1) ** 2 / (k * (a - 3)) if k else 0.0
        slack = growth * (self.linear * noise + self.quadratic * noise**2)
        if last.residual**2 <= slack + (self.tau * noise) ** 2:
            reason = "the residual is within the growing bound for Nesterov's method"
            return Verdict(True, reason, claim=Claim.FITTED)
        return None


@dataclass(frozen=True)
class SmallGradient(StoppingRule):
    """Stop when ‖J*r‖ < tolerance. For exact data."""

    tolerance: float

    def __post_init__(self) -> None:
        require_range("tolerance", self.tolerance)

    def check(self, progress: Progress) -> Verdict | None:
        if progress.gradient_norm() < self.tolerance:
            return Verdict(True, f"the gradient is below {self.tolerance:g}")
        return None


@dataclass(frozen=True)
class SmallStep(StoppingRule):
    """Stop when ‖x − x_prev‖ < tolerance · ‖x‖, and the steps are not growing. For exact data."""

    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        require_range("tolerance", self.tolerance)

    def check(self, progress: Progress) -> Verdict | None:
        changes = [record.change for record in progress.history[-2:] if record.change is not None]
        if len(changes) == 2 and changes[1] < self.tolerance and changes[1] <= changes[0]:
            reason = f"the relative change is below {self.tolerance:g}"
            return Verdict(True, reason, claim=Claim.FITTED)
        return None


@dataclass(frozen=True)
class FixedSteps(StoppingRule):
    """Stop, as converged, after a given number of steps."""

    steps: int

    def __post_init__(self) -> None:
        require_count("steps", self.steps, 0)

    def check(self, progress: Progress) -> Verdict | None:
        if progress.history[-1].iteration >= self.steps:
            return Verdict(True, f"the {self.steps} steps asked for are done")
        return None
