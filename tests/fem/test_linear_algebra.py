"""The linear solvers and their measures of error, against dense algebra on one rank."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

import inverse_fem as ifem
from inverse_fem.core.model import SolveCounts
from inverse_fem.fem.solvers import choice
from inverse_fem.fem.solvers.direct import DirectSolver, SingularError
from inverse_fem.fem.solvers.factors import SuperLU
from inverse_fem.fem.solvers.iterative import IterativeSolver
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import Matrix, assemble_matrix, combine
from inverse_fem.fem.solvers.null_space import NullSpaceFinder
from inverse_fem.fem.solvers.scales import Fields, Scales

SIZE = 12
LOADS = np.random.default_rng(0).normal(size=(9, SIZE))


def line(components=1):
    """Return a function space with ``SIZE`` entries."""
    mesh = ifem.box_mesh(MPI.COMM_SELF, [SIZE // components - 1]).mesh
    return fem.functionspace(mesh, ("P", 1) if components == 1 else ("P", 1, (components,)))


def as_matrix(dense):
    rows = sparse.csr_array(np.ones_like(dense))
    arrays = (rows.indptr, rows.indices, dense.ravel())
    return Matrix(PETSc.Mat().createAIJ(dense.shape, csr=arrays, comm=PETSc.COMM_SELF))


def change(matrix, dense):
    every = np.arange(len(dense), dtype=PETSc.IntType)
    matrix.mat.setValues(every, every, dense)
    matrix.mat.assemble()
    matrix.version += 1


def example(kind, seed=1):
    dense = np.random.default_rng(seed).normal(size=(SIZE, SIZE))
    if kind == "definite":
        return dense @ dense.T + np.eye(SIZE)
    if kind == "unsymmetric":
        return dense + 8 * np.eye(SIZE)
    return dense - np.diag(np.diag(dense))


def scales_of(dense, space=None):
    matrix = as_matrix(dense)
    return Scales(matrix, Fields(matrix, space))


class InexactFactors:
    """Solves exactly with the matrix of the last factorisation, but for a stated gain."""

    def __init__(self, matrix, gain=1.0):
        self.matrix = matrix
        self.gain = gain
        self.solves = 0

    def factorize(self):
        self.inverse = self.gain * np.linalg.inv(self.matrix.transposed(np.eye(SIZE)))

    def solve(self, rhs, transpose):
        self.solves += 1
        return rhs @ (self.inverse if transpose else self.inverse.T)


def assert_solves(solve, dense, loads):
    np.testing.assert_allclose(solve(loads, False) @ dense.T, loads, atol=1e-9)
    np.testing.assert_allclose(solve(loads, True) @ dense, loads, atol=1e-9)


@pytest.mark.parametrize("loads", [LOADS[0], LOADS[:3], LOADS], ids=["one", "three", "nine"])
@pytest.mark.parametrize("options", [None, {"ksp_type": "gmres", "-pc_type": "none"}])
def test_one_solver_follows_matrices_of_every_kind(loads, options):
    matrix = as_matrix(example("definite"))
    counts = SolveCounts()
    solver = LinearSolver(matrix, line(), "state", options, counts)
    kinds = ["definite", "definite", "unsymmetric", "hollow", "definite"]
    for seed, kind in enumerate(kinds):
        dense = example(kind, seed)
        change(matrix, dense)
        assert_solves(lambda rhs, transpose: solver.solve(rhs, transpose=transpose), dense, loads)
        assert counts.factorizations == seed + 1
        assert isinstance(solver.method, IterativeSolver if options else DirectSolver)


def test_factors_that_fail_give_way_to_pivoting_ones():
    dense = np.eye(SIZE)
    dense[:3, :3] = np.outer([1, 2, 4], [1, 2, 4]) + np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    solver = LinearSolver(as_matrix(dense), line(), "state")
    np.testing.assert_allclose(dense @ solver.solve(LOADS[0]), LOADS[0], atol=1e-12)


def test_pivoting_factors_solve_in_any_units_of_rows_and_columns():
    rows = 10.0 ** np.linspace(-12, 9, SIZE)
    columns = 10.0 ** np.linspace(7, -5, SIZE)
    dense = example("hollow")
    factors = SuperLU(as_matrix(rows[:, None] * dense * columns))
    factors.factorize()
    np.testing.assert_allclose(factors.solve(LOADS * rows, False) * columns @ dense.T, LOADS, 1e-8)
    np.testing.assert_allclose(factors.solve(LOADS * columns, True) * rows @ dense, LOADS, 1e-8)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
@pytest.mark.parametrize(("least", "is_singular"), [(1e-11, False), (1e-17, True)])
def test_a_matrix_is_singular_by_its_condition_in_any_units(unit, least, is_singular):
    basis = np.linalg.qr(example("hollow"))[0]
    dense = unit * basis * np.append(least, np.linspace(1, 2, SIZE - 1)) @ basis.T
    solver = LinearSolver(as_matrix(dense), line(), "state")
    if is_singular:
        with pytest.raises(SingularError):
            solver.solve(basis[:, 0])
    else:
        np.testing.assert_allclose(solver.solve(basis[:, 0]) * unit * least, basis[:, 0], 0, 1e-3)


@pytest.mark.parametrize(("gain", "solves"), [(1.0, 1), (1 + 1e-8, 2), (1 - 1e-4, 4)])
def test_inexact_factors_are_refined_no_more_than_they_need(gain, solves):
    dense = example("unsymmetric")
    scales = scales_of(dense)
    factors = InexactFactors(scales.matrix, gain)
    solver = DirectSolver(factors, SolveCounts(), pivoting=False)
    solver.update(scales)
    factors.solves = 0
    np.testing.assert_allclose(solver.solve(LOADS[0], True, 1e-12) @ dense, LOADS[0], atol=1e-13)
    assert factors.solves == solves


def test_factors_that_refinement_cannot_mend_are_refused():
    scales = scales_of(example("unsymmetric"))
    solver = DirectSolver(InexactFactors(scales.matrix, 0.9), SolveCounts(), pivoting=False)
    solver.update(scales)
    with pytest.raises(ifem.SolveError, match="backward error"):
        solver.solve(LOADS[0], False, 1e-12)


def test_an_iterative_solve_is_as_rough_as_asked_but_for_the_plain_path():
    dense = example("unsymmetric")
    solver = LinearSolver(as_matrix(dense), line(), "state", {"pc_type": "jacobi"})

    def error():
        residual = dense @ solver.solve(LOADS[0], accuracy=1e-2) - LOADS[0]
        return np.linalg.norm(residual) / np.linalg.norm(LOADS[0])

    assert 1e-5 < error() < 2e-2
    with ifem.no_shortcuts():
        assert error() < 1e-11


def test_the_backward_error_weighs_each_row_by_its_terms():
    diagonal = 10.0 ** np.arange(SIZE)
    scales = scales_of(np.diag(diagonal))
    solution = np.full(SIZE, -4.0)
    load = diagonal * solution
    load[1] = -10.0
    error, residual = scales.backward_error(solution, load, False)
    assert error == pytest.approx(30 / (40 + 10))
    np.testing.assert_array_equal(residual, 30 * np.eye(SIZE)[1])
    assert scales.backward_error(solution * np.nan, load, False)[0] == np.inf


def test_each_field_has_a_size_of_its_own():
    scales = scales_of(np.diag(np.tile([2.0, 5.0], SIZE // 2)), line(2))
    state = np.tile([-3e4, 1e-7], SIZE // 2) * np.linspace(1, 0.5, SIZE // 2).repeat(2)
    sizes = scales.fields.sizes(state)
    np.testing.assert_allclose(sizes, [3e4, 1e-7])
    np.testing.assert_allclose(scales.rows[:2] > 0, np.eye(2))
    step = np.tile([3.0, 2e-9], SIZE // 2)
    assert scales.relative_size(step, scales.weights(sizes)) == pytest.approx(0.02)


def test_a_field_at_rest_takes_its_size_from_the_terms_that_it_balances():
    scales = scales_of(np.kron(np.eye(SIZE // 2), [[2.0, 6.0], [0.0, 1.0]]), line(2))
    own, other = scales.rows[::2].T
    floor = 1e-6 * np.mean(5 * other / own)
    np.testing.assert_allclose(scales.weights(np.array([0.0, 5.0]))[::2] - 5 * other, own * floor)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
@pytest.mark.parametrize(("skew", "is_symmetric"), [(1e-14, True), (1e-9, False)])
def test_symmetry_is_judged_in_any_units(unit, skew, is_symmetric):
    dense = example("definite")
    dense[2, 7] += skew
    assert scales_of(unit * dense).symmetric is is_symmetric
    assert not scales_of(-unit * dense).positive


def test_a_matrix_that_is_not_finite_is_refused():
    with pytest.raises(ifem.SolveError, match="not finite"):
        scales_of(np.diag(np.append(np.inf, np.ones(SIZE - 1))))


def test_combinations_of_matrices_are_new_versions():
    first = example("definite")
    second = example("hollow")
    result = combine(2.0, as_matrix(first), -3.0, as_matrix(second))
    np.testing.assert_allclose(result @ LOADS, LOADS @ (2 * first - 3 * second).T)
    version = result.version
    combine(0.5, as_matrix(first), 7.0, as_matrix(second), into=result)
    np.testing.assert_allclose(result.transposed(LOADS), LOADS @ (0.5 * first + 7 * second))
    assert result.version != version


@pytest.mark.parametrize("kind", ["definite", "unsymmetric"])
def test_a_singular_system_is_solved_as_the_bordered_one(kind):
    centring = np.eye(SIZE) - 1 / SIZE
    dense = 1e6 * centring @ example(kind) @ centring
    space = line()
    finder = NullSpaceFinder(space, "constant", np.zeros(0, np.intp))
    solver = LinearSolver(as_matrix(dense), space, "state", null_space=finder)
    places = space.tabulate_dof_coordinates()[:, 0]
    masses = np.where(np.abs(places - 0.5) > 0.499, 0.5, 1.0)[:, None]
    for transpose, matrix in ((False, dense), (True, dense.T)):
        inverse = np.linalg.inv(np.block([[matrix, masses], [masses.T, 0]]))[:-1, :-1]
        np.testing.assert_allclose(solver.solve(LOADS, transpose=transpose), LOADS @ inverse.T)


@pytest.mark.parametrize(
    ("speed", "sign", "limit", "method"),
    [
        (0.0, 1.0, 200, DirectSolver),
        (0.0, -1.0, 199, DirectSolver),
        (0.0, 1.0, 199, IterativeSolver),
        (3.0, 1.0, 199, IterativeSolver),
    ],
)
def test_multigrid_takes_large_matrices_with_a_positive_diagonal(
    monkeypatch, speed, sign, limit, method
):
    monkeypatch.setitem(choice.DIRECT_LIMIT, 1, limit)
    space = fem.functionspace(ifem.box_mesh(MPI.COMM_SELF, [199]).mesh, ("P", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    flow, factor = (fem.Constant(space.mesh, each) for each in (speed, sign))
    matrix = assemble_matrix(factor * (u.dx(0) * v.dx(0) + (flow * u.dx(0) + u) * v) * ufl.dx)
    solver = LinearSolver(matrix, space, "state")
    dense = matrix.transposed(np.eye(200))
    load = np.cos(np.arange(200.0))
    assert_solves(lambda rhs, transpose: solver.solve(rhs, transpose=transpose), dense, load)
    assert isinstance(solver.method, method)
