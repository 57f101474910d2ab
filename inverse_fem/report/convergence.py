"""The chart of a run's history."""

from collections.abc import Mapping

import numpy as np

from inverse_fem.core.result import Result
from inverse_fem.report.charts import PALETTE, Axis, Chart, Level, Mark, Panel, Series

_FEW_STEPS = 60
"""In a run with fewer steps than this, each step gets a dot."""

_UNEQUAL = 20
"""Runs whose lengths differ by this factor need a logarithmic axis."""

_MEASURES = {"residual": "‖y − F(x)‖", "damping": "α", "error": "‖x − truth‖ / ‖truth‖"}
"""These label the vertical axis for each column of the history."""


def convergence_chart(results: Mapping[str, Result]) -> Chart:
    """Return a chart of the residual, the damping and, if known, the error by iteration."""
    first = next(iter(results.values()))
    titles = {"residual": "residual"}
    if any(result.method not in ("least-squares", "map") for result in results.values()):
        titles["damping"] = "damping α"
    if first.relative_error is not None:
        titles["error"] = "relative error"

    lengths = [len(result.history) for result in results.values()]
    if max(lengths) > _UNEQUAL * min(lengths):
        along = Axis("iteration + 1", logarithmic=True, whole=True)
    else:
        along = Axis("iteration", whole=True)

    panels = []
    for key, title in titles.items():
        is_first_panel = key == "residual"
        marks: list[Mark] = []
        for number, (label, result) in enumerate(results.items()):
            colour = PALETTE[number % len(PALETTE)]
            marks += _history_marks(result, key, along, colour, label if is_first_panel else "")
        if is_first_panel and first.noise_level:
            marks.append(Level(first.noise_level, "noise norm"))
        panels.append(Panel(title, along, Axis(_MEASURES[key], logarithmic=True), marks))
    return [panels]


def _history_marks(result: Result, key: str, along: Axis, colour: str, label: str) -> list[Mark]:
    """Return the line of one column of a history, with a ring at the returned iterate."""
    values = np.array([getattr(record, key) or np.nan for record in result.history])
    steps = np.arange(len(values), dtype=np.float64)
    if along.logarithmic:
        steps += 1

    marks: list[Mark] = [Series(steps, values, "line", colour, label)]
    if len(values) < _FEW_STEPS:
        marks.append(Series(steps, values, "dots", colour))
    returned = [result.iterations]
    marks.append(Series(steps[returned], values[returned], "rings", colour))
    return marks
