"""Products of complex fields through a coefficient that is known at quadrature points.

The points need not belong to the fields' mesh, so a few cells of high degree can carry the fields
while the coefficient has many small cells. All work is done on small dense matrices, one for each
group of points in a cell, so its cost hardly grows with the number of points.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.reciprocity.products import Indices

type Complex = NDArray[np.complex128]


class WeightedMass:
    """This is the matrix M(w) with uᵀM(w)v = Σ wₚ u(xₚ) v(xₚ), for any weights w at some points.

    Args:
        cell_dofs: The degrees of freedom of each of the fields' cells.
        cells: The cell that holds each point.
        shapes: The value of each of that cell's basis functions, with a row for each point.

    Attributes:
        dofs: The degrees of freedom of each group of points.
    """

    def __init__(self, cell_dofs: Indices, cells: Indices, shapes: Vector) -> None:
        # Groups have one size, so a crowded cell gets several, and zeros fill the last of them.
        used, cell_of_point, counts = np.unique(cells, return_inverse=True, return_counts=True)
        size = int(min(counts.max(), 2 * counts.mean()))
        group_counts = -(-counts // size)
        first_slots = size * (np.cumsum(group_counts) - group_counts)
        place_in_order = np.argsort(np.argsort(cell_of_point, kind="stable"))
        place_in_cell = place_in_order - (np.cumsum(counts) - counts)[cell_of_point]
        self._slots = first_slots[cell_of_point] + place_in_cell

        self.dofs = cell_dofs[used].repeat(group_counts, axis=0)
        grouped = np.zeros((len(self.dofs), size, shapes.shape[1]))
        grouped.reshape(-1, shapes.shape[1])[self._slots] = shapes
        self._shapes: dict[np.dtype[Any], NDArray[Any]] = {
            np.dtype(kind): grouped.astype(kind) for kind in (np.float64, np.float32)
        }

    def matrix(self, weights: NDArray[Any], size: int) -> sparse.csr_array:
        """Return M(w), for a space with ``size`` degrees of freedom."""
        blocks = self._blocks(weights, np.dtype(float))
        rows = np.broadcast_to(self.dofs[:, :, None], blocks.shape).ravel()
        columns = np.broadcast_to(self.dofs[:, None, :], blocks.shape).ravel()
        return sparse.csr_array((blocks.ravel(), (rows, columns)), shape=(size, size))

    def products(self, weights: NDArray[Any], left: Complex, right: Complex) -> Complex:
        """Return the matrix of all uᵢᵀM(w)vⱼ, computed in the precision of the fields.

        Args:
            weights: The real or complex weight of each point.
            left: The fields u, as columns, with their rows taken by `dofs`.
            right: The fields v, likewise.
        """
        unit = _unit(weights)
        blocks = self._blocks(weights / unit, left.real.dtype)
        # A real matrix acts on the real and the imaginary parts as on so many more columns.
        images = (blocks @ right.view(blocks.dtype)).view(right.dtype)
        products = left.reshape(-1, left.shape[2]).T @ images.reshape(-1, right.shape[2])
        return np.asarray(unit * products.astype(complex))

    def transposed(
        self, factors: Complex, left: Complex, right: Complex, real: bool
    ) -> NDArray[Any]:
        """Return Σᵢⱼ factorsᵢⱼ uᵢ(xₚ) vⱼ(xₚ) for each point, or only its ``real`` part."""
        unit = _unit(factors)
        mixed = left.reshape(-1, left.shape[2]) @ (factors / unit).astype(left.dtype)
        mixed = np.conjugate(mixed, out=mixed).reshape(right.shape)
        kind = left.real.dtype
        parts = right.view(kind).transpose(0, 2, 1)
        sums = self._at_points(mixed.view(kind) @ parts)
        if not real:
            sums = sums + 1j * self._at_points((1j * mixed).view(kind) @ parts)
        return unit * sums

    def _blocks(self, weights: NDArray[Any], kind: np.dtype[Any]) -> NDArray[Any]:
        """Return the part of M(w) that each group gives, in the precision of a real type."""
        if np.iscomplexobj(weights):
            return self._blocks(weights.real, kind) + 1j * self._blocks(weights.imag, kind)
        shapes = self._shapes[kind]
        grouped = np.zeros(shapes.shape[:2], kind)
        grouped.reshape(-1)[self._slots] = weights
        return np.asarray(shapes.transpose(0, 2, 1) @ (grouped[:, :, None] * shapes))

    def _at_points(self, blocks: NDArray[Any]) -> NDArray[Any]:
        """Apply the transpose of `_blocks`."""
        shapes = self._shapes[blocks.dtype]
        grouped = np.einsum("gpd,gpd->gp", shapes @ blocks, shapes)
        return np.asarray(grouped.reshape(-1)[self._slots], dtype=float)


def _unit(values: NDArray[Any]) -> float:
    """Return a unit in which some values are within the range of single precision."""
    return float(np.abs(values).max()) or 1.0
