"""Values of the parameter in a problem file: its start, its truth and its bounds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from inverse_fem.core.complex import PARTS, ComplexSpace, parts_of, side_by_side
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.parallel import together
from inverse_fem.core.spaces import ProductSpace, Space, Vector, named_parts
from inverse_fem.io.settings import Settings
from inverse_fem.study.constants import FormulaWithConstants
from inverse_fem.study.setup import Setup, blaming, origin

type Curves = Mapping[str, Callable[[Any], Any]]
"""The functions of time that a formula may use, by name."""


def unknown_tables(settings: Settings) -> dict[str, Settings]:
    """Return the table of each name in ``[unknowns]``. A bare value stands for its start."""
    unknowns = settings.table("unknowns")
    tables = {}
    for name in unknowns:
        value = unknowns.value(name)
        if isinstance(value, Mapping):
            tables[name] = unknowns.table(name)
        else:
            tables[name] = unknowns.as_table(name, {"start": value})
    return tables


def keep_positive(setup: Setup, model: ForwardModel) -> None:
    """Apply ``positive`` of ``[unknowns]``, which a model in Python has not read by itself."""
    tables = unknown_tables(setup.settings)
    flags = model.positive.astype(float)
    for name, part, entries in named_parts(model.parameter_space, flags):
        if name in tables and "positive" in tables[name] and not part.logarithmic:
            entries[~part.imaginary_entries()] = tables[name].boolean("positive")
    is_new = (flags > 0) & ~model.positive
    model.positive[:] = flags > 0
    model.initial[is_new & (model.initial == 0)] = 1.0


def as_stated(settings: Settings, name: str, key: str) -> object:
    """Return an unknown's value as the file has it, in ``[unknowns]`` or in ``[parameter]``."""
    table = unknown_tables(settings).get(name)
    value = None if table is None else table.value("start" if key == "initial" else key, None)
    if settings.names_constant(value):
        return settings.table("constants").value(str(value).strip())
    if isinstance(value, Mapping) and "real" in value:
        return value["real"]
    if value is not None:
        return value
    value = settings.table("parameter").value(key, None)
    if isinstance(value, Mapping) and name != "parameter":
        return value.get(name)
    return value


def stated_value(setup: Setup, key: str, space: Space, fill: Vector | None = None) -> Vector | None:
    """Return "initial", "truth", "lower" or "upper", from ``[parameter]`` or ``[unknowns]``.

    Unknowns for which it is not stated take their entries from ``fill``, if that is given.
    """
    settings = setup.settings
    whole = parameter_value(settings.table("parameter"), key, space, fill, setup.series)
    unknown_key = "start" if key == "initial" else key
    tables = unknown_tables(settings)
    given = [name for name, table in tables.items() if table.value(unknown_key, None) is not None]
    if not given:
        return whole
    if whole is not None:
        raise tables[given[0]].error(unknown_key, f"and parameter.{key} are both set; give one")

    pieces = []
    for name, part, default in named_parts(space, np.zeros(space.size) if fill is None else fill):
        if name in given:
            pieces.append(_evaluate(tables[name], unknown_key, part, setup.series, default))
        elif fill is not None:
            pieces.append(default)
        else:
            why = f"is missing, though {given[0]} has one"
            raise settings.table("unknowns").error(f"{name}.{unknown_key}", why)
    return np.concatenate(pieces)


def parameter_value(
    table: Settings,
    key: str,
    space: Space,
    fill: Vector | None = None,
    series: Curves | None = None,
) -> Vector | None:
    """Return the vector for a formula, or a table of them by unknown; None if the key is absent.

    Unknowns that a table leaves out take their entries from ``fill``, if that is given.
    """
    series = series or {}
    value = table.value(key, None)
    if value is None:
        return None
    if not isinstance(space, ProductSpace):
        return _evaluate(table, key, space, series, fill)
    parts = named_parts(space, np.zeros(space.size) if fill is None else fill)
    if not isinstance(value, dict):
        return np.concatenate(
            [_evaluate(table, key, part, series, default) for _, part, default in parts]
        )

    by_unknown = table.table(key)
    pieces = []
    for name, part, default in parts:
        if fill is None:
            by_unknown.require(name)
        if by_unknown.value(name, None) is None:
            pieces.append(default)
        else:
            pieces.append(_evaluate(by_unknown, name, part, series, default))
    return np.concatenate(pieces)


def _evaluate(
    table: Settings, key: str, space: Space, series: Curves, fill: Vector | None = None
) -> Vector:
    """Return one unknown's vector, from a list, a table by region, or a formula.

    A complex unknown takes one of those for its real part, or a table of ``real`` and ``imag``.
    A part that is left out has its entries of ``fill``, or else is 0.
    """
    if isinstance(space, ComplexSpace):
        parts = list(parts_of(np.zeros(space.size) if fill is None else fill))
        value = table.value(key)
        is_by_part = isinstance(value, Mapping) and bool(value.keys() & set(PARTS))
        if is_by_part and value.keys() - set(PARTS):
            raise table.error(key, "may have only the keys real and imag beside each other")
        for index, word in enumerate(PARTS):
            if is_by_part and word in value:
                parts[index] = _evaluate(table.table(key), word, space.base, series)
        if not is_by_part:
            parts[0] = _evaluate(table, key, space.base, series)
        return side_by_side(*parts)

    value = table.quantity(key)
    if isinstance(value, list | dict):
        listed = table.numeric(key)
        with blaming(table):
            return space.from_values(listed, key)

    parsed = FormulaWithConstants(
        table, value, [*_variable_names(space), *series], origin(table, key)
    )
    if not parsed.names:
        return space.from_values(float(parsed.numpy()))
    variables = _variables(space)
    if "t" in variables:
        times = variables["t"]
        variables |= {name: curve(times) for name, curve in series.items()}
    with together(space.comm):
        values = np.array(parsed.numpy(**variables))
    return space.from_values(values)


def _variable_names(space: Any) -> list[str]:
    """Return the names of `_variables`. A space on a mesh need not have points to have these."""
    if hasattr(space, "mesh") and not hasattr(space, "knots"):
        return list("xyz"[: space.mesh.geometry.dim])
    return list(_variables(space))


def _variables(space: Any) -> dict[str, Vector]:
    """Return the variables of a formula, with their values at a space's entries.

    On a mesh they are x, y and z, and on a curve t or u. Without either they are the entry's
    number n, and x = (n − 1)/size.
    """
    if hasattr(space, "knots"):
        return dict.fromkeys("tu", space.knots[space.keys])
    if not hasattr(space, "mesh"):
        return {"n": space.keys + 1.0, "x": space.keys / space.dimension}
    axes = "xyz"[: space.mesh.geometry.dim]
    return dict(zip(axes, space.points.T, strict=True))
