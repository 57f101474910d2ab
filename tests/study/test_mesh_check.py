"""The check of the mesh and the steps that a problem file's fit gets unasked, and refitting."""

import json

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.study import refinements
from inverse_fem.uncertainty.budget.mesh import mesh_check_of, prediction_error
from tests.study.array_models import naming

# The model is a t plus its step, so the fitted slope is too low by the step times Σt/Σt² = 1/3.
LINE = naming("line") + "time = { end = 4, steps = 8 }|data.file = 'd.csv'|noise.std = 0.1|"
READINGS = {"d.csv": "time,value|1,3|2,6|3,9|4,12"}

# With cells of length h, the mean of the state is f (1 − h²)/12. The reading is that of f = 12.
MEAN = """
    model = { kind = "elliptic", source = "f" }
    mesh = { dimension = 1, cells = 2 }
    unknowns.f.start = 1
    sensors.mean.over = "all"
    noise.std = 0.002
"""
MEASURED = 'data.file = "d.csv"'
READING = {"d.csv": "mean|1"}

pytestmark = pytest.mark.filterwarnings("ignore:the misfit is far above")
allowing_doubts = pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")


def test_coarse_steps_are_found_unasked_and_named(problem):
    with pytest.warns(ifem.ModelErrorWarning, match="the time steps are too coarse.*time.steps"):
        result = problem(LINE, READINGS).solve()
    assert result.vector == pytest.approx(3 - 0.5 / 3)
    assert result.estimates.budget["steps"].shift == pytest.approx(0.5 / 3)
    assert result.estimates.low < 3 < result.estimates.high


def test_a_coarse_mesh_is_found_unasked_and_named(problem):
    with pytest.warns(ifem.ModelErrorWarning, match="the mesh is too coarse.*mesh.cells"):
        result = problem(MEAN + MEASURED, READING).solve()
    assert result.vector == pytest.approx(16)
    assert result.estimates.budget["mesh"].shift == pytest.approx(-4)


@pytest.mark.parametrize(
    ("cells", "steps", "blamed"), [(3, 200, ("mesh",)), (100, 2, ("time steps",))]
)
@allowing_doubts
def test_of_mesh_and_steps_the_one_at_fault_is_blamed(problem, cells, steps, blamed):
    text = f"""
        data.file = "d.csv"
        mesh = {{ dimension = 1, cells = {cells} }}
        time.steps = {steps}
        unknowns.k.start = 0.5
        sensors.a = 0.5
        noise.std = 1e-3
        [model]
        kind = "heat"
        conductivity = "k"
        initial_state = "sin(pi * x)"
        boundary = [
            {{ region = "left", kind = "dirichlet" }},
            {{ region = "right", kind = "dirichlet" }},
        ]
    """
    result = problem(text, {"d.csv": f"time,a|0.2,{np.exp(-0.2 * np.pi**2)}"}).solve()
    assert mesh_check_of(result).too_coarse == blamed
    assert result.estimates.low < 1 < result.estimates.high


@allowing_doubts
def test_a_prediction_gets_its_own_error_of_the_mesh(problem):
    loaded = problem(MEAN + MEASURED + '|predict.all.over = "all"', READING)
    what = loaded.uncertainty.predictions["all"]
    offset, _ = prediction_error(loaded.solve(), what, {}, np.ones(1))
    assert offset == pytest.approx(16 / 12 - 1)


def test_the_check_can_be_turned_off(problem):
    line = problem(LINE + "check.enabled = false", READINGS).solve().estimates.budget["steps"]
    assert not line.checked
    assert line.detail == "not checked: check.enabled is false"


@pytest.mark.parametrize("asked", ["", "check.refine = 2"])
@allowing_doubts
def test_data_simulated_on_the_same_mesh_keeps_its_truth_within_the_limits(problem, asked):
    result = problem(MEAN + "unknowns.f.truth = 12|" + asked).solve()
    reach = 1.644 * result.estimates.std
    assert result.estimates.low <= result.vector - reach
    assert result.estimates.high >= result.vector + reach
    assert result.estimates.budget["mesh"].checked == bool(asked)


def test_a_large_model_is_checked_only_on_request(problem, monkeypatch):
    monkeypatch.setattr(refinements, "_MOST_STATE_SIZE", 5)
    line = problem(MEAN + MEASURED, READING).solve().estimates.budget["mesh"]
    assert not line.checked
    assert "--check-mesh" in line.detail
    with pytest.warns(ifem.ModelErrorWarning, match="too coarse"):
        problem(MEAN + MEASURED, READING, "check.refine=2").solve()


def test_a_model_that_ignores_the_steps_is_not_taken_for_exact(problem):
    code = "from tests.study.array_models import line|def build(times, observe_at):"
    code += "|    return line([0, 0.5], observe_at)"
    text = "model.file = 'own.py'|time.steps = 8|noise.std = 0.1|" + MEASURED
    line = problem(text, READINGS | {"own.py": code}).solve().estimates.budget["steps"]
    assert not line.checked


def test_a_small_field_is_checked_unasked(problem):
    text = """
        model = { kind = "elliptic", unknown = "source" }
        mesh = { dimension = 1, cells = 2 }
        sensors.mean.over = "all"
        noise.std = 0.002
    """
    with pytest.warns(ifem.ModelErrorWarning, match="the mesh is too coarse"):
        problem(text + MEASURED, READING).solve()


def test_refitting_ends_at_the_first_steps_that_are_fine_enough(problem):
    """The readings are off by the step, and the slope by 18.3 deviations for each unit of it."""
    result = problem(LINE + "check.until_fine = true", READINGS).solve()
    assert result.vector == pytest.approx(3 - 0.5 / 32 / 3)
    assert "fitted with the time steps 32 times finer than in the file" in result.remarks


def test_refitting_has_a_cap(problem):
    with pytest.warns(ifem.ModelErrorWarning, match="too coarse"):
        result = problem(LINE + "check.until_fine = true", READINGS, "noise.std=1e-3").solve()
    assert result.vector == pytest.approx(3 - 0.5 / 64 / 3)
    assert any("refines no further" in remark for remark in result.remarks)


def test_a_run_that_refits_writes_the_last_fit(problem, tmp_path):
    problem(MEAN + MEASURED, READING)
    run = ifem.run_problem(tmp_path, ["check.until_fine=true"], out=tmp_path / "out")
    found = json.loads((run.folder / "result.json").read_text())
    assert found["estimates"]["f"]["value"] == pytest.approx(12 / (1 - 1 / 32**2))
    assert found["mesh_check"]["fine_enough"]


def test_refitting_needs_the_check(problem):
    with pytest.raises(ifem.InputError, match=r"until_fine.* needs the check"):
        problem(LINE + "check = { until_fine = true, enabled = false }", READINGS)
