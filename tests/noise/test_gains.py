"""Gains of groups of readings, against fits in which they are plain unknowns."""

import numpy as np
import pytest
import scipy
import ufl

import inverse_fem as ifem
from inverse_fem.core.complex import ComplexSpace
from inverse_fem.noise import Misfit, Point
from inverse_fem.noise.gains import Gains
from tests.problems import laplace, square

FREQUENCIES = np.repeat([3.0, 1.0, 2.0], 8)
PLACES = np.tile(np.linspace(0.2, 1.9, 8), 3)
GAINS = np.repeat([0.7 * np.exp(2j), 1.3j, 40.0], 8)
TRUTH = np.array([0.9, 0.4])


def waves(x, bias=0.0):
    return np.exp((1j * x[0] * FREQUENCIES - x[1] - bias) * PLACES)


class Waves(ifem.ForwardModel):
    """A wave has a slowness and a damping. Any further unknowns scale it."""

    def __init__(self, size=2, is_complex=True, bias=0.0):
        readings = ifem.ArraySpace(len(PLACES))
        super().__init__(ifem.ArraySpace(size), ComplexSpace(readings) if is_complex else readings)
        self.bias = np.array([bias])
        self.is_complex = is_complex

    def labels(self):
        parts = 2 if self.is_complex else 1
        return {"frequency": FREQUENCIES.repeat(parts), "x": PLACES.repeat(parts)}

    def entries(self, values):
        return np.ascontiguousarray(values).view(float) if self.is_complex else values.real

    def linearize(self, x):
        value = waves(x, self.bias[0]) * np.exp(x[2:].sum())
        rates = [1j * FREQUENCIES * PLACES, -PLACES, *[1 + 0 * PLACES] * (len(x) - 2)]
        return Tangent(self, self.entries(value), self.entries(np.array(rates) * value))


class Tangent(ifem.Linearization):
    def __init__(self, model, value, columns):
        super().__init__(model, value)
        self.columns = columns

    def apply(self, direction):
        return direction @ self.columns

    def transpose(self, dual):
        return self.columns @ dual


def measured(seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.01, 2 * len(PLACES)).view(complex)
    return GAINS * (waves(TRUTH) + noise)


def joint_fit(data, whiten):
    """Return the numbers and the gains, and their covariance, from SciPy's fit of all eight."""

    def residual(z):
        return whiten((data - z[2:].copy().view(complex).repeat(8) * waves(z)).view(float))

    start = np.concatenate([TRUTH, GAINS[::8].copy().view(float)])
    fit = scipy.optimize.least_squares(residual, start, "3-point", xtol=1e-14, ftol=1e-14)
    variance = 2 * fit.cost / (len(fit.fun) - len(start))
    return fit.x, np.linalg.inv(fit.jac.T @ fit.jac)[:2, :2], variance


def test_numbers_gains_and_deviations_equal_those_of_a_joint_fit():
    data = measured()
    result = ifem.solve(Waves(), data, gains="frequency", initial=[0.8, 0.5])
    values, covariance, variance = joint_fit(data, lambda residual: residual)

    assert result.vector == pytest.approx(values[:2], rel=1e-5)
    assert result.covariance == pytest.approx(variance * covariance, rel=5e-3, abs=1e-9)
    assert [gain.labels for gain in result.gains] == [{"frequency": f} for f in (1, 2, 3)]
    expected = values[2:].view(complex)
    assert [gain.factor for gain in result.gains] == pytest.approx(expected[[1, 2, 0]], rel=1e-4)
    assert result.fitted.view(complex) == pytest.approx(expected.repeat(8) * waves(values), 1e-4)
    assert result.assumptions.freedom == 48 - 2 - 6
    assert "for frequency 2" in str(result)


def test_gains_are_weighed_by_correlated_noise_and_reach_the_posterior():
    data = measured()
    sizes = 0.01 * np.abs(GAINS).repeat(2)
    steps = np.arange(len(sizes))
    noise = np.outer(sizes, sizes) * 0.6 ** np.abs(steps[:, None] - steps)
    factor = np.linalg.cholesky(noise)
    values, covariance, _ = joint_fit(data, lambda residual: np.linalg.solve(factor, residual))

    method = ifem.MAP(ifem.Gaussian(mean=0.7, deviation=1e3))
    std = ifem.CorrelatedNoise(noise)
    arguments = {"noise_std": std, "method": method, "initial": [0.8, 0.5], "budget": False}
    result = ifem.solve(Waves(), data, gains="frequency", **arguments)
    assert result.vector == pytest.approx(values[:2], rel=1e-4)
    assert ifem.laplace(result).deviations() == pytest.approx(
        np.sqrt(np.diag(covariance)), rel=0.02
    )


@pytest.mark.parametrize("is_complex", [True, False])
@pytest.mark.parametrize("size", [2, 500])
def test_the_derivative_equals_differences_and_its_transpose(is_complex, size):
    model = Waves(size, is_complex)
    data = model.entries(measured()).copy()
    data[4:6] = np.nan
    gains = Gains.by(model, ["frequency"])
    assert gains.is_anchored == (size > 2)
    misfit = Misfit(model, data, np.linspace(1, 3, len(data)), gains=gains)
    x = np.append([0.6, 0.7], np.zeros(size - 2))
    directions = np.random.default_rng(1).normal(size=(2, size))
    dual = np.cos(np.arange(len(data)))

    tangent = Point(misfit, x).linearization
    ahead, behind = (Point(misfit, x + step * directions[1]) for step in (1e-6, -1e-6))
    difference = (ahead.linearization.value - behind.linearization.value) / 2e-6
    assert tangent.apply_many(directions)[1] == pytest.approx(difference, rel=1e-5, abs=1e-6)
    assert tangent.transpose(dual) @ directions[1] == pytest.approx(dual @ difference, rel=1e-5)


def test_an_outlier_does_not_bend_its_gain():
    data = measured() / GAINS
    spoiled = data.copy()
    spoiled[9] += 3 + 3j
    data[9] = np.nan
    arguments = {"gains": "frequency", "initial": TRUTH, "budget": False}
    robust = ifem.solve(Waves(), spoiled, robust=ifem.StudentT(), **arguments)
    clean = ifem.solve(Waves(), data, **arguments)
    assert robust.gains[0].factor == pytest.approx(clean.gains[0].factor, abs=2e-3)


def test_the_errors_of_the_mesh_and_of_inputs_pass_through_the_gains():
    model = Waves()
    data = measured()
    result = ifem.solve(
        model,
        data,
        noise_std=0.01 * np.abs(GAINS).repeat(2),
        gains="frequency",
        initial=TRUTH,
        finer=Waves(bias=1e-4),
        inputs={"bias": ifem.Uncertain(model.bias, 0.02)},
    )
    budget = result.estimates.budget
    # The bias adds to the damping, and leaves the slowness alone.
    assert budget["bias"].std == pytest.approx([0, 0.02], abs=1e-4)
    assert abs(budget["mesh"].shift[0]) < 1e-5
    assert 1e-4 < -budget["mesh"].shift[1] < 2.1e-4
    assert not result.doubts


def test_a_field_keeps_the_size_that_gains_could_take_from_it():
    model = Waves(500)
    data = measured() / GAINS
    gains = Gains.by(model, "frequency")

    def misfit_at(size):
        x = np.concatenate([TRUTH, [np.log(size)], np.zeros(497)])
        return Point(Misfit(model, data, gains=gains), x).norm

    assert misfit_at(0.8) / misfit_at(1.0) == pytest.approx(np.hypot(1, 0.2 / 0.52), rel=0.01)
    exact = Point(
        Misfit(model, GAINS / 9 * waves(TRUTH), gains=gains), np.append(TRUTH, np.zeros(498))
    )
    assert exact.linearization.calibration.factors == pytest.approx(GAINS[[8, 16, 0]] / 9)
    faint = Point(exact.misfit, np.concatenate([TRUTH, [-30], np.zeros(497)]))
    assert faint.linearization.calibration.factors == pytest.approx([1, 1, 1])


def test_a_field_is_doubted_if_a_gain_is_far_from_one():
    start = np.append(TRUTH, np.zeros(498))
    data = np.where(FREQUENCIES == 2, -1, 1) * waves(TRUTH)
    with pytest.warns(ifem.ModelErrorWarning, match=r"far from 1 \(1 at .180.0° for frequency 2"):
        ifem.solve(Waves(500), data, noise_level=1e-3, gains="frequency", initial=start)


@pytest.mark.ranks
def test_fields_that_ranks_share_have_a_gain_for_each_experiment():
    domain, space, bcs = square(4)

    def residual(u, m, v, experiment):
        return laplace(u, v) + (m * u - 1) * v * ufl.dx

    unknown = ifem.ScalarSpace(domain.mesh)
    model = ifem.StationaryModel(residual, space, unknown, bcs=bcs, experiments=["a", "b"])
    data = model(30.0) * np.array([[0.5], [-3.0]])
    result = ifem.solve(model, data, gains="experiment", initial=20.0, budget=False)
    assert result.estimates.values == pytest.approx([30], rel=1e-5)
    assert [gain.factor for gain in result.gains] == pytest.approx([0.5, -3], rel=1e-5)


def test_an_empty_list_asks_for_no_gains_as_in_a_problem_file():
    data = 0.8 * measured() / GAINS
    result = ifem.solve(Waves(), data, gains=[], initial=TRUTH, budget=False)
    assert result.gains == ()
    assert result.fitted.view(complex) == pytest.approx(waves(result.vector))


def test_a_group_without_readings_has_no_gain():
    data = np.where(FREQUENCIES == 1, np.nan, measured())
    result = ifem.solve(Waves(), data, gains="frequency", initial=TRUTH, budget=False)
    assert [gain.labels["frequency"] for gain in result.gains] == [2, 3]


@pytest.mark.parametrize(
    ("gains", "message"),
    [("frequenzy", "no label 'frequenzy'.*frequency"), (3, "must name labels")],
)
def test_wrong_gains_are_refused(gains, message):
    with pytest.raises(ifem.InputError, match=message):
        ifem.solve(Waves(), measured(), gains=gains)
