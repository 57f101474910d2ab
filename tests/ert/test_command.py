"""``inverse-fem ert`` goes from files to a result folder, and refuses bad input in one line."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest

import inverse_fem as ifem
from benchmarks.ert.simulated import dipole_dipole, line, two_layers, write_unified
from inverse_fem.ert import job
from tests.commands import COMMAND, cli, outcome
from tests.ert.made_up import section_of


def layered(path, upper=100.0, told_spacing=2.0):
    """Write 14 electrodes 2 m apart over 2 m of cover on 20 Ω m, with 1% of noise."""
    survey = two_layers(line(14, 2.0), dipole_dipole(14, 5), upper, 20.0, 2.0)
    noise = np.random.default_rng(int(upper)).normal(1, 0.01, len(survey.index))
    told = line(14, told_spacing)
    return write_unified(
        path, replace(survey, electrodes=told, resistances=noise * survey.resistances)
    )


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def mean_in(cells, column, top, bottom):
    inside = (-cells["z"] > top) & (-cells["z"] < bottom) & (np.abs(cells["x"] - 13) < 7)
    return np.exp(np.average(np.log(cells[column][inside]), weights=cells["area"][inside]))


@pytest.fixture
def calls(monkeypatch):
    """Put a made-up section in place of the inversion and nothing in place of the pictures."""
    calls = []

    def invert(survey, **options):
        calls.append(options)
        return section_of(survey)

    monkeypatch.setattr(job, "invert_survey", invert)
    monkeypatch.setattr("inverse_fem.ert.outputs.files.pictures_of", lambda _: [])
    return calls


def test_a_file_with_the_wrong_spacing_becomes_the_true_section(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    layered(tmp_path / "site.dat", told_spacing=1.0)
    assert cli("ert", "site.dat", "--spacing", 2, "--hold-out", 5) == 0

    cells = table("results/site/section.csv")
    assert mean_in(cells, "resistivity", 0, 1) == pytest.approx(100, rel=0.25)
    assert mean_in(cells, "resistivity", 3, 5) == pytest.approx(20, rel=0.3)
    readings = table("results/site/fitted.csv")
    assert np.flatnonzero(readings["held_out"]).tolist() == list(range(2, 45, 5))
    assert np.array_equal(readings["used"] + readings["outlier"], 1 - readings["held_out"])
    assert readings["fitted"] == pytest.approx(readings["measured"], rel=0.1)
    printed = capsys.readouterr().out
    assert "45 readings, 14 electrodes 2 m apart on a line of 26 m, flat ground" in printed
    assert "held out" in printed


@pytest.mark.slow
def test_two_ranks_find_the_change_that_one_finds(tmp_path, mpirun):
    files = [layered(tmp_path / "wet.dat"), layered(tmp_path / "dry.dat", upper=200.0)]
    alone = ifem.run_ert(files, out=tmp_path / "one")
    done = mpirun(2, *COMMAND, "ert", *files, "--out", tmp_path / "two")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Results are in") == 1
    cells = table(tmp_path / "two" / "section.csv")
    assert cells["change_2"] == pytest.approx(alone.sections[1].change, rel=1e-3)
    assert mean_in(cells, "change_2", 0, 1) == pytest.approx(2, rel=0.15)


def test_every_flag_reaches_the_inversion(tmp_path, calls, capsys):
    file = layered(tmp_path / "site.dat")
    flags = [
        "--error",
        "4%",
        "--blocky",
        "--layer",
        2,
        "--layer",
        "0,-3;9,-5",
        "--region",
        "x=1..3",
    ]
    flags += ["--mesh", "own.msh", "--reciprocal", layered(tmp_path / "back.dat"), "--depth", 9]
    assert cli("ert", file, *flags, "--quiet", "--out", tmp_path / "out") == 0
    (options,) = calls
    assert (options["error"], options["blocky"], options["depth"]) == (0.04, True, 9)
    assert (options["layers"], options["regions"]) == (["2", "0,-3;9,-5"], ["x=1..3"])
    assert (str(options["mesh"]), options["reciprocal"].name) == ("own.msh", "back.dat")
    assert len(capsys.readouterr().out.splitlines()) == 2


def test_a_fit_that_has_not_converged_is_written_with_the_status_1(tmp_path, calls, monkeypatch):
    def stall(survey, **_):
        section = section_of(survey)
        return replace(section, result=section.result.replacing(converged=False, reason="stuck"))

    monkeypatch.setattr(job, "invert_survey", stall)
    assert cli("ert", layered(tmp_path / "site.dat"), "--out", tmp_path) == 1
    assert outcome(tmp_path)["reason"] == "stuck"


def test_earlier_results_are_moved_aside_or_overwritten_but_outlast_a_signal(
    tmp_path, calls, monkeypatch
):
    words = ["ert", layered(tmp_path / "site.dat"), "--out", tmp_path / "out"]
    assert [cli(*words), cli(*words), cli(*words, "--overwrite")] == [0, 0, 0]
    monkeypatch.setattr(job, "invert_survey", lambda *_, **__: os.kill(os.getpid(), signal.SIGTERM))
    assert cli(*words, "--overwrite") == 130
    assert [folder.name for folder in tmp_path.glob("out/earlier-*")] == ["earlier-1"]
    assert (tmp_path / "out" / "section.csv").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.dat"], "absent.dat"),
        (["site.dat", "--error", "3"], "write 3% or 300%"),
        (["site.dat", "--error", "much"], "no error like 3%"),
        (["site.dat", "site.dat", "--reciprocal", "site.dat"], "one for each survey"),
        (["site.dat", "--region", "depht=1..2"], "depht"),
        (["site.dat", "--out", "."], "section.csv would be replaced"),
    ],
)
def test_bad_input_is_refused_in_one_line(words, cause, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    layered(tmp_path / "site.dat")
    (tmp_path / "section.csv").write_text("mine")
    assert cli("ert", *words) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert sorted(file.name for file in tmp_path.iterdir()) == ["section.csv", "site.dat"]
