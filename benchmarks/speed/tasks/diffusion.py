"""Find m in ∂u/∂t − ∇·(exp(m)∇u) = f, or in its steady form, from noisy states.

The arguments are the cells a side and the time steps, of which a steady problem has none. The
time covers building the model and iterating. All forms are compiled beforehand.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import inverse_fem as ifem  # isort: skip
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

# A method stops once the residual is within this many times the noise.
TAU = 1.05
# The noise is this fraction of the data.
NOISE = 1e-3
# A time-dependent problem ends at this time.
DURATION = 0.1


class Diffusion:
    """The problem on the unit square, with its truth and its noisy data."""

    def __init__(self, cells: int, steps: int) -> None:
        domain = ifem.box_mesh(MPI.COMM_SELF, [cells, cells])
        self.steps = steps
        self.space = fem.functionspace(domain.mesh, ("Lagrange", 1))
        self.dx = ufl.dx(metadata={"quadrature_degree": 3})
        boundary = fem.locate_dofs_topological(self.space, 1, domain.facets("all"))
        self.bcs = [fem.dirichletbc(0.0, boundary, self.space)]
        self.model = self.build_model()
        self.truth = self.model.parameter_space.vector(
            lambda x: np.exp(-((x[0] - 0.35) ** 2 + (x[1] - 0.6) ** 2) / 0.03)
        )
        self.data, self.noise = ifem.add_noise(self.model, self.model(self.truth), relative=NOISE)

    def residual(self, u: Any, previous: Any, m: Any, v: Any) -> ufl.Form:
        """Return the weak form of a backward Euler step, or of the steady equation."""
        form = ufl.exp(m) * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx - 10 * v * self.dx
        if self.steps:
            form += (u - previous) * (self.steps / DURATION) * v * self.dx
        return form

    def build_model(self) -> ifem.ForwardModel:
        """Return a new model in inverse_fem."""
        space = self.space
        if not self.steps:
            return ifem.StationaryModel(
                lambda u, m, v: self.residual(u, 0, m, v), space, space, bcs=self.bcs
            )
        times = np.linspace(0, DURATION, self.steps + 1)
        return ifem.TransientModel(
            lambda *arguments: self.residual(*arguments[:4]),
            space,
            space,
            times=times,
            bcs=self.bcs,
        )

    def report(self, solve: Callable[["Diffusion"], np.ndarray]) -> None:
        """Print the time that a solver takes on this problem, and the error of its answer."""
        began = time.process_time()
        answer = solve(self)
        seconds = time.process_time() - began
        error = self.model.relative_error(answer, self.truth)
        print(json.dumps({"seconds": seconds, "error": error}))


def default_method(problem: Diffusion) -> np.ndarray:
    """Return the answer of inverse_fem's default method."""
    method = ifem.RangeRelaxedLM(tau=TAU)
    model = problem.build_model()
    result = ifem.solve(model, problem.data, noise_level=problem.noise, method=method)
    if not result.converged:
        raise RuntimeError(f"inverse_fem did not reach the discrepancy: {result.reason}")
    return result.vector


if __name__ == "__main__":
    cells, steps = map(int, sys.argv[1:])
    default_method(Diffusion(8, steps))  # This compiles the forms.
    Diffusion(cells, steps).report(default_method)
