"""Finding a jump that moves with the unknown.

UFL differentiates a ``conditional`` branch by branch. That is right at a kink, where the branches
meet. Where they do not, and the unknown or the state is in the condition, the derivative lacks the
term for the jump's movement, which is often all of it.

Whether branches meet is a matter of values: ``u * conditional(u > c, 1, 0)`` is continuous only
for c = 0. So each comparison is tried with numbers. The leaves of the expression get random
values like their present ones, one of them is moved until the comparison switches, and the
expression is evaluated on both sides. A jump is followed from operation to operation, so that no
large term beside it can hide it.

A jump needs no ``conditional``: ``u / abs(u)`` has one too. So the places at which an absolute
value, a minimum or a maximum switches are tried as well, and a quotient may begin a jump."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import unique_post_traversal

from inverse_fem.core.parallel import anywhere, largest, total
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.domains.points import diameter
from inverse_fem.fem.forms import Expression, Variable, inputs_of, involves
from inverse_fem.fem.forms.scalars import Leaf, Operation, ScalarGraph, evaluate
from inverse_fem.fem.solvers.scales import scalar_parts
from inverse_fem.fem.stepping.clock import Scheduled

_TRIALS = 256
"""The number of sets of random values. A jump may show in only a few, as that of a small box."""

_DECADES = 6
"""Random values reach this many powers of ten below a function's present size."""

_POSITIVE_GRID = np.logspace(-15, 15, 61)

_GRID = np.concatenate([-_POSITIVE_GRID[::-1], _POSITIVE_GRID])
"""A switch is sought between these multiples of a leaf's size."""

_BISECTIONS = 50
"""These narrow an interval of the grid down to rounding."""

_OFFSETS = np.array([[-1e-4], [-1e-11], [1e-11], [1e-4]])
"""An expression is evaluated far from a switch and near it, at these shares of the leaf's size.

A step that is less than the change between the far places is no jump. So a guard such as
``conditional(u > 1e-12, u * ln(u), 0)`` is none.
"""

_MOST = 0.5
"""At a jump, more than this share of the change between the far places is between the near ones."""

_SHARPNESS = 100
"""A quotient jumps if its step is this many times its change beside the switch. A pole's is not."""

_QUOTIENT_ROUNDING = 1e-3
"""A quotient of two vanishing terms loses most digits. A step below this share of it is none."""

_ROUNDING = 1e-9
"""A step below this share of the terms that make up a value is rounding."""

_SWITCHES = (classes.Condition, classes.Abs, classes.MinValue, classes.MaxValue)
"""Without one of these, an expression has no condition, even when its gradients are expanded."""

type Mask = NDArray[np.bool_]


def has_moving_jump(item: Any, variables: Sequence[fem.Function], mesh: Mesh) -> bool:
    """Tell whether a form or an expression jumps as one of some functions changes. Collective.

    Args:
        item: The form or the expression.
        variables: The states and the unknowns, which should hold typical values.
        mesh: The model's mesh.
    """
    expressions = by_region(item.integrals()).values() if isinstance(item, ufl.Form) else [item]
    for expression in expressions:
        switches = [switch for kind in _SWITCHES for switch in extract_type(expression, kind)]
        if any(involves(inputs_of(switch), variables) for switch in switches):
            with np.errstate(all="ignore"):
                graph = ScalarGraph(expression)
                graph.add_implied_comparisons()
                found = _Search(graph, variables, mesh).finds_a_jump()
            if anywhere(mesh.comm, found):
                return True
    return False


def conditionals_that_jump(
    expression: Expression, comparisons: Sequence[Expression], mesh: Mesh, sizes: Sequence[float]
) -> list[tuple[Expression, Expression]]:
    """List the conditionals through which some comparisons make an expression jump. Collective.

    A comparison that no trial switches, as that of a tiny disc, counts as a jump. One is left out
    if a branch has no value just beyond the switch, as √(t − a) has none.

    Args:
        expression: The expression, with its derivatives expanded.
        comparisons: Inequalities in it that hold a variable.
        mesh: The model's mesh.
        sizes: Each is tried as the size of the variables that are zero.

    Returns:
        Pairs of a conditional and a comparison in its condition.
    """
    pairs = [
        (term, comparison)
        for term in unique_post_traversal(expression)
        if isinstance(term, classes.Conditional)
        for comparison in _comparisons_in(term.ufl_operands[0])
        if comparison in comparisons
    ]
    variables = [item for item in inputs_of(expression) if isinstance(item, Variable)]
    graph = ScalarGraph(expression, is_expanded=True)
    counts = np.zeros((len(pairs), 3))
    for size in dict.fromkeys(sizes):
        with np.errstate(all="ignore"):
            search = _Search(graph, variables, mesh, size, is_cautious=True)
            for row, (conditional, comparison) in zip(counts, pairs, strict=True):
                for switch in graph.nodes_of(comparison):
                    row += search.count_trials(switch, graph.nodes_of(conditional))
    switched, jumped, undefined = total(mesh.comm, counts).T
    is_wanted = ((jumped > 0) | (switched == 0)) & (undefined == 0)
    return [pair for pair, wanted in zip(pairs, is_wanted, strict=True) if wanted]


def _comparisons_in(condition: Expression) -> list[Expression]:
    """List the comparisons that a condition joins by "and", "or" and "not"."""
    if not isinstance(condition.ufl_operands[0], classes.Condition):
        return [condition]
    return [found for part in condition.ufl_operands for found in _comparisons_in(part)]


def by_region(integrals: Iterable[ufl.Integral]) -> dict[tuple[Any, ...], Expression]:
    """Return the sum of the integrands for each type of integral and each subdomain."""
    sums: dict[tuple[Any, ...], Any] = {}
    for integral in integrals:
        region = (integral.integral_type(), integral.subdomain_id())
        sums[region] = sums.get(region, 0) + integral.integrand()
    return sums


class _Search:
    """Tries random values for one expression's leaves. Only the constructor is collective.

    An array of values has the trial as its last axis. Beside a switch, its first axis has the four
    ``_OFFSETS``: far below, near below, near above and far above.

    Variables that are zero are drawn with the given ``size``. A cautious search takes two jumps not
    to cancel where the other terms of a sum are so large that rounding hides both.
    """

    def __init__(
        self,
        graph: ScalarGraph,
        variables: Sequence[fem.Function],
        mesh: Mesh,
        size: float = 1.0,
        is_cautious: bool = False,
    ) -> None:
        self._is_cautious = is_cautious
        self._tried: dict[int, tuple[Mask, dict[int, Any], list[Mask]]] = {}
        self._graph = graph
        self._random = np.random.default_rng(0)
        draws = _Draws(mesh, self._random)
        self._values: dict[int, Vector] = {}
        self._sizes: dict[int, float] = {}
        self._variables_in: list[set[int]] = []
        for number, node in enumerate(graph.nodes):
            found = set()
            if isinstance(node, Operation):
                found = set().union(*(self._variables_in[operand] for operand in node.operands))
            elif not isinstance(node, Leaf):
                self._values[number] = np.full(_TRIALS, node)
            elif involves([node.terminal], variables):
                found = {number}
                self._sizes[number] = draws.size(node, size)
                self._values[number] = draws.of_variable(node, self._sizes[number])
            else:
                self._values[number] = draws.of_known(node)
            self._variables_in.append(found)

    def finds_a_jump(self) -> bool:
        """Try each inequality that holds a variable. An equality holds too seldom to matter."""
        for number, node in enumerate(self._graph.nodes):
            is_inequality = isinstance(node, Operation) and node.name in ("lt", "le", "gt", "ge")
            if is_inequality and self._variables_in[number] and self._jumps_at(number):
                return True
        return False

    def count_trials(self, comparison: int, conditionals: Sequence[int]) -> list[int]:
        """Count the trials that switch a comparison, that jump there, and that lack a branch.

        A jump counts if the whole expression and one of some conditionals both have it.
        """
        if comparison not in self._tried:
            self._tried[comparison] = self._try(comparison)
        switched, values, jumps = self._tried[comparison]
        has_jump = np.any([jumps[root] for root in self._graph.roots], axis=0)
        has_jump &= np.any([jumps[number] for number in conditionals], axis=0)
        lacks_branch = np.zeros(_TRIALS, dtype=bool)
        for number in conditionals:
            node = self._graph.nodes[number]
            assert isinstance(node, Operation)
            for branch in node.operands[1:]:
                is_missing = np.isnan(values[branch])
                lacks_branch |= (is_missing[1] != is_missing[2]) & jumps[node.operands[0]]
        return [int((switched & mask).sum()) for mask in (switched, has_jump, lacks_branch)]

    def _jumps_at(self, comparison: int) -> bool:
        """Return whether the expression jumps where a comparison switches, in any trial."""
        switched, _, jumps = self._try(comparison)
        return any((jumps[root] & switched).any() for root in self._graph.roots)

    def _try(self, comparison: int) -> tuple[Mask, dict[int, Any], list[Mask]]:
        """Return the trials that switch a comparison, and each node's values and jumps there."""
        moved = self._random.choice(sorted(self._variables_in[comparison]), _TRIALS)
        sizes = np.array([self._sizes[leaf] for leaf in moved])
        places = self._switch(comparison, moved, sizes)
        beside = places + _OFFSETS * np.maximum(np.abs(places), sizes)
        values = self._evaluate(range(len(self._graph.nodes)), moved, beside, is_beside=True)
        return np.isfinite(places), values, self._follow_jumps(values)

    def _switch(self, comparison: int, moved: NDArray[np.intp], sizes: Vector) -> Vector:
        """Return a value of each trial's moved leaf at which a comparison switches, or NaN."""
        needed = self._needed_for(comparison)

        def holds(places: Vector) -> Mask:
            return np.asarray(self._evaluate(needed, moved, places)[comparison])

        on_grid = holds(_GRID[:, None] * sizes)
        switches = on_grid[1:] != on_grid[:-1]
        chosen = np.argmax(switches * self._random.uniform(1, 2, switches.shape), axis=0)
        low = _GRID[chosen] * sizes
        high = _GRID[chosen + 1] * sizes
        at_low = holds(low)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_as_low = holds(middle) == at_low
            low = np.where(is_as_low, middle, low)
            high = np.where(is_as_low, high, middle)
        return np.where(switches.any(axis=0), low, np.nan)

    def _needed_for(self, last: int) -> list[int]:
        """List the nodes that a node is computed from, and that node itself, in order."""
        needed = {last}
        for number in range(last, -1, -1):
            node = self._graph.nodes[number]
            if number in needed and isinstance(node, Operation):
                needed.update(node.operands)
        return sorted(needed)

    def _evaluate(
        self,
        numbers: Iterable[int],
        moved: NDArray[np.intp],
        places: Vector,
        is_beside: bool = False,
    ) -> dict[int, Any]:
        """Evaluate some nodes with the moved leaves at ``places``, whose last axis is the trial.

        Beside a switch, the far places take the near ones' branches, even beyond a narrow window.
        """
        values: dict[int, Any] = {}
        for number in numbers:
            node = self._graph.nodes[number]
            if isinstance(node, Operation):
                values[number] = evaluate(node, [values[operand] for operand in node.operands])
                if is_beside and values[number].dtype == bool:
                    values[number] = values[number][[1, 1, 2, 2]]
            else:
                values[number] = np.where(moved == number, places, self._values[number])
        return values

    def _follow_jumps(self, values: dict[int, Any]) -> list[Mask]:
        """Mark, for each node, the trials in which it jumps between the two near places."""
        jumps: list[Mask] = []
        terms: list[Vector] = []
        for number, node in enumerate(self._graph.nodes):
            value = values[number]
            terms.append(np.abs(value))
            if not isinstance(node, Operation):
                jumps.append(np.zeros(_TRIALS, dtype=bool))
            elif value.dtype == bool:
                jumps.append(value[1] != value[2])
            else:
                if node.name in ("sum", "product"):
                    terms[-1] = evaluate(node, [terms[operand] for operand in node.operands])
                elif node.name == "conditional":
                    branches = [terms[operand] for operand in node.operands[1:]]
                    terms[-1] = np.where(values[node.operands[0]], *branches)
                steps = _steps(value, terms[-1])
                if node.name == "sum" and self._is_cautious:
                    operand_steps = [_changes(values[operand])[0] for operand in node.operands]
                    steps |= np.maximum(*operand_steps) < _ROUNDING * terms[-1][1:3].max(axis=0)
                inherited = self._jumps_of(node, values, jumps, steps)
                jumps.append(inherited | self._quotient_jumps(node, value, values))
        return jumps

    def _jumps_of(
        self, node: Operation, values: dict[int, Any], jumps: list[Mask], steps: Mask
    ) -> Mask:
        """Decide where an operation jumps, from its operands and from where its value steps."""
        operand_jumps = [jumps[operand] for operand in node.operands]
        if node.name == "conditional":
            condition = node.operands[0]
            inherited = operand_jumps[1] | operand_jumps[2]
            if self._variables_in[condition]:
                inherited = np.where(values[condition][1], operand_jumps[1], operand_jumps[2])
            return np.where(
                operand_jumps[0], steps | self._is_switched_off(node, values), inherited
            )

        if node.name == "sum":
            return np.where(
                operand_jumps[0] & operand_jumps[1], steps, operand_jumps[0] | operand_jumps[1]
            )
        if node.name == "product":
            vanishes = [self._vanishes(factor, values[factor]) for factor in node.operands]
            inherited = (operand_jumps[0] & ~vanishes[1]) | (operand_jumps[1] & ~vanishes[0])
            return np.where(operand_jumps[0] & operand_jumps[1], steps, inherited)
        return steps & np.any(operand_jumps, axis=0)

    def _quotient_jumps(self, node: Operation, value: Vector, values: dict[int, Any]) -> Mask:
        """Mark where a quotient steps as its divisor vanishes, though no operand jumps."""
        divisors = []
        if node.name == "division":
            divisors = [node.operands[1]]
        elif node.name == "product":  # a divisor may be written as the base of a negative power
            factors = [self._graph.nodes[operand] for operand in node.operands]
            divisors = [
                factor.operands[0]
                for factor in factors
                if isinstance(factor, Operation) and factor.name == "power"
            ]
        divisor_vanishes = np.zeros(_TRIALS, dtype=bool)
        for divisor in divisors:
            divisor_vanishes |= self._vanishes(divisor, values[divisor])

        near, far = _changes(value)
        is_sharp = near > _SHARPNESS * far
        is_large = near > _QUOTIENT_ROUNDING * np.abs(value[1:3]).max(axis=0)
        return divisor_vanishes & is_sharp & is_large

    def _is_switched_off(self, node: Operation, values: dict[int, Any]) -> bool:
        """Tell whether both branches are zero for the moment, as a heater's are after its pulse."""
        condition, *branches = node.operands
        moving = self._variables_in[condition]
        return not any(
            values[operand].any() or self._variables_in[operand] & moving for operand in branches
        )

    def _vanishes(self, number: int, value: Vector) -> Mask:
        """Mark where a variable factor is zero at the switch. A known one may change later."""
        near = np.abs(value[1:3]).max(axis=0)
        far = np.abs(value[[0, 3]]).max(axis=0)
        return (near <= _MOST * far) & bool(self._variables_in[number])


def _changes(value: Vector) -> tuple[Vector, Vector]:
    """Return a value's change across the switch, and the larger of its changes on either side."""
    near = np.abs(value[2] - value[1])
    far = np.fmax(np.abs(value[1] - value[0]), np.abs(value[3] - value[2]))
    return near, far


def _steps(value: Vector, terms: Vector) -> Mask:
    """Mark the trials in which most of a value's change is at the switch, and is no rounding."""
    near, far = _changes(value)
    return (near > _MOST * (near + far)) & (near > _ROUNDING * terms[1:3].max(axis=0))


class _Draws:
    """Makes a value of a leaf for each trial."""

    def __init__(self, mesh: Mesh, random: np.random.Generator) -> None:
        self._mesh = mesh
        self._random = random
        self._length = diameter(mesh)
        self._steps = random.uniform(size=_TRIALS)
        self._scales = 10 ** random.uniform(-_DECADES, 1, _TRIALS)

    def size(self, leaf: Leaf, default: float) -> float:
        """Return the present size of a function's leaf, or the default for zero. Collective."""
        size = largest(self._mesh.comm, np.abs(_entries(leaf)).max(initial=0))
        return (float(size) or default) / self._length**leaf.gradients

    def of_variable(self, leaf: Leaf, size: float) -> Vector:
        """Draw a third of the values near the present size, and the others at many scales."""
        values = size * self._random.uniform(0, 2, _TRIALS)
        kind = np.arange(_TRIALS) % 3
        signs = self._random.choice([-1.0, 1.0], _TRIALS)
        is_signed = (kind == 2) | bool(leaf.gradients)
        return values * np.where(kind > 0, self._scales, 1.0) * np.where(is_signed, signs, 1.0)

    def of_known(self, leaf: Leaf) -> Vector:
        """Draw among the values that a leaf takes, which continuity may depend on."""
        terminal = leaf.terminal
        if isinstance(terminal, Scheduled):
            return terminal.values[(self._steps * len(terminal.values)).astype(int)]
        if isinstance(terminal, fem.Constant):
            return np.full(_TRIALS, np.ravel(terminal.value)[leaf.flat_component])

        present = np.zeros(0)
        if isinstance(terminal, classes.SpatialCoordinate):
            present = self._mesh.geometry.x[:, leaf.flat_component]
        elif isinstance(terminal, fem.Function) and not leaf.gradients:
            present = np.unique(_entries(leaf))
        if len(present):
            return np.asarray(self._random.choice(present, _TRIALS))
        is_a_size = isinstance(terminal, classes.GeometricQuantity) and not terminal.ufl_shape
        return self._random.uniform(0 if is_a_size else -1, 1, _TRIALS)


def _entries(leaf: Leaf) -> Vector:
    """Return this rank's coefficients of a leaf's component, or else of its whole function."""
    function = leaf.terminal
    space = function.function_space
    count = int(np.prod(function.ufl_shape))
    if space.dofmap.bs == count:
        return np.asarray(function.x.array[leaf.flat_component :: count])
    parts = scalar_parts(space)
    if len(parts) == count:
        return np.asarray(function.x.array[parts[leaf.flat_component].dofmap.list])
    return np.asarray(function.x.array)
