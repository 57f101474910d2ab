"""The equations of one frequency: their solution, their readings and the derivative of those.

Nothing here is collective, since every rank holds the whole of each matrix.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.errors import InputError
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.fem.reciprocity.derivative import SINGLE_PRECISION
from inverse_fem.fem.reciprocity.quadrature import Complex
from inverse_fem.models.waves.factors import factorised
from inverse_fem.models.waves.incident import Basis, compressed, green, incident_fields
from inverse_fem.models.waves.meshes import Discretisation
from inverse_fem.models.waves.table import Sweep

_MOST_DECAY = 3.0
"""Fields that fall by more than e to this power across the domain are not compressed."""


class Background:
    """This is one frequency's problem without the medium's contrast, for the mesh as it stands.

    Making it is collective. The incident fields are computed on first use.

    Args:
        sweep: The readings at that frequency.
        wavenumber: The background's wavenumber.
        discretisation: How the waves are discretised.
        is_fixed: Whether the mesh never moves, so that a basis of the incident fields will do.
    """

    def __init__(
        self, sweep: Sweep, wavenumber: complex, discretisation: Discretisation, is_fixed: bool
    ) -> None:
        self.sweep = sweep
        self.wavenumber = wavenumber
        self.discretisation = discretisation
        surroundings = discretisation.surroundings
        self.layer = discretisation.layer
        if not is_fixed:
            self.layer = self.layer.moved(surroundings.given_nodes, surroundings.nodes())
        shift = self.layer.shift(surroundings.vertices, wavenumber)
        self.assembled = surroundings.assemble(wavenumber, shift)
        decay = wavenumber.imag * 2 * self.layer.reach.max()
        self._compresses = is_fixed and shortcuts_allowed() and decay <= _MOST_DECAY

    @cached_property
    def sources(self) -> Basis:
        """Return the sources' fields in the cells that scatter."""
        return self._basis(self.sweep.sources, self.sweep.is_plane)

    @cached_property
    def receivers(self) -> Basis:
        """Return the fields that the receivers would send into those cells."""
        return self._basis(self.sweep.receivers, is_plane=False)

    def _basis(self, places: NDArray[Any], is_plane: bool) -> Basis:
        dofs = self.discretisation.dofs
        cores = self.discretisation.surroundings.cores[dofs]
        nodes = self.assembled.nodes[dofs]
        fields = incident_fields(self.wavenumber, places, is_plane, nodes, cores)
        return compressed(fields) if self._compresses else Basis(fields)

    def readings(self, transfers: Complex) -> Complex:
        """Return the readings, from a matrix by the receivers' and the sources' bases."""
        whole = self.receivers.expand(self.sources.expand(transfers.T).T)
        return whole[self.sweep.receiver_of, self.sweep.source_of]

    def transposed(self, factors: Complex) -> Complex:
        """Apply the transpose of `readings`."""
        whole = np.zeros((len(self.sweep.receivers), len(self.sweep.sources)), dtype=complex)
        np.add.at(whole, (self.sweep.receiver_of, self.sweep.source_of), factors)
        return self.sources.reduce(self.receivers.reduce(whole).T).T


class Solution:
    """Solves one frequency's equations as far as each question needs.

    Args:
        background: The problem without the contrast.
        weights: The contrast's weights, or None if the medium is uniform.
    """

    def __init__(self, background: Background, weights: NDArray[Any] | None) -> None:
        self.background = background
        self.weights = weights
        self._dofs = background.discretisation.dofs
        self._mass = background.discretisation.mass
        self._counts = ~background.discretisation.in_layer
        self._totals: dict[type, tuple[Complex, Complex]] = {}

    def readings(self) -> Complex:
        """Return the scattered field of each reading."""
        background = self.background
        totals = background.sources.fields + self._from_sources[self._dofs]
        sent = self._added[self._dofs].T @ totals
        return background.readings(-background.receivers.fields.T @ sent)

    def field(self, source: int) -> Complex:
        """Return the scattered field of one source, at all degrees of freedom."""
        return self.background.sources.expand(self._from_sources.T)[source]

    def tangent(self, changes: NDArray[Any], accuracy: float) -> Complex:
        """Return the change of the readings for a change of the weights, to an accuracy."""
        assert self._mass is not None
        products = self._mass.products(self._counts * changes, *self._fields(accuracy))
        return self.background.readings(self.background.wavenumber**2 * products)

    def transposed(self, factors: Complex, accuracy: float, real: bool) -> NDArray[Any]:
        """Apply the transpose of `tangent`, or find only the ``real`` part of that."""
        assert self._mass is not None
        by_pair = self.background.wavenumber**2 * self.background.transposed(factors)
        sums = self._mass.transposed(by_pair, *self._fields(accuracy), real)
        return np.asarray(self._counts * sums)

    def readings_in(self, nearby: Background) -> Complex:
        """Return the readings for a mesh that has moved a little, right to the first order.

        The formula is stationary in the scattered fields, so it may keep those of this mesh.
        """
        moved = Solution(nearby, self.weights)
        totals = nearby.sources.fields + self._from_sources[self._dofs]
        direct = nearby.receivers.fields.T @ (moved._added[self._dofs].T @ totals)
        residuals = moved._added @ nearby.sources.fields + moved._matrix() @ self._from_sources
        return nearby.readings(-direct - self._from_receivers.T @ residuals)

    @cached_property
    def _medium(self) -> sparse.csr_array:
        """Return the matrix that the contrast adds to both forms."""
        size = self.background.discretisation.surroundings.size
        if self._mass is None or self.weights is None:
            return sparse.csr_array((size, size))
        return -(self.background.wavenumber**2) * self._mass.matrix(
            self._counts * self.weights, size
        )

    @cached_property
    def _added(self) -> sparse.csr_array:
        """Return the matrix of the form d, with a column for each dof in the cells that scatter."""
        return (self._medium + self.background.assembled.walls)[:, self._dofs]

    def _matrix(self) -> sparse.csr_array:
        return self.background.assembled.matrix + self._medium

    @cached_property
    def _solve(self) -> Callable[[Complex], Complex]:
        return factorised(self._matrix(), self.background.discretisation.surroundings.space)

    def _scattered(self, incident: Basis) -> Complex:
        return np.ascontiguousarray(self._solve(-(self._added @ incident.fields)))

    @cached_property
    def _from_sources(self) -> Complex:
        return self._scattered(self.background.sources)

    @cached_property
    def _from_receivers(self) -> Complex:
        return self._scattered(self.background.receivers)

    def _fields(self, accuracy: float) -> tuple[Complex, Complex]:
        """Return the total fields of the receivers and of the sources, by group of points."""
        is_rough = accuracy >= SINGLE_PRECISION and shortcuts_allowed()
        kind = np.complex64 if is_rough else np.complex128
        if kind not in self._totals:
            self._totals[kind] = (
                self._total(self._from_receivers, self.background.receivers, kind),
                self._total(self._from_sources, self.background.sources, kind),
            )
        return self._totals[kind]

    def _total(self, scattered: Complex, incident: Basis, kind: type) -> Complex:
        assert self._mass is not None
        fields = scattered.copy()
        fields[self._dofs] += incident.fields
        return fields.astype(kind, copy=False)[self._mass.dofs]


def direct_readings(sweep: Sweep, wavenumber: complex) -> Complex:
    """Return the incident field of each reading."""
    sources = sweep.sources[sweep.source_of]
    receivers = sweep.receivers[sweep.receiver_of]
    if sweep.is_plane:
        return np.asarray(np.exp(1j * wavenumber * (sources * receivers).sum(axis=1)))
    distances = np.linalg.norm(receivers - sources, axis=1)
    if not distances.all():
        raise InputError(
            "a receiver lies on its source, where the total field is infinite; leave those "
            "readings out, with paired=True"
        )
    return green(wavenumber, distances, sources.shape[1])
