"""Least squares for a few numbers: the best fit, with its errors."""

from typing import Any

from inverse_fem.core.errors import InputError
from inverse_fem.methods.control import Armijo
from inverse_fem.methods.least_squares.trust_region import TrustRegion
from inverse_fem.methods.method import Method, combine
from inverse_fem.methods.penalties import L2


def LeastSquares(*, tolerance: float = TrustRegion.tolerance, **parts: Any) -> Method:
    """Goes to the minimum of ‖r‖, and gives the numbers' errors. See ``TrustRegion``.

    It forms the whole Jacobian, so a step costs one tangent solve for each number.
    """
    if parts.get("penalty", L2()) != L2():
        raise InputError("least squares has no penalty; use MAP(prior) to add what you know")
    control = Armijo(shrink=0.25)
    return combine(
        "least-squares", TrustRegion(tolerance), parts, control=control, max_iterations=500
    )
