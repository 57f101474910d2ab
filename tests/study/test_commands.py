"""Noise, simulation, the comparison of methods and the mesh check, against exact figures."""

import json

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.study.commands.inputs import input_files
from inverse_fem.study.mesh_check import check_mesh
from tests.study.array_models import naming

LINE = naming("line") + "time = { end = 4, steps = 8, observe = 4 }|parameter.truth = 3|"
TIMES = np.array([1.0, 2, 3, 4])
EXACT = 3 * TIMES + 0.5
MEASURED = {"d.csv": "time,value|1,3|2,|3,4"}


@pytest.mark.parametrize(
    ("noise", "norm"),
    [("", 0), ("noise.norm = 0.7", 0.7), ("noise.level = 0.02", 0.02 * np.linalg.norm(EXACT))],
)
def test_simulated_noise_has_the_stated_norm(problem, noise, norm):
    loaded = problem(LINE + noise)
    assert np.linalg.norm(loaded.data - EXACT) == pytest.approx(norm)
    assert loaded.noise_level == pytest.approx(norm)


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
def test_simulated_noise_has_the_stated_deviation_and_distribution(problem, distribution):
    changes = ["time.observe=4000", "noise.std=0.3", f"noise.distribution={distribution}"]
    loaded = problem(LINE, {}, *changes)
    errors = (loaded.data - loaded.model(3.0)) / 0.3
    assert errors.mean() == pytest.approx(0, abs=0.06)
    assert errors.std() == pytest.approx(1, abs=0.04)
    assert (np.abs(errors).max() <= np.sqrt(3)) == (distribution == "uniform")
    assert loaded.noise_std == 0.3


def test_noise_can_be_withheld_from_the_method(problem):
    loaded = problem(LINE + "noise = { norm = 0.7, known = false }")
    assert loaded.noise_level is None
    assert loaded.noise_norm == 0.7


def test_data_can_be_simulated_with_finer_steps(problem):
    assert problem(LINE + "simulation.refine = 4").data == pytest.approx(3 * TIMES + 0.125)


def test_the_level_of_measured_noise_is_a_share_of_the_readings(problem):
    loaded = problem(LINE + 'data.file = "d.csv"|noise.level = 0.1', MEASURED)
    assert loaded.noise_level == pytest.approx(0.5)
    assert loaded.notes == ["d.csv: 2 readings, 1 missing; time 1 to 3; value 3 to 4"]


def test_the_deviation_of_the_noise_is_a_difference(problem):
    assert problem(LINE + 'units.temperature = "K"|noise.std = "0.5 degC"').noise_std == 0.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("noise.std = 0", "must be positive"),
        ("noise.norm = -1", "must be positive"),
        ("noise.level = 2", "write 0.02 for 2%"),
        ("noise = { level = 0.1, std = 1 }", "are both set"),
        ("noise.seed = -1", "must not be negative"),
        ("simulation.refine = 0", "at least 1"),
        ("check.refine = 1", "at least 2"),
        ("nois.std = 1", "did you mean 'noise'"),
        ("format_version = 2", "this release reads 1"),
    ],
)
def test_bad_settings_are_refused(problem, keys, message):
    with pytest.raises(ifem.InputError, match=message):
        problem(LINE + keys)


def test_an_override_of_the_noise_replaces_the_files_way_to_state_it(problem):
    assert problem(LINE + "noise.std = 2", {}, "noise.norm=0").noise_std is None
    assert problem(LINE + "noise.std = 2", {}, "noise.seed=1").noise_std == 2


def test_a_simulated_file_gives_the_same_data_and_noise(problem, tmp_path):
    simulated = problem(LINE, {}, "noise.level=0.1")
    path = tmp_path / "problem.toml"
    file, overrides = ifem.simulate_problem(path, ["noise.level=0.1"], out=tmp_path / "out")
    assert file.read_text().startswith("time,value\n1,")

    loaded = ifem.load_problem(path, overrides)
    assert list(loaded.data) == list(simulated.data)
    assert loaded.noise_level == simulated.noise_level


def test_simulation_keeps_the_times_of_a_file_and_names_the_keys_that_would_misread_it(
    write, tmp_path
):
    keys = 'units.time = "s"|data = { file = "d.csv", units.time = "min" }'
    write({"problem.toml": LINE + keys, "d.csv": "time,value|1,0|2,0"})
    notes = []
    file, _ = ifem.simulate_problem(tmp_path, out=tmp_path / "out", notify=notes.append)
    assert file.read_text() == "time,value\n60,195\n120,375\n"
    assert notes == ["Take data.units out of the problem before you use the simulated file"]


def test_simulation_needs_no_data_file_yet(write, tmp_path):
    write({"problem.toml": LINE + 'data.file = "later.csv"'})
    file, _ = ifem.simulate_problem(tmp_path, out=tmp_path / "out")
    assert np.loadtxt(file, delimiter=",", skiprows=1)[:, 1] == pytest.approx(EXACT)


def test_each_method_of_a_comparison_gets_its_own_options(write, tmp_path):
    """A Landweber step of size w takes the share w·Σt² = 30 w off the error."""
    write({"problem.toml": LINE + 'stop = { rule = "steps", steps = 2 }'})
    methods = ["landweber:step_size=0.01", "landweber:step_size=0.02", "geometric,gauss-newton"]
    results, folder = ifem.compare_methods(tmp_path, methods=methods, out=tmp_path / "out")
    assert list(results) == [*methods[:2], "geometric", "gauss-newton"]
    assert results[methods[0]].vector == pytest.approx([3 - 2 * 0.7**2])
    assert results[methods[1]].vector == pytest.approx([3 - 2 * 0.4**2])
    assert list(json.loads((folder / "compare.json").read_text())) == list(results)

    results, _ = ifem.compare_methods(tmp_path, ["method.name=hanke"], out=tmp_path / "usual")
    assert list(results) == ["hanke", "range-relaxed", "geometric", "gauss-newton"]


@pytest.mark.parametrize(("std", "fine_enough"), [(0.95, True), (0.9, False)])
def test_the_mesh_check_weighs_the_change_by_the_noise(problem, std, fine_enough):
    """Half the step lowers each reading by 0.25, which raises the slope by 0.25 Σt/Σt²."""
    loaded = problem(LINE + f"noise.std = {std}")
    found = check_mesh(loaded, loaded.solve(), 2, {}).summary["mesh_check"]
    assert found["change_in_noise"] == pytest.approx(0.25 / std)
    assert list(found["shifts"].values()) == pytest.approx([0.25 * 10 / np.sqrt(30) / std])
    assert found["fine_enough"] == fine_enough


def test_without_a_noise_the_mesh_check_weighs_the_change_by_the_residual(problem):
    errors = np.array([2.0, -1, 0, 0])
    rows = [f"{time},{value}" for time, value in zip(TIMES, EXACT + errors, strict=True)]
    loaded = problem(LINE + 'data.file = "d.csv"', {"d.csv": "|".join(["time,value", *rows])})
    found = check_mesh(loaded, loaded.solve(), 2, {}).summary["mesh_check"]
    assert found["change_in_noise"] == pytest.approx(0.25 / np.sqrt(5 / (4 - 1)))


def test_the_files_that_a_problem_names_are_its_inputs(write, tmp_path):
    write({"a.csv": "", "logs/b.csv": "", "logs/c.png": "", "d1.dat": "", "other.csv": ""})
    settings = {"data": {"file": ["a.csv", "logs"]}, "model": {"options": {"table": "d*.dat"}}}
    found = input_files(tmp_path / "problem.toml", settings)
    assert [path.name for path in found] == ["problem.toml", "a.csv", "b.csv", "d1.dat"]


def test_a_new_problem_loads_its_own_readings_and_is_never_overwritten(tmp_path):
    written = ifem.init_problem(tmp_path / "new")
    assert [path.name for path in written] == ["problem.toml", "model.py", "readings.csv"]
    loaded = ifem.load_problem(tmp_path / "new")
    assert loaded.name == "new"
    assert np.isfinite(loaded.data).sum() == 81
    with pytest.raises(ifem.InputError, match="exists already"):
        ifem.init_problem(tmp_path / "new")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("diagonl", "did you mean 'diagonal'"),
        ("lost.toml", "no such file"),
        ("no/file", "no such file"),
    ],
)
def test_a_problem_that_is_not_found(name, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.load_problem(name)
