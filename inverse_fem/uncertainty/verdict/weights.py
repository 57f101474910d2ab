"""Weights that hold the noise of their own readings, as with ``noise_std = 0.02 * data``.

A reading that is too low by chance then gets too small a deviation. That ties the weights to the
residuals, which looks like a pattern, and it pulls the fit towards zero (D'Agostini, Nucl. Instrum.
Methods A 346, 1994). The same rule for the deviations, applied to the fitted values, does neither.
"""

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector
from inverse_fem.noise.series import Indices, Series

_LONG = 8
"""A series of this many readings may have a rule of its own. Shorter ones share one."""

_EQUAL = 1e-9
"""Deviations that differ by less than this share are equal."""

_MOST_CHANGE = 10.0
"""A weight changes by at most this factor, since a wrong model may put a fitted value near zero."""


def reweighting(
    all_series: list[Series], weights: Vector, measured: Vector, fitted: Vector
) -> Vector:
    """Return the factor that takes the noise out of each weight, which is 1 if it holds none.

    A weight holds noise if the variances follow the measured values more closely than the fitted.
    """
    factors = np.ones(len(weights))
    for rows in _groups(all_series):
        if len(rows) < _LONG or np.ptp(weights[rows]) <= _EQUAL * weights[rows].max():
            continue
        of_measured = _terms(measured[rows], weights[rows])
        of_fitted = _terms(fitted[rows], weights[rows])
        sizes = np.maximum(of_measured.max(axis=0), np.finfo(float).tiny)
        rule, misfit = scipy.optimize.nnls(of_measured / sizes, np.ones(len(rows)))
        _, other_misfit = scipy.optimize.nnls(of_fitted / sizes, np.ones(len(rows)))
        if misfit < other_misfit:
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = (of_measured / sizes @ rule) / (of_fitted / sizes @ rule)
            factors[rows] = np.sqrt(np.nan_to_num(ratios, nan=1.0))
    return np.clip(factors, 1 / _MOST_CHANGE, _MOST_CHANGE)


def _terms(values: Vector, weights: Vector) -> Vector:
    """Return 1, |y| and y² over each variance. A floor, counts and a share are sums of these."""
    return np.asarray(np.vander(np.abs(values), 3) * weights[:, None] ** 2)


def _groups(all_series: list[Series]) -> list[Indices]:
    """Return the readings of each long series, and those of all short ones of each kind."""
    groups: dict[object, list[Indices]] = {}
    for index, series in enumerate(all_series):
        key = index if len(series.readings) >= _LONG else (series.kind,)
        groups.setdefault(key, []).append(series.readings)
    return [np.concatenate(parts) for parts in groups.values()]
