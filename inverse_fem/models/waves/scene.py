"""All that a model of waves knows before it is given a parameter."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere, largest
from inverse_fem.core.shortcuts import shortcuts_allowed
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.complex.splitting import Splitting
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.forms import Expression, Variable
from inverse_fem.fem.geometry.mapped import Geometry, bind_geometry
from inverse_fem.fem.solvers.garbage import collect_garbage, watch
from inverse_fem.fem.unknowns.binding import UnknownSpaces
from inverse_fem.models.conditions import Dirichlet, Flux
from inverse_fem.models.waves.contrast import Contrast, quadrature_degree
from inverse_fem.models.waves.frequency import Background, Solution
from inverse_fem.models.waves.meshes import (
    GRID_DEGREE,
    Discretisation,
    degree_for,
    grid_cell,
    longest_cell,
    on_domain,
    on_grid,
)
from inverse_fem.models.waves.surroundings import cell_sizes
from inverse_fem.models.waves.table import ReadingTable

_TOO_LONG = 1.1
"""A cell that is this many times longer than it should be gets a warning."""

_IN_THE_LAYER = 0.01
"""A warning says if the layer holds more than this share of the contrast."""

_CONTRAST_IN_LAYER = (
    "the medium differs from the background in the absorbing layer, where that is ignored; make "
    "the mesh wider, or the layer thinner"
)

_THIN_LAYER = (
    "the absorbing layer has too few nodes across it, so it reflects; raise layer or degree, or "
    "refine the mesh there"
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
        displacement: How far the geometry moves each node, or None without a geometry.
        entered_for: The linearisation whose parameter the forms hold, if any.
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
        geometry: Geometry,
        resolution: Resolution,
    ) -> None:
        mesh = domain.mesh
        watch(mesh)
        self._checksum = zlib.crc32(mesh.geometry.x)
        self.domain = domain
        self.geometry = geometry
        self.table = table
        self.wavenumbers = [complex(2 * np.pi * sweep.frequency / speed) for sweep in table.sweeps]
        self._resolution = resolution
        self._backgrounds: dict[int, Background] = {}
        self._grids: dict[int, Discretisation] = {}

        points = mesh.geometry.x[:, : domain.dim]
        extremes = [(-points).max(axis=0, initial=-np.inf), points.max(axis=0, initial=-np.inf)]
        self._box = largest(mesh.comm, extremes) * [[-1], [1]]
        self._width = float(np.ptp(self._box, axis=0).max())
        highest = abs(self.wavenumbers[-1]) * math.sqrt(resolution.densest)
        has_grids = not walls and geometry is None
        if has_grids:
            self._degree = resolution.degree or GRID_DEGREE[domain.dim]
            size = float(largest(mesh.comm, cell_sizes(mesh).max(initial=0.0)))
            spacing = grid_cell(highest, self._degree, self._width) / self._degree
            quadrature = quadrature_degree(resolution.refinement * size / spacing, domain.dim)
        else:
            self._degree = resolution.degree or degree_for(domain, highest, self._width)
            quadrature = 2 * self._degree

        self.unknowns, self.spreading = bind_geometry(geometry, spaces, mesh, None, quadrature)
        self.displacement = self.spreading.displacement
        self._splitting = Splitting()
        self.contrast = Contrast(
            mesh, formulas(self.unknowns.symbol), quadrature, self._splitting, self.spreading
        )
        used = [*self.contrast.inputs, *self._splitting.sources, *self.unknowns.further_inputs()]
        self.unknowns.seal(used)
        self.user_inputs = [item for item in used if not isinstance(item, Variable)]
        self.entered_for: object = None

        self._on_domain = None
        if not has_grids:
            self._on_domain = on_domain(
                domain, self.contrast, walls, self._degree, resolution.layer
            )

    def enter(self, x: Vector) -> None:
        """Put a parameter into the forms."""
        mesh = self.domain.mesh
        if anywhere(mesh.comm, zlib.crc32(mesh.geometry.x) != self._checksum):
            raise InputError("the mesh has moved since the model was made; make the model anew")
        collect_garbage(mesh.comm)
        self.entered_for = None
        self._splitting.refresh()
        self.unknowns.assign(x)

    def background(self, index: int) -> Background:
        """Return one sweep's problem without the contrast, for the present displacement."""
        given = (self.table.sweeps[index], self.wavenumbers[index], self._discretisation(index))
        if self.displacement is not None:
            with _moved(self.displacement):
                return Background(*given, is_fixed=False)
        if not shortcuts_allowed():
            return Background(*given, is_fixed=True)
        if index not in self._backgrounds:
            self._backgrounds[index] = Background(*given, is_fixed=True)
        return self._backgrounds[index]

    @cached_property
    def flaw(self) -> str | None:
        """Return why the derivative is wrong, if it misses a jump in the medium that moves."""
        return self.spreading.flaw(self.unknowns.coefficients)

    def fineness(self) -> float:
        """Return a number that doubles when the model is twice as fine.

        A jump that is spread over the domain's cells errs far more than the waves' grids do.
        """
        cells = self.domain.mesh.topology.index_map(self.domain.dim).size_global
        along_an_axis = float(cells ** (1 / self.domain.dim))
        if self.spreading.notes():
            return along_an_axis
        if self._on_domain is None:
            return self._degree * self._resolution.refinement
        return self._degree * along_an_axis

    def doubts(self, solution: Solution) -> Iterator[str]:
        """Yield why the discretisation does not suit one sweep's medium, if it does not."""
        background = solution.background
        discretisation = background.discretisation
        if discretisation.layer_nodes < background.layer.needed_nodes(background.wavenumber):
            yield _THIN_LAYER
        sizes = background.assembled.cell_sizes
        density = np.ones(len(sizes))
        if solution.weights is not None:
            amounts = np.abs(solution.weights)
            if amounts[discretisation.in_layer].sum() > _IN_THE_LAYER * amounts.sum():
                yield _CONTRAST_IN_LAYER
            # This mean is that of a body in the cell, however little of the cell it fills.
            densities = np.abs(1 + solution.weights / self.contrast.volumes)
            sums = np.bincount(discretisation.cells, amounts, len(sizes))
            moments = np.bincount(discretisation.cells, amounts * densities, len(sizes))
            np.divide(moments, sums, out=density, where=sums > 0)
        wavenumbers = abs(background.wavenumber) * np.sqrt(np.fmax(density, 1.0))
        worst = np.argmax(sizes * wavenumbers)
        if sizes[worst] > _TOO_LONG * longest_cell(wavenumbers[worst], self._degree, self._width):
            yield _COARSE_GRID if self._on_domain is None else _COARSE_MESH

    def _discretisation(self, index: int) -> Discretisation:
        if self._on_domain is not None:
            return self._on_domain
        if index not in self._grids:
            wavenumber = self.wavenumbers[index]
            resolution = self._resolution
            highest = abs(wavenumber) * math.sqrt(resolution.densest)
            size = grid_cell(highest, self._degree, self._width)
            self._grids[index] = on_grid(
                self._box, self.contrast, wavenumber, self._degree, resolution.refinement, size
            )
        return self._grids[index]


@contextmanager
def _moved(displacement: fem.Function) -> Iterator[None]:
    """Move the mesh's nodes for a block, in which no form that is pulled back may be assembled."""
    space = displacement.function_space
    geometry = space.mesh.geometry
    given = geometry.x.copy()
    nodes = geometry.dofmaps[0]
    moves = displacement.x.array.reshape(-1, geometry.dim)[space.dofmap.list]
    geometry.x[nodes, : geometry.dim] = given[nodes, : geometry.dim] + moves
    try:
        yield
    finally:
        geometry.x[:] = given
