"""The most probable parameter, given a prior and the noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

from inverse_fem.core.metric import Metric, Penalty
from inverse_fem.core.spaces import Space
from inverse_fem.methods.control import Armijo
from inverse_fem.methods.method import Method, Parts, combine
from inverse_fem.methods.most_probable.newton import InexactNewton
from inverse_fem.methods.penalties import bind_prior

type Prior = Penalty | Mapping[str, Penalty]


def MAP(
    prior: Prior,
    *,
    tolerance: float = InexactNewton.tolerance,
    newton: bool = True,
    **parts: Unpack[Parts],
) -> Method:
    """Make the method that goes to the maximum of the posterior density.

    It takes inexact Newton steps (Dembo, Eisenstat and Steihaug, 1982) with a line search. Noise
    that is not stated is estimated, by the evidence (MacKay, 1992).

    Args:
        prior: A ``Matern``, ``Gaussian``, ``LogNormal`` or any definite penalty, or a dict with
            one for each unknown. Its mean is the initial guess, unless it has one of its own.
            Numbers that the dict leaves out have no prior, so the data alone determines them.
        tolerance: The run stops once the maximum is nearer than this many posterior standard
            deviations, all directions together. A linear model, or a few numbers, go on to
            rounding.
        newton: Whether to use the model's second derivatives near the maximum, if it has them.
        **parts: Any keyword of ``Method``, such as ``max_iterations``.

    Returns:
        The method, for ``solve``.

    Example:
        ```python
        A = np.vander(np.arange(5.0), 2)
        line = ifem.ArrayModel(lambda x: A @ x, lambda x, h: A @ h, lambda x, d: d @ A, 2, 5)
        method = ifem.MAP(ifem.Gaussian(mean=0.0, deviation=3.0))
        print(ifem.solve(line, [1.0, 2.9, 5.1, 7.0, 8.9], noise_std=0.1, method=method))
        ```
    """
    algorithm = InexactNewton(tolerance, newton)
    control = Armijo(contraction=1 - 1e-15)
    return combine("map", algorithm, parts, penalty=_Definite(prior), control=control)


@dataclass(frozen=True, eq=False)
class _Definite:
    """As a penalty, this is a prior that is checked to be one when it meets its space."""

    prior: Prior

    def metric(self, space: Space) -> Metric:
        return bind_prior(self.prior, space)
