"""A section: the image of one survey, with its fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.ert.ground import Ground
from inverse_fem.ert.survey import Survey


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Section:
    """A section holds the resistivity of the ground, and how well it explains the survey.

    Every array is whole on every rank. ``print`` shows the section at a glance.

    Args:
        ground: The meshes, with each cell's centre, depth and polygon.
        survey: All readings of the file, in its order.
        resistivity: Each cell's resistivity, in Ω m.
        coverage: How much the readings see of each cell, for its volume.
        measured: Each reading's apparent resistivity in Ω m; NaN if it has none. A reading with a
            reciprocal has the pair's mean.
        fitted: The section's apparent resistivity for each reading; NaN if it was dropped.
        errors: Each reading's relative error, as the fit estimated it; NaN if it was dropped.
        used: Which readings were fitted.
        held_out: Which readings were left out on request, to test the section.
        outliers: Which readings lay so far from the fit that it set them aside.
        dropped: Why each reading was dropped before the fit, or "" if it was not.
        result: The toolkit's result, whose parameter is the logarithm of the resistivity.
        chargeability: Each cell's chargeability in ``ip_unit``, if the survey has any.
        fitted_chargeability: The section's apparent chargeability for each reading, likewise.
        change: Each cell's resistivity over that of the first date, in a time-lapse series.
        notes: What a reader of the section should know, one sentence each.
        doubts: The plain warnings about the section, each a sentence without its full stop.
    """

    ground: Ground
    survey: Survey
    resistivity: Vector
    coverage: Vector
    measured: Vector
    fitted: Vector
    errors: Vector
    used: NDArray[np.bool_]
    held_out: NDArray[np.bool_]
    outliers: NDArray[np.bool_]
    dropped: tuple[str, ...]
    result: Result
    chargeability: Vector | None = None
    fitted_chargeability: Vector | None = None
    change: Vector | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        """Return whether the fit came to rest at a plausible image that explains the readings."""
        return self.result.converged

    @property
    def ip_unit(self) -> str:
        """Return the words for the unit of the chargeability, which is that of the survey."""
        return self.survey.chargeability_unit or "in the file's unstated unit"

    @property
    def residuals(self) -> Vector:
        """Return ln(measured / fitted) for each reading; NaN unless both are positive."""
        known = (self.measured > 0) & (self.fitted > 0)
        residuals = np.full(len(known), np.nan)
        residuals[known] = np.log(self.measured[known] / self.fitted[known])
        return residuals

    def facts(self) -> list[tuple[str, str]]:
        """Return the lines of the printout, each as a heading and its text."""
        readings = f"{self.used.sum():,} of {len(self.used):,} fitted"
        if self.outliers.any():
            readings += f", {self.outliers.sum():,} set aside as outliers"
        facts = [
            ("converged" if self.converged else "not converged", self.result.reason),
            *(("warning", doubt) for doubt in self.doubts if doubt != self.result.reason),
            ("readings", readings),
            ("misfit", _sizes(self.residuals[self.used])),
        ]
        if self.held_out.any():
            facts.append(("held out", _sizes(self.residuals[self.held_out])))
        cells = f"in {len(self.resistivity):,} cells"
        facts.append(("resistivity", f"{_span(self.resistivity)} Ω m, {cells}"))
        if self.change is not None:
            facts.append(("change", f"{_span(self.change)} times the first date's resistivity"))
        if self.chargeability is not None:
            facts.append(("chargeability", f"{_span(self.chargeability)} {self.ip_unit}"))
        facts.append(("work", f"{self.result.iterations} steps in {self.result.seconds:.2f} s"))
        return facts + [("note", note) for note in self.notes]

    def __repr__(self) -> str:
        return "\n".join(f"{name:<15}{text}" for name, text in self.facts())


def _sizes(residuals: Vector) -> str:
    sizes = np.abs(residuals[np.isfinite(residuals)])
    if not len(sizes):
        return "no reading can be compared"
    return f"median {np.median(sizes):.2%}, RMS {np.sqrt(np.mean(sizes**2)):.2%}"


def _span(values: Vector) -> str:
    ends = (float(f"{value:.3g}") for value in (values.min(), values.max()))
    return " to ".join(f"{value:,g}" for value in ends)
