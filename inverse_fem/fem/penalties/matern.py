"""Gaussian fields with Matérn covariance, as solutions of a PDE with white noise.

The field solves (1 − ∇·Θ∇)x = c·noise (Lindgren, Rue and Lindström, 2011). A boundary distorts
its variance. A Robin condition takes away part of that (Roininen, Huttunen and Lasanen, 2014),
and dividing the field by its own deviation the rest (Daon and Stadler, 2018).
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import scipy
import ufl
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.errors import InputError, require_range
from inverse_fem.core.metric import BLOCK_ROWS, DiagonalMetric, Metric
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import ProductSpace, Space, Vector
from inverse_fem.fem.domains.points import diameter
from inverse_fem.fem.penalties.base import FieldPenalty
from inverse_fem.fem.penalties.integrals import border, on_cells, stiffness
from inverse_fem.fem.penalties.metrics import ACCURATE, ROUGH
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import assemble_matrix, combine
from inverse_fem.fem.spaces import FieldSpace

ROBIN = 1 / 1.42
"""This is the Robin coefficient of Roininen et al., in units of 1/κ, which hIPPYlib uses too."""

EXACT_LEVEL_LIMIT = 1500
"""Up to this many entries, one solve for each gives the variance in a fraction of a second."""

LAYERS = 16
"""With more entries, the variance is fitted to exact values at this many depths."""

PROBES_PER_LAYER = 6
"""This many entries are probed at each depth, which makes about ten for each coefficient."""

FIT_DEGREE = 3
"""The logarithm of the variance is fitted by a polynomial of this degree."""


@dataclass(frozen=True)
class Matern(FieldPenalty):
    """This prior is a Gaussian field with Matérn covariance, (κ² − Δ)⁻² up to a factor.

    A number among the unknowns gets a normal prior with the same mean and deviation.

    Args:
        length: The correlation falls to about 0.14 over this distance; by default a third of
            the mesh's size. One length for each axis makes the field anisotropic.
        deviation: The standard deviation away from the boundary.
        angle: The turn of those lengths' axes, in degrees from x towards y.
        mean: The mean, in any form that the initial guess takes; by default the initial guess.
        level: Whether to keep that deviation up to the boundary and into its corners. Without
            it, this is hIPPYlib's bi-Laplacian prior with its Robin condition.

    Example:
        ```python
        prior = ifem.Matern(length=[0.4, 0.1], deviation=0.5, angle=30)
        ```
    """

    length: float | Sequence[float] | None = None
    deviation: float = 1.0
    _: KW_ONLY
    angle: float = 0.0
    mean: ArrayLike | fem.Function | Callable[[Vector], ArrayLike] | None = None
    level: bool = False

    def __post_init__(self) -> None:
        if self.length is not None:
            for length in np.ravel(np.array(self.length, dtype=object)):
                require_range("length", length)
        require_range("deviation", self.deviation)
        require_range("angle", self.angle, -np.inf)

    def metric(self, space: Space) -> Metric:
        metric = super().metric(space)
        if self.mean is not None and not isinstance(space, ProductSpace):
            metric.mean = space.vector(self.mean, "the prior's mean")
            if anywhere(space.comm, ~np.isfinite(metric.mean).all()):
                raise InputError("the prior's mean must be finite")
        return metric

    def on_field(self, space: FieldSpace) -> Metric:
        lengths = self._lengths(space)
        metric = _MaternMetric(space, lengths, self.angle)
        if not self.level:
            metric.scale = self.deviation * metric.scale
            return metric

        # Where Dirichlet conditions pin the field, its deviation should still fall to zero.
        whole = space.measure.subdomain_id() == "everywhere" and on_cells(space)
        unpinned = FieldSpace(space.function_space, measure=None if whole else space.measure)
        if unpinned.dimension == space.dimension:
            metric.level(self.deviation)
        else:
            free = _MaternMetric(unpinned, lengths, self.angle)
            free.level(self.deviation)
            metric.scale = space.select(unpinned.expand(free.scale))
        return metric

    def on_numbers(self, space: Space, field: FieldSpace) -> Metric:
        return DiagonalMetric(space, np.full(space.size, self.deviation**-2.0))

    def _lengths(self, space: FieldSpace) -> Vector:
        axes = space.mesh.geometry.dim
        lengths = np.ravel(diameter(space.mesh) / 3 if self.length is None else self.length)
        if len(lengths) not in (1, axes):
            raise InputError(f"Matern has {len(lengths)} lengths, but the mesh has {axes} axes")
        return np.broadcast_to(lengths, axes).astype(float)


class _MaternMetric(Metric):
    """The covariance is SA⁻¹DA⁻¹S, where A = M + K(Θ) + Robin, and D is M lumped by its diagonal.

    Attributes:
        scale: The diagonal of S. At first it gives a deviation of 1 far from the boundary.
    """

    space: FieldSpace

    def __init__(self, space: FieldSpace, lengths: Vector, angle: float) -> None:
        super().__init__(space)
        dimension = space.mesh.topology.dim
        if not on_cells(space):
            dimension -= 1
        smoothness = 2 - dimension / 2
        ranges = lengths / np.sqrt(8 * smoothness)  # 1/κ along each axis
        axes = _rotation(len(ranges), angle)
        tensor = fem.Constant(space.mesh, (axes * ranges**2) @ axes.T)

        form = stiffness(space, tensor=tensor)
        if on_cells(space):
            normal = ufl.FacetNormal(space.mesh)
            form += border(space, ROBIN * ufl.sqrt(ufl.dot(normal, tensor * normal)))
        slopes = space.restrict(assemble_matrix(form))
        self._operator = combine(1.0, slopes, 1.0, space.mass)
        self._solver = LinearSolver(self._operator, space.function_space, "penalty")

        diagonal = space.mass.diagonal()
        row_sums = space.mass @ np.ones(space.size)
        volume, trace = total(space.comm, [row_sums.sum(), diagonal.sum()])
        self._lumped = diagonal * volume / trace

        mean_range = np.exp(np.log(ranges).mean())
        variance = scipy.special.gamma(smoothness) / (np.sqrt(4 * np.pi) * mean_range) ** dimension
        self.scale: Vector = np.full(space.size, variance**-0.5)
        self._unscaled_variance: Vector | None = None

    def apply(self, x: Vector) -> Vector:
        noise = (self._operator @ (x / self.scale)) / self._lumped
        return (self._operator @ noise) / self.scale

    def solve(self, dual: Vector) -> Vector:
        return self._solve_twice(dual, ROUGH)

    def covariance(self, duals: Vector) -> Vector:
        return self._solve_twice(duals, ACCURATE)

    def sample(self, seed: int) -> Vector:
        noise = np.sqrt(self._lumped) * self.space.random(seed)
        return self.scale * self._solver.solve(noise, accuracy=ACCURATE)

    def variance(self) -> Vector:
        space = self.space
        if self._unscaled_variance is None:
            everywhere = self._unscaled_variance_at(np.arange(space.dimension))
            self._unscaled_variance = everywhere[space.offset : space.offset + space.size]
        return self.scale**2 * self._unscaled_variance

    def level(self, deviation: float) -> None:
        """Scale each entry so that all have this deviation. Collective."""
        self.scale = np.ones(self.space.size)
        is_small = self.space.dimension <= EXACT_LEVEL_LIMIT
        variance = self.variance() if is_small else self._fitted_variance()
        self.scale = deviation / np.sqrt(variance)

    def _solve_twice(self, duals: Vector, accuracy: float) -> Vector:
        half = self._solver.solve(self.scale * duals, accuracy=accuracy)
        return self.scale * self._solver.solve(self._lumped * half, accuracy=accuracy)

    def _unscaled_variance_at(self, places: NDArray[np.intp]) -> Vector:
        """Return (A⁻¹DA⁻¹)ᵢᵢ on every rank, for entries that are numbered across the ranks."""
        space = self.space
        owned_places = space.offset + np.arange(space.size)
        variances = []
        for block in np.split(places, range(BLOCK_ROWS, len(places), BLOCK_ROWS)):
            units = (block[:, None] == owned_places).astype(float)
            variances.append(self._solver.solve(units, accuracy=ROUGH) ** 2 @ self._lumped)
        return total(space.comm, np.concatenate(variances))

    def _fitted_variance(self) -> Vector:
        """Return the variance everywhere, from its exact values at one or two hundred entries.

        It differs from a constant only by how near the boundary is. Two fields measure that, in
        corners and thin parts too: w₁ = 1 − A⁻¹M1, which falls like exp(−κd) with the distance d,
        and w₂ = A⁻¹Mw₁, like d·exp(−κd). The variance's logarithm is fitted as a cubic in them,
        with terms in √Dᵢᵢ/Aᵢᵢ for what the size and shape of the nearest cells add.
        """
        space = self.space
        first = 1 - self._solver.solve(space.mass @ np.ones(space.size), accuracy=ACCURATE)
        second = self._solver.solve(space.mass @ first, accuracy=ACCURATE)
        powers = itertools.product(range(FIT_DEGREE + 1), repeat=2)
        smooth = [first**i * second**j for i, j in powers if i + j <= FIT_DEGREE]
        local = _share_of_largest(space, np.sqrt(self._lumped) / self._operator.diagonal())
        terms = np.array([*smooth, local, local**2, local * first]).T

        probes = np.union1d(_spread_over_layers(space, first), _spread_over_layers(space, local))
        places = np.concatenate(space.comm.allgather(space.offset + probes))
        known_terms = np.concatenate(space.comm.allgather(terms[probes]))
        known = np.log(self._unscaled_variance_at(places))
        coefficients, *_ = np.linalg.lstsq(known_terms, known, rcond=ROUGH)
        logarithms = np.clip(terms @ coefficients, known.min(), known.max())
        return np.asarray(np.exp(logarithms))


def _share_of_largest(space: Space, values: Vector) -> Vector:
    largest = space.comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)
    return np.asarray(values / (largest or 1.0))


def _spread_over_layers(space: Space, nearness: Vector) -> NDArray[np.intp]:
    """Return this rank's share of a few entries at each nearness, whatever the number of ranks."""
    # The small shift keeps an entry on the border of two layers in the same one, despite rounding.
    depths = LAYERS * _share_of_largest(space, nearness) - ROUGH
    layers = np.clip(depths, 0, LAYERS - 1).astype(int)
    lots = space.uniform(0)
    chosen = np.zeros(space.size, dtype=bool)
    for layer in range(LAYERS):
        local_winners = np.sort(lots[layers == layer])[:PROBES_PER_LAYER]
        finalists = np.concatenate(space.comm.allgather(local_winners))
        winners = np.sort(finalists)[:PROBES_PER_LAYER]
        chosen |= np.isin(lots, winners)
    return np.flatnonzero(chosen)


def _rotation(dimension: int, degrees: float) -> Vector:
    """Return the turned axes, as columns."""
    axes = np.eye(dimension)
    if dimension > 1:
        cosine = scipy.special.cosdg(degrees)
        sine = scipy.special.sindg(degrees)
        axes[:2, :2] = [[cosine, -sine], [sine, cosine]]
    return axes
