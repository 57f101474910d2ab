"""If the user's code fails on one rank only, all ranks end, and the cause is printed."""

import sys

import pytest

from tests.commands import outcome
from tests.study.faulty_model import PROBLEM

IMPATIENT = "import sys, inverse_fem.core.failures as f; f.PATIENCE_SECONDS = 0.5\n"
COMMAND = "from inverse_fem.cli.main import main; sys.exit(main(['run', 'a.toml', '--out', 'out']))"
SCRIPT = """
import inverse_fem as ifem
from mpi4py import MPI

def callback(state):
    if MPI.COMM_WORLD.rank == 1:
        raise LookupError("no licence for the callback")

ifem.run_problem("a.toml", callback=callback)
"""
slow = pytest.mark.slow


@pytest.fixture
def launch(mpirun, tmp_path, monkeypatch):
    def launch(code, fault=""):
        (tmp_path / "a.toml").write_text(PROBLEM)
        monkeypatch.setenv("FAULT", fault)
        return mpirun(2, sys.executable, "-c", code, cwd=tmp_path, timeout=120)

    return launch


@pytest.mark.parametrize(
    ("place", "rank"),
    [
        pytest.param("import", 0, marks=slow),
        ("build", 1),
        pytest.param("forward", 1, marks=slow),
        pytest.param("derivative", 0, marks=slow),
    ],
)
def test_the_command_ends_with_the_cause(launch, place, rank):
    done = launch(IMPATIENT + COMMAND, f"{place} {rank}")
    assert done.returncode != 0
    assert f"LookupError: no licence for {place}" in done.stderr


def test_a_script_ends_with_the_cause(launch):
    done = launch(IMPATIENT + SCRIPT)
    assert done.returncode != 0
    assert "LookupError: no licence for the callback" in done.stderr


@slow
def test_a_solve_that_fails_on_one_rank_fails_on_both(launch, tmp_path):
    done = launch(f"import sys\n{COMMAND}", "solve 1")
    assert done.returncode == 1, done.stderr
    assert "the rate is too high" in outcome(tmp_path / "out")["reason"]
