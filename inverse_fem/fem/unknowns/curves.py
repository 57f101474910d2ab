"""Piecewise linear functions of the time or of the state: known ones, and unknown ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.boxes import box_mesh
from inverse_fem.fem.forms import Expression, as_numbers
from inverse_fem.fem.solvers.matrices import owned_size
from inverse_fem.fem.spaces import FieldSpace, real_space
from inverse_fem.fem.stepping.clock import Clock, clock_of
from inverse_fem.fem.unknowns.coefficients import (
    Binding,
    Coefficient,
    SparseCoefficient,
    TimedCoefficient,
)

MOST_STATE_KNOTS = 60
"""Each knot of a curve in the state is a term of the form, and of its compilation."""

FEW_KNOTS = 8
"""The values at so few knots are fitted as numbers. More of them need regularisation."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Joins values at knots by straight lines, and stays level beyond the ends.

    Call it with numbers, or in a form with the time or any other expression: ``ambient(t)``,
    ``conductivity(u)``.

    Args:
        knots: Increasing numbers. A knot that is given twice makes a jump.
        values: The value at each knot.

    Example:
        ```python
        ambient = ifem.Curve([0, 60], [20, 80])
        assert ambient(30) == 50
        assert ambient(90) == 80
        ```
    """

    knots: Vector
    values: Vector

    def __post_init__(self) -> None:
        knots = _increasing(self.knots, strictly=False)
        values = as_numbers(self.values, "a curve's values")
        if values.shape != knots.shape:
            raise InputError(f"a curve has {len(knots)} knots, but {values.size} values")
        object.__setattr__(self, "knots", knots)
        object.__setattr__(self, "values", values)

    def __call__(self, argument: float | Sequence[float] | Vector | Expression) -> Any:
        """Evaluate the curve.

        Args:
            argument: Numbers, or a UFL expression.

        Returns:
            Numbers for numbers, and a UFL expression for an expression.
        """
        if not isinstance(argument, ufl.core.expr.Expr):
            return np.interp(argument, self.knots, self.values)
        if isinstance(argument, ufl.classes.ConstantValue):
            return float(self(float(argument)))
        clock = clock_of(argument)
        if clock is not None:
            value_in_each_step = self(clock.times_in_steps(argument))
            return clock.scheduled(value_in_each_step, key=(self, argument))
        return _piecewise(argument, _increasing(self.knots), self.values.tolist())


class CurveSpace(FieldSpace):
    """Holds an unknown ``Curve``: a history ``m(t)``, or a property ``m(u)``. Collective.

    It is a field on the line of its knots, so every penalty and prior applies. Its values are
    given as a number, one for each knot, or a function of the knots.

    Args:
        mesh: The model's mesh.
        knots: At least two increasing numbers, at which the curve's values are unknown.
    """

    def __init__(self, mesh: Mesh, knots: ArrayLike) -> None:
        self.knots = _increasing(knots)
        count = len(self.knots)
        if count < 2:
            raise InputError("an unknown curve needs at least two knots")
        line = box_mesh(mesh.comm, [count - 1], [count - 1.0]).mesh
        line.geometry.x[:, 0] = self.knots[np.rint(line.geometry.x[:, 0]).astype(int)]
        super().__init__(fem.functionspace(line, ("Lagrange", 1)))
        self.samples_a_function = count > FEW_KNOTS

        nodes = self.function_space.tabulate_dof_coordinates()[: self.size, 0]
        midpoints = (self.knots[1:] + self.knots[:-1]) / 2
        knot_of_node = np.searchsorted(midpoints, nodes)
        self._dofs = np.argsort(knot_of_node)
        self.keys = knot_of_node[self._dofs]
        self.places = np.argsort(np.concatenate(self.comm.allgather(self.keys)))
        """Where each knot's value stands among all ranks' entries."""

    def entry_names(self) -> list[str]:
        return [f"{knot:.6g}" for knot in self.knots[self.keys]]

    def entries(self, value: Any, name: str) -> Vector:
        """Convert a user's value to this rank's entries. Collective.

        Args:
            value: A number, one for each knot, or a function of the knots.
            name: What to call the value in an error.

        Returns:
            A new array.
        """
        if callable(value) and not isinstance(value, ufl.core.expr.Expr):
            value = value(self.knots)
        if np.shape(value) == self.knots.shape:
            value = np.asarray(value)[self.keys]
        return super().entries(value, name)

    def present(self, values: Vector) -> Curve:
        return Curve(self.knots, np.concatenate(self.comm.allgather(values))[self.places])

    def bind(self, mesh: Mesh) -> Binding:
        """Tie this unknown to a model on a ``mesh``, and return the binding."""
        binding = Binding(self)
        binding.symbol = _CurveSymbol(self, mesh, binding.coefficients)
        return binding


class _CurveSymbol:
    """A form calls this in place of the curve. Each new way of calling it adds a coefficient."""

    def __init__(self, space: CurveSpace, mesh: Mesh, coefficients: list[Coefficient]) -> None:
        self._space = space
        self._mesh = mesh
        self._coefficients = coefficients
        self._made: dict[Expression | None, Coefficient] = {}

    def __call__(self, argument: Expression | float) -> Expression:
        argument = ufl.as_ufl(argument)
        if isinstance(argument, ufl.classes.ConstantValue):
            return self._at_a_number(argument)
        clock = clock_of(argument)
        if clock is not None:
            return self._at_a_time(argument, clock)
        values = self._at_all_knots()
        knots = self._space.knots
        return _piecewise(argument, knots, [values[index] for index in range(len(knots))])

    def _at_a_number(self, argument: Expression) -> Coefficient:
        if argument not in self._made:
            entries, weights = self._between(np.array([float(argument)]))
            matrix = np.zeros((1, len(self._space.knots)))
            matrix[0, entries[0]] = weights[0]
            self._add(argument, self._from_matrix(matrix, shape=()))
        return self._made[argument]

    def _at_a_time(self, argument: Expression, clock: Clock) -> Coefficient:
        if argument not in self._made:
            entries, weights = self._between(clock.times_in_steps(argument))
            self._add(argument, TimedCoefficient(real_space(self._mesh), entries, weights))
        return self._made[argument]

    def _at_all_knots(self) -> Coefficient:
        if None not in self._made:
            count = len(self._space.knots)
            in_order_of_knots = sparse.eye_array(count, format="csr")[self._space.places]
            self._add(None, self._from_matrix(in_order_of_knots, shape=(count,)))
        return self._made[None]

    def _refuse(self, *_: Any) -> Any:
        raise InputError("a curve needs its argument: write m(t) or m(u)")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = _refuse

    def _between(self, places: Vector) -> tuple[NDArray[np.intp], Vector]:
        """Return, for each place, the entries of the two knots around it, and their weights."""
        knots = self._space.knots
        left = np.clip(np.searchsorted(knots, places) - 1, 0, len(knots) - 2)
        share = np.clip((places - knots[left]) / np.diff(knots)[left], 0, 1)
        entries = self._space.places[np.column_stack([left, left + 1])]
        return entries, np.column_stack([1 - share, share])

    def _from_matrix(
        self, matrix: Vector | sparse.csr_array, shape: tuple[int, ...]
    ) -> Coefficient:
        """Make a tensor that is constant in space, and is a matrix times the unknown's entries."""
        space = real_space(self._mesh, shape)
        return SparseCoefficient(space, sparse.csr_array(matrix)[: owned_size(space)])

    def _add(self, key: Expression | None, coefficient: Coefficient) -> None:
        self._made[key] = coefficient
        self._coefficients.append(coefficient)


def _increasing(knots: ArrayLike, strictly: bool = True) -> Vector:
    """Return the knots as an array, and refuse them unless they increase."""
    array = as_numbers(knots, "a curve's knots")
    if array.ndim == 1 and len(array) > 0 and np.isfinite(array).all():
        steps = np.diff(array)
        if np.all(steps > 0 if strictly else steps >= 0):
            return array
    raise InputError("a curve's knots must be a list of increasing numbers")


def _piecewise(
    argument: Expression, knots: Vector, values: Sequence[Expression | float]
) -> Expression:
    """Write a curve in UFL: the first value, plus a ramp for each stretch.

    On a knot, the derivative is the slope of one stretch beside it. Ramps that are clipped by
    a minimum and a maximum would all be flat there.
    """
    if len(knots) > MOST_STATE_KNOTS:
        raise InputError(
            f"a curve of the state has at most {MOST_STATE_KNOTS} knots, not {len(knots)}"
        )
    curve = ufl.as_ufl(values[0])
    for index, (start, end) in enumerate(pairwise(knots.tolist())):
        is_past = ufl.gt(argument, end) if end == knots[-1] else ufl.ge(argument, end)
        ramp = ufl.conditional(is_past, 1.0, (argument - start) / (end - start))
        ramp = ufl.conditional(ufl.lt(argument, start), 0.0, ramp)
        curve += (values[index + 1] - values[index]) * ramp
    return curve
