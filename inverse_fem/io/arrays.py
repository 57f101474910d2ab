"""Numeric arrays from NPY, NPZ and MAT files, and from tables."""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.io.array_formats import (
    MAX_ARRAY_BYTES,
    Variables,
    check_npy_header,
    hdf5_variables,
    mat_variables,
    npy_variables,
    npz_variables,
)
from inverse_fem.io.files import PathLike, checked_file, first_bytes, reading
from inverse_fem.io.tables import Table, read_table

_ROW_LABEL = r"(time|timestamp|date|frame|injection|index|remark|comment|note)s?(_(m?s|no|id))?"
"""A column with such a name labels the rows of a table, and is not part of its matrix."""

_NPY_SIGNATURE = b"\x93NUMPY"
"""An NPY file starts with these bytes."""

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
"""An HDF5 file has these bytes at its start, or after MATLAB's header of 512 bytes."""


def read_variables(path: PathLike) -> dict[str, NDArray[Any]]:
    """Read every numeric array in a file.

    Args:
        path: An NPY, NPZ, MAT or HDF5 file, or a table.

    Returns:
        The arrays by name, as ``float64`` or ``complex128``. An NPY file or a table is one
        variable, named after the file. MATLAB arrays have the shape that MATLAB shows, and the
        fields of a struct are named ``struct.field``.
    """
    file = checked_file(path, MAX_ARRAY_BYTES)
    kind, variables = _choose_reader(file)
    arrays = {}
    with reading(file, kind), warnings.catch_warnings(action="ignore"):
        for name, value in variables:
            if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size:
                dtype = np.complex128 if value.dtype.kind == "c" else np.float64
                arrays[name] = np.array(value, dtype, order="C")
    if not arrays:
        raise InputError(f"{file}: holds no array of numbers")
    return arrays


def _choose_reader(file: Path) -> tuple[str, Variables]:
    """Return what kind of file this is, in words, and an iterator that will read it."""
    start = first_bytes(file, 520)
    suffix = file.suffix.lower()
    if start.startswith(_NPY_SIGNATURE):
        return "an NPY file", npy_variables(file)
    if suffix in (".npz", ".npy"):
        if start.startswith(b"PK\x03\x04"):
            return "an NPZ file", npz_variables(file)
        raise InputError(f"{file}: is not a NumPy file; write it with numpy.save or numpy.savez")
    if _HDF5_SIGNATURE in (start[:8], start[512:]):
        return "a MAT v7.3 file", hdf5_variables(file)
    if start.startswith(b"MATLAB ") or (suffix == ".mat" and b"\0" in start):
        return "a MAT file", mat_variables(file)
    return "a table", _table_variables(file)


def read_array(
    path: PathLike, shape: Sequence[int] | None = None, name: str | None = None
) -> NDArray[np.float64]:
    """Read one real array from a file. NaN marks a missing value; infinity is refused.

    Args:
        path: Any file that `read_variables` reads.
        shape: The shape wanted, with -1 for a length that is free; see `fit_shape`.
        name: The variable. By default the only one, or else the only one that fits the shape.

    Returns:
        The array, as ``float64``.
    """
    array, source = _one_variable(path, read_variables(path), shape, name)
    if np.iscomplexobj(array):
        if np.any(np.abs(array.imag) > 0):
            raise InputError(f"{source} holds complex numbers; save their real part or modulus")
        array = array.real.copy()
    return array if shape is None else fit_shape(array, shape, source)


def read_complex_array(
    path: PathLike, shape: Sequence[int], name: str | None = None
) -> NDArray[np.complex128]:
    """Read one complex array as `read_array` reads a real one. A gap has NaN in both parts."""
    variables = read_variables(path)
    candidates = {key: array for key, array in variables.items() if np.iscomplexobj(array)}
    array, source = _one_variable(path, variables if name else candidates or variables, shape, name)
    if not np.iscomplexobj(array):
        raise InputError(f"{source} holds real numbers, but the model's readings are complex")
    return fit_shape(np.where(np.isnan(array), complex(np.nan, np.nan), array), shape, source)


def _one_variable(
    path: PathLike,
    variables: dict[str, NDArray[Any]],
    shape: Sequence[int] | None,
    name: str | None,
) -> tuple[NDArray[Any], str]:
    """Return the named or the only suitable array, and what messages call it."""
    if name is None:
        name = _only_candidate(path, variables, shape)
    elif name not in variables:
        raise InputError(f"{path}: has no variable '{name}'; {suggestion(name, variables)}")
    array = variables[name]
    source = str(path) if name == Path(path).stem else f"{path}: '{name}'"
    infinite = np.argwhere(np.isinf(np.atleast_1d(array)))
    if len(infinite):
        index = infinite[0].tolist()
        raise InputError(f"{source} is infinite at index {index}; use NaN for no value")
    return array, source


def is_npy(path: PathLike) -> bool:
    """Return whether a file is one NumPy array, of which parts can be read by themselves."""
    file = checked_file(path, MAX_ARRAY_BYTES)
    return first_bytes(file, len(_NPY_SIGNATURE)) == _NPY_SIGNATURE


def read_entries(
    path: PathLike, shape: Sequence[int], entries: NDArray[np.intp], name: str | None = None
) -> NDArray[np.float64]:
    """Return ``read_array(path, shape, name).ravel()[entries]``.

    Of an NPY file, only those entries are read.
    """
    if is_npy(path) and name in (None, Path(path).stem):
        with reading(Path(path), "an NPY file"):
            check_npy_header(Path(path))
            stored = np.load(path, mmap_mode="r", allow_pickle=False)
        fitted = _fitted(stored, tuple(shape))
        if fitted is not None and stored.dtype.kind in "biuf":
            values = np.array(fitted[np.unravel_index(entries, fitted.shape)], np.float64)
            if not np.isinf(values).any():
                return values
    return read_array(path, shape, name).ravel()[entries]  # it names any fault


def fit_shape(array: NDArray[Any], shape: Sequence[int], source: str) -> NDArray[Any]:
    """Return a copy of an array in the wanted shape, in which -1 stands for any length.

    Axes of length one do not count. An array that fits as it is stays as it is, so a square one
    is never transposed. Otherwise it is transposed if that fits; and a flat one is filled in row
    by row, with the last index running fastest.
    """
    fitted = _fitted(array, tuple(shape))
    if fitted is None:
        raise InputError(f"{source} has shape {_show(array.shape)}, but {_show(shape)} is needed")
    return np.array(fitted, order="C")


def _fitted(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any] | None:
    """Return the array in the wanted shape by the rules of `fit_shape`, or None."""
    if _has_shape(array, shape):
        return array

    squeezed = array.squeeze()
    squeezed_shape = tuple(length for length in shape if length != 1)
    unit_axes = tuple(axis for axis, length in enumerate(shape) if length == 1)
    for candidate in (squeezed, squeezed.T):
        if _has_shape(candidate, squeezed_shape):
            return np.expand_dims(candidate, unit_axes)

    if squeezed.ndim <= 1 and _can_fill(array.size, shape):
        return array.reshape(shape)
    return None


def _has_shape(array: NDArray[Any], shape: tuple[int, ...]) -> bool:
    if array.ndim != len(shape):
        return False
    return all(wanted in (length, -1) for length, wanted in zip(array.shape, shape, strict=True))


def _can_fill(size: int, shape: tuple[int, ...]) -> bool:
    """Return whether so many values fill the shape in exactly one way."""
    fixed_size = math.prod(length for length in shape if length != -1)
    free_axes = shape.count(-1)
    if free_axes == 0:
        return size == fixed_size
    return free_axes == 1 and size % fixed_size == 0


def _only_candidate(
    path: PathLike, variables: dict[str, NDArray[Any]], shape: Sequence[int] | None
) -> str:
    """Return the name of the only variable, or of the only one that fits the shape."""
    names = list(variables)
    if shape is not None and len(names) > 1:
        names = [name for name in names if _fitted(variables[name], tuple(shape)) is not None]
    if len(names) == 1:
        return names[0]
    listed = ", ".join(f"{name} ({_show(variables[name].shape)})" for name in names or variables)
    if shape is not None and not names:
        raise InputError(f"{path}: no variable has shape {_show(shape)}; it holds {listed}")
    raise InputError(f"{path}: holds several arrays, {listed}; name the one to use")


def _show(shape: Sequence[int]) -> str:
    return "×".join("n" if length == -1 else str(length) for length in shape) or "1"


def _table_variables(file: Path) -> Variables:
    yield file.stem, table_matrix(read_table(file))


def table_matrix(table: Table) -> NDArray[np.float64]:
    """Return a table's numbers, without the columns that only label its rows."""
    labels = {index for index, name in enumerate(table.columns) if re.fullmatch(_ROW_LABEL, name)}
    if 0 in table.text_columns:
        labels.add(0)
    if table.holds_clock(1):
        labels.add(1)
    every = list(range(table.values.shape[1]))
    kept = [index for index in every if index not in labels] or every

    matrix = table.numbers(kept)
    infinite = np.argwhere(np.isinf(matrix))
    if len(infinite):
        row, column = infinite[0]
        raise table.not_a_number(row, kept[column])
    return matrix
