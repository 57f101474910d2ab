"""The set-up's choice of a build, and a conda environment that is not activated."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import inverse_fem as ifem
from scripts import environment as setup
from tests.commands import COMMAND, environment, run, sets


@pytest.fixture
def installed(monkeypatch, tmp_path):
    """The steps that the set-up takes, none of which installs anything."""
    steps = []
    monkeypatch.delenv("DOLFINX_BUILD", raising=False)
    monkeypatch.setattr(setup, "PREFIX", tmp_path / ".venv")
    monkeypatch.setattr(setup, "install_conda_packages", lambda: steps.append("conda"))
    monkeypatch.setattr(setup, "install_wheel_build", lambda: steps.append("wheel"))
    monkeypatch.setattr(setup, "install_project", lambda extras: None)
    return steps


def unreachable():
    raise setup.SetupError("conda-forge is out of reach")


@pytest.mark.parametrize(("wanted", "build"), [("", "conda"), ("wheel", "wheel")])
def test_conda_forge_is_the_default_and_a_variable_chooses(installed, monkeypatch, wanted, build):
    monkeypatch.setenv("DOLFINX_BUILD", wanted)
    setup.main()
    assert installed == [build]


def test_without_conda_forge_the_wheel_is_taken_unless_refused(installed, monkeypatch, capsys):
    monkeypatch.setattr(setup, "install_conda_packages", unreachable)
    setup.main()
    assert installed == ["wheel"]
    assert "out of reach\nTaking the community wheel" in capsys.readouterr().out
    monkeypatch.setenv("DOLFINX_BUILD", "conda")
    with pytest.raises(setup.SetupError, match="out of reach"):
        setup.main()


def test_an_existing_environment_keeps_its_build(installed, monkeypatch):
    setup.PREFIX.mkdir()
    (setup.PREFIX / "pyvenv.cfg").touch()
    setup.main()
    assert installed == ["wheel"]
    monkeypatch.setenv("DOLFINX_BUILD", "conda")
    with pytest.raises(setup.SetupError, match="holds the wheel build"):
        setup.main()


@pytest.mark.skipif(not Path(sys.prefix, "conda-meta").is_dir(), reason="needs conda's compiler")
@pytest.mark.slow
def test_forms_compile_in_a_conda_environment_that_is_not_activated(tmp_path):
    variables = environment(PATH=str(tmp_path), XDG_CACHE_HOME=str(tmp_path))
    variables.pop("CC", None)
    command = [*COMMAND, "run", "elliptic", *sets("mesh.cells=4"), "--out", tmp_path / "out"]
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "out" / "result.json").read_text())["converged"]


def test_a_result_and_its_page_state_the_version(tmp_path):
    assert run("diagonal", tmp_path)["versions"]["inverse_fem"] == ifem.__version__
    assert f"inverse_fem {ifem.__version__}" in (tmp_path / "report.html").read_text()
