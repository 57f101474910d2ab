"""Star-shaped inclusions of uniform conductivity in a 2D body.

An inclusion is a row (x, y, log r, c, a₁…a₈, b₁…b₈) in the body's scaled coordinates. Its edge
lies at the distance r·exp(Σ aₖcos kθ + bₖsin kθ) from (x, y). Its conductivity is 1 + eᶜ times the
background's, or that many times smaller.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from inverse_fem.core.spaces import Vector
from inverse_fem.eit.bodies.body import Body
from inverse_fem.eit.imaging.inclusions.settings import SHAPES

HARMONICS = 8
"""An edge has so many harmonics."""

PARAMETERS = 4 + 2 * HARMONICS
"""A row has so many numbers."""

# These are the places of the numbers in a row.
CENTRE = slice(0, 2)
LOG_RADIUS = 2
CONTRAST = 3
AMPLITUDES = slice(4, PARAMETERS)

_ORDERS = np.arange(1, HARMONICS + 1)

_RAYS = np.exp(2j * np.pi * np.arange(SHAPES.rays) / SHAPES.rays).view(float).reshape(-1, 2)
"""These rows are unit vectors at equal angles."""

_OFF_CENTRE = 1e-12
"""Points are shifted by this, so that the centre itself has a direction."""


@dataclass(frozen=True)
class ShapePrior:
    """The numbers of an inclusion have independent normal distributions.

    Attributes:
        contrast: The mean and the deviation of c.
        radius: The median of r, in radii of the body, and the deviation of log r.
        roughness: The deviation of aₖ and of bₖ, for each k.
    """

    contrast: tuple[float, float]
    radius: tuple[float, float] = (0.22, 0.35)
    roughness: tuple[float, ...] = (0.05, 0.16, 0.1, 0.07, 0.035, 0.025, 0.015, 0.015)

    @property
    def mean(self) -> Vector:
        """Return the mean row, which is a disk at the centre."""
        return self.disk(np.zeros(2), self.radius[0])

    @property
    def deviation(self) -> Vector:
        """Return the deviation of each number of a row."""
        return np.array([1, 1, self.radius[1], self.contrast[1], *self.roughness, *self.roughness])

    def disk(self, centre: Vector, radius: float) -> Vector:
        """Return the row of a disk with the usual contrast."""
        return np.pad([*centre, np.log(radius), self.contrast[0]], (0, 2 * HARMONICS))


@dataclass(frozen=True, eq=False)
class Inclusions:
    """This is a set of inclusions.

    Attributes:
        rows: The numbers of each inclusion.
        signs: +1 for each conductive inclusion, and −1 for each resistive one.
    """

    rows: Vector
    signs: Vector

    def __len__(self) -> int:
        return len(self.signs)

    def without(self, index: int | list[int]) -> "Inclusions":
        """Return the set without one inclusion, or without several."""
        return Inclusions(np.delete(self.rows, index, axis=0), np.delete(self.signs, index))

    def plus(self, row: Vector, sign: float) -> "Inclusions":
        """Return the set with one more inclusion."""
        return Inclusions(np.vstack([self.rows, row]), np.append(self.signs, sign))

    def depths(self, points: Vector) -> Vector:
        """Return how far each point (columns) is inside each inclusion, along the ray."""
        depths = [_Outline(row, points).depth for row in self.rows]
        return np.array(depths).reshape(len(self), len(points))

    def at(self, points: Vector) -> Vector:
        """Return log σ with sharp edges. Where two inclusions overlap, the deeper one stands."""
        # The background competes as an inclusion whose depth is zero everywhere.
        depths = np.vstack([np.zeros(len(points)), self.depths(points)])
        return np.append(0.0, self.log_conductivities)[depths.argmax(axis=0)]

    @property
    def log_conductivities(self) -> Vector:
        """Return log(σ/background) of each inclusion."""
        return np.asarray(self.signs * np.logaddexp(0, self.rows[:, CONTRAST]))

    def collisions(self) -> tuple[Vector, Vector]:
        """Return how far each conductor and insulator intrude on the gap between them.

        That is measured along the line through their centres. The second array is its
        derivative by every number.
        """
        pairs = np.argwhere(np.subtract.outer(self.signs, self.signs) > 0)
        depths = np.zeros(len(pairs))
        slopes = np.zeros((len(pairs), len(self), PARAMETERS))
        for index, pair in enumerate(pairs):
            # Each of the two adds how far it reaches beyond its half of the way to the other.
            for one, other in (pair, pair[::-1]):
                outline = _Outline(self.rows[one], self.rows[[other], CENTRE])
                depths[index] += (outline.edge + (SHAPES.gap - outline.distance) / 2).item()
                towards_other = self.rows[other, CENTRE] - self.rows[one, CENTRE]
                slope = outline.depth_slopes()[0]
                slope[CENTRE] -= towards_other / (2 * outline.distance)
                slopes[index, one] += slope
                slopes[index, other, CENTRE] -= slope[CENTRE]
        slopes[depths < 0] = 0.0
        return np.maximum(depths, 0), slopes.reshape(len(pairs), self.rows.size)

    def protrusions(self, walls: Vector) -> tuple[Vector, Vector]:
        """Return how far each inclusion reaches into the gap along ``Body.walls``.

        That is a root mean square over the rays. The second array is its derivative by every
        number.
        """
        wall_normals = walls[:, :2]
        wall_offsets = walls[:, 2]
        depths = np.zeros(len(self))
        slopes = np.zeros((len(self), len(self), PARAMETERS))
        for index, row in enumerate(self.rows):
            outline = _Outline(row, row[CENTRE] + _RAYS)
            edge_points = row[CENTRE] + outline.edge[:, None] * _RAYS
            beyond_walls = edge_points @ wall_normals.T + wall_offsets
            by_ray = np.maximum(beyond_walls.max(axis=1) + SHAPES.gap, 0)
            if not by_ray.any():
                continue
            normals = wall_normals[beyond_walls.argmax(axis=1)]
            ray_slopes = outline.depth_slopes() * np.sum(normals * _RAYS, axis=1)[:, None]
            ray_slopes[:, CENTRE] = normals
            depths[index] = np.sqrt(np.mean(by_ray**2))
            slopes[index, index] = by_ray @ ray_slopes / (len(by_ray) * depths[index])
        return depths, slopes.reshape(len(self), self.rows.size)

    def on_cells(self, body: Body) -> tuple[Vector, Vector]:
        """Return log σ on the owned cells, and its derivative by every number (columns).

        A cell that an edge cuts is a layered medium. The field is normal to a conductor and
        tangent to an insulator, so the layers are in series for one and in parallel for the other.
        """
        values = np.zeros(body.cells.size)
        slopes = np.zeros((body.cells.size, len(self), PARAMETERS))
        widths = 2 * SHAPES.edge_half_width * np.sqrt(body.shares)
        for index, (row, sign) in enumerate(zip(self.rows, self.signs, strict=True)):
            amplitudes = np.hypot(*row[AMPLITUDES].reshape(2, -1))
            reach = np.exp(row[LOG_RADIUS] + amplitudes.sum()) + widths
            distances = np.hypot(*(body.midpoints - row[CENTRE]).T)
            near = np.flatnonzero(distances < reach)
            outline = _Outline(row, body.midpoints[near])

            # The filled share of a cell is a smooth step across the edge.
            across = np.clip(0.5 + outline.depth / widths[near], 0, 1)
            filled = across * across * (3 - 2 * across)
            contrast = expit(row[CONTRAST])
            # This is the cell's resistivity for a conductor, and its conductivity otherwise.
            layered = 1 - contrast * filled
            values[near] -= sign * np.log(layered)
            by_depth = sign * contrast / layered * 6 * across * (1 - across) / widths[near]
            slopes[near, index] = by_depth[:, None] * outline.depth_slopes()
            slopes[near, index, CONTRAST] = sign * filled * contrast * (1 - contrast) / layered
        return values, slopes.reshape(body.cells.size, len(self) * PARAMETERS)


class _Outline:
    """This is one inclusion as some points see it. Directions are complex numbers.

    Attributes:
        distance: The distance of each point from the centre.
        edge: The distance of the edge from the centre, along the ray through each point.
        depth: How far each point is inside the edge.
    """

    def __init__(self, row: Vector, points: Vector) -> None:
        offsets = (points - row[CENTRE]) @ [1, 1j] + _OFF_CENTRE
        self.distance = np.abs(offsets)
        self._ray = offsets / self.distance
        # The real part of exp(ikθ)·(aₖ − ibₖ) is aₖcos kθ + bₖsin kθ.
        self._waves = np.cumprod(np.tile(self._ray[:, None], HARMONICS), axis=1)
        self._amplitudes = np.array([1, -1j]) @ row[AMPLITUDES].reshape(2, -1)
        self.edge: Vector = np.exp(row[LOG_RADIUS] + (self._waves @ self._amplitudes).real)
        self.depth: Vector = self.edge - self.distance

    def depth_slopes(self) -> Vector:
        """Return the derivative of each point's depth by each number (columns)."""
        edge_by_angle = -self.edge * (self._waves @ (_ORDERS * self._amplitudes)).imag
        by_centre = self._ray * (1 - 1j * edge_by_angle / self.distance)
        by_contrast = np.zeros(len(by_centre))
        by_waves = self.edge[:, None] * self._waves
        return np.column_stack(
            [by_centre.real, by_centre.imag, self.edge, by_contrast, by_waves.real, by_waves.imag]
        )
