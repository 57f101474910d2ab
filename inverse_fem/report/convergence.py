"""The chart of a run's history."""

from collections.abc import Mapping

import numpy as np

from inverse_fem.core.result import Result
from inverse_fem.report.charts import PALETTE, Axis, Chart, Level, Mark, Panel, Series

_FEW_STEPS = 60
"""Up to so many, each gets a dot."""

_UNEQUAL = 20
"""Runs whose lengths differ by this factor need a logarithmic axis."""


def convergence_chart(results: Mapping[str, Result]) -> Chart:
    """Residual, damping and, if known, error by iteration, with a ring at each answer."""
    first = next(iter(results.values()))
    titles = {"residual": "residual"}
    if any(each.method not in ("least-squares", "map") for each in results.values()):
        titles["damping"] = "damping α"
    if first.relative_error is not None:
        titles["error"] = "relative error"
    lengths = [len(result.history) for result in results.values()]
    stretched = max(lengths) > _UNEQUAL * min(lengths)

    panels: list[Panel] = []
    for key, title in titles.items():
        marks: list[Mark] = []
        for number, (label, result) in enumerate(results.items()):
            values = np.array([getattr(record, key) or np.nan for record in result.history])
            steps = np.arange(stretched, len(values) + stretched, dtype=np.float64)
            colour = PALETTE[number % len(PALETTE)]
            marks.append(Series(steps, values, "line", colour, "" if panels else label))
            marks += [Series(steps, values, "dots", colour)] * (len(values) < _FEW_STEPS)
            marks.append(
                Series(steps[[result.iterations]], values[[result.iterations]], "rings", colour)
            )
        if first.noise_level and not panels:
            marks.append(Level(first.noise_level, "noise norm"))
        along = Axis("iteration + 1" if stretched else "iteration", stretched, whole=True)
        panels.append(Panel(title, along, Axis(logarithmic=True), marks))
    return [panels]
