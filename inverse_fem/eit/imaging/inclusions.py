"""Star-shaped inclusions of uniform conductivity in a 2D body, as a forward model.

An inclusion is a row (x, y, log r, c, a₁…a₈, b₁…b₈) in the body's scaled coordinates. Its edge
lies at the distance r·exp(Σ aₖcos kθ + bₖsin kθ) from (x, y), and its conductivity is 1 + eᶜ
times the background's, or that much smaller.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from inverse_fem.core.errors import SolveError
from inverse_fem.core.metric import Metric
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import ArraySpace, Operator, Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.forward.electrodes import ElectrodeSolver, Readout

HARMONICS = 8
PARAMETERS = 4 + 2 * HARMONICS

_ORDERS = np.arange(1, HARMONICS + 1)

# Half the width of an inclusion's edge, in units of the root of a cell's area.
_EDGE = 1.05
# In radii: the gap that an inclusion keeps to the wall and to those of opposite sign, and the
# deviation of an intrusion on that gap.
_GAP, _INTRUSION = 0.03, 0.015

_RAYS = np.exp(2j * np.pi * np.arange(48) / 48).view(float).reshape(-1, 2)


@dataclass(frozen=True)
class ShapePrior:
    """Independent normal distributions for the numbers of an inclusion.

    Attributes:
        contrast: The mean and the deviation of c.
        radius: The median of r, and the deviation of log r.
        roughness: The deviations of aₖ and bₖ.
    """

    contrast: tuple[float, float]
    radius: tuple[float, float] = (0.22, 0.35)
    roughness: tuple[float, ...] = (0.05, 0.16, 0.1, 0.07, 0.035, 0.025, 0.015, 0.015)

    @property
    def mean(self) -> Vector:
        """A disk at the centre."""
        return self.disk(np.zeros(2), self.radius[0])

    @property
    def deviation(self) -> Vector:
        """Of each number."""
        return np.array([1, 1, self.radius[1], self.contrast[1], *2 * self.roughness])

    def disk(self, centre: Vector, radius: float) -> Vector:
        """The row of a disk with the usual contrast."""
        return np.pad([*centre, np.log(radius), self.contrast[0]], (0, PARAMETERS - 4))


@dataclass(frozen=True, eq=False)
class Inclusions:
    """One row for each inclusion, and its sign: +1 if conductive, −1 if resistive."""

    rows: Vector
    signs: Vector

    def __len__(self) -> int:
        return len(self.signs)

    def without(self, index: int | list[int]) -> "Inclusions":
        """All but one, or but some."""
        return Inclusions(np.delete(self.rows, index, axis=0), np.delete(self.signs, index))

    def plus(self, row: Vector, sign: float) -> "Inclusions":
        """These and one more."""
        return Inclusions(np.vstack([self.rows, row]), np.append(self.signs, sign))

    def depths(self, points: Vector) -> Vector:
        """How far each point (columns) is inside each inclusion's edge, along the ray."""
        outlines = [_Outline(row, points) for row in self.rows]
        return np.array([o.edge - o.distance for o in outlines]).reshape(len(self), len(points))

    def at(self, points: Vector) -> Vector:
        """log σ with sharp edges. Where two overlap, the deeper one stands."""
        depths = np.vstack([np.zeros(len(points)), self.depths(points)])
        return np.append(0.0, self.log_conductivities)[depths.argmax(axis=0)]

    @property
    def log_conductivities(self) -> Vector:
        """Of each inclusion, relative to the background."""
        return np.asarray(self.signs * np.logaddexp(0, self.rows[:, 3]))

    def collisions(self) -> tuple[Vector, Vector]:
        """For each conductor and insulator, how far they intrude on the gap between them.

        That is measured along the line through their centres. The second array is its
        derivative by every number.
        """
        pairs = np.argwhere(np.subtract.outer(self.signs, self.signs) > 0)
        depths, slopes = np.zeros(len(pairs)), np.zeros((len(pairs), len(self), PARAMETERS))
        for index, pair in enumerate(pairs):
            for one, other in (pair, pair[::-1]):
                outline = _Outline(self.rows[one], self.rows[[other], :2])
                depths[index] += (outline.edge + (_GAP - outline.distance) / 2).item()
                slope = outline.depth_slopes()[0]
                slope[:2] -= (self.rows[other, :2] - self.rows[one, :2]) / (2 * outline.distance)
                slopes[index, one] += slope
                slopes[index, other, :2] -= slope[:2]
        slopes[depths < 0] = 0.0
        return np.maximum(depths, 0), slopes.reshape(len(pairs), self.rows.size)

    def protrusions(self, walls: Vector) -> tuple[Vector, Vector]:
        """How far each inclusion reaches into the gap along ``Body.walls``, and the derivative."""
        depths, slopes = np.zeros(len(self)), np.zeros((len(self), len(self), PARAMETERS))
        for index, row in enumerate(self.rows):
            outline = _Outline(row, row[:2] + _RAYS)
            beyond = (row[:2] + outline.edge[:, None] * _RAYS) @ walls[:, :2].T + walls[:, 2]
            normals = walls[beyond.argmax(axis=1), :2]
            each = np.maximum(beyond.max(axis=1) + _GAP, 0)
            if each.any():
                by_number = outline.depth_slopes() * np.sum(normals * _RAYS, axis=1)[:, None]
                by_number[:, :2] = normals
                depths[index] = np.sqrt(np.mean(each**2))
                slopes[index, index] = each @ by_number / (len(each) * depths[index])
        return depths, slopes.reshape(len(self), self.rows.size)

    def on_cells(self, body: Body) -> tuple[Vector, Vector]:
        """log σ on the owned cells, and its derivative by every number (columns).

        A cell that an edge cuts is a layered medium. The field is normal to a conductor and
        tangent to an insulator, so the layers are in series for one and in parallel for the other.
        """
        values = np.zeros(body.cells.size)
        slopes = np.zeros((body.cells.size, len(self), PARAMETERS))
        widths = 2 * _EDGE * np.sqrt(body.shares)
        for index, (row, sign) in enumerate(zip(self.rows, self.signs, strict=True)):
            reach = np.exp(row[2] + np.hypot(*row[4:].reshape(2, -1)).sum()) + widths
            near = np.flatnonzero(np.hypot(*(body.midpoints - row[:2]).T) < reach)
            outline, contrast = _Outline(row, body.midpoints[near]), expit(row[3])
            t = np.clip(0.5 + (outline.edge - outline.distance) / widths[near], 0, 1)
            filled = t * t * (3 - 2 * t)
            rest = 1 - contrast * filled
            values[near] -= sign * np.log(rest)
            by_depth = sign * contrast / rest * 6 * t * (1 - t) / widths[near]
            slopes[near, index] = by_depth[:, None] * outline.depth_slopes()
            slopes[near, index, 3] = sign * filled * contrast * (1 - contrast) / rest
        return values, slopes.reshape(body.cells.size, len(self) * PARAMETERS)


class _Outline:
    """One inclusion seen from points: their distance from its centre, and that of its edge."""

    def __init__(self, row: Vector, points: Vector) -> None:
        self._row, offsets = row, (points - row[:2]) @ [1, 1j] + 1e-12
        self.distance = np.abs(offsets)
        self._ray = offsets / self.distance
        self._waves = np.cumprod(np.tile(self._ray[:, None], HARMONICS), axis=1)
        self._amplitudes = np.array([1, -1j]) @ row[4:].reshape(2, -1)
        self.edge = np.exp(row[2] + (self._waves @ self._amplitudes).real)

    def depth_slopes(self) -> Vector:
        """The derivative of edge − distance by each number."""
        turning = -self.edge * (self._waves @ (_ORDERS * self._amplitudes)).imag
        shift = self._ray * (1 - 1j * turning / self.distance)
        waves = self.edge[:, None] * self._waves
        return np.column_stack(
            [shift.real, shift.imag, self.edge, np.zeros(len(shift)), waves.real, waves.imag]
        )


class InclusionModel(ForwardModel):
    """F(ξ) = (readout of R, ξ, intrusions), with ξ the numbers in deviations from their mean.

    With zeros as the data of the last two parts, the squared residual is −2 log posterior.
    """

    def __init__(
        self, solver: ElectrodeSolver, readout: Readout, prior: ShapePrior, start: Inclusions
    ) -> None:
        size = start.rows.size
        super().__init__(
            ArraySpace(size),
            ArraySpace(len(readout.rows) + size + len(start.collisions()[0]) + len(start)),
            initial=((start.rows - prior.mean) / prior.deviation).ravel(),
            comm=solver.body.comm,
        )
        self.solver, self.readout, self.prior = solver, readout, prior
        self.counts, self._signs = solver.counts, start.signs

    def inclusions(self, parameter: Vector) -> Inclusions:
        """What a parameter stands for."""
        rows = self.prior.mean + self.prior.deviation * parameter.reshape(-1, PARAMETERS)
        return Inclusions(rows, self._signs)

    def linearize(self, parameter: Vector) -> "InclusionLinearization":
        inclusions = self.inclusions(parameter)
        if np.any(np.abs(inclusions.rows) > 12):
            raise SolveError("an inclusion has left every plausible size and contrast")
        return InclusionLinearization(self, parameter, inclusions)


class InclusionLinearization(Linearization):
    """J is small, so it is formed from the fields on the cells that the inclusions touch."""

    model: InclusionModel

    def __init__(self, model: InclusionModel, parameter: Vector, inclusions: Inclusions) -> None:
        logarithm, self._slopes = inclusions.on_cells(model.solver.body)
        self.conductivity = np.exp(logarithm)
        self.fields = model.solver.solve(self.conductivity)
        self._deviation = np.tile(model.prior.deviation, len(inclusions))
        self.data, self.rows = model.readout.at(self.fields.resistance)
        both = inclusions.collisions(), inclusions.protrusions(model.solver.body.walls)
        depths, slopes = (np.concatenate(each) for each in zip(*both, strict=True))
        self.intrusions = depths / _INTRUSION
        self._prior = np.vstack([np.eye(len(parameter)), slopes * self._deviation / _INTRUSION])
        super().__init__(model, np.concatenate([self.data, parameter, self.intrusions]))

    @cached_property
    def jacobian(self) -> Vector:
        """Of the first part of F. Collective on first use."""
        local = np.zeros((self.rows.shape[1], len(self._deviation)))
        for cells, slopes in self.fields.by_cell(np.flatnonzero(self._slopes.any(axis=1))):
            local += slopes @ (self.conductivity[cells, None] * self._slopes[cells])
        return self.rows @ total(self.model.comm, local) * self._deviation

    def apply(self, direction: Vector) -> Vector:
        return np.append(self.jacobian @ direction, self._prior @ direction)

    def transpose(self, dual: Vector) -> Vector:
        count = len(self.jacobian)
        return dual[:count] @ self.jacobian + dual[count:] @ self._prior

    def preconditioner(self, damping: float, metric: Metric) -> Operator:
        unit = np.eye(len(self._deviation))
        penalty = np.array([metric.apply(column) for column in unit])
        whole = np.vstack([self.jacobian, self._prior])
        inverse = np.linalg.inv(whole.T @ whole + damping * penalty)
        return lambda dual: inverse @ dual
