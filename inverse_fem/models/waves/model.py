"""The forward model from a medium and a geometry to the readings of scattered waves."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.complex import ComplexSpace
from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.parallel import together, total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import ArraySpace, Vector, VectorLike
from inverse_fem.fem.forms.snapshot import Snapshot
from inverse_fem.fem.pointwise import Points
from inverse_fem.fem.reciprocity.quadrature import Complex
from inverse_fem.models.waves.contrast import Slope
from inverse_fem.models.waves.frequency import Solution, direct_readings
from inverse_fem.models.waves.incident import incident_fields
from inverse_fem.models.waves.scene import Scene

_SAME_FREQUENCY = 1e-9
"""Two frequencies are the same if they differ by less than this share."""


class HelmholtzModel(ForwardModel):
    """This model gives the readings of a scene. `helmholtz_model` makes it. Collective.

    Attributes:
        domain: The region in which the medium may differ from the background.
        mesh: That region's mesh.
        frequencies: The distinct frequencies that are solved for, from the lowest to the highest.
    """

    time_sign = -1

    def __init__(
        self,
        scene: Scene,
        is_total: bool,
        initial: VectorLike | None,
        positive: bool | Mapping[str, bool],
    ) -> None:
        self.scene = scene
        self.domain = scene.domain
        self.mesh = scene.domain.mesh
        data_space = ComplexSpace(ArraySpace(scene.table.shape))
        super().__init__(
            scene.unknowns.space,
            data_space,
            initial=initial,
            positive=positive,
            comm=self.mesh.comm,
        )
        self.notes = scene.spreading.notes()
        self.frequencies = np.array([sweep.frequency for sweep in scene.table.sweeps])
        self._sweeps = list(range(len(self.frequencies)))
        self._is_total = is_total
        self._direct = {}
        if is_total:
            pairs = zip(scene.table.sweeps, scene.wavenumbers, strict=True)
            self._direct = dict(enumerate(direct_readings(*pair) for pair in pairs))

    def labels(self) -> dict[str, NDArray[Any]]:
        """Return columns with the frequency, the source and the receiver of each reading."""
        return self.scene.table.labels()

    def fineness(self) -> dict[str, float]:
        return {"mesh": self.scene.fineness()}

    def at_frequencies(self, frequencies: ArrayLike) -> "HelmholtzModel":
        """Return a copy that solves for only some frequencies, and shares all that is prepared.

        Args:
            frequencies: Some of this model's frequencies. The readings of the others are 0.
        """
        wanted = np.ravel(np.asarray(frequencies, dtype=float))
        matches = np.isclose(wanted[:, None], self.frequencies, rtol=_SAME_FREQUENCY, atol=0)
        if not len(wanted) or not matches.any(axis=1).all():
            listed = ", ".join(f"{frequency:g}" for frequency in self.frequencies)
            raise InputError(f"the model has only the frequencies {listed}")
        kept = np.flatnonzero(matches.any(axis=0))
        other = copy.copy(self)
        other.frequencies = self.frequencies[kept]
        other._sweeps = [self._sweeps[index] for index in kept]  # noqa: SLF001  (a copy of self)
        return other

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        solutions = self._solutions(x, self._sweeps)
        self.counts.factorizations += len(solutions)
        self.counts.forward += sum(len(self.scene.table.sweeps[i].sources) for i in solutions)
        value = self.joined(lambda index: solutions[index].readings() + self._direct.get(index, 0))
        return _Linearization(self, x, value, solutions)

    def state(self, parameter: VectorLike, experiment: int = 0) -> fem.Function:
        """Solve for the field of one source at one frequency. Collective.

        Args:
            parameter: The value of m.
            experiment: The index of that pair, in the order in which the readings first have them.

        Returns:
            The scattered or the total field, like the readings, as a complex function on the
            domain's mesh. In an absorbing layer it has no meaning.
        """
        index, source = self.scene.table.experiments[experiment]
        x = self.parameter_space.vector(parameter, "the parameter")
        solution = self._solutions(x, [index])[index]
        self.counts.forward += 1
        background = solution.background
        surroundings = background.discretisation.surroundings
        values = solution.field(source)
        if self._is_total:
            sweep = background.sweep
            at = (background.assembled.nodes, surroundings.cores)
            places = sweep.sources[[source]]
            values = (
                values + incident_fields(background.wavenumber, places, sweep.is_plane, *at)[:, 0]
            )

        space = fem.functionspace(self.mesh, ("Lagrange", surroundings.degree))
        field = fem.Function(space, dtype=np.complex128)
        if surroundings.mesh is self.mesh:
            local = np.arange(len(field.x.array), dtype=np.int32)
            field.x.array[:] = values[surroundings.space.dofmap.index_map.local_to_global(local)]
        elif len(field.x.array):
            nodes = space.tabulate_dof_coordinates()[:, : self.domain.dim]
            at_nodes = Points(surroundings.mesh, nodes, 0.0).values(surroundings.space)
            field.x.array[:] = at_nodes.matrix @ values
        return field

    def own_sweeps(self) -> list[int]:
        """Return the sweeps that this rank solves. The highest frequencies are dealt out first."""
        copies = self.copies.size if shortcuts_allowed() else 1
        rank = self.copies.rank % copies * self.comm.size + self.comm.rank
        return self._sweeps[::-1][rank :: copies * self.comm.size]

    def joined(self, readings_of: Callable[[int], Complex]) -> Vector:
        """Return the data vector, from a function that gives the readings of a sweep."""
        values = np.zeros(self.data_space.size // 2, dtype=complex)
        with together(self.copies) if shortcuts_allowed() else nullcontext(), together(self.comm):
            for index in self.own_sweeps():
                values[self.scene.table.sweeps[index].rows] = readings_of(index)
        return self.over_copies(total(self.comm, values.view(float)))

    def over_copies(self, part: Vector) -> Vector:
        """Add up what the copies have found, if they share out the frequencies."""
        return total(self.copies, part) if shortcuts_allowed() else part

    def _solutions(self, x: Vector, sweeps: Sequence[int]) -> dict[int, Solution]:
        """Pose the equations of some sweeps, and warn of what they cannot resolve."""
        scene = self.scene
        scene.enter(x)
        weights = scene.contrast.for_each(sweeps, scene.contrast.weights)
        solutions = {index: Solution(scene.background(index), weights[index]) for index in sweeps}
        for doubt in scene.doubts(solutions.values()):
            warnings.warn(doubt, stacklevel=3)
        return solutions


class _Linearization(Linearization):
    """Applies J and Jᵀ by products of the sources' and the receivers' fields.

    That covers all that changes the contrast's weights. What a geometry does to the walls, the
    cells and the incident fields comes on top, as a dense column for each entry that moves them.
    """

    model: HelmholtzModel

    def __init__(
        self, model: HelmholtzModel, x: Vector, value: Vector, solutions: dict[int, Solution]
    ) -> None:
        super().__init__(model, value)
        self._x = x
        self._solutions = solutions
        self._scene = model.scene
        self._inputs = Snapshot(model.scene.user_inputs)

    def apply(self, direction: Vector) -> Vector:
        slopes = self._slopes
        changes = self._scene.unknowns.changes(self._x, direction[None])
        changed = {slope: slope.apply(changes) for slope in dict.fromkeys(slopes.values())}
        return self.model.joined(
            lambda index: self._solutions[index].tangent(changed[slopes[index]], self.accuracy)
        )

    def transpose(self, dual: Vector) -> Vector:
        slopes = self._slopes
        factors = np.ascontiguousarray(dual).view(complex).conj()
        sums: dict[Slope, Any] = dict.fromkeys(
            slopes.values(), np.zeros(len(self._scene.contrast.points))
        )
        for index in self.model.own_sweeps():
            slope = slopes[index]
            rows = self._scene.table.sweeps[index].rows
            sums[slope] = sums[slope] + self._solutions[index].transposed(
                factors[rows], self.accuracy, slope.is_real
            )
        gradients = self._scene.unknowns.gradients(1)
        for slope, summed in sums.items():
            slope.add_transposed(summed, gradients)
        return self.model.over_copies(self._scene.unknowns.pull_back(self._x, gradients)[0])

    @cached_property
    def _slopes(self) -> dict[int, Slope]:
        scene = self._scene
        with self._inputs.applied():
            scene.enter(self._x)
            return scene.contrast.for_each(
                list(self._solutions),
                lambda index: scene.contrast.slope(index, scene.unknowns.coefficients),
            )
