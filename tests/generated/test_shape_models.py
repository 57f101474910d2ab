"""Seeded models whose unknowns move the mesh or the sensors, with and without shortcuts."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem

from tests.problems import COMM

pytestmark = [pytest.mark.ranks, pytest.mark.slow]


def draw(seed, unit=1.0):
    """Return a model and a parameter. Its readings do not depend on the ``unit`` of length."""
    rng = np.random.default_rng(seed)
    size = unit * rng.uniform(1.0, 2.0, 2)
    domain = ifem.box_mesh(COMM, rng.integers(2, 5, 2).tolist(), size.tolist())
    mesh = domain.mesh
    length = fem.Constant(mesh, unit)
    spaces = {"depth": ifem.ScalarSpace(mesh), "shape": ifem.Log(ifem.ScalarSpace(mesh))}
    parameter = {"depth": rng.uniform(0.2, 0.6), "shape": rng.uniform(0.1, 0.3)}
    geometries = [
        lambda x, m: [x[0], x[1] * (1 + m.shape * ufl.sin(x[0] / length))],
        ifem.MovingBoundary(domain, "top", lambda m, x: [0, m.shape**2 * x[0]]),
        ifem.MovingBoundary(domain, "top", lambda m: -length * m.shape),
    ]
    if seed % 3 == 2:
        spaces["shape"] = ifem.ProfileSpace(domain, "top")
        parameter["shape"] = lambda x: 0.2 * np.cos(x[0] / unit)
    places = [fem.Constant(mesh, size * rng.uniform(0.2, 0.6, 2)) for _ in range(2)]
    sensors = ifem.PointSensors(
        lambda m: [*places, [places[0][0], length * m.depth]],
        expression=lambda u: u**2 + length * u.dx(1),
        riding=(rng.random(3) < 0.5).tolist(),
    )

    def residual(u, m, v):
        diffusion = (length + ufl.CellDiameter(mesh)) * (1 + u**2) * length
        cells = diffusion * ufl.dot(ufl.grad(u), ufl.grad(v)) - m.depth * v
        return cells * ufl.dx + length * u * v * ufl.ds

    space = fem.functionspace(mesh, ("Lagrange", 1))
    geometry = geometries[seed % 3]
    model = ifem.StationaryModel(residual, space, spaces, observe=sensors, geometry=geometry)
    return model, parameter


@pytest.mark.parametrize("seed", range(6))
def test_a_drawn_shape_has_exact_derivatives_in_any_unit_and_on_the_plain_path(seed):
    model, parameter = draw(seed)
    assert ifem.taylor_test(model, parameter).passed
    assert ifem.adjoint_test(model, parameter).passed
    readings = model(parameter)
    with ifem.no_shortcuts():
        np.testing.assert_allclose(model(parameter), readings, rtol=1e-8)
    tiny, parameter = draw(seed, unit=1e-5)
    np.testing.assert_allclose(tiny(parameter), readings, rtol=1e-8)
