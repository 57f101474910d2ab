"""Shapes and sensors' places as the unknowns of a problem file."""

import csv

import h5py
import meshio
import numpy as np
import pytest

import inverse_fem as ifem
from tests.commands import run
from tests.fem.geometry.bodies import ring

pytestmark = pytest.mark.slow

SLAB = """
units = { length = "m", temperature = "K" }

[model]
kind = "elliptic"
conductivity = "2 W/(m K)"
boundary = [
    { region = "left", kind = "flux", value = "600 W/m^2" },
    { region = "right", kind = "robin", transfer = "100 W/(m^2 K)", value = 0 },
]
geometry = "x * wall / drawn"

[constants]
drawn = "10 mm"
second = "1 s"

[unknowns]
wall = { start = "10 mm", truth = "17 mm" }
depth = { start = "5 mm", truth = "12 mm" }

[mesh]
dimension = 1
size = "10 mm"
cells = 4

[sensors]
front = 0
inside = "depth"
back = { at = "10 mm", riding = true }

[noise]
std = 1e-5
"""


@pytest.fixture
def slab(tmp_path):
    path = tmp_path / "slab.toml"
    path.write_text(SLAB)
    return path


def test_a_thickness_and_a_sensors_depth_give_the_closed_form(slab):
    problem = ifem.load_problem(slab)
    np.testing.assert_allclose(problem.data, [6 + 300 * 0.017, 6 + 300 * 0.005, 6], atol=1e-4)
    np.testing.assert_allclose(problem.solve().vector, [0.017, 0.012], rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("sensors.back.riding=false", "sensor 3 .* is outside"),
        ("model.geometry='x * wall / drawn * u'", "cannot depend on the time, the state"),
        ("model.geometry=['x * wall', 'x']", "a formula for each of the mesh's 1 axes"),
        ("model.moving={region='right', displacement='wall'}", "are both set"),
        ("sensors.inside='depth * second'", "sensors.inside has a dimension"),
        ("observe.position_deviation=1e-4", "beside a sensor whose place is unknown"),
    ],
)
def test_a_geometry_that_makes_no_sense_is_refused(slab, change, complaint):
    with pytest.raises((ifem.InputError, ifem.SolveError), match=complaint):
        ifem.load_problem(slab, [change]).model({"wall": 0.008, "depth": 0.001})


def test_a_geometry_that_is_no_length_is_doubted(slab):
    with pytest.warns(UserWarning, match="model.geometry has a dimension"):
        ifem.load_problem(slab, ["model.geometry='x * wall / drawn * second'"])


def test_the_corroded_wall_is_found_and_shown_in_its_shape(tmp_path):
    summary = run("corroded-wall", tmp_path)
    assert summary["converged"]
    with (tmp_path / "profile.csv").open() as file:
        rows = list(csv.DictReader(file))
    table = {key: np.array([row[key] for row in rows], float) for key in rows[0] if key != "name"}
    assert np.abs(table["value"] - table["true_value"]).max() < 0.01
    np.testing.assert_allclose(table["moved_y"], table["value"], atol=1e-12)

    with h5py.File(tmp_path / "reconstruction.h5") as file:
        nodes = file["Mesh/mesh/geometry"][:]
        moves = file["Function/mesh_displacement/0"][:, :2]
    is_inner = np.abs((nodes - moves)[:, 1]) < 1e-12
    inner = nodes[is_inner][np.argsort(nodes[is_inner, 0])]
    np.testing.assert_allclose(inner[:, 1], table["value"], atol=1e-12)
    assert "moves by" in (tmp_path / "report.html").read_text("utf-8")


BORE = """
[model]
kind = "elliptic"
degree = 2
boundary = [
    { region = "hole", kind = "dirichlet", value = 1 },
    { region = "rim", kind = "dirichlet", value = 0 },
]
moving = [{ region = "hole", displacement = "0.2 - radius" }]

[unknowns]
radius = 0.2

[mesh]
file = "ring.vtu"
boundaries = { hole = "x^2 + y^2 < 0.25", rim = "x^2 + y^2 > 0.25" }

[data]
file = "readings.csv"

[noise]
std = 1e-4

[check]
"""


def test_the_limits_of_a_radius_allow_for_the_polygon_that_was_meshed(tmp_path):
    geometry = ring(0.2, 1.0, rings=5, sectors=20).mesh.geometry
    meshio.write_points_cells(tmp_path / "ring.vtu", geometry.x, {"triangle": geometry.dofmaps[0]})
    rows = [f"{x},0.1,{np.log(np.hypot(x, 0.1)) / np.log(0.3)}" for x in (0.4, 0.55, 0.7, -0.8)]
    (tmp_path / "readings.csv").write_text("\n".join(["x,y,value", *rows]))
    (tmp_path / "bore.toml").write_text(BORE)
    with pytest.warns(ifem.ModelErrorWarning, match="the mesh is too coarse"):
        estimates = ifem.load_problem(tmp_path / "bore.toml").solve().estimates
    assert estimates.values[0] > 0.303
    assert 0.298 < estimates.low[0] < 0.3 < estimates.high[0]
