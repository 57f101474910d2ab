"""The table ``[uncertainty]``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse_fem.core.metric import Penalty
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.methods.misfit import Misfit
from inverse_fem.study.methods import read_penalty
from inverse_fem.uncertainty.laplace import laplace


@dataclass(frozen=True)
class Uncertainty:
    """A wish for a map of standard deviations."""

    prior: Penalty
    max_rank: int

    def standard_deviation(self, result: Result, data: Vector, noise_std: Any) -> Vector:
        """Without ``noise_std``, δ or else the residual is spread evenly over the readings."""
        model = result.model
        if noise_std is None:
            norm = result.noise_level or max(result.residual, np.finfo(float).tiny)
            noise_std = norm / Misfit(model, data).unit_noise_level()
        posterior = laplace(
            model,
            result.vector,
            noise_std=noise_std,
            prior=self.prior,
            data=data,
            max_rank=self.max_rank,
        )
        return model.parameter_space.vector(posterior.standard_deviation())


def read_uncertainty(settings: Settings) -> Uncertainty | None:
    """None unless the file has the table."""
    if "uncertainty" not in settings:
        return None
    table = settings.table("uncertainty")
    return Uncertainty(read_penalty(table, "prior", "matern"), table.integer("max_rank", 300))
