"""Measures as people write them, and sensors in cells of any size and shape."""

import inverse_fem as ifem  # isort: skip
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from inverse_fem.fem.forms import compile_form
from tests.problems import COMM, laplace

pytestmark = pytest.mark.ranks


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(compile_form(form)))


def tagged(domain, kind, where, tag):
    facets = mesh.locate_entities(domain.mesh, 1, where)
    domain.mesh.topology.create_connectivity(1, 2)
    return ufl.Measure(kind, domain.mesh, subdomain_data=mesh.meshtags(domain.mesh, 1, facets, tag))


def test_measures_with_other_tags_or_none_each_mean_their_own():
    domain = ifem.box_mesh(COMM, [4, 4], size=[2, 1])
    x = ufl.SpatialCoordinate(domain.mesh)
    top = tagged(domain, "ds", lambda x: np.isclose(x[1], 1), 1)
    assert integral((1 + x[0]) * ufl.ds(2) + 10 * domain.ds(1)) == pytest.approx(13)
    mixed = 1 * domain.ds(1) + 10 * top(1) + 100 * ufl.ds(domain=domain.mesh)
    assert integral(mixed) == pytest.approx(621)
    with pytest.raises(ifem.InputError, match="which one is meant"):
        integral(mixed + x[0] * ufl.ds(1))


@pytest.mark.parametrize(("tag", "advice"), [(7, "dS for those inside"), (8, "tag 8")])
def test_a_tag_that_marks_nothing_is_refused(tag, advice):
    domain = ifem.box_mesh(COMM, [4, 4])
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    line = tagged(domain, "ds", lambda x: np.isclose(x[0], 0.5), 7)
    with pytest.raises(ifem.InputError, match=advice):
        ifem.StationaryModel(lambda u, k, v: laplace(u, v, k) - v * line(tag), space, space)


def test_jumps_without_ghost_cells_are_right_or_refused():
    square = mesh.create_unit_square(COMM, 1, 4, ghost_mode=mesh.GhostMode.none)
    inner_edges = 1 * ufl.dS(domain=square)
    if COMM.size == 1:
        assert integral(inner_edges) == pytest.approx(3 + 4 * np.hypot(1, 0.25))
    else:
        with pytest.raises(ifem.InputError, match="ghost_mode"):
            integral(inner_edges)


def identity(space, points):
    sensors = ifem.PointSensors(points)
    return ifem.StationaryModel(lambda u, m, v: (u - m) * v * ufl.dx, space, space, observe=sensors)


@pytest.mark.parametrize(("width", "origin"), [(1e-6, 0), (1e5, 0), (10, 5.7e6)])
def test_sensors_are_found_at_any_scale_and_at_map_coordinates(width, origin):
    domain = ifem.box_mesh(COMM, [4] * 3, [width] * 3, "tensor", origin=origin)
    places = np.random.default_rng(0).random((100, 3))
    model = identity(fem.functionspace(domain.mesh, ("Lagrange", 1)), origin + width * places)
    np.testing.assert_allclose(model(lambda x: (x[0] - origin) / width), places[:, 0], atol=1e-8)


def test_sensors_beside_a_curved_edge_are_in_their_own_cell():
    corners = [[0, 0], [1, 0], [0, 1], [1, 1]]
    nodes = np.array([*corners, [0.6, 0.6], [0, 0.5], [0.5, -0.15], [1, 0.5], [0.5, 1]])
    cells = np.array([[0, 1, 2, 4, 5, 6], [3, 2, 1, 4, 7, 8]])
    geometry = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    curved = mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(geometry), nodes)

    references = np.array([[0.25, 0.01], [0.24, 0.74], [0.48, 0.48]])
    shapes = basix.ufl.element("Lagrange", "triangle", 2).tabulate(0, references)[0]
    points = np.vstack([shapes @ nodes[cell] for cell in cells])
    model = identity(fem.functionspace(curved, ("DG", 0)), points)
    values = 1.0 + np.asarray(curved.topology.original_cell_index)
    np.testing.assert_allclose(model(values), [1, 1, 1, 2, 2, 2])
