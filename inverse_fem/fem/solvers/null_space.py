"""Systems whose solution is fixed only up to some functions, such as constants or rigid motions.

Of all solutions we take the one that is orthogonal in L² to those functions Z. With the mass
matrix M and C = MZ, it solves

    Ax + Cλ = b,    Cᵀx = 0.

The multiplier λ takes up whatever part of the load does not balance. C does not depend on the
parameter, so tangents and adjoints solve the same system.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import largest, together, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.solvers.choice import Solver
from inverse_fem.fem.solvers.matrices import Matrix, assemble_matrix, owned, owned_size
from inverse_fem.fem.solvers.scales import TINY, Scales, owned_dofs, scalar_parts

NULL = 1e-13
"""Rounding leaves less than this share of the terms of Az, if z is a null function."""

_CONFIRMED = 1e-10
"""A combination that seems null must leave less than this share of each field's largest terms."""

_TRACE = 1e-8
"""A field's part in a combination may be rounding if it is below this share of the largest."""

_HELD = 1e-10
"""Dirichlet conditions hold a motion if its square on them is this share of the largest one."""

WORDS = ("constant", "rigid")
"""A user may state a null space by one of these words."""


@dataclass(frozen=True, eq=False)
class NullSpace:
    """A null space holds the functions that may be added to a solution.

    Attributes:
        space: The function space of the state.
        basis: The owned entries of the functions Z, as rows.
        stated: Whether the user has said that the equation leaves something free.
    """

    space: fem.FunctionSpace
    basis: Vector
    stated: bool

    @cached_property
    def means(self) -> Vector:
        """Return the columns of C as rows, combined so that CᵀZ = I. Collective on first use."""
        u = ufl.TrialFunction(self.space)
        v = ufl.TestFunction(self.space)
        mass = assemble_matrix(ufl.inner(u, v) * ufl.dx)
        duals = np.array([mass @ function for function in self.basis])
        gram = total(mass.comm, duals @ self.basis.T)
        try:
            return np.linalg.solve(gram, duals)
        except np.linalg.LinAlgError:
            raise InputError("the functions of null_space are not independent") from None

    def imbalance(self, load: Vector) -> Vector:
        """Return the part Cλ of a load or a residual that no state can balance. Collective."""
        multipliers = total(self.space.mesh.comm, self.basis @ load)
        return multipliers @ self.means


class NullSpaceFinder:
    """This class finds the null space of every matrix of one equation.

    A null space may come and go with the parameter, as when a reaction term vanishes.

    Args:
        space: The function space of the state.
        stated: The user's argument ``null_space``, which is checked here. A list of functions is
            taken as it is. "constant" or "rigid" takes those constants and rigid motions that
            the matrix annihilates. None does the same, but is no statement by the user.
        fixed: The owned entries that Dirichlet conditions fix.
    """

    def __init__(self, space: fem.FunctionSpace, stated: object, fixed: NDArray[np.intp]) -> None:
        self._space = space
        self._fixed = fixed
        self._is_stated = stated is not None
        self._listed: NullSpace | None = None
        self._last_found: NullSpace | None = None

        is_word = isinstance(stated, str) and stated in WORDS
        if isinstance(stated, list | tuple) and len(stated) > 0:
            self._listed = NullSpace(space, self._interpolate(stated), stated=True)
        elif self._is_stated and not is_word:
            raise InputError(
                f"null_space must be 'constant', 'rigid' or a list of functions, not {stated!r}"
            )

    def find(self, scales: Scales) -> NullSpace | None:
        """Return a matrix's null space, as the same object while it is unchanged. Collective."""
        if self._listed is not None:
            return self._listed
        basis = [row for group in self._free_candidates for row in _null_part(scales, group)]
        if not basis:
            return None
        if not self._last_still_holds(scales, len(basis)):
            self._last_found = NullSpace(self._space, np.array(basis), self._is_stated)
        return self._last_found

    def _last_still_holds(self, scales: Scales, dimension: int) -> bool:
        """Return whether the last null space has this dimension, and the matrix annihilates it."""
        last = self._last_found
        if last is None or len(last.basis) != dimension:
            return False
        return all(len(_null_part(scales, row[None])) > 0 for row in last.basis)

    @cached_property
    def _free_candidates(self) -> list[Vector]:
        """Return the groups of candidates in which a combination may be 0 on the fixed entries."""
        groups = []
        for group in _candidates(self._space):
            on_fixed = group[:, self._fixed]
            gram = total(self._space.mesh.comm, on_fixed @ on_fixed.T)
            if np.linalg.matrix_rank(gram, rtol=_HELD) < len(group):
                groups.append(group)
        return groups

    def _interpolate(self, listed: Sequence[object]) -> Vector:
        """Return the owned entries of the functions that the user has listed, as rows."""
        rows = []
        for source in listed:
            function = fem.Function(self._space)
            with together(self._space.mesh.comm):
                try:
                    function.interpolate(source)
                except (TypeError, RuntimeError, AssertionError) as error:
                    raise InputError(
                        "null_space must list functions in the state's space, or callables of x"
                    ) from error
            rows.append(owned(function).copy())
        return np.array(rows)


class BorderedSolver:
    """This solver handles the bordered system above through the regular matrix Ã = A + EDEᵀ.

    E picks a node, or pin, for each null function, and D ties it down as a spring would. With
    μ = DEᵀx, the solution is x = Ã⁻¹(b − Cλ + Eμ), and λ and μ follow from a small dense system.

    Args:
        null_space: The null space of A.
        choose: A function that returns a solver for Ã.
    """

    def __init__(self, null_space: NullSpace, choose: Callable[[Scales], Solver]) -> None:
        self.null_space = null_space
        self._choose = choose
        self._pinned: Matrix | None = None

    def update(self, scales: Scales) -> None:
        """Follow a change of the matrix. Collective."""
        matrix = scales.matrix
        is_first = self._pinned is None
        self._comm = matrix.comm
        if self._pinned is None:
            self._pinned = Matrix(matrix.mat.copy())
            self._pins = _choose_pins(matrix.comm, self.null_space.basis)
        else:
            matrix.mat.copy(self._pinned.mat)

        # Σ aᵢₚ²/|aᵢᵢ| has the units of the diagonal, also where that is zero, as for a pressure.
        inverse_diagonal = 1 / np.where(scales.diagonal == 0, np.inf, np.abs(scales.diagonal))
        local_springs = [(matrix @ pin) ** 2 @ inverse_diagonal for pin in self._pins]
        self._springs = total(self._comm, local_springs)
        self._pinned.set_diagonal(scales.diagonal + self._springs @ self._pins)

        pinned_scales = Scales(self._pinned, scales.fields, scales.symmetric)
        if is_first:
            self._solver = self._choose(pinned_scales)
        self._solver.update(pinned_scales)
        self._eliminated: dict[bool, tuple[Vector, Vector]] = {}

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """Return x for one b, or for one in each row. Collective."""
        pinned_solution = self._solver.solve(rhs, transpose, accuracy)
        responses, inverse = self._eliminate_border(transpose)
        on_border = total(self._comm, pinned_solution @ self._border.T)
        return pinned_solution - on_border @ inverse @ responses

    def excess(self, state: Vector) -> Vector:
        """Return the solution for b = 0 that has the same means Cᵀx as a state. Collective."""
        responses, inverse = self._eliminate_border(transpose=False)
        means = total(self._comm, self.null_space.means @ state)
        return means @ inverse[: len(means)] @ responses

    @property
    def _border(self) -> Vector:
        """Return the columns of C and E, as rows."""
        return np.vstack([self.null_space.means, self._pins])

    def _eliminate_border(self, transpose: bool) -> tuple[Vector, Vector]:
        """Return Ã⁻¹[C, E] as rows, and the inverse of the dense system for the multipliers."""
        if transpose not in self._eliminated:
            border = self._border
            responses = self._solver.solve(border, transpose, accuracy=NULL)
            dense = total(self._comm, responses @ border.T)
            # The multipliers have different units, so the system is inverted in scaled form.
            scale = np.abs(np.diag(dense)) ** -0.5
            scaling = np.outer(scale, scale)
            compliances = np.append(np.zeros(len(self._pins)), 1 / self._springs)
            dense -= np.diag(compliances)
            inverse = np.linalg.inv(dense * scaling) * scaling
            self._eliminated[transpose] = (responses, inverse)
        return self._eliminated[transpose]


def _choose_pins(comm: MPI.Comm, basis: Vector) -> Vector:
    """Return unit rows at the nodes where the null functions are best told apart. Collective.

    Those nodes are the pivots of a Gaussian elimination on the basis.
    """
    remaining = basis.copy()
    pins = np.zeros_like(basis)
    for row, pin in zip(remaining, pins, strict=True):
        peaks = comm.allgather(np.abs(row).max(initial=0.0))
        if comm.rank == np.argmax(peaks):
            pin[np.abs(row).argmax()] = 1.0
        at_pin = total(comm, remaining @ pin)
        pivot = total(comm, row @ pin)
        remaining -= np.outer(at_pin / pivot, row)
    return pins


def _candidates(space: fem.FunctionSpace) -> Iterator[Vector]:
    """Yield rows for each part of a space, with its constants and, for a vector, its rotations."""
    parts = [space]
    if space.ufl_element().is_mixed:
        parts = [space.sub(index) for index in range(space.num_sub_spaces)]
    dimension = space.mesh.geometry.dim
    for part in parts:
        components = scalar_parts(part)
        constants = np.zeros((len(components), owned_size(space)))
        for row, component in zip(constants, components, strict=True):
            row[owned_dofs(component, space)] = 1.0

        is_nodal = all(component.element.interpolation_ident for component in components)
        has_pairs = tuple(part.value_shape) == (dimension, 2) and len(components) == 2 * dimension
        is_vector = dimension > 1 and (len(components) == dimension or has_pairs)
        if is_nodal and is_vector:
            x = _relative_coordinates(part, space)
            along = constants.reshape(dimension, len(components) // dimension, owned_size(space))
            planes = itertools.combinations(range(dimension), 2)
            rotations = [along[i] * x[j] - along[j] * x[i] for i, j in planes]
            yield np.vstack([constants, *rotations])
        else:
            yield constants


def _relative_coordinates(part: fem.FunctionSpace, space: fem.FunctionSpace) -> Vector:
    """Return a row for each axis with the coordinates of a part's entries, and 0 for all others.

    The coordinates are taken from the mesh's centre, in units of its longest side.
    """
    dimension = space.mesh.geometry.dim
    low, high = extent(space.mesh)
    if space.ufl_element().is_mixed:
        collapsed, dofs = part.collapse()
    else:
        collapsed = space
        dofs = np.arange(owned_size(space))
    count = owned_size(collapsed)
    points = collapsed.tabulate_dof_coordinates().repeat(collapsed.dofmap.bs, axis=0)
    centre = (low + high) / 2
    relative = (points[:count, :dimension] - centre) / (high - low).max()

    coordinates = np.zeros((dimension, owned_size(space)))
    coordinates[:, np.ravel(dofs)[:count]] = relative.T
    return coordinates


def _null_part(scales: Scales, candidates: Vector) -> Vector:
    """Return the combinations of some rows that A annihilates, or else Aᵀ. Collective."""
    comm = scales.matrix.comm
    is_involved = scales.fields.sizes(np.abs(candidates).sum(axis=0)) > 0
    transposes = [False] if scales.symmetric else [False, True]
    for transpose in transposes:
        weights = _weights_of_images(scales, is_involved, transpose)
        images = np.array([scales.matrix.times(row, transpose) for row in candidates])
        images /= np.maximum(weights, TINY)

        combinations = np.eye(1)
        if len(candidates) > 1:
            # The ranks' QR triangles together have the same singular vectors as the images.
            triangles = comm.allgather(np.linalg.qr(images.T, mode="r"))
            combinations = np.linalg.svd(np.vstack(triangles)).Vh
        local_peaks = np.abs(combinations @ images).max(axis=1, initial=0.0)
        is_null = largest(comm, local_peaks) <= NULL
        found = combinations[is_null] @ candidates
        if len(candidates) > 1:
            found = found[[_is_null_at_its_sizes(scales, row, transpose) for row in found]]
        if len(found):
            return found
    return candidates[:0]


def _is_null_at_its_sizes(scales: Scales, function: Vector, transpose: bool) -> bool:
    """Return whether a combination is null beside its own terms. Collective.

    Where fields have very unlike units, a tiny part in one can cancel a whole other field, and
    what it leaves in its own rows only looks like rounding. A tiny part that is itself rounding
    can be dropped without harm.
    """
    fields = scales.fields
    row_sizes = scales.columns if transpose else scales.rows
    sizes = fields.sizes(function)
    for is_kept in (sizes > 0, sizes > _TRACE * sizes.max()):
        image = scales.matrix.times(function * is_kept[fields.labels], transpose)
        terms = fields.sizes(row_sizes @ (sizes * is_kept))
        if (fields.sizes(image) <= _CONFIRMED * terms).all():
            return True
    return False


def _weights_of_images(scales: Scales, is_involved: NDArray[np.bool_], transpose: bool) -> Vector:
    """Return the size of each row's terms, for a function of size 1 in the involved fields."""
    fields = scales.fields
    row_sizes = scales.columns if transpose else scales.rows
    weights = row_sizes @ is_involved
    if is_involved.all():
        return weights
    # In a row of another field all terms may vanish, so that field's rows share one weight.
    shared = fields.sizes(weights)[fields.labels]
    return np.where(is_involved[fields.labels], weights, shared)
