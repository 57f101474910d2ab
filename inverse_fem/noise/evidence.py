"""The sizes of several sources of error, from the one vector that holds their sum.

The vector is y ~ N(0, C) with C = Σₖ θₖKₖ, where Kₖ is the covariance of source k at its usual
size, and θₖ the square of its factor. The θ minimise −2 log evidence,

    yᵀC⁻¹y + log det C + Σₖ (log θₖ / 2sₖ)²,

in which the spread sₖ says how far a source may be from its usual size. The update is MacKay's
fixed point (Bayesian interpolation, Neural Computation 4, 1992), with the last term added.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from inverse_fem.core.errors import SolveError
from inverse_fem.core.spaces import Vector
from inverse_fem.noise.sources import NoiseSource

_MOST_STEPS = 25
"""The iteration ends after this many trials at the latest."""

_NEGLIGIBLE = 0.1
"""A change of −2 log evidence below this decides nothing."""

_LONGEST_STEP = 3.0
"""One step changes log θ by at most this much."""

_SMALLEST_FACTOR = 1e-6
"""No estimate falls below this share of the usual size, so that its logarithm stays finite."""

_RIDGE = 1e-12
"""Each variance is raised by this share, so that rounding cannot make C indefinite."""


def most_probable_factors(
    vector: Vector, sources: Sequence[NoiseSource], kernels: Vector
) -> tuple[Vector, float]:
    """Return the factor of each source, and −2 log evidence for those factors.

    Args:
        vector: y.
        sources: They give the first guesses, the spreads and the limits.
        kernels: Each Kₖ, flattened to a row.
    """
    factors = np.array([source.factor for source in sources], dtype=float)
    spreads = np.array([source.spread for source in sources], dtype=float)
    free = spreads > 0
    stiffness = 1 / (2 * spreads[free]) ** 2
    lowest = 2 * np.log([max(source.least, _SMALLEST_FACTOR) for source in sources])[free]
    highest = 2 * np.log([source.most for source in sources])[free]

    # The iteration runs on log θ of the free sources.
    accepted = np.clip(2 * np.log(np.maximum(factors[free], _SMALLEST_FACTOR)), lowest, highest)
    accepted_cost = np.inf
    step = np.zeros(len(accepted))
    variances = factors**2
    for _ in range(_MOST_STEPS):
        trial = np.clip(accepted + step, lowest, highest)
        variances[free] = np.exp(trial)
        precision, log_determinant = _invert((variances @ kernels).reshape(len(vector), -1))
        precision_times_y = precision @ vector  # C⁻¹y
        cost = float(precision_times_y @ vector + log_determinant + stiffness @ trial**2)
        if cost > accepted_cost + _NEGLIGIBLE:
            # Sources that explain the same thing overshoot together.
            step = step / 2
            continue

        has_settled = cost > accepted_cost - _NEGLIGIBLE
        accepted = trial
        accepted_cost = cost
        if has_settled:
            break
        # A product of two flattened symmetric matrices is the trace of their matrix product.
        outer = np.outer(precision_times_y, precision_times_y)
        quadratic_forms = kernels @ outer.ravel()  # yᵀC⁻¹KₖC⁻¹y
        traces = kernels @ precision.ravel()  # tr(C⁻¹Kₖ)
        explained = variances * np.abs(quadratic_forms)
        freedom = variances * np.abs(traces)
        step = _fixed_point_step(explained[free], freedom[free], stiffness, accepted)

    factors[free] = np.exp(accepted / 2)
    return factors, accepted_cost


def _fixed_point_step(
    explained: Vector, freedom: Vector, stiffness: Vector, logarithms: Vector
) -> Vector:
    """Return the change of log θ.

    At the minimum, what a source explains equals its degrees of freedom plus the pull towards its
    usual size. The step is the logarithm of the ratio of the two sides, each kept positive.

    The pull's slope in log θ, 2·stiffness, is added to both sides. That leaves the minimum where
    it is, and shortens the step to about Newton's where the pull outweighs the data.
    """
    pull = 2 * stiffness * logarithms
    upward = explained + 2 * stiffness + np.maximum(-pull, 0)
    downward = freedom + 2 * stiffness + np.maximum(pull, 0)
    return np.clip(np.log(upward / downward), -_LONGEST_STEP, _LONGEST_STEP)


def _invert(covariance: Vector) -> tuple[Vector, float]:
    """Return the inverse, and the logarithm of the determinant. The matrix is overwritten."""
    covariance[np.diag_indices_from(covariance)] *= 1 + _RIDGE
    cholesky, failed = scipy.linalg.lapack.dpotrf(covariance, lower=True)
    if failed:
        raise SolveError("the covariance of the errors is not positive definite")
    lower, _ = scipy.linalg.lapack.dpotri(cholesky, lower=True)
    inverse = lower + lower.T
    inverse[np.diag_indices_from(inverse)] /= 2
    return inverse, float(2 * np.log(np.diag(cholesky)).sum())
