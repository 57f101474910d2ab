"""Every kind of unknown with every kind of observation: Taylor and adjoint tests."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem

from inverse_fem.core.spaces import part_masks
from tests.problems import COMM, assert_derivatives, laplace

pytestmark = pytest.mark.ranks

dx = ufl.dx
POINTS = [(0.3, 0.4), (0.8, 0.75), (0.05, 0.9)]


@pytest.fixture(scope="module")
def plate():
    domain = ifem.box_mesh(COMM, [4, 4], layers={"clay": 0.5, "sand": 0.5})
    return domain, fem.functionspace(domain.mesh, ("Lagrange", 2))


def unknowns(domain):
    mesh = domain.mesh
    linear = fem.functionspace(mesh, ("Lagrange", 1))
    coarse = ifem.box_mesh(COMM, [2, 1], cell_type="tensor").mesh
    return {
        "number": ifem.ScalarSpace(mesh),
        "logarithm": ifem.Log(linear),
        "regions": ifem.RegionValues(domain),
        "coarse": fem.functionspace(coarse, ("Lagrange", 1)),
        "patch": ifem.FieldSpace(linear, measure=domain.dx(domain.tag("sand", 2))),
        "of_state": ifem.CurveSpace(mesh, [-50.0, 1.0, 60.0]),
        "of_time": ifem.Log(ifem.CurveSpace(mesh, [-0.1, 0.13, 0.2, 0.5])),
        "held": ifem.ScalarSpace(mesh),
        "start": linear,
    }


def observations(domain):
    top = domain.ds(domain.tag("top", 1))
    return {
        "state": ifem.PointSensors(POINTS),
        "flux": ifem.PointSensors(POINTS, expression=lambda u, m: -m.regions * ufl.grad(u)),
        "speed": ifem.PointSensors(
            POINTS, expression=lambda u, m, t: ufl.sqrt(u.dx(0) ** 2 + m.of_time(t)) * m.coarse
        ),
        "outflow": ifem.Integrals(lambda u, m: [m.logarithm * u.dx(1) * top, u**2 * dx]),
        "field": ifem.WholeField(),
        "rim": ifem.Boundary(zero_mean=True),
    }


def build(plate, transient):
    domain, space = plate
    x = ufl.SpatialCoordinate(domain.mesh)

    def spatial(u, m, v, t, power):
        k = m.number + m.logarithm * m.regions + m.coarse + m.patch + m.of_state(u + 3)
        inflow = m.of_time(t) * v * domain.ds(2)
        return laplace(u, v, k) - power * (1 + m.start) * v * dx - inflow

    left = fem.locate_dofs_topological(space, 1, domain.facets("left"))
    options = {
        "bcs": [ifem.BoundaryValue(lambda m, t: m.held**2 * (1 + x[1]) + t, left, space)],
        "observe": observations(domain),
        "experiments": [fem.Constant(domain.mesh, power) for power in (1.0, 4.0)],
        "initial": 1.2,
    }
    if not transient:
        return ifem.StationaryModel(
            lambda u, m, v, power: spatial(u, m, v, 0.15, power), space, unknowns(domain), **options
        )
    return ifem.TransientModel(
        ifem.theta_scheme(spatial),
        space,
        unknowns(domain),
        times=[0, 0.1, 0.15, 0.3, 0.4],
        observe_at=[0, 0.12, 0.3, 0.37],
        initial_state_from=lambda m, power: m.start**2 * power,
        jumps=[0],
        **options,
    )


@pytest.mark.parametrize("transient", [False, True])
def test_every_unknown_with_every_observation(plate, transient):
    model = build(plate, transient)
    parameters, data = model.parameter_space, model.data_space
    assert_derivatives(model)

    base = model.linearize(model.initial)
    kinds = part_masks(data)
    duals = {name: kind * data.random(1) for name, kind in kinds.items()}
    gradients = {name: base.transpose(dual) for name, dual in duals.items()}
    for unknown, entries in part_masks(parameters).items():
        direction = entries * (0.5 + parameters.uniform(0))
        tangent = base.apply(direction)
        remainders = [
            model.linearize(model.initial + step * direction).value - base.value - step * tangent
            for step in (4e-3, 1e-3)
        ]
        for name, kind in kinds.items():
            size = data.norm(kind * tangent)
            coarse, fine = (data.norm(kind * each) for each in remainders)
            assert size > 1e-6, (unknown, name)
            assert fine < max(coarse / 14, 1e-9 * size), (unknown, name)
            assert data.pair(duals[name], tangent) == pytest.approx(
                parameters.pair(gradients[name], direction), rel=1e-8, abs=1e-11 * size
            ), (unknown, name)


@pytest.mark.parametrize("transient", [False, True])
def test_blocks_of_directions_equal_single_ones(plate, transient):
    model = build(plate, transient)
    base = model.linearize(model.initial)
    directions = np.array([model.parameter_space.random(seed) for seed in range(9)])
    images = base.apply_many(directions)
    np.testing.assert_allclose(images[4], base.apply(directions[4]), atol=1e-11)
    np.testing.assert_allclose(base.transpose_many(images)[7], base.transpose(images[7]), atol=1e-9)
