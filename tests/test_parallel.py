"""Several ranks give what one gives, in bounded memory, and fail together."""

import json
import sys

import numpy as np
import pytest

from benchmarks.process import THREAD_VARIABLES
from tests import on_ranks
from tests.commands import COMMAND, outcome, run, sets
from tests.conftest import ROOT

ALWAYS_ON_TWO_RANKS = ("tests/core", "tests/methods", "tests/noise", "tests/fem/test_weak_forms.py")
"""The marked tests elsewhere take minutes on two ranks, and run so in CI alone."""


@pytest.fixture
def launch(mpirun):
    def launch(ranks, *words):
        done = mpirun(ranks, sys.executable, "-m", "tests.on_ranks", *words, cwd=ROOT, timeout=400)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return launch


@pytest.mark.parametrize(
    ("ranks", "names"),
    [(2, list(on_ranks.SMALL)), pytest.param(4, ["nonsmooth"], marks=pytest.mark.slow)],
)
def test_every_pde_problem_gives_the_same_data_and_result(launch, ranks, names):
    expected = on_ranks.problems(*names)
    for name, found in launch(ranks, "problems", *names).items():
        assert found["outcome"] == expected[name]["outcome"], name
        assert found["outcome"][0], name
        for key, tolerance in (("data", 1e-9), ("parameter", 1e-5)):
            gap = np.subtract(found[key], expected[name][key])
            assert np.linalg.norm(gap) <= tolerance * np.linalg.norm(found[key]), (name, key)


@pytest.mark.parametrize(
    ("ranks", "which"),
    [
        (2, ["-m", "ranks", "-k", "not recomputed", *ALWAYS_ON_TWO_RANKS]),
        pytest.param(
            2,
            [
                "-m",
                "ranks",
                "-k",
                "not recomputed",
                *(f"--ignore={p}" for p in ALWAYS_ON_TWO_RANKS),
            ],
            marks=pytest.mark.slow,
        ),
        (4, ["tests/fem/test_weak_forms.py", "-k", "own_no_sensor or borders"]),
    ],
)
def test_marked_tests_pass_on_several_ranks(mpirun, ranks, which):
    pytest_command = [sys.executable, "-m", "pytest", "-x", "-q", "-p", "no:cacheprovider"]
    done = mpirun(ranks, *pytest_command, *which, cwd=ROOT, timeout=1800)
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_2000_time_steps_need_no_more_memory_than_200(launch):
    short, long = launch(2, "long_series", 200), launch(2, "long_series", 2000)
    assert long["gain"] == pytest.approx(short["gain"], rel=0.01)
    assert long["gain"] < 0.9
    assert long["peak"] <= 2 * short["peak"]
    assert long["peak"] - long["before"] <= short["peak"] - short["before"] + 2


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_a_hundred_solves_do_not_grow_in_memory(launch, ranks):
    used = launch(ranks, "many_solves")
    assert max(used[50:]) - max(used[:50]) < 5


def test_plain_mpirun_uses_one_thread_a_rank(launch, monkeypatch):
    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name)
    assert launch(2, "threads") == 1


def test_the_command_line_on_two_ranks(mpirun, tmp_path):
    settings = ["mesh.cells=6", "uncertainty.deviation=3"]
    done = mpirun(2, *COMMAND, "run", "elliptic", *sets(*settings), "--out", tmp_path / "two")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Results are in") == 1
    one = run("elliptic", tmp_path / "one", *settings)
    assert outcome(tmp_path / "two")["residual"] == pytest.approx(one["residual"])


@pytest.mark.parametrize(
    "setting", ["noise.level=-1", "data.file=nothing.csv", "parameter.truth=log(x - 0.1)", None]
)
def test_bad_input_ends_every_rank_with_one_line(mpirun, setting, tmp_path):
    (tmp_path / "a-file").touch()
    words = ["run", "elliptic", *sets("mesh.cells=4", *filter(None, [setting]))]
    report = ["sh", "-c", '"$@"; echo status $?', "sh"]
    done = mpirun(2, *report, *COMMAND, *words, "--out", tmp_path / "a-file", timeout=60)
    assert done.stdout.count("status 2") == 2
    assert len(done.stderr.splitlines()) == 1
