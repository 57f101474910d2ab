"""The reconstruction as files: fields for ParaView, curves as a table, and plain arrays."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from inverse_fem.core.atomic import replacing
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import on_root, together
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.report.complex_unknowns import real_parts
from inverse_fem.report.shape import displacements, profile_columns, profile_names

_PROFILES = "profile.csv"
"""This file has the fields on boundaries of a model with a geometry."""

type Pieces = list[tuple[str, Any, Vector]]
"""Each piece is the name, the space and the values of one unknown."""


def field_files(model: ForwardModel) -> list[str]:
    """Return the names of the files that `write_fields` writes for a model."""
    parts = real_parts(model.parameter_space, model.initial)
    names = list(dict.fromkeys(_file_of(part) for _, part, _ in parts))
    return [*names, _PROFILES] if profile_names(model) else names


def write_fields(
    folder: Path, model: ForwardModel, vectors: Mapping[str, Vector], comm: MPI.Comm
) -> None:
    """Write each unknown to the file for its kind. Collective.

    ``vectors`` maps a prefix for the unknowns' names, such as "true_", to a vector of values.
    A mesh with a geometry is written in the shape that the vector without a prefix gives it.
    """
    shapes = {prefix: vectors[prefix] for prefix in ("", "true_") if prefix in vectors}
    moves = displacements(model, shapes)
    if profile_names(model):
        _write_table(folder / _PROFILES, profile_columns(model, vectors, moves[""]), comm)

    files: dict[str, Pieces] = {}
    for prefix, values in vectors.items():
        for name, part, piece in real_parts(model.parameter_space, values):
            files.setdefault(_file_of(part), []).append((prefix + name, part, piece))

    for name, pieces in files.items():
        if name.endswith(".xdmf"):
            with together(model.copies):
                if model.copies.rank == 0:
                    _write_xdmf(folder / name, pieces, getattr(model, "mesh", None), moves)
        elif name.endswith(".csv"):
            _write_curves(folder / name, pieces, comm)
        else:
            _write_arrays(folder / name, pieces, comm)


def as_field(space: Any, values: Vector, mesh: Any = None) -> tuple[Any, Vector]:
    """Return the space and values of an unknown as a field, on ``mesh`` if given. Collective."""
    from inverse_fem.fem.solvers.matrices import owned
    from inverse_fem.fem.spaces import FieldSpace
    from inverse_fem.fem.unknowns.kinds import on_mesh

    is_by_region = hasattr(space, "regions")
    if mesh is None:
        mesh = space.field.mesh if is_by_region else space.mesh
    if not is_by_region and mesh is space.mesh:
        return space, values
    function = on_mesh(space, values, mesh)
    return FieldSpace(function.function_space), owned(function)


def _file_of(space: Space) -> str:
    if hasattr(space, "knots"):
        return "reconstruction.csv"
    on_a_mesh = hasattr(space, "function_space") or hasattr(space, "regions")
    return "reconstruction.xdmf" if on_a_mesh else "reconstruction.npz"


def _write_xdmf(path: Path, pieces: Pieces, mesh: Any, moves: Mapping[str, Any]) -> None:
    from inverse_fem.fem.places import moved_by
    from inverse_fem.fem.solvers.matrices import owned
    from inverse_fem.fem.spaces import FieldSpace
    from inverse_fem.io.paraview import write_xdmf

    fields = [(name, *as_field(part, piece, mesh)) for name, part, piece in pieces]
    for prefix, move in moves.items():
        fields.append((f"{prefix}mesh_displacement", FieldSpace(move.function_space), owned(move)))
    with moved_by(moves.get("")):
        write_xdmf(path, fields)


def _write_table(path: Path, columns: Mapping[str, Any], comm: MPI.Comm) -> None:
    def write() -> None:
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows(zip(*columns.values(), strict=True))

    on_root(comm, write)


def _write_curves(path: Path, pieces: Pieces, comm: MPI.Comm) -> None:
    curves = {name: part.present(piece) for name, part, piece in pieces}
    columns = {
        "name": [name for name, curve in curves.items() for _ in curve.knots],
        "knot": np.concatenate([curve.knots for curve in curves.values()]).tolist(),
        "value": np.concatenate([curve.values for curve in curves.values()]).tolist(),
    }
    _write_table(path, columns, comm)


def _write_arrays(path: Path, pieces: Pieces, comm: MPI.Comm) -> None:
    arrays: dict[str, Any] = {}
    for name, part, piece in pieces:
        keys = np.concatenate(part.comm.allgather(part.keys))
        values = np.concatenate(part.comm.allgather(piece))
        shape = part.shape if part.comm.size == 1 else (-1,)
        arrays[name] = values[np.argsort(keys)].reshape(shape)

    def write() -> None:
        with replacing(path) as scratch:
            np.savez(scratch, **arrays)

    on_root(comm, write)
