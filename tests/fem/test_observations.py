"""Observations and unknowns against closed forms."""

import inverse_fem as ifem  # isort: skip
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem

from inverse_fem.fem.stepping import sweeps
from tests.problems import COMM, assert_derivatives, dirichlet, grid, laplace, square

pytestmark = pytest.mark.ranks

dx = ufl.dx


def projection(space, observe):
    return ifem.StationaryModel(
        lambda u, m, v: ufl.inner(u - m, v) * dx, space, space, observe=observe
    )


@pytest.mark.parametrize("cell_type", ["simplex", "tensor"])
def test_a_nonlinear_expression_of_a_gradient_is_exact(cell_type):
    _, space, _ = square(3, degree=3, cell_type=cell_type)
    x, (a, b) = ufl.SpatialCoordinate(space.mesh), grid(4).T
    speed = ifem.PointSensors(
        grid(4), expression=lambda u: ufl.sqrt(ufl.dot(ufl.grad(u), ufl.grad(u))) + x[1]
    )
    found = projection(space, speed)(lambda x: x[0] ** 2 * x[1])
    np.testing.assert_allclose(found, np.hypot(2 * a * b, a**2) + b, atol=1e-10)


@pytest.mark.parametrize("element", [("RT", 2), ("N1curl", 2), ("BDM", 1), ("CR", 1, (2,))])
def test_sensors_read_any_element(element):
    space = fem.functionspace(ifem.box_mesh(COMM, [3, 3]).mesh, element)
    model = projection(space, ifem.PointSensors(grid(4)))
    found = model(lambda x: np.array([1 + x[1], 2 * x[0] - x[1]]))
    x, y = grid(4).T
    np.testing.assert_allclose(found, np.column_stack([1 + y, 2 * x - y]), atol=1e-10)


def test_integrals_and_means():
    domain, space, _ = square(3, degree=2, size=[2.0, 1.0])
    forms = lambda u: [u**2 * dx, u.dx(0) * domain.ds(2)]  # noqa: E731
    assert projection(space, ifem.Integrals(forms))(lambda x: x[0]) == pytest.approx([8 / 3, 1])
    means = projection(space, ifem.Integrals(forms, mean=True))(lambda x: x[0])
    assert means == pytest.approx([4 / 3, 1])


def test_layers_in_series_and_an_unknown_boundary_value_are_found():
    domain = ifem.box_mesh(COMM, [10], layers={"clay": 0.4, "sand": 0.6})
    sensors = {
        "head": ifem.PointSensors([0.2, 0.4, 0.7, 0.9]),
        "flux": ifem.PointSensors([0.5], expression=lambda u, m: -m.k * u.dx(0)),
    }
    model = ifem.elliptic_model(
        domain,
        {"k": ifem.Log(ifem.RegionValues(domain)), "level": ifem.ScalarSpace(domain.mesh)},
        conductivity=lambda m: m.k,
        boundary=[ifem.Dirichlet("left", lambda m: m.level), ifem.Dirichlet("right", 0.0)],
        observe=sensors,
    )
    flux = 30 / (0.4 / 2e-7 + 0.6 / 1e-6)
    heads = [30 - flux * 0.2 / 2e-7, *(flux * (1 - x) / 1e-6 for x in (0.4, 0.7, 0.9))]
    result = ifem.solve(model, {"head": heads, "flux": [flux]}, initial={"k": 1e-5, "level": 3})
    assert result.converged
    assert result.parameter.k == pytest.approx({"clay": 2e-7, "sand": 1e-6}, rel=1e-6)
    assert result.parameter.level == pytest.approx(30)
    assert result.estimates.names == ("k[clay]", "k[sand]", "level")


def test_a_point_source_gives_the_greens_function():
    domain = ifem.box_mesh(COMM, [10])
    well = ifem.PointSource([0.3], lambda m: m)
    sensors = ifem.PointSensors([0.1, 0.3, 0.8])
    model = ifem.elliptic_model(
        domain, ifem.ScalarSpace(domain.mesh), point_sources=[well], observe=sensors
    )
    assert model(2.0) == pytest.approx([2 * 0.7 * 0.1, 2 * 0.7 * 0.3, 2 * 0.3 * 0.2])


def rod(unknown, **options):
    """An insulated rod that stays uniform, with u′ = the source."""
    domain = ifem.box_mesh(COMM, [4])
    options = {"times": np.linspace(0, 2, 41), "observe": ifem.PointSensors([0.5])} | options
    return ifem.heat_model(domain, unknown(domain.mesh), **options)


def test_curves_of_time_are_integrated_exactly_and_read_between_steps():
    switch = ifem.Curve([0, 1, 1, 2], [0, 0, 5, 5])
    model = rod(
        lambda mesh: ifem.CurveSpace(mesh, [0, 1, 2]),
        source=lambda t, m: m(t) + switch(t),
        observe_at=[1, 1.512, 2],
    )
    assert model([0, 2, 2]).ravel() == pytest.approx([1, 1 + 7 * 0.512, 8])
    assert model.parameter_space.wrap(model.parameter_space.vector([0, 2, 4]))(1.5) == 3


def test_a_curve_of_the_state_follows_kirchhoffs_transform():
    domain = ifem.box_mesh(COMM, [40])
    model = ifem.elliptic_model(
        domain,
        ifem.CurveSpace(domain.mesh, [0, 2]),
        conductivity=lambda u, m: m(u),
        boundary=[ifem.Dirichlet("left", 0.0), ifem.Dirichlet("right", 2.0)],
        observe=ifem.PointSensors([0.5]),
    )
    assert model([1, 3])[0] == pytest.approx(np.sqrt(5) - 1, rel=1e-6)  # u + u²/2 = 2


@pytest.mark.parametrize("kind", ["history", "field", "start"])
def test_the_responses_of_an_invariant_model_equal_its_sweeps(kind, monkeypatch):
    def products(patience):
        monkeypatch.setattr(sweeps, "_PATIENCE", patience)
        domain = ifem.box_mesh(COMM, [6])
        field = fem.functionspace(domain.mesh, ("Lagrange", 1))
        history = ifem.CurveSpace(domain.mesh, np.linspace(0, 1, 5))
        model = ifem.heat_model(
            domain,
            history if kind == "history" else field,
            times=np.linspace(0, 1, 13),
            source=lambda t, m: {"history": lambda: m(t), "field": lambda: m}.get(kind, float)(),
            initial_state=(lambda m: 2 * m) if kind == "start" else 0.0,
            boundary=[ifem.Dirichlet("left", 1.0)],
            observe={"a": ifem.PointSensors([0.3, 0.9]), "b": ifem.Integrals(lambda u: u * dx)},
            observe_at=[0, 0.3, 0.5, 1],
            experiments=[1, 2],
        )
        linearization = model.linearize(model.initial)
        image = linearization.apply(model.parameter_space.random(0))
        return image, linearization.transpose(model.data_space.random(1))

    for swept, direct in zip(products(np.inf), products(0), strict=True):
        np.testing.assert_allclose(direct, swept, atol=1e-12)


def test_a_sudden_start_does_not_oscillate():
    def near_the_wall(jumps):
        domain = ifem.box_mesh(COMM, [50])
        model = ifem.heat_model(
            domain,
            times=np.linspace(0, 0.5, 11),
            boundary=[ifem.Flux("left", 1.0)],
            observe=ifem.PointSensors([0.0]),
            jumps=jumps,
        )
        return np.diff(model(1.0).ravel(), 2)

    assert near_the_wall(()).max() > 0.05
    assert near_the_wall([0]).max() < 1e-3


def test_crank_nicolson_keeps_its_order_with_a_source_from_on_step():
    domain = ifem.box_mesh(COMM, [4])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    source = fem.Constant(domain.mesh, 1.0)

    def error(steps):
        model = ifem.TransientModel(
            ifem.theta_scheme(lambda u, k, v, t: laplace(u, v, k) - source * v * dx),
            space,
            space,
            times=np.linspace(0, 2, steps + 1),
            observe=ifem.PointSensors([0.5]),
            on_step=lambda t: setattr(source, "value", np.cos(t)),
        )
        return abs(model(1.0)[-1, 0] - np.sin(2))

    assert error(20) / error(40) == pytest.approx(4, rel=0.01)


def test_experiments_that_share_a_changing_constant_are_refused():
    domain, space, bcs = square(2)
    load = fem.Constant(domain.mesh, 0.0)

    def residual(u, k, v, f):
        load.value = f
        return laplace(u, v, k) - load * v * dx

    with pytest.raises(ifem.InputError, match="new one for each experiment"):
        ifem.StationaryModel(residual, space, space, bcs=bcs, experiments=[8, 16])
    with pytest.raises(ifem.InputError, match="new one for each experiment"):
        ifem.StationaryModel(
            lambda u, k, v, f: laplace(u, v, k),
            space,
            space,
            bcs=lambda f: setattr(load, "value", f) or dirichlet(domain, space, "left", load),
            experiments=[8, 16],
        )


def test_a_moved_mesh_is_refused():
    domain, space, _ = square(2)
    model = projection(space, ifem.PointSensors([(0.5, 0.5)]))
    domain.mesh.geometry.x[:] *= 2
    with pytest.raises(ifem.InputError, match="mesh has moved"):
        model(1.0)


def test_a_mixed_state_starts_from_a_callable_or_a_vector():
    mesh = ifem.box_mesh(COMM, [3, 3]).mesh
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    space = fem.functionspace(mesh, basix.ufl.mixed_element(parts))
    x = ufl.SpatialCoordinate(mesh)
    for start in (lambda x: np.array([x[0], x[1], 2 + 0 * x[0]]), ufl.as_vector([x[0], x[1], 2])):
        model = ifem.TransientModel(
            ifem.theta_scheme(lambda u, rate, v, t: rate * ufl.inner(u, v) * dx, 1),
            space,
            ifem.ScalarSpace(mesh),
            times=[0, 1],
            initial_state=start,
            observe=ifem.PointSensors([(0.3, 0.4)]),
        )
        assert model(1.0).ravel() == pytest.approx([0.15, 0.2, 1])


def test_an_unknown_constant_tensor_is_found():
    domain, space, bcs = square()
    tensors = fem.functionspace(domain.mesh, basix.ufl.real_element("triangle", (2, 2)))
    model = ifem.StationaryModel(
        lambda u, k, v: ufl.inner(ufl.sym(k) * ufl.grad(u), ufl.grad(v)) * dx - 10 * v * dx,
        space,
        tensors,
        bcs=bcs,
        observe=ifem.PointSensors(grid(4)),
    )
    truth = np.array([[2.0, 0.3], [0.3, 1.5]])
    method = ifem.RangeRelaxedLM(penalty=ifem.H1())
    result = ifem.solve(model, model(truth), noise_level=1e-9, initial=np.eye(2), method=method)
    assert np.concatenate(COMM.allgather(result.vector)) == pytest.approx(truth.ravel(), abs=1e-3)


def test_the_hessian_is_the_derivative_of_the_gradient():
    _, space, bcs = square(4)
    model = ifem.StationaryModel(
        lambda u, m, v, f: laplace(u, v, m.k * (1 + u**2)) + (m.q**2 * u - f) * v * dx,
        space,
        {"k": ifem.Log(space), "q": ifem.ScalarSpace(space.mesh)},
        bcs=bcs,
        observe=ifem.PointSensors(grid(3)),
        experiments=[5.0, 20.0],
        initial=1.5,
    )
    assert_derivatives(model)

    def gradient(x):
        linearization = model.linearize(x)
        return linearization.transpose(linearization.value - 1)

    direction, step = model.parameter_space.random(0), 1e-5
    expected = gradient(model.initial + step * direction) - gradient(
        model.initial - step * direction
    )
    base = model.linearize(model.initial)
    found = base.hessian(base.value - 1, lambda image: image)(direction)
    np.testing.assert_allclose(found, expected / (2 * step), atol=1e-7)
