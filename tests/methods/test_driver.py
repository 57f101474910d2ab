"""The driver: every method with every rule and kind of model, failures, and bad arguments."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import inverse_fem as ifem
from inverse_fem.study.methods import METHODS
from tests.problems import COMM, blur, bump, coefficient, grid, growth, linear_model

MINIMISING = ("least-squares", "map", "evidence")
REGULARISING = [name for name in METHODS if name not in ("auto", *MINIMISING)]
RULES = {
    "discrepancy": ifem.Discrepancy(1.5),
    "nesterov": ifem.NesterovDiscrepancy(1e-6, 0.01),
    "plateau": ifem.Plateau(),
    "stagnation": ifem.Stagnation(),
    "gradient": ifem.SmallGradient(1e-9),
    "step": ifem.SmallStep(1e-9),
    "either": ifem.FixedSteps(2) | ifem.Plateau(),
}


def nonsmooth():
    model = ifem.nonsmooth_model(ifem.box_mesh(COMM, [6, 6]))
    return model, lambda x: 20 * np.sin(2 * np.pi * x[0]) * np.sin(np.pi * x[1])


def electrodes():
    problem = ifem.load_problem("eit-tank", {"noise.level": 0})
    return problem.model, problem.truth


KINDS = {
    "array": blur,
    "stationary": lambda: coefficient(observe=ifem.PointSensors(grid(5))),
    "transient": growth,
    "nonsmooth": nonsmooth,
    "electrodes": electrodes,
}


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    model, truth = KINDS[request.param]()
    return model, *ifem.add_noise(model, model(truth), relative=1e-3)


@pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")
@pytest.mark.parametrize("name", REGULARISING)
def test_every_method_runs_with_every_stopping_rule(case, name):
    model, data, delta = case
    method = METHODS[name](max_iterations=3)
    runs = [
        ifem.solve(model, data, noise_level=delta, method=method, stop=r) for r in RULES.values()
    ]
    for result in runs:
        assert result.residual < result.history[0].residual, result
        assert result.converged or "limit" in result.reason or "levelled" in result.reason
        assert result.history[1].residual == pytest.approx(runs[0].history[1].residual)
    assert (runs[-1].iterations, runs[-1].converged) == (2, True)


@pytest.mark.parametrize("name", REGULARISING)
def test_every_method_reaches_the_discrepancy_and_nears_the_truth(name):
    model, truth = blur()
    data, delta = ifem.add_noise(model, model(truth), relative=1e-2)
    result = ifem.solve(model, data, noise_level=delta, method=METHODS[name](), truth=truth)
    assert result.converged
    assert result.relative_error < 0.15


def test_a_mixture_that_no_paper_has():
    model, truth = nonsmooth()
    data, delta = ifem.add_noise(model, model(truth), relative=1e-2)
    method = ifem.RangeRelaxedLM(inertia=ifem.SafeguardedInertia(0.2), penalty=ifem.Differences(1))
    result = ifem.solve(model, data, noise_level=delta, method=method, truth=truth)
    assert result.converged
    assert result.relative_error < 0.1


@given(st.floats(-8, 8), st.floats(-8, 8))
def test_the_default_method_does_not_depend_on_units(of_x, of_y):
    model, truth = blur()
    data, delta = ifem.add_noise(model, model(truth), relative=1e-3)
    a, b = 10**of_x, 10**of_y
    scaled = ifem.ArrayModel(
        lambda x: b * model(x / a),
        lambda x, h: b * model.linearize(x / a).apply(h / a),
        lambda x, d: b / a * model.linearize(x / a).transpose(d),
        30,
        200,
    )
    plain = ifem.solve(model, data, noise_level=delta)
    result = ifem.solve(scaled, b * data, noise_level=b * delta)
    assert result.iterations == plain.iterations
    np.testing.assert_allclose(result.vector / a, plain.vector, atol=1e-6)


@pytest.mark.parametrize("name", REGULARISING)
def test_positive_parameters_stay_positive(name):
    model = ifem.ArrayModel(lambda x: x, lambda x, h: h, lambda x, d: d, 3, 3, positive=True)
    least = []
    ifem.solve(
        model,
        [2.0, -5, 0.5],
        method=METHODS[name](),
        stop=ifem.FixedSteps(8),
        callback=lambda state: least.append(state.parameter.min()),
    )
    assert 0 < min(least) < 0.1


@pytest.mark.parametrize("seed", range(5))
def test_an_unknown_noise_level_returns_a_good_earlier_iterate(seed):
    model, truth = blur(400)
    data, delta = ifem.add_noise(model, model(truth), relative=1e-2, seed=seed)
    iterates = []
    result = ifem.solve(model, data, truth=truth, callback=lambda s: iterates.append(s.parameter))
    assert result.converged
    assert result.iterations < len(result.history) - 1
    np.testing.assert_array_equal(result.vector, iterates[result.iterations])
    assert (
        result.relative_error
        < 1.5 * ifem.solve(model, data, noise_level=delta, truth=truth).relative_error
    )


def test_an_unreachable_discrepancy_warns_and_does_not_overfit():
    model, truth = blur()
    data, delta = ifem.add_noise(model, model(truth), relative=1e-2)
    with pytest.warns(ifem.ModelErrorWarning, match="cannot be reached"):
        result = ifem.solve(model, data, noise_level=delta / 5, truth=truth)
    assert not result.converged
    assert result.relative_error < 0.2


def fragile(limit):
    def forward(x):
        if x.max() > limit:
            raise ifem.SolveError("too hot")
        return x**3

    return ifem.ArrayModel(
        forward, lambda x, h: 3 * x**2 * h, lambda x, d: 3 * x**2 * d, 1, 1, initial=1
    )


def test_a_failed_solve_shortens_the_step():
    result = ifem.solve(
        fragile(3.1), [27.0], noise_level=1e-6, method=ifem.GeometricLM(damping=1e-6)
    )
    assert result.converged
    assert result.history[1].step_length < 1
    assert result.vector == pytest.approx([3], abs=1e-5)


def test_a_solve_that_keeps_failing_ends_with_its_reason_and_the_last_good_iterate():
    result = ifem.solve(fragile(2.0), [27.0], noise_level=1e-6)
    assert not result.converged
    assert "too hot" in result.reason
    assert 1.9 < result.vector[0] <= 2


def test_exact_data_is_fitted():
    matrix = np.random.default_rng(0).normal(size=(9, 5))
    result = ifem.solve(linear_model(matrix), matrix @ np.arange(5.0), noise_level=0)
    assert result.converged
    np.testing.assert_allclose(result.parameter, np.arange(5.0), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"noise_level": -1}, "noise_level must be at least 0"),
        ({"noise_std": 0}, "noise_std must be positive"),
        ({"data": np.zeros(7)}, r"shape \(7,\); the model needs \(200,\)"),
        ({"data": np.full(200, np.nan)}, "every reading is missing"),
        ({"data": np.full(200, np.inf)}, "infinite"),
        ({"bounds": (2, 1)}, "lower bound is above"),
        ({"initial": np.nan}, "not finite"),
        ({"method": ifem.GeometricLM}, "like RangeRelaxedLM.., not GeometricLM"),
        ({"stop": ifem.Plateau}, "stop must be something like"),
        ({"resume": "c.npz"}, "resume must be something like"),
        ({"method": ifem.GeometricLM(penalty=ifem.L2)}, "a penalty is an object"),
        ({"stop": ifem.Discrepancy()}, "needs noise_level"),
        ({"method": ifem.GeometricLM(penalty=ifem.H1())}, "needs a finite element unknown"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.solve(blur()[0], **{"data": np.ones(200), **arguments})


def test_the_checks_catch_wrong_derivatives():
    def model(tangent, transpose):
        return ifem.ArrayModel(
            lambda x: x**2,
            lambda x, h: tangent * x * h,
            lambda x, d: transpose * x * d,
            5,
            5,
            initial=1,
        )

    assert ifem.taylor_test(model(2, 2)).passed
    assert ifem.adjoint_test(model(2, 2)).passed
    assert not ifem.taylor_test(model(2.002, 2.002)).passed
    assert not ifem.adjoint_test(model(2, 2 + 1e-7)).passed


def test_results_show_themselves_in_a_notebook():
    model, _ = coefficient()
    data, delta = ifem.add_noise(model, model(bump), relative=1e-2)
    result = ifem.solve(model, data, noise_level=delta, truth=bump)
    np.testing.assert_array_equal(result.parameter.x.array, result.vector)
    assert f"<td>{result.iterations}</td>" in result._repr_html_()
    figure = ifem.plot_reconstruction(result, bump)
    assert figure._repr_png_().startswith(b"\x89PNG")
    line = (np.arange(300) + 0.5) / 300
    drawn = figure.axes[1].images[0].get_array()
    np.testing.assert_allclose(drawn, bump(np.meshgrid(line, line)), atol=0.15)
    residuals = ifem.plot_convergence(result).axes[0].lines[0].get_ydata()
    assert list(residuals) == [record.residual for record in result.history]


@pytest.mark.parametrize("seed", range(3))
def test_an_unknown_noise_level_with_too_few_readings_for_a_plateau(seed):
    model, truth = coefficient(20, observe=ifem.PointSensors(grid(9)))
    data, delta = ifem.add_noise(model, model(truth), relative=0.01, seed=seed)
    options = {"method": ifem.RangeRelaxedLM(penalty=ifem.H1()), "truth": truth}
    result = ifem.solve(model, data, **options)
    assert "too few" in result.reason
    assert (
        result.relative_error
        < 1.5 * ifem.solve(model, data, noise_level=delta, **options).relative_error
    )


def test_readings_that_say_nothing_of_their_noise():
    result = ifem.solve(linear_model(np.eye(3)), [1.0, 2, 3])
    assert not result.converged
    assert "state the noise" in result.reason


def test_a_run_that_the_bounds_hold_ends_at_once():
    options = {"noise_level": 0.1, "bounds": (0, None), "method": ifem.RangeRelaxedLM()}
    result = ifem.solve(linear_model(np.eye(2)), [-1.0, -2.0], **options)
    assert (result.converged, result.iterations) == (False, 1)
    assert "bounds" in result.reason


def test_resuming_with_other_data_is_refused():
    model, truth = blur()
    state = ifem.solve(model, model(truth), stop=ifem.FixedSteps(2)).state
    with pytest.raises(ifem.InputError, match="other data or another model"):
        ifem.solve(model, model(truth)[::-1], resume=state)


def test_a_parameter_of_the_wrong_size_is_refused():
    for model, _ in (blur(), coefficient(), growth()):
        with pytest.raises(ifem.InputError, match="the parameter has shape"):
            model.linearize(np.ones(3))
