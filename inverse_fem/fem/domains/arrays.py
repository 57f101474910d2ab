"""A mesh as plain arrays on one rank: checked and tidied before DOLFINx distributes it.

DOLFINx fails on a faulty mesh on some ranks only, or not at all, so the faults are found here.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, suggestion


class CellShape(NamedTuple):
    """A kind of cell. DOLFINx's vertex ``i`` is vertex ``order[i]`` in the order of Gmsh."""

    dim: int
    order: tuple[int, ...]
    facet: str


CELL_SHAPES = {
    "point": CellShape(0, (0,), ""),
    "interval": CellShape(1, (0, 1), "point"),
    "triangle": CellShape(2, (0, 1, 2), "interval"),
    "quadrilateral": CellShape(2, (0, 1, 3, 2), "interval"),
    "tetrahedron": CellShape(3, (0, 1, 2, 3), "triangle"),
    "hexahedron": CellShape(3, (0, 1, 3, 2, 4, 5, 7, 6), "quadrilateral"),
}


@dataclass(frozen=True)
class Entities:
    """Distinct cells or facets. Entity ``i`` is in each region of ``classes[labels[i]]``."""

    vertices: NDArray[np.int64]
    labels: NDArray[np.int32]
    classes: list[tuple[int, ...]]


@dataclass(frozen=True)
class MeshArrays:
    """Points that are all in use, with cells and tagged facets in DOLFINx's vertex order."""

    cell_type: str
    points: NDArray[np.float64]
    cells: Entities
    facets: Entities


def tidy_mesh(
    points: ArrayLike,
    cells: ArrayLike,
    cell_type: str,
    cell_tags: ArrayLike | None,
    facets: ArrayLike | None,
    facet_tags: ArrayLike | None,
) -> MeshArrays:
    """Check a mesh, merge repeated entities, and drop unused points and flat coordinates."""
    if cell_type not in CELL_SHAPES or cell_type == "point":
        advice = suggestion(cell_type, list(CELL_SHAPES)[1:])
        raise InputError(f"'{cell_type}' is not a cell type; {advice}")
    shape = CELL_SHAPES[cell_type]
    if (facets is None) != (facet_tags is None):
        raise InputError("facets and facet_tags must be given together")
    x = np.asarray(points, dtype=np.float64)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or not shape.dim <= x.shape[1] <= 3:
        raise InputError(f"points of shape {x.shape} do not suit {cell_type} cells")
    cell_rows = _vertex_rows("cells", cells, shape, len(x))
    facet_rows = _vertex_rows("facets", facets, CELL_SHAPES[shape.facet], len(x))
    if len(cell_rows) == 0:
        raise InputError("the mesh has no cells")
    cell_labels, facet_labels = (
        _tags("cell", cell_tags, cell_rows),
        _tags("facet", facet_tags, facet_rows),
    )
    facet_rows, facet_labels = facet_rows[facet_labels >= 0], facet_labels[facet_labels >= 0]

    used = np.unique(cell_rows)
    if not np.isfinite(x[used]).all():
        raise InputError("a point of the mesh has a coordinate that is not finite")
    x = x[:, : _geometric_dimension(x[used], shape.dim)]
    distinct_cells = _merge(cell_rows, cell_labels)
    _check_volumes(x, distinct_cells.vertices, shape)
    _check_facets(x, distinct_cells.vertices, facet_rows, facet_labels, shape)

    def renumbered(entities: Entities) -> Entities:
        return Entities(np.searchsorted(used, entities.vertices), entities.labels, entities.classes)

    distinct_facets = _merge(facet_rows, facet_labels)
    return MeshArrays(cell_type, x[used], renumbered(distinct_cells), renumbered(distinct_facets))


def _vertex_rows(
    what: str, rows: ArrayLike | None, shape: CellShape, points: int
) -> NDArray[np.int64]:
    array, width = np.asarray([] if rows is None else rows), len(shape.order)
    if array.size == 0:
        return np.empty((0, width), dtype=np.int64)
    array = array[:, None] if array.ndim == 1 and width == 1 else array
    if array.dtype.kind not in "iu" or array.shape[1:] != (width,):
        raise InputError(f"{what} must be integers of shape (n, {width}), not {array.shape}")
    if array.min() < 0 or array.max() >= points:
        raise InputError(f"{what} refer to points that the mesh does not have")
    return np.ascontiguousarray(array[:, shape.order], dtype=np.int64)


def _tags(what: str, tags: ArrayLike | None, rows: NDArray[np.int64]) -> NDArray[np.int32]:
    array = np.full(len(rows), -1) if tags is None else np.asarray(tags).ravel()
    if len(array) != len(rows) or not np.array_equal(array, array.astype(np.int32)):
        raise InputError(f"{what}_tags must be {len(rows)} whole numbers, one for each {what}")
    return array.astype(np.int32)


def _geometric_dimension(x: NDArray[np.float64], least: int) -> int:
    extent = np.ptp(x, axis=0)
    return max([least, *(np.flatnonzero(extent > 1e-12 * extent.max()) + 1).tolist()])


def _identities(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Numbers from zero that are equal for rows with the same vertices in any order."""
    identities = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        pairs = identities * (column.max(initial=0) + 1) + column
        identities = np.unique(pairs, return_inverse=True)[1]
    return identities


def _merge(rows: NDArray[np.int64], tags: NDArray[np.int32]) -> Entities:
    """Each entity once, in the order given. One that came several times is in several regions."""
    identities = _identities(rows)
    first = np.unique(identities, return_index=True)[1]
    labels = np.zeros(len(first), dtype=np.int32)
    classes: list[tuple[int, ...]] = [()]
    for tag in np.unique(tags[tags >= 0]).tolist():
        members = identities[tags == tag]
        before, which = np.unique(labels[members], return_inverse=True)
        labels[members] = len(classes) + which
        classes += [(*classes[label], tag) for label in before]
    order = np.argsort(first)
    present, compact = np.unique(labels[order], return_inverse=True)
    return Entities(rows[first[order]], compact.astype(np.int32), [classes[i] for i in present])


def _check_volumes(x: NDArray[np.float64], cells: NDArray[np.int64], shape: CellShape) -> None:
    """Refuse a cell that is flat, and a quadrilateral or hexahedron that is twisted."""
    simplex = len(shape.order) == shape.dim + 1
    axes = np.arange(shape.dim)

    def edges(corner: int) -> NDArray[np.float64]:
        """The edges that leave a corner, each along the positive direction of its axis."""
        neighbours = axes + 1 if simplex else corner ^ (1 << axes)
        directions = np.where(neighbours > corner, 1.0, -1.0)[:, None]
        return directions * (x[cells[:, neighbours]] - x[cells[:, [corner]]])

    base = edges(0)
    scale = (base**2).sum(axis=2).prod(axis=1)
    if simplex and x.shape[1] == shape.dim:
        faulty = np.linalg.det(base) ** 2 <= 1e-26 * scale
    else:
        corners = range(1 if simplex else len(shape.order))
        agreement = np.min([np.linalg.det(base @ edges(each).mT) for each in corners], axis=0)
        faulty = (agreement < -1e-12 * scale) | (np.linalg.det(base @ base.mT) <= 1e-26 * scale)
    for cell in cells[faulty][:1]:
        raise InputError(f"the cell at {_place(x, cell)} is flat or twisted")


def _check_facets(
    x: NDArray[np.float64],
    cells: NDArray[np.int64],
    tagged: NDArray[np.int64],
    tags: NDArray[np.int32],
    shape: CellShape,
) -> None:
    """Refuse a facet of more than two cells, and a tagged one that belongs to no cell."""
    vertices = range(len(shape.order))
    sides: list[Any] = list(itertools.combinations(vertices, shape.dim))
    if len(vertices) > shape.dim + 1:
        planes = itertools.product(range(shape.dim), (0, 1))
        sides = [[v for v in vertices if (v >> axis) & 1 == end] for axis, end in planes]
    facets = cells[:, sides].reshape(-1, tagged.shape[1])
    of_cells, of_tagged = np.split(_identities(np.vstack([facets, tagged])), [len(facets)])
    neighbours = np.bincount(of_cells, minlength=len(facets) + len(tagged))
    for facet in facets[neighbours[of_cells] > 2][:1]:
        raise InputError(f"more than two cells share the facet at {_place(x, facet)}")
    for index in np.flatnonzero(neighbours[of_tagged] == 0)[:1]:
        raise InputError(
            f"region {tags[index]} has a facet at {_place(x, tagged[index])} that is no side of"
            " any cell; in Gmsh, embed it, and put every part of the domain in a physical group"
        )


def _place(x: NDArray[np.float64], vertices: NDArray[np.int64]) -> str:
    return "(" + ", ".join(f"{value:.4g}" for value in x[vertices].mean(axis=0)) + ")"
