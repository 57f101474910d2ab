"""The steps of a time-dependent model, and all that changes with them in its forms."""

from collections.abc import Callable, Hashable

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from scipy import sparse

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Expression, Input, inputs_of, values_of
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
    """This constant has a value for each step, known beforehand. Step 0 is the start."""

    def __init__(self, clock: "Clock", values: Vector) -> None:
        super().__init__(clock.mesh, float(values[0]))
        self.clock = clock
        self.values = values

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
        mesh: The model's mesh.
        times: The start, and the end of each step.
        jumps: The times of sudden changes. The steps after them are damped.
        on_step: The user's own function of the time.

    Attributes:
        t: The end of the present step.
        dt: The length of the present step.
        lagged: For what ``on_step`` may set, copies that hold the values of the step's start.
        thetas: The weight of each step's end, as far as a scheme has told it; else 1.
        has_started: Whether any step has been taken.
    """

    def __init__(
        self, mesh: Mesh, times: ArrayLike, jumps: ArrayLike, on_step: Callable[..., object] | None
    ) -> None:
        self.mesh = mesh
        self.on_step = on_step
        self.times = np.array(times, dtype=float)
        durations = _durations(self.times)
        self._constants: dict[Hashable, Scheduled] = {}
        self.lagged: dict[Input, Input] = {}
        self.has_started = False
        self.thetas = np.ones(len(self.times))

        self._damped = np.zeros(len(self.times), dtype=bool)
        ends = self.times.copy()
        given_jumps = np.array(jumps, dtype=float).ravel()
        if np.isnan(given_jumps).any():
            raise InputError("jumps must be times, but one of them is NaN")
        for jump, snapped in zip(given_jumps, self._snapped_to_steps(given_jumps), strict=True):
            times_up_to_jump = int(np.searchsorted(self.times, snapped, side="right"))
            step = max(times_up_to_jump - 1, 0)  # the last step before the jump
            self._damped[step + 1 : step + 1 + DAMPED_STEPS] = True
            if step > 0 and ends[step] >= jump:  # so that t < jump still holds in that step
                ends[step] = np.nextafter(jump, -np.inf)
        self.t = self.scheduled(ends, "t")
        self.dt = self.scheduled(np.append(durations[0], durations), "dt")

    def scheduled(self, values: Vector, key: Hashable) -> Scheduled:
        """Return the constant with these values, which is made once for each key."""
        if key not in self._constants:
            self._constants[key] = Scheduled(self, values)
        return self._constants[key]

    def implicitness(self, theta: float) -> float | Scheduled:
        """Return θ; or, if some steps are damped, a constant that is 1 in those and else θ."""
        self.thetas = np.where(self._damped, 1.0, theta)
        if theta == 1 or not self._damped.any():
            return theta
        return self.scheduled(self.thetas, ("theta", theta))

    def times_in_steps(self, time: Expression) -> Vector:
        """Evaluate an expression of the time, such as t − dt, in each step.

        A value on the border of its step is moved just inside, so that a curve which jumps there
        is read on this step's side.
        """
        constants = inputs_of(time)
        rows = np.column_stack([constant.values for constant in constants]).tolist()
        values = np.array([time((), dict(zip(constants, row, strict=True))) for row in rows])

        starts = self.times[:-1]
        ends = self.times[1:]
        durations = self.dt.values[1:]
        margin = np.maximum(_INSIDE * durations, 4 * np.spacing(np.abs(ends)))
        tolerance = _SAME_DURATION * durations + margin
        in_steps = values[1:]  # a view, which leaves out the start
        for border, inwards in ((starts, margin), (ends, -margin)):
            is_on_border = np.abs(in_steps - border) <= tolerance
            in_steps[is_on_border] = (border + inwards)[is_on_border]
        return values

    def lag_inputs(self, form: ufl.Form, previous: fem.Function) -> ufl.Form:
        """Return a form in which all that ``on_step`` may set is as at the step's start.

        The form reads copies of those inputs. They are added to ``lagged``, and ``go_to`` fills
        them from then on.
        """
        if self.on_step is None:
            return form
        for item in inputs_of(form):
            is_set_by_model = item is previous or isinstance(item, Scheduled | Coefficient)
            if is_set_by_model or item in self.lagged:
                continue
            if isinstance(item, fem.Function):
                self.lagged[item] = item.copy()
            else:
                self.lagged[item] = fem.Constant(self.mesh, item.value.copy())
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
            for original, lagged_copy in self.lagged.items():
                values_of(lagged_copy)[...] = values_of(original)
        replay.go_to(step)

    def interpolation(self, wanted: ArrayLike | None) -> tuple[Vector, sparse.csr_array]:
        """Return the times to observe at, and the weight of each step's end in each of them."""
        given = self.times[1:] if wanted is None else np.array(wanted, dtype=float).ravel()
        snapped = self._snapped_to_steps(given)
        first = self.times[0]
        last = self.times[-1]
        is_inside = (first <= snapped) & (snapped <= last)
        if not is_inside.all():
            outside = snapped[~is_inside][0]
            span = f"{first:g} to {last:g}"
            raise InputError(f"observe_at has {outside:g}, which is not among the times, {span}")
        if len(np.unique(given)) < len(given) or not np.any(snapped > first):
            raise InputError("observe_at needs distinct times, and at least one after the start")

        # If two times have snapped to one step, they keep their given values as labels.
        are_distinct = len(np.unique(snapped)) == len(snapped)
        labels = snapped if are_distinct else given
        return labels, self._linear_weights(snapped)

    def _snapped_to_steps(self, wanted: Vector) -> Vector:
        """Replace each time that is very near the end of a step by that end."""
        midpoints = (self.times[1:] + self.times[:-1]) / 2
        nearest = self.times[np.searchsorted(midpoints, wanted)]
        tolerance = _ON_A_STEP * np.diff(self.times).min()
        return np.where(np.abs(wanted - nearest) <= tolerance, nearest, wanted)

    def _linear_weights(self, wanted: Vector) -> sparse.csr_array:
        """Return the matrix that interpolates from the ends of steps to some times."""
        times = self.times
        left = np.clip(np.searchsorted(times, wanted) - 1, 0, len(times) - 2)
        share = (wanted - times[left]) / (times[left + 1] - times[left])
        rows = np.tile(np.arange(len(wanted)), 2)
        columns = np.append(left, left + 1)
        entries = np.append(1 - share, share)
        weights = sparse.csr_array((entries, (rows, columns)), (len(wanted), len(times)))
        weights.eliminate_zeros()
        return weights


def clock_of(expression: Expression) -> Clock | None:
    """Return the clock, if an expression depends on the time and on nothing else."""
    inputs = inputs_of(expression)
    in_space = ufl.algorithms.analysis.extract_type(expression, ufl.classes.GeometricQuantity)
    if inputs and not in_space and all(isinstance(item, Scheduled) for item in inputs):
        clock: Clock = inputs[0].clock
        return clock
    return None


def _durations(times: Vector) -> Vector:
    """Return the length of each step, made equal to the one before if they differ by rounding."""
    durations = np.diff(times) if times.ndim == 1 else np.zeros(0)
    if not len(durations) or not np.all(np.isfinite(durations) & (durations > 0)):
        raise InputError("times must be an increasing list of at least two numbers")
    for n in range(1, len(durations)):
        if abs(durations[n] - durations[n - 1]) <= _SAME_DURATION * durations[n]:
            durations[n] = durations[n - 1]
    return durations
