"""The cost of a pairing: −2 log of its posterior probability, up to a constant.

A paired peak differs from its mode by a Gaussian error. The unknowns and the size of that error
are integrated out, so a pairing gains nothing by leaving few peaks to fit. Gaps and stray peaks
occur at unknown rates, which are integrated out too: the first of each is dear, and a list that
has several may well have one more. A mode that repeats another by symmetry needs no peak.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.modes.pairing.peaks import STRAY, Indices, Peaks, Spectrum

LEAST_SCATTER = 5e-4
"""The prior of the errors' size is worth one residual of this share of a frequency."""

LEAST_FREEDOM = 2
"""A pairing must leave this many more peaks to fit than there are unknowns."""

_PRIOR_PEAKS = 30.0
"""The prior of the rate of gaps is worth a list of this many peaks."""

_PRIOR_GAPS = 3.0
"""That list has this many gaps."""

_CLEAR_GAIN = 0.75
"""A pairing fits if it costs less than random peaks would, by this much for each peak."""

_PEAKS_PER_STRAY = 300.0
"""The prior of the rate of strays is worth a list of this many peaks with one stray."""

_LEAST_SPAN = 0.5
"""Strays are taken to be spread over at least this range of the frequency's logarithm."""

_CROSSING = 5e-3
"""Modes within this share of each other are tried in either order."""

_KINK = 0.15
"""Two modes may well meet if they differ by less than this share of a peak's misfit."""

_SORTINGS = 12
"""A change of the unknowns makes modes cross, so the linear fit is made up to this many times."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """This is a pairing, with the parameter that suits it.

    Attributes:
        modes: The index of each peak's mode, or `STRAY`.
        x: The parameter's entries.
        cost: −2 log of the pairing's probability.
        deviations: The shape of the peaks' errors under which it is most probable.
    """

    modes: Indices
    x: Vector
    cost: float
    deviations: Vector


@dataclass(frozen=True, eq=False)
class Judge:
    """A judge gives the cost of any pairing of one list of peaks.

    Attributes:
        peaks: The list.
        shapes: The peaks' deviations may be any multiple of one of these arrays.
        lower: The lower bound of each entry of the parameter.
        upper: The upper bound of each entry.
    """

    peaks: Peaks
    shapes: list[Vector]
    lower: Vector
    upper: Vector

    @property
    def free(self) -> Indices:
        """Return the entries of the parameter that are not fixed."""
        return np.flatnonzero(self.lower < self.upper)

    def relative(self, shape: Vector) -> Vector:
        """Return deviations as shares of their peaks, scaled to a geometric mean of 1."""
        shares = shape / self.peaks.frequencies
        return np.asarray(shares / np.exp(np.log(shares).mean()))

    def price(self, gaps: Any, strays: Any) -> Any:
        """Return −2 log of the prior probability of certain gaps and strays, by their numbers."""
        frequencies = self.peaks.frequencies
        count = len(frequencies)
        span = max(np.log(frequencies[-1] / frequencies[0]), _LEAST_SPAN)
        stray_density = count / (_PEAKS_PER_STRAY + count) / span
        numbers = np.arange(max(np.max(gaps), np.max(strays)) + 1)
        of_gaps = scipy.special.betaln(_PRIOR_GAPS + numbers, _PRIOR_PEAKS + count)
        of_strays = scipy.special.gammaln(1 + numbers) + numbers * np.log(stray_density)
        return -2 * (of_gaps[gaps] - of_gaps[0] + of_strays[strays])

    def candidate(self, modes: Indices, spectrum: Spectrum, may_move: bool = True) -> Candidate:
        """Return a pairing with its least cost on the spectrum's tangent, or that at its x."""
        if np.sum(modes != STRAY) < len(self.free) + LEAST_FREEDOM:
            return Candidate(modes, spectrum.x, np.inf, self.shapes[0])
        order = np.arange(len(spectrum.squares))
        sortings = _SORTINGS if may_move else 0
        candidates = [self._fit(modes, spectrum, shape, order, sortings) for shape in self.shapes]
        return min(candidates, key=lambda candidate: candidate.cost)

    def past_crossings(self, candidate: Candidate, spectrum: Spectrum) -> Candidate:
        """Return the best of the minima that differ by which of two close modes is the lower.

        Where two modes cross, the misfit has a ridge, which no fit climbs.
        """
        best = candidate
        for mode in np.flatnonzero(np.diff(np.log(spectrum.near(candidate.x))) < _CROSSING):
            order = spectrum.order_at(best.x)
            order[[mode, mode + 1]] = order[[mode + 1, mode]]
            crossed = self._fit(best.modes, spectrum, best.deviations, order, _SORTINGS)
            if crossed.cost < best.cost:
                best = crossed
        return best

    def off_kinks(self, candidate: Candidate, spectrum: Spectrum) -> Indices:
        """Return the modes to fit, such that the minimum does not lie where two modes cross.

        A peak pulls its mode towards a neighbour that has no peak. Where they meet, the misfit
        has a kink, at which a fit stalls. The two are then one frequency, so the peak takes the
        neighbour's number, and the misfit is smooth.
        """
        modes = candidate.modes.copy()
        order = spectrum.order_at(candidate.x)
        further = self._fit(modes, spectrum, candidate.deviations, order, sortings=1)
        is_crossing = order != spectrum.order_at(further.x)
        frequencies = spectrum.near(candidate.x)
        for peak in np.flatnonzero(modes != STRAY):
            mode = modes[peak]
            misfit = self.peaks.frequencies[peak] - frequencies[mode]
            neighbour = mode + (1 if misfit > 0 else -1)
            if neighbour in modes or not 0 <= neighbour < len(order):
                continue
            is_near = abs(frequencies[neighbour] - frequencies[mode]) < _KINK * abs(misfit)
            are_equal = spectrum.families[mode] == spectrum.families[neighbour]
            if not are_equal and (is_near or is_crossing[[mode, neighbour]].all()):
                modes[peak] = neighbour
        return modes

    def fits(self, candidate: Candidate) -> bool:
        """Return whether a pairing is clearly better than chance."""
        return candidate.cost < self.cost_of_chance() - _CLEAR_GAIN * len(self.peaks)

    def cost_of_chance(self) -> float:
        """Return the cost of the peaks if they are random, and grow denser by a power law."""
        logarithms = np.log(self.peaks.frequencies)
        ranks = np.arange(1, len(logarithms) + 1)
        power = 1 / max(np.polyfit(np.log(ranks), logarithms, 1)[0], LEAST_SCATTER)
        return float(2 * np.sum(1 - np.log(power * ranks)))

    def _fit(
        self, modes: Indices, spectrum: Spectrum, shape: Vector, order: Indices, sortings: int
    ) -> Candidate:
        """Fit the tangent for one shape of the errors, starting from one order of the modes."""
        is_paired = modes != STRAY
        squares = self.peaks.frequencies[is_paired] ** 2
        shares = self.relative(shape)[is_paired]
        weights = 1 / (2 * squares * shares)
        free = self.free
        scales = np.where(spectrum.leverage > 0, spectrum.leverage, 1.0)[free]
        room = [(bound - spectrum.x)[free] * scales for bound in (self.lower, self.upper)]

        x = spectrum.x.copy()
        predicted = spectrum.squares
        for _ in range(sortings):
            chosen = order[modes[is_paired]]
            matrix = weights[:, None] * spectrum.slopes[chosen][:, free] / scales
            misfits = weights * (squares - spectrum.squares[chosen])
            change = np.linalg.lstsq(matrix, misfits)[0]
            if np.any((change < room[0]) | (change > room[1])):
                change = scipy.optimize.lsq_linear(matrix, misfits, room, method="bvls").x
            x[free] = spectrum.x[free] + change / scales
            predicted = spectrum.squares + spectrum.slopes @ (x - spectrum.x)
            order = np.argsort(predicted, kind="stable")
            if np.array_equal(order[modes[is_paired]], chosen):
                break

        residuals = weights * (squares - predicted[order[modes[is_paired]]])
        cost = cost_of_errors(residuals @ residuals, len(residuals) - len(free))
        cost += 2 * np.log(shares).sum()
        cost += self.price(self._gaps(modes, spectrum.is_repeat[order]), np.sum(~is_paired))
        return Candidate(modes, x, float(cost), shape)

    def _gaps(self, modes: Indices, is_repeat: Any) -> int:
        """Count the gaps that the user has not marked, and the marks that have no gap."""
        is_paired = modes != STRAY
        ends = modes[is_paired]
        starts = np.concatenate([[0], ends[:-1] + 1])
        distinct_below = np.concatenate([[0], np.cumsum(~is_repeat)])
        marks = self.peaks.marks_below(is_paired)
        distinct = distinct_below[ends] - distinct_below[starts]
        return int(surprises(ends - starts, distinct, marks).sum())


def surprises(skipped: Any, distinct: Any, marks: Any) -> Any:
    """Return by how many modes a gap differs from its marks. Repeats may be marked or not."""
    return np.maximum(distinct - marks, 0) + np.maximum(marks - skipped, 0)


def cost_of_errors(sum_of_squares: Any, count: Any) -> Any:
    """Return −2 log of the density of so many relative errors, whose size is not known."""
    freedom = count + 1
    return (
        freedom * np.log(np.pi * (sum_of_squares + LEAST_SCATTER**2))
        - 2 * scipy.special.gammaln(freedom / 2)
        - 2 * np.log(LEAST_SCATTER)
    )
