"""Seeded linear Gaussian problems, and their posteriors by dense algebra.

A problem is drawn and solved in numbers of size 1. The product gets it in odd units.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, stats

import inverse_fem as ifem
from inverse_fem.core.spaces import ArraySpace, ProductSpace
from tests.problems import linear_model


class Profile(ArraySpace):
    """The values of a function along a line, which the product takes for a field."""

    samples_a_function = True


def exponential(count, length):
    return np.exp(-np.abs(np.subtract.outer(np.arange(count), np.arange(count))) / length)


@dataclass(frozen=True, eq=False)
class Problem:
    """y = Ax + noise. The first ``cells`` entries of x are a field, and the others numbers."""

    cells: int
    mass: np.ndarray
    matrix: np.ndarray
    data: np.ndarray
    noise: np.ndarray
    noise_kind: str
    mean: np.ndarray
    deviation: np.ndarray
    correlation: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    data_unit: float
    noise_freedom: float = np.inf

    @property
    def size(self):
        return len(self.units)

    @property
    def free(self):
        return self.lower < self.upper

    @property
    def present(self):
        return ~np.isnan(self.data)

    @property
    def parts(self):
        slices = {"field": slice(0, self.cells), "numbers": slice(self.cells, self.size)}
        return {name: part for name, part in slices.items() if part.stop > part.start}

    def model(self, matrix):
        spaces = {}
        if self.cells:
            spaces["field"] = Profile(self.cells, self.mass[: self.cells])
        if self.size > self.cells:
            spaces["numbers"] = ArraySpace(self.size - self.cells)
        return linear_model(self.data_unit * matrix / self.units, ProductSpace(spaces))

    def prior(self):
        priors = {}
        for name, part in self.parts.items():
            correlation = self.correlation[part, part]
            priors[name] = ifem.Gaussian(
                (self.mean * self.units)[part],
                (self.deviation * self.units)[part],
                correlation=correlation if np.triu(correlation, 1).any() else None,
            )
        return priors

    def noise_std(self, covariance):
        covariance = self.data_unit**2 * covariance
        if self.noise_kind == "correlated":
            return ifem.CorrelatedNoise(covariance)
        return np.sqrt(np.diag(covariance))

    def solve(self, method, budget=True):
        return ifem.solve(
            self.model(self.matrix),
            self.data_unit * self.data,
            noise_std=None if self.noise_kind == "estimated" else self.noise_std(self.noise),
            bounds=(self.lower * self.units, self.upper * self.units),
            method=method,
            budget=budget,
        )

    def with_noise(self, deviation):
        return replace(self, noise=deviation**2 * np.eye(len(self.data)))

    def whitened(self, with_prior):
        """The rows and the right-hand side of the least-squares problem for the mode."""
        rows, target = self._stacked
        count = None if with_prior else self.present.sum()
        return rows[:count], target[:count]

    @cached_property
    def _stacked(self):
        present = self.present
        root = np.linalg.cholesky(self.noise[np.ix_(present, present)])
        rows = np.linalg.solve(root, self.matrix[present])
        target = np.linalg.solve(root, self.data[present])
        prior = np.linalg.inv(np.linalg.cholesky(self.correlation)) / self.deviation
        return np.vstack([rows, prior]), np.append(target, prior @ self.mean)

    def best_step(self, with_prior, x, held):
        """The step from x to the mode if some entries are held, and its length in deviations."""
        rows, target = self.whitened(with_prior)
        orthogonal, root = np.linalg.qr(rows[:, ~held])
        projection = (target - rows @ x) @ orthogonal
        step = np.zeros(self.size)
        step[~held] = linalg.solve_triangular(root, projection)
        return step, np.linalg.norm(projection)

    def factor(self, with_prior, further_rows=None):
        """F, for which FFᵀ is the covariance, perhaps after further whitened readings."""
        rows, _ = self.whitened(with_prior)
        rows = rows if further_rows is None else np.vstack([further_rows, rows])
        root, order = linalg.qr(rows[:, self.free], mode="r", pivoting=True)
        factor = np.zeros((self.size, len(order)))
        factor[np.flatnonzero(self.free)[order]] = linalg.lapack.dtrtri(root[: len(order)])[0]
        return factor

    def freedom(self, with_prior):
        """The readings, less the trace of the hat matrix."""
        rows, _ = self.whitened(with_prior=False)
        return len(rows) - np.sum((rows @ self.factor(with_prior)) ** 2)

    def deviations(self, with_prior, rows):
        return np.linalg.norm(rows @ self.factor(with_prior), axis=1)

    def reach(self, with_prior, rows):
        """Half of the width of the 95% limits of each row's product with x."""
        deviations = self.deviations(with_prior, rows)
        if self.noise_freedom == np.inf:
            return stats.norm.ppf(0.975) * deviations

        # Satterthwaite's degrees of freedom, from how the deviation grows with the noise.
        noisier = replace(self, noise=1.001**2 * self.noise).deviations(with_prior, rows)
        growth = (noisier - deviations) / np.maximum(0.001 * deviations, 1e-300)
        freedom = self.noise_freedom / np.maximum(growth, 1e-4) ** 2
        return stats.t.ppf(0.975, freedom) * deviations

    def variance_left(self, with_prior, rows, noise):
        """The mean over the varying unknowns of the share that further readings leave."""
        further = np.linalg.solve(np.linalg.cholesky(noise), rows)
        weights = self.mass * self.units**2
        before = weights * np.sum(self.factor(with_prior) ** 2, axis=1)
        after = weights * np.sum(self.factor(with_prior, further) ** 2, axis=1)
        if self.cells or self.size > 100:
            before = np.array([before[part].sum() for part in self.parts.values()])
            after = np.array([after[part].sum() for part in self.parts.values()])
        return np.mean(after[before > 0] / before[before > 0])


def draw_noise(random, kind, count):
    deviations = 10 ** random.uniform(-3, 0) * np.ones(count)
    if kind in ("unequal", "correlated"):
        deviations *= random.uniform(0.3, 3, count)
    correlation = np.eye(count)
    if kind == "correlated":
        correlation = exponential(count, random.uniform(0.5, 10))
    return correlation * np.outer(deviations, deviations)


def draw_problem(random):
    layout = random.choice(["few", "many", "very many", "field"], p=[0.55, 0.03, 0.02, 0.4])
    cells = int(random.integers(10, 50)) if layout == "field" else 0
    ranges = {"few": (1, 8), "many": (101, 125), "very many": (301, 320), "field": (0, 4)}
    numbers = int(random.integers(*ranges[layout]))
    size = cells + numbers

    noise_kind = str(random.choice(["white", "unequal", "correlated", "estimated"]))
    if layout == "very many" and noise_kind == "estimated":
        noise_kind = "white"
    count = size + int(random.integers(4, 30))
    if noise_kind != "estimated" and (random.random() < 0.5 or layout == "very many"):
        count = int(random.integers(1, min(size, 60) + 1))
    matrix = random.normal(size=(count, size))
    if cells:  # a smoothing kernel, as a PDE has
        places = random.uniform(0, cells, count)[:, None]
        matrix[:, :cells] = np.exp(-(((places - np.arange(cells)) / random.uniform(1, 8)) ** 2))
    if numbers > 1 and random.random() < 0.3:  # two numbers that are hard to tell apart
        matrix[:, -1] = matrix[:, -2] + 10 ** random.uniform(-3, -1) * matrix[:, -1]

    of_field = exponential(cells, random.uniform(1, 10))
    of_numbers = exponential(numbers, 2.0) if random.random() < 0.3 else np.eye(numbers)
    correlation = linalg.block_diag(of_field, of_numbers)
    mean = random.normal(size=size)
    truth = mean + np.linalg.cholesky(correlation) @ random.normal(size=size)
    deviation = np.ones(size)
    vague = random.random(numbers) < random.choice([0, 0.5, 0.8, 1])
    deviation[cells:][vague] = 10 ** random.triangular(1, 7, 7)
    if cells and random.random() < 0.15:
        deviation[:cells] = 10 ** random.uniform(1, 4)

    noise = draw_noise(random, noise_kind, count)
    data = matrix @ truth + np.linalg.cholesky(noise) @ random.normal(size=count)
    if count > size + 6 and random.random() < 0.3:
        data[random.choice(count, 2, replace=False)] = np.nan

    lower = np.full(size, -np.inf)
    upper = np.full(size, np.inf)
    if random.random() < 0.4:  # the estimate crosses some of these bounds
        bounded = random.random(size) < min(0.6, 4 / size)
        below = random.random(size) < 0.5
        gaps = 10 ** random.uniform(-4, 0, size)
        lower[bounded & below] = (truth - gaps)[bounded & below]
        upper[bounded & ~below] = (truth + gaps)[bounded & ~below]
    if size > 1 and random.random() < 0.5:
        fixed = random.choice(size, random.integers(1, min(size, 4)), replace=False)
        fixed = np.append(fixed[1:], size - 1) if random.random() < 0.5 else fixed
        lower[fixed] = upper[fixed] = truth[fixed]

    units = 10 ** random.uniform(-9, 9, size)
    units[:cells] = units[0]
    return Problem(
        cells=cells,
        mass=np.append(random.uniform(0.5, 2, cells), np.ones(numbers)),
        matrix=matrix,
        data=data,
        noise=noise,
        noise_kind=noise_kind,
        mean=mean,
        deviation=deviation,
        correlation=correlation,
        lower=lower,
        upper=upper,
        units=units if size <= 100 else np.full(size, units[0]),
        data_unit=10 ** random.uniform(-9, 9),
    )
