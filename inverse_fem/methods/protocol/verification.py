"""Checks of a stopping rule's claim that ask the model, and not the history.

A residual can level off, or reach the noise, while one unknown has not begun to move, or while
the steps are merely slow. Neither is convergence.
"""

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import Space, Vector, part_masks
from inverse_fem.core.status import Status
from inverse_fem.methods.algebra.krylov import Solution, golub_kahan
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.scaling.balance import steepest_descent
from inverse_fem.methods.stopping import Claim, Verdict
from inverse_fem.methods.subspace import Subspace

_MOST_ENTRIES_CHECKED = 12
"""An array of up to this many numbers is checked entry by entry, with a solve or two for each."""

_NOTHING_LEFT_TO_CHECK = 1e-7
"""A residual below this share of the data tells only of the errors of the model's solvers."""

_SIGNIFICANT = 5.0
"""Noise alone does not pull an unknown by this many standard deviations."""

_MOST_OF_THE_RESIDUAL = 0.75
"""Noise alone does not let a few directions take this share off ‖r‖², which halves ‖r‖."""

_NEVER_MOVED = 0.01
"""An unknown has not moved if it has gone less than this share of what its gradient asks for."""

_MOST_PROBES = 8
"""At most this many Krylov directions probe a plateau."""

_READINGS_PER_PROBE = 8
"""With this many readings for each direction, the directions cannot fit much of the noise."""

_UNDAMPED = 1e-12
"""The probe's α is this share of ‖J‖²."""


def verified(verdict: Verdict, at: Situation) -> Verdict | None:
    """Return the verdict if its claim holds; else one that says why not, or None. Collective."""
    point = at.point
    if verdict.claim is None or at.iteration == 0:
        return verdict
    data_norm = point.data_space.norm(point.misfit.weigh(point.misfit.data))
    if point.norm <= _NOTHING_LEFT_TO_CHECK * data_norm:
        return verdict

    for name, entries in _unknowns(point.parameter_space).items():
        if _never_moved(at, entries):
            return Verdict.of(Status.NEVER_MOVED, iteration=verdict.iteration, name=name)
    if verdict.claim is Claim.PLATEAU and _can_still_fall(at):
        return None
    return verdict


def _unknowns(space: Space) -> dict[str, NDArray[np.bool_]]:
    """Return a mask for each unknown or number that may differ from the others in size."""
    if not space.samples_a_function and 1 < space.dimension <= _MOST_ENTRIES_CHECKED:
        numbers = Numbers(space)
        masks = numbers.scatter(np.eye(len(numbers))) > 0
        return dict(zip(numbers.names, masks, strict=True))
    unknowns = part_masks(space)
    return unknowns if len(unknowns) > 1 else {}


def _never_moved(at: Situation, entries: NDArray[np.bool_]) -> bool:
    """Compare the change of the readings that these entries have made with that still wanted.

    A z-test comes first. If the residual is noise, each of its n components has a deviation of
    about ‖r‖/√n, so the one that these entries could remove has z² = n·``removable_share``.
    """
    point = at.point
    space = point.data_space
    data_direction = point.apply(steepest_descent(at, entries))
    length = space.norm(data_direction) or 1.0
    change_wanted = space.inner(data_direction, point.residual) / length
    removable_share = (change_wanted / point.norm) ** 2
    significant_share = min(_SIGNIFICANT**2 / point.misfit.count, _MOST_OF_THE_RESIDUAL)
    if removable_share < significant_share:
        return False

    moved = entries * (point.x - at.constraints.start)
    change_made = space.norm(point.apply(moved))
    return change_made < _NEVER_MOVED * change_wanted


def _can_still_fall(at: Situation) -> bool:
    """Return whether a few undamped Krylov iterations would halve the residual."""
    point = at.point
    problem = Subspace(point, at.metric, [], None)

    def next_direction(solution: Solution) -> Vector:
        descent = at.restrict(point.pull_back(solution.linear_residual))
        return at.restrict(at.metric.solve(descent))

    probes = min(_MOST_PROBES, max(point.misfit.count // _READINGS_PER_PROBE, 1))
    solution = golub_kahan(problem, lambda: _UNDAMPED * problem.scale, next_direction, probes)
    left = point.data_space.norm(solution.linear_residual)
    return left**2 < (1 - _MOST_OF_THE_RESIDUAL) * point.norm**2
