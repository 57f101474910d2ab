"""Small models of every kind, and helpers that several test files share."""

import inverse_fem as ifem  # isort: skip
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

COMM = MPI.COMM_WORLD


def square(cells=6, degree=1, **options):
    """A mesh, a Lagrange space on it, and u = 0 on its boundary."""
    domain = ifem.box_mesh(COMM, [cells, cells], **options)
    space = fem.functionspace(domain.mesh, ("Lagrange", degree))
    return domain, space, dirichlet(domain, space)


def dirichlet(domain, space, region="all", value=0.0):
    dofs = fem.locate_dofs_topological(space, domain.dim - 1, domain.facets(region))
    return [fem.dirichletbc(value, dofs, space)]


def taylor_hood(domain, walls):
    """The space of a flow's velocity and pressure, and no slip on these facets."""
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    space = fem.functionspace(domain.mesh, basix.ufl.mixed_element(parts))
    velocities, _ = space.sub(0).collapse()
    dofs = fem.locate_dofs_topological((space.sub(0), velocities), 1, walls)
    return space, [fem.dirichletbc(fem.Function(velocities), dofs, space.sub(0))]


def grid(count):
    line = np.linspace(0, 1, count + 2)[1:-1]
    return np.array([(x, y) for y in line for x in line])


def bump(x):
    return np.exp(-((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2) / 0.1)


def laplace(u, v, coefficient=1.0):
    return coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx


def linear_model(matrix, parameters=None, data=None):
    return ifem.ArrayModel(
        lambda x: matrix @ x,
        lambda x, h: matrix @ h,
        lambda x, d: d @ matrix,
        parameters or matrix.shape[1],
        data or matrix.shape[0],
    )


def blur(rows=200, columns=30, **options):
    """A mildly nonlinear deconvolution, and its truth."""
    nodes = np.linspace(0, 1, columns)
    kernel = np.exp(-((np.linspace(0, 1, rows)[:, None] - nodes) ** 2) / 0.01) / columns
    model = ifem.ArrayModel(
        lambda x: kernel @ np.exp(x),
        lambda x, h: kernel @ (np.exp(x) * h),
        lambda x, d: np.exp(x) * (d @ kernel),
        columns,
        rows,
        **options,
    )
    return model, 0.5 * np.sin(5 * nodes)


def coefficient(cells=6, **options):
    """−∇·(exp(m)∇u) = 10."""
    _, space, bcs = square(cells)

    def residual(u, m, v):
        return laplace(u, v, ufl.exp(m)) - 10 * v * ufl.dx

    return ifem.StationaryModel(residual, space, space, bcs=bcs, **options), bump


def growth(cells=5, steps=4, **options):
    """Nonlinear reaction-diffusion in time."""
    _, space, _ = square(cells)

    def spatial(u, m, v, t):
        return laplace(u, v, 0.05) - m * u * (1 - u) * v * ufl.dx

    times = np.linspace(0, 1, steps + 1)
    model = ifem.TransientModel(
        ifem.theta_scheme(spatial), space, space, times=times, initial_state=0.3, **options
    )
    return model, bump


def dense(operator, size):
    """The matrix of a linear function."""
    return np.array([operator(unit) for unit in np.eye(size)]).T


def assert_derivatives(model, at=None, affine=False):
    taylor, adjoint = ifem.taylor_test(model, at), ifem.adjoint_test(model, at)
    assert adjoint.mismatch <= 1e-9, adjoint
    assert taylor.passed, taylor
    assert affine or abs(taylor.rates[-1] - 2) < 0.1, taylor
