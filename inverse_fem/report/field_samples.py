"""Sampling distributed fields into curves and images, without gathering the fields."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from dolfinx.fem import Function
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.io.paraview import displayable

PIXELS = 300
"""An image has this many pixels along each side."""

_CELLS_AT_ONCE = 30_000
"""This many cells are drawn at once, so that drawing takes little memory beside the model's."""

_BESIDE_THE_CUT = 1e-7
"""A cut is moved by this share of the mesh's size, so that it does not run along facets."""

_ON_THE_EDGE = 1e-9
"""A pixel is in a simplex unless a barycentric coordinate is negative by more than this."""

_NEARLY_FLAT = 0.6
"""A surface is seen from above if its depth is less than this share of its width."""

_SIMPLICES = {
    "triangle": [[0, 1, 2]],
    "quadrilateral": [[0, 1, 3], [0, 3, 2]],
    "tetrahedron": [[0, 1, 2, 3]],
    "hexahedron": [[0, a, b, 7] for a, b in ((1, 3), (3, 2), (2, 6), (6, 4), (4, 5), (5, 1))],
}
"""Each kind of cell is split into the simplices with these corners."""

type Picture = tuple[str, Any, list[Vector]]
"""A picture is the end of a caption, then abscissae and curves, or a `Plane` and images."""


class Plane(NamedTuple):
    """A plane has the names of an image's two axes, and its left, right, bottom and top."""

    axes: str
    box: list[float]


class _Coverage(NamedTuple):
    """Each covered pixel has the index of its simplex, and its barycentric coordinates there."""

    pixels: NDArray[np.intp]
    simplices: NDArray[np.intp]
    weights: Vector


def pictures(
    space: FieldSpace, vectors: Sequence[Vector], through: Vector | None = None
) -> list[Picture]:
    """Return the curves or images that show several vectors of one space. Collective.

    A 3D mesh is cut twice ``through`` a point, by default its middle.
    """
    dim = space.mesh.topology.dim
    if dim == 3 and space.measure.integral_type() != "cell":
        return [_surface(space, vectors)]
    if dim == 1 or space.measure.integral_type() != "cell":
        return [_curves(space, vectors)]
    functions = [displayable(space, x) for x in vectors]
    cuts = [(0, 1)] if dim == 2 else [(0, 1), (0, 2)]
    return [picture for axes in cuts for picture in _cut(functions, axes, through)]


def _cut(functions: list[Function], axes: tuple[int, int], through: Vector | None) -> list[Picture]:
    """Return a picture of each component in the plane of two axes. Collective."""
    mesh = functions[0].function_space.mesh
    dofmap = functions[0].function_space.dofmap
    dim = mesh.topology.dim
    cells = np.arange(mesh.topology.index_map(dim).size_local)
    nodes = mesh.geometry.dofmaps[0][: len(cells)]
    low, high = extent(mesh)
    centre = (low + high) / 2 if through is None else through
    origin = centre + _BESIDE_THE_CUT * (high - low)

    caption = ""
    if dim == 3:
        normal = 3 - sum(axes)
        above = (mesh.geometry.x[:, normal] > origin[normal])[nodes]
        cells = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
        caption = f", {'xyz'[normal]} = {centre[normal]:.3g}"

    split = np.array(_SIMPLICES[mesh.topology.cell_name()])
    corner_nodes = nodes[cells][:, split].reshape(-1, dim + 1)
    is_constant_in_cells = dofmap.list.shape[1] == 1
    local_dofs = np.zeros_like(split) if is_constant_in_cells else split
    corner_dofs = dofmap.list[cells][:, local_dofs].reshape(-1, dim + 1)
    coverage = _rasterize(mesh.geometry.x[corner_nodes, :dim], axes, low, high, origin)

    across, up = axes
    plane = Plane("xyz"[across] + "xyz"[up], [low[across], high[across], low[up], high[up]])
    shown: list[Picture] = []
    for component in range(dofmap.bs):
        fields = [function.x.array[component :: dofmap.bs] for function in functions]
        images = _images(fields, corner_dofs, coverage, mesh.comm)
        which = f", component {component + 1}" if dofmap.bs > 1 else ""
        shown.append((which + caption, plane, images))
    return shown


def _images(
    fields: list[NDArray[Any]], corner_dofs: NDArray[np.int32], coverage: _Coverage, comm: MPI.Comm
) -> list[Vector]:
    """Interpolate each field at the pixels, and merge the parts of all ranks. Collective."""
    images = np.full((len(fields), PIXELS**2), -np.inf)
    dofs = corner_dofs[coverage.simplices]
    for image, values in zip(images, fields, strict=True):
        image[coverage.pixels] = (coverage.weights * values[dofs]).sum(axis=1)
    comm.Allreduce(MPI.IN_PLACE, images, MPI.MAX)
    images[np.isinf(images)] = np.nan
    return list(images.reshape(-1, PIXELS, PIXELS))


def _rasterize(
    corners: Vector, axes: tuple[int, int], low: Vector, high: Vector, origin: Vector
) -> _Coverage:
    """Find the pixels that the simplices cover, a batch of simplices at a time."""
    batches = []
    for start in range(0, max(len(corners), 1), _CELLS_AT_ONCE):
        batch = _rasterize_batch(corners[start : start + _CELLS_AT_ONCE], axes, low, high, origin)
        batches.append(batch._replace(simplices=start + batch.simplices))
    return _Coverage(
        pixels=np.concatenate([batch.pixels for batch in batches]),
        simplices=np.concatenate([batch.simplices for batch in batches]),
        weights=np.concatenate([batch.weights for batch in batches]),
    )


def _rasterize_batch(
    corners: Vector, axes: tuple[int, int], low: Vector, high: Vector, origin: Vector
) -> _Coverage:
    """Test each pixel in the bounding box of each simplex, and keep those inside it."""
    plane = list(axes)
    pitch = (high - low)[plane] / PIXELS
    in_pixels = [
        (corners[:, corner, plane] - low[plane]) / pitch - 0.5 for corner in range(corners.shape[1])
    ]
    first = np.ceil(np.minimum.reduce(in_pixels)).astype(int)
    last = np.floor(np.maximum.reduce(in_pixels)).astype(int)
    widths = last - first + 1

    visible = np.flatnonzero(widths[:, 0] * widths[:, 1])
    corners = corners[visible]
    first = first[visible]
    widths = widths[visible]
    areas = widths[:, 0] * widths[:, 1]
    box_starts = np.cumsum(areas) - areas
    index_in_box = np.arange(areas.sum()) - box_starts.repeat(areas)
    up, across = np.divmod(index_in_box, widths[:, 0].repeat(areas))

    # Barycentric coordinates are affine in a pixel's offsets from the first pixel of its box.
    start = np.tile(origin[: corners.shape[2]], (len(visible), 1))
    start[:, plane] = low[plane] + (first + 0.5) * pitch
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    weights = np.einsum("pa,pac->cp", start - corners[:, 0], inverses).repeat(areas, axis=1)
    for axis, length, offsets in zip(plane, pitch, (across, up), strict=True):
        weights += (length * inverses[:, axis].T).repeat(areas, axis=1) * offsets
    weights = np.vstack([1 - weights.sum(axis=0), weights])

    inside = np.flatnonzero(weights.min(axis=0) > -_ON_THE_EDGE)
    pixels = (first @ [1, PIXELS]).repeat(areas) + up * PIXELS + across
    return _Coverage(pixels[inside], visible.repeat(areas)[inside], weights[:, inside].T)


def _gathered(space: FieldSpace, vectors: Sequence[Vector]) -> tuple[Vector, list[Vector]]:
    """Return all ranks' nodes as they are now, and each vector's first component there."""
    is_first_component = space.components == 0

    def gather(array: Vector) -> Vector:
        return np.concatenate(space.comm.allgather(array[is_first_component]))

    nodes = space.function_space.tabulate_dof_coordinates()[:, : space.mesh.geometry.dim]
    by_entry = nodes.repeat(space.function_space.dofmap.bs, axis=0)
    return gather(space.select(by_entry)[: space.size]), [gather(vector) for vector in vectors]


def _surface(space: FieldSpace, vectors: Sequence[Vector]) -> Picture:
    """Return images of a solid's surface: from above if it is nearly flat, or else unrolled."""
    from scipy.interpolate import griddata

    points, fields = _gathered(space, vectors)
    offsets = points - (points.min(axis=0) + points.max(axis=0)) / 2
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spreads[2] < _NEARLY_FLAT * spreads[1]:
        axes = np.sort(np.argsort(np.ptp(points, axis=0))[1:])
        names = "".join("xyz"[axis] for axis in axes)
        caption = ""
        places = points[:, axes]
    else:
        around = [offsets[:, axis - 2] + 1j * offsets[:, axis - 1] for axis in range(3)]
        axis = int(np.argmin([np.std(np.abs(turn)) for turn in around]))
        names = "s" + "xyz"[axis]
        caption = f", unrolled around {names[1]}"
        arcs = np.abs(around[axis]).mean() * np.angle(around[axis])
        places = np.column_stack([arcs, points[:, axis]])

    low = places.min(axis=0)
    high = places.max(axis=0)
    centres = low + (high - low) * (np.arange(PIXELS)[:, None] + 0.5) / PIXELS
    images = griddata(places, np.transpose(fields), tuple(np.meshgrid(*centres.T)))
    plane = Plane(names, [low[0], high[0], low[1], high[1]])
    return caption, plane, list(np.moveaxis(images, -1, 0))


def _curves(space: FieldSpace, vectors: Sequence[Vector]) -> Picture:
    """Return curves along a coordinate if the nodes are on a line, or else around the centre."""
    points, curves = _gathered(space, vectors)
    low, high = extent(space.mesh)
    tolerance = 1e-6 * (high - low).max()
    if np.linalg.matrix_rank(points - points[0], tolerance) <= 1:
        axis = np.ptp(points, axis=0).argmax()
        abscissae = points[:, axis]
        caption = f", along {'xyz'[axis]}"
    else:
        offsets = points - (low + high) / 2
        abscissae = np.degrees(np.arctan2(offsets[:, 1], offsets[:, 0]))
        caption = ", by angle in degrees"
    order = np.argsort(abscissae)
    return caption, abscissae[order], [curve[order] for curve in curves]
