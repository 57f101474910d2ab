"""From the columns of one table to its readings.

A long table has a column of values, and columns that say where and when each row was measured.
A wide table has a column for each sensor. A sensor's own table has just its times and values.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.units.spelling import Unit
from inverse_fem.study.data.channels import (
    Channel,
    Wanted,
    kind_of_sensor,
    long_channels,
    wide_channels,
)
from inverse_fem.study.data.columns import ColumnName, Columns
from inverse_fem.study.data.names import Names
from inverse_fem.study.data.readings import Indices, Readings, nearest_name
from inverse_fem.study.data.roles import (
    PATTERNS,
    find_roles,
    is_housekeeping,
    other_experiment,
    other_first_axis,
)
from inverse_fem.study.data.times import Times, find_times, time_blocks

COMPONENT_KEYS = ("u", "v", "w")
"""The keys of ``data.columns`` for a vector's components."""

_NO_MATCH = -1.0  # image correlation's "sigma" where it lost a point


@dataclass(frozen=True)
class Stated:
    """What ``[sensors.NAME]`` says of a sensor's readings: their unit, and their deviation."""

    unit: str | None = None
    deviation: float | str | None = None


def find_layouts(
    columns: Columns, wanted: Wanted, experiments: Names, by_clock: bool
) -> list["Layout"]:
    """One layout; or one for each block of a table that has several columns of times."""
    taken = set(wanted.claims(columns).values())
    taken |= {p for p in columns.positions if _is_sensor_heading(columns, p, wanted)}
    stated = (name for key, name in columns.options.columns.items() if key in COMPONENT_KEYS)
    taken |= {columns.require(name) for name in stated}
    roles = find_roles(columns, wanted.sensors, taken)
    is_long = bool(roles.keys() & {"x", "sensor"})
    blocks = [columns] if is_long else time_blocks(columns, taken)
    by_clock = by_clock or len(blocks) > 1
    return [Layout(block, wanted, experiments, dict(roles), taken, by_clock) for block in blocks]


def _is_sensor_heading(columns: Columns, position: int, wanted: Wanted) -> bool:
    """A sensor may be called "T" or "well", but "x" and "time" keep their roles."""
    heading = columns.headings[position]
    if not heading.name or heading.name in PATTERNS or heading.text == "t":
        return False
    return columns.is_numeric(position) and bool(wanted.sensors.exact(heading.text))


class Layout:
    """What each column of a table is.

    Attributes:
        times: Of its rows, if it has any. They must be settled before `readings` is called.
        strays: The columns of numbers that were taken for no sensor's, and are no logger's own.
    """

    def __init__(
        self,
        columns: Columns,
        wanted: Wanted,
        experiments: Names,
        roles: dict[str, int],
        taken: set[int],
        by_clock: bool,
    ) -> None:
        self.columns, self._wanted, self._roles = columns, wanted, roles
        self._experiments = experiments
        if "value" in roles:
            self._wanted = replace(wanted, variable=columns.headings[roles.pop("value")].text)
        self.times = self._find_times(taken, by_clock)
        self._add_other_roles(taken)
        self.strays: list[int] = []
        self._channels = self._find_channels()
        self._labels = self._read_labels()
        self._cells = self._cells_of("sensor")
        if self.times is not None:
            self.times.experiments = self._labels.get("experiment")
            self.times.records = self._records()

    def set_experiment(self, number: int) -> None:
        """Give all rows to one experiment, unless they say otherwise themselves."""
        rows = len(self.columns.table.rows)
        column = self._labels.setdefault("experiment", np.full(rows, float(number)))
        if self.times is not None:
            self.times.experiments = column

    def readings(self, stated: dict[str, Stated], own_deviations: bool) -> Iterator[Readings]:
        """The readings of each column.

        ``own_deviations`` lets a column such as "TC1 std" give the deviations of "TC1".
        """
        labels = dict(self._labels)
        units = {"length": self._unit_of_role("x"), "time": self._unit_of_role("time")}
        if self.times is not None and self.times.elapsed is not None:
            labels["time"] = self.times.elapsed
        own_deviations &= all(channel.deviations is not None for channel in self._channels)
        for channel in self._channels:
            channel = channel if own_deviations else replace(channel, deviations=None)
            part = Readings([self.columns.path], rows=self.columns.table.rows, labels=dict(labels))
            part.sources, part.units = [self.columns.source], dict(units)
            if channel.component is not None:
                part.labels["component"] = np.full(len(part.rows), float(channel.component))
            self._name_sensors(part, channel)
            self._read_values(part, channel, stated)
            yield self._complete(part)

    def _free(self) -> list[int]:
        used = {*self._roles.values(), *(self.times.positions if self.times else ())}
        return [position for position in self.columns.positions if position not in used]

    def _find_times(self, taken: set[int], by_clock: bool) -> Times | None:
        columns, variable = self.columns, self._wanted.variable
        free = [p for p in columns.positions if p not in taken and p not in self._roles.values()]
        values = [p for p in free if re.fullmatch(PATTERNS["value"], columns.headings[p].name)]
        if variable is not None:
            values = [
                p
                for p in free
                if Names([variable]).exact(columns.headings[p].text)
                and columns.headings[p].text != "t"
            ]
        free = [position for position in free if position not in values]
        return find_times(columns, free, bool(values or taken), by_clock)

    def _add_other_roles(self, taken: set[int]) -> None:
        columns, roles, wanted = self.columns, self._roles, self._wanted
        free = [position for position in self._free() if position not in taken]
        lacks_experiment = self._experiments and "experiment" not in roles
        if lacks_experiment and (position := other_experiment(columns, free)) is not None:
            roles["experiment"] = position
        is_named = taken or "sensor" in roles or wanted.namesake(columns)
        lacks_places = "x" not in roles and not is_named and len(free) > 1
        if lacks_places and (position := other_first_axis(columns, free)) is not None:
            roles["x"] = position

        # A section may be in x and z, and a profile in z alone.
        axes = [axis for axis in "xyz" if axis in roles]
        last = columns.table.values[:, roles[axes[-1]]] if axes else np.zeros(0)
        varies = len(np.unique(last[~np.isnan(last)])) > 1
        if varies and not ("x" not in roles and is_named):
            positions = [roles.pop(axis) for axis in axes]
            roles |= dict(zip("xyz", positions, strict=False))

    def _find_channels(self) -> list[Channel]:
        columns, wanted, free = self.columns, self._wanted, self._free()
        stated = columns.options.columns
        if vector := [key for key in COMPONENT_KEYS if key in stated and key not in wanted.columns]:
            sensor = None if self._is_long else wanted.namesake(columns)
            return [
                Channel(columns.require(stated[k]), sensor, COMPONENT_KEYS.index(k) + 1)
                for k in vector
            ]
        if self._is_long:
            cells = columns.labels(self._roles["sensor"])[0] if "sensor" in self._roles else []
            return long_channels(columns, free, wanted, cells)

        channels = wide_channels(columns, free, wanted)
        used = {p for channel in channels for p in (channel.position, channel.deviations)}
        spare = [p for p in free if p not in used and columns.is_numeric(p)]
        if channels or wanted.claims(columns):
            is_own = wanted.owners or all(wanted.namesake(columns) == c.sensor for c in channels)
            self.strays = [] if is_own else [p for p in spare if self._is_stray(p)]
            return channels
        return self._unnamed_channels(free, spare)

    def _is_stray(self, position: int) -> bool:
        words = self.columns.headings[position].words
        is_empty = np.isnan(self.columns.table.values[:, position]).all()
        return not (
            is_empty
            or is_housekeeping(self.columns, position)
            or self._wanted.sensors.within(words)
        )

    @property
    def _is_long(self) -> bool:
        return bool(self._roles.keys() & {"x", "sensor"})

    def _unnamed_channels(self, free: list[int], spare: list[int]) -> list[Channel]:
        """One column of values in the model's order; or headings that are not known as sensors."""
        columns, variable = self.columns, self._wanted.variable
        spare = [p for p in spare if not is_housekeeping(columns, p)] or spare
        values = [p for p in spare if re.fullmatch(PATTERNS["value"], columns.headings[p].name)]
        values = values if variable is None else [columns.require(variable)]
        if self._wanted.is_one_of_many and self._wanted.sensors and not self._experiments:
            advice = nearest_name(columns.path.stem, self._wanted.sensors.names)
            raise InputError(
                f"{columns.path}: neither its name nor a heading is a sensor's; {advice}"
            )
        if len(values) == 1:
            others = [p for p in free if p not in values and not is_housekeeping(columns, p)]
            if others and variable is None:
                raise InputError(
                    f"{columns.path}: no column says where the readings are from, and "
                    f"{columns.headings[others[0]].text!r} is not understood; call the columns "
                    "x, y and z, or sensor"
                )
            return [Channel(values[0])]
        if not spare:
            raise InputError(
                f"{columns.path}: call the readings' column 'value', or set data.variable"
            )
        return [Channel(position, columns.headings[position].text) for position in spare]

    def _read_labels(self) -> dict[str, Vector]:
        columns, roles = self.columns, self._roles
        labels = {a: columns.coordinate(roles[a], a, "length") for a in "xyz" if a in roles}
        for role, names in (("experiment", self._experiments), ("component", Names(list("xyz")))):
            if role in roles:
                labels[role] = self._numbered(roles[role], names)
                columns.record(roles[role], role, labels[role])
        return labels

    def _numbered(self, position: int, names: Names) -> Vector:
        """A column of numbers from 1, or of the names that stand for them."""
        cells, which = self.columns.labels(position)
        found = [names.find(cell) for cell in cells]
        if all(found):
            return np.array([names.names.index(name or "") + 1.0 for name in found])[which]
        if position in self.columns.table.text_columns and names:
            lost = found.index(None)
            why = f"{cells[lost]!r} is not known; {nearest_name(cells[lost], names.names)}"
            raise self.columns.table.error(int(np.argmax(which == lost)), why)
        return self.columns.table.quantities(position)

    def _cells_of(self, role: str) -> tuple[list[str], Indices] | None:
        if role not in self._roles:
            return None
        self.columns.record(self._roles[role], role)
        return self.columns.labels(self._roles[role])

    def _records(self) -> Indices | None:
        """Rows of one record follow each other in time."""
        keys = [*self._labels.values(), *([self._cells[1]] if self._cells else [])]
        if not keys or self.times is None or self.times.stamps is None:
            return None
        if self.times.stamps.days is not None and len(keys[0]) > 100_000:
            return self._cells[1] if self._cells else None
        return np.unique(np.nan_to_num(np.column_stack(keys)), axis=0, return_inverse=True)[
            1
        ].ravel()

    def _unit_of_role(self, role: str) -> str:
        used = (each for each in self.columns.source.columns if each.role == role)
        return next((each.converted_to or each.unit for each in used), "")

    def _name_sensors(self, part: Readings, channel: Channel) -> None:
        """Say whose each reading is, and of which kind if a table of places has several."""
        wanted, roles = self._wanted, self._roles
        kinds, kind = [self.columns.headings[channel.position].stem], np.zeros(len(part.rows), int)
        if "quantity" in roles:
            kinds, kind = self.columns.labels(roles["quantity"])
            is_stated = self.columns.headings[roles["quantity"]].name == "quantity"
            if (
                "x" in roles
                and len(kinds) > 1
                and (is_stated or "quantity" in self.columns.options.columns)
            ):
                part.quantities, part.quantity = kinds, kind
                self.columns.record(roles["quantity"], "quantity")

        if channel.sensor is not None:
            part.names, part.sensor = [channel.sensor], np.zeros(len(part.rows), np.intp)
        elif self._cells is not None and ("x" not in roles or wanted.sensors):
            cells, which = self._cells
            pairs, part.sensor = np.unique(which * len(kinds) + kind, return_inverse=True)
            for cell, own in ((cells[p // len(kinds)], kinds[p % len(kinds)]) for p in pairs):
                known = kind_of_sensor(wanted, cell, own) or wanted.sensors.find(cell)
                part.names.append(known or cell.removesuffix(".0"))
            if "x" in roles and not set(part.names) <= set(wanted.sensors.names):
                part.names, part.sensor = [], None

    def _read_values(self, part: Readings, channel: Channel, stated: dict[str, Stated]) -> None:
        """The values and deviations, converted group by group of rows that share a unit."""
        columns, position = self.columns, channel.position
        values = columns.numbers(position).copy()
        spread = self._deviation_column(
            channel, stated.get(channel.sensor or "", Stated()).deviation
        )
        deviations = None if spread is None else columns.numbers(spread).copy()
        if (
            deviations is not None
            and channel.component
            and spread is not None
            and columns.headings[spread].name == "sigma"
        ):
            values[deviations == _NO_MATCH] = np.nan  # it rates the match, in pixels
            spread = deviations = None

        part.sensor_units = [""] * len(part.names)
        units = self._units_by_rows(part, position, stated)
        for unit, rows in units:
            if spread is not None and deviations is not None:
                deviations[rows] = _deviations(
                    columns, spread, deviations[rows], values[rows], unit
                )
            values[rows] = columns.converted(values[rows], position, unit, None)
            for sensor in [] if part.sensor is None else np.unique(part.sensor[rows]):
                part.sensor_units[sensor] = columns.problem_unit(unit)
        unit = units[0][0] if len(units) == 1 else None
        part.values, part.units["value"] = values, columns.problem_unit(unit)
        role = f"sensor {channel.sensor}" if channel.sensor else "value"
        columns.record(
            position, role + f" {channel.component}" * bool(channel.component), values, unit
        )

        if spread is not None and deviations is not None:
            columns.record(spread, "std", deviations)
            for bad in np.flatnonzero(~(deviations > 0) & ~np.isnan(values))[:1]:
                raise part.error(bad, "the standard deviation must be a positive number")
            part.deviations = deviations

    def _deviation_column(self, channel: Channel, stated: float | ColumnName | None) -> int | None:
        if isinstance(stated, str):
            return self.columns.require(stated)
        if channel.deviations is not None:
            return channel.deviations
        shared = self._roles.get("std")
        return shared if shared in self.columns.positions else None

    def _units_by_rows(
        self, part: Readings, position: int, stated: dict[str, Stated]
    ) -> list[tuple[Unit | None, Indices | slice]]:
        """The units in a column of readings, each with its rows."""
        columns = self.columns
        texts, which = [""], np.zeros(len(part.rows), np.intp)
        if "unit" in self._roles and "value" not in columns.options.units:
            texts, which = columns.labels(self._roles["unit"])
            columns.record(self._roles["unit"], "unit")
        for number, name in enumerate(part.names):
            if text := stated.get(name, Stated()).unit:
                which[part.sensor == number] = len(texts)
                texts.append(text)
        found = []
        for number in np.unique(which):
            text = texts[number].strip("-")
            unit = columns.parsed_unit(text) if text else columns.unit(position)
            found.append((unit, np.flatnonzero(which == number)))
        return [(found[0][0], slice(None))] if len(found) == 1 else list(found)

    def _complete(self, part: Readings) -> Readings:
        """A row may lack its place or time only if it has no reading either."""
        assert part.values is not None
        lacking = np.zeros(len(part.rows), bool)
        for role, column in part.labels.items():
            for blank in np.flatnonzero(np.isnan(column) & ~np.isnan(part.values))[:1]:
                raise part.error(blank, f"the column '{role}' needs a number")
            lacking |= np.isnan(column)
        return part.select(~lacking) if lacking.any() else part


def _deviations(
    columns: Columns, position: int, given: Vector, values: Vector, of_values: Unit | None
) -> Vector:
    """Return deviations in the problem's units.

    A column without a unit has that of the ``values``, which are not yet converted. Deviations in
    per cent are shares of the values as the file has them, whatever the problem's zero is.
    """
    unit = columns.unit(position, "std") or of_values
    if unit is not None and unit.name == "percent" and not (of_values and of_values.same_as(unit)):
        return columns.converted(given / 100 * np.abs(values), position, of_values, "difference")
    return columns.converted(given, position, unit, "difference")
