"""The error of the mesh in the limits, on models whose error is known in closed form."""

import numpy as np
import pytest
from scipy.stats import norm

import inverse_fem as ifem
from inverse_fem.uncertainty.budget.mesh import mesh_check_of

TIMES = np.linspace(0.5, 4, 8)
STD = 0.02
DEVIATION = STD / np.linalg.norm(TIMES)
ONE_SIDED_QUANTILE = 1.644854

allowing_doubts = pytest.mark.filterwarnings("ignore::inverse_fem.ModelErrorWarning")


def line(error):
    """Return F(x) = (x + error) t, so that a fit finds the slope less the error."""
    return ifem.ArrayModel(
        lambda x: (x + error) * TIMES, lambda x, h: h * TIMES, lambda x, d: [d @ TIMES], 1, 8
    )


def decay(step):
    """Return exp(−x t), with an error that is proportional to the step and depends on x."""

    def slope(x):
        return TIMES * np.exp(-x * TIMES) * (step - 1 - step * x * TIMES)

    return ifem.ArrayModel(
        lambda x: np.exp(-x * TIMES) * (1 + step * x * TIMES),
        lambda x, h: h * slope(x),
        lambda x, d: [d @ slope(x)],
        1,
        8,
        initial=1.0,
    )


def fit_line(*errors, **options):
    coarse, *finer = map(line, errors)
    return ifem.solve(coarse, 3 * TIMES, noise_std=STD, finer=finer, **options)


@allowing_doubts
@pytest.mark.parametrize("order", [1, 2, 3])
def test_three_levels_find_the_true_error_whatever_its_order(order):
    result = fit_line(*(0.1 / 2 ** (order * level) for level in range(3)))
    assert result.vector == pytest.approx(2.9)
    assert result.estimates.std == pytest.approx(DEVIATION)
    assert result.estimates.budget["mesh"].shift == pytest.approx(0.1)
    assert 3 + ONE_SIDED_QUANTILE * DEVIATION < result.estimates.high[0] < 3.014


@allowing_doubts
@pytest.mark.parametrize("error", [0.1, -0.1])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_two_levels_allow_for_any_order(order, error):
    estimates = fit_line(error, error / 2**order).estimates
    change = error * (1 - 1 / 2**order)
    half_width = ONE_SIDED_QUANTILE * np.hypot(DEVIATION, change / 3)
    ends = sorted([3 - error, 3 - error + 1.5 * change])
    assert estimates.low == pytest.approx(ends[0] - half_width)
    assert estimates.high == pytest.approx(ends[1] + half_width)
    assert estimates.low < 3 < estimates.high


@allowing_doubts
@pytest.mark.parametrize("shift", [0.3, 1.0, 4.0])
def test_the_limits_hold_the_truth_95_times_in_100_with_or_without_the_error(shift):
    estimates = fit_line(shift * DEVIATION, 0, 0).estimates
    for centre in (3, 3 - shift * DEVIATION):
        ends = norm.cdf([estimates.low[0], estimates.high[0]], centre, DEVIATION)
        assert np.ptp(ends) == pytest.approx(0.95, abs=1e-5)


def test_a_shift_of_half_a_deviation_is_where_the_doubt_begins():
    assert not fit_line(0.48 * DEVIATION, 0.12 * DEVIATION, 0.03 * DEVIATION).doubts
    with pytest.warns(ifem.ModelErrorWarning, match="mesh is too coarse.*0.52 dev.*refine the"):
        fit_line(0.52 * DEVIATION, 0.13 * DEVIATION, 0.0325 * DEVIATION)


def test_a_fine_mesh_costs_one_solve():
    finer = [line(0.01 * DEVIATION), line(0)]
    ifem.solve(line(0.04 * DEVIATION), 3 * TIMES, noise_std=STD, finer=finer)
    assert [model.counts.pde_solves for model in finer] == [1, 0]


def test_solutions_that_do_not_settle_are_reported():
    with pytest.warns(ifem.ModelErrorWarning, match="do not settle"):
        result = fit_line(0.5, 0.4, 0.3)
    assert result.estimates.high > 3


@allowing_doubts
def test_a_large_shift_is_corrected_for_the_curvature_of_the_model():
    data = np.exp(-0.8 * TIMES)
    result = ifem.solve(decay(0.2), data, noise_std=1e-3, finer=[decay(0.1), decay(0.05)])
    assert result.vector > 0.95
    shift = result.estimates.budget["mesh"].shift
    assert shift == pytest.approx(0.8 - result.vector, rel=0.005)


def test_a_finer_model_that_fails_leaves_the_fit_and_says_so():
    result = fit_line(0.1, np.nan)
    assert result.converged
    assert mesh_check_of(result) is None
    assert not result.estimates.budget["mesh"].checked
    assert "the finer model failed" in result.estimates.budget["mesh"].detail
    assert "not checked" in str(result)


@pytest.mark.parametrize("correlation", [None, 2.0])
def test_exact_data_gets_no_doubt(correlation):
    assert not ifem.solve(line(0.1), 3 * TIMES, finer=line(0), correlation=correlation).doubts


@allowing_doubts
def test_a_missing_reading_does_not_count():
    data = np.where(TIMES == 4, np.nan, 3 * TIMES)
    result = ifem.solve(line(0.1), data, noise_std=STD, finer=line(0.05))
    size = 0.05 * np.sqrt(np.mean(TIMES[:-1] ** 2)) / STD
    assert mesh_check_of(result).change_in_noise == pytest.approx(size)


@pytest.mark.parametrize(
    ("finer", "message"),
    [
        (2, "must be a model"),
        ([], "must be a model"),
        (ifem.ArrayModel(np.sin, np.add, np.add, 1, 3), "same readings"),
        (ifem.ArrayModel(np.sin, np.add, np.add, 2, 8), "same unknowns"),
    ],
)
def test_a_wrong_finer_model_is_refused(finer, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.solve(line(0.1), 3 * TIMES, finer=finer)


def slope_and_bend(error, bend):
    """Return the line with a further error, which no slope can take up."""
    shape = TIMES**2 - TIMES * (TIMES**2 @ TIMES) / (TIMES @ TIMES)
    bow = bend * shape / np.sqrt(np.mean(shape**2))
    return ifem.ArrayModel(
        lambda x: (x + error) * TIMES + bow,
        lambda x, h: h * TIMES,
        lambda x, d: [d @ TIMES],
        1,
        8,
    )


@allowing_doubts
@pytest.mark.parametrize("change", [0.48, 0.52])
def test_readings_that_change_by_half_the_noise_are_a_doubt_without_any_shift(change):
    result = ifem.solve(slope_and_bend(0, change * STD), 3 * TIMES, noise_std=STD, finer=line(0))
    assert any("too coarse" in doubt for doubt in result.doubts) == (change > 0.5)


@allowing_doubts
def test_changes_that_turn_leave_a_larger_allowance():
    size = np.sqrt(np.mean(TIMES**2))
    finer = [slope_and_bend(0.02, 0), slope_and_bend(0.02 - 0.6 * 0.04, 0.8 * 0.04 * size)]
    result = ifem.solve(line(0.1), 3 * TIMES, noise_std=STD, finer=finer)
    remainder = mesh_check_of(result).remainder
    assert remainder.expected == pytest.approx(1.0)
    assert remainder.allowance == pytest.approx(np.hypot(1 - 0.6, 0.8))


@allowing_doubts
def test_a_correction_that_has_not_settled_widens_the_limits(monkeypatch):
    monkeypatch.setattr("inverse_fem.uncertainty.budget.mesh._MOST_CORRECTIONS", 0)
    mesh = fit_line(0.1, 0.025, 0.00625).estimates.budget["mesh"]
    assert mesh.std == pytest.approx(np.hypot(0.1 / 2, 0.15 * 0.01875))


@allowing_doubts
def test_a_fit_that_has_not_converged_gets_no_check_and_no_inputs():
    finer = decay(0.1)
    inputs = {"Q": ifem.Uncertain(np.ones(1), 0.1)}
    method = ifem.LeastSquares(max_iterations=1)
    result = ifem.solve(decay(0.2), np.exp(-3 * TIMES), method=method, finer=finer, inputs=inputs)
    assert finer.counts.pde_solves == 0
    assert result.estimates.budget["mesh"].detail == "not checked: the fit has not converged"
    assert any("uncertainty of Q: the fit has not converged" in doubt for doubt in result.doubts)
