"""Readings between poles, against dense algebra and closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy import special

import inverse_fem as ifem
from inverse_fem.fem.reciprocity import derivative, model as reciprocity
from inverse_fem.fem.reciprocity.model import ReciprocalModel
from inverse_fem.fem.reciprocity.products import FieldProducts, Pairs
from inverse_fem.fem.reciprocity.waves import Wave, point_source_waves
from inverse_fem.fem.solvers import choice
from inverse_fem.fem.solvers.matrices import assemble_matrix

WAVES = (Wave(0.0, 0.7), Wave(1.5, 0.2), Wave(4.0, 1.3))


def conduction(u, v, wavenumber):
    squared = fem.Constant(u.ufl_function_space().mesh, wavenumber**2)
    return (ufl.inner(ufl.grad(u), ufl.grad(v)) + squared * u * v) * ufl.dx


def cooling(u, v, wavenumber):
    return u * v * ufl.ds


class Plate:
    """A plate is held at zero on one side, and has five poles at nodes."""

    def __init__(self, seed=0):
        self.random = np.random.default_rng(seed)
        mesh = ifem.box_mesh(MPI.COMM_SELF, [3, 2]).mesh
        self.space = fem.functionspace(mesh, ("Lagrange", 2))
        nodes = self.space.tabulate_dof_coordinates()[:, :2]
        self.held = np.flatnonzero(nodes[:, 0] < 1e-9)
        self.bc = fem.dirichletbc(0.0, self.held.astype(np.int32), self.space)
        self.dofs = self.random.choice(np.flatnonzero(nodes[:, 0] > 0.1), 5, replace=False)
        self.poles = nodes[self.dofs]
        self.sources = self.random.normal(size=(7, 5)) * (self.random.random((7, 5)) < 0.6)
        self.sensors = self.random.normal(size=(7, 5))
        self.owners = self.random.permutation(len(self.space.dofmap.list)) % 5

    def model(self, form=conduction, **changes):
        options = {
            "fixed_form": cooling,
            "bcs": [self.bc],
            "parameter_of_cell": self.owners,
            "waves": WAVES,
            "comm": MPI.COMM_WORLD,
        }
        arguments = (self.space, self.poles, self.sources, self.sensors)
        return ReciprocalModel(form, *arguments, **options | changes)

    def dense(self, coefficient, waves):
        sigma = fem.Function(fem.functionspace(self.space.mesh, ("DG", 0)))
        sigma.x.array[:] = coefficient[self.owners]
        squared = fem.Constant(self.space.mesh, 0.0)
        u = ufl.TrialFunction(self.space)
        v = ufl.TestFunction(self.space)
        inside = sigma * (ufl.inner(ufl.grad(u), ufl.grad(v)) + squared * u * v)
        form = fem.form(inside * ufl.dx + u * v * ufl.ds)
        transfers = 0.0
        for wavenumber, weight in waves:
            squared.value = wavenumber**2
            inverse = np.linalg.inv(fem.assemble_matrix(form, [self.bc]).to_dense())
            transfers += weight * inverse[np.ix_(self.dofs, self.dofs)]
        return np.einsum("ri,ij,rj->r", self.sources, transfers, self.sensors)


@pytest.mark.ranks
@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("path", ["dense", "wave by wave", "plain"])
def test_readings_and_derivatives_equal_dense_algebra(count, path, monkeypatch):
    if path == "wave by wave":
        monkeypatch.setattr(derivative, "_VALUES_AT_ONCE", 10)
        monkeypatch.setattr(reciprocity, "_LOADS_AT_ONCE", 2)
    if path == "plain":
        monkeypatch.setenv("INVERSE_FEM_SHORTCUTS", "0")
    plate = Plate(count)
    waves = WAVES[:count]
    model = plate.model(waves=waves)
    sigma = np.exp(plate.random.normal(size=5))
    at = model.linearize(sigma)
    expected = plate.dense(sigma, waves)
    np.testing.assert_allclose(model(sigma), expected, atol=1e-12)
    np.testing.assert_allclose(at.value, expected, atol=1e-12)

    model.linearize(2 * sigma)
    before = model.counts.pde_solves
    steps = 1e-5 * np.eye(5)
    rises = [plate.dense(sigma + step, waves) - plate.dense(sigma - step, waves) for step in steps]
    jacobian = np.array(rises).T / 2e-5
    np.testing.assert_allclose(at.apply_many(np.eye(5)).T, jacobian, atol=1e-7)
    np.testing.assert_allclose(at.transpose_many(np.eye(7)), jacobian, atol=1e-7)
    weights = plate.random.normal(size=7)
    seen = model.sensitivity(at, weights)
    np.testing.assert_allclose(seen, np.abs(weights) @ np.abs(jacobian), atol=1e-6)
    assert model.counts.pde_solves == before == 3 * 5
    assert model.counts.factorizations == 3 * count


@pytest.mark.ranks
@pytest.mark.parametrize("unit", [1.0, 1e30])
def test_a_large_jacobian_is_rounded_and_a_larger_one_is_not_kept(unit, monkeypatch):
    plate = Plate()
    model = plate.model(fixed_form=None)
    sigma = unit * np.exp(plate.random.normal(size=5))
    exact = model.linearize(sigma).transpose_many(np.eye(7))
    rounding = 1e-6 * np.abs(exact).max()

    monkeypatch.setattr(derivative, "LARGE", 34)
    at = model.linearize(sigma)
    dual = plate.random.normal(size=7)
    assert dual @ at.apply(sigma) == pytest.approx(at.transpose(dual) @ sigma, rel=1e-12, abs=0)
    for at.accuracy in (1e-12, 1e-4):
        np.testing.assert_allclose(at.transpose_many(np.eye(7)), exact, rtol=0, atol=rounding)
        np.testing.assert_allclose(
            at.apply(sigma), exact @ sigma, rtol=0, atol=rounding * sum(sigma)
        )

    monkeypatch.setattr(reciprocity, "DENSE_LIMIT", 0)
    assert isinstance(model.linearize(sigma), derivative.KeptJacobian)
    plate.sources = np.tile(plate.sources, (40, 1))
    plate.sensors = np.tile(plate.sensors, (40, 1))
    assert isinstance(plate.model().linearize(sigma), derivative.KeptFields)


@pytest.mark.parametrize("order", ["C", "F"])
def test_products_of_scattered_pairs(order):
    random = np.random.default_rng(1)
    left, right = (np.asarray(side, order=order) for side in random.normal(size=(2, 3, 70, 4)))
    first, second = np.nonzero(np.triu(random.random((70, 70)) < 0.3))
    expected = np.einsum("tic,tjc->ijc", left, right)[first, second]
    found = FieldProducts(left, right).of_pairs(Pairs(first, second))
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(("shortest", "longest"), [(2, 2), (0.01, 0.4), (5, 300), (1, 3000)])
def test_the_waves_add_up_to_a_point_source(shortest, longest):
    wavenumbers, weights = np.transpose(point_source_waves(shortest, longest))
    distances = np.geomspace(shortest, longest, 200)
    fields = special.k0(np.outer(distances, wavenumbers)) @ weights / (2 * np.pi)
    np.testing.assert_allclose(fields, 1 / (4 * np.pi * distances), rtol=1.2e-3)


@pytest.mark.ranks
def test_many_loads_share_one_factorisation_also_past_the_limit_for_multigrid(monkeypatch):
    monkeypatch.setitem(choice.DIRECT_LIMIT, 2, 10)
    mesh = ifem.box_mesh(MPI.COMM_WORLD, [3, 2]).mesh
    space = fem.functionspace(mesh, ("Lagrange", 2))
    held = fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9)
    form = conduction(ufl.TrialFunction(space), ufl.TestFunction(space), 2.0)
    solver = ifem.LoadSolver(form, [fem.dirichletbc(0.0, held, space)])
    x = ifem.FieldSpace(space).points[:, 0]
    exact = np.array([x, x**2, np.sin(x)])
    with monkeypatch.context() as patch:
        patch.delattr(choice, "IterativeSolver")
        for squared, factorizations in [(4.0, 1), (4.0, 1), (9.0, 2)]:
            form.constants()[0].value = squared
            loads = assemble_matrix(form) @ exact
            np.testing.assert_allclose(solver.solve(loads), exact, atol=1e-12)
            assert solver.counts.factorizations == factorizations
    with pytest.raises(ifem.InputError, match="entries here"):
        solver.solve(np.ones(1000))


def test_bad_input_is_refused():
    plate = Plate()
    with pytest.raises(ifem.InputError, match="not symmetric"):
        plate.model(lambda u, v, k: u.dx(0) * v * ufl.dx)
    with pytest.raises(ifem.InputError, match="no dS"):
        plate.model(lambda u, v, k: ufl.avg(u) * ufl.avg(v) * ufl.dS)
    with pytest.raises(ifem.InputError, match="parameter_of_cell"):
        plate.model(parameter_of_cell=[0, 1])
    with pytest.raises(ifem.SolveError, match="not positive"):
        plate.model()(-1.0)
    with pytest.raises(ifem.InputError, match="in order"):
        point_source_waves(3.0, 2.0)
    plate.sensors = plate.sensors[:, :4]
    with pytest.raises(ifem.InputError, match="each of 5 poles"):
        plate.model()
