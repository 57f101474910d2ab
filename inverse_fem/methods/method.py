"""A method is a combination of parts: an algorithm, a penalty, inertia and step control."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.metric import Penalty
from inverse_fem.methods.control import FullStep
from inverse_fem.methods.damping import DampingRule
from inverse_fem.methods.inertia import ConstantInertia, Inertia
from inverse_fem.methods.penalties import L2
from inverse_fem.methods.protocol.algorithm import Algorithm
from inverse_fem.methods.steps import GradientStep, Krylov, LevenbergMarquardt
from inverse_fem.methods.stopping import StoppingRule


class DefaultTau(float):
    """This is a τ that the user did not state, so ``solve`` may raise it."""


@dataclass(frozen=True)
class Method:
    """From w = x + θ(x − x_prev), a method takes a step s and goes to w + ts.

    Every constructor, such as ``RangeRelaxedLM``, takes these arguments but ``rule`` as keywords,
    so any of its parts can be replaced.

    Args:
        rule: A damping rule for α in (J*J + αR)s = J*r, or an algorithm that makes its own
            steps, such as ``GradientStep``.
        penalty: R; or one penalty for each named unknown.
        inertia: The rule for θ, or a constant θ.
        control: The rule for t.
        krylov: How accurately the step of a damping rule is solved.
        anchored: Whether to penalise x + s − x₀ in place of s, as in Gauss–Newton.
        radius: If given, every iterate is projected on the ball of this radius around x₀.
        tau: τ of the discrepancy principle, unless ``solve`` is given a stopping rule. If only
            ``noise_std`` states the noise, the default grows to allow for few readings.
        max_iterations: The run gives up after this many steps.
        balanced: Whether to weigh the penalties of several unknowns so that units do not matter.
        name: What results call the method. "auto" leaves the choice to ``solve``.

    Example:
        ```python
        method = ifem.Method(ifem.Geometric(ratio=0.3), inertia=0.2, control=ifem.Armijo())
        ```
    """

    rule: DampingRule | Algorithm
    penalty: Penalty | Mapping[str, Penalty] = field(default_factory=L2)
    inertia: Inertia | float | None = None
    control: FullStep = field(default_factory=FullStep)
    krylov: Krylov = field(default_factory=Krylov)
    anchored: bool = False
    radius: float | None = None
    tau: float = DefaultTau(1.05)
    max_iterations: int = 100
    balanced: bool = False
    name: str = field(default="custom", compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.rule, DampingRule | Algorithm):
            raise InputError(f"rule must be a DampingRule or an Algorithm, not {self.rule}")
        if not isinstance(self.control, FullStep):
            raise InputError(f"control must be a FullStep or an Armijo, not {self.control}")
        if not isinstance(self.krylov, Krylov):
            raise InputError(f"krylov must be a Krylov, not {self.krylov}")
        if self.inertia is not None and not isinstance(self.inertia, Inertia):
            object.__setattr__(self, "inertia", ConstantInertia(self.inertia))
        if self.anchored and isinstance(self.rule, GradientStep):
            raise InputError("a gradient step has no damping, so it cannot be anchored")
        if self.radius is not None:
            require_range("radius", self.radius)
        require_range("tau", self.tau)
        require_count("max_iterations", self.max_iterations, 0)

    @property
    def algorithm(self) -> Algorithm:
        """Return what the driver runs. A damping rule stands for Levenberg–Marquardt with it."""
        if isinstance(self.rule, DampingRule):
            return LevenbergMarquardt(self.rule, self.krylov)
        return self.rule

    def default_stop(self, noise_level: float | None) -> StoppingRule:
        """Choose the stopping rule for a user who gives none.

        Args:
            noise_level: δ, or None if it is unknown.

        Returns:
            The rule that ``solve`` takes.
        """
        return self.algorithm.default_stop(noise_level, self.tau)


class _CommonParts(TypedDict, total=False):
    penalty: Penalty | Mapping[str, Penalty]
    control: FullStep
    krylov: Krylov
    anchored: bool
    radius: float | None
    max_iterations: int
    balanced: bool
    name: str


class PartsButTau(_CommonParts, total=False):
    """These are the keywords of ``Method``, for a constructor that names ``tau`` itself."""

    inertia: Inertia | float | None


class PartsButInertia(_CommonParts, total=False):
    """These are the keywords of ``Method``, for a constructor that names ``inertia`` itself."""

    tau: float


class Parts(PartsButTau, PartsButInertia, total=False):
    """These are the keywords of ``Method``, which every constructor passes on to it."""


def combine(
    name: str, rule: DampingRule | Algorithm, parts: Mapping[str, Any], **defaults: Any
) -> Method:
    """Return a named method, in which the user's parts replace the constructor's defaults."""
    return Method(rule, **{"name": name, **defaults, **parts})
