"""The trust region at one point, and the steps within it. ``trust_region.py`` gives the method."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.core.method_state import MethodState
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.algebra.dense import Spectrum, solve_in_box
from inverse_fem.methods.constraints import LEAST_SHARE
from inverse_fem.methods.least_squares.local import ROUNDING, LocalFit
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.protocol.step import Objective, Step
from inverse_fem.methods.reach import Reach
from inverse_fem.noise import Point

_EPSILON = float(np.finfo(float).eps)
"""This is the relative rounding error of one operation."""

UNDAMPED = _EPSILON**2
"""A step without damping records this value, which has a logarithm."""

_POOR = 0.25
"""A step is poor if it gains less than this share of what the linearisation foresaw."""

_GOOD = 0.75
"""A step is good if it gains more than this share of what the linearisation foresaw."""

_SHRINK = 0.25
"""After a poor step, Δ is this share of that step's length."""

_GROW = 2.0
"""After a good step, Δ is at least this multiple of that step's length."""

_LARGEST_CORRECTION = 0.5
"""A correction above this share of its step is no second-order term."""

_SMALLEST_SHARE = 1e-30
"""Δ may have to shrink this far where a number with almost no effect is sent very far."""

_NEXT_TO_ZERO = 1e-6
"""A number that adds less than this share of the residual to the readings has no size to go by."""

_MOST_NARROWINGS = 3
"""When one number is held back, another may leap in its place. So many rounds catch them."""


@dataclass(frozen=True)
class RegionState(MethodState):
    """Least squares carries its trust region from step to step.

    Attributes:
        radius: Δ; None before the first step.
        scales: The diagonal of D, in the order of ``Numbers``; None before the first step.
        first_end: The numbers where the first attempt ended; None while that attempt lasts.
        is_last_attempt: True once the second attempt has done worse, and the run has gone back.
    """

    radius: float | None = None
    scales: tuple[float, ...] | None = None
    first_end: tuple[float, ...] | None = None
    is_last_attempt: bool | None = None


class DampedStep(NamedTuple):
    """This is a step s in the region's variables, with its α in (JᵀJ + αD²)s = Jᵀr."""

    step: Vector
    damping: float


class Region:
    """This is the linearised problem in the variables of the step: log x if x is positive, else x.

    A positive number next to zero that should rise moves by the logarithm of x plus a shift,
    since even a tenfold x would change nothing.

    Attributes:
        slopes: The derivative of x by those variables.
        scales: D.
        radius: Δ. At first, the numbers may change by their own size, or if they are next to
            zero, by enough to explain the residual.
    """

    def __init__(self, fit: LocalFit, state: RegionState) -> None:
        self.fit = fit
        lengths = fit.jacobian.lengths
        residual = fit.at.point.norm
        effect = float(np.linalg.norm(lengths * fit.x))
        least_effect = _NEXT_TO_ZERO * residual

        self.slopes = _slopes(fit, least_effect)
        self.scales = np.maximum(lengths * self.slopes, state.scales or 0.0)
        first_radius = effect if effect > least_effect else residual
        self.radius = first_radius if state.radius is None else state.radius
        self._lower = self._room_to(fit.lower)
        self._upper = self._room_to(fit.upper)

        self._moving = fit.free
        self._spectrum = fit.spectrum
        starts_next_to_zero = state.radius is None and 0 < effect <= least_effect
        if starts_next_to_zero and np.sum(lengths > 0) > 1:
            self._moving = fit.free & ~_hidden_numbers(fit)
            self._spectrum = fit.jacobian.spectrum(self._moving)
        if fit.is_near_enough and fit.degenerate:  # only the weakest directions lead on from here
            self._spectrum = Spectrum(fit.jacobian.triangle * fit.free, ROUNDING)

        self._matrix = fit.jacobian.triangle * self.slopes * self._moving
        self._decompose()

    def narrow(self, reaches: Vector, step: Vector) -> None:
        """Shrink the region to a step's length, and further for the numbers that outran a reach."""
        self.radius = self.norm(step)
        self.scales = np.maximum(self.scales, self.radius / reaches)
        self._decompose()

    def moved(self, step: Vector) -> Point:
        """Return the point that a step leads to. Collective."""
        at = self.fit.at
        x = at.constraints.project(at.point.x + self.move(step), at.point.x)
        return Point(at.point.misfit, x)

    def norm(self, step: Vector) -> float:
        """Return ‖Ds‖."""
        return float(np.linalg.norm(self.scales * step))

    def gain(self, step: Vector) -> float:
        """Return the fall of ‖r‖² that the linearisation foresees for a step."""
        return self.fit.jacobian.gain(self.slopes * step)

    def solve(self, radius: float) -> DampedStep:
        """Return the best step within a radius and the bounds."""
        jacobian = self.fit.jacobian
        step = self._spectrum.pseudo_inverse() @ jacobian.projection / self.slopes
        matrix = self._spectrum.truncated() * self.slopes
        damping = 0.0
        if self.norm(step) > radius:
            damping = self._damping_for(radius)
            step = self._scaled_step(damping) @ self._right / self._divisors
            matrix = self._matrix

        if np.any((step < self._lower) | (step > self._upper)):
            damped = np.vstack([matrix, np.sqrt(damping) * np.diag(self.scales)])
            target = np.pad(jacobian.projection, (0, len(step)))
            step = solve_in_box(damped, target, self._lower, self._upper)
        may_move = self._moving & (jacobian.lengths > 0)
        return DampedStep(step * may_move, max(damping, UNDAMPED))

    def corrected(self, tried: DampedStep, trial: Point) -> Vector | None:
        """Return the step plus one against what the linearisation missed, if that one is small."""
        jacobian = self.fit.jacobian
        foreseen = jacobian.projection - self._matrix @ tried.step
        missed = jacobian.project(trial.residual) - foreseen
        filters = self._values / (self._values**2 + max(tried.damping, ROUNDING**2))
        correction = (filters * (missed @ self._left)) @ self._right / self._divisors
        if self.norm(correction) > _LARGEST_CORRECTION * self.norm(tried.step):
            return None
        return np.asarray(np.clip(tried.step + correction * self._moving, self._lower, self._upper))

    def move(self, step: Vector) -> Vector:
        """Return this rank's part of the change of x. It overshoots a bound, and is cut there."""
        fit = self.fit
        move = step.copy()
        move[fit.positive] = self.slopes[fit.positive] * np.expm1(step[fit.positive])
        for bound in (fit.lower, fit.upper):
            reaching = np.isclose(move, bound - fit.x, rtol=ROUNDING, atol=0)
            move[reaching] *= 2
        return fit.jacobian.numbers.scatter(move)

    def _decompose(self) -> None:
        """Find the singular values and vectors of JD⁻¹."""
        self._divisors = np.where(self.scales > 0, self.scales, 1.0)
        self._left, self._values, self._right = np.linalg.svd(self._matrix / self._divisors)
        self._pulls = self._values * (self.fit.jacobian.projection @ self._left)

    def _room_to(self, bound: Vector) -> Vector:
        """Return the step that reaches a bound. A positive number changes tenfold at most."""
        fit = self.fit
        room = bound - fit.x
        shifts = self.slopes - fit.x
        ratios = (bound + shifts)[fit.positive] / self.slopes[fit.positive]
        room[fit.positive] = np.log(np.clip(ratios, LEAST_SHARE, 1 / LEAST_SHARE))
        return room

    def _scaled_step(self, damping: float) -> Vector:
        """Return Ds for this α, in the right singular vectors."""
        return np.asarray(self._pulls / (self._values**2 + damping))

    def _damping_for(self, radius: float) -> float:
        """Return the α whose step has ‖Ds‖ = Δ."""

        def excess(log_damping: float) -> float:
            return float(np.linalg.norm(self._scaled_step(np.exp(log_damping))) - radius)

        most = np.log(2 * np.linalg.norm(self._pulls) / radius)
        least = most + 4 * np.log(_EPSILON)
        if excess(least) <= 0:
            return float(np.exp(least))
        return float(np.exp(scipy.optimize.brentq(excess, least, most)))


def _slopes(fit: LocalFit, least_effect: float) -> Vector:
    """Return the derivative of x by the variables of the step."""
    lengths = fit.jacobian.lengths
    slopes = np.where(fit.positive, fit.x, 1.0)
    should_rise = fit.positive & (fit.descent > 0) & (lengths > 0)
    shifted = should_rise & (lengths * fit.x < least_effect)
    slopes[shifted] = least_effect / lengths[shifted]
    return slopes


def _hidden_numbers(fit: LocalFit) -> NDArray[np.bool_]:
    """Return a mask of the numbers that a factor next to zero hides, as an amplitude hides a rate.

    Their columns do not tell them from that factor, so each number tries its best step alone. If
    none of them gains anything, none is hidden. Collective.
    """
    point = fit.at.point
    lengths = fit.jacobian.lengths
    tried = fit.free & (lengths > 0)
    gains = np.zeros(len(lengths), dtype=bool)
    for index in np.flatnonzero(tried):
        step = np.zeros(len(lengths))
        step[index] = fit.descent[index] / lengths[index] ** 2
        x = fit.at.constraints.project(point.x + fit.jacobian.numbers.scatter(step), point.x)
        with suppress(SolveError, OverflowError), np.errstate(all="ignore"):
            gain = point.norm**2 - Point(point.misfit, x).norm ** 2
            gains[index] = gain > _POOR * fit.jacobian.gain(step)
    return np.asarray(tried & ~gains & gains.any())


@dataclass(frozen=True, kw_only=True)
class RegionStep(Step):
    """A share t of this step is the step for the radius t‖Ds‖.

    Attributes:
        whole: The step for the region's full radius.
        size: ‖Ds‖ of that step, before any number is held back.
        tried: The step for each share that ``move`` was asked for. The last one is on trial.
    """

    region: Region
    whole: DampedStep
    size: float
    tried: list[DampedStep] = field(default_factory=list)

    @classmethod
    def within(cls, region: Region) -> Self:
        """Return the step for the region's full radius."""
        whole = region.solve(region.radius)
        remaining = region.fit.at.point.norm**2 - region.gain(whole.step)
        linear_residual = float(np.sqrt(max(remaining, 0.0)))
        direction = region.move(whole.step)
        size = region.norm(whole.step)
        return cls(direction, whole.damping, linear_residual, region=region, whole=whole, size=size)

    def move(self, length: float) -> Vector | None:
        region = self.region
        fit = region.fit
        radius = length * self.size
        is_settled = length < 1 and fit.is_near_enough and not fit.degenerate
        if radius == 0 or length < _SMALLEST_SHARE or is_settled:
            return None
        self.tried.append(self.whole if length == 1 else region.solve(radius))
        step = self.tried[-1].step
        if region.gain(step) <= _EPSILON * fit.at.point.norm**2:
            return None
        return region.move(step)

    def corrected(self, trial: Point) -> Point:
        """Return the trial point, or one that keeps every number within its reach."""
        region = self.region
        at = region.fit.at
        reach = Reach(at.point, region.moved, region.slopes, at.state.first_end is not None)
        trial = self._along_the_valley(trial)
        for _ in range(_MOST_NARROWINGS):
            reaches = reach.along(self.tried[-1].step, trial)
            if np.isinf(reaches).all():
                break
            region.narrow(reaches, self.tried[-1].step)
            self.tried.append(region.solve(region.radius))
            trial = self._along_the_valley(region.moved(self.tried[-1].step))
        return trial

    def _along_the_valley(self, trial: Point) -> Point:
        """Return the trial point, or a better one after the second-order correction."""
        at = self.region.fit.at
        objective = self.objective(at, trial)
        if objective.gain > _GOOD * objective.promised:
            return trial
        step = self.region.corrected(self.tried[-1], trial)
        if step is None:
            return trial

        corrected = self.region.moved(step)
        try:
            return corrected if corrected.norm < trial.norm else trial
        except SolveError:
            return trial

    def objective(self, at: Situation, trial: Point) -> Objective:
        return Objective(at.point.norm**2, trial.norm**2, self.region.gain(self.tried[-1].step))

    def state_after(self, at: Situation[RegionState], length: float, trial: Point) -> RegionState:
        objective = self.objective(at, trial)
        taken = self.region.norm(self.tried[-1].step)
        radius = self.region.radius if length == 1 else taken
        if objective.gain < _POOR * objective.promised:
            radius = _SHRINK * taken
        elif objective.gain > _GOOD * objective.promised:
            radius = max(radius, _GROW * taken)
        return replace(at.state, radius=radius, scales=tuple(self.region.scales.tolist()))
