"""A UFL expression as a list of operations on scalars, which can be inspected and evaluated.

UFL's own ``expand_indices`` and ``evaluate`` visit a shared term once for each use, and take far
too long on a material law. Here each term is visited once.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives

from inverse_fem.fem.forms import Expression


class Leaf(NamedTuple):
    """A leaf is one component of a function, constant or geometric quantity, or of its gradient.

    Attributes:
        component: The terminal's indices, followed by one for each gradient.
        side: "+" or "-" on an interior facet, if the value may differ between the two; else "".
    """

    terminal: Any
    component: tuple[int, ...]
    side: str

    @property
    def gradients(self) -> int:
        """Return the number of derivatives that are taken of the terminal."""
        return len(self.component) - len(self.terminal.ufl_shape)

    @property
    def flat_component(self) -> int:
        """Return the terminal's component, counted with the last index running fastest."""
        shape = self.terminal.ufl_shape
        return int(np.ravel_multi_index(self.component[: len(shape)], shape)) if shape else 0


class Operation(NamedTuple):
    """An operation has its name in UFL, such as "sum", and the numbers of its operands."""

    name: str
    operands: tuple[int, ...]


type Node = Leaf | Operation | float

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": operator.add,
    "product": operator.mul,
    "division": operator.truediv,
    "power": np.power,
    "abs": np.abs,
    "ln": np.log,
    "min_value": np.minimum,
    "max_value": np.maximum,
    "conditional": np.where,
    "and_condition": np.logical_and,
    "or_condition": np.logical_or,
    "not_condition": np.logical_not,
    "erf": lambda x: scipy.special.erf(x),
    "bessel_j": lambda order, x: scipy.special.jv(order, x),
    "bessel_y": lambda order, x: scipy.special.yv(order, x),
    "bessel_i": lambda order, x: scipy.special.iv(order, x),
    "bessel_k": lambda order, x: scipy.special.kv(order, x),
    "imag": np.zeros_like,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "atan2": np.arctan2,
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{name: getattr(np, name) for name in ("sqrt", "exp", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh")},
}

_TRANSPARENT = (classes.Variable, classes.Conj, classes.Real, classes.CellAvg, classes.FacetAvg)
"""Each of these counts as its first operand."""


def evaluate(operation: Operation, operands: list[Any]) -> Any:
    """Apply an operation to NumPy arrays, and return its value."""
    return _OPERATIONS[operation.name](*operands)


class ScalarGraph:
    """Lists the scalar operations that make up an expression.

    Args:
        expression: The expression.
        is_expanded: Whether its derivatives are expanded already, so that its terms are kept.

    Attributes:
        nodes: Leaves, numbers and operations, with each operation after its operands.
        roots: The number of the node of each of the expression's components.
    """

    def __init__(self, expression: Expression, is_expanded: bool = False) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}
        self._visited: dict[tuple[Any, ...], int] = {}
        self._nodes_of: dict[Expression, set[int]] = {}
        expanded = expression if is_expanded else expand_derivatives(expression)
        self.roots = [self._visit(expanded, at, {}, "") for at in np.ndindex(expanded.ufl_shape)]

    def leaves(self) -> list[Leaf]:
        """Return the leaves that the expression reads."""
        return [node for node in self.nodes if isinstance(node, Leaf)]

    def nodes_of(self, term: Expression) -> list[int]:
        """Return the nodes of a condition or a conditional, for all components and sides."""
        return sorted(self._nodes_of.get(term, ()))

    def add_implied_comparisons(self) -> None:
        """Append the comparison at which each absolute value, minimum and maximum switches."""
        operations = [node for node in self.nodes if isinstance(node, Operation)]
        for operation in operations:
            if operation.name == "abs":
                self._add(Operation("lt", (operation.operands[0], self._add(0.0))))
            elif operation.name in ("min_value", "max_value"):
                self._add(Operation("lt", operation.operands))

    def _add(self, node: Node) -> int:
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]

    def _sum(self, first: int, second: int) -> int:
        return self._add(Operation("sum", (first, second)))

    def _visit(
        self, term: Expression, at: tuple[int, ...], indices: dict[int, int], side: str
    ) -> int:
        """Return the node of the component ``at`` of a term, for these values of the indices."""
        is_condition = isinstance(term, classes.Condition)
        free = () if is_condition else tuple(indices[index] for index in term.ufl_free_indices)
        key = (id(term), at, free, side)
        if key not in self._visited:
            self._visited[key] = self._expand(term, at, indices, side)
            if is_condition or isinstance(term, classes.Conditional):
                self._nodes_of.setdefault(term, set()).add(self._visited[key])
        return self._visited[key]

    def _expand(
        self, term: Expression, at: tuple[int, ...], indices: dict[int, int], side: str
    ) -> int:
        operands = term.ufl_operands
        if isinstance(term, classes.ConstantValue):
            return self._add(float(term.evaluate(None, {}, at, {})))
        if isinstance(term, classes.Grad) or not operands:
            return self._leaf(term, at, side)
        if isinstance(term, classes.Restricted):
            return self._visit(operands[0], at, indices, term.side())
        if isinstance(term, _TRANSPARENT):
            return self._visit(operands[0], at, indices, side)
        if isinstance(term, classes.ListTensor):
            return self._visit(operands[at[0]], at[1:], indices, side)
        if isinstance(term, classes.Indexed):
            chosen = tuple(
                int(index) if isinstance(index, classes.FixedIndex) else indices[index.count()]
                for index in operands[1]
            )
            return self._visit(operands[0], chosen, indices, side)
        if isinstance(term, classes.ComponentTensor):
            bound = {index.count(): value for index, value in zip(operands[1], at, strict=True)}
            return self._visit(operands[0], (), indices | bound, side)
        if isinstance(term, classes.IndexSum):
            summands = [
                self._visit(operands[0], at, indices | {term.index().count(): value}, side)
                for value in range(term.dimension())
            ]
            return reduce(self._sum, summands)

        numbers = []
        for operand in operands:
            is_scalar = isinstance(operand, classes.Condition) or not operand.ufl_shape
            numbers.append(self._visit(operand, () if is_scalar else at, indices, side))
        name = term._ufl_handler_name_
        return self._add(Operation(name, tuple(numbers)))

    def _leaf(self, term: Expression, at: tuple[int, ...], side: str) -> int:
        terminal = term
        while terminal.ufl_operands:
            side = terminal.side() if isinstance(terminal, classes.Restricted) else side
            terminal = terminal.ufl_operands[0]
        if isinstance(terminal, classes.FacetNormal) and side == "-":
            outward = self._add(Leaf(terminal, at, "+"))
            return self._add(Operation("product", (self._add(-1.0), outward)))
        return self._add(Leaf(terminal, at, "" if _is_continuous(term) else side))


def _is_continuous(term: Expression) -> bool:
    if isinstance(term, classes.FormArgument):
        return term.ufl_element().is_real or term.ufl_element() in ufl.H1
    return isinstance(term, classes.Constant | classes.SpatialCoordinate)
