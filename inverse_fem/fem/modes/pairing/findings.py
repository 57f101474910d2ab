"""What a search tells the user: the gaps, the strays, and the pairings that fit about as well."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.estimates import BudgetLine, Estimates
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.pairing import Pairing, frequency_in_words
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.modes.pairing.cost import Candidate, Judge
from inverse_fem.fem.modes.pairing.peaks import STRAY, Indices, Spectrum
from inverse_fem.fem.modes.pairing.search import ABOUT_AS_WELL, NEARLY_AS_LIKELY, End

_MOST_NAMED = 3
"""At most this many other pairings are named."""

_MOST_SENTENCES = 3
"""More gaps than this, or more strays, share one sentence."""

_PREFIX_ERROR = 0.5
"""Readings within a factor of 1 + this of a thousandfold error are suspected of one."""

_NONE_FITS = (
    "no pairing of the readings with the modes fits clearly better than chance: the misfit is "
    "about as large as the spaces between modes, so neither the values, nor their limits, nor any "
    "gap that is named can be trusted. Check the body's size and axes, its symmetry, the starts, "
    "and that the list begins at the lowest modes; or fit only its first readings"
)
"""This is the doubt about a fit that random frequencies would match as well."""


@dataclass(frozen=True, eq=False)
class Findings:
    """These are the findings of one search.

    Attributes:
        judge: The peaks, and the bounds.
        ends: Where the starts have led, the best first.
        fitted_modes: The modes that are fitted. They are the best pairing's, but at a crossing.
        ratio: How many times higher the readings are than the start's frequencies.
    """

    judge: Judge
    ends: list[End]
    fitted_modes: Indices
    ratio: float

    def added_to(self, result: Result) -> Result:
        """Return the fit's result with its pairing, in numbers and in words. Collective."""
        unit = result.model.data_space.units.get("value", "")
        pairing = self._pairing(result)
        doubts = [*self._doubt_of_unit(), *_gaps_and_strays(pairing, unit), *self._overruled(unit)]
        remarks = [_summary(pairing, unit), *doubts]
        if not self._fits:
            doubts.insert(0, _NONE_FITS)
            result = result.replacing(explains_data=False)

        if result.estimates is not None and self._rivals:
            shifts = np.array([self._shift(rival, result) for rival in self._rivals])
            differing = np.any(np.abs(shifts) > result.estimates.std, axis=1)
            is_close = [rival.cost < self._best.cost + NEARLY_AS_LIKELY for rival in self._rivals]
            matters = differing | is_close
            named = np.argsort(~matters, kind="stable")[: _MOST_NAMED if self._fits else 0]
            for index in named:
                sentence = f"another pairing fits about as well: {self._in_words(index, unit)}. "
                sentence += _outcome(result.estimates, shifts[index], differing[index])
                remarks.append(sentence)
                if matters[index]:
                    doubts.append(sentence)
            result = result.replacing(estimates=self._widened(result, shifts))

        result = result.replacing(
            pairing=pairing, set_aside=self._set_aside(result), remarks=(*result.remarks, *remarks)
        )
        return result.doubting(*doubts)

    @property
    def _best(self) -> Candidate:
        return self.ends[0].best

    @cached_property
    def _fits(self) -> bool:
        return self.judge.fits(self._best)

    @cached_property
    def _rivals(self) -> list[Candidate]:
        """Return the other pairings and minima that fit about as well, the best first.

        Where none fits, the costs mean little, and every end counts.
        """
        rivals = [] if self._fits else [end.best for end in self.ends[1:]]
        first = self.ends[0]
        seen = [first, End(first.spectrum, [replace(self._best, modes=self.fitted_modes)])]
        for end in self.ends:
            for candidate in end.candidates:
                is_likely = candidate.cost < self._best.cost + ABOUT_AS_WELL
                if is_likely and not any(other.is_at(candidate) for other in seen):
                    seen.append(End(end.spectrum, [candidate]))
                    rivals.append(candidate)
        return sorted(rivals, key=lambda candidate: candidate.cost)

    def _pairing(self, result: Result) -> Pairing:
        peaks = self.judge.peaks
        modes = self._best.modes
        is_paired = modes != STRAY
        spectrum = self.ends[0].spectrum
        fitted = Numbers(result.model.data_space).gather(result.fitted)
        misfits = (peaks.frequencies - fitted[peaks.rows])[is_paired]

        by_row: list[int | None] = [None] * len(fitted)
        for row, mode in zip(peaks.rows[is_paired], self.fitted_modes[is_paired], strict=True):
            by_row[row] = int(mode) + 1
        missing, merged = _unpaired(modes, spectrum)
        marked = self._marked(missing)
        frequencies = spectrum.near(self._best.x)

        # A peak at a crossing has left its mode for a neighbour, which may have been missing.
        left = dict(zip(self.fitted_modes.tolist(), modes.tolist(), strict=True))
        newly_merged = [left[mode] for mode in left if left[mode] != mode and mode not in missing]
        absent = [left.get(mode, mode) for mode in missing.tolist()]
        return Pairing(
            modes=tuple(by_row),
            missing={mode + 1: float(frequencies[mode]) for mode in absent},
            marked=tuple(left.get(mode, mode) + 1 for mode in marked),
            merged=tuple(mode + 1 for mode in sorted([*merged.tolist(), *newly_merged])),
            strays=tuple(peaks.frequencies[~is_paired].tolist()),
            misfit=float(np.sqrt(np.mean(misfits**2))),
            relative_misfit=float(np.sqrt(np.mean((misfits / peaks.frequencies[is_paired]) ** 2))),
            is_certain=self._fits and not self._rivals,
        )

    def _marked(self, missing: Indices) -> list[int]:
        """Return those of the missing modes that have a mark between the same two readings."""
        modes = self._best.modes
        is_paired = modes != STRAY
        marks = self.judge.peaks.marks_below(is_paired)
        above = np.searchsorted(modes[is_paired], missing)
        marked: list[int] = []
        for peak in np.unique(above):
            marked += missing[above == peak][: marks[peak]].tolist()
        return marked

    def _overruled(self, unit: str) -> list[str]:
        """Return a sentence for each place where the user marks more gaps than there are modes."""
        peaks = self.judge.peaks
        is_paired = self._best.modes != STRAY
        skipped = np.diff(self._best.modes[is_paired], prepend=-1) - 1
        above = peaks.frequencies[is_paired][peaks.marks_below(is_paired) > skipped]
        return [
            f"the data marks a gap below {frequency_in_words(frequency, unit)}, but the readings "
            "fit better without it"
            for frequency in above
        ]

    def _set_aside(self, result: Result) -> NDArray[Any] | None:
        """Return the mask of the strays, together with the outliers of a robust fit."""
        is_stray = self._best.modes == STRAY
        if not is_stray.any():
            return result.set_aside
        readings = Numbers(result.model.data_space)
        rows = readings.scatter(np.arange(len(readings), dtype=float))
        mask = np.isin(rows, self.judge.peaks.rows[is_stray])
        return mask if result.set_aside is None else mask | result.set_aside

    def _doubt_of_unit(self) -> list[str]:
        for factor, words in ((1e3, "higher"), (1e-3, "lower")):
            if abs(np.log(self.ratio / factor)) < np.log1p(_PREFIX_ERROR):
                return [
                    f"the readings are about 1000 times {words} than the frequencies of the "
                    "initial guess; check their unit, and that of the lengths"
                ]
        return []

    def _shift(self, rival: Candidate, result: Result) -> Vector:
        """Return how far a rival's values lie from those of the best pairing. Collective."""
        space = result.model.parameter_space
        entries = Numbers(space)
        there = space.physical(entries.scatter(rival.x))
        here = space.physical(entries.scatter(self._best.x))
        return entries.gather(there - here)

    def _widened(self, result: Result, shifts: Vector) -> Estimates:
        """Return the estimates with limits that hold those of the rivals too. Collective."""
        estimates = result.estimates
        assert estimates is not None and result.assumptions is not None
        space = result.model.parameter_space
        gather = Numbers(space).gather
        lower = gather(space.physical(result.assumptions.lower))
        upper = gather(space.physical(result.assumptions.upper))

        odds = np.exp((self._best.cost - np.array([rival.cost for rival in self._rivals])) / 2)
        std = np.sqrt(odds @ shifts**2 / (1 + odds.sum()))
        line = BudgetLine(std, np.zeros(len(std)), f"of {len(shifts) + 1} that fit about as well")
        return replace(
            estimates,
            low=np.maximum(estimates.low + shifts.min(axis=0, initial=0.0), lower),
            high=np.minimum(estimates.high + shifts.max(axis=0, initial=0.0), upper),
            budget={**estimates.budget, "pairing": line} if estimates.budget else {},
        )

    def _in_words(self, index: int, unit: str) -> str:
        rival = self._rivals[index]
        spectrum = next(end.spectrum for end in self.ends if rival in end.candidates)
        missing, _ = _unpaired(rival.modes, spectrum)
        words = "no mode is missing"
        if len(missing) == 1:
            near = frequency_in_words(spectrum.near(rival.x)[missing[0]], unit)
            words = f"mode {missing[0] + 1}, near {near}, is missing"
        elif len(missing):
            words = f"modes {_listed([str(mode + 1) for mode in missing])} are missing"
        strays = self.judge.peaks.frequencies[rival.modes == STRAY]
        if len(strays):
            words += f", and no mode has {_listed([frequency_in_words(f, unit) for f in strays])}"
        return words


def _unpaired(modes: Indices, spectrum: Spectrum) -> tuple[Indices, Indices]:
    """Return the modes that have no peak, and those that share the peak of an equal mode."""
    paired = modes[modes != STRAY]
    unpaired = np.setdiff1d(np.arange(paired[-1]), paired)
    families = spectrum.families
    is_merged = np.isin(families[unpaired], families[paired])
    return unpaired[~is_merged], unpaired[is_merged]


def _outcome(estimates: Estimates, shift: Vector, differs: bool) -> str:
    """Say what another pairing makes of the values."""
    if not differs:
        return "It gives nearly the same values"
    values = dict(zip(estimates.names, estimates.values + shift, strict=True))
    return f"It gives {estimates.in_words(values)}; the limits allow for that"


def _summary(pairing: Pairing, unit: str) -> str:
    paired = [mode for mode in pairing.modes if mode is not None]
    misfit = frequency_in_words(pairing.misfit, unit)
    text = f"the readings are {len(paired)} of the lowest {max(paired)} modes"
    if pairing.marked:
        text += f" (marked as missing: {', '.join(map(str, pairing.marked))})"
    if pairing.merged:
        text += f" (sharing a neighbour's peak: {', '.join(map(str, pairing.merged))})"
    return f"{text}, with an rms misfit of {misfit} or {100 * pairing.relative_misfit:.3g}%"


def _gaps_and_strays(pairing: Pairing, unit: str) -> list[str]:
    """Return the sentences that name each gap without a mark, and each stray."""
    gaps = [
        (frequency_in_words(frequency, unit), mode)
        for mode, frequency in pairing.missing.items()
        if mode not in pairing.marked
    ]
    sentences = [f"a resonance near {f}, mode {mode}, is missing from the data" for f, mode in gaps]
    if len(gaps) > _MOST_SENTENCES:
        listed = _listed([f"{frequency} (mode {mode})" for frequency, mode in gaps])
        sentences = [f"the resonances near {listed} are missing from the data"]

    strays = [frequency_in_words(frequency, unit) for frequency in pairing.strays]
    if len(strays) > _MOST_SENTENCES:
        return [*sentences, f"the readings {_listed(strays)} fit no mode, and are left out"]
    return sentences + [f"the reading {stray} fits no mode, and is left out" for stray in strays]


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
