"""Levenberg–Marquardt as a trust-region method, with a dense Jacobian.

Each step minimises ‖r − Js‖ subject to ‖Ds‖ ≤ Δ, where Dᵢ is the largest norm that column i has
had, so that the steps do not depend on the numbers' units (Moré, "The Levenberg–Marquardt
algorithm: implementation and theory", 1978). A positive number moves by its logarithm. A step
that the control rejects is solved again for a smaller Δ, which costs no tangent solves.

A step that gains much less than foreseen is corrected, by a second step against the part of its
residual that the linearisation missed. This is the geodesic acceleration of Transtrum and Sethna
(2012), at the price of one forward solve, and it follows a curved valley in far fewer steps.

No number moves beyond its reach, which ``methods/reach.py`` measures; its Dᵢ is raised instead. If
a number still ends where it has lost its effect, the run returns to the start once, takes cautious
steps, and keeps the better end. Those are not the default, because they crawl along curved valleys.

The test for the minimum is the relative offset of Bates and Watts (1981): the Gauss–Newton step,
measured in standard deviations of the estimates.
"""

from dataclasses import dataclass, replace

import numpy as np

from inverse_fem.core.errors import require_range
from inverse_fem.core.spaces import Vector, part_masks
from inverse_fem.core.status import Status
from inverse_fem.methods.least_squares.errors import findings_of
from inverse_fem.methods.least_squares.local import ROUNDING, SOLVER_ERROR, LocalFit
from inverse_fem.methods.least_squares.region import Region, RegionState, RegionStep
from inverse_fem.methods.least_squares.runaway import has_faded, ran_off, values_of
from inverse_fem.methods.least_squares.scatter import scatter_of
from inverse_fem.methods.protocol.algorithm import Findings
from inverse_fem.methods.protocol.minimiser import Minimiser
from inverse_fem.methods.protocol.situation import Situation
from inverse_fem.methods.protocol.step import Step
from inverse_fem.methods.stopping import Verdict
from inverse_fem.noise import Point
from inverse_fem.noise.scatter import ENOUGH_FREEDOM

_ROUGHLY = 1.0
"""Within this many deviations of the minimum, the residuals tell the noise of each kind of data."""

_LEAST_NOISE = 1e-7
"""Residuals below this share of the data do not tell its noise."""

_SAME_NOISE = 1e-3
"""Weights that are right to this share move no estimate by a noticeable part of its deviation."""

_AS_GOOD = 0.1
"""An attempt is as good as another if it is worse by less than this many deviations."""

_DEAD_ENDS = (
    Status.MINIMUM,
    Status.RAN_OFF,
    Status.WITHOUT_EFFECT,
    Status.DEGENERATE,
    Status.STALLED_OFF_THE_MINIMUM,
)
"""A run that ends in one of these ways may have been led there by too bold a step."""


@dataclass(frozen=True)
class TrustRegion(Minimiser[RegionState]):
    """Take steps within a region where the linearisation has proved good.

    Attributes:
        tolerance: The run stops once the minimum is nearer than this many standard deviations,
            or exact data is fitted to rounding.
    """

    tolerance: float = 1e-5

    def __post_init__(self) -> None:
        require_range("tolerance", self.tolerance)

    def start(self) -> RegionState:
        return RegionState()

    def start_again(self, state: RegionState) -> RegionState:
        return replace(state, radius=None, scales=None)

    def step(self, at: Situation[RegionState]) -> Step:
        return RegionStep.within(Region(at.once_per_point(LocalFit), at.state))

    def judge_minimum(self, at: Situation[RegionState], stalled: bool) -> Verdict | None:
        fit = at.once_per_point(LocalFit)
        is_there = fit.is_near(self.tolerance, ROUNDING) or (stalled and fit.is_near_enough)
        lost = ran_off(fit, has_ended=stalled or is_there)
        if lost.any():
            return Verdict.of(Status.RAN_OFF, names=fit.listed(lost), values=values_of(fit, lost))
        if not is_there:
            return None

        without_effect = (fit.jacobian.lengths == 0) & (fit.lower < fit.upper)
        if without_effect.any():
            return Verdict.of(Status.WITHOUT_EFFECT, names=fit.listed(without_effect))
        if not fit.degenerate:
            return Verdict.of(Status.MINIMUM)
        if stalled:
            return Verdict.of(Status.DEGENERATE, names=fit.listed(fit.undetermined))
        return None

    def next_attempt(
        self, at: Situation[RegionState], verdict: Verdict
    ) -> tuple[Vector, RegionState] | None:
        if verdict.status not in _DEAD_ENDS or at.state.is_last_attempt:
            return None
        fit = at.once_per_point(LocalFit)
        if at.state.first_end is None:
            if verdict.status is not Status.RAN_OFF and not has_faded(fit):
                return None
            return at.constraints.start, RegionState(first_end=tuple(fit.x.tolist()))

        first_end = fit.jacobian.numbers.scatter(np.array(at.state.first_end))
        excess = at.point.norm**2 - Point(at.point.misfit, first_end).norm ** 2
        if excess <= (_AS_GOOD * fit.scatter) ** 2:
            return None
        return first_end, RegionState(first_end=at.state.first_end, is_last_attempt=True)

    def find_errors(self, at: Situation[RegionState]) -> Findings:
        fit = at.once_per_point(LocalFit)
        at_minimum = fit.is_near_enough or fit.is_near(self.tolerance)
        return findings_of(fit, at_minimum)

    def revised_noise(self, at: Situation[RegionState]) -> list[float] | None:
        kinds = part_masks(at.point.misfit.model.data_space).values()
        if len(kinds) == 1:
            return None
        fit = at.once_per_point(LocalFit)
        if not fit.is_near(_ROUGHLY) or at.point.norm <= SOLVER_ERROR * fit.magnitude:
            return None

        pooled = scatter_of(fit).deviation
        scatters = [scatter_of(fit, kind) for kind in kinds]
        found = np.array([scatter.deviation for scatter in scatters])
        freedom = np.array([scatter.freedom for scatter in scatters])
        known = (freedom > ENOUGH_FREEDOM) & (found > _LEAST_NOISE * fit.magnitude)
        if known.sum() < 2 or np.ptp(found[known]) <= _SAME_NOISE * pooled:
            return None
        return list(np.where(known, found, pooled))
