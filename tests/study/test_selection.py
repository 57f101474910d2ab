"""Which readings are fitted, how each is weighed, and what sensors read by default."""

import numpy as np
import pytest

import inverse_fem as ifem

ROD = """
unknowns.k = 1
check.enabled = false
mesh = { dimension = 1, cells = 6 }
model = { kind = "elliptic", conductivity = "k", source = 8, degree = 2 }
data.file = "d.csv"
"""
WARMING = ROD.replace("elliptic", "heat") + 'units.time = "h"|sensors.probe = 0.5|'
DATED = {"d.csv": "time,probe|" + "|".join(f"2024-03-31 0{h}:00,{h}" for h in (0, 1, 3, 4, 5))}
PLACES = {"d.csv": "x,value|0.25,0.375|0.5,0.5|0.75,9"}

PLATE = """
unknowns.E = 1
mesh.cells = 2
data.file = "d.csv"
[model]
kind = "elasticity"
young = "E"
boundary = [{ region = "left", kind = "dirichlet", value = [0, 0] }]
"""
MOVES = {"d.csv": "x,y,u,v|0.5,0.5,1,2|1.00001,0.2,3,4|1.2,0.5,5,6"}


@pytest.mark.parametrize(
    ("window", "kept"),
    [
        ('start = "60 min", end = 3', [1, 3, 4]),
        ("start = 1.001", [3, 4, 5]),
        ('end = "2024-03-31 04:00"', [0, 1, 3, 4]),
        ("start = 2024-03-31T01:00:00Z", [3, 4, 5]),
        ('where = "t < 1.5 or t > 3.5"', [0, 1, 5]),
    ],
)
def test_a_window_keeps_its_readings_across_a_change_of_the_clock(problem, window, kept):
    loaded = problem(WARMING + f'data.timezone = "Europe/Berlin"|fit = {{ {window} }}', DATED)
    assert loaded.data[~np.isnan(loaded.data)].tolist() == kept
    assert np.fmax(loaded.data, loaded.unfitted).tolist() == [0, 1, 3, 4, 5]


def test_readings_outside_a_condition_are_listed_and_have_no_say(write, tmp_path):
    write({"problem.toml": ROD + 'constants.edge = 0.6|fit.where = "x < edge"', **PLACES})
    run = ifem.run_problem(tmp_path / "problem.toml", ["noise.std=0.01"], out=tmp_path / "out")
    table = np.genfromtxt(tmp_path / "out" / "fitted.csv", delimiter=",", names=True)
    assert run.result.vector == pytest.approx([2], rel=1e-4)
    assert table["used"].tolist() == [1, 1, 0]
    assert table["residual"][2] == pytest.approx(9 - 0.375, rel=1e-4)


def test_a_relative_noise_is_that_of_the_fitted_readings(problem):
    loaded = problem(ROD + 'fit.where = "x < 0.6"|noise.level = 0.1', PLACES)
    assert loaded.noise_level == pytest.approx(0.0625)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ('fit.where = "x > 2"', "leaves no reading"),
        ("fit.end = 1", "needs readings that have times"),
        ('fit.end = "2024-01-01"', "have no dates"),
        ("noise.std = [1, 2]", "lists 2 values"),
    ],
)
def test_a_choice_that_does_not_suit_the_readings_is_refused(problem, keys, complaint):
    with pytest.raises(ifem.InputError, match=complaint):
        problem(ROD + keys, PLACES)


def test_an_early_end_is_ignored_and_names_the_window(problem):
    with pytest.warns(UserWarning, match="time.end is 2.*fit.end"):
        loaded = problem(WARMING + "time.end = 2", DATED)
    assert loaded.data.tolist() == [0, 1, 3, 4, 5]


def test_points_beyond_the_mesh_are_counted_and_components_weighed(problem):
    with pytest.raises(ifem.InputError, match="row 4"):
        problem(PLATE, MOVES)
    loaded = problem(PLATE, MOVES, "observe.outside=skip", "noise.std=[0.5, 7]")
    pairs = sorted(zip(loaded.data, loaded.noise_std, strict=True))
    assert pairs == [(1, 0.5), (2, 7), (3, 0.5), (4, 7)]
    assert "1 of 3 points lie outside the mesh, and are left out" in loaded.notes


def test_named_sensors_read_the_stated_component(problem):
    keys = PLATE.replace('data.file = "d.csv"', "sensors.tip = [1, 0.5]") + "body_force = [1, 3]"
    both = problem(keys, {}, "parameter.truth=2").data
    assert problem(keys, {}, "parameter.truth=2", "observe.component=1").data == pytest.approx(
        both[1:]
    )


def test_a_certain_prediction_reads_the_shared_quantity_on_an_exact_mesh(write, tmp_path):
    keys = ROD.replace('data.file = "d.csv"', "parameter.truth = 2|noise.std = 1e-4")
    keys = keys.replace("check.enabled = false", "check.refine = 2")
    sensors = 'sensors.probe = { at = 0.5, quantity = "u" }|observe.quantity = "flux_x"'
    write({"problem.toml": keys + sensors + "|predict.side = 0.1"})
    posterior, check = ifem.run_problem(tmp_path / "problem.toml", out=tmp_path / "out").supplements
    assert posterior.summary["predictions"]["side"]["mean"] == pytest.approx(-3.2)
    assert check.summary["mesh_check"]["fine_enough"]


def test_an_unknown_of_a_model_in_python_is_kept_positive(problem):
    code = (
        "import inverse_fem as ifem, ufl|from dolfinx import fem|def build(mesh, unknowns):|"
        "    V = fem.functionspace(mesh, ('Lagrange', 1))|"
        "    return ifem.StationaryModel(lambda u, m, v: (u - m.a - m.b) * v * ufl.dx, V, unknowns)"
    )
    keys = 'model.file = "m.py"|mesh = { dimension = 1, cells = 2 }|parameter.truth = 1|'
    loaded = problem(keys + "unknowns = { a = 1, b = { positive = true } }", {"m.py": code})
    assert loaded.model.positive.tolist() == [False, True]
