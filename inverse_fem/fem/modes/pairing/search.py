"""The search over minima and pairings together.

From each start, it takes turns to find the best pairing for the tangent of the spectrum, and to
fit that pairing with the toolkit's least squares. It ends when several starts agree.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.plan import Plan, TrialFit
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.modes.pairing.cost import Candidate, Judge
from inverse_fem.fem.modes.pairing.peaks import STRAY, Indices, Peaks, Spectrum
from inverse_fem.fem.modes.pairing.proposals import FAR, NEAR, propose

NEARLY_AS_LIKELY = 2.0
"""A pairing whose cost is higher by less than this is over a third as likely."""

ABOUT_AS_WELL = 6.0
"""A pairing whose cost is higher by less than this is at least a twentieth as likely."""

_STEPS = 2
"""A trial fit takes at most this many steps, after which the pairing is chosen anew."""

_MOST_TURNS = 6
"""A start gets at most this many trial fits."""

_MOST_STARTS = 24
"""The search gives up after this many starts."""

_NO_GAIN = 3.0
"""A start has settled if the tangent promises to lower the cost by less than this."""

_AGREEING = 3
"""It ends when this many starts have led to the best pairing, if that is better than chance."""

_SPREAD = 0.3
"""Further starts change the logarithm of each unknown by up to this much."""

_WEAKEST = 1e-4
"""A start does not move along a direction that changes the frequencies by a smaller share."""

_REACH = 0.6
"""The first starts keep the logarithm of each unknown within this much of their centre."""

_HELD_STARTS = 18
"""This many starts are held in that way."""

_SHIFT = 0.15
"""The size of an unknown that is zero is what moves the frequencies by this share."""


def fit_pairing(
    model: ForwardModel, fit: TrialFit, peaks: Peaks, start: Candidate, bounds: Any, steps: int
) -> Result:
    """Fit a model of the lowest modes to the peaks, as a candidate pairs them. Collective."""
    modes = Numbers(model.data_space)
    is_paired = start.modes != STRAY
    data = np.full(len(modes), np.nan)
    deviations = np.ones(len(modes))
    data[start.modes[is_paired]] = peaks.frequencies[is_paired]
    deviations[start.modes[is_paired]] = start.deviations[is_paired]
    plan = Plan(
        model=model,
        data=modes.scatter(data),
        noise_std=modes.scatter(deviations),
        size_is_unknown=True,
        initial=Numbers(model.parameter_space).scatter(start.x),
        bounds=bounds,
    )
    with np.errstate(all="ignore"):
        return fit(plan, steps)


@dataclass(frozen=True, eq=False)
class End:
    """This is where one start has led.

    Attributes:
        spectrum: The spectrum there.
        candidates: The best pairing, and then the others that the spectrum's tangent allows.
    """

    spectrum: Spectrum
    candidates: list[Candidate]

    @property
    def best(self) -> Candidate:
        """Return the pairing that is put first."""
        return self.candidates[0]

    def most_central(self) -> Candidate:
        """Return, of the nearly equal best pairings, the one with the least expected error.

        Its values are nearest to the mean of those that the limits cover, weighted by probability.
        """
        excess = np.array([candidate.cost - self.best.cost for candidate in self.candidates])
        places = np.array([candidate.x for candidate in self.candidates]) * self.spectrum.leverage
        mean = np.average(places, axis=0, weights=np.exp(-excess / 2) * (excess < ABOUT_AS_WELL))
        distances = np.linalg.norm(places - mean, axis=1)
        return self.candidates[np.argmin(np.where(excess < NEARLY_AS_LIKELY, distances, np.inf))]

    def is_at(self, candidate: Candidate) -> bool:
        """Return whether a candidate has the best pairing here, and the same minimum."""
        is_same = self.spectrum.are_alike(self.best.modes, candidate.modes)
        return is_same and self.spectrum.are_close(self.best.x, candidate.x)


@dataclass(frozen=True, eq=False)
class Search:
    """A search pairs the judge's peaks with the modes of a model that has some to spare."""

    model: ForwardModel
    fit: TrialFit
    judge: Judge

    def ends(self, starts: Sequence[Vector]) -> list[End]:
        """Return the ends from these starts and from more around the first, the best first."""
        ends: list[End] = []
        random = np.random.default_rng(0)
        leverage = Spectrum.at(self.model, starts[0]).leverage
        for index in range(max(_MOST_STARTS, len(starts))):
            stop_if_asked()
            if index < len(starts):
                centre = starts[index]
                start = centre
            elif index % 2 and ends and ends[0].best.cost < self.judge.cost_of_chance():
                centre = ends[0].best.x
                start = self._hop(ends[0], random, leverage)
            else:
                centre = starts[0]
                start = self._moved(centre, _SPREAD * random.uniform(-1, 1, len(centre)), leverage)

            search = self._within_reach(centre, leverage) if index < _HELD_STARTS else self
            end = search.end_from(np.clip(start, self.judge.lower, self.judge.upper), ends)
            if end is not None:
                ends = sorted([*ends, end], key=lambda end: end.best.cost)
            if index + 1 >= len(starts) and self._is_decided(ends):
                break
        return ends

    def end_from(
        self, x: Vector, known: Sequence[End] = (), fitted: Indices | None = None
    ) -> End | None:
        """Pair and fit by turns until neither changes. Collective.

        Args:
            x: The start.
            known: The ends of other starts. One is returned if this start leads there too.
            fitted: The pairing that the start has been fitted to, if any.

        Returns:
            The end, or None if the model fails.
        """
        unsettled: list[End] = []
        with suppress(SolveError):
            for _ in range(_MOST_TURNS):
                spectrum = Spectrum.at(self.model, x)
                end = self._end_at(spectrum, fitted)
                if not np.isfinite(end.best.cost):
                    break
                for other in known:
                    if other.is_at(end.best) and other.best.cost < end.best.cost + _NO_GAIN:
                        return other
                if fitted is not None:
                    here = self.judge.candidate(fitted, spectrum, may_move=False)
                    if spectrum.are_close(x, end.best.x) or here.cost < end.best.cost + _NO_GAIN:
                        return end
                    unsettled.append(End(spectrum, [here]))
                fitted = end.best.modes
                x = self._fitted(end.best, x)
        return min(unsettled, key=lambda end: end.best.cost, default=None)

    def polished(self, end: End) -> End:
        """Return an end of another model's search, as this model has it. Collective."""
        end = self.end_from(end.best.x, fitted=end.best.modes) or end
        central = end.most_central()
        others = [candidate for candidate in end.candidates if candidate is not central]
        return End(end.spectrum, [self.judge.past_crossings(central, end.spectrum), *others])

    def _end_at(self, spectrum: Spectrum, fitted: Indices | None) -> End:
        pairings = [*propose(self.judge, spectrum, FAR), self.judge.peaks.in_order]
        if fitted is not None:
            pairings += [fitted, *propose(self.judge, spectrum, NEAR)]
        distinct = np.unique(pairings, axis=0)
        candidates = [self.judge.candidate(modes, spectrum) for modes in distinct]
        return End(spectrum, sorted(candidates, key=lambda candidate: candidate.cost))

    def _fitted(self, candidate: Candidate, fallback: Vector) -> Vector:
        """Return the end of a trial fit. It starts at ``fallback`` if the model needs that."""
        entries = Numbers(self.model.parameter_space)
        is_positive = entries.gather(self.model.positive.astype(float)) > 0
        bounds = (entries.scatter(self.judge.lower), entries.scatter(self.judge.upper))

        def fitted_from(start: Candidate) -> Vector:
            result = fit_pairing(self.model, self.fit, self.judge.peaks, start, bounds, _STEPS)
            return entries.gather(result.vector)

        if np.all(candidate.x[is_positive] > 0):
            with suppress(SolveError):
                return fitted_from(candidate)
        return fitted_from(replace(candidate, x=fallback))

    def _moved(self, x: Vector, changes: Vector | float, leverage: Vector) -> Vector:
        """Change the logarithm of each value. One that is zero gets a size from its leverage."""
        space = self.model.parameter_space
        is_logarithm = Numbers(space).gather(space.holds_logarithms().astype(float)) > 0
        sizes = np.divide(_SHIFT, leverage, out=np.ones(len(x)), where=leverage > 0)
        moved = np.where(x == 0, sizes * changes, x * np.exp(changes))
        return np.where(is_logarithm, x + changes, moved)

    def _within_reach(self, centre: Vector, leverage: Vector) -> "Search":
        """Return the search with bounds around a centre, so that no wrong pairing runs off."""
        sides = [self._moved(centre, change, leverage) for change in (-_REACH, _REACH)]
        lower = np.maximum(np.minimum(*sides), self.judge.lower)
        upper = np.minimum(np.maximum(*sides), self.judge.upper)
        return replace(self, judge=replace(self.judge, lower=lower, upper=upper))

    def _hop(self, end: End, random: np.random.Generator, leverage: Vector) -> Vector:
        """Return a start that lies from an end mostly where the frequencies say least.

        A wrong gap among the high modes can hold a fit far out along such a valley.
        """
        x = end.best.x
        sizes = (self._moved(x, _SPREAD, leverage) - x) / _SPREAD
        slopes = end.spectrum.slopes * sizes / end.spectrum.squares[:, None]
        changes = np.linalg.lstsq(slopes, random.normal(size=len(slopes)), rcond=_WEAKEST)[0]
        length = random.uniform(_SPREAD / 3, _SPREAD)
        return np.asarray(x + sizes * changes * length / (np.abs(changes).max() or 1.0))

    def _is_decided(self, ends: Sequence[End]) -> bool:
        if not ends or not self.judge.fits(ends[0].best):
            return False
        are_alike = partial(ends[0].spectrum.are_alike, ends[0].best.modes)
        return sum(are_alike(end.best.modes) for end in ends) >= _AGREEING
