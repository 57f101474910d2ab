"""This lays named arrays of complex readings out as a table, so that one reader serves both."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError
from inverse_fem.core.spaces import Vector
from inverse_fem.io.tables.roles.columns import UNIT_KEYS, Columns
from inverse_fem.io.tables.roles.conversion import Conversion
from inverse_fem.io.tables.roles.excitation import find_excitation, names_receiver, read_excitation
from inverse_fem.io.tables.roles.options import Options
from inverse_fem.io.tables.roles.pairs import PAIR_KEYS, names_a_pair
from inverse_fem.io.tables.roles.recognition import names_role
from inverse_fem.io.tables.typed.headings import Heading, parse_headings
from inverse_fem.io.tables.typed.numbers import SEPARATOR
from inverse_fem.io.tables.typed.table import Table


def lists_complex_readings(
    arrays: Mapping[str, NDArray[Any]], options: Options, variable: str | None
) -> bool:
    """Return whether some arrays hold complex readings, and others say where those are from."""
    headings = parse_headings(list(arrays), [""] * len(arrays))
    states_places = bool(options.columns.keys() & {"x", "sensor"})
    if not (states_places or any(map(_names_places, headings))):
        return False
    if options.columns.keys() & set(PAIR_KEYS):
        return True
    if variable is None:
        named = [heading.text for heading in headings if names_role(heading.name, "value")]
    else:
        named = [name for name in arrays if name == variable]
    if any(_is_complex(arrays[name]) for name in named or arrays):
        return True
    return not named and names_a_pair(headings)


def _names_places(heading: Heading) -> bool:
    is_x = names_role(heading.stem, "x") or names_receiver(heading.stem, "x")
    return is_x or names_role(heading.name, "sensor")


def _is_complex(array: NDArray[Any]) -> bool:
    return np.iscomplexobj(array) and bool(array.imag.any())


def listed_frequencies(
    path: Path, arrays: Mapping[str, NDArray[Any]], options: Options, conversion: Conversion
) -> dict[str, Vector]:
    """Return the label "frequency" of a plain array, if its file has a list of them."""
    for name, array in arrays.items():
        is_stated = name in options.columns.values()
        if np.isrealobj(array) and (is_stated or not options.columns):
            units = {key: unit for key, unit in options.units.items() if key in (name, *UNIT_KEYS)}
            table = table_of_arrays(path, {name: array})
            columns = Columns(table, replace(options, units=units), conversion, "readings")
            labels = read_excitation(columns, find_excitation(columns, (), by_heading=True))
            if "frequency" in labels:
                return labels
    return {}


def table_of_arrays(path: Path, arrays: Mapping[str, NDArray[Any]]) -> Table:
    """Return a table with a row for each entry of the largest array.

    A smaller array is repeated along the other axes, and left out if it fits none. A complex one
    gives two columns.
    """
    largest = max(arrays.values(), key=lambda array: (np.iscomplexobj(array), array.size))
    columns = {}
    for name, array in arrays.items():
        column = _spread(array, largest.shape, f"{path}: '{name}'")
        if column is not None and np.iscomplexobj(column):
            column = np.where(np.isnan(column), complex(np.nan, np.nan), column)
            columns[f"real {name}"] = column.real
            columns[f"imag {name}"] = column.imag
        elif column is not None:
            columns[name] = column

    headings = parse_headings(list(columns), [""] * len(columns))
    return Table(
        path=path,
        columns=tuple(heading.name for heading in headings),
        values=np.column_stack(list(columns.values())),
        rows=np.arange(largest.size, dtype=np.int64) + 1,
        text_columns=(),
        _cells=[SEPARATOR.join(map(repr, column.tolist())) for column in columns.values()],
        headings=headings,
    )


def _spread(array: NDArray[Any], shape: tuple[int, ...], source: str) -> NDArray[Any] | None:
    """Return an array's entry for each of an array of this shape, or None if it has none."""
    is_list = array.squeeze().ndim == 1
    if array.size == 1:
        array = array.reshape(())
    elif is_list and array.size == np.prod(shape):
        return array.ravel()
    elif is_list:
        axes = [axis for axis, length in enumerate(shape) if length == array.size]
        if len(axes) == 1:
            array = np.expand_dims(array.ravel(), tuple(set(range(len(shape))) - set(axes)))
        elif axes and array.ndim != len(shape):
            raise InputError(
                f"{source} could run along several axes of the readings; save it with as many "
                "axes as they have"
            )
    try:
        return np.broadcast_to(array, shape).ravel()
    except ValueError:
        return None
