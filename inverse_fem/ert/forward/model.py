"""The forward model from the ground's resistivity to a survey's apparent resistivities.

A current of 1 A into an electrode gives the potential u with ∫σ∇u·∇v + ∫σβuv ds = v(electrode).
The second term is on the far boundary, where β is the rate at which the field of a source amid
the electrodes decays; so the ground acts as if it went on. Under a line, each of a few waves
across it adds k²∫σuv.

The mesh errs most near the electrodes, and by nearly the same factor for any ground. So an
apparent resistivity is the resistance over that of uniform ground on the same mesh.
"""

from collections.abc import Iterator

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse, special

from inverse_fem import ArraySpace, FieldSpace, ForwardModel, InputError, Linearization
from inverse_fem.core.parallel import total
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.ert.forward.boundary import Facets, far_and_surface
from inverse_fem.ert.forward.uniform import UniformGround
from inverse_fem.ert.ground.meshed import FAR, Ground, corners_of, signed_volumes
from inverse_fem.ert.survey import REMOTE, Survey
from inverse_fem.fem.reciprocity.derivative import LARGE, WaveFields
from inverse_fem.fem.reciprocity.matrices import WaveForm
from inverse_fem.fem.reciprocity.model import ReciprocalModel
from inverse_fem.fem.reciprocity.waves import PLANAR, Wave, point_source_waves

_DEGREE = 2
"""The potentials are polynomials of this degree in each cell."""


class SurveyModel(ForwardModel):
    """This model maps ln ρ on the parameter cells to apparent resistivities in Ω m. Collective.

    Args:
        ground: The meshes, which every rank holds whole.
        survey: The readings to model. Only their electrodes matter, and not their values.
        comm: The ranks that share the wavenumbers and the electrodes.

    Attributes:
        factors: The geometric factor K of each reading in m, with the relief. A resistance is
            the apparent resistivity divided by it.
        waves: The waves across a line; in 3D there is one, with the wavenumber 0.
    """

    def __init__(self, ground: Ground, survey: Survey, comm: MPI.Comm = MPI.COMM_SELF) -> None:
        if len(ground.electrodes) != len(survey.electrodes):
            raise InputError(
                f"the ground was meshed for {len(ground.electrodes)} electrodes, but the survey "
                f"has {len(survey.electrodes)}"
            )
        distances = _distances(ground.electrodes, survey)
        super().__init__(FieldSpace(ground.space), ArraySpace(len(survey.quadrupoles)), comm=comm)
        self.ground = ground
        self.survey = survey
        self.waves: tuple[Wave, ...] = PLANAR
        if ground.dim == 2:
            self.waves = point_source_waves(distances.min(), distances.max())

        used = np.setdiff1d(survey.quadrupoles, [REMOTE])
        electrodes = ground.electrodes[used]
        sources = _dipoles(survey.quadrupoles[:, :2], used)
        sensors = _dipoles(survey.quadrupoles[:, 2:], used)
        space = fem.functionspace(ground.mesh, ("Lagrange", _DEGREE))
        far, surface = far_and_surface(ground)
        self._resistances = ReciprocalModel(
            _conduction(ground, far, electrodes),
            space,
            electrodes,
            sources,
            sensors,
            parameter_of_cell=ground.parameter_of_cell,
            parameter_space=ArraySpace(self.parameter_space.size),
            waves=self.waves,
            comm=comm,
        )
        self.counts = self._resistances.counts

        potentials = self._solve_uniform(UniformGround(space, electrodes, far, surface))
        with np.errstate(divide="ignore"):
            self.factors: Vector = 1 / (sensors * (sources @ potentials)).sum(axis=1)

    def _solve_uniform(self, uniform: UniformGround) -> Vector:
        """Linearise at 1 Ω m, and return the exact potentials between the electrodes there."""
        primary = uniform.primary()
        secondary = np.zeros_like(primary)

        def fields() -> Iterator[WaveFields]:
            for wave in self._resistances.fields(np.ones(self.parameter_space.size)):
                wavenumber, weight = self.waves[wave.index]
                if wave.leads:
                    secondary[:] += weight * uniform.secondary(wavenumber, wave.values)
                yield wave

        at_one = self._resistances.linearize_fields(fields())
        self._uniform: Linearization | None = at_one
        self._scales = 1 / at_one.value
        potentials = primary + total(self.comm, secondary)
        return (potentials + potentials.T) / 2

    def linearize(self, parameter: Vector) -> "SurveyLinearization":
        conductivity = _conductivity(parameter)
        is_uniform = np.all(conductivity == conductivity[0]) and 0 < conductivity[0] < np.inf
        if is_uniform and self._uniform is not None and shortcuts_allowed():
            scales = self._scales / conductivity[0]
            return SurveyLinearization(self, self._uniform, scales, np.ones(len(parameter)))
        if len(parameter) * len(self._scales) > LARGE:
            self._uniform = None  # It has served the first step, and its room is needed.
        resistances = self._resistances.linearize(conductivity)
        return SurveyLinearization(self, resistances, self._scales, conductivity)

    def __call__(self, parameter: VectorLike) -> Vector:
        """Return the apparent resistivities, without the work for their derivative. Collective.

        Args:
            parameter: ln ρ, as a number, an array or a function of the coordinates.
        """
        conductivity = _conductivity(self.parameter_space.vector(parameter, "the parameter"))
        return self._scales * self._resistances(conductivity)

    def coverage(self, linearization: Linearization, weights: Vector | None = None) -> Vector:
        """Return Σ |w ∂ln ρₐ/∂ln ρ| over the readings, for each cell and over its volume.

        A cell at the edge counts with the padding that follows it, whose sensitivity it has. It is
        collective.

        Args:
            linearization: What `linearize` returned for the resistivity in question.
            weights: The weight w of each reading, such as the inverse of its relative error.
        """
        if not isinstance(linearization, SurveyLinearization) or linearization.model is not self:
            raise InputError("the coverage needs a linearisation of this model")
        resistances = linearization.resistances
        relative = (1.0 if weights is None else weights) / resistances.value
        sums = self._resistances.sensitivity(resistances, relative)
        sizes = np.abs(signed_volumes(corners_of(self.ground.mesh)))
        volumes = np.bincount(self.ground.parameter_of_cell, sizes)
        return sums * linearization.conductivity / volumes

    def labels(self) -> dict[str, NDArray[np.int64]]:
        """Return the electrodes of each reading, counted from 1, with 0 for a remote one."""
        return dict(zip("abmn", self.survey.quadrupoles.T + 1, strict=True))


class SurveyLinearization(Linearization):
    """The apparent resistivities are ``scales`` times the resistances at this conductivity."""

    def __init__(
        self, model: SurveyModel, resistances: Linearization, scales: Vector, conductivity: Vector
    ) -> None:
        super().__init__(model, scales * resistances.value)
        self.resistances = resistances
        self.conductivity = conductivity
        self._scales = scales

    def apply(self, direction: Vector) -> Vector:
        self.resistances.accuracy = self.accuracy
        return -self._scales * self.resistances.apply(self.conductivity * direction)

    def transpose(self, dual: Vector) -> Vector:
        self.resistances.accuracy = self.accuracy
        return -self.conductivity * self.resistances.transpose(self._scales * dual)

    def apply_many(self, directions: Vector) -> Vector:
        self.resistances.accuracy = self.accuracy
        return -self._scales * self.resistances.apply_many(self.conductivity * directions)

    def transpose_many(self, duals: Vector) -> Vector:
        self.resistances.accuracy = self.accuracy
        return -self.conductivity * self.resistances.transpose_many(self._scales * duals)


def _conductivity(log_resistivity: Vector) -> Vector:
    with np.errstate(over="ignore"):
        return np.exp(-log_resistivity)


def _conduction(ground: Ground, far: Facets, electrodes: Vector) -> WaveForm:
    """Return the weak form for a conductivity of 1."""
    centre = (electrodes.min(axis=0) + electrodes.max(axis=0)) / 2
    # Far away, a buried source and its mirror image act as one source at the surface.
    centre[-1] = ground.height(centre[None, :-1])[0]
    rays = far.corners.mean(axis=1) - centre
    distances = np.linalg.norm(rays, axis=1)
    areas = np.linalg.norm(far.normals, axis=1)
    cosines = np.maximum(np.sum(rays * far.normals, axis=1), 0.0) / (distances * areas)
    # A cell in a corner has several far facets, which share their mean rate.
    shares = areas / np.bincount(far.cells, areas)[far.cells]
    decay = fem.Function(fem.functionspace(ground.mesh, ("DG", 0)))
    on_far_facets = ground.domain.ds(ground.domain.tag(FAR, ground.dim - 1))
    squared_wavenumber = fem.Constant(ground.mesh, 0.0)

    def form(u: ufl.Argument, v: ufl.Argument, wavenumber: float) -> ufl.Form:
        phases = wavenumber * distances
        rates = (
            wavenumber * special.k1e(phases) / special.k0e(phases) if wavenumber else 1 / distances
        )
        decay.x.array[:] = np.bincount(far.cells, shares * rates * cosines, len(decay.x.array))
        squared_wavenumber.value = wavenumber**2
        inside = ufl.inner(ufl.grad(u), ufl.grad(v)) + squared_wavenumber * u * v
        return inside * ufl.dx + decay * u * v * on_far_facets

    return form


def _dipoles(pairs: NDArray[np.int64], used: NDArray[np.int64]) -> sparse.csr_array:
    """Return a row for each pair, with 1 at its first electrode and −1 at its second."""
    rows, sides = np.nonzero(pairs != REMOTE)
    columns = np.searchsorted(used, pairs[rows, sides])
    return sparse.csr_array((1.0 - 2 * sides, (rows, columns)), shape=(len(pairs), len(used)))


def _distances(electrodes: Vector, survey: Survey) -> Vector:
    """Return all distances from a current electrode to a potential electrode of its reading."""
    if len(survey.quadrupoles) == 0:
        raise InputError("the survey has no readings")
    a, b, m, n = survey.quadrupoles.T
    drives = np.array([a, a, b, b])
    meters = np.array([m, n, m, n])
    distances = np.linalg.norm(electrodes[drives] - electrodes[meters], axis=2)
    is_near = (drives != REMOTE) & (meters != REMOTE)
    is_void = (a == b) | (m == n) | np.any(is_near & (distances == 0), axis=0)
    if is_void.any():
        raise InputError(
            f"reading {survey.index[is_void][0] + 1} has two electrodes in one place, so it has "
            "no apparent resistivity"
        )
    return np.asarray(distances[is_near])
