"""The section of each date, from the model of all dates.

A later date is fitted for its change. It starts from the first date's image, only the change must
be smooth, and the first date's residuals are taken off its readings. That removes the errors which
the dates share (LaBrecque and Yang, J. Environ. Eng. Geophys. 6, 2001).
"""

from dataclasses import replace

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.ert.forward.model import SurveyModel
from inverse_fem.ert.inversion.dates import Date
from inverse_fem.ert.inversion.fitting import Fitter, LogSurveyModel
from inverse_fem.ert.inversion.section import Section
from inverse_fem.ert.inversion.settings import Settings
from inverse_fem.ert.inversion.verdict import judged

_FLOOR = 0.1
"""Below this share of the least measurement, the logarithm of a modelled reading turns linear."""

_UNEXPLAINED_CHARGEABILITY = 0.3
"""The user is warned if the chargeabilities' median misfit passes this share of their median."""


_CHARGEABILITY_UNITS = ("", "mv/v", "ms", "msec")
"""Values in these units are imaged. A file that states none is taken to hold chargeabilities."""


class Imaging:
    """This fits the dates of one survey. Its methods are collective.

    Args:
        model: The model of all dates' readings.
        dates: The dates.
        error: A relative error for all readings, in place of their own; or None.
        blocky: Whether the penalty keeps edges.
        settings: The numbers that the fits rest on.
    """

    def __init__(
        self,
        model: SurveyModel,
        dates: list[Date],
        error: float | None,
        blocky: bool,
        settings: Settings,
    ) -> None:
        self._model = model
        self._dates = dates
        self._error = error
        self._settings = settings
        self._count = model.data_space.size
        self._fitter = Fitter(model.ground, blocky, settings)
        if not self._fitter.is_free.any():
            raise InputError(
                "the resistivity of all the ground is given, so nothing is to be found"
            )
        least = min(date.measured[date.screened.used].min() for date in dates)
        self._log_model = LogSurveyModel(model, np.full(self._count, _FLOOR * least))

    def sections(self) -> list[Section]:
        """Return the section of each date."""
        date = self._dates[0]
        logarithms, errors = self._data(date)
        level = float(np.nanmedian(logarithms))
        least = min(self._settings.least_error, self._error or np.inf)
        result = self._fitter.resistivity(self._log_model, logarithms, errors, least, level)
        first = self._section(date, result, logarithms)
        shared = date.to_rows(np.where(first.used, first.residuals, np.nan), self._count)
        later = [self._later_section(date, first, shared) for date in self._dates[1:]]
        return [first, *later]

    def _later_section(self, date: Date, first: Section, shared: Vector) -> Section:
        """Return a date's section, given the first date's residuals in the model's order."""
        logarithms, errors = self._data(date)
        is_unpaired = np.isnan(shared)
        logarithms = logarithms - np.where(is_unpaired, 0.0, shared)
        errors = errors * np.where(is_unpaired, self._settings.unpaired, 1.0)
        least = min(self._settings.least_error_of_change, self._error or np.inf)
        start = first.result.vector
        result = self._fitter.resistivity(self._log_model, logarithms, errors, least, start)
        section = self._section(date, result, logarithms)

        notes = section.notes
        doubts = section.doubts
        share = is_unpaired[np.isfinite(logarithms)].mean()
        if share > 0.5:
            doubts += (
                f"{share:.0%} of the readings have no match in {first.survey.name}, so a change "
                "may only be what the two surveys see differently",
            )
        elif share > 0:
            notes += (
                f"{share:.1%} of the readings have no match in the first date, and count less",
            )
        if not first.converged:
            doubts += (f"the change is from {first.survey.name}, whose section is in doubt",)
        change = section.resistivity / first.resistivity
        return replace(section, change=change, notes=notes, doubts=doubts)

    def _data(self, date: Date) -> tuple[Vector, Vector]:
        """Return ln ρₐ and its errors in the model's order, with NaN for what is not fitted."""
        logarithms = np.log(date.to_rows(date.measured, self._count))
        return logarithms, date.to_rows(self._stated_errors(date), self._count)

    def _stated_errors(self, date: Date) -> Vector:
        stated = date.screened.readings.errors
        if self._error is not None or stated is None:
            return np.full(len(date.measured), self._error or self._settings.least_error)
        return np.asarray(np.hypot(stated, self._settings.model_error))

    def _section(self, date: Date, result: Result, logarithms: Vector) -> Section:
        """Return the judged section of a fit to these logarithms."""
        screened = date.screened
        linearization = self._log_model.linearize(result.vector)
        stated = self._stated_errors(date)
        errors = date.to_rows(stated, self._count) if result.noise_std is None else result.noise_std
        is_far = np.abs(logarithms - linearization.value) > self._settings.outlier * errors
        outliers = screened.used & is_far[date.rows]
        weights = np.where(np.isfinite(logarithms) & ~is_far, 1 / errors, 0.0)
        factor = np.nanmedian(errors) / np.median(stated[screened.used])

        notes = [*screened.readings.notes, *screened.notes, *self._model.ground.notes]
        finding = f"the fit allows for errors of {np.nanmedian(errors):.1%}"
        given = stated if self._error else screened.readings.errors
        if given is not None:
            is_stated = self._error or screened.error_model is None
            source = "were stated" if is_stated else "follow from the reciprocals"
            finding += f", and about {np.median(given[screened.used]):.1%} {source}"
        section = Section(
            ground=self._model.ground,
            survey=screened.readings,
            resistivity=np.exp(result.vector),
            coverage=self._model.coverage(linearization.plain, weights),
            measured=date.measured,
            fitted=date.from_rows(linearization.plain.value),
            errors=np.where(screened.used, errors[date.rows], factor * stated),
            used=screened.used & ~outliers,
            held_out=screened.held_out,
            outliers=outliers,
            dropped=screened.dropped,
            result=result,
            notes=(*notes, finding),
            doubts=tuple(dict.fromkeys(screened.doubts + self._model.ground.doubts)),
        )
        section = replace(section, errors=np.where(screened.kept, section.errors, np.nan))
        return judged(self._with_chargeability(section, date), self._fitter.is_free)

    def _with_chargeability(self, section: Section, date: Date) -> Section:
        """Return the section with its chargeability, if the readings have any."""
        stated = section.survey.chargeabilities
        if stated is None:
            return section
        is_usable = section.used & np.isfinite(stated)
        if not stated[is_usable].any():
            return section
        apparent = date.to_rows(np.where(is_usable, stated, np.nan), self._count)
        median = np.nanmedian(apparent)
        if refusal := _why_not_imaged(section.survey.chargeability_unit, float(median)):
            return replace(section, notes=(*section.notes, refusal))

        linearization = self._log_model.linearize(section.result.vector)
        result = self._fitter.chargeability(linearization, apparent)
        misfit = np.nanmedian(np.abs(apparent - result.fitted))
        doubts = section.doubts
        if not result.converged:
            doubts += (f"the fit of the chargeability has not come to rest: {result.reason}",)
        note = f"the chargeabilities are fitted to a median of {misfit:.2g} {section.ip_unit}"
        if misfit > _UNEXPLAINED_CHARGEABILITY * median:
            doubts += (f"{note}, beside {median:.2g} measured, so their image says little",)
        return replace(
            section,
            chargeability=np.exp(result.vector),
            fitted_chargeability=date.from_rows(result.fitted),
            notes=(*section.notes, note),
            doubts=doubts,
        )


def _why_not_imaged(unit: str, median: float) -> str:
    """Return why IP values with this unit and median get no image, or "" if they get one."""
    if unit.lower() not in _CHARGEABILITY_UNITS:
        return f"the IP values are in {unit}, so they are no chargeabilities, and are not imaged"
    if median > 0:
        return ""
    guess = "" if unit else "; they may be phases"
    return f"most IP values are not positive, so they are not imaged{guess}"
