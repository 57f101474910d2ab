"""This applies ``sensors.NAME.unit`` to readings whose file does not name their sensors."""

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.model import ForwardModel
from inverse_fem.core.spaces import Vector
from inverse_fem.io.settings import Settings
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.io.tables.roles.conversion import Conversion
from inverse_fem.io.tables.typed.headings import parse_headings
from inverse_fem.io.units.spelling import Unit, parse_unit
from inverse_fem.report.data_labels import data_labels
from inverse_fem.study.data.paths import named_tables
from inverse_fem.study.setup import Setup


def convert_by_sensor(
    setup: Setup, readings: Readings, model: ForwardModel, data: Vector, deviations: Vector | None
) -> None:
    """Convert each sensor's entries of the data from its stated unit, in place. Collective.

    In an array, or in rows with places, a reading's sensor is known only once it has been matched.

    Args:
        setup: The problem.
        readings: What the files held.
        model: The model, in whose order the data is.
        data: This rank's entries, as converted from the file's own unit.
        deviations: Their standard deviations, if any are known.
    """
    tables = named_tables(setup.settings, "sensors")
    stated = {name: table for name, table in tables.items() if "unit" in table}
    if readings.sensor is not None or not stated:
        return
    units = setup.settings.units
    conversion = Conversion(units)
    names = setup.legend.sensors
    labels = data_labels(model)
    numbers = labels.get("sensor")
    readings.sensor_units = [readings.units.get("value", "")] * len(names)
    for name, table in stated.items():
        if numbers is None or name not in names:
            raise table.error("unit", "needs readings of that sensor; or set data.units.value")
        unit = parse_unit(table.text("unit"))
        if unit is None:
            raise table.error("unit", "is not understood")
        if "part" in labels:  # An oscillation of 1 °C is one of 1 K.
            unit = unit.as_difference()
        shared = setup.files.shared_quantity()
        written = _unit_of_file(readings, table)
        written = written and conversion.for_sensor(written, shared)
        zero, one = (0.0, 1.0) if written is None else units.convert(np.arange(2.0), written)
        entries = numbers == names.index(name) + 1
        where = str(table.error("unit", "")).strip()
        unconverted = (data[entries] - zero) / (one - zero)
        meant = conversion.for_sensor(unit.called(name), str(table.value("quantity", shared)))
        data[entries] = conversion.apply(unconverted, meant, None, where)
        if deviations is not None and _deviations_follow_values(readings):
            unconverted = deviations[entries] / (one - zero)
            deviations[entries] = conversion.apply(unconverted, unit, "difference", where)
        readings.sensor_units[names.index(name)] = units.unit_of(unit) or unit.text
    if len(set(readings.sensor_units)) > 1:
        readings.units.pop("value", None)


def _unit_of_file(readings: Readings, sensor: Settings) -> Unit | None:
    """Return the one unit from which all values were converted, if there was one."""
    found: dict[object, Unit | None] = {}
    for column in (column for source in readings.sources for column in source.columns):
        if column.role == "unit":
            raise _several_units(sensor)
        if column.role.startswith("value"):
            unit = parse_unit(column.unit)
            unit = unit and unit.called(column.heading)
            found[unit and (unit.powers, unit.multiple)] = unit
    if len(found) > 1:
        raise _several_units(sensor)
    return next(iter(found.values()), None)


def _several_units(sensor: Settings) -> InputError:
    return sensor.error("unit", "cannot replace the several units of the data; take it out")


def _deviations_follow_values(readings: Readings) -> bool:
    """Return whether the files give deviations, in the unit of the values or as shares of them."""
    columns = [column for source in readings.sources for column in source.columns]
    texts = [column.heading for column in columns if column.role == "std"]
    units = [heading.unit for heading in parse_headings(texts, [""] * len(texts))]
    has_own_unit = any(unit is not None and unit.name != "percent" for unit in units)
    return readings.deviations is not None and not has_own_unit
