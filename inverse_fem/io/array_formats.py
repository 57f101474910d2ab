"""The readers of NPY, NPZ and MAT files. Each yields the name and value of every variable.

A reader counts the values before it loads them, so a small file cannot fill the memory.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from inverse_fem.core.errors import InputError
from inverse_fem.io.files import MEGABYTE, require_unpacked_size

MAX_ARRAY_BYTES = 2000 * MEGABYTE
"""A larger file of arrays is refused."""

MAX_ARRAY_VALUES = 250_000_000
"""A file whose arrays together have more values than this is refused."""

type Variables = Iterator[tuple[str, Any]]


def npy_variables(file: Path) -> Variables:
    """Yield the one array of an NPY file, named after the file."""
    check_npy_header(file)
    yield file.stem, np.load(file, allow_pickle=False)


def check_npy_header(file: Path) -> None:
    """Refuse an NPY file that holds Python objects, or too many values."""
    with file.open("rb") as stream:
        _require_values(file, _npy_size(file, stream))


def npz_variables(file: Path) -> Variables:
    """Yield the arrays of an NPZ file."""
    require_unpacked_size(file, MAX_ARRAY_BYTES)
    with np.load(file, allow_pickle=False) as archive:
        count = 0
        for member in archive.zip.namelist():
            with archive.zip.open(member) as stream:
                count += _npy_size(file, stream)
            _require_values(file, count)
        yield from archive.items()


def mat_variables(file: Path) -> Variables:
    """Yield the variables of a MAT file up to version 7, and the fields of its structs."""
    from scipy import io, sparse

    def fields(name: str, value: Any) -> Variables:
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


def hdf5_variables(file: Path) -> Variables:
    """Yield the arrays of an HDF5 file, such as a MAT file of version 7.3."""
    import h5py
    from scipy import sparse

    with h5py.File(file, "r") as root:
        items: list[tuple[str, Any]] = []
        root.visititems(lambda name, item: items.append((name.replace("/", "."), item)))
        has_matlab_classes = any("MATLAB_class" in item.attrs for _, item in items)
        is_from_matlab = root.userblock_size > 0 or has_matlab_classes
        count = 0
        for name, item in items:
            if not _may_hold_numbers(name, item):
                continue
            if "MATLAB_sparse" in item.attrs:
                shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
                count += math.prod(shape)
                _require_values(file, count)
                empty = np.zeros(0, int)
                parts = tuple(item.get(part, empty)[()] for part in ("data", "ir", "jc"))
                yield name, sparse.csc_array(parts, shape).toarray()
            elif isinstance(item, h5py.Dataset):
                count += item.size or 0
                _require_values(file, count)
                value = np.asarray(item[()])
                if value.dtype.names == ("real", "imag"):
                    value = np.asarray(value["real"] + 1j * value["imag"])
                # MATLAB stores columns first, so HDF5 shows its arrays with the axes reversed.
                yield name, value.T if is_from_matlab else value


def _may_hold_numbers(name: str, item: Any) -> bool:
    """Return False for MATLAB's text, dates, tables, empty arrays and internal parts."""
    is_text = item.attrs.get("MATLAB_class") in (b"char", b"string", "char", "string")
    is_internal = name.startswith("#") or "MATLAB_sparse" in item.parent.attrs
    is_object = "MATLAB_object_decode" in item.attrs
    return not (is_text or is_internal or is_object or item.attrs.get("MATLAB_empty"))


def _require_values(file: Path, count: int) -> None:
    if count > MAX_ARRAY_VALUES:
        raise InputError(f"{file}: {count:,} values are more than the limit, {MAX_ARRAY_VALUES:,}")


def _npy_size(file: Path, stream: IO[bytes]) -> int:
    """Return the number of values that an NPY header announces. Refuse pickled objects."""
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.hasobject:
        raise InputError(f"{file}: holds Python objects, which are never loaded; save plain arrays")
    return math.prod(shape)
