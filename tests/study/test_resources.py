"""A full disk, too little memory and input past a limit give one line, and lose nothing."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.commands import cli, run, sets
from tests.study.test_signals import folder  # noqa: F401  (a fixture)

FULL = Path("/dev/full")
needs_a_full_device = pytest.mark.skipif(not FULL.exists(), reason="there is no /dev/full")
pytestmark = pytest.mark.usefixtures("folder")


def fill_the_disk_under(file):
    """Make the scratch file, through which a file is written, a device that is always full."""
    file.with_name(f".{file.stem}.partial{file.suffix}").symlink_to(FULL)


def only_line(capsys):
    (line,) = capsys.readouterr().err.splitlines()
    return line


@needs_a_full_device
@pytest.mark.parametrize(
    "name", ["checkpoint.npz", "result.json", "fitted.csv", "fit.png", "report.html"]
)
def test_a_full_disk_names_the_file_and_leaves_it_as_it_was(name, capsys):
    file = Path("out", name)
    run("decay.toml", file.parent)
    before = file.read_bytes()
    capsys.readouterr()
    fill_the_disk_under(file)
    assert cli("run", "decay.toml", "--out", "out", "--resume") == 2
    assert only_line(capsys).endswith(f"No space left on device: '{file}'")
    assert file.read_bytes() == before
    run("decay.toml", file.parent, flags=["--resume"])


@needs_a_full_device
def test_init_on_a_full_disk_leaves_nothing_in_the_way(capsys):
    Path("new").mkdir()
    fill_the_disk_under(Path("new/readings.csv"))
    assert cli("init", "new", "--template", "elliptic") == 2
    assert "readings.csv" in only_line(capsys)
    assert not list(Path("new").iterdir())


def test_a_full_disk_under_the_compiler_is_named(capsys, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("the compiler has failed")

    monkeypatch.setattr("dolfinx.jit.ffcx_jit", fail)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=0))
    assert cli("run", "rod.toml", *sets("model.source=x**3 + 0.7183")) == 2
    assert "no room is left to compile in" in only_line(capsys)


def test_too_little_memory_is_one_line(capsys, monkeypatch):
    monkeypatch.setattr("inverse_fem.uncertainty.solving.assess", lambda *_: np.empty(2**57))
    assert cli("run", "decay.toml", "--out", "out") == 2
    assert "too little memory (Unable to allocate 1.00 EiB" in only_line(capsys)
    assert Path("out/checkpoint.npz").exists()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("uncertainty.candidates=5001", "up to 5,000 readings"),
        ("uncertainty.candidates=3 uncertainty.choose=4", "4 sensors cannot be chosen from 3"),
        ("uncertainty.candidates=[[7.0]]", "outside the mesh"),
        ("uncertainty.draws=10 uncertainty.chains=0", "chains must be from 1"),
        ("uncertainty.draws=10 uncertainty.leaps=0", "leaps must be at least 1"),
        ("uncertainty.max_rank=0", "max_rank must be at least 1"),
        ("check.refine=10000000", "check.refine makes 3e+07 cells"),
    ],
)
def test_what_an_analysis_would_refuse_is_refused_before_the_fit(settings, cause, capsys):
    assert cli("run", "rod.toml", *sets(*settings.split()), "--out", "out") == 2
    assert cause in only_line(capsys)
    assert not Path("out").exists()
