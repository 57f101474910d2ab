"""Every drawn model of scattering passes every check, on one rank and on two."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.models.waves.domains import annulus
from tests.generated.test_models import chosen_seeds
from tests.models.wave_meshes import check_derivative

KINDS = ("permittivity", "lossy", "speed", "wall")
"""The seeds take these kinds of model in turn."""

SEEDS = chosen_seeds() or [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3, 4, 7))]


def draw(seed, comm, length=1.0, time=1.0):
    """Return a model in some units, and a value of its unknown."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    is_paired = random.random() < 0.5
    counts = np.full(3, 6) if is_paired else random.integers(1, [3, 5, 30])
    options = {
        "frequencies": random.choice(random.uniform(0.1, 0.6, 2), counts[0]) / time,
        "receivers": length * random.normal(0, 3, (counts[2], 2)),
        "paired": is_paired,
        "total": random.random() < 0.5,
    }
    options[random.choice(["sources", "directions"])] = length * random.normal(0, 3, (counts[1], 2))
    speed = length / time

    if kind == "wall":
        domain = annulus(comm, 0.4 * length, 1.6 * length, 0.12 * length)
        model = ifem.helmholtz_model(
            domain,
            {"width": ifem.ScalarSpace(domain.mesh), "shear": ifem.ScalarSpace(domain.mesh)},
            boundary=[(ifem.Dirichlet, ifem.Flux)[random.integers(2)]("hole")],
            geometry=lambda x, m: ufl.as_vector([m.width * x[0] + m.shear * x[1], x[1]]),
            speed=speed,
            degree=4,
            **options,
        )
        return model, {"width": random.uniform(0.8, 1.2), "shear": random.uniform(0.1, 0.2)}

    sizes = length * random.uniform(0.5, 2, 2)
    origin = length * random.normal(size=2)
    domain = ifem.box_mesh(comm, [9, 9], sizes, "tensor", origin=origin)
    background = {"permittivity": 1.0, "lossy": 1 + 0.2j, "speed": speed}[kind]
    word = "speed" if kind == "speed" else "permittivity"
    model = ifem.helmholtz_model(domain, word, background=background, light_speed=speed, **options)
    wave = random.normal(size=2) / length
    return model, lambda x: background * (1.3 + 0.4 * np.sin(wave @ x[:2]))


@pytest.mark.ranks
@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_model_is_the_same_in_other_units_on_other_ranks_and_without_shortcuts(seed):
    model, value = draw(seed, MPI.COMM_WORLD)
    readings = model(value)
    check_derivative(model, value)
    with ifem.no_shortcuts():
        plain = model(value)
    scaled, scaled_value = draw(seed, MPI.COMM_SELF, length=1e-4, time=1e3)
    for other in (plain, scaled(scaled_value)):
        assert np.linalg.norm(other - readings) <= 1e-7 * np.linalg.norm(readings)
