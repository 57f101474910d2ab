"""The examples in the README and the docs run, and what the pages point at exists."""

import json
import re

import pytest

import inverse_fem as ifem
from inverse_fem.study.kinds.on_meshes import KINDS
from inverse_fem.study.methods import METHODS
from tests.commands import run
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readme_model_works():
    (code,) = blocks("README.md", "python")
    names = {}
    exec(code, names)
    assert names["result"].converged
    assert names["result"].relative_error < 0.25


def test_the_helmholtz_script_finds_its_complex_contrast():
    names = {}
    exec("\n".join(blocks("docs/complex-fields.md", "python")), names)
    for result in (names["result"], names["refined"]):
        assert result.converged
        assert result.relative_error < 0.25


def test_the_string_script_finds_its_tension():
    names = {}
    exec("\n".join(blocks("docs/modes.md", "python")), names)
    assert names["result"].parameter == pytest.approx(1.1e-3 * (2 * 0.65 * 196.0) ** 2, rel=1e-3)
    assert names["frequencies"][0] == pytest.approx(108867, rel=1e-4)


@pytest.mark.slow
def test_the_wall_of_the_page_on_shapes_is_found():
    names = {}
    exec("\n".join(blocks("docs/shapes.md", "python")), names)
    model = names["model"]
    truth = model.parameter_space.vector(names["loss"])
    assert model.relative_error(names["result"].vector, truth) < 0.1


@pytest.mark.parametrize(
    ("page", "made"), [("tutorial", "result"), ("uncertainty", "result"), ("methods", "method")]
)
def test_a_pages_blocks_run_as_one_script(page, made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(f"docs/{page}.md", "python")), names)
    assert isinstance(names[made], ifem.Result | ifem.Method)


def contributed():
    """The names that the examples for contributors define."""
    names = {}
    for block in blocks("CONTRIBUTING.md", "python"):
        exec(block, names)
    return names


def test_a_new_method_takes_a_file_and_a_line_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setitem(METHODS, "anderson", contributed()["Anderson"])
    settings = ["mesh.cells=8", "method.name=anderson", "method.depth=3"]
    whole = run("elliptic", tmp_path / "whole", *settings)
    landweber = ifem.load_problem("elliptic", ["mesh.cells=8", "method.name=landweber"]).solve()
    assert 5 < whole["iterations"] < landweber.iterations / 2

    cut = run("elliptic", tmp_path / "cut", *settings, "method.max_iterations=4", status=1)
    resumed = run("elliptic", tmp_path / "cut", *settings, flags=["--resume"])
    assert resumed["history"][4]["seconds"] == cut["history"][4]["seconds"]
    residuals = [[record["residual"] for record in each["history"]] for each in (whole, resumed)]
    assert residuals[0] == residuals[1]


def test_a_new_rule_and_a_new_model_each_take_a_file_and_a_line(tmp_path, monkeypatch):
    names = contributed()
    monkeypatch.setitem(METHODS, "slow", names["SlowLM"])
    monkeypatch.setitem(KINDS, "screened", names["screened"])
    (tmp_path / "p.toml").write_text(
        'model = { kind = "screened", length = 0.2 }\nmethod = { name = "slow", power = 3 }\n'
        'mesh.cells = 8\nparameter.truth = "cos(pi * x)"\nnoise.level = 0.01\n'
    )
    result = ifem.load_problem(tmp_path / "p.toml").solve()
    assert (result.method, result.converged) == ("slow", True)
    assert result.relative_error < 0.1


def test_the_sample_problem_file_loads(tmp_path):
    text = blocks("docs/problem-files.md", "toml")[0]
    (tmp_path / "p.toml").write_text(text.replace('file = "plate.msh"', "cells = 4"))
    (tmp_path / "readings.csv").write_text("time,x,y,value\n1,0.5,0.5,4.5\n")
    assert ifem.load_problem(tmp_path / "p.toml").solve().converged


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py"))
    for name in re.findall(r"`(test_\w+)`", text):
        assert f"def {name}(" in tests or name == "test_share", name


def test_the_notebook_is_stored_without_outputs():
    cells = json.loads((ROOT / "docs" / "notebook.ipynb").read_text("utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert code
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code)
