"""From the readings of a survey to a section of the ground."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

from inverse_fem.core.errors import InputError, ModelErrorWarning, require_kind, require_range
from inverse_fem.ert.ground import make_ground
from inverse_fem.ert.inversion.dates import model_dates
from inverse_fem.ert.inversion.imaging import Imaging
from inverse_fem.ert.inversion.section import Section as Section
from inverse_fem.ert.inversion.settings import Settings
from inverse_fem.ert.survey import Survey


def invert_survey(
    survey: Survey,
    *,
    reciprocal: Survey | None = None,
    error: float | None = None,
    hold_out: int | None = None,
    blocky: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **ground: Any,
) -> Section:
    """Image the ground under a survey. Collective.

    The fit finds the noise, the smoothness and the outliers from the readings. Stated errors only
    weigh the readings against one another. A poor fit or an absurd image is not ``converged``, and
    each of the section's ``doubts`` is raised as a ``ModelErrorWarning``.

    Args:
        survey: All readings of a file, as ``read_survey`` returns them.
        reciprocal: A second survey with their reciprocals.
        error: One relative error for all readings, as a fraction, in place of their own.
            The fit allows for at least 3%, or for this if it is less.
        hold_out: With N, the readings whose index from 0 is 2 modulo N only test the section.
        blocky: Whether to prefer sharp borders to a smooth image. It takes more steps.
        comm: The ranks that share the work.
        **ground: Any keyword of ``make_ground``, such as ``mesh``, ``layers`` or ``regions``.

    Returns:
        The section, with the chargeability if the survey has any.

    Raises:
        InputError: No reading can be fitted, or an argument is wrong.
    """
    return _invert([survey], [reciprocal], error, hold_out, blocky, comm, ground)[0]


def invert_series(
    surveys: Sequence[Survey],
    *,
    reciprocals: Sequence[Survey | None] | None = None,
    error: float | None = None,
    hold_out: int | None = None,
    blocky: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **ground: Any,
) -> tuple[Section, ...]:
    """Image a time-lapse series on one mesh, each date as a change from the first. Collective.

    The dates may differ in their readings, and in some of their electrodes.

    Args:
        surveys: The survey of each date, in their order.
        reciprocals: For each date, a survey with its reciprocals, or None.
        error: One relative error for all readings, as a fraction, in place of their own.
            The fit allows for at least 3%, or for this if it is less.
        hold_out: With N, the readings whose index from 0 is 2 modulo N only test the sections.
        blocky: Whether to prefer sharp borders, in the first image and in each change.
        comm: The ranks that share the work.
        **ground: Any keyword of ``make_ground``.

    Returns:
        The section of each date. All but the first have a ``change``.

    Raises:
        InputError: The surveys are not of one place, or an argument is wrong.
    """
    if isinstance(surveys, Survey) or not len(surveys):
        raise InputError("a series needs a list with the survey of each date")
    if reciprocals is None:
        reciprocals = [None] * len(surveys)
    if len(reciprocals) != len(surveys):
        raise InputError(f"there are {len(surveys)} surveys, but {len(reciprocals)} reciprocals")
    return _invert(surveys, reciprocals, error, hold_out, blocky, comm, ground)


def _invert(
    surveys: Sequence[Survey],
    reciprocals: Sequence[Survey | None],
    error: float | None,
    hold_out: int | None,
    blocky: bool,
    comm: MPI.Comm,
    ground: dict[str, Any],
) -> tuple[Section, ...]:
    for survey, reciprocal in zip(surveys, reciprocals, strict=True):
        require_kind("survey", survey, Survey, "read_survey(path)")
        require_kind("reciprocal", reciprocal, Survey | None, "read_survey(path)")
    require_kind("blocky", blocky, bool, "True")
    if error is not None:
        require_range("error, as a fraction,", error, 0, 1)

    model, dates = model_dates(surveys, reciprocals, hold_out, partial(make_ground, **ground), comm)
    sections = Imaging(model, dates, error, blocky, Settings()).sections()
    for section in sections:
        prefix = f"{section.survey.name}: " if len(sections) > 1 else ""
        for doubt in section.doubts:
            warnings.warn(prefix + doubt, ModelErrorWarning, stacklevel=3)
    return tuple(sections)
