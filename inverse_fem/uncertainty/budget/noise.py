"""What the noise of the readings adds to the budget, with the correlation that its residuals show.

The error of the numbers is Gε for the fit's gain G, so its covariance is GΓGᵀ for whatever
covariance Γ the noise has. Where the residuals agree with what the fit took the noise for, that is
the classical covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from inverse_fem.core.measure import with_unit
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.core.status import Status
from inverse_fem.methods.driver import Outcome
from inverse_fem.noise.correlation.estimate import GroupNoise, estimate_noise
from inverse_fem.noise.correlation.likelihood import weigh
from inverse_fem.noise.correlation.mixture import Mixture
from inverse_fem.noise.correlation.record import Record
from inverse_fem.noise.gains import calibration_of
from inverse_fem.noise.leave_one_out import orthonormal_basis
from inverse_fem.noise.scatter import ANY_FREEDOM, FAR_FROM_STATED, Scatter, is_far_above
from inverse_fem.noise.series import Series, find_series, gathered
from inverse_fem.uncertainty.budget.contribution import Contribution
from inverse_fem.uncertainty.budget.polar import PolarAxes, ties_only_parts

_ROUNDING = 1e-11
"""Residuals below this share of the data are the rounding of exact data."""

_VAGUE = 1e-9
"""The prior precision of a fitted direction. It keeps one that some readings lack harmless."""

_VISIBLE = 0.2
"""An error of the model shows in the residuals if its norm is this share of one of them."""

_MOST_DIRECTIONS = 12
"""The residuals are allowed at most this many errors of the model, the largest."""

_LENGTHS = {
    "time": "correlation time {:.3g}",
    "space": "correlation length {:.3g}",
    "order": "over {:.3g} readings",
}
"""These words give the correlation length along each axis."""


@dataclass(frozen=True, eq=False)
class NoiseFindings:
    """What the residuals of a fit show of its noise.

    Attributes:
        series: The series of the readings, which the groups name by their index.
        groups: The noise of each group of them.
    """

    series: list[Series]
    groups: list[GroupNoise]


def noise_contributions(
    outcome: Outcome, model_errors: Sequence[Contribution]
) -> list[Contribution]:
    """Return the lines of the noise, and of the prior if there is one. Collective."""
    response = outcome.response
    assert response is not None
    covariance = response.covariance - response.from_prior
    line = Contribution(name="noise", covariance=covariance, freedom=response.freedom)
    is_polar = ties_only_parts(outcome.task.noise_std)
    is_correlated = response.misfit.whitening.cholesky is not None and not is_polar
    if is_correlated and not outcome.task.correlation_is_estimated:
        line = _under_stated_correlation(line, outcome, model_errors)
    elif (findings := find_noise(outcome, model_errors)) is not None:
        is_as_fitted = not is_correlated and _is_as_fitted(findings, outcome, model_errors)
        line = replace(line, detail=_describe(findings, outcome))
        if not is_as_fitted:
            line = _from_groups(line, findings.groups)

    lines = [line]
    if not isinstance(response.from_prior, float):
        lines.append(Contribution(name="prior", covariance=response.from_prior))
    return lines


def find_noise(
    outcome: Outcome, model_errors: Sequence[Contribution], seek_shared: bool = True
) -> NoiseFindings | None:
    """Return what the residuals show of the noise, or None if they show nothing. Collective.

    Args:
        outcome: The fit.
        model_errors: The errors of the model, which explain a part of the residuals.
        seek_shared: Whether to look for errors that the series share at the same time.
    """
    response = outcome.response
    assert response is not None
    misfit = response.misfit
    if ties_only_parts(outcome.task.noise_std):
        axes = PolarAxes(misfit, np.ravel(outcome.result.fitted))
        weighing = axes.weigh
        per_weighted_reading = axes.per_weighted_reading(response.gain)
    else:
        weighing = misfit.without_correlation().weigh
        per_weighted_reading = response.gain * np.nan_to_num(misfit.deviations)
    residuals = _Residuals.of(outcome, weighing, model_errors)
    if residuals is None:
        return None

    gain = gathered(misfit.model.data_space, per_weighted_reading).T * residuals.size
    series = find_series(misfit.model, misfit.present)
    kinds = []
    for kind in dict.fromkeys(one.kind for one in series):
        members = {index: one for index, one in enumerate(series) if one.kind == kind}
        rows = np.concatenate([one.readings for one in members.values()])
        numbers = np.repeat(list(members), [len(one.readings) for one in members.values()])
        places = np.concatenate([one.places for one in members.values()])
        kinds.append(Record(numbers, places, residuals.columns[rows], gain[rows]))

    stated = _stated_deviation(outcome) / residuals.size
    groups = estimate_noise(kinds, residuals.fitted, residuals.prior, stated, seek_shared)
    scaled = [replace(group, deviation=group.deviation * residuals.size) for group in groups]
    return NoiseFindings(series, scaled)


@dataclass(frozen=True, eq=False)
class _Residuals:
    """The weighted residuals of all ranks, with the directions that may explain a part of them.

    Attributes:
        columns: Orthonormal directions of the fit, then the model's errors, then the residuals.
        fitted: The number of the first.
        size: The root mean square of the residuals, by which they and those errors are divided.
    """

    columns: Vector
    fitted: int
    size: float

    @classmethod
    def of(
        cls, outcome: Outcome, weighing: Operator, model_errors: Sequence[Contribution]
    ) -> "_Residuals | None":
        """Return them, or None if they cannot tell anything of the noise. Collective."""
        response = outcome.response
        assert response is not None
        if outcome.result.status is Status.INTERRUPTED:
            return None

        misfit = response.misfit

        def weighted(rows: Vector) -> Vector:
            return gathered(misfit.model.data_space, weighing(rows.T).T).T

        residual = misfit.data - np.ravel(outcome.result.fitted)
        unmended = weighted(residual)
        for error in model_errors:
            if error.offset is not None:
                residual = residual - error.offset
        residual = weighted(residual)
        movable = response.sensitivities[response.lower < response.upper]
        calibration = calibration_of(outcome.result)
        if calibration is not None:
            movable = np.vstack([movable, calibration.directions])
        movable = weighted(movable)
        is_finite = np.isfinite(movable).all() and np.isfinite(residual).all()
        least = _ROUNDING * np.linalg.norm(weighted(misfit.data))
        if not is_finite or not np.linalg.norm(unmended) > least:
            return None

        basis = orthonormal_basis(movable)
        residual = residual - basis @ (basis.T @ residual)
        count = misfit.count
        size = float(np.linalg.norm(residual) / np.sqrt(count))
        if count <= basis.shape[1] or not basis.size or not size:
            return None

        rows = [
            weighted(error.directions) for error in model_errors if error.directions is not None
        ]
        errors = np.hstack([basis[:, :0], *rows]) / size
        errors -= basis @ (basis.T @ errors)
        left, lengths, _ = np.linalg.svd(errors, full_matrices=False)
        visible = (left * lengths)[:, lengths > _VISIBLE][:, :_MOST_DIRECTIONS]
        return cls(np.column_stack([basis, visible, residual / size]), basis.shape[1], size)

    @property
    def prior(self) -> Vector:
        """The precision of each column's coefficient, as a matrix."""
        precisions = np.ones(self.columns.shape[1])
        precisions[: self.fitted] = _VAGUE
        precisions[-1] = 0.0
        return np.diag(precisions)


def _stated_deviation(outcome: Outcome) -> float:
    """Return the stated deviation of a weighted reading, or 0. Collective."""
    assert outcome.response is not None
    return (outcome.result.noise_level or 0.0) / outcome.response.misfit.unit_noise_level()


def _is_as_fitted(
    findings: NoiseFindings, outcome: Outcome, model_errors: Sequence[Contribution]
) -> bool:
    """Return whether the noise is what the classical covariance takes it for."""
    groups = findings.groups
    if any(group.is_correlated for group in groups):
        return False
    if outcome.result.noise_level:
        return all(group.is_stated for group in groups)
    is_mended = any(one.offset is not None or one.directions is not None for one in model_errors)
    return not is_mended and all(group.division == "none" for group in groups)


def _from_groups(classical: Contribution, groups: Sequence[GroupNoise]) -> Contribution:
    """Return the sum over the groups. Numbers without classical limits get none."""
    covariance = np.sum([group.effect.covariance for group in groups], axis=0)
    freedom_of = partial(_freedom_of, [group.effect for group in groups])
    return replace(
        classical,
        covariance=np.where(np.isfinite(classical.covariance), covariance, classical.covariance),
        freedom=freedom_of(np.eye(len(covariance))),
        freedom_of=freedom_of,
    )


def _freedom_of(effects: Sequence[Mixture], rows: Vector) -> Vector:
    """Return the degrees of freedom of linear functions of the numbers (Welch, Satterthwaite)."""
    variances, freedom = np.stack([effect.of_functions(rows) for effect in effects], axis=1)
    whole = variances.sum(axis=0)
    shares = variances / np.where(whole > 0, whole, 1.0)
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.sum(shares**2 / np.maximum(freedom, ANY_FREEDOM), axis=0))


def _under_stated_correlation(
    classical: Contribution, outcome: Outcome, model_errors: Sequence[Contribution]
) -> Contribution:
    """Return the classical line, made larger if the residuals refute the size. Collective."""
    assert outcome.response is not None
    line = replace(classical, detail="correlated as stated", has_stated_correlation=True)
    stated = _stated_deviation(outcome)
    residuals = _Residuals.of(outcome, outcome.response.misfit.weigh, model_errors)
    if not stated or residuals is None:
        return line

    products = residuals.columns.T @ residuals.columns
    found = weigh(products[None], np.zeros(1), outcome.response.misfit.count, residuals.prior)
    scatter = Scatter(residuals.size * np.sqrt(found.variances[0]), found.freedom[0])
    if not is_far_above(scatter, stated):
        return line
    ratio = scatter.deviation / stated
    return replace(
        line,
        covariance=ratio**2 * line.covariance,
        freedom=scatter.freedom,
        detail=f"{line.detail}, but {ratio:.2g} times as large",
    )


def _describe(findings: NoiseFindings, outcome: Outcome) -> str:
    """Say in a few words what was found of the noise. Collective."""
    groups = findings.groups
    correlated = [group for group in groups if group.is_correlated]
    words = ["independent"]
    if correlated:
        strongest = max(correlated, key=lambda group: abs(group.lag_one))
        words = [f"lag-1 correlation {strongest.lag_one:.2f}"]
        axis = findings.series[strongest.readings.series[0]].axis
        if np.isfinite(strongest.length):
            assert outcome.response is not None
            units = outcome.response.misfit.model.data_space.units
            unit = units.get("length" if axis == "space" else axis)
            words.append(with_unit(_LENGTHS[axis].format(strongest.length), unit))

    divisions = {group.division for group in groups}
    if "series" in divisions:
        words.append("differs between the series")
    if "modes" in divisions:
        words.append("shared between the series")
    stated = _stated_deviation(outcome)
    largest = max(group.deviation for group in groups)
    if stated and largest > FAR_FROM_STATED * stated:
        words.append(f"{largest / stated:.2g} times as large as stated")
    return ", ".join(words)
