"""Levenberg–Marquardt as a trust-region method, with a dense Jacobian.

Each step minimises ‖r − Js‖ subject to ‖Ds‖ ≤ Δ, where Dᵢ is the largest norm that column i has
had, so that the steps do not depend on the numbers' units (Moré, "The Levenberg–Marquardt
algorithm: implementation and theory", 1978). A positive number moves by its logarithm. A step
that the control rejects is solved again for a smaller Δ, which costs no tangent solves.

A step that gains much less than foreseen is bent, by a second step against the part of its
residual that the linearisation missed. This is the geodesic acceleration of Transtrum and Sethna
(2012), at the price of one forward solve, and it follows a curved valley in far fewer steps.

The test for the minimum is the relative offset of Bates and Watts (1981): the Gauss–Newton step,
measured in standard deviations of the estimates.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import scipy
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError, require_range
from inverse_fem.core.result import Memory
from inverse_fem.core.spaces import Vector, part_masks
from inverse_fem.methods.constraints import LEAST_SHARE
from inverse_fem.methods.least_squares.errors import findings_of
from inverse_fem.methods.least_squares.jacobian import Spectrum, solve_in_box
from inverse_fem.methods.least_squares.local import LocalFit
from inverse_fem.methods.least_squares.scatter import scatter_of
from inverse_fem.methods.steps import Findings, Minimiser, Objective, Situation, Step
from inverse_fem.methods.stopping import Verdict
from inverse_fem.noise import Point
from inverse_fem.noise.scatter import ENOUGH_FREEDOM

_EPSILON = float(np.finfo(float).eps)

_ROUNDING = 1e-13
"""A change of the readings by less than this share of their size is lost in rounding."""

_SOLVER_ERROR = 1e-9
"""And one below this share may be lost in the error of the model's own solvers."""

_NEGLIGIBLE = 0.02
"""If no step helps any more, this many standard deviations from the minimum is near enough."""

_ROUGHLY = 1.0
"""Within this many deviations of the minimum, the residuals tell the noise of each kind of data."""

_LEAST_NOISE = 1e-7
"""They do not if they are less than this share of the data."""

_SAME_NOISE = 1e-3
"""Weights that are right to this share move no estimate by a noticeable part of its deviation."""

_POOR = 0.25
_GOOD = 0.75
"""Δ shrinks or grows after a step that gains these shares of what the linearisation foresaw."""

_LARGEST_BEND = 0.5
"""A correction above this share of its step is no longer a second-order term."""

_SHRINK = 0.25
_GROW = 2.0

_SMALLEST_SHARE = 1e-30
"""Δ may have to shrink this far where a number with almost no effect is sent very far."""

_NEXT_TO_ZERO = 1e-6
"""A number that adds less than this share of the residual to the readings has no size to go by."""


@dataclass(frozen=True)
class TrustRegion(Minimiser):
    """Steps within a region where the linearisation has proved good.

    Attributes:
        tolerance: Stop once the minimum is nearer than this many standard deviations, or exact
            data is fitted to rounding.
    """

    tolerance: float = 1e-5

    def __post_init__(self) -> None:
        require_range("tolerance", self.tolerance)

    def step(self, at: Situation) -> Step:
        region = _Region(at.derived(LocalFit))
        step, damping = region.solve(region.radius)
        gain = region.fit.jacobian.gain(region.slopes * step)
        linear_residual = float(np.sqrt(max(at.point.norm**2 - gain, 0.0)))
        return _TrustedStep(region.move(step), damping, linear_residual, region=region, whole=step)

    def verdict(self, at: Situation, stalled: bool) -> Verdict | None:
        fit = at.derived(LocalFit)
        if not (_is_near(fit, self.tolerance, _ROUNDING) or (stalled and _is_near_enough(fit))):
            return None

        advice = "try another start"
        without_effect = (fit.jacobian.lengths == 0) & (fit.lower < fit.upper)
        if without_effect.any():
            names = fit.listed(without_effect)
            return Verdict(False, f"the readings do not depend on {names} here; {advice}")
        if fit.degenerate and not stalled:
            return None
        if fit.degenerate:
            names = fit.listed(fit.undetermined)
            return Verdict(
                False, f"the fit is stuck where the data cannot tell {names} apart; {advice}"
            )
        return Verdict(True, "the least-squares minimum was reached")

    def revised_noise(self, at: Situation) -> list[float] | None:
        kinds = part_masks(at.point.misfit.model.data_space).values()
        if len(kinds) == 1:
            return None
        fit = at.derived(LocalFit)
        if not _is_near(fit, _ROUGHLY, 0) or at.point.norm <= _SOLVER_ERROR * fit.magnitude:
            return None

        pooled = scatter_of(fit).deviation
        scatters = [scatter_of(fit, kind) for kind in kinds]
        found = np.array([scatter.deviation for scatter in scatters])
        freedom = np.array([scatter.freedom for scatter in scatters])
        known = (freedom > ENOUGH_FREEDOM) & (found > _LEAST_NOISE * fit.magnitude)
        if known.sum() < 2 or np.ptp(found[known]) <= _SAME_NOISE * pooled:
            return None
        return list(np.where(known, found, pooled))

    def findings(self, at: Situation) -> Findings:
        fit = at.derived(LocalFit)
        at_minimum = _is_near_enough(fit) or _is_near(fit, self.tolerance, 0)
        return findings_of(fit, at_minimum)


def _is_near(fit: LocalFit, deviations: float, share: float) -> bool:
    return fit.offset <= max(deviations * fit.scatter, share * fit.magnitude)


def _is_near_enough(fit: LocalFit) -> bool:
    return _is_near(fit, _NEGLIGIBLE, _SOLVER_ERROR)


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


class _Region:
    """The linearised problem in the variables of the step: log x if x is positive, else x.

    A positive number next to zero that should rise moves by the logarithm of x plus a shift,
    since even a tenfold x would change nothing.

    Attributes:
        slopes: The derivative of x by those variables.
        scales: D.
        radius: Δ. At first, the numbers may change by their own size, or if they are next to
            zero, by enough to explain the residual.
    """

    def __init__(self, fit: LocalFit) -> None:
        self.fit = fit
        memory = fit.at.memory
        lengths = fit.jacobian.lengths
        least_effect = _NEXT_TO_ZERO * fit.at.point.norm
        self.slopes = np.where(fit.positive, fit.x, 1.0)
        shifted = fit.positive & (fit.descent > 0) & (lengths * fit.x < least_effect)
        shifted &= lengths > 0
        self.slopes[shifted] = least_effect / lengths[shifted]
        self.scales = np.maximum(lengths * self.slopes, memory.get("scales", 0.0))

        effect = np.linalg.norm(lengths * fit.x)
        first_radius = effect if effect > least_effect else fit.at.point.norm
        self.radius = float(memory.get("radius", [first_radius])[0])

        self._lower = fit.lower - fit.x
        self._upper = fit.upper - fit.x
        shifts = self.slopes - fit.x
        for side, bound in ((self._lower, fit.lower), (self._upper, fit.upper)):
            ratios = (bound + shifts)[fit.positive] / self.slopes[fit.positive]
            side[fit.positive] = np.log(np.clip(ratios, LEAST_SHARE, 1 / LEAST_SHARE))

        self._moving = fit.free
        self._spectrum = fit.spectrum
        if 0 < effect <= least_effect and "radius" not in memory and np.sum(lengths > 0) > 1:
            self._moving = fit.free & ~_hidden_numbers(fit)
            self._spectrum = fit.jacobian.spectrum(self._moving)
        self._matrix = fit.jacobian.triangle * self.slopes * self._moving
        if _is_near_enough(fit) and fit.degenerate:  # only the weakest directions lead on from here
            self._spectrum = Spectrum(fit.jacobian.triangle * fit.free, _ROUNDING)
        self._divisors = np.where(self.scales > 0, self.scales, 1.0)
        self._left, self._values, self._right = np.linalg.svd(self._matrix / self._divisors)
        self._pulls = self._values * (fit.jacobian.projection @ self._left)

    def norm(self, step: Vector) -> float:
        """‖Ds‖."""
        return float(np.linalg.norm(self.scales * step))

    def solve(self, radius: float) -> tuple[Vector, float]:
        """The step for a radius, and its α in (JᵀJ + αD²)s = Jᵀr."""
        fit = self.fit
        step = self._spectrum.pseudo_inverse() @ fit.jacobian.projection / self.slopes
        matrix = self._spectrum.truncated() * self.slopes
        damping = 0.0
        if self.norm(step) > radius:
            damping = self._damping_for(radius)
            step = self._scaled_step(damping) @ self._right / self._divisors
            matrix = self._matrix

        if np.any((step < self._lower) | (step > self._upper)):
            damped = np.vstack([matrix, np.sqrt(damping) * np.diag(self.scales)])
            target = np.pad(fit.jacobian.projection, (0, len(step)))
            step = solve_in_box(damped, target, self._lower, self._upper)
        return step * (self._moving & (fit.jacobian.lengths > 0)), max(damping, _EPSILON**2)

    def bent(self, step: Vector, damping: float, trial: Point) -> Vector | None:
        """The step plus one against what the linearisation missed; None if that is not small."""
        jacobian = self.fit.jacobian
        missed = jacobian.project(trial.residual) - (jacobian.projection - self._matrix @ step)
        filters = self._values / (self._values**2 + max(damping, _ROUNDING**2))
        correction = (filters * (missed @ self._left)) @ self._right / self._divisors
        if self.norm(correction) > _LARGEST_BEND * self.norm(step):
            return None
        return np.asarray(np.clip(step + correction * self._moving, self._lower, self._upper))

    def move(self, step: Vector) -> Vector:
        """This rank's part of the change of x. A step to a bound goes past it, to be cut there."""
        fit = self.fit
        move = step.copy()
        move[fit.positive] = self.slopes[fit.positive] * np.expm1(step[fit.positive])
        for bound in (fit.lower, fit.upper):
            reaching = np.isclose(move, bound - fit.x, rtol=_ROUNDING, atol=0)
            move[reaching] *= 2
        return fit.jacobian.numbers.scatter(move)

    def _scaled_step(self, damping: float) -> Vector:
        return np.asarray(self._pulls / (self._values**2 + damping))

    def _damping_for(self, radius: float) -> float:
        def excess(log_damping: float) -> float:
            return float(np.linalg.norm(self._scaled_step(np.exp(log_damping))) - radius)

        most = np.log(2 * np.linalg.norm(self._pulls) / radius)
        least = most + 4 * np.log(_EPSILON)
        return float(
            np.exp(least if excess(least) <= 0 else scipy.optimize.brentq(excess, least, most))
        )


@dataclass(frozen=True, kw_only=True)
class _TrustedStep(Step):
    """A share t of this step is the step for the radius t‖Ds‖."""

    region: _Region
    whole: Vector
    _tried: list[tuple[Vector, float]] = field(default_factory=list)

    def move(self, length: float) -> Vector | None:
        region, fit = self.region, self.region.fit
        radius = length * region.norm(self.whole)
        settled = length < 1 and _is_near_enough(fit) and not fit.degenerate
        if radius == 0 or length < _SMALLEST_SHARE or settled:
            return None
        step, damping = (self.whole, self.damping) if length == 1 else region.solve(radius)
        self._tried.append((step, damping))
        if fit.jacobian.gain(region.slopes * step) <= _EPSILON * fit.at.point.norm**2:
            return None
        return region.move(step)

    def corrected(self, trial: Point) -> Point:
        region, at = self.region, self.region.fit.at
        before, after, promised = self.objective(at, trial)
        if (
            before - after > _GOOD * promised
            or (bent := region.bent(*self._tried[-1], trial)) is None
        ):
            return trial
        other = Point(
            trial.misfit, at.constraints.project(at.point.x + region.move(bent), at.point.x)
        )
        try:
            return other if other.norm < trial.norm else trial
        except SolveError:
            return trial

    def objective(self, at: Situation, trial: Point) -> Objective:
        step = self.region.slopes * self._tried[-1][0]
        return Objective(at.point.norm**2, trial.norm**2, self.region.fit.jacobian.gain(step))

    def memory(self, length: float, trial: Point) -> Memory:
        region = self.region
        before, after, promised = self.objective(region.fit.at, trial)
        taken = region.norm(self._tried[-1][0])
        radius = region.radius if length == 1 else taken
        if before - after < _POOR * promised:
            radius = _SHRINK * taken
        elif before - after > _GOOD * promised:
            radius = max(radius, _GROW * taken)
        return {"radius": [radius], "scales": region.scales.tolist()}
