"""The way down from a point where the gradient vanishes, but which is no minimum.

A symmetric start stays symmetric: an amplitude and a wavenumber of zero hide each other, and two
equal rates stay equal. The Gauss–Newton Hessian is definite there too, so it cannot tell. A few
Lanczos steps on differences of the gradient find a direction of negative curvature, and a lower
potential along it is the proof.
"""

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.parallel import anywhere
from inverse_fem.core.spaces import Operator, Vector
from inverse_fem.methods.algebra.basis import Basis
from inverse_fem.methods.algebra.krylov import lowest_curvature
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.most_probable.density import Density
from inverse_fem.noise import Point

_SMALL_CHANGE = 0.01
"""A difference step may change the readings by this many deviations of the noise."""

_LEAST_GAIN = 0.01
"""The potential must fall by this much, which is a hundredth of the density."""

_LENGTHS = 4.0 ** np.arange(1, -20, -1)
"""The lengths that are tried along a direction, in deviations. A vague prior needs short ones."""


class SaddleSearch:
    """This looks for a lower potential near a stationary point. Every method is collective.

    Args:
        here: The density at the point.
        constraints: No trial leaves these bounds.
        precision: The Gauss–Newton Hessian, on the directions that are searched.
        covariance: Its inverse, which is zero on all other directions.
    """

    def __init__(
        self, here: Density, constraints: Constraints, precision: Operator, covariance: Operator
    ) -> None:
        self._here = here
        self._constraints = constraints
        self._precision = precision
        self._covariance = covariance

    def way_down(self, draw: Vector, has_idle_entries: bool) -> Vector | None:
        """Return a change of z that lowers the potential, or None if none is found.

        Args:
            draw: A draw from the Gaussian with the given covariance.
            has_idle_entries: Whether the readings do not depend on some entries here. Three
                factors of zero hide each other from the curvature too, but not from the draw.
        """
        try:
            direction = self._negative_curvature(draw)
        except SolveError:
            direction = None
        if direction is not None:
            return self._lowest_along(direction)
        return self._lowest_along(draw) if has_idle_entries else None

    def _negative_curvature(self, draw: Vector) -> Vector | None:
        space = self._here.space
        unit, coordinates = Basis(space, self._precision).orthonormalize(draw)
        if coordinates[-1] == 0:
            return None
        length = self._difference_length(unit)

        def hessian(direction: Vector) -> Vector:
            return self._change_of_gradient(length * direction) / length

        curvature, direction = lowest_curvature(
            space, hessian, self._precision, self._covariance, unit
        )
        return direction if curvature < 0 else None

    def _difference_length(self, unit: Vector) -> float:
        """Return a length along which the model is all but linear."""
        point = self._here.point
        for length in _LENGTHS[_LENGTHS < _SMALL_CHANGE][::2]:
            trial = self._trial(length * unit)
            if trial is not None:
                change = point.data_space.norm(trial.point.residual - point.residual)
                if change <= _SMALL_CHANGE * self._here.noise:
                    return float(length)
        raise SolveError("the model is not smooth here")

    def _change_of_gradient(self, move: Vector) -> Vector:
        """Return about H·move. Entries that would leave the bounds are moved the other way."""
        here = self._here
        x = here.prior.parameter(here.z + move)
        outward = (x < self._constraints.lower) | (x > self._constraints.upper)
        change = here.descent - self._moved(move * ~outward).descent
        if anywhere(here.space.comm, outward.any()):
            change = change + self._moved(-move * outward).descent - here.descent
        return change

    def _lowest_along(self, direction: Vector) -> Vector | None:
        here = self._here
        lowest = here.potential - _LEAST_GAIN
        best = None
        was_flat = False
        for length in _LENGTHS:
            trials = [self._trial(side * length * direction) for side in (1, -1)]
            solved = [trial for trial in trials if trial is not None]
            for trial in solved:
                if trial.potential < lowest:
                    lowest = trial.potential
                    best = trial.z - here.z
            changes = [abs(trial.potential - here.potential) for trial in solved]
            is_flat = len(changes) == len(trials) and max(changes) < _LEAST_GAIN
            if is_flat and was_flat:  # once may be the far side of a valley
                break
            was_flat = is_flat
        return best

    def _moved(self, move: Vector) -> Density:
        here = self._here
        x = self._constraints.project(here.prior.parameter(here.z + move), here.point.x)
        here.point.misfit.model.follow(here.point.linearization.branch)
        return Density(here.prior, Point(here.point.misfit, x), here.noise)

    def _trial(self, move: Vector) -> Density | None:
        """Return the density after a move, or None if the model fails there."""
        trial = self._moved(move)
        try:
            with np.errstate(all="ignore"):
                return trial if np.isfinite(trial.potential) else None
        except (SolveError, OverflowError):
            return None
