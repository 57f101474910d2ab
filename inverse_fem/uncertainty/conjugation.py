"""Complex readings belong to a time factor, exp(±iωt). Under the other one they are conjugate.

A fit of such readings reaches a minimum all the same, and its residuals need not show a pattern.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from inverse_fem.core.complex import conjugated
from inverse_fem.core.errors import SolveError
from inverse_fem.core.interruption import InterruptedWorkError
from inverse_fem.core.numbers import are_few
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.core.status import Status
from inverse_fem.methods.stopping import FixedSteps
from inverse_fem.methods.task import Task

_UNEXPLAINED = 0.5
"""The conjugate readings are tried if the residual exceeds this share of the imaginary parts."""

_UNEXPLAINED_BY_NUMBERS = 0.1
"""This share takes its place for a few numbers, whose second fit costs little."""

_LIKE_NOISE = 1.5
"""They are not tried if the residual is within this multiple of the stated noise."""

_STEPS = 5
"""A field gets this many steps, since its later ones are dear and only refine the picture."""

_STEPS_FOR_NUMBERS = 15
"""A few numbers get this many. A fit of readings that suit no values may wander for hundreds."""

_FAR_BETTER = 0.6
"""They fit far better if they leave less than this share of the residual."""

_OTHER_CONVENTION = (
    "the conjugate readings fit far better, with a misfit of {better:.3g}% against {present:.3g}%, "
    "so they may belong to the other time factor, or give a lag as a phase; "
    "if so, conjugate them, or switch the key data.conjugate of a problem file"
)


def doubting_the_convention(result: Result, task: Task, fit: Callable[[Task], Result]) -> Result:
    """Fit the conjugate readings if a fit is poor, and doubt it if they do far better. Collective.

    Args:
        result: The fit.
        task: The task as the user gave it.
        fit: A function that fits such a task.
    """
    space = result.model.data_space
    is_imaginary = space.imaginary_entries()
    if result.status is Status.INTERRUPTED or not anywhere(space.comm, is_imaginary.any()):
        return result
    if result.noise_level and result.residual <= _LIKE_NOISE * result.noise_level:
        return result

    def norm(values: Vector) -> float:
        return space.norm(np.nan_to_num(values))

    data = space.vector(task.data, "the data")
    residual = norm(data - result.fitted)
    is_field = not are_few(result.model.parameter_space)
    share = _UNEXPLAINED if is_field else _UNEXPLAINED_BY_NUMBERS
    if residual <= share * norm(data * is_imaginary):
        return result

    other_data = conjugated(space, data)
    trial = replace(task, model=result.model, data=other_data, callback=None, resume=None)
    limit = FixedSteps(_STEPS if is_field else _STEPS_FOR_NUMBERS)
    trial = replace(trial, interrupt=limit if task.interrupt is None else task.interrupt | limit)
    try:
        with warnings.catch_warnings(action="ignore"):
            other_residual = norm(other_data - fit(trial).fitted)
    except (SolveError, InterruptedWorkError):
        return result
    if other_residual >= _FAR_BETTER * residual:
        return result
    percent = 100 / norm(data)
    doubt = _OTHER_CONVENTION.format(better=percent * other_residual, present=percent * residual)
    return result.doubting(doubt).replacing(explains_data=False)
