"""Numeric arrays from NPY, NPZ and MAT files, and from tables."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from inverse_fem.core.errors import InputError, suggestion
from inverse_fem.io.files import (
    MEGABYTE,
    PathLike,
    checked_file,
    first_bytes,
    reading,
    require_unpacked_size,
)
from inverse_fem.io.tables import Table, read_table

MAX_ARRAY_BYTES = 2000 * MEGABYTE
MAX_ARRAY_VALUES = 250_000_000

type _Variables = Iterator[tuple[str, Any]]

_ROW_LABEL = r"(time|timestamp|date|frame|injection|index|remark|comment|note)s?(_(m?s|no|id))?"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read_variables(path: PathLike) -> dict[str, NDArray[Any]]:
    """Every numeric array in a file, as ``float64`` (``complex128`` if it is complex).

    An NPY file or a table is one variable, named after the file. MATLAB arrays have the shape
    that MATLAB shows, and the fields of a struct are named ``struct.field``.
    """
    file = checked_file(path, MAX_ARRAY_BYTES)
    start, suffix = first_bytes(file, 520), file.suffix.lower()
    if start.startswith(b"\x93NUMPY"):
        kind, variables = "an NPY file", _npy_variables(file)
    elif start.startswith(b"PK\x03\x04") and suffix in (".npz", ".npy"):
        kind, variables = "an NPZ file", _npz_variables(file)
    elif suffix in (".npz", ".npy"):
        raise InputError(f"{file}: is not a NumPy file; write it with numpy.save or numpy.savez")
    elif _HDF5_SIGNATURE in (start[:8], start[512:]):
        kind, variables = "a MAT v7.3 file", _hdf5_variables(file)
    elif start.startswith(b"MATLAB ") or (suffix == ".mat" and b"\0" in start):
        kind, variables = "a MAT file", _mat_variables(file)
    else:
        kind, variables = "a table", _table_variables(file)
    with reading(file, kind), warnings.catch_warnings(action="ignore"):
        arrays = {
            name: np.array(
                value, np.complex128 if value.dtype.kind == "c" else np.float64, order="C"
            )
            for name, value in variables
            if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size
        }
    if not arrays:
        raise InputError(f"{file}: holds no array of numbers")
    return arrays


def read_array(
    path: PathLike, shape: Sequence[int] | None = None, name: str | None = None
) -> NDArray[np.float64]:
    """One real array from a file. NaN marks a missing value; infinity is refused.

    Args:
        path: Any file that `read_variables` reads.
        shape: The shape wanted, with -1 for a length that is free; see `fit_shape`.
        name: The variable. By default the only one, or else the only one that fits the shape.
    """
    variables = read_variables(path)
    if name is None:
        name = _only_candidate(path, variables, shape)
    elif name not in variables:
        raise InputError(f"{path}: has no variable '{name}'; {suggestion(name, variables)}")
    array = variables[name]
    source = str(path) if name == Path(path).stem else f"{path}: '{name}'"
    if np.iscomplexobj(array):
        if np.any(np.abs(array.imag) > 0):
            raise InputError(f"{source} holds complex numbers; save their real part or modulus")
        array = array.real.copy()
    for index in np.argwhere(np.isinf(np.atleast_1d(array)))[:1]:
        raise InputError(f"{source} is infinite at index {index.tolist()}; use NaN for no value")
    return array if shape is None else fit_shape(array, shape, source)


def is_npy(path: PathLike) -> bool:
    """Whether a file is one NumPy array, of which parts can be read by themselves."""
    return first_bytes(checked_file(path, MAX_ARRAY_BYTES), 6) == b"\x93NUMPY"


def read_entries(
    path: PathLike, shape: Sequence[int], entries: NDArray[np.intp], name: str | None = None
) -> NDArray[np.float64]:
    """``read_array(path, shape, name).ravel()[entries]``. Of an NPY file only those are read."""
    if is_npy(path) and name in (None, Path(path).stem):
        with reading(Path(path), "an NPY file"):
            with Path(path).open("rb") as stream:
                _require_values(Path(path), _npy_size(Path(path), stream))
            stored = np.load(path, mmap_mode="r", allow_pickle=False)
        fitted = _fitted(stored, tuple(shape))
        if fitted is not None and stored.dtype.kind in "biuf":
            values = np.array(fitted[np.unravel_index(entries, fitted.shape)], np.float64)
            if not np.isinf(values).any():
                return values
    return read_array(path, shape, name).ravel()[entries]  # it names any fault


def fit_shape(array: NDArray[Any], shape: Sequence[int], source: str) -> NDArray[Any]:
    """An array in the wanted shape, in which -1 stands for any length.

    Axes of length one do not count. An array that fits as it is stays as it is, so a square one
    is never transposed. Otherwise it is transposed if that fits; and a flat one is filled in row
    by row, with the last index running fastest.
    """
    fitted = _fitted(array, tuple(shape))
    if fitted is None:
        raise InputError(f"{source} has shape {_show(array.shape)}, but {_show(shape)} is needed")
    return np.array(fitted, order="C")


def _fitted(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any] | None:
    lengths = tuple(length for length in shape if length != 1)
    squeezed = array.squeeze()
    for candidate, wanted in [(array, shape), (squeezed, lengths), (squeezed.T, lengths)]:
        pairs = zip(candidate.shape, wanted, strict=False)
        if candidate.ndim == len(wanted) and all(want in (have, -1) for have, want in pairs):
            return np.expand_dims(candidate, _unit_axes(shape)) if wanted != shape else candidate
    known = math.prod(length for length in shape if length != -1)
    free = shape.count(-1)
    fills = array.size == known if free == 0 else free == 1 and array.size % known == 0
    return array.reshape(shape) if squeezed.ndim <= 1 and fills else None


def _unit_axes(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(axis for axis, length in enumerate(shape) if length == 1)


def _only_candidate(
    path: PathLike, variables: dict[str, NDArray[Any]], shape: Sequence[int] | None
) -> str:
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


def _require_values(file: Path, count: int) -> None:
    if count > MAX_ARRAY_VALUES:
        raise InputError(f"{file}: {count:,} values are more than the limit, {MAX_ARRAY_VALUES:,}")


def _npy_size(file: Path, stream: Any) -> int:
    """The number of values that an NPY header announces, provided that they are not pickled."""
    header = np.lib.format
    short = header.read_magic(stream) == (1, 0)
    shape, _, dtype = (header.read_array_header_1_0 if short else header.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise InputError(f"{file}: holds Python objects, which are never loaded; save plain arrays")
    return math.prod(shape)


def _npy_variables(file: Path) -> _Variables:
    with file.open("rb") as stream:
        _require_values(file, _npy_size(file, stream))
    yield file.stem, np.load(file, allow_pickle=False)


def _npz_variables(file: Path) -> _Variables:
    require_unpacked_size(file, MAX_ARRAY_BYTES)
    with np.load(file, allow_pickle=False) as archive:
        count = 0
        for member in archive.zip.namelist():
            with archive.zip.open(member) as stream:
                _require_values(file, count := count + _npy_size(file, stream))
        yield from archive.items()


def _mat_variables(file: Path) -> _Variables:
    from scipy import io, sparse

    def fields(name: str, value: Any) -> _Variables:
        if sparse.issparse(value):
            _require_values(file, math.prod(value.shape))
            yield name, value.toarray()
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from fields(f"{name}.{field}", value.flat[0][field])
        else:
            yield name, value

    with file.open("rb") as stream:
        _require_values(file, sum(math.prod(shape) for _, shape, _ in io.whosmat(stream)))
        for name, value in io.loadmat(stream).items():
            if not name.startswith("__"):
                yield from fields(name, value)


def _hdf5_variables(file: Path) -> _Variables:
    """MATLAB stores columns first, so HDF5 shows its arrays with the axes reversed."""
    import h5py
    from scipy import sparse

    with h5py.File(file, "r") as root:
        items: list[tuple[str, Any]] = []
        root.visititems(lambda name, item: items.append((name.replace("/", "."), item)))
        from_matlab = root.userblock_size > 0 or any("MATLAB_class" in i.attrs for _, i in items)
        count = 0
        for name, item in items:
            is_text = item.attrs.get("MATLAB_class") in (b"char", b"string", "char", "string")
            is_part = name.startswith("#") or "MATLAB_sparse" in item.parent.attrs
            is_object = "MATLAB_object_decode" in item.attrs  # a date or a table: no numbers
            if is_text or is_part or is_object or item.attrs.get("MATLAB_empty"):
                continue
            if "MATLAB_sparse" in item.attrs:
                shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
                _require_values(file, count := count + math.prod(shape))
                parts = tuple(item.get(part, np.zeros(0, int))[()] for part in ("data", "ir", "jc"))
                yield name, sparse.csc_array(parts, shape).toarray()
            elif isinstance(item, h5py.Dataset):
                _require_values(file, count := count + (item.size or 0))
                value = np.asarray(item[()])
                if value.dtype.names == ("real", "imag"):
                    value = np.asarray(value["real"] + 1j * value["imag"])
                yield name, value.T if from_matlab else value


def _table_variables(file: Path) -> _Variables:
    yield file.stem, table_matrix(read_table(file))


def table_matrix(table: Table) -> NDArray[np.float64]:
    """A table less the columns that label its rows: a first one of text, and those named so."""
    every = range(table.values.shape[1])
    labels = {index for index, name in enumerate(table.columns) if re.fullmatch(_ROW_LABEL, name)}
    labels |= {0} & set(table.text_columns)
    labels |= {index for index in (1,) if table.holds_clock(index)}
    kept = [index for index in every if index not in labels] or list(every)
    for row, column in np.argwhere(np.isinf(matrix := table.numbers(kept)))[:1]:
        raise table.not_a_number(row, kept[column])
    return matrix
