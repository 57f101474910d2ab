"""This makes readings of NPY, NPZ and MAT files, and of tables without a header."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.io.arrays import (
    fit_shape,
    is_npy,
    read_complex_array,
    read_entries,
    read_variables,
    table_matrix,
)
from inverse_fem.io.sources import Column, Source
from inverse_fem.io.tables.readings.readings import ArrayReader, Readings
from inverse_fem.io.tables.roles.columns import UNIT_KEYS, Columns, Indices
from inverse_fem.io.tables.roles.conversion import Conversion
from inverse_fem.io.tables.roles.gaps import with_gaps
from inverse_fem.io.tables.roles.options import Options
from inverse_fem.io.tables.roles.recognition import ROLES, names_role
from inverse_fem.io.tables.typed.headings import column_name, parse_headings
from inverse_fem.io.units.spelling import Unit, parse_unit

_ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
"""A file with one of these suffixes holds arrays, and any other holds a table."""

_LABELS = ("time", "experiment", "x", "y", "z", "component")
"""Arrays with these roles say where and when the values were measured."""

_UNITS = {
    "time": ("time", "time"),
    "x": ("length", "length"),
    "y": ("length", "length"),
    "z": ("length", "length"),
    "value": ("value", None),
    "std": ("value", "difference"),
}
"""Each role has its key in ``data.units``, and the ``like`` of `Units.convert`."""


_KINDS: dict[type, str] = {float: "real", complex: "complex"}
"""Messages call the two kinds of number so."""


def holds_arrays(path: Path) -> bool:
    """Return whether a file holds arrays, and not a table."""
    return path.suffix.lower() in _ARRAY_SUFFIXES


class ArrayFile:
    """The file has arrays named like the columns of a long table, or one array and its times."""

    def __init__(self, path: Path, options: Options, conversion: Conversion) -> None:
        self._path = path
        self._options = options
        self._conversion = conversion
        self._source = Source(path, "readings", rows=0)
        self._headings: dict[str, str] = {}
        self._units: dict[str, str] = {}

    def readings(self, variable: str | None) -> Readings:
        """Return what the file holds. ``variable`` names the array of values."""
        path = self._path
        if self._options.where:
            raise self._options.settings.error("where", f"needs a table, but {path} holds arrays")

        def read(shape: Sequence[int], entries: Indices, kind: type) -> NDArray[Any]:
            if kind is complex:
                return read_complex_array(path, shape, variable).ravel()[entries]
            return read_entries(path, shape, entries, variable)

        plain = self._plain(read)
        if is_npy(path):
            return plain

        variables = read_variables(path)
        arrays = {column_name(name): array.ravel() for name, array in variables.items()}
        names = self._names_by_role(list(arrays), variable)
        self._note_headings(list(variables), names)
        labels = self._labels(arrays, names)
        values = arrays.get(names.get("value", ""))
        lengths = {len(column) for column in labels.values()}
        if values is not None and "x" in labels and lengths == {len(values)}:
            return self._long_table(values, labels, arrays, names)
        if "time" in labels:
            times = labels["time"]
            if np.any(np.diff(times) <= 0):
                raise InputError(f"{path}: '{names['time']}' must increase")
            plain.labels = {"time": times}
            plain.rows = np.arange(len(times)) + 1
        return plain

    def matrix(self, columns: Columns) -> Readings:
        """Return a table without a header as one plain array."""
        self._source = columns.source
        self._source.unused = []
        table = columns.table
        is_complex = any(map(table.holds_complex, columns.positions))
        matrix: NDArray[Any]
        if is_complex:
            matrix = np.column_stack([table.complex_numbers(index) for index in columns.positions])
        else:
            matrix = table_matrix(table)

        def read(shape: Sequence[int], entries: Indices, kind: type) -> NDArray[Any]:
            if is_complex != (kind is complex):
                raise InputError(
                    f"{self._path}: the model's readings are {_KINDS[kind]}, and these not"
                )
            return fit_shape(matrix, shape, str(self._path)).ravel()[entries]

        return self._plain(read)

    def _plain(self, read: ArrayReader) -> Readings:
        def read_and_convert(shape: Sequence[int], entries: Indices, kind: type) -> NDArray[Any]:
            self._source.rows = self._source.rows or shape[0]
            return self._converted_values(read(shape, entries, kind))

        sources = [self._source]
        return Readings([self._path], units=self._units, sources=sources, array=read_and_convert)

    def _labels(self, arrays: dict[str, Vector], names: dict[str, str]) -> dict[str, Vector]:
        """Return the arrays that say where and when, in the problem's units."""
        labels = {}
        for role in _LABELS:
            if role in names:
                array = arrays[names[role]]
                if not (np.isrealobj(array) and np.isfinite(array).all()):
                    raise InputError(f"{self._path}: '{names[role]}' must hold finite numbers")
                labels[role] = self._converted(array, role)
        return labels

    def _long_table(
        self,
        values: Vector,
        labels: dict[str, Vector],
        arrays: dict[str, Vector],
        names: dict[str, str],
    ) -> Readings:
        """Return the readings of arrays that each have one entry for each reading."""
        deviations = None
        if "std" in names:
            deviations = self._converted(arrays[names["std"]], "std")
            if len(deviations) != len(values):
                raise InputError(f"{self._path}: '{names['std']}' needs one entry for each reading")
        self._source.rows = len(values)
        return Readings(
            paths=[self._path],
            values=self._converted_values(values),
            deviations=deviations,
            rows=np.arange(len(values)) + 1,
            labels=labels,
            units=self._units,
            sources=[self._source],
        )

    def _converted_values(self, values: Vector) -> Vector:
        """Convert values. Only stated codes are gaps, since a rank may see just a part of them."""
        values, _ = with_gaps(values, self._options.codes or [])
        return self._converted(values, "value")

    def _converted(self, values: Vector, role: str) -> Vector:
        if role not in _UNITS:
            return values
        unit = self._unit(role)
        if unit is None and role == "std":
            unit = self._unit("value")
        if unit is None:
            return values
        key, like = _UNITS[role]
        heading = self._headings.get(role, "")
        if role != "std":
            self._units[key] = self._conversion.units.unit_of(unit) or unit.text
        if role == "value" and not self._source.columns:
            self._source.columns.append(Column(heading or role, role, unit.text))
        column = f"{self._path}: the {role}"
        unit = unit.as_difference() if np.iscomplexobj(values) else unit.called(heading)
        if role == "value":
            unit = self._conversion.for_sensor(unit, self._options.quantity)
        return self._conversion.apply(values, unit, like, column)

    def _unit(self, role: str) -> Unit | None:
        """Return the unit that is stated for an array's name or its role, or that the name has."""
        name = self._headings.get(role, "")
        stated = self._options.units
        keys = [key for key in stated if name and column_name(key) == column_name(name)]
        key = keys[0] if keys else _UNITS[role][0]
        if key in stated:
            unit = parse_unit(stated[key])
            if unit is None:
                raise self._options.settings.error(f"units.{key}", "is not understood")
            return unit
        (heading,) = parse_headings([name], [""])
        remedy = self._options.key("units")
        return heading.unit or self._conversion.unusual_unit(heading, self._path, remedy)

    def _note_headings(self, written: list[str], names: dict[str, str]) -> None:
        """Note the name that the file gives each role's array, and refuse a unit for no array."""
        by_name = {column_name(name): name for name in written}
        self._headings = {role: by_name.get(name, name) for role, name in names.items()}
        others = [name for name in by_name if name not in names.values()]
        if "value" not in names and len(others) == 1:
            self._headings["value"] = by_name[others[0]]
        for key in self._options.units:
            is_known = column_name(key) in (*by_name, *names.values())
            if key not in UNIT_KEYS and not is_known:
                raise InputError(f"{self._path} has no {key!r}; {suggestion(key, written)}")

    def _names_by_role(self, names: list[str], variable: str | None) -> dict[str, str]:
        """Return the name of the array that plays each role."""
        roles = self._stated_names(names, variable)
        for role in (*_LABELS, "std", "value"):
            if role in roles:
                continue
            free = [name for name in names if name not in roles.values()]
            found = [name for name in free if names_role(name, role)]
            if role in found:
                roles[role] = role
            elif len(found) == 1:
                roles[role] = found[0]
            elif found and role != "value":
                both = f"'{found[0]}' and '{found[1]}'"
                raise InputError(f"{self._path}: {both} could both be the {role}")

        # A lone T is the temperature; beside other readings it is the time.
        free = [name for name in names if name not in roles.values()]
        if "t" in free and "time" not in roles and ("value" in roles or len(free) > 1):
            roles["time"] = "t"
        return roles

    def _stated_names(self, names: list[str], variable: str | None) -> dict[str, str]:
        """Return the arrays that the problem file names. The values may be a struct's field."""
        stated = {role: str(name) for role, name in self._options.columns.items() if role in ROLES}
        if variable is not None:
            stated["value"] = variable.rpartition(".")[2]
        roles = {role: column_name(name) for role, name in stated.items()}
        for role, name in roles.items():
            is_field = role == "value" and any(other.endswith(f"_{name}") for other in names)
            if name not in names and not is_field:
                raise InputError(f"{self._path} has no '{stated[role]}'; {suggestion(name, names)}")
        return roles
