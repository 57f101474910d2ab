"""The posterior density at a run's present point: its step, and how far its minimum is."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Operator, Space, Vector, part_masks
from inverse_fem.methods.algebra.dense import (
    gauss_newton_step,
    inverse_root,
    root_of_prior,
    stacked_root,
    triangular_root,
)
from inverse_fem.methods.most_probable.density import MOST_DENSE, Density
from inverse_fem.methods.most_probable.saddles import SaddleSearch
from inverse_fem.methods.most_probable.state import NewtonState, Workspace
from inverse_fem.methods.protocol.situation import Situation

SAME_NOISE = 0.01
"""An estimate of the noise that changes by less than this share has settled."""

_NOISE_PROBES = 3
"""So many random vectors count the directions of a field that the data determines."""

_RESTARTS = 4
"""Under a vague prior rounding ends conjugate gradients early, and they start again so often."""

_PAST_THE_BOUND = 1e-12
"""A step to a bound goes past it by this share, so that rounding cannot end it just short."""

_FLAT_PIVOT = 1e-7
"""A number without a prior gets this share of its column as a pivot, so that each step exists."""

_UNDETERMINED = 0.1
"""If that pivot times its deviation is above this, it is the pivot that holds the number."""


class LocalDensity(Density):
    """This is the density at a run's present point, within the run's bounds. Collective.

    Args:
        at: The point.
        temper: The factor on σ².

    Attributes:
        is_dense: Whether the entries are few enough for algebra with the whole Jacobian.
        is_linear: Whether the last step has shown the model to be linear.
    """

    def __init__(self, at: Situation[NewtonState], temper: float = 1.0) -> None:
        self.workspace = at.once_per_run(Workspace)
        stated = at.noise_level / at.point.misfit.unit_noise_level()
        estimated = float(np.exp(np.mean(np.log(at.state.noise or [1.0]))))
        super().__init__(self.workspace.prior, at.point, (stated or estimated) * np.sqrt(temper))
        self.at = at
        self.temper = temper
        self.is_dense = not self.space.samples_a_function and self.space.dimension <= MOST_DENSE
        self.is_linear = at.state.is_linear

    @cached_property
    def _free(self) -> Vector | None:
        return self.at.constraints.free(self.point, self.descent)

    def restrict(self, vector: Vector) -> Vector:
        """Return the vector with zeros for the entries that bounds hold."""
        return vector if self._free is None else self._free * vector

    def prior_norm(self, dual: Vector) -> float:
        """Return the norm of a dual vector in the prior's covariance."""
        return float(np.sqrt(max(self.space.pair(dual, self.workspace.covariance(dual)), 0.0)))

    @cached_property
    def distance(self) -> float:
        """Return the distance from the minimum in posterior deviations, or a bound on it."""
        if self.is_dense:
            step = self.numbers.gather(self.dense_step)
            return float(np.linalg.norm(self.root @ step[self.movable]))
        return self.prior_norm(self.restrict(self.descent))

    @cached_property
    def movable(self) -> NDArray[np.bool_]:
        """Return a mask of the numbers that are not fixed by equal bounds."""
        limits = self.at.constraints
        return self.numbers.gather((limits.lower < limits.upper).astype(float)) > 0

    @cached_property
    def idle(self) -> NDArray[np.bool_]:
        """Return a mask of the movable numbers that the readings do not depend on here."""
        effects = total(self.point.data_space.comm, np.abs(self.columns).sum(axis=1))
        return self.movable & (effects == 0)

    @cached_property
    def root(self) -> Vector:
        """Return the triangular root of the movable numbers' Gauss–Newton Hessian."""
        prior = self.dense_prior[np.ix_(self.movable, self.movable)]
        comm = self.point.data_space.comm
        prior_root = root_of_prior(prior) + np.diag(self._flat_pivots[self.movable])
        return stacked_root(comm, self.columns[self.movable], prior_root)

    @cached_property
    def _flat_pivots(self) -> Vector:
        """Return a tiny root of a precision for each number without a prior, and else 0."""
        lengths = np.sqrt(total(self.point.data_space.comm, np.sum(self.columns**2, axis=1)))
        flat = self.numbers.gather(self.prior.flat.astype(float))
        return flat * np.where(lengths > 0, _FLAT_PIVOT * lengths, 1.0)

    @cached_property
    def undetermined(self) -> NDArray[np.bool_]:
        """Return a mask of the numbers that neither the readings nor a prior determine."""
        return self._flat_pivots * np.linalg.norm(self.factor, axis=1) > _UNDETERMINED

    @cached_property
    def factor(self) -> Vector:
        """Return F, where FFᵀ is the numbers' covariance. A fixed number has a row of zeros."""
        factor = np.zeros((len(self.numbers), len(self.root)))
        factor[self.movable] = inverse_root(self.root)
        return factor

    @cached_property
    def whitened_columns(self) -> Vector:
        """Return the change of the weighted readings for each column of ``factor``, as rows."""
        return self.factor.T @ self.columns

    @cached_property
    def dense_step(self) -> Vector:
        """Return the Gauss–Newton step of a few numbers, within their bounds."""
        gather = self.numbers.gather
        movable = self.movable
        lower, upper = self.room
        step = np.zeros(len(movable))
        step[movable] = gauss_newton_step(
            matrix=self.root,
            inverse=self.factor[movable],
            target=gather(self.descent) @ self.factor,
            lower=gather(lower)[movable],
            upper=gather(upper)[movable],
        )
        return self.numbers.scatter(step)

    @cached_property
    def room(self) -> tuple[Vector, Vector]:
        """Return the least and the greatest change of z that the bounds allow."""
        limits = self.at.constraints
        least = self.prior.latent(limits.lower) - self.z
        greatest = self.prior.latent(limits.upper) - self.z
        return least, greatest

    def past_the_bounds(self, step: Vector) -> Vector:
        """Return the step, a little longer where it ends on a bound and will be cut off."""
        lower, upper = self.room
        arriving = (step == lower) | (step == upper)
        sizes = np.abs(step) + np.abs(self.z) + self.prior.logarithmic
        return step + _PAST_THE_BOUND * arriving * np.sign(step) * sizes

    def solved(self, dual: Vector, restrict: Operator, error: float) -> Vector:
        """Return H⁻¹d for the Gauss–Newton H, to an error in posterior standard deviations."""
        solution = np.zeros(self.space.size)
        residual = restrict(dual)
        for _ in range(_RESTARTS):
            change, _ = self.workspace.solver.solve(
                self.gauss_newton,
                residual,
                restrict,
                lambda rest, _: self.prior_norm(rest) <= error,
            )
            solution += change
            if self.space.pair(residual, change) <= error**2:
                break
            residual = restrict(dual - self.gauss_newton(solution))
            if self.prior_norm(residual) <= error:
                break
        return solution

    @cached_property
    def way_down(self) -> Vector | None:
        """Return a change of z that lowers U, if this stationary point is found to be a saddle."""
        return self._way_down_of_numbers() if self.is_dense else self._way_down_of_a_field()

    def _way_down_of_numbers(self) -> Vector | None:
        """Search the numbers that the gradient does not press against a bound."""
        numbers = self.numbers
        pressed = numbers.gather(self.descent - self.restrict(self.descent)) != 0
        searched = self.movable & ~pressed
        root = triangular_root(self.root[:, searched[self.movable]])
        units = np.eye(len(numbers))[searched]
        duals = numbers.scatter(root @ units)
        modes = numbers.scatter(inverse_root(root).T @ units)
        search = SaddleSearch(
            self,
            self.at.constraints,
            lambda direction: total(self.space.comm, duals @ direction) @ duals,
            lambda dual: total(self.space.comm, modes @ dual) @ modes,
        )
        return search.way_down(Space((len(root),)).random(0) @ modes, bool(self.idle.any()))

    def _way_down_of_a_field(self) -> Vector | None:
        """Search the unknowns that the misfit has no gradient in, where R is the Hessian."""
        limits = self.at.constraints
        searched = np.zeros(self.space.size, dtype=bool)
        for unknown in part_masks(self.space).values():
            if not anywhere(self.space.comm, self.point.descent[unknown].any()):
                searched |= unknown & (limits.lower < limits.upper) & ~self.prior.flat
        if not anywhere(self.space.comm, searched.any()):
            return None

        prior = self.at.metric
        search = SaddleSearch(
            self, limits, prior.apply, lambda dual: searched * prior.solve(searched * dual)
        )
        return search.way_down(searched * prior.sample(0), has_idle_entries=True)

    def gauss_newton(self, direction: Vector) -> Vector:
        """Multiply a direction by the Hessian without the model's second derivatives."""
        (of_misfit,) = self.pull_back(self.images(direction[None]))
        return np.asarray(of_misfit + self.prior.precision(direction))

    def whole_hessian(self) -> Operator | None:
        """Return the product with the whole Hessian, if the model has second derivatives."""
        point = self.point
        weights = -point.misfit.weigh_transposed(point.residual)
        product = point.linearization.hessian(weights, point.misfit.precision)
        if product is None:
            return None
        of_logarithms = -point.descent * point.x * self.prior.logarithmic

        def hessian(direction: Vector) -> Vector:
            of_misfit = self.slopes * product(self.slopes * direction) + of_logarithms * direction
            return of_misfit / self.noise**2 + self.prior.precision(direction)

        return hessian

    @cached_property
    def kinds(self) -> list[NDArray[np.bool_]]:
        """Return a mask of the readings that are present, for each kind of data."""
        return list(self.point.misfit.kinds().values())

    @cached_property
    def determined(self) -> Vector:
        """Return γ of each kind of data: the trace of WJH⁻¹JᵀWᵀ, for a field from a few probes."""
        space = self.point.data_space
        kinds = self.kinds
        if self.is_dense:
            leverages = np.sum(self.whitened_columns**2, axis=0)
            return total(space.comm, [leverages[kind].sum() for kind in kinds])

        error = np.sqrt(SAME_NOISE * self.point.misfit.count)
        traces = np.zeros(len(kinds))
        for seed in range(_NOISE_PROBES):
            probe = np.sign(space.random(seed))
            dual = self.pull_back(probe[None])[0]
            step = self.solved(dual, self.restrict, error)
            products = probe * self.images(step[None])[0]
            traces += total(space.comm, [products[kind].sum() for kind in kinds])
        return traces / _NOISE_PROBES
