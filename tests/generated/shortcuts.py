"""Counting the shortcuts that a model takes, and bringing them within reach of small meshes."""

from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest import mock

from inverse_fem.fem.derivatives.stage import Stage
from inverse_fem.fem.equation import Equation
from inverse_fem.fem.maps import Watch
from inverse_fem.fem.solvers import choice
from inverse_fem.fem.solvers.fast_poisson import FastPoissonSolver
from inverse_fem.fem.solvers.frontal import Frontal
from inverse_fem.fem.stationary import StationaryModel
from inverse_fem.fem.stepping import sweeps
from inverse_fem.fem.stepping.affine import AffineStep
from inverse_fem.fem.stepping.responses import Responses


def _always(result, *arguments, **keywords):
    return True


def _is_something(result, *arguments):
    return result is not None


def _is_unchanged(changed, watch):
    return not changed


def _is_a_block(result, equation, start, residual):
    return start.ndim == 2


def _share_a_solver(result, stage, loads, transpose):
    solvers = [experiment.solver for experiment in stage.experiments if experiment.solver]
    return len(set(map(id, solvers))) < len(solvers)


def _keeps_the_state(result, model, experiment):
    return experiment in model._latest


SHORTCUTS = {
    "kept matrices": (Watch, "changed", _is_unchanged),
    "shared factors": (Stage, "solve", _share_a_solver),
    "experiments in one block": (Equation, "correct", _is_a_block),
    "warm starts": (StationaryModel, "_solve", _keeps_the_state),
    "affine steps": (AffineStep, "posed", _always),
    "stored steps": (sweeps, "store_steps", _is_something),
    "responses": (Responses, "apply", _always),
    "own factors": (Frontal, "solve", _always),
    "sine transforms": (FastPoissonSolver, "solve", _always),
}
"""For each shortcut: where it is taken, and how the result and the arguments show that it was."""

LIMITS = {
    "default": {},
    "own factors": {"FRONTAL_FROM": 0},
    "library factors": {"FRONTAL_FROM": 10**9},
    "multigrid": {"DIRECT_LIMIT": {1: 1, 2: 1, 3: 1}, "LAST_RESORT": 10**6},
}
"""For each solver, the limits on a matrix's size under which every mesh gets it.

Multigrid keeps the factors that it falls back on, as it does just above its real limit.
"""


@contextmanager
def counting():
    """Give a counter of the shortcuts that the block takes."""
    counts = Counter()

    def counted(name, function, is_taken):
        def wrapper(*arguments, **keywords):
            result = function(*arguments, **keywords)
            if is_taken(result, *arguments, **keywords):
                counts[name] += 1
            return result

        return wrapper

    with ExitStack() as stack:
        for name, (owner, attribute, is_taken) in SHORTCUTS.items():
            wrapper = counted(name, getattr(owner, attribute), is_taken)
            stack.enter_context(mock.patch.object(owner, attribute, wrapper))
        yield counts


@contextmanager
def choosing(solver):
    """Give small matrices the solver that large ones get."""
    with ExitStack() as stack:
        for name, limit in LIMITS[solver].items():
            stack.enter_context(mock.patch.object(choice, name, limit))
        yield
