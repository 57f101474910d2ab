"""Rules for the weight θ in the extrapolation w = x + θ(x − x_prev)."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from inverse_fem.core.errors import require_range


class Inertia(ABC):
    """A rule of inertia chooses θ.

    Attributes:
        answers_with_point: Whether w, rather than x, is tested and returned.
    """

    answers_with_point: ClassVar[bool] = True

    @abstractmethod
    def weight(self, iteration: int, move: float, distance: float) -> float:
        """Choose the weight of the extrapolation after a step.

        Args:
            iteration: The number k ≥ 1 of that step.
            move: ‖x − x_prev‖.
            distance: ‖x − x₀‖.

        Returns:
            θ.
        """


@dataclass(frozen=True)
class ConstantInertia(Inertia):
    """Take the same θ in every step.

    Args:
        inertia: θ, which is at least 0 and less than 1.
    """

    inertia: float = 0.5

    def __post_init__(self) -> None:
        require_range("inertia", self.inertia, 0, 1, closed=True)

    def weight(self, iteration: int, move: float, distance: float) -> float:
        return self.inertia


@dataclass(frozen=True)
class SafeguardedInertia(ConstantInertia):
    """Take θ = min(θ₀, b/m², min(b, ρ − ‖x − x₀‖)/m), with m = ‖x − x_prev‖ and b = b₀/k².

    This is rule (16) of Leitão, Lorenz, Rabelo and Winkler: the extrapolations are summable, and
    stay in a ball around the start.

    Args:
        inertia: θ₀.
        budget: b₀.
        radius: The ball's radius ρ; by default there is no ball.
    """

    budget: float = 1.0
    radius: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("budget", self.budget)
        if self.radius is not None:
            require_range("radius", self.radius)

    def weight(self, iteration: int, move: float, distance: float) -> float:
        if move == 0:
            return 0.0
        allowance = self.budget / iteration**2
        room = (self.radius or math.inf) - distance
        limit = min(allowance / move**2, min(allowance, room) / move)
        return max(0.0, min(self.inertia, limit))


@dataclass(frozen=True)
class NesterovInertia(Inertia):
    """Take Nesterov's θ = (k − 1)/(k + a − 1) after step k.

    Args:
        friction: a, which is at least 3.
    """

    friction: float = 3.0
    answers_with_point: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_range("friction", self.friction, 3, closed=True)

    def weight(self, iteration: int, move: float, distance: float) -> float:
        return (iteration - 1) / (iteration + self.friction - 1)
