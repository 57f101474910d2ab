"""VTU, PVTU and PVD files, as DOLFINx and meshio write them, and by hand."""

import meshio
import numpy as np
import pytest
from dolfinx import fem, io, mesh
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.io.meshes import read_mesh
from tests.io.meshes.centres import centres

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])


def array(name, values, kind="Int32"):
    text = " ".join(map(str, np.ravel(values)))
    return f'<DataArray type="{kind}" Name="{name}">{text}</DataArray>'


def piece(points, cells, code=9, on_cells="", on_points=""):
    offsets = np.cumsum([len(cell) for cell in cells])
    return (
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">'
        f"<Points>{array('x', points, 'Float64')}</Points><Cells>{array('connectivity', cells)}"
        f"{array('offsets', offsets)}{array('types', [code] * len(cells))}</Cells>"
        f"<CellData>{on_cells}</CellData><PointData>{on_points}</PointData></Piece>"
    )


def write(path, *pieces, ending=b""):
    text = f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{"".join(pieces)}'
    path.write_bytes(text.encode() + b"</UnstructuredGrid>" + ending + b"</VTKFile>")
    return path


def read(path):
    return read_mesh(path, MPI.COMM_SELF)


@pytest.mark.ranks
@pytest.mark.parametrize("element", [("DG", 0), ("DG", 1), ("Lagrange", 2)])
def test_the_pieces_that_dolfinx_writes_are_one_mesh(tmp_path, element):
    comm = MPI.COMM_WORLD
    path = comm.bcast(tmp_path) / "box.pvd"
    box = mesh.create_box(comm, [[0, 0, 0], [4, 2, 1]], [4, 2, 1], mesh.CellType.hexahedron)
    zone = fem.Function(fem.functionspace(box, element))
    zone.interpolate(lambda x: 1 + (x[0] > 1))
    with io.VTKFile(comm, path, "w") as file:
        file.write_function(zone, 0)
        file.write_function(zone, 1)
    comm.barrier()
    found = read(path)
    assert centres(found, 3) == [[x + 0.5, y + 0.5, 0.5] for x in range(4) for y in range(2)]
    assert len(found.facets()) == 28
    if element == ("DG", 0):
        assert centres(found, 3, 1) == [[0.5, 0.5, 0.5], [0.5, 1.5, 0.5]]


@pytest.mark.parametrize("compression", [None, "zlib", "lzma"])
@pytest.mark.parametrize("header", ["UInt32", "UInt64"])
def test_binary_arrays(tmp_path, compression, header):
    cells = [("triangle", [[0, 1, 2]]), ("line", [[0, 1]]), ("triangle", [[0, 2, 3]])]
    written = meshio.Mesh(3 * SQUARE, cells, cell_data={"zone": [[4], [5], [6]]})
    written.write(tmp_path / "a.vtu", compression=compression, header_type=header)
    found = read(tmp_path / "a.vtu")
    assert centres(found, 2, 6) == [[1, 2]]
    assert centres(found, 1, 5) == [[1.5, 0]]


def test_raw_appended_arrays(tmp_path):
    appended = '<DataArray type="Float64" format="appended" offset="0   "/>'
    text = piece(SQUARE, [[0, 1, 2, 3]]).replace(array("x", SQUARE, "Float64"), appended)
    raw = (96).to_bytes(4, "little") + (SQUARE * [2, 6, 0]).astype("<f8").tobytes()
    ending = b'<AppendedData encoding="raw">\n_' + raw + b"\n</AppendedData>"
    assert centres(read(write(tmp_path / "a.vtu", text, ending=ending)), 2) == [[1, 3]]


@pytest.mark.parametrize(
    ("numbers", "outer_count"), [([0, 1, 2, 3], 6), ([1, 4, 5, 2], 6), ([1, 4, 5, 6], 8)]
)
def test_pieces_are_joined_unless_their_numbers_show_a_crack(tmp_path, numbers, outer_count):
    name = "vtkOriginalPointIds"
    left = piece(SQUARE, [[0, 1, 2, 3]], on_points=array(name, [0, 1, 2, 3]))
    right = piece(np.add(SQUARE, [1, 0, 0]), [[0, 1, 3, 2]], 8, on_points=array(name, numbers))
    found = read(write(tmp_path / "a.vtu", left, right))
    assert centres(found, 2) == [[0.5, 0.5], [1.5, 0.5]]
    assert len(found.facets()) == outer_count


def test_a_lone_piece_is_not_taken_for_the_mesh(tmp_path):
    ghosts = array("vtkGhostType", [1, 0], "UInt8")
    path = write(tmp_path / "a.vtu", piece(3 * SQUARE, [[0, 1, 2], [0, 2, 3]], 69, ghosts))
    with pytest.warns(UserWarning, match="ghost cells are left out"):
        assert centres(read(path), 2) == [[1, 2]]
    (tmp_path / "all.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><Piece Source="a.vtu"/>'
        '<Piece Source="b.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    with pytest.raises(InputError, match=r"one of 2 pieces of a mesh; read .*all\.pvtu"):
        read(path)
    with pytest.raises(InputError, match=r"b\.vtu: no such file"):
        read(tmp_path / "all.pvtu")


@pytest.mark.parametrize(
    ("cell", "code", "message"),
    [
        ([0, 1, 2, 3], 6, "VTK type 6 cells are not supported"),
        ([0, 1, 2, -1], 9, "points that it does not have"),
        ([0, 1, 2], 9, "fewer than 4 points"),
    ],
)
def test_no_cell_is_skipped(tmp_path, cell, code, message):
    path = write(tmp_path / "a.vtu", piece(SQUARE, [[0, 1, 2]], 5), piece(SQUARE, [cell], code))
    with pytest.raises(InputError, match=message):
        read(path)
