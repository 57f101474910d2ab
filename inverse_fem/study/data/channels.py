"""Which columns of a table hold readings, and whose. None is taken where another could be meant."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables.headings import words_of
from inverse_fem.study.data.columns import ColumnName, Columns
from inverse_fem.study.data.names import Names
from inverse_fem.study.data.roles import PATTERNS, component_of, is_housekeeping, on_specimen

_STATE = re.compile(
    r"values?|readings?|t|temp|temperatur[ea]?|head|level|drawdown|pressure|conc|concentration"
)
_DEVIATION = re.compile(r"std|stdev|stddev|sd|sigma|deviation|uncertainty|unc|error|err")
_BY_PRODUCT = re.compile(r"min|max|minimum|maximum|uc|u95|ci|count|var|raw")


@dataclass(frozen=True)
class Channel:
    """A column of readings.

    Attributes:
        sensor: Whose they are; None if the rows say so, or nothing does.
        component: Of a vector, from 1.
        deviations: The column of their standard deviations.
    """

    position: int
    sensor: str | None = None
    component: int | None = None
    deviations: int | None = None


@dataclass(frozen=True)
class Wanted:
    """What the problem file says of the readings in one file.

    Attributes:
        sensors: All that have names.
        owners: The sensors that name this file as theirs.
        columns: The column of each sensor that names one.
        variable: The column of readings; or a word in the heading of each, in a wide table.
        is_one_of_many: Whether there are other files of readings.
    """

    sensors: Names
    owners: list[str] = field(default_factory=list)
    columns: dict[str, ColumnName] = field(default_factory=dict)
    variable: str | None = None
    is_one_of_many: bool = False

    def namesake(self, columns: Columns) -> str | None:
        """The sensor that a whole file belongs to: by the problem file, or by the file's name."""
        if self.owners:
            return self.owners[0] if len(self.owners) == 1 else None
        return self.sensors.find(columns.path.stem)

    def claims(self, columns: Columns) -> dict[str, int]:
        """The columns that the problem file gives to sensors."""
        owners = self.owners
        if not owners and self.is_one_of_many and (namesake := self.namesake(columns)):
            shared = list(self.columns.values()).count(self.columns.get(namesake, "")) > 1
            owners = [namesake] if shared else []
        find = columns.require if owners or not self.is_one_of_many else columns.find
        found = {s: find(name) for s, name in self.columns.items() if s in owners or not owners}
        return {sensor: p for sensor, p in found.items() if p is not None}


def long_channels(
    columns: Columns, free: list[int], wanted: Wanted, cells: list[str]
) -> list[Channel]:
    """The readings of a table whose rows say where they are from: by place, or by these names."""
    numeric = [position for position in free if columns.is_numeric(position)]
    if wanted.variable is not None:
        return [Channel(columns.require(wanted.variable))]
    kinds = [
        position
        for position in numeric
        if any(
            kind_of_sensor(wanted, cell, columns.headings[position].stem) for cell in cells[:100]
        )
    ]
    if kinds:
        return [Channel(position) for position in kinds]
    is_plain = any(re.fullmatch("values?", columns.headings[p].name) for p in numeric)
    if not is_plain and (vector := _vector(columns, numeric)):
        return vector
    return [Channel(value_column(columns, free, by_heading=True))]


def kind_of_sensor(wanted: Wanted, name: str, kind: str) -> str | None:
    """The sensor "P1 head", for the readings of the kind "head" at "P1"."""
    return wanted.sensors.exact(f"{name} {kind}") or wanted.sensors.exact(f"{kind} {name}")


def value_column(columns: Columns, free: list[int], by_heading: bool, key: str = "variable") -> int:
    """The one column that can hold the readings.

    ``by_heading`` lets a heading such as "temperature" win over those that name no state.
    """
    headings = columns.headings
    numeric = [position for position in free if columns.is_numeric(position)]
    found = [position for position in numeric if headings[position].name == "value"]
    found = found or [position for position in numeric if not is_housekeeping(columns, position)]
    named = [p for p in free if re.fullmatch(PATTERNS["value"], headings[p].name)]
    if not found and len(free) == 1:
        found = numeric
    if by_heading and set(named) & set(found):
        found = [p for p in found if p in named or _STATE.fullmatch(headings[p].stem)]
    for position in free:  # a column of readings that is full of faults must not be passed over
        is_broken = position not in numeric and _STATE.fullmatch(headings[position].stem)
        if is_broken and not any(headings[each].name == "value" for each in found):
            columns.table.numbers([position])

    remedy = f"call the readings' column 'value', or set {columns.options.key(key)}"
    if len(found) > 1:
        raise columns.rivals(found, "the readings", remedy)
    if not found:
        listed = ", ".join(repr(heading.text) for heading in headings[:10])
        raise InputError(f"{columns.path}: no readings are among {listed}; {remedy}")
    return found[0]


def wide_channels(columns: Columns, free: list[int], wanted: Wanted) -> list[Channel]:
    """The readings of a table with a column for each sensor, or of one sensor's own table."""
    claims = wanted.claims(columns)
    free = [position for position in free if position not in claims.values()]
    channels = [Channel(p, sensor) for sensor, p in claims.items() if p in columns.positions]
    for sensor, positions in _by_sensor(columns, free, wanted).items():
        if sensor not in wanted.columns and (sensor in wanted.owners or not wanted.owners):
            channels += _sensor_channels(columns, sensor, positions, wanted)
    if channels or claims:
        return channels

    alone = wanted.sensors.names[0] if len(wanted.sensors) == 1 else None
    if not (sensor := wanted.namesake(columns) or alone or ""):
        return []
    if wanted.variable is not None:
        return [Channel(columns.require(wanted.variable), sensor)]
    vector = _vector(columns, [position for position in free if columns.is_numeric(position)])
    if vector:
        return [Channel(each.position, sensor, each.component) for each in vector]
    return [Channel(value_column(columns, free, by_heading=False), sensor)]


def _by_sensor(columns: Columns, free: list[int], wanted: Wanted) -> dict[str, list[int]]:
    """The columns whose headings are, or hold, each sensor's name."""
    found = defaultdict(list)
    for position in free:
        heading = columns.headings[position]
        sensor = wanted.sensors.exact(heading.text) or wanted.sensors.exact(heading.stem)
        if not sensor and columns.is_numeric(position):
            sensor = wanted.sensors.within(heading.words)
            others = set(heading.words) - set(words_of(sensor or ""))
            sensor = None if is_housekeeping(columns, position, others) else sensor
        if sensor and heading.name:
            found[sensor].append(position)
    return found


def _sensor_channels(
    columns: Columns, sensor: str, found: list[int], wanted: Wanted
) -> list[Channel]:
    """Of the columns that name a sensor, that of its readings; or one for each component."""
    own = {*words_of(sensor), "".join(words_of(sensor))}
    rest = {p: [word for word in columns.headings[p].words if word not in own] for p in found}
    spreads = [position for position in found if any(map(_DEVIATION.fullmatch, rest[position]))]
    found = [position for position in found if position not in spreads]
    if wanted.variable is not None:
        variable = Names([wanted.variable])
        found = [
            p
            for p in found
            if variable.exact(columns.headings[p].text) or _holds(rest[p], wanted.variable)
        ]
    found = [p for p in found if not any(map(_BY_PRODUCT.fullmatch, rest[p]))] or found
    found = [position for position in found if not rest[position]] or found

    components = [component_of("_".join(rest[position])) for position in found]
    if len(found) > 1 and all(components) and len(set(components)) == len(found):
        return [Channel(p, sensor, c[1]) for p, c in zip(found, components, strict=True) if c]
    if len(found) > 1:
        remedy = f"set {columns.options.key('variable')} to a word of the right heading"
        raise columns.rivals(found, f"the sensor {sensor!r}", f"{remedy}, or name its column")
    return [Channel(p, sensor, deviations=spreads[0] if len(spreads) == 1 else None) for p in found]


def _holds(words: list[str], text: str) -> bool:
    return set(words_of(text)) <= set(words)


def _vector(columns: Columns, numeric: list[int]) -> list[Channel]:
    """The components of a displacement or a velocity, if two or three columns are headed so."""
    components = {position: component_of(columns.headings[position].stem) for position in numeric}
    ways = defaultdict(list)
    for position in on_specimen(
        columns, [position for position in numeric if components[position]]
    ):
        way, number = components[position] or (0, 0)
        ways[way].append(Channel(position, component=number))
    vectors = [each for each in ways.values() if {1, 2} <= {channel.component for channel in each}]
    firsts = [channel.position for each in vectors for channel in each if channel.component == 1]
    if len(firsts) > 1:
        remedy = f"set {columns.options.key('columns')} = {{ u = …, v = … }}"
        raise columns.rivals(firsts, "the first component", remedy)
    return vectors[0] if vectors else []
