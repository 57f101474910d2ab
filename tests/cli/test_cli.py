"""The commands, the shipped problems, and what bad input gets."""

import shlex

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.study.catalogue import shipped_problems
from tests.commands import cli, field, outcome, run, sets

SMALL = ["mesh.cells=12", "method.name=range-relaxed"]
EXAMPLES = {
    "groundwater": 0.2,
    "elasticity": 0.02,
    "advection-diffusion": 0.15,
    "reaction-diffusion": 0.02,
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow) if name == "elastography" else name
        for name in shipped_problems()
    ],
)
def test_every_shipped_problem_passes_its_checks(name, capsys):
    smaller = {"nonsmooth": ["mesh.cells=64"], "borehole": ["time.steps=30"]}
    smaller["elastography"] = ["mesh.cells=[2, 2, 2]", "simulation.refine=1"]
    assert cli("check", name, *sets(*smaller.get(name, []))) == 0
    assert capsys.readouterr().out.count("test passed") == 2


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_recover_their_truth(name):
    path = shipped_problems()[name]
    code = path.with_suffix(".py").read_text()
    assert "inverse_fem." not in code  # the public API alone
    result = ifem.load_problem(name, {"noise.seed": 11}).solve()
    assert result.converged
    assert result.relative_error < EXAMPLES[name]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("eit-square", {"model.data_cells": 54}),
        ("nonsmooth", {"mesh.cells": 64}),
        ("heat-orthotropic", {"time.steps": 20}),
        ("heat-perfusion", {"time.steps": 40}),
        ("groundwater", {}),
    ],
)
def test_withholding_the_noise_level_costs_little(name, changes):
    problem = ifem.load_problem(name, {"noise.seed": 21, **changes})
    blind = problem.solve(noise_level=None)
    assert blind.converged
    assert blind.relative_error <= 1.5 * problem.solve().relative_error


def test_a_run_writes_all_its_results(tmp_path):
    result = run("elliptic", tmp_path, *SMALL, "uncertainty.deviation=3")
    assert result["format_version"] == 1
    assert result["converged"] is True
    assert result["residual"] <= 1.06 * result["noise_norm"]
    assert result["relative_error"] < result["initial_error"] == 1
    assert len(result["history"]) == result["iterations"] + 1
    assert result["pde_solves"] == result["history"][-1]["pde_solves"] > 0
    assert result["settings"]["mesh"]["cells"] == 12
    assert result["versions"]["dolfinx"].startswith("0.11")
    for name in ("reconstruction", "convergence", "uncertainty"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    np.testing.assert_allclose(
        np.sort(field(tmp_path)), np.sort(ifem.load_problem("elliptic", SMALL).solve().vector)
    )


def test_not_converging_has_status_1_and_still_writes(tmp_path):
    result = run("diagonal", tmp_path, "method.max_iterations=2", status=1)
    assert (result["converged"], result["iterations"]) == (False, 2)
    assert np.load(tmp_path / "reconstruction.npz")["parameter"][0] == pytest.approx(100, rel=1e-3)


def test_earlier_results_move_aside(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    first = run("diagonal", tmp_path)
    assert cli("run", "diagonal", "--set", "noise.level=-1", "--out", tmp_path) == 2
    assert outcome(tmp_path) == first
    run("diagonal", tmp_path, "noise.seed=1")
    assert "earlier-1" in capsys.readouterr().out
    assert outcome(tmp_path / "earlier-1") == first != outcome(tmp_path)
    run("diagonal", tmp_path, flags=["--overwrite"])
    assert not (tmp_path / "earlier-2").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("elliptic", SMALL),
        ("nonsmooth", ["mesh.cells=16", "noise.norm=1e-3"]),
        ("eit-square", ["mesh.cells=6", "model.data_cells=12", "noise.level=0.01"]),
        ("heat-perfusion", ["time.steps=16"]),
        ("groundwater", ["mesh.cells=16"]),
        ("elasticity", ["mesh.cells=3"]),
        ("autoconvolution", []),
        ("sensor-network", ["model.rows=2000"]),
    ],
)
def test_simulated_data_gives_the_same_run_from_a_file(name, settings, tmp_path, capsys):
    assert cli("simulate", name, *sets(*settings), "--out", tmp_path / "data") == 0
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert cli(*command[1:], "--out", tmp_path / "file") == 0
    direct, from_file = run(name, tmp_path / "direct", *settings), outcome(tmp_path / "file")
    assert from_file["iterations"] == direct["iterations"]
    assert from_file["residual"] == pytest.approx(direct["residual"], rel=1e-5)


def test_compare(tmp_path, capsys):
    methods = ["landweber", "nesterov", "geometric:ratio=0.1"]
    assert cli("compare", "diagonal", "--methods", *methods, "--out", tmp_path) == 0
    steps = {line.split()[0]: line.split()[1] for line in capsys.readouterr().out.splitlines()}
    assert int(steps[methods[0]]) > 3 * int(steps[methods[1]]) > 3 * int(steps[methods[2]])
    assert (tmp_path / "compare.png").stat().st_size


def test_list(capsys):
    assert cli("list") == 0
    listed = capsys.readouterr().out
    assert all(name in listed for name in ("eit-square", "heat-isotropic", "bouligand-lm"))


@pytest.mark.parametrize("template", ["python", "heat", "elliptic"])
def test_init_writes_a_working_start(template, tmp_path):
    assert cli("init", tmp_path, "--template", template) == 0
    assert cli("check", tmp_path / "problem.toml") == 0
    result = run(tmp_path / "problem.toml", tmp_path / "out")
    assert result["relative_error"] < 0.5 * result["initial_error"]
    assert cli("init", tmp_path) == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["eliptic"], "did you mean 'elliptic'"),
        (["missing.toml"], "missing.toml"),
        (["elliptic", "--set", "noise.level=-0.1"], "noise.level must be positive"),
        (
            ["elliptic", "--set", "noise.levle=0.1"],
            "noise.levle is not a known key; did you mean 'level'",
        ),
        (["elliptic", "--set", "mseh.cells=4"], "did you mean 'mesh'"),
        (["elliptic", "--set", "method.name=inertal"], "did you mean 'inertial'"),
        (["elliptic", "--set", "method.inertia=1.5"], "inertia must be at least 0 and less than 1"),
        (["elliptic", "--set", "mesh.cells=0"], "mesh.cells must be whole"),
        (["elliptic", "--set", "mesh.cells=1000000"], "the limit is"),
        (["elliptic", "--set", "model.source=__import__('os')"], "model.source"),
        (["elliptic", "--set", "data.file=nothing.csv"], "nothing.csv"),
        (["heat-perfusion", "--set", "time.steps=1e9"], "time.steps must be between"),
        (["heat-isotropic", "--set", "parameter.initial=0"], "positive everywhere"),
        (["elliptic", "--frobnicate"], "--frobnicate"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(words, message, tmp_path, capsys):
    assert cli("run", *words, "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_a_users_numpy_model_with_a_wrong_adjoint_fails_the_check(tmp_path, capsys):
    (tmp_path / "p.toml").write_text('model.file = "m.py"\nparameter.truth = 1')
    code = "import inverse_fem as i\ndef build():\n    return {}\n"
    model = "i.ArrayModel(lambda x: x, lambda x, h: h, lambda x, d: 2 * d, 3, 3)"
    (tmp_path / "m.py").write_text(code.format(model))
    assert cli("check", tmp_path / "p.toml") == 1
    assert "Adjoint test FAILED" in capsys.readouterr().out
    (tmp_path / "m.py").write_text(code.format("undefined"))
    assert cli("check", tmp_path / "p.toml") == 2
    assert "m.py, line 3: NameError" in capsys.readouterr().err
