"""Seeded starts around an initial guess, which do not depend on units or on the ranks."""

import numpy as np
import scipy

from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.least_squares.jacobian import Jacobian
from inverse_fem.noise import Point

_FACTORS = (10.0, 3.0, 1.3)
"""The starts take turns to lie within these factors of the guess, since it may be poor or good."""


def spread_starts(guess: Point, constraints: Constraints, count: int) -> list[Vector]:
    """Return the guess, and further starts from a Sobol sequence. Collective.

    A number with two bounds is spread between them. Any other keeps its sign, and changes by a
    factor. One that is zero changes by as much as would explain the residual.
    """
    space = guess.parameter_space
    numbers = Numbers(space)
    x = numbers.gather(guess.x)
    lower = numbers.gather(constraints.lower)
    upper = numbers.gather(constraints.upper)
    is_logarithm = numbers.gather(space.holds_logarithms().astype(float)) > 0
    is_positive = numbers.gather(guess.misfit.model.positive.astype(float)) > 0
    is_boxed = np.isfinite(lower) & np.isfinite(upper) & ~(is_positive & (lower <= 0))

    sizes = np.ones(len(x))
    is_zero = (x == 0) & ~is_logarithm & ~is_boxed
    if is_zero.any():
        lengths = Jacobian(guess).lengths
        np.divide(guess.norm, lengths, out=sizes, where=is_zero & (lengths > 0))

    sequence = scipy.stats.qmc.Sobol(len(x), seed=0).random_base2(int(count).bit_length())
    starts = [guess.x]
    for index, shares in enumerate(sequence[: count - 1]):
        factor = _FACTORS[index % len(_FACTORS)]
        width = sizes * np.log(factor)
        is_additive = is_logarithm | is_zero
        least = np.where(is_additive, x - width, np.minimum(x / factor, x * factor))
        most = np.where(is_additive, x + width, np.maximum(x / factor, x * factor))
        least = np.where(is_boxed, lower, np.maximum(least, lower))
        most = np.where(is_boxed, upper, np.minimum(most, upper))

        start = least + shares * (most - least)
        by_factors = ~is_logarithm & (np.sign(least) * np.sign(most) > 0)
        ratios = most[by_factors] / least[by_factors]
        start[by_factors] = least[by_factors] * ratios ** shares[by_factors]
        starts.append(numbers.scatter(start))
    return starts
