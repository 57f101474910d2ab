"""The arguments of one fit, kept together so that a variant of the fit can be run."""

from collections.abc import Callable
from dataclasses import dataclass

from inverse_fem.core.errors import require_kind
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.result import State
from inverse_fem.core.spaces import VectorLike
from inverse_fem.methods.constraints import Bounds
from inverse_fem.methods.method import Method
from inverse_fem.methods.stopping import StoppingRule
from inverse_fem.noise import NoiseLike
from inverse_fem.noise.gains import Gains
from inverse_fem.noise.robust import Robust


@dataclass(frozen=True, eq=False)
class Task:
    """A task says what to fit, and how. ``solve`` describes its arguments among the fields.

    Attributes:
        correlation_is_estimated: Whether the correlation in ``noise_std`` came from this data.
            The budget then does not take it as known.
        size_is_unknown: Whether ``noise_std`` gives only the shape of the noise. The fit then
            estimates its size, as it does where no noise is stated.
    """

    model: ForwardModel
    data: VectorLike
    noise_level: float | None = None
    noise_std: NoiseLike | None = None
    method: Method | None = None
    stop: StoppingRule | None = None
    initial: VectorLike | None = None
    bounds: Bounds | None = None
    truth: VectorLike | None = None
    callback: Callable[[State], object] | None = None
    resume: State | None = None
    interrupt: StoppingRule | None = None
    robust: Robust | None = None
    gains: Gains | None = None
    correlation_is_estimated: bool = False
    size_is_unknown: bool = False

    def __post_init__(self) -> None:
        require_kind("model", self.model, ForwardModel, "a StationaryModel")
        require_kind("method", self.method, Method | None, "RangeRelaxedLM()")
        require_kind("stop", self.stop, StoppingRule | None, "Discrepancy()")
        require_kind("interrupt", self.interrupt, StoppingRule | None, "FixedSteps(10)")
        require_kind("robust", self.robust, Robust | None, "Huber()")
        require_kind("callback", self.callback, Callable | None, "a function")
        require_kind("resume", self.resume, State | None, "result.state or checkpoint.load()")

    @property
    def level_to_reach(self) -> float | None:
        """Return δ if it is all that the user said about the run's end, so the fit must near it."""
        if self.method is None and self.stop is None and self.noise_std is None:
            return self.noise_level
        return None
