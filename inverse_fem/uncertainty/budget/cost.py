"""The cost that a fit of a few numbers minimised, and its least value with one number held.

The cost is the squared norm of the weighted residual, plus the prior's term if there is one. The
readings keep the weights that they had at the end of the fit, and outliers stay aside. A place is
given as a change of the variables z of the ``Response``, from the fitted values.
"""

from dataclasses import dataclass

import numpy as np

from inverse_fem.core.inputs import FAILURES
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.parallel import total
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.algebra.basis import Basis
from inverse_fem.methods.algebra.dense import Spectrum, gauss_newton_step
from inverse_fem.methods.constraints import LEAST_SHARE
from inverse_fem.methods.most_probable.density import GaussianPrior
from inverse_fem.methods.response import Response
from inverse_fem.noise import Point
from inverse_fem.uncertainty.fitted import assumptions_of

_LINEAR = 0.03
"""A model counts as linear if it leaves its tangent by less than this share of the tangent."""

_MOST_STEPS = 12
"""A descent with one number held takes at most this many Gauss–Newton steps."""

_STEP_SHARES = (1.0, 0.3, 0.1, 0.02)
"""These shares of a step are tried in turn, until one lowers the cost."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is the cost at one place.

    Attributes:
        change: The place, as a change of z.
        residual: The weighted residual there.
        cost: The cost there.
        point: The model there, which gives its derivative on demand.
    """

    change: Vector
    residual: Vector
    cost: float
    point: Point


@dataclass(frozen=True, eq=False)
class Slopes:
    """This is the derivative of the weighted readings as QT, with orthonormal columns in Q.

    Attributes:
        basis: The columns of Q, as rows.
        matrix: T, with the rows of the prior below it.
    """

    basis: Vector
    matrix: Vector


class Cost:
    """This evaluates a fit's cost, and descends on it. Every member is collective.

    Attributes:
        readings: The model's readings at the fitted values.
        fitted: The trial there.
        slopes: The derivative there.
        least: The least change of each z that its bound, or its positivity, allows.
        greatest: The greatest change of each z.
        positive: The numbers that must stay positive, and whose z is no logarithm.
    """

    def __init__(self, result: Result, response: Response) -> None:
        self._response = response
        self._misfit = response.misfit
        self._space = response.misfit.data_space
        self._branch = assumptions_of(result).branch
        self._noise = _noise_beside_a_prior(result, response)
        self._prior_root, self._from_mean = _dense_prior(result, response)

        numbers = response.numbers
        must_be_positive = numbers.gather(result.model.positive.astype(float)) > 0
        self.positive = must_be_positive & np.logical_not(response.relative)
        lower = np.where(must_be_positive, np.maximum(response.lower, 0.0), response.lower)
        self.least = self._change_to(lower)
        self.greatest = self._change_to(response.upper)

        self.readings = result.fitted
        residual = self._weigh(self._misfit.data - result.fitted)
        point = Point(self._misfit, result.vector)
        self.fitted = self._trial(np.zeros(len(numbers)), residual, point)
        self.slopes = self._factorised(response.sensitivities)

    def at(self, change: Vector) -> Trial:
        """Return the trial at a place, for one forward solve. It may raise any of ``FAILURES``."""
        stop_if_asked()
        response = self._response
        x = response.numbers.scatter(response.moved(change))
        point = Point(self._misfit, x)
        self.follow_the_fit()
        point.evaluate()
        return self._trial(change, point.residual / self._noise, point)

    def linearised_at(self, change: Vector) -> Trial:
        """Return the trial that the linearised fit foresees at a place, without a solve."""
        residual = self.fitted.residual - self._weigh(change @ self._response.sensitivities)
        return self._trial(change, residual, self.fitted.point)

    def bend(self, trial: Trial) -> Vector:
        """Return the part of a trial's residual that the linearised fit does not foresee."""
        return trial.residual - self.linearised_at(trial.change).residual

    def is_linear_at(self, trial: Trial, rise: float) -> bool:
        """Return whether a trial's bend is small beside this change of the weighted readings."""
        return self.norm(self.bend(trial)) <= _LINEAR * rise

    def follow_the_fit(self) -> None:
        """Make the model seek its next solution near the fitted one."""
        self._misfit.model.follow(self._branch)

    def norm(self, residual: Vector) -> float:
        """Return the norm of a weighted residual."""
        return self._space.norm(residual)

    def size_of_data(self) -> float:
        """Return the norm of the weighted readings."""
        return self.norm(self._weigh(self._misfit.data))

    def coordinates(self, residual: Vector, slopes: Slopes) -> Vector:
        """Return Qᵀr."""
        return total(self._space.comm, slopes.basis @ self._space.gram(residual))

    def within_reach(self, change: Vector, start: Vector) -> Vector:
        """Return the nearest place that one step from ``start`` may go to."""
        return np.clip(change, self._floor(start), self.greatest)

    def step(self, trial: Trial, slopes: Slopes, held: int | None) -> tuple[Vector, float]:
        """Return the Gauss–Newton step from a trial within the bounds, and the cost foreseen.

        Args:
            trial: Where the step starts.
            slopes: The derivative, there or nearby.
            held: The index of a number that does not move.
        """
        lower = np.minimum(self._floor(trial.change) - trial.change, 0.0)
        upper = np.maximum(self.greatest - trial.change, 0.0)
        if held is not None:
            lower[held] = 0.0
            upper[held] = 0.0
        matrix = slopes.matrix * (lower < upper)
        to_mean = -self._prior_root @ (self._from_mean + trial.change)
        target = np.append(self.coordinates(trial.residual, slopes), to_mean)
        step = gauss_newton_step(matrix, Spectrum(matrix).pseudo_inverse(), target, lower, upper)
        image = matrix @ step
        return step, trial.cost - float(image @ (2 * target - image))

    def descend(
        self, trial: Trial, held: int, accuracy: float, ceiling: float
    ) -> tuple[Vector, float]:
        """Return the place of the least cost with one number held, and that cost.

        Args:
            trial: Where the descent starts.
            held: The index of the number that does not move.
            accuracy: A step that is foreseen to gain less than this is trusted without a solve.
            ceiling: The descent is given up if no step is foreseen to get below this cost.
        """
        if np.count_nonzero(self.least < self.greatest) == 1:
            return trial.change, trial.cost
        for _ in range(_MOST_STEPS):
            step, foreseen = self.step(trial, self._slopes_at(trial), held)
            if trial.cost - foreseen <= accuracy or foreseen > ceiling:
                return trial.change + step, foreseen
            better = self._better_along(trial, step)
            if better is None:
                break
            trial = better
        return trial.change, trial.cost

    def _better_along(self, trial: Trial, step: Vector) -> Trial | None:
        """Return the first trial along a step that has a lower cost, if any has."""
        for share in _STEP_SHARES:
            try:
                other = self.at(trial.change + share * step)
            except FAILURES:
                continue
            if other.cost < trial.cost:
                return other
        return None

    def _floor(self, start: Vector) -> Vector:
        """Return the least change after one step, which takes no positive number to zero."""
        x = self._response.x
        floor = np.maximum(self.least, LEAST_SHARE * (x + start) - x)
        return np.where(self.positive, floor, self.least)

    def _change_to(self, x: Vector) -> Vector:
        """Return the change of z that leads to these entries."""
        response = self._response
        with np.errstate(divide="ignore", invalid="ignore"):
            logarithm = np.log(np.maximum(x, 0.0) / response.x)
        return np.where(response.relative, logarithm, x - response.x)

    def _weigh(self, readings: Vector) -> Vector:
        return self._misfit.weigh(readings) / self._noise

    def _trial(self, change: Vector, residual: Vector, point: Point) -> Trial:
        from_mean = self._prior_root @ (self._from_mean + change)
        cost = self.norm(residual) ** 2 + float(from_mean @ from_mean)
        return Trial(change, residual, cost, point)

    def _slopes_at(self, trial: Trial) -> Slopes:
        """Return the derivative at a trial, for one tangent solve for each number."""
        response = self._response
        by_z = np.where(response.relative, response.moved(trial.change), 1.0)
        return self._factorised(trial.point.sensitivities * by_z[:, None])

    def _factorised(self, sensitivities: Vector) -> Slopes:
        basis = Basis(self._space, self._space.gram)
        triangle = np.zeros((len(sensitivities), len(sensitivities)))
        for index, column in enumerate(sensitivities):
            unit, coordinates = basis.orthonormalize(self._weigh(column))
            basis.append(unit)
            triangle[: index + 1, index] = coordinates
        matrix = np.vstack([triangle, self._prior_root])
        return Slopes(basis.rows, matrix * (self.least < self.greatest))


def _noise_beside_a_prior(result: Result, response: Response) -> float:
    """Return the deviation of a weighted reading, which matters only beside a prior. Collective."""
    if assumptions_of(result).prior is None or result.noise_std is None:
        return 1.0
    misfit = response.misfit
    ratios = result.noise_std / misfit.deviations
    return float(total(misfit.data_space.comm, ratios[misfit.present].sum())) / misfit.count


def _dense_prior(result: Result, response: Response) -> tuple[Vector, Vector]:
    """Return a root L of the prior's precision LᵀL, and z less the prior's mean. Collective."""
    numbers = response.numbers
    given = assumptions_of(result)
    if given.prior is None:
        return np.zeros((0, len(numbers))), np.zeros(len(numbers))

    prior = GaussianPrior(numbers.space, given.prior, given.start)
    units = numbers.scatter(np.eye(len(numbers)))
    precision = np.array([numbers.gather(prior.precision(unit)) for unit in units])
    scales = np.sqrt(np.diag(precision))
    scales[scales == 0] = 1.0
    values, vectors = np.linalg.eigh(precision / scales / scales[:, None])
    root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * scales
    return root, numbers.gather(prior.latent(result.vector) - prior.mean)
