"""This finds a table's `Layout`: what each of its columns is.

A *long* table has a column of values, and columns that say where and when each row was measured.
A *wide* table has a column for each sensor. One sensor's table has just its times and values.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.clocks.order import Records
from inverse_fem.io.tables.clocks.times import Times, find_times, time_blocks
from inverse_fem.io.tables.roles.channels import (
    COMPONENT_KEYS,
    Channel,
    Wanted,
    long_channels,
    no_sensor_error,
    stated_components,
    unnamed_channels,
    wide_channels,
)
from inverse_fem.io.tables.roles.columns import Columns, Indices
from inverse_fem.io.tables.roles.excitation import (
    find_excitation,
    read_excitation,
    with_receivers_as_axes,
)
from inverse_fem.io.tables.roles.names import Names, nearest_name
from inverse_fem.io.tables.roles.options import ColumnName
from inverse_fem.io.tables.roles.pairs import Pair, find_pairs
from inverse_fem.io.tables.roles.recognition import (
    AXES,
    ROLES,
    find_roles,
    is_housekeeping,
    other_experiment,
    other_first_axis,
)


@dataclass
class Layout:
    """A layout says what each column of a table is.

    Attributes:
        columns: The table.
        wanted: What the problem file says of its readings.
        roles: The column of each role that it has, such as "x", "sensor" or "std".
        times: The times of its rows, if it has any. A `Clock` must settle them before use.
        channels: The columns of readings.
        strays: The columns of numbers that are neither a sensor's nor about the logger.
        labels: Each row's "x", "y" and "z", and its "experiment" and "component" from 1, and its
            "frequency", "source_x", "source_y" and "source_z".
        pairs: The columns behind each one that stands for complex readings.
        sensor_cells: The distinct cells of the column of sensors, and which of them each row has.
    """

    columns: Columns
    wanted: Wanted
    roles: dict[str, int]
    times: Times | None
    channels: list[Channel] = field(default_factory=list)
    strays: list[int] = field(default_factory=list)
    labels: dict[str, Vector] = field(default_factory=dict)
    sensor_cells: tuple[list[str], Indices] | None = None
    pairs: dict[int, Pair] = field(default_factory=dict)

    def free_columns(self) -> list[int]:
        """Return the columns that have no role and give no times."""
        used = set(self.roles.values())
        if self.times is not None:
            used.update(self.times.positions)
        return [position for position in self.columns.positions if position not in used]

    def set_experiment(self, number: int) -> None:
        """Give all rows to one experiment, unless they say otherwise themselves."""
        if "experiment" not in self.labels:
            self.labels["experiment"] = np.full(len(self.columns.table.rows), float(number))
        if self.times is not None:
            self.times.experiments = self.labels["experiment"]


def find_layouts(
    columns: Columns, wanted: Wanted, experiments: Names, by_clock: bool
) -> list[Layout]:
    """Return a table's layout, or one for each block if it has several columns of times.

    Args:
        columns: The table.
        wanted: What the problem file says of its readings.
        experiments: The names of the problem's experiments.
        by_clock: Whether a clock wins over a column of elapsed times, as it does to align files.
    """
    if not columns.table.columns:
        wanted = _assign_by_position(columns, wanted)
    columns, pairs = find_pairs(columns, wanted)
    taken = _known_readings(columns, wanted)
    may_oscillate = bool(pairs) or wanted.oscillates
    excitation = find_excitation(columns, taken | set(pairs), by_heading=may_oscillate)
    columns = columns.view(
        [place for place in columns.positions if place not in excitation.values()]
    )
    if may_oscillate:
        columns = with_receivers_as_axes(columns)
    roles = find_roles(columns, wanted.sensors, taken | set(pairs))
    if "value" in roles:
        wanted = replace(wanted, variable=columns.headings[roles.pop("value")].text)
    blocks = [columns] if _is_long(roles) else time_blocks(columns, taken)

    layouts = []
    for block in blocks:
        not_times = taken | set(roles.values()) | set(pairs)
        has_readings = bool(taken or pairs)
        times = _find_times(block, wanted, not_times, has_readings, by_clock or len(blocks) > 1)
        layout = Layout(block, wanted, dict(roles), times, pairs=pairs)
        _add_other_roles(layout, taken, experiments)
        _find_channels(layout, experiments)
        _require_one_kind(layout)
        _read_excitation(layout, excitation)
        _read_labels(layout, experiments)
        layouts.append(layout)
    return layouts


def _is_long(roles: dict[str, int]) -> bool:
    return "x" in roles or "sensor" in roles


def _assign_by_position(columns: Columns, wanted: Wanted) -> Wanted:
    """Read a table without a header as the time, then one sensor or all in their order."""
    stated = columns.options.columns
    if not stated.keys() & {"time", "x", "sensor", "frequency"} and not columns.table.holds_clock(
        0
    ):
        stated = stated | {"time": 1}
        columns.options = replace(columns.options, columns=stated)

    numeric = columns.numeric(columns.positions[1:])
    has_stated_columns = bool(wanted.columns or stated.keys() - {"time"})
    if has_stated_columns or len(numeric) <= 1 or wanted.sensor_of_file(columns):
        return wanted
    names = wanted.sensors.names or [str(number + 1) for number in range(len(numeric))]
    if len(names) != len(numeric) or stated.get("time", 1) != 1:
        remedy = "add one, or give the columns' numbers in data.columns"
        raise InputError(f"{columns.path} has no header to say whose readings it holds; {remedy}")
    numbers: dict[str, ColumnName] = {
        name: position + 1 for name, position in zip(names, numeric, strict=True)
    }
    return replace(wanted, columns=numbers)


def _known_readings(columns: Columns, wanted: Wanted) -> set[int]:
    """Return the columns that surely hold readings, so that they can have no other role."""
    taken = set(wanted.stated_columns(columns).values())
    for position in columns.numeric(columns.positions):
        heading = columns.headings[position]
        # A sensor may be called "T" or "well", but "x" and "time" keep their roles.
        is_reserved = not heading.name or heading.name in ROLES or heading.text == "t"
        if not is_reserved and wanted.sensors.exact(heading.text):
            taken.add(position)
    for key, name in columns.options.columns.items():
        if key in COMPONENT_KEYS:
            taken.add(columns.require(name))
    return taken


def _find_times(
    columns: Columns, wanted: Wanted, excluded: set[int], has_readings: bool, by_clock: bool
) -> Times | None:
    """Find the times among the columns that are neither ``excluded`` nor headed as values."""
    free = [position for position in columns.positions if position not in excluded]
    if wanted.variable is None:
        values = columns.named_like(ROLES["value"], free)
    else:
        variable = Names([wanted.variable])
        texts = {position: columns.headings[position].text for position in free}
        # Beside the variable "T", the column "t" is the time.
        values = [
            position for position, text in texts.items() if text != "t" and variable.exact(text)
        ]
    free = [position for position in free if position not in values]
    return find_times(columns, free, has_readings or bool(values), by_clock)


def _add_other_roles(layout: Layout, taken: set[int], experiments: Names) -> None:
    """Fill the roles that the table needs but lacks from less usual headings."""
    columns = layout.columns
    roles = layout.roles
    free = [position for position in layout.free_columns() if position not in taken]
    if experiments and "experiment" not in roles:
        experiment = other_experiment(columns, free)
        if experiment is not None:
            roles["experiment"] = experiment

    names_sensors = bool(taken or "sensor" in roles or layout.wanted.sensor_of_file(columns))
    if "x" not in roles and not names_sensors and len(free) > 1:
        first_axis = other_first_axis(columns, free)
        if first_axis is not None:
            roles["x"] = first_axis
    if "x" in roles or not names_sensors:
        _close_up_axes(columns, roles)


def _close_up_axes(columns: Columns, roles: dict[str, int]) -> None:
    """Take a section in x and z for one in x and y, and a profile in z for one in x."""
    axes = [axis for axis in AXES if axis in roles]
    if not axes:
        return
    last = columns.table.values[:, roles[axes[-1]]]
    varies = len(np.unique(last[~np.isnan(last)])) > 1
    if varies:
        positions = [roles.pop(axis) for axis in axes]
        roles.update(zip(AXES, positions, strict=False))


def _find_channels(layout: Layout, experiments: Names) -> None:
    """Set a layout's channels and its strays."""
    columns = layout.columns
    wanted = layout.wanted
    free = layout.free_columns()
    is_long = _is_long(layout.roles)
    layout.channels = stated_components(columns, wanted, is_long)
    if layout.channels:
        return
    if is_long:
        places = columns.labels(layout.roles["sensor"])[0] if "sensor" in layout.roles else []
        paired = [position for position in free if position in layout.pairs]
        layout.channels = long_channels(columns, paired or free, wanted, places)
        return

    layout.channels = wide_channels(columns, free, wanted)
    if layout.channels or wanted.stated_columns(columns):
        layout.strays = _strays(layout)
    elif wanted.is_one_of_many and wanted.sensors and not experiments:
        raise no_sensor_error(columns, wanted)
    else:
        layout.channels = unnamed_channels(columns, free, wanted)


def _strays(layout: Layout) -> list[int]:
    """Return the unused columns of a wide table that could be a sensor's, under a misspelt name."""
    columns = layout.columns
    wanted = layout.wanted
    sensor_of_file = wanted.sensor_of_file(columns)
    if wanted.owners or all(channel.sensor == sensor_of_file for channel in layout.channels):
        return []
    used = {channel.position for channel in layout.channels}
    used_as_deviations = {channel.deviations for channel in layout.channels}
    strays = []
    for position in columns.numeric(layout.free_columns()):
        if position in used or position in used_as_deviations:
            continue
        is_empty = np.isnan(columns.table.values[:, position]).all()
        names_sensor = wanted.sensors.within(columns.headings[position].words)
        if not (is_empty or names_sensor or is_housekeeping(columns, position)):
            strays.append(position)
    return strays


def _require_one_kind(layout: Layout) -> None:
    """Refuse a real channel beside complex ones. It has most likely lost its other column."""
    positions = [channel.position for channel in layout.channels]
    single = [position for position in positions if position not in layout.pairs]
    if single and len(single) < len(positions):
        heading = layout.columns.headings[single[0]].text
        why = "has no column for its phase or its other part, as the other readings have"
        raise InputError(f"{layout.columns.path}: {heading!r} {why}")


def _read_excitation(layout: Layout, roles: dict[str, int]) -> None:
    """Read each row's frequency and source, unless only headings say so beside real readings."""
    is_complex = any(channel.position in layout.pairs for channel in layout.channels)
    if not (is_complex or layout.wanted.oscillates):
        stated = layout.columns.options.columns
        roles = {role: position for role, position in roles.items() if role in stated}
    layout.labels |= read_excitation(layout.columns, roles)


def _read_labels(layout: Layout, experiments: Names) -> None:
    """Read the columns that say where each row is from, and tell the times their records."""
    columns = layout.columns
    roles = layout.roles
    for axis in AXES:
        if axis in roles:
            layout.labels[axis] = columns.coordinate(roles[axis], axis, "length")
    for role, names in (("experiment", experiments), ("component", Names(AXES))):
        if role in roles:
            layout.labels[role] = _as_numbers_from_1(columns, roles[role], names)
            columns.record(roles[role], role, layout.labels[role])
    if "sensor" in roles:
        columns.record(roles["sensor"], "sensor")
        layout.sensor_cells = columns.labels(roles["sensor"])
    if layout.times is not None:
        layout.times.experiments = layout.labels.get("experiment")
        layout.times.records = _records(layout)


def _as_numbers_from_1(columns: Columns, position: int, names: Names) -> Vector:
    """Read a column of numbers from 1, or of the names that stand for them."""
    cells, which = columns.labels(position)
    found = [names.find(cell) for cell in cells]
    if all(found):
        numbers = [names.names.index(name) + 1.0 for name in found if name]
        return np.array(numbers)[which]
    if names and position in columns.table.text_columns:
        unknown = found.index(None)
        why = f"{cells[unknown]!r} is not known; {nearest_name(cells[unknown], names.names)}"
        raise columns.table.error(int(np.argmax(which == unknown)), why)
    return columns.table.quantities(position)


def _records(layout: Layout) -> Records:
    """Number the records of a table: its rows with one sensor, one place and one quantity."""
    keys: list[Vector | Indices] = list(layout.labels.values())
    if layout.sensor_cells is not None:
        keys.append(layout.sensor_cells[1])
    if "quantity" in layout.roles:
        keys.append(layout.columns.labels(layout.roles["quantity"])[1])
    records = None
    for key in keys:
        distinct, numbers = np.unique(key, return_inverse=True)
        if records is not None:
            _, numbers = np.unique(records * len(distinct) + numbers, return_inverse=True)
        records = numbers
    return records
