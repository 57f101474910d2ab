"""Steady oscillation of the built-in models, with the time factor exp(+iωt).

The state and the loads are then complex amplitudes, and ∂/∂t becomes a product with iω. A model
solves one equation for each frequency of each experiment.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from inverse_fem.core.errors import InputError
from inverse_fem.fem.boundary import Conditions
from inverse_fem.fem.equation import is_affine_in
from inverse_fem.fem.observations.experiments import AtFrequency
from inverse_fem.fem.stationary import StationaryModel
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.models.terms import Arguments, Body, Expression

type Frequency = ArrayLike | Callable[[Any], ArrayLike] | None
"""A frequency is in cycles per unit of time. A function gives those of one experiment."""

NONLINEAR = (
    "with a frequency the equation must be linear in the state, since a nonlinear term makes "
    "other frequencies; linearise it about the mean state, or solve in time"
)


def oscillating_model(
    body: Body,
    weak_form: Callable[[Arguments, Expression, Expression], ufl.Form],
    states: fem.FunctionSpace,
    unknowns: UnknownSpaces,
    *,
    frequency: Frequency,
    bcs: Callable[[Any], Conditions],
    experiments: Sequence[Any] | None = None,
    **options: Any,
) -> StationaryModel:
    """Build the model of a linear equation's complex amplitude. Collective.

    Args:
        body: The body.
        weak_form: A function of the terms' arguments, the test function and iω.
        states: The real space of the state.
        unknowns: The spaces of the unknowns.
        frequency: One frequency or a list, or a function of the experiment that returns either.
        bcs: A function that returns the Dirichlet conditions of an experiment.
        experiments: The user's experiments, of which each is run at each of its frequencies.
        options: Further keywords of `StationaryModel`.
    """

    def residual(u: Expression, m: object, v: Expression, run: AtFrequency) -> ufl.Form:
        angular = body.constant("angular frequency", 2 * np.pi * run.frequency)
        form = weak_form(Arguments(u=u, m=m, experiment=run), v, 1j * angular)
        if not is_affine_in(form, u):
            raise InputError(NONLINEAR)
        return form

    runs = _runs(frequency, experiments)
    model = StationaryModel(residual, states, unknowns, bcs=bcs, experiments=runs, **options)
    model.time_sign = 1
    return model


def _runs(frequency: Frequency, experiments: Sequence[Any] | None) -> list[AtFrequency]:
    """Return each experiment at each of its frequencies, with the frequency changing fastest."""
    if experiments is None:
        if callable(frequency):
            raise InputError("a frequency that is a function needs experiments to take")
        return [AtFrequency(value) for value in _listed(frequency)]
    runs = []
    for number, experiment in enumerate(experiments, start=1):
        stated = frequency(experiment) if callable(frequency) else frequency
        runs += [AtFrequency(value, experiment, number) for value in _listed(stated)]
    return runs


def _listed(frequency: Any) -> list[float]:
    """Return one frequency or several as a list, and refuse anything else."""
    values = np.atleast_1d(np.asarray(frequency, dtype=object))
    is_number = [isinstance(value, int | float | np.integer | np.floating) for value in values]
    if not (is_number and all(is_number) and all(0 <= value < np.inf for value in values)):
        raise InputError(
            f"the frequency must be a number that is not negative, or a list, not {frequency!r}"
        )
    return [float(value) for value in values]
