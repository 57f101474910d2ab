"""The fields that sources send through the background, and a short basis for many of them."""

from dataclasses import dataclass

import numpy as np
import scipy

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.reciprocity.quadrature import Complex

_LEFT_OUT = 1e-8
"""A basis reproduces each incident field to about this share of its size."""

_FIRST_SKETCH = 64
"""The search for a basis begins with this many random mixtures of the fields."""

_SPARE = 6
"""The mixtures span the fields once this many of them add nothing."""


def green(wavenumber: complex, distances: Vector, dimension: int) -> Complex:
    """Return the outgoing solution of Δu + k²u = −δ, at some distances from the source."""
    if dimension == 3:
        return np.asarray(np.exp(1j * wavenumber * distances) / (4 * np.pi * distances))
    if wavenumber.imag:
        return np.asarray(0.25j * scipy.special.hankel1(0, wavenumber * distances))
    phases = wavenumber.real * distances  # These two are six times as fast as ``hankel1``.
    return np.asarray(0.25j * scipy.special.j0(phases) - 0.25 * scipy.special.y0(phases))


def incident_fields(
    wavenumber: complex, sources: Vector, is_plane: bool, nodes: Vector, cores: Vector
) -> Complex:
    """Return the field of each source as a column, with a row for each node.

    Args:
        wavenumber: The background's wavenumber.
        sources: The places of point sources, or the directions of plane waves.
        is_plane: Whether they are directions.
        nodes: The places at which the fields are wanted.
        cores: For each node, the radius within which a source's singularity is rounded off, so
            that the node's value stands for the mean around it.
    """
    if is_plane:
        return np.asarray(np.exp(1j * wavenumber * (nodes @ sources.T)))
    offsets = map(np.subtract.outer, nodes.T, sources.T)
    distances = np.sqrt(sum(offset**2 for offset in offsets))
    near = np.nonzero(distances < cores[:, None])
    radii = cores[near[0]]
    distances[near] = (distances[near] ** 2 / radii + radii) / 2
    return green(wavenumber, distances, nodes.shape[1])


@dataclass(frozen=True)
class Basis:
    """Some fields equal ``fields @ mixing``. Without a mixing they are ``fields`` themselves."""

    fields: Complex
    mixing: Complex | None = None

    def expand(self, rows: Complex) -> Complex:
        """Turn a row for each field of the basis into a row for each of the original fields."""
        return rows if self.mixing is None else self.mixing.T @ rows

    def reduce(self, rows: Complex) -> Complex:
        """Apply the transpose of `expand`."""
        return rows if self.mixing is None else self.mixing @ rows


def compressed(fields: Complex) -> Basis:
    """Return a basis with as few fields as span the given columns.

    Distant sources span about 2kR + 30 fields in a disc of the radius R, however many they are.
    Random mixtures find that span (Halko, Martinsson and Tropp, SIAM Review 53, 2011).
    """
    count = fields.shape[1]
    scaled = fields / np.fmax(np.abs(fields).max(axis=0), np.finfo(float).tiny)
    size = _FIRST_SKETCH
    while True:
        is_whole = size >= count
        sketch = (
            scaled if is_whole else scaled @ np.random.default_rng(0).normal(size=(count, size))
        )
        vectors, triangle, _ = scipy.linalg.qr(sketch, mode="economic", pivoting=True)
        lengths = np.abs(np.diag(triangle))
        rank = int(np.sum(lengths > _LEFT_OUT * lengths[0]))
        if rank == count:
            return Basis(fields)
        if is_whole or rank <= size - _SPARE:
            basis = np.ascontiguousarray(vectors[:, :rank])
            return Basis(basis, basis.conj().T @ fields)
        size *= 2
