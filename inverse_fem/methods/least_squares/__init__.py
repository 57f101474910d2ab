"""Least squares for a few numbers: the best fit, with its errors."""

from typing import Unpack

from inverse_fem.core.errors import InputError
from inverse_fem.methods.control import Armijo
from inverse_fem.methods.least_squares.trust_region import TrustRegion
from inverse_fem.methods.method import Method, Parts, combine
from inverse_fem.methods.penalties import L2


def LeastSquares(*, tolerance: float = TrustRegion.tolerance, **parts: Unpack[Parts]) -> Method:
    """Make the method that goes to the minimum of ‖r‖, and gives the errors of a few numbers.

    It is the trust-region method of Moré, "The Levenberg–Marquardt algorithm: implementation and
    theory" (1978). It forms the whole Jacobian, so a step costs one tangent solve for each number.

    Args:
        tolerance: The run stops once the minimum is nearer than this many standard deviations,
            or exact data is fitted to rounding.
        **parts: Any keyword of ``Method`` but ``penalty``, such as ``max_iterations``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        A = np.vander(np.arange(5.0), 2)
        line = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, 5)
        result = ifem.solve(line, [1.0, 2.9, 5.1, 7.0, 8.9], method=ifem.LeastSquares())
        print(result.estimates)
        ```
    """
    if parts.get("penalty", L2()) != L2():
        raise InputError("least squares has no penalty; use MAP(prior) to add what you know")
    algorithm = TrustRegion(tolerance)
    control = Armijo(shrink=0.25)
    return combine("least-squares", algorithm, parts, control=control, max_iterations=500)
