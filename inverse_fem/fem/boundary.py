"""Dirichlet values that follow the unknown or the time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.parallel import total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import call_with, values_of
from inverse_fem.fem.maps import LinearMap
from inverse_fem.fem.pointwise import Points, PointValues
from inverse_fem.fem.solvers.matrices import fixed_dofs, owned_size

_ROUNDING = 1e-9
"""How far a node may seem to lie outside its own mesh, as a share of the mesh's size."""


@dataclass(frozen=True, eq=False)
class BoundaryValue:
    """A Dirichlet condition whose value is an expression. It stands in ``bcs`` beside DOLFINx's.

    Attributes:
        value: ``value(m)``, or ``value(m, t)``, returns the UFL expression.
        dofs: As for ``dolfinx.fem.dirichletbc``.
        space: The state's Lagrange space, or a scalar component of it.
    """

    value: Callable[..., Any]
    dofs: NDArray[np.int32]
    space: fem.FunctionSpace


type Conditions = Sequence[fem.DirichletBC | BoundaryValue]


class MovingValues:
    """A ``BoundaryValue`` in one model, on the owned entries that no later condition takes."""

    def __init__(
        self, condition: BoundaryValue, expression: Any, dofs: NDArray[np.intp], size: int
    ) -> None:
        space = condition.space
        self.dofs, self.size, self.comm = dofs, size, space.mesh.comm
        own, parents = space.collapse() if space.component() else (space, np.arange(size))
        places = np.zeros(size, dtype=np.intp)
        places[np.ravel(parents)[: owned_size(own)]] = np.arange(owned_size(own))
        nodes, components = np.divmod(places[dofs], own.dofmap.bs)

        everyone = self.comm.allgather(own.tabulate_dof_coordinates()[nodes])
        coordinates = np.concatenate(everyone)[:, : space.mesh.geometry.dim]
        self.values = PointValues(expression, Points(space.mesh, coordinates, _ROUNDING))
        if self.values.shape[1] != own.dofmap.bs:
            raise InputError(f"a boundary value needs {own.dofmap.bs} component(s)")
        first = sum(map(len, everyone[: self.comm.rank]))
        self.rows = (first + np.arange(len(dofs))) * own.dofmap.bs + components

    def set(self, state: Vector) -> None:
        """Write the present values into a state. Collective."""
        state[self.dofs] = self.values()[self.rows]

    def derivative(self, function: fem.Function) -> LinearMap | None:
        """That of the state's fixed entries by a function; None if it vanishes."""
        slope = self.values.derivative(function)
        return None if slope is None else _OnBoundary(self, slope)


class _OnBoundary(LinearMap):
    def __init__(self, moving: MovingValues, slope: LinearMap) -> None:
        self._moving, self._slope, self.inputs = moving, slope, slope.inputs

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


def bind_conditions(
    conditions: Conditions, space: fem.FunctionSpace, m: Any, t: Any
) -> tuple[list[fem.DirichletBC], list[MovingValues]]:
    """DOLFINx's conditions for all of them, and the values that must be set beside. Collective."""
    if not isinstance(conditions, Sequence):
        raise InputError("bcs must be a list of Dirichlet conditions on the state's space")
    bcs = [_pattern(each) if isinstance(each, BoundaryValue) else each for each in conditions]
    if any(isinstance(bc, fem.DirichletBC) and np.iscomplexobj(values_of(bc.g)) for bc in bcs):
        raise InputError("a Dirichlet value is complex, and only real ones are supported")

    moving = []
    for index, condition in enumerate(conditions):
        if not isinstance(condition, BoundaryValue):
            continue
        dofs = np.setdiff1d(fixed_dofs(space, [bcs[index]]), fixed_dofs(space, bcs[index + 1 :]))
        if total(space.mesh.comm, len(dofs)):
            expression = call_with(condition.value, m, t=t)
            moving.append(MovingValues(condition, expression, dofs, owned_size(space)))
    return bcs, moving


def _pattern(condition: BoundaryValue) -> fem.DirichletBC:
    space = condition.space
    is_part = bool(space.component())
    if not space.element.interpolation_ident or (is_part and space.num_sub_spaces):
        raise InputError("a BoundaryValue needs a Lagrange space, or one scalar component of it")
    return fem.dirichletbc(np.zeros(space.value_shape), condition.dofs, space)
