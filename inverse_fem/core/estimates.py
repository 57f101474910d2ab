"""A few fitted numbers with their errors, and the table that shows them."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.core.values import Values

CONFIDENCE = 0.95
"""The probability between ``low`` and ``high``."""

_STRONG_CORRELATION = 0.8
"""From here on, knowing one number would take over 40% off the other's deviation."""

_MOST_CORRELATIONS_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class Estimates:
    """Numbers in their declared order and their physical units, the same on every rank.

    ``values``, ``low`` and ``high`` can be given back to the model, or to ``solve``, as they are.

    Attributes:
        covariance: A number that the data does not determine has an infinite variance.
        low: The lower 95% limit. The limits keep within the bounds, and those of an unknown that
            is fitted by its logarithm are not symmetric.
        high: The upper 95% limit.
        notes: What limits the trust in these figures, one sentence each.
    """

    names: tuple[str, ...]
    values: Vector
    covariance: Vector
    low: Vector
    high: Vector
    notes: tuple[str, ...] = ()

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
        """Two names and their correlation, wherever its size reaches ``least``; strongest first."""
        correlation = self.correlation
        pairs = [
            (self.names[row], self.names[column], float(correlation[row, column]))
            for row, column in combinations(range(len(self.names)), 2)
            if abs(correlation[row, column]) >= least
        ]
        return sorted(pairs, key=lambda pair: -abs(pair[2]))

    def summary(self) -> dict[str, Any]:
        """The entries ``estimates`` and ``correlation`` of ``result.json``."""
        rows = np.column_stack([self.values, self.std, self.low, self.high]).tolist()
        estimates = {
            name: dict(zip(("value", "std", "low", "high"), row, strict=True))
            for name, row in zip(self.names, rows, strict=True)
        }
        return {"estimates": estimates, "correlation": self.correlation.tolist()}

    def rows(self) -> list[tuple[str, ...]]:
        """Each number's name, value, deviation, percentage and limits, as text."""
        return [(name, *_cells(**each)) for name, each in self.summary()["estimates"].items()]

    def __repr__(self) -> str:
        rows = [("", "value", "deviation", "%", f"{CONFIDENCE:.0%} limits"), *self.rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "   ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in rows
        ]

        for first, second, correlation in self.correlated_pairs()[:_MOST_CORRELATIONS_SHOWN]:
            lines.append(f"correlation of {first} and {second}: {correlation:+.3f}")
        return "\n".join(lines + [f"note: {note}" for note in self.notes])


def _cells(value: float, std: float, low: float, high: float) -> tuple[str, str, str, str]:
    """A row of the table. It shows five digits, or as many as the deviation's first two need."""
    if not np.isfinite(std):
        return f"{value:.5g}", "unknown", "", ""
    digits = 5
    if value and std:
        digits = int(np.clip(np.log10(abs(value) / std) + 3, digits, 12))
    percentage = f"{100 * std / abs(value):.3g}%" if value else ""
    return f"{value:.{digits}g}", f"{std:.3g}", percentage, f"{low:.{digits}g} to {high:.{digits}g}"
