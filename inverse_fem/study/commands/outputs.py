"""What a run writes into its folder."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from inverse_fem.core.atomic import write_whole
from inverse_fem.core.parallel import deal_out, on_root
from inverse_fem.core.result import Result, interrupted
from inverse_fem.report import resonances, result_page
from inverse_fem.report.charts.figure import as_png
from inverse_fem.report.convergence import convergence_chart
from inverse_fem.report.field_files import field_files, write_fields
from inverse_fem.report.fit import Fit
from inverse_fem.report.fitted_table import fitted_columns, write_columns
from inverse_fem.report.folder import ResultFolder
from inverse_fem.report.legend import Legend
from inverse_fem.report.page import Page
from inverse_fem.report.result_charts import Captioned, result_charts
from inverse_fem.report.statement import add_statement
from inverse_fem.report.summary import summarize, write_json
from inverse_fem.report.supplement import Supplement
from inverse_fem.study.load import Problem
from inverse_fem.study.statement.problem import statement_of

_MOST_NAMED = 5
"""The terminal names this many outliers. The page and result.json have more."""

_TRUTH_OF_THE_FILE = (
    "the errors are distances from the problem file's truth, and mean nothing unless the data "
    "was simulated from it"
)
"""A run on data from files has this remark, if its problem states a truth."""


def _unfinished(result: Result, pending: Sequence[str]) -> dict[str, Any]:
    """Return the entries of result.json that say which analyses a run still lacks."""
    if not pending:
        return {}
    lacking = " and the ".join(pending)
    reason = f"{result.reason}, but the run has not finished the {lacking}; continue with --resume"
    return {"converged": False, "reason": reason, "unfinished": list(pending)}


def _has_read_values(problem: Problem) -> bool:
    """Return whether the data comes from files, and is not simulated by the run. Collective."""
    if problem.case.data is not None:
        return any(source.purpose == "readings" for source in problem.sources)
    readings = problem.setup.readings
    return readings is not None and readings.values is not None


def _units_in_files(legend: Legend) -> list[str]:
    """Return a phrase for the unit that each unknown has in the files, where it is known."""
    phrases = []
    for name, measure in legend.measures.items():
        if measure.shown != measure.unit:
            phrases.append(f"{name} in {measure.unit} (shown in {measure.shown})")
        elif measure.unit:
            phrases.append(f"{name} in {measure.unit}")
    return phrases


def _outlier_rows(fit: Fit) -> list[dict[str, Any]]:
    """Return where and when each outlier is, with its measured and its fitted value."""
    columns = fit.labels | {"measured": fit.measured, "fitted": fit.fitted}
    rows = np.flatnonzero(fit.is_outlier)
    return [{name: column[row] for name, column in columns.items()} for row in rows]


def _outlier_lines(fit: Fit) -> list[str]:
    """Return a line for each of the outliers that lie farthest from the fit."""
    outliers = np.flatnonzero(fit.is_outlier)
    farthest_first = outliers[np.argsort(-np.abs(fit.residuals)[outliers])]
    lines = []
    for row in farthest_first[:_MOST_NAMED]:
        values = f"{fit.measured[row]:.5g}, where the fit has {fit.fitted[row]:.5g}"
        lines.append(f"{'set aside':<15}{fit.describe(row)}: {values}")
    return lines


class Outputs:
    """The files of a run. Collective.

    The numbers are written at once, so that a later failure loses nothing.

    Args:
        folder: The folder to fill.
        problem: The problem that was solved.
        result: Its result.
        pending: The analyses that are still to come. Until ``finish``, result.json names them
            and does not say converged, so that a killed run does not pass for a whole one.

    Attributes:
        figures: The figures that the problem adds to the result.
    """

    def __init__(
        self, folder: ResultFolder, problem: Problem, result: Result, pending: Sequence[str] = ()
    ) -> None:
        self._folder = folder
        self._problem = problem
        if problem.truth is not None and _has_read_values(problem):
            result = result.replacing(remarks=(*result.remarks, _TRUTH_OF_THE_FILE))
        self._result = result
        physical = problem.model.parameter_space.physical
        self._values = {"": physical(result.vector)}
        if problem.truth is not None:
            self._values["true_"] = physical(problem.truth)
        self.figures = problem.figures(result)
        readings = Fit.of_this_rank(result, problem.data, problem.legend, problem.unfitted)
        self._fit = readings.whole(problem.model)

        extra: dict[str, Any] = {"problem": problem.name, **self.figures}
        if result.noise_level is None:
            extra["noise_norm"] = problem.noise_norm
        if self._fit is not None and result.set_aside is not None:
            extra["set_aside"] = _outlier_rows(self._fit)
        self._summary = summarize(result, problem.settings, **extra)
        self._write_numbers(self._summary | _unfinished(result, pending), with_fields=True)
        table = folder.claim("fitted.csv")
        columns = fitted_columns(readings)
        if result.pairing is not None:
            columns = resonances.with_missing_modes(columns, result.pairing)
        write_columns(table, columns, problem.model.data_space.comm, folder.comm)
        self._statement = statement_of(problem, result)

    def lines(self) -> list[str]:
        """Return what the terminal shows below the result: units, further figures and outliers."""
        units = _units_in_files(self._problem.legend)
        lines = [f"{'units':<15}{', '.join(units)}"] if units else []
        lines += [f"{key.replace('_', ' '):<14} {value:.4g}" for key, value in self.figures.items()]
        if self._fit is not None:
            lines += _outlier_lines(self._fit)
        return lines

    def finish(self, supplements: Sequence[Supplement], pending: Sequence[str] = ()) -> Result:
        """Add what further analyses have found, and draw the pictures and the page.

        Args:
            supplements: What the analyses have found.
            pending: The analyses that a signal has stopped.

        Returns:
            The result, with the doubts that those analyses have raised.
        """
        for supplement in supplements:
            self._result = self._result.doubting(*supplement.warnings)
            self._summary |= {"warnings": self._result.doubts, **supplement.summary}
            self._values |= supplement.fields
        if pending:
            self._summary |= _unfinished(self._result, pending)
            self._result = interrupted(self._result).replacing(reason=self._summary["reason"])
        if supplements or pending:
            has_new_fields = any(supplement.fields for supplement in supplements)
            self._write_numbers(self._summary, with_fields=has_new_fields)

        captioned = self._charts()
        charts = {name: shown.chart for name, shown in captioned.items()}
        charts["convergence.png"] = convergence_chart({"": self._result})
        for supplement in supplements:
            charts |= supplement.pictures
        names = self._folder.comm.bcast(sorted([*charts, "report.html"]))
        paths = {name: self._folder.claim(name) for name in names}

        drawn = deal_out(self._folder.comm, list(charts.values()), as_png)

        def write() -> None:
            pictures = dict(zip(charts, drawn, strict=True))
            for name, content in pictures.items():
                write_whole(paths[name], content)
            self._page(pictures, captioned, supplements).save(paths["report.html"])

        on_root(self._folder.comm, write)
        return self._result

    def _write_numbers(self, summary: dict[str, Any], with_fields: bool) -> None:
        folder = self._folder
        model = self._problem.model
        if with_fields:
            for name in field_files(model):
                folder.claim(name)
            write_fields(folder.path, model, self._values, folder.comm)
        write_json(folder.claim("result.json"), summary, folder.comm)

    def _charts(self) -> dict[str, Captioned]:
        """Return the charts of the result. Only rank 0 gets those of the readings."""
        values = {"reconstruction": self._values[""]}
        if self._problem.truth is not None:
            values["truth"] = self._values["true_"]
        fit = self._fit if self._folder.comm.rank == 0 else None
        return result_charts(self._result, values, fit, self._problem.legend)

    def _page(
        self,
        pictures: dict[str, bytes],
        captioned: dict[str, Captioned],
        supplements: Sequence[Supplement],
    ) -> Page:
        problem = self._problem
        result = self._result
        page = Page(problem.name, problem.settings.get("description", ""))
        result_page.add_verdict(page, result)

        page.section("Unknowns")
        if result.estimates is not None:
            result_page.add_estimates(page, result.estimates)
        result_page.add_rivals(page, result)
        captioned["reconstruction.png"].add_to(page, pictures["reconstruction.png"])
        if self.figures:
            page.facts({name.replace("_", " "): value for name, value in self.figures.items()})
        if self._fit is not None:
            page.section("Fit")
            captioned["fit.png"].add_to(page, pictures["fit.png"])
            result_page.add_gains(page, result)
            result_page.add_residuals(page, self._fit)
        if result.pairing is not None:
            resonances.add_pairing(page, result.pairing, problem.legend.units.get("value", ""))
        if "sensitivity.png" in captioned:
            page.section("Sensitivity")
            captioned["sensitivity.png"].add_to(page, pictures["sensitivity.png"])
        for supplement in supplements:
            supplement.add_section(page, pictures)
        add_statement(page, self._statement)
        result_page.add_sources(page, problem.sources, [] if problem.sources else problem.notes)
        result_page.add_run(page, self._summary, pictures["convergence.png"])
        return page
