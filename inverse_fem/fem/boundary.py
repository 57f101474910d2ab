"""Dirichlet values that follow the unknown or the time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Expression, call_with
from inverse_fem.fem.forms.spreading import Spreading
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.pointwise import Points, PointValues
from inverse_fem.fem.solvers.matrices import fixed_dofs, owned_size

_ROUNDING = 1e-9
"""How far a node may seem to lie outside its own mesh, as a share of the mesh's size."""


@dataclass(frozen=True, eq=False)
class BoundaryValue:
    """States a Dirichlet condition by an expression. It stands in ``bcs`` beside DOLFINx's.

    Args:
        value: ``value(m)``, or ``value(m, t)``, returns the UFL expression.
        dofs: The degrees of freedom that are fixed, as for ``dolfinx.fem.dirichletbc``.
        space: The state's Lagrange space, or a scalar component of it.
    """

    value: Callable[..., Expression | float]
    dofs: NDArray[np.int32]
    space: fem.FunctionSpace


class WrittenValue(NamedTuple):
    """This is a ``BoundaryValue`` with its expression in one model's unknown and time."""

    given: BoundaryValue
    expression: Expression


type Conditions = Sequence[fem.DirichletBC | BoundaryValue]
type WrittenConditions = Sequence[fem.DirichletBC | WrittenValue]


class MovingValues:
    """Evaluates a ``BoundaryValue`` in one model.

    Attributes:
        dofs: The owned entries of the state that it fixes, and that no later condition takes.
        size: The number of the state's owned entries.
        values: The expression at all ranks' nodes.
        rows: Where the value for each of ``dofs`` stands among those.
    """

    def __init__(
        self, condition: BoundaryValue, expression: Expression, dofs: NDArray[np.intp], size: int
    ) -> None:
        space = condition.space
        self.dofs = dofs
        self.size = size
        self.comm = space.mesh.comm

        # A component is collapsed to a space of its own, since only that has coordinates.
        if space.component():
            part, state_dofs = space.collapse()
        else:
            part = space
            state_dofs = np.arange(size)
        part_dof_of = np.zeros(size, dtype=np.intp)
        part_dof_of[np.ravel(state_dofs)[: owned_size(part)]] = np.arange(owned_size(part))
        block_size = part.dofmap.bs
        nodes, components = np.divmod(part_dof_of[dofs], block_size)

        nodes_by_rank = self.comm.allgather(part.tabulate_dof_coordinates()[nodes])
        coordinates = np.concatenate(nodes_by_rank)[:, : space.mesh.geometry.dim]
        self.values = PointValues(expression, Points(space.mesh, coordinates, _ROUNDING))
        if self.values.shape[1] != block_size:
            raise InputError(f"a boundary value needs {block_size} component(s)")
        first_point = sum(map(len, nodes_by_rank[: self.comm.rank]))
        self.rows = (first_point + np.arange(len(dofs))) * block_size + components

    def set(self, state: Vector) -> None:
        """Write the present values into a state. Collective."""
        state[self.dofs] = self.values()[self.rows]

    def derivative(self, function: fem.Function) -> LinearMap | None:
        """Return the fixed entries' derivative by a function, or None if it vanishes."""
        slope = self.values.derivative(function)
        return None if slope is None else _OnBoundary(self, slope)


class _OnBoundary(LinearMap):
    """Places the derivative of boundary values at the fixed entries of the state."""

    def __init__(self, moving: MovingValues, slope: LinearMap) -> None:
        self._moving = moving
        self._slope = slope
        self.inputs = slope.inputs

    def refresh(self) -> None:
        self._slope.refresh()
        self.version = self._slope.version

    def copy(self) -> "_OnBoundary":
        return _OnBoundary(self._moving, self._slope.copy())

    def __matmul__(self, x: Vector) -> Vector:
        state = np.zeros((*x.shape[:-1], self._moving.size))
        state[..., self._moving.dofs] = (self._slope @ x)[..., self._moving.rows]
        return state

    def transposed(self, y: Vector) -> Vector:
        duals = np.zeros((*y.shape[:-1], int(np.prod(self._moving.values.shape))))
        duals[..., self._moving.rows] = y[..., self._moving.dofs]
        return self._slope.transposed(total(self._moving.comm, duals))


def write_conditions(
    conditions: Conditions, space: fem.FunctionSpace, m: Any, t: Expression | float
) -> WrittenConditions:
    """Check the user's conditions, and write each ``BoundaryValue`` in the unknown and the time."""
    if not (isinstance(conditions, Sequence) and all(_acts_on(bc, space) for bc in conditions)):
        raise InputError("bcs must be a list of Dirichlet conditions on the state's space")
    return [
        WrittenValue(bc, ufl.as_ufl(call_with(bc.value, m, t=t)))
        if isinstance(bc, BoundaryValue)
        else bc
        for bc in conditions
    ]


def _acts_on(bc: object, space: fem.FunctionSpace) -> bool:
    """Return whether something is a condition on a space, or on a part of it."""
    if not isinstance(bc, fem.DirichletBC | BoundaryValue):
        return False
    part = bc.space if isinstance(bc, BoundaryValue) else bc.function_space
    inner = getattr(part, "_cpp_object", part)
    return bool(space._cpp_object.contains(inner))  # noqa: SLF001  (DOLFINx takes only a wrapper)


def bind_conditions(
    conditions: WrittenConditions, space: fem.FunctionSpace, spreading: Spreading
) -> tuple[list[fem.DirichletBC], list[MovingValues]]:
    """Prepare the conditions of one equation. Collective.

    Returns:
        A DOLFINx condition for each of them, and the values of those that are a ``BoundaryValue``.
    """
    bcs = [_zero_condition(bc.given) if isinstance(bc, WrittenValue) else bc for bc in conditions]
    moving = []
    for index, condition in enumerate(conditions):
        if not isinstance(condition, WrittenValue):
            continue
        taken_later = fixed_dofs(space, bcs[index + 1 :])
        dofs = np.setdiff1d(fixed_dofs(space, [bcs[index]]), taken_later)
        if total(space.mesh.comm, len(dofs)):
            expression = spreading.at_points(condition.expression, "a boundary value")
            moving.append(MovingValues(condition.given, expression, dofs, owned_size(space)))
    return bcs, moving


def _zero_condition(condition: BoundaryValue) -> fem.DirichletBC:
    """Return DOLFINx's condition on the same degrees of freedom, with the value zero."""
    space = condition.space
    is_part = bool(space.component())
    if not space.element.interpolation_ident or (is_part and space.num_sub_spaces):
        raise InputError("a BoundaryValue needs a Lagrange space, or one scalar component of it")
    return fem.dirichletbc(np.zeros(space.value_shape), condition.dofs, space)
