"""A few fitted numbers with their errors, and the table that shows them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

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
"""It shows at most this many, however small the deviation."""


@dataclass(frozen=True, eq=False)
class BudgetLine:
    """This is what one source of error adds to the limits of each number, in its own units.

    Attributes:
        std: The standard deviation that the source causes. The lines add up in squares.
        shift: How far each number would move if the source were mended, where that is known.
        detail: What was found of the source, in a few words.
    """

    std: Vector
    shift: Vector
    detail: str = ""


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
    """

    names: tuple[str, ...]
    values: Vector
    covariance: Vector
    low: Vector
    high: Vector
    notes: tuple[str, ...] = ()
    budget: Mapping[str, BudgetLine] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("values", "low", "high"):
            object.__setattr__(self, name, np.asarray(getattr(self, name)).view(Values))

    @property
    def std(self) -> Vector:
        """The standard deviations."""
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

    def summary(self) -> dict[str, Any]:
        """Return the entries ``estimates`` and ``correlation`` of ``result.json``."""
        rows = np.column_stack([self.values, self.std, self.low, self.high]).tolist()
        estimates = {
            name: dict(zip(("value", "std", "low", "high"), row, strict=True))
            for name, row in zip(self.names, rows, strict=True)
        }
        return {"estimates": estimates, "correlation": self.correlation.tolist()}

    def rows(self) -> list[tuple[str, ...]]:
        """Return each number's name, value, deviation, percentage and limits, as text."""
        estimates = self.summary()["estimates"]
        return [(name, *_cells(**figures)) for name, figures in estimates.items()]

    def __repr__(self) -> str:
        heading = ("", "value", "deviation", "%", f"{CONFIDENCE:.0%} limits")
        rows = [heading, *self.rows()]
        name_width, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = []
        for name, *cells in rows:
            aligned = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
            lines.append("   ".join([name.ljust(name_width), *aligned]))

        for first, second, correlation in self.correlated_pairs()[:_MOST_CORRELATIONS_SHOWN]:
            lines.append(f"correlation of {first} and {second}: {correlation:+.3f}")
        lines += [f"note: {note}" for note in self.notes]
        return "\n".join(lines)


def _cells(value: float, std: float, low: float, high: float) -> tuple[str, str, str, str]:
    """Return a row of the table, with enough digits to show the first two of the deviation."""
    if not np.isfinite(std):
        return f"{value:.{_FEWEST_DIGITS}g}", "unknown", "", ""
    digits = _FEWEST_DIGITS
    if value and std:
        needed = np.log10(abs(value) / std) + 3
        digits = int(np.clip(needed, _FEWEST_DIGITS, _MOST_DIGITS))
    percentage = f"{100 * std / abs(value):.3g}%" if value else ""
    limits = f"{low:.{digits}g} to {high:.{digits}g}"
    return f"{value:.{digits}g}", f"{std:.3g}", percentage, limits
