"""Unknowns beside plain fields and numbers: values by region, other meshes, and logarithms."""

import copy
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from scipy import sparse

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.numbers import RootSpace
from inverse_fem.core.spaces import Space, Vector
from inverse_fem.fem.complex.values import ComplexValues
from inverse_fem.fem.domains.points import OutsideMeshError
from inverse_fem.fem.domains.tagged import Region, TaggedMesh
from inverse_fem.fem.pointwise import Points
from inverse_fem.fem.solvers.matrices import assign, owned_size
from inverse_fem.fem.spaces import FieldSpace
from inverse_fem.fem.unknowns.coefficients import Binding, Coefficient, SparseCoefficient

_OVERHANG = 0.02
"""The share of its size by which a coarse mesh may miss the model's, as a polygon misses an arc."""

_INWARDS = 0.01
"""A node is approached from this share of the way to its cell's centre."""


class RegionValues(RootSpace):
    """Holds one unknown number for each region of cells. In a form it is a cell-wise function.

    Its values are given and returned as a dict by region. Where regions overlap, the later one
    counts; outside all of them, the function is 0.

    Args:
        domain: A mesh with regions, from ``read_mesh`` or ``box_mesh``.
        regions: Their names or numbers; by default all that the mesh has.
    """

    def __init__(self, domain: TaggedMesh, regions: Sequence[Region] | None = None) -> None:
        if not isinstance(domain, TaggedMesh):
            raise InputError("RegionValues needs a domain from read_mesh or box_mesh")
        names = {tag: name for name, tag in domain.names.get(domain.dim, {}).items()}
        all_regions = [names.get(tag, tag) for tag in domain.numbers.get(domain.dim, ())]
        self.regions = list(all_regions if regions is None else regions)
        self._tags = [domain.tag(region, domain.dim) for region in self.regions]
        if not self.regions or len(set(self._tags)) < len(self._tags):
            raise InputError("a value for each region needs regions of cells, each named once")
        super().__init__((len(self.regions),), domain.mesh.comm)
        self.domain = domain
        self.field = FieldSpace(fem.functionspace(domain.mesh, ("DG", 0)))

    def entry_names(self) -> list[str]:
        return [str(region) for region in self.regions[: self.size]]

    def entries(self, value: Any, name: str) -> Vector:
        if isinstance(value, Mapping):
            given = {self.domain.tag(key, self.domain.dim): item for key, item in value.items()}
            for region, tag in zip(self.regions, self._tags, strict=True):
                if tag not in given:
                    raise InputError(f"{name} lacks the region '{region}'")
            unexpected = given.keys() - set(self._tags)
            if unexpected:
                advice = suggestion(str(unexpected.pop()), map(str, self.regions))
                raise InputError(f"{name} has a region that is not unknown; {advice}")
            value = [given[tag] for tag in self._tags]
        return super().entries(value, name)

    def present(self, values: Vector) -> dict[Region, float]:
        return dict(zip(self.regions, super().present(values).tolist(), strict=True))

    def bind(self, mesh: Mesh) -> Binding:
        """Tie this unknown to a model on a ``mesh``, and return the binding."""
        if mesh is not self.domain.mesh:
            raise InputError("the regions and the state must be on the same mesh")
        coefficient = SparseCoefficient(self.field.function_space, self._indicators())
        return Binding(self, coefficient, [coefficient])

    def _indicators(self) -> sparse.csr_array:
        """Return the matrix from the value of each region to that of each owned cell."""
        dofs = self.field.function_space.dofmap.list[:, 0]
        region_of_dof = np.full(len(dofs), -1)
        for number, region in enumerate(self.regions):
            region_of_dof[dofs[self.domain.cells(region)]] = number
        inside = np.flatnonzero(region_of_dof[: self.field.size] >= 0)
        shape = (self.field.size, len(self.regions))
        return sparse.csr_array((np.ones(len(inside)), (inside, region_of_dof[inside])), shape)


def Log(space: fem.FunctionSpace | Space) -> Any:
    """Have an unknown found by its logarithm, on which penalties and priors then act.

    Forms, starts, bounds, ``result.parameter`` and ``result.estimates`` keep the unknown's own
    values. Only vectors, such as ``result.vector`` or a bare NumPy array, hold the logarithms.

    Args:
        space: The unknown's space: a DOLFINx function space, ``FieldSpace``, ``ScalarSpace``,
            ``CurveSpace`` or ``RegionValues``.

    Returns:
        A copy of the space that is marked as logarithmic.
    """
    other = copy.copy(as_unknown(space))
    other.logarithmic = True
    return other


def Complex(space: fem.FunctionSpace | Space) -> Any:
    """Have an unknown take complex values.

    Starts, bounds and ``result.parameter`` are then complex. Penalties and priors act on each
    part, and limits are given for each. A real bound, or ``positive``, holds for the real part.

    Args:
        space: The unknown's space: a DOLFINx function space, ``FieldSpace``, ``ScalarSpace`` or
            ``RegionValues``. With ``Log``, both parts must start positive, and stay so.
            An ``ArraySpace`` gives the parameter or the data of an ``ArrayModel``.

    Returns:
        The space of complex values. Its vectors hold the two parts side by side.
    """
    base = space if isinstance(space, Space) else FieldSpace(space)
    if isinstance(base, ComplexValues):
        return base
    if hasattr(base, "knots"):
        raise InputError("a curve cannot be complex; make its two parts two unknown curves")
    return ComplexValues(base)


def as_unknown(space: fem.FunctionSpace | Space) -> Space:
    """Return an unknown's space as it is, or a DOLFINx function space with the L² product."""
    base = space.base if isinstance(space, ComplexValues) else space
    return space if isinstance(base, FieldSpace | RegionValues) else FieldSpace(base)


def bind(space: Any, mesh: Mesh) -> Binding:
    """Tie an unknown to a model on this mesh. Collective."""
    if hasattr(space, "bind"):
        binding: Binding = space.bind(mesh)
        return binding
    if space.mesh is mesh:
        coefficient = Coefficient(space.function_space)
        return _FieldBinding(space, coefficient, [coefficient])
    coefficient = _from_another_mesh(space, mesh)
    return Binding(space, coefficient, [coefficient])


class _FieldBinding(Binding):
    """A field on the model's own mesh stays distributed."""

    space: FieldSpace

    def share(self, rows: Vector) -> Vector:
        return self.space.expand(rows)

    def unshare(self, duals: Vector) -> Vector:
        return self.space.select(duals.T).T


def _from_another_mesh(space: FieldSpace, mesh: Mesh) -> Coefficient:
    """Return a field's interpolant in the same kind of element on this mesh."""
    element = space.function_space.ufl_element()
    comm = mesh.comm
    same_place = space.mesh.geometry.dim == mesh.geometry.dim and space.comm.size == comm.size
    if not (same_place and element.family_name == "P" and space.samples_a_function):
        raise InputError(
            "an unknown on another mesh needs Lagrange elements, and that mesh needs the "
            "state's dimension and ranks"
        )
    family = "DG" if element.discontinuous else "Lagrange"
    fine = fem.functionspace(mesh, (family, element.degree, space.function_space.value_shape))
    try:
        values = _nodes_in(space.mesh, fine).values(space.function_space)
    except OutsideMeshError as error:
        raise InputError(f"the unknown's mesh is too small: the node {error.complaint}") from None

    # Each rank has the columns of its own entries, and needs the rows of its own nodes.
    columns = values.matrix[:, space.select(np.arange(values.matrix.shape[1]))]
    ends = np.cumsum([0, *comm.allgather(owned_size(fine))])
    pieces = comm.alltoall([columns[start:end] for start, end in pairwise(ends)])
    return SparseCoefficient(fine, sparse.hstack(pieces, format="csr"))


def _nodes_in(mesh: Mesh, space: fem.FunctionSpace) -> Points:
    """Return all ranks' nodes of a space as points in another mesh. Collective.

    A node of a discontinuous space is approached from inside its cell, which keeps the jumps.
    """

    def gathered(rows: Vector) -> Vector:
        return np.concatenate(mesh.comm.allgather(rows[: space.dofmap.index_map.size_local]))

    nodes = space.tabulate_dof_coordinates()[:, : mesh.geometry.dim]
    if not space.ufl_element().discontinuous:
        return Points(mesh, gathered(nodes), _OVERHANG)
    by_cell = nodes[space.dofmap.list]
    inside = nodes.copy()
    inside[space.dofmap.list] += _INWARDS * (by_cell.mean(axis=1, keepdims=True) - by_cell)
    return Points(mesh, gathered(nodes), _OVERHANG, approached_from=gathered(inside))


def on_mesh(space: Any, values: Vector, mesh: Mesh) -> fem.Function:
    """Return the function that a form on this mesh reads for an unknown's values. Collective."""
    binding = bind(space, mesh)
    (coefficient,) = binding.coefficients
    assign(coefficient, coefficient.spread(binding.share(values[None]), 0)[0])
    return coefficient
