"""A source whose place is an expression of the unknown or of the time."""

import inverse_fem as ifem  # isort: skip

import numpy as np
import pytest
import ufl
from dolfinx import fem

from inverse_fem.fem.pointwise import Points
from inverse_fem.fem.solvers.matrices import owned
from tests.problems import COMM

pytestmark = pytest.mark.ranks


def line(cells=8):
    return fem.functionspace(ifem.box_mesh(COMM, [cells], [2.0]).mesh, ("Lagrange", 1))


def held_string(space, place=lambda a: [a]):
    """Return the model of −u″ = δ(x − a) on (0, 2), which is read at 0.25 and 1.75."""
    ends = fem.locate_dofs_geometrical(space, lambda x: np.isclose(abs(x[0] - 1), 1))
    return ifem.StationaryModel(
        lambda u, a, v: (u.dx(0) * v.dx(0) - ifem.dirac(space, place(a)) * v) * ufl.dx,
        space,
        ifem.ScalarSpace(space.mesh),
        bcs=[fem.dirichletbc(0.0, ends, space)],
        observe=ifem.PointSensors([[0.25], [1.75]]),
    )


def green(a):
    return np.array([0.25 * (2 - a), 0.25 * a]) / 2


@pytest.mark.parametrize("a", [0.37, *np.arange(0.5, 1.6, 0.25)])
def test_the_source_counts_once_in_a_cell_and_on_every_border(a):
    model = held_string(line())
    point = model.linearize(model.parameter_space.vector(a))
    np.testing.assert_allclose(point.value, green(a), rtol=1e-12)
    slope = point.apply(model.parameter_space.vector(1.0))
    np.testing.assert_allclose(slope, [-0.125, 0.125], rtol=1e-12)


def test_the_place_is_found_from_another_cell():
    result = ifem.solve(held_string(line()), green(0.37), initial=1.6)
    assert result.parameter == pytest.approx(0.37, abs=1e-9)


def test_a_place_outside_the_mesh_is_a_failed_trial_and_leaves_no_trace():
    model = held_string(line())
    for _ in range(2):
        with pytest.raises(ifem.SolveError, match=r"the source at \(2.1\) is outside the mesh"):
            model(2.1)
    np.testing.assert_allclose(model(0.6), green(0.6), rtol=1e-12)


def test_a_derivative_keeps_the_place_of_its_solve():
    space = line()
    offset = fem.Constant(space.mesh, 0.5)
    model = held_string(space, lambda a: [a + offset])
    point = model.linearize(model.parameter_space.vector(0.6))
    offset.value = -0.5  # Left of the first sensor, the slope is another.
    model(0.7)
    slope = point.apply(model.parameter_space.vector(1.0))
    np.testing.assert_allclose(slope, [-0.125, 0.125], rtol=1e-12)


@pytest.mark.parametrize(
    ("cells", "cell_type", "degree"),
    [
        ([2, 2], "tensor", 1),
        pytest.param([2, 2], "simplex", 3, marks=pytest.mark.slow),
        pytest.param([2, 1, 1], "simplex", 2, marks=pytest.mark.slow),
        pytest.param([2, 1, 1], "tensor", 1, marks=pytest.mark.slow),
    ],
)
def test_two_derivatives_are_those_of_fixed_sources_in_distorted_cells(cells, cell_type, degree):
    mesh = ifem.box_mesh(COMM, cells, cell_type=cell_type).mesh
    nodes = mesh.geometry.x
    nodes[:, 0] += 0.3 * nodes[:, 0] * nodes[:, 1]
    nodes[:, 1] += 0.2 * nodes[:, 0] * nodes[:, 1]
    space = fem.functionspace(mesh, ("Lagrange", degree))
    field = fem.Function(space)
    field.interpolate(lambda x: np.sin(3 * x[0] + 1) * np.exp(2 * x[1] - x[2]))

    def path(a):
        return [0.8 * a, 0.6 * a * a + 0.4, 0.3 * a][: len(cells)]

    # The state is the field's value at the source, times a constant.
    numbers = ifem.ScalarSpace(mesh)
    model = ifem.StationaryModel(
        lambda u, a, v: (
            (u - ifem.dirac(space, path(a)) * field) * v * ufl.dx(degree=2 * degree + 3)
        ),
        numbers.function_space,
        numbers,
        observe=ifem.Integrals(lambda u: u * ufl.dx),
    )

    def read(a):
        (value,) = Points(mesh, np.array([path(a)]), 0.0).values(space) @ owned(field)
        return value

    step = 1e-4
    before, here, after = (read(0.9 + shift) for shift in (-step, 0, step))
    point = model.linearize(numbers.vector(0.9))
    direction = numbers.vector(1.0)
    assert point.value[0] == pytest.approx(here, rel=1e-10)
    assert point.apply(direction)[0] == pytest.approx((after - before) / (2 * step), rel=1e-6)
    curvature = point.hessian(np.ones(1), lambda image: 0 * image)(direction)
    expected = (after - 2 * here + before) / step**2
    assert numbers.present(curvature) == pytest.approx(expected, rel=1e-5)


def travelling_source(space, **options):
    """Return the model of ∂u/∂t = δ(x − speed·t), whose readings are ∫xu = speed·t²/2."""
    x = ufl.SpatialCoordinate(space.mesh)[0]
    start = options.pop("start", 0.0)

    def spatial(u, speed, v, t):
        return -ifem.dirac(space, [start + speed * t]) * v * ufl.dx

    return ifem.TransientModel(
        ifem.theta_scheme(spatial),
        space,
        ifem.ScalarSpace(space.mesh),
        times=np.linspace(0, 1.2, 7),
        observe=ifem.Integrals(lambda u: x * u * ufl.dx),
        **options,
    )


@pytest.mark.slow
def test_a_source_moves_with_the_time():
    model = travelling_source(line())
    expected = model.times[1:] ** 2 / 2
    point = model.linearize(model.parameter_space.vector(1.3))
    np.testing.assert_allclose(point.value, 1.3 * expected, rtol=1e-10)
    np.testing.assert_allclose(point.apply(model.parameter_space.vector(1.0)), expected, rtol=1e-10)
    assert ifem.adjoint_test(model, 1.3).passed
    with pytest.raises(ifem.SolveError, match="outside the mesh"):
        model(1.7)


def test_a_place_that_on_step_could_change_is_refused():
    space = line()
    with pytest.raises(ifem.InputError, match="on_step"):
        travelling_source(space, start=fem.Constant(space.mesh, 0.1), on_step=lambda t: None)


def test_a_place_cannot_depend_on_a_field_and_needs_every_coordinate():
    space = line()
    with pytest.raises(ifem.InputError, match="not on x, the state or a field"):
        ifem.dirac(space, [fem.Function(space)])
    with pytest.raises(ifem.InputError, match=r"expected \(n, 1\)"):
        held_string(space, lambda a: [[a, a]])
