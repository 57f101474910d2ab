"""The pairings that are worth a fit, as the tangent of one spectrum shows them.

The peaks are taken from the lowest up, since low modes lie far apart. Each partial pairing holds
what its peaks say of the unknowns, as a Kalman filter does, and so predicts the next modes. It
branches: the next peak is the next mode, or one after a gap, or a stray. Only the most probable
branches are kept. That is Reid's tracking of multiple hypotheses (IEEE Trans. Automat. Control 24,
1979), and it costs no solve.
"""

from dataclasses import dataclass, fields

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.modes.pairing.cost import Judge, cost_of_errors, surprises
from inverse_fem.fem.modes.pairing.peaks import STRAY, Indices, Spectrum

_WIDTH = 100
"""This many partial pairings are kept after each peak."""

_PROPOSED = 16
"""This many whole pairings are proposed."""

_LONGEST_GAP = 8
"""At most this many modes in a row are missing without a mark, repeats included."""

FAR = 40.0
"""With this reach, the proposals lead away from a poor start."""

NEAR = 2.0
"""With this reach, they keep to a fit, and the first few peaks cannot mislead them."""


@dataclass(frozen=True)
class _Branches:
    """These are partial pairings. Each array has a row for each.

    Attributes:
        modes: The mode of each peak so far.
        next_mode: The lowest mode that is still to be had.
        mean: The most probable change of the unknowns, each in units of its leverage.
        covariance: Its covariance, in units of the errors' variance.
        squares: The sum of the squared errors of prediction, each over its variance.
        volume: The sum of the logarithms of those variances.
        gaps: The number of gaps that differ from the user's marks.
        strays: The number of strays.
        marks: The number of marks since the last peak that was paired.
    """

    modes: Indices
    next_mode: Indices
    mean: Vector
    covariance: Vector
    squares: Vector
    volume: Vector
    gaps: Indices
    strays: Indices
    marks: Indices

    def take(self, rows: Indices) -> "_Branches":
        return _Branches(*(getattr(self, field.name)[rows] for field in fields(self)))


def propose(judge: Judge, spectrum: Spectrum, reach: float) -> list[Indices]:
    """Return the most probable pairings around a spectrum's parameter, the best first.

    An unknown's prior deviation moves the frequencies by ``reach`` times their errors.
    """
    leverage = spectrum.leverage
    moving = judge.free[leverage[judge.free] > 0]
    slopes = spectrum.slopes[:, moving] / leverage[moving]
    none = np.zeros(1, dtype=np.intp)
    branches = _Branches(
        modes=np.zeros((1, 0), dtype=np.intp),
        next_mode=none,
        mean=np.zeros((1, len(moving))),
        covariance=reach**2 * np.eye(len(moving))[None],
        squares=np.zeros(1),
        volume=np.zeros(1),
        gaps=none,
        strays=none,
        marks=none,
    )
    for peak in range(len(judge.peaks)):
        branches = _grown(branches, peak, judge, spectrum, slopes)
    return list(branches.modes[:_PROPOSED])


def _grown(
    old: _Branches, peak: int, judge: Judge, spectrum: Spectrum, slopes: Vector
) -> _Branches:
    """Return the most probable ways to add one peak to the partial pairings."""
    square = judge.peaks.frequencies[peak] ** 2
    variance = judge.relative(judge.shapes[0])[peak] ** 2
    marks = (old.marks + judge.peaks.marks[peak])[:, None]
    predicted = spectrum.squares + old.mean @ slopes.T
    order = np.argsort(predicted, axis=1, kind="stable")

    # Each column is one choice: a gap of so many modes. The last column is the stray.
    skipped = np.arange(marks.max() + _LONGEST_GAP + 2)
    is_stray = skipped == skipped[-1]
    modes = old.next_mode[:, None] + skipped
    within = np.minimum(modes, order.shape[1] - 1)
    chosen = np.take_along_axis(order, within, axis=1)
    families = spectrum.families[order]
    is_distinct = np.take_along_axis(np.diff(families, axis=1, prepend=0) != 0, within, axis=1)
    distinct = np.cumsum(is_distinct, axis=1) - is_distinct

    rows = ~is_stray[:, None] * slopes[chosen] / (2 * square)
    errors = ~is_stray * (square - np.take_along_axis(predicted, chosen, axis=1)) / (2 * square)
    gains = rows @ old.covariance
    variances = np.where(is_stray, 1.0, variance + np.sum(gains * rows, axis=2))
    squares = old.squares[:, None] + errors**2 / variances
    volume = old.volume[:, None] + np.log(variances)
    gaps = old.gaps[:, None] + ~is_stray * surprises(skipped, distinct, marks)
    strays = old.strays[:, None] + is_stray

    costs = cost_of_errors(squares, peak + 1 - strays) + volume + judge.price(gaps, strays)
    is_first_of_equals = is_distinct | (skipped == 0) | (skipped == marks)
    possible = np.flatnonzero(is_stray | (is_first_of_equals & (modes < order.shape[1])))
    best = possible[np.argsort(costs.ravel()[possible], kind="stable")[:_WIDTH]]
    kept = np.unravel_index(best, costs.shape)
    parents = old.take(kept[0])
    was_stray = is_stray[kept[1]]
    gain = gains[kept]
    step = gain / variances[kept][:, None]
    return _Branches(
        modes=np.column_stack([parents.modes, np.where(was_stray, STRAY, modes[kept])]),
        next_mode=np.where(was_stray, parents.next_mode, modes[kept] + 1),
        mean=parents.mean + step * errors[kept][:, None],
        covariance=parents.covariance - step[:, :, None] * gain[:, None, :],
        squares=squares[kept],
        volume=volume[kept],
        gaps=gaps[kept],
        strays=strays[kept],
        marks=was_stray * marks[kept[0], 0],
    )
