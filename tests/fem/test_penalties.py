"""Penalties and priors on fields: their laws, their regions, and their units."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import inverse_fem as ifem
from inverse_fem.core.spaces import ProductSpace
from inverse_fem.fem.penalties import matern
from tests.problems import COMM, bump

pytestmark = pytest.mark.ranks


def field(cells=(8, 8), element=("Lagrange", 1), size=None):
    domain = ifem.box_mesh(COMM, list(cells), size)
    return ifem.FieldSpace(fem.functionspace(domain.mesh, element))


def left_half(element):
    square = ifem.box_mesh(COMM, [8, 8]).mesh
    left = mesh.locate_entities(square, 2, lambda x: x[0] < 0.5 + 1e-9)
    dx = ufl.Measure("dx", square, subdomain_data=mesh.meshtags(square, 2, left, 1))
    return ifem.FieldSpace(fem.functionspace(square, element), measure=dx(1))


def correlation(metric, first, second):
    space = metric.space
    at_first, at_second = (1.0 * np.isclose(space.points, p).all(axis=1) for p in (first, second))
    variance = metric.variance()
    covariance = space.pair(at_second, metric.covariance(at_first[None])[0])
    return covariance / np.sqrt(space.pair(at_first, variance) * space.pair(at_second, variance))


@pytest.mark.parametrize(
    "prior", [ifem.H1(length=500.0), ifem.L2(3.0), ifem.Matern(0.5, level=True)], ids=repr
)
def test_samples_have_the_priors_law_however_ill_conditioned(prior):
    metric = prior.metric(field())
    space, count = metric.space, 150
    samples = [metric.sample(seed) for seed in range(count)]

    # xᵀRx is χ² with one degree for each entry, which tests the rough part; the smooth is next.
    energy = np.mean([space.pair(metric.apply(x), x) for x in samples])
    assert abs(energy - space.dimension) < 4 * np.sqrt(2 * space.dimension / count)
    ratio = np.mean(np.square(samples), axis=0) / metric.variance()
    assert np.all(np.abs(ratio - 1) < 4 * np.sqrt(2 / count))


@pytest.mark.parametrize(("limit", "tolerance"), [(10_000, 1e-6), (0, 0.03)], ids=["exact", "fit"])
def test_a_level_matern_prior_has_its_deviation_up_to_the_corners(limit, tolerance, monkeypatch):
    monkeypatch.setattr(matern, "EXACT_LEVEL_LIMIT", limit)
    space = field((24, 24))
    plain, level = (
        np.sqrt(ifem.Matern((0.8, 0.25), 3.0, level=level).metric(space).variance())
        for level in (False, True)
    )
    assert np.ptp(np.concatenate(COMM.allgather(plain))) > 0.1 * 3.0  # there is an artefact
    np.testing.assert_allclose(level, 3.0, rtol=tolerance)


def test_an_anisotropic_prior_has_each_length_along_its_turned_axis():
    space = field((32, 32), size=[4.0, 4.0])
    metric = ifem.Matern((1.5, 0.75), angle=90).metric(space)
    matern_at_one_length = 0.1397  # √8 K₁(√8)
    assert correlation(metric, (2, 1.25), (2, 2.75)) == pytest.approx(
        matern_at_one_length, abs=0.02
    )
    assert correlation(metric, (1.5, 2), (2.25, 2)) == pytest.approx(matern_at_one_length, abs=0.02)


@pytest.mark.parametrize("element", [("DG", 0), ("Lagrange", 1)], ids=str)
def test_on_a_region_a_penalty_is_that_of_the_region_alone(element):
    region, alone = left_half(element), field((4, 8), element, [0.5, 1.0])
    for penalty in (ifem.H1(0.3), ifem.Seminorm(1), ifem.Matern(0.3)):
        costs = []
        for space in (region, alone):
            x = space.vector(bump)
            costs.append(space.pair(penalty.metric(space).apply(x), x))
        assert costs[0] == pytest.approx(costs[1], rel=1e-9)


@pytest.mark.parametrize(
    "penalty",
    [ifem.H1(), ifem.Seminorm(1), ifem.Differences(1), ifem.TotalVariation(), ifem.Matern()],
    ids=lambda penalty: type(penalty).__name__,
)
def test_a_field_and_a_number_keep_their_balance_in_any_unit_of_length(penalty):
    ratios = []
    for size in (1e-6, 1e5):
        values = field(size=[size, size])
        both = ProductSpace({"field": values, "number": ifem.ScalarSpace(values.mesh)})
        metric = penalty.metric(both)
        only_field = both.vector({"field": lambda x, s=size: bump(x / s), "number": 0.0})
        only_number = both.vector({"field": 0.0, "number": 1.0})
        metric.update(only_field)
        field_cost, number_cost = (both.pair(metric.apply(x), x) for x in (only_field, only_number))
        ratios.append(field_cost / number_cost)
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-8)


def test_a_constant_tensor_is_penalised_by_its_size():
    square = ifem.box_mesh(COMM, [2, 2]).mesh
    element = basix.ufl.real_element(square.basix_cell(), (2, 2))
    space = ifem.FieldSpace(fem.functionspace(square, element))
    np.testing.assert_allclose(ifem.H1(weight=2.0).metric(space).apply(np.ones(space.size)), 2.0)
    np.testing.assert_allclose(ifem.Matern(deviation=5.0).metric(space).variance(), 25.0)


def test_a_quadrature_space_is_refused_with_the_remedy():
    space = field((2, 2), basix.ufl.quadrature_element("triangle", degree=2))
    with pytest.raises(ifem.InputError, match=r"quadrature space.*use L2"):
        ifem.H1().metric(space)


def test_a_seminorm_leaves_each_component_of_a_vector_its_own_constant():
    square = ifem.box_mesh(MPI.COMM_SELF, [2, 2]).mesh
    space = ifem.FieldSpace(fem.functionspace(square, ("Lagrange", 1, (2,))))
    null_space = ifem.Seminorm(1).metric(space).null_space
    np.testing.assert_array_equal(null_space, [[1, 0] * 9, [0, 1] * 9])
