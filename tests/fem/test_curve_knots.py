"""A curve has a slope on its knots, so a fit can start there."""

import pytest
import ufl
from dolfinx import fem

import inverse_fem as ifem
from tests.problems import COMM


@pytest.fixture(scope="module")
def model():
    """The state is the curve's value at the unknown."""
    mesh = ifem.box_mesh(COMM, [2]).mesh
    curve = ifem.Curve([0.0, 0.5, 2.0], [1.0, 2.5, 2.8])
    return ifem.StationaryModel(
        lambda u, m, v: (u - curve(m)) * v * ufl.dx,
        fem.functionspace(mesh, ("Lagrange", 1)),
        ifem.ScalarSpace(mesh),
        observe=ifem.PointSensors([[0.3]]),
    )


@pytest.mark.parametrize(
    ("place", "value", "slope"),
    [(-1, 1, 0), (0, 1, 3), (0.2, 1.6, 3), (0.5, 2.5, 0.2), (2, 2.8, 0.2), (3, 2.8, 0)],
)
def test_the_value_and_the_slope_on_and_between_the_knots(model, place, value, slope):
    linearization = model.linearize(model.parameter_space.vector(place))
    assert linearization.value == pytest.approx([value])
    assert linearization.apply(model.parameter_space.vector(1)) == pytest.approx([slope])


@pytest.mark.parametrize("start", [0.0, 0.5, 2.0])
def test_a_fit_leaves_a_knot_in_either_direction(model, start):
    result = ifem.solve(model, [1.6], noise_std=0.01, initial=start)
    assert result.converged
    assert result.parameter == pytest.approx(0.2)
