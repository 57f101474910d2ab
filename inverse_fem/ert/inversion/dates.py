"""One mesh and one model for the readings of all dates. A single survey is a series of one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.ert.forward.model import SurveyModel
from inverse_fem.ert.ground import Ground
from inverse_fem.ert.quality import Screened, as_modelled, flat_factors, layout_of, screen
from inverse_fem.ert.quality.faults import geometric_faults
from inverse_fem.ert.quality.reciprocals import Groups
from inverse_fem.ert.survey import REMOTE, Survey

type Rows = NDArray[np.int64]

_SAME_ELECTRODE = 0.1
"""Electrodes of two dates are the same if they are within this share of the spacing."""

_NO_ROW = -1
"""This is the row of a reading whose geometry the model cannot hold."""


@dataclass(frozen=True, eq=False)
class Date:
    """A date is a screened survey. Each array has an entry for each reading of its file.

    Attributes:
        screened: The readings, with why any is dropped.
        rows: The place of each reading among the model's.
        measured: The apparent resistivities, with the model's geometric factors.
    """

    screened: Screened
    rows: Rows
    measured: Vector

    def to_rows(self, values: Vector, count: int) -> Vector:
        """Return the values of the readings to fit in the model's order, with NaN for the rest."""
        used = self.screened.used
        in_rows = np.full(count, np.nan)
        in_rows[self.rows[used]] = values[used]
        return in_rows

    def from_rows(self, in_rows: Vector) -> Vector:
        """Return the model's values for this date's readings, with NaN for those dropped."""
        return np.where(self.screened.kept, in_rows[self.rows], np.nan)


def model_dates(
    surveys: Sequence[Survey],
    reciprocals: Sequence[Survey | None],
    hold_out: int | None,
    make_ground: Callable[[Survey], Ground],
    comm: MPI.Comm,
) -> tuple[SurveyModel, list[Date]]:
    """Return the model of every distinct reading of the surveys, and the dates. Collective."""
    # This first screening refuses a hopeless survey before any mesh is made.
    for survey, reciprocal in zip(surveys, reciprocals, strict=True):
        screen(survey, reciprocal, hold_out=hold_out)
    modelled = [as_modelled(survey) for survey in surveys]
    whole, rows_of_dates = _union(modelled)
    model = SurveyModel(make_ground(whole), whole, comm)
    flat_signs = np.sign(flat_factors(whole))

    dates = []
    for place, rows in enumerate(rows_of_dates):
        # A reading that has the pairs of its row the other way round has the opposite K.
        signs = flat_signs[rows] * np.sign(flat_factors(modelled[place]))
        factors = np.where(rows == _NO_ROW, np.nan, signs * model.factors[rows])
        screened = screen(surveys[place], reciprocals[place], hold_out=hold_out, factors=factors)
        assert screened.readings.resistances is not None
        with np.errstate(invalid="ignore"):
            dates.append(Date(screened, rows, factors * screened.readings.resistances))
    return model, dates


def _union(surveys: Sequence[Survey]) -> tuple[Survey, list[Rows]]:
    """Return a survey with each distinct reading once, and the rows of each date's readings."""
    first = surveys[0]
    reach = _SAME_ELECTRODE * layout_of(first).spacing
    electrodes = first.electrodes
    buried = first.buried
    quadrupoles = [first.quadrupoles]
    for survey in surveys[1:]:
        distances, numbers = scipy.spatial.KDTree(electrodes).query(survey.electrodes)
        is_new = distances > reach
        if is_new.mean() > 0.5:
            raise InputError(
                f"most electrodes of {survey.name} are not where those of {first.name} are, so the "
                "two are not dates of one survey"
            )
        _require_same_heights(first, survey, is_new, reach)
        numbers[is_new] = len(electrodes) + np.arange(is_new.sum())
        electrodes = np.vstack([electrodes, survey.electrodes[is_new]])
        if buried is not None:
            buried = np.append(buried, layout_of(survey).buried[is_new])
        is_remote = survey.quadrupoles == REMOTE
        quadrupoles.append(np.where(is_remote, REMOTE, numbers[survey.quadrupoles]))

    is_faulty = [np.any(list(geometric_faults(date, None).values()), axis=0) for date in surveys]
    is_sound = ~np.concatenate(is_faulty)
    sound = np.vstack(quadrupoles)[is_sound]
    _, firsts, places = np.unique(Groups(sound).labels, return_index=True, return_inverse=True)
    rows = np.full(len(is_sound), _NO_ROW)
    rows[is_sound] = places
    ground = next((date.ground for date in surveys if date.ground is not None), None)
    whole = Survey(electrodes, sound[firsts], ground=ground, buried=buried, name=first.name)
    ends = np.cumsum([len(date) for date in quadrupoles])
    return whole, np.split(rows, ends[:-1])


def _require_same_heights(
    first: Survey, later: Survey, is_new: NDArray[np.bool_], reach: float
) -> None:
    """Refuse a date whose new electrodes on the surface are above or below the first date's."""
    before = layout_of(first)
    after = layout_of(later)
    known = scipy.spatial.KDTree(before.positions[~before.buried, :2])
    is_moved = is_new & ~after.buried & (known.query(after.positions[:, :2])[0] <= reach)
    if is_moved.any():
        raise InputError(
            f"electrode {is_moved.argmax() + 1} of {later.name} has another height than in "
            f"{first.name}; give all dates one table of electrodes, with --electrodes"
        )
