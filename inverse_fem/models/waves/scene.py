"""All that a model of waves knows before it is given a parameter."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse_fem.core.parallel import largest
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.forms import Expression, Variable
from inverse_fem.fem.forms.spreading import Spreading
from inverse_fem.fem.solvers.garbage import collect_garbage, watch
from inverse_fem.fem.unknowns.binding import Unknowns, UnknownSpaces
from inverse_fem.models.conditions import Dirichlet, Flux
from inverse_fem.models.waves.contrast import Contrast, quadrature_degree
from inverse_fem.models.waves.frequency import Background, Solution
from inverse_fem.models.waves.meshes import (
    GRID_DEGREE,
    Discretisation,
    degree_for,
    longest_cell,
    on_domain,
    on_grid,
)
from inverse_fem.models.waves.surroundings import cell_sizes
from inverse_fem.models.waves.table import ReadingTable

_TOO_LONG = 1.4
"""A cell that is this many times longer than it should be gets a warning."""

_IN_THE_LAYER = 0.01
"""A warning says if the layer holds more than this share of the contrast."""

_CONTRAST_IN_LAYER = (
    "the medium differs from the background in the absorbing layer, where that is ignored; make "
    "the mesh wider, or the layer thinner"
)

_COARSE_GRID = (
    "the wavelength in the medium is too short for the waves' cells, so the readings are "
    "inaccurate; raise densest to the medium's largest k²ε over the background's"
)

_COARSE_MESH = (
    "the wavelength is too short for the mesh's cells, so the readings are inaccurate; refine the "
    "mesh, or raise degree"
)


@dataclass(frozen=True, kw_only=True)
class Resolution:
    """These arguments of `helmholtz_model` say how the waves are discretised."""

    layer: float | None
    densest: float
    refinement: float
    degree: int | None


class Scene:
    """Holds the unknowns, the contrast and the discrete background. Every method is collective.

    Args:
        domain: The region in which the medium may differ from the background.
        spaces: The spaces of the unknowns.
        table: The readings.
        speed: The speed of the waves in the background, which is complex if that is lossy.
        formulas: The function of m that returns the formulas for `Contrast`.
        walls: The conditions on the holes in the mesh.
        geometry: The user's geometry, or None.
        resolution: How the waves are discretised.

    Attributes:
        wavenumbers: The background's wavenumber in each sweep.
        user_inputs: The user's functions and constants that the model reads.
    """

    def __init__(
        self,
        domain: TaggedMesh,
        spaces: UnknownSpaces,
        *,
        table: ReadingTable,
        speed: complex,
        formulas: Callable[[Any], list[Expression]],
        walls: Sequence[Dirichlet | Flux],
        geometry: Any,
        resolution: Resolution,
    ) -> None:
        mesh = domain.mesh
        watch(mesh)
        self.domain = domain
        self.table = table
        self.wavenumbers = [complex(2 * np.pi * sweep.frequency / speed) for sweep in table.sweeps]
        self._resolution = resolution
        self._backgrounds: dict[tuple[int, bool], Background] = {}
        self._grids: dict[int, Discretisation] = {}

        shortest = abs(self.wavenumbers[-1]) * math.sqrt(resolution.densest)
        has_grids = not walls and geometry is None
        default = GRID_DEGREE[domain.dim] if has_grids else degree_for(domain, shortest)
        self._degree = resolution.degree or default
        size = float(largest(mesh.comm, cell_sizes(domain).max(initial=0.0)))
        quadrature = quadrature_degree(shortest * size * resolution.refinement)
        if not has_grids:
            quadrature = 2 * self._degree

        self.unknowns = Unknowns(spaces, mesh)
        self.spreading = Spreading(mesh, None, quadrature)
        self.contrast = Contrast(mesh, formulas(self.unknowns.symbol), quadrature, self.spreading)
        self.unknowns.seal(self.contrast.inputs)
        self.user_inputs = [item for item in self.contrast.inputs if not isinstance(item, Variable)]

        points = mesh.geometry.x[:, : domain.dim]
        extremes = [(-points).max(axis=0, initial=-np.inf), points.max(axis=0, initial=-np.inf)]
        self._box = largest(mesh.comm, extremes) * [[-1], [1]]
        self._on_domain = None
        if not has_grids:
            self._on_domain = on_domain(
                domain, self.contrast, walls, self._degree, resolution.layer, self.wavenumbers[0]
            )

    def enter(self, x: Vector) -> None:
        """Put a parameter into the forms."""
        collect_garbage(self.domain.mesh.comm)
        self.unknowns.assign(x)

    def background(self, index: int) -> Background:
        """Return one sweep's problem without the contrast, for the parameter that was entered."""
        key = (index, shortcuts_allowed())
        if key not in self._backgrounds:
            sweep = self.table.sweeps[index]
            discretisation = self._discretisation(index)
            self._backgrounds[key] = Background(
                sweep, self.wavenumbers[index], discretisation, True
            )
        return self._backgrounds[key]

    def fineness(self) -> float:
        """Return a number that doubles when the waves are resolved twice as finely."""
        if self._on_domain is None:
            return self._degree * self._resolution.refinement
        cells = len(self._on_domain.surroundings.cell_dofs)
        return float(self._degree * cells ** (1 / self.domain.dim))

    def doubts(self, solutions: Iterable[Solution]) -> list[str]:
        """Return why the discretisation does not suit these media, if it does not."""
        doubts = []
        for solution in solutions:
            discretisation = solution.background.discretisation
            sizes = discretisation.surroundings.cell_sizes
            density = np.ones(len(sizes))
            if solution.weights is not None:
                amounts = np.abs(solution.weights)
                if amounts[discretisation.in_layer].sum() > _IN_THE_LAYER * amounts.sum():
                    doubts.append(_CONTRAST_IN_LAYER)
                # This mean is that of a body in the cell, however little of the cell it fills.
                densities = np.abs(1 + solution.weights / self.contrast.volumes)
                sums = np.bincount(discretisation.cells, amounts, len(sizes))
                moments = np.bincount(discretisation.cells, amounts * densities, len(sizes))
                np.divide(moments, sums, out=density, where=sums > 0)
            longest = longest_cell(abs(solution.background.wavenumber), self._degree)
            if (sizes * np.sqrt(np.fmax(density, 1.0))).max() > _TOO_LONG * longest:
                doubts.append(_COARSE_GRID if self._on_domain is None else _COARSE_MESH)
        return list(dict.fromkeys(doubts))

    def _discretisation(self, index: int) -> Discretisation:
        if self._on_domain is not None:
            return self._on_domain
        if index not in self._grids:
            wavenumber = self.wavenumbers[index]
            resolution = self._resolution
            size = longest_cell(abs(wavenumber) * math.sqrt(resolution.densest), self._degree)
            self._grids[index] = on_grid(
                self._box, self.contrast, wavenumber, self._degree, resolution.refinement, size
            )
        return self._grids[index]
