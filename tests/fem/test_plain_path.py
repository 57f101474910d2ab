"""Without shortcuts a model does the plain work, and gives the same results."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.fem.solvers import choice
from inverse_fem.fem.solvers.fast_poisson import FastPoissonSolver
from inverse_fem.fem.solvers.frontal import Frontal
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import FormMatrix
from tests.problems import laplace, square

pytestmark = pytest.mark.ranks


def decay(kind, comm=MPI.COMM_WORLD):
    """A linear model with three experiments that differ in their sources."""
    mesh = ifem.box_mesh(comm, [4]).mesh
    space = fem.functionspace(mesh, ("Lagrange", 1))
    shared = {
        "observe": ifem.PointSensors([[0.3]]),
        "experiments": [fem.Constant(mesh, value) for value in (1.0, -2.0, 5.0)],
    }

    def steady(u, rate, v, source):
        return (rate * u - source) * v * ufl.dx

    def step(u, before, rate, v, t, dt, source):
        return ((u - before) / dt + rate * u - source) * v * ufl.dx

    if kind == "steady":
        return ifem.StationaryModel(steady, space, ifem.ScalarSpace(mesh), **shared)
    times = np.linspace(0, 2, 5)
    return ifem.TransientModel(step, space, ifem.ScalarSpace(mesh), times=times, **shared)


def factorisations(model, task):
    before = model.counts.factorizations
    return task(), model.counts.factorizations - before


@pytest.mark.parametrize(("kind", "solves"), [("steady", 3), ("in time", 12)])
def test_the_switch_reaches_a_model_and_a_linearisation_made_before(kind, solves):
    model = decay(kind)
    point = model.linearize(model.parameter_space.vector(0.7))
    dual = np.cos(np.arange(solves))
    tasks = [
        lambda: model(0.7).ravel(),
        lambda: point.apply(model.parameter_space.vector(1.3)),
        lambda: point.transpose(dual),
    ]
    for task in tasks:
        quick, count = factorisations(model, task)
        assert count == 0
        with ifem.no_shortcuts():
            plain, count = factorisations(model, task)
        assert count == solves
        np.testing.assert_allclose(plain, quick, rtol=1e-12)


@pytest.mark.parametrize("kind", ["steady", "in time"])
def test_a_model_made_without_shortcuts_takes_them_afterwards(kind):
    with ifem.no_shortcuts():
        model = decay(kind)
        point = model.linearize(model.parameter_space.vector(0.7))
        plain = point.apply(model.parameter_space.vector(1.0))
    quick, count = factorisations(model, lambda: point.apply(model.parameter_space.vector(1.0)))
    assert count == 1
    np.testing.assert_allclose(quick, plain, rtol=1e-12)


def test_copies_share_out_nothing_without_shortcuts():
    model = decay("steady", MPI.COMM_SELF)
    model.copies = MPI.COMM_WORLD
    shared_out = model.linearize(model.parameter_space.vector(0.5))
    with ifem.no_shortcuts():
        values, count = factorisations(model, lambda: model(0.5).ravel())
        if MPI.COMM_WORLD.size in (2, 3):
            with pytest.raises(ifem.InputError, match="linearise again"):
                shared_out.apply(model.parameter_space.vector(1.0))
    assert count == 3
    np.testing.assert_allclose(values, [2, -4, 10])


def test_the_non_smooth_model_falls_back_on_its_weak_form():
    model = ifem.nonsmooth_model(ifem.box_mesh(MPI.COMM_WORLD, [8, 8]))
    source = model.parameter_space.vector(lambda x: 50 * np.sin(7 * x[0]) * x[1])
    quick = model.linearize(source)
    slope = quick.apply(np.cos(source))
    assert isinstance(model.equations[0].solver.method, FastPoissonSolver)
    with ifem.no_shortcuts():
        plain = model.linearize(source)
        np.testing.assert_allclose(plain.value, quick.value, atol=1e-9)
        np.testing.assert_allclose(plain.apply(np.cos(source)), slope, atol=1e-11)
        assert not isinstance(model.equations[0].solver.method, FastPoissonSolver)


def test_a_solver_with_our_own_factors_gives_them_up(monkeypatch):
    monkeypatch.setattr(choice, "FRONTAL_FROM", 10)
    _, space, bcs = square(6)
    matrix = FormMatrix(laplace(ufl.TrialFunction(space), ufl.TestFunction(space)), bcs)
    matrix.refresh()
    solver = LinearSolver(matrix, space, "state")
    assert isinstance(solver.method.factors, Frontal)
    with ifem.no_shortcuts():
        assert not isinstance(solver.method.factors, Frontal)
    assert isinstance(solver.method.factors, Frontal)
