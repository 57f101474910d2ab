"""Every drawn model of readings between poles passes every check, on one rank and on two."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from tests.generated.test_models import chosen_seeds

ELEMENTS = [(2, "simplex", 2), (1, "simplex", 3), (2, "tensor", 1), (3, "simplex", 1)]
"""The seeds take these dimensions, cells and degrees in turn."""

SEEDS = chosen_seeds() or [0, 4, 8, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))]


def conduction(u, v, wavenumber):
    squared = fem.Constant(u.ufl_function_space().mesh, wavenumber**2)
    return (ufl.inner(ufl.grad(u), ufl.grad(v)) + squared * u * v) * ufl.dx


def draw(seed, comm):
    """Return a model, a point, and the readings there by one assembled form for each wave."""
    random = np.random.default_rng(seed)
    dim, cell_type, degree = ELEMENTS[seed % len(ELEMENTS)]
    length = 10.0 ** random.integers(-3, 4)
    divisions = random.integers(2, 5, dim).tolist()
    mesh = ifem.box_mesh(MPI.COMM_SELF, divisions, [length] * dim, cell_type).mesh
    space = fem.functionspace(mesh, ("Lagrange", degree))
    nodes = space.tabulate_dof_coordinates()[:, :dim]
    held = np.flatnonzero(nodes[:, 0] < 1e-9 * length).astype(np.int32)
    bcs = [fem.dirichletbc(0.0, held, space)] if random.random() < 0.5 else []
    dofs = random.choice(np.setdiff1d(np.arange(len(nodes)), held), random.integers(1, 6))
    sources, sensors = random.normal(size=(2, random.integers(1, 9), len(dofs)))
    waves = [
        ifem.Wave(random.uniform(0.5, 4) / length, random.uniform(0.1, 2))
        for _ in range(random.integers(1, 4))
    ]
    owners = random.integers(0, 6, len(space.dofmap.list))
    options = {"bcs": bcs, "parameter_of_cell": owners, "waves": waves, "comm": comm}
    model = ifem.ReciprocalModel(conduction, space, nodes[dofs], sources, sensors, **options)
    point = 10.0 ** random.integers(-3, 4) * np.exp(random.normal(size=owners.max() + 1))

    sigma = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    sigma.x.array[:] = point[owners]
    readings = 0.0
    for wavenumber, weight in waves:
        form = conduction(ufl.TrialFunction(space), ufl.TestFunction(space), wavenumber)
        solver = ifem.LoadSolver(sigma * form.integrals()[0].integrand() * ufl.dx, bcs)
        transfers = solver.solve(np.eye(len(nodes))[dofs])[:, dofs]
        readings += weight * np.einsum("ri,ij,rj->r", sources, transfers, sensors)
    return model, point, readings


def require_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.ranks
@pytest.mark.parametrize("seed", SEEDS)
def test_a_reciprocal_model_passes_every_check(seed):
    model, point, readings = draw(seed, MPI.COMM_WORLD)
    at = model.linearize(point)
    require_same(at.value, readings)
    assert ifem.taylor_test(model, point).passed
    assert ifem.adjoint_test(model, point).passed

    with ifem.no_shortcuts():
        plain = draw(seed, MPI.COMM_SELF)[0].linearize(point)
    jacobian = at.transpose_many(np.eye(len(readings)))
    require_same(plain.transpose_many(np.eye(len(readings))), jacobian)
    require_same(plain.apply_many(np.eye(len(point))), jacobian.T)
