"""Ranks that each read or write a stretch of a file get what one rank gets from all of it."""

import inverse_fem as ifem  # isort: skip
import meshio
import numpy as np
import pytest
from dolfinx.io import XDMFFile
from dolfinx.mesh import compute_midpoints
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

from inverse_fem.core.slabs import sorted_places
from inverse_fem.io import meshes, shared_npz
from inverse_fem.io.meshes.xdmf import read_xdmf
from tests.problems import COMM

pytestmark = pytest.mark.ranks


@pytest.fixture
def folder(tmp_path):
    return COMM.bcast(tmp_path)


def on_root(task):
    if COMM.rank == 0:
        task()
    COMM.barrier()


def described(domain):
    """The cells' midpoints in the file's order, and those of each region."""
    mesh, found = domain.mesh, {}

    def midpoints(dim, entities):
        mesh.topology.create_connectivity(dim, domain.dim)
        owned = entities[entities < mesh.topology.index_map(dim).size_local]
        return np.concatenate(mesh.comm.allgather(compute_midpoints(mesh, dim, owned))).round(9)

    count = mesh.topology.index_map(domain.dim).size_local
    order = np.concatenate(mesh.comm.allgather(mesh.topology.original_cell_index[:count]))
    found["cells"] = midpoints(domain.dim, domain.cells())[np.argsort(order)].tolist()
    for dim, members in (domain.dim, domain.cells), (domain.dim - 1, domain.facets):
        for tag in domain.numbers[dim]:
            found[dim, tag] = sorted(midpoints(dim, members(tag)).tolist())
    return found, mesh.geometry.dim, mesh.geometry.index_map().size_global


@pytest.fixture
def read_both(monkeypatch):
    def read(path, facets=None):
        whole = ifem.read_mesh(path, MPI.COMM_SELF, facets)
        if COMM.size > 1:
            monkeypatch.setattr(meshes, "_read", None)
        assert described(ifem.read_mesh(path, COMM, facets)) == described(whole)
        return whole

    return read


def plate(count=5):
    """Triangles on points in a flat 3D, of which the first is unused."""
    x, y = np.divmod(np.arange(count**2), count)
    points = np.vstack([[9, 9, 9], np.column_stack([x, y, 0 * x + 2])]).astype(float)
    corner = 1 + np.flatnonzero((x < count - 1) & (y < count - 1))[:, None]
    return points, np.vstack(
        [corner + np.array([0, 1, count + 1]), corner + np.array([0, count, count + 1])]
    )


def write(path, points, kind, rows, tags):
    on_root(
        lambda: meshio.write(path, meshio.Mesh(points, [(kind, rows)], cell_data={"a": [tags]}))
    )


def test_overlapping_regions_unused_points_and_a_second_file(folder, read_both):
    points, cells = plate()
    write(
        folder / "a.xdmf",
        points,
        "triangle",
        np.vstack([cells, cells[:7, ::-1]]),
        np.arange(39) // 16,
    )
    write(folder / "b.xdmf", points, "line", [[2, 1]], [4])
    whole = read_both(folder / "a.xdmf", folder / "b.xdmf")
    assert [len(whole.cells(tag)) for tag in (0, 1, 2)] == [16, 16, 7]
    assert len(read_xdmf(folder / "a.xdmf", COMM).points) <= -(-len(points) // COMM.size)


@pytest.mark.parametrize(("counts", "kind"), [([9], "simplex"), ([3, 2, 2], "tensor")])
def test_a_file_from_dolfinx(folder, read_both, counts, kind):
    domain = ifem.box_mesh(COMM, counts, cell_type=kind, layers={"a": 0.5, "b": 0.5})
    with XDMFFile(COMM, folder / "a.xdmf", "w") as file:
        file.write_mesh(domain.mesh)
        for tags in domain.cell_tags, domain.facet_tags:
            file.write_meshtags(tags, domain.mesh.geometry)
    assert read_both(folder / "a.xdmf").numbers == domain.numbers


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ([1, 2, 3], r"cell at \(0, 1\) is flat"),
        ([1, 7, 20], r"share the facet at \(0.5, 0.5\)"),
        ([1, 2, 99], "refer to points that"),
    ],
)
def test_a_fault_in_the_last_stretch_raises_on_every_rank(folder, extra, message):
    points, cells = plate()
    write(folder / "a.xdmf", points, "triangle", np.vstack([cells, extra]), np.ones(33, int))
    with pytest.raises(ifem.InputError, match=message):
        ifem.read_mesh(folder / "a.xdmf", COMM)


@pytest.mark.parametrize("count", [3, 500])
def test_places_in_sorted_order(count):
    keys = np.random.default_rng(count).integers(0, 6, (count, 3)).astype(float)
    mine = slice(0, 0) if COMM.rank == 1 and count == 3 else slice(COMM.rank, None, COMM.size)
    held = np.concatenate(COMM.allgather(keys[mine]))
    places = np.concatenate(COMM.allgather(sorted_places(COMM, keys[mine])))
    assert_array_equal(np.argsort(places), np.lexsort(held.T))


def test_a_field_from_an_npy_file_is_matched_without_gathering(folder, monkeypatch):
    y, x = np.divmod(np.arange(49), 7)
    on_root(lambda: np.save(folder / "u.npy", (x + 10 * y) / 6))
    monkeypatch.setattr("inverse_fem.study.data.matching.gathered", None)
    problem = ifem.load_problem("elliptic", {"mesh.cells": 6, "data.file": str(folder / "u.npy")})
    assert_allclose(problem.data, problem.model.data_space.points @ [1, 10], atol=1e-12)


def test_ranks_write_one_npz_file_or_leave_the_old_one(folder, monkeypatch):
    path, own = folder / "a.npz", np.arange(20_000.0) + COMM.rank
    shared_npz.write_npz(path, {f"x.{COMM.rank}": own}, COMM, sync=True)
    unwritable = np.array([lambda: 0]) if COMM.rank == COMM.size - 1 else own
    with pytest.raises(Exception, match=r"pickle|local object"):
        shared_npz.write_npz(path, {f"y.{COMM.rank}": unwritable}, COMM, sync=False)
    COMM.barrier()

    monkeypatch.setattr(shared_npz, "_PIECE", 3000)
    with np.load(path) as file:
        assert file.files == [f"x.{rank}" for rank in range(COMM.size)]
        assert_array_equal(file["x.0"], np.arange(20_000.0))
        assert_array_equal(np.concatenate([*shared_npz.pieces(file.zip, f"x.{COMM.rank}")]), own)
    assert [each.name for each in folder.iterdir()] == ["a.npz"]
