"""The readings of all frequencies and their derivative, which the ranks share out."""

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI

from inverse_fem.core.interruption import stop_if_asked
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import largest, together, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.reciprocity.products import Indices
from inverse_fem.fem.reciprocity.quadrature import Complex
from inverse_fem.fem.solvers.matrices import assign, owned
from inverse_fem.models.waves.contrast import Slope
from inverse_fem.models.waves.frequency import Solution
from inverse_fem.models.waves.scene import Scene

_NUDGE = 1e-5
"""The matrices' derivative is a central difference, in which nodes move by this share of a cell."""


class WaveLinearization(Linearization):
    """Applies J and Jᵀ by products of the sources' and the receivers' fields.

    That covers all that changes the contrast's weights. What a geometry does to the walls, the
    cells and the incident fields comes on top, as a dense column for each entry that moves them.

    Args:
        model: The model.
        scene: Its scene, which holds the parameter.
        x: That parameter.
        solutions: The equations of each sweep that is in use.
        direct: What is added to each reading of the scattered field.
    """

    def __init__(
        self,
        model: ForwardModel,
        scene: Scene,
        x: Vector,
        solutions: dict[int, Solution],
        direct: Complex,
    ) -> None:
        self.model = model
        self._scene = scene
        self._x = x
        self._solutions = solutions
        self._inputs = Snapshot(scene.user_inputs)
        self._token = object()
        scene.entered_for = self._token
        sweeps = scene.table.sweeps
        value = self._joined(lambda index: solutions[index].readings() + direct[sweeps[index].rows])
        super().__init__(model, value)

    def apply(self, direction: Vector) -> Vector:
        entries, columns = self._by_geometry
        image = total(self.model.comm, direction[entries] @ columns)
        slopes = self._slopes
        if not slopes:
            return image
        self._take_over()
        changes = self._scene.unknowns.changes(self._x, direction[None])
        changed = {slope: slope.apply(changes) for slope in dict.fromkeys(slopes.values())}
        return image + self._joined(
            lambda index: self._solutions[index].tangent(changed[slopes[index]], self.accuracy)
        )

    def transpose(self, dual: Vector) -> Vector:
        entries, columns = self._by_geometry
        gradient = np.zeros(len(self._x))
        gradient[entries] = columns @ dual
        slopes = self._slopes
        if not slopes:
            return gradient

        factors = np.ascontiguousarray(dual).view(complex).conj()
        sums = dict.fromkeys(slopes.values(), np.zeros(len(self._scene.contrast.points)))
        for index in self._own_sweeps():
            slope = slopes[index]
            own_factors = factors[self._scene.table.sweeps[index].rows]
            part = self._solutions[index].transposed(own_factors, self.accuracy, slope.is_real)
            sums[slope] = sums[slope] + part
        self._take_over()
        gradients = self._scene.unknowns.gradients(1)
        for slope, summed in sums.items():
            slope.add_transposed(summed, gradients)
        return gradient + total(self._copies, self._scene.unknowns.pull_back(self._x, gradients)[0])

    @property
    def _copies(self) -> MPI.Comm:
        """Return the model's copies, if they share out the sweeps."""
        return self.model.copies if shortcuts_allowed() else MPI.COMM_SELF

    def _own_sweeps(self) -> list[int]:
        """Return the sweeps that this rank solves. The highest frequencies are dealt out first."""
        comm = self.model.comm
        rank = self._copies.rank * comm.size + comm.rank
        return sorted(self._solutions, reverse=True)[rank :: self._copies.size * comm.size]

    def _joined(self, readings_of: Callable[[int], Complex]) -> Vector:
        """Return the data vector, from a function that gives the readings of a sweep."""
        values = np.zeros(self.model.data_space.size // 2, dtype=complex)
        with together(self._copies), together(self.model.comm):
            for index in self._own_sweeps():
                values[self._scene.table.sweeps[index].rows] = readings_of(index)
        return total(self._copies, total(self.model.comm, values.view(float)))

    def _take_over(self) -> None:
        """Put this parameter into the forms, unless it is there."""
        if self._scene.entered_for is not self._token:
            with self._inputs.applied():
                self._scene.enter(self._x)
            self._scene.entered_for = self._token

    @cached_property
    def _slopes(self) -> dict[int, Slope]:
        """Return the derivative of each sweep's weights."""
        scene = self._scene
        coefficients = scene.unknowns.coefficients
        if scene.flaw and not self.model.derivative_flaw:
            self.model.derivative_flaw = scene.flaw
            warnings.warn(scene.flaw, stacklevel=2)
        self._take_over()
        with self._inputs.applied():
            return scene.contrast.for_each(
                list(self._solutions), lambda index: scene.contrast.slope(index, coefficients)
            )

    @cached_property
    def _by_geometry(self) -> tuple[Indices, Vector]:
        """Return this rank's entries that move the mesh, and their columns of J as rows."""
        unknowns = self._scene.unknowns
        displacement = self._scene.displacement
        comm = self.model.comm
        if displacement is None:
            return np.zeros(0, np.intp), np.zeros((0, self.model.data_space.size))

        # An entry moves the mesh if a random sum of the nodes' moves depends on it.
        self._take_over()
        number = [item is displacement for item in unknowns.coefficients].index(True)
        gradients = unknowns.gradients(1)
        weights = np.random.default_rng(comm.rank).normal(size=(1, len(owned(displacement))))
        gradients.add(number, 0, weights)
        entries = np.flatnonzero(unknowns.pull_back(self._x, gradients)[0])

        columns = []
        for rank, its_entries in enumerate(comm.allgather(entries)):
            for entry in its_entries:
                stop_if_asked()
                direction = (np.arange(len(self._x)) == entry) * float(rank == comm.rank)
                column = self._column(unknowns.changes(self._x, direction[None]).of(number, 0)[0])
                if rank == comm.rank:
                    columns.append(column)
        return entries, np.reshape(columns, (len(entries), self.model.data_space.size))

    def _column(self, moves: Vector) -> Vector:
        """Return the derivative of the readings as the nodes move, with the weights held."""
        scene = self._scene
        assert scene.displacement is not None
        sizes = next(iter(self._solutions.values())).background.assembled.cell_sizes
        farthest = float(largest(self.model.comm, np.abs(moves).max(initial=0.0)))
        step = _NUDGE * sizes.min() / (farthest or 1.0)
        present = owned(scene.displacement).copy()

        def readings_after(length: float) -> Vector:
            assign(scene.displacement, present + length * moves)
            nearby = {index: scene.background(index) for index in self._solutions}
            assign(scene.displacement, present)
            return self._joined(lambda index: self._solutions[index].readings_in(nearby[index]))

        return np.asarray((readings_after(step) - readings_after(-step)) / (2 * step))
