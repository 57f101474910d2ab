"""Checks of a stopping rule's claim that ask the model, and not the history.

A residual can level off, or reach the noise, while one unknown has not begun to move, or while
the steps are merely slow. Neither is convergence.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import part_masks
from inverse_fem.methods.scaling.balance import steepest_descent
from inverse_fem.methods.steps import Situation
from inverse_fem.methods.stopping import Claim, Verdict
from inverse_fem.methods.subspace import Subspace

_FEW_ENTRIES = 12
"""An array of up to this many numbers is checked entry by entry."""

_SOLVER_ERROR = 1e-7
"""A residual below this share of the data is the error of the model's solvers, and says nothing."""

_SIGNIFICANT = 5.0
"""Noise alone does not pull an unknown by this many standard deviations."""

_MOST_OF_THE_RESIDUAL = 0.75
"""Nor does it let a few directions take this share off ‖r‖², which halves ‖r‖."""

_NEVER_MOVED = 0.01
"""An unknown has not moved if it has gone less than this share of what its gradient asks for."""

_PROBES = 8
_READINGS_PER_PROBE = 8
"""The directions that probe a plateau: too few, among the readings, to fit much of the noise."""

_UNDAMPED = 1e-12
"""α for that probe, as a share of ‖J‖²."""


def verified(verdict: Verdict, at: Situation) -> Verdict | None:
    """The verdict if its claim holds; else one that says why not, or None to go on. Collective."""
    point = at.point
    if verdict.claim is None or at.history[-1].iteration == 0:
        return verdict
    if point.norm <= _SOLVER_ERROR * point.data_space.norm(point.misfit.weigh(point.misfit.data)):
        return verdict

    for name, entries in _unknowns(at):
        if _never_moved(at, entries):
            reason = (
                f"{name} never moved, though the fit would gain by it: the unknowns differ too "
                "much in size for this method; leave out the method, or give it balanced=True"
            )
            return Verdict(False, reason, verdict.iteration)
    if verdict.claim is Claim.PLATEAU and _can_still_fall(at):
        return None
    return verdict


def _unknowns(at: Situation) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    """The name and the entries of everything that may have a size of its own."""
    space = at.point.parameter_space
    if not space.samples_a_function and 1 < space.dimension <= _FEW_ENTRIES:
        numbers = Numbers(space)
        yield from zip(numbers.names, numbers.scatter(np.eye(len(numbers))) > 0, strict=True)
    elif len(unknowns := part_masks(space)) > 1:
        yield from unknowns.items()


def _never_moved(at: Situation, entries: NDArray[np.bool_]) -> bool:
    """Compares two changes of the readings: that made so far, and that still wanted."""
    point, space = at.point, at.point.data_space
    image = point.apply(steepest_descent(at, entries))
    wanted = space.inner(image, point.residual) / (space.norm(image) or 1.0)
    share = (wanted / point.norm) ** 2
    if share < min(_SIGNIFICANT**2 / point.misfit.count, _MOST_OF_THE_RESIDUAL):
        return False

    made = space.norm(point.apply(entries * (point.x - at.constraints.start)))
    return made < _NEVER_MOVED * wanted


def _can_still_fall(at: Situation) -> bool:
    """Whether a few undamped Krylov iterations would halve the residual."""
    point = at.point
    problem = Subspace(point, at.metric, [], None)
    residual = point.residual
    for _ in range(min(_PROBES, max(point.misfit.count // _READINGS_PER_PROBE, 1))):
        descent = at.restrict(point.pull_back(residual))
        if not problem.extend(at.restrict(at.metric.solve(descent))):
            break
        _, residual = problem.solution(_UNDAMPED * problem.scale)
    return point.data_space.norm(residual) ** 2 < (1 - _MOST_OF_THE_RESIDUAL) * point.norm**2
