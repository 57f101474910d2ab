"""What one source of error does to a few fitted numbers, and the limits that all of them give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from inverse_fem.core.estimates import CONFIDENCE
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.response import Response
from inverse_fem.noise.scatter import ANY_FREEDOM

_QUANTILE_STEPS = 25
"""Each of these steps at least halves the error of a quantile beside a shift."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Contribution:
    """The error that one source causes in the variables z of a ``Response``.

    Attributes:
        name: The source, as the table names it.
        covariance: The covariance of the error. The sources are independent of each other.
        freedom: The degrees of freedom of each variance; infinite if it is known.
        freedom_of: The function that returns them for linear functions of z, given a row of
            derivatives for each. It is None unless the correlation of the noise is estimated.
        shift: What must be added to z to mend an error whose sign is known.
        detail: What was found of the source, in a few words.
        checked: Whether the source was looked into. If not, the table says so.
        has_stated_correlation: Whether this is noise whose correlation was taken from the user, and
            not from the residuals.
        offset: The error of known sign in the model's readings, as the true less the modelled.
        directions: The error of unknown sign in them, with a row for one deviation of each
            independent cause. Noise has neither this nor an ``offset``.
        effects_on: For an input, the function that returns the ``directions`` of a forecast model
            at a vector x of that model, for the same causes with the same signs. The forecast's
            error is each such row, less its response to ``changes_for`` the row of ``directions``.
            It is None for a source that acts only through the fit, and may raise any of
            ``core.inputs.FAILURES``. ``UncertainInput`` says which models it serves.
    """

    name: str
    covariance: Vector
    freedom: Vector | float = np.inf
    freedom_of: Callable[[Vector], Vector] | None = None
    shift: Vector | float = 0.0
    detail: str = ""
    checked: bool = True
    has_stated_correlation: bool = False
    offset: Vector | None = None
    directions: Vector | None = None
    effects_on: Callable[[ForwardModel, Vector], Any] | None = None

    @classmethod
    def of_model_error(
        cls,
        name: str,
        response: Response,
        directions: Vector,
        offset: Vector | None = None,
        detail: str = "",
    ) -> "Contribution":
        """Return what an error in the model's readings does to the numbers. Collective."""
        changes = response.changes_for(directions)
        return cls(
            name=name,
            covariance=changes.T @ changes,
            shift=0.0 if offset is None else -response.changes_for(offset),
            detail=detail,
            offset=offset,
            directions=directions,
        )


@dataclass(frozen=True, eq=False)
class Total:
    """The sum of all contributions.

    Attributes:
        variance: The variance of each z.
        quantile: The 95% limits lie this many deviations beyond the fitted and the shifted z.
        shift: The change of z that would mend the errors of known sign.
    """

    variance: Vector
    quantile: Vector
    shift: Vector

    @classmethod
    def of(cls, contributions: Sequence[Contribution], probability: float = CONFIDENCE) -> "Total":
        """Return the sum of what the sources do to the numbers."""
        parts = [
            (np.maximum(np.diag(source.covariance), 0.0), source.freedom, source.shift)
            for source in contributions
        ]
        return cls.of_parts(parts, probability)

    @classmethod
    def of_parts(
        cls, parts: Sequence[tuple[Vector, Vector | float, Vector | float]], probability: float
    ) -> "Total":
        """Add up variances, with the degrees of freedom of Welch and Satterthwaite.

        Args:
            parts: The variances, their degrees of freedom and the shifts, for each source.
            probability: The probability between the limits.
        """
        variance = np.sum([part for part, _, _ in parts], axis=0)
        inverse_freedom = np.zeros(len(variance))
        shift = np.zeros(len(variance))
        with np.errstate(divide="ignore", invalid="ignore"):
            for part, freedom, part_shift in parts:
                share = np.nan_to_num(part / variance)
                inverse_freedom += share**2 / np.maximum(freedom, ANY_FREEDOM)
                shift += part_shift
            gap = np.abs(shift) / np.sqrt(variance)
            quantile = _quantile(probability, 1 / inverse_freedom, gap)
        return cls(variance, quantile, shift)

    @property
    def half_width(self) -> Vector:
        """Return how far quadratic limits reach, apart from the shift."""
        return self.quantile * np.sqrt(self.variance)

    def reach(
        self, below: Vector | None = None, above: Vector | None = None
    ) -> tuple[Vector, Vector]:
        """Return the changes of z to the lower and the upper limit.

        A shift moves one limit outwards, and leaves the other. So the limits also hold for data
        that lacks the error, such as that which the model itself has simulated.

        Args:
            below: The reach downwards apart from the shift, if it is not the ``half_width``.
            above: The same upwards.
        """
        below = self.half_width if below is None else below
        above = self.half_width if above is None else above
        return np.minimum(self.shift, 0.0) - below, np.maximum(self.shift, 0.0) + above


@dataclass(frozen=True, eq=False)
class ProfileEnd:
    """This is where the profile of a number ends, at or near one of its limits.

    Attributes:
        name: The number.
        change: The change of all z to that place.
        deviations: The place is as likely as a Gaussian error of so many classical deviations.
        is_closed: Whether the data sets a limit there.
    """

    name: str
    change: Vector
    deviations: float
    is_closed: bool


def _quantile(probability: float, freedom: Vector, gap: Vector) -> Vector:
    """Return how many deviations the limits lie beyond two values that are ``gap`` of them apart.

    The truth may belong to either value. The farther apart they are, the less often it passes the
    far limit, and the more often it may pass the near one (Imbens and Manski, Econometrica 72,
    2004).
    """
    quantile = np.asarray(scipy.special.stdtrit(freedom, (1 + probability) / 2))
    apart = gap > 0
    for _ in range(_QUANTILE_STEPS if apart.any() else 0):
        past_the_far_limit = scipy.special.stdtr(freedom, -quantile - gap)
        near = scipy.special.stdtrit(freedom, probability + past_the_far_limit)
        quantile = np.where(apart, (quantile + near) / 2, quantile)
    return np.maximum(quantile, 0.0)


@dataclass(frozen=True, eq=False)
class Budget:
    """A budget holds what a result's limits were made from, for predictions and for reports.

    Attributes:
        response: The fit linearised at its answer.
        contributions: What each source of error does to the numbers.
        profile_ends: Both ends of each profile that gave limits.
    """

    response: Response
    contributions: tuple[Contribution, ...]
    profile_ends: tuple[ProfileEnd, ...] = ()

    def kept_on(self, result: Result) -> Result:
        """Return the result, with this budget among its assumptions."""
        assert result.assumptions is not None
        return result.replacing(assumptions=replace(result.assumptions, budget=self))


def budget_of(result: Result) -> Budget | None:
    """Return the budget of a result, or None if its limits do not come from one."""
    return None if result.assumptions is None else result.assumptions.budget
