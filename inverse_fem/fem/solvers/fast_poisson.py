"""Solving with the Laplacian of a uniform grid, plus a small diagonal, by sine transforms."""

import numpy as np
from scipy import fft

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import Matrix
from inverse_fem.fem.spaces import FieldSpace


class FastPoissonSolver(LinearSolver):
    """For A + D with 0 ≤ D ≤ dI, where A is the five-point Laplacian with Dirichlet conditions.

    Sine transforms invert A + dI/2 with no factorisation. Each sweep of
    x ← (A + dI/2)⁻¹(b − (D − dI/2)x) then shrinks the error by d/(2λ + d), where λ is the least
    eigenvalue of A. ``applies`` says whether the matrices are of that kind, on one rank.
    """

    def __init__(self, matrix: Matrix, laplacian: Matrix, inner: FieldSpace, bound: float) -> None:
        """``inner`` has the nodes that are not fixed, and ``bound`` is d."""
        super().__init__(matrix, inner.function_space, "state")
        self.applies = False
        if inner.comm.size > 1 or inner.mesh.geometry.dim != 2:
            return
        lines = [np.unique(axis.round(12)) for axis in inner.points.T]
        self._shape = (len(lines[0]), len(lines[1]))
        if np.prod(self._shape) != inner.size or min(self._shape) < 2:
            return
        order = np.lexsort(inner.points.round(12).T[::-1])
        self._nodes = inner.select(np.arange(len(laplacian.diagonal())))[order]
        aspect = (lines[1][1] - lines[1][0]) / (lines[0][1] - lines[0][0])
        along = [4 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2 for n in self._shape]
        self._eigenvalues = aspect * along[0][:, None] + along[1] / aspect + bound / 2
        self._rate = bound / 2 / self._eigenvalues.min()
        self._base = laplacian.diagonal()[self._nodes] + bound / 2
        self._excess = np.zeros(0)
        probe = inner.expand(inner.uniform(0))
        back = self._invert((laplacian @ probe + bound / 2 * probe)[self._nodes])
        self.applies = self._rate < 0.2 and np.allclose(back, probe[self._nodes], 0, 1e-8)

    def solve(self, rhs: Vector, *, transpose: bool = False, accuracy: float = 1e-12) -> Vector:
        if rhs.ndim == 2:
            return np.array([self.solve(row, accuracy=accuracy) for row in rhs])
        if self._seen != self.matrix.version:
            self._seen, self._excess = self.matrix.version, self.matrix.diagonal()[self._nodes]
            self._excess -= self._base
        update = self._invert(rhs[self._nodes])
        inner = update.copy()
        while self._rate * np.linalg.norm(update) > accuracy * np.linalg.norm(inner):
            update = self._invert(-self._excess * update)
            inner += update
        solution = rhs.copy()
        solution[self._nodes] = inner
        return solution

    def _invert(self, values: Vector) -> Vector:
        modes = fft.dstn(values.reshape(self._shape), 1, overwrite_x=True)
        modes /= self._eigenvalues
        return np.ravel(fft.idstn(modes, 1, overwrite_x=True))
