"""The sizes of several sources of error, from the one vector that holds their sum.

The vector is y ~ N(0, C) with C = Σₖ θₖKₖ, where Kₖ is the covariance of source k at its usual
size. The factors θ minimise −2 log evidence,

    yᵀC⁻¹y + log det C + Σₖ (log θₖ / sₖ)²,

in which sₖ says how far a source may be from its usual size. The update is MacKay's fixed point
(Bayesian interpolation, Neural Computation 4, 1992), with the last term added.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from inverse_fem.core.errors import SolveError
from inverse_fem.core.spaces import Vector

_MOST_STEPS = 25
# A gain in −2 log evidence that decides nothing.
_NEGLIGIBLE = 0.1
# The largest change of log θ in one step.
_LONGEST_STEP = 3.0
# A ridge, relative to each variance, that keeps rounding from making C indefinite.
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Source:
    """One source of error.

    Attributes:
        covariance: At its usual size.
        spread: The deviation of the logarithm of its size. With 0, the size is known.
        least: Its smallest size, over the usual one.
        most: Its largest.
    """

    covariance: Vector
    spread: float = 0.0
    least: float = 0.0
    most: float = np.inf


@dataclass(frozen=True, eq=False)
class Sizes:
    """The outcome of ``fit_sizes``.

    Attributes:
        factors: Each source's deviation over its usual one, by name.
        cost: −2 log evidence.
        precision: C⁻¹.
    """

    factors: dict[str, float]
    cost: float
    precision: Vector


def fit_sizes(
    vector: Vector, sources: dict[str, Source], start: dict[str, float] | None = None
) -> Sizes:
    """The most probable size of each source; ``start`` may hold first guesses for some."""
    kernels = np.array([source.covariance.ravel() for source in sources.values()])
    spreads = np.array([2 * source.spread for source in sources.values()])
    free = spreads > 0
    stiffness = np.divide(1, spreads**2, out=np.zeros(len(spreads)), where=free)
    lowest = 2 * np.log([max(source.least, 1e-6) for source in sources.values()])
    highest = 2 * np.log([source.most for source in sources.values()])
    logarithms = 2 * np.log([(start or {}).get(name, 1.0) for name in sources]) * free

    best: Sizes | None = None
    origin, step = logarithms, np.zeros(len(sources))
    for _ in range(_MOST_STEPS):
        logarithms = np.clip(origin + step, lowest, highest)
        variances = np.exp(logarithms)
        precision, log_determinant = _invert((variances @ kernels).reshape(len(vector), -1))
        weights = precision @ vector
        cost = float(weights @ vector + log_determinant + stiffness @ logarithms**2)
        if best is not None and cost > best.cost + _NEGLIGIBLE:
            # Sources that explain the same thing overshoot together.
            step = step / 2
            continue
        settled = best is not None and cost > best.cost - _NEGLIGIBLE
        best = Sizes(dict(zip(sources, np.sqrt(variances).tolist(), strict=True)), cost, precision)
        if settled:
            break

        # At the minimum, what a source explains equals its degrees of freedom plus the pull.
        explained = variances * np.abs(kernels @ np.outer(weights, weights).ravel())
        freedom = variances * np.abs(kernels @ precision.ravel())
        pull = 2 * stiffness * logarithms
        up = explained + 2 * stiffness + np.maximum(-pull, 0)
        down = freedom + 2 * stiffness + np.maximum(pull, 0)
        step = np.log(np.divide(up, down, out=np.ones(len(up)), where=free))
        origin, step = logarithms, step.clip(-_LONGEST_STEP, _LONGEST_STEP)
    assert best is not None
    return best


def _invert(covariance: Vector) -> tuple[Vector, float]:
    """The inverse, and the logarithm of the determinant."""
    covariance[np.diag_indices(len(covariance))] *= 1 + _RIDGE
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        raise SolveError("the covariance of the errors is not positive definite")
    lower, _ = lapack.dpotri(factor, lower=True)
    inverse = lower + lower.T
    inverse[np.diag_indices(len(inverse))] /= 2
    return inverse, float(2 * np.log(np.diag(factor)).sum())
