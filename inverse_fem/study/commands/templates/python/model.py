"""Your forward model. The tangent and the adjoint are derived from the residual."""

from typing import Any

import inverse_fem as ifem  # isort: skip  (first, so that DOLFINx finds MPI)
import ufl
from dolfinx import fem


def build(domain: Any, observe: Any, source: float = 10.0) -> Any:
    """``domain`` and ``observe`` come from problem.toml; ``source`` from its [model.options]."""
    states = fem.functionspace(domain.mesh, ("Lagrange", 2))
    unknowns = fem.functionspace(domain.mesh, ("Lagrange", 1))

    # u = 0 on the whole boundary. A region's name or number may stand in place of "all".
    boundary = fem.locate_dofs_topological(states, domain.dim - 1, domain.facets("all"))
    bcs = [fem.dirichletbc(0.0, boundary, states)]

    def residual(u: Any, m: Any, v: Any) -> ufl.Form:
        """The weak form of −∇·(exp(m)∇u) = source: state u, unknown m, test function v."""
        return ufl.exp(m) * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx - source * v * ufl.dx

    return ifem.StationaryModel(residual, states, unknowns, bcs=bcs, observe=observe)
