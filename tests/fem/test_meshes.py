"""Boxes, and meshes from arrays: their regions have the right measure on any number of ranks."""

import json
import math
import sys

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import entities_to_geometry
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.domains.tagged import mesh_from_arrays

COMM = MPI.COMM_SELF
POINTS = [[0, 0, 5], [9, 9, 9], [2, 0, 5], [2, 1, 5], [0, 1, 5]]  # the second is unused
TRIANGLES = [[0, 2, 3], [0, 3, 4]]


def integral(form):
    return fem.assemble_scalar(fem.form(form))


def corners(tagged, facets):
    """The coordinates of the facets' vertices."""
    return tagged.mesh.geometry.x[entities_to_geometry(tagged.mesh, tagged.dim - 1, facets)]


@pytest.mark.parametrize("cell_type", ["simplex", "tensor"])
@pytest.mark.parametrize("spacing", ["uniform", "chebyshev"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_sides_of_a_box(dim, cell_type, spacing):
    counts, size = [4, 1, 3][:dim], [2e-9, 3, 5e3][:dim]
    box = box_mesh(COMM, counts, size, cell_type, spacing)
    split = math.factorial(dim) if cell_type == "simplex" else 1
    assert len(box.cells()) == split * math.prod(counts)
    names = ["left", "right", "bottom", "top", "front", "back"][: 2 * dim]
    for index, name in enumerate(names):
        axis, end = divmod(index, 2)
        assert np.array_equal(box.facets(name), box.facet_tags.find(index + 1))
        assert np.allclose(corners(box, box.facets(name))[..., axis] / size[axis], end)
    assert np.array_equal(box.facet_tags.indices, box.facets("all"))
    assert box.cell_tags is None


def test_chebyshev_nodes():
    x = np.sort(box_mesh(COMM, [4], [2], spacing="chebyshev").mesh.geometry.x[:, 0])
    assert x == pytest.approx([0, 1 - 0.5**0.5, 1, 1 + 0.5**0.5, 2])


def test_a_box_makes_no_facets_until_they_are_asked_for():
    box = box_mesh(COMM, [2, 2])
    assert integral(1 * box.dx(box.tag("all", 2))) == pytest.approx(1)
    assert box.tag("top", 1) == 4
    with pytest.raises(RuntimeError, match="has not been computed"):
        box.mesh.topology.connectivity(1, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cells_per_side": []}, "one, two or three dimensions"),
        ({"cells_per_side": [4, 0]}, "cells per side must be a whole number"),
        ({"cells_per_side": [4], "size": [-1]}, "must be greater than 0"),
        ({"cells_per_side": [4], "size": [1, 1]}, "needs 1 lengths"),
        ({"cells_per_side": [4], "spacing": "chebychev"}, "did you mean 'chebyshev'"),
        ({"cells_per_side": [10**6, 10**6]}, "beyond the limit"),
    ],
)
def test_impossible_boxes(arguments, message):
    with pytest.raises(InputError, match=message):
        box_mesh(COMM, **arguments)


@pytest.fixture(scope="module")
def plate():
    """A 2×1 plate with overlapping regions, and a tagged diagonal inside."""
    return mesh_from_arrays(
        COMM,
        POINTS,
        [*TRIANGLES, [3, 0, 2]],
        "triangle",
        cell_tags=[1, 1, 2],
        facets=[[0, 2], [2, 0], [2, 3], [0, 3]],
        facet_tags=[1, 2, 2, 3],
        names={2: {"Hot Spot": 2}, 1: {"floor": 1, "wall": 2, "absent": 9}},
    )


def test_overlapping_regions_are_whole(plate):
    x, _ = ufl.SpatialCoordinate(plate.mesh)
    assert plate.mesh.geometry.x.shape[0] == 4
    assert (len(plate.cells()), len(plate.cells(1)), len(plate.cells("hot_spot"))) == (2, 2, 1)
    assert integral(x * plate.dx(1) + 10 * x * plate.dx(2)) == pytest.approx(2 + 10 * 4 / 3)
    assert integral(x * plate.ds(1) + 10 * x * plate.ds(2) + x * plate.ds(3)) == pytest.approx(42)
    assert sorted(plate.facet_tags.values) == [1, 2, 3]


def test_regions_by_name_or_number(plate):
    assert [plate.tag(region, 1) for region in ("Wall", 2, "2", np.int32(2))] == [2] * 4
    assert plate.names == {2: {"Hot Spot": 2}, 1: {"floor": 1, "wall": 2}}
    for region, message in [
        ("flor", "no boundary region 'flor'; did you mean 'floor'"),
        (7, "no boundary region 7; it has 1, 2, 3"),
        (1.5, "a name or a whole number"),
    ]:
        with pytest.raises(InputError, match=message):
            plate.facets(region)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cell_type": "triangles"}, "did you mean 'triangle'"),
        ({"cells": [[0, 2, 5]]}, "refer to points that the mesh does not have"),
        ({"cells": [[0, 2]]}, r"integers of shape \(n, 3\)"),
        ({"cells": []}, "has no cells"),
        ({"cells": [[0, 2, 3], [0, 3, 3]]}, "flat or twisted"),
        ({"cells": [[0, 2, 4, 3]], "cell_type": "quadrilateral"}, r"\(1, 0.5\) is flat or twisted"),
        ({"cells": [*TRIANGLES, [0, 3, 1]]}, "more than two cells share"),
        ({"points": np.full((5, 2), np.nan)}, "not finite"),
        ({"cell_tags": [1]}, "must be 2 whole numbers"),
        ({"facets": [[2, 4]], "facet_tags": [6]}, "region 6 has a facet .* no side of any cell"),
    ],
)
def test_faulty_arrays(change, message):
    arguments = {"points": POINTS, "cells": TRIANGLES, "cell_type": "triangle"} | change
    with pytest.raises(InputError, match=message):
        mesh_from_arrays(COMM, **arguments)


@pytest.mark.ranks
@pytest.mark.parametrize("cells", [[1], [1, 1], [1, 1, 1]])
def test_a_box_may_have_fewer_cells_than_there_are_ranks(cells):
    box = box_mesh(MPI.COMM_WORLD, cells, [2] * len(cells), cell_type="tensor")
    volume = MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(1 * box.dx)))
    assert volume == pytest.approx(2 ** len(cells))


ON_RANKS = """
import json, sys
from mpi4py import MPI
from dolfinx import fem
from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.domains.tagged import mesh_from_arrays
from inverse_fem.io.meshes import read_mesh

comm = MPI.COMM_WORLD

def size(measure):
    return comm.allreduce(fem.assemble_scalar(fem.form(1 * measure)))

def refusals(read):
    try:
        read()
    except InputError as error:
        return comm.allgather(str(error))

box = box_mesh(comm, [5, 4], [2, 3])
tiny = mesh_from_arrays(
    comm, [[0, 0], [2, 0], [0, 1]], [[0, 1, 2]], "triangle",
    cell_tags=[1], facets=[[0, 1]], facet_tags=[2],
)
report = {
    "sizes": [size(box.ds(2)), size(box.ds), size(tiny.dx(1)), size(tiny.ds(2))],
    "refusals": [
        refusals(lambda: read_mesh("absent.msh", comm)),
        refusals(lambda: mesh_from_arrays(comm, [0.0, 0.0], [[0, 1]], "interval")),
        refusals(lambda: tiny.facets(3)),
    ],
    "files": [
        [size(tank.dx(1)), size(tank.ds(2)), size(tank.ds(0))]
        for tank in (read_mesh(file, comm) for file in sys.argv[1:])
    ],
}
if comm.rank == 0:
    print(json.dumps(report))
"""


def report(mpirun, ranks, *files):
    run = mpirun(ranks, sys.executable, "-c", ON_RANKS, *files)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def test_two_ranks_measure_the_same_and_fail_together(mpirun):
    result = report(mpirun, 2)
    assert result["sizes"] == pytest.approx([3, 10, 1, 2])
    causes = ["no such file", "flat or twisted", "no boundary region 3"]
    for (first, second), cause in zip(result["refusals"], causes, strict=True):
        assert first == second and cause in first


def test_third_party_meshes_on_any_number_of_ranks(mpirun, shared_data):
    files = [shared_data / "meshes" / name for name in ("KTC2023_mesh.msh", "KIT4_mesh_coarse.msh")]
    one, two, four = (np.array(report(mpirun, ranks, *files)["files"]) for ranks in (1, 2, 4))
    radius = 0.115  # 32 electrodes cover half of the boundary
    assert one[0] == pytest.approx(np.pi * radius * np.array([radius, 1 / 32, 1]), rel=1e-3)
    assert one[1, 0] == pytest.approx(np.pi, rel=1e-3)
    assert two == pytest.approx(one, rel=1e-12)
    assert four == pytest.approx(one, rel=1e-12)
