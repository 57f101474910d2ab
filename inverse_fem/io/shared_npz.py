"""An NPZ file that several ranks write at once, and that can be read a piece at a time.

A ZIP file's directory, at its end, says where each member begins. So each rank writes its own
members into a stretch of its own, and rank 0 then adds the directory.
"""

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
"""More bytes than the ZIP and NPY formats add to a member with a short name."""

_PIECE = 2**18
"""The entries that are read at once."""


def write_npz(path: Path, arrays: Mapping[str, Any], comm: MPI.Comm, sync: bool) -> None:
    """Replace the file by one with all ranks' arrays, or leave it as it is. Collective.

    Rank 0 must have some. With ``sync``, the new file survives a power cut.
    """
    arrays = {name: np.asarray(each) for name, each in arrays.items()}
    size = sum(each.nbytes + _HEADERS for each in arrays.values())
    bounds = starts(comm, -(-size // _PAGE) * _PAGE)
    with ExitStack() as stack:
        scratch, end = None, 0
        members: list[zipfile.ZipInfo] = []
        with together(comm):
            if comm.rank == 0:
                path.parent.mkdir(parents=True, exist_ok=True)
                scratch = stack.enter_context(replacing(path, sync=sync))
                scratch.write_bytes(b"")
        scratch = comm.bcast(scratch)
        with together(comm):
            if arrays:
                members, end = _write(scratch, int(bounds[comm.rank]), arrays, [], sync)
        written = comm.gather((members, end))
        with together(comm):
            if written is not None:
                everyones = [member for own, _ in written for member in own]
                _write(scratch, max(end for _, end in written), {}, everyones, sync=False)
                stack.close()


def _write(
    path: Path, start: int, arrays: Mapping[str, Any], others: list[zipfile.ZipInfo], sync: bool
) -> tuple[list[zipfile.ZipInfo], int]:
    """Write members from a place on, and a directory of them and others. Returns where it ends."""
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
    """A flat array of the file, in pieces whose lengths depend on its length alone."""
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        _, _, kind = np.lib.format.read_array_header_1_0(member)
        while content := member.read(_PIECE * kind.itemsize):
            yield np.frombuffer(content, kind)
