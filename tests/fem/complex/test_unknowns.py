"""Complex fields and values by region as unknowns, with their penalties and priors."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI

import inverse_fem as ifem

pytestmark = pytest.mark.ranks

AT = np.linspace(0.05, 0.95, 7)


@pytest.fixture(scope="module")
def space():
    return fem.functionspace(ifem.box_mesh(MPI.COMM_WORLD, [6]).mesh, ("Lagrange", 1))


def rotation(space, unknown):
    """Return the model that reads (1 + 2i)m at some points."""

    def residual(u, m, v):
        return ufl.inner(u - (1 + 2j) * m, v) * ufl.dx

    return ifem.StationaryModel(residual, space, unknown, observe=ifem.PointSensors(AT[:, None]))


def test_a_complex_field_is_given_in_any_form_and_returned_as_a_function(space):
    values = ifem.Complex(space)
    x = values.vector(lambda x: (2 - 1j) * x[0] + 1j)
    function = values.wrap(x)
    nodes = space.tabulate_dof_coordinates()[:, 0]
    assert function.x.array == pytest.approx((2 - 1j) * nodes + 1j)
    assert values.vector(function) == pytest.approx(x)
    assert values.vector((2 - 1j) * ufl.SpatialCoordinate(space.mesh)[0] + 1j) == pytest.approx(x)
    assert values.norm(x) ** 2 == pytest.approx(4 / 3 + 1 / 3)
    assert rotation(space, values)(function) == pytest.approx((1 + 2j) * ((2 - 1j) * AT + 1j))


@pytest.mark.parametrize("penalty", [ifem.H1(0.3), ifem.Seminorm(), ifem.Matern(0.4, 2.0)])
def test_a_penalty_is_the_sum_of_those_of_the_parts(space, penalty):
    values = ifem.Complex(space)
    metric = penalty.metric(values)
    of_a_part = penalty.metric(values.base)
    x = values.random(0)
    image = metric.apply(x)
    assert image[0::2] == pytest.approx(of_a_part.apply(x[0::2].copy()))
    assert image[1::2] == pytest.approx(of_a_part.apply(x[1::2].copy()))
    assert len(metric.null_space) == 2 * len(of_a_part.null_space)


@pytest.mark.slow
def test_the_posterior_of_a_complex_field_is_that_of_each_part(space):
    def residual(u, m, v):
        return (u - m) * v * ufl.dx

    data = np.exp(3j * AT)
    model = rotation(space, ifem.Complex(space))
    prior = ifem.Matern(0.5, 1.0, mean=0.5j)
    result = ifem.solve(model, (1 + 2j) * data, noise_std=0.2 * 5**0.5, method=ifem.MAP(prior))
    deviation = ifem.laplace(result).standard_deviation()

    real = ifem.StationaryModel(residual, space, space, observe=ifem.PointSensors(AT[:, None]))
    for part, mean in ((np.real, 0.0), (np.imag, 0.5)):
        method = ifem.MAP(ifem.Matern(0.5, 1.0, mean=mean))
        expected = ifem.solve(real, part(data), noise_std=0.2, method=method)
        assert part(result.parameter.x.array) == pytest.approx(expected.parameter.x.array, abs=1e-4)
        expected_deviation = ifem.laplace(expected).standard_deviation()
        assert part(deviation.x.array) == pytest.approx(expected_deviation.x.array, rel=1e-2)


@pytest.mark.slow
def test_complex_values_by_region_stand_beside_a_real_number():
    regions = {"left": lambda x: x[0] < 0.5, "right": lambda x: x[0] > 0.5}
    domain = ifem.box_mesh(MPI.COMM_WORLD, [4]).with_regions(1, regions)
    unknowns = {"z": ifem.Complex(ifem.RegionValues(domain)), "a": ifem.ScalarSpace(domain.mesh)}

    def residual(u, m, v):
        return ufl.inner(u - m.z, v) * ufl.dx

    observe = {
        "z": ifem.PointSensors([[0.1], [0.3], [0.6], [0.9]]),
        "a": ifem.PointSensors([[0.1], [0.9]], expression=lambda u, m: m.a * abs(u)),
    }
    cellwise = fem.functionspace(domain.mesh, ("DG", 0))
    model = ifem.StationaryModel(residual, cellwise, unknowns, observe=observe, positive=True)
    data = {"z": [3 - 4j, 3 - 4j, 1 + 0j, np.nan], "a": [10.0, 2.0]}
    result = ifem.solve(model, data, noise_std=0.1, budget=False)
    assert result.parameter.z == pytest.approx({"left": 3 - 4j, "right": 1})
    assert result.parameter.a == pytest.approx(2.0)
    assert result.estimates.names[:2] == ("z[left, real]", "z[left, imag]")


def test_the_default_method_finds_a_real_contrast_that_scatters_twice():
    """Only a huge and rough real contrast fits the linearised readings."""
    mesh = ifem.box_mesh(MPI.COMM_WORLD, [16, 16]).mesh
    space = fem.functionspace(mesh, ("Lagrange", 1))
    x = ufl.SpatialCoordinate(mesh)
    k = 9.0

    def residual(u, m, v, direction):
        incident = ufl.exp(1j * k * ufl.dot(fem.Constant(mesh, direction), x))
        inside = ufl.inner(ufl.grad(u), ufl.grad(v)) - k**2 * ufl.inner(u + m * (u + incident), v)
        return inside * ufl.dx - 1j * k * ufl.inner(u, v) * ufl.ds

    def truth(x):
        return np.exp(-((x[0] - 0.4) ** 2 + (x[1] - 0.55) ** 2) / 0.03)

    angles = np.linspace(0, 2 * np.pi, 18, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    sensors = ifem.PointSensors(0.5 + 0.45 * ring)
    model = ifem.StationaryModel(residual, space, space, observe=sensors, experiments=ring[::3])
    data, delta = ifem.add_noise(model, model(truth), relative=0.01)
    result = ifem.solve(model, data, noise_level=delta, truth=truth)
    assert result.converged
    assert result.relative_error < 0.2
