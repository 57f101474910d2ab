"""Rules for the damping α. A rule reads all that it needs of earlier steps from the history."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from inverse_fem.core.errors import require_range
from inverse_fem.core.result import History, Record
from inverse_fem.methods.subspace import Subspace

_LEAST_DAMPING = 1e-30
"""No rule lets α fall below this share of ‖J‖², so that it never reaches zero."""

_HANKE_LEAST_RATIO = 0.01
"""Hanke's rule lets α fall by at most this ratio in one step."""

_FIRST_SEARCH_DEPTH = 1e-6
"""With a known noise level, the first α may be this share of ‖J‖², times the least ratio."""

_CAUTIOUS_FIRST_DAMPING = 0.1
"""A cautious search's first α is at least this share of ‖J‖²."""

_CAUTIOUS_RATIO = 1 / 3
"""A cautious search lets α fall by at most this ratio in one step."""

_AS_FORESEEN = 1.25
"""A step went as foreseen if its residual is at most this multiple of the linearised one."""

_EAGER_SHARE = 0.1
"""An eager step aims at this lowest share of the range."""


class DampingRule(ABC):
    """A damping rule chooses α, anew each time the Krylov subspace grows."""

    @abstractmethod
    def choose(self, problem: Subspace, history: History, noise_level: float) -> float:
        """Choose the damping of the next step.

        Args:
            problem: The linearised problem on the subspace so far. Asking it costs no solves.
            history: One record for each iterate so far.
            noise_level: δ, or 0 if it is unknown.

        Returns:
            α, which must be the same on every rank.
        """

    def residual_range(self, residual: float, noise_level: float) -> tuple[float, float] | None:
        """Say where the rule wants the linearised residual ‖r − Js‖.

        Args:
            residual: ‖r‖.
            noise_level: δ, or 0 if it is unknown.

        Returns:
            The lower and the upper end, or None if the rule has no such wish.
        """
        return None


@dataclass(frozen=True)
class Geometric(DampingRule):
    """Take α = α₀rᵏ in step k.

    Args:
        damping: α₀; by default ‖J‖².
        ratio: r. With 1, α stays constant.
    """

    damping: float | None = None
    ratio: float = 0.5

    def __post_init__(self) -> None:
        if self.damping is not None:
            require_range("damping", self.damping)
        if self.ratio != 1:
            require_range("ratio", self.ratio, 0, 1)

    def choose(self, problem: Subspace, history: History, noise_level: float) -> float:
        last_damping = history[-1].damping
        if last_damping is None:
            return self.damping or problem.scale
        return max(self.ratio * last_damping, _LEAST_DAMPING * problem.scale)


@dataclass(frozen=True)
class ResidualSquared(DampingRule):
    """Take α in proportion to ‖r‖². This depends on the units of the data and of the penalty.

    Args:
        factor: α is this multiple of ‖r‖².
    """

    factor: float = 1.0

    def __post_init__(self) -> None:
        require_range("factor", self.factor)

    def choose(self, problem: Subspace, history: History, noise_level: float) -> float:
        return max(self.factor * problem.residual**2, _LEAST_DAMPING * problem.scale)


@dataclass(frozen=True)
class Hanke(DampingRule):
    """Take the α for which ‖r − Js‖² = θ‖r‖² (Hanke, 1997).

    Args:
        contraction: θ.
    """

    contraction: float = 0.5

    def __post_init__(self) -> None:
        require_range("contraction", self.contraction, 0, 1)

    def choose(self, problem: Subspace, history: History, noise_level: float) -> float:
        wanted = self.contraction**0.5 * problem.residual
        least = _least_damping(problem, history[-1], noise_level, _HANKE_LEAST_RATIO)
        return problem.damping_for(wanted, least)


@dataclass(frozen=True)
class RangeRelaxed(DampingRule):
    """Take any α with c ≤ ‖r − Js‖ ≤ d (Leitão, Margotti and Svaiter).

    Here c = (1 + ε)η‖r‖ + (1 + η)δ and d = pc + (1 − p)‖r‖. The last α times a ratio is tried
    first. The ratio doubles after a residual in the lowest third of its range, and halves after
    one in the highest. If the trial misses the range, α is set to hit its middle.

    Args:
        damping: The first α to try. By default the first step aims at the middle.
        ratio: The first ratio, r₀.
        nonlinearity: The tangential cone constant η.
        margin: ε.
        progress: p, the least share of the way from ‖r‖ to c that a step must go.
        least_ratio: The most that α may fall in one step, should the range be out of reach.
        eager: Whether to aim at the lowest tenth of the range after a step whose residual was as
            the linearisation foresaw. Fewer, longer steps take fewer Krylov iterations in all.
    """

    damping: float | None = None
    ratio: float = 0.3
    nonlinearity: float = 0.01
    margin: float = 0.1
    progress: float = 0.7
    least_ratio: float = 0.01
    eager: bool = True

    def __post_init__(self) -> None:
        if self.damping is not None:
            require_range("damping", self.damping)
        require_range("ratio", self.ratio, 0, 1)
        require_range("progress", self.progress, 0, 1)
        require_range("least_ratio", self.least_ratio, 0, 1)
        require_range("nonlinearity", self.nonlinearity, 0, 1, closed=True)
        require_range("margin", self.margin, closed=True)

    def residual_range(self, residual: float, noise_level: float) -> tuple[float, float]:
        eta = self.nonlinearity
        low = (1 + self.margin) * eta * residual + (1 + eta) * noise_level
        if low >= residual:  # only a stopping rule that goes on below τδ comes here
            low = 0.9 * residual
        high = self.progress * low + (1 - self.progress) * residual
        return low, high

    def choose(self, problem: Subspace, history: History, noise_level: float) -> float:
        low, high = self.residual_range(problem.residual, noise_level)
        if self.eager and _went_as_foreseen(history[-1]):
            high = low + _EAGER_SHARE * (high - low)

        least = _least_damping(problem, history[-1], noise_level, self.least_ratio)
        trial = self._trial(history)
        if trial and trial >= least and low <= problem.linear_residual(trial) <= high:
            return trial
        return problem.damping_for((low + high) / 2, least)

    def _trial(self, history: History) -> float | None:
        """Return the α to try first, if there is one."""
        last = history[-1]
        if last.damping is None:
            return self.damping
        before = history[-2].damping
        if before is None or last.residual_range is None or last.linear_residual is None:
            return self.ratio * last.damping

        low, high = last.residual_range
        place = (last.linear_residual - low) / (high - low)
        ratio = last.damping / before
        if place < 1 / 3:
            ratio *= 2
        elif place > 2 / 3:
            ratio /= 2
        return ratio * last.damping


def _went_as_foreseen(record: Record) -> bool:
    """Return whether a step was taken whole, and its residual is near the linearised one."""
    if record.step_length != 1:
        return False
    return record.residual <= _AS_FORESEEN * (record.linear_residual or 0)


def _least_damping(problem: Subspace, last: Record, noise_level: float, ratio: float) -> float:
    """Return the smallest α that a search may choose, if α may fall by ``ratio`` in a step.

    Once the residual is mostly noise no α meets a search's wish, and an unlimited one would
    leap past the best iterate. That always happens when the noise level is unknown, and at
    once for a model that needs short steps.
    """
    is_cautious = not noise_level or problem.needs_short_steps
    if last.damping is None:
        share = _CAUTIOUS_FIRST_DAMPING if is_cautious else _FIRST_SEARCH_DEPTH * ratio
        return share * problem.scale
    if is_cautious:
        ratio = max(ratio, _CAUTIOUS_RATIO)
    return max(ratio * last.damping / last.step_length**2, _LEAST_DAMPING * problem.scale)
