"""Generated, tidied and refined meshes have the places and regions that were asked for."""

import dolfinx
import numpy as np
import pytest
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains import blocks, boxes
from inverse_fem.fem.domains.arrays import tidy_mesh
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.domains.grading import division_counts, graded_nodes
from inverse_fem.fem.domains.refinement import refined
from inverse_fem.fem.domains.tagged import mesh_from_arrays

SELF = MPI.COMM_SELF
SQUARE = np.array([[0.0, 0], [2, 0], [2, 1], [0, 1]])
HALVES = [[0, 1, 2], [0, 2, 3]]


def nodes(domain, axis):
    return np.unique(domain.mesh.geometry.x[:, axis].round(12))


def midpoints(domain, dim, entities):
    points = dolfinx.mesh.compute_midpoints(domain.mesh, dim, entities)[:, : domain.dim]
    return sorted(points.round(9).tolist())


def test_a_box_has_its_origin_grading_and_layers_on_the_right_axes():
    layers = {"clay": 1.0, "sand": 3.0}
    box = box_mesh(SELF, [3, 2], [7, 99], "tensor", origin=[2, -5], grading=[8, 1], layers=layers)
    np.testing.assert_allclose(nodes(box, 0), [2, 3, 5, 9])
    np.testing.assert_allclose(nodes(box, 1), [-5, -4, -2.5, -1])
    assert midpoints(box, 2, box.cells("clay")) == [[2.5, -4.5], [4, -4.5], [7, -4.5]]
    assert len(box.cells("sand")) == 6
    assert midpoints(box, 1, box.facets("top")) == [[2.5, -1], [4, -1], [7, -1]]


def test_chebyshev_nodes_start_at_the_origin():
    box = box_mesh(SELF, [3], [8], spacing="chebyshev", origin=5)
    np.testing.assert_allclose(nodes(box, 0), [5, 7, 11, 13])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"spacing": "chebyshev", "grading": 2}, "cannot have grading or layers"),
        ({"spacing": "chebyshev", "layers": {"a": 1, "b": 1}}, "cannot have grading or layers"),
        ({"origin": [1, 2, 3]}, "needs 1 or 2 numbers, not 3"),
        ({"origin": 1e17}, "too small"),
        ({"layers": {"a": 1, "b": 0}}, "thickness of a layer"),
    ],
)
def test_a_box_that_cannot_be_divided_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        box_mesh(SELF, [2, 2], **arguments)


def test_the_limit_on_a_box_counts_every_simplex(monkeypatch):
    monkeypatch.setattr(boxes, "MAX_BOX_CELLS", 12)
    assert len(box_mesh(SELF, [2, 1, 1]).cells()) == 12
    with pytest.raises(InputError, match="a box of 18 cells"):
        box_mesh(SELF, [3, 1, 1])


def test_stretches_share_the_divisions_by_their_graded_length():
    assert division_counts([1, 2, 4, 16], 8, grading=16).tolist() == [2, 2, 4]
    assert division_counts([0, 0.30005, 0.30006, 1], 10).tolist() == [3, 1, 7]
    assert division_counts([0, 0.302, 1], 10).tolist() == [4, 7]
    np.testing.assert_allclose(graded_nodes([1, 4, 16], [1, 2], 16), [1, 4, 8, 16])
    np.testing.assert_allclose(graded_nodes([-8, -1], 3, 1 / 8), [-8, -4, -2, -1])


@pytest.mark.parametrize(
    ("ranks", "divisions", "expected"),
    [(4, [9, 8], [2, 2]), (4, [40, 5], [4, 1]), (6, [6, 9], [2, 3]), (3, [1, 3], [1, 3])],
)
def test_a_square_is_cut_into_blocks_along_the_shortest_lines(ranks, divisions, expected):
    assert blocks._blocks(ranks, np.array(divisions)).tolist() == expected


def test_tidying_drops_what_is_unused_and_merges_what_is_repeated():
    points = np.vstack([[np.nan, 0, 0], np.column_stack([SQUARE, np.full(4, 7.0)])])
    cells = [[1, 2, 3], [1, 3, 4], [3, 1, 2]]
    facets = [[1, 2], [3, 4], [0, 1]]
    mesh = tidy_mesh(SELF, points, cells, "triangle", [5, -1, 0], facets, [0, 2, -1])
    np.testing.assert_array_equal(mesh.points, SQUARE)
    assert mesh.cells.vertices.tolist() == HALVES
    assert [mesh.cells.classes[label] for label in mesh.cells.labels] == [(0, 5), ()]
    assert mesh.facets.vertices.tolist() == [[0, 1], [2, 3]]
    assert [mesh.facets.classes[label] for label in mesh.facets.labels] == [(0,), (2,)]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize(("tilt", "width"), [(1e-14, 2), (1e-10, 3)])
def test_a_surface_keeps_its_third_coordinate_only_if_it_varies(scale, tilt, width):
    points = scale * np.column_stack([SQUARE, tilt * SQUARE[:, 0]])
    assert tidy_mesh(SELF, points, HALVES, "triangle").points.shape == (4, width)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize(
    ("kind", "sound", "faulty"),
    [
        ("triangle", [[0, 0], [2, 0], [1, 1e-10]], [[0, 0], [2, 0], [1, 1e-15]]),
        ("quadrilateral", [[0, 0], [2, 0], [1.1, 1], [0, 2]], [[0, 0], [2, 0], [0.9, 1], [0, 2]]),
        ("quadrilateral", SQUARE[::-1], SQUARE[[0, 1, 3, 2]]),
    ],
)
def test_a_cell_is_flat_or_twisted_whatever_its_size(scale, kind, sound, faulty):
    cell = [range(len(sound))]
    assert len(tidy_mesh(SELF, scale * np.array(sound), cell, kind).cells.vertices) == 1
    with pytest.raises(InputError, match="flat or twisted"):
        tidy_mesh(SELF, scale * np.array(faulty), cell, kind)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cells": [[0, 1, 4]]}, "points that the mesh does not have"),
        ({"cells": [[0, 1, -1]]}, "points that the mesh does not have"),
        ({"cells": [[0.0, 1, 2]]}, "must be integers"),
        ({"cells": [[0, 1]]}, "must be integers"),
        ({"cells": [*HALVES, [0, 2, 1], [0, 1, 3]], "cell_tags": [1]}, "must be 4 whole numbers"),
        ({"cell_tags": [1, 1.5]}, "must be 2 whole numbers"),
        ({"cell_type": "point"}, "not a cell type"),
        ({"points": SQUARE[:, 0]}, "do not suit"),
        ({"facets": [[0, 1]]}, "given together"),
        ({"facets": [[1, 3]], "facet_tags": [6]}, r"region 6 has a facet at \(1, 0.5\)"),
        (
            {"points": [*SQUARE, [5, 0]], "cells": [*HALVES, [0, 2, 4]]},
            r"more than two cells share the facet at \(1, 0.5\)",
        ),
    ],
)
def test_a_fault_is_named_with_its_place(change, message):
    with pytest.raises(InputError, match=message):
        tidy_mesh(SELF, **{"points": SQUARE, "cells": HALVES, "cell_type": "triangle"} | change)


def test_a_refined_quadrilateral_follows_its_bilinear_map_and_keeps_its_named_side():
    corners = [[0, 0], [4, 0], [6, 4], [0, 2]]
    side = {"facets": [[1, 2]], "facet_tags": [3], "names": {1: {"outlet": 3}}}
    fine = refined(mesh_from_arrays(SELF, corners, [[0, 1, 2, 3]], "quadrilateral", **side), 2)
    points = sorted(fine.mesh.geometry.x[:, :2].tolist())
    assert points == sorted([*corners, [2, 0], [5, 2], [3, 3], [0, 1], [2.5, 1.5]])
    assert midpoints(fine, 1, fine.facets("outlet")) == [[4.5, 1], [5.5, 3]]
    assert fine.cell_tags is None


def test_added_regions_take_the_next_numbers_and_the_lowest_number_tags_an_overlap():
    names = {2: {"Lower half": 4, "absent": 9}}
    plate = mesh_from_arrays(SELF, SQUARE, HALVES, "triangle", cell_tags=[4, -1], names=names)
    plate = plate.with_regions(2, {"whole": lambda x: True})
    plate = plate.with_regions(1, {"east": lambda x: x[0] > 1.5})
    assert plate.names == {2: {"Lower half": 4, "whole": 5}, 1: {"east": 1}}
    assert [plate.tag(name, 2) for name in ("lower_half", " 5", "ALL")] == [4, 5, "everywhere"]
    assert plate.cell_tags.find(4).tolist() == plate.cells(4).tolist()
    assert len(plate.cell_tags.find(5)) == 1 and len(plate.cells(5)) == 2
    assert midpoints(plate, 1, plate.facets("east")) == [[2, 0.5]]
    with pytest.raises(InputError, match="has a region 'Whole' already"):
        plate.with_regions(2, {"Whole": lambda x: True})
    with pytest.raises(InputError, match="no boundary region 4; it has 1"):
        plate.facets(4)
    for region in True, 4.0:
        with pytest.raises(InputError, match="a cell region is a name or a whole number"):
            plate.cells(region)
