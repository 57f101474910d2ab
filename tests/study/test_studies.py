"""The shipped studies, on the published files and on simulated data."""

import json

import numpy as np
import pytest

import inverse_fem as ifem
from tests.commands import COMMAND, outcome, run, sets
from tests.conftest import ROOT

STUDIES = ["korendijk", "steel-wall", "kaowool", "layered-aquifer", "elastic-plate"]


def values(summary):
    return {name: each["value"] for name, each in summary["estimates"].items()}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_has_no_python(name):
    assert ".py" not in (ROOT / "problems" / f"{name}.toml").read_text()


@pytest.mark.parametrize("starts", [[], ["unknowns.k.start=660", "unknowns.Ss.start=2.5e-6"]])
def test_oude_korendijk_gives_the_published_fit(shared_data, tmp_path, starts):
    files = json.dumps(str(shared_data / "korendijk" / "piezometer_h*.txt"))
    found = run("korendijk", tmp_path, f"data.file={files}", *starts)["estimates"]
    for name, value, share in [("k", 66.089, 0.025), ("Ss", 2.541e-5, 0.0945)]:
        assert found[name]["value"] == pytest.approx(value, rel=0.02)
        assert found[name]["std"] == pytest.approx(share * value, rel=0.1)


@pytest.mark.slow
def test_the_steel_wall_gives_the_measured_flux(shared_data):
    path = shared_data / "heat-flux" / "DATA.csv"
    result = ifem.load_problem("steel-wall", {"data.file": str(path)}).solve()
    times, flux = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 2)).T
    assert result.converged
    assert np.linalg.norm(result.parameter.q(times) - flux) < 0.17 * np.linalg.norm(flux)


def test_kaowool_gives_the_manufacturers_table(shared_data):
    path = shared_data / "kaowool" / "Black-Insulation_q50_Temp.csv"
    result = ifem.load_problem("kaowool", {"data.file": str(path)}).solve()
    assert result.converged
    assert result.estimates.values[1:3] == pytest.approx([0.0576, 0.085], rel=0.1)


@pytest.mark.parametrize(
    ("name", "truth"),
    [("layered-aquifer", [40, 0.5, 8, 1e-4]), ("elastic-plate", [70e3, 45e3, 0.33])],
)
def test_a_simulated_table_gives_back_its_truth(name, truth, tmp_path):
    ifem.simulate_problem(name, out=tmp_path)
    result = ifem.load_problem(name, {"data.file": str(tmp_path / "data.csv")}).solve()
    assert result.converged
    assert result.estimates.values == pytest.approx(truth, rel=0.03)


ROD = """
units = { length = "m", time = "s" }
time = { end = 0.5, steps = 10, observe = 5 }
mesh = { dimension = 1, cells = %d }
noise.std = 0.002
sensors = { near = 0.2, far = 0.6 }
predict.outflow = { over = "left", quantity = "outflow" }
predict.end = { at = 1.0 }
[model]
kind = "heat"
conductivity = "k"
reaction = "h"
boundary = [{ region = "left", kind = "dirichlet", value = 1 }]
[unknowns]
k = { start = 1, truth = 0.5, prior = { median = 1, deviation = 1 } }
h = { start = 1, truth = 2, prior = { mean = 1, deviation = 3 } }
[uncertainty]
candidates = 9
choose = 2
"""


@pytest.mark.slow
def test_priors_samples_predictions_and_next_sensors_from_a_file(mpirun, tmp_path):
    (tmp_path / "rod.toml").write_text(ROD % 10)
    settings = ["uncertainty.draws=200", "uncertainty.chains=2", "uncertainty.sampler=pcn"]
    one = run(tmp_path / "rod.toml", tmp_path / "one", *settings)
    assert values(one) == pytest.approx({"k": 0.5, "h": 2}, rel=0.05)
    assert values(one["posterior"]) == pytest.approx(values(one), rel=0.01)
    end = one["predictions"]["end"]
    assert np.all(np.less(end["low"], end["mean"]) & np.less(end["mean"], end["high"]))
    assert len(one["next_sensors"]["points"]) == 2
    for name in ("pairs", "predictions", "posterior"):
        assert (tmp_path / "one" / f"{name}.png").is_file()

    words = ["run", tmp_path / "rod.toml", *sets(*settings), "--out", tmp_path / "two"]
    done = mpirun(2, *COMMAND, *words)
    assert done.returncode == 0, done.stderr
    assert values(outcome(tmp_path / "two")["posterior"]) == pytest.approx(values(one["posterior"]))


@pytest.mark.parametrize(
    ("cells", "steps", "enough"),
    [(3, 5, False), pytest.param(200, 200, True, marks=pytest.mark.slow)],
)
def test_the_mesh_check_tells_a_coarse_mesh_from_a_fine_one(tmp_path, cells, steps, enough):
    (tmp_path / "rod.toml").write_text(ROD % cells)
    found = run(
        tmp_path / "rod.toml", tmp_path / "out", f"time.steps={steps}", flags=["--check-mesh"]
    )
    assert found["mesh_check"]["fine_enough"] == enough


FIN = """
noise = { std = 0.002, robust = "huber" }
mesh = { size = [5, 1], cells = [20, 4] }
sensors = { a = [1, 0.5], b = [2, 0.5], c = [3, 0.5] }
unknowns.h = { start = 0.1, unit = "W/(m² K)" }
data = { file = "log.csv", repeats = "mean" }
[model]
kind = "elliptic"
degree = 2
boundary = [
    { region = "left", kind = "dirichlet", value = 1 },
    { region = "top", kind = "robin", transfer = "h" },
]
"""


@pytest.mark.parametrize(("quantity", "enough"), [("outflow", False), ("h * u", True)])
def test_the_mesh_check_covers_predictions_from_a_steady_log(tmp_path, capsys, quantity, enough):
    (tmp_path / "fin.toml").write_text(FIN)
    (tmp_path / "log.csv").write_text(
        "Uhrzeit,a,b,c\n10:00:00,0.437,0.183,0.077\n10:01:00,0.439,0.185,0.079\n"
    )
    loss = f'predict.loss={{ over = "top", quantity = "{quantity}", total = true }}'
    found = run(tmp_path / "fin.toml", tmp_path / "out", loss, flags=["--check-mesh"])
    assert found["mesh_check"]["change_in_noise"] < 0.5
    assert found["mesh_check"]["fine_enough"] == enough
    assert "h in W/(m² K)" in capsys.readouterr().out
