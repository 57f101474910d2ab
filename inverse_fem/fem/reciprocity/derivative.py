"""The readings and their derivative, from the fields of the poles."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from mpi4py import MPI
from scipy import sparse

from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import largest, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.reciprocity.matrices import SplitMatrix
from inverse_fem.fem.reciprocity.products import FieldProducts, Indices
from inverse_fem.fem.reciprocity.readings import Transfers

LARGE = 30_000_000
"""A Jacobian with more entries than this is kept in single precision."""

SINGLE_PRECISION = 1e-6
"""A product that may have this relative error is made in single precision, if J is kept so."""

_COLUMN_VALUES_AT_ONCE = 500_000
"""A pass over the columns of J takes about this many entries at a time."""

_VALUES_AT_ONCE = 6_500_000
"""Waves join J together, which is faster, while their fields have no more values than this."""


@dataclass(frozen=True)
class WaveFields:
    """These are the fields of all poles for one wave, on a rank that has a share in that wave.

    Attributes:
        index: The number of the wave.
        values: The fields, as columns.
        share: This rank's part in all work on them, as a stretch of the interval from 0 to 1.
    """

    index: int
    values: Vector
    share: tuple[float, float]

    @property
    def leads(self) -> bool:
        """Return whether this is the one rank that does any work on them that is not shared."""
        return self.share[0] == 0


@dataclass(frozen=True)
class FieldReader:
    """A reader turns fields into this rank's part of the readings and of their derivative.

    Attributes:
        at_poles: The matrix from a field to its values at the poles.
        transfers: The readings, as sums of such values.
        split: The matrix of the form.
        parts: The entries of its parts, for each of this rank's waves.
        weights: The weight of each wave.
    """

    at_poles: sparse.csr_array
    transfers: Transfers
    split: SplitMatrix
    parts: Mapping[int, Vector]
    weights: Sequence[float]

    def readings(self, wave: WaveFields) -> Vector:
        """Return what this rank adds to the readings for one wave."""
        weight = self.weights[wave.index] if wave.leads else 0.0
        return weight * self.transfers.readings(self.at_poles @ wave.values)

    def products(
        self, fields: Sequence[WaveFields], among: Indices | None = None
    ) -> Iterator[tuple[Indices, FieldProducts]]:
        """Yield parameters in batches, with this rank's part of the derivative of G by each."""
        for share, alike in groupby(fields, lambda wave: wave.share):
            waves = [
                (-self.weights[wave.index] * self.parts[wave.index], wave.values) for wave in alike
            ]
            yield from self.split.products(waves, share, among)

    def columns(
        self, fields: Sequence[WaveFields], among: Indices | None = None
    ) -> Iterator[tuple[Indices, Vector]]:
        """Yield parameters in batches, with this rank's part of their columns of J as rows."""
        for parameters, products in self.products(fields, among):
            yield parameters, (self.transfers.matrix @ products.of_pairs(self.transfers.pairs)).T


class KeptJacobian(Linearization):
    """This linearisation builds J while the waves are solved, and keeps none of their fields.

    A large J is rounded to single precision, in a unit that keeps it within that type's range.
    """

    def __init__(
        self, model: ForwardModel, reader: FieldReader, fields: Iterable[WaveFields]
    ) -> None:
        value = np.zeros(model.data_space.size)
        shape = (model.parameter_space.size, len(value))
        is_large = shape[0] * shape[1] > LARGE
        self._columns: Vector = np.zeros(shape, np.float32 if is_large else np.float64)
        self._unit = 0.0
        room = max(_VALUES_AT_ONCE, self._columns.size // 2)
        waiting = []
        for wave in fields:
            value += reader.readings(wave)
            waiting.append(wave)
            if (len(waiting) + 1) * wave.values.size > room:
                self._add(reader.columns(waiting))
                waiting.clear()
            del wave  # The next wave's fields need the room.
        self._add(reader.columns(waiting))

        if model.comm.size > 1:
            unit = float(largest(model.comm, self._unit))
            self._columns *= self._unit / (unit or 1.0)
            self._unit = unit
            model.comm.Allreduce(MPI.IN_PLACE, self._columns)
        super().__init__(model, total(model.comm, value))

    def _add(self, batches: Iterable[tuple[Indices, Vector]]) -> None:
        for parameters, part in batches:
            self._unit = self._unit or float(np.abs(part).max())
            part /= self._unit or 1.0
            self._columns[parameters] += part.astype(self._columns.dtype, copy=False)

    def _times(self, rows: Vector, matrix: Vector) -> Vector:
        """Return a product with the kept columns or their transpose, as accurately as is asked."""
        if matrix.dtype == np.float64:
            return self._unit * (rows @ matrix)
        if self.accuracy >= SINGLE_PRECISION:
            size = float(np.abs(rows).max(initial=0.0)) or 1.0
            product = (rows / size).astype(np.float32) @ matrix
            return self._unit * size * product.astype(np.float64)
        # Unlike a matrix product, this converts only a little of the matrix at a time.
        return self._unit * np.asarray(np.einsum("...i,ij->...j", rows, matrix))

    def apply(self, direction: Vector) -> Vector:
        return self._times(direction, self._columns)

    def transpose(self, dual: Vector) -> Vector:
        return self._times(dual, self._columns.T)

    def apply_many(self, directions: Vector) -> Vector:
        return self.apply(directions)

    def transpose_many(self, duals: Vector) -> Vector:
        return self.transpose(duals)

    def columns(self) -> Iterator[tuple[Indices, Vector]]:
        """Yield the parameters in batches, with their columns of J as rows."""
        for parameters in _in_batches(self.model):
            yield parameters, np.multiply(self._columns[parameters], self._unit, dtype=np.float64)


class KeptFields(Linearization):
    """This linearisation keeps the fields, and multiplies them anew for each product with J."""

    def __init__(
        self, model: ForwardModel, reader: FieldReader, fields: Iterable[WaveFields]
    ) -> None:
        self._reader = reader
        self._fields = list(fields)
        local = sum(map(reader.readings, self._fields), np.zeros(model.data_space.size))
        super().__init__(model, total(model.comm, local))

    def apply(self, direction: Vector) -> Vector:
        local = np.zeros(self.model.data_space.size)
        for parameters, products in self._reader.products(self._fields):
            local += self._reader.transfers.readings(products.over_cells(direction[parameters]))
        return total(self.model.comm, local)

    def transpose(self, dual: Vector) -> Vector:
        weights = self._reader.transfers.transposed(dual)
        local = np.zeros(self.model.parameter_space.size)
        for parameters, products in self._reader.products(self._fields):
            local[parameters] += products.over_fields(weights)
        return total(self.model.comm, local)

    def columns(self) -> Iterator[tuple[Indices, Vector]]:
        """Yield the parameters in batches, with their columns of J as rows. Collective."""
        for parameters in _in_batches(self.model):
            local = np.zeros((len(parameters), self.model.data_space.size))
            for some, part in self._reader.columns(self._fields, parameters):
                local[some - parameters[0]] += part
            yield parameters, total(self.model.comm, local)


def _in_batches(model: ForwardModel) -> list[Indices]:
    """Return consecutive parameters in batches, whose columns of J take little memory."""
    parameters = model.parameter_space.size
    count = 1 + parameters * model.data_space.size // _COLUMN_VALUES_AT_ONCE
    return np.array_split(np.arange(parameters), min(count, parameters))
