"""A fit that weighs its readings by a correlation of their noise, stated or estimated."""

from dataclasses import replace
from typing import Literal

import numpy as np

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.numbers import are_few
from inverse_fem.methods.driver import Outcome
from inverse_fem.methods.starts import Starts, fit_from
from inverse_fem.methods.task import Task
from inverse_fem.noise import NoiseModel
from inverse_fem.noise.kinds import weigh_data
from inverse_fem.noise.serial import along_series
from inverse_fem.noise.series import find_series
from inverse_fem.noise.sources import IndependentNoise, require_whole_readings
from inverse_fem.uncertainty.budget.noise import find_noise

type Correlation = float | Literal["estimate"] | None
"""A user gives a correlation time or length, asks for an estimate, or fits without one."""

_LEAST_WHITE_SHARE = 1e-6
"""This share of an estimated variance is white, so that readings at one time may differ."""


def under_correlation(task: Task, correlation: Correlation, starts: Starts | None) -> Task:
    """Return the task with noise that has a correlation along each series. Collective.

    An estimate takes a first fit, of independent readings, from all of the starts.
    """
    if correlation is None:
        return task
    require_whole_readings(task.model.data_space)
    misfit, level = weigh_data(task.model, task.data, task.noise_level, task.noise_std, False)
    if task.size_is_unknown:
        level = None
    if misfit.whitening.cholesky is not None:
        raise InputError("noise_std has a correlation already; give that or 'correlation'")
    is_few = are_few(task.model.parameter_space)
    if correlation == "estimate":
        if not is_few:
            raise InputError("only a fit of a few numbers can estimate the noise's correlation")
        quiet = replace(task, callback=None, resume=None)
        first = fit_from(quiet, starts)
        stop_if_asked()  # A checkpoint under the noise of half a fit could not be resumed.
        return _under_estimate(task, first)

    if isinstance(correlation, str):
        raise InputError(f"correlation must be a length or 'estimate', not {correlation!r}")
    require_range("correlation", correlation)
    if not level and not is_few:
        raise InputError("a field under correlated noise needs the size of that noise too")
    std = misfit.deviations * (level / misfit.unit_noise_level() if level else 1.0)
    series = find_series(task.model, misfit.present)
    noise = along_series(task.model.data_space, series, std, np.full(len(std), correlation))
    return replace(task, noise_std=noise, noise_level=None, size_is_unknown=not level)


def _under_estimate(task: Task, first: Outcome) -> Task:
    """Return the task with the most probable noise of each series, as a first fit shows it."""
    if first.response is None:
        raise InputError("to estimate the noise's correlation, use least squares or MAP")
    findings = find_noise(first, (), seek_shared=False)
    if findings is None or not any(np.isfinite(group.length) for group in findings.groups):
        return task

    std = first.response.misfit.deviations
    space = task.model.data_space
    lengths = np.zeros(len(std))
    white_shares = np.zeros(len(std))
    for group in findings.groups:
        members = np.unique(group.readings.series)
        readings = np.concatenate([findings.series[index].readings for index in members])
        rows = np.isin(space.declared_places, readings)
        std[rows] *= group.deviation
        if np.isfinite(group.length):
            lengths[rows] = group.length
            white_shares[rows] = max(group.white_share, _LEAST_WHITE_SHARE)
    is_stated = bool(first.result.noise_level)
    if is_stated and first.result.noise_std is not None:
        std = first.result.noise_std

    # An outlier of the first fit is judged anew, as a lone reading of the typical deviation.
    std = np.where(np.isnan(std), np.nanmedian(std), std)
    sources = {
        "white": IndependentNoise(std * np.sqrt(white_shares)),
        "correlated": along_series(
            space, findings.series, std * np.sqrt(1 - white_shares), lengths
        ),
    }
    return replace(
        task,
        noise_std=NoiseModel(sources),
        noise_level=None,
        size_is_unknown=not is_stated,
        correlation_is_estimated=True,
    )
