"""Tangent and adjoint calls, against regpy's Levenberg–Marquardt on the same operator."""

import itertools
import logging
from typing import Any

import numpy as np
import scipy.linalg
from regpy.hilbert import L2
from regpy.operators import Operator
from regpy.solvers import Setting
from regpy.solvers.nonlinear.irgnm import LevenbergMarquardt
from regpy.vecsps import NumPyVectorSpace

import inverse_fem as ifem
from benchmarks.report import Table
from inverse_fem.core.spaces import Space
from inverse_fem.study.load import Problem

PROBLEMS = {
    "groundwater": {"mesh.cells": 24},
    "elliptic": {"mesh.cells": 32, "noise.level": 0.001},
    "nonsmooth": {
        "mesh.cells": 32,
        "model.start": "zero",
        "noise.norm": 1e-4,
        "model.tuned": False,
    },
    "advection-diffusion": {"mesh.cells": 24},
}
TAU = 1.05


def _root(space: Space) -> np.ndarray:
    """The C with CᵀC = G, which maps a space to Euclidean coordinates."""
    return scipy.linalg.cholesky(np.array([space.gram(unit) for unit in np.eye(space.size)]))


class SameOperator(Operator):
    """A model in coordinates where regpy's Euclidean norms are the model's own norms."""

    def __init__(self, model: ifem.ForwardModel) -> None:
        spaces = (model.parameter_space, model.data_space)
        super().__init__(*(NumPyVectorSpace((space.size,)) for space in spaces))
        self.model, self.calls = model, 0
        self.to_x, self.to_y = map(_root, spaces)
        self.from_x = np.linalg.inv(self.to_x)

    def _eval(self, x: np.ndarray, differentiate: bool = False) -> np.ndarray:
        linearization = self.model.linearize(self.from_x @ x)
        if differentiate:
            self.linearization = linearization
        return self.to_y @ linearization.value

    def _derivative(self, h: np.ndarray) -> np.ndarray:
        self.calls += 1
        return self.to_y @ self.linearization.apply(self.from_x @ h)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        self.calls += 1
        return self.linearization.transpose(y @ self.to_y) @ self.from_x


def _regpy(
    problem: Problem, operator: SameOperator, damping: float, ratio: float
) -> tuple[float, float]:
    """Calls and error at the discrepancy; infinite if it is not reached."""
    operator.calls = 0
    data, start = operator.to_y @ problem.data, operator.to_x @ problem.model.initial
    solver = LevenbergMarquardt(Setting(operator, L2, L2), data, damping, ratio, start)
    try:
        for x, y in itertools.islice(solver, 100):
            if np.linalg.norm(y - data) <= TAU * problem.noise_level:
                return operator.calls, problem.model.relative_error(
                    operator.from_x @ x, problem.truth
                )
    except ifem.SolveError:
        pass
    return np.inf, np.inf


def _floor(problem: Problem, operator: SameOperator, solution: np.ndarray) -> int:
    """The calls of one minimal-residual Krylov run with the Jacobian at the solution."""
    at = problem.model.linearize(solution)
    jacobian = operator.to_y @ np.array([at.apply(unit) for unit in operator.from_x.T]).T
    left = data = operator.to_y @ (
        problem.data - at.value + at.apply(solution - problem.model.initial)
    )
    basis = np.zeros((len(solution), 0))
    while np.linalg.norm(left) > TAU * problem.noise_level and basis.shape[1] < len(solution):
        basis = np.linalg.qr(np.column_stack([basis, left @ jacobian]))[0]
        images = jacobian @ basis
        left = data - images @ np.linalg.lstsq(images, data)[0]
    return 2 * basis.shape[1]


def tables() -> list[Table]:
    """regpy with its ordinary settings, and with the best of a grid for each problem."""
    logging.disable(logging.WARNING)
    table = Table(
        "Tangent and adjoint calls to the discrepancy",
        "All use the L² penalty and τ = 1.05. *Ordinary* is regpy's default ratio of 2/3 and its "
        "default inner tolerances, with the better start of α = 1 (its default) and α = ‖J‖². "
        "*Tuned* is the best, for each problem, of the starts ‖J‖² × (1, 0.1, 0.01) and the "
        "ratios 2/3, 1/2, 1/4 and 1/10; the runs that find it are not counted. *Floor* is "
        "one undamped Krylov run to the discrepancy, given the Jacobian at the solution.",
    )
    for name, changes in PROBLEMS.items():
        problem = ifem.load_problem(name, changes)
        model = problem.model
        ours = problem.solve(method=ifem.RangeRelaxedLM(tau=TAU), bounds=None)
        experiments = len(getattr(model, "equations", [model]))
        calls = (ours.counts.tangent + ours.counts.adjoint) // experiments
        first = problem.solve(method=ifem.GeometricLM(max_iterations=1), bounds=None)
        scale, operator = first.history[1].damping, SameOperator(model)
        ordinary = min(_regpy(problem, operator, start, 2 / 3) for start in (1.0, scale))
        grid = itertools.product((1, 0.1, 0.01), (2 / 3, 0.5, 0.25, 0.1))
        tuned = min(_regpy(problem, operator, share * scale, ratio) for share, ratio in grid)
        row: dict[str, Any] = {"problem": name, "calls": calls, "error": ours.relative_error}
        for label, (theirs, error) in (("ordinary", ordinary), ("tuned", tuned)):
            row |= {f"calls, {label}": theirs, f"error, {label}": error}
            row[f"share of {label}"] = calls / theirs
        row["calls, floor"] = _floor(problem, operator, ours.vector)
        table.add(row, {"share of ordinary": (0, 0.5)})
    sums = {key: sum(row[key] for row in table.rows) for key in table.rows[0] if "calls" in key}
    shares = {f"share of {k}": sums["calls"] / sums[f"calls, {k}"] for k in ("ordinary", "tuned")}
    table.add({"problem": "all four", **sums, **shares})
    return [table]
