"""An NPZ file that several ranks write at once, and that can be read a piece at a time.

A ZIP file's directory, at its end, says where each member begins. So each rank writes its own
members into a stretch of its own, and rank 0 then adds the directory.
"""

import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.atomic import replacing
from inverse_fem.core.parallel import together
from inverse_fem.core.slabs import starts

_PAGE = 2**16
"""Stretches begin on multiples of this, since network file systems write whole pages."""

_HEADERS = 1024
"""The ZIP and NPY formats add fewer bytes than this to a member with a short name."""

_PIECE = 2**18
"""This many entries are read at once."""


def write_npz(path: Path, arrays: Mapping[str, Any], comm: MPI.Comm, sync: bool) -> None:
    """Replace the file by one with all ranks' arrays, or leave it as it is. Collective.

    Rank 0 must have an array. With ``sync``, the new file survives a power cut.
    """
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    size = sum(array.nbytes + _HEADERS for array in arrays.values())
    start = int(starts(comm, math.ceil(size / _PAGE) * _PAGE)[comm.rank])
    with ExitStack() as replacement:
        scratch = None
        with together(comm):
            if comm.rank == 0:
                path.parent.mkdir(parents=True, exist_ok=True)
                scratch = replacement.enter_context(replacing(path, sync=sync))
                scratch.write_bytes(b"")
        scratch = comm.bcast(scratch)

        members: list[zipfile.ZipInfo] = []
        end = 0
        with together(comm):
            if arrays:
                members, end = _write(scratch, start, arrays, [], sync)

        written = comm.gather((members, end))
        with together(comm):
            if written is not None:
                all_members = [member for listed, _ in written for member in listed]
                last_end = max(end for _, end in written)
                _write(scratch, last_end, {}, all_members, sync=False)
                replacement.close()  # inside `together`, so that every rank learns of a failure


def _write(
    path: Path, start: int, arrays: Mapping[str, Any], others: list[zipfile.ZipInfo], sync: bool
) -> tuple[list[zipfile.ZipInfo], int]:
    """Write arrays from the byte ``start`` on, and then a directory of them and of ``others``.

    Return the members in that directory, and the byte at which it ends.
    """
    with path.open("r+b") as file:
        file.seek(start)
        with zipfile.ZipFile(file, "w") as archive:
            archive.filelist += others
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array)
        if sync:
            file.flush()
            os.fsync(file.fileno())
        return archive.filelist, file.tell()


def pieces(archive: zipfile.ZipFile, name: str) -> Iterator[NDArray[Any]]:
    """Yield a flat array of the file in pieces, whose lengths depend on its length alone."""
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        _, _, kind = np.lib.format.read_array_header_1_0(member)
        while content := member.read(_PIECE * kind.itemsize):
            yield np.frombuffer(content, kind)
