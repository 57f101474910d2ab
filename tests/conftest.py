"""Fixtures for every test: measured data, and programs run on several ranks."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import inverse_fem  # noqa: F401  (starts MPI, which must precede any import of DOLFINx)
from tests.strict_warnings import sitecustomize

ROOT = Path(__file__).resolve().parent.parent

# A launcher that inherits these takes itself for a rank of the test process's own MPI job.
MPI_VARIABLES = ("PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "HYDRA_", "HYDI_")

# With these, an MPICH rank that waits leaves its core to the other tests.
PATIENT_WAITING = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "50",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
}

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
threadpool_limits(1)

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=50)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out unless the variable CI is set")
    for category in sitecustomize.CATEGORIES:
        rule = f"error::{category.__name__}:{sitecustomize.OUR_MODULES}"
        config.addinivalue_line("filterwarnings", rule)
    folders = [str(Path(sitecustomize.__file__).parent), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))


def pytest_collection_modifyitems(config, items):
    # The longest file starts first, so that no worker is left to run it alone at the end.
    items.sort(key=lambda item: item.path.name != "test_parallel.py")
    if os.environ.get("CI"):
        return
    slow = [item for item in items if item.get_closest_marker("slow")]
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if item not in slow]


@pytest.fixture(scope="session")
def shared_data():
    """The folder of measured data and third-party meshes, which the repository does not hold."""
    folder = Path(os.environ.get("INVERSE_FEM_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no measured data in {folder}; set INVERSE_FEM_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def mpirun():
    """``mpirun(ranks, *argv)`` runs a program on that many ranks and captures its text."""
    beside_python = str(Path(sys.executable).parent)
    path = os.pathsep.join([beside_python, os.environ.get("PATH", os.defpath)])
    launcher = shutil.which("mpirun", path=path)
    if launcher is None:
        pytest.fail("mpirun is neither beside Python nor on the PATH")

    def run(ranks, *argv, timeout=180, cwd=None):
        command = [launcher, "-n", str(ranks), *map(str, argv)]
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(MPI_VARIABLES)}
        with subprocess.Popen(
            command,
            cwd=cwd,
            env=inherited | PATIENT_WAITING | {"PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                stdout, stderr = process.communicate(timeout=timeout)
            except BaseException:
                _end_group(process)
                raise
        return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)

    return run


def _end_group(process):
    """End a launcher and its ranks: it passes SIGTERM on, and SIGKILL takes what is left."""
    for ending in (signal.SIGTERM, signal.SIGKILL):
        try:
            os.killpg(process.pid, ending)
            process.wait(timeout=3)
        except (ProcessLookupError, subprocess.TimeoutExpired):
            continue
