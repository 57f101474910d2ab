"""The limits of an error whose variance is itself uncertain."""

import numpy as np
import pytest
import scipy

from inverse_fem.noise.correlation.mixture import Mixture


def test_students_limits_are_those_of_the_mixture():
    shares = np.array([0.25, 0.5, 0.25])
    std = np.array([2.2, 3.0, 4.1])
    mixture = Mixture(shares, std[:, None, None] ** 2, np.full(3, np.inf))
    variance, freedom = mixture.of_functions(np.ones((1, 1)))
    exact = scipy.optimize.brentq(lambda x: shares @ scipy.special.ndtr(x / std) - 0.975, 1, 20)
    assert scipy.special.stdtrit(freedom, 0.975) * np.sqrt(variance) == pytest.approx(exact, 0.02)
