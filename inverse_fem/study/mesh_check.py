"""The report that ``[check]`` asks for: is the mesh fine enough, and are the steps?"""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.noise.gains import with_gains
from inverse_fem.report.page import Page
from inverse_fem.report.supplement import Supplement
from inverse_fem.study.data.frequencies import has_modes, with_modes_of
from inverse_fem.study.load import Problem
from inverse_fem.study.refinements import RefinementIgnoredError
from inverse_fem.uncertainty.budget.finer import Level
from inverse_fem.uncertainty.budget.mesh import ENOUGH, Norm, mesh_check_of
from inverse_fem.uncertainty.forecast import reader

_CERTAIN = 1e-9
"""A prediction whose deviation is below this share of its size depends on no unknown."""

_SHARE_OF_CERTAIN = 1e-3
"""In place of a deviation, such a prediction's change is measured in this share of its size."""

_ROUNDING = 1e-11
"""A prediction below this share of its quantity's size elsewhere is zero, as by symmetry."""


def check_mesh(
    problem: Problem, result: Result, factor: int, predictions: Mapping[str, Any]
) -> Supplement:
    """Report what a mesh and steps that are finer by a factor change. Collective.

    ``predictions`` are those of result.json.
    """
    stop_if_asked()
    refinements = problem.refinements
    counterpart = partial(with_modes_of, result.model) if has_modes(result.model) else None
    finer = refinements.level(refinements.parts, factor, counterpart)
    check = mesh_check_of(result)
    if check is not None and (check.finer.ratio, check.finer.parts) == (factor, refinements.parts):
        change = check.values[1] - result.fitted
    else:
        try:
            change = with_gains(result, finer.readings(result.vector)) - result.fitted
        except RefinementIgnoredError as error:
            return _not_checked(factor, str(error))

    in_noise = Norm(result)(change)
    shifts = _shifts(problem, result, problem.kept_data(result) - change)
    moves = {name: _move(problem, result, finer, name, predictions[name]) for name in predictions}
    worst = max([in_noise, *np.abs(list(shifts.values())), *moves.values()])
    line = _finding(factor, in_noise, shifts, moves)
    is_doubted = check is not None and bool(check.too_coarse)
    fine_enough = bool(worst <= ENOUGH)
    verdict = "fine enough" if fine_enough else "too coarse; refine the mesh or the steps"

    def add_section(page: Page, _: Mapping[str, bytes]) -> None:
        page.section("Mesh and steps")
        page.verdict(fine_enough, verdict.capitalize(), f"{line}.")
        page.table(
            ["Unknown or prediction", "Shift in deviations"], [*shifts.items(), *moves.items()]
        )

    summary: dict[str, Any] = {"refine": factor, "change_in_noise": in_noise, "shifts": shifts}
    return Supplement(
        {"mesh_check": summary | {"predictions": moves, "fine_enough": fine_enough}},
        [f"{'mesh check':<15}{verdict}: {line}"],
        [] if fine_enough or is_doubted else [f"The mesh or the steps are too coarse: {line}."],
        add_section=add_section,
    )


def _not_checked(factor: int, why: str) -> Supplement:
    summary = {"refine": factor, "fine_enough": None, "not_checked": why}
    line = f"{'mesh check':<15}not made: {why}"
    return Supplement({"mesh_check": summary}, [line], [f"The mesh was not checked: {why}."])


def _finding(
    factor: int, in_noise: float, shifts: Mapping[str, float], moves: Mapping[str, float]
) -> str:
    line = f"{factor} times finer, the readings change by {in_noise:.2g} of the noise"
    if shifts:
        largest_shift = max(abs(shift) for shift in shifts.values())
        line += f", and the estimates by up to {largest_shift:.2g} deviations"
    if moves:
        name = max(moves, key=moves.__getitem__)
        line += f"; the prediction {name} moves by {moves[name]:.2g} deviations"
    return line


def _move(
    problem: Problem, result: Result, finer: Level, name: str, prediction: Mapping[str, Any]
) -> float:
    """Return how far a prediction moves on the finer mesh, in deviations, over all its times."""
    assert problem.uncertainty is not None
    stop_if_asked()
    what = problem.uncertainty.predictions[name]
    coarse = reader(problem.model, what, {}).linearize(result.vector).value
    change = finer.observing(what, {})(result.vector) - coarse
    deviation = np.linalg.norm(prediction["std"])
    size = np.linalg.norm(coarse)
    if deviation <= _CERTAIN * size:
        deviation = _SHARE_OF_CERTAIN * size
    move = float(np.linalg.norm(change) / (deviation or np.inf))
    is_rounding = move > ENOUGH and (
        max(size, np.linalg.norm(change)) < _ROUNDING * _size_nearby(problem, result, name)
    )
    return 0.0 if is_rounding else move


def _size_nearby(problem: Problem, result: Result, name: str) -> float:
    """Return the size that a prediction has if nothing cancels, or 0 if it is unknown. Collective.

    It is that of the quantity's absolute value over its region, or for a point over the domain.
    """
    assert problem.case.observe is not None
    settings = problem.setup.settings
    probe = settings.table("predict").value(name)
    probe = probe if isinstance(probe, dict) else {}
    quantity = probe.get("quantity") or settings.value("observe.quantity", "u")
    absolute = {
        "over": probe.get("over", "all"),
        "total": probe.get("total", False),
        "quantity": f"abs({quantity})",
    }
    try:
        what = problem.case.observe(Settings({name: absolute}, parent=settings), name)
        return float(np.linalg.norm(reader(problem.model, what, {}).linearize(result.vector).value))
    except InputError:
        return 0.0


def _shifts(problem: Problem, result: Result, corrected: Vector) -> dict[str, float]:
    """Return how far each estimate moves, in deviations, when the corrected data is fitted."""
    before = result.estimates
    if before is None:
        return {}
    with warnings.catch_warnings(action="ignore"):
        start: dict[str, Any] = {} if result.method == "map" else {"initial": result.vector}
        if problem.starts is not None:
            start["starts"] = [result.vector]
        after = problem.solve(data=corrected, robust=None, budget=False, **start).estimates
    if after is None:
        return {}
    with np.errstate(all="ignore"):
        shifts = np.nan_to_num((after.values - before.values) / before.std)
    return dict(zip(before.names, shifts.tolist(), strict=True))
