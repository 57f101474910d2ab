"""The question decides the default: which method and which stopping rule ``solve`` takes."""

from dataclasses import replace
from typing import Any

import numpy as np

from inverse_fem.core.spaces import ProductSpace
from inverse_fem.methods.least_squares import LeastSquares
from inverse_fem.methods.least_squares.jacobian import Jacobian
from inverse_fem.methods.method import Method, RangeRelaxedLM
from inverse_fem.methods.plateau import Plateau, Stagnation
from inverse_fem.methods.steps import Minimiser
from inverse_fem.methods.stopping import Discrepancy, Minimum, SmallStep, StoppingRule
from inverse_fem.noise import Point

AUTOMATIC = "auto"
"""The name of a method that leaves the choice to ``solve``."""

_FEW = 12
"""Up to this many numbers are taken to be a model's constants, unless they are very dependent."""

_MOST = 100
"""More entries than this are taken to sample a function, whatever their space says."""

_WEAK = 0.01
"""Least squares multiplies the noise by 100 along a singular value of this relative size."""

_MOST_WEAK_DIRECTIONS = 4
"""Sums of exponentials have up to so many. A discretised ill-posed problem soon has more."""


def automatic(**parts: Any) -> Method:
    """The default: least squares for a few numbers, and else range-relaxed LM.

    The ``parts`` are those of ``RangeRelaxedLM``, for the case that it is chosen.
    """
    return RangeRelaxedLM(**{"name": AUTOMATIC, "balanced": True, **parts})


def settle_method(
    method: Method, stop: StoppingRule | None, start: Point, noise_stated: bool
) -> Method:
    """The method itself, unless it is automatic. Collective.

    That becomes least squares for a few numbers that the data can determine, unless the stopping
    rule is one that stops early. All else is regularised by early stopping.
    """
    if method.name != AUTOMATIC:
        return method
    if (stop is not None and stop.stops_early) or not _is_determined(start, noise_stated):
        return replace(method, name="range-relaxed")
    if method.max_iterations == Method.max_iterations:
        return LeastSquares()
    return LeastSquares(max_iterations=method.max_iterations)


def default_stopping_rule(method: Method, noise_level: float | None) -> StoppingRule:
    """The rule for a minimum, for an unknown noise level, for exact data, or for a known level."""
    if isinstance(method.rule, Minimiser):
        return Minimum()
    if noise_level is None:
        return Plateau()
    if noise_level == 0:
        return Discrepancy() | SmallStep()
    return Discrepancy(method.tau) | Stagnation(method.tau)


def _is_determined(start: Point, noise_stated: bool) -> bool:
    """Whether the unknown is a few numbers that need no regularisation."""
    space = start.parameter_space
    count = space.dimension
    if space.samples_a_function or count > _MOST:
        return False

    spare = start.misfit.count - count
    one_by_one = isinstance(space, ProductSpace) and len(space.parts) == count
    if spare < 0 or (spare == 0 and not (one_by_one or noise_stated)):
        return False
    if one_by_one or count <= _MOST_WEAK_DIRECTIONS:
        return True

    jacobian = Jacobian(start)
    values = jacobian.spectrum().values
    weak = np.sum(values <= _WEAK * values[0])
    if count <= _FEW:  # A start of zero hides some of them, as an amplitude hides its rate.
        return bool(weak - np.sum(jacobian.lengths == 0) <= _MOST_WEAK_DIRECTIONS)
    return bool(weak == 0)
