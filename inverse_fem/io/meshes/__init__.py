"""Meshes with their regions, from the files of any usual mesher."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere, on_root, together
from inverse_fem.core.slabs import distinct, joined
from inverse_fem.fem.domains.arrays import CELL_SHAPES, tidy_mesh
from inverse_fem.fem.domains.tagged import TaggedMesh, distributed, mesh_from_arrays
from inverse_fem.io.files import PathLike, checked_file, reading
from inverse_fem.io.meshes.blocks import MAX_MESH_BYTES, MeshFile
from inverse_fem.io.meshes.exodus import read_exodus
from inverse_fem.io.meshes.foreign import read_abaqus, read_med, read_vtu
from inverse_fem.io.meshes.msh import read_msh
from inverse_fem.io.meshes.xdmf import can_share, read_xdmf

_PARSERS: dict[str, Callable[[Path], MeshFile]] = {
    ".msh": read_msh,
    ".msh2": read_msh,
    ".msh4": read_msh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".med": read_med,
    ".vtu": read_vtu,
    ".inp": read_abaqus,
    ".exo": read_exodus,
    ".ex2": read_exodus,
    ".e": read_exodus,
    ".g": read_exodus,
}


def read_mesh(
    path: PathLike, comm: MPI.Comm = MPI.COMM_WORLD, facets: PathLike | None = None
) -> TaggedMesh:
    """Read a mesh with its regions, and distribute it. Collective, errors included.

    Of XDMF with HDF5 each rank reads a stretch; rank 0 reads any other file whole.
    Elements of higher order are reduced to their corners.

    Args:
        path: An MSH file of version 2.2 or 4.1, or an XDMF, MED, VTU, Abaqus or Exodus file.
        comm: The ranks that share the mesh.
        facets: A second file on the same points that holds the tagged facets, as conversions
            to XDMF with meshio produce.
    """
    paths = [path] if facets is None else [path, facets]
    if comm.size > 1 and on_root(comm, lambda: all(map(_can_share, paths))):
        arguments = _arrays(paths, [read_xdmf(Path(each), comm) for each in paths], comm)
        names = arguments.pop("names")
        with _naming(path):
            return distributed(comm, tidy_mesh(comm, **arguments), names)

    arguments = {"points": None, "cells": None, "cell_type": ""}
    with together(comm):
        if comm.rank == 0:
            arguments = _arrays(paths, [_read(each) for each in paths], MPI.COMM_SELF)
    with _naming(path):
        return mesh_from_arrays(comm, **arguments)


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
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
    """The arguments of `mesh_from_arrays`: the elements of highest dimension, and their facets."""
    path, points = paths[0], contents[0].points
    if anywhere(comm, not np.array_equal(contents[-1].points[:, :2], points[:, :2], True)):
        raise InputError(f"{paths[-1]}: does not have the same points as {path}")
    blocks = [block for content in contents for block in content.blocks]
    kinds = set().union(*comm.allgather({block.kind for block in blocks if len(block.nodes)}))
    if unsupported := sorted(kinds - CELL_SHAPES.keys()):
        raise InputError(f"{path}: {unsupported[0]} cells are not supported")
    dim = max((CELL_SHAPES[kind].dim for kind in kinds), default=0)
    if dim == 0:
        raise InputError(f"{path}: has no cells; in Gmsh, put the domain in a physical group")
    cell_type, *others = sorted(kind for kind in kinds if CELL_SHAPES[kind].dim == dim)
    if others:
        raise InputError(f"{path}: mixes {cell_type} and {others[0]} cells; use one kind")

    def gather(kind: str) -> tuple[Any, Any]:
        own = [block for block in blocks if block.kind == kind]
        if not own:
            return None, None
        corners = [block.nodes[:, : len(CELL_SHAPES[kind].order)] for block in own]
        return joined(comm, corners), joined(comm, [block.tags for block in own])

    cells, cell_tags = gather(cell_type)
    facets, facet_tags = gather(CELL_SHAPES[cell_type].facet)
    if dim == 1 and _leave_the_x_axis(points if comm.size > 1 else points[cells.ravel()], comm):
        raise InputError(
            f"{path}: has only lines, and they leave the x axis; in Gmsh, mesh the domain and put"
            " it in a physical group"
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


def _leave_the_x_axis(points: Any, comm: MPI.Comm) -> bool:
    return any(len(distinct(comm, np.unique(axis)[:2])) > 1 for axis in points.T[1:])
