"""This finds the columns of a table that hold readings, and the sensors that they belong to.

No column is taken where another could be meant.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.names import Names, nearest_name
from inverse_fem.io.tables.roles.options import ColumnName
from inverse_fem.io.tables.roles.recognition import (
    ROLES,
    SAMPLE_NAMES,
    component_of,
    is_housekeeping,
    on_specimen,
)
from inverse_fem.io.tables.typed.headings import words_of

COMPONENT_KEYS = ("u", "v", "w")
"""These keys of ``data.columns`` name the columns of a vector's components."""

_STATE = re.compile(
    r"values?|readings?|t|temp|temperatur[ea]?|head|level|drawdown|pressure|conc|concentration"
)
"""Such a heading names something that a model's state could be."""

DEVIATION = re.compile(r"std|stdev|stddev|sd|sigma|deviation|uncertainty|unc|error|err")
"""Beside a sensor's name, such a word heads its standard deviations."""

_BY_PRODUCT = re.compile(r"min|max|minimum|maximum|uc|u95|ci|count|var|raw")
"""Beside a sensor's name, such a word heads something other than its readings."""


@dataclass(frozen=True)
class Channel:
    """A channel is a column of readings.

    Attributes:
        position: The column.
        sensor: The sensor that they belong to. It is None if the rows say so, or nothing does.
        component: The component of a vector, from 1.
        deviations: The column of their standard deviations.
    """

    position: int
    sensor: str | None = None
    component: int | None = None
    deviations: int | None = None


@dataclass(frozen=True)
class Wanted:
    """This is what the problem file says of the readings in one file.

    Attributes:
        sensors: All the sensors that have names.
        owners: The sensors that name this file as theirs.
        columns: The column of each sensor that names one.
        variable: The column of readings, or in a wide table a word in the heading of each.
        is_one_of_many: Whether there are other files of readings.
        oscillates: Whether the problem is known to have frequencies, and so complex readings.
    """

    sensors: Names
    owners: list[str] = field(default_factory=list)
    columns: dict[str, ColumnName] = field(default_factory=dict)
    variable: str | None = None
    is_one_of_many: bool = False
    oscillates: bool = False

    def sensor_of_file(self, columns: Columns) -> str | None:
        """Return the sensor that a whole file belongs to, by the problem file or by its name."""
        if self.owners:
            return self.owners[0] if len(self.owners) == 1 else None
        return self.sensors.find(columns.path.stem)

    def sensor_of_kind(self, place: str, kind: str) -> str | None:
        """Return the sensor "P1 head" for the readings of the kind "head" at "P1", or None."""
        return self.sensors.exact(f"{place} {kind}") or self.sensors.exact(f"{kind} {place}")

    def stated_columns(self, columns: Columns) -> dict[str, int]:
        """Return the columns of this file that the problem file gives to sensors."""
        owners = self.owners or self._owners_by_file_name(columns)
        may_be_elsewhere = self.is_one_of_many and not owners
        found = {}
        for sensor, name in self.columns.items():
            if owners and sensor not in owners:
                continue
            position = columns.find(name) if may_be_elsewhere else columns.require(name)
            if position is not None:
                found[sensor] = position
        return found

    def _owners_by_file_name(self, columns: Columns) -> list[str]:
        """Where several sensors name the same column, each file's name says whose it is."""
        sensor = self.sensor_of_file(columns) if self.is_one_of_many else None
        if not sensor:
            return []
        is_shared = list(self.columns.values()).count(self.columns.get(sensor, "")) > 1
        return [sensor] if is_shared else []


def stated_components(columns: Columns, wanted: Wanted, is_long: bool) -> list[Channel]:
    """Return the components of a vector, if ``data.columns`` names their columns."""
    stated = columns.options.columns
    sensor = None if is_long else wanted.sensor_of_file(columns)
    return [
        Channel(columns.require(stated[key]), sensor, component=number)
        for number, key in enumerate(COMPONENT_KEYS, start=1)
        if key in stated and key not in wanted.columns
    ]


def long_channels(
    columns: Columns, free: list[int], wanted: Wanted, places: list[str]
) -> list[Channel]:
    """Return the channels of a table whose rows give coordinates, or name one of ``places``."""
    if wanted.variable is not None:
        return [Channel(columns.require(wanted.variable))]
    numeric = columns.numeric(free)

    one_for_each_kind = []
    for position in numeric:
        kind = columns.headings[position].stem
        if any(wanted.sensor_of_kind(place, kind) for place in places[:SAMPLE_NAMES]):
            one_for_each_kind.append(Channel(position))
    if one_for_each_kind:
        return one_for_each_kind

    if not columns.named_like("values?", numeric):
        components = _vector_channels(columns, numeric)
        if components:
            return components
    return [Channel(value_column(columns, free, by_heading=True))]


def wide_channels(columns: Columns, free: list[int], wanted: Wanted) -> list[Channel]:
    """Return the channels of a table with a column for each sensor, or of one sensor's table."""
    stated = wanted.stated_columns(columns)
    free = [position for position in free if position not in stated.values()]
    channels = [
        Channel(position, sensor)
        for sensor, position in stated.items()
        if position in columns.positions
    ]
    for sensor, positions in _columns_by_sensor(columns, free, wanted.sensors).items():
        may_be_here = sensor in wanted.owners or not wanted.owners
        if may_be_here and sensor not in wanted.columns:
            channels += _sensor_channels(columns, sensor, positions, wanted.variable)
    if channels or stated:
        return channels
    return _whole_file_channels(columns, free, wanted)


def unnamed_channels(columns: Columns, free: list[int], wanted: Wanted) -> list[Channel]:
    """Return the channels of a table in which no heading is known as a sensor's.

    That is one column of values in the model's order, or else a sensor for each heading.
    """
    numeric = columns.numeric(free)
    numeric = _without_housekeeping(columns, numeric) or numeric
    if wanted.variable is not None:
        return [Channel(columns.require(wanted.variable))]

    values = columns.named_like(ROLES["value"], numeric)
    if len(values) == 1:
        others = [position for position in free if position not in values]
        unexplained = _without_housekeeping(columns, others)
        if unexplained:
            raise InputError(
                f"{columns.path}: no column says where the readings are from, and "
                f"{columns.headings[unexplained[0]].text!r} is not understood; call the columns "
                "x, y and z, or sensor"
            )
        return [Channel(values[0])]
    if not numeric:
        raise InputError(f"{columns.path}: call the readings' column 'value', or set data.variable")
    return [Channel(position, columns.headings[position].text) for position in numeric]


def no_sensor_error(columns: Columns, wanted: Wanted) -> InputError:
    """Return the error for one of several files that belongs to none of the sensors."""
    advice = nearest_name(columns.path.stem, wanted.sensors.names)
    return InputError(f"{columns.path}: neither its name nor a heading is a sensor's; {advice}")


def value_column(columns: Columns, free: list[int], by_heading: bool, key: str = "variable") -> int:
    """Return the one column that can hold the readings.

    Args:
        columns: The table.
        free: The columns that have no other role.
        by_heading: Whether a heading such as "temperature" wins over those that name no state.
        key: The key with which the user can name the column, for messages.
    """
    headings = columns.headings
    numeric = columns.numeric(free)
    states = [position for position in free if _STATE.fullmatch(headings[position].stem)]
    called_value = columns.named_like("value", numeric)
    found = called_value or _without_housekeeping(columns, numeric)
    if not found and len(free) == 1:
        found = numeric
    named = columns.named_like(ROLES["value"], found)
    if by_heading and named:
        found = [position for position in found if position in named or position in states]

    # A column of readings that is mostly text must not be passed over; `numbers` refuses it.
    broken = [position for position in states if position not in numeric]
    if broken and not called_value:
        columns.table.numbers(broken)

    remedy = f"call the readings' column 'value', or set {columns.options.key(key)}"
    if len(found) > 1:
        raise columns.rivals(found, "the readings", remedy)
    if not found:
        listed = ", ".join(repr(heading.text) for heading in headings[:10])
        raise InputError(f"{columns.path}: no readings are among {listed}; {remedy}")
    return found[0]


def _without_housekeeping(columns: Columns, positions: list[int]) -> list[int]:
    return [position for position in positions if not is_housekeeping(columns, position)]


def _whole_file_channels(columns: Columns, free: list[int], wanted: Wanted) -> list[Channel]:
    """Return the channels of a file that belongs to one sensor, or none if it does not."""
    sensor = wanted.sensor_of_file(columns)
    if not sensor and len(wanted.sensors) == 1:
        sensor = wanted.sensors.names[0]
    if not sensor:
        return []
    if wanted.variable is not None:
        return [Channel(columns.require(wanted.variable), sensor)]
    components = _vector_channels(columns, columns.numeric(free))
    if components:
        return [replace(channel, sensor=sensor) for channel in components]
    return [Channel(value_column(columns, free, by_heading=False), sensor)]


def _columns_by_sensor(columns: Columns, free: list[int], sensors: Names) -> dict[str, list[int]]:
    """Return the columns whose headings are, or hold, each sensor's name."""
    found = defaultdict(list)
    for position in free:
        heading = columns.headings[position]
        sensor = sensors.exact(heading.text) or sensors.exact(heading.stem)
        if not sensor and columns.is_numeric(position):
            sensor = sensors.within(heading.words)
            other_words = set(heading.words) - set(words_of(sensor or ""))
            if is_housekeeping(columns, position, other_words):
                continue
        if sensor and heading.name:
            found[sensor].append(position)
    return found


def _sensor_channels(
    columns: Columns, sensor: str, positions: list[int], variable: str | None
) -> list[Channel]:
    """Of the columns that name a sensor, return that of its readings, or one for each component."""
    name_words = {*words_of(sensor), "".join(words_of(sensor))}
    other_words = {
        position: [word for word in columns.headings[position].words if word not in name_words]
        for position in positions
    }

    def has_word(position: int, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, other_words[position]))

    deviations = [position for position in positions if has_word(position, DEVIATION)]
    found = [position for position in positions if position not in deviations]
    if variable is not None:
        found = [
            position
            for position in found
            if Names([variable]).exact(columns.headings[position].text)
            or set(words_of(variable)) <= set(other_words[position])
        ]
    found = [position for position in found if not has_word(position, _BY_PRODUCT)] or found
    found = [position for position in found if not other_words[position]] or found
    if len(found) <= 1:
        deviation = deviations[0] if len(deviations) == 1 else None
        return [Channel(position, sensor, deviations=deviation) for position in found]

    channels = {}
    for position in found:
        component = component_of("_".join(other_words[position]))
        if component is None or component in channels:
            key = columns.options.key("variable")
            remedy = f"set {key} to a word of the right heading, or name its column"
            raise columns.rivals(found, f"the sensor {sensor!r}", remedy)
        _, number = component
        channels[component] = Channel(position, sensor, component=number)
    return list(channels.values())


def _vector_channels(columns: Columns, numeric: list[int]) -> list[Channel]:
    """Return the components of a displacement or a velocity, if columns are headed so."""
    components = {}
    for position in numeric:
        component = component_of(columns.headings[position].stem)
        if component is not None:
            components[position] = component

    by_style = defaultdict(list)
    for position in on_specimen(columns, list(components)):
        style, number = components[position]
        by_style[style].append(Channel(position, component=number))
    vectors = [
        vector
        for vector in by_style.values()
        if {1, 2} <= {channel.component for channel in vector}
    ]
    firsts = [
        channel.position for vector in vectors for channel in vector if channel.component == 1
    ]
    if len(firsts) > 1:
        remedy = f"set {columns.options.key('columns')} = {{ u = …, v = … }}"
        raise columns.rivals(firsts, "the first component", remedy)
    return vectors[0] if vectors else []
