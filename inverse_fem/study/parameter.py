"""Values of the parameter in a problem file: its start, its truth and its bounds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inverse_fem.core.parallel import together
from inverse_fem.core.spaces import ProductSpace, Space, Vector, named_parts
from inverse_fem.io.settings import Settings
from inverse_fem.study.formulas import Formula
from inverse_fem.study.setup import Setup, blaming, origin


def entry(unknowns: Settings, name: str) -> Settings:
    """One unknown's table. A bare value is its start."""
    value = unknowns.value(name)
    if isinstance(value, Mapping):
        return unknowns.table(name)
    return unknowns.as_table(name, {"start": value})


def stated_value(setup: Setup, key: str, space: Space, fill: Vector | None = None) -> Vector | None:
    """The "initial", "truth", "lower" or "upper" of ``[parameter]``, or else of ``[unknowns]``."""
    settings = setup.settings
    whole = parameter_value(settings.table("parameter"), key, space, fill, setup.series)
    unknowns, own = settings.table("unknowns"), {"initial": "start"}.get(key, key)
    tables = {name: entry(unknowns, name) for name in unknowns.keys()}  # noqa: SIM118
    given = [name for name, table in tables.items() if table.value(own, None) is not None]
    if whole is not None and given:
        raise tables[given[0]].error(own, f"and parameter.{key} are both set; give one")
    if not given:
        return whole

    pieces = []
    for name, part, default in named_parts(space, np.zeros(space.size) if fill is None else fill):
        if name in given:
            pieces.append(_evaluate(tables[name], own, part, setup.series))
        elif fill is None:
            raise unknowns.error(f"{name}.{own}", f"is missing, though {given[0]} has one")
        else:
            pieces.append(default)
    return np.concatenate(pieces)


def parameter_value(
    table: Settings,
    key: str,
    space: Space,
    fill: Vector | None = None,
    series: Mapping[str, Any] | None = None,
) -> Vector | None:
    """A number, a formula, or a table of them by unknown; None if the key is absent.

    Unknowns that a table leaves out take their entries from ``fill``, if that is given.
    """
    value, series = table.value(key, None), series or {}
    if value is None:
        return None
    if not isinstance(space, ProductSpace):
        return _evaluate(table, key, space, series)
    if not isinstance(value, dict):
        return np.concatenate([_evaluate(table, key, p, series) for p in space.parts.values()])

    named, pieces = table.table(key), []
    for name, part, default in named_parts(space, np.zeros(space.size) if fill is None else fill):
        given = named.value(name) if fill is None else named.value(name, None)
        pieces.append(default if given is None else _evaluate(named, name, part, series))
    return np.concatenate(pieces)


def _evaluate(table: Settings, key: str, space: Space, series: Mapping[str, Any]) -> Vector:
    """One unknown's vector, from a list, a table by region, or a formula."""
    value = table.quantity(key)
    if isinstance(value, list | dict):
        with blaming(table):
            return space.from_values(value, key)

    parsed = Formula(value, [*_places(space, known=False), *series], origin(table, key))
    if not parsed.names:
        return space.from_values(float(parsed.numpy()))
    at = _places(space, known=True)
    at |= {name: curve(at["t"]) for name, curve in series.items() if "t" in at}
    with together(space.comm):
        values = np.array(parsed.numpy(**at))
    return space.from_values(values)


def _places(space: Any, known: bool) -> dict[str, Any]:
    """The variables of a formula for a space's entries; with their values if ``known``.

    On a mesh they are x, y and z, and on a curve t or u. Without either they are the entry's
    number n, and x = (n − 1)/size.
    """
    if hasattr(space, "knots"):
        return dict.fromkeys("tu", space.knots[space.keys])
    if not hasattr(space, "mesh"):
        return {"n": space.keys + 1.0, "x": space.keys / space.dimension}
    axes = "xyz"[: space.mesh.geometry.dim]
    return dict(zip(axes, space.points.T, strict=True)) if known else dict.fromkeys(axes)
