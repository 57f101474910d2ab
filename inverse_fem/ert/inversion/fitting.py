"""The fits of a survey, by the toolkit's ``Evidence``: its resistivity, and its chargeability."""

import numpy as np
from dolfinx import fem

from inverse_fem import H1, Evidence, LogData, StudentT, TotalVariation, solve
from inverse_fem.core.logarithms import LogLinearization
from inverse_fem.core.metric import Penalty
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.result import Result
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.ert.forward.model import SurveyModel
from inverse_fem.ert.ground import Ground
from inverse_fem.ert.inversion.settings import Settings
from inverse_fem.methods.method import Method

_MOST_STEPS = 40
"""A fit gives up after this many steps. A smooth image takes two to ten."""


class LogSurveyModel(LogData):
    """This model gives ln ρₐ. It keeps its last linearisation, which the next fit starts from."""

    def __init__(self, model: SurveyModel, floor: Vector) -> None:
        super().__init__(model, floor)
        self._last: tuple[Vector, LogLinearization] | None = None

    def linearize(self, parameter: Vector) -> LogLinearization:
        is_known = self._last is not None and np.array_equal(self._last[0], parameter)
        if self._last is None or not is_known or not shortcuts_allowed():
            self._last = None  # A refused trial's Jacobian must not stay beside the next one.
            self._last = (parameter.copy(), super().linearize(parameter))
        return self._last[1]


class ChargeabilityModel(ForwardModel):
    """This model maps ln η on the cells to apparent chargeabilities, both in one unit.

    An apparent chargeability is Σ η ∂ln ρₐ/∂ln ρ over the cells (Seigel, Geophysics 24, 1959).

    Args:
        resistivity: The linearisation of ln ρₐ at the section's resistivity.
    """

    def __init__(self, resistivity: Linearization) -> None:
        model = resistivity.model
        super().__init__(model.parameter_space, model.data_space, comm=model.comm)
        self._resistivity = resistivity

    def linearize(self, parameter: Vector) -> Linearization:
        with np.errstate(over="ignore", invalid="ignore"):
            return _ChargeabilityLinearization(self, self._resistivity, np.exp(parameter))


class _ChargeabilityLinearization(Linearization):
    def __init__(self, model: ForwardModel, resistivity: Linearization, values: Vector) -> None:
        super().__init__(model, resistivity.apply(values))
        self._resistivity = resistivity
        self._values = values

    def apply(self, direction: Vector) -> Vector:
        return self._resistivity.apply(self._values * direction)

    def transpose(self, dual: Vector) -> Vector:
        return self._values * self._resistivity.transpose(dual)

    def apply_many(self, directions: Vector) -> Vector:
        return self._resistivity.apply_many(self._values * directions)

    def transpose_many(self, duals: Vector) -> Vector:
        return self._values * self._resistivity.transpose_many(duals)


class Fitter:
    """A fitter holds the penalty and the known zones of one ground. Its fits are collective."""

    def __init__(self, ground: Ground, blocky: bool, settings: Settings) -> None:
        self.settings = settings
        stated = [zone.resistivity or np.nan for zone in ground.zones]
        self._known = np.log(stated)[ground.zone_of_cell]
        self.is_free = np.isnan(self._known)
        self._tolerance = settings.blocky_tolerance if blocky else settings.tolerance
        self._penalty = _penalty(ground, blocky, settings)

    def resistivity(
        self,
        model: LogData,
        logarithms: Vector,
        errors: Vector,
        least_error: float,
        reference: Vector | float,
    ) -> Result:
        """Fit ln ρ, so that its difference from a reference is smooth.

        Args:
            model: The model of ln ρₐ.
            logarithms: The ln ρₐ to fit, with NaN for the model's other readings.
            errors: Their relative errors, up to a common factor.
            least_error: That factor leaves the median error at least this.
            reference: The ln ρ to start from.
        """
        lower = np.where(self.is_free, -np.inf, self._known)
        upper = np.where(self.is_free, np.inf, self._known)
        return solve(
            model,
            logarithms,
            noise_std=errors,
            method=self._method(least_error / np.nanmedian(errors)),
            initial=np.where(self.is_free, reference, self._known),
            bounds=(lower, upper),
        )

    def chargeability(self, resistivity: Linearization, apparent: Vector) -> Result:
        """Fit ln η.

        Args:
            resistivity: The linearisation of ln ρₐ at the section's resistivity.
            apparent: The apparent chargeabilities, with NaN for the other readings.
        """
        sizes = np.abs(apparent)
        floor = self.settings.chargeability_floor * np.nanmedian(sizes)
        return solve(
            ChargeabilityModel(resistivity),
            apparent,
            noise_std=self.settings.chargeability_share * sizes + floor,
            method=self._method(least_noise=1.0),
            initial=np.full(len(self.is_free), np.log(np.median(apparent[apparent > 0]))),
        )

    def _method(self, least_noise: float) -> Method:
        return Evidence(
            penalty=self._penalty,
            robust=StudentT(self.settings.freedom),
            least_noise=float(least_noise),
            tolerance=self._tolerance,
            max_iterations=_MOST_STEPS,
        )


def _penalty(ground: Ground, blocky: bool, settings: Settings) -> Penalty:
    """Return the penalty on slopes, which lets go at the borders of the ground's zones."""
    regions = None
    factors = None
    if len(ground.zones) > 1 or ground.zones[0].uniform:
        regions = fem.Function(ground.space)
        regions.x.array[:] = ground.zone_of_cell
        is_uniform = np.array([zone.uniform for zone in ground.zones])[ground.zone_of_cell]
        factors = fem.Function(ground.space)
        factors.x.array[:] = np.where(is_uniform, settings.uniform_stiffness, 1.0)
    if blocky:
        return TotalVariation(vertical=settings.vertical, regions=regions, factors=factors)
    # With so great a length, the level of the image costs next to nothing.
    length = float(np.linalg.norm(np.ptp(ground.centres, axis=0)))
    return H1(length, vertical=settings.vertical, regions=regions, factors=factors)
