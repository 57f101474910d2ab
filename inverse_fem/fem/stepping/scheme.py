"""The theta scheme."""

import warnings
from collections.abc import Callable
from typing import Any

import ufl

from inverse_fem.core.errors import InputError
from inverse_fem.fem.forms import Expression, required_names
from inverse_fem.fem.stepping.clock import Scheduled


def theta_scheme(
    spatial: Callable[..., ufl.Form],
    theta: float = 0.5,
    capacity: float | Expression | Callable[..., Expression] = 1.0,
) -> Callable[..., ufl.Form]:
    """Discretise c ∂u/∂t + A(u) = 0 in time.

    Args:
        spatial: ``spatial(u, m, v, t)`` returns the weak form of A. With several experiments, it
            takes each of them too.
        theta: The weight θ of the step's end: 1 is backward Euler, and ½ is Crank–Nicolson.
        capacity: The factor c: a number, a UFL expression, or a function of m.

    Returns:
        The residual of one step, for ``TransientModel``, whose docstring has an example.
    """
    require_theta(theta)
    capacity_of = None
    if callable(capacity) and not isinstance(capacity, ufl.core.expr.Expr):
        capacity_of = capacity
        names = required_names(capacity)
        if names and names == required_names(spatial)[:1]:
            warnings.warn(
                f"capacity gets the unknown, though its argument {names[0]} has the state's name; "
                "for a capacity that depends on the state, write the step's residual yourself",
                stacklevel=2,
            )

    def residual(
        u: Expression,
        previous: Expression,
        m: Any,
        v: Expression,
        t: Expression,
        dt: Expression,
        *case: Any,
    ) -> ufl.Form:
        def spatial_at(state: Expression, time: Expression) -> ufl.Form:
            return spatial(state, m, v, time, *case)

        factor = capacity if capacity_of is None else capacity_of(m)
        storage = ufl.inner(factor * (u - previous) / dt, v) * ufl.dx
        return storage + weighted_in_time(spatial_at, theta, (u, previous), (t, dt))

    vars(residual)["spatial"] = spatial  # observations may use the names of its arguments
    return residual


def weighted_in_time(
    form: Callable[[Expression, Expression], ufl.Form],
    theta: float,
    states: tuple[Expression, Expression],
    step: tuple[Expression, Expression],
) -> ufl.Form:
    """Return θ·form(u, t) + (1 − θ)·form(u_prev, t − dt), given (u, u_prev) and (t, dt)."""
    u, previous = states
    t, dt = step
    if theta == 1:
        return form(u, t)

    at_start = form(previous, t - dt)
    weight: float | Scheduled = theta
    if isinstance(t, Scheduled):
        at_start = t.clock.lag_inputs(at_start, previous)  # the clock keeps the copies
        weight = t.clock.implicitness(theta)
    if isinstance(weight, int | float) and weight == 0:
        return at_start
    return weight * form(u, t) + (1 - weight) * at_start


def require_theta(theta: float) -> None:
    """Refuse a weight outside the step."""
    if not 0 <= theta <= 1:
        raise InputError(f"theta must be between 0 and 1, not {theta}")
