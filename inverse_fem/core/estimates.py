"""A few fitted numbers with their errors, and the table that shows them."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from inverse_fem.core.measure import Measure
from inverse_fem.core.spaces import Vector
from inverse_fem.core.values import Values

CONFIDENCE = 0.95
"""The limits ``low`` and ``high`` hold this probability between them."""

_STRONG_CORRELATION = 0.8
"""From here on, knowing one number would take over 40% off the other's deviation."""

_MOST_CORRELATIONS_SHOWN = 10
"""The table lists at most this many strong correlations."""

_FEWEST_DIGITS = 5
"""The table shows at least this many digits of a value."""

_MOST_DIGITS = 12
"""The table shows at most this many digits, however small the deviation."""


@dataclass(frozen=True, eq=False)
class BudgetLine:
    """This is what one source of error adds to the limits of each number, in its own units.

    Attributes:
        std: The standard deviation that the source causes. The lines add up in squares.
        shift: How far each number would move if the source were mended, where that is known.
        detail: What was found of the source, in a few words.
        checked: Whether the source was looked into. If not, the limits lack it.
    """

    std: Vector
    shift: Vector
    detail: str = ""
    checked: bool = True


@dataclass(frozen=True, repr=False, eq=False)
class Estimates:
    """Numbers in their declared order and their physical units, the same on every rank.

    ``values``, ``low`` and ``high`` can be given back to the model, or to ``solve``, as they are.

    Attributes:
        names: The name of each number, such as ``k`` or ``k[clay]``.
        values: The fitted values.
        covariance: Their covariance matrix. A number that the data does not determine has an
            infinite variance.
        low: The lower 95% limit. The limits keep within the bounds, and those of an unknown that
            is fitted by its logarithm are not symmetric.
        high: The upper 95% limit.
        notes: What limits the trust in these figures, one sentence each.
        budget: What each source of error adds to the limits, by its name.
        measures: The unit of each number, and the one that tables show it in, by its name. A
            problem file gives them.
        profiled: The names of the numbers whose limits follow the model's curvature.
    """

    names: tuple[str, ...]
    values: Vector
    covariance: Vector
    low: Vector
    high: Vector
    notes: tuple[str, ...] = ()
    budget: Mapping[str, BudgetLine] = field(default_factory=dict)
    measures: Mapping[str, Measure] = field(default_factory=dict)
    profiled: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("values", "low", "high"):
            object.__setattr__(self, name, np.asarray(getattr(self, name)).view(Values))

    @property
    def std(self) -> Vector:
        """The classical standard deviations, which go with ``covariance``."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Vector:
        """The correlation matrix; NaN where a deviation is zero or infinite."""
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = self.covariance / self.std / self.std[:, None]
        np.fill_diagonal(correlation, 1.0)
        return np.clip(correlation, -1.0, 1.0)

    def correlated_pairs(self, least: float = _STRONG_CORRELATION) -> list[tuple[str, str, float]]:
        """Return two names and their correlation for each correlated pair, strongest first.

        Args:
            least: The smallest size of a correlation that counts.
        """
        correlation = self.correlation
        pairs = [
            (self.names[row], self.names[column], float(correlation[row, column]))
            for row, column in combinations(range(len(self.names)), 2)
            if abs(correlation[row, column]) >= least
        ]
        return sorted(pairs, key=lambda pair: -abs(pair[2]))

    def with_measures(self, by_unknown: Mapping[str, Measure]) -> "Estimates":
        """Return the same numbers with their units.

        Args:
            by_unknown: The measure of each unknown, which ``k[clay]`` takes from ``k``.
        """
        if not by_unknown:
            return self
        measures = {name: by_unknown.get(name.partition("[")[0], Measure()) for name in self.names}
        return replace(self, measures=measures)

    def as_shown(self) -> "Estimates":
        """Return all figures in the units of the starts. These cannot be given to the model."""
        measures = [self.measure(name) for name in self.names]
        factors = np.array([measure.factor for measure in measures])
        offsets = np.array([measure.offset for measure in measures])
        return replace(
            self,
            values=factors * self.values + offsets,
            covariance=self.covariance * factors * factors[:, None],
            low=factors * self.low + offsets,
            high=factors * self.high + offsets,
            budget={
                source: replace(line, std=factors * line.std, shift=factors * line.shift)
                for source, line in self.budget.items()
            },
            measures={
                name: replace(measure, unit=measure.shown, factor=1.0, offset=0.0)
                for name, measure in self.measures.items()
            },
        )

    def summary(self) -> dict[str, Any]:
        """Return the entries ``estimates`` and ``correlation`` of ``result.json``."""
        shown = self.as_shown()
        estimates: dict[str, Any] = {}
        for index, name in enumerate(self.names):
            entry: dict[str, Any] = _figures(self, index)
            if name in self.measures:
                measure = self.measures[name]
                entry["unit"] = measure.unit
                entry["shown"] = _figures(shown, index) | {"unit": measure.shown}
            if self.budget:
                entry["budget"] = _budget_of(self, index)
            if name in self.profiled:
                entry["profiled"] = True
            estimates[name] = entry
        return {"estimates": estimates, "correlation": self.correlation.tolist()}

    def rows(self) -> list[tuple[str, ...]]:
        """Return each number's name, value, deviation, percentage and limits, as they are shown."""
        shown = self.as_shown()
        return [
            (name, *_cells(self.measure(name), **_figures(shown, index)))
            for index, name in enumerate(self.names)
        ]

    def shown_units(self) -> list[str]:
        """Return the unit of each of the ``rows``, or "" where it is not known."""
        return [self.measure(name).shown for name in self.names]

    def budget_rows(self) -> list[tuple[str, ...]]:
        """Return each number's name and what each source of the ``budget`` adds, as text."""
        shown = self.as_shown()
        return [
            (name, *_budget_cells(_budget_of(shown, index)))
            for index, name in enumerate(self.names)
        ]

    def budget_details(self) -> dict[str, str]:
        """Return what was found of each source of the ``budget``, and of the model's curvature."""
        details = {source: line.detail for source, line in self.budget.items() if line.detail}
        if self.profiled:
            names = ", ".join(self.profiled)
            details["skew"] = f"the limits of {names} come from a profile of the misfit"
        return details

    def in_words(self, values: Mapping[str, float]) -> str:
        """Return other values of these numbers as they are shown, such as ``d = 50 mm, n = 2``.

        Args:
            values: The values by name, in the units of the model.
        """
        phrases = []
        for name, value in values.items():
            measure = self.measure(name)
            phrases.append(measure.with_unit(f"{name} = {measure.value(value):.5g}"))
        return ", ".join(phrases)

    def measure(self, name: str) -> Measure:
        """Return how a number is shown.

        Args:
            name: One of the ``names``.
        """
        return self.measures.get(name, Measure())

    def __repr__(self) -> str:
        deviation = "classical deviation" if self.budget else "deviation"
        units = self.shown_units()
        unit_heading = "unit" if any(units) else ""
        rows: list[tuple[str, ...]] = [
            ("", "value", deviation, "%", f"{CONFIDENCE:.0%} limits", unit_heading)
        ]
        rows += [(*row, unit) for row, unit in zip(self.rows(), units, strict=True)]
        lines = _aligned(rows, flush_left=(0, 5))

        if self.budget:
            lines += ["", "The limits allow for these deviations, with their shares of the error:"]
            lines += _aligned([("", *self.budget), *self.budget_rows()], flush_left=(0,))
            lines += [f"{source}: {detail}" for source, detail in self.budget_details().items()]

        remarks = [
            f"correlation of {first} and {second}: {correlation:+.3f}"
            for first, second, correlation in self.correlated_pairs()[:_MOST_CORRELATIONS_SHOWN]
        ]
        remarks += [f"note: {note}" for note in self.notes]
        if self.budget and remarks:
            lines.append("")
        return "\n".join(lines + remarks)


def _figures(estimates: Estimates, index: int) -> dict[str, float]:
    """Return one number's value, deviation and limits."""
    return {
        "value": float(estimates.values[index]),
        "std": float(estimates.std[index]),
        "low": float(estimates.low[index]),
        "high": float(estimates.high[index]),
    }


def _budget_of(estimates: Estimates, index: int) -> dict[str, dict[str, Any]]:
    """Return what each source adds to one number. What was not checked is NaN."""
    return {
        source: {
            "std": float(line.std[index]) if line.checked else np.nan,
            "shift": float(line.shift[index]) if line.checked else np.nan,
            "detail": line.detail,
            "checked": line.checked,
        }
        for source, line in estimates.budget.items()
    }


def _aligned(rows: Sequence[Sequence[str]], flush_left: Container[int]) -> list[str]:
    """Return the lines of a table, whose columns are flush right but for those of these indices."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(width) if column in flush_left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append("   ".join(cells).rstrip())
    return lines


def _cells(
    measure: Measure, value: float, std: float, low: float, high: float
) -> tuple[str, str, str, str]:
    """Return a row of the table, with enough digits to show the first two of the deviation."""
    if not np.isfinite(std):
        return f"{value:.{_FEWEST_DIGITS}g}", "unknown", "", ""
    digits = _FEWEST_DIGITS
    if value and std:
        needed = np.log10(abs(value) / std) + 3
        digits = int(np.clip(needed, _FEWEST_DIGITS, _MOST_DIGITS))
    percentage = f"{100 * std / abs(value):.3g}%" if value and measure.has_true_zero else ""
    limits = f"{low:.{digits}g} to {high:.{digits}g}"
    return f"{value:.{digits}g}", f"{std:.3g}", percentage, limits


def _budget_cells(lines: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return each source's deviation, its shift, and its share of the sum of all their squares."""
    sizes = {source: np.hypot(line["std"], line["shift"]) for source, line in lines.items()}
    whole = np.hypot.reduce([size for source, size in sizes.items() if lines[source]["checked"]])
    cells = []
    for source, line in lines.items():
        if not line["checked"]:
            cells.append("not checked")
            continue
        if not np.isfinite(line["std"]):
            cells.append("unknown")
            continue
        cell = f"{line['std']:.3g}"
        if line["shift"]:
            cell += f", shift {line['shift']:+.3g}"
        if 0 < whole < np.inf:
            cell += f" ({(sizes[source] / whole) ** 2:.0%})"
        cells.append(cell)
    return cells
