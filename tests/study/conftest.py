"""Fixtures that write a problem's files, and read them with or without a model."""

import tomllib

import pytest
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.study.data.files import DataFiles
from inverse_fem.study.schema.problem import problem_settings


@pytest.fixture
def write(tmp_path):
    """``write({name: text})`` makes files. A ``|`` in a text ends a line."""

    def write(texts):
        for name, text in texts.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text.replace("|", "\n") + "\n", "utf-8")

    return write


@pytest.fixture
def settings_of(tmp_path, write):
    """``settings_of(files, keys)`` writes files, and returns the settings in the TOML ``keys``.

    A single text in place of the files is the data file, d.csv.
    """

    def settings_of(files, keys=""):
        values = tomllib.loads(keys.replace("|", "\n"))
        if isinstance(files, str):
            files = {"d.csv": files}
            values.setdefault("data", {})["file"] = "d.csv"
        write(files)
        return problem_settings(values, tmp_path / "problem.toml")

    return settings_of


@pytest.fixture
def read(settings_of):
    """``read(files, keys)`` returns the readings, before they meet a model."""
    return lambda files, keys="": DataFiles(settings_of(files, keys), MPI.COMM_SELF).readings()


@pytest.fixture
def problem(tmp_path, write):
    """``problem(keys, files, *overrides)`` writes a problem file and others, and loads it."""

    def problem(keys, files=None, *overrides):
        write({"problem.toml": keys, **(files or {})})
        return ifem.load_problem(tmp_path / "problem.toml", overrides)

    return problem
