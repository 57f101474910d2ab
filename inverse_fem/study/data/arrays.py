"""Readings from NPY, NPZ and MAT files, and from tables without a header."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.core.spaces import Vector
from inverse_fem.io.arrays import fit_shape, is_npy, read_entries, read_variables, table_matrix
from inverse_fem.io.sources import Source
from inverse_fem.io.tables import column_name
from inverse_fem.io.units.spelling import parse_unit
from inverse_fem.study.data.columns import Columns, Conversion, Options
from inverse_fem.study.data.gaps import with_gaps
from inverse_fem.study.data.readings import Indices, Readings
from inverse_fem.study.data.roles import PATTERNS

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")

_LABELS = ("time", "experiment", "x", "y", "z", "component")
_KINDS = {
    "time": "time",
    "x": "length",
    "y": "length",
    "z": "length",
    "value": "value",
    "std": "value",
}


class ArrayFile:
    """Arrays named like the columns of a long table; or one array, perhaps with its times."""

    def __init__(self, path: Path, options: Options, conversion: Conversion) -> None:
        self._path, self._options, self._conversion = path, options, conversion
        self._source = Source(path, "readings", 0)

    def readings(self, variable: str | None) -> Readings:
        """What the file holds. ``variable`` names the array of values."""
        path = self._path
        if self._options.where:
            raise self._options.settings.error("where", f"needs a table, but {path} holds arrays")
        plain = self._plain(lambda shape, entries: read_entries(path, shape, entries, variable))
        if is_npy(path):
            return plain
        arrays = {column_name(name): array.ravel() for name, array in read_variables(path).items()}
        roles = self._roles(list(arrays), variable and variable.rpartition(".")[2])
        for role in roles.keys() & _LABELS:
            if not (np.isrealobj(arrays[roles[role]]) and np.isfinite(arrays[roles[role]]).all()):
                raise InputError(f"{path}: '{roles[role]}' must hold finite numbers")
        labels = {r: self._converted(arrays[roles[r]], r) for r in _LABELS if r in roles}

        values = arrays.get(roles.get("value", ""))
        if values is not None and "x" in labels and {*map(len, labels.values())} == {len(values)}:
            deviations = self._converted(arrays[roles["std"]], "std") if "std" in roles else None
            if deviations is not None and len(deviations) != len(values):
                raise InputError(f"{path}: '{roles['std']}' needs one entry for each reading")
            self._source.rows = len(values)
            rows, values = np.arange(len(values)) + 1, self._values(values)
            return Readings([path], values, deviations, rows, labels=labels, sources=[self._source])
        if "time" in labels:
            if np.any(np.diff(labels["time"]) <= 0):
                raise InputError(f"{path}: '{roles['time']}' must increase")
            plain.labels, plain.rows = {"time": labels["time"]}, np.arange(len(labels["time"])) + 1
        return plain

    def matrix(self, columns: Columns) -> Readings:
        """A table without a header, as one array."""
        self._source = columns.source
        self._source.unused = []
        matrix, name = table_matrix(columns.table), str(self._path)
        return self._plain(lambda shape, entries: fit_shape(matrix, shape, name).ravel()[entries])

    def _plain(self, read: Callable[[Sequence[int], Indices], Vector]) -> Readings:
        def array(shape: Sequence[int], entries: Indices) -> Vector:
            self._source.rows = self._source.rows or shape[0]
            return self._values(read(shape, entries))

        return Readings([self._path], sources=[self._source], array=array)

    def _values(self, values: Vector) -> Vector:
        """Only stated codes are gaps, since a rank may see just a part of an array."""
        values, _ = with_gaps(values, self._options.codes or [])
        return self._converted(values, "value")

    def _converted(self, values: Vector, role: str) -> Vector:
        kind = _KINDS.get(role, "")
        if (text := self._options.units.get(kind)) is None:
            return values
        if (unit := parse_unit(text)) is None:
            raise self._options.settings.error(f"units.{kind}", "is not understood")
        like = {"value": None, "std": "difference"}.get(role, kind)
        return self._conversion.apply(values, unit, like, f"{self._path}: the {role}")

    def _roles(self, names: list[str], variable: str | None) -> dict[str, str]:
        """The array that plays each role."""
        stated = {r: str(name) for r, name in self._options.columns.items() if r in PATTERNS}
        stated |= {} if variable is None else {"value": variable}
        roles = {role: column_name(name) for role, name in stated.items()}
        for role, name in roles.items():
            if name not in names and not (
                role == "value" and any(n.endswith(f"_{name}") for n in names)
            ):
                raise InputError(f"{self._path} has no '{stated[role]}'; {suggestion(name, names)}")
        for role in (*_LABELS, "std", "value"):
            found = [
                n for n in names if re.fullmatch(PATTERNS[role], n) and n not in roles.values()
            ]
            found = [role] if role in found else found
            if len(found) > 1 and role != "value" and role not in roles:
                raise InputError(
                    f"{self._path}: '{found[0]}' and '{found[1]}' could both be the {role}"
                )
            if len(found) == 1:
                roles.setdefault(role, found[0])
        # A lone T is the temperature; beside other readings it is the time.
        spare = [name for name in names if name not in roles.values()]
        if "t" in spare and "time" not in roles and ("value" in roles or len(spare) > 1):
            roles["time"] = "t"
        return roles
