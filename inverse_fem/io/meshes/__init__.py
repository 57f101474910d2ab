"""Meshes with their regions, from the files of any usual mesher."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere, on_root, together
from inverse_fem.core.slabs import distinct, joined
from inverse_fem.fem.domains.arrays import CELL_SHAPES, tidy_mesh
from inverse_fem.fem.domains.tagged import TaggedMesh, distributed, mesh_from_arrays
from inverse_fem.io.files import PathLike, checked_file, reading
from inverse_fem.io.meshes.abaqus import read_abaqus
from inverse_fem.io.meshes.blocks import MAX_MESH_BYTES, Block, MeshFile
from inverse_fem.io.meshes.exodus import read_exodus
from inverse_fem.io.meshes.med import read_med
from inverse_fem.io.meshes.msh import read_msh
from inverse_fem.io.meshes.vtu import read_vtu
from inverse_fem.io.meshes.xdmf import can_share, read_xdmf

_PARSERS: dict[str, Callable[[Path], MeshFile]] = {
    ".msh": read_msh,
    ".msh2": read_msh,
    ".msh4": read_msh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".med": read_med,
    ".vtu": read_vtu,
    ".pvtu": read_vtu,
    ".pvd": read_vtu,
    ".inp": read_abaqus,
    ".exo": read_exodus,
    ".ex2": read_exodus,
    ".e": read_exodus,
    ".g": read_exodus,
}
"""A file's suffix chooses its parser."""


def read_mesh(
    path: PathLike, comm: MPI.Comm = MPI.COMM_WORLD, facets: PathLike | None = None
) -> TaggedMesh:
    """Read a mesh with its regions, and distribute it. Collective, errors included.

    Each rank reads a stretch of an XDMF file with HDF5 data. Rank 0 reads any other file whole.
    Elements of higher order are reduced to their corners.

    Args:
        path: An MSH file of version 2.2 or 4.1, or an XDMF, MED, VTU, PVTU, PVD, Abaqus or Exodus
            file.
        comm: The ranks that share the mesh.
        facets: A second file on the same points that holds the tagged facets, as conversions
            to XDMF with meshio produce.

    Returns:
        The DOLFINx mesh, with the numbers and names of its regions of cells and of facets.

    Raises:
        InputError: The file is missing or damaged, or its cells are not all of one supported kind.
    """
    paths = [path] if facets is None else [path, facets]
    if comm.size > 1 and on_root(comm, lambda: all(map(_can_share, paths))):
        contents = [read_xdmf(Path(file), comm) for file in paths]
        arguments = _arrays(paths, contents, comm)
        names = arguments.pop("names")
        with _naming(path):
            return distributed(comm, tidy_mesh(comm, **arguments), names)

    arguments = {"points": None, "cells": None, "cell_type": ""}
    with together(comm):
        if comm.rank == 0:
            contents = [_read(file) for file in paths]
            arguments = _arrays(paths, contents, MPI.COMM_SELF)
    with _naming(path):
        return mesh_from_arrays(comm, **arguments)


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the message of any `InputError` in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _can_share(path: PathLike) -> bool:
    return _PARSERS.get(Path(path).suffix.lower()) is read_xdmf and can_share(Path(path))


def _read(path: PathLike) -> MeshFile:
    file = checked_file(path, MAX_MESH_BYTES)
    if file.suffix.lower() not in _PARSERS:
        cure = "mesh it with Gmsh" if file.suffix.lower() == ".geo" else "convert it with meshio"
        kinds = ".msh, .xdmf, .med, .vtu, .inp or .exo"
        raise InputError(f"{file}: a mesh must be a {kinds} file; {cure}")
    with reading(file, "a mesh"), np.errstate(over="raise", invalid="raise"):
        return _PARSERS[file.suffix.lower()](file)


def _arrays(paths: list[PathLike], contents: list[MeshFile], comm: MPI.Comm) -> dict[str, Any]:
    """Return the arguments of `mesh_from_arrays`: the cells and their facets. Collective."""
    path = paths[0]
    points = contents[0].points
    has_same_points = np.array_equal(contents[-1].points[:, :2], points[:, :2], equal_nan=True)
    if anywhere(comm, not has_same_points):
        raise InputError(f"{paths[-1]}: does not have the same points as {path}")

    blocks = [block for content in contents for block in content.blocks]
    cell_type = _cell_type(path, blocks, comm)
    cells, cell_tags = _elements(blocks, cell_type, comm)
    facets, facet_tags = _elements(blocks, CELL_SHAPES[cell_type].facet, comm)
    if CELL_SHAPES[cell_type].dim == 1:
        # On several ranks, the cells refer to points that other ranks hold.
        used_points = points if comm.size > 1 else points[cells.ravel()]
        if _leave_the_x_axis(used_points, comm):
            raise InputError(
                f"{path}: has only lines, and they leave the x axis; in Gmsh, mesh the domain and"
                " put it in a physical group"
            )
    return {
        "points": points,
        "cells": cells,
        "cell_type": cell_type,
        "cell_tags": cell_tags,
        "facets": facets,
        "facet_tags": facet_tags,
        "names": contents[0].names,
    }


def _cell_type(path: PathLike, blocks: list[Block], comm: MPI.Comm) -> str:
    """Return the one kind of element that has the highest dimension. Collective."""
    local_kinds = {block.kind for block in blocks if len(block.nodes)}
    kinds: set[str] = set().union(*comm.allgather(local_kinds))
    unsupported = sorted(kinds - CELL_SHAPES.keys())
    if unsupported:
        raise InputError(f"{path}: {unsupported[0]} cells are not supported")
    dim = max((CELL_SHAPES[kind].dim for kind in kinds), default=0)
    if dim == 0:
        raise InputError(f"{path}: has no cells; in Gmsh, put the domain in a physical group")
    cell_type, *others = sorted(kind for kind in kinds if CELL_SHAPES[kind].dim == dim)
    if others:
        raise InputError(f"{path}: mixes {cell_type} and {others[0]} cells; use one kind")
    return cell_type


def _elements(blocks: list[Block], kind: str, comm: MPI.Comm) -> tuple[Any, Any]:
    """Return the corners and the regions of all elements of a kind, or two Nones. Collective."""
    matching = [block for block in blocks if block.kind == kind]
    if not matching:
        return None, None
    corner_count = len(CELL_SHAPES[kind].order)
    corners = joined(comm, [block.nodes[:, :corner_count] for block in matching])
    tags = joined(comm, [block.tags for block in matching])
    return corners, tags


def _leave_the_x_axis(points: NDArray[np.float64], comm: MPI.Comm) -> bool:
    """Return whether the points differ in y or z. Collective."""
    for coordinates in points.T[1:]:
        two_values = np.unique(coordinates)[:2]
        if len(distinct(comm, two_values)) > 1:
            return True
    return False
