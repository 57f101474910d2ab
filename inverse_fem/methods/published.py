"""The published methods that regularise by stopping early, each a short combination of parts."""

from typing import Unpack

from inverse_fem.core.errors import require_range
from inverse_fem.methods.control import Armijo, FullStep
from inverse_fem.methods.damping import Geometric, Hanke, RangeRelaxed, ResidualSquared
from inverse_fem.methods.inertia import Inertia, NesterovInertia
from inverse_fem.methods.method import (
    DefaultTau,
    Method,
    Parts,
    PartsButInertia,
    PartsButTau,
    combine,
)
from inverse_fem.methods.steps import GradientStep, Krylov


def RangeRelaxedLM(
    *,
    damping: float | None = None,
    ratio: float = RangeRelaxed.ratio,
    nonlinearity: float = RangeRelaxed.nonlinearity,
    progress: float = RangeRelaxed.progress,
    least_ratio: float = RangeRelaxed.least_ratio,
    eager: bool = RangeRelaxed.eager,
    tau: float | None = None,
    **parts: Unpack[PartsButTau],
) -> Method:
    """Make the default for fields: Levenberg–Marquardt whose α puts ‖r − Js‖ in a range.

    The method is that of Leitão, Margotti and Svaiter, "Range-relaxed criteria for choosing the
    Lagrange multipliers in the Levenberg–Marquardt method", with a line search. ``RangeRelaxed``
    gives the range. Its margin ε is a tenth of the largest that the theory allows. The steps are
    solved roughly, since any step with its residual in the range will do.

    Args:
        damping: The first α to try. By default the first step aims at the middle of the range.
        ratio: The first ratio of one α to the last.
        nonlinearity: The tangential cone constant η.
        progress: The least share of the way from ‖r‖ to the range's lower end that a step goes.
        least_ratio: The most that α may fall in one step, should the range be out of reach.
        eager: Whether to aim low in the range after a step that went as foreseen.
        tau: τ of the discrepancy principle. The theory needs τ > (1 + η)/(1 − η), and the default
            is 3% above that.
        **parts: Any other keyword of ``Method``, such as ``penalty`` or ``max_iterations``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        method = ifem.RangeRelaxedLM(inertia=0.3, max_iterations=30)
        ```
    """
    require_range("nonlinearity", nonlinearity, 0, 1, closed=True)
    eta = nonlinearity
    if tau is None:
        tau = DefaultTau(1.03 * (1 + eta) / (1 - eta))
    require_range(f"tau (for nonlinearity {eta:g})", tau, (1 + eta) / (1 - eta))
    margin = 0.1 * (tau * (1 - eta) - (1 + eta)) / (eta * tau) if eta else 0.0
    rule = RangeRelaxed(damping, ratio, eta, margin, progress, least_ratio, eager)
    return combine("range-relaxed", rule, parts, tau=tau, control=Armijo(), krylov=Krylov(0.4))


def GeometricLM(
    *, damping: float | None = None, ratio: float = 0.5, **parts: Unpack[Parts]
) -> Method:
    """Make Levenberg–Marquardt with α = α₀rᵏ, which takes small, even steps.

    Hochbruck and Hönig (2010) and Jin (2010) analyse it as a regularising method.

    Args:
        damping: α₀; by default ‖J‖².
        ratio: r.
        **parts: Any keyword of ``Method``, such as ``penalty`` or ``max_iterations``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        method = ifem.GeometricLM(ratio=0.7)
        ```
    """
    return combine("geometric", Geometric(damping, ratio), parts)


def HankeLM(*, contraction: float = 0.5, **parts: Unpack[Parts]) -> Method:
    """Make Levenberg–Marquardt with the α for which ‖r − Js‖² = θ‖r‖².

    The method is that of Hanke, "A regularizing Levenberg–Marquardt scheme, with applications to
    inverse groundwater filtration problems" (1997). The theory needs τ > 1/√θ, and the default is
    just above that.

    Args:
        contraction: θ.
        **parts: Any keyword of ``Method``, such as ``penalty`` or ``tau``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        method = ifem.HankeLM(contraction=0.8)
        ```
    """
    rule = Hanke(contraction)
    return combine("hanke", rule, parts, tau=DefaultTau(1.02 / contraction**0.5))


def InertialLM(
    *,
    inertia: Inertia | float = 0.5,
    damping: float | None = None,
    ratio: float = 1.0,
    **parts: Unpack[PartsButInertia],
) -> Method:
    """Make Levenberg–Marquardt that steps, and tests the discrepancy, at an extrapolated point.

    The method is that of Leitão, Lorenz, Rabelo and Winkler, "On inertial Levenberg–Marquardt
    type methods for solving nonlinear ill-posed operator equations".

    Args:
        inertia: A constant θ, or a rule such as ``SafeguardedInertia``.
        damping: The first α; by default ‖J‖².
        ratio: The ratio of one α to the last.
        **parts: Any other keyword of ``Method``, such as ``penalty`` or ``krylov``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        method = ifem.InertialLM(inertia=ifem.SafeguardedInertia(0.6))
        ```
    """
    rule = Geometric(damping, ratio)
    return combine("inertial", rule, parts, inertia=inertia, max_iterations=1000)


def SingularScalingLM(*, factor: float = 1.0, **parts: Unpack[Parts]) -> Method:
    """Make Levenberg–Marquardt with α = ‖r‖² and a line search, for a penalty that may be singular.

    The method is that of Boos, Gonçalves and Bazán, "Levenberg–Marquardt method with singular
    scaling and applications". Its α depends on the units, so the data should be near 1.

    Args:
        factor: α is this multiple of ‖r‖².
        **parts: Any keyword of ``Method``; above all ``penalty``, such as a ``Seminorm``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        differences = np.diff(np.eye(10), axis=0)
        method = ifem.SingularScalingLM(penalty=ifem.MatrixPenalty(differences))
        ```
    """
    return combine("singular-scaling", ResidualSquared(factor), parts, control=Armijo())


def BouligandLM(
    *, damping: float | None = 1.0, ratio: float = 0.5, **parts: Unpack[Parts]
) -> Method:
    """Make geometric Levenberg–Marquardt for a non-smooth model, which supplies the subderivative.

    The settings are those of Clason and Nhu, "Bouligand–Levenberg–Marquardt iteration for a
    non-smooth ill-posed inverse problem".

    Args:
        damping: α₀, or None for ‖J‖².
        ratio: The ratio of one α to the last.
        **parts: Any keyword of ``Method``, such as ``tau`` or ``max_iterations``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        method = ifem.BouligandLM(damping=0.1)
        ```
    """
    rule = Geometric(damping, ratio)
    return combine("bouligand-lm", rule, parts, tau=DefaultTau(1.5), krylov=Krylov(0.0015))


def GaussNewton(
    *, damping: float | None = None, ratio: float = 0.5, **parts: Unpack[Parts]
) -> Method:
    """Make the iteratively regularised Gauss–Newton method of Bakushinskii (1992).

    Each step minimises ‖r − Js‖² + α‖x + s − x₀‖²_R, with α = α₀rᵏ and a line search.

    Args:
        damping: α₀; by default ‖J‖².
        ratio: r.
        **parts: Any keyword of ``Method``; above all ``penalty``, such as ``TotalVariation``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        method = ifem.GaussNewton(ratio=0.3)
        ```
    """
    rule = Geometric(damping, ratio)
    return combine("gauss-newton", rule, parts, anchored=True, control=Armijo())


def Landweber(*, step_size: float | None = None, **parts: Unpack[Parts]) -> Method:
    """Make Landweber's method, which takes the gradient steps s = ωR⁻¹J*r.

    Hanke, Neubauer and Scherzer (1995) analyse it for nonlinear problems.

    Args:
        step_size: ω. By default it is estimated, and a line search corrects it.
        **parts: Any keyword of ``Method``, such as ``penalty`` or ``max_iterations``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        method = ifem.Landweber(max_iterations=500)
        ```
    """
    rule = GradientStep(step_size)
    control = Armijo() if step_size is None else FullStep()
    return combine("landweber", rule, parts, control=control, max_iterations=10_000)


def BouligandLandweber(*, step_size: float | None = None, **parts: Unpack[Parts]) -> Method:
    """Make Landweber's method for a non-smooth model, which supplies the subderivative.

    The method is that of Clason and Nhu, "Bouligand–Landweber iteration for a non-smooth
    ill-posed problem". Here τ is 1.5.

    Args:
        step_size: ω. By default it is estimated, and a line search corrects it.
        **parts: Any keyword of ``Method``, such as ``tau`` or ``max_iterations``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        method = ifem.BouligandLandweber(step_size=720.0)
        ```
    """
    defaults: Parts = {"name": "bouligand-landweber", "tau": DefaultTau(1.5)}
    return Landweber(step_size=step_size, **(defaults | parts))


def Nesterov(
    *, step_size: float | None = None, friction: float = 3.0, **parts: Unpack[Parts]
) -> Method:
    """Make Landweber's method with Nesterov's momentum.

    The method is that of Hubmer and Ramlau, "Nesterov's accelerated gradient method for nonlinear
    ill-posed problems with a locally convex residual functional".

    Args:
        step_size: ω. By default it is estimated, and a line search corrects it.
        friction: a in θ = (k − 1)/(k + a − 1). It is at least 3.
        **parts: Any keyword of ``Method``. With ``radius``, iterates are projected on a ball, as
            in the paper.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        method = ifem.Nesterov(friction=4.0, radius=10.0)
        ```
    """
    defaults: Parts = {"name": "nesterov", "inertia": NesterovInertia(friction)}
    return Landweber(step_size=step_size, **(defaults | parts))
