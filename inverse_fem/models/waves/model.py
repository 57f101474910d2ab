"""The forward model from a medium and a geometry to the readings of scattered waves."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray

from inverse_fem.core.complex import ComplexSpace
from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel, Linearization
from inverse_fem.core.plan import Plan, TrialFit
from inverse_fem.core.result import Result
from inverse_fem.core.spaces import ArraySpace, Vector, VectorLike
from inverse_fem.fem.geometry.quality import distortion
from inverse_fem.fem.observations import PointSensors
from inverse_fem.fem.pointwise import Points
from inverse_fem.models.waves.frequency import Solution, direct_readings
from inverse_fem.models.waves.incident import incident_fields
from inverse_fem.models.waves.linearization import WaveLinearization
from inverse_fem.models.waves.minima import doubting_a_false_minimum
from inverse_fem.models.waves.scene import Scene

_SAME_FREQUENCY = 1e-9
"""Two frequencies are the same if they differ by less than this share."""


class HelmholtzModel(ForwardModel):
    """This model gives the readings of a scene. `helmholtz_model` makes it. Collective.

    Attributes:
        domain: The region in which the medium may differ from the background.
        mesh: That region's mesh.
        geometry: How the unknown moves that mesh, or None.
        frequencies: The distinct frequencies that are solved for, from the lowest to the highest.
    """

    time_sign = -1

    def __init__(
        self,
        scene: Scene,
        remake: Callable[..., "HelmholtzModel"],
        is_total: bool,
        initial: VectorLike | None,
        positive: bool | Mapping[str, bool],
    ) -> None:
        self.scene = scene
        self._remake = remake
        self.domain = scene.domain
        self.mesh = scene.domain.mesh
        self.geometry = scene.geometry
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
        self._direct = np.zeros(data_space.size // 2, dtype=complex)
        if is_total:
            for sweep, wavenumber in zip(scene.table.sweeps, scene.wavenumbers, strict=True):
                self._direct[sweep.rows] = direct_readings(sweep, wavenumber)

    def labels(self) -> dict[str, NDArray[Any]]:
        """Return columns with the frequency, the source and the receiver of each reading."""
        return self.scene.table.labels()

    def fineness(self) -> dict[str, float]:
        return {"mesh": self.scene.fineness()}

    def prepare_fit(self, plan: Plan, fit: TrialFit) -> Plan:
        if plan.noise_level is not None or plan.noise_std is not None:
            return plan
        data = self.data_space.vector(plan.data, "the data")

        def conclude(result: Result) -> Result:
            return doubting_a_false_minimum(plan.conclude(result), data, self._direct.view(float))

        return replace(plan, conclude=conclude)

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

    def observing(self, observe: PointSensors, **changes: Any) -> "HelmholtzModel":
        """Make the same model with other receivers, each of which reads every source. Collective.

        Args:
            observe: The receivers, as ``PointSensors`` that state only their places.
            **changes: Other arguments of `helmholtz_model` to replace, such as ``frequencies``.

        Returns:
            The new model.
        """
        if (
            not isinstance(observe, PointSensors)
            or callable(observe.points)
            or observe.component is not None
            or observe.expression is not None
            or np.array(observe.riding, dtype=bool).any()
        ):
            raise InputError("waves are read at fixed places; give PointSensors with only those")
        if changes.keys() & {"sources", "directions"}:
            changes = {"sources": None, "directions": None} | changes
        return self._remake(receivers=observe.points, **changes)

    def linearize(self, parameter: Vector) -> Linearization:
        x = self.parameter_space.vector(parameter, "the parameter")
        solutions = self._posed(x, self._sweeps)
        self.counts.factorizations += len(solutions)
        self.counts.forward += sum(len(self.scene.table.sweeps[i].sources) for i in solutions)
        return WaveLinearization(self, self.scene, x, solutions, self._direct)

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
        solution = self._posed(x, [index])[index]
        for doubt in self.scene.doubts(solution):
            warnings.warn(doubt, stacklevel=2)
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

    def displacement(self, parameter: VectorLike) -> fem.Function | None:
        """Return how far the model's geometry moves each node of the mesh. Collective.

        Args:
            parameter: The value of m.

        Returns:
            A vector field on the mesh as it was given; None if the model has no geometry.
        """
        if self.scene.displacement is None:
            return None
        self.scene.enter(self.parameter_space.vector(parameter, "the parameter"))
        return self.scene.displacement.copy_as_function()

    def doubts_at(self, parameter: Vector) -> tuple[str, ...]:
        solutions = self._posed(parameter, self._sweeps).values()
        doubts = [doubt for solution in solutions for doubt in self.scene.doubts(solution)]
        if self.scene.displacement is not None:
            doubts += distortion(self.scene.displacement)
        return tuple(dict.fromkeys(doubts))

    def __call__(self, parameter: VectorLike) -> Vector:
        """Evaluate the readings, and warn if the waves are not resolved. Collective.

        Args:
            parameter: The value of m: a number, an array or a function.

        Returns:
            The complex readings.
        """
        readings = super().__call__(parameter)
        for doubt in self.doubts_at(self.parameter_space.vector(parameter)):
            warnings.warn(doubt, stacklevel=2)
        return readings

    def _posed(self, x: Vector, sweeps: Sequence[int]) -> dict[int, Solution]:
        """Return the equations of some sweeps, which are not solved yet."""
        scene = self.scene
        scene.enter(x)
        weights = scene.contrast.for_each(sweeps, scene.contrast.weights)
        return {index: Solution(scene.background(index), weights.get(index)) for index in sweeps}
