"""The kind "helmholtz" and the problem ``scattering``, against the series for cylinders."""

import json

import numpy as np
import pytest
import scipy
from mpi4py import MPI

import inverse_fem as ifem
from benchmarks.scattering import born
from benchmarks.scattering.scenes import Chamber, make_scene
from benchmarks.scattering.series import Cylinder, Scatterer, permittivity
from inverse_fem.study.overrides import read_problem_file
from inverse_fem.study.statement.problem import statement_of
from tests.test_docs import blocks

ROD = Cylinder(0.009 - 0.004j, 0.016, 2.2)
GAINS = {1.5e9: 0.9 * np.exp(0.2j), 2.5e9: 1.1 * np.exp(-0.1j)}
CHAMBER = Chamber.of(5, 9, (0.5, 0.6))
SMALL = {"model.radius": 0.032, "model.cell_size": 0.004}

DISC = """
units = { length = "mm", time = "ns" }
unknowns.inside = { start = 1.5, truth = 2.2 }
[model]
kind = "helmholtz"
radius = 32
cell_size = 2
permittivity = "inside if (x - 9)^2 + (y + 4)^2 < 16^2 else 1"
"""
RINGS = """
frequency = ["1.5 GHz", 2.5]
transmitters = { count = 5, radius = "0.5 m" }
receivers = { count = 9, radius = 600, first = 60, last = 300, follow = true }
"""


def exact(frequency):
    return Scatterer([ROD], frequency).field(CHAMBER.sources, CHAMBER.receivers)


def table(units=""):
    """Return the rod's readings with gains, in no order, and without some of them."""
    sources, receivers = np.broadcast_arrays(CHAMBER.sources, CHAMBER.receivers)
    rows = [
        f"{source.real},{source.imag},{place.real},{place.imag},{frequency},{u.real},{u.imag}"
        for frequency, gain in GAINS.items()
        for source, place, u in zip(
            sources.flat, receivers.flat, (gain * exact(frequency)).flat, strict=True
        )
    ]
    header = ",".join(f"{name}{units}" for name in ("source_x", "source_y", "x", "y"))
    header += f",frequency{units and ' (Hz)'},real,imag"
    return "\n".join([header, *np.random.default_rng(0).permutation(rows)[7:]])


def test_the_series_equals_the_integral_equation_for_nested_and_touching_cylinders():
    outer = Cylinder(0.004j, 0.015, 1.5)
    cylinders = [outer, Cylinder(0.005 + 0.006j, 0.007, 3.0), Cylinder(-0.022 + 0.004j, 0.007, 2.5)]
    pixel = 0.0015
    centres = born.pixel_centres(pixel, 0.03)
    line = (np.arange(6) - 2.5) / 6 * pixel
    means = permittivity(cylinders, centres[:, None] + (line[:, None] + 1j * line).ravel()).mean(1)
    sources, receivers = (
        a.ravel() for a in np.broadcast_arrays(CHAMBER.sources, CHAMBER.receivers)
    )
    rows = np.zeros((len(sources), 7))
    rows[:, :4] = np.column_stack([sources, receivers]).view(float)
    rows[:, 4] = 6e9
    found = born.Frequency(rows, centres[means > 1], pixel).solve(means[means > 1] - 1)
    expected = Scatterer(cylinders, 6e9).field(sources, receivers)
    assert np.linalg.norm(found - expected) < 0.015 * np.linalg.norm(expected)


def test_rings_in_other_units_give_the_series(problem):
    loaded = problem(DISC + RINGS)
    expected = np.ravel([exact(frequency) for frequency in GAINS])
    assert np.linalg.norm(loaded.data.view(complex) - expected) < 0.01 * np.linalg.norm(expected)


def test_a_wave_lags_by_the_distance_that_it_has_travelled(problem):
    """Far from a line source the amplitude is 1/√(8πkr), and the lag is kr + π/4."""
    wavenumber = 2 * np.pi * 2.5 / 299.792458
    lines = ["source_x,source_y,x,y,frequency,amplitude,lag (rad)"]
    for distance in (900.0, 920.0, 970.0):
        amplitude = 1 / np.sqrt(8 * np.pi * wavenumber * distance)
        lag = (wavenumber * distance + np.pi / 4) % (2 * np.pi)
        lines.append(f"-500,0,{distance - 500},0,2.5,{amplitude},{lag}")
    loaded = problem('data.file = "d.csv"' + DISC + "total = true", {"d.csv": "\n".join(lines)})
    assert loaded.data.view(complex) == pytest.approx(loaded.model(1.0).ravel(), rel=0.01)


def test_a_table_gives_the_readings_and_a_number_is_found_with_its_gains(problem):
    keys = 'data.file = "d.csv"' + DISC + RINGS.replace("2.5", "7") + 'gains = "frequency"'
    loaded = problem(keys, {"d.csv": table(" (m)")}, "check.enabled=false")
    assert loaded.model.frequencies == pytest.approx([1.5, 2.5])
    assert len(loaded.data) == 2 * 83
    result = loaded.solve(budget=False)
    assert result.vector == pytest.approx([2.2], rel=0.02)
    assert [gain.factor for gain in result.gains] == pytest.approx(list(GAINS.values()), rel=0.02)
    assert statement_of(loaded, result).equations == ["Δu + (2πf/c)² ε u = −δ(x − s)"]


@pytest.mark.slow
def test_the_advice_for_coarse_cells_names_their_key(problem):
    keys = 'data.file = "d.csv"' + DISC + 'gains = "frequency"'
    keys = keys.replace("< 16^2", "< size^2").replace("[model]", "unknowns.size = 15\n[model]")
    keys = keys.replace(", truth = 2.2", "").replace("cell_size = 2", "cell_size = 8")
    loaded = problem(keys, {"d.csv": table(" (m)")})
    with pytest.warns(ifem.ModelErrorWarning, match=r"refine the mesh \(model.cell_size\)"):
        loaded.solve()


def test_a_loss_absorbs_and_plane_waves_are_read_back_from_a_simulated_table(problem, tmp_path):
    keys = """
    loss = "0.8 if (x - 9)^2 + (y + 4)^2 < 16^2 else 0"
    frequency = 2.5
    directions = [[1, 0], [0, -2]]
    receivers = { count = 9, radius = 600 }
    """
    loaded = problem(DISC + keys)
    receivers = 0.6 * np.exp(2j * np.pi * np.arange(9) / 9)
    distant = Scatterer([Cylinder(ROD.centre, ROD.radius, 2.2 + 0.8j)], 2.5e9)
    at_origin = 0.25j * scipy.special.hankel1(0, distant.wavenumber * 1e3)
    expected = distant.field(np.array([[-1e3 + 0j], [1e3j]]), receivers[None]).ravel() / at_origin
    assert np.linalg.norm(loaded.data.view(complex) - expected) < 0.01 * np.linalg.norm(expected)

    overrides = ifem.simulate_problem(tmp_path / "problem.toml", out=tmp_path / "out").overrides
    again = ifem.load_problem(tmp_path / "problem.toml", overrides)
    assert again.data == pytest.approx(loaded.data)
    assert again.model(2.2) == pytest.approx(loaded.model(2.2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("frequency = 2|receivers = [[600, 0]]", "transmitters is missing.*'source_x'"),
        (RINGS + "directions = [[1, 0]]", "both set"),
        (RINGS.replace("count = 5", "count = 0"), "transmitters.count must be from 1"),
        (RINGS + "[mesh]|cells = 4", r"radius and \[mesh\] are both set"),
        ("frequency = 2|receivers = [[1, 2], [3]]|directions = [1, 0]", "list of points"),
    ],
)
def test_wrong_keys_are_refused(problem, keys, message):
    with pytest.raises(ifem.InputError, match=message):
        problem(DISC + keys)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("z", "has a column 'z', but no 'source_z'"),
        ("source_z", "has a column 'source_z', but no 'z'"),
        ("experiment", r"row \d+: an earlier row of this experiment has another 'frequency'"),
    ],
)
def test_a_column_that_contradicts_the_others_is_named(problem, column, message):
    header, *rows = table(" (m)").splitlines()
    text = "\n".join([f"{header},{column}", *(f"{row},1" for row in rows)])
    with pytest.raises(ifem.InputError, match=message):
        problem('data.file = "d.csv"' + DISC, {"d.csv": text})


@pytest.mark.parametrize("key", ["data.file", "sensors.left.file", "experiments.first.file"])
def test_any_file_of_readings_drops_the_simulated_scene(key):
    def has_truth(overrides, simulated=False):
        _, values = read_problem_file("scattering", overrides, simulated)
        return "truth" in values["unknowns"]["permittivity"]

    assert not has_truth({key: "d.csv"})
    assert has_truth({key: "d.csv"}, simulated=True)
    assert has_truth({key.replace("file", "sheet"): "first"})


@pytest.fixture
def measured(tmp_path):
    """Return the overrides for the rod's table, in a file that all ranks share."""
    path = MPI.COMM_WORLD.bcast(tmp_path / "measured.csv")
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(table())
    MPI.COMM_WORLD.barrier()
    return {**SMALL, "data.file": str(path), "check.enabled": False}


@pytest.mark.ranks
def test_measured_data_leave_nothing_of_the_scene_and_give_the_same_image_on_any_ranks(measured):
    loaded = ifem.load_problem("scattering", measured)
    assert loaded.truth is None
    assert loaded.noise_norm is None
    assert "0.72" not in json.dumps(loaded.settings)
    result = loaded.solve()
    assert result.converged
    assert not result.doubts
    assert [gain.factor for gain in result.gains] == pytest.approx(list(GAINS.values()), rel=0.1)

    alone = ifem.load_problem("scattering", measured, MPI.COMM_SELF).solve()
    places = alone.model.parameter_space.parts["permittivity"].points[:, :2] @ [1, 1j]
    truth = permittivity([ROD], places)
    assert np.linalg.norm(alone.vector - truth) < 0.45 * np.linalg.norm(truth - 1)
    assert result.iterations == alone.iterations
    assert result.residual == pytest.approx(alone.residual, rel=1e-2)
    norms = [run.model.parameter_space.norm(run.vector - 1) for run in (result, alone)]
    assert norms[0] == pytest.approx(norms[1], rel=1e-3)


def test_continuation_changes_the_start_and_not_the_image(measured):
    convex = {"method.tolerance": 0.05, "method.sharpness": 0}
    loaded = ifem.load_problem("scattering", measured | convex)
    data, _ = ifem.add_noise(loaded.model, loaded.data, relative=0.1, seed=1)
    continued, direct = (loaded.solve(data=data, continuation=flag) for flag in (True, False))
    assert continued.converged
    assert direct.converged
    assert continued.history[0].residual < 0.5 * direct.history[0].residual
    assert continued.vector == pytest.approx(direct.vector, abs=0.1)


def test_a_resumed_image_equals_the_whole_one(measured):
    loaded = ifem.load_problem("scattering", measured | {"method.tolerance": 1e-3})
    states = []
    whole = loaded.solve(stop=ifem.FixedSteps(2), callback=states.append)
    resumed = loaded.solve(stop=ifem.FixedSteps(2), resume=states[1])
    assert resumed.vector == pytest.approx(whole.vector, abs=1e-6)
    assert resumed.remarks == whole.remarks


@pytest.mark.slow
def test_the_examples_in_the_manual_run(problem):
    names = {}
    exec(*blocks("docs/scattering.md", "python"), names)
    assert [gain.factor for gain in names["result"].gains] == pytest.approx([0.9, 0.9], abs=0.02)

    (keys,) = blocks("docs/scattering.md", "toml")
    keys = keys.replace("x^2 + y^2", "(x - 9)^2 + (y + 4)^2")
    estimates = problem(keys, {"measured.csv": table(" (m)")}).solve(budget=False).estimates
    assert estimates.values == pytest.approx([2.2, 16], rel=0.03)


@pytest.mark.slow
def test_the_defaults_beat_the_baseline_under_errors_of_the_model(tmp_path):
    from benchmarks.scattering.__main__ import compare

    row = compare(make_scene(200), tmp_path)
    assert row["Error"] < row["Baseline's error"]
    assert row["Warnings"] == 0
