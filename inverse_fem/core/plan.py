"""What a model may settle from the data before its fit: see ``ForwardModel.prepare_fit``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from inverse_fem.core.spaces import VectorLike

if TYPE_CHECKING:
    from inverse_fem.core.model import ForwardModel
    from inverse_fem.core.result import Result


def _unchanged(result: "Result") -> "Result":
    return result


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A plan holds the arguments of ``solve`` that a model may change before the fit.

    The fields that are not listed here are described at ``solve``.

    Attributes:
        initial: Where the fit starts. A prior keeps the user's initial guess as its mean.
        size_is_unknown: Whether ``noise_std`` gives only the shape of the noise.
        is_resumed: Whether the fit goes on from a checkpoint, and so does not use ``initial``.
        counterpart: If ``model`` replaces the user's model, this function does the same to each
            of the user's finer models.
        conclude: This function adds to the fit's result what the preparation has found.
    """

    model: "ForwardModel"
    data: VectorLike
    noise_level: float | None = None
    noise_std: Any = None
    size_is_unknown: bool = False
    method: Any = None
    stop: Any = None
    initial: VectorLike | None = None
    bounds: Any = None
    starts: Any = None
    finer: Any = None
    is_resumed: bool = False
    counterpart: "Callable[[ForwardModel], ForwardModel] | None" = None
    conclude: "Callable[[Result], Result]" = _unchanged


class TrialFit(Protocol):
    """A trial fit runs a plan with no callback, budget or warning."""

    def __call__(self, plan: Plan, steps: int | None = None) -> "Result":
        """Fit from the plan's ``initial``, in at most so many steps. Collective."""
