"""A model with a geometry equals the same model on a mesh whose nodes were really moved."""

import inverse_fem as ifem  # isort: skip
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import avg, div, dot, dS, ds, dx, grad, inner, jump

from tests.fem.geometry.bodies import assert_exact_derivatives, whole
from tests.problems import COMM

pytestmark = pytest.mark.ranks

BEND = 0.3
slow = pytest.mark.slow


def bent(x, a):
    """Stretch and shear a box, in a way that is linear neither in the place nor in the unknown."""
    count = len(x)
    return [x[i] * (1 + a**2 * (i + 1)) + 0.4 * a * x[(i + 1) % count] ** 2 for i in range(count)]


def compare(build, cells, cell_type="simplex", moving=bent):
    """Build a model with a geometry and on moved nodes, and check its values and derivatives."""
    mapped = build(ifem.box_mesh(COMM, cells, cell_type=cell_type), moving)
    domain = ifem.box_mesh(COMM, cells, cell_type=cell_type)
    nodes = domain.mesh.geometry.x[:, : len(cells)]
    nodes[:] = np.transpose(moving(nodes.T, BEND))
    expected = whole(build(domain, None), BEND)
    assert np.abs(expected).min() > 1e-6
    np.testing.assert_allclose(whole(mapped, BEND), expected, rtol=1e-9)
    assert_exact_derivatives(mapped, BEND)


def sensors(domain, **options):
    places = np.array([[0.43, 0.61, 0.52], [0.83, 0.37, 0.71]])
    return ifem.PointSensors(places[:, : domain.dim], **options)


def stationary(domain, geometry, residual, element=("Lagrange", 1), **options):
    space = fem.functionspace(domain.mesh, element)
    options.setdefault("observe", sensors(domain))
    unknown = ifem.ScalarSpace(domain.mesh)
    return ifem.StationaryModel(residual, space, unknown, geometry=geometry, **options)


@pytest.mark.parametrize(
    ("cells", "cell_type"),
    [
        ([3, 2], "simplex"),
        pytest.param([3], "simplex", marks=slow),
        pytest.param([3, 2], "tensor", marks=slow),
        pytest.param([2, 1, 2], "simplex", marks=slow),
    ],
)
def test_gradients_volumes_areas_and_normals(cells, cell_type):
    def build(domain, geometry):
        x = ufl.SpatialCoordinate(domain.mesh)
        n = ufl.FacetNormal(domain.mesh)

        def residual(u, a, v):
            return dot(grad(u), grad(v)) * dx - a * x[0] * v * dx + (u - n[0]) * v * ds

        return stationary(domain, geometry, residual)

    compare(build, cells, cell_type)


@slow
def test_sizes_of_cells_and_facets_and_second_derivatives():
    def build(domain, geometry):
        mesh = domain.mesh
        n = ufl.FacetNormal(mesh)
        h = ufl.CellDiameter(mesh)
        sizes = ufl.Circumradius(mesh) + ufl.CellVolume(mesh) + ufl.MinCellEdgeLength(mesh)

        def residual(u, a, v):
            cells = dot(grad(u), grad(v)) + u * v - a * sizes * v + h * div(grad(u)) * v
            facets = 9 / avg(h) * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n))
            return cells * dx + (facets + ufl.FacetArea(mesh)("+") * avg(v)) * dS

        return stationary(domain, geometry, residual, ("DG", 2))

    compare(build, [2, 2])


@slow
def test_sizes_of_quadrilaterals():
    def build(domain, geometry):
        h = ufl.CellDiameter(domain.mesh)
        edge = ufl.MinCellEdgeLength(domain.mesh)

        def residual(u, a, v):
            cells = h * dot(grad(u), grad(v)) + u * v - a * edge * v
            return cells * dx + h("+") * h("-") * avg(v) * dS

        return stationary(domain, geometry, residual)

    compare(build, [3, 2], "tensor")


@slow
def test_elements_with_piola_maps():
    def build(domain, geometry):
        x = ufl.SpatialCoordinate(domain.mesh)
        parts = [basix.ufl.element(family, "triangle", 1) for family in ("RT", "N1curl")]

        def residual(u, a, v):
            flux, field = ufl.split(u)
            first, second = ufl.split(v)
            stiff = div(flux) * div(first) + ufl.curl(field) * ufl.curl(second)
            return (stiff + inner(u, v) - a * dot(x, first) - x[0] * second[1]) * dx

        element = basix.ufl.mixed_element(parts)
        return stationary(domain, geometry, residual, element, observe=sensors(domain, component=0))

    compare(build, [2, 2])


@slow
def test_totals_sources_boundary_values_and_all_kinds_of_readings():
    def build(domain, geometry):
        observe = {
            "flux": sensors(domain, expression=lambda u, m: m * u.dx(1) + u**2),
            "mean": ifem.Integrals(lambda u: u * domain.ds(4), mean=True),
            "electrodes": ifem.Electrodes([domain.ds(2), domain.ds(3)], [[1.0], [-2.0]]),
        }
        return ifem.elliptic_model(
            domain,
            ifem.ScalarSpace(domain.mesh),
            boundary=[ifem.Flux("right", 2.0, total=True), ifem.Dirichlet("left", lambda x: x[1])],
            point_sources=[
                ifem.PointSource([0.7, 0.45]),
                ifem.PointSource(lambda m: [2 * m, 0.8], rate=3.0),
            ],
            axisymmetric=True,
            observe=observe,
            geometry=geometry,
        )

    compare(build, [3, 2])


@slow
def test_time_steps_with_a_flow_and_a_start_that_depends_on_the_place():
    def build(domain, geometry):
        return ifem.heat_model(
            domain,
            ifem.ScalarSpace(domain.mesh),
            times=[0.0, 0.1, 0.3],
            source=lambda m: m,
            velocity=[2.0],
            initial_state=(lambda x: x[0] ** 2) if geometry else (lambda x, m: x[0] ** 2),
            observe=sensors(domain),
            observe_at=[0.0, 0.2],
            geometry=geometry,
        )

    compare(build, [4])


@slow
def test_an_elastic_body_that_reaches_its_axis():
    def build(domain, geometry):
        return ifem.elasticity_model(
            domain,
            ifem.ScalarSpace(domain.mesh),
            boundary=[ifem.Dirichlet("bottom"), ifem.Traction("top", lambda m: m)],
            axisymmetric=True,
            degree=1,
            observe=sensors(domain),
            geometry=geometry,
        )

    compare(build, [3, 2], moving=lambda x, a: [x[0] * (1 + a * x[1]), x[1] * (1 + a)])


@slow
def test_a_complex_form():
    def build(domain, geometry):
        def residual(u, a, v):
            return (inner(grad(u), grad(v)) - inner(4 * u + a, v)) * dx - 2j * inner(u, v) * ds

        return stationary(domain, geometry, residual)

    compare(build, [3, 2])
