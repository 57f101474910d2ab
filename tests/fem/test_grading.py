"""Graded and layered boxes, regions by condition, and finer copies of a mesh."""

import inverse_fem as ifem  # isort: skip
import dolfinx
import numpy as np
import pytest
from hypothesis import given, strategies as st

from inverse_fem.core.parallel import total
from inverse_fem.fem.domains.grading import division_counts, graded_nodes
from inverse_fem.fem.domains.refinement import refined
from tests.problems import COMM

pytestmark = pytest.mark.ranks


def owned_midpoints(domain, dim, region):
    entities = domain.cells(region) if dim == domain.dim else domain.facets(region)
    entities = entities[entities < domain.mesh.topology.index_map(dim).size_local]
    return np.vstack(COMM.allgather(dolfinx.mesh.compute_midpoints(domain.mesh, dim, entities)))


@given(st.integers(1, 40), st.floats(-12, 12), st.lists(st.floats(0.01, 5), min_size=1, max_size=4))
def test_graded_nodes_hold_their_marks_and_nest(count, exponent, stretches):
    marks, grading = np.cumsum([0, *stretches]), np.exp(exponent)
    counts = division_counts(marks, count, grading)
    nodes = graded_nodes(marks, counts, grading)
    assert set(marks) <= set(nodes)
    assert (np.diff(nodes) > 0).all()
    assert count <= len(nodes) - 1 <= count + len(stretches)
    np.testing.assert_allclose(graded_nodes(marks, 2 * counts, grading)[::2], nodes)


def test_a_grading_of_outer_over_inner_radius_is_geometric():
    np.testing.assert_allclose(graded_nodes([0.2, 2000], 4, 1e4), [0.2, 2, 20, 200, 2000])


def test_no_cell_straddles_two_layers():
    layers = {"sand": 2.0, "clay": 0.01, "gravel": 1.0}
    domain = ifem.box_mesh(COMM, [2, 3], origin=[5, -3], layers=layers, cell_type="tensor")
    heights = {name: np.unique(owned_midpoints(domain, 2, name)[:, 1].round(9)) for name in layers}
    assert list(heights["sand"]) == [-2.5, -1.5]
    assert list(heights["clay"]) == [-0.995]
    assert list(heights["gravel"]) == [-0.49]


def test_sides_move_with_the_mesh():
    domain = ifem.box_mesh(COMM, [3, 2])
    domain.mesh.geometry.x[:, 0] += 7
    assert list(owned_midpoints(domain, 1, "right")[:, 0]) == [8, 8]


def test_a_region_that_holds_nothing_is_refused():
    with pytest.raises(ifem.InputError, match="'far' holds no midpoint"):
        ifem.box_mesh(COMM, [2, 2]).with_regions(2, {"far": lambda x: x[0] > 2})


@pytest.mark.parametrize("factor", [2, 3])
@pytest.mark.parametrize("cell_type", ["simplex", "tensor"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_finer_mesh_is_conforming_and_keeps_its_regions(dim, cell_type, factor):
    domain = ifem.box_mesh(COMM, [2] * dim, cell_type=cell_type)
    domain = domain.with_regions(dim, {"west": lambda x: x[0] < 0.5, "any": lambda x: x[0] < 1})
    fine = refined(domain, factor)

    assert fine.mesh.topology.index_map(0).size_global == (2 * factor + 1) ** dim
    for each, region in [(dim, "west"), (dim, "any"), (dim - 1, "right"), (dim - 1, "all")]:
        before, after = (owned_midpoints(mesh, each, region) for mesh in (domain, fine))
        assert len(after) == len(before) * factor**each
        np.testing.assert_allclose(after.mean(axis=0), before.mean(axis=0), atol=1e-12)
    assert not total(COMM, np.abs(owned_midpoints(fine, dim - 1, "right")[:, 0] - 1).max() > 1e-12)
