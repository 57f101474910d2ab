"""The steps of a time-dependent model, and all that changes with them in its forms."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from scipy import sparse

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import inputs_of, values_of
from inverse_fem.fem.stepping.replay import Replay
from inverse_fem.fem.unknowns.coefficients import Coefficient

DAMPED_STEPS = 2
"""So many backward Euler steps after a jump keep Crank–Nicolson smooth (Rannacher, 1984)."""

_SAME_DURATION = 1e-9
"""Steps that differ by less than this share are made equal, so that they share their factors."""

_ON_A_STEP = 1e-3
"""A time that is this share of the shortest step from a step's end is taken to be that end."""

_INSIDE = 1e-11
"""Curves are read this share of a step inside it, and so on the right side of a jump."""


class Scheduled(fem.Constant):  # type: ignore[misc]
    """A constant that has a value for each step; step 0 is the start."""

    def __init__(self, clock: "Clock", values: Vector) -> None:
        super().__init__(clock.mesh, float(values[0]))
        self.clock, self.values = clock, values

    def __float__(self) -> float:
        """Refuse to be a number while the forms are written, which would keep it for all steps."""
        if not self.clock.has_started and np.ptp(self.values) > 0:
            raise InputError(
                "t and dt are UFL expressions that change from step to step, and cannot be turned "
                "into numbers; use ufl.sin in place of math.sin, and Curve in place of np.interp"
            )
        return float(self.value)


class Clock:
    """Sets the time in the forms.

    Args:
        jumps: The times of sudden changes. The steps after them are damped.
        on_step: The user's own function of the time.

    Attributes:
        t: The end of the present step.
        dt: Its length.
        lagged: For what ``on_step`` may set, copies that hold the values of the step's start.
        has_started: Whether any step has been taken.
    """

    def __init__(
        self, mesh: Mesh, times: ArrayLike, jumps: ArrayLike, on_step: Callable[..., object] | None
    ) -> None:
        self.mesh, self.on_step = mesh, on_step
        self.times = np.array(times, dtype=float)
        durations = _durations(self.times)
        self._constants: dict[Hashable, Scheduled] = {}
        self.lagged: dict[Any, Any] = {}
        self.has_started = False

        self._damped = np.zeros(len(self.times), dtype=bool)
        ends = self.times.copy()
        for jump in np.ravel(jumps):
            step = max(int(np.searchsorted(self.times, jump, side="right")) - 1, 0)
            self._damped[step + 1 : step + 1 + DAMPED_STEPS] = True
            if step and ends[step] == jump:  # so that t < jump still holds in that step
                ends[step] = np.nextafter(jump, -np.inf)
        self.t = self.scheduled(ends, "t")
        self.dt = self.scheduled(np.append(durations[0], durations), "dt")

    def scheduled(self, values: Vector, key: Hashable) -> Scheduled:
        """The constant with these values, made once for each key."""
        if key not in self._constants:
            self._constants[key] = Scheduled(self, values)
        return self._constants[key]

    def implicitness(self, theta: float) -> Any:
        """θ, or a constant that is 1 in the damped steps."""
        if theta == 1 or not self._damped.any():
            return theta
        return self.scheduled(np.where(self._damped, 1.0, theta), ("theta", theta))

    def moments(self, time: Any) -> Vector:
        """The value in each step of an expression of the time, such as t − dt."""
        constants = inputs_of(time)
        rows = np.column_stack([each.values for each in constants]).tolist()
        values = np.array([time((), dict(zip(constants, row, strict=True))) for row in rows])

        ends, margin = self.times[1:], _INSIDE * self.dt.values[1:]
        margin = np.maximum(margin, 4 * np.spacing(np.abs(ends)))
        for border, inwards in ((self.times[:-1], margin), (ends, -margin)):
            on_border = np.abs(values[1:] - border) <= _SAME_DURATION * self.dt.values[1:] + margin
            values[1:][on_border] = (border + inwards)[on_border]
        return values

    def earlier(self, form: ufl.Form, previous: fem.Function) -> ufl.Form:
        """A form in which all that ``on_step`` may set has its value from the step's start."""
        if self.on_step is None:
            return form
        for each in inputs_of(form):
            is_ours = each is previous or isinstance(each, Scheduled | Coefficient)
            if not is_ours and each not in self.lagged:
                is_function = isinstance(each, fem.Function)
                twin = each.copy() if is_function else fem.Constant(self.mesh, each.value.copy())
                self.lagged[each] = twin
        return ufl.replace(form, self.lagged)

    def go_to(self, step: int, replay: Replay | None) -> None:
        """Give the forms their values for a step. ``replay`` calls ``on_step``, if there is one."""
        self.has_started = True
        for constant in self._constants.values():
            constant.value = constant.values[step]
        if replay is None:
            return
        if self.lagged and step > 0:
            replay.go_to(step - 1)
            for original, twin in self.lagged.items():
                values_of(twin)[...] = values_of(original)
        replay.go_to(step)

    def interpolation(self, wanted: ArrayLike | None) -> tuple[Vector, sparse.csr_array]:
        """The times to observe at, and the weight of each step's end in each of them."""
        times = self.times
        at = times[1:] if wanted is None else np.array(wanted, dtype=float).ravel()
        nearest = times[np.searchsorted((times[1:] + times[:-1]) / 2, at)]
        at = np.where(np.abs(at - nearest) <= _ON_A_STEP * np.diff(times).min(), nearest, at)
        for outside in at[~((times[0] <= at) & (at <= times[-1]))][:1]:
            span = f"{times[0]:g} to {times[-1]:g}"
            raise InputError(f"observe_at has {outside:g}, which is not among the times, {span}")
        given = at if wanted is None else np.ravel(wanted)
        if len(np.unique(given)) < len(at) or not np.any(at > times[0]):
            raise InputError("observe_at needs distinct times, and at least one after the start")

        left = np.clip(np.searchsorted(times, at) - 1, 0, len(times) - 2)
        share = (at - times[left]) / (times[left + 1] - times[left])
        places = (np.tile(np.arange(len(at)), 2), np.append(left, left + 1))
        weights = sparse.csr_array((np.append(1 - share, share), places), (len(at), len(times)))
        weights.eliminate_zeros()
        return np.where(np.unique(at).size < len(at), given, at), weights


def clock_of(expression: Any) -> Clock | None:
    """The clock, if an expression depends on the time and on nothing else."""
    inputs = inputs_of(expression)
    in_space = ufl.algorithms.analysis.extract_type(expression, ufl.classes.GeometricQuantity)
    if inputs and not in_space and all(isinstance(each, Scheduled) for each in inputs):
        clock: Clock = inputs[0].clock
        return clock
    return None


def _durations(times: Vector) -> Vector:
    durations = np.diff(times) if times.ndim == 1 else np.zeros(0)
    if not len(durations) or not np.all(np.isfinite(durations) & (durations > 0)):
        raise InputError("times must be an increasing list of at least two numbers")
    for n in range(1, len(durations)):
        if abs(durations[n] - durations[n - 1]) <= _SAME_DURATION * durations[n]:
            durations[n] = durations[n - 1]
    return durations
