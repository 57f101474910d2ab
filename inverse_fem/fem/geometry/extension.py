"""How the nodes inside a body follow its moving boundaries.

Each component of the displacement solves ∇·(K∇d) = 0. With K = 1 the cells next to a boundary take
most of its move, and fold once a hole has doubled or a pit is a third as deep as it is wide.

So K comes from the potential χ, which is 1 on the moving boundary and 0 on the other surfaces. K is
|∇χ| along χ's gradient, which spreads the strain evenly between two concentric surfaces. It is far
less across the gradient, so a narrow pit moves the nodes below it all the way down. A boundary can
then cross most of its distance to the next surface.
"""

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import diameter
from inverse_fem.fem.forms import Expression
from inverse_fem.fem.geometry.surfaces import Surfaces
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.solvers.linear import LinearSolver
from inverse_fem.fem.solvers.matrices import Matrix, assemble_matrix, assign, combine

_ACROSS = 0.02
"""K across the potential's gradient is this share of K along it."""

_LEAST_SLOPE = 0.01
"""Where the potential is level, it counts as falling by this much over the mesh's size."""


def extension_from(surfaces: Surfaces, space: fem.FunctionSpace) -> LinearMap:
    """Return the map from displacements of the moving boundaries to those of all. Collective."""
    mesh = space.mesh
    identity = ufl.Identity(mesh.geometry.dim)
    is_free = ~(surfaces.staying | np.any(surfaces.moving, axis=0))
    harmonic = _Extension(space, identity, is_free[:, None, None] * np.eye(mesh.geometry.dim))

    least_slope = fem.Constant(mesh, _LEAST_SLOPE / diameter(mesh))
    stiffness = ufl.zero(identity.ufl_shape)
    for is_moving in surfaces.moving:
        potential = fem.Function(space)
        assign(potential, harmonic @ is_moving.repeat(mesh.geometry.dim).astype(float))
        gradient = ufl.grad(potential[0])
        slope = ufl.sqrt(ufl.dot(gradient, gradient) + least_slope**2)
        stiffness += ufl.outer(gradient, gradient) / slope + _ACROSS * slope * identity
    return _Extension(space, stiffness, surfaces.freedom)


class _Extension(LinearMap):
    """Adds to a displacement g the one of least energy that the nodes are free to make.

    With the stiffness matrix K and the projection P on those directions, the result is g − PA⁻¹PKg,
    where A = PKP + s(I − P) for any s > 0.
    """

    def __init__(self, space: fem.FunctionSpace, stiffness: Expression, freedom: Vector) -> None:
        flux = ufl.dot(ufl.grad(ufl.TrialFunction(space)), stiffness)
        degree = 2 * space.ufl_element().embedded_superdegree
        energy = ufl.inner(flux, ufl.grad(ufl.TestFunction(space))) * ufl.dx(degree=degree)
        self._stiffness = assemble_matrix(energy)
        self._projection = _block_diagonal(space, freedom)

        projected = Matrix(self._stiffness.mat.ptap(self._projection.mat))
        scales = self._stiffness.diagonal().reshape(freedom.shape[:2]).mean(axis=1)
        held = scales[:, None, None] * (np.eye(freedom.shape[1]) - freedom)
        matrix = combine(1.0, projected, 1.0, _block_diagonal(space, held))
        self._solver = LinearSolver(matrix, space, "extension", many_loads=True)

    def __matmul__(self, x: Vector) -> Vector:
        return x - self._response(self._stiffness @ x)

    def transposed(self, y: Vector) -> Vector:
        return y - self._stiffness @ self._response(y)

    def _response(self, loads: Vector) -> Vector:
        solution = self._solver.solve(self._projection @ loads)
        return self._projection @ np.ascontiguousarray(solution)


def _block_diagonal(space: fem.FunctionSpace, blocks: Vector) -> Matrix:
    """Return the matrix that has a block for each owned node."""
    count, size, _ = blocks.shape
    index_map = space.dofmap.index_map
    columns = index_map.local_range[0] + np.arange(count)
    shape = (count * size, index_map.size_global * size)
    rows = sparse.bsr_array((blocks, columns, np.arange(count + 1)), shape=shape).tocsr()
    rows.eliminate_zeros()
    sizes = (shape, shape)
    entries = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return Matrix(PETSc.Mat().createAIJ(sizes, bsize=size, csr=entries, comm=space.mesh.comm))
