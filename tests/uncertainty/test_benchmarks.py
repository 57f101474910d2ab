"""Quick subsets of the Bayesian benchmarks."""

import numpy as np
import pytest

from benchmarks.bayes import aristoff_bangerth, calibration, permeability


@pytest.mark.parametrize(("case", "truths"), [(calibration.cooling, 60), (calibration.aquifer, 20)])
def test_intervals_hold_about_95_percent_of_truths_from_the_prior(case, truths):
    assert 0.9 <= calibration.coverage(case, truths) <= 0.99


def test_the_map_point_takes_few_solves_on_any_mesh():
    coarse, fine = permeability.map_cost((24, 48)).values()
    assert max(coarse["error"], fine["error"]) < 0.005
    assert max(coarse["solves"], fine["solves"]) <= 300
    assert fine["solves"] == pytest.approx(coarse["solves"], rel=0.2)


@pytest.mark.parametrize("number", [0, 2, 8])
def test_aristoff_and_bangerths_forward_values_and_likelihoods(shared_data, number):
    def read(name):
        return np.loadtxt(shared_data / "aristoff-bangerth" / name)

    model, index = aristoff_bangerth.build()
    values = model.linearize(np.log(read(f"input.{number}.txt"))[index]).value
    np.testing.assert_allclose(values, read(f"output.{number}.z.txt"), rtol=0, atol=1e-9)
    likelihood = -np.sum((values - read("measurements.txt")) ** 2) / (2 * 0.05**2)
    assert likelihood == pytest.approx(read(f"output.{number}.loglikelihood.txt"), rel=1e-9)
