"""Products of fields, cell by cell, which by reciprocity are the derivatives of readings.

If uᵢ solves a(σ; uᵢ, v) = ℓᵢ(v) for a symmetric form, then δℓⱼ(uᵢ) = −a(δσ; uᵢ, uⱼ).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.spaces import Vector

type Indices = NDArray[np.intp]

_FIELDS_IN_A_BLOCK = 16
"""One matrix product takes this many first fields, with the range of fields that they meet."""


class Pairs:
    """These are distinct pairs of fields, sorted by the first field and then by the second."""

    def __init__(self, first: Indices, second: Indices) -> None:
        self.first = first
        self.second = second

    @classmethod
    def triangle(cls, count: int) -> "Pairs":
        """Return all pairs of some fields, as in the upper triangle of a matrix."""
        return cls(*np.triu_indices(count))

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def runs(self) -> list[tuple[slice, int, slice]]:
        """Return the stretches of pairs with one first field and consecutive second ones."""
        breaks = (np.diff(self.first) != 0) | (np.diff(self.second) != 1)
        runs = []
        for places in _stretches(breaks):
            seconds = slice(int(self.second[places.start]), int(self.second[places.stop - 1]) + 1)
            runs.append((places, int(self.first[places.start]), seconds))
        return runs

    @cached_property
    def blocks(self) -> list[tuple[slice, slice, slice, Indices]]:
        """Return rectangles that cover the pairs.

        Each has a stretch of the pairs, its first fields, its second fields, and the place of
        each of those pairs in the flattened rectangle.
        """
        blocks = []
        for places in _stretches(np.diff(self.first // _FIELDS_IN_A_BLOCK) != 0):
            first = self.first[places]
            second = self.second[places]
            rows = slice(int(first.min()), int(first.max()) + 1)
            columns = slice(int(second.min()), int(second.max()) + 1)
            within = (first - rows.start) * (columns.stop - columns.start) + second - columns.start
            blocks.append((places, rows, columns, within))
        return blocks


def _stretches(breaks: NDArray[np.bool_]) -> Iterator[slice]:
    """Yield the stretches of a sequence, given whether it breaks after each entry but the last."""
    borders = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1]
    yield from map(slice, borders[:-1], borders[1:])


class FieldProducts:
    """On cell c, fields i and j have the symmetric product Σₜ left[t, i, c] · right[t, j, c].

    Args:
        left: An array that is indexed by term, field and cell. A term may be one component of a
            gradient, or the value at one node.
        right: Another such array. By default it is ``left``.

    The layout in memory chooses the faster way to `of_pairs`. With few terms, the cells should
    lie side by side. With many, the fields should, and each cell takes a matrix product.
    """

    def __init__(self, left: Vector, right: Vector | None = None) -> None:
        self._left = left
        self._right = left if right is None else right

    def on(
        self, cells: Indices, precision: type = np.float64, factor: float = 1.0
    ) -> "FieldProducts":
        """Return the products on some of the cells, times a factor."""
        left: Vector = np.take(self._left, cells, axis=2).astype(precision, copy=False)
        right = left
        if self._right is not self._left:
            right = np.take(self._right, cells, axis=2).astype(precision, copy=False)
        return FieldProducts(left if factor == 1 else factor * left, right)

    def over_cells(self, weights: Vector) -> Vector:
        """Return the matrix of all products, summed over the cells with these weights."""
        total = np.zeros((self._left.shape[1],) * 2)
        for left, right in zip(self._left, self._right, strict=True):
            total += (left * weights) @ right.T
        return total

    def over_fields(self, weights: Vector) -> Vector:
        """Return each cell's products, summed with a matrix of weights."""
        return np.asarray(np.einsum("tic,tic->c", weights @ self._right, self._left))

    def of_pairs(self, pairs: Pairs) -> Vector:
        """Return the products of some pairs, indexed by pair and cell."""
        cells = self._left.shape[2]
        products: Vector = np.empty((len(pairs), cells), self._left.dtype)
        if self._left.strides[2] <= self._left.strides[1]:
            for places, first, seconds in pairs.runs:
                factors = (self._left[:, first], self._right[:, seconds])
                np.einsum("tc,tjc->jc", *factors, out=products[places])
            return products

        left = self._left.transpose(2, 1, 0)
        right = self._right.transpose(2, 0, 1)
        for places, rows, columns, within in pairs.blocks:
            rectangles = left[:, rows] @ right[:, :, columns]
            products[places] = rectangles.reshape(cells, -1).take(within, axis=1).T
        return products
