"""The warning about a pattern: what was seen, in figures, and what it means for the limits."""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.measure import with_unit
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.response import Response
from inverse_fem.uncertainty.verdict.parts import Split, changes_by_part, main_axis
from inverse_fem.uncertainty.verdict.patterns import Pattern
from inverse_fem.uncertainty.verdict.residuals import Readings

_ALONG = {"time": "along time", "space": "along space", "order": "along the readings"}
"""These words say what a series runs along."""

_LINEAR = 0.7
"""A part's value is trusted to first order if it is within this share of the fitted one."""

_FEWEST_DIGITS = 3
"""Two values that differ are shown with at least this many digits."""


def warning(
    pattern: Pattern, readings: Readings, response: Response, correlation_is_stated: bool
) -> str:
    """Return the doubt that a pattern raises. Collective."""
    seen = _correlations(pattern, readings)
    if pattern.is_noise and correlation_is_stated:
        return (
            "the residuals are more correlated than the stated noise: with that allowed for, "
            f"{'; '.join(seen or [_trend(readings)])}. The limits hold only the stated "
            "correlation, so they may be too narrow. State a longer one, or none, to have it "
            "estimated"
        )
    if pattern.is_noise:
        return (
            f"the residuals are not independent: {'; '.join(seen or [_trend(readings)])}. "
            "Correlated noise would look so, and the 95% limits allow for the correlation that "
            "can be measured, but the deviations do not. If the model causes the pattern, even "
            "the limits may be too narrow"
        )

    if pattern.offsets is not None:
        seen.append(_offsets(pattern.offsets, readings))
    disagreement = _disagreement(pattern.disagreeing, readings, response)
    if disagreement:
        seen.append(disagreement)
    return (
        "the model does not explain the data, for the residuals have a pattern: "
        f"{'; '.join(seen or [_trend(readings)])}. No limits can allow for a wrong model, so the "
        "truth may lie outside them. Look for what the model lacks, for a coarse mesh, or for a "
        "sensor that is off or drifts"
    )


def _trend(readings: Readings) -> str:
    return f"they rise and fall slowly {_ALONG[main_axis(readings)]}"


def _correlations(pattern: Pattern, readings: Readings) -> list[str]:
    axis = main_axis(readings)
    seen = []
    if pattern.along is not None:
        seen.append(f"neighbours {_ALONG[axis]} have a correlation of {pattern.along:.2f}")
    if pattern.across is not None:
        pairs = "readings at one place" if axis == "space" else "simultaneous readings"
        seen.append(f"{pairs} have a correlation of {pattern.across:.2f}")
    return seen


def _offsets(split: Split, readings: Readings) -> str:
    """Return words on the part whose mean is farthest from the model, in units of its noise."""
    counts = np.bincount(split.parts)
    part = np.abs(np.bincount(split.parts, readings.residuals) / counts).argmax()
    mean = readings.errors[split.parts == part].mean()
    side = "above" if mean > 0 else "below"
    size = with_unit(f"{abs(mean):.2g}", readings.units.get("value"))
    return f"{split.names[part]} reads {size} {side} the model on average"


@dataclass(frozen=True)
class _Contrast:
    """Two parts of the data that give different values for one number.

    Attributes:
        number: The index of the number.
        names: The names of the parts.
        changes: The change of the number's z that each part asks for.
        is_linear: Whether those changes are small enough to be trusted to first order.
        strength: Their difference over its deviation under unit noise.
    """

    number: int
    names: tuple[str, str]
    changes: tuple[float, float]
    is_linear: bool
    strength: float


def _disagreement(splits: list[Split], readings: Readings, response: Response) -> str:
    """Return words on the two parts whose values differ most surely. Collective."""
    if not splits:
        return ""
    values = response.physical(response.x)
    slopes = response.slopes()
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = _LINEAR * np.abs(values / slopes)
    contrasts = [contrast for split in splits for contrast in _contrasts(split, readings, reach)]
    if not contrasts:
        return f"{splits[0].names[0]} asks for other values than the rest"

    strongest = max(contrast.strength for contrast in contrasts)
    clear = [contrast for contrast in contrasts if contrast.strength >= strongest / 2]
    best = max(clear, key=lambda contrast: (contrast.is_linear, contrast.strength))
    name = response.numbers.names[best.number]
    unit = np.eye(len(values))[best.number]
    first, second = (response.physical(response.moved(unit * z))[best.number] for z in best.changes)
    measure = response.estimates().measure(name)
    first = measure.value(first)
    second = measure.value(second)
    digits = _FEWEST_DIGITS
    if first != second:
        needed = np.log10(max(abs(first), abs(second)) / abs(first - second)) + 2
        digits = max(digits, int(needed))
    shown = [
        measure.with_unit(f"{value:#.{digits}g}".removesuffix(".")) for value in (first, second)
    ]
    words = f"{best.names[0]} gives about {name} = {shown[0]}, and {best.names[1]} {shown[1]}"
    return words if best.is_linear else f"{words}, to first order"


def _contrasts(split: Split, readings: Readings, reach: Vector) -> list[_Contrast]:
    """Return for each number the pair of parts that disagrees most surely about it."""
    changes, variances = changes_by_part(readings, split)
    contrasts = []
    for number, change, variance in zip(readings.free, changes.T, variances.T, strict=True):
        strengths = np.abs(change - change[:, None]) / np.sqrt(variance + variance[:, None])
        strengths = np.nan_to_num(strengths)
        first, second = np.unravel_index(strengths.argmax(), strengths.shape)
        if strengths[first, second] > 0:
            pair = (float(change[first]), float(change[second]))
            contrast = _Contrast(
                number=int(number),
                names=(split.names[first], split.names[second]),
                changes=pair,
                is_linear=bool(np.abs(pair).max() <= reach[number]),
                strength=float(strengths[first, second]),
            )
            contrasts.append(contrast)
    return contrasts
