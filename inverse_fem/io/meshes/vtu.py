"""VTK's unstructured grids: a VTU file, the pieces that a PVTU lists, or the start of a PVD.

meshio's reader refuses what DOLFINx writes, keeps only the last piece, and skips unknown cells.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.fem.domains.arrays import CELL_SHAPES
from inverse_fem.io.files import reading
from inverse_fem.io.meshes.blocks import Block, MeshFile, region_numbers
from inverse_fem.io.meshes.joining import first_at_same_place
from inverse_fem.io.meshes.vtk_xml import VtkFile

_TYPES = {
    "point": (1,),
    "interval": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quadrilateral": (8, 9, 23, 28, 30, 70, 77),
    "tetrahedron": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "prism": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
    "polygon": (7, 36),
    "polyhedron": (41, 42),
}
"""Each kind of cell has several of VTK's type numbers: linear, quadratic, Lagrange and Bézier."""

_KINDS = {code: kind for kind, codes in _TYPES.items() for code in codes}
"""A type number leads to its kind."""

_ALONG_AXES = (8, 11)
"""Pixels and voxels list their corners along the axes, where other cells go around."""

_NOT_OWNED = 1 | 8 | 32
"""These bits of vtkGhostType mark a cell that is another piece's, refined or hidden."""

_POINT_NUMBERS = ("vtkOriginalPointIds", "GlobalPointIds", "GlobalNodeId")
"""An array with one of these names may number the points through all pieces."""

_SAME_PLACE = 1e-12
"""Copies of a point differ by at most this share of the mesh's size."""


class _Piece(NamedTuple):
    """A piece has points, perhaps numbered, and cells with values. Its ghost cells are dropped."""

    points: NDArray[np.float64]
    point_numbers: NDArray[np.int64] | None
    cells: list[tuple[str, NDArray[np.int64]]]
    values: dict[str, NDArray[Any]]
    has_ghosts: bool


def read_vtu(file: Path) -> MeshFile:
    """Read a grid and join its pieces. Its regions are the only whole-number value on its cells."""
    _refuse_a_lone_piece(file)
    pieces = list(_pieces([file]))
    if not pieces:
        raise InputError(f"{file}: has no cells")
    if len(pieces) == 1 and pieces[0].has_ghosts:
        message = f"{file}: its ghost cells are left out; if it is a piece, read the .pvtu file"
        warnings.warn(message, stacklevel=2)

    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    cells = [
        (kind, corners + start)
        for piece, start in zip(pieces, starts, strict=False)
        for kind, corners in piece.cells
    ]
    points = np.vstack([piece.points for piece in pieces])
    joined = _joined_pieces(points, pieces)
    if _are_all_apart([(kind, joined[corners]) for kind, corners in cells]):
        joined = first_at_same_place(points, _SAME_PLACE)

    names = [name for name in pieces[0].values if all(name in piece.values for piece in pieces)]
    values = {name: np.concatenate([piece.values[name] for piece in pieces]) for name in names}
    ends = np.cumsum([0, *(len(corners) for _, corners in cells)])
    tags = np.split(region_numbers(file, values, int(ends[-1])), ends[1:-1])
    blocks = [
        Block(kind, joined[corners], in_block)
        for (kind, corners), in_block in zip(cells, tags, strict=False)
    ]
    return MeshFile(points, blocks)


def _refuse_a_lone_piece(file: Path) -> None:
    """Refuse one rank's file, if the list of all is where DOLFINx or ParaView would put it."""
    if file.suffix.lower() != ".vtu":
        return
    for whole in [*file.parent.glob("*.pvtu"), *file.parent.parent.glob("*.pvtu")]:
        try:
            with reading(whole, "a mesh"):
                sources = _listed_files(VtkFile(whole))
        except InputError:
            continue
        if len(sources) > 1 and file.resolve() in [source.resolve() for source in sources]:
            raise InputError(f"{file}: is one of {len(sources)} pieces of a mesh; read {whole}")


def _listed_files(source: VtkFile) -> list[Path]:
    """Return the pieces of a PVTU file, or the parts of a PVD file at its first time."""
    names = [piece.attrib["Source"] for piece in source.root.iterfind("PUnstructuredGrid/Piece")]
    datasets = source.root.findall("Collection/DataSet")
    parts: dict[str | None, str] = {}
    for dataset in datasets:
        if dataset.get("timestep") == datasets[0].get("timestep"):
            parts.setdefault(dataset.get("part"), dataset.attrib["file"])
    return [source.path.parent / name.replace("\\", "/") for name in [*names, *parts.values()]]


def _pieces(files: list[Path]) -> Iterator[_Piece]:
    """Yield the pieces that have cells, from the last of the files, each listed by the former."""
    with reading(files[-1], "a mesh"):
        source = VtkFile(files[-1])
        kind = source.root.get("type")
        if kind not in ("UnstructuredGrid", "PUnstructuredGrid", "Collection"):
            raise ValueError(f"it holds {kind}, not an UnstructuredGrid")
        for element in source.root.iterfind("UnstructuredGrid/Piece"):
            if int(element.attrib["NumberOfCells"]):
                yield _piece(source, element)
        for listed in _listed_files(source):
            if listed.resolve() in [file.resolve() for file in files]:
                raise ValueError("it lists itself")
            yield from _pieces([*files, listed])


def _piece(source: VtkFile, element: Element) -> _Piece:
    def array(path: str, count: int | None = None) -> NDArray[Any]:
        found = element.find(path)
        if found is None:
            raise ValueError(f"it has no {path}")
        numbers = source.array(found)
        if count is not None and len(numbers) != count:
            raise ValueError(f"its {path} has {len(numbers)} numbers, not {count}")
        return numbers

    point_count = int(element.attrib["NumberOfPoints"])
    cell_count = int(element.attrib["NumberOfCells"])
    points = array("Points/DataArray").astype(np.float64).reshape(point_count, -1)
    types = array("Cells/*[@Name='types']", cell_count)
    bounds = np.append(0, array("Cells/*[@Name='offsets']", cell_count).astype(np.int64))
    nodes = array("Cells/*[@Name='connectivity']", bounds[-1]).astype(np.int64)
    if nodes.min() < 0 or nodes.max() >= point_count:
        raise ValueError("its cells refer to points that it does not have")

    values = _scalars(source, element.findall("CellData/DataArray"), cell_count)
    is_owned = values.get("vtkGhostType", np.zeros(cell_count)).astype(int) & _NOT_OWNED == 0
    cells = []
    order = [np.empty(0, np.intp)]
    for code in np.unique(types[is_owned]).tolist():
        chosen = np.flatnonzero(is_owned & (types == code))
        cells.append(_corners(code, nodes, bounds[chosen], bounds[chosen + 1]))
        order.append(chosen)
    values = {name: numbers[np.concatenate(order)] for name, numbers in values.items()}

    on_points = element.findall("PointData/DataArray")
    numberings = [found for found in on_points if found.get("Name") in _POINT_NUMBERS]
    point_numbers = next(iter(_scalars(source, numberings, point_count).values()), None)
    return _Piece(points, point_numbers, cells, values, not is_owned.all())


def _scalars(source: VtkFile, elements: list[Element], count: int) -> dict[str, NDArray[Any]]:
    """Return the arrays that hold one finite number for each of ``count`` points or cells."""
    scalars = {}
    for element in elements:
        is_scalar = int(element.get("NumberOfComponents") or 1) == 1
        if is_scalar and element.get("type") not in ("String", "Bit"):
            name = element.get("Name", "")
            numbers = source.array(element)
            if len(numbers) != count:
                raise ValueError(f"its array '{name}' has {len(numbers)} numbers, not {count}")
            if np.isfinite(numbers).all():
                scalars[name] = numbers
    return scalars


def _corners(
    code: int, nodes: NDArray[np.int64], starts: NDArray[np.int64], ends: NDArray[np.int64]
) -> tuple[str, NDArray[np.int64]]:
    """Return the kind and the corners of the cells of one type."""
    kind = _KINDS.get(code, f"VTK type {code}")
    if kind not in CELL_SHAPES:
        raise ValueError(f"{kind} cells are not supported")
    order = CELL_SHAPES[kind].order
    if np.any(ends - starts < len(order)):
        raise ValueError(f"a {kind} has fewer than {len(order)} points")
    columns = np.array(order) if code in _ALONG_AXES else np.arange(len(order))
    return kind, nodes[starts[:, None] + columns]


def _joined_pieces(points: NDArray[np.float64], pieces: list[_Piece]) -> NDArray[np.int64]:
    """Return for each point the first of its copies in all pieces.

    The points' numbers tell a crack from a seam, but only if they run through all pieces.
    """
    if len(pieces) == 1:
        return np.arange(len(points))
    by_place = first_at_same_place(points, _SAME_PLACE)
    numberings = [piece.point_numbers for piece in pieces if piece.point_numbers is not None]
    if len(numberings) < len(pieces):
        return by_place
    _, first, which = np.unique(np.concatenate(numberings), return_index=True, return_inverse=True)
    by_number = first[which].astype(np.int64)
    is_global = len(first) < len(points) and np.array_equal(by_place[by_number], by_place)
    return by_number if is_global else by_place


def _are_all_apart(cells: list[tuple[str, NDArray[np.int64]]]) -> bool:
    """Return whether no two cells share a corner, as when a discontinuous field was written."""
    dim = max((CELL_SHAPES[kind].dim for kind, _ in cells), default=0)
    corners = [rows.ravel() for kind, rows in cells if CELL_SHAPES[kind].dim == dim]
    return bool(corners) and np.bincount(np.concatenate(corners)).max() == 1
