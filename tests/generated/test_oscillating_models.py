"""Every drawn built-in model at a frequency has right derivatives, with and without shortcuts."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest

from tests.generated.test_models import chosen_seeds
from tests.problems import COMM, assert_derivatives

SEEDS = chosen_seeds() or [0, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 3))]


def draw(seed):
    """Return a model and a point. Even seeds diffuse, and odd ones vibrate, in any units."""
    random = np.random.default_rng(seed)
    length, time, size = 10.0 ** random.integers(-3, 4, 3)
    domain = ifem.box_mesh(COMM, random.integers(3, 6, 2).tolist(), [length, length])
    unknowns = {
        "stiffness": ifem.ScalarSpace(domain.mesh),
        "load": ifem.Complex(ifem.ScalarSpace(domain.mesh)),
    }
    point = {"stiffness": size * random.uniform(1, 2), "load": complex(*random.normal(size=2))}
    options = {
        "experiments": random.uniform(1, 2, 2).tolist(),
        "frequency": lambda experiment: np.array([0.2, 0.3 * experiment]) / time,
        "observe": ifem.PointSensors(length * random.uniform(0.1, 0.9, (3, 2))),
    }
    if seed % 2 == 0:
        boundary = [
            ifem.Dirichlet("left", lambda m: m.load),
            ifem.Robin("top", lambda experiment: 1j * experiment, transfer=size / length),
        ]
        terms = {"conductivity": lambda m: m.stiffness, "capacity": size * time / length**2}
        return ifem.heat_model(domain, unknowns, boundary=boundary, **terms, **options), point

    boundary = [
        ifem.Dirichlet("left", [0.0, lambda m: m.load]),
        ifem.Traction("top", lambda experiment: 1j * experiment * size / length),
    ]
    terms = {
        "shear": lambda m: m.stiffness,
        "density": size * (time / length) ** 2,
        "loss_factor": 0.2,
        "poisson": 0.495,
        "plane": "strain",
    }
    return ifem.elasticity_model(domain, unknowns, boundary=boundary, **terms, **options), point


@pytest.mark.ranks
@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_oscillation(seed):
    model, point = draw(seed)
    assert_derivatives(model, point)
    readings = model(point)
    with ifem.no_shortcuts():
        np.testing.assert_allclose(model(point), readings, atol=1e-10 * np.abs(readings).max())
