"""Posteriors, predictions and sensor choice of models on a mesh."""

import inverse_fem as ifem  # isort: skip
import numpy as np
import pytest
import ufl
from dolfinx import fem

from tests.problems import COMM

pytestmark = pytest.mark.ranks


@pytest.fixture(scope="module")
def rod():
    domain = ifem.box_mesh(COMM, [8])
    return domain, fem.functionspace(domain.mesh, ("Lagrange", 1))


def sensors(*places):
    return ifem.PointSensors(np.array(places)[:, None])


def heated_rod(rod, unknowns, *places):
    """−u″ = source, with u(0) = level. Then u = level + source · x(1 − x/2) for a number."""
    domain, space = rod
    left = fem.locate_dofs_topological(space, 0, domain.facets("left"))
    return ifem.StationaryModel(
        lambda u, m, v: (u.dx(0) * v.dx(0) - m.source * v) * ufl.dx,
        space,
        unknowns,
        bcs=[ifem.BoundaryValue(lambda m: m.level, left, space)],
        observe=sensors(*places),
        initial=1.0,
    )


def rows_at(*places):
    x = np.array(places)
    return np.column_stack([x * (1 - x / 2), np.ones(len(x))])


@pytest.fixture(scope="module")
def fit(rod):
    number = ifem.ScalarSpace(rod[0].mesh)
    model = heated_rod(rod, {"source": ifem.Log(number), "level": number}, 0.25, 0.5, 0.75)
    return ifem.solve(model, rows_at(0.25, 0.5, 0.75) @ [5.0, 3.0], noise_std=0.01)


def covariance_with(*places):
    rows = rows_at(0.25, 0.5, 0.75, *places) / 0.01
    return np.linalg.inv(rows.T @ rows)


def test_a_second_model_gets_the_values_by_name_in_logarithms_or_not(rod, fit):
    number = ifem.ScalarSpace(rod[0].mesh)
    other = heated_rod(rod, {"level": ifem.Log(number), "source": number}, 1.0)
    (row,) = rows_at(1.0)
    spread = np.sqrt(row @ covariance_with() @ row)
    found = ifem.predict(fit, other)
    assert (found.mean, found.std) == pytest.approx((5.5, spread))
    assert ifem.predict(fit, other, draws=5).mean == pytest.approx(5.5, abs=2 * spread)
    with pytest.raises(ifem.InputError, match="make it with its initial"):
        ifem.predict(fit, other, initial=2.0)


def test_a_place_that_is_listed_twice_is_two_candidates(fit):
    places = np.array([0.5, 0.5, 0.0, 0.375, 0.0, 0.5])
    design = ifem.choose_sensors(fit, sensors(*places), 6, noise_std=0.01)
    assert sorted(design.indices) == list(range(6))
    assert places[design.indices[0]] == 0
    for count, remaining in enumerate(design.remaining, 1):
        after = covariance_with(*places[design.indices[:count]])
        assert remaining == pytest.approx(np.mean(np.diag(after) / np.diag(covariance_with())))


@pytest.mark.parametrize("width", [1.0, 1e8, 1e30])
@pytest.mark.parametrize("pins_an_end", [False, True])
def test_a_number_beside_a_field_equals_dense_algebra_under_any_prior(rod, width, pins_an_end):
    domain, space = rod
    unknowns = {"source": space, "level": ifem.ScalarSpace(domain.mesh)}
    model = heated_rod(rod, unknowns, 0.1, 0.3, 0.6, 0.9, 1.0)
    prior = {"source": ifem.Matern(0.3, 2.0), "level": ifem.Gaussian(0.0, width)}
    ends = [lambda x, far=far: np.where(x[0] < 0.2, 1.0, far) for far in (-1e9, 1e9)]
    bounds = {"source": tuple(ends)} if pins_an_end else None
    data = np.array([7.1, 7.3, 7.45, 7.55, 7.56]) / (1 if width > 1 else 7)
    result = ifem.solve(model, data, noise_std=0.01, method=ifem.MAP(prior), bounds=bounds)
    assert result.converged

    parameters = model.parameter_space
    units = np.eye(parameters.dimension, parameters.size, -parameters.offset)
    rows = model.linearize(result.vector).apply_many(units).T / 0.01
    precision = COMM.allreduce(units @ np.array([*map(result.assumptions.prior.apply, units)]).T)
    free = COMM.allreduce(units @ (result.assumptions.lower < result.assumptions.upper)) > 0
    assert free.sum() == 10 - 2 * pins_an_end
    covariance = np.zeros((10, 10))
    covariance[np.ix_(free, free)] = np.linalg.inv((rows.T @ rows + precision)[np.ix_(free, free)])

    posterior = ifem.laplace(result)
    expected = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(posterior.deviations(), expected @ units, rtol=1e-3)
    predicted = 0.01 * np.sqrt(np.diag(rows @ covariance @ rows.T))
    np.testing.assert_allclose(ifem.predict(result, model).std, predicted, rtol=1e-3)

    design = ifem.choose_sensors(posterior, sensors(0.5, 0.0), 1, noise_std=1e-3)
    assert design.indices == [1]


def test_a_prediction_stays_on_the_fitted_branch(rod):
    domain, space = rod

    def bistable(u, load, v):  # u³ − u = load, at every point
        return (u.dx(0) * v.dx(0) + (u**3 - u - load) * v) * ufl.dx

    number = ifem.ScalarSpace(domain.mesh)
    model = ifem.StationaryModel(bistable, space, number, observe=sensors(0.5), state_guess=0.1)
    result = ifem.solve(model, [1.1], noise_std=0.001, initial=3.0)
    assert result.parameter == pytest.approx(1.1**3 - 1.1)
    model.linearize(model.parameter_space.vector(-3.0))  # this leaves the branch

    for posterior in (result, ifem.laplace(result, prior=ifem.Gaussian(0.0, 100.0))):
        found = ifem.predict(posterior, sensors(0.9))
        assert (found.mean, found.std) == pytest.approx((1.1, 0.001))
    assert ifem.predict(result, sensors(0.9), draws=3).mean == pytest.approx(1.1, abs=0.003)
    assert ifem.predict(result, sensors(0.9), state_guess=-1.0).mean < -0.5
