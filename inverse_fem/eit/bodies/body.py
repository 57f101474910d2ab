"""A mesh with electrodes on its boundary."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from scipy.spatial import ConvexHull, KDTree

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.domains.tagged import Region, TaggedMesh
from inverse_fem.fem.solvers.matrices import FormVector, assemble_matrix, assign
from inverse_fem.fem.spaces import FieldSpace


class Body:
    """Triangles or tetrahedra, and the boundary regions that are electrodes. Collective.

    Attributes:
        nodes: Continuous linear functions.
        cells: Functions that are constant on each cell.
        centre: The centre of the bounding box.
        radius: Half of that box's longer side in the x-y plane.
        volumes: Of the owned cells.
        areas: Of the electrodes.
        footprints: ∫v over each electrode (rows), for the hat function v of each owned node.
        surface: The measure on all electrodes together.
    """

    def __init__(self, tagged: TaggedMesh, electrodes: Sequence[Region]) -> None:
        self.mesh = mesh = tagged.mesh
        self.comm, self.dim, self.electrodes = mesh.comm, tagged.dim, len(electrodes)
        if self.dim < 2 or mesh.geometry.dim != self.dim or not mesh.ufl_cell().is_simplex:
            raise InputError("the electrode model needs flat triangles or tetrahedra")
        self.nodes = FieldSpace(fem.functionspace(mesh, ("Lagrange", 1)))
        self.cells = FieldSpace(fem.functionspace(mesh, ("DG", 0)))
        low, high = extent(mesh)
        self.centre, self.radius = (low + high) / 2, float((high - low)[:2].max() / 2)
        hat, box = (space.function_space for space in (self.nodes, self.cells))
        self.volumes = FormVector(ufl.TestFunction(box) * ufl.dx)()
        self._overlap = assemble_matrix(ufl.TrialFunction(hat) * ufl.TestFunction(box) * ufl.dx)
        self._find_electrodes(tagged, electrodes)
        indicator = fem.Function(box)
        footprint = FormVector(indicator * ufl.TestFunction(hat) * self.surface)
        rows = []
        for one in np.eye(self.electrodes):
            assign(indicator, self.spread(one))
            rows.append(footprint())
        self.footprints = np.array(rows)
        self.areas = total(self.comm, self.footprints.sum(axis=1))
        for index in np.flatnonzero(self.areas == 0)[:1]:
            raise InputError(f"the electrode '{electrodes[index]}' is not on the mesh's boundary")
        if anywhere(self.comm, np.any(np.count_nonzero(self.footprints, axis=0) > 1)):
            raise InputError("two electrodes touch; each needs a gap around it")

    def _find_electrodes(self, tagged: TaggedMesh, electrodes: Sequence[Region]) -> None:
        topology, kind = self.mesh.topology, fem.IntegralType.exterior_facet
        exterior, pieces = tagged.facets("all"), []
        self._electrode_of = np.full(self.cells.size, -1)
        for index, region in enumerate(electrodes):
            facets = np.intersect1d(tagged.facets(region), exterior)
            pieces.append(fem.compute_integration_domains(kind, topology, facets))
            self._electrode_of[pieces[-1][::2]] = index
        self.surface = ufl.Measure("ds", self.mesh, 1, subdomain_data=[(1, np.concatenate(pieces))])

    def spread(self, values: Vector) -> Vector:
        """Each electrode's value on the owned cells beneath it, and 0 on the others."""
        return np.append(values, 0.0)[self._electrode_of]

    def average(self, nodal: Vector) -> Vector:
        """The mean of a nodal function on each cell. Collective."""
        return (self._overlap @ nodal) / self.volumes

    def distribute(self, dual: Vector) -> Vector:
        """The transpose of ``average``. Collective."""
        return self._overlap.transposed(dual / self.volumes)

    def scaled(self, points: Vector) -> Vector:
        """Coordinates in radii from the centre."""
        return (points - self.centre) / self.radius

    @cached_property
    def midpoints(self) -> Vector:
        """The scaled centres of the owned cells."""
        return self.scaled(self.cells.points)

    @cached_property
    def shares(self) -> Vector:
        """The volumes of the owned cells in scaled coordinates."""
        return np.asarray(self.volumes / self.radius**self.dim)

    @cached_property
    def walls(self) -> Vector:
        """The convex hull as rows (n, d), with n·x + d < 0 at scaled points inside. Collective."""
        points = np.concatenate(self.comm.allgather(self.nodes.points))
        return np.asarray(ConvexHull(self.scaled(points)).equations)

    @cached_property
    def depths(self) -> Vector:
        """The distance in radii from each owned cell to the nearest electrode. Collective."""
        mine = self.nodes.points[self.footprints.any(axis=0)]
        tree = KDTree(self.scaled(np.concatenate(self.comm.allgather(mine))))
        return np.asarray(tree.query(self.midpoints)[0])
