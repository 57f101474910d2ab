"""This reads a table's values by its `Layout`, and converts them to the problem's units."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.instruments import INSTRUMENTS
from inverse_fem.io.tables.readings.from_pairs import read_pair, read_polar_deviations
from inverse_fem.io.tables.readings.readings import Readings
from inverse_fem.io.tables.roles.channels import Channel
from inverse_fem.io.tables.roles.columns import Columns, Indices
from inverse_fem.io.tables.roles.flags import unflagged_numbers
from inverse_fem.io.tables.roles.layout import Layout
from inverse_fem.io.tables.roles.recognition import states_quantity
from inverse_fem.io.units.spelling import Unit


@dataclass(frozen=True)
class SensorOptions:
    """This is what ``[sensors.NAME]`` says of a sensor's readings.

    Attributes:
        unit: Their unit, which replaces what the file says.
        deviation: Their standard deviation, or the heading of the column that gives it.
        quantity: What the sensor reads, if it says so itself.
    """

    unit: str | None = None
    deviation: float | str | None = None
    quantity: str = ""


@dataclass(frozen=True)
class _Deviations:
    """These are the standard deviations of a channel, and the column that they come from."""

    position: int
    values: Vector
    is_in_unit_of_values: bool = False


@dataclass(frozen=True)
class _Unconverted:
    """These are copies of a channel's numbers as the file has them, or of one part of those.

    Attributes:
        sizes: The moduli of the readings, of which a deviation in per cent is a share.
        unit: Returns the column's unit, and may warn of it.
        part: 1 for real parts and 2 for imaginary parts, if the readings are complex.
    """

    values: Vector
    sizes: Vector
    unit: Callable[[], Unit | None]
    deviations: _Deviations | None
    part: int | None = None


def read_channels(
    layout: Layout, sensors: Mapping[str, SensorOptions], use_sensor_deviations: bool
) -> Iterator[Readings]:
    """Yield the readings of each channel of a table, whose times must be settled.

    A channel of complex readings gives its real parts, and then its imaginary parts.

    Args:
        layout: What each column of the table is.
        sensors: What the problem file says of each sensor.
        use_sensor_deviations: Whether a column such as "TC1 std" gives the deviations of "TC1".
            It does so only if every channel has such a column.
    """
    columns = layout.columns
    labels = dict(layout.labels)
    if layout.times is not None and layout.times.elapsed is not None:
        labels["time"] = layout.times.elapsed
    units = {"length": _recorded_unit(columns, "x"), "time": _recorded_unit(columns, "time")}
    channels = layout.channels
    if not use_sensor_deviations or any(channel.deviations is None for channel in channels):
        channels = [replace(channel, deviations=None) for channel in channels]

    for channel in channels:
        pair = layout.pairs.get(channel.position)
        for numbers in _unconverted(layout, channel, sensors):
            readings = Readings(
                paths=[columns.path],
                rows=columns.table.rows,
                labels=dict(labels),
                units=dict(units),
                sources=[columns.source],
                has_lags=pair is not None and pair.kind == "lag",
                has_polar_deviations=pair is not None and pair.has_polar_deviations,
            )
            for name, number in (("component", channel.component), ("part", numbers.part)):
                if number is not None:
                    readings.labels[name] = np.full(len(readings.rows), float(number))
            _name_sensors(readings, layout, channel)
            _read_values(readings, layout, channel, sensors, numbers)
            yield _without_unlabelled_rows(readings)


def _recorded_unit(columns: Columns, role: str) -> str:
    """Return the unit that the column with a role has after conversion, or ""."""
    for column in columns.source.columns:
        if column.role == role:
            return column.converted_to or column.unit
    return ""


def _name_sensors(readings: Readings, layout: Layout, channel: Channel) -> None:
    """Say whose each reading is, and of which kind if a table of places has several."""
    columns = layout.columns
    wanted = layout.wanted
    has_places = "x" in layout.roles
    if "quantity" in layout.roles:
        position = layout.roles["quantity"]
        kinds, kind_of_row = columns.labels(position)
        if has_places and len(kinds) > 1 and states_quantity(columns, position):
            readings.quantities = kinds
            readings.quantity = kind_of_row
            columns.record(position, "quantity")
    else:
        kinds = [columns.headings[channel.position].stem]
        kind_of_row = np.zeros(len(readings.rows), np.intp)

    if channel.sensor is not None:
        readings.names = [channel.sensor]
        readings.sensor = np.zeros(len(readings.rows), np.intp)
        return
    if layout.sensor_cells is None or (has_places and not wanted.sensors):
        return

    # Each pair of a cell and a kind is one sensor.
    cells, cell_of_row = layout.sensor_cells
    pairs, pair_of_row = np.unique(cell_of_row * len(kinds) + kind_of_row, return_inverse=True)
    names = []
    for pair in pairs:
        cell = cells[pair // len(kinds)]
        kind = kinds[pair % len(kinds)]
        known = wanted.sensor_of_kind(cell, kind) or wanted.sensors.find(cell)
        names.append(known or cell.removesuffix(".0"))
    if not has_places or set(names) <= set(wanted.sensors.names):
        readings.names = names
        readings.sensor = pair_of_row


def _read_values(
    readings: Readings,
    layout: Layout,
    channel: Channel,
    sensors: Mapping[str, SensorOptions],
    numbers: _Unconverted,
) -> None:
    """Give readings their values and deviations, and convert each group of rows from its unit."""
    columns = layout.columns
    values = numbers.values
    deviations = numbers.deviations
    groups = _rows_by_unit(readings, layout, numbers.unit, sensors)
    if numbers.part is not None:  # An oscillation of 1 °C is one of 1 K.
        groups = [(unit and unit.as_difference(), rows) for unit, rows in groups]
    readings.sensor_units = [""] * len(readings.names)
    for unit, rows in groups:
        if deviations is not None and deviations.is_in_unit_of_values:
            listed = deviations.values[rows]
            deviations.values[rows] = columns.converted(
                listed, channel.position, unit, "difference"
            )
        elif deviations is not None:
            deviations.values[rows] = _converted_deviations(
                columns, deviations.position, deviations.values[rows], numbers.sizes[rows], unit
            )
        for quantity, part in _rows_by_quantity(readings, rows, layout, sensors):
            values[part] = columns.converted(values[part], channel.position, unit, None, quantity)
        if readings.sensor is not None:
            for sensor in np.unique(readings.sensor[rows]):
                readings.sensor_units[sensor] = columns.problem_unit(unit)

    common_unit = groups[0][0] if len(groups) == 1 else None
    readings.values = values
    readings.units["value"] = columns.problem_unit(common_unit)
    role = f"sensor {channel.sensor}" if channel.sensor else "value"
    if channel.component:
        role += f" {channel.component}"
    if numbers.part is None:
        columns.record(channel.position, role, values, common_unit)
    elif numbers.part == 1:
        columns.record(channel.position, role, unit=common_unit)

    if deviations is not None:
        if columns.headings[deviations.position].text in columns.source.unused or not numbers.part:
            columns.record(deviations.position, "std", deviations.values)
        is_wrong = ~(deviations.values > 0) & ~np.isnan(values)
        readings.refuse(is_wrong, "the standard deviation must be a positive number")
        readings.deviations = deviations.values


def _unconverted(
    layout: Layout, channel: Channel, sensors: Mapping[str, SensorOptions]
) -> list[_Unconverted]:
    """Return the numbers of a real channel, or those of each part of a complex one."""
    columns = layout.columns
    pair = layout.pairs.get(channel.position)
    if pair is None:
        values, deviations = _unconverted_values(layout, channel, sensors)
        unit = partial(columns.unit, channel.position)
        return [_Unconverted(values, np.abs(values), unit, deviations)]

    read = read_pair(columns, pair, layout.labels.get("frequency"))
    shared = _deviation_column(layout, channel, sensors)
    sizes = np.abs(read.values)
    parts = []
    for index, values in enumerate((read.values.real, read.values.imag)):
        position = pair.deviations[index] if pair.deviations else shared
        deviations = None
        if position is not None and pair.has_polar_deviations:
            listed = read_polar_deviations(
                columns, pair, index, sizes, layout.labels.get("frequency")
            )
            deviations = _Deviations(position, listed, is_in_unit_of_values=True)
        elif position is not None:
            deviations = _Deviations(position, columns.numbers(position).copy())
        parts.append(_Unconverted(values.copy(), sizes, lambda: read.unit, deviations, index + 1))
    return parts


def _unconverted_values(
    layout: Layout, channel: Channel, sensors: Mapping[str, SensorOptions]
) -> tuple[Vector, _Deviations | None]:
    """Return copies of a channel's values and deviations, as the file has them."""
    columns = layout.columns
    values = unflagged_numbers(columns, channel.position)
    position = _deviation_column(layout, channel, sensors)
    if position is None:
        return values, None
    deviations = columns.numbers(position).copy()
    if channel.component:
        for instrument in INSTRUMENTS:
            is_lost = instrument.lost_points(columns.headings[position], deviations)
            if is_lost is not None:
                values[is_lost] = np.nan
                return values, None
    return values, _Deviations(position, deviations)


def _deviation_column(
    layout: Layout, channel: Channel, sensors: Mapping[str, SensorOptions]
) -> int | None:
    """Return the column of deviations: the stated one, the channel's, or else the table's."""
    stated = sensors.get(channel.sensor or "", SensorOptions()).deviation
    if isinstance(stated, str):
        return layout.columns.require(stated)
    if channel.deviations is not None:
        return channel.deviations
    shared = layout.roles.get("std")
    return shared if shared in layout.columns.positions else None


def _rows_by_unit(
    readings: Readings,
    layout: Layout,
    of_column: Callable[[], Unit | None],
    sensors: Mapping[str, SensorOptions],
) -> list[tuple[Unit | None, Indices | slice]]:
    """Return the units in a channel, each with its rows.

    A sensor's stated unit wins over the row's cell in a column of units, and that over the heading.
    """
    columns = layout.columns
    if "unit" in layout.roles and "value" not in columns.options.units:
        texts, text_of_row = columns.labels(layout.roles["unit"])
        columns.record(layout.roles["unit"], "unit")
    else:
        texts = [""]
        text_of_row = np.zeros(len(readings.rows), np.intp)
    for number, name in enumerate(readings.names):
        stated = sensors.get(name, SensorOptions()).unit
        if stated:
            text_of_row[readings.sensor == number] = len(texts)
            texts.append(stated)

    groups: list[tuple[Unit | None, Indices | slice]] = []
    used = np.unique(text_of_row)
    for index in used:
        text = texts[index].strip("-")
        unit = columns.parsed_unit(text) if text else of_column()
        rows = slice(None) if len(used) == 1 else np.flatnonzero(text_of_row == index)
        groups.append((unit, rows))
    return groups


def _rows_by_quantity(
    readings: Readings, rows: Indices | slice, layout: Layout, sensors: Mapping[str, SensorOptions]
) -> list[tuple[str, Indices | slice]]:
    """Split some rows by what their sensors read, and return each quantity with its rows."""
    shared = layout.columns.options.quantity
    quantities = [sensors.get(name, SensorOptions()).quantity or shared for name in readings.names]
    if readings.sensor is None or len(set(quantities)) <= 1:
        return [(quantities[0] if quantities else shared, rows)]
    indices = np.arange(len(readings.rows))[rows]
    of_rows = np.array(quantities)[readings.sensor[indices]]
    return [(str(quantity), indices[of_rows == quantity]) for quantity in np.unique(of_rows)]


def _converted_deviations(
    columns: Columns, position: int, deviations: Vector, values: Vector, value_unit: Unit | None
) -> Vector:
    """Return deviations in the problem's units.

    A column without a unit has that of the ``values``, which are not yet converted. Deviations in
    per cent are shares of the values as the file has them, whatever the problem's zero is.
    """
    unit = columns.unit(position, "std") or value_unit
    if unit is not None and unit.name == "percent":
        values_are_percent = value_unit is not None and value_unit.same_as(unit)
        if not values_are_percent:
            deviations = deviations / 100 * np.abs(values)
            unit = value_unit
    return columns.converted(deviations, position, unit, "difference")


def _without_unlabelled_rows(readings: Readings) -> Readings:
    """Leave out the rows that lack a place or a time. They must have no value either."""
    assert readings.values is not None
    has_value = ~np.isnan(readings.values)
    is_unlabelled = np.zeros(len(readings.rows), bool)
    for role, column in readings.labels.items():
        readings.refuse(np.isnan(column) & has_value, f"the column '{role}' needs a number")
        is_unlabelled |= np.isnan(column)
    return readings.select(~is_unlabelled) if is_unlabelled.any() else readings
