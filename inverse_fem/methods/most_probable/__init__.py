"""The most probable parameter, given a prior and the noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from inverse_fem.core.metric import Metric, Penalty
from inverse_fem.core.spaces import Space
from inverse_fem.methods.control import Armijo
from inverse_fem.methods.method import Method, combine
from inverse_fem.methods.most_probable.newton import InexactNewton
from inverse_fem.methods.penalties import bind_prior

type Prior = Penalty | Mapping[str, Penalty]


def MAP(
    prior: Prior, *, tolerance: float = InexactNewton.tolerance, newton: bool = True, **parts: Any
) -> Method:
    """Goes to the maximum of the posterior density. See ``InexactNewton``.

    ``prior`` is a ``Matern``, ``Gaussian``, ``LogNormal`` or any definite penalty, or a dict with
    one for each unknown. Its mean is the initial guess, unless it has one of its own. Noise that
    is not stated is estimated.
    """
    rule, control = InexactNewton(tolerance, newton), Armijo(contraction=1 - 1e-15)
    return combine("map", rule, parts, penalty=_Definite(prior), control=control)


@dataclass(frozen=True, eq=False)
class _Definite:
    prior: Prior

    def metric(self, space: Space) -> Metric:
        return bind_prior(self.prior, space)
