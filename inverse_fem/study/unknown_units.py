"""The unit of each unknown, and the unit of its start, in which it is shown."""

from collections.abc import Iterable, Mapping

from inverse_fem.core.measure import Measure
from inverse_fem.io.settings import Settings
from inverse_fem.io.units import unit_in
from inverse_fem.io.units.spelling import Unit
from inverse_fem.study.parameter import as_stated, unknown_tables

_FURTHER_VALUES = ("truth", "lower", "upper")
"""These keys tell an unknown's dimension too, if they are quantities."""


def measures_of_unknowns(settings: Settings, names: Iterable[str]) -> dict[str, Measure]:
    """Return the measure of each of the model's unknowns."""
    return {name: _measure(settings, name) for name in names}


def _measure(settings: Settings, name: str) -> Measure:
    table = unknown_tables(settings).get(name)
    label = "" if table is None else table.text("unit", "")
    start = as_stated(settings, name, "initial")
    if start is None and table is not None:
        start = settings.table("constants").value(name, None)

    shown = _first_unit(start)
    further_values = [as_stated(settings, name, key) for key in _FURTHER_VALUES]
    unit = shown or _first_unit(further_values)
    if unit is not None:
        unit = unit.called(name)
    return settings.units.measure(unit, label, is_shown=shown is not None)


def _first_unit(value: object) -> Unit | None:
    """Return the unit of the first quantity in a value, a list or a table."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list):
        return next(filter(None, map(_first_unit, value)), None)
    return unit_in(value)
