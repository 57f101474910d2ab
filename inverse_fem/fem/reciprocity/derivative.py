"""The readings and their derivative, from the fields of the poles."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from mpi4py import MPI
from scipy import sparse

from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.reciprocity.matrices import SplitMatrix
from inverse_fem.fem.reciprocity.products import FieldProducts, Indices
from inverse_fem.fem.reciprocity.readings import Transfers

_VALUES_AT_ONCE = 6_500_000
"""Work that is faster in bulk takes about this many values of the fields, or of J, at a time."""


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

    def add_columns(self, fields: Sequence[WaveFields], columns: Vector, first: int = 0) -> None:
        """Add this rank's part of J's columns, from the ``first`` on, to the rows of an array."""
        for parameters, products in self.products(fields, first + np.arange(len(columns))):
            by_pair = products.of_pairs(self.transfers.pairs)
            columns[parameters - first] += (self.transfers.matrix @ by_pair).T


class KeptJacobian(Linearization):
    """This linearisation builds J while the waves are solved, and keeps none of their fields."""

    def __init__(
        self, model: ForwardModel, reader: FieldReader, fields: Iterable[WaveFields]
    ) -> None:
        value = np.zeros(model.data_space.size)
        self._columns = np.zeros((model.parameter_space.size, len(value)))
        waiting = []
        for wave in fields:
            value += reader.readings(wave)
            waiting.append(wave)
            if (len(waiting) + 1) * wave.values.size > _VALUES_AT_ONCE:
                reader.add_columns(waiting, self._columns)
                waiting.clear()
            del wave  # The next wave's fields need the room.
        reader.add_columns(waiting, self._columns)
        model.comm.Allreduce(MPI.IN_PLACE, self._columns)
        super().__init__(model, total(model.comm, value))

    def apply(self, direction: Vector) -> Vector:
        return direction @ self._columns

    def transpose(self, dual: Vector) -> Vector:
        return dual @ self._columns.T

    def apply_many(self, directions: Vector) -> Vector:
        return self.apply(directions)

    def transpose_many(self, duals: Vector) -> Vector:
        return self.transpose(duals)

    def columns(self) -> Iterator[tuple[Indices, Vector]]:
        """Yield the parameters in batches, with their columns of J as rows."""
        for parameters in _in_batches(self.model):
            yield parameters, self._columns[parameters]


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
            self._reader.add_columns(self._fields, local, parameters[0])
            yield parameters, total(self.model.comm, local)


def _in_batches(model: ForwardModel) -> list[Indices]:
    """Return consecutive parameters in batches, whose columns of J take little memory."""
    parameters = model.parameter_space.size
    count = 1 + parameters * model.data_space.size // _VALUES_AT_ONCE
    return np.array_split(np.arange(parameters), min(count, parameters))
