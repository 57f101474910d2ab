"""A method is a combination of parts. The published methods are short constructors.

Every constructor passes further keywords on to ``Method``, so any part can be replaced:
``RangeRelaxedLM(inertia=ConstantInertia(0.3), penalty=Seminorm(1))``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from inverse_fem.core.errors import InputError, require_count, require_range
from inverse_fem.core.metric import Penalty
from inverse_fem.methods.control import Armijo, FullStep
from inverse_fem.methods.damping import (
    DampingRule,
    Geometric,
    Hanke,
    RangeRelaxed,
    ResidualSquared,
)
from inverse_fem.methods.inertia import ConstantInertia, Inertia, NesterovInertia
from inverse_fem.methods.penalties import L2
from inverse_fem.methods.steps import GradientStep, Krylov, StepRule


@dataclass(frozen=True)
class Method:
    """From w = x + θ(x − x_prev), take a step s and go to w + ts.

    Attributes:
        rule: A damping rule for α in (J*J + αR)s = J*r, or a rule that makes its own steps,
            such as ``GradientStep``.
        penalty: R; or one penalty for each named unknown.
        inertia: The rule for θ, or a constant θ.
        control: The rule for t.
        krylov: How accurately the step is solved.
        anchored: Penalise x + s − x₀ in place of s, as in Gauss–Newton.
        radius: Project every iterate on the ball of this radius around x₀.
        tau: τ of the discrepancy principle, unless ``solve`` is given a stopping rule.
        max_iterations: Give up after this many steps.
        balanced: Weigh the penalties of several unknowns so that their units do not matter.
        name: What results call the method. "auto" leaves the choice to ``solve``.
    """

    rule: DampingRule | StepRule
    penalty: Penalty | Mapping[str, Penalty] = field(default_factory=L2)
    inertia: Inertia | float | None = None
    control: FullStep = field(default_factory=FullStep)
    krylov: Krylov = field(default_factory=Krylov)
    anchored: bool = False
    radius: float | None = None
    tau: float = 1.05
    max_iterations: int = 100
    balanced: bool = False
    name: str = field(default="custom", compare=False)

    def __post_init__(self) -> None:
        kinds = {"rule": (DampingRule, StepRule), "control": (FullStep,), "krylov": (Krylov,)}
        for name, kind in kinds.items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be a {kind[0].__name__}, not {getattr(self, name)}")
        if self.inertia is not None and not isinstance(self.inertia, Inertia):
            object.__setattr__(self, "inertia", ConstantInertia(self.inertia))
        if self.anchored and isinstance(self.rule, GradientStep):
            raise InputError("a gradient step has no damping, so it cannot be anchored")
        if self.radius is not None:
            require_range("radius", self.radius)
        require_range("tau", self.tau)
        require_count("max_iterations", self.max_iterations, 0)


def combine(
    name: str, rule: DampingRule | StepRule, parts: dict[str, Any], **defaults: Any
) -> Method:
    """A named method, in which the user's ``parts`` replace the constructor's ``defaults``."""
    return Method(rule, **{"name": name, **defaults, **parts})


def RangeRelaxedLM(
    *,
    damping: float | None = None,
    ratio: float = RangeRelaxed.ratio,
    nonlinearity: float = RangeRelaxed.nonlinearity,
    progress: float = RangeRelaxed.progress,
    least_ratio: float = RangeRelaxed.least_ratio,
    eager: bool = RangeRelaxed.eager,
    tau: float | None = None,
    **parts: Any,
) -> Method:
    """The default for fields: range-relaxed LM with a line search. See ``RangeRelaxed``.

    The theory needs τ > (1 + η)/(1 − η); the default is 3% above that. The margin ε is a tenth
    of the largest that the theory allows. The steps are solved roughly, since any step with its
    residual in the range will do.
    """
    require_range("nonlinearity", nonlinearity, 0, 1, closed=True)
    eta = nonlinearity
    tau = 1.03 * (1 + eta) / (1 - eta) if tau is None else tau
    require_range(f"tau (for nonlinearity {eta:g})", tau, (1 + eta) / (1 - eta))
    margin = 0.1 * (tau * (1 - eta) - (1 + eta)) / (eta * tau) if eta else 0.0
    rule = RangeRelaxed(damping, ratio, eta, margin, progress, least_ratio, eager)
    return combine("range-relaxed", rule, parts, tau=tau, control=Armijo(), krylov=Krylov(0.4))


def GeometricLM(*, damping: float | None = None, ratio: float = 0.5, **parts: Any) -> Method:
    """LM with α = α₀rᵏ."""
    return combine("geometric", Geometric(damping, ratio), parts)


def HankeLM(*, contraction: float = 0.5, **parts: Any) -> Method:
    """LM with ‖r − Js‖² = θ‖r‖². The theory needs τ > 1/√θ, and the default is just above."""
    rule = Hanke(contraction)
    return combine("hanke", rule, parts, tau=1.02 / contraction**0.5)


def InertialLM(
    *,
    inertia: Inertia | float = 0.5,
    damping: float | None = None,
    ratio: float = 1.0,
    **parts: Any,
) -> Method:
    """LM from an extrapolated point, where the discrepancy is also tested."""
    return combine(
        "inertial", Geometric(damping, ratio), parts, inertia=inertia, max_iterations=1000
    )


def SingularScalingLM(*, factor: float = 1.0, **parts: Any) -> Method:
    """LM with α = ‖r‖² and a line search, for a ``penalty`` that may be singular."""
    return combine("singular-scaling", ResidualSquared(factor), parts, control=Armijo())


def BouligandLM(*, damping: float | None = 1.0, ratio: float = 0.5, **parts: Any) -> Method:
    """Geometric LM with the settings of Clason and Nhu; the model supplies the subderivative."""
    return combine("bouligand-lm", Geometric(damping, ratio), parts, tau=1.5, krylov=Krylov(0.0015))


def GaussNewton(*, damping: float | None = None, ratio: float = 0.5, **parts: Any) -> Method:
    """Iteratively regularised Gauss–Newton: each step minimises ‖r − Js‖² + α‖x + s − x₀‖²_R."""
    return combine(
        "gauss-newton", Geometric(damping, ratio), parts, anchored=True, control=Armijo()
    )


def Landweber(*, step_size: float | None = None, **parts: Any) -> Method:
    """Gradient steps. An estimated step size comes with a line search that corrects it."""
    control = Armijo() if step_size is None else FullStep()
    return combine(
        "landweber", GradientStep(step_size), parts, control=control, max_iterations=10_000
    )


def BouligandLandweber(*, step_size: float | None = None, **parts: Any) -> Method:
    """Landweber with τ = 1.5; the model supplies the subderivative."""
    return Landweber(step_size=step_size, **{"name": "bouligand-landweber", "tau": 1.5, **parts})


def Nesterov(*, step_size: float | None = None, friction: float = 3.0, **parts: Any) -> Method:
    """Landweber with Nesterov's momentum; ``radius`` adds the projection on a ball."""
    defaults = {"name": "nesterov", "inertia": NesterovInertia(friction)}
    return Landweber(step_size=step_size, **{**defaults, **parts})
