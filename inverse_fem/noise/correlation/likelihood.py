"""The restricted likelihood of each candidate, with the size of the noise integrated out.

The residual is r = Xβ + ε, where ε has the covariance σ²R. The columns of X are the directions in
which the fit or an error of the model can move the readings, so β is integrated out too. All that
the readings tell is in the matrix [X r]ᵀR⁻¹[X r].
"""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.scatter import ANY_FREEDOM

_LEAST_VARIANCE = 1e-12
"""A variance counts as at least this share of the mean square of all residuals, which is 1."""

_MOST_ITERATIONS = 8
"""The size of the noise is improved at most this often."""

_SETTLED = 0.01
"""The size of the noise has settled when no variance changes by more than this share."""


@dataclass(frozen=True, eq=False)
class Weighing:
    """What some residuals say under each candidate.

    Attributes:
        log_evidence: The logarithm of their probability, up to a constant.
        variances: The estimate of σ².
        freedom: Its degrees of freedom.
        combinations: The vector (−β, 1) that leaves the noise when it multiplies [X r].
    """

    log_evidence: Vector
    variances: Vector
    freedom: Vector
    combinations: Vector

    def probabilities(self, prior: Vector) -> Vector:
        """Return the probability of each candidate."""
        weights = prior * np.exp(self.log_evidence - self.log_evidence.max())
        return np.asarray(weights / weights.sum())


def weigh(products: Vector, log_determinants: Vector, count: int, known: Vector) -> Weighing:
    """Return the evidence for each candidate, by Laplace's approximation in log σ.

    σ² is found as by MacKay (1992). If nothing else is known of β, all of this is exact.

    Args:
        products: [X r]ᵀR⁻¹[X r] for each candidate.
        log_determinants: log det R for each.
        count: The number of readings.
        known: The same matrix as ``products`` for priors and other readings, over their variance.
    """
    variances = np.maximum(products[:, -1, -1] / count, _LEAST_VARIANCE)
    for _ in range(_MOST_ITERATIONS):
        tried = variances
        information = products / tried[:, None, None]
        whole = information + known
        covariance = np.linalg.inv(whole[:, :-1, :-1])
        coefficients = (covariance @ whole[:, :-1, -1:])[:, :, 0]
        combinations = np.column_stack([-coefficients, np.ones(len(products))])
        absorbed = np.sum(covariance * information[:, :-1, :-1], axis=(1, 2))
        freedom = np.maximum(count - absorbed, ANY_FREEDOM)
        variances = np.maximum(_squares(products, combinations) / freedom, _LEAST_VARIANCE)
        if np.all(np.abs(variances / tried - 1) < _SETTLED):
            break

    cost = count * np.log(tried) + log_determinants + _squares(whole, combinations)
    cost += np.linalg.slogdet(whole[:, :-1, :-1])[1] + np.log(freedom)
    return Weighing(-cost / 2, variances, freedom, combinations)


def log_evidence_at(
    products: Vector, log_determinants: Vector, count: int, combination: Vector
) -> Vector:
    """Return the evidence for each candidate if β is known, and log σ has a prior density of 1."""
    variances = np.maximum(products @ combination @ combination / count, _LEAST_VARIANCE)
    return np.asarray(-(count * np.log(variances) + log_determinants + np.log(count / np.pi)) / 2)


def _squares(matrices: Vector, vectors: Vector) -> Vector:
    return np.asarray(np.einsum("ki,kij,kj->k", vectors, matrices, vectors))
