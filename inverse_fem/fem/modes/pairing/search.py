"""The search over minima and pairings together.

From each start, it takes turns to find the best pairing for the tangent of the spectrum, and to
fit that pairing with the toolkit's least squares. It ends when several starts agree.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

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

_SHIFT = 0.05
"""An unknown that is zero changes by as much as moves the frequencies by this share."""


def fit_pairing(
    model: ForwardModel, fit: TrialFit, peaks: Peaks, start: Candidate, steps: int = _STEPS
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
        """Return the pairing of least cost."""
        return self.candidates[0]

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
        for index, start in enumerate(self._starts(starts)):
            stop_if_asked()
            end = self.end_from(start, ends)
            if end is not None:
                ends = sorted([*ends, end], key=lambda end: end.best.cost)
            if index + 1 >= len(starts) and self._is_decided(ends):
                break
        return ends

    def end_from(self, x: Vector, known: Sequence[End] = ()) -> End | None:
        """Pair and fit by turns until neither changes. Collective.

        Returns:
            The end, which may be one of those that are ``known``; or None if the model fails.
        """
        fitted: Indices | None = None
        unsettled: list[End] = []
        with suppress(SolveError):
            for _ in range(_MOST_TURNS):
                spectrum = Spectrum.at(self.model, x)
                end = self._end_at(spectrum, fitted)
                if not np.isfinite(end.best.cost):
                    break
                for other in known:
                    if other.is_at(end.best):
                        return other
                if fitted is not None:
                    here = self.judge.candidate(fitted, spectrum, may_move=False)
                    if spectrum.are_close(x, end.best.x) or here.cost < end.best.cost + _NO_GAIN:
                        return end
                    unsettled.append(End(spectrum, [here]))
                fitted = end.best.modes
                x = self._fitted(end.best, x)
        return min(unsettled, key=lambda end: end.best.cost, default=None)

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
        if np.all(candidate.x[is_positive] > 0):
            with suppress(SolveError):
                result = fit_pairing(self.model, self.fit, self.judge.peaks, candidate)
                return entries.gather(result.vector)
        start = replace(candidate, x=fallback)
        return entries.gather(fit_pairing(self.model, self.fit, self.judge.peaks, start).vector)

    def _starts(self, given: Sequence[Vector]) -> Iterator[Vector]:
        """Yield the given starts, and then seeded ones around the first."""
        yield from given
        centre = given[0]
        space = self.model.parameter_space
        is_logarithm = Numbers(space).gather(space.holds_logarithms().astype(float)) > 0
        leverage = Spectrum.at(self.model, centre).leverage
        shifts = np.divide(_SHIFT, leverage, out=np.zeros(len(centre)), where=leverage > 0)
        shifts = np.where(is_logarithm, _SPREAD, shifts)
        is_additive = is_logarithm | (centre == 0)
        random = np.random.default_rng(0)
        for _ in range(_MOST_STARTS - len(given)):
            shares = random.uniform(-1, 1, len(centre))
            x = np.where(is_additive, centre + shifts * shares, centre * np.exp(_SPREAD * shares))
            yield np.clip(x, self.judge.lower, self.judge.upper)

    def _is_decided(self, ends: Sequence[End]) -> bool:
        if not ends or ends[0].best.cost > self.judge.cost_of_chance():
            return False
        are_alike = partial(ends[0].spectrum.are_alike, ends[0].best.modes)
        return sum(are_alike(end.best.modes) for end in ends) >= _AGREEING
