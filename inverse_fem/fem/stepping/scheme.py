"""The theta scheme."""

import warnings
from collections.abc import Callable
from typing import Any

import ufl

from inverse_fem.core.errors import InputError
from inverse_fem.fem.forms import required_names
from inverse_fem.fem.stepping.clock import Scheduled


def theta_scheme(
    spatial: Callable[..., ufl.Form], theta: float = 0.5, capacity: Any = 1.0
) -> Callable[..., ufl.Form]:
    """The step residual of c ∂u/∂t + A(u) = 0, given ``spatial(u, m, v, t)``, the weak form of A.

    θ = 1 is backward Euler and θ = ½ Crank–Nicolson. The ``capacity`` c is a number, a UFL
    expression, or a function of m. With several experiments, ``spatial`` takes each of them too.
    """
    require_theta(theta)
    from_m = callable(capacity) and not isinstance(capacity, ufl.core.expr.Expr)
    if from_m and (names := required_names(capacity)) and names == required_names(spatial)[:1]:
        warnings.warn(
            f"capacity gets the unknown, though its argument {names[0]} has the state's name; "
            "for a capacity that depends on the state, write the step's residual yourself",
            stacklevel=2,
        )

    def residual(u: Any, previous: Any, m: Any, v: Any, t: Any, dt: Any, *case: Any) -> ufl.Form:
        storage = ufl.inner((capacity(m) if from_m else capacity) * (u - previous) / dt, v) * ufl.dx
        return storage + weighted_in_time(
            lambda state, time: spatial(state, m, v, time, *case), theta, (u, previous), (t, dt)
        )

    vars(residual)["spatial"] = spatial  # observations may use the names of its arguments
    return residual


def weighted_in_time(
    form: Callable[[Any, Any], ufl.Form],
    theta: float,
    states: tuple[Any, Any],
    step: tuple[Any, Any],
) -> ufl.Form:
    """θ·form(u, t) + (1 − θ)·form(u_prev, t − dt), for ``states`` u, u_prev and ``step`` t, dt."""
    (u, previous), (t, dt) = states, step
    if theta == 1:
        return form(u, t)

    before, weight = form(previous, t - dt), theta
    if isinstance(t, Scheduled):
        before, weight = t.clock.earlier(before, previous), t.clock.implicitness(theta)
    if isinstance(weight, int | float) and weight == 0:
        return before
    return weight * form(u, t) + (1 - weight) * before


def require_theta(theta: float) -> None:
    """Refuse a weight outside the step."""
    if not 0 <= theta <= 1:
        raise InputError(f"theta must be between 0 and 1, not {theta}")
