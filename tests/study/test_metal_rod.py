"""The shipped problem of a metal rod, on readings from the exact series."""

import numpy as np
import pytest

import inverse_fem as ifem
from tests.models.series import cylinder, ring


@pytest.mark.slow
def test_a_rod_far_from_the_start_is_found_to_the_width_of_its_limits(tmp_path):
    truth = [0.0175, 0.021, -0.024]
    sources = ring(6, 0.72)
    receivers = ring(15, 0.76, 0.1)
    places = np.hstack([sources.repeat(15, axis=0), np.tile(receivers, (6, 1))])
    random = np.random.default_rng(0)
    tables = []
    for frequency in (2e9, 5e9):
        k = 2 * np.pi * frequency / 299_792_458
        field = cylinder(k, truth[1:], truth[0], "metal", receivers, sources).ravel()
        parts = np.column_stack([field.real, field.imag]) + random.normal(0, 1e-4, (90, 2))
        tables.append(np.column_stack([places, np.full(90, frequency), parts]))
    header = "source_x,source_y,x,y,frequency,real,imag"
    np.savetxt(tmp_path / "rod.csv", np.vstack(tables), delimiter=",", header=header, comments="")

    result = ifem.load_problem("metal-rod", [f"data.file={tmp_path / 'rod.csv'}"]).solve()
    estimates = result.estimates
    assert result.converged
    assert not result.doubts
    assert np.all(estimates.high - estimates.low < 3e-4)
    assert np.all(np.abs(estimates.values - truth) < estimates.high - estimates.low)
