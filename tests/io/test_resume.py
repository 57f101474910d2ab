"""No work is lost: checkpoints, signals, and a killed compilation."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.study.methods import METHODS
from tests.commands import COMMAND, cli, environment, field, outcome, run, sets
from tests.conftest import ROOT
from tests.problems import blur

LONG = ["mesh.cells=24", "noise.level=0.002"]
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return run("elliptic", folder, *LONG), field(folder)


def run_with(mishap, moment, folder):
    """A run in a process of its own, which meets the mishap at that use of a file."""
    words = ["run", "elliptic", *sets(*LONG), "--resume"]
    command = [sys.executable, "-m", "tests.mishaps", mishap, str(moment), str(folder), *words]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=environment())


@pytest.fixture(scope="module")
def moments(tmp_path_factory):
    """How often an undisturbed run uses a file in its folder."""
    done = run_with("SIGKILL", 10**9, tmp_path_factory.mktemp("undisturbed"))
    return int(done.stdout.split()[-1])


def assert_finishes_like(whole, folder):
    result = run("elliptic", folder, *LONG, flags=["--resume"])
    assert result["iterations"] == whole[0]["iterations"]
    assert [r["residual"] for r in result["history"]] == [
        r["residual"] for r in whole[0]["history"]
    ]
    np.testing.assert_array_equal(field(folder), whole[1])


def test_a_run_whose_output_is_closed_stops_and_resumes(whole, moments, tmp_path):
    done = run_with("closed-output", moments // 4, tmp_path)
    assert done.returncode == 1
    assert done.stderr == "inverse-fem: error: the output was closed\n"
    assert_finishes_like(whole, tmp_path)


@pytest.mark.parametrize(
    "tenths", [2, 5, 10, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 3, 4, 6, 7, 8, 9))]
)
def test_a_killed_run_resumes_to_the_same_result(whole, moments, tenths, tmp_path):
    done = run_with("SIGKILL", moments * tenths // 10, tmp_path)
    assert done.returncode == -signal.SIGKILL
    assert_finishes_like(whole, tmp_path)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_leaves_a_usable_result(whole, moments, name, tmp_path):
    done = run_with(name, moments // 4, tmp_path)
    assert "continue with --resume" in done.stdout
    assert done.returncode == 1
    assert outcome(tmp_path)["reason"] == "interrupted"
    assert np.isfinite(field(tmp_path)).all()
    assert_finishes_like(whole, tmp_path)


def test_a_run_moves_between_one_rank_and_two(whole, mpirun, tmp_path):
    run("elliptic", tmp_path, *LONG, "method.max_iterations=5", status=1)
    more = sets(*LONG, "method.max_iterations=10")
    done = mpirun(2, *COMMAND, "run", "elliptic", *more, "--out", tmp_path, "--resume")
    assert "Resuming after step 5" in done.stdout
    assert outcome(tmp_path)["iterations"] == 10
    assert (
        run("elliptic", tmp_path, *LONG, flags=["--resume"])["iterations"] == whole[0]["iterations"]
    )
    np.testing.assert_allclose(field(tmp_path), whole[1], atol=1e-7)


@pytest.mark.parametrize("name", [name for name in METHODS if name != "map"])
def test_every_method_continues_exactly(name, tmp_path):
    model, truth = blur()
    data, _ = ifem.add_noise(model, model(truth), relative=0.05)
    checkpoint = ifem.Checkpoint(tmp_path / "c.npz", model)
    method = METHODS[name](max_iterations=40)
    expected = ifem.solve(model, data, method=method)
    cut = METHODS[name](max_iterations=len(expected.history) - 2)
    ifem.solve(model, data, method=cut, callback=checkpoint)
    result = ifem.solve(model, data, method=method, resume=checkpoint.load())
    assert (result.iterations, result.reason) == (expected.iterations, expected.reason)
    np.testing.assert_array_equal(result.vector, expected.vector)


def test_a_checkpoint_of_another_run_or_a_damaged_one_is_refused(tmp_path, capsys):
    run("diagonal", tmp_path)
    assert cli("run", "diagonal", "--set", "noise.level=1e-3", "--out", tmp_path, "--resume") == 2
    assert "belongs to another run" in capsys.readouterr().err
    path = tmp_path / "checkpoint.npz"
    path.write_bytes(path.read_bytes()[:500])
    assert cli("run", "diagonal", "--out", tmp_path, "--resume") == 2
    assert "is damaged" in capsys.readouterr().err


def test_files_of_format_version_1_still_open(tmp_path):
    (tmp_path / "checkpoint.npz").write_bytes((STORED / "checkpoint-1.npz").read_bytes())
    resumed = run(STORED / "problem-1.toml", tmp_path, flags=["--resume"])
    fresh = run(STORED / "problem-1.toml", tmp_path / "fresh")
    assert resumed["history"][1]["seconds"] != fresh["history"][1]["seconds"]
    assert resumed["relative_error"] == pytest.approx(fresh["relative_error"], rel=1e-6)


def test_a_killed_compilation_does_not_block_later_runs(tmp_path):
    code = (
        "import inverse_fem as i; from mpi4py import MPI; from dolfinx import fem;"
        "s = i.FieldSpace(fem.functionspace(i.box_mesh(MPI.COMM_SELF, [2]).mesh, ('P', 1)));"
        "print(round(s.norm(s.vector(3)), 9))"
    )
    for _ in range(2):
        cache = environment(XDG_CACHE_HOME=str(tmp_path))
        done = subprocess.run(
            [sys.executable, "-c", code], env=cache, capture_output=True, check=True
        )
        assert float(done.stdout) == 3
        (marker,) = tmp_path.rglob("*.c.cached")
        marker.unlink()  # what a kill during the compilation leaves: the source without its marker
