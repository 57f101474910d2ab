"""The initial state of one experiment: given, or made from the unknown."""

from collections.abc import Callable

import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import SolveCounts
from inverse_fem.core.spaces import Vector, VectorLike
from inverse_fem.fem.equation import Equation
from inverse_fem.fem.forms import Expression, inputs_of
from inverse_fem.fem.forms.spreading import Spreading
from inverse_fem.fem.maps import Identity, LinearMap, Watch
from inverse_fem.fem.solvers.matrices import owned
from inverse_fem.fem.spaces import FieldSpace


class GivenState:
    """Holds an initial state that the user states. Every method is collective.

    Attributes:
        value: A function or an expression, whose changes are followed. Anything else is read once.
        inputs: The functions and constants in it.
    """

    def __init__(self, space: FieldSpace, value: VectorLike) -> None:
        self._space = space
        self._state = space.vector(value, "initial_state")
        self.inputs = inputs_of(value) if isinstance(value, ufl.core.expr.Expr) else []
        self.value = value if self.inputs else space.array(self._state)
        self._watch = Watch(self.inputs, space.comm)
        self._watch.changed()  # the first call notes the present values

    def state(self) -> Vector:
        """Return the state for the present values of the inputs."""
        if self._watch.changed():
            self._state = self._space.vector(self.value, "initial_state")
        return self._state


def in_space(state: VectorLike) -> Callable[..., Expression] | None:
    """Return an initial state as an ``initial_state_from``, if it is a formula of the place.

    Where a geometry moves the mesh, such a state changes with the unknown.
    """
    if isinstance(state, ufl.core.expr.Expr):
        return (lambda *_: state) if extract_type(state, ufl.classes.GeometricQuantity) else None
    if callable(state):
        raise InputError("with a geometry, write initial_state in UFL, with ufl.SpatialCoordinate")
    return None


class Start:
    """Makes one experiment's initial state. Every method is collective.

    That is the given state, unless there is an expression in the unknown. A function in the state's
    space is then copied, and any other expression is projected in L².

    Attributes:
        expression: The expression, or None.
        inputs: The functions and constants that the initial state is made from.
    """

    def __init__(
        self,
        given: GivenState,
        expression: Expression | None,
        u: fem.Function,
        counts: SolveCounts,
        spreading: Spreading,
    ) -> None:
        self._given = given
        self.expression = None if expression is None else ufl.as_ufl(expression)
        self._copied: fem.Function | None = None
        self._projection: Equation | None = None
        self.inputs = given.inputs if expression is None else inputs_of(self.expression)
        if isinstance(expression, fem.Function) and expression.function_space == u.function_space:
            self._copied = expression
        elif expression is not None:
            form = ufl.inner(u - expression, ufl.TestFunction(u.function_space)) * ufl.dx
            self._projection = Equation(
                spreading.form(form, "the initial state"), u, (), None, counts
            )

    def state(self) -> Vector:
        """Return the initial state, for the parameter that the forms hold now."""
        if self._projection is not None:
            return self._projection.solve(self._given.state())
        if self._copied is not None:
            return owned(self._copied).copy()
        return self._given.state()

    def derivative(self, function: fem.Function) -> LinearMap | None:
        """Return the initial state's derivative by a function, or None if it vanishes."""
        if self._projection is None:
            return Identity() if function is self._copied else None
        coupling = self._projection.derivative(function)
        return None if coupling is None else _Projected(self._projection, coupling)


class _Projected(LinearMap):
    """The derivative of a projection is −M⁻¹B, with the mass matrix M and the coupling B."""

    def __init__(self, projection: Equation, coupling: LinearMap) -> None:
        self._solver = projection.solver
        self._coupling = coupling
        self.inputs = coupling.inputs

    def refresh(self) -> None:
        self._solver.matrix.refresh()
        self._coupling.refresh()
        self.version = self._coupling.version

    def __matmul__(self, x: Vector) -> Vector:
        return -self._solver.solve(self._coupling @ x)

    def transposed(self, y: Vector) -> Vector:
        return -self._coupling.transposed(self._solver.solve(y))
