"""MAP at saddles, with unknown noise and under log-normal priors, and its linear solvers."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import inverse_fem as ifem
from inverse_fem.core.spaces import ArraySpace, ProductSpace, Space
from inverse_fem.methods.algebra.krylov import LearningSolver
from inverse_fem.methods.most_probable.bounded import bounded_step
from tests.problems import linear_model
from tests.uncertainty.linear_problems import Profile

TIMES = np.linspace(0.1, 2, 12)
LINE = np.column_stack([np.ones(5), np.arange(5.0)])
READINGS = np.array([1.02, 2.95, 5.11, 6.98, 8.93])


def model_of(function, parameters, readings=12, **options):
    """A model whose derivatives come from complex steps."""

    def jacobian(x):
        return np.array([function(x + 1e-30j * unit).imag for unit in np.eye(len(x))]).T * 1e30

    return ifem.ArrayModel(
        function,
        lambda x, h: jacobian(x) @ h,
        lambda x, d: d @ jacobian(x),
        parameters,
        readings,
        **options,
    )


def wave(x):
    return x[0] * np.sin(x[1] * TIMES)


def product_of_three(x):
    return x[0] * x[1] * x[2] * TIMES


def two_decays(x):
    return np.exp(-x[0] * TIMES) + np.exp(-x[1] * TIMES)


@pytest.mark.parametrize(
    ("function", "truth", "options"),
    [
        (wave, [3.0, 0.9], {}),
        (wave, [3.0, 0.9], {"bounds": (0, None)}),
        (wave, [-3.0, -0.9], {"bounds": (None, 0)}),
        (product_of_three, [2.0, 2.0, 2.0], {}),
        (two_decays, [0.3, 4.0], {"initial": 1.0}),
    ],
)
@pytest.mark.parametrize("noise_std", [0.01, None])
def test_map_leaves_a_symmetric_start(function, truth, options, noise_std):
    data = function(np.array(truth)) + np.random.default_rng(0).normal(0, 0.01, 12)
    method = ifem.MAP(ifem.Gaussian(0.0, 3.0))
    model = model_of(function, len(truth))
    result = ifem.solve(model, data, noise_std=noise_std, method=method, **options)
    assert result.converged
    np.testing.assert_allclose(result.fitted, function(np.array(truth)), atol=0.02)


def test_map_leaves_a_field_of_zero_that_enters_by_its_square():
    model = model_of(lambda x: x**2, Profile(12))
    result = ifem.solve(model, 1 + TIMES, noise_std=0.01, method=ifem.MAP(ifem.Gaussian(0.0, 3.0)))
    assert result.converged
    np.testing.assert_allclose(result.vector**2, 1 + TIMES, rtol=1e-3)


def test_a_prior_that_outweighs_the_curvature_keeps_the_start():
    model = model_of(lambda x: x**2, 1, 1)  # U = ½(1 − x²)² + x²/(2s²), so s² = ½ is the edge
    narrow = ifem.solve(model, [1.0], noise_std=1.0, method=ifem.MAP(ifem.Gaussian(0.0, 0.7)))
    assert narrow.converged
    assert narrow.vector[0] == 0
    assert narrow.notes == ("the readings do not depend on parameter here; it keeps its prior",)
    wide = ifem.solve(model, [1.0], noise_std=1.0, method=ifem.MAP(ifem.Gaussian(0.0, 1.0)))
    assert abs(wide.vector[0]) == pytest.approx(np.sqrt(0.5), rel=1e-5)


def test_noise_that_no_reading_is_left_to_show_gives_no_deviations():
    method = ifem.MAP(ifem.Gaussian(0.0, 10.0))
    result = ifem.solve(linear_model(LINE[:2]), READINGS[:2], method=method)
    assert np.isnan(result.estimates.std).all()
    assert "no readings are left over" in result.notes[0]
    with pytest.warns(UserWarning, match="no readings are left over"):
        ifem.laplace(result)
    with pytest.raises(ifem.InputError, match="no readings are left over"):
        ifem.sample(result)


def test_limits_follow_student_where_the_data_decides_and_gauss_where_the_prior_does():
    matrix = np.column_stack([LINE, 1e-9 * np.arange(5) ** 2])
    method = ifem.MAP(ifem.Gaussian(0.0, [1e4, 1e4, 2.0]))
    estimates = ifem.solve(linear_model(matrix), READINGS, method=method).estimates
    line = stats.linregress(np.arange(5), READINGS)
    expected = [stats.t.ppf(0.975, 3) * line.stderr, stats.norm.ppf(0.975) * 2]
    np.testing.assert_allclose((estimates.high - estimates.values)[1:], expected, rtol=0.01)


def test_each_kind_of_data_gets_its_own_noise():
    kinds = ProductSpace({"fine": ArraySpace(5), "rough": ArraySpace(5)})
    model = linear_model(np.kron(np.eye(2), LINE), data=kinds)
    data = np.append(READINGS, 300 * READINGS[::-1])
    result = ifem.solve(model, data, method=ifem.MAP(ifem.Gaussian(0.0, 1e7)))
    noise = np.sqrt(np.linalg.lstsq(LINE, READINGS)[1][0] / 3)
    np.testing.assert_allclose(result.noise_std, np.repeat([noise, 300 * noise], 5), rtol=0.01)


def test_a_log_normal_prior_has_its_mode_and_limits_in_the_logarithm():
    model = linear_model(np.array([[3.0]]))
    method = ifem.MAP(ifem.LogNormal(2.0, 0.5))
    result = ifem.solve(model, [12.0], noise_std=4.0, method=method, initial=0.01)

    def slope(z):
        return (3 * np.exp(z) - 12) * 3 * np.exp(z) / 16 + (z - np.log(2)) / 0.25

    mode = np.exp(optimize.brentq(slope, 0, 2))
    spread = ((3 * mode / 4) ** 2 + 4) ** -0.5
    estimates = result.estimates
    assert [estimates.values[0], estimates.std[0]] == pytest.approx([mode, mode * spread])
    classical = ifem.solve(model, [12.0], noise_std=4.0, method=method, initial=1.0, budget=False)
    assert classical.estimates.low[0] == pytest.approx(mode * np.exp(-1.959964 * spread))

    def cost(x):
        return ((3 * x - 12) / 4) ** 2 + (np.log(x / 2) / 0.5) ** 2

    profile_limit = optimize.brentq(lambda x: cost(x) - cost(mode) - 1.959964**2, 0.1, mode)
    assert estimates.low[0] == pytest.approx(profile_limit, rel=0.02)
    assert ifem.laplace(result).interval()[0] == pytest.approx(estimates.low)


@pytest.mark.parametrize(
    ("count", "ratio", "warns"),
    [(100, 1.45, False), (100, 1.55, True), (4, 2.4, False), (4, 2.6, True)],
)
def test_a_misfit_far_above_the_noise_is_a_warning(count, ratio, warns):
    data = 0.2 * ratio * (-1.0) ** np.arange(count)
    with warnings.catch_warnings(record=True, action="always") as caught:
        ifem.solve(
            linear_model(np.ones((count, 1))), data, noise_std=0.2, method=ifem.MAP(ifem.Gaussian())
        )
    assert [f"{ratio} times" in str(warning.message) for warning in caught] == [True] * warns


def test_a_number_on_a_bound_is_named_and_a_fixed_one_is_not():
    method = ifem.MAP(ifem.Gaussian(0.0, 10.0))
    bounds = ([1.0, -np.inf], [1.0, 1.97])
    result = ifem.solve(linear_model(LINE), READINGS, noise_std=0.1, method=method, bounds=bounds)
    assert result.vector.tolist() == [1.0, 1.97]
    assert result.notes == ("parameter[1] sits on a bound; the deviations ignore the bound",)


@pytest.fixture
def system():
    """The Hessians of a misfit and of a prior, and a right-hand side."""
    random = np.random.default_rng(0)
    rows = random.normal(size=(9, 6))
    return rows.T @ rows, np.diag(random.uniform(0.5, 3, 6)), random.normal(size=6)


def test_conjugate_gradients_learn_the_inverse_and_follow_a_change_of_the_noise(system):
    misfit, prior, rhs = system
    solver = LearningSolver(Space((6,)), lambda dual: dual / np.diag(prior))
    solution, count = solver.solve(
        (misfit + prior).__matmul__, rhs, np.array, lambda _, share: share < 1e-20
    )
    assert count == 6
    np.testing.assert_allclose(solution, np.linalg.solve(misfit + prior, rhs))
    np.testing.assert_allclose(
        solver.precondition(rhs[::-1]), np.linalg.solve(misfit + prior, rhs[::-1])
    )

    # The steps are conjugate in both matrices only if these are multiples of each other.
    solver.reweigh(3.0, (0.25 * (misfit + prior)).__matmul__)
    np.testing.assert_allclose(solver.precondition(rhs), solution / (3 * 0.75 + 0.25))


def test_conjugate_gradients_go_downhill_where_the_curvature_is_negative():
    solver = LearningSolver(Space((2,)), lambda dual: 2 * dual)
    solution, count = solver.solve(np.negative, np.array([1.0, 3.0]), np.array, lambda *_: False)
    assert (solution.tolist(), count) == ([2.0, 6.0], 0)


def test_a_step_that_meets_a_bound_is_solved_again_for_the_other_entries():
    hessian = np.array([[1.0, 0.99], [0.99, 1.0]])
    descent = hessian @ [5.0, -4.0]

    def solve(rhs, restrict):
        free = restrict(np.ones(2))
        return np.linalg.pinv(hessian * np.outer(free, free)) @ rhs

    room = (np.full(2, -np.inf), np.array([0.01, np.inf]))
    step = bounded_step(Space((2,)), hessian.__matmul__, descent, np.ones(2), room, solve)
    np.testing.assert_allclose(step, [0.01, descent[1] - 0.99 * 0.01])
