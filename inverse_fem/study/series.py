"""The table ``[series]``: measured or listed values over time or along an axis, by name."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.fem.forms import Expression, inputs_of
from inverse_fem.fem.stepping.clock import clock_of
from inverse_fem.fem.unknowns.curves import Curve
from inverse_fem.io.settings import Settings
from inverse_fem.io.tables.readings.series import Series
from inverse_fem.study.data.series_flaws import find_flaws
from inverse_fem.study.setup import Setup, blaming, formula, numbers
from inverse_fem.study.times import time_grid

_PROFILE_DEGREE = 2
"""A profile is interpolated in elements of at least this degree."""

_ROUNDING = 1e-6
"""A mesh may reach beyond a profile by this share of its own length, without a remark."""


def argument_of(series: Settings, name: str) -> str:
    """Return the variable that a series is a function of: t, or the axis of a profile."""
    return series.table(name).choice("over")


def read_series(setup: Setup, series: Settings, name: str) -> Curve:
    """Return the curve of listed values, of a file's column, or of the formula ``otherwise``."""
    table = series.table(name)
    axis = argument_of(series, name)
    curve = _history(setup, table) if axis == "t" else _profile(setup, series, name, axis)
    error = setup.series_errors.get(name)
    return curve if error is None else Curve(curve.knots, error.applied_to(curve.values))


def _history(setup: Setup, table: Settings) -> Curve:
    stand_in = formula(table, "otherwise", variables="t")
    if "values" in table:
        knots = numbers(table, "knots" if "knots" in table else "times", None)
        values = numbers(table, "values")
        with blaming(table):
            listed = Curve(np.array(knots), np.array(values))
        return _continued(table, _joined(table, listed))

    times = time_grid(setup).times
    measured = setup.files.series(table)
    table.tolerate("between", "before", "after", "check")
    if measured is not None:
        _require_cover(table, measured, times)
        if table.boolean("check"):
            _warn_of_flaws(setup, table, measured, times)
        return _continued(table, _joined(table, Curve(measured.times, measured.values)))
    if stand_in is None:
        raise table.error("", "needs a file, a list of values, or a formula under 'otherwise'")
    return Curve(times, stand_in.numpy(t=times))


def _require_cover(table: Settings, measured: Series, times: Vector) -> None:
    """Refuse a series that misses an end of the run, unless the file says what holds there."""
    ends = {"before": (times[0], measured.times[-1]), "after": (measured.times[0], times[-1])}
    for key, span in ends.items():
        if key in table:
            continue
        try:
            measured.require(*span)
        except InputError:
            raise InputError(
                f"{measured.path}: {measured.name!r} covers the times {measured.times[0]:g} to "
                f"{measured.times[-1]:g}, but the problem runs from {times[0]:g} to {times[-1]:g}; "
                f'set {table.prefix}.{key} to its value then, or to "mean" or "hold"'
            ) from None


def _warn_of_flaws(setup: Setup, table: Settings, measured: Series, times: Vector) -> None:
    """Warn of gaps and spikes once, however often the model is built again."""
    calendar = setup.files.calendar()
    moment = replace(setup.legend, calendar=calendar).moment
    for flaw in find_flaws(measured.times, measured.values, times[0], times[-1], moment):
        warning = (
            f"{table.prefix} {flaw}; if that is as it should be, set {table.prefix}.check = false"
        )
        if warning not in setup.cautions:
            setup.cautions.append(warning)
            warnings.warn(warning, stacklevel=2)


def _joined(table: Settings, curve: Curve) -> Curve:
    """Return the curve as a staircase, if the key ``between`` asks for one."""
    between = table.choice("between")
    if between == "line":
        return curve
    knots = np.repeat(curve.knots, 2)
    values = np.repeat(curve.values, 2)
    if between == "previous":
        return Curve(knots[1:], values[:-1])
    return Curve(knots[:-1], values[1:])


def _continued(table: Settings, curve: Curve) -> Curve:
    """Return the curve with jumps at its ends, from ``before`` and to ``after``."""
    knots = curve.knots
    values = curve.values
    before = _value_beyond(table, "before", curve)
    if before is not None:
        knots = np.append(knots[0], knots)
        values = np.append(before, values)
    after = _value_beyond(table, "after", curve)
    if after is not None:
        knots = np.append(knots, knots[-1])
        values = np.append(values, after)
    return Curve(knots, values)


def _value_beyond(table: Settings, key: str, curve: Curve) -> float | None:
    """Return the value beyond one end of a curve, or None if the end's own value holds."""
    word = str(table.value(key, "hold")).strip().lower()
    span = np.ptp(curve.knots)
    if word == "hold" or (word == "mean" and span == 0):
        return None
    if word == "mean":
        return float(np.trapezoid(curve.values, curve.knots) / span)
    return table.number(key)


def _profile(setup: Setup, series: Settings, name: str, axis: str) -> Curve:
    """Return values along an axis, in any order. Those at one position give their mean."""
    table = series.table(name)
    if "values" in table:
        positions = np.array(numbers(table, "knots", like="length"), dtype=float)
        values = _listed_values(setup, series, table)
        if len(values) != len(positions):
            raise table.error("values", f"needs a value for each of the {len(positions)} knots")
    else:
        positions, values = setup.files.profile(table, axis)
    knots, knot_of_value = np.unique(positions, return_inverse=True)
    return Curve(knots, np.bincount(knot_of_value, values) / np.bincount(knot_of_value))


def _listed_values(setup: Setup, series: Settings, table: Settings) -> Vector:
    """Return a profile's values. The name of a series over time stands for its starting value."""
    stated = table.value("values")
    histories = [name for name in series if argument_of(series, name) == "t"]
    values = []
    for entry in stated if isinstance(stated, list) else [stated]:
        if entry in histories:
            start = setup.settings.number("time.start", like="time")
            values.append(read_series(setup, series, entry)(start))
        else:
            values.append(table.as_number("values", entry))
    return np.array(values)


class SeriesInForms:
    """This makes a problem's series into functions that formulas in UFL can call.

    Args:
        setup: The problem file.
        mesh: The model's mesh.
        fixed: The constants by which the file's numbers enter forms. They never change.
    """

    def __init__(self, setup: Setup, mesh: Mesh, fixed: Mapping[Any, fem.Constant]) -> None:
        self._setup = setup
        self._mesh = mesh
        self._fixed = fixed
        self._fields: dict[tuple[str, Expression], fem.Function] = {}

    def function(self, name: str) -> Callable[[Any], Any]:
        """Return the series of this name, for any argument."""
        return lambda argument: self._at(name, argument)

    def _at(self, name: str, argument: Any) -> Any:
        """Keep the knots out of the form where that is possible, so that any number will do."""
        curve = self._setup.series[name]
        if not isinstance(argument, ufl.core.expr.Expr):
            return curve(argument)
        values = {constant: ufl.as_ufl(float(constant.value)) for constant in self._fixed.values()}
        with_numbers = ufl.replace(argument, values)
        if isinstance(with_numbers, ufl.classes.ConstantValue):
            return curve(with_numbers)
        if clock_of(with_numbers) is not None:
            return curve(with_numbers)
        is_profile = argument_of(self._setup.settings.table("series"), name) != "t"
        if not is_profile or inputs_of(with_numbers):
            return curve(argument)
        if (name, argument) not in self._fields:
            self._fields[name, argument] = self._field(name, argument)
        return self._fields[name, argument]

    def _field(self, name: str, position: Expression) -> fem.Function:
        """Return a profile as a field, given its argument as an expression of x. Collective."""
        curve = self._setup.series[name]
        degree = max(self._setup.model.integer("degree", 1), _PROFILE_DEGREE)
        space = fem.functionspace(self._mesh, ("Lagrange", degree))
        field = fem.Function(space)
        points = space.element.interpolation_points
        field.interpolate(fem.Expression(position, points, comm=self._mesh.comm))
        field.x.scatter_forward()

        places = field.x.array
        low = min(self._mesh.comm.allgather(places.min(initial=np.inf)))
        high = max(self._mesh.comm.allgather(places.max(initial=-np.inf)))
        first = curve.knots[0]
        last = curve.knots[-1]
        if max(first - low, high - last) > _ROUNDING * (high - low):
            finding = (
                f"series.{name} covers {first:g} to {last:g}, and the mesh {low:g} to {high:g}"
            )
            if first >= high or last <= low:
                raise InputError(f"{finding}; check the units and the signs of both")
            self._setup.notes.append(f"{finding}; it stays level beyond its ends")
        places[:] = curve(places)
        return field
