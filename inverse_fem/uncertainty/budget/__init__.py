"""The budget of the errors of a few fitted numbers, from which their limits come.

Each source of error is a ``Contribution``. Errors of the model come first, because they also show
in the residuals, from which the noise is then estimated.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from inverse_fem.core.estimates import BudgetLine
from inverse_fem.core.inputs import UncertainInput
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.result import Result
from inverse_fem.methods.driver import Outcome
from inverse_fem.methods.response import Response
from inverse_fem.uncertainty.budget.contribution import Budget, Contribution, Total
from inverse_fem.uncertainty.budget.finer import Finer
from inverse_fem.uncertainty.budget.inputs import NO_BUDGET, input_contributions, left_out
from inverse_fem.uncertainty.budget.mesh import check_mesh, with_mesh_verdict
from inverse_fem.uncertainty.budget.noise import noise_contributions
from inverse_fem.uncertainty.budget.profile import with_profile_limits


def assess(
    outcome: Outcome, finer: Finer, inputs: Mapping[str, UncertainInput] | None = None
) -> Result:
    """Return the result with limits from the budget, if it has a few numbers. Collective."""
    result = outcome.result
    response = outcome.response
    inputs = inputs or {}
    stop_if_asked()
    mesh = check_mesh(outcome, finer)
    if response is None or result.estimates is None:
        return with_mesh_verdict(result, mesh).doubting(*left_out(inputs, NO_BUDGET))

    model_errors, doubts = input_contributions(outcome, inputs)
    model_errors += mesh.contributions
    stop_if_asked()
    contributions = [*noise_contributions(outcome, model_errors), *model_errors]
    contributions += mesh.unchecked(response)
    errors = Total.of(contributions)
    down, up = errors.reach()
    estimates = replace(
        result.estimates,
        low=response.physical(response.moved(down)),
        high=response.physical(response.moved(up)),
        budget=_lines(response, contributions),
    )
    result = Budget(response, tuple(contributions)).kept_on(result)
    result = result.replacing(estimates=estimates).doubting(*doubts)
    result = with_mesh_verdict(result, mesh, contributions)
    return with_profile_limits(result, response, errors)


def _lines(response: Response, contributions: Sequence[Contribution]) -> dict[str, BudgetLine]:
    """Return the contributions in the units of the numbers. Collective."""
    slopes = response.slopes()
    lines = {}
    for source in contributions:
        std = np.sqrt(np.maximum(np.diag(source.covariance), 0.0))
        lines[source.name] = BudgetLine(
            slopes * std, slopes * source.shift, source.detail, source.checked
        )
    return lines
