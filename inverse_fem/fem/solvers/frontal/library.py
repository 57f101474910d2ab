"""The C kernels, compiled on first use into the cache that holds the compiled forms.

Builds, compilers and machines may share that cache. So a library's name holds a digest of what it
was made from and with, and then a digest of its bytes, as loading a damaged one can end Python.
"""

import ctypes
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import jit
from mpi4py import MPI
from numpy.typing import NDArray

_SOURCES = [
    Path(__file__).with_name(name) for name in ("kernels.c", "dissection.c", "supernodes.c")
]
_FLAGS = ("-O3", "-fopenmp-simd", "-shared", "-fPIC")

_GEMM_SIGNATURE = (
    "void (char *, char *, int *, int *, int *, double *, double *, int *, double *, int *, "
    "double *, double *, int *)"
)
"""This is the type ``Gemm`` of kernels.c."""


class UnavailableError(RuntimeError):
    """The kernels cannot be used here, for the reason in the message."""


class Rows(ctypes.Structure):
    """This is a compressed sparse matrix, as kernels.c declares it."""

    _fields_ = (
        ("starts", ctypes.c_void_p),
        ("columns", ctypes.c_void_p),
        ("values", ctypes.c_void_p),
    )


class Tree(ctypes.Structure):
    """This is an elimination tree, as kernels.c declares it."""

    _fields_ = (
        ("nodes", ctypes.c_int64),
        ("order", ctypes.c_void_p),
        ("first", ctypes.c_void_p),
        ("children", ctypes.c_void_p),
        ("starts", ctypes.c_void_p),
        ("fronts", ctypes.c_void_p),
    )


def addresses(*arrays: NDArray[np.number]) -> tuple[int, ...]:
    """Return where contiguous arrays begin. The caller must keep them alive."""
    return tuple(array.ctypes.data for array in arrays)


def is_available(comm: MPI.Comm) -> bool:
    """Return whether every rank has the kernels. If not, one rank says why, once. Collective."""
    if comm.rank == 0:
        _failure()
    comm.Barrier()  # the other ranks then find the kernels compiled
    failures = [failure for failure in comm.allgather(_failure()) if failure]
    if failures and MPI.COMM_WORLD.rank == 0:
        _warn_once(failures[0])
    return not failures


@cache
def _failure() -> str | None:
    """Return why this process cannot use the kernels, or None if it can."""
    try:
        gemm()
        kernels()
    except UnavailableError as error:
        return str(error)
    return None


@cache
def _warn_once(reason: str) -> None:
    warnings.warn(
        "2D systems are factorised by MUMPS or PETSc, which is slower, because the built-in "
        f"factors are not available: {reason}",
        stacklevel=2,
    )


@cache
def kernels() -> ctypes.CDLL:
    """Return the library, made by the compiler in the variable ``CC`` or else by Python's."""
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    return load(compiler, Path(jit.get_options()["cache_dir"]))


def load(compiler: str, folder: Path) -> ctypes.CDLL:
    """Return the library from a cache, after compiling it if no sound one is there.

    Args:
        compiler: The compiler's command, with any flags.
        folder: The cache.

    Raises:
        UnavailableError: If it cannot be compiled or loaded.
    """
    try:
        command = [*shlex.split(compiler), *_FLAGS]
        stem = f"inverse_fem_frontal_{_recipe(command)}"
        for path in folder.glob(f"{stem}_*.so"):
            with suppress(OSError):
                if path.name == _name(stem, path):
                    return _open(path)
        return _open(_compile(command, folder, stem))
    except (OSError, ValueError, AttributeError) as error:
        raise UnavailableError(f"{compiler!r} made no library that loads: {error}") from error


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _recipe(command: list[str]) -> str:
    """Return a digest of the sources, the compiler and the kind of machine."""
    program = os.path.realpath(shutil.which(command[0]) or command[0])
    sources = [source.read_bytes() for source in _SOURCES]
    return _digest(repr((sources, program, command, sysconfig.get_platform())).encode())


def _name(stem: str, library: Path) -> str:
    return f"{stem}_{_digest(library.read_bytes())}.so"


def _compile(command: list[str], folder: Path, stem: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        made = Path(scratch, "kernels.so")
        arguments = [*command, *map(str, _SOURCES), "-o", str(made)]
        run = subprocess.run(
            arguments, check=False, capture_output=True, text=True, errors="replace"
        )
        if run.returncode:
            lines = run.stderr.strip().splitlines()
            errors = [line for line in lines if "error" in line and "ld returned" not in line]
            reason = "; ".join((errors or lines)[:3])
            raise UnavailableError(f"{command[0]} ended with status {run.returncode}: {reason}")
        return made.replace(folder / _name(stem, made))


def _open(path: Path) -> ctypes.CDLL:
    """Load a library, and declare the types of all of its functions."""
    integer = ctypes.c_int
    address = ctypes.c_void_p
    tree = ctypes.POINTER(Tree)
    sides = ctypes.POINTER(Rows * 2)
    indices = np.ctypeslib.ndpointer(np.int32, ndim=1, flags="C_CONTIGUOUS")
    dense = np.ctypeslib.ndpointer(np.float64, ndim=2, flags="C_CONTIGUOUS")
    ordering = (integer, [integer, integer, indices, indices, indices, indices, indices])
    substitution = [tree, address, dense, address]
    signatures: dict[str, tuple[Any, list[Any]]] = {
        "dissect": ordering,
        "find_supernodes": ordering,
        "find_fronts": (integer, [tree, *[indices] * 5, ctypes.c_int64]),
        "factorize": (
            integer,
            [tree, sides, indices, indices, indices, address, address, dense, address],
        ),
        "forward_1": (None, substitution),
        "forward_4": (None, substitution),
        "backward_1": (None, substitution),
        "backward_4": (None, substitution),
    }
    library = ctypes.CDLL(str(path))
    for name, (result, arguments) in signatures.items():
        function = getattr(library, name)
        function.restype = result
        function.argtypes = arguments
    return library


@cache
def gemm() -> int:
    """Return the address of the matrix product in SciPy's BLAS.

    Raises:
        UnavailableError: If SciPy has none with the signature that the kernels call.
    """
    from scipy.linalg import cython_blas

    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    try:
        capsule = cython_blas.__pyx_capi__["dgemm"]
        signature = name(("PyCapsule_GetName", ctypes.pythonapi))(capsule) or b""
    except (AttributeError, KeyError, ValueError) as error:
        raise UnavailableError("SciPy does not export dgemm") from error

    # Cython spells SciPy's alias of double with the name of its module.
    declared = re.sub(r"__pyx_t_\w+cython_blas_d\b", "double", signature.decode())
    if declared != _GEMM_SIGNATURE:
        raise UnavailableError(f"SciPy's dgemm is {declared!r}, not {_GEMM_SIGNATURE!r}")
    return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))
