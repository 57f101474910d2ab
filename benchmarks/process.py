"""Time and peak memory of a whole process, with one thread per rank."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_OF_THIS_MPI_JOB = ("PMI_", "PMIX_", "OMPI_", "HYDRA_")


@dataclass(frozen=True)
class Measured:
    """``megabytes`` is the peak of the largest process."""

    seconds: float
    megabytes: float
    output: str


def measure(
    command: Sequence[object], ranks: int = 1, *, pin_threads: bool = True, tree: Path | None = None
) -> Measured:
    """Run a command, under ``mpirun`` for several ranks, perhaps in another source tree."""
    dropped = (*_OF_THIS_MPI_JOB, *THREAD_VARIABLES, "PYTHONDONTWRITEBYTECODE")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(dropped)}
    environment |= dict.fromkeys(THREAD_VARIABLES if pin_threads else (), "1")
    environment |= {"PYTHONPATH": str(tree)} if tree else {}
    launcher = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    words = [*([launcher, "-n", ranks] if ranks > 1 else []), *command]
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(list(map(str, words)), stdout=output, env=environment, cwd=tree)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        text = output.read()
    if process.returncode:
        raise RuntimeError(f"{words} ended with status {process.returncode}:\n{text[-2000:]}")
    return Measured(seconds, usage.ru_maxrss * 1024 / 1e6, text)
