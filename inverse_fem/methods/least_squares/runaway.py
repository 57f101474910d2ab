"""Numbers that have gone to where the readings no longer depend on them.

Such a number's column, times its whole way from the start, would hardly change the readings. Yet
its column was far longer at the start, unlike that of a number whose effect is small everywhere.
"""

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.methods.least_squares.jacobian import Jacobian
from inverse_fem.methods.least_squares.local import LocalFit
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.noise import Point

_SHRUNK = 0.01
"""While the fit goes on, a number is looked at once its column is this share of its scale."""

_GONE = 0.01
"""A number has run off if its whole way is less than this many of its standard deviations."""

_FADED = 3.0
"""A number whose whole way is less than this many deviations may be on its way to running off."""

_FAR_MORE = 10.0
"""Such a number's column was at least this many times longer at the start."""

_SETTLED = 0.02
"""The other numbers have settled once they are within this many deviations of their minimum."""


def ran_off(fit: LocalFit, has_ended: bool) -> NDArray[np.bool_]:
    """Return a mask of the numbers that have run off. Collective.

    Args:
        fit: The linearised fit.
        has_ended: Whether the fit can go no further. If it can, the numbers must still be on
            their way out, and all others must have settled.
    """
    suspects = fit.free & (fit.lower < fit.x) & (fit.x < fit.upper) & _is_within(fit, _GONE)
    if not has_ended:
        suspects &= _has_shrunk(fit) & (fit.descent * _way(fit) >= 0)
        if suspects.any():
            others = fit.jacobian.spectrum(fit.free & ~suspects)
            offset = np.linalg.norm(fit.jacobian.projection @ others.left)
            suspects &= offset <= _SETTLED * fit.scatter
    elif fit.is_near_enough:
        suspects &= _has_shrunk(fit) | (fit.jacobian.lengths == 0)
    return _mattered_at_the_start(fit, suspects)


def has_faded(fit: LocalFit) -> bool:
    """Return whether any number has lost most of its effect since the start. Collective."""
    return bool(_mattered_at_the_start(fit, _is_within(fit, _FADED) & _has_shrunk(fit)).any())


def values_of(fit: LocalFit, chosen: NDArray[np.bool_]) -> str:
    """Return the values of some numbers as text, and not their logarithms. Collective."""
    point = fit.at.point
    with np.errstate(over="ignore"):
        values = fit.jacobian.numbers.gather(point.parameter_space.physical(point.x))
    return ", ".join(f"{value:.3g}" for value in values[chosen])


def _way(fit: LocalFit) -> NDArray[np.float64]:
    return fit.x - fit.jacobian.numbers.gather(fit.at.constraints.start)


def _is_within(fit: LocalFit, deviations: float) -> NDArray[np.bool_]:
    """Return a mask of the numbers that have moved, but by less than so many deviations."""
    way = np.abs(_way(fit))
    return np.asarray((way > 0) & (fit.jacobian.lengths * way < deviations * fit.scatter))


def _has_shrunk(fit: LocalFit) -> NDArray[np.bool_]:
    lengths = fit.jacobian.lengths * np.where(fit.positive, fit.x, 1.0)
    return np.asarray(lengths < _SHRUNK * np.array(fit.at.state.scales or 0.0))


def _mattered_at_the_start(fit: LocalFit, suspects: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return those suspects whose columns were far longer at the start. Collective."""
    if not suspects.any():
        return suspects
    try:
        first_lengths = fit.at.once_per_run(_lengths_at_the_start)
    except SolveError:
        return np.zeros_like(suspects)
    return np.asarray(suspects & (first_lengths > _FAR_MORE * fit.jacobian.lengths))


def _lengths_at_the_start(at: Situation) -> NDArray[np.float64]:
    return Jacobian(Point(at.point.misfit, at.constraints.start)).lengths
