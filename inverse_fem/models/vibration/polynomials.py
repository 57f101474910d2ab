"""The Rayleigh–Ritz method for a free rectangular block (Demarest, J. Acoust. Soc. Am. 49, 1971).

Each component of the displacement is a sum of products of Legendre polynomials. They are
orthonormal, so the mass matrix is the identity, and a derivative is a sparse matrix on the same
sums. The three mirror planes split the modes into eight classes, each a small dense problem.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.models.vibration.crystal import AXES, PLACES

RIGID_MOTIONS = 6
"""A free block has this many modes without a frequency."""

_THINNEST = 1 / 4
"""The degree across a thin side is at least this share of the nominal degree."""

_USUAL_SHARE = 1 / 5
"""A class of a compact block has at most about this share of the lowest modes."""


class Polynomials:
    """Holds the products of polynomials on a block, and the stiffness of each constant.

    Args:
        lengths: The block's three edges.
        degree: The highest total degree on a cube. A long side gets more, and a thin one fewer.

    Attributes:
        powers: The degree along each axis of each product, as rows.
        size: The number of coefficients of a displacement, by component and then by product.
    """

    def __init__(self, lengths: Vector, degree: int) -> None:
        self._lengths = lengths
        self.powers = _powers(lengths, degree)
        self.size = 3 * len(self.powers)
        slopes = [self._derivative(axis) for axis in range(3)]
        self._strains = [_strain(slopes, *axes) for axes in AXES]

        parities = (self.powers + np.eye(3, dtype=int)[:, None]) % 2
        labels = (parities @ [1, 2, 4]).ravel()
        members = [np.flatnonzero(labels == label) for label in range(8)]
        self._classes = [_Class.of(self._strains, indices) for indices in members if len(indices)]
        self._last_solve: dict[tuple[bytes, int], Vector] = {}

    def lowest(self, constants: Vector, count: int) -> Vector:
        """Return the coefficients of the lowest modes as rows, with the rigid motions first."""
        key = (constants.tobytes(), count)
        if key not in self._last_solve:
            self._last_solve = {key: self._solve(constants, count)}
        return self._last_solve[key]

    def _solve(self, constants: Vector, count: int) -> Vector:
        matrices = [mirror_class.stiffness(constants) for mirror_class in self._classes]
        found = [_lowest(matrix, int(_USUAL_SHARE * count) + 2) for matrix in matrices]
        while True:
            eigenvalues = np.sort(np.concatenate([values for values, _ in found]))
            highest = eigenvalues[count - 1] if count <= len(eigenvalues) else np.inf
            unfinished = [
                index
                for index, (values, _) in enumerate(found)
                if values[-1] <= highest and len(values) < len(matrices[index])
            ]
            if not unfinished:
                break
            for index in unfinished:
                found[index] = _lowest(matrices[index], 2 * len(found[index][0]))

        modes = np.zeros((len(eigenvalues), self.size))
        start = 0
        for mirror_class, (values, vectors) in zip(self._classes, found, strict=True):
            modes[start : start + len(values), mirror_class.indices] = vectors.T
            start += len(values)
        return modes[np.argsort(np.concatenate([values for values, _ in found]))[:count]]

    def strains(self, modes: Vector) -> Vector:
        """Return the coefficients of each mode's six strains, indexed by mode and by strain."""
        return np.stack([(strain @ modes.T).T for strain in self._strains], axis=1)

    def values(self, points: Vector) -> Vector:
        """Return each product (columns) at points (rows) that count from the block's corner."""
        table = np.ones((len(points), len(self.powers)))
        for axis, powers in enumerate(self.powers.T):
            length = self._lengths[axis]
            plain = legendre.legvander(2 * points[:, axis] / length - 1, powers.max())
            table *= plain[:, powers] * np.sqrt((2 * powers + 1) / length)
        return table

    def _derivative(self, axis: int) -> sparse.csr_array:
        """Return the matrix of a derivative, by Pₙ′ = Σ (2k + 1)Pₖ over k = n − 1, n − 3, …"""
        places = np.zeros(self.powers.max(axis=0) + 1, dtype=np.intp)
        places[tuple(self.powers.T)] = np.arange(len(self.powers))
        degrees = self.powers[:, axis]
        drops = np.arange(1, degrees.max() + 1, 2)
        columns, which = np.nonzero(degrees[:, None] >= drops)
        lowered = self.powers[columns]
        lowered[:, axis] -= drops[which]
        entries = np.sqrt((2 * degrees[columns] + 1) * (2 * lowered[:, axis] + 1))
        entries *= 2 / self._lengths[axis]
        shape = (len(degrees), len(degrees))
        return sparse.csr_array((entries, (places[tuple(lowered.T)], columns)), shape)


@dataclass(frozen=True)
class _Class:
    """These are the displacements that are even or odd in each mirror plane in one same way.

    Attributes:
        indices: Their places among all coefficients.
        terms: The flattened stiffness matrix for a unit of each constant, as rows.
    """

    indices: NDArray[np.intp]
    terms: sparse.csr_array

    @classmethod
    def of(cls, strains: list[sparse.csc_array], indices: NDArray[np.intp]) -> "_Class":
        columns = [strain[:, indices] for strain in strains]
        terms = []
        for row, column in PLACES:
            term = columns[row].T @ columns[column]
            terms.append((term if row == column else term + term.T).reshape(1, -1))
        return cls(indices, sparse.vstack(terms, format="csr"))

    def stiffness(self, constants: Vector) -> Vector:
        return np.reshape(self.terms.T @ constants, (len(self.indices), -1))


def energies(first: Vector, second: Vector) -> Vector:
    """Return the stiffness between two modes' ``strains``, for a unit of each constant."""
    products = first @ second.swapaxes(-1, -2)
    rows, columns = np.transpose(PLACES)
    mirrored = np.where(rows == columns, 0.0, products[..., columns, rows])
    return np.asarray(products[..., rows, columns] + mirrored)


def _powers(lengths: Vector, degree: int) -> NDArray[np.intp]:
    """Return the degrees of all products, which are about as many for a block of any shape."""
    shares = np.maximum(np.sqrt(lengths / np.cbrt(lengths.prod())), _THINNEST)
    highest = np.maximum(np.rint(degree * shares), 2).astype(np.intp)
    powers = np.array(list(product(*(range(limit + 1) for limit in highest))))
    common = np.prod(highest)
    return powers[powers @ (common // highest) <= common]


def _strain(slopes: list[sparse.csr_array], first: int, second: int) -> sparse.csc_array:
    """Return the matrix from a displacement to one of Voigt's strains, which doubles the shears."""
    blocks = [sparse.csr_array(slopes[0].shape)] * 3
    blocks[first] = slopes[second]
    blocks[second] = slopes[first]
    return sparse.hstack(blocks, format="csc")


def _lowest(matrix: Vector, count: int) -> tuple[Vector, Vector]:
    last = min(count, len(matrix)) - 1
    values, vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, last), check_finite=False)
    return values, vectors
