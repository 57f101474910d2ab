"""The verdict: whether the model explains the data, apart from whether the iteration converged.

It looks at the residuals of a fit of a few numbers, with the model linearised, so it costs no
solve. Every rank judges the same gathered readings, and so reaches the same verdict.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inverse_fem.core.result import Result
from inverse_fem.methods.response import Response
from inverse_fem.noise.scatter import ENOUGH_FREEDOM, UNEXPLAINED, Scatter, is_far_above
from inverse_fem.uncertainty.budget.contribution import Contribution, budget_of
from inverse_fem.uncertainty.budget.mesh import mesh_check_of
from inverse_fem.uncertainty.verdict.chances import Shapes
from inverse_fem.uncertainty.verdict.patterns import find_pattern
from inverse_fem.uncertainty.verdict.residuals import (
    Readings,
    Residuals,
    read,
    root_mean_square,
    standardise,
    under_scatters,
)
from inverse_fem.uncertainty.verdict.wording import warning

_FIRST_ORDER = 0.2
"""The budget's model errors are known to first order, so they may leave this share of theirs."""

_BY_CHANCE = 1e-3
"""A prior is blamed if noise would hold the fit so far from the data this seldom."""

_HELD_BACK = (
    "the model does not explain the data under this prior: other values would take {share:.0%} "
    "off the squared misfit. The prior or the model is wrong, so the truth may lie outside the "
    "limits"
)
"""This is the doubt about a fit that its prior keeps from the data."""

_PULLED = (
    "the deviations follow the measured values, so readings that are too low by chance weigh more. "
    "That moves the fit by {pull:.2g} deviations, which the limits do not allow for; take the "
    "deviations from the fitted values, or fit the logarithms of the data"
)
"""This is the doubt about a fit whose weights hold enough noise to move it by a deviation."""

_LEFT_TO_THE_MESH = (
    "the misfit is more than noise, and only the error of the mesh or of the time steps accounts "
    "for it; a finer fit will show whether the model explains the data"
)
"""This is the remark on a fit that passes only with the allowance for its mesh."""


def judge(result: Result, correlation_is_estimated: bool = False) -> Result:
    """Return the result with ``explains_data``, and with a doubt if it has a pattern. Collective.

    A fit that has not converged is returned as it is. So is one without a budget, such as a
    field's, whose regularisation leaves a pattern by design.

    Args:
        result: The fit, with its budget.
        correlation_is_estimated: Whether the fit is weighed by a correlation that was found in
            its residuals. That would hide a wrong model, so they are first judged without it.
    """
    budget = budget_of(result)
    if budget is None or not result.converged:
        return result

    def allowing_for(contributions: Sequence[Contribution]) -> Result:
        response = budget.response
        if correlation_is_estimated:
            independent = replace(response, misfit=response.misfit.without_correlation())
            plain = _judged(result, independent, contributions)
            if plain.explains_data is False:
                return plain
        return _judged(result, response, contributions)

    judged = allowing_for(budget.contributions)
    mesh = mesh_check_of(result)
    if not judged.explains_data or mesh is None or mesh.contribution is None:
        return judged

    # The mesh's error may excuse a misfit, but only a finer fit can show that none is left.
    others = [source for source in budget.contributions if source is not mesh.contribution]
    if allowing_for(others).explains_data:
        return judged
    return judged.replacing(explains_data=None, remarks=(*judged.remarks, _LEFT_TO_THE_MESH))


def _judged(result: Result, response: Response, contributions: Sequence[Contribution]) -> Result:
    """Return the result with the verdict on its residuals, weighed as in the response."""
    readings = read(result, response, contributions)
    if readings is None:
        is_overdetermined = response.misfit.count > np.sum(response.lower < response.upper)
        return _concluding(result, True if is_overdetermined else None)

    residuals = standardise(readings)
    if result.explains_data is False and _budget_explains_misfit(readings, residuals):
        result = _without_misfit_warning(result)
    if residuals.freedom < ENOUGH_FREEDOM or not residuals.values.any():
        return result

    if (shift := _pull_of_weights(readings, residuals)) > 1:
        result = result.doubting(_PULLED.format(pull=shift))

    is_under_prior = result.assumptions is not None and result.assumptions.prior is not None
    if is_under_prior:
        pull = _pull_of_prior(readings, residuals)
        if pull.can_be_tested and pull.chance() < _BY_CHANCE:
            result = _concluding(result.doubting(_HELD_BACK.format(share=pull.share)), False)

    pattern = find_pattern(readings, residuals)
    if pattern is None:
        return _concluding(result, True)
    if _is_left_by_model_errors(readings, residuals):
        return result
    is_stated = any(source.has_stated_correlation for source in contributions)
    result = result.doubting(warning(pattern, readings, response, is_stated))
    return _concluding(result, None if pattern.is_noise else False)


def _concluding(result: Result, explains_data: bool | None) -> Result:
    """Return the result with a verdict, unless the model has failed already."""
    if result.explains_data is False:
        return result
    return result.replacing(explains_data=explains_data)


def _budget_explains_misfit(readings: Readings, residuals: Residuals) -> bool:
    """Return whether the misfit is near the stated noise once the model errors are allowed for."""
    if not readings.stated or not readings.directions.size or residuals.freedom < 1:
        return False
    left = under_scatters(readings, np.full(len(readings.residuals), readings.stated))
    found = Scatter(float(np.linalg.norm(left.values) / np.sqrt(left.freedom)), left.freedom)
    return not is_far_above(found, 1.0)


def _without_misfit_warning(result: Result) -> Result:
    """Return the result without the warning that its misfit is far above the stated noise."""

    def others(sentences: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sentence for sentence in sentences if not sentence.startswith(UNEXPLAINED))

    assert result.estimates is not None
    return result.replacing(
        doubts=others(result.doubts),
        remarks=others(result.remarks),
        estimates=replace(result.estimates, notes=others(result.estimates.notes)),
        explains_data=None,
    )


def _pull_of_weights(readings: Readings, residuals: Residuals) -> float:
    """Return by how many deviations the noise in the fit's weights has moved it."""
    surplus = residuals.values * (readings.reweighted**-2 - 1)
    return float(np.linalg.norm(surplus @ residuals.basis))


def _pull_of_prior(readings: Readings, residuals: Residuals) -> Shapes:
    """Return the part of the residuals that the numbers could fit, with the fit's own weights."""
    scatters = np.full(len(readings.residuals), root_mean_square(residuals.scatters))
    unfitted = replace(readings, sensitivities=readings.sensitivities[:, :0])
    whole = replace(under_scatters(unfitted, scatters), visible=residuals.visible)
    return Shapes.of(whole, under_scatters(readings, scatters).sensitivities)


def _is_left_by_model_errors(readings: Readings, residuals: Residuals) -> bool:
    """Return whether the residuals are small beside what the budget's model errors took out."""
    plain = replace(
        readings,
        residuals=readings.residuals + readings.offset,
        directions=readings.directions[:, :0],
    )
    before = under_scatters(plain, residuals.scatters).values
    return root_mean_square(residuals.values) < _FIRST_ORDER * root_mean_square(before)
