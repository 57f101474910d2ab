"""The linearised problem on a subspace that grows by blocks, with a weight for each reading.

The problem is min Σ w(r − Js)² + α‖d + s‖²_R, where d is x − x₀. Random signs in place of r, with
d = 0, are solved beside it. How much of them the fit reproduces estimates its degrees of freedom
(Hutchinson, 1990). Each block holds R⁻¹ times the gradients of all these problems, so the subspace
is that of the block Lanczos process, and a model can apply J to a whole block at once.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from inverse_fem.core.errors import SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.noise import Point

_PROBES = 31
"""This many vectors of random signs give 100 degrees of freedom to about 3%."""

_FEW_PROBES = 3
"""A large subspace goes on with this many, which are enough where the freedom is large."""

_LARGE = 768
"""A subspace of this dimension is large."""

_NOTHING_NEW = 1e-12
"""A new part below this share of a direction's squared norm is left out."""


@dataclass(frozen=True)
class Projected:
    """This is the solution on the subspace, for one α and one set of weights.

    Attributes:
        damping: α.
        step: s.
        residual: r − Js, without the weights.
        misfit: Σ w(r − Js)².
        penalty: ‖d + s‖²_R.
        gain: By how much the step lowers the linearised objective.
        freedom: The degrees of freedom that the fit takes from the readings.
        coordinates: A row for s in the basis, and one for each probe's solution.
        leftovers: A row for √w(r − Js), and one for what is left of each probe.
    """

    damping: float
    step: Vector
    residual: Vector
    misfit: float
    penalty: float
    gain: float
    freedom: float
    coordinates: Vector
    leftovers: Vector


class Projection:
    """A projection holds a basis V, orthonormal in R, and its images JV. Collective.

    Args:
        point: Where the model is linearised.
        metric: R, which must be definite.
        offset: d.
        free: 0 for the entries that must not move, and 1 for the others.
        weights: The first w.
        probes: Rows to solve for in place of random signs, or None.
    """

    def __init__(
        self,
        point: Point,
        metric: Metric,
        offset: Vector,
        free: Vector,
        weights: Vector,
        probes: Vector | None = None,
    ) -> None:
        self._point = point
        self._metric = metric
        self._offset = offset
        self._free = free
        self._pull = metric.apply(offset)
        self._directions = np.empty((0, point.x.size))
        self._images = np.empty((0, point.residual.size))
        self._pulls = np.empty(0)  # Rd in the basis
        if probes is None:
            readings = point.misfit.model.data_space
            probes = np.sign([readings.random(seed) for seed in range(_PROBES)])
        self._probes = probes * point.misfit.present
        self.reweigh(weights)

        targets = np.vstack([self._roots * point.residual, self._probes])
        first_block = self._precondition(self._pull_back(targets))
        self.extend(np.vstack([free * offset, first_block]))

    @property
    def dimension(self) -> int:
        """Return the number of directions."""
        return len(self._directions)

    @property
    def scale(self) -> float:
        """Return about ‖J‖², in the units of α."""
        return float(np.trace(self._normal)) or 1.0

    def least_curvature(self) -> float:
        """Return the α below which the readings decide every direction of the subspace."""
        return float(np.linalg.eigvalsh(self._normal).min(initial=self.scale))

    def reweigh(self, weights: Vector) -> None:
        """Take other weights, and keep the subspace."""
        self._roots = np.sqrt(weights)
        weighted = self._images * self._roots
        self._normal = self._sum_over_readings(weighted @ weighted.T)

    def extend(self, block: Vector) -> bool:
        """Add what is new in the rows of a block, and return whether anything was."""
        block = self._orthonormal(self._orthonormal(block))
        if not len(block):
            return False
        point = self._point
        images = point.misfit.weigh(point.linearization.apply_many(block).T).T
        self._directions = np.vstack([self._directions, block])
        self._images = np.vstack([self._images, images])
        self._pulls = np.append(self._pulls, self._sum_over_entries(block @ self._pull))

        rows = self._sum_over_readings((images * self._roots**2) @ self._images.T)
        if not np.isfinite(rows).all():
            raise SolveError("the derivative gave values that are not finite")
        self._normal = np.pad(self._normal, (0, len(block)))
        self._normal[-len(block) :] = rows
        self._normal[:, -len(block) :] = rows.T
        if self.dimension >= _LARGE:
            self._probes = self._probes[:_FEW_PROBES]
        return True

    def solve(self, damping: float) -> Projected:
        """Return the solution for this α. It costs no product with J."""
        residual = self._point.residual
        targets = np.vstack([self._roots * residual, self._probes])
        loads = self._sum_over_readings((targets * self._roots) @ self._images.T)
        loads[0] -= damping * self._pulls
        matrix = self._normal + damping * np.eye(self.dimension)
        factor = scipy.linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
        coordinates = scipy.linalg.cho_solve(factor, loads.T, check_finite=False).T

        fitted = coordinates @ self._images
        leftovers = targets - self._roots * fitted
        step = coordinates[0] @ self._directions
        moved = self._offset + step
        gains = np.sum(coordinates * loads, axis=1)
        return Projected(
            damping=damping,
            step=step,
            residual=residual - fitted[0],
            misfit=float(self._sum_over_readings(leftovers[0] @ leftovers[0])),
            penalty=self._point.parameter_space.pair(self._metric.apply(moved), moved),
            gain=float(gains[0]),
            freedom=float(gains[1:].mean()),
            coordinates=coordinates,
            leftovers=leftovers,
        )

    def shortened(self, solution: Projected, factor: float) -> Vector:
        """Return the step under a further penalty on ‖s‖²_R, which makes α this factor larger.

        It keeps what the readings decide, and shortens the rest, where linearising errs most.
        """
        identity = np.eye(self.dimension)
        load = (self._normal + solution.damping * identity) @ solution.coordinates[0]
        matrix = self._normal + factor * solution.damping * identity
        return np.asarray(np.linalg.solve(matrix, load) @ self._directions)

    def moves(self, solution: Projected) -> Vector:
        """Return a row for s, and one for each probe's solution."""
        return np.asarray(solution.coordinates @ self._directions)

    def cost_of(self, change: Vector, solution: Projected) -> float:
        """Return how much of its gain a step loses by a change. It takes one product with J."""
        image = self._roots * self._point.apply(change)
        penalty = self._point.parameter_space.pair(self._metric.apply(change), change)
        return float(self._sum_over_readings(image @ image) + solution.damping * penalty)

    def next_block(self, solution: Projected) -> tuple[Vector, Vector]:
        """Return the next directions, and a bound on what each problem has left to gain."""
        moves = self.moves(solution)
        moves[0] += self._offset
        descents = self._pull_back(solution.leftovers) - solution.damping * self._penalise(moves)
        block = self._precondition(descents)
        bounds = self._sum_over_entries(np.sum(block * descents, axis=1)) / solution.damping
        return block, bounds

    def _pull_back(self, weighted: Vector) -> Vector:
        duals = self._point.misfit.weigh_transposed((weighted * self._roots).T).T
        return self._point.linearization.transpose_many(np.ascontiguousarray(duals))

    def _precondition(self, duals: Vector) -> Vector:
        return self._free * self._metric.covariance(self._free * duals)

    def _penalise(self, rows: Vector) -> Vector:
        return np.array([self._metric.apply(row) for row in rows]).reshape(rows.shape)

    def _orthonormal(self, block: Vector) -> Vector:
        """Return orthonormal rows for the part of a block that is outside the subspace."""
        duals = self._penalise(block)
        squares = self._sum_over_entries(np.sum(block * duals, axis=1))
        overlaps = self._sum_over_entries(duals @ self._directions.T)
        block = block - overlaps @ self._directions
        block = block[squares > 0] / np.sqrt(squares[squares > 0])[:, None]
        values, vectors = np.linalg.eigh(self._sum_over_entries(self._penalise(block) @ block.T))
        is_new = values > _NOTHING_NEW
        return np.asarray((vectors[:, is_new] / np.sqrt(values[is_new])).T @ block)

    def _sum_over_entries(self, local: Vector) -> Vector:
        return total(self._point.parameter_space.comm, local)

    def _sum_over_readings(self, local: Vector) -> Vector:
        return total(self._point.data_space.comm, local)
