"""The borehole and the steel plate, on their published files."""

import numpy as np
import pytest

import inverse_fem as ifem


def fitted(name, path, **changes):
    problem = ifem.load_problem(name, {"data.file": str(path), **changes})
    result = problem.solve(budget=False)
    assert result.converged
    return problem, result.estimates.values


def test_the_steel_plate_gives_the_published_fit(shared_data):
    path = shared_data / "plate" / "20231116_displacements_interpolated.csv"
    _, (young, poisson) = fitted("steel-plate", path)
    assert young == pytest.approx(185_183, rel=0.015)
    assert poisson == pytest.approx(0.259, rel=0.03)


def test_the_plates_raw_table_loses_only_the_points_beyond_its_edges(shared_data):
    path = shared_data / "plate" / "20231116_displacements_raw.csv"
    problem = ifem.load_problem("steel-plate", {"data.file": str(path)})
    x, y = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T
    is_inside = (x <= 80) & (np.abs(y - 10) <= 10) & (np.hypot(x - 40, y - 10) >= 4)
    # The tolerance of 0.01 mm takes in a few more.
    assert 0 <= problem.data.size / 2 - is_inside.sum() < 20


@pytest.mark.slow
def test_the_borehole_gives_the_hollow_cylinders_fit_under_a_constant_power(shared_data):
    changes = {
        "model.boundary": [{"region": "left", "kind": "flux", "value": 7191, "total": True}],
        "sensors.fluid.quantity": "u + R_b * 7191 / length",
        "fit.start": 0,
        "time.steps": 100,
        "time.grading": 100,
    }
    _, values = fitted("borehole", shared_data / "borehole" / "Linz.csv", **changes)
    assert values == pytest.approx([2.0445, 0.0972], rel=2e-3)
