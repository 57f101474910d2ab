"""Multifrontal factors, in which each rank eliminates its own part of the mesh.

What is left is a small dense system on the seams between the parts, so a solve takes one
reduction. docs/solvers.md has the comparison with PETSc's own factors and with MUMPS.
"""

import warnings

import numpy as np
import scipy

from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.solvers.frontal.elimination import LANES, Elimination
from inverse_fem.fem.solvers.frontal.part import Part


class Frontal:
    """These factors do not pivot. A zero pivot gives solutions that are not finite."""

    def __init__(self, part: Part, symmetric: bool) -> None:
        self._part = part
        self._comm = part.matrix.comm
        self._symmetric = symmetric
        self._analyse()

    def _analyse(self) -> None:
        self._inner = Elimination(self._part.entries(), self._part.seam_size, self._symmetric)
        self._place = self._inner.place[self._part.owned].astype(np.intp)

    def factorize(self) -> None:
        if self._part.follow_pattern():
            self._analyse()
        seams = total(self._comm, self._inner.factorize(self._part.entries()))
        if len(seams):
            with warnings.catch_warnings(action="ignore"):
                self._scale = np.abs(seams.diagonal())[:, None] ** -0.5
                self._seams = scipy.linalg.lu_factor(
                    self._scale * seams * self._scale.T, check_finite=False
                )

    def solve(self, rhs: Vector, transpose: bool) -> Vector:
        rows = np.atleast_2d(rhs)
        solution = np.empty(rows.shape)
        for first in range(0, len(rows), LANES):
            batch = slice(first, first + LANES)
            self._solve(rows[batch], solution[batch], transpose)
        return solution.reshape(rhs.shape)

    def _solve(self, rows: Vector, into: Vector, transpose: bool) -> None:
        """Solve for up to ``LANES`` right-hand sides, and write the solutions into ``into``."""
        lanes = 1 if len(rows) == 1 else LANES
        work = np.zeros((len(self._inner.place), lanes))
        for row, column in zip(rows, work.T, strict=False):
            column[self._place] = row
        self._inner.forward(work, transpose)
        count = self._part.seam_size
        if count > 0:
            load = self._scale * total(self._comm, work[-count:])
            work[-count:] = self._scale * scipy.linalg.lu_solve(
                self._seams, load, transpose, check_finite=False
            )
        self._inner.backward(work, transpose)
        into[:] = work.take(self._place, axis=0).T[: len(rows)]
