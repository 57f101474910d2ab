"""A problem file's predictions carry the budget of its fit."""

import re

import pytest

from inverse_fem.cli.main import main
from tests.commands import run

WALL = """
mesh = { dimension = 1, cells = 4 }
noise.std = 0.001
sensors = { near = 0.25, middle = 0.5 }
data.file = "wall.csv"
unknowns.k = { start = 1 }
constants.q = { value = 2, deviation = 0.1 }
predict.state = { at = 0.75 }
predict.heat = { over = "left", quantity = "outflow", total = true }
[uncertainty]
[model]
kind = "elliptic"
conductivity = "k"
boundary = [
    { region = "left", kind = "dirichlet", value = 0 },
    { region = "right", kind = "flux", value = "q" },
]
"""


def test_an_uncertain_flux_widens_the_heat_and_cancels_in_the_state(tmp_path):
    (tmp_path / "wall.toml").write_text(WALL)
    (tmp_path / "wall.csv").write_text("near,middle\n1.0005,1.99975\n")
    found = run(tmp_path / "wall.toml", tmp_path / "out")
    conductivity = found["estimates"]["k"]
    assert conductivity["high"] - conductivity["low"] == pytest.approx(0.098, rel=0.02)

    heat = found["predictions"]["heat"]
    assert heat["budget"]["q"]["std"] == pytest.approx(0.1, rel=1e-3)
    assert heat["high"] - heat["low"] == pytest.approx(2 * 1.96 * 0.1, rel=1e-3)
    state = found["predictions"]["state"]
    assert state["high"] - state["low"] == pytest.approx(2 * 1.96 * state["std"], rel=0.01)


def test_the_terminal_says_what_its_figures_are(tmp_path, capsys):
    (tmp_path / "wall.toml").write_text(WALL.replace("start = 1", "start = 0.6, truth = 3"))
    (tmp_path / "wall.csv").write_text("near,middle\n1.0005,1.99975\n")
    main(["run", str(tmp_path / "wall.toml"), "--out", str(tmp_path / "out")])
    printed = capsys.readouterr().out
    assert re.search(r"(?m)^ +\d+ +\S+ +0 +\S+e[-+]\d+ ", printed) and "4.930e-32" not in printed
    assert "The fit has ended; finding its 95% limits\nconverged" in printed
    assert re.search(r"(?m)^state .* ± \S+ \(classical\), 95% from", printed)
    assert "distances from the problem file's truth" in printed
