"""Warnings about how the files were read reach the result, result.json and the page."""

import warnings

import pytest
from mpi4py import MPI

from inverse_fem.study.cautions import recording_cautions
from tests.commands import run

ROD = """
unknowns.level = 1
mesh = { dimension = 1, cells = 2 }
model = { kind = "heat", initial_state = "level" }
time.steps = 4
data.file = "d.csv"
sensors.probe.at = 0.5
noise.std = 0.1
check.enabled = false
"""
ROWS = "|1,5.1|2,4.9|3,5.05|4,4.95"
FILES = {
    "d.csv": "time,probe" + ROWS,
    "minutes.csv": "time (min),probe" + ROWS,
    "gap.csv": "time,value|4,0" + "".join(f"|{n / 100},0" for n in range(30, -1, -1)),
}
FLAWS = {
    "time.end=2": "time.end is 2, but it is ignored",
    "data.file='minutes.csv'": "To have it converted",
    "series.P.file='gap.csv'": "set series.P.check = false",
}


def with_flaw(flaw):
    """The problem file, with a key added or replaced."""
    name = flaw.partition("=")[0]
    lines = [line for line in ROD.splitlines() if not line.startswith(name)]
    use = ['sensors.probe.quantity = "u + P"'] if name.startswith("series") else []
    return "\n".join([*lines, flaw, *use])


@pytest.mark.ranks
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_warning_is_a_doubt_on_every_rank_even_if_it_is_hidden(problem, flaw):
    with warnings.catch_warnings(action="ignore"):
        (doubt,) = problem(with_flaw(flaw), FILES).solve().doubts
    assert FLAWS[flaw] in doubt


def test_sound_files_raise_no_doubt(problem):
    assert problem(ROD, FILES).solve().doubts == ()


def test_a_warning_reaches_the_summary_and_the_page(write, tmp_path):
    write({"p.toml": ROD, **FILES})
    (doubt,) = run(tmp_path / "p.toml", tmp_path / "out", "time.end=2")["warnings"]
    assert doubt.startswith(FLAWS["time.end=2"])
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Converged, with a warning" in page
    assert "is 2, but it is ignored" in page


def test_warnings_are_given_once_and_only_those_for_users_are_doubts():
    with pytest.warns() as given, recording_cautions(MPI.COMM_SELF) as cautions:
        for text, category in [("a", UserWarning), ("b", RuntimeWarning), ("a", UserWarning)]:
            warnings.warn(text, category, stacklevel=1)
    assert [str(warning.message) for warning in given] == ["a", "b"]
    assert cautions == ["a"]
