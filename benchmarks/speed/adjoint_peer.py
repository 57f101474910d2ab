"""Time to reach the discrepancy, against dolfinx-adjoint with L-BFGS-B.

Both find m in ∂u/∂t − ∇·(exp(m)∇u) = f, or in its steady form, from the same noisy states. The
time covers building the model and iterating; all forms are compiled beforehand.
"""

import time
from collections.abc import Callable
from typing import Any

import inverse_fem as ifem  # isort: skip
import dolfinx_adjoint as peer
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy.optimize import minimize

from benchmarks.report import Table

TAU = 1.05
NOISE = 1e-3
DURATION = 0.1
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
dx = ufl.dx(metadata={"quadrature_degree": 3})


class Case:
    """The problem on a mesh; with no ``steps`` it is steady."""

    def __init__(self, cells: int, steps: int) -> None:
        domain = ifem.box_mesh(MPI.COMM_SELF, [cells, cells])
        self.space = space = fem.functionspace(domain.mesh, ("Lagrange", 1))
        boundary = fem.locate_dofs_topological(space, 1, domain.facets("all"))
        self.bcs, self.steps = [fem.dirichletbc(0.0, boundary, space)], steps
        self.model = model = self.our_model()
        self.truth = model.parameter_space.vector(
            lambda x: np.exp(-((x[0] - 0.35) ** 2 + (x[1] - 0.6) ** 2) / 0.03)
        )
        self.data, self.noise = ifem.add_noise(model, model(self.truth), relative=NOISE)

    def residual(self, u: Any, previous: Any, m: Any, v: Any) -> ufl.Form:
        """Backward Euler, or the steady equation."""
        form = ufl.exp(m) * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx - 10 * v * dx
        return form + (u - previous) * (self.steps / DURATION) * v * dx if self.steps else form

    def our_model(self) -> ifem.ForwardModel:
        """The model in inverse_fem."""
        space, bcs = self.space, self.bcs
        if not self.steps:
            return ifem.StationaryModel(
                lambda u, m, v: self.residual(u, 0, m, v), space, space, bcs=bcs
            )
        times = np.linspace(0, DURATION, self.steps + 1)
        return ifem.TransientModel(
            lambda *a: self.residual(*a[:4]), space, space, times=times, bcs=bcs
        )

    def peer_objective(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """m ↦ ½‖r‖²/δ² and its gradient, on dolfinx-adjoint's tape."""
        pyadjoint.set_working_tape(pyadjoint.Tape())
        pyadjoint.continue_annotation()
        m, u, previous = (peer.Function(self.space) for _ in range(3))
        form = self.residual(
            ufl.TrialFunction(self.space), previous, m, ufl.TestFunction(self.space)
        )
        options = {"petsc_options": DIRECT, "adjoint_petsc_options": DIRECT}
        problem = peer.LinearProblem(*ufl.system(form), u=u, bcs=self.bcs, **options)
        self.alive = problem  # or the tape would have to build it again
        misfit = 0.0
        for row in np.atleast_2d(self.data):
            observed = peer.Function(self.space)
            observed.x.array[:] = row
            problem.solve()
            misfit += peer.assemble_scalar((u - observed) ** 2 * dx)
            if self.steps:
                peer.assign(u, previous)
        reduced = pyadjoint.ReducedFunctional(misfit * (0.5 / self.noise**2), pyadjoint.Control(m))
        pyadjoint.pause_annotation()
        trial = peer.Function(self.space)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            trial.x.array[:] = x
            return float(reduced(trial)), reduced.derivative().x.array.copy()

        return objective

    def gradient_gap(self) -> float:
        """The relative difference of the two gradients, half-way to the truth."""
        x, model = self.truth / 2, self.model
        linearization = model.linearize(x)
        dual = model.data_space.gram(linearization.value - self.data.ravel())
        ours = linearization.transpose(dual) / self.noise**2
        return float(np.linalg.norm(self.peer_objective()(x)[1] - ours) / np.linalg.norm(ours))

    def ours(self) -> np.ndarray:
        """The default method."""
        method = ifem.RangeRelaxedLM(tau=TAU)
        result = ifem.solve(self.our_model(), self.data, noise_level=self.noise, method=method)
        assert result.converged
        return result.vector

    def theirs(self) -> np.ndarray:
        """L-BFGS-B with 50 stored pairs, stopped by the same discrepancy."""

        def stop(intermediate_result: Any) -> None:
            if intermediate_result.fun <= TAU**2 / 2:
                raise StopIteration

        options = {"maxcor": 50, "ftol": 0, "gtol": 0, "maxiter": 2000}
        found = minimize(
            self.peer_objective(),
            0 * self.truth,
            jac=True,
            method="L-BFGS-B",
            callback=stop,
            options=options,
        )
        assert found.fun <= TAU**2 / 2
        return found.x


def tables() -> list[Table]:
    """A steady and a time-dependent problem."""
    table = Table(
        "Time to the discrepancy, 0.1% noise",
        "dolfinx-adjoint has sparse Cholesky factors, a misfit scaled by the noise, and SciPy's "
        "L-BFGS-B with 50 stored pairs. inverse_fem has its default method.",
    )
    for name, case in (
        ("steady, 128²", Case(128, 0)),
        ("steady, 256²", Case(256, 0)),
        ("20 time steps, 64²", Case(64, 20)),
    ):
        row: dict[str, Any] = {"problem": name, "gradient gap": case.gradient_gap()}
        for who, solve in (("peer", case.theirs), ("ours", case.ours)):
            began = time.perf_counter()
            x = solve()
            row[f"seconds, {who}"] = time.perf_counter() - began
            row[f"error, {who}"] = case.model.relative_error(x, case.truth)
        row["speed-up"] = row["seconds, peer"] / row["seconds, ours"]
        table.add(row, {"speed-up": (25 if case.steps else 5, 1e9), "gradient gap": (0, 1e-8)})
    return [table]
