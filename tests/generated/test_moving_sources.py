"""Every drawn model with a source at an unknown place has the derivatives of its readings."""

import numpy as np
import pytest
from dolfinx import fem

import inverse_fem as ifem
from tests.generated.test_models import chosen_seeds
from tests.problems import COMM

pytestmark = pytest.mark.ranks

MESHES = [([5], "simplex", 2), ([3, 2], "tensor", 1), ([2, 2, 1], "simplex", 1)]
SEEDS = chosen_seeds() or [0, 6, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4, 7))]


def drawn_model(seed, point_of):
    """Return a steady, oscillating or stepped model in drawn units, and a place in its mesh."""
    random = np.random.default_rng(seed)
    cells, cell_type, degree = MESHES[seed % 3]
    length = 10.0 ** random.integers(-3, 4)
    size = length * random.uniform(1, 2, len(cells))
    domain = ifem.box_mesh(COMM, cells, size, cell_type, origin=length)
    place = length + size * random.uniform(0.2, 0.8, len(cells))
    unknowns = {name: ifem.ScalarSpace(domain.mesh) for name in ("shift", "rate")}
    arguments = {
        "point_sources": [ifem.PointSource(point_of(place), lambda m: m.rate)],
        "boundary": [ifem.Dirichlet("left")],
        "conductivity": lambda m: 1 + m.shift**2,
        "degree": degree,
        "observe": ifem.PointSensors(length + size * random.random((3, len(cells)))),
    }
    kind = seed // 3 % 3
    if kind == 0:
        return ifem.elliptic_model(domain, unknowns, **arguments)
    if kind == 1:
        return ifem.heat_model(domain, unknowns, frequency=0.3 / length**2, **arguments)
    return ifem.heat_model(domain, unknowns, times=length**2 * np.arange(4) / 5, **arguments)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_moving_source_is_the_fixed_one_at_its_place_and_has_its_derivatives(seed):
    def moving(place):
        def point(m):
            scale = 1 + m.shift / 20
            return [scale * fem.Constant(m.shift.function_space.mesh, value) for value in place]

        return point

    model = drawn_model(seed, moving)
    at = {"shift": 0.9, "rate": 1.7}
    fixed = drawn_model(seed, lambda place: list(1.045 * place))
    np.testing.assert_allclose(model(at), fixed(at), rtol=1e-9)
    assert ifem.taylor_test(model, at).passed
    assert ifem.adjoint_test(model, at).passed
    with ifem.no_shortcuts():
        assert ifem.taylor_test(model, at).passed
