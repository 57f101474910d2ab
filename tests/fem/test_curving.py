"""A refined mesh can follow the smooth surfaces that its flat facets stand for."""

import inverse_fem as ifem  # isort: skip
import dolfinx
import numpy as np
import pytest

from inverse_fem.fem.domains.refinement import refined
from tests.fem.geometry.bodies import ring
from tests.problems import COMM

pytestmark = pytest.mark.ranks


def points_of(domain, region):
    """The points of a region of facets, from all ranks."""
    mesh = domain.mesh
    mesh.topology.create_connectivity(domain.dim - 1, domain.dim)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, domain.dim - 1, domain.facets(region))
    return np.concatenate(COMM.allgather(mesh.geometry.x[nodes.ravel()]))


def all_nodes(domain):
    """The nodes of all ranks, in an order that does not depend on the partition."""
    nodes = np.concatenate(COMM.allgather(domain.mesh.geometry.x))
    return np.unique(nodes.round(10), axis=0)


def gap(domain, region, radius, axes=3):
    return np.abs(np.linalg.norm(points_of(domain, region)[:, :axes], axis=1) / radius - 1).max()


def test_a_polygon_nears_its_circle():
    polygon = ring(2e-3, 7e-3, rings=3, sectors=20)
    assert gap(refined(polygon, 4), "hole", 2e-3) == pytest.approx(1 - np.cos(np.pi / 20))
    rounded = refined(polygon, 4, ["all"])
    assert gap(rounded, "hole", 2e-3) < 3e-4
    assert gap(rounded, "rim", 7e-3) < 3e-4


def test_the_border_of_a_region_nears_its_circle():
    polygon = ring(1.0, 4.0, rings=2, sectors=20)
    polygon = polygon.with_regions(2, {"core": lambda x: np.hypot(x[0], x[1]) < 2})
    nodes = refined(polygon, 2, [polygon.tag("core", 2)]).mesh.geometry.x
    radii = np.linalg.norm(np.concatenate(COMM.allgather(nodes)), axis=1)
    assert np.abs(radii[np.abs(radii - 2) < 0.1] - 2).max() < 6e-4


@pytest.mark.parametrize("cell_type", ["simplex", "tensor"])
def test_a_pipe_gets_round_and_keeps_its_flat_ends(cell_type):
    pipe = ifem.box_mesh(COMM, [2, 5, 3], [1.0, 1.5, 2.0], cell_type, origin=[3.0, 0.0, 0.0])
    radius, angle, _ = pipe.mesh.geometry.x.T.copy()
    pipe.mesh.geometry.x[:, 0] = radius * np.cos(angle)
    pipe.mesh.geometry.x[:, 1] = radius * np.sin(angle)
    rounded = refined(pipe, 2, ["all"])
    x, y, _ = points_of(rounded, "left").T
    is_inner = np.abs(np.arctan2(y, x) - 0.75) < 0.46
    assert np.abs(np.hypot(x, y) / 3 - 1)[is_inner].max() < 0.2 * (1 - np.cos(0.15))
    np.testing.assert_allclose(points_of(rounded, "back")[:, 2], 2.0, atol=2e-3)
    np.testing.assert_allclose(points_of(rounded, "bottom")[:, 1], 0.0, atol=2e-3)


def test_corners_and_a_gentle_kink_stay():
    roof = ifem.box_mesh(COMM, [4, 2])
    nodes = roof.mesh.geometry.x
    nodes[:, 1] *= 1 + 0.2 * np.abs(nodes[:, 0] - 0.5)
    for domain in (roof, ring(1.0, 2.0, rings=1, sectors=8)):
        straight = all_nodes(refined(domain, 3))
        np.testing.assert_array_equal(all_nodes(refined(domain, 3, ["all"])), straight)


def test_cells_that_the_curve_would_fold_are_refused():
    with pytest.raises(ifem.InputError, match="too thin to follow the curve"):
        refined(ring(1.0, 1.05, rings=5, sectors=12), 4, ["all"])
