"""The Gaussian with the precision JᵀΓ⁻¹J + R at a point, given the fixed entries.

A field's informed directions are found first, with the numbers held. Each number then moves the
field as the field would make up for it, and what is left of its effect gives its variance.
"""

import warnings
from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.metric import Metric
from inverse_fem.core.numbers import unit_rows
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Space, Vector, named_parts
from inverse_fem.methods.algebra.dense import (
    RANK_TOLERANCE,
    inverse_root,
    root_of_prior,
    stacked_root,
    triangular_root,
)
from inverse_fem.methods.algebra.krylov import block_lanczos
from inverse_fem.methods.most_probable.density import MOST_DENSE, Density
from inverse_fem.uncertainty.gaussians import (
    ConditionedPrior,
    SplitGaussian,
    UpdatedPrior,
)

_BLOCK = 8
"""This many directions are found at once, which a model may solve for as one block."""

_PASSES = 2
"""The field makes up for the numbers twice. The second pass removes the rounding of the first."""

_WIDEST_RANGE = 1e12
"""Deviations that differ by more than this factor between directions are lost in rounding."""

_SMALLEST_PIVOT = 1e-300
"""A pivot counts as at least this, so that a quotient by it is defined."""


def approximate(
    density: Density, fixed: NDArray[np.bool_], cutoff: float, max_rank: int
) -> tuple[SplitGaussian, Vector]:
    """Return the Gaussian, and the λ of JᵀΓ⁻¹Jv = λRv, largest first. Collective.

    Args:
        density: The point, with a prior that is definite but for a few numbers.
        fixed: The entries that do not vary.
        cutoff: A field's directions with λ below this are left at their prior variance.
        max_rank: The most directions of a field. Very many numbers count as a field.
    """
    space = density.space
    prior = density.prior.metric
    assert prior is not None
    dense = _numbers(space) & ~fixed
    if total(space.comm, dense.sum()) > MOST_DENSE:
        dense &= density.prior.flat
    held = dense | fixed

    field = None
    if anywhere(space.comm, not held.all()):
        given = ConditionedPrior(prior, held) if anywhere(space.comm, held.any()) else prior
        dimension = int(total(space.comm, np.sum(~held)))
        field = _updated_prior(density, given, dimension, cutoff, max_rank)
    eigenvalues = np.zeros(0) if field is None else field.eigenvalues
    field_deviations = (1 + eigenvalues) ** -0.5

    units = unit_rows(space, dense)
    if not len(units):
        return SplitGaussian(space, units, units, field, np.diag(field_deviations)), eigenvalues

    moves, prior_rows = _moves_of_numbers(density, prior, units, field)
    root = stacked_root(density.point.data_space.comm, density.images(moves), prior_rows)
    flat = total(space.comm, units @ density.prior.flat) > 0
    _require_determined(root, flat)
    _warn_if_too_vague(np.linalg.norm(root, axis=0) / np.maximum(np.diag(root), _SMALLEST_PIVOT))
    factor = inverse_root(root)

    to_prior = np.diag(np.append(np.zeros(len(units)), field_deviations))
    to_prior[:, : len(units)] = prior_rows @ factor
    gaussian = SplitGaussian(space, factor.T @ moves, root @ units, field, to_prior)
    return gaussian, _eigenvalues(to_prior, flat)


def _require_determined(root: Vector, flat: NDArray[np.bool_]) -> None:
    """Refuse a triangular root of a precision that is singular in the numbers without a prior."""
    is_lost = np.diag(root) <= RANK_TOLERANCE * np.linalg.norm(root, axis=0)
    if np.any(flat & is_lost):
        raise InputError("the readings do not determine the unknowns without a prior; give one")


def _eigenvalues(to_prior: Vector, flat: NDArray[np.bool_]) -> Vector:
    """Return the λ, largest first. Each number without a prior has an infinite one."""
    if flat.any():
        to_prior = triangular_root(np.delete(to_prior, np.flatnonzero(flat), axis=0).T)
    finite = np.maximum(np.linalg.svdvals(np.linalg.inv(to_prior)) ** 2 - 1, 0.0)
    return np.append(np.full(flat.sum(), np.inf), finite)


def _moves_of_numbers(
    density: Density, prior: Metric, units: Vector, field: UpdatedPrior | None
) -> tuple[Vector, Vector]:
    """Change each number by 1, and let the field make up for it. Collective.

    Returns:
        The change of all entries for each number, as rows; and a matrix with a column for each
        number, which holds that change in coordinates in which the prior has variance 1.
    """
    comm = density.space.comm
    moves = units
    if field is not None:  # The prior itself may tie the field to the numbers.
        moves = units - field.prior.covariance(np.array([prior.apply(unit) for unit in units]))
    pulls = np.array([prior.apply(move) for move in moves])
    prior_root = root_of_prior(total(comm, pulls @ moves.T))
    if field is None or not len(field.directions):
        return moves, prior_root

    # Each pass is a Newton step for the field's coordinates, in which the Hessian is diagonal.
    directions = field.directions
    offsets = np.zeros((len(units), len(directions)))
    for _ in range(_PASSES):
        gradients = density.pull_back(density.images(moves + offsets @ directions))
        offsets -= (total(comm, gradients @ directions.T) + offsets) / (1 + field.eigenvalues)
    return moves + offsets @ directions, np.vstack([prior_root, offsets.T])


def _numbers(space: Space) -> NDArray[np.bool_]:
    """Return which entries are numbers in their own right, and sample no function."""
    parts = named_parts(space, np.zeros(space.size))
    return np.concatenate([np.full(part.size, not part.samples_a_function) for _, part, _ in parts])


def _updated_prior(
    density: Density, prior: Metric, dimension: int, cutoff: float, max_rank: int
) -> UpdatedPrior:
    """Return the prior, updated along the directions with λ above about ``cutoff``. Collective."""

    def hessian(directions: Vector) -> Vector:
        stop_if_asked()
        return density.pull_back(density.images(directions))

    most = min(max_rank, dimension)
    projection = block_lanczos(prior, hessian, _probes(density, min(_BLOCK, most)), cutoff, most)
    if most < dimension and not projection.is_complete:
        warnings.warn("max_rank was reached: the deviations are too large", stacklevel=4)

    eigenvalues, vectors = _graded_eigenpairs(projection.triangle)
    _warn_if_too_vague(np.sqrt(eigenvalues))
    return UpdatedPrior(prior, eigenvalues, vectors @ projection.basis)


def _probes(density: Density, width: int) -> Iterator[Vector]:
    """Yield blocks of the gradients that random residuals give. Collective."""
    data_space = density.point.data_space
    for first_seed in count(0, width):
        residuals = [data_space.random(first_seed + index) for index in range(width)]
        yield density.pull_back(np.array(residuals))


def _graded_eigenpairs(hessian: Vector) -> tuple[Vector, Vector]:
    """Return the eigenvalues of a lower triangle, largest first, and the vectors as rows.

    They come from a square root, so that small ones keep their digits beside very large ones.
    """
    shifted = hessian + np.eye(len(hessian))
    scales = np.sqrt(np.maximum(np.diag(shifted), 1.0))
    values, vectors = np.linalg.eigh(shifted / scales / scales[:, None])
    root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T * scales
    _, singular_values, right = np.linalg.svd(root)
    return np.maximum(singular_values**2 - 1, 0.0), right


def _warn_if_too_vague(ranges: Vector) -> None:
    """Warn if the data narrows some deviation by a factor that rounding cannot resolve."""
    if ranges.max(initial=0.0) > _WIDEST_RANGE:
        message = "the prior is so vague that rounding spoils the deviations; narrow it"
        warnings.warn(message, stacklevel=4)
