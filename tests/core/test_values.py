"""What a result gives can be handed back, whether or not the unknown is found by its logarithm."""

import copy
import pickle

import numpy as np
import pytest
from dolfinx import fem

import inverse_fem as ifem
from inverse_fem.core.estimates import Estimates
from inverse_fem.core.numbers import Numbers
from inverse_fem.core.spaces import ProductSpace
from tests.problems import COMM, linear_model

MATRIX = np.random.default_rng(0).normal(size=(12, 2))
DATA = MATRIX @ np.log([20.0, 0.3]) + np.random.default_rng(1).normal(0, 0.01, 12)


@pytest.fixture(scope="module")
def result():
    space = ifem.ArraySpace(2)
    space.logarithmic = True
    return ifem.solve(linear_model(MATRIX, space), DATA)


def test_every_form_of_a_result_gives_the_fitted_readings(result):
    values = result.estimates.values
    np.testing.assert_allclose(values, np.exp(np.linalg.lstsq(MATRIX, DATA)[0]))
    forms = [
        values,
        values.copy(),
        values.tolist(),
        copy.deepcopy(values),
        pickle.loads(pickle.dumps(values)),
        np.clip(values, 0, 100),
        result.parameter,
        result.vector,
        np.log(values),
    ]
    for form in forms:
        np.testing.assert_allclose(result.model(form), result.fitted)


def test_changed_estimates_are_still_values(result):
    estimates = result.estimates
    values = np.array(estimates.values)
    edited = estimates.values.copy()
    edited[1] = 7.0
    edited *= 2
    changes = [
        (1.1 * estimates.values, 1.1 * values),
        (estimates.std + estimates.values, estimates.std + values),
        (estimates.values / [2, 3], values / [2, 3]),
        (estimates.low, np.array(estimates.low)),
        (edited, [2 * values[0], 14]),
    ]
    for given, meant in changes:
        np.testing.assert_allclose(result.model(given), MATRIX @ np.log(meant))


def test_estimates_serve_as_the_start_the_truth_and_the_bounds(result):
    estimates = result.estimates
    again = ifem.solve(result.model, DATA, initial=estimates.values, truth=estimates.values)
    assert again.iterations == 0
    assert again.relative_error == pytest.approx(0, abs=1e-14)

    pulled = DATA + MATRIX @ [1, -1]
    held = ifem.solve(result.model, pulled, bounds=(estimates.low, estimates.high))
    np.testing.assert_allclose(held.parameter, [estimates.high[0], estimates.low[1]])


def test_estimates_behave_as_an_array_otherwise(result):
    values = result.estimates.values
    assert repr(values) == repr(np.array(values))
    for number in (values.sum(), values.max(), values @ values, values[0]):
        assert type(number) is np.float64
    for array in (values > 1, values * MATRIX, MATRIX @ values):
        assert type(array) is np.ndarray


def test_a_logarithm_cannot_have_an_upper_bound_below_zero(result):
    with pytest.raises(ifem.InputError, match="an upper bound is not"):
        ifem.solve(result.model, DATA, bounds=(None, -1))


@pytest.mark.ranks
def test_estimates_of_several_unknowns_reach_their_entries_on_every_rank():
    mesh = ifem.box_mesh(COMM, [3, 2]).mesh
    space = ProductSpace(
        {
            "level": ifem.ScalarSpace(mesh),
            "k": ifem.Log(fem.functionspace(mesh, ("Lagrange", 1))),
            "rate": ifem.Log(ifem.ScalarSpace(mesh)),
        }
    )
    x = space.random(3)
    numbers = Numbers(space)
    values = numbers.gather(space.physical(x))
    estimates = Estimates(tuple(numbers.names), values, np.eye(14), values, values)
    np.testing.assert_allclose(space.vector(estimates.values), x)
    np.testing.assert_allclose(space.vector(space.wrap(x)), x)
    assert values[0] == space.wrap(x).level
    assert values[-1] == space.wrap(x).rate
