"""Indefinite matrices, real or of complex pairs: which solver takes them, and how exactly."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

from inverse_fem.core.model import SolveCounts
from inverse_fem.core.parallel import largest
from inverse_fem.fem.solvers import choice
from inverse_fem.fem.solvers.direct import DirectSolver
from inverse_fem.fem.solvers.frontal import Frontal
from inverse_fem.fem.solvers.iterative import IterativeSolver
from inverse_fem.fem.solvers.ksp import Ksp
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import FormMatrix
from inverse_fem.fem.solvers.scales import Fields, Scales
from tests.fem.test_linear_algebra import as_matrix
from tests.problems import COMM


def helmholtz(cells, squared_wavenumber, sign=None):
    """Return a solver for −Δu − k²u, its counts and k². A sign makes pairs, tested by (t₀, ±t₁)."""
    mesh = ifem.box_mesh(COMM, cells).mesh
    space = fem.functionspace(mesh, ("P", 1) if sign is None else ("P", 1, (2,)))
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    squared = fem.Constant(mesh, squared_wavenumber)
    absorption = 0
    if sign is not None:
        v = ufl.as_vector([v[0], fem.Constant(mesh, sign) * v[1]])
        absorption = 3 * (u[1] * v[0] - u[0] * v[1])
    waves = ufl.inner(ufl.grad(u), ufl.grad(v)) - squared * ufl.inner(u, v)
    matrix = FormMatrix((waves + absorption) * ufl.dx)
    counts = SolveCounts()
    return LinearSolver(matrix, space, "state", counts=counts), counts, squared


def assert_exact(solver):
    solver.matrix.refresh()
    size = solver.matrix.mat.getLocalSize()[0]
    solutions = np.random.default_rng(COMM.rank).normal(size=(3, size))
    for transpose in (False, True):
        found = solver.solve(solver.matrix.times(solutions, transpose), transpose=transpose)
        assert largest(COMM, np.abs(found - solutions).max()) < 1e-8


def factorisation(solver):
    preconditioner = solver.method.factors.preconditioner
    return preconditioner.getType(), preconditioner.getFactorSolverType()


@pytest.fixture
def low_limits(monkeypatch):
    """Make a matrix of some hundred rows in 3D a large one."""
    monkeypatch.setitem(choice.DIRECT_LIMIT, 3, 500)
    monkeypatch.setitem(choice.SMALL, 3, 10)
    monkeypatch.setitem(choice.REDUNDANT_LIMIT, 3, 10)


@pytest.mark.ranks
@pytest.mark.usefixtures("low_limits")
@pytest.mark.parametrize("limit", [500, 20], ids=["large", "beyond the last resort"])
def test_a_matrix_that_becomes_indefinite_leaves_multigrid_for_good(monkeypatch, limit):
    monkeypatch.setitem(choice.DIRECT_LIMIT, 3, limit)
    solver, counts, squared = helmholtz([8, 8, 8], -5.0)
    assert_exact(solver)
    assert isinstance(solver.method, IterativeSolver)

    for value, set_ups in ((60.0, 3), (70.0, 4)):
        squared.value = value
        assert_exact(solver)
        assert solver.scales.positive
        assert factorisation(solver) == ("cholesky", "mumps")
        assert counts.factorizations == set_ups


@pytest.mark.ranks
@pytest.mark.usefixtures("low_limits")
def test_symmetric_pairs_get_symmetric_factors_at_once():
    solver, counts, _ = helmholtz([7, 7, 7], 60.0, sign=-1.0)
    assert_exact(solver)
    assert factorisation(solver) == ("cholesky", "mumps")
    assert counts.factorizations == 1


@pytest.mark.ranks
@pytest.mark.usefixtures("low_limits")
def test_multigrid_that_stalls_gives_way_after_few_iterations():
    solver, _, _ = helmholtz([7, 7, 7], 200.0, sign=1.0)
    solver.matrix.refresh()
    multigrid = solver.method._ksp.petsc
    assert_exact(solver)
    assert multigrid.getIterationNumber() == round(choice.PATIENCE * 1024 / 500)
    assert factorisation(solver) == ("lu", "mumps")


@pytest.mark.ranks
@pytest.mark.parametrize("sign", [None, -1.0, 1.0])
def test_waves_in_2d_get_the_built_in_factors(monkeypatch, sign):
    monkeypatch.setattr(choice, "FRONTAL_FROM", 10)
    solver, _, _ = helmholtz([14, 11], 150.0, sign)
    assert_exact(solver)
    assert isinstance(solver.method.factors, Frontal)
    assert solver.scales.symmetric is (sign != 1.0)


def test_conjugate_gradients_that_the_user_chose_name_an_indefinite_matrix():
    dense = np.array([[1.0, 3.0], [3.0, 1.0]])
    space = fem.functionspace(ifem.box_mesh(MPI.COMM_SELF, [1]).mesh, ("P", 1))
    solver = LinearSolver(as_matrix(dense), space, "state", {"ksp_type": "cg", "pc_type": "none"})
    with pytest.raises(ifem.SolveError, match="not definite"):
        solver.solve(np.array([1.0, -0.5]))


def test_a_small_pivot_is_noticed_where_a_uniform_load_has_a_small_solution():
    """A soft part has a solution 1e7 times as large, beside which the pivot's error vanishes."""
    dense = np.zeros((5, 5))
    dense[:3, :3] = [[1.3, 0.7, 0.9], [0.7, 0.49 / 1.3 + 1e-9, -0.6], [0.9, -0.6, 1.1]]
    dense[3:, 3:] = [[1.0, -1 + 1e-7], [-1 + 1e-7, 1.0]]
    matrix = as_matrix(dense)
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": "natural"}
    factors = Ksp(matrix, options, choice.UserOptions("unused_"))
    solver = DirectSolver(factors, SolveCounts(), pivoting=False)
    solver.update(Scales(matrix, Fields(matrix)))
    solution = np.array([0.3, -1.7, 0.9, 0.0, 0.0])
    assert np.abs(factors.solve(dense @ solution, False) - solution).max() > 1e-9
    np.testing.assert_allclose(solver.solve(dense @ solution, False, 1e-12), solution, atol=1e-13)
