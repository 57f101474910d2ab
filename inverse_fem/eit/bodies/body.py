"""A mesh with electrodes on its boundary."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from scipy.spatial import ConvexHull, KDTree

from inverse_fem import FieldSpace, InputError
from inverse_fem.core.parallel import anywhere, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.domains.tagged import Region, TaggedMesh
from inverse_fem.fem.solvers.matrices import FormVector, assemble_matrix, assign


class Body:
    """A body is a mesh of triangles or tetrahedra with electrodes on its boundary. Collective.

    Args:
        tagged: The mesh with its tags, as `read_mesh` returns it.
        electrodes: The boundary region of each electrode, by name or number, in their order.

    Attributes:
        nodes: The space of continuous linear functions.
        cells: The space of functions that are constant on each cell.
        centre: The centre of the bounding box.
        radius: Half of that box's longer side in the x-y plane.
        volumes: The volume of each owned cell.
        areas: The area of each electrode.
        footprints: ∫v over each electrode (rows), for the hat function v of each owned node.
        surface: The measure on all electrodes together.
    """

    def __init__(self, tagged: TaggedMesh, electrodes: Sequence[Region]) -> None:
        mesh = tagged.mesh
        self.mesh = mesh
        self.comm = mesh.comm
        self.dim = tagged.dim
        self.electrodes = len(electrodes)
        if self.dim < 2 or mesh.geometry.dim != self.dim or not mesh.ufl_cell().is_simplex:
            raise InputError("the electrode model needs flat triangles or tetrahedra")

        self.nodes = FieldSpace(fem.functionspace(mesh, ("Lagrange", 1)))
        self.cells = FieldSpace(fem.functionspace(mesh, ("DG", 0)))
        low, high = extent(mesh)
        self.centre = (low + high) / 2
        self.radius = float((high - low)[:2].max() / 2)

        on_nodes = ufl.TrialFunction(self.nodes.function_space)
        on_cells = ufl.TestFunction(self.cells.function_space)
        self.volumes = FormVector(on_cells * ufl.dx)()
        self._overlap = assemble_matrix(on_nodes * on_cells * ufl.dx)

        self._find_electrodes(tagged, electrodes)
        self.footprints = self._assemble_footprints()
        self.areas = total(self.comm, self.footprints.sum(axis=1))
        absent = np.flatnonzero(self.areas == 0)
        if absent.size:
            name = electrodes[absent[0]]
            raise InputError(f"the electrode '{name}' is not on the mesh's boundary")
        electrodes_at_node = np.count_nonzero(self.footprints, axis=0)
        if anywhere(self.comm, np.any(electrodes_at_node > 1)):
            raise InputError("two electrodes touch; each needs a gap around it")

    def _find_electrodes(self, tagged: TaggedMesh, electrodes: Sequence[Region]) -> None:
        """Set ``surface``, and note which electrode lies on each owned cell (−1 for none)."""
        kind = fem.IntegralType.exterior_facet
        exterior = tagged.facets("all")
        domains = []
        self._electrode_of = np.full(self.cells.size, -1)
        for index, region in enumerate(electrodes):
            facets = np.intersect1d(tagged.facets(region), exterior)
            # The entries alternate between a cell and the number of its facet.
            domain = fem.compute_integration_domains(kind, self.mesh.topology, facets)
            self._electrode_of[domain[::2]] = index
            domains.append(domain)
        together = [(1, np.concatenate(domains))]
        self.surface = ufl.Measure("ds", self.mesh, 1, subdomain_data=together)

    def _assemble_footprints(self) -> Vector:
        """Integrate the hat function of every owned node over one electrode after another."""
        indicator = fem.Function(self.cells.function_space)
        hat = ufl.TestFunction(self.nodes.function_space)
        footprint = FormVector(indicator * hat * self.surface)
        rows = []
        for one_electrode in np.eye(self.electrodes):
            assign(indicator, self.spread(one_electrode))
            rows.append(footprint())
        return np.array(rows)

    def spread(self, values: Vector) -> Vector:
        """Spread the electrodes' values over the cells beneath them.

        Args:
            values: One value for each electrode.

        Returns:
            A value for each owned cell, which is 0 away from the electrodes.
        """
        return np.append(values, 0.0)[self._electrode_of]

    def average(self, nodal: Vector) -> Vector:
        """Average a nodal function over the cells. Collective.

        Args:
            nodal: The function's values on the owned nodes.

        Returns:
            Its mean on each owned cell.
        """
        return (self._overlap @ nodal) / self.volumes

    def distribute(self, dual: Vector) -> Vector:
        """Apply the transpose of `average`. Collective.

        Args:
            dual: A weight for each owned cell.

        Returns:
            A weight for each owned node.
        """
        return self._overlap.transposed(dual / self.volumes)

    def scaled(self, points: Vector) -> Vector:
        """Convert the mesh's coordinates to scaled ones.

        Args:
            points: Points as rows, in the mesh's units.

        Returns:
            The same points, in radii from the centre.
        """
        return (points - self.centre) / self.radius

    @cached_property
    def midpoints(self) -> Vector:
        """Return the scaled centres of the owned cells."""
        return self.scaled(self.cells.points)

    @cached_property
    def shares(self) -> Vector:
        """Return the volumes of the owned cells in scaled coordinates."""
        return np.asarray(self.volumes / self.radius**self.dim)

    @cached_property
    def walls(self) -> Vector:
        """Return the convex hull as rows (n, d), with n·x + d < 0 inside, if scaled. Collective."""
        points = np.concatenate(self.comm.allgather(self.nodes.points))
        return np.asarray(ConvexHull(self.scaled(points)).equations)

    @cached_property
    def depths(self) -> Vector:
        """Return the distance in radii from each owned cell to an electrode. Collective."""
        owned_contacts = self.nodes.points[self.footprints.any(axis=0)]
        contacts = np.concatenate(self.comm.allgather(owned_contacts))
        distances, _ = KDTree(self.scaled(contacts)).query(self.midpoints)
        return np.asarray(distances)
