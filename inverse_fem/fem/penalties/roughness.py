"""Penalties on the roughness of a field.

Lengths default to shares of the mesh's size, so the penalties do not depend on its units.
"""

import itertools
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse

from inverse_fem.core.errors import InputError, require_count, require_kind, require_range
from inverse_fem.core.metric import Metric
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import diameter, extent
from inverse_fem.fem.penalties.base import FieldPenalty
from inverse_fem.fem.penalties.integrals import Expression, Slope, arguments, bending, stiffness
from inverse_fem.fem.penalties.matern import Matern as Matern
from inverse_fem.fem.penalties.metrics import LaggedMetric, SparseMetric, distribute
from inverse_fem.fem.solvers.matrices import Matrix, assemble_matrix, combine
from inverse_fem.fem.spaces import FieldSpace

SHIFT = 0.1
"""The L² term that makes a seminorm definite is this share of what a mesh-wide variation costs."""

SAME_PLACE = 1e-8
"""Coordinates that differ by less than this share of the mesh's size are on one grid line."""


@dataclass(frozen=True)
class _OnSlopes(FieldPenalty):
    """This penalty may weigh a slope by its direction and its place."""

    _: KW_ONLY
    vertical: float = 1.0
    regions: fem.Function | None = None
    factors: fem.Function | None = None

    def __post_init__(self) -> None:
        require_range("vertical", self.vertical)
        require_kind("regions", self.regions, fem.Function | None, "a function on cells")
        require_kind("factors", self.factors, fem.Function | None, "a function on cells")

    def _tensor(self, space: FieldSpace) -> Expression | None:
        """Return the Θ of ∇x·Θ∇x, or None for the identity."""
        if self.vertical == 1 and self.factors is None:
            return None
        diagonal = np.ones(space.mesh.geometry.dim)
        diagonal[-1] = self.vertical**2
        tensor = fem.Constant(space.mesh, np.diag(diagonal))
        return tensor if self.factors is None else self.factors * tensor


@dataclass(frozen=True)
class H1(_OnSlopes):
    """This penalty is weight · (‖x‖² + ℓ²‖∇x‖²), which favours smooth fields.

    Args:
        length: The length ℓ; by default a third of the mesh's size.
        weight: The factor on the whole penalty.
        vertical: The factor on the slope along the last axis. Below 1 it favours layers.
        regions: A DG0 function that numbers known regions. A field of discontinuous elements
            jumps from one to another at no cost.
        factors: A positive function that multiplies the cost of a slope at each place.

    Example:
        ```python
        method = ifem.RangeRelaxedLM(penalty=ifem.H1(length=0.2))
        ```
    """

    length: float | None = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length is not None:
            require_range("length", self.length)
        require_range("weight", self.weight)

    def on_field(self, space: FieldSpace) -> Metric:
        length = self.length or diameter(space.mesh) / 3
        form = stiffness(space, tensor=self._tensor(space), regions=self.regions)
        slopes = space.restrict(assemble_matrix(form))
        matrix = combine(self.weight * length**2, slopes, self.weight, space.mass)
        return SparseMetric(space, matrix)

    def weight_of_numbers(self, field: FieldSpace) -> float:
        return self.weight


@dataclass(frozen=True)
class _OfAnOrder(FieldPenalty):
    order: int = 1
    weight: float = 1.0

    def __post_init__(self) -> None:
        require_range("order", self.order)
        require_range("weight", self.weight)


@dataclass(frozen=True)
class Seminorm(_OfAnOrder):
    """This penalty is weight · ‖∇x‖² or weight · ‖∇²x‖², on any mesh.

    Constants, and for order 2 affine functions, go free. Jumps across facets stand in for the
    derivatives that the elements lack.

    Args:
        order: The order of the derivative, 1 or 2.
        weight: The factor on the whole penalty.
    """

    def on_field(self, space: FieldSpace) -> Metric:
        if self.order not in (1, 2):
            raise InputError(f"a seminorm has order 1 or 2, not {self.order}; see Differences")
        form = stiffness(space) if self.order == 1 else bending(space)
        matrix = space.restrict(assemble_matrix(form))
        matrix.mat.scale(self.weight)
        definite = combine(1.0, matrix, SHIFT * self.weight_of_numbers(space), space.mass)

        polynomials = [np.ones(space.size)]
        if self.order == 2:
            polynomials += list(_relative_points(space).T)
        return SparseMetric(space, matrix, definite, polynomials)

    def weight_of_numbers(self, field: FieldSpace) -> float:
        return float(self.weight / diameter(field.mesh) ** (2 * self.order))


@dataclass(frozen=True)
class Differences(_OfAnOrder):
    """This penalty is weight · ‖Lx‖², where L takes plain differences along each grid line.

    The nodes must form a tensor grid, evenly spaced or not. Every rank builds all of L, so this
    is for small grids.

    Args:
        order: The order of the differences.
        weight: The factor on the whole penalty.
    """

    def on_field(self, space: FieldSpace) -> Metric:
        require_count("order", self.order)
        points = np.concatenate(space.comm.allgather(_relative_points(space)))
        lines = np.array([_grid_lines(coordinates) for coordinates in points.T])
        shape = tuple(lines.max(axis=1) + 1)
        if math.prod(shape) != len(points) or min(shape) <= self.order:
            raise InputError(
                f"Differences({self.order}) needs a scalar field on a tensor grid with more than "
                f"{self.order} nodes a side; on other meshes use Seminorm"
            )

        whole = self.weight * _squared_differences(shape, self.order)
        shift = SHIFT * self.weight / max(shape) ** (2 * self.order)
        places = np.ravel_multi_index(tuple(lines), shape)
        owned = slice(space.offset, space.offset + space.size)

        def distributed(on_grid: sparse.sparray) -> Matrix:
            return distribute(on_grid.tocsr()[places[owned]][:, places], space)

        matrix = distributed(whole)
        definite = distributed(whole + shift * sparse.eye_array(len(points)))

        centred = lines[:, owned].T / np.array(shape) - 0.5
        exponents = itertools.product(range(self.order), repeat=len(shape))
        polynomials = [np.prod(centred**powers, axis=1) for powers in exponents]
        return SparseMetric(space, matrix, definite, polynomials)

    def weight_of_numbers(self, field: FieldSpace) -> float:
        one_component = (field.components == 0).astype(float)
        volume = total(field.comm, field.gram(one_component).sum())
        return float(self.weight / volume)


@dataclass(frozen=True)
class TotalVariation(_OnSlopes):
    """This penalty is ∫|∇(x − x₀)|, which keeps edges.

    Each step uses ∫w|∇s|² with w = 1/√(1 + |∇(x − x₀)|²/g²), which is the lagged diffusivity of
    Vogel and Oman (1996). Slopes below g are smoothed as in H¹. A small L² term keeps the
    penalty definite.

    Args:
        smoothing: The slope g rises by this share of the range of x − x₀ over the mesh's size.
        weight: The factor on the whole penalty.
        vertical: The factor on the slope along the last axis. Below 1 it favours layers.
        regions: A DG0 function that numbers known regions. A field of discontinuous elements
            jumps from one to another at no cost.
        factors: A positive function that multiplies the cost of a slope at each place.
    """

    smoothing: float = 0.3
    weight: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("smoothing", self.smoothing)
        require_range("weight", self.weight)

    def on_field(self, space: FieldSpace) -> Metric:
        size = diameter(space.mesh)
        on_slopes = fem.Constant(space.mesh, float(self.weight * size**2))
        on_values = fem.Constant(space.mesh, float(self.weight * SHIFT))

        def form(lagged: fem.Function) -> ufl.Form:
            def diffusivity(slope: Slope) -> Expression:
                return on_slopes * (1 + ufl.inner(slope(lagged), slope(lagged))) ** -0.5

            edges = stiffness(space, diffusivity, self._tensor(space), self.regions)
            return edges + on_values * ufl.inner(*arguments(space)) * space.measure

        def gentle_slope(offset: Vector) -> float:
            highest = space.comm.allreduce(offset.max(initial=0), MPI.MAX)
            lowest = space.comm.allreduce(offset.min(initial=0), MPI.MIN)
            spread = highest - lowest
            return float(self.smoothing * (spread or 1.0) / size)

        return LaggedMetric(space, form, gentle_slope)

    def weight_of_numbers(self, field: FieldSpace) -> float:
        return self.weight


def _relative_points(space: FieldSpace) -> Vector:
    """Return the entries' coordinates from the mesh's lower corner, as shares of its size."""
    low, high = extent(space.mesh)
    return np.asarray((space.points - low) / (high - low).max())


def _grid_lines(coordinates: Vector) -> NDArray[np.intp]:
    """Return the place of each coordinate among the distinct ones."""
    ordered = np.sort(coordinates)
    new_lines = ordered[1:][np.diff(ordered) > SAME_PLACE]
    return np.searchsorted(new_lines - SAME_PLACE / 2, coordinates)


def _squared_differences(shape: tuple[int, ...], order: int) -> sparse.csr_array:
    """Return Σ LᵀL over the axes of a grid, where L takes differences along one axis."""
    whole = sparse.csr_array((math.prod(shape), math.prod(shape)))
    for axis, size in enumerate(shape):
        line = sparse.csr_array(np.diff(np.eye(size), order, axis=0))
        before = sparse.eye_array(math.prod(shape[:axis]))
        after = sparse.eye_array(math.prod(shape[axis + 1 :]))
        whole = whole + sparse.kron(before, sparse.kron(line.T @ line, after))
    return whole
