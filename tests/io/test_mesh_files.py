"""MSH and XDMF files, written by hand, by meshio and by DOLFINx."""

import struct

import meshio
import numpy as np
import pytest
from dolfinx.io import XDMFFile
from dolfinx.mesh import compute_midpoints, meshtags
from hypothesis import given, strategies as st
from mpi4py import MPI
from numpy.testing import assert_allclose

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.io.meshes import read_mesh

COMM = MPI.COMM_SELF

# A 2×1 plate. The floor is in two groups and the lid in none; node numbers have gaps, node 7 is
# unused, and the nodes of the floor carry a parametric coordinate.
NAMES = '$PhysicalNames\n3\n1 1 "Süd"\n1 2 "outer wall"\n2 1 "Süd"\n$EndPhysicalNames\n'
SECTIONS = {
    "Entities": [
        ("QQQQ", 0, 3, 1, 0),
        ("i6dQiiQ", 1, 0, 0, 0, 2, 0, 0, 2, 1, 2, 0),
        ("i6dQiQ", 2, 2, 0, 0, 2, 1, 0, 1, -2, 0),
        ("i6dQQ", 3, 0, 1, 0, 2, 1, 0, 0, 0),
        ("i6dQiQi", 1, 0, 0, 0, 2, 1, 0, 1, 1, 1, 3),
    ],
    "Nodes": [
        ("QQQQ", 2, 5, 7, 40),
        ("iiiQ2Q8d", 1, 1, 1, 2, 40, 10, 0, 0, 0, 0, 2, 0, 0, 1),
        ("iiiQ3Q9d", 2, 1, 0, 3, 7, 20, 30, 9, 9, 9, 2, 1, 0, 0, 1, 0),
    ],
    "Elements": [
        ("QQQQ", 4, 5, 1, 5),
        ("iiiQ3Q", 1, 1, 1, 1, 1, 40, 10),
        ("iiiQ3Q", 1, 2, 1, 1, 2, 10, 20),
        ("iiiQ3Q", 1, 3, 1, 1, 3, 20, 30),
        ("iiiQ8Q", 2, 1, 2, 2, 4, 40, 10, 20, 5, 40, 20, 30),
    ],
}


def plate_41(binary=False):
    def record(layout, *numbers):
        text = " ".join(map(str, numbers)) + "\n"
        return struct.pack("<" + layout, *numbers) if binary else text.encode()

    content = b"$MeshFormat\n" + (b"4.1 1 8\n\1\0\0\0" if binary else b"4.1 0 8")
    content += b"\n$EndMeshFormat\n" + NAMES.encode()
    for name, records in SECTIONS.items():
        body = b"".join(record(*each) for each in records)
        content += b"$%b\n%b\n$End%b\n" % (name.encode(), body, name.encode())
    return content


def midpoints(tagged, dim, entities):
    tagged.mesh.topology.create_connectivity(dim, tagged.dim)
    return sorted(compute_midpoints(tagged.mesh, dim, entities).round(12).tolist())


@pytest.mark.parametrize(
    "content",
    [
        plate_41(),
        plate_41(binary=True),
        plate_41().decode().replace("\n", "\r\n").encode("cp1252"),
        plate_41().replace(b"\n", b"\r"),
        plate_41().decode().encode("utf-16"),
    ],
    ids=["ascii", "binary", "windows", "returns", "utf-16"],
)
def test_msh_41_with_the_quirks_of_real_files(tmp_path, content):
    (tmp_path / "plate.msh").write_bytes(content)
    plate = read_mesh(tmp_path / "plate.msh", COMM)
    assert (plate.mesh.geometry.dim, len(plate.mesh.geometry.x), len(plate.cells("Süd"))) == (
        2,
        4,
        2,
    )
    assert midpoints(plate, 1, plate.facets("Süd")) == [[1, 0, 0]]
    assert midpoints(plate, 1, plate.facets("outer wall")) == [[1, 0, 0], [2, 0.5, 0]]
    assert plate.numbers == {2: (1,), 1: (1, 2)}


CUBE = np.array([[0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]] * 2, float)
CUBE[4:, 2] = 3
POINTS = np.vstack([CUBE, [[1, 0, 0], [2, 0.5, 0], [1, 0.5, 0]]])
ELEMENTS = {  # a cell and one of its facets, each with its count of corners
    "line": ([0, 1], 2, "vertex", [1], 1),
    "triangle": ([0, 1, 2], 3, "line", [1, 2], 2),
    "triangle6": ([0, 1, 2, 8, 9, 10], 3, "line3", [1, 2, 9], 2),
    "quad": ([0, 1, 2, 3], 4, "line", [2, 3], 2),
    "tetra": ([0, 1, 3, 4], 4, "triangle", [1, 3, 4], 3),
    "hexahedron": (list(range(8)), 8, "quad", [1, 2, 6, 5], 4),
}
FORMATS = {
    "text.msh": {"file_format": "gmsh22", "binary": False},
    "binary.msh": {"file_format": "gmsh22", "binary": True},
    "hdf.xdmf": {},
    "xml.xdmf": {"data_format": "XML"},
}


@pytest.mark.parametrize("kind", ELEMENTS)
@pytest.mark.parametrize("name", FORMATS)
def test_every_kind_of_cell_from_meshio(tmp_path, name, kind):
    cell, corners, facet_kind, facet, facet_corners = ELEMENTS[kind]
    tags = {"gmsh:physical": [[5], [8]], "gmsh:geometrical": [[1], [1]]}
    written = meshio.Mesh(POINTS, [(facet_kind, [facet]), (kind, [cell])], cell_data=tags)
    meshio.write(tmp_path / name, written, **FORMATS[name])
    mesh = read_mesh(tmp_path / name, COMM)
    assert mesh.mesh.geometry.dim == mesh.dim
    assert_allclose(midpoints(mesh, mesh.dim, mesh.cells(8)), [POINTS[cell[:corners]].mean(0)])
    centre = POINTS[facet[:facet_corners]].mean(0)
    assert_allclose(midpoints(mesh, mesh.dim - 1, mesh.facets(5)), [centre])


def test_facets_in_a_second_file(tmp_path):
    def write(name, kind, nodes, tags, points=POINTS):
        meshio.Mesh(points, {kind: nodes}, cell_data={"name_to_read": [tags]}).write(
            tmp_path / name
        )
        return tmp_path / name

    cells = write("mesh.xdmf", "triangle", [[0, 1, 2], [0, 2, 3]], [1, 2])
    mesh = read_mesh(cells, COMM, facets=write("facets.xdmf", "line", [[2, 3]], [4]))
    assert midpoints(mesh, 1, mesh.facets(4)) == [[1, 1, 0]]
    with pytest.raises(InputError, match="does not have the same points"):
        read_mesh(cells, COMM, facets=write("other.xdmf", "line", [[2, 3]], [4], 2 * POINTS))


@pytest.mark.parametrize("cell_type", ["simplex", "tensor"])
@pytest.mark.parametrize("counts", [[3], [3, 2], [3, 2, 2]])
def test_xdmf_from_dolfinx(tmp_path, counts, cell_type):
    box, dim = box_mesh(COMM, counts, cell_type=cell_type), len(counts)
    some_cells = meshtags(box.mesh, dim, box.cells()[:2], 7)
    with XDMFFile(COMM, tmp_path / "box.xdmf", "w") as file:
        file.write_mesh(box.mesh)
        file.write_meshtags(box.facet_tags, box.mesh.geometry)
        file.write_meshtags(some_cells, box.mesh.geometry)
    mesh = read_mesh(tmp_path / "box.xdmf", COMM)
    assert (mesh.mesh.geometry.dim, len(mesh.cells())) == (dim, len(box.cells()))
    assert midpoints(mesh, dim, mesh.cells(7)) == midpoints(box, dim, some_cells.indices)
    for side in range(1, 2 * dim + 1):
        assert midpoints(mesh, dim - 1, mesh.facets(side)) == midpoints(
            box, dim - 1, box.facets(side)
        )
    (tmp_path / "box.h5").unlink()
    with pytest.raises(InputError, match=r"box\.h5: no such file"):
        read_mesh(tmp_path / "box.xdmf", COMM)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"triangle": [[0, 1, 4]], "quad": [[0, 1, 2, 3]]}, "mixes quadrilateral and triangle"),
        ({"wedge": [[0, 1, 2, 4, 5, 6]]}, "prism cells are not supported"),
        ({"line": [[0, 1], [1, 2]]}, "has only lines"),
        ({"triangle": [[0, 8, 1]]}, r"the cell at \(1, 0\) is flat"),
    ],
)
def test_unusable_meshes(tmp_path, cells, message):
    meshio.write(tmp_path / "a.msh", meshio.Mesh(POINTS, cells), "gmsh22")
    with pytest.raises(InputError, match=rf"a\.msh: {message}"):
        read_mesh(tmp_path / "a.msh", COMM)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.geo", b"Point(1) = {0, 0, 0};", "mesh it with Gmsh"),
        ("a.msh", b"(0 Fluent)", "is not a Gmsh mesh"),
        ("a.msh", plate_41().replace(b"4.1", b"4"), "export it as version 4.1 or 2.2"),
        ("a.msh", plate_41()[:-30], r"cut short in \$Elements"),
        ("a.msh", plate_41().replace(b"40 20 30", b"40 20 31"), "node 31, which is not listed"),
        ("a.msh", plate_41().replace(b"9 9 9", b"9,5 9 9"), r"\$Nodes holds something that is not"),
        ("a.xdmf", b"<Xdmf><Domain>", "cannot be read as a mesh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name, COMM)


@given(binary=st.booleans(), position=st.integers(0, 999), byte=st.sampled_from(b"\0\1\xff 09-"))
def test_one_wrong_byte_gives_a_mesh_or_one_line(tmp_path_factory, binary, position, byte):
    content = bytearray(plate_41(binary))
    content[position % len(content)] = byte
    file = tmp_path_factory.getbasetemp() / "damaged.msh"
    file.write_bytes(content)
    try:
        assert len(read_mesh(file, COMM).cells()) in (1, 2)
    except InputError as error:
        assert str(error).startswith(str(file)) and "\n" not in str(error)
