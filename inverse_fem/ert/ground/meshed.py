"""The meshes of the ground under a survey."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from inverse_fem.ert.quality.layout import Layout
from inverse_fem.fem.domains.tagged import TaggedMesh

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]

FAR = "far"
"""This names the facets where the forward mesh cuts the ground off; no current leaves the rest."""


@dataclass(frozen=True)
class Zone:
    """A zone is a part of the ground across whose border the image need not be smooth.

    Attributes:
        name: What messages call it.
        resistivity: Its known resistivity in Ω m, which is not to be fitted; or None.
        uniform: Whether all its cells share one resistivity.
    """

    name: str
    resistivity: float | None = None
    uniform: bool = False


@dataclass(frozen=True, eq=False)
class Ground:
    """The ground has a forward mesh for the potentials, and a coarser mesh for the image.

    Both are of triangles or tetrahedra, and whole on every rank. Under a line, a point is the
    horizontal distance along the line and the height. In 3D it is x, y and the height.

    Attributes:
        domain: The forward mesh. Its facets named ``"far"`` are where it cuts the ground off.
        electrodes: The point of each of the survey's electrodes, a vertex of the forward mesh.
        parameter_mesh: The mesh of the image, which has one value for each cell.
        parameter_of_cell: For each cell of the forward mesh, the parameter cell that gives its
            resistivity. A cell of the padding follows the nearest one of its zone.
        surface: Points of the surface; those of a line are in order along it.
        height: The function from horizontal positions (n × 1, or n × 2) to the surface's heights.
        zones: The known layers and regions. Without any, all the ground is one zone.
        zone_of_cell: For each parameter cell, its index in ``zones``.
        layout: The electrodes' layout, which leads from the meshes' coordinates to the map.
        notes: What the user should know about the meshes.
        doubts: What may be wrong with the shape of the ground.
    """

    domain: TaggedMesh
    electrodes: Floats
    parameter_mesh: Mesh
    parameter_of_cell: Integers
    surface: Floats
    height: Callable[[Floats], Floats]
    zones: tuple[Zone, ...]
    zone_of_cell: Integers
    layout: Layout
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def mesh(self) -> Mesh:
        """Return the forward mesh."""
        return self.domain.mesh

    @property
    def dim(self) -> int:
        """Return 2 under a line, and otherwise 3."""
        return self.domain.dim

    @cached_property
    def space(self) -> fem.FunctionSpace:
        """Return the space of the image, whose entry i is the value in parameter cell i."""
        return fem.functionspace(self.parameter_mesh, ("DG", 0))

    @cached_property
    def polygons(self) -> Floats:
        """Return the corners of the parameter cells, with the shape (cells, dim + 1, dim)."""
        return corners_of(self.parameter_mesh)

    @cached_property
    def centres(self) -> Floats:
        """Return the centre of each parameter cell."""
        return np.asarray(self.polygons.mean(axis=1))

    @cached_property
    def depths(self) -> Floats:
        """Return the depth of each parameter cell's centre, straight down from the surface."""
        return self.height(self.centres[:, :-1]) - self.centres[:, -1]

    @cached_property
    def volumes(self) -> Floats:
        """Return the volume of each parameter cell, or its area under a line."""
        return np.abs(signed_volumes(self.polygons))


def corners_of(mesh: Mesh) -> Floats:
    """Return the corners of a mesh's cells, with the shape (cells, dim + 1, dim)."""
    dim = mesh.topology.dim
    return np.asarray(mesh.geometry.x[mesh.geometry.dofmaps[0][:, : dim + 1], :dim], np.float64)


def signed_volumes(corners: Floats) -> Floats:
    """Return the volumes of triangles or tetrahedra, with the sign of their orientation."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.asarray(np.linalg.det(edges) / factorial(corners.shape[2]))
