"""Pairing measured resonances with a model's modes, before the fit.

An instrument misses modes and shows peaks that are none, and either shifts every reading above
it. The data keeps the user's order, and the model is replaced by one that lists each reading's
mode. ``cost`` says what decides between pairings, ``proposals`` and ``search`` find them, and
``findings`` tells the user.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.numbers import Numbers, are_few
from inverse_fem.core.plan import Plan, TrialFit
from inverse_fem.core.spaces import ArraySpace, Vector, VectorLike
from inverse_fem.fem.modes.pairing.cost import LEAST_FREEDOM, Candidate, Judge
from inverse_fem.fem.modes.pairing.findings import Findings
from inverse_fem.fem.modes.pairing.peaks import STRAY, Indices, Peaks, Spectrum
from inverse_fem.fem.modes.pairing.search import End, Search, fit_pairing

_SPARE_SHARE = 0.3
"""The search computes this share more modes than there are readings, for the gaps."""

_LEAST_SPARE = 6
"""It computes at least this many more."""

_MOST_REPEATS = 3
"""It allows for this many modes to each distinct frequency, as a cube has at most."""

_FAR_OFF = 3.0
"""A start whose frequencies are off by more than this factor is first fitted in order."""

_FIRST_STEPS = 30
"""That fit takes at most this many steps."""

_WORTH_ANOTHER_LOOK = 15.0
"""An end whose cost is within this much of the best is fitted again, with the true model."""

_UNCHECKED = "the readings are taken for the modes in their order, since {why} to find a gap"
"""A result has this remark if no search was made."""


def with_pairing(plan: Plan, fit: TrialFit) -> Plan:
    """Return the plan in which each reading meets its mode. Collective.

    The plan's model has ``modes``, ``with_modes``, ``rough_model`` and ``chosen_for``.
    """
    model: Any = plan.model
    readings = _readings(plan.data)
    numbers = np.array(model.modes)
    if len(readings) != len(numbers):
        if not np.array_equal(numbers, np.arange(1, len(numbers) + 1)):
            raise InputError(f"the model lists {len(numbers)} modes, for {len(readings)} readings")
        numbers = np.arange(1, len(readings) + 1)
    peaks = Peaks.of(readings, numbers)

    space = model.parameter_space
    if not are_few(space):
        return _unchecked(plan, readings, peaks, "a field leaves too much freedom")
    if len(peaks) <= space.dimension + LEAST_FREEDOM:
        return _unchecked(plan, readings, peaks, "they are too few")

    entries = Numbers(space)
    given = plan.starts if isinstance(plan.starts, Sequence | np.ndarray) else []
    first = model.initial if plan.initial is None else plan.initial
    starts = [entries.gather(space.vector(x, "the initial guess")) for x in (first, *given)]
    judge, ends, ratio = _search(plan, fit, peaks, starts)
    if not ends:
        return _unchecked(plan, readings, peaks, "no trial fit came near enough")

    # A user's finer models might be no finer than a model that is chosen anew.
    if plan.finer is None:
        listing = model.with_modes(int(ends[0].best.modes.max()) + 1)
        chosen = listing.chosen_for(entries.scatter(ends[0].best.x))
        if chosen is not listing:
            model = chosen.with_modes(model.modes)
            model.data_space.units = plan.model.data_space.units
            plan = replace(plan, model=model)
    ends = _polished(Search(model.with_modes(len(ends[0].spectrum.squares)), fit, judge), ends)

    best = ends[0].best
    modes = judge.off_kinks(best, ends[0].spectrum)
    findings = Findings(judge, ends, modes, ratio)
    plan = _relisted(plan, readings, peaks, modes, ends[0].spectrum.frequencies)
    start = entries.scatter(best.x)
    plan = replace(plan, initial=start, conclude=findings.added_to)
    if len(given):
        plan = replace(plan, starts=[start, *given])
    if plan.noise_std is None and plan.noise_level is None and np.ptp(best.deviations) > 0:
        # Weights from the readings themselves would hold their noise, and look like a pattern.
        deviations = np.ones(len(readings))
        deviations[peaks.rows] = ends[0].spectrum.near(best.x)[best.modes]
        plan = replace(plan, noise_std=deviations, size_is_unknown=True)
    return plan


def _readings(data: VectorLike) -> Vector:
    """Return the user's list, which may be longer or shorter than the model's."""
    return ArraySpace(np.size(np.asarray(data, dtype=object))).vector(data, "the data")


def _search(
    plan: Plan, fit: TrialFit, peaks: Peaks, starts: list[Vector]
) -> tuple[Judge, list[End], float]:
    """Return the judge, the ends, and the ratio of the readings to the start's frequencies."""
    model: Any = plan.model
    entries = Numbers(model.parameter_space)
    needed = int(peaks.in_order[-1]) + 1
    wanted = needed + max(_LEAST_SPARE, round(_SPARE_SHARE * needed))

    shapes = _shapes(plan, peaks)
    in_order = Candidate(peaks.in_order, starts[0], np.inf, shapes[0])
    rough = model.with_modes(needed).rough_model()
    first = fit_pairing(rough, fit, peaks, in_order, plan.bounds, steps=0)
    assert first.assumptions is not None
    bounds = [entries.gather(bound) for bound in (first.assumptions.lower, first.assumptions.upper)]
    judge = Judge(peaks, shapes, *bounds)
    starts = [np.clip(x, *bounds) for x in starts]

    spectrum = _widest_spectrum(rough, starts[0], wanted)
    ratio = float(np.median(peaks.frequencies / spectrum.frequencies[peaks.in_order]))
    if not 1 / _FAR_OFF < ratio < _FAR_OFF:
        levelled = fit_pairing(rough, fit, peaks, in_order, plan.bounds, _FIRST_STEPS)
        starts = [entries.gather(levelled.vector), *starts[1:]]
    if spectrum.is_repeat.any():
        repeats = min(wanted / np.sum(~spectrum.is_repeat), _MOST_REPEATS)
        spectrum = _widest_spectrum(rough, spectrum.x, round(wanted * repeats))

    search = Search(rough.with_modes(len(spectrum.squares)), fit, judge)
    return judge, search.ends(starts), ratio


def _polished(again: Search, ends: list[End]) -> list[End]:
    """Return the ends as the true model has them. A rough one's errors may equal the misfit.

    They stay as they are if the true model fits far worse, since a user has made it too coarse.
    """
    distinct = list({id(end): end for end in ends}.values())
    close = [end for end in distinct if end.best.cost < ends[0].best.cost + _WORTH_ANOTHER_LOOK]
    polished = [again.polished(end) for end in close]
    if min(end.best.cost for end in polished) > ends[0].best.cost + _WORTH_ANOTHER_LOOK:
        return distinct
    return sorted(polished + distinct[len(close) :], key=lambda end: end.best.cost)


def _widest_spectrum(model: Any, x: Vector, wanted: int) -> Spectrum:
    """Return so many modes, or fewer if the mesh lacks them, but at least the model's own."""
    spare = wanted - len(model.modes)
    while spare > 0:
        try:
            return Spectrum.at(model.with_modes(len(model.modes) + spare), x)
        except InputError:
            spare //= 2
    return Spectrum.at(model, x)


def _shapes(plan: Plan, peaks: Peaks) -> list[Vector]:
    """Return the deviations that the user gives each reading, or else relative and equal ones."""
    stated = plan.noise_std
    if isinstance(stated, Sequence | np.ndarray) and np.size(stated) == len(_readings(plan.data)):
        deviations = np.ravel(stated).astype(float)[peaks.rows]
        if np.all(deviations > 0) and np.ptp(deviations) > 0:
            return [deviations]
    return [peaks.frequencies, np.ones(len(peaks))]


def _unchecked(plan: Plan, readings: Vector, peaks: Peaks, why: str) -> Plan:
    """Return the plan that pairs the readings in order, and says why."""

    def conclude(result: Any) -> Any:
        return result.replacing(remarks=(*result.remarks, _UNCHECKED.format(why=why)))

    return replace(_relisted(plan, readings, peaks, peaks.in_order, None), conclude=conclude)


def _relisted(
    plan: Plan, readings: Vector, peaks: Peaks, modes: Indices, frequencies: Vector | None
) -> Plan:
    """Return the plan whose model lists each reading's mode.

    A stray is shown beside the nearest of the ``frequencies``, and a blank takes a missing mode.
    """
    is_stray = modes == STRAY
    listed = np.zeros(len(readings), dtype=np.intp)
    listed[peaks.rows] = modes
    if frequencies is not None:
        distances = np.abs(peaks.frequencies[is_stray, None] - frequencies)
        listed[peaks.rows[is_stray]] = distances.argmin(axis=1)
    blanks = np.setdiff1d(np.arange(len(readings)), peaks.rows)
    listed[blanks] = np.setdiff1d(np.arange(modes.max() + len(blanks) + 1), modes)[: len(blanks)]

    data = np.full(len(readings), np.nan)
    data[peaks.rows[~is_stray]] = peaks.frequencies[~is_stray]
    model: Any = plan.model
    numbers = (listed + 1).tolist()
    if numbers == list(model.modes):
        return replace(plan, data=data)
    counterpart = partial(_with_modes, numbers=numbers)
    return replace(plan, model=counterpart(model), data=data, counterpart=counterpart)


def _with_modes(model: Any, numbers: list[int]) -> Any:
    if not hasattr(model, "with_modes"):
        raise InputError("finer must be an EigenModel, as the model is")
    other = model.with_modes(numbers)
    other.data_space.units = model.data_space.units
    return other
