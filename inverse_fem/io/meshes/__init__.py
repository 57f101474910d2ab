"""Meshes with their regions, from the files of any usual mesher."""

from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import together
from inverse_fem.fem.domains.arrays import CELL_SHAPES
from inverse_fem.fem.domains.tagged import TaggedMesh, mesh_from_arrays
from inverse_fem.io.files import PathLike, checked_file, reading
from inverse_fem.io.meshes.blocks import MAX_MESH_BYTES, MeshFile
from inverse_fem.io.meshes.exodus import read_exodus
from inverse_fem.io.meshes.foreign import read_abaqus, read_med, read_vtu
from inverse_fem.io.meshes.msh import read_msh
from inverse_fem.io.meshes.xdmf import read_xdmf

_PARSERS = {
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
    """Read a mesh with its regions on rank 0, and distribute it. Collective, errors included.

    Elements of higher order are reduced to their corners.

    Args:
        path: An MSH file of version 2.2 or 4.1, or an XDMF, MED, VTU, Abaqus or Exodus file.
        comm: The ranks that share the mesh.
        facets: A second file on the same points that holds the tagged facets, as conversions
            to XDMF with meshio produce.
    """
    arguments: dict[str, Any] = {"points": None, "cells": None, "cell_type": ""}
    with together(comm):
        if comm.rank == 0:
            content = _read(path)
            if facets is not None:
                boundary = _read(facets)
                if not np.array_equal(boundary.points[:, :2], content.points[:, :2]):
                    raise InputError(f"{facets}: does not have the same points as {path}")
                content.blocks.extend(boundary.blocks)
            arguments = _arrays(path, content)
    try:
        return mesh_from_arrays(comm, **arguments)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: PathLike) -> MeshFile:
    file = checked_file(path, MAX_MESH_BYTES)
    if file.suffix.lower() not in _PARSERS:
        cure = "mesh it with Gmsh" if file.suffix.lower() == ".geo" else "convert it with meshio"
        kinds = ".msh, .xdmf, .med, .vtu, .inp or .exo"
        raise InputError(f"{file}: a mesh must be a {kinds} file; {cure}")
    with reading(file, "a mesh"), np.errstate(over="raise", invalid="raise"):
        return _PARSERS[file.suffix.lower()](file)


def _arrays(path: PathLike, content: MeshFile) -> dict[str, Any]:
    """The arguments of `mesh_from_arrays`: the elements of highest dimension, and their facets."""
    kinds = {block.kind for block in content.blocks if len(block.nodes)}
    if unsupported := sorted(kinds - CELL_SHAPES.keys()):
        raise InputError(f"{path}: {unsupported[0]} cells are not supported")
    dim = max((CELL_SHAPES[kind].dim for kind in kinds), default=0)
    if dim == 0:
        raise InputError(f"{path}: has no cells; in Gmsh, put the domain in a physical group")
    cell_type, *others = sorted(kind for kind in kinds if CELL_SHAPES[kind].dim == dim)
    if others:
        raise InputError(f"{path}: mixes {cell_type} and {others[0]} cells; use one kind")

    def gather(kind: str) -> tuple[Any, Any]:
        blocks = [block for block in content.blocks if block.kind == kind]
        if not blocks:
            return None, None
        corners = [block.nodes[:, : len(CELL_SHAPES[kind].order)] for block in blocks]
        return np.vstack(corners), np.concatenate([block.tags for block in blocks])

    cells, cell_tags = gather(cell_type)
    facets, facet_tags = gather(CELL_SHAPES[cell_type].facet)
    if dim == 1 and np.ptp(content.points[cells.ravel(), 1:], axis=0).any():
        raise InputError(
            f"{path}: has only lines, and they leave the x axis; in Gmsh, mesh the domain and put"
            " it in a physical group"
        )
    return {
        "points": content.points,
        "cells": cells,
        "cell_type": cell_type,
        "cell_tags": cell_tags,
        "facets": facets,
        "facet_tags": facet_tags,
        "names": content.names,
    }
