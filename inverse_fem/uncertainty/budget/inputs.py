"""What the uncertain inputs of a model add to the budget."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from inverse_fem.core.inputs import FAILURES, Effects, UncertainInput
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.parallel import anywhere, largest, total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.driver import Outcome
from inverse_fem.methods.response import Response
from inverse_fem.noise.gains import calibration_of
from inverse_fem.uncertainty.budget.contribution import Contribution

NO_BUDGET = (
    "only a fit of a few numbers has a budget; to allow for a constant here, make it an unknown "
    "with a prior"
)
"""This is why a field, or a fit that stops early, leaves the inputs out."""

_SOLVER_ERROR = 1e-10
"""A reading that changes by less than this share of itself has not changed."""

_ROUNDING = 1e-14
"""Nor has one that changes by less than this share of the largest reading."""

_MOST_DENSE_ENTRIES = 2_000_000
"""Sparse effects are written out up to this many entries, which is 16 MB."""


def input_contributions(
    outcome: Outcome, inputs: Mapping[str, UncertainInput]
) -> tuple[list[Contribution], list[str]]:
    """Return a line for each input, and a warning for each that the limits lack. Collective."""
    result = outcome.result
    response = outcome.response
    assert response is not None and result.assumptions is not None
    if not result.converged:
        return [], left_out(inputs, "the fit has not converged")

    branch = result.assumptions.branch
    calibration = calibration_of(result)
    lines = []
    doubts = []
    for name, source in inputs.items():
        stop_if_asked()
        try:
            effects = source.effects(result.model, result.vector, branch)
        except FAILURES as error:
            doubts += left_out({name: source}, str(error))
            continue
        detail = source.detail
        if not _change_a_reading(effects, result, response):
            detail += ", with no effect on the readings"
            doubts.append(
                f"the readings do not change with the uncertain input {name}, so it adds nothing "
                "to the limits; check that the model reads it"
            )
        changes = _dense(effects, response)
        if calibration is not None:
            changes = calibration.follow(changes)
        line = Contribution.of_model_error(name, response, changes, detail=detail)
        if source.acts_on_forecasts:
            line = replace(line, effects_on=partial(source.effects, branch=branch))
        lines.append(line)
    return lines, doubts


def left_out(inputs: Mapping[str, UncertainInput], reason: str) -> list[str]:
    """Return the warning that a result lacks the errors of some inputs, if there are any."""
    if not inputs:
        return []
    return [f"no limits or deviations include the uncertainty of {', '.join(inputs)}: {reason}"]


def _change_a_reading(effects: Effects, result: Result, response: Response) -> bool:
    """Return whether some cause changes a reading that was fitted. Collective."""
    comm = result.model.data_space.comm
    sizes = np.abs(result.fitted)
    unnoticed = _SOLVER_ERROR * sizes + _ROUNDING * largest(comm, sizes.max(initial=0.0))
    changes = abs(effects).sum(axis=0)
    return anywhere(comm, np.any(response.misfit.present & (changes > unnoticed)))


def _dense(effects: Effects, response: Response) -> Vector:
    """Return the effects as an array. Collective.

    Very many causes, as of thousands of sensors, are first combined into the few independent ones
    that move the fitted numbers. That leaves the numbers' covariance as it is.
    """
    if not scipy.sparse.issparse(effects):
        return np.asarray(effects)
    space = response.misfit.model.data_space
    if effects.shape[0] * space.dimension <= _MOST_DENSE_ENTRIES:
        return np.asarray(scipy.sparse.csr_array(effects).toarray())
    changes = total(space.comm, effects @ (response.gain * response.misfit.present).T)
    combinations, _ = np.linalg.qr(changes)
    return np.asarray(effects.T @ combinations).T
