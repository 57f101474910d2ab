"""Models of arrays, what a result reports, the table of estimates, and checks of arguments."""

import numpy as np
import pytest

import inverse_fem as ifem
from inverse_fem.core.atomic import replacing
from inverse_fem.core.errors import require_count, require_range
from inverse_fem.core.estimates import Estimates
from inverse_fem.core.model import SolveCounts
from tests.problems import linear_model

MATRIX = np.array([[1.0, 2.0], [-3.0, 0.5], [0.2, 4.0]])
INNER = np.array([2.0, 5.0])
OUTER = np.array([0.5, 3.0, 7.0])


def weighted_model():
    return linear_model(MATRIX, ifem.ArraySpace(2, INNER), ifem.ArraySpace(3, OUTER))


def test_the_products_of_a_linearization_are_right_and_counted():
    model = weighted_model()
    at = model.linearize(np.zeros(2))
    residual = np.array([1.0, -2.0, 3.0])
    np.testing.assert_allclose(at.adjoint(residual), (OUTER * residual) @ MATRIX / INNER)
    np.testing.assert_allclose(at.apply_many(np.eye(2)), MATRIX.T)
    np.testing.assert_allclose(at.transpose_many(np.eye(3)), MATRIX)
    operator = ifem.as_linear_operator(at)
    np.testing.assert_allclose(operator @ INNER, MATRIX @ INNER)
    np.testing.assert_allclose(operator.T @ OUTER, OUTER @ MATRIX)
    assert model.counts == SolveCounts(forward=1, tangent=3, adjoint=5)
    assert model.counts.pde_solves == 9
    assert model.counts - SolveCounts(1, 1, 2) == SolveCounts(0, 2, 3)


def test_the_default_start_is_one_where_positive_and_else_zero():
    assert ifem.ArrayModel(None, None, None, 2, 3, positive=[False, True]).initial.tolist() == [
        0,
        1,
    ]


def test_the_relative_error_is_of_the_values_where_they_are_compared():
    model = weighted_model()
    x = np.array([3.0, 1.0])
    truth = np.array([2.0, 4.0])
    assert model.relative_error(x, truth) == pytest.approx(np.sqrt(47 / 88))
    assert model.relative_error(x, 0 * truth) == pytest.approx(np.sqrt(23))
    model.parameter_space.logarithmic = True
    model.compared = np.array([False, True])
    assert model.relative_error(np.log(x), np.log(truth)) == pytest.approx(0.75)


def test_a_result_reports_its_own_run():
    model = linear_model(MATRIX)
    data = model([3, 4])
    method = ifem.Landweber(step_size=0.01)
    options = {"noise_level": 0.25, "stop": ifem.FixedSteps(1), "truth": [3, 4]}
    result = ifem.solve(model, data, method=method, **options)
    x = 0.01 * data @ MATRIX
    np.testing.assert_allclose(result.fitted, MATRIX @ x)
    np.testing.assert_allclose(result.noise_std, 0.25 / np.sqrt(3))
    assert result.covariance is None
    assert repr(result).splitlines()[:5] == [
        "converged      the 1 steps asked for are done",
        "iterations     1",
        f"residual       {np.linalg.norm(data - MATRIX @ x):.4g} (from {np.linalg.norm(data):.4g})",
        "noise norm     0.25",
        f"relative error {np.linalg.norm(x - [3, 4]) / 5:.4g} (from 1)",
    ]
    assert result.counts.forward == 2


def estimates():
    values = np.array([1234.56789, -0.5, 0.0, 7.0])
    std = np.array([0.002, 0.125, 3.0, np.inf])
    covariance = np.full((4, 4), np.nan)
    correlation = np.array([[1, 0.81, 0.79], [0.81, 1, -0.95], [0.79, -0.95, 1]])
    covariance[:3, :3] = correlation * np.outer(std[:3], std[:3])
    covariance[3, 3] = np.inf
    return Estimates(tuple("abcd"), values, covariance, values - 2 * std, values + 3 * std, ("hm",))


def test_the_table_shows_the_digits_that_each_deviation_needs():
    assert estimates().rows() == [
        ("a", "1234.5679", "0.002", "0.000162%", "1234.5639 to 1234.5739"),
        ("b", "-0.5", "0.125", "25%", "-0.75 to -0.125"),
        ("c", "0", "3", "", "-6 to 9"),
        ("d", "7", "unknown", "", ""),
    ]


def test_strong_correlations_are_listed_from_the_strongest():
    header, *_, strongest, second, note = repr(estimates()).splitlines()
    assert header.split() == ["value", "deviation", "%", "95%", "limits"]
    assert strongest == "correlation of b and c: -0.950"
    assert second == "correlation of a and b: +0.810"
    assert note == "note: hm"


def test_the_summary_has_each_figure_under_its_name():
    summary = estimates().summary()
    assert summary["estimates"]["b"] == {"value": -0.5, "std": 0.125, "low": -0.75, "high": -0.125}
    np.testing.assert_allclose(summary["correlation"][0], [1, 0.81, 0.79, np.nan])


def test_a_range_is_open_unless_its_lower_end_is_admitted():
    require_range("x", 2.5, 2, 3)
    require_range("x", 2, 2, 3, closed=True)
    for value in (2, 3, 1, 4, np.nan):
        with pytest.raises(ifem.InputError, match="greater than 2 and less than 3"):
            require_range("x", value, 2, 3)
    for value in (-1, np.inf):
        with pytest.raises(ifem.InputError, match="at least 0 and finite"):
            require_range("x", value, closed=True)
    for value in (True, "1"):
        with pytest.raises(ifem.InputError, match="must be a number"):
            require_range("x", value)


def test_a_count_is_whole_and_large_enough():
    require_count("n", np.int64(1))
    for value in (0, 1.0, True):
        with pytest.raises(ifem.InputError, match="whole number of at least 1"):
            require_count("n", value)


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "result.json"
    with replacing(path) as scratch:
        scratch.write_text("first")
        assert not path.exists()
    with pytest.raises(OSError, match="full"), replacing(path) as scratch:
        scratch.write_text("sec")
        raise OSError("full")
    assert path.read_text() == "first"
    assert list(tmp_path.iterdir()) == [path]
