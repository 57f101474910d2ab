"""The question decides the default: which method ``solve`` takes if the user names none."""

from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from inverse_fem.core.numbers import are_few
from inverse_fem.core.spaces import ProductSpace, Space
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.least_squares import LeastSquares
from inverse_fem.methods.least_squares.jacobian import Jacobian
from inverse_fem.methods.method import Method, Parts
from inverse_fem.methods.penalties import L2
from inverse_fem.methods.published import RangeRelaxedLM
from inverse_fem.methods.scaling.level import levelled
from inverse_fem.methods.stopping import StoppingRule
from inverse_fem.noise import Point

AUTOMATIC = "auto"
"""A method of this name leaves the choice to ``solve``."""

_MOST_CONSTANTS = 12
"""Up to this many numbers are taken to be a model's constants, unless they are very dependent."""

_WEAK = 0.01
"""Least squares multiplies the noise by 100 along a singular value of this relative size."""

_MOST_WEAK_DIRECTIONS = 4
"""Sums of exponentials have up to so many. A discretised ill-posed problem soon has more."""


class Choice(NamedTuple):
    """This is the method to run, its start, and what the user should hear of the choice."""

    method: Method
    start: Point
    remarks: list[str]


def automatic(**parts: Unpack[Parts]) -> Method:
    """Return the default: least squares for a few numbers, and else range-relaxed LM.

    Args:
        **parts: Those of ``RangeRelaxedLM``, for the case that it is chosen.
    """
    defaults: Parts = {"name": AUTOMATIC, "balanced": True}
    return RangeRelaxedLM(**(defaults | parts))


def choose(
    method: Method,
    stop: StoppingRule | None,
    start: Point,
    constraints: Constraints,
    noise_stated: bool,
) -> Choice:
    """Settle an automatic method, and leave any other as it is. Collective.

    A few numbers that the data can determine get least squares, unless the stopping rule stops
    early. All else is regularised by early stopping, from a start at the right level.
    """
    if method.name != AUTOMATIC:
        return Choice(method, start, [])

    stops_early = stop is not None and stop.stops_early
    if not stops_early and _is_determined(start, noise_stated):
        if method.max_iterations == Method.max_iterations:
            return Choice(LeastSquares(), start, [])
        return Choice(LeastSquares(max_iterations=method.max_iterations), start, [])

    method = replace(method, name="range-relaxed")
    if method.penalty == L2():
        method = replace(method, penalty=_default_penalty(start.parameter_space))
    better = levelled(start, constraints)
    if better is None:
        return Choice(method, start, [])
    remark = "the initial guess was far off, and was first scaled to fit the data"
    return Choice(method, Point(start.misfit, better), [remark])


def _default_penalty(space: Space) -> Any:
    """Return the space's own norm, but for any unknown that asks for a smoother one."""
    if isinstance(space, ProductSpace) and any(part.smoothing for part in space.parts.values()):
        return {name: _default_penalty(part) for name, part in space.parts.items()}
    return space.smoothing or L2()


def _is_determined(start: Point, noise_stated: bool) -> bool:
    """Return whether the unknown is a few numbers that need no regularisation."""
    space = start.parameter_space
    if not are_few(space):
        return False

    count = space.dimension
    spare_readings = start.misfit.count - count
    named_one_by_one = isinstance(space, ProductSpace) and len(space.parts) == count
    if spare_readings < 0:
        return False
    if spare_readings == 0 and not (named_one_by_one or noise_stated):
        return False
    if named_one_by_one or count <= _MOST_WEAK_DIRECTIONS:
        return True

    jacobian = Jacobian(start)
    values = jacobian.spectrum().values
    weak = np.sum(values <= _WEAK * values[0])
    if count > _MOST_CONSTANTS:
        return bool(weak == 0)
    hidden = np.sum(jacobian.lengths == 0)  # as an amplitude of zero hides its rate
    return bool(weak - hidden <= _MOST_WEAK_DIRECTIONS)
