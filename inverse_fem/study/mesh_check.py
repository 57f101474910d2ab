"""The table ``[check]``: is the mesh fine enough, and are the steps?"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from inverse_fem.core.model import ForwardModel
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.noise import Misfit
from inverse_fem.report.page import Page
from inverse_fem.report.supplement import Supplement
from inverse_fem.study.load import Problem
from inverse_fem.study.refined import Refined, refined
from inverse_fem.study.setup import Refinement
from inverse_fem.uncertainty.forecast import reader

ENOUGH = 0.5
"""A change below this share of the noise, or of a deviation, adds at most 12% to the error."""


def check_mesh(
    problem: Problem, result: Result, factor: int, predictions: Mapping[str, Any]
) -> Supplement:
    """Repeat the fitted forward solve, finer by a factor, and weigh the change. Collective.

    ``predictions`` are those of result.json.
    """
    model = problem.model
    finer = refined(problem.setup, model, Refinement(factor, factor), "check")
    change = finer.data(finer.parameter(model.parameter_space, result.vector)) - result.fitted

    data = problem.kept_data(result)
    in_noise = _share_of_noise(change, model, data, result)
    shifts = _shifts(problem, result, data - change)

    moves = {name: _move(problem, result, finer, name, predictions[name]) for name in predictions}
    worst = max([in_noise, *np.abs(list(shifts.values())), *moves.values()])
    line = _finding(factor, in_noise, shifts, moves)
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
        [] if fine_enough else [f"The mesh or the steps are too coarse: {line}."],
        add_section=add_section,
    )


def _share_of_noise(change: Vector, model: ForwardModel, data: Vector, result: Result) -> float:
    """Return the size of a change in the data over that of the noise, or else of the residual."""
    misfit = Misfit(model, data, result.noise_std, likelihood=True)
    norm = misfit.data_space.norm
    if result.noise_std is None:
        noise = norm(misfit.weigh(data - result.fitted))
    else:
        noise = misfit.unit_noise_level()
    return float(norm(misfit.weigh(change)) / (noise or np.finfo(float).tiny))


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
    problem: Problem, result: Result, finer: Refined, name: str, prediction: Mapping[str, Any]
) -> float:
    """Return how far a prediction moves on the finer mesh, in deviations, over all its times."""
    assert problem.uncertainty is not None and finer.case.observe is not None
    coarse = reader(problem.model, problem.uncertainty.predictions[name], {})
    fine = reader(
        finer.model, finer.case.observe(problem.setup.settings.table("predict"), name), {}
    )
    x = finer.parameter(problem.model.parameter_space, result.vector)
    change = fine.linearize(x).value - coarse.linearize(result.vector).value
    return float(np.linalg.norm(change) / (np.linalg.norm(prediction["std"]) or np.inf))


def _shifts(problem: Problem, result: Result, corrected: Vector) -> dict[str, float]:
    """Return how far each estimate moves, in deviations, when the corrected data is fitted."""
    before = result.estimates
    if before is None:
        return {}
    with warnings.catch_warnings(action="ignore"):
        start = {} if result.method == "map" else {"initial": result.vector}
        after = problem.solve(data=corrected, robust=None, **start).estimates
    if after is None:
        return {}
    with np.errstate(all="ignore"):
        shifts = np.nan_to_num((after.values - before.values) / before.std)
    return dict(zip(before.names, shifts.tolist(), strict=True))
