"""A signal stops each long phase of a command, which keeps its work and says how to go on."""

import json
import pkgutil
import signal

import numpy as np
import pytest
from mpi4py import MPI

from tests.commands import cli, outcome, run, sets
from tests.study.faulty_model import PROBLEM

ROD = """
model = { kind = "elliptic", conductivity = "k", source = "1 + 20 * x**4" }
unknowns.k = { start = 1, truth = 2 }
mesh = { dimension = 1, cells = 3 }
sensors = { near = 0.25, middle = 0.5, far = 0.8 }
noise.std = 1e-3
simulation.refine = 8
"""
SAMPLING = ["uncertainty.draws=30", "uncertainty.warmup=10", "uncertainty.chains=1"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder that all ranks share, with two problems. Pictures are left blank, to save time."""
    shared = MPI.COMM_WORLD.bcast(tmp_path)
    if MPI.COMM_WORLD.rank == 0:
        (shared / "decay.toml").write_text(PROBLEM)
        (shared / "rod.toml").write_text(ROD)
    MPI.COMM_WORLD.barrier()
    monkeypatch.chdir(shared)
    for module in ("outputs", "compare"):
        monkeypatch.setattr(
            f"inverse_fem.study.commands.{module}.as_png", lambda _: b"\x89PNG\r\n\x1a\n"
        )
    return shared


@pytest.fixture
def signal_at(monkeypatch):
    """Send SIGTERM to the last rank at one call of a function, and return the list of its calls."""

    def arrange(name, number=1):
        function = pkgutil.resolve_name(f"inverse_fem.{name}")
        calls = []

        def signalling(*arguments, **keywords):
            calls.append(None)
            if len(calls) == number and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
                signal.raise_signal(signal.SIGTERM)
            return function(*arguments, **keywords)

        monkeypatch.setattr(f"inverse_fem.{name}", signalling)
        return calls

    return arrange


@pytest.mark.ranks
def test_a_stopped_budget_keeps_the_fit_and_says_what_its_limits_lack(folder, signal_at):
    whole = run("decay.toml", folder / "whole")
    signal_at("uncertainty.budget.with_profile_limits")
    stopped = run("decay.toml", folder / "out", status=1)
    assert stopped["reason"] == "interrupted"
    assert stopped["residual"] == whole["residual"]
    assert "before its budget" in stopped["warnings"][0]
    resumed = run("decay.toml", folder / "out", flags=["--resume"])
    for key in ("estimates", "warnings", "reason"):
        assert resumed[key] == whole[key]


@pytest.mark.ranks
def test_a_stopped_chain_goes_on_as_if_it_had_not_stopped(folder, signal_at):
    cli("run", "decay.toml", *sets(*SAMPLING), "--out", "whole")
    steps = signal_at("uncertainty.sampling.chain.Chain.advance", 17)
    stopped = run("decay.toml", folder / "out", *SAMPLING, status=1)
    assert len(steps) == 17
    assert stopped["unfinished"] == ["posterior"]
    cli("run", "decay.toml", *sets(*SAMPLING), "--out", "out", "--resume")
    assert len(steps) == 40
    with np.load("out/chain-1.npz") as resumed, np.load("whole/chain-1.npz") as whole:
        np.testing.assert_array_equal(resumed["kept"], whole["kept"])


@pytest.mark.ranks
def test_a_search_stops_within_a_fit_and_keeps_the_best_before_it(folder, signal_at):
    fits = signal_at("methods.starts._end_from", 2)
    stopped = run("decay.toml", folder / "out", "method.starts=9", status=1)
    assert len(fits) == 2
    assert stopped["reason"] == "interrupted"
    assert stopped["residual"] < 5


@pytest.mark.parametrize(
    ("setting", "function", "unfinished"),
    [
        ("check.refine=2", "uncertainty.budget.check_mesh", None),
        ("check.refine=2", "study.commands.run.check_mesh", ["mesh check"]),
        ("check.until_fine=true", "study.refinements.Refinements.next_refinement", None),
        ("uncertainty.candidates=4", "uncertainty.design._Selection", ["posterior"]),
        ("predict.side=0.1", "study.posterior.predict", ["posterior"]),
    ],
)
def test_each_phase_after_the_fit_stops(folder, signal_at, capsys, setting, function, unfinished):
    signal_at(function)
    stopped = run("rod.toml", folder / "out", setting, status=1)
    assert not stopped["converged"]
    assert stopped.get("unfinished") == unfinished
    assert (folder / "out" / "report.html").exists()
    assert capsys.readouterr().out.endswith("continue with --resume\n")


def test_the_noise_is_not_estimated_from_half_a_fit(folder, signal_at, capsys):
    signal_at("uncertainty.correlated.fit_from")
    assert cli("run", "decay.toml", *sets("noise.correlation=estimate"), "--out", "out") == 130
    assert capsys.readouterr().err.endswith("interrupted; continue with --resume\n")
    assert not (folder / "out").exists()


def test_a_comparison_keeps_the_methods_that_are_done(folder, signal_at, capsys):
    signal_at("study.load.solve", 2)
    methods = "least-squares,geometric,hanke"
    assert cli("compare", "decay.toml", "--methods", methods, "--out", "out") == 130
    assert capsys.readouterr().err.endswith("continue with --methods geometric hanke\n")
    kept = json.loads((folder / "out" / "compare.json").read_text())
    assert kept["least-squares"]["converged"]


@pytest.mark.parametrize("command", ["run", "check", "simulate"])
def test_work_with_nothing_to_keep_ends_at_once(folder, signal_at, capsys, command):
    before = signal.getsignal(signal.SIGTERM)
    signal_at("study.load.read_data")
    assert cli(command, "decay.toml") == 130
    assert capsys.readouterr().err == "inverse-fem: error: interrupted\n"
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_signal_is_forgotten_by_the_next_command(folder, signal_at):
    signal_at("study.commands.run.solve_until_fine")
    run("decay.toml", folder / "out", status=1)
    run("decay.toml", folder / "out", flags=["--resume"])
    assert outcome(folder / "out")["converged"]
