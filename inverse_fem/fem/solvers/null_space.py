"""Systems whose solution is fixed only up to some functions, such as constants or rigid motions.

Of all solutions we take the one that is orthogonal in L² to those functions Z. With C = MZ,

    Ax + Cλ = b,    Cᵀx = 0.

The multiplier λ takes up whatever part of the load does not balance. C does not depend on the
parameter, so tangents and adjoints solve the same system.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import largest, together, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import extent
from inverse_fem.fem.solvers.choice import Solver
from inverse_fem.fem.solvers.matrices import Matrix, assemble_matrix, owned, owned_size
from inverse_fem.fem.solvers.scales import TINY, Scales, owned_dofs, scalar_parts

NULL = 1e-13
"""Rounding leaves less than this of Az, relative to the terms that make it up."""

_HELD = 1e-10
"""Conditions hold a motion for certain if its square on them is this share of the largest one."""

WORDS = ("constant", "rigid")


@dataclass(frozen=True, eq=False)
class NullSpace:
    """The functions that a state is undetermined by.

    Attributes:
        basis: Z, as rows.
        stated: Whether the user has said that the equation leaves something free.
    """

    space: fem.FunctionSpace
    basis: Vector
    stated: bool

    @cached_property
    def means(self) -> Vector:
        """The rows of C, combined so that CᵀZ = I. Collective on first use."""
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        mass = assemble_matrix(ufl.inner(u, v) * ufl.dx)
        duals = np.array([mass @ z for z in self.basis])
        try:
            return np.linalg.solve(total(mass.comm, duals @ self.basis.T), duals)
        except np.linalg.LinAlgError:
            raise InputError("the functions of null_space are not independent") from None

    def imbalance(self, load: Vector) -> Vector:
        """The part Cλ of a load or a residual that no state can balance. Collective."""
        return total(self.space.mesh.comm, self.basis @ load) @ self.means


class NullSpaceFinder:
    """Finds the null space of each matrix of one equation.

    It may come and go with the parameter, as when a reaction term vanishes.

    Args:
        stated: A list of functions; or "constant" or "rigid", to take those constants and rigid
            motions that the matrix annihilates. None does the same, but is no statement.
        fixed: The owned entries that Dirichlet conditions fix.
    """

    def __init__(self, space: fem.FunctionSpace, stated: Any, fixed: NDArray[np.intp]) -> None:
        self._space = space
        self._fixed = fixed
        self._stated = stated is not None
        self._listed = isinstance(stated, list | tuple) and len(stated) > 0
        if not (self._listed or stated is None or (isinstance(stated, str) and stated in WORDS)):
            raise InputError(
                f"null_space must be 'constant', 'rigid' or a list of functions, not {stated!r}"
            )
        self._last = NullSpace(space, self._interpolate(stated), True) if self._listed else None

    def find(self, scales: Scales) -> NullSpace | None:
        """Return that of a matrix: the last one found, if it is still that. Collective."""
        if self._listed:
            return self._last
        rows = [row for group in self._suspects for row in _null_part(scales, group)]
        if not rows:
            return None
        last = self._last
        if (
            last is None
            or len(last.basis) != len(rows)
            or not all(len(_null_part(scales, row[None])) for row in last.basis)
        ):
            self._last = NullSpace(self._space, np.array(rows), self._stated)
        return self._last

    @cached_property
    def _suspects(self) -> list[Vector]:
        """The groups of candidates of which some combination may vanish on the fixed entries."""
        suspects = []
        for group in _candidates(self._space):
            on_fixed = group[:, self._fixed]
            gram = total(self._space.mesh.comm, on_fixed @ on_fixed.T)
            if np.linalg.matrix_rank(gram, rtol=_HELD) < len(group):
                suspects.append(group)
        return suspects

    def _interpolate(self, functions: Sequence[Any]) -> Vector:
        rows = []
        for each in functions:
            function = fem.Function(self._space)
            with together(self._space.mesh.comm):
                try:
                    function.interpolate(each)
                except (TypeError, RuntimeError, AssertionError) as error:
                    wanted = "functions in the state's space, or callables of x"
                    raise InputError(f"null_space must list {wanted}") from error
            rows.append(owned(function).copy())
        return np.array(rows)


class BorderedSolver:
    """Solves the system above through the regular matrix Ã = A + EDEᵀ.

    E picks a node for each null function, and D ties it down as a spring would. With μ = DEᵀx,
    x = Ã⁻¹(b − Cλ + Eμ), and λ and μ follow from a small dense system.
    """

    def __init__(self, null_space: NullSpace, choose: Callable[[Scales], Solver]) -> None:
        self.null_space, self._choose = null_space, choose
        self._pinned: Matrix | None = None

    def update(self, scales: Scales) -> None:
        """Follow a change of the matrix. Collective."""
        matrix, first = scales.matrix, self._pinned is None
        self._comm = matrix.comm
        if self._pinned is None:
            self._pinned = Matrix(matrix.mat.copy())
            self._pins = _pins(matrix, self.null_space.basis)
        else:
            matrix.mat.copy(self._pinned.mat)

        # Σ aᵢₚ²/|aᵢᵢ| has the units of the diagonal, also where that is zero, as for a pressure.
        inverse = 1 / np.where(scales.diagonal == 0, np.inf, np.abs(scales.diagonal))
        self._springs = total(self._comm, [(matrix @ pin) ** 2 @ inverse for pin in self._pins])
        self._pinned.set_diagonal(scales.diagonal + self._springs @ self._pins)

        regular = Scales(self._pinned, scales.fields, scales.symmetric)
        if first:
            self._solver = self._choose(regular)
        self._solver.update(regular)
        self._borders: dict[bool, tuple[Vector, Vector]] = {}

    def solve(self, rhs: Vector, transpose: bool, accuracy: float) -> Vector:
        """x for one b, or for one in each row. Collective."""
        plain = self._solver.solve(rhs, transpose, accuracy)
        responses, coupling = self._border(transpose)
        return plain - total(self._comm, plain @ self._tests.T) @ coupling @ responses

    def excess(self, state: Vector) -> Vector:
        """The homogeneous solution that has the means of a state. Collective."""
        responses, coupling = self._border(False)
        means = total(self._comm, self.null_space.means @ state)
        return means @ coupling[: len(means)] @ responses

    @property
    def _tests(self) -> Vector:
        return np.vstack([self.null_space.means, self._pins])

    def _border(self, transpose: bool) -> tuple[Vector, Vector]:
        """Ã⁻¹[C, E] as rows, and the inverse of the dense system."""
        if transpose not in self._borders:
            responses = self._solver.solve(self._tests, transpose, NULL)
            dense = total(self._comm, responses @ self._tests.T)
            balance = np.outer(*[np.abs(np.diag(dense)) ** -0.5] * 2)
            dense -= np.diag(np.append(np.zeros(len(self._pins)), 1 / self._springs))
            self._borders[transpose] = responses, np.linalg.inv(dense * balance) * balance
        return self._borders[transpose]


def _pins(matrix: Matrix, basis: Vector) -> Vector:
    """Unit rows at the nodes where the null functions are best told apart. Collective."""
    remaining, pins = basis.copy(), np.zeros_like(basis)
    for row, pin in zip(remaining, pins, strict=True):
        peaks = matrix.comm.allgather(np.abs(row).max(initial=0.0))
        if matrix.comm.rank == np.argmax(peaks):
            pin[np.abs(row).argmax()] = 1.0
        remaining -= np.outer(
            total(matrix.comm, remaining @ pin) / total(matrix.comm, row @ pin), row
        )
    return pins


def _candidates(space: fem.FunctionSpace) -> Iterator[Vector]:
    """For each part of the space, rows with its constants and, for a vector, its rotations."""
    mixed = space.ufl_element().is_mixed
    dimension = space.mesh.geometry.dim
    for part in map(space.sub, range(space.num_sub_spaces)) if mixed else [space]:
        components = scalar_parts(part)
        constants = np.zeros((len(components), owned_size(space)))
        for row, component in zip(constants, components, strict=True):
            row[owned_dofs(component, space)] = 1.0
        nodal = all(each.element.interpolation_ident for each in components)
        if not (nodal and len(components) == dimension > 1):
            yield constants
            continue

        low, high = extent(space.mesh)
        whole, dofs = part.collapse() if mixed else (space, np.arange(owned_size(space)))
        points = whole.tabulate_dof_coordinates().repeat(whole.dofmap.bs, axis=0)
        count = owned_size(whole)
        places = np.zeros((dimension, owned_size(space)))
        relative = (points[:count, :dimension] - (low + high) / 2) / (high - low).max()
        places[:, np.ravel(dofs)[:count]] = relative.T
        pairs = itertools.combinations(range(dimension), 2)
        rotations = [constants[i] * places[j] - constants[j] * places[i] for i, j in pairs]
        yield np.vstack([constants, *rotations])


def _null_part(scales: Scales, candidates: Vector) -> Vector:
    """Those combinations of some rows that A annihilates, or else Aᵀ. Collective."""
    comm, fields = scales.matrix.comm, scales.fields
    involved = fields.sizes(np.abs(candidates).sum(axis=0)) > 0
    for transpose in (False,) if scales.symmetric else (False, True):
        weights = (scales.columns if transpose else scales.rows) @ involved
        if not involved.all():
            # In the rows of other fields all terms may vanish, so these rows share one weight.
            shared = fields.sizes(weights)[fields.labels]
            weights = np.where(involved[fields.labels], weights, shared)
        images = np.array([scales.matrix.times(each, transpose) for each in candidates])
        images /= np.maximum(weights, TINY)

        combinations = np.eye(1)
        if len(candidates) > 1:
            triangles = comm.allgather(np.linalg.qr(images.T, mode="r"))
            combinations = np.linalg.svd(np.vstack(triangles))[2]
        null = largest(comm, np.abs(combinations @ images).max(axis=1, initial=0.0)) <= NULL
        if null.any():
            return combinations[null] @ candidates
    return candidates[:0]
