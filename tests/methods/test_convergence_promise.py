"""When a fit of a few numbers is called converged: the noise level, odd starts, idle numbers."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.spaces import ProductSpace
from inverse_fem.methods.choice import automatic
from inverse_fem.methods.stopping import Minimum
from tests.problems import linear_model

PLACES = np.linspace(0.1, 2, 40)
LINE = np.column_stack([PLACES, np.ones(40)])
DATA = LINE @ [3.0, 0.7] + np.random.default_rng(0).normal(0, 0.01, 40)
BEST = np.linalg.lstsq(LINE, DATA)[0]
RESIDUAL = np.linalg.norm(DATA - LINE @ BEST)


def model_of(forward, jacobian, count, **options):
    return ifem.ArrayModel(
        forward, lambda x, h: jacobian(x) @ h, lambda x, d: d @ jacobian(x), count, 40, **options
    )


@pytest.mark.parametrize("excess", [1.6, 100])
def test_a_fit_far_above_the_noise_level_is_not_converged_but_has_its_estimates(excess):
    with pytest.warns(ifem.ModelErrorWarning, match=f"{excess} times the noise level") as caught:
        result = ifem.solve(linear_model(LINE), DATA, noise_level=RESIDUAL / excess)
    assert not result.converged
    assert [str(warning.message) for warning in caught] == [result.reason]
    np.testing.assert_allclose(result.estimates.values, BEST)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("count", "excess"), [(40, 1.4), (40, 0.01), (3, 1.7)])
def test_a_fit_that_chance_may_put_above_the_noise_level_is_converged(count, excess):
    matrix = LINE[:count]
    residual = np.sqrt(np.linalg.lstsq(matrix, DATA[:count])[1][0])
    assert ifem.solve(linear_model(matrix), DATA[:count], noise_level=residual / excess).converged


@pytest.mark.parametrize(
    "arguments",
    [
        {"noise_std": 1e-4},
        {"noise_level": 1e-3, "method": ifem.LeastSquares()},
        {"noise_level": 1e-3, "method": automatic()},
        {"noise_level": 1e-3, "stop": Minimum()},
    ],
    ids=["deviations", "named", "as a problem file", "own rule"],
)
def test_whoever_asks_for_the_minimum_gets_it_with_a_warning(arguments):
    with pytest.warns(ifem.ModelErrorWarning, match="far above the stated noise"):
        assert ifem.solve(linear_model(LINE), DATA, **arguments).converged


def test_a_bound_that_keeps_one_reading_from_being_fitted_is_not_convergence():
    with pytest.warns(ifem.ModelErrorWarning, match="100 times the noise level"):
        result = ifem.solve(linear_model(np.eye(1)), [3.0], noise_level=0.01, bounds=(0, 2))
    assert not result.converged


@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
def test_a_noise_level_that_one_kind_of_data_takes_most_of_is_reached():
    kinds = ProductSpace({"large": ifem.ArraySpace(40), "small": ifem.ArraySpace(40)})
    model = linear_model(np.kron(np.diag([1.0, 0.01]), LINE), data=kinds)
    data, delta = ifem.add_noise(model, model([3, 0.7, 2, 1]), relative=0.001)
    assert ifem.solve(model, data, noise_level=delta).converged


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("start", [[1e-9, 1e-9], [1e-20, 1e-20], [1e-100, 5], [2, 1e-17]], ids=str)
def test_a_start_next_to_zero_leads_to_the_minimum(start, positive):
    model = model_of(lambda x: LINE @ x, lambda x: LINE, 2, positive=positive)
    result = ifem.solve(model, DATA, initial=start, bounds=(np.minimum(start, 0.1), None))
    assert result.converged
    assert result.notes == ()
    np.testing.assert_allclose(result.vector, BEST, rtol=1e-6)


def test_a_rate_is_found_though_its_amplitude_starts_next_to_zero():
    def jacobian(x):
        return np.exp(-x[1] * PLACES)[:, None] * np.column_stack([PLACES**0, -x[0] * PLACES])

    model = model_of(lambda x: x[0] * np.exp(-x[1] * PLACES), jacobian, 2, positive=True)
    result = ifem.solve(model, model([3.0, 2.0]), initial=[1e-18, 1.0])
    assert result.converged
    np.testing.assert_allclose(result.vector, [3, 2])


def cancelling_factor():
    """a·(k·x)/k, with the derivative that the quotient rule gives."""

    def tangent(x, h):
        slope, k = x
        return h[0] * PLACES + slope * (h[1] * PLACES / k - k * PLACES * h[1] / k**2)

    return (lambda x: x[0] * (x[1] * PLACES) / x[1]), tangent


def cancelling_offset():
    """A level that drops out of differences."""

    def forward(x):
        return (x[0] * PLACES + x[1] * (PLACES + 0.1)) - x[1] * PLACES - x[1] * 0.1

    return forward, lambda x, h: forward(h)


@pytest.mark.parametrize(
    ("functions", "start"),
    [(cancelling_factor(), 1.3), (cancelling_offset(), 0.0), (cancelling_offset(), -4.1)],
)
def test_a_number_whose_effect_is_only_rounding_stays_and_is_named(functions, start):
    model = ifem.ArrayModel(*functions, None, 2, 40)
    assert model.linearize(np.array([1.0, start])).apply(np.array([0.0, 1.0])).any()
    data = DATA - 0.7
    result = ifem.solve(model, data, initial=[1.0, start])
    np.testing.assert_allclose(result.vector, [data @ PLACES / (PLACES @ PLACES), start])
    assert not result.converged
    assert result.notes == ("the readings do not depend on parameter[1]",)
    assert np.isinf(result.estimates.std).tolist() == [False, True]


def test_a_number_with_a_tiny_but_true_effect_is_fitted():
    result = ifem.solve(linear_model(LINE * [1, 1e-14]), DATA, initial=[1.0, 1.0])
    assert result.converged
    np.testing.assert_allclose(result.vector, BEST / [1, 1e-14], rtol=1e-6)


def test_two_equal_rates_are_a_dead_end_but_a_mere_product_is_a_minimum():
    def decays(x):
        return np.exp(-np.outer(PLACES, x))

    model = model_of(lambda x: decays(x).sum(axis=1), lambda x: -PLACES[:, None] * decays(x), 2)
    result = ifem.solve(model, model([0.5, 3.0]), initial=[1.0, 1.0])
    assert not result.converged
    assert "stuck where the data cannot tell" in result.reason

    product = model_of(lambda x: x.prod() * PLACES, lambda x: np.outer(PLACES, x[::-1]), 2)
    result = ifem.solve(product, DATA, initial=[1.0, 2.0])
    assert result.converged
    assert result.vector.prod() == pytest.approx(DATA @ PLACES / (PLACES @ PLACES))
    assert "only a combination" in result.notes[0]


def test_a_wrong_derivative_is_not_taken_for_a_minimum():
    result = ifem.solve(model_of(lambda x: LINE @ x, lambda x: -LINE, 2), DATA, initial=1.0)
    assert not result.converged
    assert "yet this is no minimum" in result.reason
