"""``kernels.c``, compiled on first use into the cache that holds the compiled forms."""

import ctypes
import os
import platform
import shlex
import subprocess
import sysconfig
import tempfile
import zlib
from functools import cache
from pathlib import Path
from typing import Any

from dolfinx import jit
from mpi4py import MPI

from inverse_fem.core.parallel import anywhere

_SOURCE = Path(__file__).with_name("kernels.c")
_FLAGS = ("-O3", "-fopenmp-simd", "-shared", "-fPIC")


def is_available(comm: MPI.Comm) -> bool:
    """Whether every rank has the kernels. Collective."""
    if comm.size > 1:
        comm.bcast(comm.rank == 0 and kernels() is None)  # the others then find them compiled
    return not anywhere(comm, kernels() is None)


@cache
def kernels() -> Any:
    """The loaded library; None if it cannot be compiled."""
    name = f"inverse_fem_frontal_{platform.machine()}_{zlib.crc32(_SOURCE.read_bytes()):08x}.so"
    path = Path(jit.get_options()["cache_dir"], name)
    try:
        if not path.exists():
            _compile(path)
        return ctypes.CDLL(str(path))
    except (OSError, subprocess.CalledProcessError):
        return None


def _compile(path: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        made = Path(folder, path.name)
        command = [*compiler, *_FLAGS, str(_SOURCE), "-o", str(made)]
        subprocess.run(command, check=True, capture_output=True)
        made.replace(path)


@cache
def gemm() -> ctypes.c_void_p:
    """The address of the matrix product in SciPy's BLAS."""
    from scipy.linalg import cython_blas

    capsule = cython_blas.__pyx_capi__["dgemm"]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return ctypes.c_void_p(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))


def address(array: Any, offset: int = 0) -> ctypes.c_void_p:
    """Of an entry of a contiguous array, which the caller must keep alive."""
    return ctypes.c_void_p(array.ctypes.data + offset * array.itemsize)
