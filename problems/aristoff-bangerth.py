"""The benchmark of Aristoff and Bangerth (SIAM Review 65, 2023): 64 coefficients, 169 readings.

−∇·(a∇u) = 10 on the unit square, with a constant on each of 8 × 8 squares. The bilinear elements
on 32 × 32 squares are part of the definition.
"""

import inverse_fem as ifem  # isort: skip
import ufl
from dolfinx import fem

SENSORS = [(i / 14, j / 14) for i in range(1, 14) for j in range(1, 14)]


def build(comm):
    domain = ifem.box_mesh(comm, [32, 32], cell_type="tensor")
    squares = ifem.box_mesh(comm, [8, 8], cell_type="tensor").mesh
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    rim = fem.locate_dofs_topological(space, 1, domain.facets("all"))

    def residual(u, a, v):
        return (a * ufl.dot(ufl.grad(u), ufl.grad(v)) - 10 * v) * ufl.dx

    return ifem.StationaryModel(
        residual,
        space,
        ifem.Log(fem.functionspace(squares, ("DG", 0))),
        bcs=[fem.dirichletbc(0.0, rim, space)],
        observe=ifem.PointSensors(SENSORS),
        initial=1.0,
    )
