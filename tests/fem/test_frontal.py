"""Our own sparse factors against dense algebra, on meshes that are hard to cut."""

import inverse_fem as ifem  # isort: skip
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from inverse_fem.fem.domains.tagged import mesh_from_arrays
from inverse_fem.fem.solvers import choice
from inverse_fem.fem.solvers.frontal import Frontal, library
from inverse_fem.fem.solvers.frontal.elimination import Elimination
from inverse_fem.fem.solvers.frontal.part import Part
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import assemble_matrix
from tests.problems import COMM

pytestmark = pytest.mark.ranks

P1, P2 = (basix.ufl.element("Lagrange", "triangle", degree) for degree in (1, 2))
ELEMENTS = {
    "quadratic": P2,
    "vector": ("Lagrange", 1, (2,)),
    "mixed": basix.ufl.mixed_element([P2, P1]),
    "discontinuous": ("DG", 1),
}


def system(element, drift, cells=(7, 5), scale=1.0, **box):
    """Diffusion, reaction and drift; with a penalty on jumps if the element has any."""
    mesh = ifem.box_mesh(COMM, cells, **box).mesh
    if element == ELEMENTS["discontinuous"]:  # terms on facets need ghost cells
        alone = ifem.box_mesh(COMM.Split(COMM.rank), cells).mesh.geometry
        mesh = mesh_from_arrays(COMM, alone.x, alone.dofmaps[0], "triangle").mesh
    space = fem.functionspace(mesh, element)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    scale, drift = fem.Constant(mesh, scale), fem.Constant(mesh, drift)
    inside = ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u + drift * u.dx(0), v)
    form = scale * inside * ufl.dx
    if element == ELEMENTS["discontinuous"]:
        form += scale * ufl.jump(u) * ufl.jump(v) * ufl.dS
    return assemble_matrix(form), space


def assert_solves(matrix, solve, count):
    starts, columns, values = matrix.mat.getValuesCSR()
    rows = sparse.csr_array((values, columns, starts), (len(starts) - 1, matrix.mat.size[1]))
    dense = np.vstack(COMM.allgather(rows.toarray()))
    loads = np.random.default_rng(count).normal(size=(count, len(dense)))
    mine = slice(*matrix.mat.getOwnershipRange())
    for transpose in False, True:
        expected = np.linalg.solve(dense.T if transpose else dense, loads.T).T
        found = solve(np.ascontiguousarray(loads[:, mine]), transpose)
        assert_allclose(found, expected[:, mine], atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("drift", [0.0, 2.0])
@pytest.mark.parametrize("name", ELEMENTS)
def test_any_element_with_one_load_or_many(name, drift):
    matrix, space = system(ELEMENTS[name], drift)
    factors = Frontal(Part(matrix, space), symmetric=not drift)
    for count in 1, 5, 6:
        matrix.mat.scale(3.0)
        factors.factorize()
        assert_solves(matrix, factors.solve, count)


@settings(max_examples=10)
@given(st.integers(1, 24), st.integers(1, 6), st.integers(-12, 12), st.sampled_from([1, 30]))
def test_any_box_in_any_units(across, up, power, grading):
    matrix, space = system(P2, 1.0, (across, up), 10.0**power, grading=grading)
    factors = Frontal(Part(matrix, space), symmetric=False)
    factors.factorize()
    assert_solves(matrix, factors.solve, 2)


@pytest.mark.parametrize("seed", range(4))
def test_the_points_may_say_nothing_about_the_pattern(seed):
    random, size, kept = np.random.default_rng(seed), 150, seed
    matrix = sparse.random_array((size, size), density=0.03, rng=random) + 9 * sparse.eye_array(
        size
    )
    points = random.integers(0, 1 + 3 * seed, (size - kept, 2)).astype(float)
    elimination = Elimination(matrix.tocsr(), points, kept, symmetric=False)
    left = elimination.factorize(matrix.tocsr())
    inverse = np.linalg.inv(matrix.toarray())
    assert_allclose(np.linalg.inv(left), inverse[:kept, :kept], atol=1e-13)

    work = np.zeros((size, 1))
    work[elimination.place[-1]] = 1.0
    elimination.forward(work, False)
    work[size - kept :] = np.linalg.solve(left, work[size - kept :])
    elimination.backward(work, False)
    assert_allclose(work[elimination.place, 0], inverse[:, -1], atol=1e-13)


@pytest.mark.parametrize("compiles", [True, False])
def test_they_are_chosen_in_2d_unless_they_cannot_be_compiled(compiles, monkeypatch):
    monkeypatch.setattr(choice, "FRONTAL_FROM", 10)
    if not compiles:
        monkeypatch.setattr(library, "kernels", lambda: None)
    matrix, space = system(P2, 1.0)
    solver = LinearSolver(matrix, space, "state")
    assert isinstance(solver.method.factors, Frontal) == compiles
    assert_solves(matrix, lambda loads, transpose: solver.solve(loads, transpose=transpose), 3)


def test_a_zero_pivot_gives_way_to_factors_that_pivot(monkeypatch):
    monkeypatch.setattr(choice, "FRONTAL_FROM", 10)
    matrix, space = system(P1, 0.0)
    starts, columns, values = matrix.mat.getValuesCSR()
    first = matrix.mat.getOwnershipRange()[0]
    rows = first + np.arange(len(starts) - 1).repeat(np.diff(starts))
    matrix.mat.setValuesCSR(starts, columns, np.where(rows * columns % 7 == 3, 2.0, 0 * values + 1))
    matrix.mat.assemble()
    solver = LinearSolver(matrix, space, "state")
    assert not isinstance(solver.method.factors, Frontal)
    assert_solves(matrix, lambda loads, transpose: solver.solve(loads, transpose=transpose), 1)
