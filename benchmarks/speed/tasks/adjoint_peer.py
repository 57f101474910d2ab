"""Solve the problem of ``diffusion`` with dolfinx-adjoint and L-BFGS-B, for the same arguments."""

import sys

from benchmarks.speed.tasks.diffusion import TAU, Diffusion  # isort: skip
import dolfinx_adjoint
import numpy as np
import pyadjoint
import ufl
from scipy.optimize import OptimizeResult, minimize

# The peer solves with sparse Cholesky factors.
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
# The two codes solve the same problem if their gradients differ by less than this fraction.
GRADIENT_TOLERANCE = 1e-8


class Misfit:
    """The function m ↦ ½‖r‖²/δ² with its gradient, on dolfinx-adjoint's tape."""

    def __init__(self, problem: Diffusion) -> None:
        space = problem.space
        pyadjoint.set_working_tape(pyadjoint.Tape())
        pyadjoint.continue_annotation()
        m = dolfinx_adjoint.Function(space)
        u = dolfinx_adjoint.Function(space)
        previous = dolfinx_adjoint.Function(space)
        form = problem.residual(ufl.TrialFunction(space), previous, m, ufl.TestFunction(space))
        # The tape would have to build the equation again if nothing held it.
        self.equation = dolfinx_adjoint.LinearProblem(
            *ufl.system(form),
            u=u,
            bcs=problem.bcs,
            petsc_options=DIRECT,
            adjoint_petsc_options=DIRECT,
        )
        squares = 0.0
        for state in np.atleast_2d(problem.data):
            observed = dolfinx_adjoint.Function(space)
            observed.x.array[:] = state
            self.equation.solve()
            squares += dolfinx_adjoint.assemble_scalar((u - observed) ** 2 * problem.dx)
            if problem.steps:
                dolfinx_adjoint.assign(u, previous)
        misfit = squares * (0.5 / problem.noise**2)
        self.reduced = pyadjoint.ReducedFunctional(misfit, pyadjoint.Control(m))
        pyadjoint.pause_annotation()
        self.trial = dolfinx_adjoint.Function(space)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        self.trial.x.array[:] = x
        return float(self.reduced(self.trial)), self.reduced.derivative().x.array.copy()


def check_gradients(problem: Diffusion) -> None:
    """Raise an error unless the two codes have the same gradient, half-way to the truth."""
    x = problem.truth / 2
    linearization = problem.model.linearize(x)
    dual = problem.model.data_space.gram(linearization.value - problem.data.ravel())
    ours = linearization.transpose(dual) / problem.noise**2
    _, theirs = Misfit(problem)(x)
    gap = np.linalg.norm(theirs - ours) / np.linalg.norm(ours)
    if not gap <= GRADIENT_TOLERANCE:
        raise RuntimeError(f"The gradients of the two codes differ by {gap:.1e} of their norm")


def quasi_newton(problem: Diffusion) -> np.ndarray:
    """Return the answer of L-BFGS-B with 50 stored pairs, stopped by the same discrepancy."""
    target = TAU**2 / 2

    def stop(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun <= target:
            raise StopIteration

    found = minimize(
        Misfit(problem),
        np.zeros_like(problem.truth),
        jac=True,
        method="L-BFGS-B",
        callback=stop,
        options={"maxcor": 50, "ftol": 0, "gtol": 0, "maxiter": 2000},
    )
    if found.fun > target:
        raise RuntimeError(f"L-BFGS-B did not reach the discrepancy: {found.message}")
    return found.x


if __name__ == "__main__":
    problem = Diffusion(*map(int, sys.argv[1:]))
    check_gradients(problem)  # This also compiles the forms.
    problem.report(quasi_newton)
