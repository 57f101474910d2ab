"""The weak form of the background, the absorbing layer and the walls.

The layer moves each point x to the complex place x + s(x), where outgoing waves have died away
(Chew and Weedon, Microwave and Optical Technology Letters 7, 1994). Metal enters by Nitsche's
method, so that a load and a reading are the same form, as they are on a hard wall.

The forms hold no unknown, so DOLFINx assembles them with complex numbers, on any build of PETSc.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.tagged import TaggedMesh
from inverse_fem.fem.forms import compile_complex_form
from inverse_fem.fem.reciprocity.products import Indices
from inverse_fem.fem.reciprocity.quadrature import Complex
from inverse_fem.models.conditions import Dirichlet, Flux

_PENALTY = 50.0
"""Nitsche's penalty is this many times p² over the shortest edge, so cells may be squeezed."""

_CORE = 0.75
"""A source's singularity is rounded off within this share of the spacing of the nodes."""


@dataclass(frozen=True)
class Assembled:
    """This is the discrete background at one frequency, for one position of the mesh.

    Attributes:
        matrix: The matrix of the form a, without the medium's contrast.
        walls: The matrix of the walls' part of the form d.
        nodes: The place of each degree of freedom.
        cell_sizes: The longest edge of each cell.
    """

    matrix: sparse.csr_array
    walls: sparse.csr_array
    nodes: Vector
    cell_sizes: Vector


class Surroundings:
    """Holds the waves' elements on one mesh, and assembles their matrices. Collective.

    Every rank gets the whole of each matrix and array, numbered by global indices.

    Args:
        domain: The mesh, with its layer.
        degree: The degree of the elements.
        walls: The conditions on the holes in the mesh.

    Attributes:
        space: The function space of the waves.
        cell_dofs: The degrees of freedom of each cell.
        vertices: The place of each vertex that this rank holds, in the mesh as it is given.
        given_nodes: The place of each degree of freedom, likewise.
        cores: For each node, the radius within which a source is rounded off.
    """

    def __init__(self, domain: TaggedMesh, degree: int, walls: Sequence[Dirichlet | Flux]) -> None:
        mesh = domain.mesh
        self.mesh = mesh
        self.degree = degree
        self.space = fem.functionspace(mesh, ("Lagrange", degree))
        dofmap = self.space.dofmap
        self.size = int(dofmap.index_map.size_global)
        owned_dofs = dofmap.list[: mesh.topology.index_map(domain.dim).size_local]
        global_dofs = dofmap.index_map.local_to_global(owned_dofs.ravel())
        self.cell_dofs: Indices = self.gathered(global_dofs.reshape(owned_dofs.shape))
        sizes = self.gathered(cell_sizes(mesh))
        self.cores = np.zeros(self.size)
        np.maximum.at(self.cores, self.cell_dofs, _CORE * sizes[:, None] / degree)

        shifts = fem.functionspace(mesh, ("Lagrange", 1, (domain.dim,)))
        self.vertices = shifts.tabulate_dof_coordinates()[:, : domain.dim]
        self.given_nodes = self.nodes()
        self._shift = fem.Function(shifts, dtype=np.complex128)
        self._wavenumber = fem.Constant(mesh, np.complex128(1))
        shortest = self.gathered(_edge_lengths(mesh)).min()
        penalty = fem.Constant(mesh, np.complex128(_PENALTY * degree**2 / shortest))

        u = ufl.TrialFunction(self.space)
        v = ufl.TestFunction(self.space)
        stretch = ufl.Identity(domain.dim) + ufl.grad(self._shift)
        turn = ufl.inv(stretch).T
        gradients = ufl.dot(turn * ufl.grad(u), turn * ufl.conj(ufl.grad(v)))
        integrand = gradients - self._wavenumber**2 * ufl.inner(u, v)
        whole = integrand * ufl.det(stretch) * ufl.dx(degree=2 * degree)

        added = ufl.Form([])
        normal = ufl.FacetNormal(mesh)
        for wall in walls:
            ds = domain.ds(domain.tag(wall.region, domain.dim - 1), degree=2 * degree)
            flux = ufl.inner(ufl.dot(ufl.grad(u), normal), v) * ds
            if isinstance(wall, Flux):
                added += flux
                continue
            held = ufl.inner(u, penalty * v - ufl.dot(ufl.grad(v), normal)) * ds
            added += held
            whole += held - flux
        self._whole = compile_complex_form(whole)
        self._added = compile_complex_form(added) if walls else None

    def assemble(self, wavenumber: complex, shift: Complex) -> Assembled:
        """Return the matrices for the mesh as it stands, with the layer's shift of each vertex."""
        self._wavenumber.value = wavenumber
        self._shift.x.array[:] = shift.ravel()
        return Assembled(
            matrix=self._matrix(self._whole),
            walls=self._matrix(self._added),
            nodes=self.nodes(),
            cell_sizes=self.gathered(cell_sizes(self.mesh)),
        )

    def nodes(self) -> Vector:
        """Return the place of each degree of freedom, in the mesh as it stands."""
        nodes = self.space.tabulate_dof_coordinates()[:, : self.mesh.geometry.dim]
        return self.gathered(nodes[: self.space.dofmap.index_map.size_local])

    def gathered(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows of all ranks."""
        return np.concatenate(self.mesh.comm.allgather(rows))

    def _matrix(self, form: fem.Form | None) -> sparse.csr_array:
        shape = (self.size, self.size)
        if form is None:
            return sparse.csr_array(shape, dtype=complex)
        assembled = fem.assemble_matrix(form)
        if self.mesh.comm.size == 1:
            return sparse.csr_array(assembled.to_scipy(), copy=True)
        local = assembled.to_scipy(ghosted=True).tocoo()
        rows = self.gathered(assembled.index_map(0).local_to_global(local.row))
        columns = self.gathered(assembled.index_map(1).local_to_global(local.col))
        return sparse.csr_array((self.gathered(local.data), (rows, columns)), shape=shape)


def cell_sizes(mesh: Mesh) -> Vector:
    """Return the longest edge of each cell that this rank owns."""
    return np.asarray(_edge_lengths(mesh).max(axis=1))


def _edge_lengths(mesh: Mesh) -> Vector:
    cells = mesh.geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
    ends = mesh.geometry.x[cells[:, basix.topology(mesh.basix_cell())[1]]]
    return np.asarray(np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2))
