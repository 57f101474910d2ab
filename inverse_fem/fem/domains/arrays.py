"""A mesh as plain arrays: checked and tidied before DOLFINx distributes it.

DOLFINx fails on a faulty mesh on some ranks only, or not at all, so the faults are found here.
Each rank may hold a stretch of each array. Entities are then compared on the rank that their
lowest vertex names, so none holds the whole.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.parallel import anywhere, largest, together
from inverse_fem.core.slabs import Delivery, starts

# An axis along which the mesh spans less than this share of its size is flat.
_FLAT_AXIS = 1e-12
# A cell is flat if its squared volume is below this share of that of a box with its edges.
_FLAT_CELL = 1e-26
# Two corners of a cell are oriented against each other beyond this share of that squared volume.
_TWISTED_CELL = 1e-12


class CellShape(NamedTuple):
    """This is a kind of cell. DOLFINx's vertex ``i`` is vertex ``order[i]`` in Gmsh's order."""

    dim: int
    order: tuple[int, ...]
    facet: str

    @property
    def is_simplex(self) -> bool:
        """Return whether the cell has one corner more than it has dimensions."""
        return len(self.order) == self.dim + 1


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
    """These are distinct cells or facets. Entity i is in each region of ``classes[labels[i]]``."""

    vertices: NDArray[np.int64]
    labels: NDArray[np.int32]
    classes: list[tuple[int, ...]]


@dataclass(frozen=True)
class MeshArrays:
    """A tidy mesh uses all its points, and has cells and facets in DOLFINx's vertex order."""

    cell_type: str
    points: NDArray[np.float64]
    cells: Entities
    facets: Entities


class _Points:
    """This holds a rank's stretch of the points, and can reach any other. Collective."""

    def __init__(self, comm: MPI.Comm, x: NDArray[np.float64]) -> None:
        self.comm = comm
        self.x = x
        self.bounds = starts(comm, len(x))

    def used_by(self, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Return a mask of this rank's points that are in any rank's rows."""
        _, asked = self._ask(rows)
        used = np.zeros(len(self.x), dtype=bool)
        used[asked] = True
        return used

    def look_up(self, values: NDArray[Any], rows: NDArray[np.int64]) -> NDArray[Any]:
        """Return ``values[rows]``, for values that are shared out as the points are."""
        delivery, asked = self._ask(rows)
        return delivery.answer(values[asked]).reshape(*rows.shape, *values.shape[1:])

    def _ask(self, rows: NDArray[np.int64]) -> tuple[Delivery, NDArray[np.int64]]:
        """Send point numbers to their holders. Return the delivery, and the points asked of us."""
        delivery = Delivery.to_holders(self.comm, self.bounds, rows.ravel())
        return delivery, delivery.send(rows.ravel()) - self.bounds[self.comm.rank]

    def refuse(self, faulty: NDArray[np.int64], message: str) -> None:
        """Raise if any rank has a faulty entity. The message has a ``{}`` for its place."""
        corners = self.look_up(self.x, faulty[:1])
        with together(self.comm):
            if len(corners):
                place = ", ".join(f"{value:.4g}" for value in corners[0].mean(axis=0))
                raise InputError(message.format(f"({place})"))


def tidy_mesh(
    comm: MPI.Comm,
    points: ArrayLike,
    cells: ArrayLike,
    cell_type: str,
    cell_tags: ArrayLike | None = None,
    facets: ArrayLike | None = None,
    facet_tags: ArrayLike | None = None,
) -> MeshArrays:
    """Check a mesh, merge repeated entities, and drop unused points and flat coordinates.

    Collective. The ranks' stretches of the result are together what one rank would make.
    """
    if cell_type not in CELL_SHAPES or cell_type == "point":
        advice = suggestion(cell_type, list(CELL_SHAPES)[1:])
        raise InputError(f"'{cell_type}' is not a cell type; {advice}")
    shape = CELL_SHAPES[cell_type]
    if (facets is None) != (facet_tags is None):
        raise InputError("facets and facet_tags must be given together")
    x = _point_rows(points, cell_type)
    held = _Points(comm, x)
    with together(comm):
        cell_rows = _vertex_rows("cells", cells, shape, held.bounds[-1])
        facet_rows = _vertex_rows("facets", facets, CELL_SHAPES[shape.facet], held.bounds[-1])
        cell_labels = _tags("cell", cell_tags, cell_rows)
        facet_labels = _tags("facet", facet_tags, facet_rows)
    if not anywhere(comm, len(cell_rows) > 0):
        raise InputError("the mesh has no cells")
    is_tagged = facet_labels >= 0
    facet_rows = facet_rows[is_tagged]
    facet_labels = facet_labels[is_tagged]

    used = held.used_by(cell_rows)
    if anywhere(comm, not np.isfinite(x[used]).all()):
        raise InputError("a point of the mesh has a coordinate that is not finite")
    held.x = x[:, : _geometric_dimension(comm, x[used], shape.dim)]
    distinct_cells = _merge(comm, cell_rows, cell_labels)
    _check_volumes(held, distinct_cells.vertices, shape)
    _check_facets(held, distinct_cells.vertices, facet_rows, facet_labels, shape)
    first_number = starts(comm, int(used.sum()))[comm.rank]
    numbers = first_number + np.cumsum(used) - 1

    def renumbered(entities: Entities) -> Entities:
        return Entities(held.look_up(numbers, entities.vertices), entities.labels, entities.classes)

    distinct_facets = _merge(comm, facet_rows, facet_labels)
    return MeshArrays(
        cell_type, held.x[used], renumbered(distinct_cells), renumbered(distinct_facets)
    )


def _point_rows(points: ArrayLike, cell_type: str) -> NDArray[np.float64]:
    """Check the coordinates' shape, and return a row for each point."""
    x = np.asarray(points, dtype=np.float64)
    if x.ndim == 1:
        x = x[:, None]
    if x.ndim != 2 or not CELL_SHAPES[cell_type].dim <= x.shape[1] <= 3:
        raise InputError(f"points of shape {x.shape} do not suit {cell_type} cells")
    return x


def _vertex_rows(
    what: str, rows: ArrayLike | None, shape: CellShape, points: int
) -> NDArray[np.int64]:
    """Check the vertices of cells or facets, and return them in DOLFINx's order."""
    array = np.asarray([] if rows is None else rows)
    width = len(shape.order)
    if array.size == 0:
        return np.empty((0, width), dtype=np.int64)
    if array.ndim == 1 and width == 1:
        array = array[:, None]
    if array.dtype.kind not in "iu" or array.shape[1:] != (width,):
        raise InputError(f"{what} must be integers of shape (n, {width}), not {array.shape}")
    if array.min() < 0 or array.max() >= points:
        raise InputError(f"{what} refer to points that the mesh does not have")
    return np.ascontiguousarray(array[:, shape.order], dtype=np.int64)


def _tags(what: str, tags: ArrayLike | None, rows: NDArray[np.int64]) -> NDArray[np.int32]:
    """Check the region numbers of cells or facets. Without any, all are −1."""
    array = np.full(len(rows), -1) if tags is None else np.asarray(tags).ravel()
    if len(array) != len(rows) or not np.array_equal(array, array.astype(np.int32)):
        raise InputError(f"{what}_tags must be {len(rows)} whole numbers, one for each {what}")
    return array.astype(np.int32)


def _geometric_dimension(comm: MPI.Comm, x: NDArray[np.float64], least: int) -> int:
    """Return how many coordinates remain when the flat ones at the end are dropped."""
    highest_and_minus_lowest = largest(comm, np.max([x, -x], axis=1, initial=-np.inf))
    extent = highest_and_minus_lowest.sum(axis=0)
    spanned_axes = np.flatnonzero(extent > _FLAT_AXIS * extent.max())
    return max([least, *(spanned_axes + 1).tolist()])


def _identities(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return numbers from zero that are equal for rows with the same vertices in any order."""
    identities = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        pairs = identities * (column.max(initial=0) + 1) + column
        _, identities = np.unique(pairs, return_inverse=True)
    return identities


def _to_one_rank(comm: MPI.Comm, rows: NDArray[np.int64]) -> Delivery:
    """Return the delivery that brings together the rows that have the same vertices."""
    return Delivery(comm, rows.min(axis=1) % comm.size)


def _merge(comm: MPI.Comm, rows: NDArray[np.int64], tags: NDArray[np.int32]) -> Entities:
    """Keep each entity once, in the order given. One that came repeatedly is in several regions."""
    delivery = _to_one_rank(comm, rows)
    identities = _identities(delivery.send(rows))
    _, first = np.unique(identities, return_index=True)
    labels, classes = _classify(identities, delivery.send(tags), len(first))

    # All ranks agree on one list of classes. A repeat of an entity gets the label −1.
    all_classes = sorted(set().union(*comm.allgather(classes)))
    label_of = {regions: label for label, regions in enumerate(all_classes)}
    shared_labels = np.array([label_of[regions] for regions in classes], np.int32)
    kept = np.full(len(identities), -1, np.int32)
    kept[first] = shared_labels[labels]
    kept = delivery.answer(kept)
    return Entities(rows[kept >= 0], kept[kept >= 0], all_classes)


def _classify(
    identities: NDArray[np.int64], tags: NDArray[np.int32], count: int
) -> tuple[NDArray[np.intp], list[tuple[int, ...]]]:
    """Return a label for each of ``count`` distinct entities, and the regions of each label."""
    labels = np.zeros(count, dtype=np.int32)
    classes: list[tuple[int, ...]] = [()]
    for tag in np.unique(tags[tags >= 0]).tolist():
        # Every class with members in this region gives a new class, which has that region too.
        members = identities[tags == tag]
        before, which = np.unique(labels[members], return_inverse=True)
        labels[members] = len(classes) + which
        classes += [(*classes[label], tag) for label in before]
    present, compact = np.unique(labels, return_inverse=True)
    return compact, [classes[label] for label in present]


def _check_volumes(points: _Points, cells: NDArray[np.int64], shape: CellShape) -> None:
    """Refuse a cell that is flat, and a quadrilateral or hexahedron that is twisted."""
    simplex = shape.is_simplex
    axes = np.arange(shape.dim)
    x = points.look_up(points.x, cells)

    def edges(corner: int) -> NDArray[np.float64]:
        """Return the edges that leave a corner, each along the positive direction of its axis."""
        neighbours = axes + 1 if simplex else corner ^ (1 << axes)
        directions = np.where(neighbours > corner, 1.0, -1.0)[:, None]
        return directions * (x[:, neighbours] - x[:, [corner]])

    base = edges(0)
    scale = (base**2).sum(axis=2).prod(axis=1)
    if simplex and x.shape[2] == shape.dim:
        faulty = np.linalg.det(base) ** 2 <= _FLAT_CELL * scale
    else:
        corners = range(1 if simplex else len(shape.order))
        agreement = np.min([np.linalg.det(base @ edges(corner).mT) for corner in corners], axis=0)
        twisted = agreement < -_TWISTED_CELL * scale
        flat = np.linalg.det(base @ base.mT) <= _FLAT_CELL * scale
        faulty = twisted | flat
    points.refuse(cells[faulty], "the cell at {} is flat or twisted")


def _check_facets(
    points: _Points,
    cells: NDArray[np.int64],
    tagged: NDArray[np.int64],
    tags: NDArray[np.int32],
    shape: CellShape,
) -> None:
    """Refuse a facet of more than two cells, and a tagged one that belongs to no cell."""
    facets = cells[:, _sides(shape)].reshape(-1, tagged.shape[1])
    facets = _to_one_rank(points.comm, facets).send(facets)
    delivery = _to_one_rank(points.comm, tagged)
    tagged = delivery.send(tagged)
    tags = delivery.send(tags)

    identities = _identities(np.vstack([facets, tagged]))
    of_cells, of_tagged = np.split(identities, [len(facets)])
    neighbours = np.bincount(of_cells, minlength=len(facets) + len(tagged))
    points.refuse(facets[neighbours[of_cells] > 2], "more than two cells share the facet at {}")

    loose = neighbours[of_tagged] == 0
    tag = tags[loose][0] if loose.any() else None
    points.refuse(
        tagged[loose],
        f"region {tag} has a facet at {{}} that is no side of any cell; in Gmsh, embed it, and put"
        " every part of the domain in a physical group",
    )


def _sides(shape: CellShape) -> list[list[int]]:
    """Return the corners of each facet of a cell."""
    corners = range(len(shape.order))
    if shape.is_simplex:
        return [list(side) for side in itertools.combinations(corners, shape.dim)]
    # The bits of a corner's number are its coordinates in the reference cell.
    planes = itertools.product(range(shape.dim), (0, 1))
    return [[corner for corner in corners if (corner >> axis) & 1 == end] for axis, end in planes]
