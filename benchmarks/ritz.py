"""The resonances of a free block by Rayleigh–Ritz, in NumPy alone: a check of the finite elements.

The displacement is a sum of products of Legendre polynomials (Demarest, J. Acoust. Soc. Am. 49,
1971). These are orthonormal, so there is no mass matrix. The block's three mirror planes split the
problem into eight small ones.
"""

from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import legendre

import inverse_fem as ifem
from inverse_fem.fem.modes.pairing import with_pairing

NAMES = {
    "isotropic": ("c11", "c44"),
    "cubic": ("c11", "c12", "c44"),
    "hexagonal": ("c11", "c12", "c13", "c33", "c44"),
    "orthorhombic": ("c11", "c22", "c33", "c12", "c13", "c23", "c44", "c55", "c66"),
}
"""These are the constants of each symmetry."""

_VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
"""Each pair of axes has this index in Voigt's notation."""


def voigt_matrix(symmetry, values):
    """Return the 6 × 6 stiffness for the constants of a symmetry."""
    c = dict(zip(NAMES[symmetry], values, strict=True))
    c.setdefault("c12", c["c11"] - 2 * c["c44"])
    c.setdefault("c66", (c["c11"] - c["c12"]) / 2 if symmetry == "hexagonal" else c["c44"])
    for name, like in (("c22", "c11"), ("c33", "c11"), ("c13", "c12"), ("c23", "c13")):
        c.setdefault(name, c[like])
    c.setdefault("c55", c["c44"])
    matrix = np.zeros((6, 6))
    for name, value in c.items():
        row = int(name[1]) - 1
        column = int(name[2]) - 1
        matrix[row, column] = value
        matrix[column, row] = value
    return matrix


def _integrals(degree, length):
    """Return the integrals of products of the polynomials or their slopes along one edge."""
    points, weights = legendre.leggauss(degree + 1)
    polynomials = np.diag(np.sqrt(np.arange(degree + 1) + 0.5))
    slopes = legendre.legder(polynomials) * 2 / length
    tables = np.array([legendre.legval(points, series) for series in (polynomials, slopes)])
    return np.einsum("amq,bnq,q->abmn", tables, tables, weights)


@cache
def _stiffnesses(size, symmetry, degree):
    """Return for each class of parity the stiffness matrix of each constant."""
    integrals = [_integrals(degree, length) for length in size]
    powers = [p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree]
    tensors = [
        voigt_matrix(symmetry, unit)[_VOIGT][:, :, _VOIGT] for unit in np.eye(len(NAMES[symmetry]))
    ]
    classes = []
    for parity in product((0, 1), repeat=3):
        basis = np.array(
            [
                (axis, *power)
                for axis, power in product(range(3), powers)
                if np.array_equal((power + np.eye(3, dtype=int)[axis]) % 2, parity)
            ]
        )
        axes = basis[:, 0]
        matrices = np.zeros((len(tensors), len(basis), len(basis)))
        for left, right in product(range(3), repeat=2):
            factors = [
                integrals[edge][int(edge == left), int(edge == right)][np.ix_(orders, orders)]
                for edge, orders in enumerate(basis[:, 1:].T)
            ]
            couplings = [tensor[:, left, :, right][np.ix_(axes, axes)] for tensor in tensors]
            matrices += np.array(couplings) * np.prod(factors, axis=0)
        classes.append(matrices)
    return classes


class RitzBlock(ifem.ArrayModel):
    """This model gives a block's frequencies, and pairs its readings as an EigenModel does."""

    def __init__(self, size, density, symmetry, modes, degree=12):
        self.modes = list(range(1, modes + 1)) if isinstance(modes, int) else list(modes)
        self._block = (size, density, symmetry)
        self._degree = degree
        self._solved = (None, None)
        super().__init__(
            lambda x: self._solve(x)[0],
            lambda x, h: self._solve(x)[1] @ h,
            lambda x, d: d @ self._solve(x)[1],
            len(NAMES[symmetry]),
            len(self.modes),
        )

    def with_modes(self, modes):
        return RitzBlock(*self._block, modes, self._degree)

    def rough_model(self):
        return self

    def prepare_fit(self, plan, fit):
        return with_pairing(plan, fit)

    def _solve(self, x):
        """Return the frequencies and their derivatives. Those of the last x are kept."""
        if np.array_equal(self._solved[0], x):
            return self._solved[1]
        size, density, symmetry = self._block
        if np.linalg.eigvalsh(voigt_matrix(symmetry, x))[0] <= 0:
            raise ifem.SolveError("the constants are not those of a stable solid")
        slopes = []
        for matrices in _stiffnesses(tuple(size), symmetry, self._degree):
            shapes = np.linalg.eigh(np.tensordot(x, matrices, 1))[1][:, : max(self.modes) + 2]
            slopes.append(np.sum(shapes * (matrices @ shapes), axis=1).T)
        rows = np.concatenate(slopes) / (4 * np.pi**2 * density)
        rows = rows[np.argsort(rows @ x)[5 + np.array(self.modes)]]
        frequencies = np.sqrt(rows @ x)
        self._solved = (x.copy(), (frequencies, rows / (2 * frequencies[:, None])))
        return self._solved[1]
