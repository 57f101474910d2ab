"""Steps against dense linear algebra, and the rules that choose their parts."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import cg

import inverse_fem as ifem
from tests.problems import blur, coefficient, dense, grid, linear_model, square

EXACT = ifem.Krylov(1e-10)
seeds = st.integers(0, 10_000)


def take(model, data, method, steps=1, **options):
    return ifem.solve(model, data, method=method, stop=ifem.FixedSteps(steps), **options)


@given(seeds, st.integers(2, 12), st.integers(2, 12), st.floats(-4, 2))
def test_the_step_equals_a_dense_solve_in_weighted_spaces(seed, rows, columns, power):
    random = np.random.default_rng(seed)
    matrix, data = random.normal(size=(rows, columns)), random.normal(size=rows)
    inner, outer = random.uniform(0.1, 5, columns), random.uniform(0.1, 5, rows)
    model = linear_model(matrix, ifem.ArraySpace(columns, inner), ifem.ArraySpace(rows, outer))
    result = take(model, data, ifem.GeometricLM(damping=10**power, krylov=EXACT))
    normal = matrix.T * outer
    step = np.linalg.solve(normal @ matrix + 10**power * np.diag(inner), normal @ data)
    np.testing.assert_allclose(result.vector, step, atol=1e-7 * np.abs(step).max())
    assert result.history[1].linear_residual == pytest.approx(result.residual, rel=1e-6, abs=1e-10)


@given(seeds, st.integers(1, 3))
def test_a_singular_penalty_leaves_its_null_space_free(seed, order):
    random = np.random.default_rng(seed)
    matrix, data = random.normal(size=(9, 12)), random.normal(size=9)
    scaling = np.diff(np.eye(12), order, axis=0)
    method = ifem.GeometricLM(damping=3.0, penalty=ifem.MatrixPenalty(scaling), krylov=EXACT)
    step = np.linalg.solve(matrix.T @ matrix + 3 * scaling.T @ scaling, matrix.T @ data)
    np.testing.assert_allclose(take(linear_model(matrix), data, method).vector, step, atol=1e-7)


def test_a_null_vector_shared_with_the_model_is_reported():
    differences = np.diff(np.eye(8), axis=0)
    method = ifem.SingularScalingLM(penalty=ifem.MatrixPenalty(differences))
    with pytest.raises(ifem.InputError, match="share a null vector"):
        take(linear_model(differences), np.arange(7.0), method)


@pytest.mark.parametrize(
    "penalty",
    [
        ifem.L2(2.0),
        ifem.H1(),
        ifem.Seminorm(1),
        ifem.Seminorm(2),
        ifem.Differences(2),
        ifem.Matern(),
    ],
    ids=repr,
)
def test_the_finite_element_step_equals_a_dense_solve(penalty):
    model, truth = coefficient(5, observe=ifem.PointSensors(grid(4) ** 1.3))
    space, data = model.parameter_space, model(truth)
    at_start = model.linearize(model.initial)
    jacobian = dense(at_start.apply, space.size)
    hessian = jacobian.T @ jacobian + 1e-3 * dense(penalty.metric(space).apply, space.size)
    step = np.linalg.solve(hessian, jacobian.T @ (data - at_start.value))
    result = take(model, data, ifem.GeometricLM(damping=1e-3, penalty=penalty, krylov=EXACT))
    np.testing.assert_allclose(result.vector, step, atol=1e-6 * np.abs(step).max())


@given(seeds, st.integers(1, 4))
def test_a_fixed_number_of_iterations_is_conjugate_gradients(seed, count):
    random = np.random.default_rng(seed)
    matrix, data = random.normal(size=(15, 10)), random.normal(size=15)
    expected, _ = cg(matrix.T @ matrix + np.eye(10), matrix.T @ data, rtol=0, maxiter=count)
    method = ifem.GeometricLM(damping=1.0, krylov=ifem.Krylov(0, count))
    result = take(linear_model(matrix), data, method)
    np.testing.assert_allclose(result.vector, expected, atol=1e-10)
    assert (result.counts.tangent, result.counts.adjoint) == (count, count)


@given(seeds)
def test_gauss_newton_on_a_linear_model_is_tikhonov_at_the_last_damping(seed):
    random = np.random.default_rng(seed)
    matrix, data, start = random.normal(size=(6, 9)), random.normal(size=6), random.normal(size=9)
    method = ifem.GaussNewton(damping=4.0, krylov=EXACT)
    result = take(linear_model(matrix), data, method, 3, initial=start)
    offset = np.linalg.solve(matrix.T @ matrix + np.eye(9), matrix.T @ (data - matrix @ start))
    np.testing.assert_allclose(result.vector, start + offset, atol=1e-8)


def test_nesterov_follows_its_recurrence_with_projection():
    random = np.random.default_rng(1)
    matrix, data = random.normal(size=(8, 5)), 10 * random.normal(size=8)
    x = previous = np.zeros(5)
    for k in range(12):
        z = x + (k - 1) / (k + 3) * (x - previous)
        previous, x = x, z + 0.02 * matrix.T @ (data - matrix @ z)
        x = x * min(1, 2 / np.linalg.norm(x))
    assert np.linalg.norm(x) == pytest.approx(2)
    method = ifem.Nesterov(step_size=0.02, friction=4, radius=2.0)
    np.testing.assert_allclose(take(linear_model(matrix), data, method, 12).vector, x, atol=1e-12)


@pytest.mark.parametrize("safeguarded", [False, True])
def test_inertial_lm_follows_its_recurrence_and_answers_with_w(safeguarded):
    random = np.random.default_rng(2)
    matrix, data = random.normal(size=(8, 5)), 10 * random.normal(size=8)
    x = w = np.zeros(5)
    for k in range(1, 6):
        previous = x
        x = w + np.linalg.solve(matrix.T @ matrix + 9 * np.eye(5), matrix.T @ (data - matrix @ w))
        move = np.linalg.norm(x - previous)
        theta = min(0.6, 1 / (k * move) ** 2, 1 / (k**2 * move)) if safeguarded else 0.6
        w = x + theta * (x - previous)
    inertia = ifem.SafeguardedInertia(0.6) if safeguarded else 0.6
    method = ifem.InertialLM(inertia=inertia, damping=9.0, krylov=EXACT)
    result = take(linear_model(matrix), data, method, 5)
    np.testing.assert_allclose(result.vector, w, atol=1e-8)
    assert result.residual == pytest.approx(np.linalg.norm(data - matrix @ w))


def test_the_estimated_step_size_is_just_below_the_limit():
    matrix = np.diag([5.0, 3, 2, 1])
    result = take(linear_model(matrix), np.ones(4), ifem.Landweber())
    assert 1 / result.history[1].damping == pytest.approx(0.9 / 25, rel=0.02)


def test_hanke_meets_its_equation():
    model, truth = blur()
    history = take(model, model(truth), ifem.HankeLM(contraction=0.4), 5, noise_level=1e-9).history
    for before, record in pairwise(history):
        assert record.linear_residual**2 == pytest.approx(0.4 * before.residual**2)


@given(seeds, st.sampled_from([0.1, 0.5, 0.9]), st.sampled_from([None, 1e-9, 1e4]))
def test_range_relaxed_residuals_lie_in_their_ranges(seed, ratio, damping):
    model, truth = blur()
    data, delta = ifem.add_noise(model, model(truth), relative=1e-3, seed=seed)
    method = ifem.RangeRelaxedLM(
        damping=damping, ratio=ratio, nonlinearity=0.4, progress=0.1, tau=3.0, eager=False
    )
    result = ifem.solve(model, data, noise_level=delta, method=method)
    assert result.converged
    for before, record in pairwise(result.history):
        low = (1 + 0.1 / 3) * 0.4 * before.residual + 1.4 * delta
        assert low <= record.linear_residual <= 0.1 * low + 0.9 * before.residual


def test_the_range_search_costs_no_further_solves():
    model, truth = blur()
    result = take(model, model(truth), ifem.RangeRelaxedLM(), 3, noise_level=1e-6)
    assert result.counts.tangent == sum(record.krylov_iterations for record in result.history)
    assert result.counts.forward == 4


@given(seeds)
def test_bounds_lead_to_the_constrained_minimum(seed):
    random = np.random.default_rng(seed)
    matrix, data = random.normal(size=(20, 6)), 3 * random.normal(size=20)
    expected = lsq_linear(matrix, data, (-0.3, 0.5), tol=1e-14, method="bvls").x
    method = ifem.GeometricLM(damping=30.0, ratio=1, krylov=EXACT)
    result = take(linear_model(matrix), data, method, 100, bounds=(-0.3, 0.5))
    np.testing.assert_allclose(result.vector, expected, atol=1e-4)


@given(seeds)
def test_deviations_and_missing_readings_give_weighted_least_squares(seed):
    random = np.random.default_rng(seed)
    matrix, data = random.normal(size=(12, 4)), random.normal(size=12)
    deviations = random.uniform(0.1, 3, 12)
    data[[2, 7]] = np.nan
    kept = ~np.isnan(data)
    expected = np.linalg.lstsq((matrix / deviations[:, None])[kept], (data / deviations)[kept])[0]
    method = ifem.GeometricLM(damping=1e-12, krylov=EXACT)
    result = take(linear_model(matrix), data, method, noise_std=deviations)
    np.testing.assert_allclose(result.vector, expected, atol=1e-7)
    assert result.noise_level == pytest.approx(10**0.5)


@pytest.mark.parametrize(
    ("penalty", "field", "value"),
    [
        (ifem.H1(length=2.0), lambda x: 3 * x[0], 3 + 4 * 9),
        (ifem.Seminorm(1), lambda x: 3 * x[0] + 7, 9),
        (ifem.Seminorm(2), lambda x: x[0] ** 2 + x[0] * x[1] + x[1], 4 + 2),
    ],
)
def test_penalties_have_their_closed_forms(penalty, field, value):
    space = ifem.FieldSpace(square(4, degree=2)[1])
    x = space.vector(field)
    assert space.pair(penalty.metric(space).apply(x), x) == pytest.approx(value)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_differences_are_those_along_the_grid_lines(order):
    space = ifem.FieldSpace(square(5, cell_type="tensor", spacing="chebyshev")[1])
    x, metric = space.random(0), ifem.Differences(order).metric(space)
    table = x[np.lexsort(space.points.round(9).T)].reshape(6, 6)
    expected = sum((np.diff(table, order, axis=axis) ** 2).sum() for axis in (0, 1))
    assert space.pair(metric.apply(x), x) == pytest.approx(expected)
    assert len(metric.null_space) == order**2


def test_total_variation_keeps_an_edge_better_than_h1():
    _, space, _ = square(16)
    model = ifem.StationaryModel(
        lambda u, m, v: (u - m) * v * ifem.FieldSpace(space).measure, space, space
    )

    def step(x):
        return 1.0 * (x[0] > 0.53)

    data, delta = ifem.add_noise(model, model(step), relative=0.1)
    errors = [
        ifem.solve(
            model, data, noise_level=delta, method=ifem.GaussNewton(penalty=p), truth=step
        ).relative_error
        for p in (ifem.TotalVariation(), ifem.H1())
    ]
    assert errors[0] < 0.7 * errors[1]
