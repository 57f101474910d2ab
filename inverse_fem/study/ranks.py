"""The table ``[ranks]``: whether the ranks split the mesh, or each hold a copy of the model.

Splitting pays only if each rank gets enough cells to outweigh the messages. Ranks beyond that
form further copies, which share out what is independent: experiments, the columns of a Jacobian,
eigenvectors, chains. docs/parallel.md has the measurements.

Only the built-in models are known to keep to the ranks that they are given. A model in Python is
copied only if the problem file asks for that.
"""

import math
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from mpi4py import MPI

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import anywhere, on_root
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.io.settings import Settings

type Copies = int | Literal["auto"]

CELLS_PER_RANK = {1: math.inf, 2: 10_000, 3: 4_000}
"""One more rank on a mesh of each dimension pays only if it gets this many cells."""

WHEN_SAMPLING = 20
"""Chains never wait for each other, so copies win up to this many times as many cells."""

BYTES_PER_CELL = 40
"""A cell takes about this many bytes in a mesh file, whose size is known before it is read."""


@dataclass(frozen=True)
class Ranks:
    """A communicator, divided.

    Attributes:
        mesh: The ranks that split one mesh.
        copies: The ranks that hold the same part of it.
    """

    mesh: MPI.Comm
    copies: MPI.Comm

    def assign(self, model: ForwardModel) -> None:
        """Tell a model that was built on ``mesh`` which ranks work with it. Collective."""
        if model.comm.size < self.mesh.size:
            # A model without a mesh runs whole on each of these ranks, and only one must write.
            model.comm = self.mesh
        if self.copies.size == 1 or model.comm.size > self.mesh.size:
            return
        if self.mesh.size > 1:
            part = zlib.crc32(model.parameter_space.keys.tobytes())
            if anywhere(self.mesh, len(set(self.copies.allgather(part))) > 1):
                raise InputError("the copies split the mesh differently; set ranks.copies = 1")
        model.copies = self.copies


def divide_ranks(
    settings: Settings, content: Mapping[str, Any], comm: MPI.Comm, default: Copies
) -> Ranks:
    """Follow ``ranks.copies``, or else the default. Collective.

    A file must run on any number of ranks, so the copies are the most up to that number which
    divide the ranks evenly.
    """
    table = settings.table("ranks")
    wanted = table.value("copies", default)
    if wanted != "auto" and (type(wanted) is not int or wanted < 1):
        raise table.error("copies", f"must be 'auto' or a whole number from 1, not {wanted!r}")
    if comm.size == 1 or not shortcuts_allowed():
        return Ranks(comm, MPI.COMM_SELF)

    if wanted == "auto":
        useful = on_root(comm, lambda: _ranks_worth_splitting_for(settings, content))
        copies = comm.size // _largest_divisor(comm.size, useful)
    else:
        copies = _largest_divisor(comm.size, wanted)
    if copies == 1:
        return Ranks(comm, MPI.COMM_SELF)
    if copies == comm.size:
        return Ranks(MPI.COMM_SELF, comm)
    copy, part = divmod(comm.rank, comm.size // copies)
    return Ranks(comm.Split(copy, part), comm.Split(part, copy))


def _largest_divisor(number: int, limit: float) -> int:
    """Return the largest divisor of a number that is within a limit, or else 1."""
    divisors = [divisor for divisor in range(1, number + 1) if number % divisor == 0]
    return max(divisor for divisor in divisors if divisor <= max(limit, 1))


def _ranks_worth_splitting_for(settings: Settings, content: Mapping[str, Any]) -> float:
    """Guess from the raw tables. Their readers will object to whatever is wrong in them."""
    with suppress(InputError, OSError, TypeError, ValueError, KeyError, AttributeError):
        if "file" in content.get("model", {}):
            return math.inf  # The user's own code may sum over all ranks, counting each copy.

        mesh = content.get("mesh", {})
        if "file" in mesh:
            dimension, cells = _size_of_file(settings.locate(mesh["file"]))
        else:
            dimension, cells = _size_of_box(mesh)
        sampling = "draws" in content.get("uncertainty", {})
        return cells / (CELLS_PER_RANK[dimension] * (WHEN_SAMPLING if sampling else 1))
    return 1


def _size_of_file(path: Path) -> tuple[int, float]:
    """Return a dimension and a number of cells. An unread mesh is taken to be 2D."""
    files = {path, path.with_suffix(".h5")}
    size = sum(file.stat().st_size for file in files if file.exists())
    return 2, size / BYTES_PER_CELL


def _size_of_box(mesh: Mapping[str, Any]) -> tuple[int, float]:
    """Return the dimension, and the number of simplices that would fill the box's cells."""
    counts = np.array(mesh.get("cells", 32), dtype=float)
    dimension = mesh.get("dimension", max(2, counts.size, np.size(mesh.get("size", 1))))
    return dimension, np.broadcast_to(counts, dimension).prod() * math.factorial(dimension)
