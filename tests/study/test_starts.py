"""A problem file's several starts, and their rivals in the result folder."""

import json

import pytest

import inverse_fem as ifem
from inverse_fem.study.commands.run import run_problem

PROBLEM = """
mesh = { dimension = 1, cells = 4 }
sensors = { a = 0.25, b = 0.5, c = 0.75 }
data.file = "readings.csv"
unknowns = { q = { start = 1, lower = -5, upper = 5 } }
method.starts = 5
[model]
kind = "elliptic"
source = "q**2"
boundary = [{ region = "left", kind = "dirichlet", value = 0 }]
"""


@pytest.fixture
def path(tmp_path):
    # The solution is q²(x − x²/2), for q = ±2.
    (tmp_path / "readings.csv").write_text("a,b,c\n0.876,1.498,1.876\n")
    (tmp_path / "problem.toml").write_text(PROBLEM)
    return tmp_path


def test_the_mirror_image_is_a_rival_and_a_warning(path):
    run_problem(path, out=path / "out")
    summary = json.loads((path / "out" / "result.json").read_text())
    (rival,) = summary["rivals"]
    assert rival["values"]["q"] == pytest.approx(-2, abs=0.01)
    assert any("another minimum" in warning for warning in summary["warnings"])
    assert "Fits about as well" in (path / "out" / "report.html").read_text()

    resumed = run_problem(path, out=path / "out", resume=True).result
    assert resumed.estimates.values[0] == pytest.approx(2, abs=0.01)
    assert len(resumed.rivals) == 1


def test_no_start_is_refused(path):
    with pytest.raises(ifem.InputError, match=r"starts.*at least 1"):
        ifem.load_problem(path, {"method.starts": 0})
