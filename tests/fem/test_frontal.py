"""Our own sparse factors against dense algebra, on meshes that are hard to cut."""

import inverse_fem as ifem  # isort: skip
from unittest.mock import patch

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import example, given, settings, strategies as st
from numpy.testing import assert_allclose
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks import factors as factors_benchmark
from benchmarks.factors import grid
from inverse_fem.fem.domains.tagged import mesh_from_arrays
from inverse_fem.fem.solvers import choice
from inverse_fem.fem.solvers.frontal import Frontal, elimination, ordering
from inverse_fem.fem.solvers.frontal.elimination import LANES, Elimination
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


def assert_inverts(matrix, kept=0, symmetric=False):
    """Hold the factors in both orders to the dense inverse."""
    graph = (abs(matrix) + abs(matrix.T)).astype(bool)
    for order in ordering.by_dissection, ordering.by_minimum_degree:
        with patch.object(elimination, "choose_ordering", return_value=order(graph, kept)):
            assert_eliminates(matrix, kept, symmetric)


def assert_eliminates(matrix, kept, symmetric):
    """Hold the Schur complement and the solutions of both kernel widths to the dense inverse."""
    size = matrix.shape[0]
    factors = Elimination(matrix, kept, symmetric)
    left = factors.factorize(matrix)
    inverse = np.linalg.inv(matrix.toarray())
    assert_allclose(np.linalg.inv(left), inverse[:kept, :kept], atol=1e-12)

    for columns in 1, LANES:
        loads = np.random.default_rng(columns).normal(size=(size, columns))
        work = np.empty_like(loads)
        work[factors.place] = loads
        factors.forward(work, False)
        work[size - kept :] = np.linalg.solve(left, work[size - kept :])
        factors.backward(work, False)
        assert_allclose(work[factors.place], inverse @ loads, atol=1e-12)


def dominant(pattern):
    """Add a diagonal with which no pivoting is needed."""
    pattern = sparse.csr_array(pattern)
    return sparse.csr_array(pattern + sparse.diags_array(1 + abs(pattern).sum(axis=1)))


@settings(max_examples=40)
@given(st.integers(1, 150), st.sampled_from([0, 0.005, 0.02, 0.1, 1]), st.integers(0, 9))
@example(size=2, density=1, kept=2)
def test_any_pattern_from_diagonal_to_dense(size, density, kept):
    pattern = sparse.random_array((size, size), density=density, rng=size)
    assert_inverts(dominant(pattern), min(kept, size))
    assert_inverts(dominant(pattern + pattern.T), min(kept, size), symmetric=True)


def lattice(across, up):
    """The pattern of linear elements on a grid of points, in a random numbering."""
    along = [sparse.eye_array(count) for count in (across, up)]
    onward = [sparse.eye_array(count, k=1) for count in (across, up)]
    edges = sparse.kron(along[0], onward[1]) + sparse.kron(onward[0], along[1] + onward[1])
    numbering = np.random.default_rng(0).permutation(across * up)
    return dominant(edges + edges.T)[numbering][:, numbering]


def with_dense_row(matrix):
    row = np.ones((1, matrix.shape[0]))
    return dominant(sparse.block_array([[matrix, row.T], [row, None]]))


def on_mesh(domain, **element):
    matrix, space, _ = factors_benchmark.system(domain, **element)
    return Part(matrix, space).entries()


HARD_TO_ORDER = {
    "dipping": lambda: on_mesh(grid(factors_benchmark.dipping, 70, 70)),
    "pipe": lambda: on_mesh(grid(factors_benchmark.pipe_wall, 70, 70)),
    "well": lambda: on_mesh(grid(factors_benchmark.well, 70, 70)),
    "quadratic": lambda: on_mesh(grid(factors_benchmark.dipping, 35, 35), degree=2),
    "unstructured": lambda: on_mesh(factors_benchmark.disc(5000, 2.0)),
    "slivers": lambda: on_mesh(factors_benchmark.scattered(5000, 30)),
    "shuffled": lambda: lattice(70, 70),
    "strip": lambda: lattice(400, 12),
    "islands": lambda: sparse.block_diag([lattice(50, 50), sparse.eye_array(99)] * 2, "csr"),
    "dense row": lambda: with_dense_row(lattice(70, 70)),
}


@pytest.mark.skipif(COMM.size > 1, reason="each rank orders its part alone")
@pytest.mark.parametrize("name", HARD_TO_ORDER)
def test_the_fill_is_near_that_of_minimum_degree(name):
    """Ours counts the zeros in its dense blocks too, and SuperLU's does not."""
    pattern = HARD_TO_ORDER[name]()
    pattern.data[:] = 1.0
    matrix = dominant(pattern)
    peer = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    assert ordering.choose_ordering(matrix, 0).fill < 2 * peer.L.nnz


@pytest.mark.parametrize("name", ["shuffled", "islands"])
def test_a_regular_graph_pays_for_no_second_ordering(name, monkeypatch):
    matrix = HARD_TO_ORDER[name]()
    monkeypatch.delattr(ordering, "by_minimum_degree")
    assert ordering.choose_ordering(matrix, 0).fill == ordering.by_dissection(matrix, 0).fill


@pytest.mark.parametrize("drift", [0.0, 2.0])
@pytest.mark.parametrize("row", [0, 60])
def test_they_follow_a_change_of_the_pattern(row, drift):
    matrix, space = system(P2, drift)
    factors = Frontal(Part(matrix, space), symmetric=not drift)
    factors.factorize()
    matrix.mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.mat.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
    if COMM.rank == 0:
        for column in range(row + 20, matrix.mat.size[0] if row else 60, 13):
            matrix.mat.setValue(row, column, 0.01, addv=True)
            matrix.mat.setValue(column, row, 0.01, addv=True)
    matrix.mat.assemble()
    factors.factorize()
    assert_solves(matrix, factors.solve, 2)


def test_the_kernels_never_see_another_pattern_with_as_many_entries():
    matrix = lattice(6, 6)
    factors = Elimination(matrix, 0, symmetric=True)
    with pytest.raises(ValueError, match="sparsity pattern"):
        factors.factorize(matrix[::-1][:, ::-1])


def test_they_are_chosen_in_2d(monkeypatch):
    monkeypatch.setattr(choice, "FRONTAL_FROM", 10)
    matrix, space = system(P2, 1.0)
    solver = LinearSolver(matrix, space, "state")
    assert isinstance(solver.method.factors, Frontal)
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
