"""Markov steps that lean on a Gaussian N(c, C) near the posterior.

``pcn`` and ``hamiltonian`` would leave that Gaussian exactly invariant. They are rejected only for
what the posterior adds to it, which lies in a few directions, so a finer mesh does not slow them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.methods.constraints import Constraints
from inverse_fem.methods.most_probable.density import Density, GaussianPrior
from inverse_fem.noise import Misfit, Point

_DIVERGED = 1000.0
"""A path whose energy has grown by this much will not come back."""

_PATH = (0.3 * np.pi, 0.7 * np.pi)
"""A quarter turn gives an independent draw of a Gaussian. Varying it avoids resonance."""


class _UnknownNoise(Density):
    """The density with the size of the noise integrated out, under a prior uniform in log σ.

    For n readings, ½n·log‖r‖² takes the place of ½‖r‖². A linear fit then follows Student's t.

    Args:
        groups: A mask of the readings for each unknown size.
    """

    def __init__(
        self, prior: GaussianPrior, point: Point, groups: Sequence[NDArray[np.bool_]]
    ) -> None:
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
        """U."""
        of_misfit = self._counts @ np.log(self._norms)
        return float(of_misfit + 0.5 * self.space.pair(self.pull, self.z - self.prior.mean))

    @cached_property
    def descent(self) -> Vector:
        """−∇U."""
        precisions = (self._counts / self._norms**2) @ self._groups
        return self.slopes * self.point.pull_back(precisions * self.point.residual) - self.pull


@dataclass(frozen=True)
class Target:
    """The posterior, within its bounds.

    Attributes:
        noise_groups: For each unknown factor on the misfit's noise, a mask of its readings.
    """

    misfit: Misfit
    prior: GaussianPrior
    constraints: Constraints
    noise_groups: Sequence[NDArray[np.bool_]] = ()

    @cached_property
    def fixed(self) -> NDArray[np.bool_]:
        """The entries that have two equal bounds."""
        return np.asarray(self.constraints.lower == self.constraints.upper)

    def at(self, z: Vector, with_gradient: bool = False) -> Density | None:
        """The density; None outside the bounds, or where the model fails. Collective."""
        limits = self.constraints
        x = np.where(self.fixed, limits.lower, self.prior.parameter(z))  # rounding would move them
        outside = ~((limits.lower <= x) & (x <= limits.upper)) | self.misfit.model.positive & (
            x <= 0
        )
        if anywhere(self.prior.space.comm, outside.any()):
            return None
        density = Density(self.prior, Point(self.misfit, x))
        if self.noise_groups:
            density = _UnknownNoise(self.prior, density.point, self.noise_groups)
        try:
            with np.errstate(all="ignore"):
                _ = density.potential, with_gradient and density.descent
        except SolveError:
            return None
        return density if np.isfinite(density.potential) else None


@dataclass(frozen=True)
class Move:
    """What one step has to work with.

    Attributes:
        size: That of the step: an angle, or a multiple of the Gaussian's width.
        noise: A draw from N(0, C).
        jitter: A number between 0 and 1.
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
        """½vᵀC⁻¹v. Collective."""
        return 0.5 * self.precision.space.pair(self.precision.apply(vector), vector)


type Proposal = tuple[Density | None, float]
"""Where a step would go, and the logarithm of the odds of going there."""


def random_walk(here: Density, move: Move) -> Proposal:
    """Metropolis's step, with the covariance that the warm-up has learnt (Haario et al., 2001)."""
    there = move.target.at(here.z + move.size * move.noise)
    return there, -np.inf if there is None else here.potential - there.potential


def pcn(here: Density, move: Move) -> Proposal:
    """The generalised preconditioned Crank–Nicolson step (Pinski et al., 2015)."""
    offset = here.z - move.centre
    turned = np.cos(move.size) * offset + np.sin(move.size) * move.noise
    if (there := move.target.at(move.centre + turned)) is None:
        return None, -np.inf
    return there, here.potential - there.potential + move.energy(turned) - move.energy(offset)


def hamiltonian(here: Density, move: Move) -> Proposal:
    """A path of exact turns about c, and kicks by the rest of the force (Beskos et al., 2011)."""
    length = _PATH[0] + move.jitter * (_PATH[1] - _PATH[0])
    leaps = int(np.clip(np.ceil(length / move.size), 1, move.leaps))
    angle = min(length / leaps, move.size * (0.75 + move.jitter / 2))

    def kick(density: Density) -> Vector:
        return angle / 2 * (move.precision.solve(density.descent) + density.z - move.centre)

    there, velocity, push = here, move.noise, kick(here)
    start = here.potential + move.energy(velocity)
    for _ in range(leaps):
        offset, velocity = there.z - move.centre, velocity + push
        turned = np.cos(angle) * offset + np.sin(angle) * velocity
        velocity = np.cos(angle) * velocity - np.sin(angle) * offset
        reached = move.target.at(move.centre + turned, with_gradient=True)
        if reached is None or reached.potential > start + _DIVERGED:
            return None, -np.inf
        there, push = reached, kick(reached)
        velocity = velocity + push
    return there, start - there.potential - move.energy(velocity)


class Kernel(NamedTuple):
    """A kind of step, the share of acceptances that suits it, and its largest size."""

    propose: Callable[[Density, Move], Proposal]
    acceptance: float
    largest: float


KERNELS = {
    "adaptive": Kernel(random_walk, 0.3, 100.0),
    "pcn": Kernel(pcn, 0.3, np.pi / 2),
    "hamiltonian": Kernel(hamiltonian, 0.75, np.pi / 2),
}
