"""Every drawn model of natural frequencies passes every check, on one rank and on two."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from tests.generated.test_models import chosen_seeds

KINDS = ["field", "length", "logarithm", "regions", "coarse", "step"]
"""The seeds take these kinds of unknown in turn, in 1D and then in 2D."""

SLOW_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3, 4, 5, 6, 7, 9)]
SEEDS = chosen_seeds() or [0, *SLOW_SEEDS]


def draw(seed, comm, length=1.0, density=1.0):
    """Return a model and a point. The frequencies are in proportion to 1 / (length √density)."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    dim = 1 + seed // len(KINDS) % 2
    counts = [int(random.choice([20, 200]))] if dim == 1 else [int(random.choice([6, 14]))] * 2
    layers = {"lower": 0.4 * length, "upper": 0.6 * length}
    domain = ifem.box_mesh(comm, counts, [length] * dim, layers=layers)
    mesh = domain.mesh
    space = fem.functionspace(mesh, ("Lagrange", 1))
    dofs = fem.locate_dofs_topological(space, dim - 1, domain.facets("left"))
    bcs = [fem.dirichletbc(0.0, dofs, space)] if random.random() < 0.5 else []
    unit = fem.Constant(mesh, length)
    unit_density = fem.Constant(mesh, density)

    def profile(x):
        return 1.5 + np.sin(3 * x[0] / length + x[1] / length)

    coarse = ifem.box_mesh(comm, [4] * dim, [length] * dim).mesh
    unknown, value = {
        "field": (space, profile),
        "length": (ifem.ScalarSpace(mesh), 0.4),
        "logarithm": (ifem.Log(space), profile),
        "regions": (ifem.RegionValues(domain), {"lower": 0.7, "upper": 2.0}),
        "coarse": (fem.functionspace(coarse, ("Lagrange", 1)), profile),
        "step": (ifem.ScalarSpace(mesh), 0.437),
    }[kind]

    def coefficient(m):
        if kind == "step":
            return ufl.conditional(ufl.SpatialCoordinate(mesh)[0] < m.a * unit, 3.0, 1.0)
        return m.a

    def stiffness(u, m, v):
        return coefficient(m) * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx

    def mass(u, m, v):
        return unit_density * (coefficient(m) ** 2 + m.b) * u * v * ufl.dx

    def stretched(x, m):
        return x * (1 + m.a * x[0] / unit)

    model = ifem.EigenModel(
        stiffness,
        mass,
        space,
        {"a": unknown, "b": ifem.ScalarSpace(mesh)},
        modes=random.permutation(9)[:4] + 1,
        bcs=bcs,
        geometry=stretched if kind == "length" else None,
    )
    return model, model.parameter_space.vector({"a": value, "b": 0.8})


def readings_and_tangent(model, point):
    at = model.linearize(point)
    return np.array([at.value, at.apply(point**2)])


@pytest.mark.ranks
@pytest.mark.parametrize("seed", SEEDS)
def test_the_derivative_passes_both_tests(seed):
    model, point = draw(seed, MPI.COMM_WORLD)
    assert ifem.taylor_test(model, point).passed
    assert ifem.adjoint_test(model, point).passed


@pytest.mark.ranks
@pytest.mark.parametrize("seed", SEEDS)
def test_ranks_units_and_shortcuts_change_nothing(seed):
    with ifem.no_shortcuts():
        expected = readings_and_tangent(*draw(seed, MPI.COMM_SELF))
    found = readings_and_tangent(*draw(seed, MPI.COMM_WORLD, length=1e-5, density=1e-8))
    np.testing.assert_allclose(found / 1e9, expected, rtol=1e-7)
