"""What the page says of a problem's model, in words and symbols."""

import html
import json
import re
from types import SimpleNamespace

import pytest

import inverse_fem as ifem
from inverse_fem.report.page import Page
from inverse_fem.report.statement import Listing, Statement, Symbol, add_statement
from inverse_fem.study.commands.run import run_problem
from inverse_fem.study.statement.problem import statement_of

FIT = SimpleNamespace(method="least-squares", noise_std=None)

ROD = """
units = { length = "m", time = "s", temperature = "K" }
mesh = { dimension = 1, origin = "20 mm", size = "30 mm", cells = 4 }
time = { start = 1, end = 3, steps = 8, observe = 2, theta = 1 }
constants = { half = "0.5 * a", lamp = "2 * glow" }
series.glow = { times = [0, 1, 5], values = [4, 7, 5] }
unknowns.a = { start = "2 W/(m K)", truth = 3, upper = 9 }
sensors = { skin = "50 mm", heat = { over = "all", total = true } }
noise.std = 0.5
[model]
kind = "heat"
conductivity = "half"
boundary = [
    { region = "left", kind = "flux", value = "lamp" },
    { region = "left", kind = "capacity", value = 6, total = true },
]
"""

LINE = '''"""A line through <b>the</b> origin."""
import numpy as np
import inverse_fem as ifem

def build(count):
    """Its slope is sought."""
    t = np.arange(1.0, count + 1)
    return ifem.ArrayModel(lambda x: x * t, lambda x, h: h * t, lambda x, d: [d @ t], 1, count)
'''


def rows_under(statement, heading):
    (listing,) = [listing for listing in statement.listings if listing.headings[0] == heading]
    return listing.rows


def test_a_rod_is_stated_with_only_the_terms_that_it_has(problem):
    statement = statement_of(problem(ROD), FIT)
    assert statement.equations == ["c ∂u/∂t − ∇·(k ∇u) = 0"]
    assert [condition[:2] for condition in statement.conditions] == [
        ("at the start", "u = u₀"),
        ("on the boundary “left”", "k ∂u/∂n = g₁ − g₂/A₂ ∂u/∂t"),
        ("on the rest of the boundary", "k ∂u/∂n = 0"),
    ]
    symbols = {symbol.name: (symbol.value, list(symbol.unknowns)) for symbol in statement.symbols}
    assert symbols["k"] == ("half", ["a"])
    assert symbols["g₁"] == ("lamp", [])
    assert symbols["c"] == ("1", [])

    assert rows_under(statement, "Unknown") == [
        ["a", "a number", "2 W/(m K)", "", "9", "", "W/(m K)"]
    ]
    assert rows_under(statement, "Constant") == [["half", "0.5 * a", ""], ["lamp", "2 * glow", ""]]
    assert rows_under(statement, "Series")[0][2:4] == ["3", "4 to 7"]
    assert [row[4] for row in rows_under(statement, "Sensor")] == ["50 mm", "the total over all"]
    assert statement.facts["mesh"] == "1D, 4 interval cells; x from 0.02 to 0.05 m"
    assert statement.facts["elements"] == "Lagrange of degree 1, with 5 degrees of freedom"
    assert statement.facts["time steps"] == "8 from 1 to 3 s, each of 0.25 s"
    assert statement.facts["time scheme"] == "backward Euler"
    assert statement.facts["measured"] == "4 readings; x 0.05 m; time 2 to 3 s"
    assert statement.facts["noise"] == "stated as a deviation of 0.5 for each reading"


def test_the_deviations_of_the_inputs_are_stated(problem):
    deviations = [
        'constants.lamp={ value = "2 * glow", deviation = "3%" }',
        'series.glow.deviation=["2%", 0.1]',
        'sensors.skin={ at = "45 mm", position_deviation = "1 mm" }',
    ]
    statement = statement_of(problem(ROD, None, *deviations), FIT)
    assert rows_under(statement, "Constant")[1] == ["lamp", "2 * glow", "3%"]
    assert rows_under(statement, "Series")[0][-1] == "(2%, 0.1)"
    assert rows_under(statement, "Sensor")[0][-2:] == ["45 mm", "1 mm"]


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("regions", "has_a_rest", "overlaps"),
    [
        (["left", "right", "top"], True, False),
        (["left", "right", "top", "bottom"], False, False),
        (["left", "all"], False, True),
    ],
)
def test_the_insulated_rest_is_named_only_if_there_is_one(regions, has_a_rest, overlaps):
    boundary = [{"region": region, "kind": "dirichlet"} for region in regions]
    loaded = ifem.load_problem("elliptic", {"mesh.cells": 3, "model.boundary": boundary})
    statement = statement_of(loaded, FIT)
    assert statement.equations == ["−∇·(k ∇u) + q u = f"]
    assert len(statement.conditions) == len(regions) + has_a_rest
    assert ("overlap" in statement.words) == overlaps
    assert statement.facts["mesh"].startswith("2D, 18 triangle cells; x from 0 to 1, y from 0 to 1")
    assert statement.facts["measured"].startswith("16 nodal values")


def test_an_elastic_plate_is_stated_with_its_thickness_and_its_loads():
    loaded = ifem.load_problem("elastic-plate", {"mesh.cells": [5, 2], "simulation.refine": 1})
    statement = statement_of(loaded, FIT)
    assert "plane stress" in statement.words
    assert statement.equations[0] == "−∇·(b σ) = 0"
    equations = [condition.equation for condition in statement.conditions]
    assert equations == ["u = g₁", "σ n = g₂/A₂", "σ n = 0"]
    assert (
        Symbol("E", "Young's modulus", "all: E; weld: E_weld", ["E", "E_weld"]) in statement.symbols
    )


def test_a_run_states_a_python_model_and_keeps_the_unit_of_its_numbers(tmp_path, write):
    keys = """
        units.length = "m"
        model = { file = "line.py", options = { count = 5 } }
        parameter = { initial = "50 mm", truth = "80 mm" }
        noise.std = 0.001
    """
    write({"problem.toml": keys, "line.py": LINE})
    run = run_problem(tmp_path / "problem.toml", out=tmp_path / "out")
    page = (run.folder / "report.html").read_text("utf-8")
    assert "<p>A line through &lt;b&gt;the&lt;/b&gt; origin.</p>" in page
    assert "Its slope is sought." in page
    assert "count: 5" in page

    entry = json.loads((run.folder / "result.json").read_text())["estimates"]["parameter"]
    assert entry["value"] == run.result.estimates.values[0] == pytest.approx(0.08, abs=1e-3)
    assert (entry["unit"], entry["shown"]["unit"]) == ("m", "mm")
    assert entry["budget"]["noise"]["std"] == pytest.approx(0.001 / 55**0.5)
    shown = run.result.estimates.rows()[0][1]
    assert float(shown) == pytest.approx(1000 * entry["value"], rel=1e-4)
    assert f">{shown}<" in page
    assert shown in repr(run.result)
    assert "units          parameter in m (shown in mm)" in run.lines


def test_all_of_a_statement_stays_text_and_empty_columns_are_left_out():
    page = Page("")
    listing = Listing(["Name", "Nothing"], [["<i>", ""]])
    add_statement(page, Statement("<u>", ["a < tr(b) & <s>"], listings=[listing], code="<script>"))
    body = page.html().partition("<main>")[2].partition("</main>")[0]
    assert "<var>a</var> &lt; tr(<var>b</var>)" in body
    assert "Nothing" not in body
    text = html.unescape(re.sub("<[^>]*>", "", body))
    assert all(piece in text for piece in ("<u>", "a < tr(b) & <s>", "<i>", "<script>"))
