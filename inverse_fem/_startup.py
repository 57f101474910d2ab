"""What must happen before NumPy and DOLFINx load."""

import os
import shlex
import sys
from pathlib import Path

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
"""BLAS libraries take their number of threads from these environment variables."""

_FINITE_ELEMENT_PACKAGES = ("dolfinx", "ufl", "basix", "ffcx", "petsc4py")
"""If one of these is missing, the user needs the hint below."""

INSTALL_HINT = (
    "DOLFINx 0.11 with PETSc is missing. Either install its wheel with the extra 'binary' "
    "(pip install '.[binary]' in a clone), or use an environment that has it "
    "(conda install -c conda-forge fenics-dolfinx=0.11 mpich; Spack; Docker)"
)

try:
    from mpi4py import MPI  # The DOLFINx wheel finds its MPI library only after this import.
except (ImportError, RuntimeError) as error:
    raise ImportError(f"No MPI library was found. {INSTALL_HINT}") from error


def explain(error: ModuleNotFoundError) -> ModuleNotFoundError:
    """Return the error, with advice if it is a finite element package that is missing."""
    package = (error.name or "").partition(".")[0]
    if package in _FINITE_ELEMENT_PACKAGES:
        return ModuleNotFoundError(INSTALL_HINT, name=error.name)
    return error


def _use_one_thread_per_rank() -> None:
    """Under mpirun, keep BLAS from starting a thread per core in every rank, unless told to."""
    if MPI.COMM_WORLD.size == 1 or any(name in os.environ for name in _THREAD_VARIABLES):
        return
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def _find_the_conda_compiler() -> None:
    """Name a conda environment's compiler in ``CC``, unless the user has named another.

    Python looks for the compiler on the PATH. In an environment that is not activated, as under
    an editor or a plain ``.venv/bin/python``, it would find none, or one that does not suit.
    """
    prefix = Path(sys.prefix)
    programs = prefix / "bin"
    if not (prefix / "conda-meta").is_dir() or not (programs / "gcc").exists():
        return
    if "CC" not in os.environ:
        os.environ["CC"] = shlex.quote(str(programs / "gcc"))


_use_one_thread_per_rank()
_find_the_conda_compiler()
