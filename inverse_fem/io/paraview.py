"""Fields as XDMF, which ParaView opens. Every rank writes its own part."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from dolfinx import fem, io
from mpi4py import MPI

from inverse_fem.core.atomic import replacing
from inverse_fem.core.parallel import on_root
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.spaces import FieldSpace, interpolated

_HEADER_BYTES = 8192
"""HDF5 needs less than this to describe a mesh or a field."""


def write_xdmf(path: Path, fields: Sequence[tuple[str, Any, Vector]]) -> None:
    """Write named vectors of field spaces on one mesh. Collective, errors included.

    The XDMF file and its HDF5 file replace older ones only when both are whole. A viewer that has
    the older ones open keeps them.
    """
    mesh = fields[0][1].mesh
    functions = [(name, displayable(space, x)) for name, space, x in fields]
    size = _most_bytes(mesh, [function for _, function in functions])
    with (
        _replacing_pair(path, size, mesh.comm) as scratch,
        io.XDMFFile(mesh.comm, scratch, "w") as file,
    ):
        file.write_mesh(mesh)
        for name, function in functions:
            function.name = name
            file.write_function(function)


def write_series(
    path: Path, name: str, space: FieldSpace, frame: Callable[[int], Vector], count: int
) -> None:
    """Write ``count`` vectors of a scalar field on the vertices, at the times 1, 2, and so on.

    The mesh must be on one rank. DOLFINx would rewrite the XML for every frame, which takes
    minutes for thousands. So it writes only the first, and the others copy that one's layout.
    """
    mesh = space.mesh
    function = space.function(frame(0) if count else np.zeros(space.size))
    function.name = name
    size = _most_bytes(mesh, [function] * count)
    entry_of_vertex = np.empty(space.size, dtype=np.intp)
    entry_of_vertex[mesh.geometry.dofmaps[0]] = space.function_space.dofmap.list

    with _replacing_pair(path, size, mesh.comm) as scratch:
        with io.XDMFFile(mesh.comm, scratch, "w") as file:
            file.write_mesh(mesh)
            if count:
                file.write_function(function, 1)
        with h5py.File(scratch.with_suffix(".h5"), "r+") as heavy:
            for index in range(1, count):
                heavy[f"Function/{name}/{index + 1}"] = frame(index)[entry_of_vertex, None]
        if count:
            scratch.write_text(_with_later_times(scratch.read_text("utf-8"), count), "utf-8")


def _with_later_times(text: str, count: int) -> str:
    """Return the XDMF of a series with only the time 1, with a grid for each time to ``count``."""
    start = text.rindex("<Grid ")
    stop = text.index("</Grid>", start) + len("</Grid>")
    grids = (
        text[start:stop].replace('Value="1"', f'Value="{time}"').replace("/1<", f"/{time}<")
        for time in range(1, count + 1)
    )
    return text[:start] + "\n      ".join(grids) + text[stop:]


@contextmanager
def _replacing_pair(path: Path, size: int, comm: MPI.Comm) -> Iterator[Path]:
    """Yield a scratch XDMF path, once there is room for ``size`` bytes of HDF5. Collective."""
    heavy = path.with_suffix(".h5")

    with ExitStack() as replacements:

        def prepare() -> Path:
            scratch = replacements.enter_context(replacing(path))
            _require_room(replacements.enter_context(replacing(heavy)), size)
            return scratch

        def finish() -> None:
            text = scratch.read_text("utf-8").replace(f">{scratch.stem}.h5:", f">{heavy.name}:")
            scratch.write_text(with_standard_includes(text), "utf-8")
            replacements.close()

        scratch = on_root(comm, prepare)
        try:
            yield scratch
        except RuntimeError as error:
            raise OSError(f"{heavy}: cannot be written: {error}") from error
        on_root(comm, finish)


def with_standard_includes(text: str) -> str:
    """Return DOLFINx's XDMF with the true namespace of XInclude, without which VTK crashes."""
    return text.replace("https://www.w3.org/2001/XInclude", "http://www.w3.org/2001/XInclude")


def _most_bytes(mesh: Any, functions: list[fem.Function]) -> int:
    """Return a bound on the size of the HDF5 file. Vectors and tensors are padded to 3D there."""
    cell_count = mesh.topology.index_map(mesh.topology.dim).size_global
    numbers = cell_count * mesh.geometry.dofmaps[0].shape[1]
    numbers += mesh.geometry.index_map().size_global * max(mesh.geometry.dim, 2)
    for function in functions:
        dofmap = function.function_space.dofmap
        width = max(dofmap.index_map_bs, 3 ** len(function.ufl_shape))
        numbers += dofmap.index_map.size_global * width
    return int(8 * numbers + _HEADER_BYTES * (1 + len(functions)))


def _require_room(path: Path, size: int) -> None:
    """Raise an `OSError` unless a file of this size can be written.

    HDF5 must not be the one to find out: it prints pages, and may leave the other ranks waiting.
    """
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:
            file.write(bytes(size))
        file.truncate(0)


def displayable(space: FieldSpace, x: Vector) -> fem.Function:
    """Return the field with one value in each cell, or one at each vertex. Collective."""
    function = space.function(x)
    element = space.function_space.ufl_element()
    is_by_cell = element.embedded_superdegree == 0 or element.is_quadrature
    is_lagrange = element.family_name == "P" and not element.is_symmetric
    if is_lagrange and (is_by_cell or (element.degree == 1 and not element.discontinuous)):
        return function

    family = ("DG", 0) if is_by_cell else ("Lagrange", 1)
    target = fem.functionspace(space.mesh, (*family, space.function_space.value_shape))
    if element.is_quadrature:
        return _cell_means(function, target)
    return interpolated(function, target, "the field")


def _cell_means(function: fem.Function, target: fem.FunctionSpace) -> fem.Function:
    """Return the mean over each cell's quadrature points, in a space of constants by cell."""
    at_points = function.x.array.reshape(-1, target.dofmap.bs)
    values = at_points[function.function_space.dofmap.list].mean(axis=1)
    means = fem.Function(target)
    means.x.array.reshape(values.shape)[target.dofmap.list[:, 0]] = values
    return means
