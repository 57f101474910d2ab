"""Forward solves against closed forms: stiff rows, extreme units, singular systems, large loads."""

import inverse_fem as ifem  # isort: skip
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings, strategies as st

from inverse_fem.fem.solvers import choice
from tests.problems import COMM, assert_derivatives, dirichlet, laplace

pytestmark = pytest.mark.ranks

CENTRE = ifem.PointSensors([[0.5, 0.5]])
powers = st.integers(-9, 9).map(lambda power: 10.0**power)


def lagrange(cells, element=("Lagrange", 1), **options):
    domain = ifem.box_mesh(COMM, cells, **options)
    return domain, fem.functionspace(domain.mesh, element)


def plate(cells=8, size=1.0, stiffness=1e11, source=80.0, edge=300.0, **options):
    """−∇·(k∇u) = f, held on two sides by a Robin term. The centre is fL²/(8k) above them."""
    domain, space = lagrange([cells, cells], size=[size, size])
    h, f, held = (fem.Constant(domain.mesh, each) for each in (stiffness, source, edge))

    def residual(u, k, v):
        return laplace(u, v, k) - f * v * ufl.dx + h * (u - held) * v * domain.ds((1, 2))

    centre = ifem.PointSensors([[size / 2, size / 2]])
    return ifem.StationaryModel(residual, space, space, observe=centre, **options)


@pytest.mark.parametrize("multigrid", [False, True])
@settings(max_examples=8)
@given(size=powers, conductivity=powers, rise=powers)
def test_a_linear_solve_does_not_depend_on_units(multigrid, size, conductivity, rise):
    source = 8 * conductivity * rise / size**2
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(choice.DIRECT_LIMIT, 2, 100 if multigrid else np.inf)
        model = plate(16, size, 1e11 * conductivity / size, source, 30 * rise)
        assert model(conductivity)[0] / rise == pytest.approx(31, rel=1e-8)


def test_a_failed_trial_leaves_the_model_usable():
    domain, space = lagrange([20])
    model = ifem.StationaryModel(
        lambda u, k, v: laplace(u, v, k) - 8 * v * ufl.dx,
        space,
        space,
        bcs=dirichlet(domain, space),
        observe=ifem.PointSensors([[0.5]]),
    )
    for bad in (0.0, lambda x: 1.0 * (np.abs(x[0] - 0.5) < 0.2)):
        assert model(1.0)[0] == pytest.approx(1)
        with pytest.raises(ifem.SolveError, match="singular"):
            model(bad)
        assert model(2.0)[0] == pytest.approx(0.5)


def test_misspelt_options_get_a_warning_and_right_ones_do_not(recwarn):
    plate(petsc_options={"ksp_type": "cg", "pc_type": "jacobi"})(1.0)
    assert not recwarn
    with pytest.warns(UserWarning, match="ksp_typo"):
        plate(petsc_options={"ksp_typo": "cg"})(1.0)


@settings(max_examples=8)
@given(state=powers, flux=powers)
def test_newton_with_stiff_rows_in_any_units(state, flux):
    """By Kirchhoff's transform, ku + u³/3 is linear in x."""
    domain, space = lagrange([50])
    unit, size = fem.Constant(domain.mesh, state), fem.Constant(domain.mesh, flux)

    def residual(u, k, v):
        ends = u * v * domain.ds(1) + (u - 2 * unit) * v * domain.ds(2)
        return laplace(u, v, size * (k + (u / unit) ** 2)) + 1e14 * size * ends

    model = ifem.StationaryModel(residual, space, space, observe=ifem.PointSensors([[0.5]]))
    middle = model(1.0)[0] / state
    assert middle + middle**3 / 3 == pytest.approx((2 + 8 / 3) / 2, rel=1e-9)


@pytest.mark.parametrize("stretch", [-0.2, -0.8, 3.0])
def test_a_large_prescribed_displacement_is_applied_in_parts(stretch):
    domain, space = lagrange([8, 8], ("Lagrange", 1, (2,)))

    def residual(u, mu, v):
        gradient = ufl.Identity(2) + ufl.grad(u)
        inverse = ufl.inv(gradient).T
        stress = mu * (gradient - inverse) + 2 * ufl.ln(ufl.det(gradient)) * inverse
        return ufl.inner(stress, ufl.grad(v)) * ufl.dx(degree=0)

    bcs = dirichlet(domain, space.sub(0), "left") + dirichlet(
        domain, space.sub(0), "right", stretch
    )
    bcs += dirichlet(domain, space.sub(1), "bottom") + dirichlet(domain, space.sub(1), "top")
    moduli = fem.functionspace(domain.mesh, ("DG", 0))
    model = ifem.StationaryModel(residual, space, moduli, bcs=bcs, observe=CENTRE)
    np.testing.assert_allclose(model(1.0)[0], [stretch / 2, 0], atol=1e-9)


def neumann(outflow=1.0, size=1.0, **options):
    """A unit flux from right to left: u = (x − L/2)/k has zero mean."""
    domain, space = lagrange([8, 8], size=[size, size])
    leaving = fem.Constant(domain.mesh, outflow)

    def residual(u, k, v):
        return laplace(u, v, k) + leaving * v * domain.ds(1) - v * domain.ds(2)

    sensors = ifem.PointSensors(size * np.array([[0.75, 0.5], [0.1, 0.2]]))
    return ifem.StationaryModel(residual, space, space, observe=sensors, **options)


def uneven(x):
    return 1 + x[0] * x[1]


@pytest.mark.parametrize("null_space", ["constant", [lambda x: 3 + 0 * x[0]]])
@pytest.mark.parametrize(("size", "conductivity"), [(1, 2.0), (1e-6, 1e-12), (1e5, 1e9)])
def test_a_pure_neumann_problem_has_the_solution_with_zero_mean(null_space, size, conductivity):
    model = neumann(size=size, null_space=null_space)
    np.testing.assert_allclose(model(conductivity) * conductivity / size, [0.25, -0.4])


def test_a_pure_neumann_problem_has_right_derivatives():
    assert_derivatives(neumann(null_space="constant"), uneven)


def test_an_undeclared_null_space_is_found_and_named():
    with pytest.warns(UserWarning, match="state null_space"):
        np.testing.assert_allclose(neumann()(1.0), [0.25, -0.4])
    with pytest.raises(ifem.SolveError, match="does not balance"):
        neumann(outflow=2.0)(1.0)
    with pytest.warns(UserWarning, match="does not balance"):
        neumann(outflow=2.0, null_space="constant")(1.0)
    with pytest.raises(ifem.InputError, match="'constant', 'rigid' or a list"):
        neumann(null_space="konstant")


@pytest.mark.parametrize(("size", "viscosity", "weight"), [(1, 1, 1), (1e5, 1e21, 3e4)])
def test_enclosed_flow_has_the_pressure_with_zero_mean(size, viscosity, weight):
    """At rest under the weight m, p = m(L/2 − y). The second case is the Earth's mantle in SI."""
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    element = basix.ufl.mixed_element([velocity, basix.ufl.element("Lagrange", "triangle", 1)])
    domain, space = lagrange([6, 6], element, size=[size, size])
    velocities, _ = space.sub(0).collapse()
    walls = fem.locate_dofs_topological((space.sub(0), velocities), 1, domain.facets("all"))
    mu = fem.Constant(domain.mesh, float(viscosity))

    def residual(w, m, z):
        (u, p), (v, q) = ufl.split(w), ufl.split(z)
        return laplace(u, v, mu) + (m * v[1] - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx

    model = ifem.StationaryModel(
        residual,
        space,
        fem.functionspace(domain.mesh, ("DG", 0)),
        bcs=[fem.dirichletbc(fem.Function(velocities), walls, space.sub(0))],
        observe=ifem.PointSensors([[size / 2, size / 4]], component=1),
        null_space="constant",
    )
    assert model(float(weight))[0] == pytest.approx(weight * size / 4, rel=1e-9)
    assert_derivatives(model, lambda x: weight * uneven(x / size), affine=True)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_free_body_under_tension_neither_moves_nor_turns(dimension):
    """Without Poisson's effect, a traction t on both ends gives u = t(x − ½)/E along x."""
    domain, space = lagrange([3] * dimension, ("Lagrange", 1, (dimension,)))

    def residual(u, modulus, v):
        energy = modulus * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * ufl.dx
        return energy + 1e8 * v[0] * domain.ds(1) - 1e8 * v[0] * domain.ds(2)

    sensor = ifem.PointSensors([[0.9, 0.2, 0.3][:dimension]])
    moduli = fem.functionspace(domain.mesh, ("DG", 0))
    model = ifem.StationaryModel(residual, space, moduli, observe=sensor, null_space="rigid")
    np.testing.assert_allclose(model(2e11)[0], [2e-4, 0, 0][:dimension], atol=1e-13)
    assert_derivatives(model, lambda x: 2e11 * uneven(x))


def test_complex_petsc_is_refused(monkeypatch):
    monkeypatch.setattr("dolfinx.default_scalar_type", np.complex128)
    with pytest.raises(ifem.InputError, match="complex"):
        plate()
