"""What all models of natural frequencies share: their data, and its derivative.

A simple eigenvalue λ of Kx = λMx, with xᵀMx = 1, changes by xᵀ(K̇ − λṀ)x. A repeated one has a
cluster of modes, and splits into the eigenvalues of the small matrix Bᵢⱼ = xᵢᵀ(K̇ − λṀ)xⱼ.

If a symmetry keeps the cluster together, B is a multiple of the identity, and any basis gives the
derivative. If some direction splits it, the sorted eigenvalues have a kink, and no linear map is
their derivative. J is then the limit of the derivative from one fixed random side: its basis is
the one that makes B diagonal in that direction. So J does not depend on the solver's basis.

The mean of the cluster would be simpler, but has the symmetry of the point, which a fit could then
never leave. With J as it is, a step gains at least what J foresees for readings of equal weight,
since sorted eigenvalues majorise the diagonal (Schur) and the data are sorted too.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from typing import Any, Self

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, require_count
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import total
from inverse_fem.core.plan import Plan, TrialFit
from inverse_fem.core.spaces import ArraySpace, Space, Vector, VectorLike, named_parts
from inverse_fem.fem.modes.pairing import with_pairing

type Modes = int | Sequence[int] | NDArray[np.integer]
"""Modes are given by a count of the lowest ones, or by their numbers from 1."""

type Pairs = Sequence[tuple[int, int]]
"""Each pair holds the indices i and j of two modes with one eigenvalue, or of one mode twice."""

type Coupling = Callable[[Pairs], Vector]
"""This gives a row for each pair: the dual vector of the parameter for xᵢᵀ(K̇ − λṀ)xⱼ."""

REPEATED = 1e-9
"""Eigenvalues that differ by less than this share count as one repeated eigenvalue."""

_SPLITS = 1e-6
"""A cluster splits if its eigenvalues' changes differ by more than this share."""

_SIDE = 1729
"""This seeds the side from which the derivative is taken at a kink."""


class FrequencyModel(ForwardModel):
    """The data of this model are natural frequencies, in cycles per unit of time.

    Args:
        parameter_space: The space of the unknowns.
        modes: The modes whose frequencies are the data.
        initial: The default starting point.
        positive: Whether the unknowns must be positive.
        comm: The ranks that share the model.

    Attributes:
        modes: The number of each reading's mode. The lowest mode that is not a zero mode is 1.
    """

    doubt_if_derived = (
        "the frequencies are inside another model, so no missed or spurious resonance is sought, "
        "and either would make the values wrong; check the list with a fit of the plain model"
    )

    def __init__(
        self,
        parameter_space: Space,
        modes: Modes,
        initial: VectorLike | None,
        positive: bool | Mapping[str, bool],
        comm: MPI.Comm,
    ) -> None:
        self.modes = mode_numbers(modes)
        data_space = ArraySpace(len(self.modes))
        super().__init__(parameter_space, data_space, initial=initial, positive=positive, comm=comm)

    def labels(self) -> dict[str, NDArray[Any]]:
        """Return the column ``mode``, with the number of each reading's mode."""
        return {"mode": self.modes.copy()}

    @abstractmethod
    def shapes(self, parameter: VectorLike) -> list[fem.Function]:
        """Find the shape of each reading's mode. Collective.

        Args:
            parameter: The value of the unknown.

        Returns:
            A function for each reading, of unit modal mass and of either sign.
        """

    def with_modes(self, modes: Modes) -> Self:
        """Make the same model for other modes, with the same discretisation. Collective.

        Args:
            modes: A count of the lowest modes, or their numbers from 1.
        """
        other = copy.copy(self)
        other.modes = mode_numbers(modes)
        other.data_space = ArraySpace(len(other.modes))
        return other

    def rough_model(self) -> "FrequencyModel":
        """Return a quicker model with errors of about 0.1%, for a search; or else this one."""
        return self

    def chosen_for(self, x: Vector) -> Self:
        """Return the model with the discretisation that it would choose elsewhere. Collective.

        Args:
            x: The vector of the parameter for which it chooses.
        """
        return self

    def prepare_fit(self, plan: Plan, fit: TrialFit) -> Plan:
        return with_pairing(plan, fit)


class FrequencyLinearization(Linearization):
    """Holds the frequencies, and on first use their whole derivative, which takes no solve.

    Args:
        model: The model.
        parameter: The vector x of its parameter space.
        eigenvalues: The lowest λ = (2πf)², up to the end of the last reading's cluster.
        errors: The rounding error of each of them.
        coupling: What gives their derivatives. It is collective.
    """

    model: FrequencyModel

    def __init__(
        self,
        model: FrequencyModel,
        parameter: Vector,
        eigenvalues: Vector,
        errors: Vector,
        coupling: Coupling,
    ) -> None:
        self._chosen = model.modes - 1
        super().__init__(model, np.sqrt(eigenvalues[self._chosen]) / (2 * np.pi))
        self._parameter = parameter
        self._clusters = clusters(eigenvalues, errors)
        self._coupling = coupling

    def apply(self, direction: Vector) -> Vector:
        return np.asarray(self.apply_many(direction[None])[0])

    def transpose(self, dual: Vector) -> Vector:
        return np.asarray(self.transpose_many(dual[None])[0])

    def apply_many(self, directions: Vector) -> Vector:
        return total(self.model.parameter_space.comm, directions @ self._jacobian.T)

    def transpose_many(self, duals: Vector) -> Vector:
        return np.asarray(duals @ self._jacobian)

    def is_at_a_kink(self) -> bool:
        for couplings in self._couplings.values():
            changes = np.linalg.eigvalsh(self._along_the_side(couplings))
            if np.ptp(changes) > _SPLITS * np.abs(changes).max():
                return True
        return False

    @cached_property
    def _jacobian(self) -> Vector:
        """Return J's columns for this rank's entries. Collective on first use."""
        slopes = np.zeros((self._clusters[-1].stop, self.model.parameter_space.size))
        for cluster, couplings in self._couplings.items():
            basis = np.ones((1, 1))
            if len(cluster) > 1:
                _, basis = np.linalg.eigh(self._along_the_side(couplings))
            slopes[cluster] = np.einsum("ik,ijp,jk->kp", basis, couplings, basis)
        return np.asarray(slopes[self._chosen] / (8 * np.pi**2 * self.value[:, None]))

    @cached_property
    def _couplings(self) -> dict[range, Vector]:
        """Return B of each cluster that holds a reading, with a last axis for the parameter."""
        chosen = set(self._chosen.tolist())
        used = [cluster for cluster in self._clusters if not chosen.isdisjoint(cluster)]
        pairs = [pair for cluster in used for pair in combinations_with_replacement(cluster, 2)]
        rows = dict(zip(pairs, self._coupling(pairs), strict=True))
        return {
            cluster: np.array([[rows[min(i, j), max(i, j)] for j in cluster] for i in cluster])
            for cluster in used
        }

    def _along_the_side(self, couplings: Vector) -> Vector:
        return total(self.model.parameter_space.comm, couplings @ self._side)

    @cached_property
    def _side(self) -> Vector:
        """Return a random direction of each unknown's size, the same for any number of ranks."""
        space = self.model.parameter_space
        sizes = []
        for _, part, entries in named_parts(space, self._parameter):
            mean_square = part.pair(entries, entries) / part.dimension
            size = 1.0 if part.logarithmic or mean_square == 0 else np.sqrt(mean_square)
            sizes.append(np.full(part.size, size))
        return np.asarray(np.concatenate(sizes) * space.random(_SIDE))


def clusters(eigenvalues: Vector, errors: Vector) -> list[range]:
    """Group the indices of sorted eigenvalues into those that are equal within their errors."""
    are_apart = np.diff(eigenvalues) > REPEATED * eigenvalues[1:] + errors[1:] + errors[:-1]
    borders = [0, *(np.flatnonzero(are_apart) + 1).tolist(), len(eigenvalues)]
    return [range(start, stop) for start, stop in pairwise(borders)]


def mode_numbers(modes: Modes) -> NDArray[np.intp]:
    """Return the numbers from 1 that a count or a list of modes stands for."""
    if np.ndim(modes) == 0:
        require_count("modes", modes)
        return np.arange(1, int(np.asarray(modes)) + 1)
    numbers = np.array(modes)
    is_list = numbers.ndim == 1 and numbers.size > 0 and numbers.dtype.kind in "iu"
    if not is_list or numbers.min() < 1:
        raise InputError(f"modes must be a count, or a list of whole numbers from 1, not {modes}")
    return numbers.astype(np.intp)
