"""Sampling distributed fields into curves and images, without gathering the fields."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.io.paraview import displayable

PIXELS = 300

_CELLS_AT_ONCE = 30_000
"""So that drawing takes little memory beside the model's."""

_SIMPLICES = {
    "triangle": [[0, 1, 2]],
    "quadrilateral": [[0, 1, 3], [0, 3, 2]],
    "tetrahedron": [[0, 1, 2, 3]],
    "hexahedron": [[0, a, b, 7] for a, b in ((1, 3), (3, 2), (2, 6), (6, 4), (4, 5), (5, 1))],
}

type Picture = tuple[str, Any, list[Vector]]
"""A caption's end; then abscissae with curves, or a plane with images."""


class Plane(NamedTuple):
    """The names of an image's two axes, and its left, right, bottom and top."""

    axes: str
    box: list[float]


def pictures(
    space: FieldSpace, vectors: Sequence[Vector], through: Vector | None = None
) -> list[Picture]:
    """What there is to show of several vectors of one space. Collective.

    A 3D mesh is cut ``through`` a point, by default its middle.
    """
    mesh = space.mesh
    if mesh.topology.dim == 1 or space.measure.integral_type() != "cell":
        return [_curves(space, vectors)]
    functions = [displayable(space, x) for x in vectors]
    dofmap = functions[0].function_space.dofmap
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    simplices = np.array(_SIMPLICES[mesh.topology.cell_name()])
    nodes = mesh.geometry.dofmaps[0][:count]
    low, high = extent(mesh)
    cuts = [(0, 1)] if mesh.topology.dim == 2 else [(0, 1), (0, 2)]
    shown = []
    for axes in cuts:
        cells, caption = np.arange(count), ""
        centre = (low + high) / 2 if through is None else through
        origin = centre + 1e-7 * (high - low)
        if mesh.topology.dim == 3:
            normal = 3 - sum(axes)
            above = (mesh.geometry.x[:, normal] > origin[normal])[nodes]
            cells = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
            caption = f", {'xyz'[normal]} = {centre[normal]:.3g}"
        corners = mesh.geometry.x[nodes[cells][:, simplices].reshape(-1, simplices.shape[1])]
        dofs = dofmap.list[cells]
        dofs = dofs[:, simplices if dofs.shape[1] > 1 else 0 * simplices].reshape(corners.shape[:2])
        pixels, owners, weights = _rasterize(
            corners[:, :, : mesh.topology.dim], axes, low, high, origin
        )
        box = [low[axes[0]], high[axes[0]], low[axes[1]], high[axes[1]]]
        for component in range(dofmap.bs):
            images = np.full((len(functions), PIXELS**2), -np.inf)
            for image, function in zip(images, functions, strict=True):
                values = function.x.array[component :: dofmap.bs][dofs[owners]]
                image[pixels] = (weights * values).sum(axis=1)
            mesh.comm.Allreduce(MPI.IN_PLACE, images, MPI.MAX)
            images[np.isinf(images)] = np.nan
            which = f", component {component + 1}" if dofmap.bs > 1 else ""
            shown.append(
                (
                    which + caption,
                    Plane("xyz"[axes[0]] + "xyz"[axes[1]], box),
                    list(images.reshape(-1, PIXELS, PIXELS)),
                )
            )
    return shown


def _rasterize(
    corners: Vector, axes: tuple[int, int], low: Vector, high: Vector, origin: Vector
) -> tuple[NDArray[np.intp], NDArray[np.intp], Vector]:
    """The pixels that simplices cover, with each one's simplex and barycentric coordinates."""
    if len(corners) > _CELLS_AT_ONCE:
        starts = range(0, len(corners), _CELLS_AT_ONCE)
        parts = [
            _rasterize(corners[i : i + _CELLS_AT_ONCE], axes, low, high, origin) for i in starts
        ]
        pixels, owners, shares = (list(each) for each in zip(*parts, strict=True))
        owners = [each + start for each, start in zip(owners, starts, strict=True)]
        return np.concatenate(pixels), np.concatenate(owners), np.concatenate(shares)

    plane = list(axes)
    pitch = (high - low)[plane] / PIXELS
    at = [(corners[:, k, plane] - low[plane]) / pitch - 0.5 for k in range(corners.shape[1])]
    first = np.ceil(np.minimum.reduce(at)).astype(int)
    widths = np.floor(np.maximum.reduce(at)).astype(int) - first + 1
    areas = widths[:, 0] * widths[:, 1]
    (cells,) = np.nonzero(areas)
    corners, first, widths, areas = corners[cells], first[cells], widths[cells], areas[cells]
    within = np.arange(areas.sum()) - (np.cumsum(areas) - areas).repeat(areas)
    down, across = np.divmod(within, widths[:, 0].repeat(areas))

    # The coordinates are affine in the pixel's offsets from the first one of its simplex's box.
    start = np.tile(origin[: corners.shape[2]], (len(cells), 1))
    start[:, plane] = low[plane] + (first + 0.5) * pitch
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    weights = np.einsum("pa,pac->cp", start - corners[:, 0], inverses).repeat(areas, axis=1)
    for axis, length, offsets in zip(plane, pitch, (across, down), strict=True):
        weights += (length * inverses[:, axis].T).repeat(areas, axis=1) * offsets
    weights = np.vstack([1 - weights.sum(axis=0), weights])

    (inside,) = np.nonzero(weights.min(axis=0) > -1e-9)
    pixels = (first @ [1, PIXELS]).repeat(areas) + down * PIXELS + across
    return pixels[inside], cells.repeat(areas)[inside], weights[:, inside].T


def _curves(space: FieldSpace, vectors: Sequence[Vector]) -> Picture:
    """Values along a coordinate if the nodes are on a line; else by the angle around the centre."""
    first = space.components == 0
    points, *curves = (
        np.concatenate(space.comm.allgather(a[first])) for a in (space.points, *vectors)
    )
    low, high = extent(space.mesh)
    if np.linalg.matrix_rank(points - points[0], 1e-6 * (high - low).max()) <= 1:
        axis = np.ptp(points, axis=0).argmax()
        where, caption = points[:, axis], f", along {'xyz'[axis]}"
    else:
        offsets = points - (low + high) / 2
        where, caption = (
            np.degrees(np.arctan2(offsets[:, 1], offsets[:, 0])),
            ", by angle in degrees",
        )
    order = np.argsort(where)
    return caption, where[order], [curve[order] for curve in curves]
