"""Markov steps that lean on a Gaussian N(c, C) near the posterior.

``pcn`` and ``hamiltonian`` would leave that Gaussian exactly invariant. They are rejected only for
what the posterior adds to it, which lies in a few directions, so a finer mesh does not slow them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inverse_fem.core.errors import SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.most_probable.density import Density, GaussianPrior
from inverse_fem.noise import Misfit, Point
from inverse_fem.noise.whitening import Mask

_DIVERGED = 1000.0
"""A path whose energy has grown by this much will not come back."""

_SHORTEST_PATH = 0.3 * np.pi
"""A quarter turn, 0.5π, gives an independent draw of a Gaussian. A path turns at least this far."""

_LONGEST_PATH = 0.7 * np.pi
"""A path turns at most this far. Varying its length avoids resonance."""


class _UnknownNoise(Density):
    """The density with the size of the noise integrated out, under a prior uniform in log σ.

    For n readings, ½n·log‖r‖² takes the place of ½‖r‖². A linear fit then follows Student's t.

    Args:
        prior: The prior of the parameter.
        point: The misfit at the parameter.
        groups: A mask of the readings for each unknown size.
    """

    def __init__(self, prior: GaussianPrior, point: Point, groups: Sequence[Mask]) -> None:
        super().__init__(prior, point)
        self._groups = np.array(groups)

    @cached_property
    def _counts(self) -> Vector:
        return total(self.point.data_space.comm, self._groups.sum(axis=1))

    @cached_property
    def _norms(self) -> Vector:
        point = self.point
        if len(self._groups) == 1 or point.norm == 0:
            return np.full(len(self._groups), point.norm)
        return np.array([point.data_space.norm(group * point.residual) for group in self._groups])

    @cached_property
    def potential(self) -> float:
        """The negative logarithm U of the density."""
        of_misfit = self._counts @ np.log(self._norms)
        return float(of_misfit + 0.5 * self.space.pair(self.pull, self.z - self.prior.mean))

    @cached_property
    def descent(self) -> Vector:
        """The dual vector −∇U."""
        precisions = (self._counts / self._norms**2) @ self._groups
        return self.slopes * self.point.pull_back(precisions * self.point.residual) - self.pull


@dataclass(frozen=True)
class Target:
    """The target is the posterior that the chains draw from, within its bounds.

    Attributes:
        misfit: The whitened residual, half of whose square is the negative log-likelihood.
        prior: The prior, which may be flat.
        constraints: The bounds.
        noise_groups: For each unknown factor on the misfit's noise, a mask of its readings.
    """

    misfit: Misfit
    prior: GaussianPrior
    constraints: Constraints
    noise_groups: Sequence[Mask] = ()

    @cached_property
    def fixed(self) -> Mask:
        """The entries that have two equal bounds."""
        return np.asarray(self.constraints.lower == self.constraints.upper)

    def at(self, z: Vector, with_gradient: bool = False) -> Density | None:
        """Return the density at z; None outside the bounds, or if the model fails. Collective."""
        lower = self.constraints.lower
        upper = self.constraints.upper
        x = np.where(self.fixed, lower, self.prior.parameter(z))  # Rounding would move fixed ones.
        within_bounds = (lower <= x) & (x <= upper)
        wrong_sign = self.misfit.model.positive & (x <= 0)
        if anywhere(self.prior.space.comm, np.any(~within_bounds | wrong_sign)):
            return None

        point = Point(self.misfit, x)
        if self.noise_groups:
            density: Density = _UnknownNoise(self.prior, point, self.noise_groups)
        else:
            density = Density(self.prior, point)
        try:
            with np.errstate(all="ignore"):
                potential, _ = _evaluate(density, with_gradient)
        except SolveError:
            return None
        return density if np.isfinite(potential) else None


def _evaluate(density: Density, with_gradient: bool) -> tuple[float, Vector | None]:
    """Solve the model for U, and if asked its adjoint for −∇U. The density keeps both."""
    return density.potential, density.descent if with_gradient else None


@dataclass(frozen=True)
class Move:
    """A move holds what one step has to work with.

    Attributes:
        target: The posterior.
        centre: The centre c of the Gaussian.
        precision: Its precision C⁻¹.
        size: The step size: an angle, or a multiple of the Gaussian's width.
        noise: A draw from N(0, C).
        jitter: A random number between 0 and 1.
        leaps: The most gradients along a path.
    """

    target: Target
    centre: Vector
    precision: Metric
    size: float
    noise: Vector
    jitter: float
    leaps: int

    def energy(self, vector: Vector) -> float:
        """Return ½vᵀC⁻¹v. Collective."""
        return 0.5 * self.precision.space.pair(self.precision.apply(vector), vector)


type Proposal = tuple[Density | None, float]
"""A proposal is where a step would go, and the logarithm of the odds of going there."""

_REJECTED: Proposal = (None, -np.inf)
"""A step proposes this if it leaves the bounds, or if the model fails."""


def random_walk(here: Density, move: Move) -> Proposal:
    """Propose Metropolis's step, with the covariance that was learnt (Haario et al., 2001)."""
    there = move.target.at(here.z + move.size * move.noise)
    if there is None:
        return _REJECTED
    return there, here.potential - there.potential


def pcn(here: Density, move: Move) -> Proposal:
    """Propose the generalised preconditioned Crank–Nicolson step (Pinski et al., 2015)."""
    offset = here.z - move.centre
    turned = np.cos(move.size) * offset + np.sin(move.size) * move.noise
    there = move.target.at(move.centre + turned)
    if there is None:
        return _REJECTED
    return there, here.potential - there.potential + move.energy(turned) - move.energy(offset)


def hamiltonian(here: Density, move: Move) -> Proposal:
    """Propose the end of a Hamiltonian path (Beskos et al., 2011).

    Each leap is an exact turn about c, between two half kicks by the force that the Gaussian lacks.
    """
    length = _SHORTEST_PATH + move.jitter * (_LONGEST_PATH - _SHORTEST_PATH)
    leaps = int(np.clip(np.ceil(length / move.size), 1, move.leaps))
    jittered_size = move.size * (0.75 + move.jitter / 2)
    angle = min(length / leaps, jittered_size)

    def half_kick(density: Density) -> Vector:
        return angle / 2 * (move.precision.solve(density.descent) + density.z - move.centre)

    there = here
    velocity = move.noise
    kick = half_kick(here)
    first_energy = here.potential + move.energy(velocity)
    for _ in range(leaps):
        velocity = velocity + kick
        offset = there.z - move.centre
        turned = np.cos(angle) * offset + np.sin(angle) * velocity
        velocity = np.cos(angle) * velocity - np.sin(angle) * offset

        reached = move.target.at(move.centre + turned, with_gradient=True)
        if reached is None or reached.potential > first_energy + _DIVERGED:
            return _REJECTED
        there = reached
        kick = half_kick(there)
        velocity = velocity + kick
    return there, first_energy - there.potential - move.energy(velocity)


class Kernel(NamedTuple):
    """A kernel is a kind of step, with what its tuning needs.

    Attributes:
        propose: The step.
        acceptance: The share of accepted steps that suits it best.
        largest: Its largest step size.
        largest_at_first: The largest step size that a chain starts with.
    """

    propose: Callable[[Density, Move], Proposal]
    acceptance: float
    largest: float
    largest_at_first: float


KERNELS = {
    "adaptive": Kernel(random_walk, acceptance=0.3, largest=100.0, largest_at_first=np.inf),
    "pcn": Kernel(pcn, acceptance=0.3, largest=np.pi / 2, largest_at_first=1.0),
    "hamiltonian": Kernel(hamiltonian, acceptance=0.75, largest=np.pi / 2, largest_at_first=1.0),
}
"""The ``sampler`` argument of ``sample`` names one of these."""
